"""Gaussian series with a given precision matrix and memory, and their statistic's limit."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from brainggm._utils._checks import Seed, as_generator, check_choice
from brainggm._utils._limits import check_memory
from brainggm._utils._threads import single_threaded_blas
from brainggm.exceptions import InputError
from brainggm.simulation._checks import PrecisionLike, as_precision
from brainggm.simulation._memory import Independent, Memory

# Up to this share of the regions, a banded solve beats a dense one.
_NARROW_BAND = 1 / 16
_STRIP = 256


class PrecisionFactor:
    """The upper triangular U with U'U equal to the precision, so inv(U) is a root of Sigma."""

    def __init__(self, precision: sparse.csr_array) -> None:
        n_regions = precision.shape[0]
        upper = sparse.triu(precision, format="coo")
        width = int((upper.col - upper.row).max())
        self._banded = width <= _NARROW_BAND * n_regions
        n_rows = width + 1 if self._banded else n_regions
        check_memory("Factoring this precision", 8 * n_rows * n_regions, "Use fewer regions")
        stored = np.zeros((n_rows, n_regions), order="F")
        stored[width + upper.row - upper.col if self._banded else upper.row, upper.col] = upper.data
        with single_threaded_blas():
            if self._banded:
                self._factor, failed_at = linalg.lapack.dpbtrf(stored)
            else:
                self._factor, failed_at = linalg.lapack.dpotrf(stored, overwrite_a=True)
        if failed_at:
            raise InputError(
                f"precision is not positive definite (its first {failed_at} rows and columns are "
                "not). Enlarge the diagonal or weaken the edges."
            )

    def solve(
        self, values: NDArray[np.float64], *, transposed: bool = False
    ) -> NDArray[np.float64]:
        """Return inv(U) @ values, or inv(U') @ values; rows are regions."""
        solver = linalg.lapack.dtbtrs if self._banded else linalg.lapack.dtrtrs
        flag = ("T" if transposed else "N") if self._banded else int(transposed)
        with single_threaded_blas():
            return solver(self._factor, values, trans=flag)[0]

    def covariance_times(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return Sigma @ values."""
        return self.solve(self.solve(values, transposed=True))

    def covariance(self) -> NDArray[np.float64]:
        """Return Sigma, built in strips so that it is the only p x p array."""
        n_regions = self._factor.shape[1]
        check_memory("The covariance", 8 * n_regions**2, "Use fewer regions")
        covariance = np.empty((n_regions, n_regions))
        for start in range(0, n_regions, _STRIP):
            strip = covariance[start : start + _STRIP]
            strip[:] = self.covariance_times(np.eye(len(strip), n_regions, start).T).T
        return covariance

    def columns(self, chosen: slice) -> sparse.csc_array | NDArray[np.float64]:
        """Return some columns of U."""
        if not self._banded:
            return self._factor[:, chosen]
        n_rows, n_regions = self._factor.shape
        band = sparse.dia_array((self._factor, np.arange(n_rows)[::-1]), (n_regions, n_regions))
        return band.tocsc()[:, chosen]


_CHUNK = 128


class GaussianLimit:
    """G for independent frames, without its p**2 x p**2 covariance.

    The limit of sqrt(n) (sample covariance - Sigma) is W = inv(U) Z inv(U'), with Z symmetric
    Gaussian. Entry (i, j) of G is u_ij' W omega_j: column j of W Omega = inv(U) Z U, less the
    part that Sigma predicts from that column's entries on the support of j.
    """

    def __init__(self, precision: sparse.csr_array, factor: PrecisionFactor) -> None:
        n_regions = precision.shape[0]
        self._factor = factor
        self._supports = np.split(precision.indices, precision.indptr[1:-1])
        local_entries = sum(len(support) ** 2 for support in self._supports)
        n_bytes = 8 * (3 * n_regions**2 + local_entries)
        check_memory("The Gaussian limit", n_bytes, "Use fewer regions or edges")
        self._chunks = [slice(start, start + _CHUNK) for start in range(0, n_regions, _CHUNK)]
        self._factor_columns = [factor.columns(chunk).T for chunk in self._chunks]
        covariance = factor.covariance()
        self._local_inverses = [np.linalg.inv(covariance[np.ix_(s, s)]) for s in self._supports]

    def draw(self, rng: np.random.Generator) -> NDArray[np.float64]:
        """Draw one p x p matrix, zero on the supports."""
        noise = self._symmetric_noise(rng)
        limit = np.empty_like(noise, order="F")
        with single_threaded_blas():
            for chunk, factor_columns in zip(self._chunks, self._factor_columns, strict=True):
                supports, inverses = self._supports[chunk], self._local_inverses[chunk]
                errors = self._factor.solve((factor_columns @ noise).T)
                weights = np.zeros_like(errors)
                for column, (support, inverse) in enumerate(zip(supports, inverses, strict=True)):
                    weights[support, column] = inverse @ errors[support, column]
                errors -= self._factor.covariance_times(weights)
                for column, support in enumerate(supports):
                    errors[support, column] = 0
                limit[:, chunk] = errors
        return limit

    def _symmetric_noise(self, rng: np.random.Generator) -> NDArray[np.float64]:
        """Draw Z: variance 1 off the diagonal and 2 on it."""
        n_regions = len(self._supports)
        noise = np.empty((n_regions, n_regions))
        for chunk in self._chunks:
            strip = rng.standard_normal(noise[chunk, chunk.start :].shape)
            square = strip[:, : len(strip)]
            square[:] = (square + square.T) / np.sqrt(2)
            noise[chunk, chunk.start :], noise[chunk.start :, chunk] = strip, strip.T
        return noise


class GaussianProcess:
    """A stationary Gaussian process with a known graph, set up once and drawn from many times.

    Parameters
    ----------
    precision : array-like or sparse matrix of shape (n_regions, n_regions)
        Symmetric and positive definite. A banded one needs no dense matrix.
    n_frames : int
        The length of each draw.
    memory : Memory, optional
        :class:`PowerLaw`, :class:`FractionalNoise`, :class:`Autoregressive`, or
        :class:`Independent`, which is the default.
    memory_of : {"sources", "regions"}, default="sources"
        What unequal memory belongs to. With equal memory the two give the same process.

        - "sources": independent series, each with its own memory, are mixed by a triangular root
          of the covariance. **The precision at lag 0 is exactly the one given**, so its graph is
          a true null. A region's memory is a blend of its own source's and its neighbours'.
        - "regions": correlated white noise is filtered region by region. Each region has exactly
          its own autocorrelation, but **the graph at lag 0 is lost**: correlations between unlike
          regions shrink, which fills in the precision. :meth:`covariance` gives the truth.

    Examples
    --------
    >>> from brainggm.simulation import PowerLaw, banded_precision
    >>> process = GaussianProcess(banded_precision(50), 400, memory=PowerLaw(0.9))
    >>> process.sample(rng=0).shape
    (400, 50)
    """

    def __init__(
        self,
        precision: PrecisionLike,
        n_frames: int,
        *,
        memory: Memory | None = None,
        memory_of: Literal["sources", "regions"] = "sources",
    ) -> None:
        check_choice("memory_of", memory_of, ("sources", "regions"))
        self._memory = Independent() if memory is None else memory
        if not isinstance(self._memory, Memory):
            raise InputError(
                "memory must be an object such as PowerLaw(0.9), FractionalNoise(0.72) or "
                f"Autoregressive(0.8); got {memory!r}."
            )
        self._precision = as_precision(precision)
        self._embedding = self._memory._embed(n_frames, self._precision.shape[0])
        self._factor = PrecisionFactor(self._precision)
        amplitude = self._embedding.amplitude
        self._unequal = bool((amplitude != amplitude[0]).any())
        self._filters_regions = self._unequal and memory_of == "regions"

    def sample(self, *, rng: Seed = None) -> NDArray[np.float64]:
        """Draw one series, exactly and with no burn-in.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The seed. Pass one generator to every call to get independent draws.

        Returns
        -------
        numpy.ndarray of shape (n_frames, n_regions)
            A draw with population mean zero; it is neither centred nor scaled.
        """
        embedding, mix = self._embedding, self._factor.solve
        if self._filters_regions:
            series = embedding.colour(mix(embedding.noise(rng)))
        else:
            series = mix(embedding.colour(embedding.noise(rng)))
        return np.ascontiguousarray(series.T)

    def covariance(self) -> NDArray[np.float64]:
        """Compute the exact covariance at lag 0.

        Returns
        -------
        numpy.ndarray of shape (n_regions, n_regions)
            The inverse of ``precision``, unless unequal memory belongs to the regions.
        """
        covariance = self._factor.covariance()
        return covariance * self._embedding.overlap() if self._filters_regions else covariance

    def gaussian_limit(self, *, rng: Seed = None) -> NDArray[np.float64]:
        """Draw the paper's G, which approximates the direct statistic under the true graph.

        This is the limit for independent frames, scaled by the root of the sum over lags k of
        (1 - abs(k) / n) times the squared autocorrelation. It needs equal memory in all regions.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        numpy.ndarray of shape (n_regions, n_regions)
            Zero on the diagonal and on the edges. Its largest absolute entry is to be compared
            with the statistic of ``graph_test(..., standardize=False)``.
        """
        if self._unequal:
            raise InputError(
                "The Gaussian limit can be drawn only when all regions share their memory. "
                "Give the memory one parameter."
            )
        limit = self._limit.draw(as_generator(rng))
        limit *= self._limit_scale
        return limit

    @cached_property
    def _limit(self) -> GaussianLimit:
        return GaussianLimit(self._precision, self._factor)

    @cached_property
    def _limit_scale(self) -> float:
        n_frames = self._embedding.n_frames
        autocorrelation = self._memory.autocorrelation(n_frames).reshape(n_frames, -1)[:, 0]
        return float(np.sqrt(2 * (1 - np.arange(n_frames) / n_frames) @ autocorrelation**2 - 1))

    def __repr__(self) -> str:
        memory = f"unequal {type(self._memory).__name__}" if self._unequal else repr(self._memory)
        sizes = f"n_frames={self._embedding.n_frames}, n_regions={self._embedding.n_regions}"
        return f"GaussianProcess({sizes}, memory={memory})"
