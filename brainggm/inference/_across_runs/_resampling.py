"""How the tables resample: their random streams, the loop, and the p- and q-values of pairs.

A design supplies the contrasts, the observed one first. :func:`resample` takes the others a batch
at a time, for regions and for pairs alike. :func:`resample_pairs` is its use by the pairs.
"""

import copy
import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._threads import thread_map
from brainggm.inference import _kernels
from brainggm.inference._common._pvalues import pvalues

_Floats = NDArray[np.float64]

_BATCH = 1_000
# Resampling stops here, when the smallest p-value is known to a tenth of itself.
_ENOUGH_EXCEEDANCES = 100
# So many of the clearest pairs, and at most a tenth, are stepped down through for their q-values.
_MOST_LEADING = 100
# These trade memory against time, and change no result.
_TILE_PAIRS = 1024
_MOST_UNITS_FOR_BOUNDS = 50
# The pooled null of the pairs is read from a sample of this many cosines. Beyond the sample's few
# largest, where it is too thin, the cosines of all pairs and resamples are counted.
_SAMPLED_COSINES = 2**22
_TAIL_OF_SAMPLE = 100
# The sample is counted in so many bins, which is about as fine as its rounding.
_BINS = 2**17
# Resamples are summed in float32. Rounding them up lets no tie count in favour of rejecting.
_ROUND_UP = 1 + 1e-5


@dataclass(frozen=True, kw_only=True)
class Resampling:
    """How many resamples a question takes, on how many threads, and from which random streams."""

    n_resamples: int
    n_threads: int
    entropy: tuple[int, ...]

    @classmethod
    def of(cls, n_resamples: int, rng: np.random.Generator, n_threads: int = 1) -> Self:
        """Seed the streams from a copy of ``rng``, whose own draws are the whole network's."""
        entropy = copy.deepcopy(rng).integers(2**32, size=4).tolist()
        return cls(n_resamples=n_resamples, n_threads=n_threads, entropy=tuple(entropy))

    def within(self, name: str) -> Self:
        """Return the resampling of one part, whose streams are independent of all others."""
        digest = int.from_bytes(hashlib.sha256(name.encode()).digest())
        return replace(self, entropy=(*self.entropy, digest))

    def stream(self, name: str) -> np.random.Generator:
        """Start the stream of a table or check. It depends on the seed and the name alone."""
        return np.random.default_rng(self.within(name).entropy)


class Resampled(NamedTuple):
    """Each resample's largest statistic, and whichever other statistics the table keeps."""

    maxima: _Floats
    kept: NDArray[Any]


def resample(
    measure: Callable[[_Floats], Resampled],
    contrasts: _Floats,
    strongest: float,
    exact: bool,
    n_threads: int,
) -> Resampled:
    """Measure the resampled contrasts, until enough of them reach the ``strongest`` statistic.

    Stopping then keeps the p-values valid (Besag and Clifford, 1991). Contrasts that are
    enumerated, or ``exact``, come in no random order, so all are taken.
    """
    batches = np.split(contrasts, range(_BATCH, len(contrasts), _BATCH))
    done: list[Resampled] = []
    n_exceeding = 0
    for start in range(0, len(batches), n_threads):
        for batch in thread_map(measure, batches[start : start + n_threads], n_threads):
            # What a thread did beyond the stop is dropped, so that threads change no result.
            if exact or n_exceeding < _ENOUGH_EXCEEDANCES:
                done.append(batch)
                n_exceeding += int(np.sum(batch.maxima >= strongest))
        if not exact and n_exceeding >= _ENOUGH_EXCEEDANCES:
            break
    return Resampled(*map(np.concatenate, zip(*done, strict=True)))


class PairTests(NamedTuple):
    """The family-wise p-value and the q-value of each pair."""

    pvalues: _Floats
    qvalues: _Floats


