"""Splitting text tables into lines and cells."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from brainggm._utils._limits import check_memory
from brainggm._utils._messages import listing, warn
from brainggm.exceptions import InputError
from brainggm.io._base._opening import read_text

WHITESPACE = " "
DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)

# How far down a header is looked for.
_MAX_TITLE_LINES = 100
_SAMPLE_LINES = 7
_BYTES_PER_CELL = 100
_PADDING = " \t\xa0\u202f\u200b\ufeff"
# Spreadsheets write their error values with a hash too: #N/A, #DIV/0!, #NAME?
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_DECIMAL_COMMAS = re.compile(r"\d,\d+(?:[eE][-+]?\d+)? +[-+\u2212]?\d+,\d")

Line = tuple[int, str]
Record = tuple[int, dict[str, str]]
# Columns that a table must have. Of those in a tuple any one will do, and messages name the first.
Required = Sequence[str | tuple[str, ...]]


@dataclass(frozen=True)
class TextTable:
    """The lines of a file that are not blank, each with its number, and what parts their cells."""

    path: Path
    lines: list[Line]
    delimiter: str

    def cells(self, text: str) -> list[str]:
        """Split a line, and strip quotes and padding from its cells."""
        if self.delimiter == WHITESPACE:
            text = " ".join(text.split())
        if '"' not in text:
            return [cell.strip(_PADDING) for cell in text.split(self.delimiter)]
        try:
            row = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{self.path} is not a table: {error}.") from error
        # ="007" is how a spreadsheet is told to keep leading zeros.
        return [re.sub(r'^="(.*)"$', r"\1", cell.strip(_PADDING)) for cell in row]

    def is_empty(self, text: str) -> bool:
        """Tell whether a line holds nothing but delimiters."""
        return not text.strip(f'{_PADDING}{self.delimiter}"')


def is_comment(text: str) -> bool:
    """Tell whether a line is a comment."""
    return _COMMENT.match(text) is not None


def spread_sample(lines: Sequence[Line]) -> list[str]:
    """Return a few lines with content from the later part of a file, clear of any title."""
    content = [t for _, t in lines if t.strip(f'{_PADDING};|,"') and not is_comment(t)]
    later = content[len(content) // 2 :]
    return later[:: max(len(later) // _SAMPLE_LINES, 1)]


def read_text_table(path: Path) -> TextTable:
    """Decode a file and find its delimiter."""
    lines = [
        (number, text)
        for number, text in enumerate(read_text(path).split("\n"), 1)
        if text.strip(_PADDING.replace("\t", ""))
    ]
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1])):
        return TextTable(path, lines[1:], hint[1])
    if not lines:
        raise InputError(f"{path} is empty. Check the step that wrote it.")
    return TextTable(path, lines, _find_delimiter(spread_sample(lines)))


def read_records(
    path: Path,
    required: Required,
    rename: Callable[[str], str] = str.lower,
    headless: Sequence[str] = (),
) -> list[Record]:
    """Read a table of text by column name: each row's line number and its cells.

    The header is the first line that names every required column, under any delimiter. If the
    file begins with a whole number and a word instead, ``headless`` names its first columns.
    """
    table = read_text_table(path)
    first = table.cells(table.lines[0][1]) if table.lines else []
    if headless and len(first) > 1 and first[0].isdecimal() and any(map(str.isalpha, first[1])):
        names = [*headless, *[""] * (len(first) - len(headless))]
    else:
        table, names = _find_header(table, required, rename)
    check_distinct(names, path)
    check_memory(f"Reading {path}", _BYTES_PER_CELL * len(names) * len(table.lines), "Shorten it")
    records = []
    for number, text in join_broken_cells(table):
        cells = table.cells(text)
        if table.is_empty(text) or list(map(rename, cells)) == names:
            continue
        if is_comment(text):
            if len(cells) >= len(required) and table.delimiter != WHITESPACE:
                warn(
                    "comment_skipped",
                    f"{path}: line {number} starts with # and was skipped as a comment.",
                )
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}: line {number} has {len(cells)} cells and the header has {len(names)}. "
                f"Put quotes around a value that contains {table.delimiter!r}."
            )
        cells += [""] * (len(names) - len(cells))
        records.append((number, {n: cell for n, cell in zip(names, cells, strict=False) if n}))
    return records


def absent_columns(required: Required, names: Sequence[str]) -> list[str]:
    """List the required columns that are not among the names."""
    choices = [(column,) if isinstance(column, str) else column for column in required]
    return [spellings[0] for spellings in choices if not set(spellings) & set(names)]


def check_distinct(names: Sequence[str], path: Path) -> None:
    """Refuse a header in which a name repeats."""
    if repeated := [name for name, count in Counter(filter(None, names)).items() if count > 1]:
        raise InputError(f"{path} has more than one column {listing(repeated)}. Keep one.")


def composed(text: str) -> str:
    """Spell accents one way, so that names typed on different systems compare equal."""
    return unicodedata.normalize("NFC", text)


def join_broken_cells(table: TextTable) -> Iterator[Line]:
    """Rejoin the lines of a quoted cell that has line breaks in it."""
    opening = re.compile(f'(?:^|{re.escape(table.delimiter)}) *"')
    lines = iter(table.lines)
    for number, text in lines:
        pieces = [text]
        is_open = bool(text.count('"') % 2 and opening.search(text)) and not is_comment(text)
        while is_open:
            if (following := next(lines, None)) is None:
                raise InputError(f"{table.path}: a quote on line {number} never closes. Close it.")
            pieces.append(following[1])
            is_open = following[1].count('"') % 2 == 0
        yield number, " ".join(pieces)


def _find_header(
    table: TextTable, required: Required, rename: Callable[[str], str]
) -> tuple[TextTable, list[str]]:
    """Return the table below the header, and the header's names."""
    best: list[str] = []
    needed = absent_columns(required, [])
    fewest_absent = [*needed, ""]
    for position, (_, text) in enumerate(table.lines[:_MAX_TITLE_LINES]):
        for delimiter in (table.delimiter, *DELIMITERS):
            if delimiter == WHITESPACE != table.delimiter:
                continue
            below = TextTable(table.path, table.lines[position + 1 :], delimiter)
            cells = below.cells(text.removeprefix("#"))
            names = list(map(rename, cells))
            absent = absent_columns(required, names)
            if not absent:
                return below, names
            if len(absent) < len(fewest_absent):
                best, fewest_absent = cells, absent
    raise InputError(
        f"{table.path} has no column {listing(filter(None, fewest_absent))}. Its header must name "
        f"{listing(needed)}; it has {listing(repr(cell[:40]) for cell in best)}."
    )


def _find_delimiter(sample: list[str]) -> str:
    bare = [_QUOTED.sub("_", text) for text in sample]
    for delimiter in DELIMITERS[:-1]:
        # A tab at either end of a line may be only an indent.
        if 2 * sum(delimiter in text.strip() for text in bare) <= len(bare):
            continue
        if delimiter == "," and any(map(_SPACED_DECIMAL_COMMAS.search, bare)):
            break
        if delimiter == "\t" and all(",\t" in text for text in bare):
            continue
        return delimiter
    return WHITESPACE
