import itertools
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from change_helpers import cohort, run, smooth
from scipy import stats
from statsmodels.stats.multitest import multipletests

from brainggm import RegionSeries, change_test, inference
from brainggm._store._archive import archive_bytes, read_archive
from brainggm._utils._messages import Record
from brainggm.exceptions import CalibrationWarning, DataWarning, InputError
from brainggm.inference import ChangeResult, PhaseSummary, summarize_phase
from brainggm.inference._across_runs import _change_test


def from_summaries(summaries, kind="auto", groups=None, covariates=None, **testing):
    weights = inference.PhaseWeights.between("movie", "recall")
    variables = inference.Variables(groups=groups, covariates=covariates)
    comparison = inference.Comparison(summaries, weights, kind)
    return comparison.test(variables, inference.Testing(**testing))


def literal_vectors(runs):
    """The manual's steps, for runs without gaps and with too few pairs for a tilt."""
    held, tested = [], []
    for x in runs:
        x = stats.zscore(x)
        past = np.column_stack([x[1:-1].ravel(), x[:-2].ravel()])
        ridge = 0.2 * np.sum(x[2:] ** 2) * np.eye(2)
        a, b = np.linalg.solve(past.T @ past + ridge, past.T @ x[2:].ravel())
        white = x[2:] - a * x[1:-1] - b * x[:-2]
        white -= white.mean(axis=0)
        held.append(white[: round(len(white) / 5)])
        tested.append(white[round(len(white) / 5) :])

    def cosines(x):
        unit = x / np.linalg.norm(x, axis=0)
        return unit.T @ unit

    values, axes = np.linalg.eigh(np.mean([cosines(x) for x in held], axis=0))
    whitener = axes @ np.diag((values / 2 + 0.5) ** -0.5) @ axes.T
    upper = np.triu_indices(len(whitener), 1)
    return np.array(
        [np.arcsin(cosines(x / np.linalg.norm(x, axis=0) @ whitener)[upper]) for x in tested]
    )


def test_the_cohort_p_value_and_the_scores_follow_the_formulas():
    data = cohort(0, change=0.12, n_regions=5)
    runs = [x for given in data.values() for x in (given["movie"][0], given["recall"])]
    vectors = literal_vectors(runs)
    changes = vectors[1::2] - vectors[::2]
    products = changes @ changes.T * (1 - np.eye(8))
    flipped = [
        signs @ products @ signs for signs in map(np.array, itertools.product([1, -1], repeat=8))
    ]
    others = changes.sum(axis=0) - changes
    scores = np.sum(changes * others, axis=1) / np.linalg.norm(others, axis=1) / np.sqrt(10)

    result = change_test(data)
    assert result.exact and result.smallest_pvalue == 1 / 128 < result.pvalue
    assert result.pvalue == np.mean(np.array(flipped) >= flipped[0] - 1e-9)
    np.testing.assert_allclose(result.subjects["score"], scores, atol=2e-4)
    assert result.sizes["size"][0] == pytest.approx(np.sqrt(products.sum() / 56 / 10), rel=2e-3)
    assert result.sizes["distance"][0] == pytest.approx(np.sqrt(np.mean(changes**2)), rel=2e-3)


def test_subjects_who_change_stand_out_from_repeats():
    result = change_test(cohort(1, 12, [0.8] * 9 + [0] * 3, n_movies=2, n_frames=400), rng=0)
    subjects = result.subjects
    assert (subjects["pvalue_holm"] <= 0.05).tolist() == [True] * 9 + [False] * 3
    assert ((subjects["score"] > subjects["threshold"]) == (subjects["pvalue"] < 0.05)).all()
    t = subjects["score"] / subjects["repeat_sd"]
    np.testing.assert_allclose(stats.t.isf(subjects["pvalue"], 12), t, rtol=0.01)
    np.testing.assert_allclose(
        subjects["pvalue_holm"], multipletests(subjects["pvalue"], method="holm")[1]
    )
    assert np.sqrt(np.mean(result.repeats["score"] ** 2)) == pytest.approx(
        subjects["repeat_sd"].mean(), rel=0.05
    )
    assert result.sizes["contrast"].tolist() == ["recall - movie", "movie repeated"]
    assert result.sizes["size"][0] > 5 * result.sizes["size"][1]
    assert "9 of 12 subjects" in result.summary() and "unlike the others'" in result.summary()


@pytest.mark.parametrize("n_regions", [6, 30])
def test_a_short_run_is_held_to_a_higher_threshold(n_regions):
    data = cohort(2, n_movies=2, n_frames=600, n_regions=n_regions)
    data["00"]["recall"] = data["00"]["recall"][:60]
    spread = change_test(data).subjects["repeat_sd"]
    assert spread[0] / spread[1:].median() == pytest.approx(np.sqrt(10.5 / 1.5), rel=0.2)


