"""The response that a stimulus drives in everyone: noticing it, timing it and taking it out.

Subtracting the others' mean would put their noise into every subject, which then passes for a
shared change. So the others are split in two, and each half's mean gives a residual. The halves'
noise is independent, and leaves the product of the two residuals unbiased.

Different subjects' residuals still hold each other's noise, but only that of the same frames. So
the frames fall into odd and even stretches, and the test multiplies one subject's odd ones only
with another's even ones.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import cycle, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize, special

from brainggm.inference._across_runs._phase_summary import (
    FEWEST_FRAMES,
    PhaseSummary,
    as_index,
    hold_out,
    inner_products,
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
# A showing is cut into so many stretches, of which the first is held out. More would let memory
# carry more noise across their ends.
_N_STRETCHES = 5
LEANING = 0.1  # Small enough to stand for a derivative.


class _Recording(NamedTuple):
    """Z-scored frames x the cohort's regions, zero in those that are not ``alive``."""

    values: _Values
    frames: _Frames
    runs: _Frames
    alive: NDArray[np.bool_]


class Residuals(NamedTuple):
    """A recording less the response of each half of the others: frames x halves x regions.

    It has the ``share`` of the frames that both halves have. ``cuts`` are the frames at which the
    showing's stretches begin, and ``n_others`` counts its other recordings.
    """

    values: _Values
    frames: _Frames
    runs: _Frames
    cuts: _Frames
    share: float
    n_others: int

    def tested(self) -> _Values:
        """Return the filtered correlations between the two residuals, as two rows of pairs.

        The first row is the estimate. In the second the odd stretches weigh more by ``LEANING``,
        and the even ones less.
        """
        n_frames, _, n_regions = self.values.shape
        filtered = whiten_in_time(self.values.reshape(n_frames, -1), self.frames, self.runs)
        white, frames = (hold_out(values)[1] for values in filtered)
        ends = [0, *np.searchsorted(frames, self.cuts), len(frames)]
        even, odd = products = np.zeros((2, n_regions, n_regions), np.float32)
        for number, (start, stop) in enumerate(pairwise(ends)):
            first, second = np.hsplit(white[start:stop], 2)
            products[number % 2] += first.T @ second
        sums = odd + even, (1 + LEANING) * odd + (1 - LEANING) * even
        return np.array([to_pairs(unit_diagonal(own + own.T)).clip(-1, 1) for own in sums])


class Fit(NamedTuple):
    """How a recording goes with the others' of its ``showing``.

    ``isc`` has a value per region, and ``error`` is how far their mean moves by chance. ``lag`` is
    in frames after the others; ``shifted`` says that it fits clearly better than none. There are
    no ``residuals`` if the two halves have too few of its frames.
    """

    showing: object
    isc: NDArray[np.float64]
    error: float
    lag: int
    shifted: bool
    isc_at_lag: float
    residuals: Residuals | None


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


class _Mean(NamedTuple):
    """The mean of some recordings by frame number, and which frames have one."""

    values: _Values
    has: NDArray[np.bool_]


class _Sum:
    """Recordings added up by frame number. Means are asked for once all are in."""

    def __init__(self, n_regions: int) -> None:
        self.values = np.zeros((0, n_regions), np.float32)
        self.n_recordings = np.zeros(0, np.int64)
        self._counts = np.zeros((0, n_regions), np.float32)

    def add(self, recording: _Recording, frames: _Frames) -> None:
        length, rows = frames[-1] + 1, as_index(frames)
        self.values, self._counts = _grown(self.values, length), _grown(self._counts, length)
        self.n_recordings = _grown(self.n_recordings, length)
        self.values[rows] += recording.values
        self._counts[rows] += recording.alive.astype(np.float32)
        self.n_recordings[rows] += 1

    @cached_property
    def mean(self) -> _Mean:
        values = np.divide(self.values, self._counts.clip(1), dtype=np.float32)
        return _Mean(values, self.n_recordings > 0)

    def mean_without(self, recording: _Recording, frames: _Frames) -> _Mean:
        """Return the mean of the other recordings, in the regions that this one has."""
        values, n_recordings, rows = self.values.copy(), self.n_recordings.copy(), as_index(frames)
        values[rows] -= recording.values
        values[rows] *= self._share_of_each_other[rows]
        n_recordings[rows] -= 1
        lacking = n_recordings == self.n_recordings
        values[lacking] = self.mean.values[lacking]
        return _Mean(values, n_recordings > 0)

    @cached_property
    def _share_of_each_other(self) -> _Values:
        return np.divide(self._counts > 1, (self._counts - 1).clip(1), dtype=np.float32)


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

    @cached_property
    def cuts(self) -> _Frames:
        """The frames, in step, that cut it into stretches with equally many recorded frames."""
        so_far = np.cumsum(self.plain.n_recordings)
        shares = np.arange(1, _N_STRETCHES) / _N_STRETCHES
        return np.searchsorted(so_far, shares * so_far[-1]) + _LONGEST_LAG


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
        for recording, showing, place in zip(*known, strict=True):
            others = showing.plain.mean_without(recording, recording.frames)
            isc, error = _correlations(recording, recording.frames, others)
            at_lag = isc
            if place.shifted:
                at_lag, _ = _correlations(recording, recording.frames - place.lag, others)
            residuals = self._residuals(recording, showing, place)
            yield Fit(
                showing, isc, error, place.lag, place.shifted, mean_of_known(at_lag), residuals
            )

    def _residuals(
        self, recording: _Recording, showing: _Showing, place: _Place
    ) -> Residuals | None:
        frames, alive = _in_step(recording, place.lag), recording.alive
        halves = [
            half.mean_without(recording, frames) if index == place.half else half.mean
            for index, half in enumerate(showing.halves)
        ]
        rows = np.flatnonzero(_covered(frames, halves[0].has) & _covered(frames, halves[1].has))
        if len(rows) < FEWEST_FRAMES:
            return None
        leading = self._lock.leading[alive[self._lock.leading]]
        values = _less_response(recording.values[as_index(rows)], frames[rows], halves, leading)
        return Residuals(
            values=values if alive.all() else values.compress(alive, axis=2),
            frames=frames[rows],
            runs=recording.runs[rows],
            cuts=showing.cuts,
            share=len(rows) / len(frames),
            n_others=int(showing.plain.n_recordings.max()) - 1,
        )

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
    recording: _Recording, frames: _Frames, others: _Mean
) -> tuple[NDArray[np.float64], float]:
    """Return each region's correlation with the others' mean, and the error of their mean."""
    rows = np.flatnonzero(_covered(frames, others.has))
    if len(rows) < FEWEST_FRAMES:
        return np.full(len(recording.alive), np.nan), np.nan
    own, theirs = recording.values[as_index(rows)], others.values[as_index(frames[rows])]
    own, theirs = own - own.mean(axis=0), theirs - theirs.mean(axis=0)
    lengths = np.sqrt(np.einsum("ti,ti->i", own, own) * np.einsum("ti,ti->i", theirs, theirs))
    known = lengths > 0
    scale = known / np.where(known, lengths, 1)
    products = np.multiply(own, theirs, out=own)
    parts = np.array_split(products @ scale, _SHORTEST_STRETCH)
    error = np.std([part.sum() for part in parts], ddof=1) * np.sqrt(len(parts))
    isc = products.sum(axis=0, dtype=np.float64) * scale
    return np.where(known, isc, np.nan), float(error / max(known.sum(), 1))


