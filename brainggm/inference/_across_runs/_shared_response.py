"""The response that a stimulus drives in everyone: noticing it, timing it and taking it out.

Subtracting the others' mean would put their noise into every subject, which then passes for a
shared change. So the others are split in two, and each half's mean gives a residual. The halves'
noise is independent, and leaves the product of the two residuals unbiased. It also leaves the
products of different subjects uncorrelated, so that each subject stays a unit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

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


class Recording(NamedTuple):
    """Z-scored frames x the cohort's regions, zero in those that are not ``alive``."""

    values: _Values
    frames: NDArray[np.int64]
    runs: NDArray[np.int64]
    alive: NDArray[np.bool_]


class Fit(NamedTuple):
    """How a recording goes with the others'.

    ``isc`` has a value per region. ``lag`` is in frames after the others, and NaN if none fits;
    ``shifted`` says that it fits clearly better than none. ``error`` is the standard deviation of
    the mean of ``isc`` by chance. ``tested`` has the correlations without the response, from the
    ``share`` of the frames that both halves have; or is None, if those are too few.
    """

    isc: NDArray[np.float64]
    error: float
    lag: float
    shifted: bool
    isc_at_lag: float
    share: float
    tested: _Values | None


def recordings_of(phase: PhaseSummary, regions: NDArray[Any]) -> list[Recording]:
    """Split a phase, and give each recording the columns of ``regions``."""
    alive, series = np.isin(regions, phase.regions), phase.series
    if not np.array_equal(regions, phase.regions):
        series = np.zeros((len(series), len(regions)), np.float32)
        series[:, alive] = phase.series[:, np.isin(phase.regions, regions)]
    cuts = np.cumsum(phase.n_frames)[:-1]
    parts = (np.split(values, cuts) for values in (series, phase.frames, phase.runs))
    return [
        Recording(values, _timeline(frames), runs, alive)
        for values, frames, runs in zip(*parts, strict=True)
    ]


