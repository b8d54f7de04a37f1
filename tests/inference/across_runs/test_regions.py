import itertools

import numpy as np
import pandas as pd
import pytest
from change_helpers import cohort, measure, measures, run
from scipy import stats
from scipy.spatial.distance import squareform
from statsmodels.stats.multitest import multipletests

from brainggm import change_test, read_timeseries
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._shared_change import (
    comparable,
    shared_by_region,
    shared_change,
    square_interval,
)


def rows_of(vectors, region):
    return np.array([np.delete(squareform(row)[region], region) for row in vectors], np.float64)


@pytest.mark.parametrize("n_regions", [7, 30])
def test_regions_follow_the_formula_over_all_sign_flips(n_regions):
    rng, n_pairs = np.random.default_rng(0), n_regions * (n_regions - 1) // 2
    vectors = (rng.standard_normal((7, n_pairs)) + 0.5 * rng.standard_normal(n_pairs)).astype("f4")
    signs = np.array(list(itertools.product([1, -1], repeat=7)))
    statistics, squares = [], []
    for region in range(n_regions):
        rows = rows_of(vectors, region)
        products = rows @ rows.T * (1 - np.eye(7))
        flipped = np.einsum("bs,st,bt->b", signs, products, signs)
        noise = np.sum(rows**2, axis=1) / np.mean(np.sum(rows**2, axis=1))
        evenness = (noise.sum() ** 2 - np.sum(noise**2)) / 42
        statistics.append(flipped / flipped.std() / np.sqrt(evenness))
        squares.append(products.sum() / 42)
    statistics = np.array(statistics)
    observed = statistics[:, :1] - 1e-9

    found = shared_by_region(vectors, Design.of_mean(7), 9999, rng)
    np.testing.assert_allclose(found["statistic"], statistics[:, 0], atol=1e-4)
    np.testing.assert_allclose(found["square"], squares, atol=1e-4)
    assert (found["pvalue_uncorrected"] == np.mean(statistics >= observed, axis=1)).all()
    assert (found["pvalue"] == np.mean(statistics.max(axis=0) >= observed, axis=1)).all()


