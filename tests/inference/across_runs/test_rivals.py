import warnings
from dataclasses import replace

import numpy as np
import pytest
from change_helpers import run, smooth
from scipy import signal, stats

from brainggm import RegionSeries, association_test, change_test
from brainggm.exceptions import CalibrationWarning, DataWarning
from brainggm.inference import (
    Comparison,
    PhaseWeights,
    Testing as Options,
    Variables,
    summarize_phase,
)
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._order_check import _positive_mean_product
from brainggm.inference._across_runs._stimulus_check import _gram

FRAMES, REGIONS = 200, 12


def ask(data, **options):
    return change_test(data, kind="correlation", n_resamples=199, rng=0, **options)


def outcomes(result):
    return dict(zip(result.checks["check"], result.checks["outcome"], strict=True))


def row(result, check):
    return result.checks.set_index("check").loc[check]


def rest(rng, change=0.0, n_frames=FRAMES):
    return smooth(run(rng, n_frames, REGIONS, change), 0.4)


def film(rng):
    """A response with correlations of its own, and room for lags on both sides."""
    return 0.4 * smooth(rng.standard_normal((FRAMES + 60, 4)), 0.6) @ rng.normal(size=(4, REGIONS))


def viewing(rng, response, change=0.0, lag=0):
    return rest(rng, change) + rng.uniform(0.5, 1.5) * response[30 - lag :][:FRAMES]


def audience(seed, change=0.0, n_subjects=10, lags=()):
    rng = np.random.default_rng(seed)
    response, lags = film(rng), dict(lags)
    return {
        s: {"movie": viewing(rng, response, change, lags.get(s, 0)), "recall": rest(rng)}
        for s in range(n_subjects)
    }


def isc(runs):
    """Subjects x regions of correlations with the others' mean."""
    scored = stats.zscore(runs, axis=1)
    return stats.pearsonr(scored, scored.sum(axis=0) - scored, axis=1).statistic


def test_a_shared_response_passes_the_test_but_not_its_check():
    results = [ask(audience(seed)) for seed in range(6)]
    assert all(result.reject for result in results)
    assert sum(row(result, "stimulus").outcome == "survived" for result in results) <= 1
    assert np.mean([row(r, "stimulus")["size"] / r.size for r in results]) < 0.3


def test_a_change_beside_a_response_keeps_its_size():
    rng = np.random.default_rng(0)
    alone = {s: {"movie": rest(rng, 1.0), "recall": rest(rng)} for s in range(10)}
    response = film(rng)[:FRAMES]
    beside = {s: own | {"movie": own["movie"] + response} for s, own in alone.items()}
    check = row(ask(beside), "stimulus")
    assert (check.outcome, check.phases, check.n_subjects) == ("survived", "movie", 10)
    assert check["size"] == pytest.approx(ask(alone).size, rel=0.2)


def test_different_subjects_meet_only_in_different_stretches():
    odd, even = np.random.default_rng(0).standard_normal((2, 5, 30)).astype(np.float32)
    everyone, present = np.ones(5, bool), np.ones((5, 30), bool)
    gram = _gram(np.array([odd + even, odd - even]), everyone, present, Design.of_mean(5))
    expected = 2 * (odd @ even.T + even @ odd.T)
    np.fill_diagonal(expected, np.sum((odd + even) ** 2, axis=1))
    np.testing.assert_allclose(gram, expected, atol=1e-4)


def test_what_subjects_share_within_one_stretch_counts_for_little():
    """In a small cohort that is each other's noise. Here it is a pattern that all have."""

    def size(first_frame):
        rng, data = np.random.default_rng(0), audience(0, n_subjects=20)
        pattern = 0.7 * rng.choice([-1, 1], REGIONS)
        for own in data.values():
            own["movie"][first_frame:][:40] += rng.standard_normal((40, 1)) * pattern
        return row(ask(data), "stimulus")["size"]

    within_the_third_fifth, across_its_end = size(80), size(100)
    assert within_the_third_fifth < 0.6 * across_its_end