def test_repeats_that_are_too_alike_do_not_lower_the_threshold():
    data = cohort(2, 30, n_movies=2, n_frames=300)
    expected = change_test(data).subjects["repeat_sd"].mean()
    for given in data.values():
        given["movie"][1][:240] = given["movie"][0][:240]
    assert change_test(data).subjects["repeat_sd"].mean() == pytest.approx(expected, rel=0.3)


def test_order_shows_as_a_change_between_repeats():
    data = cohort(3, change=0.6, n_frames=300)
    for subject, given in cohort(4, change=0.6, n_frames=300).items():
        data[subject]["movie"].append(given["recall"])
    sizes = change_test(data).sizes
    assert sizes["pvalue"][1] == 1 / 128 and sizes["size"][1] > sizes["size"][0]


def test_without_repeats_subjects_have_no_p_value_and_a_note_says_what_would_give_one():
    data = cohort(5)
    for given in data.values():  # Two pieces of one recording.
        given["movie"] = RegionSeries(
            given["movie"][0], runs=np.arange(120) // 60, recordings=np.zeros(120)
        )
    result = change_test(data)
    assert result.subjects["score"].notna().all() and result.subjects["pvalue"].isna().all()
    assert result.repeats.empty and "a second run" in result.notes[0]


def test_one_repeat_serves_the_whole_cohort_with_one_degree_of_freedom():
    data = cohort(6, change=0.5)
    data["03"]["recall"] = [data["03"]["recall"], run(np.random.default_rng(0), change=0.5)]
    result = change_test(data)
    t = result.subjects["score"] / result.subjects["repeat_sd"]
    np.testing.assert_allclose(result.subjects["pvalue"], stats.t.sf(t, 1))
    assert result.repeats[["subject", "phase"]].values.tolist() == [["03", "recall"]]
    assert "only 1 repeated run," in result.notes[0]


def without_confounds(x, rng, count):
    basis = np.linalg.qr(rng.standard_normal((len(x), count)))[0]
    return x - basis @ (basis.T @ x)


def censored(x, rng):
    frames = np.flatnonzero(rng.random(len(x)) > 0.25)
    return RegionSeries(x[frames], frames=frames)


def slow_signal_in_noise(rng, n_frames=200, n_regions=24):
    """Slow and fast fluctuations have different correlations, as in real runs."""
    networks = smooth(rng.standard_normal((n_frames, 3)), 0.85)
    return networks[:, np.arange(n_regions) % 3] + rng.standard_normal((n_frames, n_regions))


NUISANCES = {
    "length": lambda rng: (run(rng, 400, 24), run(rng, 40, 24)),
    "memory": lambda rng: (run(rng, 150, 24), smooth(run(rng, 150, 24), 0.8)),
    "confounds": lambda rng: (
        slow_signal_in_noise(rng),
        without_confounds(slow_signal_in_noise(rng), rng, 50),
    ),
    "censoring": lambda rng: (slow_signal_in_noise(rng), censored(slow_signal_in_noise(rng), rng)),
}


@pytest.mark.parametrize("name", NUISANCES)
def test_a_nuisance_in_one_phase_does_not_add_up_over_many_subjects(name):
    rng = np.random.default_rng(0)
    data = {
        s: dict(zip(("movie", "recall"), NUISANCES[name](rng), strict=True)) for s in range(120)
    }
    assert change_test(data, kind="correlation", n_resamples=999, rng=0).pvalue > 0.01


def test_a_slow_signal_in_one_phase_is_not_taken_for_a_filter():
    rng = np.random.default_rng(0)
    data = cohort(7, n_frames=300, n_regions=12)
    for given in data.values():
        given["recall"][:, :4] += 0.5 * smooth(rng.standard_normal((300, 1)), 0.9)
    assert change_test(data).pvalue == 1 / 128


def test_short_runs_get_their_answer_with_plain_correlations():
    data = cohort(8, n_frames=40, n_regions=50)
    for given in data.values():
        given["recall"][:, :10] += 0.7 * given["recall"][:, 10:20]
    with pytest.warns(DataWarning, match="too short for partial"):
        result = change_test(data)
    assert result.reject and result.kind == "correlation"
    assert "plain correlations" in result.summary()
    assert change_test(data, kind="correlation").pvalue == result.pvalue
    with pytest.raises(InputError, match='movie of 00 has 39 free frames.*kind="correlation"'):
        change_test(data, kind="partial")


