"""Turning the cells of a text table into numbers, exactly."""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import WHITESPACE, Line, TextTable

MISSING = frozenset(["", "n/a", "N/A", "NA", "na", "#N/A", "<NA>", "NULL", "null", "None"])
MISSING |= {"NaN", "nan", "NAN", "-nan"}

_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)", re.I | re.A)
_NUMBER_LIKE = re.compile(
    r"[-+\u2212]?(?:[.,]?\d[\d.,\xa0\u202f]*(?:[ed][-+\u2212]?\d+)?|inf)", re.I | re.A
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
# No thousands separator is followed by fewer or more than three digits.
_PLAIN_DECIMAL_COMMA = re.compile(rb"\d,(?!\d{3}(?!\d))\d")
_SPELLINGS = str.maketrans({"\u2212": "-", "D": "e", "d": "e", "\xa0": None, "\u202f": None})
# The default parser of pandas rounds correctly only from 3.1 on, where this option is deprecated.
_PANDAS = tuple(int(part) for part in re.findall(r"\d+", pd.__version__)[:2])
_EXACT: dict[str, Any] = {} if _PANDAS >= (3, 1) else {"float_precision": "round_trip"}


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number or says that one is missing."""
    return cell in MISSING or is_number(cell)


def parse_numbers(
    table: TextTable, lines: Sequence[Line], width: int, columns: Sequence[int]
) -> NDArray[np.float64]:
    """Parse the given columns of lines that should have ``width`` cells."""
    values = _parse_at_once(table.delimiter, [text for _, text in lines], width, columns)
    return _parse_by_cell(table, lines, width, columns) if values is None else values


def _parse_at_once(
    delimiter: str, texts: list[str], width: int, columns: Sequence[int]
) -> NDArray[np.float64] | None:
    """Parse regular lines in C. None leaves anything unusual to the careful parser."""
    if delimiter == WHITESPACE:
        texts = [" ".join(text.split()) for text in texts]
    if any(text.count(delimiter) != width - 1 for text in texts):
        return None
    body = "\n".join(texts).encode()
    if delimiter != "," and b"." not in body and _PLAIN_DECIMAL_COMMA.search(body):
        body = body.replace(b",", b".")
    # pandas would read true and false as 1 and 0. A search for one letter is the quick way out.
    if any(letter in body for letter in b"rRsS") and re.search(rb"(?i)true|false", body):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=delimiter,
            header=None,
            usecols=list(columns),
            dtype=np.float64,
            na_values=MISSING,
            keep_default_na=False,
            skip_blank_lines=False,
            low_memory=False,
            **_EXACT,
        )
    except ValueError:
        return None
    return frame.to_numpy() if frame.shape == (len(texts), len(columns)) else None


def _parse_by_cell(
    table: TextTable, lines: Sequence[Line], width: int, columns: Sequence[int]
) -> NDArray[np.float64]:
    rows = [_row(table, line, width, columns) for line in lines]
    decimal = _decimal_mark(table, lines, rows)
    values = np.empty((len(rows), len(columns)))
    for position, row in enumerate(rows):
        numbers = [_number(cell, decimal) for cell in row]
        if None in numbers:
            bad = numbers.index(None)
            raise InputError(
                f"{table.path}: line {lines[position][0]}, column {columns[bad] + 1} holds "
                f"{row[bad][:40]!r}, which is not a number with {decimal!r} as the decimal mark. "
                "Correct it, or write n/a for a missing value."
            )
        values[position] = numbers
    return values


def _row(table: TextTable, line: Line, width: int, columns: Sequence[int]) -> list[str]:
    number, text = line
    cells = [""] * width if table.is_empty(text) else table.cells(text)
    if len(cells) <= columns[-1] or any(cells[width:]):
        raise InputError(
            f"{table.path}: line {number} has {len(cells)} cells where other lines have {width}. "
            "Check whether the file is cut off, and write n/a for a missing value."
        )
    return [cells[column] for column in columns]


def _decimal_mark(table: TextTable, lines: Sequence[Line], rows: list[list[str]]) -> str:
    """Find the decimal mark from the cells that can be read in one way only."""
    doubtful: tuple[int, str] | None = None
    marks, any_whole = set(), False
    for (number, _), row in zip(lines, rows, strict=True):
        for cell in filter(is_number, row):
            last = max(".,", key=cell.rfind)
            if last not in cell:
                any_whole = True
            elif not _GROUPED["." if last == "," else ","].fullmatch(cell.lstrip("\u2212")) or (
                "." in cell and "," in cell
            ):
                return last
            else:
                marks.add(last)
                doubtful = doubtful or (number, cell)
    if doubtful is None or "," not in marks:
        return "."
    if "." in marks or (any_whole and table.delimiter != ";"):
        raise InputError(
            f"{table.path}: in {doubtful[1]!r} on line {doubtful[0]}, the mark could set off "
            "decimals or thousands. Save the table with decimal points and no thousands separator."
        )
    return ","


def _number(cell: str, decimal: str) -> float | None:
    if cell in MISSING:
        return np.nan
    cell = cell.translate(_SPELLINGS)
    thousands = "," if decimal == "." else "."
    if thousands in cell:
        # Without a decimal mark beside it, this may be a decimal number in the other style.
        if decimal not in cell or not _GROUPED[decimal].fullmatch(cell):
            return None
        cell = cell.replace(thousands, "")
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None
