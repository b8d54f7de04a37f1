"""From a matrix to a series: which axis is time, and the ids and frame numbers in its margins."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import InputError
from brainggm.io._formats._general._headings import MOMENT, REGION_NAME, are_ids, is_automatic
from brainggm.io._formats._general._margins import drop_nuisance, split_header, split_index
from brainggm.io._formats._general._other_layouts import (
    refuse_header_rows,
    refuse_long_text,
    refuse_stacked,
)
from brainggm.io._formats._general._text_grid import read_text_grid
from brainggm.io._formats._table_file import REGIONS_BY_TIME, TIME_BY_REGIONS, Grid, TableFile
from brainggm.series import (
    FEWEST_FRAMES,
    GROUP_HEADINGS,
    OTHER_ATLAS_SIZES,
    SHEN_REGIONS,
    TIME_HEADING,
    RegionSeries,
    has_levels_by_row,
    is_smooth_along_rows,
    orientation_remedy,
    region_ids,
)


def find_orientation(grid: Grid, name: str, n_regions: int | None) -> str:
    """Settle the orientation by names, atlas size or shape, in that order."""
    if settled := _by_names(grid):
        return settled
    n_rows, n_columns = grid.values.shape
    if n_regions == n_rows != n_columns:
        return REGIONS_BY_TIME
    if n_regions == n_columns != n_rows or (_counts_from_one(grid.header) and not grid.index):
        return TIME_BY_REGIONS
    shape = f"{name} has {n_rows} rows and {n_columns} columns, and does not say which are frames"
    remedy = orientation_remedy()
    shen = n_regions is None and SHEN_REGIONS in (n_rows, n_columns)
    if shen and n_columns > n_rows and n_columns not in OTHER_ATLAS_SIZES:
        by_row = n_rows == SHEN_REGIONS
        warn(
            "taken_as_shen",
            f"{shape}. The {'rows' if by_row else 'columns'} were taken as the regions of "
            f"Shen-268. To be explicit, pass {remedy}.",
        )
        return REGIONS_BY_TIME if by_row else TIME_BY_REGIONS
    rows_fit_atlas = n_rows == (n_regions or SHEN_REGIONS) and n_columns >= FEWEST_FRAMES
    if n_columns > n_rows or rows_fit_atlas:
        raise InputError(f"{shape}. Pass {remedy}.")
    if has_levels_by_row(grid.values):
        raise InputError(
            f"{shape}. Its rows have baselines of their own, as regions do. Pass {remedy}.",
            code="transposed",
        )
    if is_smooth_along_rows([grid.values]):
        warn(
            "maybe_transposed",
            f"{shape}. The rows were taken as frames, yet the values change more smoothly along a "
            f"row than down a column. Check, and pass {remedy}.",
        )
    return TIME_BY_REGIONS


def _by_names(grid: Grid) -> str | None:
    if any(REGION_NAME.fullmatch(heading) and are_ids(c) for heading, c in grid.index.items()):
        return REGIONS_BY_TIME
    if any(TIME_HEADING.fullmatch(heading) or heading in GROUP_HEADINGS for heading in grid.index):
        return TIME_BY_REGIONS
    header = grid.header or []
    row_names: list[str] = next(
        (c.tolist() for c in grid.index.values() if c.dtype.kind == "U"), []
    )
    if row_names and all(map(MOMENT.fullmatch, row_names)):
        return TIME_BY_REGIONS
    named_rows = len(set(row_names)) == len(row_names) > 0 and not is_automatic(row_names)
    if not header or is_automatic(header) or _counts_from_one(header):
        return REGIONS_BY_TIME if named_rows else None
    moments = all(map(MOMENT.fullmatch, header)) and not all(map(str.isdecimal, header))
    numbered = all(re.fullmatch(r"X?[\d.]+", heading) for heading in header)
    turned = (moments and bool(grid.index)) or (numbered and named_rows)
    return REGIONS_BY_TIME if turned else TIME_BY_REGIONS


def _counts_from_one(header: list[str] | None) -> bool:
    """Tell whether a header is 1, 2, 3, ...: the labels of a whole atlas, or a count of frames."""
    return header is not None and header == [str(k + 1) for k in range(len(header))]


# Times are often rounded, so their steps are whole multiples of the TR only roughly.
_STEP_TOLERANCE = 0.2


def label_axes(grid: Grid, orientation: str, name: str) -> RegionSeries:
    """Build the series that a grid holds when it is read in the given orientation."""
    if orientation == TIME_BY_REGIONS:
        values, names = grid.values, grid.header
        frames, runs = _timing(grid.index, len(values), name)
    else:
        values, names = grid.values.T, _row_names(grid)
        numbered = grid.header is not None and all(map(str.isdecimal, grid.header))
        clock = {"": np.array(grid.header, float)} if numbered else {}
        frames, runs = _timing(clock, len(values), name)
    if grid.regions is not None and len(grid.regions) == values.shape[1]:
        regions, positional = grid.regions, False
    else:
        regions, positional = _region_ids(names, values.shape[1], name)
    ends = np.flatnonzero(np.diff(runs, append=-1))
    return RegionSeries(
        values,
        regions,
        frames=frames,
        runs=runs,
        positional=positional,
        n_dropped=int((frames[ends] + 1).sum()) - len(frames),
        source=name,
    )


def _row_names(grid: Grid) -> list[str] | None:
    if not grid.index:
        return None
    column = next((c for c in grid.index.values() if c.dtype.kind == "U"), None)
    if column is not None:
        return column.tolist()
    return [str(value).removesuffix(".0") for value in list(grid.index.values())[-1].tolist()]


def _region_ids(names: Sequence[str] | None, count: int, name: str) -> tuple[NDArray[Any], bool]:
    """Return the ids, and whether they are mere positions."""
    if names is None:
        return np.arange(count), True
    if "" in names:
        raise InputError(
            f"{name}: region {names.index('') + 1} of {count} has no name. Name it, or remove it."
        )
    if repeated := [text for text, times in Counter(names).items() if times > 1]:
        raise InputError(
            f"{name} has more than one region called {listing(repeated)}, and regions are matched "
            f"by name. Rename them, or pass {option('header', False)} to go by position, which "
            "takes every column for a region."
        )
    ids = region_ids(names)
    return ids, is_automatic(ids.astype(str).tolist())


def _timing(
    index: dict[str, NDArray[Any]], n_rows: int, name: str
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Read frame and run numbers off the index columns."""
    starts = np.zeros(n_rows, bool)
    for heading, column in index.items():
        if heading in GROUP_HEADINGS:
            groups = pd.Series(column).replace("", None).ffill().factorize()[0]
            if heading not in ("run", "session", "file") and groups.max() > 0:
                raise InputError(
                    f"{name} holds more than one {heading}. Give each run a file of its own."
                )
            starts[1:] |= groups[1:] != groups[:-1]
    clocks = {
        heading: column
        for heading, column in index.items()
        if heading not in GROUP_HEADINGS and column.dtype.kind == "f" and np.isfinite(column).any()
    }
    best = max(clocks, key=lambda h: bool(TIME_HEADING.fullmatch(h)), default=None)
    clock = np.arange(n_rows, dtype=float) if best is None else _filled(clocks[best])
    starts[1:] |= (clock[1:] <= 1) & (clock[1:] == clock[0]) & (np.diff(clock) < 0)
    pieces = np.split(clock, np.flatnonzero(starts))
    frames = [_frame_numbers(piece, name, counted=best == "frame") for piece in pieces]
    return np.concatenate(frames), np.cumsum(starts)


