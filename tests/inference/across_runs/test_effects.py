import warnings

import numpy as np
import pandas as pd
import pytest
from change_helpers import cohort, in_pair_order, measure, measures, regressions, run
from nilearn.mass_univariate import permuted_ols
from scipy import stats
from statsmodels.stats.multitest import multipletests

from brainggm import change_test
from brainggm.exceptions import CalibrationWarning, InputError
from brainggm.inference import Variables
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._shared_change import shared_change

COLUMNS = ["difference", "lower", "upper", "statistic", "pvalue_uncorrected"]


@pytest.mark.parametrize("kind", ["partial", "correlation"])
def test_pairs_and_networks_hold_paired_t_tests_of_the_named_measure(kind):
    data = cohort(0, 10, 0.4, n_movies=2)
    before, after = measures(data, kind)
    result = change_test(data, kind=kind, networks=dict(enumerate("xxxyyy")))
    edges = in_pair_order(result.edges)
    np.testing.assert_allclose(edges[COLUMNS], regressions(after - before, np.ones(10)))
    np.testing.assert_allclose(
        edges[["reference", "target"]].T, [before.mean(0), after.mean(0)], atol=1e-7
    )
    # In Gaussian data the resamples' q-values are near those of Student's t.
    np.testing.assert_allclose(
        edges["qvalue"], multipletests(edges["pvalue_uncorrected"], method="fdr_bh")[1], atol=0.1
    )
    between = (edges["region_i"] < 3) & (edges["region_j"] >= 3)
    row = result.networks.query("network_i == 'x' and network_j == 'y'")
    means = (after - before)[:, between].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(row[COLUMNS], regressions(means, np.ones(10)))
    top = result.edges.iloc[0]
    assert f"region 0 with region 3: {top['difference']:+.2g}" in result.summary()
    assert f"95% interval {top['lower']:+.2g} to {top['upper']:+.2g}" in result.summary()


@pytest.mark.parametrize(("grouped", "adjusted"), [(False, False), (True, False), (True, True)])
def test_family_wise_p_values_agree_with_permuted_ols(grouped, adjusted):
    in_second, score = np.arange(24) >= 10, np.random.default_rng(0).standard_normal(24)
    data = cohort(1, 24, 0.15 * in_second)
    before, after = measures(data)
    theirs = permuted_ols(
        (in_second if grouped else np.ones(24))[:, None] * 1.0,
        after - before,
        score[:, None] if adjusted else None,
        model_intercept=grouped,
        n_perm=3000,
        random_state=0,
    )
    groups = dict(zip(data, in_second, strict=True)) if grouped else None
    covariates = pd.DataFrame({"score": score}, index=list(data)) if adjusted else None
    edges = in_pair_order(change_test(data, groups=groups, covariates=covariates, rng=0).edges)
    assert edges["pvalue"].min() < 0.5
    np.testing.assert_allclose(edges["statistic"], theirs["t"][0], rtol=0.03)
    np.testing.assert_allclose(edges["pvalue"], 10 ** -theirs["logp_max_t"][0], atol=0.05)


@pytest.mark.parametrize("grouped", [False, True])
def test_adjusted_tables_agree_with_least_squares_over_those_who_have_the_pair(grouped):
    data, rng = cohort(2, 14, 0.3), np.random.default_rng(0)
    before, after = measures(data, "correlation")
    changes = after - before
    data["03"]["recall"][:, 0] = data["09"]["movie"][0][:, 0] = np.nan
    changes[[3, 9], :5] = np.nan
    table = pd.DataFrame(
        {"motion": rng.uniform(-0.1, 0.4, 14), "age": rng.uniform(20, 60, 14)}, list(data)
    )
    table["site"], in_second = list("abc" * 5)[:14], np.arange(14) % 2
    others = np.column_stack([table["age"], table["site"] == "b", table["site"] == "c"])
    matrix = np.column_stack([np.ones(14), table["motion"], others - others.mean(axis=0)])
    groups = dict(zip(data, np.array(["control", "patient"])[in_second], strict=True))
    result = change_test(
        data, kind="correlation", covariates=table, groups=groups if grouped else None, rng=0
    )
    edges = in_pair_order(result.edges)
    expected = regressions(changes, np.column_stack([in_second, matrix]) if grouped else matrix)
    np.testing.assert_allclose(edges[COLUMNS], expected, rtol=1e-6)
    assert edges["n_subjects"].tolist() == [12] * 5 + [14] * 10
    assert "adjusted for motion, age, site" in result.summary()
    if grouped:
        assert result.groups == ("control", "patient")
        assert result.subjects["group"].tolist() == list(groups.values())
        np.testing.assert_allclose(edges["change_second"], np.nanmean(changes[1::2], axis=0))


