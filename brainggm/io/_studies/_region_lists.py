"""Reading a file that lists regions, without taking its row numbers for them."""

import re
from itertools import pairwise
from pathlib import Path

from brainggm._utils._limits import MAX_REGIONS
from brainggm._utils._messages import listing
from brainggm._utils._region_terms import RANGE
from brainggm.exceptions import InputError, LimitError
from brainggm.io._base._text_tables import TextTable, is_comment, join_broken_cells, read_text_table

_ID_HEADING = re.compile(r"(region|label|roi|node|parcel)(s|[ _.]?(id|name))?|name|index|id")
_MOST_TITLES = 10


def read_region_list(path: Path) -> list[str]:
    """Take a table's column of ids, or without a heading every entry."""
    table = read_text_table(path)
    _check_length(path, len(table.lines))
    lines = [t for _, t in join_broken_cells(table) if not (table.is_empty(t) or is_comment(t))]
    lines = lines[_count_titles(table, lines) :]
    rows = [table.cells(line) for line in lines]
    headings = [cell.lower() for cell in rows[0]] if rows else []
    if len(headings) == 1 and _ID_HEADING.fullmatch(headings[0]) and not _has_row_names(lines):
        terms = _entries(path, table, lines[1:])
    elif any(map(_ID_HEADING.fullmatch, headings)) or _has_row_names(lines):
        terms = _id_column(path, headings, [row for row in rows[1:] if any(map(_has_text, row))])
    else:
        terms = _entries(path, table, lines[headings in (["x"], ["v1"], ["var1"]) :])
    _check_length(path, sum(term.count(",") + 1 for term in terms))
    if not (terms := [_whole(term) for term in terms if term]):
        raise InputError(f"{path} lists no region. Give a label or a name on each line.")
    return terms


def _check_length(path: Path, count: int) -> None:
    if count > MAX_REGIONS:
        raise LimitError(
            f"{path} has {count:,} entries, above the limit of {MAX_REGIONS:,} regions. Check "
            "that it is the right file."
        )


def _count_titles(table: TextTable, lines: list[str]) -> int:
    """Count the lines above a header. They hold no label, and it is wider or has one below."""
    rows = [list(filter(None, table.cells(line.lower()))) for line in lines[:_MOST_TITLES]]
    for count, (cells, below) in enumerate(pairwise(rows)):
        if any(map(RANGE.fullmatch, cells)):
            break
        widest = all(len(title) < len(cells) for title in rows[:count])
        if any(map(_ID_HEADING.fullmatch, cells)) and (widest or any(map(RANGE.fullmatch, below))):
            return count
    return 0


def _has_row_names(lines: list[str]) -> bool:
    """Tell whether pandas or R wrote one column, with the rows' numbers in front."""
    return len(lines) > 1 and bool(
        re.match(r'(""|)[\t,;]"?(0|x|V1)"?$', lines[0])
        or (re.fullmatch(r'"\w+"', lines[0]) and re.match(r'"\d+"[\t ]\S', lines[1]))
    )


def _id_column(path: Path, headings: list[str], rows: list[list[str]]) -> list[str]:
    """Choose labels before names, unless the labels may only count the rows."""
    if rows and all(len(row) == len(headings) + 1 for row in rows):  # R's row names.
        headings = ["", *headings]
    columns = {
        heading: [_whole(row[k]) for row in rows if any(row[k : k + 1])]
        for k, heading in enumerate(headings)
        if _ID_HEADING.fullmatch(heading) or headings == ["", heading]
    }
    columns = {heading: cells for heading, cells in columns.items() if heading and cells}
    labels = {h: cells for h, cells in columns.items() if all(map(RANGE.fullmatch, cells))}
    names = [cells for heading, cells in columns.items() if heading not in labels]
    if len(set(map(tuple, labels.values()))) > 1:
        raise InputError(
            f"{path} has numbers under {' and '.join(labels)}, and either could be the regions. "
            "Keep only the column that is."
        )
    for heading, cells in labels.items():
        if heading not in ("index", "id") or not _counts_rows(cells) or not any(headings[1:]):
            return _complete(path, cells, rows)
    if labels and not names:
        raise InputError(
            f"{path}: the column {listing(labels)} may only count the rows. Head the column of "
            "the regions 'region'."
        )
    return _complete(path, names[0], rows) if names else []


def _complete(path: Path, regions: list[str], rows: list[list[str]]) -> list[str]:
    if len(regions) < len(rows):
        raise InputError(
            f"{path} has {len(rows)} rows, and only {len(regions)} of them name a region. Fill in "
            "the others, or remove them."
        )
    return regions


def _entries(path: Path, table: TextTable, lines: list[str]) -> list[str]:
    """Take each line as numbers, or else as one name, which may hold spaces and commas."""
    rows = []
    for line in lines:
        cells = list(filter(None, table.cells(line)))
        numbers = [_whole(n) for n in re.split(r"[\s,;]+", " ".join(cells).strip(",;"))]
        name = cells if len(cells) == 1 else [line.strip()]
        rows.append(numbers if all(map(RANGE.fullmatch, numbers)) else name)
    terms = [term for row in rows for term in row]
    is_grid = len(rows) > 1 and len(set(map(len, rows))) == 1 < len(rows[0])
    in_order = terms == sorted(set(terms), key=lambda term: (len(term), term))
    firsts = [line.partition(",")[0] for line in lines if re.match(r"\d+,\s*[^\d\s,]", line)]
    if (is_grid and not in_order) or (len(firsts) > 1 and _counts_rows(firsts)):
        raise InputError(
            f"{path} has several columns and no heading, so its numbers may count the rows or "
            "be sizes. Head the column of the regions 'region', or give one on each line."
        )
    return terms


def _has_text(cell: str) -> bool:
    return any(map(str.isalnum, cell))


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _whole(term: str) -> str:
    """Spell a label that numpy or MATLAB wrote as 1.2e+01 plainly."""
    is_whole = re.fullmatch(r"\d\.\d+e\+0\d+", term, re.I) and float(term).is_integer()
    return str(int(float(term))) if is_whole else term
