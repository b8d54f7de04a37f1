"""Refusing the tables that hold series, but not as one run with a column for each region."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option
from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import TextTable, is_comment
from brainggm.io._formats._general._headings import REGION_NAME, SUBJECT_HEADING, is_known
from brainggm.io._formats._general._numbers import is_number, is_value
from brainggm.io._formats._table_file import Grid

# How pandas, R and people head a long table's column of regions, and that of values.
_WHICH = re.compile(rf"{REGION_NAME.pattern}|variable|name|channel|network|area")
_VALUE = re.compile(r"(value|signal|bold|intensity|activity|activation|amplitude|mean|ts)s?")
_FEWEST_FRAMES = 5
_MOST_HEADER_ROWS = 6
_ROWS_SAMPLED = 2_000


def refuse_long_text(table: TextTable) -> None:
    """Refuse a table that has a row for each frame and region, by its header and both ends."""
    header = next((text for _, text in table.lines if not is_comment(text)), "")
    headings = [cell.lower() for cell in table.cells(header)]
    which = [heading for heading in headings if _WHICH.fullmatch(heading)]
    if not which:
        return
    values = [heading for heading in headings if _VALUE.fullmatch(heading)]
    others = [heading for heading in headings if heading not in which and not is_known(heading)]
    # Beside one column of another name, a label is as likely the condition of one region's frames.
    if len(values) != 1 and (len(others) != 1 or which == ["label"]):
        return
    sample = dict(table.lines[:_ROWS_SAMPLED] + table.lines[-_ROWS_SAMPLED:]).values()
    rows = [table.cells(text) for text in sample if text != header]
    rows = [row for row in rows if len(row) == len(headings)]
    columns = dict(zip(headings, zip(*rows, strict=True), strict=False))
    # Regions have fractions. A table with several such columns is wide, whatever else it has.
    measured = [h for h in others if any(map(_is_fraction, columns.get(h, ())))]
    for heading in which:
        ids = columns.get(heading, ())
        repeats = len(set(ids)) > 1 and 2 * len(set(ids)) <= len(ids)
        if repeats and len(measured) <= 2 and not any(map(_is_fraction, ids)):
            value = (values or others)[0]
            raise InputError(
                f"{table.path} is in long format: a row for each frame and region, with the "
                f"region under {heading!r} and its value under {value!r}. Give each run a file "
                "with a column for each region, as pandas' pivot or tidyr's pivot_wider makes it.",
                code="long_table",
            )


def _is_fraction(cell: str) -> bool:
    return is_number(cell) and bool(re.search(r"[.,]\d*[1-9]", cell))


def refuse_header_rows(table: TextTable) -> None:
    """Refuse a table that could not be read, if that is because several rows head its columns."""
    rows = [table.cells(text) for _, text in table.lines[: _MOST_HEADER_ROWS + 1]]
    n_headers = next((k for k, row in enumerate(rows) if is_value(row[0] or "?")), 0)
    headers = rows[:n_headers]
    if any(_is_fraction(cell) for row in headers for cell in row):  # A frame with a bad cell.
        return
    if n_headers > 1 and all(len(row) == len(rows[n_headers]) > 2 for row in headers):
        raise InputError(
            f"{table.path} has {n_headers} rows of headings "
            f"({listing(row[0] for row in headers if row[0])}), as pandas writes columns of "
            "several levels. Join them into one row, with a name for each region.",
            code="header_rows",
        )


def refuse_stacked(grid: Grid, name: str) -> None:
    """Refuse a table in which subjects stand one below the other."""
    columns: Mapping[str, NDArray[Any]] = grid.index | {
        heading.lower(): grid.values[:, k] for k, heading in enumerate(grid.header or [])
    }
    for heading, column in columns.items():
        if not SUBJECT_HEADING.fullmatch(heading):
            continue
        codes, ids = pd.Series(column).replace("", None).ffill().factorize()
        n_stretches = np.count_nonzero(np.diff(codes)) + 1
        # A region called Sub, the subiculum, does not keep its value for long.
        if len(ids) > 1 and n_stretches * _FEWEST_FRAMES <= len(codes):
            raise InputError(
                f"{name} holds more than one subject: {len(ids)} are stacked, and its column "
                f"{heading!r} tells them apart. Give each run a file of its own; or remove that "
                "column, and give each subject's rows as start and stop in the manifest. If it "
                f"is a region, pass {option('index_column', False)}.",
                code="stacked_table",
            )