def test_a_pair_that_one_subject_has_is_estimated_but_not_tested():
    data = cohort(3)
    for given in list(data.values())[1:]:
        given["recall"][:, 5] = np.nan
    last = change_test(data).edges.tail(5)
    assert (last["region_j"] == 5).all() and last["difference"].notna().all()
    assert last[["lower", "pvalue", "qvalue"]].isna().all(axis=None)


def test_partial_correlations_of_unequal_crowded_phases_come_from_stretches_of_one_length():
    data = cohort(12, n_frames=298, n_regions=40)
    for given in data.values():
        given["recall"] = given["recall"][:100]
    with warnings.catch_warnings(action="error"):
        result = change_test(data)
    # 99 of the movie's 297 free frames are 99 of its frames, and four such stretches cover it.
    before = [
        np.mean([measure(s["movie"][0][k : k + 99], "partial") for k in (0, 66, 133, 199)], axis=0)
        for s in data.values()
    ]
    expected = np.mean(measures(data)[1] - before, axis=0)
    np.testing.assert_allclose(in_pair_order(result.edges)["difference"], expected, atol=1e-6)
    assert "partials_by_stretches" in [record.code for record in result.records]


def test_both_measures_are_given_and_edges_is_the_one_that_kind_names():
    data = cohort(13, change=0.4)
    partial, plain = change_test(data), change_test(data, kind="correlation")
    assert partial.edges is partial.partial_correlations and plain.edges is plain.correlations
    pd.testing.assert_frame_equal(partial.correlations, plain.edges)
    pd.testing.assert_frame_equal(plain.partial_correlations, partial.edges)
    short = change_test(cohort(13, n_frames=40, n_regions=50), kind="correlation")
    assert short.partial_correlations is None


def test_one_person_is_tested_by_their_runs():
    rng = np.random.default_rng(4)
    phases = {
        "movie": [run(rng) for _ in range(5)],
        "recall": [run(rng, change=0.5) for _ in range(4)],
    }
    before, after = ([measure(x, "partial") for x in runs] for runs in phases.values())
    edges = in_pair_order(change_test({"me": phases}).edges)
    np.testing.assert_allclose(edges["statistic"], stats.ttest_ind(after, before).statistic)
    np.testing.assert_allclose(edges["target"], np.mean(after, axis=0))


def test_groups_answer_whether_the_change_differs():
    groups = {f"sub-{s:02}": "patient" if s < 5 else "control" for s in range(17)}
    alike = change_test(cohort(5, 17, 0.6), groups=groups, rng=0)
    assert alike.overall_pvalue < 0.001 and not alike.reject
    unlike = change_test(cohort(5, 17, [1.2] * 5 + [0.2] * 12), groups=groups, rng=0)
    assert unlike.smallest_pvalue == 1 / 6188 and unlike.pvalue < 0.001
    assert (
        unlike.edges["difference"][0] > 0
        and "finds a difference between control (12) and patient (5)" in unlike.summary()
    )


def test_a_group_of_one_is_a_patient_against_controls():
    data = cohort(6, 20, [1.5] + [0.3] * 19, n_frames=600)
    result = change_test(data, groups={subject: subject == "00" for subject in data})
    before, after = measures(data)
    patient, *controls = after - before
    t = (patient - np.mean(controls, 0)) / np.std(controls, 0, ddof=1) / np.sqrt(1 + 1 / 19)
    np.testing.assert_allclose(in_pair_order(result.edges)["statistic"], t)
    assert result.pvalue == result.edges["pvalue"][0] == 0.05
    del data["19"]
    with pytest.warns(CalibrationWarning, match="1 against 19"):
        change_test(data, groups={subject: subject == "00" for subject in data})


