"""Finding a filter's cut-offs in a spectrum. Frequencies are in cycles per frame."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np
from scipy import ndimage, optimize, special

from brainggm.diagnostics._periodogram import Floats, Response, in_bins

# A Butterworth filter run forwards and backwards leaves a quarter of the power at its cut-off, and
# the signal's own fall over an octave takes more. This is between white noise and a BOLD signal.
_LEFT_AT_CUTOFF = 0.15
# Power counts as risen at this share of its height. More would take long memory's ups and downs for
# a filter.
_RISEN = 0.2
# A low-pass filter cuts the power by this factor within an octave, and autoregression by 4 at most.
# Asking for more would miss a Butterworth filter of order 2.
_LOW_PASS_FALL = 25

# Power below this share of the pass band's is leakage, which no filter's shape describes.
_LEAKAGE = 1e-3
# Dropped frames fill a stop band in, but one that is fuller than this is no longer a filter's.
_FULLEST_STOP_BAND = 0.3
# From the soft loss that regressing out drifts causes to what no run can tell from a wall.
_ORDERS = (0.5, 60.0)
# The cut-off stays within this factor of its guess. Further off, a gentle filter and a slope
# imitate each other.
_CUTOFF_RANGE = 2.5
# FSL's filter is named by a frequency 2.7 times that at which a quarter of the power is left, and
# the guess may be either. So the search starts at this share of it, and reaches this factor.
_RUNNING_LINE_RANGE = (0.6, 4.0)
# The deviance, in units of its noise, that a high-pass filter must explain to be allowed for, and
# to be reported. Allowing for one that is not there only costs precision, so that takes less.
_SUSPICION = 5.0
_EVIDENCE = 12.0
# The head start, in the same units, of each usual trait: a whole order or FSL's shape, one
# band-pass filter as opposed to two filters in a row, and agreeing with the record. It halves the
# error that a gentle filter leaves in the slope; more would force those shapes on other filters.
_HEAD_START = 10.0
# Below this order, a filter over a steep power law imitates FSL's filter over short memory, and
# would put up to 0.3 on H. It must win by so much more for each independent row.
_GENTLE_ORDER = 1.5
_GENTLE_HANDICAP = 0.3
# Power that climbs faster than this log-log slope, that of H = 0.25, is put down to a filter.
_STEEPEST_RISE = 0.5
_TINY = 1e-12

_Shape: TypeAlias = Literal["gaussian", "band-pass", "other"]


@dataclass(frozen=True)
class Clues:
    """What is known of a run's filters before the fit.

    ``guess`` is at the high-pass cut-off, and ``recorded`` is that cut-off if the series has one,
    with its ``kind`` and ``order``. ``smoothing`` is what :func:`find_smoothing` gives.
    """

    guess: float
    low_pass: float | None
    smoothing: float
    recorded: float | None
    kind: str | None
    order: int | None
    has_gaps: bool


@dataclass(frozen=True, kw_only=True)
class HighPass:
    """A fitted filter. ``gain`` is the share of power that it leaves at a response's frequencies.

    That is a quarter at the ``cutoff``. Short memory is no power law, so behind this very filter it
    would be fitted with the ``misfitted_gain``, however many data there were. ``slope_variance`` is
    that of the spectrum's slope when it is fitted along with the filter. ``shape`` is "gaussian"
    for FSL's running line, and "band-pass" for a Butterworth filter of a whole order whose other
    edge is the low-pass cut-off. ``smoothed`` is the gain of a low-pass filter beside FSL's.
    """

    cutoff: float
    gain: Floats
    misfitted_gain: Floats
    smoothed: Floats
    slope_variance: float
    certain: bool
    shape: _Shape


def find_low_pass(frequencies: Floats, power: Floats) -> float | None:
    """Return where the power falls away for good, if it does so faster than any signal's."""
    centres, level = in_bins(frequencies, power, per_octave=12, fewest=6)
    ceiling = np.maximum.accumulate(level[::-1])[::-1]
    octave_below = np.interp(centres / 2, centres, level)
    # The slowest rows are left out: there a drift falls as steeply.
    fallen = (_LOW_PASS_FALL * ceiling < octave_below) & (centres > 2 * centres[:3].max())
    if not fallen.any():
        return None
    passed = (level >= _LEFT_AT_CUTOFF * octave_below) & (centres < centres[fallen][0])
    last = np.flatnonzero(passed)[-1]
    return float(centres[last : last + 2].mean())


def find_smoothing(frequencies: Floats, power: Floats, low_pass: float | None) -> float:
    """Return c, if the low-pass filter is a Gaussian that leaves exp(-c f ** 2) of the power.

    Past the cut-off the signal's own fall is small beside the filter's, and can only add to c.
    """
    beyond = (frequencies > (low_pass or 1)) & (frequencies < 1.7 * (low_pass or 1))
    if beyond.sum() < 4:
        return 0.0
    slope = np.polyfit(frequencies[beyond] ** 2, np.log(power[beyond] + 1e-300), 1)[0]
    return max(-float(slope), 0)


