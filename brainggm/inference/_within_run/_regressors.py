"""What confound regression takes from a series, whether or not anybody recorded it.

Regressing confounds out ties all frames of a run together, which neither blocks nor
autocorrelations see. Every pair's statistic then varies more, by about the same factor. One run
does not reveal that factor, so it is read from the spread of the statistics themselves.
"""

from numbers import Real

import numpy as np
from numpy.typing import NDArray

from brainggm.exceptions import InputError
from brainggm.series import RegionSeries

# One regressor per run may be a mere trend, taken from data that somebody else had cleaned.
_FEWEST_CONFOUNDS = 2
# The most that a run of unknown history is taken to have lost. More would hold the level after
# heavier cleaning, and give up more power against a change that is spread over many pairs.
_MOST_REGRESSORS = 100
_MOST_SHARE = 0.2
# Under memory m a regressor costs about m ** 1.5 frames, because whitening amplifies its imprint.
# The power is fitted to simulated and real spectra; the margin covers the largest misfit.
_COST_POWER = 1.5
_COST_MARGIN = 1.5
# Huber's scale counts a statistic as at most this many standard deviations. A higher limit lets a
# few changed pairs mask themselves; a lower one is noisier, which raises the level.
_CLIP = 2.5
_CLIPPED_VARIANCE = 0.97756  # Of a standard normal variable.
_TOLERANCE = 1e-6


def known_regressors(series: RegionSeries, per_run: float | None) -> float | None:
    """Count the regressors of all runs, from the ``n_regressors`` option or else the series."""
    lengths = _recording_lengths(series)
    if per_run is None:
        fewest = _FEWEST_CONFOUNDS * len(lengths)
        known = series.regressors_known or series.n_regressors >= fewest
        return series.n_regressors if known else None
    if isinstance(per_run, bool) or not isinstance(per_run, Real) or not per_run >= 0:
        raise InputError(f"n_regressors must be a count from 0, or None; got {per_run!r}.")
    if per_run >= min(lengths):
        raise InputError(
            f"{series.source} has a run of {min(lengths)} frames, from which {per_run:g} "
            "regressors cannot have been removed. n_regressors counts those of one run."
        )
    return float(per_run) * len(lengths)


def most_dispersion(
    series: RegionSeries, per_run: float | None, memory: float, n_fitted: float = 0
) -> float:
    """Return the largest factor by which the regressors may have raised a statistic's variance.

    ``memory`` is that of the residuals before whitening, and ``n_fitted`` the frames that the
    test's own regression spends.
    """
    spent = known_regressors(series, per_run)
    if spent is None:
        spent = sum(min(_MOST_SHARE * n, _MOST_REGRESSORS) for n in _recording_lengths(series))
    left = max(len(series) - spent - n_fitted, 1)
    return 1 + _COST_MARGIN * float(memory**_COST_POWER) * spent / left


def dispersion(statistics: NDArray[np.float64], most: float) -> float:
    """Return Huber's variance of the statistics about zero, held between 1 and ``most``.

    Statistics of exactly zero belong to pairs that were not tested.
    """
    squares = statistics[statistics != 0] ** 2
    if not len(squares):
        return 1.0
    variance, previous = 1.0, 0.0
    while variance - previous > _TOLERANCE:
        clipped = np.minimum(squares, _CLIP**2 * variance).mean() / _CLIPPED_VARIANCE
        variance, previous = min(max(float(clipped), 1.0), most), variance
    return variance


def _recording_lengths(series: RegionSeries) -> list[int]:
    labels = series.runs if series.recordings is None else series.recordings
    return list(np.unique(labels, return_counts=True)[1].tolist())
