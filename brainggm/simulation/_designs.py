"""Precision matrices with a known graph: the paper's null design and its two alternatives."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from brainggm._utils._checks import Seed, as_generator, check_count
from brainggm._utils._limits import check_size
from brainggm.exceptions import InputError
from brainggm.simulation._checks import PrecisionLike, as_precision, check_between

_DIAGONAL_MARGIN = 1.1
_MAX_ITERATIONS = 20_000
_DIVERGED = 1e8


def banded_precision(
    n_regions: int, *, bandwidth: int = 4, strength: float = 0.25, decay: float = 0.5
) -> sparse.csr_array:
    """Build the banded precision matrix of the paper's simulations.

    Entries k places off the diagonal are ``strength * decay ** (k - 1)``. Each diagonal entry is
    1.1 plus the absolute sum of the rest of its row, which makes the matrix positive definite.

    Parameters
    ----------
    n_regions : int
        The paper's p.
    bandwidth : int, default=4
        The paper's b. Regions away from the two ends have degree ``2 * bandwidth``.
    strength : float, default=0.25
        The paper's theta_0.
    decay : float, default=0.5
        The paper's rho.

    Returns
    -------
    scipy.sparse.csr_array of shape (n_regions, n_regions)
        Call ``toarray()`` for a dense matrix.

    Examples
    --------
    >>> banded_precision(3, bandwidth=1).toarray()
    array([[1.35, 0.25, 0.  ],
           [0.25, 1.6 , 0.25],
           [0.  , 0.25, 1.35]])
    """
    check_count("n_regions", n_regions)
    check_size("The precision matrix", n_regions=n_regions)
    check_count("bandwidth", bandwidth, minimum=0)
    check_between("strength", strength)
    check_between("decay", decay, -1, 1)
    offsets = np.arange(min(bandwidth, n_regions - 1) + 1)
    values = [0.0, *(strength * float(decay) ** (offsets[1:] - 1))]
    upper = sparse.diags_array(values, offsets=offsets, shape=(n_regions, n_regions)).tocsr()
    band = upper + upper.T
    return as_precision(band + sparse.diags_array(_DIAGONAL_MARGIN + abs(band).sum(axis=1)))


def precision_graph(precision: PrecisionLike) -> Any:
    """Read the conditional-independence graph off a precision matrix.

    Parameters
    ----------
    precision : array-like or sparse matrix of shape (n_regions, n_regions)
        Every non-zero entry off the diagonal is an edge.

    Returns
    -------
    scipy.sparse.csr_array or numpy.ndarray of bool
        The adjacency matrix, sparse if ``precision`` is. :func:`brainggm.graph_test` takes either.
    """
    upper = sparse.triu(as_precision(precision), k=1, format="csr").astype(bool)
    graph = sparse.csr_array(upper + upper.T)
    return graph if sparse.issparse(precision) else graph.toarray()


def off_band_alternative(
    precision: PrecisionLike, *, n_edges: int, strength: float, rng: Seed = None
) -> sparse.csr_array:
    """Add edges of a given partial correlation, with random signs, at random empty places.

    Each diagonal entry grows by the absolute sum of the entries added to its row, so a diagonally
    dominant matrix keeps its margin. The old edges keep their entries, so their partial
    correlations shrink wherever the diagonal grows.

    Parameters
    ----------
    precision : array-like or sparse matrix of shape (n_regions, n_regions)
        The null design, such as :func:`banded_precision` gives.
    n_edges : int
        How many edges to add, the paper's m.
    strength : float
        The absolute partial correlation of every new edge, the paper's kappa.
    rng : int or numpy.random.Generator, optional
        Seed of the places and signs.

    Returns
    -------
    scipy.sparse.csr_array of shape (n_regions, n_regions)
        The alternative's precision.

    Raises
    ------
    InputError
        If no such diagonal exists, which happens when ``strength`` times the largest eigenvalue
        of the new edges' adjacency matrix reaches 1.
    """
    null = as_precision(precision)
    check_count("n_edges", n_edges, minimum=0)
    check_between("strength", strength, 0, 1)
    generator = as_generator(rng)
    rows, columns = _draw_empty_pairs(null, n_edges, generator)
    signs = generator.choice([-1.0, 1.0], n_edges)
    upper = sparse.csr_array((strength * signs, (rows, columns)), shape=null.shape)
    correlations = upper + upper.T
    scale = sparse.diags_array(_settled_scale(null.diagonal(), abs(correlations)))
    added = scale @ correlations @ scale
    return as_precision(null + added + sparse.diags_array(abs(added).sum(axis=1)))


def weakened_alternative(
    precision: PrecisionLike, *, share: float, weakening: float, rng: Seed = None
) -> sparse.csr_array:
    """Weaken or remove a random share of the edges, leaving the diagonal as it is.

    Parameters
    ----------
    precision : array-like or sparse matrix of shape (n_regions, n_regions)
        The null design. The paper's is ``banded_precision(p, strength=1, decay=1)``.
    share : float
        The share of edges to weaken, rounded down to a whole count; the paper's eta.
    weakening : float
        The chosen entries are multiplied by ``1 - weakening``, so 1 removes them; the paper's chi.
    rng : int or numpy.random.Generator, optional
        Seed of the choice.

    Returns
    -------
    scipy.sparse.csr_array of shape (n_regions, n_regions)
        The alternative's precision. It is positive definite if the null is diagonally dominant.
    """
    null = as_precision(precision)
    check_between("share", share, 0, 1)
    check_between("weakening", weakening, 0, 1)
    upper = sparse.triu(null, k=1, format="csr")
    # Rounding keeps 0.29 * 100 from landing just below 29.
    count = math.floor(round(share * upper.nnz, 9))
    upper.data[as_generator(rng).choice(upper.nnz, count, replace=False)] *= 1 - weakening
    return as_precision(upper + upper.T + sparse.diags_array(null.diagonal()))


def _draw_empty_pairs(
    precision: sparse.csr_array, count: int, rng: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Draw pairs i > j outside the graph without listing them: (i, j) is number i(i - 1)/2 + j."""
    regions = np.arange(precision.shape[0], dtype=np.int64)
    row_starts = regions * (regions - 1) // 2
    edges = sparse.tril(precision, k=-1, format="coo")
    taken = np.sort(row_starts[edges.row] + edges.col)
    n_empty = int(regions.sum()) - len(taken)
    if count > n_empty:
        raise InputError(f"n_edges is {count}, but only {n_empty} pairs are outside the graph.")
    ranks = rng.choice(n_empty, count, replace=False)
    numbers = ranks + np.searchsorted(taken - np.arange(len(taken)), ranks, side="right")
    rows = np.searchsorted(row_starts, numbers, side="right") - 1
    return rows, numbers - row_starts[rows]


def _settled_scale(diagonal: NDArray[np.float64], weights: sparse.csr_array) -> NDArray[np.float64]:
    """Solve s**2 = diagonal + s * (weights @ s) for s, the root of the new diagonal."""
    scale = np.sqrt(diagonal)
    ceiling = _DIVERGED * scale.max()
    for _ in range(_MAX_ITERATIONS):
        pull = weights @ scale / 2
        scale, previous = pull + np.sqrt(pull**2 + diagonal), scale
        if (scale - previous <= 1e-14 * scale).all():
            return scale
        if scale.max() > ceiling:
            break
    raise InputError(
        f"No diagonally dominant precision has {weights.nnz // 2} new edges of partial "
        f"correlation {weights.max():g} at the places drawn. Lower n_edges or strength."
    )
