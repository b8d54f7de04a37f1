from functools import partial

import numpy as np
import pytest
from diagnostics_helpers import butterworth, correlated, cosines, running_line, scrub
from scipy import io, ndimage, signal

from brainggm import RegionSeries
from brainggm.diagnostics import filter_trace, unlike_filters
from brainggm.simulation import Autoregressive, FractionalNoise, Independent


def noise(seed, n_frames=400, memory=None):
    return correlated(memory or FractionalNoise(0.7), n_frames, 24, seed)


def low_pass(data, order=2, cutoff=0.16):
    return signal.sosfiltfilt(signal.butter(order, cutoff, fs=1, output="sos"), data, axis=0)


def band_pass(data):
    return butterworth(data, (50, 6), 2)


def trace(data, **history):
    return filter_trace(data if isinstance(data, RegionSeries) else RegionSeries(data, **history))


def compare(first, second, n_subjects=5):
    return unlike_filters({"a": first(n), "b": second(100 + n)} for n in range(n_subjects))


@pytest.mark.parametrize("t_r", [None, 2.0])
@pytest.mark.parametrize(
    ("clean", "cutoffs"),
    [
        (low_pass, {"low_pass": 0.16}),
        (partial(low_pass, order=5), {"low_pass": 0.16}),
        (partial(ndimage.gaussian_filter1d, sigma=1, axis=0), {"low_pass": 0.17}),
        (band_pass, {"high_pass": 0.02, "low_pass": 0.167}),
        (partial(cosines, period=64), {"high_pass": 1 / 64}),
        (partial(running_line, sigma=25), {"high_pass": 0.009}),
    ],
)
def test_a_filter_in_one_phase_is_found_with_its_cut_off(clean, cutoffs, t_r):
    found = compare(lambda n: trace(noise(n), t_r=t_r), lambda n: trace(clean(noise(n)), t_r=t_r))
    assert {one.edge: one.cutoff * (t_r or 1) for one in found} == pytest.approx(cutoffs, rel=0.3)
    unit = "Hz" if t_r else "cycles per frame"
    assert {(one.phase, one.other, one.unit, one.recorded) for one in found} == {
        ("b", "a", unit, False)
    }


def test_of_two_high_pass_filters_the_higher_is_named():
    (found,) = compare(
        lambda n: trace(butterworth(noise(n), (25,))), lambda n: trace(butterworth(noise(n), (50,)))
    )
    assert (found.phase, found.edge, found.n_subjects) == ("a", "high_pass", 5)


def with_task(data):
    return data + 3 * np.sin(2 * np.pi * np.arange(len(data)) / 20)[:, None]


ALIKE = {
    "memory": (
        lambda n: noise(n, 400, Autoregressive(0.8)),
        lambda n: noise(n, 200, Independent()),
    ),
    "length": (lambda n: band_pass(noise(n, 60)), lambda n: band_pass(noise(n, 600))),
    "censoring": (lambda n: scrub(band_pass(noise(n)), 0.4, 5, n), lambda n: band_pass(noise(n))),
    "drift": (lambda n: noise(n) + noise(n + 50).cumsum(axis=0) / 5, noise),
    "detrending": (lambda n: signal.detrend(noise(n), axis=0), noise),
    "task": (lambda n: with_task(noise(n)), noise),
    "blocks": (lambda n: low_pass(noise(n))[:20], lambda n: low_pass(noise(n))),
}


@pytest.mark.parametrize("name", ALIKE)
def test_other_differences_are_not_put_down_to_a_filter(name):
    first, second = ALIKE[name]
    assert compare(lambda n: trace(first(n)), lambda n: trace(second(n))) == []


def test_a_filter_shows_in_a_long_run_with_many_dropped_frames():
    def broken(clean):
        return lambda n: trace(scrub(clean(noise(n, 1500)), 0.3, 40, n))

    (found,) = compare(broken(np.asarray), broken(partial(low_pass, order=5)), 3)
    assert (found.phase, found.edge) == ("b", "low_pass")


def test_one_filter_at_two_trs_is_one_filter():
    def at(t_r):
        return lambda n: trace(low_pass(noise(n), 5, 0.08 * t_r), t_r=t_r)

    assert compare(at(0.8), at(2.5)) == []


def test_records_that_disagree_count_in_a_single_subject():
    usual, higher, rounded = (trace(noise(0, 20), high_pass=hz) for hz in (0.008, 0.02, 1 / 128))
    alike = [{"a": usual, "b": rounded, "c": None}] * 5
    assert unlike_filters(alike) == []
    (found,) = unlike_filters([*alike, {"a": usual, "b": higher}])
    assert (found.phase, found.cutoff, found.other_cutoff) == ("b", 0.02, 0.008)
    assert (found.recorded, found.n_subjects, found.n_compared) == (True, 1, 6)


def test_a_phase_without_a_record_is_judged_by_its_spectrum():
    def recorded(n):
        return trace(running_line(noise(n, 150), 25), t_r=2, high_pass=0.01)

    assert compare(recorded, lambda n: trace(running_line(noise(n, 150), 25), t_r=2)) == []
    (found,) = compare(recorded, lambda n: trace(noise(n, 150), t_r=2))
    assert (found.phase, found.cutoff, found.recorded) == ("a", 0.01, True)


@pytest.mark.filterwarnings("error")
def test_regions_without_signal_are_passed_over():
    data = low_pass(noise(0))
    data[:, 0], data[:, 1] = np.nan, 7
    assert trace(data).power == pytest.approx(trace(data[:, 2:]).power)
    assert not len(trace(data[:, :2]).power)
    assert unlike_filters([{"a": trace(data[:, :2]), "b": trace(data)}]) == []


def test_real_conditions_are_alike_until_one_is_filtered(real_data):
    subjects = [
        {path.stem: io.loadmat(path)["ts"] for path in folder.glob("*.mat")}
        for folder in sorted((real_data / "song").glob("sub-*"))[:4]
    ]
    traces = [{name: trace(data) for name, data in runs.items()} for runs in subjects]
    assert unlike_filters(traces) == []
    for runs, subject in zip(subjects, traces, strict=True):
        subject["rest1"] = trace(low_pass(runs["rest1"], cutoff=0.1))
    assert {(one.phase, one.edge) for one in unlike_filters(traces)} == {("rest1", "low_pass")}
