"""Finding the raw BIDS dataset behind a pipeline's folder, and a run's events in it."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from brainggm._utils._messages import listing, option
from brainggm.exceptions import InputError
from brainggm.io._base._bids import parse_entities, read_json

# XCP-D links to fMRIPrep's folder, which links to the raw one.
_LINKS = ("raw", "preprocessed")


def pipeline_folder(folder: Path) -> Path:
    """Step into the one pipeline that a derivatives folder holds, if there is nothing to choose."""
    inside = [] if subject_folders(folder) else list(filter(subject_folders, folder.glob("[!.]*")))
    return inside[0] if len(inside) == 1 else folder


def subject_folders(folder: Path) -> list[Path]:
    """List the sub-* folders."""
    return [path for path in folder.glob("sub-*") if path.is_dir() and "_" not in path.name]


def dataset_folders(folder: Path, bids_dir: str | os.PathLike[str] | None) -> list[Path]:
    """List where a study's own descriptions may lie, the first to be asked first."""
    if bids_dir is None:
        return list(dict.fromkeys([folder, *_sources_of(folder, len(_LINKS))]))
    if not os.path.isdir(bids_dir):
        raise InputError(f"{option('bids_dir')} must be the raw BIDS folder; {bids_dir} is none.")
    return [Path(bids_dir)]


def events_file(root: Path, entities: Mapping[str, str]) -> Path | None:
    """Return the events that apply to a run: by inheritance, the nearest and most specific."""
    levels = [root, root / f"sub-{entities['sub']}"]
    if "ses" in entities:
        levels.append(levels[-1] / f"ses-{entities['ses']}")
    own = _comparable(entities)
    for level in reversed([*levels, levels[-1] / "func"]):
        found = {
            path: _comparable(parse_entities(path))
            for pattern in ("*_events.tsv", "events.tsv")
            for path in sorted(level.glob(pattern))
            if not path.name.startswith(".")
        }
        sizes = {path: len(theirs) for path, theirs in found.items() if theirs <= own}
        if best := [path for path, size in sizes.items() if size == max(sizes.values())]:
            if len(best) > 1:
                raise InputError(f"{listing(best)} are events of the same run. Keep one.")
            return best[0]
    return None


def _comparable(entities: Mapping[str, str]) -> set[tuple[str, str]]:
    """Ignore the zeros before a run's number, which some versions of fMRIPrep drop."""
    return {(k, v.lstrip("0") if k == "run" else v) for k, v in entities.items() if k != "suffix"}


def _sources_of(folder: Path, depth: int) -> Iterator[Path]:
    """Yield the datasets that a derivative links to, holds as its source, or lies within."""
    for linked in _linked(folder) if depth else ():
        yield linked
        yield from _sources_of(linked, depth - 1)
    around = [path.parent for path in folder.resolve().parents[:2] if path.name == "derivatives"]
    for root in (folder, *around):
        for place in (".", "sourcedata/raw", "sourcedata", "rawdata"):
            if (root / place).is_dir():
                yield root / place


def _linked(folder: Path) -> list[Path]:
    description = folder / "dataset_description.json"
    links = read_json(description).get("DatasetLinks") if description.is_file() else None
    places = [str(links[key]) for key in _LINKS if isinstance(links, dict) and key in links]
    paths = [url2pathname(urlparse(p).path) if p.startswith("file:") else p for p in places]
    return [folder / path for path in paths if os.path.isdir(folder / path)]