def test_a_singular_phase_has_no_partial_correlations():
    data = cohort(9)
    data["02"]["recall"] -= data["02"]["recall"].mean(axis=1, keepdims=True)
    with pytest.raises(InputError, match="recall of 02 has a singular"):
        change_test(data, kind="partial")


def test_regions_are_matched_by_id_whatever_the_order_of_columns_and_subjects():
    data, names, rng = cohort(10, 16, 0.1), list("abcdef"), np.random.default_rng(0)
    data["00"]["recall"][:, 1], data["04"]["movie"][0][:, 5] = np.nan, 7.0
    tables = {
        subject: {
            "movie": pd.DataFrame(given["movie"][0], columns=names).sample(
                frac=1, axis=1, random_state=rng
            ),
            "recall": pd.DataFrame(given["recall"], columns=names).dropna(axis=1),
        }
        for subject, given in reversed(data.items())
    }
    first, second = change_test(data, rng=0), change_test(tables, rng=0, n_jobs=2)
    assert first.pvalue == second.pvalue and not first.exact
    assert second.subjects["subject"].tolist() == list(tables)
    np.testing.assert_allclose(first.subjects["score"], second.subjects["score"][::-1], atol=1e-6)
    np.testing.assert_allclose(first.edges.iloc[:, 2:], second.edges.iloc[:, 2:], atol=1e-6)
    assert first.subjects["n_regions"].tolist().count(5) == 2
    assert any("2 of 16 subjects lack some regions" in note for note in first.notes)


def test_a_subject_who_lacks_a_phase_is_named():
    data = cohort(11, 9)
    del data["02"]["recall"]
    data["05"]["movie"] = []
    with pytest.warns(DataWarning, match=r"02 \(no recall\), 05 \(no movie\)"):
        result = change_test(data)
    assert result.left_out == {"02": "no recall", "05": "no movie"} and result.n_subjects == 7


def test_a_stub_of_a_run_and_blank_frames_are_left_out_aloud():
    data = cohort(12)
    expected = change_test(data).statistic
    data["01"]["movie"].append(run(np.random.default_rng(0), 10))
    data["02"]["recall"] = np.vstack([data["02"]["recall"], np.zeros((5, 6))])
    with pytest.warns(DataWarning) as caught:
        assert change_test(data).statistic == pytest.approx(expected)
    assert ["1 of 2 runs" in str(caught[0].message), "5 of 125" in str(caught[1].message)] == [
        True
    ] * 2


def test_threads_give_up_partial_correlations_for_the_first_subject_who_lacks_them():
    runs = np.random.default_rng(0).standard_normal((60, 2, 60, 20))
    data = {f"{s:02}": {"movie": a, "recall": b} for s, (a, b) in enumerate(runs)}
    for subject in "07", "08", "41":
        data[subject]["recall"][:, 0] = data[subject]["recall"][:, 1:3].sum(axis=1)
    options = {"kind": "correlation", "n_resamples": 2500, "rng": 0}
    alone, shared = (change_test(data, n_jobs=n, **options) for n in (1, 4))
    assert shared.partial_correlations is None and "recall of 07" in shared.notes[0]
    pd.testing.assert_frame_equal(alone.by_region, shared.by_region, check_exact=True)
    pd.testing.assert_frame_equal(alone.edges, shared.edges, check_exact=True)


def test_a_run_listed_under_two_subjects_is_named():
    data = cohort(12)
    data["06"]["recall"] = data["01"]["recall"]
    with pytest.warns(DataWarning, match="listed for subjects 01 and 06"):
        change_test(data)


def spoiled(**phases):
    data = cohort(13)
    data["01"] |= {name: make(data["01"]) for name, make in phases.items()}
    return data


NARROW = {"movie": lambda s: s["movie"][0][:, :5], "recall": lambda s: s["recall"][:, :5]}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            spoiled(**NARROW),
            {},
            "movie of 00 has 6 regions and movie of 01 has 5.*nothing was pooled",
        ),
        (
            spoiled(recall=lambda s: pd.DataFrame(s["recall"], columns=list("abcdef"))),
            {},
            "different ways",
        ),
        (spoiled(recall=lambda s: s["recall"].T), {}, "01, recall has 6 frames.*transpose"),
        (
            spoiled(recall=lambda s: np.where(s["recall"] > 2, np.nan, s["recall"])),
            {},
            "01, recall has NaN",
        ),
        (spoiled(), {"target": "rest"}, "'rest'. Set target to one of 'movie', 'recall'"),
        (spoiled(), {"target": "movie"}, "both 'movie'"),
        (spoiled(), {"kind": "tangent"}, "kind must be one of"),
        (spoiled()["00"], {}, "For one person"),
        ([], {}, "data must be"),
        ({}, {}, "none was given"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, options, message):
    with pytest.raises(InputError, match=message):
        change_test(data, **options)


