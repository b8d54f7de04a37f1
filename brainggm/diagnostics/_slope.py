"""The log-log slope of the runs' bands, pooled over regions and in each, with its errors."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from brainggm.diagnostics._band import ASSUMED_T_R, RunSpectrum
from brainggm.diagnostics._periodogram import Floats, whittle_memory
from brainggm.diagnostics._short_memory import AUTOREGRESSION, autoregressive, haemodynamic
from brainggm.series import RegionSeries

_STRONGER_AUTOREGRESSIONS = np.linspace(AUTOREGRESSION, 0.99, 14)
# About twice the error of the exponent in the octave above the band, for 268 regions. Less would
# let stronger autoregression through by chance, and more would hide H = 0.9.
_OCTAVE_ERROR = 0.04

# Of the usual motion and tissue regressors about half drift; the derivatives do not.
_DRIFTING_SHARE = 1 / 2
# What a series that looks cleaned is assumed to have lost: 24 for motion, 2 for tissue. Fewer would
# narrow the interval, and let denoised runs with a high H pass as meeting the paper's condition.
_USUAL_REGRESSORS = 26

# Noise makes a fitted filter overshoot by up to this multiple of the run's standard error, times
# the root of what undoing it adds to H. Less would let cohorts of short runs claim too much.
_NOISY_OVERSHOOT = 1.25
# What taper and weights can add to H behind even a sharp filter.
_LEAST_OVERSHOOT = 0.005
# An error in the slope that no amount of data removes, from treating rows as independent and the
# spectrum as a pure power law. It keeps the level where the sampling error is tiny.
_LEAST_ERROR = 0.03


@dataclass(frozen=True, kw_only=True)
class Slopes:
    """``allowance`` is how far short memory could have raised H, and how far lowered it."""

    slope: float
    error: float
    degrees_of_freedom: float
    region_slopes: Floats
    region_error: float
    allowance: tuple[float, float]


def fit_slopes(runs: list[RunSpectrum], series: RegionSeries) -> Slopes:
    """Fit one slope to all runs, each at its own height."""
    centred = [np.log(run.centres) - np.log(run.centres).mean() for run in runs]
    # Each run counts by what its rows are worth, whatever the height of its spectrum.
    pooled = [run.pooled / run.pooled.mean() / run.overlap for run in runs]
    by_region = [run.by_region / np.nanmean(run.by_region) / run.overlap for run in runs]
    power = np.column_stack([np.concatenate(pooled), np.vstack(by_region)])
    slopes = -2 * whittle_memory(np.concatenate(centred), power)

    information = np.array(
        [logs @ logs / run.overlap for logs, run in zip(centred, runs, strict=True)]
    )
    weights = information / information.sum()
    flattened = [run.pooled * run.centres ** -slopes[0] for run in runs]
    squares = sum(
        np.sum((rows / rows.mean() - 1) ** 2) / run.overlap
        for rows, run in zip(flattened, runs, strict=True)
    )
    degrees_of_freedom = sum(len(run.band) / run.overlap - 1 for run in runs) - 1
    scatter = squares / degrees_of_freedom
    filter_variances = np.array([run.filter_variance for run in runs])
    variance = max(scatter / information.sum(), weights**2 @ filter_variances)
    error = float(np.hypot(np.sqrt(variance), _LEAST_ERROR))

    t_r, memory = series.t_r or ASSUMED_T_R, -slopes[0] / 2
    run_errors = np.sqrt(np.maximum(scatter / information, filter_variances)) / 2
    rises = [
        _greatest_rise(run, t_r, memory) + _overshoot(run, run_error)
        for run, run_error in zip(runs, run_errors, strict=True)
    ]
    falls = [_greatest_fall(run, t_r, memory, _uncorrected_regressors(run, series)) for run in runs]
    return Slopes(
        slope=float(slopes[0]),
        error=error,
        degrees_of_freedom=degrees_of_freedom,
        region_slopes=slopes[1:],
        # One region's row is the square of one Gaussian, with twice its mean squared as variance.
        region_error=float(np.sqrt(2 / information.sum() + _LEAST_ERROR**2)),
        allowance=(float(weights @ rises), float(weights @ falls)),
    )


def _apparent_memory(frequencies: Floats, spectrum: Floats) -> float:
    """Return what the estimator adds to H for a spectrum of this shape."""
    return float(_apparent_memories(frequencies, spectrum[:, None])[0])


def _apparent_memories(frequencies: Floats, spectra: Floats) -> Floats:
    return whittle_memory(np.log(frequencies) - np.log(frequencies).mean(), spectra)


def _overshoot(run: RunSpectrum, error: float) -> float:
    """Return what undoing a fitted high-pass filter can add to H.

    Every run errs the same way, so this is an allowance and not an error that pooling shrinks. One
    part comes from noise in the fit. The other stays without any noise: short memory levels off at
    the slow end, the fit puts that down to the filter, and too much is undone.
    """
    by_noise = (
        _NOISY_OVERSHOOT * error * np.sqrt(abs(_apparent_memory(run.centres, run.filter_gain)))
    )
    by_shape = max(_apparent_memory(run.centres, run.misfit), 0)
    return float(_LEAST_OVERSHOOT + by_noise + by_shape)


def _greatest_rise(run: RunSpectrum, t_r: float, observed: float) -> float:
    """Return the most of ``observed``, H - 1/2, that short memory and a low-pass filter add."""
    response = _apparent_memory(run.centres, haemodynamic(run.centres, t_r))
    usual, strongest = (
        _apparent_memory(run.centres, autoregressive(run.centres, coefficient))
        for coefficient in (AUTOREGRESSION, _strongest_autoregression(*run.above))
    )
    signal = max(response, usual, min(strongest, observed))
    return signal + _apparent_memory(run.centres, run.droop)


def _greatest_fall(
    run: RunSpectrum, t_r: float, observed: float, n_regressors: float | None
) -> float:
    """Return the most that a response's undershoot and regressors take from H in the band.

    ``n_regressors`` counts those that the band is not corrected for; None if nobody knows.
    """
    canonical = haemodynamic(run.centres, t_r, undershoot=1 / 6)
    undershoot = max(-_apparent_memory(run.centres, canonical), 0)
    if n_regressors is None:
        # In a short run the loss spans the whole band, and shows only as a slope the wrong way.
        tilted = observed < 0 and len(run.band) < 2 * _USUAL_REGRESSORS
        n_regressors = _USUAL_REGRESSORS if run.dips or tilted else 0
    return undershoot + _fall_by_regressors(run, n_regressors)


def _strongest_autoregression(frequencies: Floats, power: Floats) -> float:
    """Return the usual limit, or more if the octave above the band falls as only more does."""
    if not len(power):
        return AUTOREGRESSION
    spectra = autoregressive(frequencies[:, None], _STRONGER_AUTOREGRESSIONS)
    falls = _apparent_memories(frequencies, spectra)
    seen = _apparent_memory(frequencies, power) + _OCTAVE_ERROR
    return float(np.interp(seen, falls, _STRONGER_AUTOREGRESSIONS))


def _fall_by_regressors(run: RunSpectrum, n_regressors: float) -> float:
    """Random walks take the share 1 / (1 + (f / knee) ** 2) of a row, and one row each in all."""
    left = run.frequencies[run.frequencies > (run.high_pass or 0)]
    n_drifting = min(_DRIFTING_SHARE * n_regressors, len(left) / 2)
    if n_drifting < 0.1:
        return 0.0
    knee = optimize.brentq(lambda knee: np.sum(1 / (1 + (left / knee) ** 2)) - n_drifting, 1e-9, 1)
    return -_apparent_memory(run.centres, 1 / (1 + (knee / run.centres) ** 2))


def _uncorrected_regressors(run: RunSpectrum, series: RegionSeries) -> float | None:
    if series.confound_basis is not None:
        return 0
    share = series.n_regressors * run.n_kept / len(series)
    return share if share or series.regressors_known else None
