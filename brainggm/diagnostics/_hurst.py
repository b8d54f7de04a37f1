"""Hurst exponents by DFA or from the periodogram, with intervals and a summary."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from brainggm._utils._checks import check_choice, check_probability
from brainggm._utils._display import Displayable
from brainggm._utils._messages import listing, warn
from brainggm._utils._threads import single_threaded_blas
from brainggm.diagnostics._band import run_spectrum
from brainggm.diagnostics._estimators import (
    dfa,
    gph,
    resolve_n_frequencies,
    resolve_scales,
    whittle,
)
from brainggm.diagnostics._memory_result import THEORY_LIMIT, MemoryResult
from brainggm.diagnostics._runs import Run, live_series, pieces
from brainggm.exceptions import InputError
from brainggm.series import RegionSeries, SeriesLike, transposed_hint

METHODS = ("dfa", "gph", "whittle")

# Below this DFA's windows, from 8 frames to a quarter of the run, span less than an octave.
_FEWEST_FRAMES = 64
# With fewer frames kept, filling the gaps biases the estimates by more than about 0.03.
_LEAST_KEPT_SHARE = 2 / 3
# Scales that keep this ratio from a filter's cut-off period hardly feel it.
_SAFE_SHARE = 1 / 4
# So many regions show a filter as well as all, in a fraction of the time.
_SAMPLED_REGIONS = 64


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class HurstResult(Displayable):
    """The outcome of :func:`brainggm.hurst`.

    Attributes
    ----------
    estimate : numpy.ndarray of shape (n_regions,)
        The Hurst exponent H, never clipped. NaN for an unusable or constant region.
    lower, upper : numpy.ndarray of shape (n_regions,)
        Its interval, for each region on its own.
    regions : numpy.ndarray of shape (n_regions,)
        Region ids.
    method : str
        "dfa", "gph" or "whittle".
    confidence : float
        The nominal coverage of the intervals.
    filtered : bool
        Whether a filter removed scales that the estimates rest on. A high-pass filter makes them
        too low, and a low-pass filter too high; :func:`brainggm.memory_test` allows for both.
    atlas : str, image, Bunch or None
        The atlas of the series, if that is known. Figures and maps take it from here.
    """

    estimate: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    regions: NDArray[Any]
    method: str
    confidence: float = 0.95
    filtered: bool = False
    atlas: Any = None

    @property
    def above_one(self) -> NDArray[np.bool_]:
        """Which estimates exceed 1, the largest H of a stationary series."""
        return self.estimate > 1

    def to_frame(self) -> pd.DataFrame:
        """List the regions.

        Returns
        -------
        pandas.DataFrame
            ``region``, ``estimate``, ``lower``, ``upper`` and ``above_one``.
        """
        names = ("estimate", "lower", "upper", "above_one")
        return pd.DataFrame({"region": self.regions} | {n: getattr(self, n) for n in names})

    def _headline(self) -> dict[str, Any]:
        figures = {"method": self.method, "n_regions": len(self.regions), **summarize_memory(self)}
        return figures | ({"filtered": True} if self.filtered else {})

    def _preview(self) -> pd.DataFrame:
        return self.to_frame()


def hurst(
    X: SeriesLike,
    *,
    method: str = "dfa",
    confidence: float = 0.95,
    scales: ArrayLike | None = None,
    n_frequencies: int | None = None,
) -> HurstResult:
    """Estimate every region's Hurst exponent H.

    H is 0.5 without long memory and rises towards 1 with it. The paper's beta is 1.5 - H, and its
    theory holds below H = 0.75. These estimators are for unfiltered series, and short memory raises
    them too: to ask whether memory is long, use :func:`brainggm.memory_test`.

    Parameters
    ----------
    X : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
        The series; a one-dimensional array is one region. Runs are z-scored and pooled, and no
        window crosses a join. Dropped frames keep their place in time.
    method : {"dfa", "gph", "whittle"}, default="dfa"
        Detrended fluctuation analysis of order 1, the log-periodogram regression of Geweke and
        Porter-Hudak, or Robinson's local Whittle estimator. Only DFA removes a linear trend.
    confidence : float, default=0.95
        Nominal coverage of the intervals. They describe sampling error under a power-law spectrum,
        not the bias that filtering or short memory adds.
    scales : array-like of int, optional
        DFA only: window lengths in frames. The default is 20 log-spaced ones from 8 to n / 4,
        where n is the length of the longest run.
    n_frequencies : int, optional
        GPH and Whittle only: how many of that run's lowest Fourier frequencies to use. The
        default is ``floor(n ** 0.5)`` for GPH and ``floor(n ** 0.65)`` for Whittle.

    Returns
    -------
    HurstResult
        An estimate and interval per region.

    Raises
    ------
    InputError
        If no run has 64 frames, or a region has missing values in frames that others have.

    Warns
    -----
    DataWarning
        If the series was filtered, by its own record or by the look of its spectrum; if an
        estimate exceeds 1; or if over a third of the frames were dropped.

    Examples
    --------
    >>> from brainggm.simulation import FractionalNoise
    >>> result = hurst(FractionalNoise(0.7).sample(1976, 50, rng=0))
    >>> print(f"{result.estimate.mean():.1f}")
    0.7
    """
    result, warnings = _estimate(X, method, confidence, scales, n_frequencies)
    for message in warnings:
        warn("hurst_filtered", message)
    return result


def estimate_hurst(
    series: RegionSeries, method: str, memory: MemoryResult | None = None
) -> HurstResult:
    """Run :func:`hurst` beside ``memory_test``, and warn only of clear drift in unfiltered data.

    ``memory`` spares a second search for filters.
    """
    result, _ = _estimate(series, method, 0.95, None, None, memory)
    if (result.lower > 1).any() and not result.filtered:
        warn("hurst_above_one", _above_one_warning(series, result))
    return result


def _estimate(
    X: SeriesLike,
    method: str,
    confidence: float,
    scales: ArrayLike | None,
    n_frequencies: int | None,
    memory: MemoryResult | None = None,
) -> tuple[HurstResult, list[str]]:
    check_choice("method", method, METHODS)
    check_probability("confidence", confidence)
    if (n_frequencies if method == "dfa" else scales) is not None:
        raise InputError(
            "scales belongs to method 'dfa', and n_frequencies to 'gph' and 'whittle'; "
            f"method is {method!r}. Leave out the one that does not apply."
        )
    data = live_series(X)
    series, runs = data.series, data.runs()
    _check_length(series, runs)
    longest = max(runs, key=len)
    with single_threaded_blas():
        if method == "dfa":
            windows = resolve_scales(scales, len(longest))
            estimate, error = dfa(runs, windows)
            periods = windows[0], np.inf if scales is None else windows[-1]
        else:
            count = resolve_n_frequencies(n_frequencies, method, len(longest))
            estimate, error = (gph if method == "gph" else whittle)(runs, count)
            periods = len(longest) / count, np.inf
        filtering = _filter_warning(series, _cutoffs(series, longest, memory), periods)
    kept_share = len(series) / sum(map(len, runs))
    margin = special.ndtri((1 + confidence) / 2) * error / np.sqrt(kept_share)
    result = HurstResult(
        estimate=data.widen(estimate),
        lower=data.widen(estimate - margin),
        upper=data.widen(estimate + margin),
        regions=series.regions,
        method=method,
        confidence=float(confidence),
        filtered=bool(filtering),
        atlas=series.atlas,
    )
    warnings = [filtering] if filtering else []
    if kept_share < _LEAST_KEPT_SHARE:
        warnings.append(
            f"{series.source}: {1 - kept_share:.0%} of the frames inside its runs were dropped, "
            "which pulls the Hurst estimates towards 0.5. Read them as rough."
        )
    if result.above_one.any():
        warnings.append(_above_one_warning(series, result))
    return result, warnings


def summarize_memory(result: HurstResult) -> dict[str, float]:
    """Sum up the Hurst exponents of the regions that have one.

    Parameters
    ----------
    result : HurstResult
        From :func:`brainggm.hurst`.

    Returns
    -------
    dict
        ``hurst_median``; ``share_above_half``, the share above 0.5, which short memory fills
        as well; and ``share_beyond_theory``, the share at or above 0.75, where the theory stops.
    """
    estimates = result.estimate[~np.isnan(result.estimate)]
    if not len(estimates):
        return dict.fromkeys(("hurst_median", "share_above_half", "share_beyond_theory"), np.nan)
    return {
        "hurst_median": float(np.median(estimates)),
        "share_above_half": float(np.mean(estimates > 0.5)),
        "share_beyond_theory": float(np.mean(estimates >= THEORY_LIMIT)),
    }


def _check_length(series: RegionSeries, runs: list[Run]) -> None:
    most = max(int(run.kept.sum()) for run in runs)
    if most < _FEWEST_FRAMES:
        raise InputError(
            f"The longest run of {series.source} has {most} frames, and a Hurst exponent needs "
            f"{_FEWEST_FRAMES}.{transposed_hint(series)}"
        )


def _cutoffs(series: RegionSeries, run: Run, memory: MemoryResult | None) -> list[float | None]:
    """Return the high-pass and the low-pass cut-off in cycles per frame."""
    if memory is not None:
        return [c and c * (memory.t_r or 1) for c in (memory.high_pass, memory.low_pass)]
    found = run_spectrum(max(pieces(run.sampled(_SAMPLED_REGIONS)), key=len), series)
    return [found.high_pass, found.low_pass]


def _filter_warning(
    series: RegionSeries, cutoffs: list[float | None], periods: tuple[float, float]
) -> str:
    """Say what filters do to estimates from this range of periods, in frames, if anything."""
    high_pass, low_pass = cutoffs
    findings = {}
    # A recorded cut-off cannot be placed without a TR, and is taken to matter.
    if (high_pass or series.high_pass) and periods[1] * (high_pass or 1) > _SAFE_SHARE:
        findings["low"] = _finding("high-pass", series.high_pass, high_pass, series.t_r)
    if low_pass and _SAFE_SHARE * periods[0] * low_pass < 1:
        findings["high"] = _finding("low-pass", series.low_pass, low_pass, series.t_r)
    if not findings:
        return ""
    return (
        f"{series.source} {' and '.join(findings.values())}. That removed scales on which the "
        f"Hurst estimate rests, so it is too {' or too '.join(findings)}. brainggm.memory_test "
        "judges long memory from the frequencies that are left."
    )


def _finding(kind: str, recorded: float | None, found: float | None, t_r: float | None) -> str:
    if recorded or not found:
        return f"was {kind} filtered at {recorded:.3g} Hz"
    place = f"about {found / t_r:.2g} Hz" if t_r else f"a period of about {1 / found:.0f} frames"
    return f"looks {kind} filtered at {place}"


def _above_one_warning(series: RegionSeries, result: HurstResult) -> str:
    return (
        f"{series.source}: the Hurst estimate is above 1 in regions "
        f"{listing(result.regions[result.above_one])} (the whole interval in "
        f"{int((result.lower > 1).sum())} of them). No stationary series has such an exponent; "
        "look for drift, jumps or low-pass filtering. The values are not clipped."
    )
