"""Telling that two phases were filtered differently, by their records or by their spectra.

A spectrum differs between conditions too. What only a filter does is to empty one end of it, and
more abruptly than any memory, where the other phase still has power.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import permutations
from typing import TypeAlias

import numpy as np

from brainggm.diagnostics._memory_result import mean_spectrum, usual_cutoff
from brainggm.diagnostics._periodogram import Floats, Taper, in_bins
from brainggm.diagnostics._runs import (
    FEWEST_FRAMES,
    LEAST_KEPT_SHARE,
    LiveSeries,
    Run,
    fill_gaps,
    pieces,
)
from brainggm.series import RegionSeries, zscore_runs

# Regions are so correlated that more of them, or more runs, would hardly steady the spectrum.
_SAMPLED_REGIONS = 48
_MOST_RUNS = 4
# Filling costs the cube of this, and a piece that is half dropped still has twice as many frames.
_MOST_DROPPED = 200
_BINS_PER_OCTAVE = 6
# Ramps of two tapers, as shares of the run. The short one lets a filter's ringing into a stop band
# and the long one blurs its edge, so the lower of the two powers is the truer.
_RAMPS = (0.05, 0.5)

# Recorded cut-offs within this factor are one filter, rounded differently.
_SAME_CUTOFF = 1.15
# A filter takes this many times more from one phase than from the other, in a cohort's median
# subject. Autoregression at 0.8 reaches 3.7 at the fast end, and real conditions 3.5 there and 2 at
# the slow end. Few subjects must show more: three times as much, if there is only one.
_CONTRAST = {"high_pass": 3.0, "low_pass": 6.0}
_FEW_SUBJECTS = 2
# What even a gentle filter takes, well beyond its recorded cut-off.
_RECORDED_HOLE = 0.15
_RECORDED_FALL = 25
# Below these shares, of the mean power and of the power further up, a phase is itself filtered, and
# what is left of it is leakage.
_LEAST_FAST_POWER = 0.01
_LEAST_SLOW_POWER = 0.3
# Drifting regressors empty about so many more rows, which reach higher in a shorter run.
_REGRESSED_ROWS = 8
# No high-pass filter of BOLD signals reaches this far, in cycles per frame.
_HIGHEST_HIGH_PASS = 0.12


@dataclass(frozen=True, kw_only=True, eq=False)
class FilterTrace:
    """A phase's recorded cut-offs in Hz, and its mean spectrum over cycles per frame.

    ``n_frames`` is the length of the runs behind the spectrum, and ``dropped`` the share of their
    frames that is missing. ``power`` averages 1, and is empty if no run can give a spectrum.
    """

    t_r: float | None
    high_pass: float | None
    low_pass: float | None
    n_frames: int
    dropped: float
    frequencies: Floats
    power: Floats


@dataclass(frozen=True)
class UnlikeFilter:
    """``phase`` lacks frequencies that ``other`` has, in ``n_subjects`` of ``n_compared``.

    ``edge`` is "high_pass" or "low_pass". ``cutoff`` is the record's if ``recorded``, and otherwise
    about where the spectra part. ``other_cutoff`` is known only from a record.
    """

    phase: str
    other: str
    edge: str
    cutoff: float
    other_cutoff: float | None
    unit: str
    recorded: bool
    n_subjects: int
    n_compared: int


# One subject's phase that may have lost more, and the one to judge it by.
_Pair: TypeAlias = tuple[FilterTrace, FilterTrace]


def filter_trace(series: RegionSeries) -> FilterTrace:
    """Reduce a phase, without its dead frames, to what :func:`unlike_filters` needs."""
    runs = _longest_runs(series)
    frequencies, power = mean_spectrum([_spectrum(run) for run in runs])
    return FilterTrace(
        t_r=series.t_r,
        high_pass=series.high_pass,
        low_pass=series.low_pass,
        n_frames=min(map(len, runs), default=0),
        dropped=float(max((1 - run.kept.mean() for run in runs), default=0)),
        frequencies=frequencies,
        power=power,
    )


def unlike_filters(subjects: Iterable[Mapping[str, FilterTrace | None]]) -> list[UnlikeFilter]:
    """List the filters that one phase had and another had not, from each subject's phases.

    Records that disagree count in any subject. A spectrum can mislead, so it takes half of them.
    """
    pairs: dict[tuple[str, str], list[_Pair]] = defaultdict(list)
    for subject in subjects:
        traces = [(phase, trace) for phase, trace in subject.items() if trace is not None]
        for (phase, cut), (other, whole) in permutations(traces, 2):
            pairs[phase, other].append((cut, whole))
    found = [
        _by_records(*names, edge, traces) or _by_spectra(*names, edge, traces)
        for names, traces in pairs.items()
        for edge in _CONTRAST
    ]
    return [unlike for unlike in found if unlike]


def _longest_runs(series: RegionSeries) -> list[Run]:
    usable = np.flatnonzero(~np.isnan(series.data[0]))
    if not len(usable):
        return []
    sample = replace(series, confound_basis=None)._take_regions(
        usable[:: -(-len(usable) // _SAMPLED_REGIONS)]
    )
    scored = zscore_runs(sample)
    live = np.asarray(~np.isnan(scored).any(axis=0))
    whole = LiveSeries(sample, live, scored[:, live]).runs() if live.any() else []
    runs = [run for one in whole for run in pieces(one, _MOST_DROPPED)]
    runs = [run for run in runs if run.kept.mean() >= LEAST_KEPT_SHARE]
    runs = sorted(runs, key=len, reverse=True)[:_MOST_RUNS]
    return [run for run in runs if len(run) >= max(FEWEST_FRAMES, 0.75 * len(runs[0]))]


def _spectrum(run: Run) -> tuple[Floats, Floats]:
    values, gap_gain = fill_gaps(run)
    power = np.full(len(run) - 1, np.inf)
    for ramp in _RAMPS:
        taper, first_gains = _taper(len(run), ramp)
        tapered = np.mean(taper.transform(values, np.float32) ** 2, axis=1) / gap_gain
        tapered[:3] /= first_gains
        power = np.minimum(power, tapered + np.finfo(float).tiny)
    # Detrending, ours or anyone's, leaves nothing of the first row.
    return in_bins(taper.frequencies[1:], power[1:] / power[1:].mean(), _BINS_PER_OCTAVE)


@lru_cache(maxsize=8)
def _taper(n_frames: int, ramp: float) -> tuple[Taper, Floats]:
    """Return a taper, and the share of power that it leaves the first three rows."""
    taper = Taper(n_frames, ramp * n_frames)
    return taper, taper.response(3, None).shares.sum(axis=1)


def _by_records(phase: str, other: str, edge: str, pairs: list[_Pair]) -> UnlikeFilter | None:
    """Compare where both have a record. Without one, a table may still have come filtered."""
    records = np.array([[getattr(trace, edge) or np.nan for trace in pair] for pair in pairs])
    narrower = (records[:, 0] / records[:, 1]) ** (1 if edge == "high_pass" else -1)
    unlike = records[narrower > _SAME_CUTOFF]
    if not len(unlike):
        return None
    cutoff, other_cutoff = np.median(unlike, axis=0).tolist()
    n_subjects = len(unlike)
    return UnlikeFilter(
        phase, other, edge, cutoff, other_cutoff, "Hz", True, n_subjects, len(pairs)
    )


def _by_spectra(phase: str, other: str, edge: str, pairs: list[_Pair]) -> UnlikeFilter | None:
    measure = _slow_loss if edge == "high_pass" else _fast_loss
    pairs = [(cut, whole) for cut, whole in pairs if len(cut.power) and len(whole.power)]
    seen = []
    for cut, whole in pairs:
        whole = _on_frames_of(whole, cut)
        record = None if getattr(whole, edge) or not cut.t_r else getattr(cut, edge)
        inwards, contrast = measure(cut, whole, record * cut.t_r if record else np.nan)
        lost = inwards[contrast > _CONTRAST[edge] * (1 + _FEW_SUBJECTS / len(pairs))]
        if len(lost):
            seen.append((record, _parting(cut, whole, lost[-1], edge), cut.t_r))
    if not seen or 2 * len(seen) < len(pairs):
        return None
    records, partings, t_rs = zip(*seen, strict=True)
    record = usual_cutoff(records)
    cutoff = record or float(np.median(np.divide(partings, t_rs) if all(t_rs) else partings))
    unit = "Hz" if record or all(t_rs) else "cycles per frame"
    theirs = usual_cutoff([getattr(whole, edge) for _, whole in pairs])
    return UnlikeFilter(
        phase, other, edge, cutoff, theirs, unit, bool(record), len(seen), len(pairs)
    )


def _on_frames_of(trace: FilterTrace, model: FilterTrace) -> FilterTrace:
    """Count in another phase's frames, which are taken to be as long unless both TRs are known."""
    if not trace.t_r or not model.t_r:
        return trace
    stretch = model.t_r / trace.t_r
    n_frames = max(round(trace.n_frames / stretch), 1)
    return replace(trace, frequencies=trace.frequencies * stretch, n_frames=n_frames)


