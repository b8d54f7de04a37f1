"""Checks that every test makes on its data and its supports."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing
from brainggm.exceptions import InputError, SingularCovarianceError
from brainggm.inference._kernels import MAX_INFLATION
from brainggm.series import (
    RegionSeries,
    SeriesLike,
    as_series,
    check_finite,
    constant_regions,
    zscore_runs,
)

_MIN_FRAMES = 4
_COPY_TOLERANCE = 1e-12


def checked_series(
    values: SeriesLike, name: str = "X", *, standardize: bool = True
) -> RegionSeries:
    """Return finite data with no constant or duplicate region, z-scored per run if asked."""
    series = as_series(values, name)
    n_frames, n_regions = series.shape
    if n_frames < _MIN_FRAMES or n_regions < 2:
        raise InputError(
            f"{series.source} has {n_frames} frames and {n_regions} regions; a test needs at "
            f"least {_MIN_FRAMES} frames and 2 regions. Data must be time x regions."
        )
    check_finite(series)
    scored = zscore_runs(series)
    constant = np.isnan(scored).any(axis=0) if standardize else constant_regions(series.data)
    if constant.any():
        raise InputError(
            f"{series.source}: regions {listing(series.regions[constant])} are constant in a run, "
            "so they have no correlation with anything. Leave them out."
        )
    if copies := _copies(scored):
        pairs = listing(f"{series.regions[i]} and {series.regions[j]}" for i, j in copies)
        raise SingularCovarianceError(
            f"{series.source}: regions {pairs} are duplicates up to sign and scale, which makes "
            f"the covariance singular (rank at most {n_regions - len(copies)} of {n_regions}). "
            "Keep one region of each pair."
        )
    return replace(series, data=scored) if standardize else series


def _copies(scored: NDArray[np.float64]) -> list[tuple[int, int]]:
    """Find z-scored columns equal up to sign, without forming a p x p matrix.

    Copies have the same projection on any direction, so sorting by one makes them neighbours.
    """
    direction = np.sin(np.arange(len(scored)) ** 2 + 1.0) / np.sqrt(len(scored))
    key = np.abs(direction @ scored)
    order = np.argsort(key, kind="stable")
    pairs = []
    for place in np.flatnonzero(np.diff(key[order]) < 1e-5):
        i, j = sorted(order[place : place + 2].tolist())
        if 1 - abs(scored[:, i] @ scored[:, j]) / (len(scored) - 1) < _COPY_TOLERANCE:
            pairs.append((i, j))
    return sorted(pairs)


def check_degree(series: RegionSeries, graph: NDArray[np.bool_]) -> None:
    """Refuse a graph whose supports are too large to estimate from these frames."""
    sizes = graph.sum(axis=1) + 1
    crowded = (sizes >= len(series)) & (sizes < len(graph))
    if crowded.any():
        raise InputError(
            f"{series.source} has {len(series)} frames, too few for regions "
            f"{listing(series.regions[crowded])}, whose degree reaches {sizes[crowded].max() - 1}: "
            "degree + 1 must stay below the number of frames. Use a sparser graph or more frames."
        )


def raise_singular(series: RegionSeries, support: NDArray[Any]) -> NoReturn:
    """Name the regions that make the covariance on ``support`` singular."""
    columns = series.data[:, support]
    columns = columns / np.linalg.norm(columns, axis=0)
    variances, directions = np.linalg.eigh(columns.T @ columns)
    rank = min(int((variances > 1 / MAX_INFLATION).sum()), len(support) - 1)
    share = np.linalg.norm(directions[:, : len(support) - rank], axis=1)
    culprits = np.sort(support[share > 1e-3 * share.max()])
    raise SingularCovarianceError(
        f"{series.source}: the covariance of region {series.regions[support[0]]} and its "
        f"{len(support) - 1} neighbours is singular (rank {rank} of {len(support)}), because "
        f"regions {listing(series.regions[culprits])} are linearly dependent. Band-pass filtering, "
        "global signal removal and short runs cause this. Leave out one of those regions, or use "
        "a sparser graph, a wider band or more frames."
    )