def _less_response(
    own: _Values, frames: _Frames, halves: list[_Mean], leading: NDArray[np.intp]
) -> _Values:
    """Subtract each half's mean, with the subject's gain and delay, and each region's gain.

    Least squares would take too little, since a mean is noisy. So each half is fitted with the
    other as its instrument.
    """
    own = own - own.mean(axis=0)
    responses = _timed_responses(own, frames, halves, leading)
    shared = np.einsum("ti,ti->i", *responses).clip(0)
    residuals = np.empty((len(own), 2, own.shape[1]), np.float32)
    for half, (response, instrument) in enumerate((responses, responses[::-1])):
        left = own - response
        parts = _products_by_stretch(left, instrument)
        noise = np.einsum("ti,ti->i", parts, parts) / _GAIN_SPREAD**2
        gains = parts.sum(axis=0) * shared / np.maximum(shared**2 + noise, 1e-12)
        np.subtract(left, gains * response, out=residuals[:, half])
    return residuals


def _products_by_stretch(first: _Values, second: _Values) -> _Values:
    """Sum the products of each column over short stretches, which are about independent."""
    end = len(first) - len(first) % _SHORTEST_STRETCH
    whole = (a[:end].reshape(-1, _SHORTEST_STRETCH, a.shape[1]) for a in (first, second))
    last = np.einsum("ti,ti->i", first[end:], second[end:])
    return np.vstack([np.einsum("kti,kti->ki", *whole), last])


def _timed_responses(
    own: _Values, frames: _Frames, halves: list[_Mean], leading: NDArray[np.intp]
) -> list[_Values]:
    """Give each half's mean the subject's gain and delay, as the leading regions show them."""
    around = [
        [np.where(_covered(frames + step, half.has), frames + step, frames) for step in (-1, 0, 1)]
        for half in halves
    ]
    unbroken = np.flatnonzero(np.diff(frames) == 1)

    def fresh(values: _Values) -> NDArray[np.float64]:
        values = values - np.ones(len(values), np.float32) @ values / len(values)
        if len(unbroken) >= FEWEST_FRAMES:
            values = values[as_index(unbroken + 1)] - _MEMORY * values[as_index(unbroken)]
        return values.ravel().astype(np.float64)

    # The subject, and then each half's frames before, at and after.
    terms = [fresh(own.take(leading, axis=1))]
    for half, steps in zip(halves, around, strict=True):
        mean = half.values.take(leading, axis=1)
        terms += [fresh(mean.take(rows, axis=0)) for rows in steps]
    products = inner_products(terms)
    responses, places = [], (slice(1, 4), slice(4, 7))
    for half, steps, (lagged, instruments) in zip(
        halves, around, (places, places[::-1]), strict=True
    ):
        response = np.zeros_like(own)
        for tap, rows in zip(_taps(products, lagged, instruments, len(own)), steps, strict=True):
            term = half.values.take(rows, axis=0)
            term *= np.float32(tap)
            response += term
        response -= response.mean(axis=0)
        responses.append(response)
    return responses


def _taps(
    products: NDArray[np.float64], lagged: slice, instruments: slice, n_frames: int
) -> NDArray[np.float64]:
    """Weigh the frames before, at and after. What the halves do not share is left at 0, 1, 0.

    ``products`` has the subject's row first, and each half's three where the slices say.
    """

    def whitener(terms: slice) -> Any:
        values, vectors = np.linalg.eigh(products[terms, terms])
        return vectors / np.sqrt(values.clip(0) + 1e-6 * values[-1] + 1e-12)

    left, right, unchanged = whitener(instruments).T, whitener(lagged), np.array([0, 1, 0])
    shared = left @ products[instruments, lagged] @ right
    excess = left @ (products[instruments, 0] - products[instruments, lagged] @ unchanged)
    normal = shared.T @ shared + np.eye(3) / n_frames
    return np.asarray(unchanged + right @ np.linalg.solve(normal, shared.T @ excess))
