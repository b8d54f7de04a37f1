"""One phase's correlations or partial correlations, with confidence intervals.

Every function takes centred columns of unit length. docs/reference/within_run.md has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft, linalg, special

from brainggm._utils._checks import check_choice, check_probability
from brainggm._utils._display import Displayable
from brainggm._utils._limits import check_memory
from brainggm._utils._messages import listing, warn
from brainggm._utils._threads import single_threaded_blas
from brainggm.exceptions import CalibrationWarning, InputError, SingularCovarianceError
from brainggm.inference._common._data_checks import checked_series
from brainggm.inference._kernels import MAX_INFLATION
from brainggm.inference._within_run._regressors import known_regressors
from brainggm.inference._within_run._short_blocks import FEWEST_FRAMES
from brainggm.inference._within_run._whitening import Timeline
from brainggm.series import RegionSeries, SeriesLike, as_series, transposed_hint

_Floats = NDArray[np.float64]


class EffectiveFrames:
    """Bartlett's formula over the frames of one series."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        counts = timeline.pair_counts()
        self._n_frames = counts[0]
        self._shares = counts / counts[0]
        self._weights = np.where(np.arange(len(counts)) == 0, 1, 2) * self._shares
        # By this share, errors of estimation inflate the squares of one column's autocorrelation.
        self._noise = (self._weights.sum() - 1) / self._n_frames

    def of_correlations(self, data: _Floats) -> tuple[_Floats, float]:
        """Return every pair's effective frames, and how many of them a regressor costs."""
        autocorrelation = self._timeline.autocorrelation(data)
        frames = self._n_frames / (self._memories(data, autocorrelation) * _unevenness(data))
        return frames, self._cost(autocorrelation.mean(axis=1))

    def of_partial_correlations(self, residuals: _Floats, basis: _Floats) -> tuple[_Floats, float]:
        """Do the same, from each region's residual on all others and an orthonormal basis.

        A regression on the other regions uses up the strongest frequencies and frames first. The
        basis shows how far that has gone, and sets what the average pair has left. The residuals
        tell how a pair departs from the average.
        """
        n_regions = basis.shape[1]
        own = self._timeline.autocorrelation(residuals)
        shared = self._timeline.autocorrelation(basis).mean(axis=1)
        memory = self._weights @ shared**2
        # Orthogonal columns that fill the band leave no room for errors of estimation.
        memory /= 1 + self._noise / n_regions * (1 - n_regions * memory / self._n_frames)
        left = self._n_frames / (max(memory, 1) * _unevenness(basis)) - (n_regions - 2)
        usual = self._weights @ own.mean(axis=1) ** 2 / (1 + self._noise / n_regions)
        return left * max(usual, 1) / self._memories(residuals, own), self._cost(shared)

    def _memories(self, data: _Floats, autocorrelation: _Floats) -> _Floats:
        memories = (autocorrelation.T * self._weights) @ autocorrelation
        # Correlated columns share their errors of estimation.
        return np.maximum(memories / (1 + self._noise * (data.T @ data) ** 2), 1)

    def _cost(self, autocorrelation: _Floats) -> float:
        """Return 1 for a spectrum that is flat where it is not zero, and less for a peaked one.

        Under memory, much of what a regressor removes lies at frequencies that count for little.
        """
        lags = np.arange(len(autocorrelation))
        taper = np.sqrt(self._shares) * np.cos(np.pi / 2 * lags / len(lags)) ** 2
        spectrum = np.maximum(fft.hfft(autocorrelation * taper, 4 * len(lags)), 0)
        spectrum /= spectrum.mean()
        return float(1 / (np.mean(spectrum**2) * np.mean(np.sqrt(spectrum)) ** 2))


def _unevenness(data: _Floats) -> float:
    """Return by what factor frames of unequal amplitude count as fewer, averaged over pairs."""
    squares = data**2
    ratios = len(data) * (squares.T @ squares) / (1 + 2 * (data.T @ data) ** 2)
    return max(float(ratios[~np.eye(len(ratios), dtype=bool)].mean()), 1.0)


# Allowed for in a run of unknown history: midway between no cleaning and the 36-parameter model.
_ASSUMED_REGRESSORS = 18
# If that guess takes more than this share of the degrees of freedom, either extreme would move
# the coverage of a 95% interval by about 0.02.
_MOST_ASSUMED_SHARE = 0.12
# Under this many degrees of freedom, memory is measured too roughly for the stated coverage.
_RELIABLE_DOF = 70
# With fewer, a 95% interval around zero reaches beyond 0.8.
_FEWEST_DOF = 5


