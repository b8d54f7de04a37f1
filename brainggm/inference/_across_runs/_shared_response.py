"""The response that a stimulus drives in everyone: noticing it, timing it and taking it out.

Subtracting the others' mean would put their noise into every subject, which then passes for a
shared change. So the others are split in two, and each half's mean gives a residual. The halves'
noise is independent, and leaves the product of the two residuals unbiased. It also leaves the
products of different subjects uncorrelated, so that each subject stays a unit.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize, special

from brainggm.inference._across_runs._phase_summary import (
    FEWEST_FRAMES,
    PhaseSummary,
    as_index,
    hold_out,
    mean_of_known,
    whiten_in_time,
)
from brainggm.inference._across_runs._triangles import to_pairs, unit_diagonal

_Values = NDArray[np.float32]
_Frames = NDArray[np.int64]

# A phase is locked if subjects agree throughout it, at this level over so many stretches.
_LOCKING_LEVEL = 0.001
_MOST_STRETCHES = 20
_SHORTEST_STRETCH = 8
# What is kept of the mean over regions, whose own fluctuations would drown a weak response.
_GLOBAL_WEIGHT = 0.3
# Timing is read from the regions that agree best, less this share of each frame before.
_LEADING_REGIONS = 32
_MEMORY = 0.8
_LONGEST_LAG = 100
# In standard deviations of the cross-correlation: the least peak, and what tells two peaks apart.
_PEAK = 5.0
_MARGIN = 3.0
# About how far a region's gain strays from its subject's.
_GAIN_SPREAD = 0.3
_ROUND_LENGTH = 128


class _Recording(NamedTuple):
    """Z-scored frames x the cohort's regions, zero in those that are not ``alive``."""

    values: _Values
    frames: _Frames
    runs: _Frames
    alive: NDArray[np.bool_]


class Fit(NamedTuple):
    """How a recording goes with the others' of its ``showing``.

    ``isc`` has a value per region, and ``error`` is how far their mean moves by chance. ``lag`` is
    in frames after the others; ``shifted`` says that it fits clearly better than none. ``tested``
    has the correlations without the response, from the ``share`` of the frames that both halves
    have; or is None, if those are too few.
    """

    showing: object
    isc: NDArray[np.float64]
    error: float
    lag: int
    shifted: bool
    isc_at_lag: float
    share: float
    tested: _Values | None


class Lock(NamedTuple):
    """How a phase is locked in time: by frame number or ``from_onset``, best in some regions."""

    from_onset: bool
    leading: NDArray[np.intp]


def _recordings_of(
    phase: PhaseSummary, regions: NDArray[Any], from_onset: bool
) -> list[_Recording]:
    """Split a phase, and give each recording the columns of ``regions``."""
    alive, series = np.ones(len(regions), bool), phase.series
    if not np.array_equal(regions, phase.regions):
        alive = np.isin(regions, phase.regions)
        series = np.zeros((len(series), len(regions)), np.float32)
        series[:, alive] = phase.series[:, np.isin(phase.regions, regions)]
    ends = np.cumsum(phase.n_frames)
    return [
        _Recording(
            series[rows],
            _timeline(phase.frames[rows], phase.runs[rows], from_onset),
            phase.runs[rows],
            alive,
        )
        for rows in map(slice, ends - phase.n_frames, ends)
    ]


