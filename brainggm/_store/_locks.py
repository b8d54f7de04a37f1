"""Letting one job at a time change a bundle, on any file system, whoever gets killed.

A job prepares its change in a hidden folder of its own, and takes the lock by renaming that
folder, which succeeds for one job only: on NFS and Windows too, where ``fcntl`` cannot be had. The
lock therefore holds the change. A job that finds a dead holder takes both over by a second
renaming, after which the former holder, were it alive after all, can move none of its files.
"""

import errno
import os
import secrets
import shutil
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil

from brainggm._store._bundle import checksum

# A lock is held for a few renamings. A longer wait delays the job that follows one killed on
# another machine; a shorter one lets a slow file server make live holders look dead.
_PATIENCE_SECONDS = 30.0
# Preparing takes seconds, so another machine's folder of this age has been abandoned.
_ABANDONED_SECONDS = 24 * 3600
_PAUSES = [0.005 * 2**k for k in range(10)]  # Five seconds in all.
_PASSING = (errno.ESTALE, errno.EBUSY)
_PARTIAL, _LOCK = ".brainggm-partial", ".brainggm-lock"

_Value = TypeVar("_Value")

_owners_in_this_process: set[str] = set()


class Lock:
    """One job's claim on the bundle of ``marker``. ``work`` is where its files are at present."""

    def __init__(self, marker: Path) -> None:
        self.owner = _new_owner()
        self.place = lock_place(marker)
        self._private = marker.parent / f".{self.owner}{_PARTIAL}"
        self.work = self._private / self.owner

    def __enter__(self) -> Self:
        _owners_in_this_process.add(self.owner)
        try:
            self.work.mkdir(parents=True)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        _owners_in_this_process.discard(self.owner)
        shutil.rmtree(self._private, ignore_errors=True)

    def acquire(self) -> Iterator[Path]:
        """Wait for the lock. Meanwhile yield each dead holder's work, for the caller to finish."""
        held, seen, since = self.place / self.owner, None, time.monotonic()
        while not patiently(self._rename_into_place, held):
            holder = self._holder()
            if holder != seen:
                seen, since = holder, time.monotonic()
            overdue = time.monotonic() - since > _PATIENCE_SECONDS
            if holder and (overdue or _is_dead(holder)):
                try:
                    patiently((self.place / holder).rename, held)
                except FileNotFoundError:  # Another job was quicker.
                    continue
                yield held
                self._leave(held)
            elif overdue:
                self.place.rmdir()  # An empty lock that will not go: let the error say why.
            else:
                time.sleep(0.02)
        self.work = held

    def release(self) -> None:
        """Give the lock up, with whatever is left in it."""
        self._leave(self.work)

    def _rename_into_place(self, held: Path) -> bool:
        try:
            self._private.rename(self.place)
        except OSError as error:
            if os.path.exists(held):  # NFS may repeat a request, and report the repeat's failure.
                return True
            # These two say that the lock was held, though its holder may have left since.
            if error.errno in (errno.EEXIST, errno.ENOTEMPTY) or os.path.isdir(self.place):
                return False
            raise
        return True

    def _holder(self) -> str | None:
        with suppress(FileNotFoundError):
            # Sorted so, a hidden file that a file browser left comes last.
            names = sorted(patiently(os.listdir, self.place), reverse=True)
            if names:
                return names[0]
            with suppress(OSError):
                self.place.rmdir()  # Windows cannot rename onto an empty folder.
        return None

    def _leave(self, held: Path) -> None:
        # Out first: on NFS a folder cannot be emptied while someone has a file of it open.
        left = self.place.parent / f".{_new_owner()}{_PARTIAL}"
        with suppress(FileNotFoundError):
            patiently(held.rename, left)
        with suppress(OSError):
            self.place.rmdir()
        _delete(left)


def patiently(step: Callable[..., _Value], *arguments: Any) -> _Value:
    """Take a step on the file system, trying again for some seconds if the refusal may pass.

    Windows refuses to rename what a virus scanner has open, and NFS reports a stale handle for
    a folder that another machine has just replaced.
    """
    for pause in _PAUSES:
        try:
            return step(*arguments)
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno not in _PASSING:
                raise
        time.sleep(pause)
    return step(*arguments)


def lock_place(marker: Path) -> Path:
    """Name a bundle's lock: the same for spellings that a disk may not tell apart."""
    digest = checksum(os.fsencode(marker.name.casefold()))
    return marker.parent / f".{digest[:8]}{_LOCK}"


def is_hidden_work(path: str) -> bool:
    """Tell whether a path leads into a lock, or into what is prepared for one."""
    return _PARTIAL in path or _LOCK in path


def remove_abandoned(folder: Path) -> None:
    """Delete what killed jobs were still preparing in ``folder``."""
    for partial in folder.glob(f".*{_PARTIAL}"):
        with suppress(OSError):
            old = time.time() - partial.lstat().st_mtime > _ABANDONED_SECONDS
            # Format version 1 left single files.
            if old or partial.is_file() or _is_dead(partial.name[1:].removesuffix(_PARTIAL)):
                # Renamed first, so that its owner can never put half of it in place.
                _delete(partial.replace(folder / f".{_new_owner()}{_PARTIAL}"))


def _delete(path: Path) -> None:
    if os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _new_owner() -> str:
    return f"{_machine()}-{os.getpid()}-{secrets.token_hex(3)}"


def _is_dead(owner: str) -> bool:
    """Tell whether an owner is known to be gone, which only its own machine can know."""
    match owner.split("-"):
        case [machine, pid, _] if machine == _machine() and pid.isdigit():
            if int(pid) == os.getpid():
                return owner not in _owners_in_this_process
            return not psutil.pid_exists(int(pid))
    return False


@cache
def _machine() -> str:
    """Name the processes whose ids mean the same as ours; a container may number its own."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return checksum(f"{socket.gethostname()} {namespace}".encode())[:6]