def _timeline(frames: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return rising frame numbers that can index an array.

    Where they start again, as in pieces of several runs, each run gets a stretch of its own. Its
    length is a round one, which a censored last frame does not move.
    """
    stretch = (frames.max() // _ROUND_LENGTH + 1) * _ROUND_LENGTH
    rising = frames + stretch * np.cumsum(np.diff(frames, prepend=-1) <= 0)
    sparse = frames.min() < 0 or rising[-1] > _ROUND_LENGTH * len(frames)
    return np.arange(len(frames)) if sparse else rising


class _Sum:
    """Recordings added up by frame number."""

    def __init__(self, n_regions: int) -> None:
        self.values = np.zeros((0, n_regions), np.float32)
        self.counts = np.zeros((0, n_regions), np.float32)

    def add(self, recording: Recording, frames: NDArray[np.int64]) -> None:
        self.values, self.counts = (_grown(a, frames.max() + 1) for a in (self.values, self.counts))
        self.values[as_index(frames)] += recording.values
        self.counts[as_index(frames)] += recording.alive

    def mean(self, without: tuple[Recording, NDArray[np.int64]] | None) -> tuple[_Values, Any]:
        """Return the mean, and the frames that have one."""
        values, counts = self.values.copy(), self.counts.copy()
        if without:
            values[as_index(without[1])] -= without[0].values
            counts[as_index(without[1])] -= without[0].alive
        values *= counts > 0
        return values / np.maximum(counts, 1), counts.any(axis=1)


def _grown(array: NDArray[Any], length: int) -> NDArray[Any]:
    if length <= len(array):
        return array
    return np.concatenate([array, np.zeros((length - len(array), *array.shape[1:]), array.dtype)])


class Agreement:
    """The products of different subjects' frames, with their recordings taken in order."""

    def __init__(self, n_regions: int) -> None:
        self._sums: list[_Values] = []
        self._own_energy: list[NDArray[np.float64]] = []
        self._counts: list[NDArray[np.float64]] = []
        self._n_frames = np.zeros(n_regions)

    def add(self, recordings: list[Recording]) -> None:
        """Count in one subject."""
        for index, (values, frames, _, alive) in enumerate(recordings):
            self._n_frames += len(frames) * alive
            terms = values, _energy(values), np.ones(len(frames))
            for totals, term in zip(
                (self._sums, self._own_energy, self._counts), terms, strict=True
            ):
                if index == len(totals):
                    totals.append(term[:0])
                totals[index] = _grown(totals[index], frames.max() + 1)
                totals[index][as_index(frames)] += term

    def is_locked(self) -> bool:
        """Tell whether the products are positive throughout, and not just as a scan begins."""
        sums = zip(self._sums, self._own_energy, self._counts, strict=True)
        products = np.concatenate([(_energy(total) - own)[n > 1] for total, own, n in sums])
        n_stretches = min(len(products) // _SHORTEST_STRETCH, _MOST_STRETCHES)
        if n_stretches < 2:
            return False
        means = np.array([part.mean() for part in np.array_split(products, n_stretches)])
        error = means.std(ddof=1) / np.sqrt(n_stretches)
        return bool(means.mean() > error * special.stdtrit(n_stretches - 1, 1 - _LOCKING_LEVEL))

    def leading_regions(self) -> NDArray[np.intp]:
        """Return the columns in which subjects agree best."""
        products = sum(np.einsum("ti,ti->i", total, total) for total in self._sums) - self._n_frames
        return np.argsort(-products, kind="stable")[:_LEADING_REGIONS]


def _energy(values: _Values) -> NDArray[np.float64]:
    totals = values @ np.ones(values.shape[1], np.float32)
    spared = (1 - _GLOBAL_WEIGHT**2) * totals**2 / values.shape[1]
    return (np.einsum("ti,ti->t", values, values) - spared).astype(np.float64)


@dataclass
class _Showing:
    """The recordings of one stimulus: as given, and in two halves that are brought into step."""

    plain: _Sum
    halves: tuple[_Sum, _Sum]
    lags: list[int] = field(default_factory=list)


class _Place(NamedTuple):
    showing: _Showing
    half: int
    lag: int


class SharedResponse:
    """A locked phase's response. Add every subject, those with most recordings first; then fit."""

    def __init__(self, n_regions: int, leading: NDArray[np.intp]) -> None:
        self._n_regions, self._leading = n_regions, leading
        self._showings: list[_Showing] = []
        self._places: dict[Any, list[_Place]] = {}

    def add(self, subject: Any, recordings: list[Recording]) -> None:
        """Add each recording to the showing that it goes with, moved by its lag."""
        while len(self._showings) < len(recordings):
            sums = [_Sum(self._n_regions) for _ in range(3)]
            self._showings.append(_Showing(sums[0], (sums[1], sums[2])))
        self._places[subject] = []
        for recording, (showing, lag) in zip(recordings, self._match(recordings), strict=True):
            place = _Place(showing, len(showing.lags) % 2, lag)
            showing.plain.add(recording, recording.frames)
            showing.halves[place.half].add(recording, _in_step(recording, lag))
            showing.lags.append(lag)
            self._places[subject].append(place)

    def fit(self, subject: Any, recordings: list[Recording]) -> Iterator[Fit]:
        """Compare each of a subject's recordings with the other subjects' of its showing."""
        for recording, place in zip(recordings, self._places[subject], strict=True):
            own = recording, _in_step(recording, place.lag)
            halves = [
                half.mean(own if index == place.half else None)
                for index, half in enumerate(place.showing.halves)
            ]
            usual = int(np.median(place.showing.lags))
            found, shifted = self._lag(recording, [values for values, _ in halves], usual)
            lag = usual if found is None else found
            others = place.showing.plain.mean((recording, recording.frames))
            isc, error = _correlations(recording, recording.frames, *others)
            at_lag = isc
            if lag != usual:
                at_lag, _ = _correlations(recording, recording.frames - lag + usual, *others)
            frames = _in_step(recording, lag)
            rows = _covered(frames, halves[0][1]) & _covered(frames, halves[1][1])
            tested = None
            if rows.sum() >= FEWEST_FRAMES:
                both = _residuals(recording.values[rows], frames[rows], halves, self._leading)
                both = both.compress(np.tile(recording.alive, 2), axis=1)
                _, white = hold_out(whiten_in_time(both, frames[rows], recording.runs[rows]))
                first, second = np.hsplit(white, 2)
                products = first.T @ second
                tested = to_pairs(unit_diagonal(products + products.T)).clip(-1, 1)
            yield Fit(
                isc=isc,
                error=error,
                lag=np.nan if found is None else lag - usual,
                shifted=shifted,
                isc_at_lag=np.nan if found is None else mean_of_known(at_lag),
                share=float(rows.mean()),
                tested=tested,
            )

    def _match(self, recordings: list[Recording]) -> list[tuple[_Showing, int]]:
        """Pair recordings with showings by their content, since a subject may lack the first."""
        free, matched = list(range(len(self._showings))), {}
        for index, recording in enumerate(recordings):
            for candidate in sorted(free, key=lambda other: other != index):
                sums = [half.values for half in self._showings[candidate].halves]
                if (lag := self._lag(recording, sums, 0)[0]) is not None:
                    matched[index] = candidate, lag
                    free.remove(candidate)
                    break
        for index in sorted(
            set(range(len(recordings))) - set(matched), key=lambda i: i not in free
        ):
            candidate = index if index in free else free[0]
            matched[index] = candidate, int(np.median(self._showings[candidate].lags or [0]))
            free.remove(candidate)
        return [(self._showings[candidate], lag) for _, (candidate, lag) in sorted(matched.items())]

    def _lag(
        self, recording: Recording, halves: list[_Values], usual: int
    ) -> tuple[int | None, bool]:
        """Return the lag that fits, if any, and whether it fits clearly better than ``usual``."""
        frames = _in_step(recording, 0)
        length = max(frames.max() + 1, *map(len, halves))
        own = np.zeros((length, len(self._leading)), np.float32)
        own[frames] = recording.values[:, self._leading]
        others = sum(_grown(half[:, self._leading], length) for half in halves)
        size = fft.next_fast_len(length + _LONGEST_LAG, real=True)
        first, second = (fft.rfft(_sharpened(values), size, axis=0) for values in (own, others))
        reach = min(len(frames) // 2, _LONGEST_LAG)
        lags = np.arange(-reach, reach + 1)
        products = fft.irfft(np.einsum("fi,fi->f", first, second.conj()), size)[lags]
        spread = np.median(np.abs(products)) / special.ndtri(0.75)
        if not products.max() > _PEAK * spread > 0:
            return None, False
        # A design that repeats has many peaks, and the nearest is then the likeliest.
        tall = products >= max(products.max() - _MARGIN * spread, _PEAK * spread)
        peaks = tall & (products >= np.roll(products, 1)) & (products >= np.roll(products, -1))
        best = min(np.flatnonzero(peaks), key=lambda index: abs(lags[index] - usual))
        unmoved = products[lags == usual].sum()
        return int(lags[best]), bool(products[best] - unmoved > _MARGIN * spread)


def without_response(phase: PhaseSummary, regions: NDArray[Any], fits: list[Fit]) -> PhaseSummary:
    """Return a phase whose vectors lack the response. Recordings that nobody shares leave it."""
    kept = [fit.tested is not None for fit in fits]
    return replace(
        phase,
        regions=np.intersect1d(phase.regions, regions),
        tested=np.array([fit.tested for fit in fits if fit.tested is not None]),
        n_effective=(phase.n_effective * [fit.share for fit in fits])[kept],
    )


def _in_step(recording: Recording, lag: int) -> NDArray[np.int64]:
    return recording.frames + (_LONGEST_LAG - lag)


def _covered(frames: NDArray[np.int64], has: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.isin(frames, np.flatnonzero(has))


def _sharpened(values: Any) -> _Values:
    """Take out most of the memory and of the global mean. Missing frames are zero, and stay so."""
    has = values.any(axis=1)
    fresh = (values[1:] - np.float32(_MEMORY) * values[:-1]) * (has[1:] & has[:-1])[:, None]
    return fresh - np.float32(1 - _GLOBAL_WEIGHT) * fresh.mean(axis=1, keepdims=True)


def _correlations(
    recording: Recording, frames: NDArray[np.int64], others: _Values, has: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], float]:
    """Return each region's correlation with the others' mean, and the error of their mean."""
    rows = _covered(frames, has)
    if rows.sum() < FEWEST_FRAMES:
        return np.full(len(recording.alive), np.nan), np.nan
    own, theirs = recording.values[rows], others[frames[rows]]
    own -= own.mean(axis=0)
    theirs -= theirs.mean(axis=0)
    lengths = np.sqrt(np.einsum("ti,ti->i", own, own) * np.einsum("ti,ti->i", theirs, theirs))
    known = lengths > 0
    own *= known / np.where(known, lengths, 1)
    parts = np.array_split(np.einsum("ti,ti->t", own, theirs), _SHORTEST_STRETCH)
    error = np.std([part.sum() for part in parts], ddof=1) * np.sqrt(len(parts))
    isc = np.einsum("ti,ti->i", own, theirs).astype(np.float64)
    return np.where(known, isc, np.nan), float(error / max(known.sum(), 1))


def _residuals(
    own: _Values, frames: NDArray[np.int64], halves: list[Any], leading: NDArray[np.intp]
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
        response = sum(np.float32(tap) * mean[rows] for tap, rows in zip(taps, steps, strict=True))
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
