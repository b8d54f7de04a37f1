"""Passing regressors through the filter that a pipeline recorded.

A record gives the kind of filter and its cut-offs, but not how the run was padded at its ends, in
which programs differ. So the regressors come with what the other usual paddings would add.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from brainggm.io import History

_Floats = NDArray[np.float64]

_USUAL_ORDER = 2  # XCP-D's.


def through_recorded_filter(regressors: _Floats, history: History, t_r: float) -> list[_Floats]:
    """Filter columns with a row for each frame of a file, in every way that it may have been."""
    # In cycles per frame. A cut-off beyond the highest frequency removed nothing.
    slow, fast = (
        cutoff * t_r if cutoff and cutoff * t_r < 0.5 else None
        for cutoff in (history.high_pass, history.low_pass)
    )
    if not (slow or fast) or (slow and fast and slow >= fast):
        return [regressors]
    regressors = regressors - regressors.mean(axis=0)
    if history.filter_kind == "fourier":
        return list(_fourier(regressors, slow or 0, fast or 0.5))
    if history.filter_kind == "gaussian":
        return [_gaussian(regressors, slow, fast)]
    if history.filter_kind == "cosine" and slow:
        regressors, slow = _cosine_band(regressors, slow * (1 + 1e-9), 0.5), None
    if not (slow or fast):
        return [regressors]
    return list(_butterworth(regressors, slow, fast, history.filter_order or _USUAL_ORDER))


def _butterworth(
    values: _Floats, slow: float | None, fast: float | None, order: int
) -> Iterator[_Floats]:
    """Filter forwards and backwards: with XCP-D's padding, and with nilearn's and SciPy's."""
    from scipy import signal  # Importing it takes a second, which few commands need to spend.

    kind = "bandpass" if slow and fast else "highpass" if slow else "lowpass"
    cutoffs = [slow, fast] if slow and fast else slow or fast
    sections = signal.butter(order, cutoffs, kind, fs=1, output="sos")
    yield signal.sosfiltfilt(sections, values, 0, "constant", len(values) - 1)
    usual_padding = 3 * (order * (2 if kind == "bandpass" else 1) + 1)
    yield signal.sosfiltfilt(sections, values, 0, "odd", min(usual_padding, len(values) - 1))


def _fourier(values: _Floats, slow: float, fast: float) -> Iterator[_Floats]:
    """Remove frequencies outright, from a run that is mirrored, repeated, or padded with zeros."""
    yield _cosine_band(values, slow, fast)
    for length in len(values), 2 ** (len(values) - 1).bit_length():
        frequencies = fft.rfftfreq(length)[:, None]
        passed = fft.rfft(values, length, axis=0) * ((slow <= frequencies) & (frequencies <= fast))
        yield fft.irfft(passed, length, axis=0)[: len(values)]


def _cosine_band(values: _Floats, slow: float, fast: float) -> _Floats:
    frequencies = np.arange(len(values))[:, None] / (2 * len(values))
    passed = fft.dct(values, axis=0) * ((slow <= frequencies) & (frequencies <= fast))
    return np.asarray(fft.idct(passed, axis=0))


def _gaussian(values: _Floats, slow: float | None, fast: float | None) -> _Floats:
    """Subtract FSL's running line, and smooth with a Gaussian of half power at ``fast``."""

    def running_sum(terms: _Floats, sigma: float) -> _Floats:
        return np.asarray(ndimage.gaussian_filter1d(terms, sigma, 0, mode="constant", truncate=3))

    time = np.linspace(-1, 1, len(values))[:, None]
    if slow:
        total, of_time, of_squares = (running_sum(time**k, 0.5 / slow) for k in range(3))
        mean, centre = running_sum(values, 0.5 / slow) / total, of_time / total
        covariance = running_sum(time * values, 0.5 / slow) / total - centre * mean
        values = values - mean - covariance / (of_squares / total - centre**2) * (time - centre)
    if fast:
        sigma = np.sqrt(np.log(2)) / (2 * np.pi * fast)
        values = running_sum(values, sigma) / running_sum(np.ones_like(time), sigma)
    return values