def test_a_small_noisy_group_is_weighted():
    short = {f"s{s}": given for s, given in cohort(7, 5, n_frames=60, n_regions=25).items()}
    data = short | cohort(8, 12, n_frames=540, n_regions=25)
    in_second = np.arange(17) < 5
    result = change_test(data, kind="correlation", groups=dict(zip(data, in_second, strict=True)))
    before, after = measures(data, "correlation")
    matrix = np.column_stack([in_second, np.ones(17)])
    weights, edges = result.subjects["noise_weight"].to_numpy(), in_pair_order(result.edges)
    assert weights[5:].mean() / weights[:5].mean() == pytest.approx(9, rel=0.2)
    np.testing.assert_allclose(edges[COLUMNS], regressions(after - before, matrix, weights))
    np.testing.assert_allclose(edges["difference"], edges["change_second"] - edges["change_first"])
    (note,) = (record for record in result.records if record.code == "noise_weighted")
    assert note.values["heaviest"] == weights.max()
    assert result.edges["pvalue"].min() > 0.05


def test_a_change_that_is_due_to_a_covariate_goes_and_another_stays():
    motion = pd.Series(np.linspace(0, 0.4, 20), [f"{s:02}" for s in range(20)], name="motion")
    due = cohort(9, 20, motion.to_numpy(), n_frames=300)
    adjusted = change_test(due, covariates=motion, rng=0)
    assert adjusted.overall_pvalue < 0.001 and not adjusted.reject
    assert adjusted.edges["pvalue"].min() > 0.05 and "motion at 0" in adjusted.notes[-1]
    assert change_test(cohort(9, 20, 0.5, n_frames=300), covariates=motion, rng=0).reject


@pytest.mark.parametrize("n_pairs", [5, 2000])
@pytest.mark.parametrize("grouped", [False, True])
def test_the_level_holds_with_a_strong_covariate_and_unequal_noise(grouped, n_pairs):
    rng, in_second, rejected = np.random.default_rng(0), np.arange(17) < 5, []
    for _ in range(300):
        covariate = (rng.uniform(0, 1, 17) + 0.4 * in_second)[:, None]
        noise = rng.standard_normal((17, n_pairs), np.float32) * (1 + in_second[:, None])
        vectors = noise + 10 * (covariate + grouped)
        design = (
            Design.of_variable(in_second, covariate) if grouped else Design.of_mean(17, covariate)
        )
        rejected.append(shared_change(vectors @ vectors.T, design, 99, rng).pvalue <= 0.05)
    assert 0.01 <= np.mean(rejected) <= 0.09


SUBJECTS = [f"{s:02}" for s in range(8)]
GROUPS = dict(zip(SUBJECTS, "aaaabbbb", strict=True))
AGES = [31, 25, 40, 28, 35, 22, 45, 30]


def table(**columns):
    return pd.DataFrame(columns, index=SUBJECTS)


@pytest.mark.parametrize(
    ("groups", "covariates", "message"),
    [
        (GROUPS | {"02": None, "05": "n/a"}, None, "group is missing for subjects 02, 05"),
        (dict(list(GROUPS.items())[:-1]), None, "nothing for subjects 07"),
        (dict(zip(SUBJECTS, AGES, strict=True)), None, "8 labels for 8 subjects.*use predictor"),
        (dict.fromkeys(SUBJECTS, "a"), None, "two labels"),
        (list("aaaabbbb"), None, "must map subjects to labels"),
        (None, table(age=[np.nan, *AGES[1:]]), "age is missing for subjects 00"),
        (
            None,
            table(age=[*AGES[1:], "89+"]),
            r"age is no finite number for subjects 07 \('89\+'\)",
        ),
        (None, table(age=[*AGES[1:], np.inf]), "no finite number for subjects 07"),
        (None, table(dose=[2] * 8), "dose is constant"),
        (GROUPS, table(site=["x"] * 8), "site is constant"),
        (GROUPS, table(age=AGES, site=list("xxxxyyyy")), "site, together with age, is confounded"),
        (GROUPS, table(age=AGES, months=np.multiply(AGES, 12)), "months follows from age"),
        (None, table(name=list("abcdefgh")), "8 subjects are too few.*name"),
        (None, pd.concat([table(age=AGES)] * 2), "more than once"),
        (None, np.array(AGES), "must be a DataFrame"),
    ],
)
def test_bad_groups_and_covariates_are_named(groups, covariates, message):
    with pytest.raises(InputError, match=message):
        Variables(groups=groups, covariates=covariates).models(SUBJECTS)


