"""Telling a header of numbers from a first frame, and an index column from a region."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import InputError
from brainggm.io._formats._general._headings import REGION_NAME, are_ids
from brainggm.io._formats._table_file import Grid
from brainggm.series import is_index_column, nuisance_columns

# Below this, a row or column of whole numbers in a table of fractions is taken as no accident.
_CHANCE = 1e-4
# So many numbers do not come in order by accident.
_TELLING_LENGTH = 8


def split_header(grid: Grid, name: str, header: bool | None) -> Grid:
    """Move a first row of region labels, or of column numbers, into the header."""
    values = grid.values
    if header is False or len(values) < 2:
        return grid
    if grid.header is not None:
        # What looked like a header was a title, or names that stand above their labels.
        if not (values.shape[1] > 2 and _is_counting(values[0]) and _stands_apart(values)):
            return grid
    elif header is None and not _is_header(values, name):
        return grid
    if not (np.isnan(values[0]) | _is_whole(values[0])).all():
        raise InputError(
            f"{name} has no header: its first row holds {listing(values[0], 4)}, which are not "
            f"region labels. Leave out {option('header', True)}."
        )
    names = ["" if np.isnan(value) else str(int(value)) for value in values[0]]
    corners = [str(column[0]).lower() for column in grid.index.values()]
    index = {
        corner: column[1:] for corner, column in zip(corners, grid.index.values(), strict=True)
    }
    return replace(grid, values=values[1:], header=names, index=index)


def split_index(grid: Grid, name: str, index_column: bool | None) -> Grid:
    """Move the columns that count or label the rows out of the values."""
    if index_column is False:
        return grid
    headings = [heading.lower() for heading in grid.header or []]
    columns = [k for k, heading in enumerate(headings) if _is_index(grid.values[:, k], heading, k)]
    if index_column:
        columns = sorted({*columns, 0}) if not grid.index else columns
    elif not columns and not grid.index and _counts_rows(grid.values, name):
        columns = [0]
        if headings and not headings[0].isdecimal():
            warn(
                "index_column_guessed",
                f"{name}: column {headings[0]!r} rises like a count and was taken as an index. "
                f"If it is a region, pass {option('index_column', False)}.",
            )
    if not columns:
        return grid
    if len(columns) == grid.values.shape[1]:
        raise InputError(
            f"{name} has only columns that look like an index. If they are regions, pass "
            f"{option('index_column', False)}."
        )
    index = grid.index | {headings[k] if headings else "": grid.values[:, k] for k in columns}
    return replace(_without(grid, columns), index=index)


def drop_nuisance(grid: Grid, name: str) -> Grid:
    """Leave out the confounds and conditions that stand beside the regions, and name them."""
    headings = grid.header or []
    if columns := nuisance_columns(headings, grid.values):
        warn(
            "nuisance_columns_left_out",
            f"{name}: left out the columns {listing(headings[k] for k in columns)}, which look "
            "like confounds or conditions. If they are regions, pass "
            f"{option('index_column', False)}.",
        )
    return _without(grid, columns) if columns else grid


def _without(grid: Grid, columns: list[int]) -> Grid:
    header = grid.header and np.delete(grid.header, columns).tolist()
    return replace(grid, values=np.delete(grid.values, columns, axis=1), header=header)


def _is_header(values: NDArray[np.float64], name: str) -> bool:
    values = values[:, ~np.isnan(values[0])]
    first, rest = values[0], values[1:]
    if not (_is_whole(first).all() and (first >= 0).all()):
        return False
    if len(first) < 2 or 2 * len(np.unique(first)) <= len(first):  # Such as a frame of zeros.
        return False
    if _whole_share(rest) ** len(first) < _CHANCE and _whole_share(rest) < 0.5:
        return True
    if len(np.unique(first)) < len(first):
        return False
    rising, apart = _is_rising(first), _stands_apart(values)
    in_order = rising and not _is_rising(rest[0])
    if (rising and apart) or (in_order and len(first) >= _TELLING_LENGTH):
        return True
    if apart or (in_order and _is_counting(first)):
        raise InputError(
            f"{name}: the first row ({listing(first.astype(int), 5)}) could be region labels or "
            f"a frame. Say which with {option('header', True)} or {option('header', False)}."
        )
    return False


def _stands_apart(values: NDArray[np.float64]) -> bool:
    """Tell whether the first row is unlike the others, in kind or in size."""
    first, rest = values[0], values[1:]
    if _whole_share(rest) < 0.1:
        return True
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    outside = (first < 2 * low - high) | (first > 2 * high - low)
    return len(rest) >= _TELLING_LENGTH and bool(outside.mean() > 0.5)


def _is_index(column: NDArray[np.float64], heading: str, position: int) -> bool:
    if REGION_NAME.fullmatch(heading):
        return bool(_is_whole(column[~np.isnan(column)]).all()) and are_ids(column)
    return is_index_column(heading, column, position)


def _counts_rows(values: NDArray[np.float64], name: str) -> bool:
    """Tell whether the first column, which no heading explains, is a count or a clock."""
    values = values[~np.isnan(values).all(axis=1)]
    if min(values.shape) < 2 or len(values) < 3:
        return False
    first, rest = values[:, 0], values[:, 1:]
    share = _whole_share(rest)
    if _is_whole(first).all() and (first >= 0).all() and share ** len(first) < _CHANCE:
        # A parcel of one voxel has whole values too, but they repeat and do not count up.
        distinct = len(np.unique(first)) == len(first) and share < 0.1
        if _is_rising(first) or distinct or np.mean(np.diff(first) == 1) > 0.8:
            return True
    if not _is_rising(first) or _is_rising(rest[:, 0]):
        return False
    steps = np.diff(first) / np.diff(first).min()
    regular = bool(np.abs(steps - np.round(steps)).max() < 0.02 and np.median(steps) < 1.5)
    if len(first) >= _TELLING_LENGTH:
        return regular
    if _is_counting(first):
        raise InputError(
            f"{name}: the first column ({listing(first.astype(int))}) could be an index or a "
            f"region. Say which with {option('index_column', True)} or "
            f"{option('index_column', False)}."
        )
    return False


def _is_whole(values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray((values == np.round(values)) & (np.abs(values) < 2**53))


def _whole_share(values: NDArray[np.float64]) -> float:
    """Return the share of whole numbers among the values that are neither missing nor zero."""
    sample = values[:: max(len(values) // 100, 1)]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    return float(_is_whole(sample).mean()) if sample.size else 1.0


def _is_rising(values: NDArray[np.float64]) -> bool:
    return bool(np.isfinite(values).all() and (np.diff(values) > 0).all())


def _is_counting(values: NDArray[np.float64]) -> bool:
    return values[0] in (0, 1) and bool((values == values[0] + np.arange(len(values))).all())