def _timeline(frames: _Frames, runs: _Frames, from_onset: bool) -> _Frames:
    """Return rising frame numbers that can index an array.

    ``from_onset`` puts the pieces end to end, for those cut at each subject's own times. Otherwise,
    where the numbers start again, as in pieces of several runs, each run gets a stretch of its own.
    Its length is a round one, which a censored last frame does not move.
    """
    if from_onset:
        steps = np.where(runs[1:] == runs[:-1], np.diff(frames), 1).clip(1)
        rising = np.append(0, np.cumsum(steps))
    else:
        stretch = (frames.max() // _ROUND_LENGTH + 1) * _ROUND_LENGTH
        rising = frames + stretch * np.cumsum(np.diff(frames, prepend=-1) <= 0)
    sparse = frames.min() < 0 or rising[-1] > _ROUND_LENGTH * len(frames)
    return np.arange(len(frames)) if sparse else rising


class _Sum:
    """Recordings added up by frame number."""

    def __init__(self, n_regions: int) -> None:
        self.values = np.zeros((0, n_regions), np.float32)
        self.counts = np.zeros((0, n_regions), np.float32)

    def add(self, recording: _Recording, frames: _Frames) -> None:
        self.values, self.counts = (_grown(a, frames.max() + 1) for a in (self.values, self.counts))
        self.values[as_index(frames)] += recording.values
        self.counts[as_index(frames)] += recording.alive

    def mean(self, without: tuple[_Recording, _Frames] | None) -> tuple[_Values, Any]:
        """Return the mean, and the frames that have one."""
        values, counts = self.values.copy(), self.counts.copy()
        if without:
            values[as_index(without[1])] -= without[0].values
            counts[as_index(without[1])] -= without[0].alive
        values *= counts > 0
        values /= np.maximum(counts, 1)
        return values, counts.any(axis=1)


def _grown(array: NDArray[Any], length: int) -> NDArray[Any]:
    if length <= len(array):
        return array
    return np.concatenate([array, np.zeros((length - len(array), *array.shape[1:]), array.dtype)])


class _Agreement:
    """The products of different subjects' frames, with their recordings taken in order."""

    def __init__(self, n_regions: int) -> None:
        # For each recording in turn and each frame: the sum, its terms' energy, and their number.
        self._totals: list[list[NDArray[Any]]] = []
        self._n_frames = np.zeros(n_regions)

    def add(self, recordings: list[_Recording]) -> None:
        """Count in one subject."""
        for index, (values, frames, _, alive) in enumerate(recordings):
            self._n_frames += len(frames) * alive
            terms = values, _energy(values), np.ones(len(frames))
            if index == len(self._totals):
                self._totals.append([term[:0] for term in terms])
            self._totals[index] = [_grown(total, frames[-1] + 1) for total in self._totals[index]]
            for total, term in zip(self._totals[index], terms, strict=True):
                total[as_index(frames)] += term

    @cached_property
    def products(self) -> NDArray[np.float64]:
        """The sum of products at each frame that two subjects have."""
        return np.concatenate([(_energy(total) - own)[n > 1] for total, own, n in self._totals])

    def is_locked(self) -> bool:
        """Tell whether the products are positive throughout, and not just as a scan begins."""
        n_stretches = min(len(self.products) // _SHORTEST_STRETCH, _MOST_STRETCHES)
        if n_stretches < 2:
            return False
        means = np.array([part.mean() for part in np.array_split(self.products, n_stretches)])
        error = means.std(ddof=1) / np.sqrt(n_stretches)
        return bool(means.mean() > error * special.stdtrit(n_stretches - 1, 1 - _LOCKING_LEVEL))

    def leading_regions(self) -> NDArray[np.intp]:
        """Return the columns in which subjects agree best."""
        squares = sum(np.einsum("ti,ti->i", total, total) for total, _, _ in self._totals)
        return np.argsort(self._n_frames - squares, kind="stable")[:_LEADING_REGIONS]


def find_lock(read: Callable[[], Iterable[PhaseSummary]], regions: NDArray[Any]) -> Lock | None:
    """Tell whether a phase is locked in time, and how, from the subjects that ``read`` yields."""
    locked, is_cut = {}, False
    for from_onset in False, True:
        agreement, seen = _Agreement(len(regions)), set()
        for own in read():
            # A run that is listed for two subjects would pass for a shared response.
            if (mark := hash(own.tested.tobytes())) in seen:
                continue
            seen.add(mark)
            agreement.add(_recordings_of(own, regions, from_onset))
            is_cut |= bool(own.frames[0]) or len(np.unique(own.runs)) > len(own.n_frames)
        if agreement.is_locked():
            locked[agreement.products.sum()] = Lock(from_onset, agreement.leading_regions())
        if not is_cut:
            break
    return locked[max(locked)] if locked else None


def _energy(values: _Values) -> NDArray[np.float64]:
    totals = values @ np.ones(values.shape[1], np.float32)
    spared = (1 - _GLOBAL_WEIGHT**2) * totals**2 / values.shape[1]
    return (np.einsum("ti,ti->t", values, values) - spared).astype(np.float64)


class _Showing:
    """The recordings of one stimulus: as given, and in two halves that are brought into step."""

    def __init__(self, n_regions: int) -> None:
        self.plain, *self.halves = (_Sum(n_regions) for _ in range(3))
        self.turns = cycle((0, 1))


class _Place(NamedTuple):
    half: int
    lag: int
    shifted: bool


class SharedResponse:
    """A locked phase's response. Every subject is added, then aligned, then fitted.

    Those with most recordings are added first, so that the others find every showing there.
    """

    def __init__(self, regions: NDArray[Any], lock: Lock) -> None:
        self._regions, self._lock = regions, lock
        self._showings: list[_Showing] = []
        self._seen: dict[Any, list[_Showing]] = {}
        self._places: dict[Any, list[_Place]] = {}

    def add(self, subject: Any, phase: PhaseSummary) -> None:
        """Add each recording to a showing: the next in order, unless another clearly fits it."""
        recordings, showings = self._recordings(phase), self._showings
        showings += [_Showing(len(self._regions)) for _ in recordings[len(showings) :]]
        scores = np.eye(len(recordings), len(showings))
        for row, column in np.ndindex(scores.shape) if len(showings) > 1 else ():
            sums = showings[column].plain.values[:, self._lock.leading]
            lags, evidence = self._evidence(recordings[row], sums)
            scores[row, column] += max(evidence[lags == 0][0] - _MARGIN, 0)
        chosen = optimize.linear_sum_assignment(scores, maximize=True)[1]
        self._seen[subject] = [showings[column] for column in chosen]
        for recording, showing in zip(recordings, self._seen[subject], strict=True):
            showing.plain.add(recording, recording.frames)

    def align(self, subject: Any, phase: PhaseSummary) -> None:
        """Find each recording's lag behind the others, and add it to a half without that lag."""
        self._places[subject], leading = [], self._lock.leading
        for recording, showing in zip(self._recordings(phase), self._seen[subject], strict=True):
            others = showing.plain.values[:, leading]
            others[recording.frames] -= recording.values[:, leading]
            place = _Place(next(showing.turns), *_lag(*self._evidence(recording, others)))
            showing.halves[place.half].add(recording, _in_step(recording, place.lag))
            self._places[subject].append(place)

    def fit(self, subject: Any, phase: PhaseSummary) -> Iterator[Fit]:
        """Compare each of a subject's recordings with the other subjects' of its showing."""
        known = self._recordings(phase), self._seen[subject], self._places[subject]
        for recording, showing, (own_half, lag, shifted) in zip(*known, strict=True):
            others = showing.plain.mean((recording, recording.frames))
            isc, error = _correlations(recording, recording.frames, *others)
            at_lag = (
                _correlations(recording, recording.frames - lag, *others)[0] if shifted else isc
            )
            frames = _in_step(recording, lag)
            halves = [
                half.mean((recording, frames) if index == own_half else None)
                for index, half in enumerate(showing.halves)
            ]
            rows = np.flatnonzero(_covered(frames, halves[0][1]) & _covered(frames, halves[1][1]))
            tested = None
            if len(rows) >= FEWEST_FRAMES:
                values = recording.values[as_index(rows)]
                leading = self._lock.leading[recording.alive[self._lock.leading]]
                both = _residuals(values, frames[rows], halves, leading)
                both *= np.tile(recording.alive, 2)
                _, white = hold_out(whiten_in_time(both, frames[rows], recording.runs[rows]))
                first, second = np.hsplit(white, 2)
                products = (first.T @ second)[np.ix_(recording.alive, recording.alive)]
                tested = to_pairs(unit_diagonal(products + products.T)).clip(-1, 1)
            share = len(rows) / len(frames)
            yield Fit(showing, isc, error, lag, shifted, mean_of_known(at_lag), share, tested)

    def _recordings(self, phase: PhaseSummary) -> list[_Recording]:
        return _recordings_of(phase, self._regions, self._lock.from_onset)

    def _evidence(self, recording: _Recording, others: _Values) -> tuple[_Frames, _Values]:
        """Return lags, and the cross-correlation at each in standard deviations."""
        length = max(recording.frames[-1] + 1, len(others))
        own = np.zeros((length, others.shape[1]), np.float32)
        own[recording.frames] = recording.values[:, self._lock.leading]
        own, others = _sharpened(own), _sharpened(_grown(others, length))
        size = fft.next_fast_len(length + _LONGEST_LAG, real=True)
        first, second = (fft.rfft(values, size, axis=0) for values in (own, others))
        reach = min(len(recording.frames) // 2, _LONGEST_LAG)
        lags = np.arange(-reach, reach + 1)
        products = fft.irfft(np.einsum("fi,fi->f", first, second.conj()), size)[lags]
        # What white noise would give is the floor, for recordings that overlap at few lags.
        floor = np.linalg.norm(own) * np.linalg.norm(others) / np.sqrt(own.size)
        spread = max(np.median(np.abs(products)) / special.ndtri(0.75), floor)
        return lags, products / (spread or np.inf)


def _lag(lags: _Frames, evidence: _Values) -> tuple[int, bool]:
    """Return the lag that fits, or else zero, and whether it fits clearly better than zero."""
    # A design that repeats has many peaks, and the nearest is then the likeliest.
    tall = evidence >= max(evidence.max() - _MARGIN, _PEAK)
    peaks = tall & (evidence >= np.roll(evidence, 1)) & (evidence >= np.roll(evidence, -1))
    if not peaks.any():
        return 0, False
    best = min(np.flatnonzero(peaks), key=lambda index: abs(lags[index]))
    return int(lags[best]), bool(evidence[best] - evidence[lags == 0][0] > _MARGIN)


def without_response(phase: PhaseSummary, regions: NDArray[Any], fits: list[Fit]) -> PhaseSummary:
    """Return a phase whose vectors lack the response. Recordings that nobody shares leave it."""
    kept = [fit.tested is not None for fit in fits]
    return replace(
        phase,
        regions=np.intersect1d(phase.regions, regions),
        tested=np.array([fit.tested for fit in fits if fit.tested is not None]),
        n_effective=(phase.n_effective * [fit.share for fit in fits])[kept],
    )


def _in_step(recording: _Recording, lag: int) -> _Frames:
    return recording.frames + (_LONGEST_LAG - lag)


def _covered(frames: _Frames, has: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.append(has, False)[frames.clip(-1, len(has))]


def _sharpened(values: Any) -> _Values:
    """Take out most of the memory and of the global mean. Missing frames are zero, and stay so."""
    has = values.any(axis=1)
    fresh = (values[1:] - np.float32(_MEMORY) * values[:-1]) * (has[1:] & has[:-1])[:, None]
    return fresh - np.float32(1 - _GLOBAL_WEIGHT) * fresh.mean(axis=1, keepdims=True)


def _correlations(
    recording: _Recording, frames: _Frames, others: _Values, has: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], float]:
    """Return each region's correlation with the others' mean, and the error of their mean."""
    rows = _covered(frames, has)
    if rows.sum() < FEWEST_FRAMES:
        return np.full(len(recording.alive), np.nan), np.nan
    own, theirs = recording.values[as_index(np.flatnonzero(rows))], others[as_index(frames[rows])]
    own, theirs = own - own.mean(axis=0), theirs - theirs.mean(axis=0)
    lengths = np.sqrt(np.einsum("ti,ti->i", own, own) * np.einsum("ti,ti->i", theirs, theirs))
    known = lengths > 0
    own *= known / np.where(known, lengths, 1)
    parts = np.array_split(np.einsum("ti,ti->t", own, theirs), _SHORTEST_STRETCH)
    error = np.std([part.sum() for part in parts], ddof=1) * np.sqrt(len(parts))
    isc = np.einsum("ti,ti->i", own, theirs).astype(np.float64)
    return np.where(known, isc, np.nan), float(error / max(known.sum(), 1))


def _residuals(
    own: _Values, frames: _Frames, halves: list[Any], leading: NDArray[np.intp]
) -> _Values:
    """Subtract each half's mean, with the subject's gain and delay, and each region's gain.

    Least squares would take too little, since a mean is noisy. So each half is fitted with the
    other as its instrument.
    """
    own = own - own.mean(axis=0)
    around = [
        [np.where(_covered(frames + step, has), frames + step, frames) for step in (-1, 0, 1)]
        for _, has in halves
    ]
    means = [values for values, _ in halves]
    unbroken = np.flatnonzero(np.diff(frames) == 1)

    def fresh(values: _Values) -> NDArray[np.float64]:
        values = values - values.mean(axis=0)
        if len(unbroken) >= FEWEST_FRAMES:
            values = values[unbroken + 1] - _MEMORY * values[unbroken]
        return values.ravel().astype(np.float64)

    lagged = [
        np.array([fresh(mean[:, leading][rows]) for rows in steps])
        for mean, steps in zip(means, around, strict=True)
    ]
    responses = []
    for half, (mean, steps) in enumerate(zip(means, around, strict=True)):
        taps = _taps(fresh(own[:, leading]), lagged[half], lagged[1 - half], len(own))
        response: Any = sum(
            np.float32(tap) * mean[rows] for tap, rows in zip(taps, steps, strict=True)
        )
        responses.append(response - response.mean(axis=0))
    shared = np.einsum("ti,ti->i", *responses).clip(0)
    residuals = []
    for response, instrument in (responses, responses[::-1]):
        left = own - response
        products = left * instrument
        parts = np.add.reduceat(products, range(0, len(own), _SHORTEST_STRETCH))
        noise = np.einsum("ti,ti->i", parts, parts) / _GAIN_SPREAD**2
        gains = parts.sum(axis=0) * shared / np.maximum(shared**2 + noise, 1e-12)
        residuals.append(left - gains * response)
    return np.hstack(residuals)


def _taps(own: Any, lagged: Any, instruments: Any, n_frames: int) -> NDArray[np.float64]:
    """Weigh the frames before, at and after. What the halves do not share is left at 0, 1, 0."""

    def whitener(rows: Any) -> Any:
        values, vectors = np.linalg.eigh(rows @ rows.T)
        return vectors / np.sqrt(values.clip(0) + 1e-6 * values[-1] + 1e-12)

    left, right = whitener(instruments).T, whitener(lagged)
    shared, excess = (
        left @ (instruments @ lagged.T) @ right,
        left @ (instruments @ (own - lagged[1])),
    )
    normal = shared.T @ shared + np.eye(3) / n_frames
    return np.asarray([0, 1, 0] + right @ np.linalg.solve(normal, shared.T @ excess))
