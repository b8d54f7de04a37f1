"""The one writer, and its one rule.

A file is replaced or removed only if we wrote it, it is unchanged since, it is no input of this
run, and its successor is complete. An edited file of ours is set aside, and so are the results of
another version, which someone may have published. Anything else is refused.
"""

import itertools
import os
import shutil
import time
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

from brainggm._store._bundle import (
    OURS,
    OUTDATED,
    Bundle,
    Ownership,
    Standing,
    checksum,
    read_regular_file,
)
from brainggm._store._changes import Changer, Fate, refuse
from brainggm._store._locks import lock_place, remove_abandoned
from brainggm._store._text_files import printable
from brainggm._utils._messages import listing, warn
from brainggm.exceptions import InputError, OutputWarning

SET_ASIDE = "brainggm-set-aside"
_UNKNOWN = "unknown"
_WHY_SET_ASIDE = {
    Standing.EDITED: "Changed since brainggm wrote them",
    Standing.UNPROVEN: "Written by brainggm, but with no checksum to rule out an edit",
    Standing.UNCHANGED: "Earlier results that the new ones do not make up for",
    Standing.FOREIGN: "Found in the way of an interrupted run's files",
}


class Writer:
    """Changes the bundles under ``root`` for one command, whose input files are ``inputs``.

    Leaving its ``with`` block says what was set aside.
    """

    def __init__(self, root: Path, inputs: Iterable[Path] = ()) -> None:
        self.root = root
        self._input_paths = inputs
        self._swept: set[Path] = set()
        self._started = _date()
        self._moved: dict[tuple[str, Path], list[str]] = {}

    def __enter__(self) -> Self:
        if blocker := _file_among_folders(self.root):
            raise InputError(f"{blocker} is a file. Give a folder for the output.")
        return self

    def __exit__(self, *_: object) -> None:
        for (why, place), names in self._moved.items():
            # Short names first: cohort.tsv says more than a long table's sidecar.
            shown = listing(sorted(names, key=len), 6)
            announce(f"{why}, so moved to {place}: {shown}.")

    def check(self, planned: Mapping[Bundle, Collection[str]]) -> None:
        """Refuse, before work starts, if any of the bundles' planned files may not be written."""
        foreign, inputs = [], []
        for bundle, names in planned.items():
            self.recover(bundle)
            obstacles = self._obstacles(bundle, names)
            if any(obstacles):  # Another job's files look foreign until their marker follows.
                self.recover(bundle)
                obstacles = self._obstacles(bundle, names)
            foreign += obstacles[0]
            inputs += obstacles[1]
        refuse(foreign, inputs)

    def recover(self, bundle: Bundle) -> None:
        """Bring a bundle to rest, whatever a killed or running job is doing to it."""
        if (folder := bundle.marker.parent) not in self._swept:
            self._swept.add(folder)
            remove_abandoned(folder)
        if os.path.isdir(lock_place(bundle.marker)):
            self._changer(bundle).wait()

    def write(
        self,
        bundle: Bundle,
        content: Any,
        files: Mapping[str, bytes],
        *,
        keep_earlier: bool = False,
        before: Callable[[], object] = lambda: None,
    ) -> None:
        """Replace a bundle, unless it is already so.

        ``keep_earlier`` sets the earlier one aside, for when it holds what the new one lacks.
        ``before`` is called when the new files are complete and about to take their places.
        """
        self.recover(bundle)
        listed = {"Files": {name: checksum(data) for name, data in files.items()}}
        if spared := self._to_spare(bundle, files):
            listed["Spared"] = spared
        marker = bundle.render_marker(content, listed)
        same = read_regular_file(bundle.marker) == marker and bundle.holds(listed["Files"])
        if same and not bundle.outdated.marker.exists():
            return

        def approve() -> None:
            refuse(*self._obstacles(bundle, files))
            before()

        new = {**files, bundle.marker.name: marker}
        version = bundle.other_version()
        fate: Fate = "keep" if keep_earlier or version else "delete"
        self._changer(bundle, version).change(new, fate, [*spared], approve)

    def withdraw(self, bundle: Bundle) -> bool:
        """Move a bundle that is about to be stale, if there is one, to wait for its successor."""
        self.recover(bundle)
        owned = Ownership(bundle)
        if present := owned.marker in OURS or bool(owned.listed):
            self._changer(bundle).change({}, "wait")
        return present

    def drop_outdated(
        self, bundle: Bundle, *, keep: bool = False, version: str | None = None
    ) -> None:
        """Delete a withdrawn bundle, or set it aside: if told to, or if another version made it."""
        if bundle.outdated.marker.exists():
            spare = [bundle.marker.name, *Ownership(bundle).listed]
            self._changer(bundle, version).change(
                {}, "keep" if keep or version else "delete", spare
            )

    def is_input(self, path: Path) -> bool:
        """Tell whether this run reads that very file, by whatever link or spelling."""
        identity = _identity(path)
        return identity is not None and identity in self._inputs

    @cached_property
    def _inputs(self) -> set[Hashable]:
        return set(map(_identity, self._input_paths))

    def _changer(self, bundle: Bundle, version: str | None = None) -> Changer:
        set_aside = partial(self._set_aside, version=version)
        return Changer(bundle, self.is_input, set_aside, self._own_aside)

    @cached_property
    def _own_aside(self) -> str:
        """Name a dated folder that no earlier command has used, even within this second."""
        return self._first_free(self._started, Path()).name

    def _first_free(self, dated: str, within: Path) -> Path:
        """Find the first folder of this date, numbered if need be, that lacks ``within``."""
        names = itertools.chain([dated], (f"{dated}-{number}" for number in itertools.count(2)))
        places = (self.root / SET_ASIDE / name for name in names)
        return next(place for place in places if not os.path.lexists(place / within))

    def _obstacles(self, bundle: Bundle, names: Iterable[str]) -> tuple[list[Path], list[Path]]:
        """List what has the bundle's names and is someone else's, and what is an input."""
        if blocker := _file_among_folders(bundle.marker.parent):
            return [blocker], []
        owned = Ownership(bundle)
        paths = [bundle.path(name) for name in dict.fromkeys([*names, bundle.marker.name])]
        inputs = [path for path in paths if self.is_input(path)]
        return [
            path for path in paths if path not in inputs and owned.is_foreign(path.name)
        ], inputs

    def _to_spare(self, bundle: Bundle, new: Collection[str]) -> dict[str, str]:
        """Choose the old files that stay, still ours, although the new bundle lacks them."""
        owned = Ownership(bundle)
        old = {
            name: sha or _UNKNOWN
            for name, sha in owned.listed.items()
            if name not in new and bundle.path(name).exists()
        }
        read = {name for name in old if self.is_input(bundle.path(name))}
        # Whoever reads some extracted series relies on those of the other phases too.
        series = {name for name in old if read and "_timeseries." in name}
        return {name: sha for name, sha in old.items() if name in {*read, *series, *owned.spared}}

    def _set_aside(self, path: Path, standing: Standing, dated: str, version: str | None) -> None:
        within = Path(*(part for part in path.relative_to(self.root).parts if part != OUTDATED))
        place = self._first_free(Path(dated).name, within)
        (place / within).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, place / within)  # A subject's folder may be a link to another disk.
        why = _WHY_SET_ASIDE[standing]
        if version and standing in (Standing.UNCHANGED, Standing.UNPROVEN):
            why = f"Made by brainggm {version}, whose results may differ from this version's"
        self._moved.setdefault((why, place), []).append(within.as_posix())


def announce(message: str) -> None:
    """Tell the user what became of files that were there."""
    warn("output_moved", printable(message), OutputWarning)


def _date() -> str:
    return time.strftime("%Y-%m-%dT%H%M%S")


def _identity(path: Path) -> Hashable:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    # Some network drives number no file.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path).casefold()


def _file_among_folders(folder: Path) -> Path | None:
    """Find what keeps ``folder`` from being one, or from being made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), None)
    return None if nearest is None or nearest.is_dir() else nearest
