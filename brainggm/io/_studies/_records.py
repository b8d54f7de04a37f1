"""The rows of a table that describes a study, from a file or a DataFrame."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from brainggm._utils._messages import listing
from brainggm._utils._tables import MISSING as MISSING
from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import Required, absent_columns, read_records

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Records:
    """Cells as text by column, each row with its line number or its index in the DataFrame."""

    name: str
    rows: list[tuple[Any, dict[str, str]]]
    unit: str = "line"

    @property
    def columns(self) -> list[str]:
        """The names of the columns, if there is any row."""
        return list(self.rows[0][1]) if self.rows else []

    def where(self, number: Any) -> str:
        """Name a row for a message."""
        return f"{self.name}, {self.unit} {number}"


def records_of(
    table: Path | pd.DataFrame, what: str, required: Required, rename: Callable[[str], str]
) -> Records:
    """Read a table by column name. ``what`` is what messages call a DataFrame."""
    if isinstance(table, Path):
        return Records(str(table), list(read_records(table, required, rename)))
    named_levels = [name for name in table.index.names if name and name not in table.columns]
    flat = table.reset_index(named_levels) if named_levels else table
    names = [rename(str(column).strip()) for column in flat.columns]
    if absent := absent_columns(required, names):
        raise InputError(
            f"{what} has no column {listing(absent)}. It needs "
            f"{listing(absent_columns(required, []))}; it has "
            f"{listing(map(repr, flat.columns)) or 'none'}."
        )
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"{what} has more than one column {listing(repeated)}. Keep one.")
    numbers = table.index if table.index.is_unique else range(len(table))
    cells = (dict(zip(names, map(_text, row), strict=True)) for row in flat.itertuples(False, None))
    rows = [(number, row) for number, row in zip(numbers, cells, strict=True) if any(row.values())]
    return Records(what, rows, "row")


def as_number(cell: str) -> float | None:
    """Read a number with a decimal point or comma."""
    text = re.sub(r"(?<=\d)\s(?=\d{3}\b)", "", cell.replace("\u2212", "-"))
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def refuse_thousands(cells: Collection[str], marks: str, what: str) -> None:
    """Refuse numbers like 1,200 beside ones like 800, since the mark may part thousands."""
    marked = [cell for cell in cells if re.search(f"[{marks}]", cell)]
    grouped = marked and all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)
    if grouped and any(re.fullmatch(r"[1-9]\d\d", cell) for cell in cells):
        raise InputError(
            f"{what} has {marked[0]!r}, in which the mark may part thousands or decimals. Write "
            "thousands without a mark, or add a decimal."
        )


def refuse_twins(labels: Iterable[str], what: str) -> None:
    """Refuse labels that differ only in case or a closing full stop. CS+ and CS- are distinct."""
    first: dict[str, str] = {}
    for label in labels:
        other = first.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if other != label:
            raise InputError(f"{what} has both {other!r} and {label!r}. Spell each label one way.")


def letters_of(heading: str) -> str:
    """Reduce a heading to what stays the same however it is typed."""
    return re.sub(r"[\s_.-]", "", heading.lower())


def _text(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    # One missing value turns a column of whole numbers into floats.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