def _filled(clock: NDArray[np.float64]) -> NDArray[np.float64]:
    """Give a time to rows that are blank in the index too."""
    return pd.Series(clock).interpolate().to_numpy()


def _frame_numbers(clock: NDArray[np.float64], name: str, *, counted: bool) -> NDArray[np.int64]:
    steps = np.diff(clock)
    if not np.isfinite(clock).all() or (steps <= 0).any():
        raise InputError(
            f"{name}: its index does not rise from frame to frame. Sort the frames and give each "
            "run a file of its own. If the index labels regions, pass "
            f"{option('orientation', REGIONS_BY_TIME)}; if it is itself a region, pass "
            f"{option('index_column', False)}."
        )
    if len(steps):
        steps = steps / np.quantile(steps, 0.25, method="lower")
    if (np.abs(steps - np.round(steps)) > _STEP_TOLERANCE).any() or steps.sum() > 2**31:
        raise InputError(
            f"{name}: its index is not evenly spaced, and frames must be. Correct or remove it."
        )
    # Only a column called "frame" is trusted to say that the first frames are absent.
    first = int(clock[0]) if counted and 1 < clock[0] < 2**31 and np.all(clock % 1 == 0) else 0
    return first + np.concatenate([[0], np.cumsum(np.round(steps))]).astype(np.int64)


def read_table(file: TableFile, usual_orientation: str | None = None) -> RegionSeries:
    """Read a text table."""
    return to_series(series_grid(file), file, usual_orientation)


def series_grid(file: TableFile) -> Grid:
    """Read the grid of a text table that should hold one run, and name any other layout."""
    if file.index_column is not False:
        refuse_long_text(file.text)
    try:
        return read_text_grid(file.text, header=file.header)
    except InputError:
        refuse_header_rows(file.text)
        raise


def to_series(grid: Grid, file: TableFile, usual_orientation: str | None = None) -> RegionSeries:
    """Make a series of a grid, guessing what neither its format nor the caller says."""
    name = str(file.path)
    if grid.orientation is None:
        grid = split_index(split_header(grid, name, file.header), name, file.index_column)
    if not grid.orientation and file.index_column is not False:
        refuse_stacked(grid, name)
    values = grid.values
    square = len(values) == values.shape[1] > 2 and np.isfinite(values).any()
    if square and np.allclose(values, values.T, atol=0, equal_nan=True):
        raise InputError(
            f"{name} holds a symmetric matrix, such as a connectome, not a time series. Use the "
            "series from which it was computed."
        )
    # The format comes first, since one option serves a cohort's files of several formats.
    settled = grid.orientation or file.orientation or usual_orientation
    orientation = settled or find_orientation(grid, name, file.n_regions)
    if not grid.orientation and orientation == TIME_BY_REGIONS and file.index_column is not False:
        grid = drop_nuisance(grid, name)
    return label_axes(grid, orientation, name)
