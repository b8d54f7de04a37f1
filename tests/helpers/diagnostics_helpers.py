from functools import cache

import numpy as np
from scipy import fft, signal

from brainggm import RegionSeries


def scrub(data, share, burst, seed=0):
    """Drop at least this share of the frames, in bursts of this mean length."""
    rng, kept = np.random.default_rng(seed), np.ones(len(data), bool)
    while kept.mean() > 1 - share:
        start = rng.integers(len(data))
        kept[start : start + rng.geometric(1 / burst)] = False
    return RegionSeries(data[kept], frames=np.flatnonzero(kept))


def as_runs(*runs):
    labels = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    return RegionSeries(np.vstack(runs), runs=labels)


def correlated(memory, n_frames, n_regions=60, rng=0):
    """Regions with one memory, which share half of their variance."""
    sources = memory.sample(n_frames, n_regions + 1, rng=rng)
    return sources[:, 1:] + sources[:, :1]


def cosines(data, period=100):
    coefficients = fft.dct(data, axis=0)
    coefficients[: int(2 * len(data) / period) + 1] = 0
    return fft.idct(coefficients, axis=0)


def butterworth(data, periods=(100,), order=5):
    """High-pass at one period in frames, or band-pass between two."""
    kind = "high" if len(periods) == 1 else "band"
    sections = signal.butter(order, 1 / np.squeeze(periods), kind, fs=1, output="sos")
    return signal.sosfiltfilt(sections, data, axis=0)


def brick_wall(data, periods):
    frequencies = fft.rfftfreq(len(data))[:, None]
    inside = (frequencies >= 1 / periods[0]) & (frequencies <= 1 / periods[1])
    return fft.irfft(fft.rfft(data, axis=0) * inside, len(data), axis=0)


def running_line(data, sigma):
    """FSL's high-pass: subtract, at each frame, a line fitted under Gaussian weights around it."""
    return data - _line_fits(len(data), sigma) @ data


@cache
def _line_fits(n_frames, sigma):
    fits = np.zeros((n_frames, n_frames))
    for frame in range(n_frames):
        near = np.arange(max(frame - int(3 * sigma), 0), min(frame + int(3 * sigma) + 1, n_frames))
        design = np.vander(near - frame, 2, increasing=True)
        weighted = design.T * np.exp(-0.5 * ((near - frame) / sigma) ** 2)
        fits[frame, near] = np.linalg.solve(weighted @ design, weighted)[0]
    return fits
