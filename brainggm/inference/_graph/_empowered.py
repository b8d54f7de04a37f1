"""The consistency-empowered statistic (the paper's Algorithm 2), and its tuning."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._checks import check_probability
from brainggm._utils._display import Displayable
from brainggm._utils._messages import warn
from brainggm._utils._threads import resolve_n_jobs, single_threaded_blas, thread_map
from brainggm.exceptions import CalibrationWarning, InputError
from brainggm.inference._common._data_checks import raise_singular
from brainggm.inference._common._pvalues import critical_value
from brainggm.inference._graph import _empowered
from brainggm.inference._graph._block_lengths import BlockLength, resolve_block_length
from brainggm.inference._graph._direct import direct_bootstrap
from brainggm.inference._graph._graph_input import checked_problem
from brainggm.inference._kernels import FoldedSeries, split_column, whitener
from brainggm.series import SeriesLike

DEFAULT_DELTA = 0.05


@dataclass(frozen=True)
class LocalInverse:
    """One column of the local inverse, on its support, with long-run standard errors."""

    support: NDArray[np.intp]
    entries: NDArray[np.float64]
    standard_errors: NDArray[np.float64]

    def indistinct(self, delta: float) -> NDArray[np.bool_]:
        """Mark the entries within ``delta`` standard errors of zero."""
        return np.abs(self.entries) <= delta * self.standard_errors


def default_pump(n_regions: int) -> float:
    """Return the C_n of the paper's power table."""
    return 0.5 * math.sqrt(math.log(n_regions))


def check_tuning(name: str, value: Any) -> None:
    """Refuse a ``delta`` or ``pump`` that is not a finite number from zero up."""
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number, zero or more; got {value!r}.")


def local_inverses(
    data: FoldedSeries, graph: NDArray[np.bool_], length: int, n_threads: int
) -> list[LocalInverse]:
    """Estimate every column, with standard errors from overlapping blocks of its scores."""
    regions = np.ascontiguousarray(data.series.data.T)

    def estimate(column: int) -> LocalInverse:
        support, _ = split_column(graph, column)
        factor = whitener(data.covariance, support)
        if len(factor) < len(support):
            raise_singular(data.series, support)
        inverse = factor.T @ factor
        duals = inverse @ regions[support]
        running = np.zeros((len(support), data.n_frames + 1))
        np.cumsum(duals * duals[0] - inverse[:, :1], axis=1, out=running[:, 1:])
        sums = running[:, length:] - running[:, :-length]
        long_run_variance = np.einsum("it,it->i", sums, sums) / (length * sums.shape[1])
        return LocalInverse(support.copy(), inverse[0], np.sqrt(long_run_variance / data.n_frames))

    return thread_map(estimate, range(data.n_regions), n_threads)


def empowered_statistic(
    data: FoldedSeries,
    columns: list[LocalInverse],
    direct: NDArray[np.float64],
    *,
    delta: float,
    pump: float,
) -> float:
    """Return the statistic, given each column's ``direct`` maximum, which holds where unpumped."""
    largest = direct.copy()
    for place, column in enumerate(columns):
        pumped = column.indistinct(delta)
        if pumped.any():
            residual = (column.entries + pump * pumped) @ data.covariance[column.support]
            residual[place] -= 1
            largest[place] = np.sqrt(data.n_frames) * np.abs(residual).max()
    return float(largest.max())


def spurious_edges(
    columns: list[LocalInverse], regions: NDArray[Any], delta: float
) -> pd.DataFrame:
    """List the edges pumped in either of their columns, with the less distinct of the two."""
    found = [
        (*sorted((place, column.support[k])), column.entries[k], column.standard_errors[k])
        for place, column in enumerate(columns)
        for k in np.flatnonzero(column.indistinct(delta))
        if k > 0
    ]
    i, j, entries, errors = np.array(found, np.float64).reshape(-1, 4).T
    table = pd.DataFrame(
        {
            "region_i": regions[i.astype(np.intp)],
            "region_j": regions[j.astype(np.intp)],
            "precision": entries,
            "standard_error": errors,
            "ratio": np.abs(entries) / errors,
        }
    )
    table = table.sort_values("ratio", kind="stable")
    return table.drop_duplicates(["region_i", "region_j"], ignore_index=True)