def guess_high_pass(frequencies: Floats, power: Floats) -> float:
    """Return where the power first comes near its height, which is at once without a filter."""
    # The median keeps the peak of a task or of breathing from setting the height.
    height = ndimage.median_filter(in_bins(frequencies, power, 4, fewest=4)[1], 3).max()
    risen = ndimage.uniform_filter1d(power, 3) >= _RISEN * height
    return float(frequencies[np.argmax(risen)])


def fit_high_pass(
    power: Floats, response: Response, overlap: float, clues: Clues, short_memory: Floats
) -> HighPass | None:
    """Fit a power law behind a Butterworth filter or FSL's, if that beats the power law alone.

    Cosine regression and a brick wall pass for Butterworth filters of a very high order.
    ``short_memory`` is the steepest such spectrum, at the response's frequencies.
    """
    passed = power[response.frequencies[: len(power)] >= clues.guess]
    if len(passed) < 4 or not passed.any():
        return None
    model = _Model(power / passed.mean() + _LEAKAGE, response, clues.guess)
    fits = [model.fit(_Butterworth(clues, side)) for side in dict.fromkeys([clues.low_pass, None])]
    fits.append(model.fit(_RunningLine(clues)))
    deviance = min(fit.deviance for fit in fits)
    noise = overlap * deviance / (len(power) - 5 * overlap)
    explained = model.unfiltered_deviance() - deviance
    if not explained > _SUSPICION * noise:
        return None
    fits += [model.fit(usual) for fit in fits for usual in fit.design.usual_kinds(fit.free)]
    # Dropped frames blur a stop band, which tells for a gentle filter by any margin.
    handicap = math.inf if clues.has_gaps else _GENTLE_HANDICAP * len(power) / overlap

    def cost(fit: _Fit) -> float:
        penalty = handicap if fit.design.is_gentle(fit.free) else 0
        return float(fit.deviance / noise - _HEAD_START * fit.design.n_usual_traits + penalty)

    best = min(fits, key=cost)
    cutoff = best.design.cutoff(best.free)
    if not any(_has_hole(power, response, edge) for edge in (cutoff, clues.guess)):
        return None
    return HighPass(
        cutoff=cutoff,
        gain=best.gain,
        misfitted_gain=model.behind(best, short_memory).fit(best.design).gain,
        smoothed=best.smoothed,
        slope_variance=noise * best.slope_spread,
        certain=explained > _EVIDENCE * noise,
        shape=best.design.shape,
    )


def _has_hole(power: Floats, response: Response, cutoff: float) -> bool:
    """Tell a stop band from the plateau of short memory, which a filter's shape also fits."""
    frequencies, known = response.frequencies[: len(power)], response.shares.sum(axis=1)
    below, above = frequencies < cutoff, (frequencies > cutoff) & (frequencies < 4 * cutoff)
    if not above.any():
        return False
    # The median keeps a task's peak from making the rest look like a hole.
    level_above = min(power[above].mean(), 2 * np.median(power[above])) / known[above].mean()
    return bool(power[below].sum() < _FULLEST_STOP_BAND * level_above * known[below].sum())


@dataclass(frozen=True)
class _Butterworth:
    """A filter that ran forwards and backwards, as one band-pass if it has a ``low_pass`` edge.

    Its cut-off and its order are fitted unless they are given.
    """

    clues: Clues
    low_pass: float | None
    given_order: int | None = None
    given_cutoff: float | None = None
    smoothing = 0.0

    @property
    def shape(self) -> _Shape:
        return "band-pass" if self.given_order and self.low_pass else "other"

    @property
    def n_free(self) -> int:
        return (not self.given_order) + (not self.given_cutoff)

    @property
    def n_usual_traits(self) -> int:
        return bool(self.given_order) + bool(self.low_pass) + bool(self.given_cutoff)

    def cutoff(self, free: Floats) -> float:
        return self.given_cutoff or float(self.clues.guess * _CUTOFF_RANGE ** math.tanh(free[0]))

    def order(self, free: Floats) -> float:
        lowest, highest = _ORDERS
        return self.given_order or float(lowest * (highest / lowest) ** special.expit(free[-1]))

    def is_gentle(self, free: Floats) -> bool:
        return self.order(free) < _GENTLE_ORDER and not self.given_cutoff

    def gain(self, frequencies: Floats, free: Floats) -> Floats:
        """Return the share of power that is left on the slow side."""
        cutoff = self.cutoff(free)
        distance = cutoff / frequencies
        if self.low_pass and self.low_pass > 2 * cutoff:
            # A digital filter warps frequencies, which only this one is high enough to feel.
            warped = math.tan(math.pi * min(self.low_pass, 0.49)) / math.pi
            distance = (distance * warped - frequencies) / (warped - cutoff)
        logit = -2 * self.order(free) * np.log(np.maximum(distance, _TINY))
        return np.asarray(special.expit(logit) ** 2)

    def usual_kinds(self, free: Floats) -> Iterator[Self]:
        """Yield the filter of the nearest whole order, and the one that was recorded."""
        if 0.7 < self.order(free) < 8:
            yield replace(self, given_order=round(self.order(free)))
        if self.clues.kind == "butterworth" and self.clues.order and self.clues.recorded:
            yield replace(self, given_order=self.clues.order, given_cutoff=self.clues.recorded)


