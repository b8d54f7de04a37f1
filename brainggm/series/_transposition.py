"""Signs that a matrix is regions x time, found by comparing its two axes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import option
from brainggm.series._region_series import RegionSeries

SHEN_REGIONS = 268
# Schaefer, AAL, Dosenbach, Brainnetome, Power, Gordon and Glasser.
OTHER_ATLAS_SIZES = frozenset([*range(100, 1001, 100), 90, 116, 160, 246, 264, 333, 360])
FEWEST_FRAMES = 50  # Fewer columns are a small atlas far more often than a run.
RUNS_COMPARED = 8
_FEWEST_COMPARED = 20  # Rows or columns.
_MOST_PARCELS = 1200  # More rows are a run far more often than an atlas.
_SAMPLED = 256  # Rows and columns: enough for rough figures, at a cost that does not grow.
_MARGIN = 0.1  # By which a correlation on one axis must exceed that on the other.

_REMEDY = "Data must be time x regions: if each row is a region, pass the transpose (X.T)."

Matrix = NDArray[np.float64]


def orientation_remedy() -> str:
    """Name the option that says which axis is time."""
    return (
        f"{option('orientation', 'time-by-regions')} if each row is a frame, or "
        f"{option('orientation', 'regions-by-time')} if each row is a region"
    )


def could_be_turned(values: Matrix) -> bool:
    """Tell whether the rows could be an atlas's regions, and the columns a run's frames."""
    return min(values.shape) >= _FEWEST_COMPARED and len(values) <= _MOST_PARCELS


def has_levels_by_row(values: Matrix) -> bool:
    """Tell whether it is the rows that have baselines, as regions do in the scanner's units."""
    live = _live(values)
    if not could_be_turned(values) or min(live.shape) < 3 or live.min() <= 0:
        return False
    by_row, by_column = (np.median(np.abs(np.diff(live.mean(axis=axis)))) for axis in (1, 0))
    return bool(by_row > 3 * max(by_column, _centred(live).std() * live.max()))


def is_smooth_along_rows(matrices: Sequence[Matrix], least: float = 0.0) -> bool:
    """Look for the autocorrelation of a BOLD signal on the wrong axis."""
    if not all(could_be_turned(m) and m.shape[1] >= FEWEST_FRAMES for m in matrices):
        return False
    live = _live_ones(matrices)
    along = _smoothness([matrix.T for matrix in live])
    return along > least and along > _smoothness(live) + _MARGIN


def sign_of_turning(runs: Sequence[RegionSeries], *, by_smoothness: bool) -> str:
    """Say what shows that the rows of a study's runs are regions, or return nothing.

    Smoothness is the weakest sign, since it also marks simulated frames that are independent
    while neighbouring regions are not. It counts only if nothing else tells.
    """
    matrices = [_with_gaps(run.split_runs()[0]) for run in runs if could_be_turned(run.data)]
    lengths = [len(matrix) for matrix in matrices]
    if not matrices or max(lengths) > 1.2 * min(lengths):  # An atlas loses a few parcels at most.
        return ""
    if 2 * sum(map(has_levels_by_row, matrices)) > len(matrices):
        return "the rows have baselines of their own and the columns do not"
    if len(matrices) > 1:
        shortest = min(min(*matrix.shape, _SAMPLED) for matrix in matrices)
        margin = _MARGIN + 8 / shortest / (len(matrices) - 1)  # Four standard errors of noise.
        rows, columns = _shared_pattern(matrices), _shared_pattern([m.T for m in matrices])
        live = _live_ones(matrices)
        down, along = _smoothness(live), _smoothness([matrix.T for matrix in live])
        if columns > rows + margin:
            return ""
        # A stimulus that all subjects share gives frames a pattern too, but leaves them smooth.
        if rows > 2 * max(columns, 0) + margin and down < along + _MARGIN:
            return (
                "it is the rows that correlate alike from run to run, as regions do "
                f"(r = {rows:.2f}, against {columns:z.2f} for the columns)"
            )
    if by_smoothness and is_smooth_along_rows(matrices):
        return "the values change more smoothly along a row than down a column"
    return ""


def transposition_doubt(series: RegionSeries) -> str:
    """Say why a matrix from a caller looks turned, or return nothing."""
    n_rows, n_columns = series.shape
    if n_rows == SHEN_REGIONS < n_columns and n_columns not in OTHER_ATLAS_SIZES:
        sign = "it has as many rows as Shen-268 has regions"
    elif is_smooth_along_rows([series.data], least=0.4):  # Arrays are often simulated.
        sign = "its values change more smoothly along a row than down a column"
    else:
        return ""
    return (
        f"{series.source} was taken as {n_rows} frames x {n_columns} regions, yet {sign}. {_REMEDY}"
    )


def transposed_hint(series: RegionSeries) -> str:
    """Return a sentence, space first, for an error that a turned array would explain."""
    return f" {_REMEDY}" if series.positional and series.shape[1] > len(series) else ""


def _live_ones(matrices: Sequence[Matrix]) -> list[Matrix]:
    return [values for values in map(_live, matrices) if min(values.shape) >= 3]


def _smoothness(matrices: Sequence[Matrix]) -> float:
    """Return the correlation that nine in ten neighbouring rows reach.

    Nearly every frame is like the next. Many regions are too, but far from all.
    """

    def reached(values: Matrix) -> float:
        rows = _unit_rows(values)
        return float(np.quantile(np.sum(rows[1:] * rows[:-1], axis=1), 0.1))

    return float(np.median([reached(matrix) for matrix in matrices] or [0]))


def _shared_pattern(matrices: Sequence[Matrix]) -> float:
    """Measure how alike the rows' correlations are between matrices, their distance aside."""
    size = min(*map(len, matrices), _SAMPLED)
    first, second = np.triu_indices(size, 1)
    distance = second - first - 1
    patterns = []
    for matrix in matrices:
        rows = _unit_rows(matrix[:size, :_SAMPLED])
        pairs = (rows @ rows.T)[first, second]
        patterns.append(pairs - (np.bincount(distance, pairs) / np.bincount(distance))[distance])
    unit = _scaled(np.array(patterns), axis=1)
    return float(np.median((unit @ unit.T)[np.triu_indices(len(unit), 1)]))


def _with_gaps(run: RegionSeries) -> Matrix:
    """Put back the rows that were dropped as blank, so that the others line up between runs."""
    rows = run.frames - min(run.frames[0], 0)
    values = np.full((min(rows[-1] + 1, _MOST_PARCELS), run.shape[1]), np.nan)
    values[rows[rows < len(values)]] = run.data[rows < len(values)]
    return values


def _live(values: Matrix) -> Matrix:
    values = np.nan_to_num(values[:_SAMPLED, :_SAMPLED], posinf=0, neginf=0)
    return values[values.any(axis=1)].compress(values.any(axis=0), axis=1)


def _centred(values: Matrix) -> Matrix:
    """Scale to at most 1, take away the means of columns and rows, and leave blanks at zero."""
    known = np.isfinite(values) & (values != 0)
    values = np.where(known, values, 0)
    values /= np.abs(values).max() or 1
    for axis in (0, 1):
        counts = known.sum(axis, keepdims=True).clip(min=1)
        values -= known * values.sum(axis, keepdims=True) / counts
    return values


def _unit_rows(values: Matrix) -> Matrix:
    return _scaled(_scaled(_centred(values), axis=0), axis=1)


def _scaled(values: Matrix, axis: int) -> Matrix:
    return np.asarray(values / np.linalg.norm(values, axis=axis, keepdims=True).clip(min=1e-12))
