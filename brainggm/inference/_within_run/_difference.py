"""The test of whether two recordings differ in their partial correlations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._checks import Seed, as_generator, check_probability
from brainggm._utils._display import Displayable
from brainggm._utils._limits import check_memory
from brainggm._utils._threads import resolve_n_jobs, single_threaded_blas
from brainggm.inference._common._data_checks import checked_series
from brainggm.inference._common._pvalues import critical_value, pvalues
from brainggm.inference._within_run import _sign_flips as _flips
from brainggm.inference._within_run._contrast import Contrast, pool, resolve_shrinkage
from brainggm.inference._within_run._regressors import dispersion, most_dispersion
from brainggm.inference._within_run._short_blocks import Blocks, warn_if_too_few
from brainggm.inference._within_run._whitening import Timeline
from brainggm.series import SeriesLike, match_phases

# More blocks add a little power, and every flip costs time in proportion.
_BLOCKS_PER_PHASE = 64


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class DifferenceResult(Displayable):
    """The outcome of :func:`brainggm.difference_test`.

    Attributes
    ----------
    statistic : float
        The largest absolute statistic of any pair.
    pvalue : float
        For the hypothesis that no partial correlation differs: (1 + null statistics at or above
        ``statistic``) / (1 + null statistics).
    critical_value : float
        The 1 - ``alpha`` quantile of ``null_distribution``.
    reject : bool
        Whether ``pvalue`` is at most ``alpha``.
    null_distribution : numpy.ndarray
        The largest absolute statistic under each sign flip that was drawn.
    edges : pandas.DataFrame
        Every pair, strongest first: ``region_i``, ``region_j``, the partial correlation in
        ``reference`` and in ``target``, their ``difference`` (target minus reference), its signed
        ``statistic`` and its family-wise ``pvalue``. The partial correlations are those of the
        whitened series, with the other regions removed by one regression for both phases.
    alpha : float
        The nominal level.
    block_length : tuple of int
        Frames per block in the reference and in the target.
    n_frames : tuple of int
        Frames in the reference and in the target.
    n_damped_frames : tuple of int
        How many of them were scaled down for an outlying amplitude, as head motion gives.
    shrinkage : float
        Weight of the diagonal in the pooled covariance that was inverted. Above 0 the partial
        correlations are ridge estimates, which remove the other regions only in part.
    regions : numpy.ndarray
        Ids of the regions analysed.
    dropped_regions : numpy.ndarray
        Ids of the regions left out because one phase lacks them.
    dispersion : float
        The variance that was put down to confound regression, as a multiple of what the blocks
        show. Every statistic has been divided by its root.
    atlas : str, image, Bunch or None
        The atlas of the series, if that is known. Figures and maps take it from here.
    """

    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    null_distribution: NDArray[np.float64]
    edges: pd.DataFrame
    alpha: float
    block_length: tuple[int, int]
    n_frames: tuple[int, int]
    n_damped_frames: tuple[int, int]
    shrinkage: float
    regions: NDArray[Any]
    dropped_regions: NDArray[Any]
    dispersion: float = 1.0
    atlas: Any = None

    def to_frame(self) -> pd.DataFrame:
        """Summarise the test.

        Returns
        -------
        pandas.DataFrame
            One row, ready to be concatenated with those of other subjects.
        """
        sizes = {
            "n_regions": len(self.regions),
            "n_frames_reference": self.n_frames[0],
            "n_frames_target": self.n_frames[1],
        }
        return pd.DataFrame([self._headline() | {"alpha": self.alpha} | sizes])

    def _headline(self) -> dict[str, Any]:
        names = ("statistic", "critical_value", "pvalue", "reject")
        return {name: getattr(self, name) for name in names} | {
            "n_changed_pairs": int((self.edges["pvalue"] <= self.alpha).sum()),
            "shrinkage": self.shrinkage,
        }

    def _preview(self) -> pd.DataFrame:
        return self.edges


def difference_test(
    reference: SeriesLike,
    target: SeriesLike,
    *,
    alpha: float = 0.05,
    block_length: int | None = None,
    shrinkage: float | Literal["auto"] = "auto",
    n_regressors: float | None = None,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = 1,
) -> DifferenceResult:
    r"""Test whether two recordings of one subject differ in partial correlation, and where.

    Two runs of one task often do, so a rejection does not show that the condition changed
    anything; :func:`brainggm.change_test` answers that. The phases may differ in length, memory
    and cleaning. The test is not from the paper.

    Parameters
    ----------
    reference, target : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
        The two phases, each one run or a list of runs, of at least 16 frames; either may have
        fewer frames than regions. Regions are matched by id. One that is absent or NaN throughout
        in either phase leaves both, with a warning. Each run is z-scored.
    alpha : float, default=0.05
        Nominal level, family-wise over all pairs.
    block_length : int, optional
        Frames per block. By default each phase is cut into at most 64 blocks of at least 10
        frames, and of fewer in a phase under 320 frames. Changes in connectivity that outlast a
        block count as signal, so longer blocks ask for a more lasting difference.
    shrinkage : float or "auto", default="auto"
        Weight of the diagonal in the pooled covariance, from 0 (plain partial correlations) to 1
        (plain correlations). "auto" is ``5 p / (5 p + n)`` for p regions and n frames in all. The
        hypothesis of no difference is the same at any weight. But with shrinkage a pair can be
        named for a change in the paths around it, and without it the test has much less power.
    n_regressors : float, optional
        The most confounds that were regressed out of any one run; 0 for none. By default it is
        what each phase records, as it does after brainggm's own cleaning. Where nothing is
        recorded, the test allows for up to a fifth of a run's frames, and at most 100. That costs
        power when regions are few, or when a change is spread over many pairs.
    n_resamples : int, optional
        The most sign flips to draw; the smallest p-value is ``1 / (n_resamples + 1)``. The
        default, 24,999, lets Holm's method reject among 1,250 subjects at 0.05. Drawing stops
        early, from 999 flips on, once the p-value is clearly not small.
    rng : int or numpy.random.Generator, optional
        The source of the sign flips.
    n_jobs : int, default=1
        Threads; -1 uses every core. The result does not depend on it.

    Returns
    -------
    DifferenceResult
        The subject's p-value, and the effect and family-wise p-value of every pair.

    Raises
    ------
    InputError
        If a phase has missing values, constant or duplicate regions, or fewer than 8 blocks.
    SingularCovarianceError
        If ``shrinkage`` is too small for regions that are linearly dependent.

    Warns
    -----
    CalibrationWarning
        If the blocks or the resamples are so few that a rejection is all but impossible.

    See Also
    --------
    brainggm.change_test : Whether a condition changes the network by more than a repeat does.

    Notes
    -----
    Each phase is whitened by one autoregressive filter for all its regions, and frames of outlying
    amplitude are scaled down. Let :math:`Z_i` be the residual of region i on all others, from one
    ridge regression for both phases and at unit variance in each, and :math:`r_{ij}` the pooled
    correlation of two residuals. Block b of a phase with n frames gives the term

    .. math:: D_b = \pm \frac{1}{n} \sum_{t \in b}
              \left( Z_{ti} Z_{tj} - r_{ij} \frac{Z_{ti}^2 + Z_{tj}^2}{2} \right),

    with a minus sign in the reference. The pair's statistic is
    :math:`c_{ij} \sum_b D_b / (\sum_b D_b^2)^{1/2}`, where :math:`c_{ij} \le 1` allows for
    dependence between blocks by Bartlett's formula [1]_, and for confound regression by the robust
    variance of all pairs' statistics. The largest absolute statistic is compared with the largest
    under random signs of the blocks, without :math:`c_{ij}` [2]_, drawn until the p-value is
    clear [3]_. :doc:`/reference/within_run` has every step, and the measured level and power.

    References
    ----------
    .. [1] Bartlett (1946). On the theoretical specification and sampling properties of
           autocorrelated time-series. Supplement to the Journal of the Royal Statistical Society 8.
    .. [2] Westfall and Young (1993). Resampling-Based Multiple Testing. Wiley.
    .. [3] Besag and Clifford (1991). Sequential Monte Carlo p-values. Biometrika 78.

    Examples
    --------
    >>> movie, recall = np.random.default_rng(0).standard_normal((2, 400, 6))
    >>> recall[:, 4] += recall[:, 1]
    >>> result = difference_test(movie, recall, rng=0)
    >>> result.reject, result.edges[["region_i", "region_j"]].iloc[0].tolist()
    (True, [1, 4])
    """
    check_probability("alpha", alpha)
    n_resamples = _flips.resolve_resamples(n_resamples, _flips.DEFAULT_RESAMPLES, alpha)
    generator, n_threads = as_generator(rng), resolve_n_jobs(n_jobs)
    with single_threaded_blas():
        matched, dropped = match_phases({"reference": reference, "target": target})
        phases = [checked_series(phase) for phase in matched]
        regions = phases[0].regions
        blocks = [Blocks.of(phase, block_length, _BLOCKS_PER_PHASE) for phase in phases]
        check_memory(
            f"The difference test of {len(regions):,} regions",
            8 * len(regions) * (12 * len(regions) + 10 * sum(map(len, phases))),
        )
        timelines = [Timeline.of(phase) for phase in phases]
        weight = resolve_shrinkage(shrinkage, sum(map(len, phases)), len(regions))
        pooled = pool([phase.data for phase in phases], timelines, weight)
        names = " against ".join(str(phase.source) for phase in phases)
        warn_if_too_few(blocks, math.comb(len(regions), 2), alpha, names)
        contrast = Contrast(pooled.residuals, timelines, blocks)
        ceilings = [
            most_dispersion(phase, n_regressors, memory)
            for phase, memory in zip(phases, pooled.memories, strict=True)
        ]
        # A phase adds to the variance of the contrast in inverse proportion to its length.
        most = float(np.average(ceilings, weights=[1 / len(phase) for phase in phases]))
        excess = 1.0

        def correct(statistics: NDArray[np.float64]) -> NDArray[np.float64]:
            nonlocal excess
            excess = dispersion(statistics, most)
            return statistics / math.sqrt(excess)

        statistics, null = _flips.flip_test(
            contrast.measure,
            contrast.tiles(),
            contrast.n_terms,
            n_resamples=n_resamples,
            rng=generator,
            n_threads=n_threads,
            correct=correct,
        )
    order = np.argsort(-np.abs(statistics), kind="stable")
    rows, columns = (index[order] for index in np.triu_indices(len(regions), 1))
    before, after = contrast.partial_correlations(pooled.precision, rows, columns)
    statistics = statistics[order]
    adjusted = pvalues(np.abs(statistics), null)
    edges = {
        "region_i": regions[rows],
        "region_j": regions[columns],
        "reference": before,
        "target": after,
        "difference": after - before,
        "statistic": statistics,
        "pvalue": adjusted,
    }
    return DifferenceResult(
        statistic=float(abs(statistics[0])),
        pvalue=float(adjusted[0]),
        critical_value=critical_value(null, alpha),
        reject=bool(adjusted[0] <= alpha),
        null_distribution=null,
        edges=pd.DataFrame(edges),
        alpha=alpha,
        block_length=(blocks[0].length, blocks[1].length),
        n_frames=(len(phases[0]), len(phases[1])),
        n_damped_frames=(pooled.n_damped[0], pooled.n_damped[1]),
        shrinkage=weight,
        regions=regions,
        dropped_regions=dropped,
        dispersion=excess,
        atlas=phases[0].atlas,
    )
