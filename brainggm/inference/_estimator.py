"""Graph selection as a scikit-learn estimator."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.covariance import log_likelihood
from sklearn.utils.validation import check_is_fitted, validate_data

from brainggm._utils._messages import warn
from brainggm._utils._threads import single_threaded_blas
from brainggm.exceptions import InputError
from brainggm.inference._common._data_checks import checked_series
from brainggm.inference._common._graph_results import GraphTestResult
from brainggm.inference._graph._block_lengths import BlockLength
from brainggm.inference._graph._graph_input import as_adjacency
from brainggm.inference._graph._selection import select_graph
from brainggm.inference._graph._threshold_path import Shrinkage
from brainggm.inference._graph_test import graph_test
from brainggm.series import RegionSeries, SeriesLike, as_series

# On the scale of correlations. Each further digit costs about as many sweeps as the first.
_TOLERANCE = 1e-8
_MOST_SWEEPS = 2000


def constrained_precision(
    covariance: NDArray[np.float64], graph: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Return the maximum-likelihood precision matrix that is zero off the graph.

    Its inverse equals ``covariance`` on the diagonal and the edges (Dempster, 1972). Each sweep
    regresses every region on its neighbours, and fills in its other covariances from that fit.
    """
    scale = np.sqrt(np.outer(*[np.diag(covariance)] * 2))
    observed = covariance / scale
    fitted, precision = observed.copy(), np.zeros_like(observed)
    with single_threaded_blas():
        for _ in range(_MOST_SWEEPS):
            before = fitted.copy()
            for region, near in enumerate(map(np.flatnonzero, graph)):
                rows = fitted[near]
                slopes = np.linalg.solve(rows[:, near], observed[near, region])
                fitted[region] = fitted[:, region] = slopes @ rows
                precision[region, region] = 1 / (1 - fitted[region, region])
                precision[region, near] = -slopes * precision[region, region]
                fitted[region, region] = 1.0
            if np.abs(fitted - before).max() < _TOLERANCE:
                break
        else:
            warn(
                "covariance_unsettled",
                f"The covariance under the graph had not settled after {_MOST_SWEEPS} sweeps, so "
                "it is approximate. The data are nearly singular: use shrinkage.",
            )
    return (precision + precision.T) / (2 * scale)


class GraphSelector(BaseEstimator):
    """:func:`brainggm.select_graph` as a scikit-learn estimator.

    It serves as the ``cov_estimator`` of nilearn's ``ConnectivityMeasure``, and ``GridSearchCV``
    tunes it by :meth:`score`. Give the search a list of runs, or folds of consecutive frames:
    shuffled frames are not independent.

    Parameters
    ----------
    alpha, block_length, standardize, shrinkage, n_jobs
        As in :func:`brainggm.select_graph`.

    Attributes
    ----------
    graph_ : numpy.ndarray of bool, shape (n_regions, n_regions)
        The selected graph.
    precision_ : numpy.ndarray of shape (n_regions, n_regions)
        The inverse covariance with the entries off the graph set to zero. It need not be positive
        definite, and is not the inverse of ``covariance_``.
    threshold_ : float
        The selected threshold.
    selection_ : GraphSelection
        The whole result.
    n_features_in_ : int
        The number of regions.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((500, 6))
    >>> GraphSelector().fit(X).graph_.shape
    (6, 6)
    """

    n_features_in_: int

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        block_length: BlockLength = None,
        standardize: bool = True,
        shrinkage: Shrinkage = 0.0,
        n_jobs: int | None = 1,
    ) -> None:
        self.alpha = alpha
        self.block_length = block_length
        self.standardize = standardize
        self.shrinkage = shrinkage
        self.n_jobs = n_jobs

    def fit(self, X: SeriesLike, y: Any = None) -> Self:
        """Select a graph.

        Parameters
        ----------
        X : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
            The time series, or a list of runs.
        y : None
            Ignored.

        Returns
        -------
        GraphSelector
            This estimator, fitted.
        """
        X = as_series(X) if isinstance(X, list | tuple) else X
        values = X.data if isinstance(X, RegionSeries) else X
        # Missing values are left to select_graph, whose message names the regions.
        validate_data(
            self, values, ensure_all_finite=False, ensure_min_features=2, ensure_min_samples=4
        )
        self.selection_ = select_graph(X, **self.get_params())
        self.graph_ = self.selection_.graph
        self.threshold_ = self.selection_.threshold
        kept = self.graph_ | np.eye(len(self.graph_), dtype=bool)
        self.precision_ = np.where(kept, self.selection_.precision, 0.0)
        self.__dict__.pop("covariance_", None)
        return self

    @cached_property
    def covariance_(self) -> NDArray[np.float64]:
        """The maximum-likelihood covariance whose inverse is zero off the graph.

        It is positive definite, and describes the data as they were fitted: z-scored if
        ``standardize`` is true, and shrunk by ``shrinkage``. It is computed on first use.
        """
        check_is_fitted(self)
        observed: NDArray[Any] = np.linalg.inv(self.selection_.precision)
        fitted = np.linalg.inv(constrained_precision(observed, self.graph_))
        return (fitted + fitted.T) / 2

    def score(self, X: SeriesLike, y: Any = None) -> float:
        """Measure how well the fitted model predicts other data.

        Parameters
        ----------
        X : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
            Held-out frames, or a list of runs, over the same regions.
        y : None
            Ignored.

        Returns
        -------
        float
            The mean Gaussian log-likelihood of a frame under ``covariance_``.
        """
        covariance = self.covariance_
        series = as_series(X)
        if series.positional and series.shape[1] != self.n_features_in_:
            raise InputError(  # In the words that scikit-learn's checks look for.
                f"X has {series.shape[1]} features, but GraphSelector is expecting "
                f"{self.n_features_in_} features as input: the regions that it was fitted on."
            )
        series = checked_series(series, standardize=self.standardize)
        as_adjacency(self.selection_, series)  # Refuses other regions.
        if set(series.regions.tolist()) == set(self.selection_.regions.tolist()):
            series = series.select_regions(self.selection_.regions)
        moments = series.data.T @ series.data / len(series)
        return float(log_likelihood(moments, np.linalg.inv(covariance)))

    def test(
        self, X: SeriesLike, *, method: str = "direct", rng: int | np.random.Generator | None = None
    ) -> GraphTestResult:
        """Test other data against the selected graph.

        Parameters
        ----------
        X : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
            Another phase, over the same regions.
        method, rng
            As in :func:`brainggm.graph_test`.

        Returns
        -------
        GraphTestResult
            A rejection means dependence outside the graph, not that the phases differ.
        """
        check_is_fitted(self)
        options = self.get_params()
        del options["shrinkage"]
        return graph_test(X, self.selection_, method=method, rng=rng, **options)
