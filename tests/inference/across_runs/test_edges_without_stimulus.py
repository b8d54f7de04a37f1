"""Each named direct edge says what remains of its change without the shared response."""

import numpy as np
import pytest
from change_helpers import smooth

from brainggm import RegionSeries, association_test, change_test

FRAMES, REGIONS = 300, 10
COUPLED, DRIVEN = (0, 3), (5, 8)
OPTIONS = {"kind": "correlation", "n_resamples": 499, "rng": 0}


def noise(rng, coupling=0.0, n_frames=FRAMES):
    values = smooth(rng.standard_normal((n_frames, REGIONS)), 0.3)
    values[:, COUPLED[1]] += coupling * values[:, COUPLED[0]]
    return values


def film(rng):
    """Every region responds, and the two driven ones alike."""
    response = 0.7 * smooth(rng.standard_normal((FRAMES, REGIONS)), 0.5)
    response[:, DRIVEN[1]] = response[:, DRIVEN[0]]
    return response


def edges(result):
    return result.direct.set_index(["region_i", "region_j"])


@pytest.mark.parametrize("n_rest", [FRAMES, 60])
def test_a_coupling_remains_and_a_common_response_does_not(n_rest):
    rng = np.random.default_rng(0)
    alone = {s: {"movie": noise(rng, 0, n_rest), "recall": noise(rng, 0.6)} for s in range(12)}
    response = film(rng)
    beside = {s: own | {"recall": own["recall"] + response} for s, own in alone.items()}
    truth, found = (edges(change_test(data, **OPTIONS)) for data in (alone, beside))
    assert not truth.filter(like="without_stimulus").size
    coupled, driven = found.loc[COUPLED], found.loc[DRIVEN]
    expected = truth.loc[COUPLED, "difference"]
    assert coupled.difference_without_stimulus == pytest.approx(expected, abs=0.03)
    assert coupled.pvalue_without_stimulus < 0.001 and coupled.upper < expected
    assert driven.lower > 0.2 and driven.lower_without_stimulus < 0 < driven.upper_without_stimulus
    named = found["status"] != "no change shown"
    assert (found["pvalue_without_stimulus"].notna() == named).all()


def test_the_interval_is_as_wide_as_it_would_be_without_any_response():
    rng = np.random.default_rng(1)
    alone = {s: {"movie": noise(rng), "recall": noise(rng, 0.5 + 0.06 * s)} for s in range(7)}
    response = 0.6 * film(rng)
    beside = {s: own | {"recall": own["recall"] + response} for s, own in alone.items()}
    truth, found = (edges(change_test(data, **OPTIONS)).loc[COUPLED] for data in (alone, beside))
    width = found.upper_without_stimulus - found.lower_without_stimulus
    assert width == pytest.approx(truth.upper - truth.lower, rel=0.2)


def test_groups_with_dead_regions_and_censored_frames():
    rng, groups = np.random.default_rng(0), {s: "ab"[s % 2] for s in range(20)}
    response, data = film(rng), {}
    for subject in groups:
        values = noise(rng, 0.8 * (subject % 2)) + (0.3 + subject % 2) * response
        values[:, subject % REGIONS] *= subject not in (3, 6)
        frames = np.flatnonzero(rng.random(FRAMES) > 0.1)
        data[subject] = RegionSeries(values[frames], frames=frames)
    found = edges(association_test(data, groups=groups, **OPTIONS))
    assert found.loc[COUPLED, "lower_without_stimulus"] > 0.5
    assert abs(found.loc[DRIVEN, "difference_without_stimulus"]) < 0.1 < found.loc[DRIVEN, "lower"]
