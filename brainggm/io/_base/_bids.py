"""BIDS file names and JSON sidecars."""

import json
import os
import re
from pathlib import Path
from typing import Any

from brainggm.exceptions import InputError
from brainggm.io._base._opening import read_text

# Entities that describe what was made from a run, as opposed to which run it is.
DERIVED_ENTITIES = frozenset(
    ["space", "cohort", "res", "den", "hemi", "atlas", "seg", "scale", "stat", "meas", "desc"]
)

_EXTENSION = re.compile(r"(\.[dp]tseries)?(\.[A-Za-z0-9]+)(\.gz)?$", re.IGNORECASE)


def extension_of(path: Path) -> str:
    """Return a file's extension in lower case, without any .gz."""
    found = _EXTENSION.search(path.name)
    return found[2].lower() if found else ""


def stem_of(path: Path) -> str:
    """Return a file's name without its extension."""
    return _EXTENSION.sub("", path.name)


def sibling(path: Path, extension: str) -> Path:
    """Return the file of the same name with another extension."""
    return path.with_name(stem_of(path) + extension)


def parse_entities(path: Path) -> dict[str, str]:
    """Return the key-value pairs of a file's name, and its last word as ``suffix``."""
    parts = stem_of(path).split("_")
    entities = dict(part.split("-", 1) for part in parts if "-" in part)
    return entities if "-" in parts[-1] else entities | {"suffix": parts[-1]}


def run_prefix(path: Path) -> str:
    """Return the part of a derivative's name that all files made from the same run share."""
    parts = stem_of(path).split("_")[:-1]
    return "_".join(part for part in parts if part.partition("-")[0] not in DERIVED_ENTITIES)


def files_of_run(path: Path, ending: str) -> list[Path]:
    """List the files beside a derivative that come from the same run and end as given."""
    first, run = path.name.partition("_")[0], _run_of(path)
    names = _names_in(path.parent, ending, first if first.startswith("sub-") else "")
    return [other for other in map(path.with_name, names) if _run_of(other) == run]


def _run_of(path: Path) -> set[str]:
    """Name a run whatever the order of its entities, and the zeros before its number."""
    return {re.sub(r"^run-0+(?=\d)", "run-", part) for part in run_prefix(path).split("_")}


def sidecar_files(path: Path) -> list[Path]:
    """List the JSON files that apply to a file by BIDS inheritance, the most specific last."""
    entities, own = parse_entities(path), sibling(path, ".json")
    inherited: list[Path] = []
    if "sub" in entities and "suffix" in entities:
        for folder in _levels(path):
            names = _names_in(folder, f"{entities['suffix']}.json")
            applying = [n for n in names if parse_entities(Path(n)).items() <= entities.items()]
            inherited += [folder / name for name in sorted(applying, key=len)]
    beside = [own] if own.is_file() else []
    return [file for file in inherited if file != own.absolute()] + beside


def read_sidecar(path: Path) -> dict[str, Any]:
    """Return a file's metadata, merged from every sidecar that applies to it."""
    return {key: value for file in sidecar_files(path) for key, value in read_json(file).items()}


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object."""
    text = read_text(path, names_matter=False)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Mend or remove it.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object. Mend or remove it.")
    return content


def _levels(path: Path) -> list[Path]:
    """List the folders from the dataset's root down to the file's own."""
    parents = list(path.absolute().parents)
    for depth, folder in enumerate(parents[:3]):
        if folder.name.startswith("sub-"):
            return parents[depth + 1 :: -1]
    return parents[:1]


def _names_in(folder: Path, ending: str, beginning: str = "") -> list[str]:
    try:
        names = os.listdir(folder)
    except OSError:
        return []
    # macOS leaves a hidden ._ twin beside each file on a shared or foreign disk.
    return sorted(
        n for n in names if n.endswith(ending) and n.startswith(beginning) and n[0] != "."
    )
