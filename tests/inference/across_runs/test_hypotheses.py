"""Connections chosen beforehand, and the answers in plain correlations."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from change_helpers import cohort, measure, measures, regressions

import brainggm
from brainggm._utils._region_terms import find_hypotheses
from brainggm.exceptions import InputError

NETWORKS = dict(enumerate(["Default Mode", "Default Mode", "Vis", "Vis", "Vis", "Limbic"]))
PAIRS = list(zip(*np.triu_indices(6, 1), strict=True))
DATA = cohort(0, 10, change=0.5)
BEFORE, AFTER = measures(DATA, "correlation")
FEW = {"n_resamples": 999, "rng": 0, "networks": NETWORKS}


def mean_between(values, first, second):
    joined = [(i in first and j in second) or (j in first and i in second) for i, j in PAIRS]
    return values[:, joined].mean(axis=1)


def test_hypotheses_are_corrected_over_themselves_alone():
    between = [("Limbic", "vis"), ("default-mode", "Vis"), ("Vis", "Vis"), (0, 3), ("0-2", "1,5")]
    sides = [
        ({5}, {2, 3, 4}),
        ({0, 1}, {2, 3, 4}),
        ({2, 3, 4},) * 2,
        ({0}, {3}),
        ({0, 1, 2}, {1, 5}),
    ]
    result = brainggm.change_test(DATA, between=between, **FEW)
    table = result.hypotheses
    changes = np.column_stack([mean_between(AFTER - BEFORE, *own) for own in sides])
    assert table["side_a"].tolist() == ["Limbic", "default-mode", "Vis", "0", "0-2"]
    assert table["n_pairs"].tolist() == [3, 6, 3, 1, 5]
    columns = ["difference", "lower", "upper", "statistic", "pvalue_uncorrected"]
    np.testing.assert_allclose(table[columns], regressions(changes, np.ones((10, 1))), atol=1e-6)
    flipped = np.array(list(product((1, -1), repeat=10)))[:, :, None] * changes
    sizes = np.abs(flipped.mean(axis=1) / flipped.std(axis=1))
    exact = [np.mean(sizes.max(axis=1) >= size - 1e-9) for size in sizes[0]]
    np.testing.assert_allclose(table["pvalue"], exact)
    assert table["pvalue"][3] < 0.01 and result.seed_maps is None

    own = result.hypothesis_values.query("side_a == 'default-mode'")
    assert own["subject"].tolist() == list(DATA)
    np.testing.assert_allclose(own["value"], changes[:, 1], atol=1e-6)
    np.testing.assert_allclose(own["reference"], mean_between(BEFORE, *sides[1]), atol=1e-6)


def test_hypotheses_move_no_other_answer():
    plain, asked = (brainggm.change_test(DATA, between=b, **FEW) for b in (None, [(0, 3)]))
    assert plain.hypotheses is None and plain.pvalue == asked.pvalue
    for name in ("by_region", "networks", "correlations", "direct"):
        pd.testing.assert_frame_equal(getattr(plain, name), getattr(asked, name))


def test_a_region_against_every_other_is_a_map_of_its_pairs():
    result = brainggm.change_test(DATA, between=[(0, "*")], **FEW)
    seed = result.seed_maps
    assert seed["region"][0] == 3 and sorted(seed["region"]) == [1, 2, 3, 4, 5]
    pairs = result.correlations.query("region_i == 0").set_index("region_j").loc[seed["region"]]
    np.testing.assert_allclose(seed[["difference", "lower"]], pairs[["difference", "lower"]])
    assert (seed["pvalue"].to_numpy() <= pairs["pvalue"].to_numpy()).all()
    assert result.hypotheses["difference"][0] == pytest.approx(seed["difference"].mean())


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.CalibrationWarning")
def test_hypotheses_work_in_every_design():
    rng, asked = np.random.default_rng(0), {"between": [("Vis", "Limbic"), (0, "*")], **FEW}
    score, age = (pd.Series(rng.standard_normal(10), list(DATA)) for _ in range(2))
    matrix = np.column_stack([score, np.ones(10), age])
    variables = {"predictor": score, "covariates": {"age": age}}
    movies = {subject: phases["movie"] for subject, phases in DATA.items()}
    for result, values in (
        (brainggm.change_test(DATA, **variables, **asked), AFTER - BEFORE),
        (brainggm.association_test(movies, **variables, **asked), BEFORE),
    ):
        (expected,) = regressions(mean_between(values, {2, 3, 4}, {5})[:, None], matrix)
        assert result.hypotheses["difference"][0] == pytest.approx(expected[0], abs=1e-6)

    groups = dict(zip(DATA, "aaaabbbccc", strict=True))
    several = brainggm.change_test(DATA, groups=groups, **asked)
    assert sorted(several.hypotheses["group"]) == list("bbcc")
    assert len(several.hypothesis_values) == 20 and len(several.seed_maps) == 10

    person = {phase: [runs[phase] for runs in DATA.values()] for phase in ("recall", "movie")}
    person["movie"] = [runs[0] for runs in person["movie"]]
    one = brainggm.change_test({"01": person}, **asked)
    expected = mean_between(AFTER - BEFORE, {2, 3, 4}, {5}).mean()
    assert one.hypotheses["difference"][0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("between", "message"),
    [
        ([("Limbik", "Vis")], "'Limbik' is no network or region .* Did you mean Limbic?"),
        ([(0, 17)], "'17' is no network or region"),
        ([(5, "Limbic")], "the one region 5 on both sides"),
        (("Vis", "Limbic"), "takes pairs of names"),
    ],
)
def test_a_side_that_means_nothing_is_refused(between, message):
    with pytest.raises(InputError, match=message):
        brainggm.change_test(DATA, between=between, **FEW)


def test_a_word_that_fits_a_region_and_a_network_goes_by_its_spelling():
    regions, networks = ["amy", "b", "c"], {"amy": "X", "b": "AMY", "c": "AMY"}
    (found,) = find_hypotheses([("AMY", "amy")], regions, {}, networks)
    assert (found.first.tolist(), found.second.tolist()) == ([0, 1, 1], [1, 0, 0])
    with pytest.raises(InputError, match="Amy is both a region and a network"):
        find_hypotheses([("Amy", "b")], regions, {}, networks)


def test_networks_are_also_told_in_plain_correlations():
    partial, plain = (brainggm.change_test(DATA, kind=k, **FEW) for k in ("partial", "correlation"))
    pd.testing.assert_frame_equal(partial.network_correlations, plain.networks)
    pd.testing.assert_frame_equal(plain.network_correlations, plain.networks)
    assert not np.allclose(partial.networks["difference"], plain.networks["difference"])


def test_rms_difference_is_the_mean_product_of_different_subjects_changes():
    data = cohort(1, 10, change=0.5, n_movies=2)
    before, after = measures(data, "correlation")
    steps = np.array(
        [np.diff([measure(r, "correlation") for r in s["movie"]], axis=0)[0] for s in data.values()]
    )

    def literally(changes):
        products = (changes @ changes.T)[~np.eye(10, dtype=bool)]
        return np.sqrt(max(products.mean(), 0) / 15)

    result = brainggm.change_test(data, **FEW)
    expected = [literally(after - before), literally(steps)]
    np.testing.assert_allclose(result.sizes["rms_difference"], expected, atol=1e-6)
    assert result.rms_difference == result.sizes["rms_difference"][0]


def test_rms_difference_is_free_of_noise_and_of_dead_regions():
    before, after = measures(cohort(0, 1, change=0.5, n_frames=200_000), "correlation")
    truth, found, covered = np.sqrt(np.mean((after - before) ** 2)), [], []
    for seed in range(20):
        data = cohort(seed, 16, change=0.5, n_frames=60)
        for place, phases in enumerate(list(data.values())[:12]):
            phases["recall"][:, place % 6] = np.nan
        result = brainggm.change_test(data, kind="correlation", n_resamples=99, rng=0)
        found.append(result.rms_difference)
        covered.append(result.rms_interval[0] < truth < result.rms_interval[1])
    assert np.mean(found) == pytest.approx(truth, rel=0.08) and sum(covered) >= 18


def test_a_change_whose_interval_reaches_zero_is_explained():
    result = brainggm.change_test(DATA, **FEW)
    assert result.reject and "reaches 0" not in result.summary()
    assert "reaches 0" in replace(result, rms_interval=(0.0, 0.3)).summary()
