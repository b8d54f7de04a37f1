"""One run's spectrum, and the band of it that speaks of long memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brainggm.diagnostics._filtering import (
    Clues,
    HighPass,
    find_low_pass,
    find_smoothing,
    fit_high_pass,
    guess_high_pass,
)
from brainggm.diagnostics._periodogram import Floats, Response, Taper, decorrelated_power
from brainggm.diagnostics._runs import Run, fill_gaps
from brainggm.diagnostics._short_memory import steepest_short_memory
from brainggm.series import RegionSeries

# Most scans are slower, and for them this gives a narrow band as opposed to a wrong one.
ASSUMED_T_R = 1.0
# A height and a slope must leave some scatter to judge them by.
_FEWEST_INDEPENDENT_ROWS = 5
# A filter is fitted to at least so many rows. Fewer could not show one in a short run, and more
# would reach where the spectrum is no power law.
_FEWEST_FITTED_ROWS = 24
# Power of z-scored data below this is rounding error: the region is a straight line.
_NO_POWER = 1e-20

# The band ends at the lower of these. A wider one would steady the slope, but short memory would
# then mimic most of what H = 0.72 does to it.
_TOP_HERTZ = 0.03
_TOP_PER_FRAME = 0.045
# A Butterworth filter of order 2 takes 5% of the power at this share of its low-pass cut-off.
_TOP_SHARE_OF_LOW_PASS = 0.4
# No Gaussian filter leaves less than exp(-this) where its cut-off is found or recorded.
_STEEPEST_GAUSSIAN = 2.5
# With fewer frames kept, a stop band is too blurred to tell gentle filters apart.
_LEAST_KEPT_FOR_SHAPE = 0.98

# Detrending takes power from the first rows, and scanner drift adds to them.
_SLOWEST_ROWS = 3
# Rows that keep less of their power are left out, and the others are scaled back up. Lower shares
# would widen the band, and rest it on the filter's fitted shape, or on rows that hold little.
_LEAST_FILTER_GAIN = 0.6
_LEAST_CONFOUND_GAIN = 0.4
# The scaling is exact for a flat spectrum and for this log-log slope, that of H = 0.75.
_TYPICAL_SLOPE = -0.5

# The taper's ramp, in periods of the cut-off. A Butterworth filter rings at each end of a run, and
# at half this length the ringing adds up to 0.05 to H. A longer ramp would waste frames.
_RINGING_PERIODS = 4
# The taper mixes rows up to this far apart, so regions are weighted by rows further from the band.
_MIXED_ROWS = 4
# Without a filter, a light taper keeps drift out of the band for 4% of the information.
_LIGHT_RAMP = 0.05


@dataclass(frozen=True, kw_only=True)
class RunSpectrum:
    """Frequencies and cut-offs are in cycles per frame.

    ``power`` is the plain mean over regions at all ``frequencies``, and ``dips`` says whether it
    sinks at the slow end, for whatever reason. ``pooled`` and ``by_region`` hold the rows of the
    ``band``, with what the cleaning took from them put back. Taper and regression mix rows, and
    ``centres`` are the frequencies that the mixtures stand for. ``above`` is the next octave.
    ``droop`` is the least share of their power that a low-pass filter may have left uncorrected,
    and ``misfit`` the factor by which undoing a fitted high-pass filter would inflate short memory.
    """

    frequencies: Floats
    power: Floats
    high_pass: float | None
    low_pass: float | None
    dips: bool
    band: Floats
    centres: Floats
    pooled: Floats
    by_region: Floats
    filter_gain: Floats
    misfit: Floats
    droop: Floats
    filter_variance: float
    above: tuple[Floats, Floats]
    overlap: float
    n_kept: int


def run_spectrum(run: Run, series: RegionSeries) -> RunSpectrum:
    """Find a run's filters, beside those that its series records, and keep what they left."""
    values, gap_gain = fill_gaps(run)
    taper, clues = _first_look(values, run, series)
    frequencies, overlap = taper.frequencies, taper.overlap / run.kept.mean()
    rows = taper.transform(values) / np.sqrt(gap_gain)[:, None]
    ceiling, t_r = clues.low_pass or 0.5, series.t_r or ASSUMED_T_R
    top = min(_TOP_HERTZ * t_r, _TOP_PER_FRAME, _TOP_SHARE_OF_LOW_PASS * ceiling)

    # The high-pass filter is fitted to the slow rows: the band, and the stop band below it.
    reach = max(top, min(2 * clues.guess, 0.8 * ceiling), frequencies[_FEWEST_FITTED_ROWS - 1])
    slow = frequencies[frequencies <= reach]
    training = rows[len(slow) + _MIXED_ROWS : np.searchsorted(frequencies, 1.2 * ceiling)]
    pooled = decorrelated_power(rows[: len(slow)], training)
    response = taper.response(len(slow), run.confound_basis)
    short_memory = steepest_short_memory(response.frequencies, t_r, top)
    found = fit_high_pass(pooled, response, taper.overlap, clues, short_memory)

    # A hole that no fitted filter accounts for is avoided all the same.
    edge = clues.recorded or (0 if found or clues.guess <= frequencies[0] else clues.guess)
    filter_gain = response.mean_of(found.gain if found else 1)
    used = _rows_left(slow, response, filter_gain, edge) & (slow <= top)
    if used.sum() < _FEWEST_INDEPENDENT_ROWS * overlap or pooled[used].min() < _NO_POWER:
        used[:] = False

    shares = response.shares[used] * (found.gain * found.smoothed if found else 1)
    gain, by_region = shares.sum(axis=1), rows[: len(slow)][used] ** 2
    centres = _centres(Response(response.frequencies, shares))
    by_region[:, by_region.sum(axis=0) < _NO_POWER] = np.nan
    return RunSpectrum(
        frequencies=frequencies,
        power=np.mean(rows**2, axis=1),
        high_pass=clues.recorded or (found.cutoff if found and found.certain else None),
        low_pass=clues.low_pass,
        dips=bool(found or edge),
        band=slow[used],
        centres=centres,
        pooled=pooled[used] / gain,
        by_region=by_region / gain[:, None],
        filter_gain=filter_gain[used],
        misfit=filter_gain[used] / response.mean_of(found.misfitted_gain if found else 1)[used],
        droop=_droop(centres, clues, found),
        filter_variance=found.slope_variance if found else 0.0,
        above=_octave_above(frequencies, rows, top, ceiling),
        overlap=overlap,
        n_kept=int(run.kept.sum()),
    )


