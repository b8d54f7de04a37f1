"""Weights for the tables of pairs, where the tested variable leans on noisy or on quiet units.

Permuting assumes that all units are equally noisy. The largest of thousands of statistics is very
sensitive to that: a tenth more variance in the observed contrast doubles the rate of false pairs.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm.inference._across_runs._design import NEGLIGIBLE, Design

_Floats = NDArray[np.float64]

_SAMPLED_VALUES = 2**20
# Units are weighted if their noise moves the contrast's variance by this share, and by this many
# standard errors. Weighting always would cost the agreement with ordinary least squares.
_LEAST_INFLATION = 0.05
_LEAST_ERRORS = 3
# A unit's own residual tells its noise if the fit leaves at least this share of it.
_LEAST_ROOM = 0.6
# With fewer pairs, a single unit's noise cannot be told from an effect in some of them.
_FEWEST_PAIRS_FOR_ONE = 200
# A unit's noise borrows this many pairs' worth from its group, which matters where pairs are few.
_BORROWED_PAIRS = 10


def noise_weights(values: NDArray[Any], present: NDArray[np.bool_], design: Design) -> _Floats:
    """Return one over each unit's standard deviation, or ones if that would change little.

    A unit's variance is taken over all pairs at once. Each pair's own, as in Welch's test, is so
    rough that the largest of many statistics means nothing. It is taken under the null hypothesis,
    so that the weights favour the observed contrast no more than a resampled one.
    """
    even = np.ones(len(values))
    if not design.permuted:  # A flip leaves each unit its own noise.
        return even
    columns = np.flatnonzero(2 * present.sum(axis=0) > len(values) + design.nuisance.shape[1])
    columns = columns[:: max(1, len(columns) * len(values) // _SAMPLED_VALUES)]
    values, present = values[:, columns].astype(np.float64), present[:, columns]
    if len(columns) < (_FEWEST_PAIRS_FOR_ONE if design.lone else 1):
        return even
    noise = _noise(values, present, design)
    if not _leans_on_uneven_noise(values, present, design, noise):
        return even
    # Removing the nuisance spread the noisiest units over the rest. A weighted fit does so less.
    weights = noise**-0.5
    noise *= _noise(values * weights[:, None], present, design.weighted(weights))
    usual = np.full(len(noise), noise.mean())
    if design.in_second is not None:
        usual = np.where(
            design.in_second, noise[design.in_second].mean(), noise[~design.in_second].mean()
        )
    noise = (len(columns) * noise + _BORROWED_PAIRS * usual) / (len(columns) + _BORROWED_PAIRS)
    return np.sqrt(noise.mean() / noise)


def _leans_on_uneven_noise(
    values: _Floats, present: NDArray[np.bool_], design: Design, null_noise: _Floats
) -> bool:
    """Tell whether the contrast varies more, or less, than it would among equally noisy units."""
    # An effect must not pass for noise, so it is fitted wherever that leaves a residual.
    fitted = Design(design.tested, design.matrix)
    noise = np.where(_room(fitted) > _LEAST_ROOM, _noise(values, present, fitted), null_noise)
    shares = design.residuals(design.tested) ** 2
    shares /= shares.sum()
    error = np.sqrt(2 / values.shape[1]) * np.linalg.norm(shares - shares.mean())
    inflation = np.log(shares @ noise / noise.mean())
    return bool(abs(inflation) > max(_LEAST_INFLATION, _LEAST_ERRORS * error))


def _noise(values: _Floats, present: NDArray[np.bool_], design: Design) -> _Floats:
    """Return each unit's variance beside the nuisance, with every pair counting alike."""
    squares = design.residual_columns(values, present) ** 2
    squares /= (squares.sum(axis=0) / present.sum(axis=0)).clip(NEGLIGIBLE**2)
    room, means = _room(design), squares.sum(axis=1) / present.sum(axis=1).clip(1)
    # A unit that is alone in its category has no residual, and no part in the contrast either.
    known = (room > NEGLIGIBLE) & (means > NEGLIGIBLE)
    noise = np.ones(len(values))
    if known.any():
        noise[known] = means[known] / room[known] / np.mean(means[known] / room[known])
    return noise


def _room(design: Design) -> _Floats:
    return 1 - np.sum(design.basis**2, axis=1)