def test_relatives_count_once_in_every_check():
    rng = np.random.default_rng(0)
    data, response = {}, film(rng)
    for subject in range(12):
        movies = [viewing(rng, response), viewing(rng, response)]
        moved = [RegionSeries(x, motion=np.full(FRAMES, rng.uniform(0.1, 0.2))) for x in movies]
        data[subject] = {"movie": moved, "recall": shaken(rng, rng.uniform(0.1, 0.2), 2.0)}
    assert set(outcomes(ask(data)).values()) == {"survived"}
    with pytest.warns(CalibrationWarning):
        result = ask(data, families={subject: subject // 3 for subject in data})
    assert outcomes(result) == dict.fromkeys(["stimulus", "motion", "order"], "unchecked")


def test_synchrony_is_the_correlation_with_the_others_mean():
    data = audience(0)
    expected = isc([own["movie"] for own in data.values()])
    result = ask(data)
    assert set(result.synchrony["phase"]) == {"movie"}
    np.testing.assert_allclose(result.synchrony["isc"], expected.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(result.alignment["isc"], expected.mean(axis=1), atol=1e-5)
    assert result.alignment["in_step"].all()


def test_without_a_rival_the_tables_are_empty():
    rng = np.random.default_rng(0)
    result = ask({s: {"movie": rest(rng, 0.8), "recall": rest(rng)} for s in range(8)})
    assert result.reject
    assert [len(result.checks), len(result.synchrony), len(result.alignment)] == [0, 0, 0]
    assert {"check", "pvalue", "size"} <= set(result.checks)


def test_a_run_listed_twice_is_no_stimulus():
    rng = np.random.default_rng(0)
    data = {s: {"movie": rest(rng), "recall": rest(rng)} for s in range(6)}
    data[1]["movie"] = data[0]["movie"]
    with pytest.warns(DataWarning, match="listed for subjects 0 and 1"):
        assert not outcomes(ask(data))


def test_those_out_of_step_are_named_with_their_lags():
    data = audience(1, lags={0: 9, 4: -20})
    data[7]["movie"] = rest(np.random.default_rng(5))
    with pytest.warns(DataWarning, match=r"0 \(9 frames late\), 4 \(20 frames early\), 7 \(no lag"):
        result = ask(data)
    named = result.alignment.query("not in_step").set_index("subject")
    np.testing.assert_array_equal(named["lag"], [9, -20, np.nan])
    assert named.loc[0, "isc_at_lag"] > 0.3 > named.loc[0, "isc"]


def test_censoring_unequal_ends_and_dead_regions_do_not_break_the_check():
    data, rng = audience(2), np.random.default_rng(0)
    data[3]["movie"][:, 5] = np.nan
    for subject, own in data.items():
        frames = np.flatnonzero(rng.random(FRAMES - 5 * subject) > 0.15)
        own["movie"] = RegionSeries(own["movie"][frames], frames=frames)
    result = ask(data)
    assert result.reject and outcomes(result) == {"stimulus": "not_survived"}
    assert result.synchrony["n_subjects"].tolist() == [10] * 5 + [9] + [10] * 6
    assert result.alignment["in_step"].all()


def test_a_clip_cut_at_each_subjects_own_onset_is_noticed():
    data = audience(3)
    for subject, own in data.items():
        own["movie"] = RegionSeries(own["movie"], frames=37 * subject + np.arange(FRAMES))
    assert ask(data).checks.equals(ask(audience(3)).checks)


@pytest.mark.parametrize("follows_on", [False, True])
def test_runs_are_matched_by_what_was_shown(follows_on):
    rng = np.random.default_rng(4)
    films, data, viewings = [film(rng), film(rng)], {}, [{}, {}]
    for subject in range(10):
        runs = [
            RegionSeries(viewing(rng, shown), frames=follows_on * k * FRAMES + np.arange(FRAMES))
            for k, shown in enumerate(films)
        ]
        order = [[1], [0, 1], [1, 0]][subject % 3]
        data[subject] = {"movie": [runs[k] for k in order], "recall": rest(rng)}
        for place, k in enumerate(order, start=1):
            viewings[k][subject, place] = runs[k].data
    result = ask(data)
    found = result.alignment.set_index(["subject", "run"])["isc"]
    for own in viewings:
        expected = isc(list(own.values())).mean(axis=1)
        np.testing.assert_allclose(found[list(own)], expected, atol=1e-5)
    assert tuple(row(result, "stimulus")[["outcome", "n_subjects"]]) == ("not_survived", 10)


def test_groups_that_differ_only_in_their_response_fail_the_check():
    rng = np.random.default_rng(0)
    response, groups = film(rng), {s: "ab"[s % 2] for s in range(16)}
    data = {s: viewing(rng, response * (0.5 + s % 2)) for s in groups}
    result = association_test(data, groups=groups, n_resamples=199, rng=0)
    assert result.reject and outcomes(result) == {"stimulus": "not_survived"}


def test_several_groups_each_have_their_rows():
    groups = {s: "abc"[s % 3] for s in range(15)}
    result = ask(audience(0, n_subjects=15), groups=groups)
    assert result.checks["group"].tolist() == ["b", "c"]
    own = [row(result.by_group[group], "stimulus").pvalue for group in "bc"]
    np.testing.assert_allclose(result.checks["pvalue"], np.minimum(2 * np.array(own), 1))


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.CalibrationWarning")
@pytest.mark.parametrize("n_subjects", [2, 3, 4])
def test_too_few_subjects_leave_the_stimulus_unchecked(n_subjects):
    check = row(ask(audience(0, n_subjects=n_subjects)), "stimulus")
    assert (check.outcome, check.reason) == ("unchecked", "too_few")


def test_summaries_of_an_earlier_release_leave_the_stimulus_unchecked():
    summaries = {
        s: {p: replace(summarize_phase(x, p), series=None, filters=None) for p, x in own.items()}
        for s, own in audience(0).items()
    }
    comparison = Comparison(summaries, PhaseWeights.between("movie", "recall"), "correlation")
    result = comparison.test(Variables(), Options(n_resamples=99))
    assert result.checks[["check", "reason"]].to_numpy().tolist() == [["stimulus", "not_stored"]]


def shaken(rng, displacement, change=0.0):
    """A run with an artefact that grows with its displacement."""
    artefact = 4 * displacement * rng.standard_normal((FRAMES, 1)) * np.linspace(-1, 1, REGIONS)
    return RegionSeries(rest(rng, change) + artefact, motion=np.full(FRAMES, displacement))


def movers(change=0.0, spread=0.35):
    rng = np.random.default_rng(0)
    return {
        s: {
            "movie": shaken(rng, 0.15 * rng.lognormal(0, spread)),
            "recall": shaken(rng, 0.25 * rng.lognormal(0, spread), change),
        }
        for s in range(14)
    }


@pytest.mark.parametrize(("change", "outcome"), [(0, "not_survived"), (1.5, "survived")])
def test_motion_explains_its_artefact_and_no_more(change, outcome):
    result = ask(movers(change))
    assert result.reject and outcomes(result) == {"motion": outcome}


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.CalibrationWarning")
def test_the_check_of_motion_is_the_worse_of_two_adjusted_tests():
    data = {s: own for s, own in movers(0.4).items() if s < 8}
    result = ask(data)
    moved = result.subjects[["motion_reference", "motion_target"]].to_numpy()
    adjusted = [
        ask(data, covariates={"x": dict(enumerate(values @ [-1, 1]))}, origins={"x": 0}).pvalue
        for values in (moved, np.log(moved))
    ]
    assert row(result, "motion").pvalue == max(adjusted)


def test_motion_that_rose_alike_in_everyone_cannot_be_checked():
    check = row(ask(movers(spread=0)), "motion")
    assert (check.outcome, check.reason) == ("unchecked", "entangled")


def test_displacement_can_come_as_a_covariate():
    data = movers(1.5)
    moved = {s: own["recall"].motion[0] - own["movie"].motion[0] for s, own in data.items()}
    bare = {s: {p: x.data for p, x in own.items()} for s, own in data.items()}
    assert outcomes(ask(bare)) == {}
    assert outcomes(ask(bare, covariates={"motion_change": moved})) == {"motion": "survived"}


def test_groups_that_differ_only_in_motion_fail_the_check():
    rng, groups = np.random.default_rng(0), {s: "ab"[s % 2] for s in range(30)}
    data = {s: shaken(rng, 0.15 * (1 + s % 2) * rng.lognormal(0, 0.3)) for s in groups}
    result = association_test(data, groups=groups, n_resamples=199, rng=0)
    assert result.reject and outcomes(result) == {"motion": "not_survived"}


def test_one_persons_runs_are_adjusted_for_their_own_motion():
    rng = np.random.default_rng(0)
    runs = {
        phase: [shaken(rng, rng.uniform(0.1, 0.3), change) for _ in range(6)]
        for phase, change in (("movie", 0), ("recall", 1.5))
    }
    check = row(ask({"one": runs}), "motion")
    assert (check.outcome, check.n_subjects) == ("survived", 1)


def of_motion(result):
    return [record.values for record in result.records if record.code == "motion_differs"]


def with_displacement(rng, millimetres):
    return RegionSeries(rest(rng, n_frames=40), motion=np.full(40, millimetres))


@pytest.mark.parametrize("factor", [1, 2])
def test_motion_that_differs_between_phases_is_said_without_any_change(factor):
    rng = np.random.default_rng(0)
    moved = 0.1 * rng.lognormal(0, 0.4, (8, 2)) * [1, factor]
    data = {
        s: {"movie": with_displacement(rng, a), "recall": with_displacement(rng, b)}
        for s, (a, b) in enumerate(moved)
    }
    result = ask(data)
    expected = stats.permutation_test(
        [np.log(moved) @ [-1, 1]], np.mean, permutation_type="samples"
    ).pvalue
    assert not result.reject and (expected <= 0.05) == (factor > 1)
    assert [values["pvalue"] for values in of_motion(result)] == [expected] * (factor > 1)
    for values in of_motion(result):
        assert values["means"] == pytest.approx(dict(zip(data[0], moved.mean(axis=0), strict=True)))


def test_motion_is_compared_between_groups_and_with_a_predictor():
    rng = np.random.default_rng(0)
    moved = 0.1 * rng.lognormal(0, 0.3, 10) * np.repeat([1, 2], 5)
    data = {s: with_displacement(rng, mm) for s, mm in enumerate(moved)}
    groups, score = {s: "ab"[s >= 5] for s in data}, moved + rng.normal(0, 0.02, 10)
    (values,) = of_motion(association_test(data, groups=groups, kind="correlation"))
    expected = stats.permutation_test(np.log(np.split(moved, 2)), lambda a, b: a.mean() - b.mean())
    assert values["pvalue"] == pytest.approx(expected.pvalue)
    assert values["means"] == pytest.approx({"a": moved[:5].mean(), "b": moved[5:].mean()})
    by_score = association_test(data, predictor=dict(enumerate(score)), n_resamples=199, rng=0)
    assert of_motion(by_score)[0]["correlation"] == pytest.approx(np.corrcoef(score, moved)[0, 1])
    phases = {s: {"movie": x, "recall": with_displacement(rng, moved[s])} for s, x in data.items()}
    (values,) = of_motion(ask(phases, groups=groups))
    assert (values["design"], values["measure"]) == ("groups", "level")


@pytest.mark.parametrize(("change", "outcome"), [(0.4, "not_survived"), (1.5, "survived")])
def test_a_change_must_exceed_that_between_repeats(change, outcome):
    rng = np.random.default_rng(0)
    data = {
        s: {"movie": [rest(rng, -0.25), rest(rng, 0.25)], "recall": rest(rng, change)}
        for s in range(12)
    }
    result = ask(data)
    assert result.reject and outcomes(result) == {"order": outcome}
    excess = result.sizes["size"][0] ** 2 - result.sizes["size"][1] ** 2
    assert row(result, "order")["size"] == pytest.approx(np.sqrt(max(excess, 0)), rel=1e-4)


@pytest.mark.parametrize("families", [np.arange(9), np.array([0, 0, 0, 1, 2, 2, 3, 4, 4])])
def test_the_jackknife_is_that_of_leaving_each_family_out(families):
    vectors = np.random.default_rng(0).standard_normal((9, 5)) + 0.5
    products, count = vectors @ vectors.T, families.max() + 1

    def mean(left_out=None):
        kept = np.flatnonzero(families != left_out)
        return np.mean([products[s, t] for s in kept for t in kept if families[s] != families[t]])

    error = np.std([mean(family) for family in range(count)]) * np.sqrt(count - 1)
    expected = mean(), stats.t.sf(mean() / error, count - 1)
    np.testing.assert_allclose(_positive_mean_product(products, families), expected)


def low_passed(x):
    return signal.sosfiltfilt(signal.butter(4, 0.1, fs=1, output="sos"), x, axis=0)


def test_a_filter_in_one_phase_is_seen_in_its_spectrum_and_forbids_a_yes():
    rng = np.random.default_rng(0)
    data = {s: {"movie": rest(rng), "recall": low_passed(rest(rng, 1.5))} for s in range(10)}
    with pytest.warns(DataWarning, match="recall lacks frequencies above about.*low_pass"):
        result = ask(data)
    assert result.reject and result.filtered_differently
    assert outcomes(result) == {"filter": "not_survived"}
    assert "Yes" not in result.summary() and "low_pass" in result.summary()


def test_a_filter_in_both_phases_is_no_rival():
    rng = np.random.default_rng(0)
    data = {s: {p: low_passed(rest(rng)) for p in ("movie", "recall")} for s in range(8)}
    assert not ask(data).filtered_differently


def test_records_are_compared_in_every_subject():
    rng = np.random.default_rng(0)

    def recorded(cutoff):
        return RegionSeries(rest(rng, n_frames=60), t_r=2, high_pass=cutoff)

    data = {s: {"movie": recorded(0.01), "recall": recorded(0.01)} for s in range(20)}
    data[1]["recall"] = recorded(0.03)
    with pytest.warns(DataWarning, match="by the records, in 1 of 20"):
        assert ask(data).filtered_differently


@pytest.mark.parametrize(("grouped_by", "unlike"), [(2, True), (1, False)])
def test_filters_count_between_groups_only_if_they_go_with_them(grouped_by, unlike):
    rng = np.random.default_rng(0)
    data = {f"{s:02}": low_passed(rest(rng)) if s // 2 % 2 else rest(rng) for s in range(16)}
    groups = {s: "ab"[int(s) // grouped_by % 2] for s in data}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        result = association_test(data, groups=groups, n_resamples=99, rng=0)
    assert result.filtered_differently == unlike