def _at(trace: FilterTrace, frequencies: Floats) -> Floats:
    return np.asarray(np.exp(np.interp(frequencies, trace.frequencies, np.log(trace.power))))


def _fast_loss(cut: FilterTrace, whole: FilterTrace, record: float) -> tuple[Floats, Floats]:
    """Return frequencies from the fastest, and how many times further ``cut`` has fallen there."""
    tops = cut.frequencies
    # A short run blurs an edge, so its power is read that much further out.
    left = _at(whole, tops + 1.5 / whole.n_frames)
    # What dropped frames spill into a stop band must not pass for power.
    alive = (left > _LEAST_FAST_POWER + whole.dropped / 2) & (tops <= 1.1 * whole.frequencies[-1])
    # Among the slowest rows, a drift falls as steeply.
    alive &= tops > 12 / min(cut.n_frames, whole.n_frames)
    # The median keeps the peak of a task or of breathing from passing for the top of a fall.
    octave_below = tops * np.array([[0.4], [0.5], [0.6]])
    fall = np.median(_at(cut, octave_below), axis=0) / np.maximum.accumulate(cut.power[::-1])[::-1]
    fall = np.maximum(fall, _RECORDED_FALL * (tops > 2 * record))
    contrast = alive * fall / np.maximum(np.median(_at(whole, octave_below), axis=0) / left, 1)
    return tops[::-1], contrast[::-1]