def _rows_left(
    slow: Floats, response: Response, filter_gain: Floats, edge: float
) -> NDArray[np.bool_]:
    """Mark the rows above all that drift or a filter spoilt, unless regressors emptied them."""
    spoilt = slow <= max(edge + slow[1], slow[_SLOWEST_ROWS - 1])
    spoilt |= filter_gain < _LEAST_FILTER_GAIN
    confound_gain = response.shares.sum(axis=1)
    return np.asarray((slow > slow[spoilt][-1]) & (confound_gain >= _LEAST_CONFOUND_GAIN))


def _first_look(values: Floats, run: Run, series: RegionSeries) -> tuple[Taper, Clues]:
    """Return the taper to use, and what the record and the plain spectrum say of filters."""
    high_pass, low_pass = (
        hertz * series.t_r if hertz and series.t_r else None
        for hertz in (series.high_pass, series.low_pass)
    )
    n_frames = len(values)
    smooth = Taper(n_frames, n_frames / 2)
    frequencies, power = smooth.frequencies, np.mean(smooth.transform(values) ** 2, axis=1)
    power[:_SLOWEST_ROWS] /= smooth.response(_SLOWEST_ROWS, None).shares.sum(axis=1)
    guess = max(guess_high_pass(frequencies, power), high_pass or 0)
    ramp = _RINGING_PERIODS / guess if guess > frequencies[1] else _LIGHT_RAMP * n_frames
    low_pass = low_pass or find_low_pass(frequencies, power)
    return Taper(n_frames, min(ramp, n_frames / 2)), Clues(
        guess=guess,
        low_pass=low_pass,
        smoothing=find_smoothing(frequencies, power, low_pass),
        recorded=high_pass,
        kind=series.filter_kind,
        order=series.filter_order,
        has_gaps=bool(run.kept.mean() < _LEAST_KEPT_FOR_SHAPE),
    )


def _droop(centres: Floats, clues: Clues, found: HighPass | None) -> Floats:
    """Take a low-pass filter that the fit left out for the gentlest that it may be."""
    if not clues.low_pass or (found and found.shape != "other") or clues.kind == "fourier":
        return np.ones_like(centres)
    relative = centres / clues.low_pass
    if found or clues.kind not in (None, "gaussian"):
        return np.asarray((1 + relative ** (2 * (clues.order or 2))) ** -2)
    return np.exp(-min(clues.smoothing * clues.low_pass**2, _STEEPEST_GAUSSIAN) * relative**2)


def _octave_above(
    frequencies: Floats, rows: Floats, top: float, ceiling: float
) -> tuple[Floats, Floats]:
    """Return the frequencies and pooled power there; none if a low-pass filter bends them."""
    if 2 * top > _TOP_SHARE_OF_LOW_PASS * ceiling:
        return np.empty(0), np.empty(0)
    start, stop, end = np.searchsorted(frequencies, [top, 2 * top, ceiling])
    return frequencies[start:stop], decorrelated_power(
        rows[start:stop], rows[stop + _MIXED_ROWS : end]
    )


def _centres(response: Response) -> Floats:
    typical = response.mean_of(response.frequencies**_TYPICAL_SLOPE)
    return np.asarray(typical ** (1 / _TYPICAL_SLOPE))
