import numpy as np
import pandas as pd
import pytest
from change_helpers import cohort, in_pair_order, measure, measures, regressions, run
from nilearn.glm import expression_to_contrast_vector

from brainggm import association_test, change_test, read_timeseries
from brainggm.exceptions import DataWarning, InputError
from brainggm.inference import PhaseWeights

COLUMNS = ["difference", "lower", "upper", "statistic", "pvalue_uncorrected"]
TABLES = ["subjects", "repeats", "sizes", "by_region", "correlations", "partial_correlations"]


@pytest.mark.parametrize(
    "contrast", ["recall - movie", "-movie+recall", {"recall": 1, "movie": -1}]
)
def test_a_contrast_of_two_phases_is_the_reference_and_target(contrast):
    data = cohort(0, 16, 0.1, n_movies=2)
    expected, result = change_test(data, rng=0), change_test(data, contrast=contrast, rng=0)
    assert result.summary() == expected.summary() and result.statistic == expected.statistic
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(result, name), getattr(expected, name))


@pytest.mark.parametrize(
    "expression", ["(b - a) - (d - c)", "(b + c + d) / 3 - a", "-1.5*a - .5*b + 0.5*c + d*1.5"]
)
def test_expressions_agree_with_nilearn(expression):
    weights = PhaseWeights.of_contrast(expression)
    ours = dict(zip(weights.phases, weights.weights, strict=True))
    theirs = expression_to_contrast_vector(expression, list("abcd"))
    np.testing.assert_allclose([ours[phase] for phase in "abcd"], theirs)


def test_any_name_can_be_in_a_contrast():
    weights = PhaseWeights.of_contrast("2back - 0.5 * (`01` + `pre-op`) + 0 * unused")
    assert weights.phases == ("01", "pre-op", "2back") and weights.weights == (-0.5, -0.5, 1)


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ("recall + movie", "sum to 2"),
        ("movie - movie", "not all be zero"),
        ("recall - movie + recall * movie", "must add up phases"),
        ("recall - movie + 1", "sum to 1"),
        ("recall - movie -", "backticks"),
        ("recall / 0 - movie", "must add up phases"),
        ("print(recall)", "must add up phases"),
        ("rest - movie", "No subject has the phase 'rest'"),
        ({"movie": -1, "recall": np.nan}, "map phases to numbers"),
        ([-1, 1], "map phases to numbers"),
    ],
)
def test_bad_contrasts_are_refused(contrast, message):
    with pytest.raises(InputError, match=message):
        change_test(cohort(0), contrast=contrast)


def two_by_two(rng, n_runs=1):
    changes = {"a": 0, "b": 0.3, "c": 0.3, "d": 1.2}
    return {p: [run(rng, 200, change=c) for _ in range(n_runs)] for p, c in changes.items()}


def test_an_interaction_within_subjects_leaves_out_and_names_who_lacks_a_phase():
    rng = np.random.default_rng(1)
    data = {subject: two_by_two(rng) for subject in range(11)}
    del data[10]["c"]
    with pytest.warns(DataWarning, match=r"10 \(no c\)"):
        result = change_test(data, contrast="(d - c) - (b - a)")
    values = np.array([[measure(data[s][p], "partial") for p in "abcd"] for s in range(10)])
    edges = in_pair_order(result.edges)
    np.testing.assert_allclose(edges[COLUMNS], regressions([1, -1, -1, 1] @ values, np.ones(10)))
    np.testing.assert_allclose(edges["reference"], ([0, 1, 1, 0] @ values).mean(0), atol=1e-6)
    assert result.reject and result.sizes["contrast"][0] == "d + a - (c + b)"


def test_one_person_s_contrast_is_that_of_the_phases_means():
    phases = two_by_two(np.random.default_rng(2), 4)
    phases["b"].pop()
    result = change_test({"me": phases}, contrast="(d - c) - (b - a)", rng=0)
    means = [np.mean([measure(x, "partial") for x in phases[p]], axis=0) for p in "abcd"]
    np.testing.assert_allclose(
        in_pair_order(result.edges)["difference"], np.dot([1, -1, -1, 1], means)
    )


SCORES = pd.Series(np.linspace(0, 1, 16) ** 2, [f"{s:02}" for s in range(16)], name="recalled")


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_slopes_agree_with_statsmodels_in_any_unit(unit):
    data = cohort(3, 16, SCORES.to_numpy(), n_frames=300)
    age = pd.DataFrame({"age": np.random.default_rng(0).uniform(20, 60, 16)}, SCORES.index)
    result = change_test(data, predictor=SCORES * unit, covariates=age, rng=0)
    before, after = measures(data)
    expected = regressions(after - before, np.column_stack([SCORES, np.ones(16), age]))
    found = in_pair_order(result.edges)[COLUMNS] * [unit, unit, unit, 1, 1]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert result.design == "predictor" and result.pvalue < 0.001
    assert set(result.by_region["region"][:2]) == {0, 3}
    assert "go with recalled, adjusted for age?\nYes" in result.summary()


