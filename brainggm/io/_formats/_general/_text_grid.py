"""Finding the numbers in a text table, between its titles and footnotes.

``width`` counts a row's cells, and ``filled`` leaves out the empty columns at its end.
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import (
    WHITESPACE,
    Line,
    TextTable,
    composed,
    is_comment,
    read_text_table,
    spread_sample,
)
from brainggm.io._formats._general._headings import SUBJECT_HEADING, is_known
from brainggm.io._formats._general._numbers import is_number, is_value, parse_numbers
from brainggm.io._formats._table_file import Grid, check_shape

# A sentence in a comment can have as many words as a narrow table has columns.
_LONGEST_SENTENCE = 12


def find_names(
    table: TextTable, above: list[Line], width: int, filled: int, header: bool | None
) -> list[str] | None:
    """Choose the header among the lines above the numbers: the last that names each column."""
    if header is False:
        return None
    candidates = [
        names
        for _, text in above
        if (names := _as_names(table, text, width, filled, insist=bool(header))) is not None
    ]
    if candidates:
        # A row of units repeats itself, and a row of names does not.
        distinct = [n for n in candidates if len(set(filter(None, n))) == sum(map(bool, n))]
        return (distinct or candidates)[-1]
    for number, text in reversed(above):
        count = sum(map(bool, table.cells(text)))
        if is_comment(text) and not re.match(r"#\d+\W+#\d", text):
            continue
        if count > 2 and 2 * count >= filled:
            problem = f"{table.path}: line {number} has {count} names for {filled} columns"
            if table.delimiter == WHITESPACE and filled <= _LONGEST_SENTENCE and not header:
                warn("title_skipped", f"{problem}, and was skipped as a title.")
                break
            raise InputError(
                f"{problem}. Give each column one name, or ignore the line with "
                f"{option('header', False)}."
            )
    return None


def _as_names(
    table: TextTable, text: str, width: int, filled: int, *, insist: bool
) -> list[str] | None:
    commented = is_comment(text)
    cells = table.cells(text.lstrip().removeprefix("#") if commented else text)
    # numpy.savetxt leaves the header's delimiter to its caller, so it may not be that of the rows.
    other_delimiter = len(cells) == 1 < filled
    if other_delimiter:
        cells = re.split(r"[\s,;]+", cells[0])
    if commented:
        cells = [cell.removeprefix("#") for cell in cells]
    if other_delimiter or (commented and table.delimiter == WHITESPACE):
        prose = filled <= _LONGEST_SENTENCE and not all(re.search(r"[\d_]", c) for c in cells)
        if prose and not insist:
            return None
    is_lone_title = filled > 1 and not any(cells[1:])
    if is_lone_title or sum(map(bool, cells)) < max(filled - 1, 1):
        return None
    names = fit_names(cells, width, filled)
    return None if names is None else [composed(name) for name in names]


def fit_names(cells: list[str], width: int, filled: int) -> list[str] | None:
    """Line a header up with the columns, or return None if it cannot be."""
    if len(cells) == filled - 1:  # R gives its row names no heading.
        return ["", *cells, *[""] * (width - filled)]
    if len(cells) >= filled and not any(cells[width:]):
        return [*cells, *[""] * width][:width]
    return None


def is_numeric_header(cells: list[str], sample: list[list[str]], textual: list[int]) -> bool:
    """Tell whether the first row with numbers shows by its form that it is a header."""
    # nilearn spells the labels of an atlas that is stored as floats 1.0, 2.0, ...
    numbers = [cell.removesuffix(".0") for cell in cells if is_number(cell)]
    if not all(map(str.isdecimal, numbers)):
        return False
    if not set(numbers) <= set(cells) and numbers != sorted(set(numbers), key=float):
        return False
    if len(cells) == len(sample[0]) - 1 or (not cells[0] and all(row[0] for row in sample)):
        labels = list(filter(None, cells))
        return len(set(labels)) == len(labels)
    words = [c for k, c in enumerate(cells) if not is_value(c) and k not in textual]
    fractional = any(re.search(r"\d[.,]\d", cell) for cell in sample[-1] if is_number(cell))
    if 0 in textual and (fractional or is_known(cells[0].lower())):
        return len(set(cells)) == len(cells) and (len(cells) > 3 or is_known(cells[0].lower()))
    return bool(words) and (fractional or all(is_known(word.lower()) for word in words))


# A spreadsheet's error value, or a number in a style that is not read, such as 1'200 or (3.5).
_SPOILT_NUMBER = re.compile(r"#.*|[-+(]?[\d\s'\u2019.,]+[%)-]?")
# pandas heads the column that a closing delimiter opens "Unnamed: 12".
_NO_NAME = re.compile(r"|Unnamed: \d+")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")
_SUMMARY = re.compile(r'[\s"]*(total|sum|mean|average)[" ]*[\t,;|]', re.IGNORECASE)


def read_text_grid(
    table: TextTable, *, header: bool | None = None, keep_empty: bool = True
) -> Grid:
    """Read the numbers of a text table, its header if that is text, and its columns of text.

    A header of plain numbers stays in the values. With ``keep_empty``, a row of empty cells among
    the numbers is a row of NaN, which is how pandas writes a missing frame.
    """
    path, indent = table.path, _indent_of(table)
    table = _without_indent(table, indent)
    texts = spread_sample(table.lines)
    titles = takewhile(lambda line: not _DECIMAL_COMMA.fullmatch(line[1]), table.lines)
    if all(map(_DECIMAL_COMMA.fullmatch, texts)) and _ends_in_one_name([*titles]):
        table = replace(table, delimiter=";")  # One named column, with decimal commas.
    sample = [row for row in map(table.cells, texts) if _count_values(row)]
    if not sample:
        raise _no_numbers(path)
    width = Counter(map(len, sample)).most_common(1)[0][0]
    sample = [row for row in sample if len(row) == width]
    above, body = _split_lines(table, width, min(map(_count_values, sample)), keep_empty)
    check_shape(str(path), (len(body), width))
    textual = _text_columns(sample)
    filled = _filled_width(table, body, sample)
    names = find_names(table, above, width, filled, header)
    first = table.cells(body[0][1])
    if names is None and header is not False and is_numeric_header(first, sample, textual):
        names = fit_names([re.sub(r"^(\d+)\.0$", r"\1", cell) for cell in first], width, filled)
        body = body if names is None else body[1:]
    if indent and names is None and table.delimiter != "\t":
        warn(
            "indent_skipped",
            f"{path}: every line begins with an empty cell, which was taken as an indent. If it is "
            "a region without data, write n/a in it.",
        )
    named = (k for k, name in enumerate(names or []) if not _NO_NAME.fullmatch(name))
    stop = max(filled, max(named, default=0) + 1)
    numeric = [column for column in range(stop) if column not in textual]
    if not body or not numeric:
        raise _no_numbers(path)
    values = parse_numbers(table, body, width, numeric)
    index = _read_text_columns(table, body, textual, names or [""] * width)
    return Grid(values, None if names is None else [names[k] for k in numeric], index)


def _ends_in_one_name(titles: list[Line]) -> bool:
    return bool(titles) and "," not in titles[-1][1]


def read_columns(path: Path) -> dict[str, NDArray[np.float64]]:
    """Read the named columns of numbers in a file that a pipeline writes beside its series."""
    grid = read_text_grid(read_text_table(path))
    return dict(zip(grid.header or [], grid.values.T, strict=False))


def _indent_of(table: TextTable) -> int:
    """Count the empty cells with which every full line begins."""
    delimiter, sample = table.delimiter, spread_sample(table.lines)
    empty_cells = re.compile(rf'(?:(?:"")?{re.escape(delimiter)})+')

    def count(text: str) -> int:
        return found[0].count(delimiter) if (found := empty_cells.match(text)) else 0

    if delimiter == WHITESPACE or not sample or not all(map(count, sample)):
        return 0
    least = sample[0].rstrip(f'{delimiter} "').count(delimiter)
    full = (t for _, t in table.lines if t.rstrip(f'{delimiter} "').count(delimiter) >= least)
    return min((count(t.lstrip("# ")) for t in full if not _SUMMARY.match(t)), default=0)


def _without_indent(table: TextTable, indent: int) -> TextTable:
    if not indent:
        return table
    cells = re.compile(rf'^([# ]*)(?:(?:"")?{re.escape(table.delimiter)}){{0,{indent}}}')
    return replace(table, lines=[(number, cells.sub(r"\1", text)) for number, text in table.lines])


def _no_numbers(path: Path) -> InputError:
    return InputError(f"{path} holds no rows of numbers. Check that it is the right file.")


def _count_values(cells: list[str]) -> int:
    return sum(map(is_value, filter(None, cells)))


def _split_lines(
    table: TextTable, width: int, usual_count: int, keep_empty: bool
) -> tuple[list[Line], list[Line]]:
    """Part the lines into those above the numbers and the rows of numbers."""
    lines = table.lines

    def has_numbers(line: Line) -> bool:
        if is_comment(line[1]):
            return False
        cells = list(filter(None, table.cells(line[1])))
        count = _count_values(cells)
        # A short line of numbers alone is a damaged row, which must not pass for a title.
        return (2 * count >= usual_count and 2 * count >= len(cells) and count > 0) or (
            count == len(cells) > 0 and not (count == 1 and cells[0].isdecimal())
        )

    start = next((k for k, line in enumerate(lines) if has_numbers(line)), None)
    if start is None:
        raise _no_numbers(table.path)
    # Right below a header, an index with no values beside it is a missing frame.
    while start > 1 and re.fullmatch(rf"\d+{re.escape(table.delimiter)}+", lines[start - 1][1]):
        start -= 1
    stop, footnotes = len(lines), []
    while stop > start + 1:
        number, text = lines[stop - 1]
        summary = _SUMMARY.match(text)
        if not summary and has_numbers((number, text)):
            break
        if not is_comment(text) and not table.is_empty(text):
            cells = list(filter(None, table.cells(text)))
            if not summary and (len(cells) == width or all(map(is_number, cells))):
                break
            footnotes.append(f"line {number} ({text[:40]!r})")
        stop -= 1
    if footnotes:
        warn(
            "footnote_skipped",
            f"{table.path}: {listing(footnotes[::-1], 3)} was skipped as a footnote.",
        )
    body = [
        (number, text)
        for number, text in lines[start:stop]
        if not is_comment(text)
        and (
            not table.is_empty(text)
            or (keep_empty and text.count(table.delimiter) >= width - 1 > 0)
        )
    ]
    return lines[:start], body


def _text_columns(sample: list[list[str]]) -> list[int]:
    """List the columns that hold words, as opposed to numbers, sound or spoilt."""
    return [
        position
        for position, cells in enumerate(zip(*sample, strict=True))
        if not any(map(is_number, cells))
        and not all(is_value(c) or _SPOILT_NUMBER.fullmatch(c) for c in cells)
    ]


def _read_text_columns(
    table: TextTable, body: list[Line], columns: list[int], names: list[str]
) -> dict[str, NDArray[np.str_]]:
    """Return the columns of text that describe the rows, and say which others are left out."""
    rows = [table.cells(text) + [""] * len(names) for _, text in body] if columns else []
    index = {}
    for column in columns:
        cells, heading = [composed(row[column]) for row in rows], names[column].lower()
        if 4 * sum(map(is_number, cells)) > len(cells):
            parse_numbers(table, body, len(names), [column])  # Names the line where it goes wrong.
        if column == 0 or (heading and is_known(heading)) or SUBJECT_HEADING.fullmatch(heading):
            index[heading] = np.array(cells)
        if not is_known(heading) or (column and not heading):
            example = next(cell for cell in cells if not is_value(cell))
            warn(
                "text_column",
                f"{table.path}: column {names[column] or column + 1} holds text, such as "
                f"{example[:40]!r}, and is not among the values.",
            )
    return index


def _filled_width(table: TextTable, body: list[Line], sample: list[list[str]]) -> int:
    """Count the columns up to the last that is not empty in every row."""
    if any(row[-1] for row in sample):
        return len(sample[0])
    padding = f'{table.delimiter} "'
    return min(len(sample[0]), max(_n_cells(table, text.rstrip(padding)) for _, text in body))


def _n_cells(table: TextTable, text: str) -> int:
    return len(table.cells(text)) if '"' in text else text.count(table.delimiter) + 1
