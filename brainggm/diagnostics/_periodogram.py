"""The tapered cosine transform of a run, its power pooled over correlated regions, and its slope.

Cosines, unlike Fourier frequencies, do not join a run's end to its start, and fMRIPrep's filter
removes exactly the first few of them. Row k - 1 belongs to k / (2 n) cycles per frame.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import fft, linalg

Floats: TypeAlias = NDArray[np.float64]

# A taper moves next to no power further than this many rows, so one column stands for the rest.
_TAPER_REACH = 24

# The ridge of the regions' covariance, as a share of its mean eigenvalue. Less would narrow the
# interval further, and give more of a say to faint patterns, which are mostly scanner noise.
_RIDGE = 0.3
# More rows than this sharpen the covariance less than they cost in time.
_MOST_TRAINING_ROWS = 400

# Far wider than any series that the estimator suits, so that nothing is clipped.
_WHITTLE_RANGE = 32.0
_BISECTIONS = 42


@dataclass(frozen=True)
class Response:
    """``shares @ spectrum(frequencies)`` is the power to expect in the first rows."""

    frequencies: Floats
    shares: Floats

    def mean_of(self, values: Floats | float) -> Floats:
        """Average a function of frequency over what each row is made of."""
        total = self.shares.sum(axis=1) + np.finfo(float).tiny
        return np.asarray((self.shares * values).sum(axis=1) / total)


class Taper:
    """Fades a run in and out over ``ramp`` frames each, which hides a filter's ringing there."""

    def __init__(self, n_frames: int, ramp: float) -> None:
        time = np.arange(n_frames) + 0.5
        weights = np.sin(np.pi / 2 * np.minimum(np.minimum(time, time[::-1]) / ramp, 1)) ** 2
        self._weights = weights / np.sqrt(np.mean(weights**2))
        # A line fitted without the taper would follow the ringing, and fill a stop band in.
        self._line = np.linalg.qr(np.column_stack([weights, weights * time]))[0]
        self.frequencies = np.arange(1, n_frames) / (2 * n_frames)
        # How many neighbouring rows hold the information of one.
        self.overlap = float(np.mean(self._weights**4))

    def transform(self, values: Floats, precision: DTypeLike = np.float64) -> Floats:
        """Return the cosine coefficients of each detrended column, without the constant's."""
        tapered = values * self._weights[:, None]
        tapered -= self._line @ (self._line.T @ tapered)
        rows = fft.dct(np.asarray(tapered, precision), axis=0, norm="ortho", overwrite_x=True)
        return np.asarray(rows[1:], np.float64)

    def response(self, n_rows: int, confound_basis: Floats | None) -> Response:
        """Trace the first rows back through the taper and a regression on orthonormal columns."""
        waves = fft.idct(np.eye(n_rows, len(self._weights), 1), norm="ortho")
        waves = (waves - waves @ self._line @ self._line.T) * self._weights
        if confound_basis is not None:
            waves -= waves @ confound_basis @ confound_basis.T
        shares = fft.dct(waves, norm="ortho", overwrite_x=True)[:, 1:] ** 2
        near = min(n_rows + _TAPER_REACH, len(self.frequencies) - 1)
        far = shares[:, near:]
        far_frequency = np.average(self.frequencies[near:], weights=far.sum(axis=0) + 1e-300)
        return Response(
            np.append(self.frequencies[:near], far_frequency),
            np.column_stack([shares[:, :near], far.sum(axis=1)]),
        )


def decorrelated_power(rows: Floats, training: Floats) -> Floats:
    """Pool each row's power over regions, so that a pattern shared by many counts about once.

    A plain mean over 268 real regions is as noisy as one over 15 independent ones. The covariance
    comes from other rows, ``training``, so that weighting by its inverse cannot tilt ``rows``.
    """
    power = np.einsum("ki,ki->k", rows, rows)
    training = training[:_MOST_TRAINING_ROWS]
    if not len(training):
        return np.asarray(power)
    training = training / (np.linalg.norm(training, axis=1, keepdims=True) + np.finfo(float).tiny)
    gram = training @ training.T
    gram[np.diag_indices_from(gram)] += _RIDGE * len(training) / rows.shape[1]
    shared = linalg.solve_triangular(np.linalg.cholesky(gram), training @ rows.T, lower=True)
    return np.asarray(power - np.einsum("jk,jk->k", shared, shared))


def whittle_memory(centred: Floats, power: Floats) -> Floats:
    """Return H - 1/2 for each column, by bisection on the local Whittle score at centred logs."""
    memory = np.zeros(power.shape[1])
    for step in _WHITTLE_RANGE / 2 ** np.arange(1, _BISECTIONS + 1):
        memory -= step * np.sign(centred @ (power * np.exp(2 * np.outer(centred, memory))))
    return memory


def in_bins(
    frequencies: Floats, power: Floats, per_octave: int, fewest: int = 1
) -> tuple[Floats, Floats]:
    """Average sorted rows in bins of equal width on a log scale, with ``fewest`` rows or more."""
    starts = [0]
    while True:
        wide_enough = np.searchsorted(frequencies, frequencies[starts[-1]] * 2 ** (1 / per_octave))
        start = max(int(wide_enough), starts[-1] + fewest)
        if start + fewest > len(frequencies):
            break
        starts.append(start)
    counts = np.diff([*starts, len(frequencies)])
    return np.add.reduceat(frequencies, starts) / counts, np.add.reduceat(power, starts) / counts