def estimate_correlations(
    series: RegionSeries, kind: str, known: float | None
) -> tuple[_Floats, _Floats, float]:
    """Return the matrix, the degrees of freedom of its upper triangle, and the regressors."""
    if len(series) < FEWEST_FRAMES:
        raise InputError(
            f"{series.source} has {len(series)} frames, and measuring its memory takes at least "
            f"{FEWEST_FRAMES}.{transposed_hint(series)}"
        )
    timeline = Timeline.of(series)
    effective = EffectiveFrames(timeline)
    data = series.data / np.linalg.norm(series.data, axis=0)
    if kind == "partial":
        residuals, basis = _residuals_and_basis(series, data, known or 0)
        estimates = -residuals.T @ residuals
        frames, cost = effective.of_partial_correlations(residuals, basis)
    else:
        estimates = data.T @ data
        frames, cost = effective.of_correlations(data)
    np.fill_diagonal(estimates, 1)
    dof = frames[np.triu_indices(len(frames), 1)] - len(timeline.runs) - 2
    available = float(np.median(dof))
    if known is not None:
        spent = known
    else:
        # A guess must not use up a very short run.
        spent = min(_ASSUMED_REGRESSORS * len(series.split_recordings()), available // 2)
    _check_dof(series, kind, available - cost * spent)
    if known is None and cost * spent > _MOST_ASSUMED_SHARE * available:
        warn(
            "few_degrees_of_freedom",
            f"{series.source} has only about {available:.0f} degrees of freedom, so the width of "
            f"the intervals depends on how many confounds were regressed out; {spent:g} were "
            "assumed. Give n_regressors, which is 0 if none were.",
            CalibrationWarning,
        )
    return estimates, np.maximum(dof - cost * spent, 0), float(spent)


def _residuals_and_basis(
    series: RegionSeries, data: _Floats, n_regressors: float
) -> tuple[_Floats, _Floats]:
    """Return each region's residual on all others at unit length, and a basis of the regions."""
    n_frames, n_regions = data.shape
    if n_frames - n_regressors <= n_regions + _FEWEST_DOF:
        less = f", less {n_regressors:g} regressors" if n_regressors else ""
        raise InputError(
            f"{series.source} is too short for partial correlations: they need clearly more "
            f"frames than its {n_regions} regions, and it has {n_frames}{less}. "
            f'Use kind="correlation", fewer regions or more runs.{transposed_hint(series)}'
        )
    basis, sizes, directions = linalg.svd(data, full_matrices=False)
    if (rank := int((sizes**2 > 1 / MAX_INFLATION).sum())) < n_regions:
        raise SingularCovarianceError(
            f"{series.source} has no partial correlations, because its {n_regions} regions span "
            f"only {rank} dimensions. Band-pass filtering, confound regression in a short run and "
            'removing the mean over regions cause this. Use kind="correlation", or fewer regions.'
        )
    residuals = basis / sizes @ directions
    return residuals / np.linalg.norm(residuals, axis=0), basis


def _check_dof(series: RegionSeries, kind: str, dof: float) -> None:
    measure, remedy = "correlations", "Use more runs, or a wider band."
    if kind == "partial":
        measure = f"partial correlations of {series.shape[1]} regions"
        remedy = 'Use kind="correlation", fewer regions or more runs.'
    left = (
        f"once memory, filtering and regressors are allowed for, its {len(series)} frames leave "
        f"about {max(dof, 0):.0f} degrees of freedom"
    )
    if dof < _FEWEST_DOF:
        raise InputError(f"{series.source} is too short for {measure}: {left}. {remedy}")
    if dof < _RELIABLE_DOF:
        warn(
            "short_for_connectivity",
            f"{series.source} is short for {measure}: {left}, so the intervals are wide and their "
            f"coverage is rough. {remedy}",
            CalibrationWarning,
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ConnectivityResult(Displayable):
    """The outcome of :func:`brainggm.connectivity`.

    Attributes
    ----------
    matrix : numpy.ndarray of shape (n_regions, n_regions)
        The estimates, with 1 on the diagonal. An unusable region's row and column are NaN.
    edges : pandas.DataFrame
        Every pair of usable regions, strongest first: ``region_i``, ``region_j``, the
        ``estimate``, the ``lower`` and ``upper`` ends of its interval, and the degrees of freedom
        ``dof`` that the interval rests on.
    kind : str
        "partial" or "correlation".
    alpha : float
        Each interval, taken by itself, has a nominal coverage of 1 - ``alpha``.
    n_frames : int
        Frames in all runs.
    n_regressors : float
        The confound regressors of all runs that were allowed for, whether known or assumed.
    regions : numpy.ndarray
        Region ids, in the order of ``matrix``.
    atlas : str, image, Bunch or None
        The atlas of the series, if that is known. Figures and maps take it from here.
    """

    matrix: NDArray[np.float64]
    edges: pd.DataFrame
    kind: str
    alpha: float
    n_frames: int
    n_regressors: float
    regions: NDArray[Any]
    atlas: Any = None

    def to_frame(self) -> pd.DataFrame:
        """Label the matrix.

        Returns
        -------
        pandas.DataFrame
            ``matrix``, with the region ids as index and columns.
        """
        return pd.DataFrame(self.matrix, self.regions, self.regions, copy=True)

    def _headline(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "n_regions": len(self.regions),
            "n_frames": self.n_frames,
            "n_regressors": self.n_regressors,
            "median_dof": float(self.edges["dof"].median()),
        }

    def _preview(self) -> pd.DataFrame:
        return self.edges


def connectivity(
    X: SeriesLike,
    *,
    kind: Literal["partial", "correlation"] = "partial",
    alpha: float = 0.05,
    n_regressors: float | None = None,
) -> ConnectivityResult:
    r"""Estimate the connectivity of every pair of regions in one phase, with an interval.

    The estimates are the plain ones, neither shrunk nor whitened. The intervals allow for memory,
    filtering, dropped frames and spent degrees of freedom. They describe these recordings: another
    run of the same person differs by more.

    Parameters
    ----------
    X : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions), or a list of them
        One run or several; each is z-scored. A region that is NaN throughout a run is left out,
        with a warning.
    kind : {"partial", "correlation"}, default="partial"
        Partial correlations given all other regions, which need more frames than regions, or
        Pearson's correlations.
    alpha : float, default=0.05
        One minus the coverage of each interval. It is not corrected for the number of pairs.
    n_regressors : float, optional
        How many confounds were regressed out of each run; 0 for none. By default it is what the
        series records, as it does after brainggm's own cleaning, and otherwise 18.

    Returns
    -------
    ConnectivityResult
        The matrix, and a table of pairs with their intervals.

    Raises
    ------
    InputError
        If the data have missing values or constant regions, or too few frames for ``kind``.
    SingularCovarianceError
        If partial correlations do not exist, because regions are linearly dependent.

    Warns
    -----
    CalibrationWarning
        If the degrees of freedom are so few that the intervals may miss their coverage, or that
        it matters how many regressors were removed and that is not known.

    Notes
    -----
    The interval of an estimate r is Fisher's [1]_,
    :math:`\tanh(\operatorname{artanh} r \pm t_\nu / \sqrt{\nu})`, with Student's quantile because
    :math:`\nu` is estimated. For n frames in R runs, q other regions held fixed and k regressors,

    .. math:: \nu \approx n / m - q - c k - R - 2,

    where :math:`m = \sum_l \rho_i(l) \rho_j(l)` is Bartlett's factor [2]_ and :math:`c \le 1`
    depends on the spectrum. Independent frames have m = c = 1. :doc:`/reference/within_run`
    has the exact form and the measured coverage.

    References
    ----------
    .. [1] Fisher (1924). The distribution of the partial correlation coefficient. Metron 3.
    .. [2] Bartlett (1946). On the theoretical specification and sampling properties of
           autocorrelated time-series. Supplement to the Journal of the Royal Statistical Society 8.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((600, 5))
    >>> X[:, 3] += X[:, 1]
    >>> strongest = connectivity(X).edges.iloc[0]
    >>> strongest[["region_i", "region_j", "lower", "upper"]].round(2).tolist()
    [1.0, 3.0, 0.62, 0.71]
    """
    check_choice("kind", kind, ("partial", "correlation"))
    check_probability("alpha", alpha)
    given = as_series(X)
    usable = given.usable
    if usable.any() and not usable.all():
        warn(
            "connectivity_regions_left_out",
            f"{given.source}: regions {listing(given.regions[~usable])} are missing or unusable, "
            "and were left out. Their rows and columns of the matrix are NaN.",
        )
    with single_threaded_blas():
        series = checked_series(given.drop_unusable() if usable.any() else given)
        n_frames, n_regions = series.shape
        check_memory(
            f"The connectivity of {n_regions:,} regions",
            8 * n_regions * (12 * len(usable) + 8 * n_frames),
        )
        known = known_regressors(series, n_regressors)
        estimates, dof, spent = estimate_correlations(series, kind, known)
    matrix = np.full((len(usable), len(usable)), np.nan)
    matrix[np.ix_(usable, usable)] = estimates
    return ConnectivityResult(
        matrix=matrix,
        edges=_intervals(series.regions, estimates, dof, alpha),
        kind=kind,
        alpha=alpha,
        n_frames=n_frames,
        n_regressors=spent,
        regions=given.regions,
        atlas=given.atlas,
    )


def _intervals(regions: NDArray[Any], matrix: _Floats, dof: _Floats, alpha: float) -> pd.DataFrame:
    rows, columns = np.triu_indices(len(regions), 1)
    estimates = matrix[rows, columns]
    some = np.maximum(dof, 1)
    reach = np.where(dof >= 1, special.stdtrit(some, 1 - alpha / 2) / np.sqrt(some), np.inf)
    edges = {
        "region_i": regions[rows],
        "region_j": regions[columns],
        "estimate": estimates,
        "lower": np.tanh(np.arctanh(estimates) - reach),
        "upper": np.tanh(np.arctanh(estimates) + reach),
        "dof": dof,
    }
    order = np.argsort(-np.abs(estimates), kind="stable")
    return pd.DataFrame({name: values[order] for name, values in edges.items()})
