"""Checksummed downloads into a cache that may be shared or read-only."""

import hashlib
import os
import threading
import uuid
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from brainggm._utils._messages import warn
from brainggm.exceptions import DownloadError

_TIMEOUT_SECONDS = 30
_PATIENCE_SECONDS = 3


@dataclass(frozen=True)
class RemoteFile:
    """A file's place within the cache, its SHA-256, and the addresses to try in turn."""

    name: str
    sha256: str
    urls: tuple[str, ...]


def cache_folder(data_dir: str | os.PathLike[str] | None) -> Path:
    """Return ``data_dir``, else ``BRAINGGM_DATA``, else the user's cache folder."""
    chosen = data_dir or os.environ.get("BRAINGGM_DATA")
    if not chosen:
        import pooch

        chosen = pooch.os_cache("brainggm")
    return Path(chosen).expanduser().absolute()


def sha256_of(path: Path) -> str:
    """Return a file's SHA-256 in hexadecimal."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fetch_file(remote: RemoteFile, folder: Path) -> Path:
    """Return the path of an intact copy. Nothing is written when the cache has one."""
    path = folder / remote.name
    try:
        damaged = path.is_file() and sha256_of(path) != remote.sha256
        if path.is_file() and not damaged:
            return path
    except OSError as error:
        raise DownloadError(
            f"{path} cannot be read ({error.strerror}). Mend its permissions, or set "
            "BRAINGGM_DATA to another folder."
        ) from error
    failures = _download(remote, path)
    if failures:
        state = "does not match its checksum" if damaged else "is not in the cache"
        raise DownloadError(
            f"{path.name} {state} and could not be downloaded: {'; '.join(failures)}. "
            f"Get it from {' or '.join(remote.urls)} (SHA-256 {remote.sha256}) and save it as "
            f"{path}, or set BRAINGGM_DATA to a folder that holds {remote.name}."
        )
    if damaged:
        warn("downloaded_again", f"{path} did not match its checksum and was downloaded again.")
    return path


@cache
def fetch_if_quick(remote: RemoteFile, folder: Path) -> None:
    """Try once per process, and briefly, for a file that we can do without."""

    def fetch() -> None:
        with suppress(DownloadError):
            fetch_file(remote, folder)

    # A thread, because no timeout covers looking up a host's name.
    thread = threading.Thread(target=fetch, daemon=True)
    thread.start()
    thread.join(_PATIENCE_SECONDS)


def _download(remote: RemoteFile, path: Path) -> list[str]:
    """Try each address; return why each failed, or nothing once one has worked."""
    import pooch

    # Each process fills a file of its own, so that none ever sees half a download.
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
    except OSError as error:
        return [f"{path.parent} cannot be written to ({error.strerror})"]
    failures = []
    try:
        for url in remote.urls:
            host = url.split("/")[2]
            try:
                pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(url, str(partial), None)
                if sha256_of(partial) == remote.sha256:
                    partial.replace(path)
                    return []
                failures.append(f"{host} sent a file with another checksum")
            except OSError as error:
                failures.append(_explain(host, error))
    finally:
        partial.unlink(missing_ok=True)
    return failures


def _explain(host: str, error: OSError) -> str:
    response = getattr(error, "response", None)
    if response is not None:
        return f"{host} answered with status {response.status_code}"
    if error.strerror:
        return f"the copy from {host} could not be saved ({error.strerror})"
    return f"the connection to {host} failed ({type(error).__name__})"
