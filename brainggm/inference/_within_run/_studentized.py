"""The studentized one-sample test of a graph.

For column j, let e be the residual of region j on its neighbours, and u_i that of a region i off
its support. The products ``e * u_i`` are summed over short blocks, and their total is divided by
the root of the summed squares. Flipping the signs of whole blocks calibrates the maximum.
docs/reference/within_run.md has the formulas.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._checks import Seed, as_generator
from brainggm._utils._limits import check_memory
from brainggm._utils._messages import listing, warn
from brainggm.exceptions import CalibrationWarning
from brainggm.inference._common._data_checks import raise_singular
from brainggm.inference._common._graph_results import GraphTestResult
from brainggm.inference._common._pvalues import conclude
from brainggm.inference._kernels import whitener
from brainggm.inference._within_run import _sign_flips as _flips
from brainggm.inference._within_run._regressors import dispersion, most_dispersion
from brainggm.inference._within_run._short_blocks import Blocks, Dependence, warn_if_too_few
from brainggm.inference._within_run._whitening import Timeline, short_memory, whiten
from brainggm.series import RegionSeries

# More blocks add a little power, and every flip costs time in proportion.
_MOST_BLOCKS = 128
# The default number of flips times the number of entries stays under this, so a large graph gives
# up the smallest p-values for time.
_DEFAULT_WORK = 2 * 10**9
# Terms are on the scale of a correlation; any this small are rounding error.
_NEGLIGIBLE = 1e-10
# A warning comes once the spent frames halve a region's statistics.
_MAX_SPENT_SHARE = 0.75
# Variance set aside for dependence that is too faint to estimate. A maximum over thousands of
# pairs turns each 1% that is missed into a tenth more rejections.
_MARGIN = 0.02

_Floats = NDArray[np.float64]


def studentized_test(
    series: RegionSeries,
    graph: NDArray[np.bool_],
    *,
    alpha: float,
    block_length: int | None,
    n_resamples: int | None,
    rng: Seed,
    n_threads: int,
) -> GraphTestResult:
    """Test checked data against an adjacency matrix that is false on the diagonal."""
    n_frames, n_regions = series.shape
    affordable = max(_DEFAULT_WORK // n_regions**2, _flips.FEWEST_RESAMPLES)
    default = min(affordable, _flips.DEFAULT_RESAMPLES)
    n_resamples = _flips.resolve_resamples(n_resamples, default, alpha)
    generator = as_generator(rng)
    blocks = Blocks.of(series, block_length, _MOST_BLOCKS)
    check_memory(
        f"The studentized test of {series.source}", 8 * n_regions * (4 * n_regions + 10 * n_frames)
    )
    scores = _Scores(series, graph, blocks)
    n_pairs = (graph.size - n_regions - int(graph.sum())) // 2
    warn_if_too_few([blocks], n_pairs, alpha, str(series.source))
    if (crowded := scores.crowded()).any():
        warn(
            "crowded_neighbours",
            f"{series.source}: the neighbours of regions {listing(series.regions[crowded])} use up "
            "most of the effective frames, so the test can hardly find an edge missing there. Use "
            "a sparser graph, more frames or a wider band.",
            CalibrationWarning,
        )
    height = max(1, _flips.TILE_VALUES // (blocks.count * n_regions))
    statistics, null = _flips.flip_test(
        scores.measure,
        [slice(start, start + height) for start in range(0, n_regions, height)],
        blocks.count,
        n_resamples=n_resamples,
        rng=generator,
        n_threads=n_threads,
        correct=scores.allow_for_regressors,
    )
    violations = np.abs(statistics, out=statistics).reshape(n_regions, n_regions)
    return conclude(
        series,
        graph,
        violations,
        null,
        method="studentized",
        alpha=alpha,
        block_length=blocks.length,
    )


class _Scores:
    """The whitened data, and every region's residual on its neighbours."""

    def __init__(self, series: RegionSeries, graph: NDArray[np.bool_], blocks: Blocks) -> None:
        timeline = Timeline.of(series)
        self._series, self._graph = series, graph
        self._n_means = len(timeline.runs)
        raw = series.data.copy()
        for rows in timeline.runs:
            raw[rows] -= raw[rows].mean(axis=0)
        # It is the residuals that have to be white; a first filter serves to find them.
        _, lengths = self._fit(raw, timeline, raw)
        guide = self._residuals(raw / lengths)
        self._memory = short_memory(guide, timeline)
        white, _ = self._fit(raw, timeline, guide)
        residuals = self._residuals(white)
        # Frames of unequal energy have unequal leverage, and count as fewer.
        energy = np.einsum("ti,ti->t", residuals, residuals)
        self._n_frames = energy.sum() * (energy @ energy) / (energy**3).sum()
        self._white, self._own = blocks.stack(white), blocks.stack(residuals)
        # A region's residual on another's neighbours has a memory between that of its residual
        # on its own neighbours and that of the region itself. The worse of the two counts.
        own = Dependence.of(timeline, blocks, residuals)
        self._dependence = own, replace(own, right=Dependence.of(timeline, blocks, white).right)

    def measure(self, rows: slice) -> _flips.Studentized:
        """Return the statistics of these columns against every region, zero on the supports."""
        sums = self._own[:, :, rows].swapaxes(1, 2) @ self._white
        for terms, region in zip(sums.swapaxes(0, 1), range(len(self._graph))[rows], strict=True):
            neighbours = np.flatnonzero(self._graph[region])
            if len(neighbours) < len(self._graph) - 1:
                factor = self._factor(region)[:-1, :-1]
                slopes = factor.T @ (factor @ self._correlation[neighbours])
                terms -= terms[:, neighbours] @ slopes
            terms[:, neighbours] = terms[:, region] = 0
        statistics, unit = _flips.studentize(sums.reshape(len(sums), -1), _NEGLIGIBLE)
        # Residuals are smaller than errors, by the share of the effective frames that was fitted.
        spent = self._graph[rows].sum(axis=1, keepdims=True) + self._n_means
        memory = np.maximum(*(d.variance(rows, slice(None)) for d in self._dependence)).clip(1)
        inflation = np.maximum(*(d.inflation(rows, slice(None)) for d in self._dependence))
        kept = np.maximum(1 - spent * memory / self._n_frames, 0)
        statistics *= np.sqrt(kept * (1 - _MARGIN) / inflation).ravel()
        return statistics, unit

    def allow_for_regressors(self, statistics: _Floats) -> _Floats:
        """Scale down the statistics of all columns by what confound regression added to them."""
        left = np.maximum(1 - self._spent_shares(), 1 - _MAX_SPENT_SHARE)
        n_fitted = (1 - left.mean()) * len(self._series)
        most = most_dispersion(self._series, None, self._memory, n_fitted)
        # The same regressors take a larger share from a column that has fewer frames left.
        factors = 1 + (dispersion(statistics, most) - 1) * left.mean() / left
        return (statistics.reshape(len(left), -1) / np.sqrt(factors)[:, None]).ravel()

    def crowded(self) -> NDArray[np.bool_]:
        """Mark the tested regions whose neighbours use up most of the effective frames."""
        tested = self._graph.sum(axis=1) < len(self._graph) - 1
        return (self._spent_shares() > _MAX_SPENT_SHARE) & tested

    def _spent_shares(self) -> _Floats:
        """Return the share of the effective frames that each region's neighbours use up."""
        own = self._dependence[0]
        return self._graph.sum(axis=1) * (own.everywhere @ own.left**2) / self._n_frames

    def _fit(self, raw: _Floats, timeline: Timeline, guide: _Floats) -> tuple[_Floats, _Floats]:
        """Whiten, and keep the correlations; return unit columns and the lengths that they had."""
        white, _ = whiten(raw, timeline, guide)
        lengths = np.linalg.norm(white, axis=0)
        white /= lengths
        self._correlation = white.T @ white
        return white, lengths

    def _residuals(self, data: _Floats) -> _Floats:
        """Return each region's residual; one that has no pair left to test stands for itself."""
        columns = np.ascontiguousarray(data.T)
        residuals = columns.copy()
        for region, neighbours in enumerate(self._graph):
            if neighbours.sum() < len(neighbours) - 1:
                residuals[region] = self._factor(region)[-1] @ columns[self._support(region)]
        return np.ascontiguousarray(residuals.T)

    def _support(self, region: int) -> NDArray[np.intp]:
        return np.append(np.flatnonzero(self._graph[region]), region)

    def _factor(self, region: int) -> _Floats:
        """Return the inverse Cholesky factor on the neighbours and, last, the region itself."""
        support = self._support(region)
        factor = whitener(self._correlation, support)
        if len(factor) < len(support):
            raise_singular(self._series, support[::-1])
        return factor
