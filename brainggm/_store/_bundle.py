"""Sets of files that count only as a whole, and the proof that they are ours and unchanged.

A bundle's marker lists its other files with their checksums, and carries a checksum of itself, its
seal. So the proof lies in the files, and survives moving and copying them.
"""

import hashlib
import json
import os
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, Self

from brainggm._store._text_files import FORMAT_VERSION, json_bytes, provenance
from brainggm._version import __version__
from brainggm.exceptions import InputError

OUTDATED = "brainggm-outdated"
BLANK_SEAL = f"brainggm-sha256:{'0' * 64}"
_SEAL = re.compile(rb"brainggm-sha256:([0-9a-f]{64})")
# A file system may give two changes the same time if they lie closer than this.
_COARSEST_CLOCK_SECONDS = 2
# Each file's stamp and checksum. The group level reads every subject's archives several times.
_HASHED: dict[Path, tuple[str | None, str]] = {}


class Standing(Enum):
    """Whose a file is, which settles what may be done to it."""

    ABSENT = auto()
    UNCHANGED = auto()
    EDITED = auto()
    # Ours, but with no checksum to show whether it was edited.
    UNPROVEN = auto()
    FOREIGN = auto()


OURS = (Standing.UNCHANGED, Standing.EDITED, Standing.UNPROVEN)


@dataclass(frozen=True)
class Bundle:
    """The files that ``marker`` lists, all in its folder.

    ``keys`` are those that such a marker has had in every release. ``archive`` names a file that
    shows the bundle to be ours even if the marker is damaged or gone. Where a bundle is ours but
    has no list, the files called ``usual_names`` are taken to belong to it. ``companions``
    are made from this bundle, and are set aside with it if they are waiting for a successor.
    """

    marker: Path
    keys: tuple[str, ...] = ("FormatVersion", "Finished", "Files")
    archive: str | None = None
    usual_names: tuple[str, ...] = ()
    companions: tuple["Bundle", ...] = ()

    @property
    def outdated(self) -> Self:
        """Where the bundle waits for its successor, once it no longer describes the folder."""
        return replace(self, marker=self.marker.parent / OUTDATED / self.marker.name)

    def path(self, name: str) -> Path:
        """Locate a file. Whatever a marker says, that is in the marker's folder."""
        return self.marker.parent / Path(name).name

    def content(self) -> dict[str, Any]:
        """Return what the marker says; nothing if it is absent or no marker of ours."""
        content = read_json(self.marker)
        if not all(key in content for key in self.keys):
            return {}
        check_format(self.marker, content)
        return content

    def read(self) -> dict[str, Any] | None:
        """Return the marker's content, or None if the bundle is absent or unfinished."""
        content = self.content()
        return content if content.get("Finished") else None

    def other_version(self) -> str | None:
        """Name the version of brainggm that wrote it, in its place or waiting, if not this one."""
        for bundle in (self, self.outdated):
            match bundle.content():
                case {"GeneratedBy": [{"Version": version}, *_]} if version != __version__:
                    return str(version)
        return None

    def read_file(self, name: str, expected: str | None) -> bytes | None:
        """Return a file's bytes, or None if it is gone or no longer has that checksum."""
        return _read_if_intact(self.path(name), expected)

    def holds(self, checksums: Mapping[str, str | None]) -> bool:
        """Tell whether these files are as they were written."""
        return all(self.read_file(name, sha) is not None for name, sha in checksums.items() if sha)

    def split(self, files: Mapping[str, bytes]) -> tuple[dict[str, Any], dict[str, bytes]]:
        """Part rendered files into what the marker says and the others."""
        others = dict(files)
        return json.loads(others.pop(self.marker.name)), others

    def render_marker(self, content: Any, listed: Mapping[str, Any]) -> bytes:
        """Render the marker, given what it says and the lists of files."""
        marker = provenance() | {"Finished": True, **content, **listed, "Seal": BLANK_SEAL}
        return seal(json_bytes(marker))

    def marker_standing(self, data: bytes) -> Standing:
        """Judge the bytes that lie where the marker belongs."""
        if self.content():
            return seal_standing(data)
        cut_short = not read_json(self.marker) and b'"Name": "brainggm"' in data[:100]
        return Standing.EDITED if cut_short or self.has_archive() else Standing.FOREIGN

    def has_archive(self) -> bool:
        """Tell whether the bundle's archive is there, and is one of ours."""
        data = read_regular_file(self.path(self.archive)) if self.archive else None
        return data is not None and data.startswith(b"PK") and b"tree.npy" in data[-200:]


