"""Where a run's files are, and which runs of a pipeline folder are wanted."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from brainggm import _defaults
from brainggm._utils._checks import check_choice
from brainggm._utils._messages import option
from brainggm.exceptions import InputError
from brainggm.io._base._bids import sibling
from brainggm.io._base._opening import require_file
from brainggm.io._formats._reading import companion_files, is_image

Kind: TypeAlias = Literal["nifti", "table"]

# The option that chooses among the values of each BIDS entity.
OPTIONS = {
    "space": "space",
    "res": "resolution",
    "seg": "segmentation",
    "desc": "variant",
    "ses": "session",
    "task": "task",
    "acq": "acquisition",
    "echo": "echo",
}
# A run is cleaned whole, so its pieces must agree in these.
OF_A_WHOLE_RUN = "confounds, censor, motion, mask or t_r"
LARGEST_USUAL_MOTION = 5  # Millimetres: no usable run moves so much in most frames.
# AFNI names a dataset without the ending of either of its two files.
_AFNI_PREFIX = re.compile(r"\+(orig|acpc|tlrc)\.?$")


@dataclass(frozen=True, kw_only=True)
class RunSource:
    """The files of one run, and which of its frames belong to the phase.

    ``start`` and ``stop`` slice the frames, and ``condition`` picks them by ``events``. ``extent``
    bounds the run if its file holds others too. The confounds of a run that is ``denoised`` say
    only which frames to drop. ``mean_fd`` stands in for ``motion`` where only that mean is given.
    ``problem`` says why the run cannot be used, if that is known.
    """

    subject: str
    phase: str
    path: Path
    kind: Kind
    run: str | None = None
    confounds: Path | None = None
    mask: Path | None = None
    t_r: float | None = None
    fmriprep: bool = False
    denoised: bool = False
    variable: str | None = None
    censor: Path | None = None
    motion: Path | None = None
    mean_fd: float | None = None
    start: int | None = None
    stop: int | None = None
    events: Path | None = None
    condition: str | None = None
    extent: tuple[int, int | None] | None = None
    problem: str | None = None

    def __post_init__(self) -> None:
        if _AFNI_PREFIX.search(self.path.name):
            header = self.path.with_name(self.path.name.removesuffix(".") + ".HEAD")
            object.__setattr__(self, "path", header)

    @property
    def is_cut(self) -> bool:
        """Whether the phase takes only some frames of the file."""
        return (self.start, self.stop, self.events) != (None, None, None)

    @property
    def stored_in(self) -> tuple[str, str | None]:
        """The file, and the variable in it."""
        return os.path.normpath(self.path), self.variable

    @property
    def recording(self) -> Hashable:
        """What the pieces of one acquisition have in common."""
        return self.stored_in, self.extent

    def uncut(self) -> RunSource:
        """Return the run that this is a piece of."""
        cuts: dict[str, Any] = dict.fromkeys(["run", "start", "stop", "events", "condition"])
        return replace(self, phase="", mean_fd=None, **cuts)

    def check(self) -> None:
        """Raise the run's problem, or an error for the first of its files that is missing."""
        if self.problem:
            raise InputError(self.problem)
        for path in self._named():
            if path is not self.motion:  # Without it a run is only not checked against motion.
                require_file(path)

    def files(self) -> tuple[Path, ...]:
        """List every file whose bytes affect the result. Those that are named may be absent."""
        named = self._named()
        if self.problem or not os.path.isfile(self.path):
            return tuple(named)
        beside = companion_files(self.path)
        beside += [half for path in named for half in _other_halves(path)]
        if self.confounds is not None:
            beside.append(sibling(self.confounds, ".json"))
        return tuple(dict.fromkeys([*named, *filter(os.path.isfile, beside)]))

    def _named(self) -> list[Path]:
        named = self.path, self.confounds, self.mask, self.censor, self.motion, self.events
        return [*filter(None, named)]


Cohort: TypeAlias = dict[str, dict[str, list[RunSource]]]


@dataclass(frozen=True, kw_only=True)
class InputSelection:
    """The choices among the files of a pipeline folder.

    A value is a BIDS label, or "none" for the files that lack the entity. Sessions, tasks and
    acquisitions also take several labels with commas between, or "all", and are joined as runs.
    ``entities`` chooses by any other entity. Conditions are named in the column ``events_column``
    of the events files, which like participants.tsv lie in the raw dataset, ``bids_dir``.
    """

    phase_by: str = _defaults.PHASE_BY
    task: str | None = None
    session: str | None = None
    space: str | None = None
    resolution: str | None = None
    segmentation: str | None = None
    variant: str | None = None
    acquisition: str | None = None
    echo: str | None = None
    entities: Mapping[str, str] | Iterable[tuple[str, str]] | None = None
    events_column: str = _defaults.EVENTS_COLUMN
    bids_dir: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.bids_dir, str | os.PathLike):
            object.__setattr__(self, "bids_dir", str(Path(self.bids_dir).expanduser().absolute()))
        try:
            pairs = sorted((str(k), str(v)) for k, v in dict(self.entities or ()).items())
        except (TypeError, ValueError) as error:
            raise InputError(
                f"entities must map BIDS entities to labels, like {{'rec': 'norm'}}; "
                f"got {self.entities!r}."
            ) from error
        object.__setattr__(self, "entities", tuple(pairs) or None)

    def _check(self) -> None:
        check_choice("phase_by", self.phase_by, _defaults.PHASE_SOURCES)
        for name, value in (
            ("events_column", self.events_column),
            ("bids_dir", self.bids_dir or ""),
        ):
            if not isinstance(value, str):
                raise InputError(f"{option(name)} must be text; got {value!r}.")

    def _by_entity(self) -> dict[str, str]:
        """Return the choices that were made, by BIDS entity."""
        chosen = {entity: getattr(self, name) for entity, name in OPTIONS.items()}
        others = {"seg" if k == "atlas" else k: v for k, v in dict(self.entities or ()).items()}
        return others | {key: str(value) for key, value in chosen.items() if value is not None}


def kind_of(path: Path) -> Kind:
    """Tell by its name whether a file is an image or a table."""
    return "nifti" if is_image(Path(path)) or _AFNI_PREFIX.search(str(path)) else "table"


def natural_order(text: str) -> tuple[list[tuple[int, str]], str]:
    """Return a sort key under which run-2 comes before run-10."""
    parts = re.findall(r"[0-9]+|[^0-9]+", text)
    return [(len(p.lstrip("0")), p.lstrip("0")) if p.isdecimal() else (999, p) for p in parts], text


def _other_halves(path: Path) -> list[Path]:
    """List the files that could complete an image stored as a header and its data."""
    for pair in ((".hdr", ".img"), (".HEAD", ".BRIK")):
        if path.name.removesuffix(".gz").endswith(pair):
            return [sibling(path, half + packed) for half in pair for packed in ("", ".gz")]
    return []