def _slow_loss(cut: FilterTrace, whole: FilterTrace, record: float) -> tuple[Floats, Floats]:
    """Return frequencies from the slowest, and how many times emptier ``cut`` is below them."""
    row, other_row = 0.5 / cut.n_frames, 0.5 / whole.n_frames
    # The first rows of a run hold some power whatever the filter, unlike a longer run's there.
    slowest = 1.8 * other_row + 3 * max(other_row - row, 0)
    tops = cut.frequencies[(cut.frequencies >= slowest) & (cut.frequencies <= _HIGHEST_HIGH_PASS)]
    above = tops * np.geomspace(2, 8, 9)[:, None]
    hole = _mean_below(cut, tops) / np.median(_at(cut, above), axis=0)
    hole = np.where(tops < 0.4 * record, np.minimum(hole, _RECORDED_HOLE), hole)
    # The other phase is read further down, by what the shorter run alone would explain.
    shift = _REGRESSED_ROWS * max(row - other_row, 0) + 2 * max(other_row - row, 0)
    height = np.maximum(np.median(_at(whole, above), axis=0), 1)
    left = _mean_below(whole, tops - shift) / height
    # A pass band reaches all the way up. Power under a hole is ringing, or spilt by dropped frames.
    onwards = _at(whole, tops * np.geomspace(1, 2, 5)[:, None]).mean(axis=0) / height
    alive = np.minimum(left, onwards) > _LEAST_SLOW_POWER + 1.5 * whole.dropped
    return tops, alive * np.minimum(left, 1) / hole


def _mean_below(trace: FilterTrace, tops: Floats) -> Floats:
    widths = np.gradient(trace.frequencies)
    return np.interp(tops, trace.frequencies, np.cumsum(trace.power * widths) / np.cumsum(widths))


def _parting(cut: FilterTrace, whole: FilterTrace, lost: float, edge: str) -> float:
    """Walk from a lost frequency into the pass band, to where a third of the power is back."""
    inwards = lost * np.geomspace(1, 4 if edge == "high_pass" else 1 / 4, 25)
    ratio = _at(cut, inwards) / _at(whole, inwards)
    return float(inwards[np.argmax(ratio >= np.quantile(ratio, 0.75) / 3)])