class Ownership:
    """What a bundle's marker, as it is at this moment, shows of the files beside it."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        content = bundle.content()
        self.spared = _checksums(content, "Spared")
        self.listed: dict[str, str | None] = {**_checksums(content, "Files"), **self.spared}
        data = read_regular_file(bundle.marker)
        if data is not None:
            self.marker = bundle.marker_standing(data)
        else:
            self.marker = Standing.FOREIGN if os.path.lexists(bundle.marker) else Standing.ABSENT
        if "Files" not in content and (self.marker in OURS or bundle.has_archive()):
            # The archive comes last, so that it vouches for the others until they are gone.
            self.listed = dict.fromkeys(
                sorted(bundle.usual_names, key=lambda n: n == bundle.archive)
            )

    def is_foreign(self, name: str) -> bool:
        """Tell whether something that we did not write has this name. Reads no listed file."""
        path = self.bundle.path(name)
        if path == self.bundle.marker:
            return self.marker is Standing.FOREIGN
        ours = os.path.isfile(path) and self._listed_as(name) is not None
        return not ours and os.path.lexists(path)

    def standing(self, name: str) -> Standing:
        """Judge the file of this name."""
        path = self.bundle.path(name)
        if path == self.bundle.marker:
            return self.marker
        if not os.path.lexists(path):
            return Standing.ABSENT
        if self.is_foreign(name):
            return Standing.FOREIGN
        if (expected := self.listed.get(self._listed_as(name) or name)) is None:
            return Standing.UNPROVEN
        return Standing.UNCHANGED if self.bundle.holds({name: expected}) else Standing.EDITED

    def _listed_as(self, name: str) -> str | None:
        """Look a file up, under its other spelling too if the disk ignores case."""
        if name in self.listed:
            return name
        for other in self.listed:
            if other.casefold() == name.casefold():
                paths = self.bundle.path(name), self.bundle.path(other)
                if all(map(os.path.exists, paths)) and os.path.samefile(*paths):
                    return other
        return None


def checksum(data: bytes) -> str:
    """Return the SHA-256 of ``data``."""
    return hashlib.sha256(data).hexdigest()


def seal(data: bytes) -> bytes:
    """Fill the last ``BLANK_SEAL`` in ``data`` with the checksum of ``data``."""
    before, _, after = data.rpartition(BLANK_SEAL.encode())
    return before + f"brainggm-sha256:{checksum(data)}".encode() + after


def seal_standing(data: bytes) -> Standing:
    """Judge a file of ours by its seal."""
    if not (seals := _SEAL.findall(data)):
        return Standing.UNPROVEN
    before, found, after = data.rpartition(seals[-1])
    intact = checksum(before + b"0" * len(found) + after).encode() == found
    return Standing.UNCHANGED if intact else Standing.EDITED


def read_regular_file(path: Path) -> bytes | None:
    """Return a file's bytes; None for nothing, a folder, a pipe or a broken link."""
    try:
        return path.read_bytes() if os.path.isfile(path) else None
    except FileNotFoundError:  # Another job has just moved it.
        return None


def _read_if_intact(path: Path, expected: str | None) -> bytes | None:
    """Return the bytes that have this checksum. An untouched file is hashed once in a process."""
    stamp = _settled_stamp(path)
    if (data := read_regular_file(path)) is None:
        return None
    if stamp and _HASHED.get(path) == (stamp, expected) and _settled_stamp(path) == stamp:
        return data
    _HASHED[path] = stamp, (found := checksum(data))
    return data if found == expected else None


def file_stamp(status: os.stat_result) -> str:
    """Spell what changes when a file does."""
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def _settled_stamp(path: Path) -> str | None:
    """Return the file's stamp, unless it is so new that another change might leave it the same."""
    try:
        status = path.stat()
    except OSError:
        return None
    if time.time() - max(status.st_mtime, status.st_ctime) < _COARSEST_CLOCK_SECONDS:
        return None
    return file_stamp(status)


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object; a file that is absent or holds none gives an empty one."""
    try:
        content = json.loads(read_regular_file(path) or b"{}")
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def check_format(path: Path, content: Mapping[str, Any]) -> None:
    """Refuse what a later release wrote, rather than misread or overwrite it."""
    version = content.get("FormatVersion", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} is in format version {version}, and this release of brainggm reads up to "
            f"version {FORMAT_VERSION}. Upgrade brainggm."
        )


def _checksums(content: Mapping[str, Any], key: str) -> dict[str, str]:
    """Take a marker's list of files. Version 1 also lists the report, with no checksum."""
    listed = content.get(key)
    items = listed.items() if isinstance(listed, dict) else ()
    return {name: sha for name, sha in items if isinstance(sha, str)}
