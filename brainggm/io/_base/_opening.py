"""Opening input files within the limits, and decoding their text."""

import codecs
import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from brainggm._utils._gzip import GZIP_ERRORS, open_gzip
from brainggm._utils._limits import MAX_FRAMES, MAX_REGIONS, check_memory
from brainggm._utils._messages import warn
from brainggm.exceptions import InputError, LimitError, MissingFileError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NOT_TEXT = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a workbook or an archive. Save the table as TSV or CSV",
    rb"\x80[\x02-\x05]": (
        "a pickle, which could run code and is never loaded. Save the array with numpy.save"
    ),
    rb"\x89HDF": "an HDF5 file. Save the table as TSV, or with numpy.save",
    rb"version https://git-lfs|([./]*git)?/annex/objects/": (
        "a placeholder for a file. Fetch its content with git lfs pull or datalad get"
    ),
}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
# Western text has an accent or a sign here and there. Cyrillic, Greek and East Asian code pages
# read as Windows-1252 give unbroken strings of them.
_ACCENTED = "(?:ç[ãõ]|ÇÃ|[öü]ß|ää|öö|é[éç]|[À-ÖØ-öø-ÿŒœ])"
_WESTERN = re.compile(
    rf"(?<=[A-Za-z]){_ACCENTED}|{_ACCENTED}(?=[A-Za-z])|(?<= )à(?= )|[°µ±²³×£€©®\xa0]"
    rf"|(?<=[A-Za-z])\u2019(?:{_ACCENTED}(?=[a-z])|(?=[a-z ]))|(?<=[\w ])[\u2013\u2014](?=[\d ])"
)


def read_text(path: Path, *, names_matter: bool = True) -> str:
    """Return a file's text, with LF line ends whatever it had."""
    raw = read_text_bytes(path)
    for start, what in _NOT_TEXT.items():
        if re.match(start, raw):
            raise InputError(f"{path} is {what}.")
    encoding = _encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(
                f"{path} begins as {encoding.upper()} text and is damaged at byte {error.start}. "
                "Save it again as UTF-8."
            ) from error
        careful = names_matter and b"\0" not in raw
        text = _decode_western(raw, path) if careful else raw.decode(errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text table: it holds binary data. Save it as TSV.")
    return _tidy(text)


def decode_start(raw: bytes) -> str:
    """Return the text of a file's first bytes, well enough to recognise a header."""
    return _tidy(raw.decode(_encoding_of(raw), "replace"))


def _tidy(text: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decode_western(raw: bytes, path: Path) -> str:
    """Read the bytes that are no UTF-8 as Windows-1252, if that gives Western text."""
    escaped = raw.decode(errors="surrogateescape")
    text = escaped.translate(_WINDOWS_1252)
    for stray in _STRAY_BYTES.finditer(escaped):
        western = _WESTERN.match(text, stray.start())
        if western is None or western.end() < stray.end():
            line = len(text[: stray.end()].splitlines())
            raise InputError(
                f"{path}: line {line} is not UTF-8, and nothing says which code page it is in. "
                'Save the file as UTF-8 (in Excel, as "CSV UTF-8").'
            )
    first = next(_STRAY_BYTES.finditer(escaped)).start()
    around = text[max(first - 20, 0) : first + 20]
    warn(
        "not_utf8",
        f"{path} is not UTF-8, and was read as Windows-1252, which gives {around!r}. "
        "If that is garbled, save the file as UTF-8.",
    )
    return text


def _encoding_of(raw: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    even, odd = raw[:200:2], raw[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return "utf-8"


MAX_TEXT_BYTES = 2**30

# Too short for a line inside one to break the limits, so only lines between two are measured.
_CHUNK_BYTES = 2**19
# A longer text is measured to its end before any of it is held, at the price of a second pass.
_HELD_BYTES = 2**25
_MARGIN = 200  # Lines or cells, for titles, headers and index columns.
_LONGEST_LINE_BYTES = 32 * MAX_FRAMES  # A region of the longest run, at full precision.
# Bytes, text, lines and the parser's copy are alive at once.
_COPIES_OF_TEXT = 6


def require_file(path: Path) -> None:
    """Refuse a path that leads to no file."""
    try:
        if path.is_file():
            return
        is_folder, is_link = path.is_dir(), path.is_symlink()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    if is_folder:
        raise InputError(f"{path} is a folder, and a file is needed here.")
    if is_link:
        raise MissingFileError(
            f"{path} is a link to a file that does not exist. In a DataLad dataset, fetch it "
            "with datalad get."
        )
    raise MissingFileError(f"{path} does not exist. Check the path.")


@contextmanager
def open_input(path: Path, *, seekable: bool = False) -> Iterator[IO[bytes]]:
    """Open a file, through gzip if it is compressed, and name it in any failure to read."""
    require_file(path)
    try:
        with path.open("rb") as stream:
            if not stream.peek(2).startswith(b"\x1f\x8b"):
                yield stream
                return
        with gzip.open(path) if seekable else open_gzip(path) as inflated:
            yield cast(IO[bytes], inflated)
    except GZIP_ERRORS as error:
        raise InputError(f"{path} is damaged or cut off ({error}). Copy it again.") from error
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error


def read_text_bytes(path: Path) -> bytes:
    """Return the bytes of a text file, or refuse it as soon as it proves too large."""
    held, size = [], 0
    for chunk in _measured_chunks(path):
        size += len(chunk)
        if max(size, path.stat().st_size) > MAX_TEXT_BYTES:
            raise LimitError(
                f"{path} holds more than {MAX_TEXT_BYTES:,} bytes of text, which is the limit. "
                "Check that it is the right file, or save the series as .npy."
            )
        if size <= _HELD_BYTES:
            held.append(chunk)
    check_memory(f"Reading {path}", size * _COPIES_OF_TEXT, "Save it as .npy")
    return b"".join(held if size <= _HELD_BYTES else _measured_chunks(path))


def _measured_chunks(path: Path) -> Iterator[bytes]:
    n_lines = n_cells = length = 0
    with open_input(path) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            n_lines += chunk.count(b"\n" if b"\n" in chunk else b"\r")
            head = chunk.partition(b"\n")[0].partition(b"\r")[0]
            n_cells, length = n_cells + _count_cells(head), length + len(head)
            shorter, longer = sorted([n_lines, n_cells])
            if longer > MAX_FRAMES + _MARGIN or length > _LONGEST_LINE_BYTES:
                raise _too_large(path, f"{MAX_FRAMES:,} frames")
            if shorter > MAX_REGIONS + _MARGIN:
                raise _too_large(path, f"{MAX_REGIONS:,} regions")
            if len(head) < len(chunk):
                tail = chunk[max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) :]
                n_cells, length = _count_cells(tail), len(tail)
            yield chunk


def _too_large(path: Path, limit: str) -> LimitError:
    return LimitError(
        f"{path} has too many lines, or too long a line, for the limit of {limit}. Check that it "
        "is the right file."
    )


def _count_cells(line: bytes) -> int:
    return max(len(line.split()), *map(line.count, b"\t,;|"))
