"""Kinds of temporal dependence, each defined by its autocorrelation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, special

from brainggm._utils._checks import Seed, as_generator, check_count
from brainggm._utils._limits import check_memory, check_size
from brainggm.exceptions import InputError


class Embedding:
    """The spectrum of an autocorrelation mirrored into a circle, at least two series long.

    Noise with that spectrum is periodic, but any half of the circle has exactly the
    autocorrelation asked for. Arrays here are regions x time.
    """

    def __init__(self, autocorrelation: NDArray[np.float64], n_frames: int, n_regions: int) -> None:
        self.n_frames, self.n_regions = n_frames, n_regions
        self.period = 2 * (len(autocorrelation) - 1)
        check_memory("This simulation", 8 * 3 * float(self.period) * n_regions)
        spectrum = fft.dct(np.atleast_2d(autocorrelation.T), type=1)
        if spectrum.min() < -1e-8 * spectrum.max():
            raise InputError(
                f"This memory cannot be drawn exactly for {n_frames} frames. Use more frames."
            )
        # Frequencies between 0 and Nyquist count twice, and are shared by two normal draws.
        shares = np.full(spectrum.shape[1], 0.5)
        shares[[0, -1]] = 1
        self.amplitude = np.sqrt(np.maximum(spectrum, 0) * shares / self.period)
        self._weights = 1 / shares**2

    def noise(self, rng: Seed) -> NDArray[np.float64]:
        """Draw the real and imaginary part of every frequency, interleaved."""
        return as_generator(rng).standard_normal((self.n_regions, self.period + 2))

    def colour(self, noise: NDArray[np.float64]) -> NDArray[np.float64]:
        """Turn noise into series; the noise is overwritten."""
        coefficients = np.ascontiguousarray(noise).view(np.complex128)
        coefficients *= self.amplitude
        return fft.irfft(coefficients, self.period, norm="forward")[:, : self.n_frames]

    def overlap(self) -> NDArray[np.float64]:
        """Return the lag-0 correlation that two regions would have if coloured from one noise."""
        return (self.amplitude * self._weights) @ self.amplitude.T


# Past this many times the longest lag, 18 terms of a binomial series reach rounding error.
_HEAD_LENGTHS = 8
_TAIL_TERMS = 18


class Memory(ABC):
    """Base of the kinds of temporal dependence.

    Every kind is stationary and Gaussian with unit variance. Its parameter is one number for all
    regions, or a sequence with one number per region for unequal memory.
    """

    def autocorrelation(self, n_frames: int) -> NDArray[np.float64]:
        """Compute the exact autocorrelation of a series of this length.

        Parameters
        ----------
        n_frames : int
            The length of the series.

        Returns
        -------
        numpy.ndarray of shape (n_frames,) or (n_frames, n_regions)
            Lags 0 to ``n_frames - 1``; a column per region if the parameter is a sequence.
        """
        _check_frames(n_frames)
        return self._autocorrelation(n_frames, n_frames)

    def sample(self, n_frames: int, n_regions: int, *, rng: Seed = None) -> NDArray[np.float64]:
        """Draw mutually independent series, exactly, by circulant embedding.

        Parameters
        ----------
        n_frames : int
            The length of each series.
        n_regions : int
            How many to draw.
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        numpy.ndarray of shape (n_frames, n_regions)
            The series. :class:`GaussianProcess` draws ones that depend on each other.
        """
        embedding = self._embed(n_frames, n_regions)
        return np.ascontiguousarray(embedding.colour(embedding.noise(rng)).T)

    def _embed(self, n_frames: int, n_regions: int) -> Embedding:
        _check_frames(n_frames)
        check_count("n_regions", n_regions)
        check_size("The simulated series", n_regions=n_regions)
        n_lags = fft.next_fast_len(n_frames, real=True) + 1
        autocorrelation = self._autocorrelation(n_lags, n_frames)
        if autocorrelation.shape[1:] not in ((), (n_regions,)):
            raise InputError(
                f"{type(self).__name__} has {autocorrelation.shape[1]} values for {n_regions} "
                "regions. Give one number, or one per region."
            )
        return Embedding(autocorrelation, n_frames, n_regions)

    @abstractmethod
    def _autocorrelation(self, n_lags: int, n_frames: int) -> NDArray[np.float64]:
        """Return lags 0 to ``n_lags - 1`` of the process behind a series of ``n_frames``."""


@dataclass(frozen=True)
class Independent(Memory):
    """No memory: the frames are independent."""

    def _autocorrelation(self, n_lags: int, n_frames: int) -> NDArray[np.float64]:
        return np.eye(1, n_lags)[0]


@dataclass(frozen=True)
class Autoregressive(Memory):
    """Short memory: a stationary AR(1) process.

    Parameters
    ----------
    coefficient : float or array-like of shape (n_regions,)
        The autocorrelation at lag 1, strictly between -1 and 1.
    """

    coefficient: ArrayLike

    def __post_init__(self) -> None:
        _freeze(self, "coefficient", -1, 1)

    def _autocorrelation(self, n_lags: int, n_frames: int) -> NDArray[np.float64]:
        return np.power.outer(np.asarray(self.coefficient), np.arange(n_lags)).T


@dataclass(frozen=True)
class FractionalNoise(Memory):
    """Fractional Gaussian noise, the increments of fractional Brownian motion.

    Parameters
    ----------
    hurst : float or array-like of shape (n_regions,)
        The Hurst exponent H, strictly between 0 and 1. Above 0.5 the memory is long.

    Examples
    --------
    >>> FractionalNoise(0.72).sample(1976, 268, rng=0).shape
    (1976, 268)
    """

    hurst: ArrayLike

    def __post_init__(self) -> None:
        _freeze(self, "hurst", 0, 1)

    def _autocorrelation(self, n_lags: int, n_frames: int) -> NDArray[np.float64]:
        power = 2 * np.asarray(self.hurst)[..., None]
        lags = np.arange(2.0, n_lags)
        # The second difference of lag ** power, arranged so that it survives long lags.
        curvature = np.expm1(power * np.log1p(1 / lags)) + np.expm1(power * np.log1p(-1 / lags))
        pieces = [np.ones_like(power), 2 ** (power - 1) - 1, lags**power * curvature / 2]
        return np.concatenate(pieces, axis=-1).T


@dataclass(frozen=True)
class PowerLaw(Memory):
    """The paper's linear process: white noise through the filter (k + 1) ** -beta.

    For a series of n frames the filter has n ** 2 taps and unit energy. Draws come from its exact
    autocorrelation, so they are independent of each other and the filter is never stored.

    Parameters
    ----------
    beta : float or array-like of shape (n_regions,)
        The rate of decay, above 0.5. Below 1 the memory is long, with H = 1.5 - beta. The
        paper's theory needs beta above 0.75.
    """

    beta: ArrayLike

    def __post_init__(self) -> None:
        _freeze(self, "beta", 0.5, np.inf)

    def _autocorrelation(self, n_lags: int, n_frames: int) -> NDArray[np.float64]:
        betas, places = np.unique(np.asarray(self.beta), return_inverse=True)
        sums = np.array([_lagged_products(beta, n_lags, int(n_frames) ** 2) for beta in betas])
        return (sums / sums[:, :1])[places.reshape(np.shape(self.beta))].T


def _lagged_products(beta: float, n_lags: int, n_taps: int) -> NDArray[np.float64]:
    """Sum (j * (j + lag)) ** -beta over j from 1 to n_taps - lag, for each lag.

    The head of each sum comes by FFT. In the tail (1 + lag / j) ** -beta is expanded in powers
    of lag / j, and each power sums to a difference of Hurwitz zeta functions.
    """
    head = _HEAD_LENGTHS * n_lags
    taps = np.arange(1.0, min(head + n_lags, n_taps) + 1) ** -beta
    size = fft.next_fast_len(head + n_lags, real=True)
    sums = fft.irfft(fft.rfft(taps, size) * fft.rfft(taps[:head], size).conj(), size)[:n_lags]
    lags = np.arange(float(n_lags))
    ends = np.maximum(n_taps - lags, head)
    coefficient = 1.0
    for order in range(_TAIL_TERMS):
        power = 2 * beta + order
        tail = special.zeta(power, head + 1) - special.zeta(power, ends + 1)
        sums += coefficient * lags**order * tail
        coefficient *= -(beta + order) / (order + 1)
    return sums


def _check_frames(n_frames: int) -> None:
    check_count("n_frames", n_frames, minimum=2)
    check_size("The simulated series", n_frames=n_frames)


def _freeze(memory: Memory, name: str, low: float, high: float) -> None:
    """Check a parameter and store it as a float or a tuple, so that the object is hashable."""
    given = getattr(memory, name)
    allowed = f"above {low:g}" if np.isinf(high) else f"strictly between {low:g} and {high:g}"
    problem = InputError(f"{name} must be a number {allowed}, or one per region; got {given!r}.")
    try:
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise problem from None
    if values.ndim > 1 or values.size == 0 or not ((values > low) & (values < high)).all():
        raise problem
    object.__setattr__(memory, name, tuple(values.tolist()) if values.ndim else float(values))
