"""The test of an effect that units share, in the whole network and in each region.

Both use one statistic: the sum of inner products of different units' vectors, over all pairs or
over those of one region. Relatives' products are left out, as a unit's with itself is.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from brainggm.inference._across_runs._design import NEGLIGIBLE, Design, column_tiles
from brainggm.inference._across_runs._resampling import Resampled, resample
from brainggm.inference._across_runs._triangles import to_matrix
from brainggm.inference._common._pvalues import pvalues

_Floats = NDArray[np.float64]

# Regions' resamples are summed in float32. No tie within its error may count for rejecting.
_ROUNDING = 1e-4
_LEAST_FREEDOM = 2
_REGION_TILES = 8  # Regions are read in pieces this much smaller than usual, to stay in the cache.


class SharedChange(NamedTuple):
    """A test's outcome. ``square`` estimates the effect's squared length, without noise bias.

    ``least`` is the smallest p-value that the design and the resamples allow.
    """

    statistic: float
    pvalue: float
    null: _Floats
    square: float
    least: float = 1.0


UNTESTED = SharedChange(np.nan, np.nan, np.empty(0), np.nan)


def gram_matrix(vectors: Any) -> _Floats:
    """Return the inner products of float32 rows, summed in float64."""
    gram = np.zeros((len(vectors), len(vectors)))
    for tile in column_tiles(len(vectors), len(vectors[0])):
        values = np.array([row[tile] for row in vectors], np.float64)
        gram += values @ values.T
    return gram


def comparable(vectors: NDArray[Any], present: NDArray[np.bool_], design: Design) -> NDArray[Any]:
    """Return the vectors less the nuisance, with each absent pair at what the null expects."""
    residuals = np.empty_like(vectors)
    for tile in column_tiles(*vectors.shape):
        # Flipping signs tests a mean of zero, which is what an absent pair holds already.
        seen = present[:, tile] | (not design.permuted)
        residuals[:, tile] = design.residual_columns(vectors[:, tile], seen)
    return residuals


def is_testable(design: Design) -> bool:
    """Tell whether the model leaves the units anything to be compared with."""
    if len(design.tested) <= design.matrix.shape[1]:
        return False
    return design.lone or _weight_of_others(design) > NEGLIGIBLE


def shared_change(
    gram: _Floats, design: Design, n_resamples: int, rng: np.random.Generator
) -> SharedChange:
    """Test the design's contrast of the vectors whose inner products are ``gram``."""
    if not is_testable(design):
        return UNTESTED
    contrasts = design.contrasts(n_resamples, rng)
    residual = design.residuals(design.residuals(gram).T)
    squares = np.einsum("bs,bs->b", contrasts @ residual, contrasts)[:, None]
    statistics, square = _statistics(design, contrasts, squares, _moments_of(design, residual))
    observed, null = statistics[0, 0], statistics[1:, 0] + NEGLIGIBLE  # No tie may help to reject.
    pvalue = float(pvalues(observed, null))
    # Tied values of a variable make many resamples the same.
    least = min(1 / min(1 + len(null), design.n_patterns()), pvalue)
    return SharedChange(float(observed), pvalue, null, float(square[0]), least)


def shared_square(gram: _Floats, design: Design) -> float:
    """Estimate the effect's squared length as the test does, without resampling."""
    if not is_testable(design):
        return np.nan
    contrast, residual = _observed(design)[None], design.residuals(design.residuals(gram).T)
    squares = contrast @ residual @ contrast.T
    return float(_statistics(design, contrast, squares, _moments_of(design, residual))[1][0])


def shared_by_region(
    vectors: NDArray[np.float32],
    design: Design,
    n_resamples: int,
    rng: np.random.Generator,
    n_threads: int = 1,
) -> dict[str, _Floats]:
    """Test each region's pairs, in vectors that were made :func:`comparable`."""
    places = to_matrix(np.arange(vectors.shape[1]))
    n_regions = len(places)
    if not is_testable(design):
        names = "square", "statistic", "pvalue", "pvalue_uncorrected"
        return {name: np.full(n_regions, np.nan) for name in names}
    contrasts = design.contrasts(n_resamples, rng)
    few_units = 4 * len(vectors) < n_regions
    entries, totals = [], []
    grams: list[_Floats] = []
    places = places[~np.eye(n_regions, dtype=bool)].reshape(n_regions, -1)
    for tile in column_tiles(_REGION_TILES * len(vectors) * n_regions, n_regions):
        own = vectors.take(places[tile], axis=1).astype(np.float64).swapaxes(0, 1)
        # The two orders of the product have the same sum of squares.
        products = (
            own @ own.swapaxes(1, 2) if len(vectors) < n_regions else own.swapaxes(1, 2) @ own
        )
        entries.append(design.own_products.of_vectors(own))
        totals.append(np.einsum("rst,rst->r", products, products))
        if few_units:
            grams.extend(products)
    moments = _moments(design, np.concatenate(entries).T, np.concatenate(totals))
    sums = partial(_from_grams, _products(grams)) if few_units else partial(_from_pairs, vectors)

    def measure(batch: _Floats) -> Resampled:
        null = _statistics(design, batch, sums(batch), moments)[0] + _ROUNDING
        return Resampled(null.max(axis=1), null)

    (observed,), square = _statistics(design, contrasts[:1], sums(contrasts[:1]), moments)
    exact = design.is_enumerated(n_resamples)
    maxima, null = resample(measure, contrasts[1:], observed.max(), exact, n_threads)
    return {
        "square": square,
        "statistic": observed,
        "pvalue": pvalues(observed, maxima),
        "pvalue_uncorrected": (1 + np.sum(null >= observed, axis=0)) / (1 + len(null)),
    }