@dataclass(frozen=True)
class _RunningLine:
    """FSL's filter. A low-pass filter that comes with it is a Gaussian too."""

    clues: Clues
    shape: _Shape = "gaussian"
    n_free = 1

    @property
    def smoothing(self) -> float:
        return self.clues.smoothing

    @property
    def n_usual_traits(self) -> int:
        return 1 + bool(self.clues.low_pass) + (self.clues.kind == "gaussian")

    def cutoff(self, free: Floats) -> float:
        centre, reach = _RUNNING_LINE_RANGE
        return float(centre * self.clues.guess * reach ** math.tanh(free[0]))

    def is_gentle(self, free: Floats) -> bool:
        return False

    def gain(self, frequencies: Floats, free: Floats) -> Floats:
        # Away from a run's ends, the line's value at each frame is a Gaussian running mean.
        return np.asarray((1 - 0.5 ** ((frequencies / self.cutoff(free)) ** 2)) ** 2)

    def usual_kinds(self, free: Floats) -> Iterator[Self]:
        """Yield nothing, as there is only one kind."""
        yield from ()


_Design: TypeAlias = _Butterworth | _RunningLine


@dataclass(frozen=True)
class _Fit:
    """``free`` holds the design's own parameters, and ``floor`` is the power in its stop band."""

    design: _Design
    free: Floats
    gain: Floats
    smoothed: Floats
    floor: float
    deviance: float
    slope_spread: float


@dataclass(frozen=True)
class _Model:
    """The parameters are height, slope, floor and then a design's, each free on the real line."""

    observed: Floats
    response: Response
    pivot: float

    def unfiltered_deviance(self) -> float:
        # What dropped frames put back where known regressors left nothing.
        emptied = np.maximum(1 - 2 * self.response.shares.sum(axis=1), 0)
        return self._maximise(lambda v: self._power_law(v, 1.0) + _floor(v[2]) * emptied, 3)[0]

    def fit(self, design: _Design) -> _Fit:
        frequencies = self.response.frequencies
        smoothed = np.exp(-design.smoothing * frequencies**2)

        def expected(values: Floats) -> Floats:
            gain = design.gain(frequencies, values[3:]) * smoothed
            return self._power_law(values, gain) + _floor(values[2])

        deviance, spread, values = self._maximise(expected, 3 + design.n_free)
        gain = design.gain(frequencies, values[3:])
        return _Fit(design, values[3:], gain, smoothed, _floor(values[2]), deviance, spread)

    def behind(self, fit: _Fit, spectrum: Floats) -> Self:
        """Observe instead, and without noise, another spectrum behind a fitted filter."""
        power = self.response.shares @ (spectrum * fit.smoothed * fit.gain)
        height = self.observed.sum() / power.sum()
        return replace(self, observed=height * power + fit.floor + _LEAKAGE)

    def _power_law(self, values: Floats, gain: Floats | float) -> Floats:
        slope = min(max(values[1], -6), _STEEPEST_RISE)
        law = (self.response.frequencies / self.pivot) ** slope
        return math.exp(min(values[0], 20)) * (self.response.shares @ (law * gain))

    def _maximise(
        self, expected: Callable[[Floats], Floats], n_values: int
    ) -> tuple[float, float, Floats]:
        """Maximise Whittle's likelihood: the deviance, the slope's variance per noise, the rest."""

        def residuals(values: Floats) -> Floats:
            excess = self.observed / (expected(values) + _LEAKAGE) - 1
            return np.asarray(np.sign(excess) * np.sqrt(2 * np.abs(excess - np.log1p(excess))))

        start, steps = np.zeros(n_values), np.ones(n_values)
        values, covariance, *_ = optimize.leastsq(
            residuals, start, full_output=True, ftol=1e-3, epsfcn=1e-10, factor=1, diag=steps
        )
        spread = 0.0 if covariance is None else covariance[1, 1]
        return float(np.sum(residuals(values) ** 2)), spread, values


def _floor(value: float) -> float:
    """Return the power left in the stop band, which is next to none at 0."""
    return _FULLEST_STOP_BAND * float(special.expit(value - 5))
