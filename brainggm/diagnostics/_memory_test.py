"""The test of long memory, on the frequencies that a filter left."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from brainggm._utils._checks import check_probability
from brainggm._utils._messages import warn
from brainggm._utils._threads import single_threaded_blas
from brainggm.diagnostics._band import ASSUMED_T_R, RunSpectrum, run_spectrum
from brainggm.diagnostics._memory_result import MemoryResult, decide, mean_spectrum, usual_cutoff
from brainggm.diagnostics._periodogram import Floats, in_bins
from brainggm.diagnostics._runs import (
    FEWEST_FRAMES,
    LEAST_KEPT_SHARE,
    LiveSeries,
    Run,
    as_columns,
    live_series,
    pieces,
)
from brainggm.diagnostics._slope import fit_slopes
from brainggm.exceptions import InputError
from brainggm.series import RegionSeries, SeriesLike, as_series, transposed_hint

# No scanner is slower, so a larger TR was given in milliseconds.
_LONGEST_T_R = 30
# Enough for a figure to show a filter's edge, in about a kilobyte for each stored phase.
_BINS_PER_OCTAVE = 10


def memory_test(
    X: SeriesLike,
    *,
    t_r: float | None = None,
    high_pass: float | None = None,
    low_pass: float | None = None,
    confounds: ArrayLike | None = None,
    alpha: float = 0.05,
    confidence: float = 0.95,
) -> MemoryResult:
    r"""Test whether a series has more memory than a short-memory process explains.

    Unlike :func:`brainggm.hurst`, this holds on filtered data: it reads only the frequencies above
    any high-pass cut-off and below 0.03 Hz. If those are too few, the answer is "cannot tell".

    Parameters
    ----------
    X : array-like, DataFrame, RegionSeries or list of them, of shape (n_frames, n_regions)
        The series, or its runs; a one-dimensional array is one region. Each run is z-scored,
        detrended and searched for filters on its own. Dropped frames keep their place in time.
    t_r : float, optional
        Repetition time in seconds. The default is the series' own, or else 1 s with a warning.
    high_pass, low_pass : float, optional
        Cut-offs in Hz of filters that were applied. The default is the series' own, or else what
        the spectrum shows. Nothing is filtered here. The filter's shape is fitted, so for FSL's
        (``fslmaths -bptf``, FEAT, HALFpipe) one over its width in seconds will do.
    confounds : array-like of shape (n_frames, n_regressors), optional
        Regressors that were already removed from ``X``, so that the slow power which went with them
        is allowed for. A series that brainggm cleaned knows its own.
    alpha : float, default=0.05
        The level of the test.
    confidence : float, default=0.95
        Nominal coverage of the intervals.

    Returns
    -------
    MemoryResult
        The pooled exponent and each region's, with intervals; the band; the p-value; and
        ``conclusion``, which says it in a sentence.

    Warns
    -----
    DataWarning
        If the TR is unknown, or some runs are too short or too broken to be used.

    Notes
    -----
    Let :math:`y_k` hold the regions' tapered cosine coefficients at frequency :math:`f_k`, and
    :math:`g_k` be the share of power that filter and regressors leave there. The pooled power is
    :math:`P_k = y_k^\top (S + \lambda I)^{-1} y_k / g_k`, where :math:`S` is the regions'
    covariance at frequencies above the band. The local Whittle estimate [1]_ solves

    .. math:: \sum_k c_k P_k f_k^{2H - 1} = 0,

    with :math:`c_k = \log f_k` centred within each run. Its standard error :math:`s` comes from the
    scatter of :math:`P_k` about the fit. The p-value refers :math:`(H - 1/2 - b) / s` to Student's
    distribution, where :math:`b` is the most that first-order autoregression with a coefficient of
    0.6, or a gamma-shaped haemodynamic response, adds to :math:`H` in the band. The coefficient is
    raised if the octave above the band falls more steeply than that, and :math:`b` also holds what
    a low-pass filter, or undoing a high-pass filter that was fitted to such memory, can add.

    References
    ----------
    .. [1] Robinson, P. M. (1995). Gaussian semiparametric estimation of long range dependence.
       The Annals of Statistics, 23, 1630-1661.

    Examples
    --------
    >>> from brainggm.simulation import Autoregressive, FractionalNoise
    >>> result = memory_test(FractionalNoise(0.7).sample(1976, 50, rng=0), t_r=1.5)
    >>> print(f"{result.estimate:.1f}", result.verdict)
    0.7 shown
    >>> memory_test(Autoregressive(0.5).sample(1976, 50, rng=0), t_r=1.5).verdict
    'not shown'
    """
    check_probability("alpha", alpha)
    check_probability("confidence", confidence)
    data = live_series(_with_history(X, t_r, high_pass, low_pass, confounds))
    series = data.series
    seconds = series.t_r or ASSUMED_T_R
    if not series.t_r:
        warn(
            "memory_t_r_assumed",
            f"The TR is unknown, so the test of long memory assumes {ASSUMED_T_R:g} s. At a longer "
            "one it is needlessly weak, and at a shorter one too bold. Give the TR: a manifest's "
            "t_r column, --t-r, or t_r in Python.",
        )
    with single_threaded_blas():
        runs = [piece for run in data.runs() for piece in pieces(run)]
        whole = [run for run in runs if run.kept.mean() >= LEAST_KEPT_SHARE]
        spectra = [run_spectrum(run, series) for run in whole if len(run) >= FEWEST_FRAMES]
        result = _describe(data, spectra, alpha, confidence)
        used = [spectrum for spectrum in spectra if len(spectrum.band)]
        if not used:
            return replace(result, reason=_why_no_band(series, whole, result))
        fit = fit_slopes(used, series)
    n_frames = sum(spectrum.n_kept for spectrum in used)
    if n_frames < len(series):
        warn(
            "memory_frames_unused",
            f"{series.source}: the test of long memory rests on {n_frames} of {len(series)} "
            "frames. The others lie in runs that are too short, or lack over half of their frames.",
        )
    band = min(run.band[0] for run in used), max(run.band[-1] for run in used)
    result = replace(
        result,
        band=(float(band[0] / seconds), float(band[1] / seconds)),
        slope=fit.slope,
        slope_error=fit.error,
        allowance=fit.allowance,
        n_frames=n_frames,
    )
    result = decide(result, fit.degrees_of_freedom)
    if result.reason:
        return result
    estimates = data.widen((1 - fit.region_slopes) / 2)
    margin = special.ndtri((1 + confidence) / 2) * fit.region_error / 2
    return replace(
        result,
        region_estimate=estimates,
        region_lower=estimates - margin - fit.allowance[0],
        region_upper=estimates + margin + fit.allowance[1],
    )


def _with_history(
    X: SeriesLike,
    t_r: float | None,
    high_pass: float | None,
    low_pass: float | None,
    confounds: ArrayLike | None,
) -> RegionSeries:
    """Check what the caller says was done to the series, and note it there."""
    series = as_series(as_columns(X))
    given: dict[str, Any] = {"t_r": t_r, "high_pass": high_pass, "low_pass": low_pass}
    given = {name: value for name, value in given.items() if value is not None}
    seconds = t_r if t_r is not None else series.t_r
    for name, value in given.items():
        if not seconds and name != "t_r":
            raise InputError(f"{name} is in Hz, and so needs t_r, the repetition time in seconds.")
        limit, unit = (_LONGEST_T_R, "seconds") if name == "t_r" else (0.5 / (seconds or 1), "Hz")
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < limit:
            raise InputError(f"{name} must be in {unit}, between 0 and {limit:.4g}; got {value!r}.")
        given[name] = float(value)
    series = replace(series, **given)
    if high_pass and low_pass and high_pass >= low_pass:
        raise InputError(f"high_pass ({high_pass} Hz) must be below low_pass ({low_pass} Hz).")
    if confounds is None:
        return series
    return replace(series, confound_basis=_basis(confounds, series))


def _basis(confounds: ArrayLike, series: RegionSeries) -> Floats:
    """Make the regressors orthonormal within each recording."""
    try:
        values = np.asarray(confounds, np.float64)
        values = values[:, None] if values.ndim == 1 else values
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or len(values) != len(series) or not np.isfinite(values).all():
        raise InputError(
            f"confounds must be finite numbers with a row for each of the {len(series)} frames of "
            f"{series.source}. Pass the regressors as they were removed, with the runs stacked."
        )
    basis, labels = np.zeros_like(values), series._recording_labels()
    for label in np.unique(labels):
        centred = values[labels == label] - values[labels == label].mean(axis=0)
        lengths = np.linalg.norm(centred, axis=0)
        columns = linalg.orth(centred / np.where(lengths, lengths, 1))
        basis[labels == label, : columns.shape[1]] = columns
    return basis


def _describe(
    data: LiveSeries, spectra: list[RunSpectrum], alpha: float, confidence: float
) -> MemoryResult:
    """Start a result with the spectrum and the filters, which are known even if H is not."""
    seconds = data.series.t_r or ASSUMED_T_R
    binned = [
        in_bins(run.frequencies / seconds, 2 * seconds * run.power, _BINS_PER_OCTAVE)
        for run in spectra
    ]
    frequencies, power = mean_spectrum(binned)
    high_pass = usual_cutoff([run.high_pass for run in spectra])
    low_pass = usual_cutoff([run.low_pass for run in spectra])
    unknown = np.full(len(data.live), np.nan)
    return MemoryResult(
        high_pass=high_pass and high_pass / seconds,
        low_pass=low_pass and low_pass / seconds,
        t_r=data.series.t_r,
        regions=data.series.regions,
        region_estimate=unknown,
        region_lower=unknown,
        region_upper=unknown,
        frequencies=frequencies,
        power=power,
        alpha=float(alpha),
        confidence=float(confidence),
    )


def _why_no_band(series: RegionSeries, whole: list[Run], result: MemoryResult) -> str:
    if not whole:
        return "over half of the frames were dropped"
    longest = max(map(len, whole))
    if result.high_pass:
        return (
            f"in a run of {longest} frames, the high-pass filter at {result.high_pass:.2g} "
            f"{result.unit} leaves too few slow frequencies"
        )
    hint = transposed_hint(series).rstrip(".") if longest < FEWEST_FRAMES else ""
    return f"a run of {longest} frames has too few slow frequencies" + (f".{hint}" if hint else "")