def square_interval(gram: _Floats, design: Design, alpha: float) -> tuple[float, float]:
    """Bound the effect's squared length: the values that lie within t errors of the estimate.

    The variance is the jackknife's at the estimate and the resampling's at zero. It rises
    linearly with the true value. A design that is too thin to tell the variance gets NaN.
    """
    n_units, n_columns = design.n_families, design.matrix.shape[1]
    if not is_testable(design) or design.lone or n_units <= n_columns + 1:
        return np.nan, np.nan
    contrast, products, weight = _observed(design), design.own_products, _weight_of_others(design)
    # Removing the nuisance leaves fewer free products than the matrix has entries, and a contrast
    # that rests on a few families has only those to tell the variance.
    rank = len(gram) - design.basis.shape[1]
    n_free_products = rank * (rank + 1) // 2 - len(products.first)
    n_bearing = round(1 / np.sum(design.family_sums(contrast**2) ** 2), 9)
    freedom = min(n_units - n_columns, n_free_products, n_bearing - 1)
    if freedom < _LEAST_FREEDOM:
        return np.nan, np.nan
    residual = design.residuals(design.residuals(gram).T)
    moments = _moments_of(design, residual)
    own = products.to_matrix(moments.own[:, 0])
    with_others = residual @ contrast - design.residuals(own @ contrast)
    estimate = float(contrast @ with_others)
    influences = design.family_sums(contrast * (with_others - contrast * estimate))
    variance = 4 * np.sum(influences**2) * n_units * (n_units - 1) / (n_units - n_columns - 1) ** 2
    at_zero = weight * moments.energy[0] * products.n_others / n_free_products
    if design.nuisance.size or design.families is not None:
        # Such a contrast may lean on noisy units, and its jackknife may see too little.
        at_zero *= (products.of_contrasts(contrast[None]) @ moments.noise).item() ** 2
        variance = max(variance, at_zero)
    quantile = special.stdtrit(freedom, 1 - alpha / 2)

    def reach(slope: float) -> float:
        half = quantile**2 * slope / 2
        return float(half + np.sqrt(half**2 + quantile**2 * variance))

    noisy_square = max(float(contrast @ residual @ contrast), NEGLIGIBLE**2)
    lower = estimate - reach(-max(variance - at_zero, 0) / estimate) if estimate > 0 else 0
    upper = max(estimate, 0) + reach(variance / noisy_square)
    return lower / weight / _information(design), upper / weight / _information(design)


def held_out_scores(gram: _Floats, design: Design) -> _Floats:
    """Project each unit on the effect that was fitted to the others.

    The unit is first freed of the nuisance, which is fitted to the others too. So its own value
    in the tested column has no part in its score. Nor have its relatives.
    """
    identity, solver = np.eye(len(gram)), np.linalg.pinv(design.matrix)
    unexplained = _left_out_residuals(identity - design.matrix @ solver, design)
    deviations = _left_out_residuals(design.residuals(identity), design)
    moves = design.family_sums(solver[0][:, None] * unexplained)
    effects = solver[0] - moves[design.family_of]
    projected = effects @ gram
    lengths = np.sqrt(np.einsum("st,st->s", projected, effects).clip(0))
    return np.einsum("st,st->s", projected, deviations) / np.where(lengths > 0, lengths, np.nan)


def _left_out_residuals(maker: _Floats, design: Design) -> _Floats:
    """Turn a fit's residual maker into that of fits without each family. NaN if there is none."""
    result = np.full_like(maker, np.nan)
    for family in range(design.n_families):
        members = np.flatnonzero(design.family_of == family)
        block = maker[np.ix_(members, members)]
        if np.linalg.eigvalsh(block)[0] > NEGLIGIBLE:
            result[members] = np.linalg.solve(block, maker[members])
    return result