def test_a_subject_s_held_out_score_owes_nothing_to_their_own_predictor():
    data = cohort(4, 16, SCORES.to_numpy(), n_frames=300)
    first, second = (
        change_test(data, predictor=scores, n_resamples=99).subjects["held_out_score"]
        for scores in (SCORES, SCORES.mask(SCORES.index == "05", 3))
    )
    assert first[5] == pytest.approx(second[5]) and not np.allclose(first, second, rtol=0.01)
    assert np.corrcoef(first, SCORES)[0, 1] > 0.8


def test_held_out_scores_of_noise_do_not_follow_the_predictor():
    result = change_test(cohort(5, 16, n_regions=40), predictor=SCORES, n_resamples=99)
    assert np.corrcoef(result.subjects["held_out_score"], SCORES)[0, 1] < 0.5


def one_phase(seed, changes, **shape):
    return {s: given["recall"] for s, given in cohort(seed, len(changes), changes, **shape).items()}


def test_one_phase_between_groups_agrees_with_statsmodels_and_speaks_of_no_change():
    in_second = np.arange(16) >= 7
    data = one_phase(6, 0.6 * in_second, n_frames=300)
    groups = dict(zip(data, np.where(in_second, "patient", "control"), strict=True))
    result = association_test(data, groups=groups, networks=dict(enumerate("xxxyyy")), rng=0)
    matrix = np.column_stack([in_second, np.ones(16)])
    for kind, table in [("partial", result.edges), ("correlation", result.correlations)]:
        values = np.array([measure(x, kind) for x in data.values()])
        np.testing.assert_allclose(in_pair_order(table)[COLUMNS], regressions(values, matrix))
        np.testing.assert_allclose(in_pair_order(table)["mean_first"], values[:7].mean(axis=0))
    assert result.pvalue < 0.001 and set(result.by_region["region"][:2]) == {0, 3}
    assert result.size_interval[0] < result.size < result.size_interval[1]
    assert "chang" not in result.summary() + repr(result) + "".join(result.to_frame())


def test_in_one_phase_neither_short_runs_nor_dead_regions_set_a_group_apart():
    data = one_phase(7, np.zeros(60), n_frames=400, n_regions=24)
    for subject in list(data)[:30]:
        data[subject] = data[subject][:100]
    for subject in list(data)[:25]:
        data[subject][:, :6] = np.nan
    result = association_test(data, groups={s: int(s) < 30 for s in data}, n_resamples=499, rng=0)
    assert result.pvalue > 0.05 and result.by_region["pvalue"].min() > 0.05


def test_three_groups_are_each_compared_with_the_reference_and_share_alpha():
    labels = np.repeat(["a", "control", "z"], 7)
    data = one_phase(8, 0.8 * (labels == "z"), n_frames=300)
    groups = dict(zip(data, labels, strict=True))
    result = association_test(data, groups=groups, reference_group="control")
    assert result.groups == ("control", "a", "z") and result.n_subjects == 21
    assert [(own.level, own.reject) for own in result.by_group.values()] == [
        (0.025, False),
        (0.025, True),
    ]
    assert result.pvalue == 2 * result.by_group["z"].pvalue and result.reject
    values = np.array([measure(x, "partial") for x in data.values()])[7:]
    expected = regressions(values, np.column_stack([labels[7:] == "z", np.ones(14)]))
    np.testing.assert_allclose(in_pair_order(result.edges.query("group == 'z'"))[COLUMNS], expected)
    assert result.edges["pvalue"][0] == 2 * result.by_group["z"].edges["pvalue"][0]
    assert "Group z differs from control" in result.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "groups or predictor"),
        ({"groups": SCORES > 0.5, "predictor": SCORES}, "Test either"),
        ({"predictor": SCORES * 0}, "is 0 for every subject"),
        ({"predictor": SCORES.map(lambda x: "low" if x < 0.5 else "high")}, "use groups"),
        ({"predictor": SCORES, "covariates": 2 * SCORES.rename("x")}, "confounded with recalled"),
        ({"groups": SCORES > 0.5, "reference_group": "well"}, "none of the groups"),
    ],
)
def test_bad_designs_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        association_test(one_phase(9, np.zeros(16)), **options)


@pytest.mark.parametrize(("column", "most"), [("site", 0.001), ("sex", 0.02)])
@pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")
def test_real_sites_and_sexes_differ_at_rest(real_data, column, most):
    people = pd.read_csv(real_data / "motion/manifest.tsv", sep="\t").dropna(subset=column)
    data = {n: read_timeseries(real_data / "motion" / path) for n, path in people["path"].items()}
    assert association_test(data, groups=people[column], rng=0).pvalue <= most
