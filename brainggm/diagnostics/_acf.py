"""The autocorrelation function, at true lags."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft, special

from brainggm._utils._checks import check_count, check_probability
from brainggm._utils._display import Displayable
from brainggm.diagnostics._runs import live_series
from brainggm.series import SeriesLike


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AcfResult(Displayable):
    """The outcome of :func:`brainggm.acf`.

    Attributes
    ----------
    lags : numpy.ndarray of shape (n_lags + 1,)
        Lags in frames, from 0.
    values : numpy.ndarray of shape (n_lags + 1, n_regions)
        Autocorrelations. NaN for an unusable or constant region, and at a lag that no pair of
        kept frames has.
    band : numpy.ndarray of shape (n_lags + 1,)
        White noise stays within plus or minus this at any one lag, with probability
        ``confidence``. It is 1.96 / sqrt(n) by default, and wider where dropped frames cost pairs.
    regions : numpy.ndarray of shape (n_regions,)
        Region ids.
    confidence : float
        The level of ``band``.
    """

    lags: NDArray[np.int64]
    values: NDArray[np.float64]
    band: NDArray[np.float64]
    regions: NDArray[Any]
    confidence: float = 0.95

    def to_frame(self) -> pd.DataFrame:
        """Convert to a table.

        Returns
        -------
        pandas.DataFrame
            A row per lag and a column per region id.
        """
        index = pd.Index(self.lags, name="lag")
        return pd.DataFrame(self.values, index=index, columns=self.regions, copy=True)

    def _headline(self) -> dict[str, Any]:
        first = float(pd.Series(self.values[1]).dropna().median())
        return {"n_regions": len(self.regions), "n_lags": int(self.lags[-1]), "median_lag_1": first}

    def _preview(self) -> pd.DataFrame:
        return self.to_frame().iloc[:, :8].reset_index()


def acf(X: SeriesLike, *, n_lags: int = 100, confidence: float = 0.95) -> AcfResult:
    """Compute every region's sample autocorrelation, with the band of white noise.

    For one unbroken run this is the usual estimator, which divides by n at every lag. Otherwise
    two frames are paired only if they lie in one run and are truly that many frames apart, and
    each lag is scaled up for the pairs that dropped frames took from it.

    Parameters
    ----------
    X : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
        The series; a one-dimensional array is one region. Runs are z-scored and pooled.
    n_lags : int, default=100
        The longest lag, in frames. The result stops sooner if no run is that long.
    confidence : float, default=0.95
        The level of the band.

    Returns
    -------
    AcfResult
        Lags from 0, the autocorrelations and the band.

    Examples
    --------
    >>> acf(np.arange(4.0), n_lags=2).values.round(2).ravel().tolist()
    [1.0, 0.25, -0.3]
    """
    check_count("n_lags", n_lags)
    check_probability("confidence", confidence)
    data = live_series(X)
    runs = data.runs()
    spans = np.array([len(run) for run in runs])
    lags = np.arange(min(n_lags + 1, spans.max()))
    products = np.sum([_lagged_products(run.values, len(lags)) for run in runs], axis=0)
    n_pairs = np.sum([_lagged_products(1.0 * run.kept, len(lags)) for run in runs], axis=0).round()
    n_possible = np.maximum(spans[:, None] - lags, 0).sum(axis=0)
    scale = n_possible / np.where(n_pairs > 0, n_pairs, np.nan)
    covariances = products * scale[:, None]
    return AcfResult(
        lags=lags,
        values=data.widen(covariances / covariances[0]),
        band=special.ndtri((1 + confidence) / 2) * np.sqrt(scale / spans.sum()),
        regions=data.series.regions,
        confidence=float(confidence),
    )


def _lagged_products(values: NDArray[np.floating], count: int) -> NDArray[np.float64]:
    """Sum the products of rows 0 to ``count - 1`` apart, padded so that nothing wraps around."""
    size = fft.next_fast_len(len(values) + count, real=True)
    spectrum = fft.rfft(values, size, axis=0)
    return fft.irfft(spectrum.real**2 + spectrum.imag**2, size, axis=0)[:count]