def resample_pairs(
    residuals: NDArray[np.float32], sizes: _Floats, contrasts: _Floats, exact: bool, n_threads: int
) -> PairTests:
    """Compare the pairs' ``sizes`` with those that the resampled ``contrasts`` give.

    A size is the absolute product of a contrast and a column of ``residuals``. That is a cosine,
    which rises with the pair's t. A p-value goes by each resample's largest size. A q-value is the
    mean number of sizes in a resample that reach a threshold, over the number that were observed
    to, at the best threshold that includes the pair.
    """
    # No cosine exceeds a pair's summed sizes times a contrast's largest weight. In a small cohort
    # that rules out most pairs, once those with the highest bound have been tried.
    # In a large one it rules out few, and reading the pairs in their order is quicker.
    bounds = np.full(len(sizes), np.inf)
    leading = np.argsort(-sizes, kind="stable")[: min(len(sizes) // 10, _MOST_LEADING)]
    of_leading = residuals[:, leading]
    if len(residuals) <= _MOST_UNITS_FOR_BOUNDS:
        bounds = np.abs(residuals).sum(axis=0)
        order = np.argsort(-bounds, kind="stable")
        residuals, bounds = residuals.take(order, axis=1), bounds[order]
    reaching_bin = _count_sample(residuals, contrasts)
    n_sampled, tail_start = reaching_bin[0], np.inf
    if n_sampled < len(sizes) * len(contrasts):
        tail_start = float(np.sum(reaching_bin >= _TAIL_OF_SAMPLE) / _BINS)

    def measure(batch: _Floats) -> Resampled:
        return _largest_sizes(residuals, bounds, batch.astype(np.float32), tail_start)

    maxima, tail = resample(measure, contrasts, sizes.max(), exact, n_threads)
    order = np.argsort(sizes)
    rising = sizes[order]
    in_sample = reaching_bin.take((rising * (_BINS / _ROUND_UP)).astype(np.intp), mode="clip")
    per_resample = np.where(
        rising > tail_start * _ROUND_UP,
        _n_reaching(rising, np.sort(tail)) / max(len(maxima), 1),
        in_sample * len(sizes) / max(n_sampled, 1),
    )
    # A real effect outlasts the flip of one subject, which among eight is one resample in 16. So
    # a pair's rate leaves out what the pairs before it add.
    ahead = _reached_by_those_ahead(of_leading, sizes[leading], contrasts[: len(maxima)])
    last = slice(len(sizes) - len(leading), None)
    per_resample[last] = (per_resample[last] - ahead[::-1] / max(len(maxima), 1)).clip(0)
    n_observed = len(sizes) - np.searchsorted(rising, rising)
    # The observed contrast counts as one of the resamples, as it does in a p-value.
    rates = (1 + len(maxima) * per_resample / n_observed) / (1 + len(maxima))
    rates = np.minimum.accumulate(rates).clip(max=1)
    # That counts every pair of the observed contrast as false. Once those before it are named,
    # only the pair itself can be, which leaves the chance of naming any pair as it is.
    alone = (1 + len(maxima) * per_resample) / n_observed / (1 + len(maxima))
    for place in range(len(sizes) - 2, len(sizes) - len(leading) - 1, -1):
        rates[place] = min(rates[place], max(rates[place + 1], alone[place]))
    qvalues = np.empty(len(sizes))
    qvalues[order] = rates
    return PairTests(pvalues(sizes, maxima * _ROUND_UP), qvalues)


def _reached_by_those_ahead(
    residuals: NDArray[np.float32], falling: _Floats, contrasts: _Floats
) -> NDArray[np.intp]:
    """Count, for each of the ``falling`` sizes, the earlier pairs' resamples that reach it."""
    resampled = np.abs(contrasts.astype(np.float32) @ residuals)
    places = np.flatnonzero(resampled >= falling.min(initial=np.inf))
    first_reached, pairs = np.searchsorted(-falling, -resampled.take(places)), places % len(falling)
    starts = np.bincount(np.maximum(first_reached, pairs + 1), minlength=len(falling))
    return np.cumsum(starts)[: len(falling)]


def _count_sample(residuals: NDArray[np.float32], contrasts: _Floats) -> NDArray[np.intp]:
    """Count the sizes that reach each bin, of evenly spread pairs and contrasts or else of all."""
    n_pairs = residuals.shape[1]
    # Pairs move together, so a sample needs many resamples more than it needs many pairs.
    n_contrasts = min(max(_SAMPLED_COSINES // n_pairs, _BATCH), len(contrasts))
    rows = np.linspace(0, len(contrasts) - 1, n_contrasts).round().astype(np.intp)
    chosen = contrasts[rows].astype(np.float32)
    step = max(math.ceil(n_pairs * len(chosen) / _SAMPLED_COSINES), 1)
    sample = chosen @ np.ascontiguousarray(residuals[:, step // 2 :: step])
    return np.cumsum(_kernels.count_sizes(sample.ravel(), _BINS)[::-1], dtype=np.intp)[::-1]


def _largest_sizes(
    residuals: NDArray[np.float32], bounds: _Floats, batch: NDArray[np.float32], tail_start: float
) -> Resampled:
    """Return each contrast's largest size, and all the sizes beyond ``tail_start``."""
    reach, maxima = np.abs(batch).max(axis=1), np.zeros(len(batch))
    tail = [np.empty(0, np.float32)]
    for start in range(0, len(bounds), _TILE_PAIRS):
        undecided = np.minimum(maxima, tail_start) < reach * bounds[start]
        if not undecided.any():
            break
        pairs = np.ascontiguousarray(residuals[:, start : start + _TILE_PAIRS])
        contrasts = batch.compress(undecided, axis=0)
        largest = _kernels.largest_products(contrasts, pairs)
        maxima[undecided] = np.maximum(maxima[undecided], largest)
        # This product may round otherwise than the kernel's.
        sizes = np.abs(contrasts[largest * _ROUND_UP > tail_start] @ pairs)
        tail.append(sizes[sizes > tail_start])
    return Resampled(maxima, np.concatenate(tail))


def _n_reaching(thresholds: _Floats, rising: NDArray[np.float32]) -> NDArray[np.intp]:
    """Count the sorted resampled sizes that reach each threshold, ties included."""
    return len(rising) - np.searchsorted(rising, (thresholds / _ROUND_UP).astype(np.float32))
