"""Reading gzip files: through ISA-L where it is installed, and past stray bytes at their end."""

import gzip
import io
import os
import zlib
from typing import IO, Any

from brainggm._utils._messages import warn

try:
    from isal import igzip as fast_gzip, isal_zlib as fast_zlib
except ImportError:  # It has no wheel for Windows on ARM. zlib takes two to three times as long.
    fast_gzip, fast_zlib = gzip, zlib  # type: ignore[misc]

GZIP_ERRORS: tuple[Any, ...] = (gzip.BadGzipFile, EOFError, zlib.error, fast_zlib.error)


def open_gzip(path: str | os.PathLike[str]) -> IO[bytes]:
    """Open a file for one forward pass over its decompressed bytes."""
    return io.BufferedReader(GzipStream(path))


class GzipStream(io.RawIOBase):
    """The members of a gzip file, end to end. A read never inflates more than it returns."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._position, self._ended = path, 0, False
        self._reader: Any = fast_gzip.open(path)

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def close(self) -> None:
        if hasattr(self, "_reader"):
            self._reader.close()
        super().close()

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return self.readall()
        try:
            data = b"" if self._ended else self._reader.read1(size)
        except GZIP_ERRORS as error:
            return self._read_past(error, size)
        self._position += len(data)
        return data

    def _read_past(self, error: Exception, size: int) -> bytes:
        if type(self._reader) is not gzip.GzipFile:
            # ISA-L loses the data of a read that meets stray bytes; the standard library does not.
            self._reader.close()
            self._reader = gzip.GzipFile(self._path)
            self._reader.seek(self._position)
            return self.read(size)
        # The standard library has one class for this and a wrong checksum, and no code for either.
        if not (self._position and str(error).startswith("Not a gzipped file")):
            raise error
        self._ended = True
        warn(
            "gzip_stray_bytes",
            f"{self._path} has stray bytes after its compressed data, whose checksum holds. "
            "They were ignored.",
        )
        return b""
