from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from change_helpers import cohort, in_pair_order, measures
from scipy import stats

from brainggm import association_test, change_test, inference
from brainggm.exceptions import CalibrationWarning, DataWarning, InputError
from brainggm.inference._across_runs._change_test import LazySummaries
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._pair_tables import PairModels
from brainggm.inference._across_runs._shared_change import (
    comparable,
    held_out_scores,
    shared_by_region,
    shared_change,
    square_interval,
)

UNEQUAL = np.repeat(np.arange(16), [1, 2, 3, 2] * 4)
TWINS = {f"{n:02}": n // 2 for n in range(16)}


def relatives(rng, families, n_columns):
    shared = rng.standard_normal((families.max() + 1, n_columns))
    return shared[families] + 0.7 * rng.standard_normal((len(families), n_columns))


def design_of(tested, rng, families=UNEQUAL):
    count, by_family = len(families), rng.standard_normal(families.max() + 1)[families]
    age = rng.standard_normal(families.max() + 1)[families, None]
    own = rng.standard_normal(count)
    if tested == "mean":
        return Design.of_mean(count, age, families)
    values = {
        "between": by_family > np.median(by_family),
        "within": np.arange(count) % 2,
        "mixed": by_family + own,
        "twins are ill": np.bincount(families)[families] == 2,
    }[tested]
    return Design.of_variable(values, age).with_families(families)


def test_the_statistic_sums_the_products_between_families_and_flips_them_whole():
    families = np.array([0, 0, 1, 2, 2, 2, 3, 4, 4, 5, 6])
    rng = np.random.default_rng(0)
    vectors = relatives(rng, families, 30) + 0.2
    between = (vectors @ vectors.T) * (families != families[:, None])
    signs = [np.array((1, *rest))[families] for rest in product((1, -1), repeat=6)]
    sums = np.array([sign @ between @ sign for sign in signs])
    found = shared_change(vectors @ vectors.T, Design.of_mean(11, None, families), 9999, rng)
    assert found.pvalue == np.mean(sums >= sums[0])
    assert found.square == pytest.approx(between.sum() / np.count_nonzero(between))
    assert found.least == 1 / 64


@pytest.mark.parametrize("tested", ["mean", "between", "within", "mixed"])
def test_nothing_that_relatives_share_biases_the_size(tested):
    rng = np.random.default_rng(0)
    design, loadings = design_of(tested, rng), rng.standard_normal((32, 40))
    covariance = (loadings @ loadings.T) * (UNEQUAL[:, None] == UNEQUAL)
    effects = design.matrix @ np.diag(np.arange(2.0, 2 + design.matrix.shape[1]))
    found = shared_change(covariance + effects @ effects.T, design, 9, rng)
    assert found.square == pytest.approx(4)


@pytest.mark.parametrize("tested", ["mean", "within", "mixed", "twins are ill"])
def test_every_answer_holds_its_level_among_relatives(tested):
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(150):
        design, values = design_of(tested, rng), relatives(rng, UNEQUAL, 45)
        present, gram = np.ones(values.shape, bool), values @ values.T
        regions = shared_by_region(comparable(values, present, design), design, 99, rng)
        pairs = PairModels(design, present, np.ones(32)).infer(values, 0.05, 99, rng, 1)
        outcomes.append(
            [
                shared_change(gram, design, 99, rng).pvalue <= 0.05,
                regions["pvalue"].min() <= 0.05,
                pairs["pvalue"].min() <= 0.05,
                pairs["qvalue"].min() <= 0.05,
                square_interval(gram, design, 0.05)[0] > 0,
                np.mean(pairs["lower"] * pairs["upper"] > 0),
            ]
        )
    *rates, uncovered = np.mean(outcomes, axis=0)
    assert max(rates) <= 0.1  # Three standard errors above 0.05.
    assert 0.035 <= uncovered <= 0.065


def test_families_of_one_size_trade_places_whole():
    families = np.array([0, 1, 0, 2, 1, 3, 4, 5, 4, 6, 5, 7])
    values = np.array([1, 0, 1, 1, 0, 0, 1, 0, 1, 1, 0, 0])
    design = Design.of_variable(values).with_families(families)
    drawn = design.contrasts(999, np.random.default_rng(0)) > 0
    assert np.isin(design.family_sums(drawn.T) / np.bincount(families)[:, None], [0, 1]).all()
    assert len(np.unique(drawn ^ drawn[:, :1], axis=0)) == design.n_patterns() == 6 * 6 / 2


def test_pairs_of_twins_are_tested_as_their_means_or_their_differences():
    data = cohort(0, 16, 0.3)
    before, after = measures(data)
    first, second = (after - before)[::2], (after - before)[1::2]
    older = {subject: int(subject) % 2 for subject in data}
    for options, values in ({}, (first + second) / 2), ({"groups": older}, second - first):
        edges = in_pair_order(change_test(data, families=TWINS, **options).edges)
        expected = stats.ttest_1samp(values, 0)
        np.testing.assert_allclose(edges["statistic"], expected.statistic)
        np.testing.assert_allclose(edges[["lower", "upper"]].T, expected.confidence_interval())


def test_errors_in_unequal_families_are_near_the_sandwich_of_statsmodels():
    rng = np.random.default_rng(0)
    families = np.repeat(np.arange(200), [1, 2, 3, 2] * 50)
    design, values = design_of("mixed", rng, families), relatives(rng, families, 3)
    models = PairModels(design, np.ones(values.shape, bool), np.ones(400))
    fits = [sm.OLS(y, design.matrix).fit("pinv", "cluster", {"groups": families}) for y in values.T]
    found = models.estimates(values, 0.05)["statistic"]
    np.testing.assert_allclose(found, [fit.tvalues[0] for fit in fits], rtol=0.01)


def test_a_held_out_score_owes_nothing_to_the_family():
    rng = np.random.default_rng(0)
    design, vectors = design_of("mixed", rng), relatives(rng, UNEQUAL, 20)
    scores = held_out_scores(vectors @ vectors.T, design)
    for unit in range(32):
        others = UNEQUAL[unit] != UNEQUAL
        effect = np.linalg.lstsq(design.matrix[others], vectors[others])[0][0]
        expected = (
            design.nuisance[unit] @ np.linalg.lstsq(design.nuisance[others], vectors[others])[0]
        )
        along = (vectors[unit] - expected) @ effect / np.linalg.norm(effect)
        assert scores[unit] == pytest.approx(along)


def test_a_subject_is_scored_along_the_change_of_the_other_families():
    summaries = LazySummaries(cohort(0, 16, 0.3), ("movie", "recall"))
    comparison = inference.Comparison(summaries, inference.PhaseWeights.between("movie", "recall"))
    result = comparison.test(inference.Variables(families=TWINS), inference.Testing())
    vectors = comparison.lineup.vectors
    others = np.repeat(vectors.sum(axis=0) - vectors[::2] - vectors[1::2], 2, axis=0)
    along = np.sum(vectors * others, axis=1) / np.linalg.norm(others, axis=1)
    np.testing.assert_allclose(result.subjects["score"], along / np.sqrt(15), atol=1e-6)


def test_families_of_one_change_nothing():
    data = cohort(0, 16, 0.2)
    plain = change_test(data, rng=0)
    single = change_test(data, families={subject: subject for subject in data}, rng=0)
    assert (single.pvalue, single.n_families, plain.n_families) == (plain.pvalue, 16, 0)
    pd.testing.assert_frame_equal(single.edges, plain.edges)


@pytest.mark.parametrize("ill", [np.arange(24) >= 12, np.arange(24) % 2 == 1])
def test_a_planted_difference_is_found_between_families_and_within(ill):
    runs = {n: own["recall"] for n, own in enumerate(cohort(0, 24, 0.8 * ill).values())}
    result = association_test(
        runs, groups=dict(enumerate(ill)), families={n: n // 2 for n in runs}, rng=0
    )
    assert result.reject
    assert result.size_interval[0] > 0
    assert result.edges.loc[0, ["region_i", "region_j"]].tolist() == [0, 3]
    assert result.edges.loc[0, "pvalue"] <= 0.01


def test_too_few_families_are_said_or_refused():
    data = cohort(0, 8)
    with pytest.warns(CalibrationWarning, match="4 families are too few.*0.125"):
        assert change_test(data, families=TWINS).smallest_pvalue == 0.125
    with pytest.raises(InputError, match="1 set of relatives"):
        change_test(data, families=dict.fromkeys(data, "all"))
    with pytest.raises(InputError, match="must recur in different families"):
        change_test(data, families=TWINS, groups={subject: subject < "02" for subject in data})


@pytest.mark.parametrize("as_change", [False, True])
@pytest.mark.filterwarnings("ignore:.*follow one time course")
def test_one_real_person_under_two_ids_is_named_unless_declared(real_data, as_change):
    paths = sorted((real_data / "forrest").glob("sub-*_run-*.npy"))
    runs = {f"s{n}": np.load(paths[3 * n])[:, ::3] for n in range(10)}

    def couples(runs, families=None):
        options = {"families": families, "kind": "correlation", "n_resamples": 99}
        if as_change:
            data = {s: {"movie": run[:200], "recall": run[200:]} for s, run in runs.items()}
            result = change_test(data, **options)
        else:
            result = association_test(
                runs, predictor=dict(zip(runs, range(11), strict=False)), **options
            )
        return [note.values["couples"] for note in result.records if note.code == "look_alikes"]

    assert not couples(runs)
    runs["visit"] = np.load(paths[3 * 4 + 2])[:, ::3]
    with pytest.warns(DataWarning, match="s4 with visit.*families"):
        assert couples(runs) == [(("s4", "visit"),)]
    assert not couples(runs, {subject: subject for subject in runs} | {"visit": "s4"})
