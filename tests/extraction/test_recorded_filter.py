"""The evoked response goes whole from runs that a pipeline filtered before writing them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import fft, signal
from scipy.stats import gamma

from brainggm.cohort import make_settings
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._runs import find_runs

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")

N_FRAMES, T_R = 180, 2.0
TIME = np.arange(N_FRAMES)
EVENTS = [(7.5 + 43.3 * k, 20 + 5 * (k % 3), "ab"[k % 2]) for k in range(8)]
BAND = {"HighPass": 0.01, "LowPass": 0.08}


def butterworth(order, **padding):
    taps = signal.butter(order, [0.01, 0.08], "bandpass", fs=1 / T_R)
    return lambda x: signal.filtfilt(*taps, x, axis=0, **padding)


def brick_wall(length):
    passed = np.abs(fft.rfftfreq(length, T_R) - 0.045)[:, None] < 0.035
    return lambda x: fft.irfft(passed * fft.rfft(x - x.mean(0), length, 0), length, 0)[:N_FRAMES]


def cosines(x):
    slow = np.cos(np.pi * np.outer(TIME + 0.5, np.arange(6)) / N_FRAMES)
    return x - slow @ np.linalg.lstsq(slow, x)[0]


def running_line(x):
    """Fit a line around every frame, with a Gaussian whose sigma is half of 100 s."""
    roots = [np.exp(-(((TIME - t) * T_R / 50) ** 2) / 4) for t in TIME]
    return x - [np.polyfit(TIME - t, x, 1, w=root)[1] for t, root in enumerate(roots)]


def response():
    rng, times = np.random.default_rng(0), TIME[:, None] * T_R
    shapes = {name: rng.uniform([4, -9], [7, 9], (6, 2)).T for name in "ab"}
    return sum(
        shapes[name][1]
        * (gamma.cdf(times - at, shapes[name][0]) - gamma.cdf(times - at - long, shapes[name][0]))
        for at, long, name in EVENTS
    )


def cleaned(folder, values, sidecar, **options):
    events, path = folder / "events.tsv", folder / "run.npy"
    table = pd.DataFrame(EVENTS, columns=["onset", "duration", "trial_type"])
    table.to_csv(events, sep="\t", index=False)
    np.save(path, values)
    path.with_suffix(".json").write_text(json.dumps(sidecar | {"RepetitionTime": T_R}))
    manifest = pd.DataFrame({"subject": "1", "phase": ["a", "b"], "path": path, "events": events})
    options |= {"regress_evoked": True, "event_delay": 4, "orientation": "time-by-regions"}
    settings = make_settings(options, reference="a", target="b")
    loader = PhaseLoader(find_runs(manifest, settings)["1"], settings, "a")
    loader.load("a")
    return loader.by_recording()["a"].data


def left_of_response(folder, apply, sidecar, **options):
    """The variance that the response leaves, over that of the noise."""
    noise = np.random.default_rng(1).standard_normal((N_FRAMES, 6))
    plain, driven = (
        cleaned(folder, apply(x), sidecar, **options) for x in (noise, noise + response())
    )
    return (driven - plain).var(axis=0).sum() / plain.var(axis=0).sum()


@pytest.mark.parametrize(
    ("apply", "sidecar"),
    [
        (butterworth(2, padtype="constant", padlen=N_FRAMES - 1), BAND | {"FilterOrder": 2}),
        (butterworth(2, padtype="even"), BAND | {"FilterOrder": 2}),
        (butterworth(5), BAND | {"FilterOrder": 5}),
        (brick_wall(N_FRAMES), BAND | {"FilterKind": "fourier"}),
        (brick_wall(256), BAND | {"FilterKind": "fourier"}),
        (cosines, {"HighPass": 1 / 128, "FilterKind": "cosine"}),
        (running_line, {"HighPass": 0.01, "FilterKind": "gaussian"}),
    ],
)
def test_the_response_goes_only_if_the_filter_is_on_record(tmp_path, apply, sidecar):
    left = left_of_response(tmp_path, apply, sidecar)
    assert left < 0.005
    assert left_of_response(tmp_path, apply, {}) > 10 * left


def test_our_own_cleaning_comes_after_the_pipelines(tmp_path):
    options = {"high_pass": 0.02, "dummy_scans": 3}
    assert left_of_response(tmp_path, butterworth(2), BAND | {"FilterOrder": 2}, **options) < 0.005