@pytest.mark.parametrize("n_regions", [6, 60])
@pytest.mark.parametrize("tested", [None, np.arange(12) < 5, np.arange(12) ** 2, np.arange(12) < 1])
def test_a_region_has_the_whole_network_s_statistic_on_its_own_pairs(tested, n_regions):
    rng = np.random.default_rng(1)
    vectors = 3 + rng.standard_normal((12, n_regions * (n_regions - 1) // 2), np.float32)
    age = rng.standard_normal((12, 1))
    design = Design.of_mean(12, age) if tested is None else Design.of_variable(tested, age)
    residuals = comparable(vectors, np.ones(vectors.shape, bool), design)
    found = shared_by_region(residuals, design, 199, np.random.default_rng(0))
    for region in (0, 3, n_regions - 1):
        rows = rows_of(vectors, region)
        alone = shared_change(rows @ rows.T, design, 199, np.random.default_rng(0))
        assert found["statistic"][region] == pytest.approx(alone.statistic, abs=1e-3)
        assert found["pvalue_uncorrected"][region] == alone.pvalue


def coupled(seed, n_subjects=12, n_regions=20):
    """Region 7 takes up regions 0 to 4 in the recall."""
    data = cohort(seed, n_subjects, n_frames=300, n_regions=n_regions)
    for given in data.values():
        given["recall"][:, 7] += 0.2 * given["recall"][:, :5].sum(axis=1)
    return data


def test_the_changed_region_leads_with_its_direction_and_partners():
    data = coupled(2)
    result = change_test(data, networks={r: "front" if r < 5 else "back" for r in range(20)})
    table, top = result.by_region, result.by_region.iloc[0]
    assert (top["region"], top["direction"], top["partner_network"]) == (7, "stronger", "front")
    assert top["pvalue"] == result.smallest_pvalue and top["partner"] < 5
    assert table["statistic"].is_monotonic_decreasing and table["pvalue"].is_monotonic_increasing
    np.testing.assert_allclose(
        table["qvalue"], multipletests(table["pvalue_uncorrected"], method="fdr_bh")[1]
    )
    before, after = measures(data, "correlation")
    changes = rows_of(after - before, 7)
    interval = stats.ttest_1samp(changes.mean(axis=1), 0).confidence_interval()
    assert (top["lower"], top["upper"]) == pytest.approx(interval)
    assert top["partner_network_difference"] == pytest.approx(changes[:, :5].mean())
    assert top["size"] == pytest.approx(np.sqrt(np.mean(changes.mean(axis=0) ** 2)), rel=0.2)
    assert "left hub: size" in result.summary({7: "left hub"})


def test_a_region_that_some_lack_keeps_its_size_and_one_that_all_but_one_lack_is_not_tested():
    data = coupled(3, 24)
    whole = change_test(data, rng=0).by_region.iloc[0]
    for number, given in enumerate(data.values()):
        given["recall"][:, [7] * (number % 2) + [12] * (number > 0)] = np.nan
    table = change_test(data, rng=0).by_region
    assert table[["region", "n_subjects"]].iloc[[0, -1]].values.tolist() == [[7, 12], [12, 1]]
    assert table["size"][0] == pytest.approx(whole["size"], rel=0.15)
    assert table[["size", "pvalue", "qvalue"]].iloc[-1].isna().all()


def test_a_group_that_lacks_regions_does_not_seem_to_change_less():
    data = coupled(4, 24)
    groups = {subject: int(subject) < 12 for subject in data}
    for subject in list(data)[:8]:
        data[subject]["recall"][:, 7] = np.nan
    result = change_test(data, groups=groups, rng=0)
    assert result.pvalue > 0.05 and result.by_region["pvalue"].min() > 0.05


def test_one_person_gets_regions():
    rng = np.random.default_rng(5)
    phases = {"movie": [run(rng, 300) for _ in range(5)]}
    phases["recall"] = [run(rng, 300, change=0.8) for _ in range(5)]
    table = change_test({"me": phases}).by_region
    assert set(table["region"][:2]) == {0, 3} and table["pvalue"][0] == 1 / 126
    before, after = ([measure(x, "correlation") for x in runs] for runs in phases.values())
    expected = rows_of(np.subtract(after, before), table["region"][0]).mean()
    assert table["difference"][0] == pytest.approx(expected)


def test_a_change_in_most_regions_is_called_widespread():
    data, rng = cohort(6, 10, n_frames=300, n_regions=12), np.random.default_rng(0)
    for given in data.values():
        given["recall"] += rng.standard_normal((300, 1)) * np.resize([1, -1], 12)
    assert "widespread" in change_test(data).summary()


@pytest.mark.parametrize("size", [0, 0.1, 0.3])
@pytest.mark.parametrize("grouped", [False, True])
def test_the_interval_covers_the_size(size, grouped):
    rng, in_second, covered = np.random.default_rng(0), np.arange(14) < 7, []
    design = Design.of_variable(in_second) if grouped else Design.of_mean(14)
    scales, effect = np.arange(1, 201) ** -0.5, size * np.resize([1, -1], 200) / 3
    for _ in range(300):
        vectors = rng.standard_normal((14, 200)) * scales + design.tested[:, None] * effect
        lower, upper = square_interval(vectors @ vectors.T, design, 0.05)
        covered.append(lower <= effect @ effect <= upper and upper - lower < 6)
    assert np.mean(covered) >= 0.9


def test_a_null_result_says_how_large_a_change_the_data_allow():
    few, many = (change_test(cohort(7, n, n_regions=20), rng=0) for n in (8, 60))
    assert not few.reject and few.sizes["lower"][0] == 0 < many.sizes["upper"][0]
    assert many.sizes["upper"][0] < 0.6 * few.sizes["upper"][0]
    assert f"allow a change of size up to {few.size_interval[1]:.2g}" in few.summary()


@pytest.mark.parametrize(
    ("study", "reference", "target", "column", "least"),
    [
        ("song", "rest", "movie", "pvalue", 20),
        ("song", "movie", "attention", "pvalue", 80),
        ("propofol", "awake", "deep", "pvalue", 8),
        ("propofol", "awake", "mild", "qvalue", 15),
    ],
)
@pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")
def test_real_conditions_have_places(real_data, study, reference, target, column, least):
    data, orientation = {}, "regions-by-time" if study == "propofol" else None
    for row in pd.read_csv(real_data / study / "manifest.tsv", sep="\t", dtype=str).itertuples():
        series = read_timeseries(real_data / study / row.path, orientation=orientation)
        data.setdefault(row.subject, {})[row.phase] = series
    result = change_test(data, reference=reference, target=target, rng=0)
    assert (result.by_region[column] <= 0.05).sum() >= least


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")
def test_real_rest_against_rest_has_none(real_data):
    data = {
        path.parent.name: {p: read_timeseries(path.with_stem(p)) for p in ("rest1", "rest2")}
        for path in (real_data / "song").glob("*/rest1.mat")
    }
    result = change_test(data, contrast="rest2 - rest1")
    assert result.n_subjects == 8 and result.by_region["qvalue"].min() > 0.05
    assert result.by_region["pvalue"].min() > 0.05


def test_networks_that_the_names_spell_out_are_tested_unasked():
    names = [f"7Networks_LH_{network}_{n}" for network in ("Vis", "Default") for n in (1, 2, 3)]
    data = {
        subject: {phase: pd.DataFrame(np.squeeze(x), columns=names) for phase, x in given.items()}
        for subject, given in cohort(8, change=0.6).items()
    }
    top = change_test(data).networks.iloc[0]
    assert {top["network_i"], top["network_j"]} == {"Vis", "Default"}
