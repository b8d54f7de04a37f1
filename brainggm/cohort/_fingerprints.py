"""Telling whether stored results came from the present inputs and settings."""

import hashlib
import json
import platform
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from importlib import metadata
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from nibabel.cifti2 import Cifti2Image

from brainggm._store._bundle import file_stamp
from brainggm._version import __version__
from brainggm.cohort._failures import attempt
from brainggm.cohort._runs import SubjectRuns, is_image
from brainggm.cohort._settings import GROUP_LEVEL_SETTINGS, TARGET_SETTINGS, CohortSettings
from brainggm.extraction import open_image
from brainggm.io import RunSource
from brainggm.series import RegionSeries, as_series

_PACKAGES = ("numpy", "scipy", "pandas", "numba", "nibabel", "nilearn", "statsmodels")


@cache
def package_versions() -> dict[str, str]:
    """Return the versions of what computes the results."""
    versions = {name: metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), "brainggm": __version__} | versions


def make_recipe(settings: CohortSettings, atlas_fingerprint: str | None) -> dict[str, Any]:
    """Gather all that a subject's results depend on but its inputs, as JSON gives it back."""
    recipe = vars(settings) | {"atlas": atlas_fingerprint, "brainggm": __version__}
    # The events files in bids_dir count by their content, wherever they are.
    left_out = {*GROUP_LEVEL_SETTINGS, "bids_dir", *(() if settings.targets else TARGET_SETTINGS)}
    kept = {name: value for name, value in recipe.items() if name not in left_out}
    return dict(json.loads(json.dumps(kept)))


def without_targets(recipe: dict[str, Any]) -> dict[str, Any]:
    """Keep what the reading and the diagnostics of a phase depend on."""
    return {name: value for name, value in recipe.items() if name not in TARGET_SETTINGS}


def recipe_changes(stored: Mapping[str, Any], present: Mapping[str, Any]) -> list[str]:
    """Say how a stored recipe differs from the present one."""
    return [
        "the atlas" if name == "atlas" else f"{name} ({stored.get(name)} then, {value} now)"
        for name, value in present.items()
        if stored.get(name) != value
    ]


def fingerprint_inputs(runs: SubjectRuns, known: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Digest a subject's inputs by content, so that moving or touching them changes nothing.

    Files whose size, times and inode are those in an earlier fingerprint, ``known``, are not read
    again. The time of the last status change is among them, and tools do not set that back.
    """
    earlier = known["Files"] if known else {}
    files: dict[str, Any] = {}

    def digest_file(path: Path) -> str | None:
        files[str(path)] = _stamp(path, earlier.get(str(path)))
        return files[str(path)].get("SHA256")  # type: ignore[no-any-return]

    def describe(run: Any) -> Any:
        if not isinstance(run, RunSource):
            digest, reason = attempt(_digest_in_memory, run)
            return digest, reason.message if reason else ""
        roles = {f.name: getattr(run, f.name) for f in fields(run)}
        # Entities in a file's name, such as its space, affect how it is read.
        named = {key: v.name if isinstance(v, Path) else v for key, v in roles.items()}
        return named, [digest_file(path) for path in run.files()]

    description = {phase: [describe(run) for run in runs[phase]] for phase in sorted(runs)}
    phases = {phase: digest_of(own) for phase, own in description.items() if own}
    return {"Digest": digest_of(description), "Phases": phases, "Files": files}


def digest_of(description: Any) -> str:
    """Digest plain values."""
    return hashlib.sha256(ascii(description).encode()).hexdigest()


def digest_series(series: RegionSeries) -> str:
    """Digest a series' values and all that is known of them, but for where they came from."""
    digest = hashlib.sha256()
    names = [f.name for f in fields(series) if f.name not in ("source", "atlas")]
    for part in (getattr(series, name) for name in names):
        if isinstance(part, np.ndarray) and not part.dtype.hasobject:
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            digest.update(ascii(np.asarray(part).tolist()).encode())
    return digest.hexdigest()


def unreachable_inputs(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """List the files that could be read then and, moved or not, cannot be read now."""
    read = {_name(path) for path, stamp in then["Files"].items() if stamp}
    return [path for path, stamp in now["Files"].items() if not stamp and _name(path) in read]


def inputs_changed(then: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Tell whether inputs are known to differ. Files that have merely gone do not show that."""
    before, after = ({s["SHA256"] for s in inputs["Files"].values() if s} for inputs in (then, now))
    return then["Digest"] != now["Digest"] and not after < before


def changed_phases(
    digests: Mapping[str, str], then: Mapping[str, Any], runs: SubjectRuns
) -> tuple[str, ...]:
    """Name the phases whose runs can all be read, and no longer have the stored ``digests``."""
    now = {phase: fingerprint_inputs({phase: own}, then) for phase, own in runs.items()}
    return tuple(
        phase
        for phase, inputs in now.items()
        if not unreachable_inputs(then, inputs) and inputs["Phases"][phase] != digests[phase]
    )


def _name(path: str) -> str:
    return PureWindowsPath(path).name  # It takes either slash, and the folder may have travelled.


def _stamp(path: Path, earlier: Mapping[str, Any] | None) -> dict[str, Any]:
    try:
        stat = file_stamp(path.stat())
        if earlier and earlier.get("Stat") == stat:
            return dict(earlier)
        if not path.is_file():
            return {}
        with path.open("rb") as stream:
            return {"SHA256": hashlib.file_digest(stream, "sha256").hexdigest(), "Stat": stat}
    except (OSError, ValueError):  # Loading the run will say what is wrong with it.
        return {}


def _digest_in_memory(run: Any) -> str:
    values: Any
    if isinstance(run, Cifti2Image):
        parts, values = [run.header.to_xml().decode()], [run.dataobj]
    elif is_image(run):
        values = open_image(run, "The run")
        parts = [run.header.binaryblock, run.affine, values.scaling]
    else:
        return digest_series(as_series(run))
    digest = hashlib.sha256(ascii([np.asarray(part).tolist() for part in parts]).encode())
    for block in values:
        digest.update(np.asarray(block).tobytes())
    return digest.hexdigest()