class _Moments(NamedTuple):
    """What a statistic needs of matrices of inner products, with a column for each matrix.

    ``own`` holds the products within families as they were before the nuisance was removed, and
    ``noise`` the same over a unit's mean product with itself. ``energy`` is the mean square of the
    products between families, and ``trace`` the sum of the diagonal.
    """

    own: _Floats
    noise: _Floats
    energy: _Floats
    trace: _Floats


def _moments_of(design: Design, residual: _Floats) -> _Moments:
    return _moments(design, design.own_products.of_matrix(residual)[:, None], np.sum(residual**2))


def _moments(design: Design, entries: _Floats, totals: Any) -> _Moments:
    """Describe matrices that are free of the nuisance, by own ``entries`` and sums of squares."""
    products, n_units = design.own_products, len(design.tested)
    own = products.before_nuisance(entries)
    energy = totals - np.sum(own * entries, axis=0)
    energy = np.where(energy > NEGLIGIBLE * totals, energy, 0) / products.n_others
    room = np.maximum(1 - np.sum(design.basis**2, axis=1), NEGLIGIBLE)
    noise = entries / np.sqrt(room[products.first] * room[products.second])[:, None]
    noise /= noise[:n_units].mean(axis=0).clip(NEGLIGIBLE**2)
    return _Moments(own, noise, energy, entries[:n_units].sum(axis=0).clip(NEGLIGIBLE**2))


def _statistics(
    design: Design, contrasts: _Floats, squares: _Floats, moments: _Moments
) -> tuple[_Floats, _Floats]:
    """Return each contrast's sum of products between families, over its standard deviation.

    ``squares`` is each matrix's quadratic form in each contrast. A unit's product with itself is
    mostly noise, and removing the nuisance spreads it over the whole matrix. So the own products
    are taken out that leave the residual matrix with none. Also return the first's effect, squared.
    """
    if design.lone:  # With nobody to share it, the size of the deviation is all that there is.
        freedom = len(design.tested) - design.basis.shape[1]
        return squares * freedom / moments.trace, np.full(squares.shape[1], np.nan)
    shares = design.own_products.of_contrasts(contrasts)
    weights = design.own_products.weight_of_others(shares)
    if not (kept := weights > NEGLIGIBLE).all():
        shares, squares, weights = shares[kept], squares[kept], weights[kept]
    sums = squares - shares @ moments.own
    # A contrast that leans on noisy units varies more, as that of a small, noisy group does.
    variance, factors = np.square(shares @ moments.noise), 2 * weights
    if design.families is None:
        variance -= shares**2 @ moments.noise**2
        factors /= 1 - np.sum(shares**2, axis=1)
    square = (sums[:1] / weights[:1, None]).ravel() / _information(design)
    variance *= factors[:, None]
    variance *= moments.energy
    variance[variance <= 0] = np.inf
    sums /= np.sqrt(variance, out=variance)
    return sums, square


def _products(grams: list[_Floats]) -> _Floats:
    """Return each region's terms of a quadratic form, a row for each pair of units."""
    first, second = np.triu_indices(len(grams[0]))
    return np.asarray(
        np.array(grams)[:, first, second].T * np.where(first == second, 1, 2)[:, None]
    )


def _from_grams(products: _Floats, contrasts: _Floats) -> _Floats:
    """Return contrasts x regions of squared lengths, the quicker way for few units."""
    first, second = np.triu_indices(contrasts.shape[1])
    return (contrasts[:, first] * contrasts[:, second]) @ products


def _from_pairs(vectors: NDArray[np.float32], contrasts: _Floats) -> _Floats:
    """Return the same, the quicker way for many units."""
    n_regions = len(to_matrix(vectors[0]))
    ends = np.cumsum([0, *range(n_regions - 1, 0, -1)])
    squares = np.zeros((n_regions, len(contrasts)))
    batch = np.ascontiguousarray(contrasts.T, np.float32)
    for region in range(n_regions - 1):
        with_later = (vectors[:, ends[region] : ends[region + 1]].T @ batch) ** 2
        squares[region] += with_later.sum(axis=0)
        squares[region + 1 :] += with_later
    return squares.T


def _observed(design: Design) -> _Floats:
    return design.residuals(design.tested) / np.sqrt(_information(design))


def _information(design: Design) -> float:
    return float(np.sum(design.residuals(design.tested) ** 2))


def _weight_of_others(design: Design) -> float:
    products = design.own_products
    return float(products.weight_of_others(products.of_contrasts(_observed(design)[None]))[0])