def test_covariates_may_come_in_any_usual_form():
    data, ages = cohort(10, change=0.2), dict(zip(SUBJECTS, AGES, strict=True))
    participants = pd.DataFrame(
        {"participant_id": [f"sub-{s}" for s in SUBJECTS], "age": map(str, AGES)}
    )
    forms = [{"age": ages}, {s: {"age": age} for s, age in ages.items()}, participants[::-1]]
    expected = change_test(data, covariates=table(age=AGES)).statistic
    assert expected != change_test(data).statistic
    assert [change_test(data, covariates=form).statistic for form in forms] == [expected] * 3


def test_the_coding_of_a_two_valued_covariate_does_not_matter():
    data, female = cohort(11, change=[0.5] * 3 + [0] * 5), np.arange(8) < 3
    codings = [1 * female, 1 - female, 1 + female, np.where(female, "F", "M"), female]
    first, *others = (change_test(data, covariates=table(sex=coding)) for coding in codings)
    for result in others:
        assert (result.pvalue, result.origins) == (first.pvalue, {"sex": None})
        np.testing.assert_allclose(result.edges["difference"], first.edges["difference"])


@pytest.mark.parametrize(
    ("name", "values", "stated", "origin"),
    [
        ("iq", np.add(AGES, 70), None, 102),
        ("interview_age", np.square(AGES) - 480, None, 595.5),
        ("dose", np.subtract(AGES, 25), None, 0),
        ("dose", np.subtract(AGES, 25), "mean", 7),
        ("iq", np.add(AGES, 70), 100, 100),
    ],
)
def test_a_number_is_taken_at_its_origin_which_the_answer_states(name, values, stated, origin):
    data = cohort(11, change=0.3)
    origins = None if stated is None else {name: stated}
    result = change_test(data, covariates=table(**{name: values}), origins=origins)
    before, after = measures(data)
    expected = regressions(after - before, np.column_stack([np.ones(8), values - origin]))
    np.testing.assert_allclose(in_pair_order(result.edges)[COLUMNS], expected, rtol=1e-6)
    assert f"{name} at {origin};" in result.summary() and "as predictor" in result.summary()


def test_the_change_in_motion_keeps_its_zero_however_far_that_is():
    with pytest.warns(CalibrationWarning, match="origin is far"):
        result = change_test(cohort(11), covariates=table(motion_change=np.add(AGES, 70) / 1000))
    assert result.origins == {"motion_change": 0}


def test_a_category_can_be_the_origin():
    data = cohort(11, change=[0.8] * 4 + [0] * 4)
    site = table(site=list("xxxxyyyy"))
    edges = in_pair_order(change_test(data, covariates=site, origins={"site": "y"}).edges)
    before, after = measures(data)
    np.testing.assert_allclose(edges["difference"], (after - before)[4:].mean(axis=0))
    for origins, message in [({"site": "z"}, "categories are x, y"), ({"age": 3}, "names age")]:
        with pytest.raises(InputError, match=message):
            change_test(data, covariates=site, origins=origins)


def test_thousands_of_categories_are_refused():
    names = pd.DataFrame({"name": [f"n{k}" for k in range(5000)]})
    with pytest.raises(InputError, match="5,000 categories, and the limit is 200"):
        Variables(covariates=names).models(range(5000))
