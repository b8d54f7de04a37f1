"""The null distribution of a maximum of studentized sums, by flipping the signs of their terms."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._checks import check_count
from brainggm._utils._limits import check_memory
from brainggm._utils._messages import warn
from brainggm._utils._threads import thread_map
from brainggm.exceptions import CalibrationWarning

# Statistics of some hypotheses, and their terms (terms x hypotheses) scaled to unit length.
Studentized: TypeAlias = tuple[NDArray[np.float64], NDArray[np.float32]]

# Enough for Holm's method among 1,250 subjects at 0.05. Only a small p-value pays for them all.
DEFAULT_RESAMPLES = 24_999
FEWEST_RESAMPLES = 999
_SECOND_LOOK = 4_999
# Flips between later looks: each look may measure the tiles anew, but lets drawing stop sooner.
_BATCH = 20_000
# Drawing stops here, when the p-value is known to about 13% of itself. More would cost time.
_ENOUGH_EXCEEDANCES = 60
# These two trade memory against time, and change no result.
TILE_VALUES = 2**18
_CACHE_BYTES = 2**28
# Flips are summed in float32. Rounding them up lets no tie count in favour of rejecting.
_ROUND_UP = 1 + 2e-6

_Tile = TypeVar("_Tile")


def resolve_resamples(n_resamples: int | None, default: int, alpha: float) -> int:
    """Check the ``n_resamples`` option, and warn if it rules out a rejection."""
    if n_resamples is None:
        n_resamples = default
    check_count("n_resamples", n_resamples)
    if 1 / (n_resamples + 1) > alpha:
        warn(
            "few_resamples",
            f"With {n_resamples} resamples no p-value can fall below {1 / (n_resamples + 1):.3g}, "
            f"and alpha is {alpha:g}. Raise n_resamples.",
            CalibrationWarning,
        )
    return int(n_resamples)


def studentize(terms: NDArray[np.float64], floor: float = 0.0) -> Studentized:
    """Divide each column by its length; one no longer than ``floor`` counts as zero."""
    lengths = np.sqrt(np.einsum("bm,bm->m", terms, terms))
    scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > floor)
    unit = np.multiply(terms, scale, out=np.empty(terms.shape, np.float32), casting="same_kind")
    return terms.sum(axis=0) * scale, unit


def flip_test(
    measure: Callable[[_Tile], Studentized],
    tiles: Sequence[_Tile],
    n_terms: int,
    *,
    n_resamples: int,
    rng: np.random.Generator,
    n_threads: int,
    exhaustive: bool = False,
    correct: Callable[[NDArray[np.float64]], NDArray[np.float64]] = np.asarray,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the statistics of all tiles, joined, and the null distribution of their maximum.

    Flips are drawn in batches until enough of them reach the observed maximum, after Besag and
    Clifford (1991). Stopping keeps the usual p-value valid: whenever it ends at or below alpha,
    it was so at the first look that was large enough to stop with a p-value that small.

    ``exhaustive`` takes every sign pattern instead, but for the observed one and mirror images.
    ``correct`` is applied to the joined statistics, for what cannot be done tile by tile.
    """
    from brainggm.inference._kernels import encode, flipped_maxima

    check_memory(
        f"Flipping {n_terms:,} signs", 4 * n_terms * min(n_resamples, _BATCH), "Use longer blocks"
    )
    kept: dict[int, Studentized] = {}
    n_kept = _CACHE_BYTES // (4 * TILE_VALUES)

    def run(job: tuple[int, NDArray[np.int32]]) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
        index, places = job
        statistics, unit = kept.get(index) or measure(tiles[index])
        if index < n_kept:
            kept[index] = statistics, unit
        return statistics, flipped_maxima(unit, places)

    null = np.empty(0)
    for flipped in _all_flips(n_terms) if exhaustive else _random_flips(n_terms, n_resamples, rng):
        places = encode(flipped)
        outcomes = thread_map(run, [(index, places) for index in range(len(tiles))], n_threads)
        statistics = correct(np.concatenate([outcome[0] for outcome in outcomes]))
        maxima = np.max([outcome[1] for outcome in outcomes], axis=0).astype(np.float64)
        null = np.concatenate([null, maxima * _ROUND_UP])
        if not exhaustive and (null >= np.abs(statistics).max()).sum() >= _ENOUGH_EXCEEDANCES:
            break
    return statistics, null


def _random_flips(
    n_terms: int, n_resamples: int, rng: np.random.Generator
) -> Iterator[NDArray[Any]]:
    drawn = 0
    while drawn < n_resamples:
        look = next((n for n in (FEWEST_RESAMPLES, _SECOND_LOOK) if n > drawn), drawn + _BATCH)
        size = min(look, n_resamples) - drawn
        yield rng.integers(2, size=(size, n_terms), dtype=np.bool_)
        drawn += size


def _all_flips(n_terms: int) -> Iterator[NDArray[Any]]:
    n_patterns = 2 ** (n_terms - 1)
    for first in range(1, n_patterns, _BATCH):
        numbers = np.arange(first, min(first + _BATCH, n_patterns))
        yield (numbers[:, None] >> np.arange(n_terms) & 1).astype(bool)