@pytest.mark.parametrize(
    "copy", [{"recall": lambda s: s["movie"]}, {"movie": lambda s: s["movie"] * 2}]
)
def test_a_subject_with_one_run_twice_is_named_and_costs_the_others_nothing(copy):
    data = spoiled(**copy)
    with pytest.warns(DataWarning, match=r"01 \(two identical runs"):
        result = change_test(data)
    del data["01"]
    assert list(result.left_out) == ["01"] and result.statistic == change_test(data).statistic


def test_a_result_is_judged_and_worded_at_its_share_of_alpha():
    summaries = {
        s: {p: summarize_phase(x, p) for p, x in given.items()}
        for s, given in cohort(14, 6, change=1).items()
    }
    alone = from_summaries(summaries)
    with pytest.warns(CalibrationWarning, match="6 subjects are too few.*0.025. It takes 7"):
        shared = from_summaries(summaries, family_size=2)
    assert alone.reject and "Yes" in alone.summary()
    assert shared.level == 0.025 and not shared.reject and "cannot say" in shared.summary()


def test_too_few_subjects_are_told_so():
    with pytest.warns(CalibrationWarning, match="It takes 6 subjects"):
        assert change_test(cohort(14, 5, change=1)).pvalue == 1 / 16


def person(n_movies, n_recalls):
    rng = np.random.default_rng(15)
    movies = [run(rng) for _ in range(n_movies)]
    return {"me": {"movie": movies, "recall": [run(rng, change=1) for _ in range(n_recalls)]}}


@pytest.mark.parametrize(
    ("counts", "floor"), [((4, 4), 1 / 35), ((3, 5), 1 / 56), ((19, 1), 1 / 20)]
)
def test_one_person_has_their_runs_permuted(counts, floor):
    result = change_test(person(*counts))
    assert (result.design, result.pvalue, result.smallest_pvalue) == ("person", floor, floor)
    assert result.edges[["region_i", "region_j"]].iloc[0].tolist() == [0, 3]
    assert result.sizes["distance"][0] > result.sizes["distance"][1]
    assert f"{sum(counts)} runs of one person" in result.summary()


@pytest.mark.parametrize(("counts", "pvalue"), [((3, 3), 0.1), ((2, 2), 1 / 3), ((1, 1), np.nan)])
def test_one_person_with_too_few_runs_is_told_so(counts, pvalue):
    with pytest.warns(CalibrationWarning, match="It takes 4 runs of each phase"):
        result = change_test(person(*counts))
    assert result.pvalue == pytest.approx(pvalue, nan_ok=True) and not result.reject
    assert result.edges["difference"].notna().all() and result.summary()


def test_motion_is_averaged_by_phase():
    data = cohort(16)
    data["00"] = {
        "movie": RegionSeries(data["00"]["movie"][0], motion=[np.nan] + [0.1] * 119),
        "recall": RegionSeries(data["00"]["recall"], motion=[0.2, 0.4] * 60),
    }
    motion = change_test(data).subjects.filter(like="motion")
    np.testing.assert_allclose(motion[:2], [[0.1, 0.3, 0.2], [np.nan] * 3])


def test_stored_summaries_give_the_same_result_which_can_be_stored_too():
    data = cohort(17, change=0.3, n_movies=2)
    summaries = {
        s: {p: summarize_phase(x, p) for p, x in given.items()} for s, given in data.items()
    }
    stored = read_archive(archive_bytes(summaries), [PhaseSummary])
    options = {"networks": dict(enumerate("aaabbb")), "rng": 0}
    result = from_summaries(stored, **options)
    result, expected = (
        read_archive(archive_bytes(result), [ChangeResult, Record]),
        change_test(data, **options),
    )
    assert result.summary() == expected.summary()
    for name in ("subjects", "repeats", "sizes", "edges", "networks", "by_region", "correlations"):
        pd.testing.assert_frame_equal(getattr(result, name), getattr(expected, name))


def test_summaries_that_are_not_held_give_the_same_result_and_warn_once(monkeypatch):
    data = cohort(18)
    data["07"]["recall"][:3] = 0
    with warnings.catch_warnings(action="ignore"):
        expected = change_test(data).statistic
    monkeypatch.setattr(_change_test, "_CACHE_BYTES", 0)
    with pytest.warns(DataWarning) as caught:
        assert change_test(data).statistic == expected
    assert len(caught) == 1


def test_numba_is_not_loaded_until_a_test_is_made():
    code = "import sys, brainggm; brainggm.change_test; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