_DELTAS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
_PUMP_MULTIPLES = (0.25, 0.5, 1.0, 2.0)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class EmpoweredTuning(Displayable):
    """The outcome of :func:`~brainggm.inference.tune_empowered`.

    Attributes
    ----------
    delta, pump : float
        The values to pass to :func:`brainggm.graph_test`.
    level : float
        The share of the null draws that they rejected.
    direct_level : float
        The share that the direct test rejected.
    n_draws : int
        The number of null draws.
    table : pandas.DataFrame
        ``delta``, ``pump`` and ``level`` for the whole grid.
    """

    delta: float
    pump: float
    level: float
    direct_level: float
    n_draws: int
    table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """List the grid.

        Returns
        -------
        pandas.DataFrame
            A copy of ``table``.
        """
        return self.table.copy()

    def _headline(self) -> dict[str, Any]:
        names = ("delta", "pump", "level", "direct_level", "n_draws")
        return {name: getattr(self, name) for name in names}

    def _preview(self) -> pd.DataFrame:
        return self.table


def tune_empowered(
    null_draws: Iterable[SeriesLike],
    graph: Any,
    *,
    alpha: float = 0.05,
    deltas: Sequence[float] = _DELTAS,
    pumps: Sequence[float] | None = None,
    block_length: BlockLength = None,
    standardize: bool = True,
    n_jobs: int | None = 1,
) -> EmpoweredTuning:
    """Find the most sensitive ``delta`` and ``pump`` that keep the empowered test's level.

    A pair of values qualifies if it rejects no more than ``alpha`` of the draws, or no more than
    the direct test does, which no tuning can mend. The largest qualifying ``pump`` is taken, and
    with it the largest ``delta``.

    Parameters
    ----------
    null_draws : iterable of array-like
        Series whose true graph is ``graph``, such as draws from :mod:`brainggm.simulation`, held
        out from the data to be tested. They are read one at a time.
    graph, alpha
        As in :func:`brainggm.graph_test`.
    deltas : sequence of float, optional
        Candidates, by default from 0.01 to 2.
    pumps : sequence of float, optional
        Candidates, by default from a quarter of the default pump to twice it.
    block_length, standardize, n_jobs
        As in :func:`brainggm.graph_test`. The pump is in the units of the precision matrix, so
        use the same ``standardize`` for both.

    Returns
    -------
    EmpoweredTuning
        The chosen values and the level of every candidate.

    Warns
    -----
    CalibrationWarning
        If the level of the chosen values is above ``alpha``.
    """
    check_probability("alpha", alpha)
    for name, values in (("deltas", deltas), ("pumps", () if pumps is None else pumps)):
        for value in values:
            _empowered.check_tuning(name, value)
    n_threads = resolve_n_jobs(n_jobs)
    direct_rejections, rejections = [], []
    grid: list[tuple[float, float]] = []
    for draw in null_draws:
        with single_threaded_blas():
            series, adjacency = checked_problem(draw, graph, standardize=standardize)
            length = resolve_block_length(block_length, series)
            data = FoldedSeries(series, n_threads)
            violations, null = direct_bootstrap(data, adjacency, length, n_threads)
            columns = _empowered.local_inverses(data, adjacency, length, n_threads)
        if pumps is None:
            pumps = [k * _empowered.default_pump(data.n_regions) for k in _PUMP_MULTIPLES]
        grid = list(product(deltas, pumps))
        direct, bound = violations.max(axis=1), critical_value(null, alpha)
        direct_rejections.append(direct.max() > bound)
        statistics = [
            _empowered.empowered_statistic(data, columns, direct, delta=delta, pump=pump)
            for delta, pump in grid
        ]
        rejections.append(np.greater(statistics, bound))
    if not grid:
        raise InputError("null_draws, deltas and pumps must each hold at least one item.")
    table = pd.DataFrame(grid, columns=["delta", "pump"]).assign(level=np.mean(rejections, axis=0))
    return _choose(table, float(np.mean(direct_rejections)), len(rejections), alpha)


def _choose(
    table: pd.DataFrame, direct_level: float, n_draws: int, alpha: float
) -> EmpoweredTuning:
    allowed = max(alpha, direct_level, table["level"].min())
    best = table[table["level"] <= allowed].sort_values(["pump", "delta"]).iloc[-1]
    if best["level"] > alpha:
        warn(
            "tuning_misses_level",
            f"The best tuning rejected {best['level']:.3f} of {n_draws} null draws, and the direct "
            f"test {direct_level:.3f}, at alpha {alpha:g}. Use more draws to rule out chance, or "
            "smaller deltas if the direct test holds its level.",
            CalibrationWarning,
        )
    return EmpoweredTuning(
        delta=float(best["delta"]),
        pump=float(best["pump"]),
        level=float(best["level"]),
        direct_level=direct_level,
        n_draws=n_draws,
        table=table,
    )
