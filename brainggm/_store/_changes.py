"""One change to one bundle, which a kill at any point leaves either undone or completable.

The new files are written in full inside the lock, beside a list of steps. Renaming that list
decides the change. The rest is renamings, which the next job completes if this one cannot.
"""

import os
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from brainggm._store._bundle import (
    OURS,
    Bundle,
    Ownership,
    Standing,
    read_json,
    read_regular_file,
)
from brainggm._store._locks import Lock, is_hidden_work
from brainggm._store._text_files import json_bytes
from brainggm.exceptions import InputError

# What becomes of the unchanged files that are there: deleted, set aside, or moved to wait for a
# successor. Any others that are ours, or in the way of a decided change, are set aside.
Fate: TypeAlias = Literal["delete", "keep", "wait"]

_PROPOSED, _DECIDED = "proposed", "decided"


@dataclass(frozen=True)
class Changer:
    """Changes a bundle. Its writer knows which files are inputs, and how to set one aside.

    ``aside`` names the dated folder for that. A job that completes another's change uses the
    other's, so that no set of files is split over two.
    """

    bundle: Bundle
    is_input: Callable[[Path], bool]
    set_aside: Callable[[Path, Standing, str], None]
    aside: str

    def change(
        self,
        files: Mapping[str, bytes],
        fate: Fate,
        spare: Sequence[str] = (),
        approve: Callable[[], object] = lambda: None,
    ) -> None:
        """Put ``files``, the marker last, in place of all but ``spare``, unless approve raises."""
        with _naming(self.bundle.marker), Lock(self.bundle.marker) as lock:
            for number, (name, data) in enumerate(files.items()):
                with _naming(self.bundle.path(name)):
                    _write_durably(lock.work / str(number), data)
            steps = {"new": list(files), "fate": fate, "spare": list(spare), "aside": self.aside}
            with _naming(self.bundle.marker):
                _write_durably(lock.work / _PROPOSED, json_bytes(steps))
            self._acquire(lock)
            try:
                approve()
                self._decide(lock.work)
            except BaseException:
                lock.release()
                raise
            # After an error from here on the lock stays, with the rest of the change in it.
            self._carry_out(lock.work)
            lock.release()

    def wait(self) -> None:
        """Wait for a change that is under way, or complete the one that a killed job left."""
        with _naming(self.bundle.marker), Lock(self.bundle.marker) as lock:
            self._acquire(lock)
            lock.release()

    def _acquire(self, lock: Lock) -> None:
        for unfinished in lock.acquire():
            self._carry_out(unfinished)

    def _decide(self, work: Path) -> None:
        try:
            (work / _PROPOSED).replace(work / _DECIDED)
        except FileNotFoundError:
            raise InputError(
                f"Another job is writing {self.bundle.marker} too, and went ahead while this one "
                "was held up. Run this one again when that has ended."
            ) from None

    def _carry_out(self, work: Path) -> None:
        """Do whichever steps are left, if the change was decided."""
        if steps := read_json(work / _DECIDED):
            replace(self, aside=steps.get("aside", self.aside))._take_steps(work, steps)

    def _take_steps(self, work: Path, steps: Mapping[str, Any]) -> None:
        new, fate = steps["new"], steps["fate"]
        left = {name: work / str(n) for n, name in enumerate(new) if (work / str(n)).exists()}
        refuse(inputs=[path for path in map(self.bundle.path, left) if self.is_input(path)])
        try:
            owned = Ownership(self.bundle)
            if len(left) == len(new):
                self._retire_all(owned, work, fate, {*new, *steps["spare"]})
            for name, prepared in left.items():
                path, standing = self.bundle.path(name), owned.standing(name)
                if fate != "delete" or not _loses_nothing(path, standing, prepared):
                    self._retire(path, standing, work, fate)
                with _naming(path):
                    prepared.replace(path)
            if fate != "wait":
                self._retire_all(Ownership(self.bundle.outdated), work, fate, set())
                for companion in self.bundle.companions if fate == "keep" else ():
                    self._retire_all(Ownership(companion.outdated), work, fate, set())
                with suppress(OSError):
                    self.bundle.outdated.marker.parent.rmdir()
        except FileNotFoundError:
            if work.exists():
                raise
            self.wait()  # A job that took this one for dead is completing the change.

    def _retire_all(self, owned: Ownership, work: Path, fate: Fate, spare: set[str]) -> None:
        marker = owned.bundle.marker.name
        for name in [*(name for name in owned.listed if name != marker), marker]:
            path = owned.bundle.path(name)
            if name in spare or self.is_input(path):
                continue
            if (standing := owned.standing(name)) in OURS:
                self._retire(path, standing, work, fate)

    def _retire(self, path: Path, standing: Standing, work: Path, fate: Fate) -> None:
        work.stat()  # Stop here if the lock was taken over.
        if standing is Standing.ABSENT:
            return
        unchanged = standing is Standing.UNCHANGED
        # Even an edited marker goes along with the files that it lists, and is set aside later.
        if fate == "wait" and (unchanged or path == self.bundle.marker):
            waiting = self.bundle.outdated.path(path.name)
            if os.path.lexists(waiting):
                self.set_aside(waiting, Standing.UNPROVEN, self.aside)
            waiting.parent.mkdir(exist_ok=True)
            path.replace(waiting)
        elif fate == "delete" and unchanged:
            # Only the holder of the lock can do this. Each gets a name of its own, because
            # renaming one hard link onto another does nothing.
            path.replace(work / f"deleted-{secrets.token_hex(4)}")
        else:
            self.set_aside(path, standing, self.aside)


def refuse(foreign: Sequence[Path] = (), inputs: Sequence[Path] = ()) -> None:
    """Name the files that are in the way, if there are any."""
    problems = [f"{path} exists and is an input of this run." for path in inputs]
    problems += [f"{path} exists and is not brainggm's." for path in foreign]
    if problems:
        more = f" {len(problems) - 20} more files are in the way." if len(problems) > 20 else ""
        them = "them" if len(problems) > 1 else "it"
        raise InputError(
            f"{' '.join(problems[:20])}{more} The output would replace {them}. Choose another "
            f"output, or move {them} away."
        )


def _loses_nothing(path: Path, standing: Standing, prepared: Path) -> bool:
    return standing is Standing.UNCHANGED or read_regular_file(path) == prepared.read_bytes()


def _write_durably(path: Path, data: bytes) -> None:
    with path.open("xb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Have an error name the file that the user knows, in place of a hidden one or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None or error.filename and not is_hidden_work(str(error.filename)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
