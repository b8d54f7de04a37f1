import warnings

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import PUBLISHED_ONLY, QUICK, assert_same, chain, make_source, run
from image_helpers import LABELS, atlas_image, painted_volumes, run_image

import brainggm
from brainggm.cohort._settings import resamples_for
from brainggm.exceptions import CalibrationWarning, DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")

CORRECTED = ["p_target", "p_control", "p_studentized", "p_difference"]
RAW = ["n_edges", "statistic_target", *CORRECTED]


@pytest.fixture(scope="module")
def source():
    return make_source(6, planted=("02", "05"))


@pytest.fixture(scope="module")
def result(source):
    return run(source)


def literal_holm(pvalues):
    ranked = sorted(pvalues)
    steps = [min(1, (len(ranked) - rank) * p) for rank, p in enumerate(ranked)]
    return [max(steps[: ranked.index(p) + 1]) for p in pvalues]


def test_a_row_holds_the_published_procedure_and_its_control(source, result):
    movie, recall = source["02"].values()
    row, direct = result.table.iloc[1], brainggm.containment_test(movie, recall)
    sizes = direct.graph.sum(axis=0) + 1
    assert (row.subject, row.status, row.n_regions) == ("02", "ok", 6)
    assert (row.n_edges, row.p_reference) == (direct.selection.n_edges, direct.selection.pvalue)
    assert row.threshold == pytest.approx(direct.selection.threshold)
    assert (row.statistic_target, row.p_target) == (pytest.approx(direct.statistic), direct.pvalue)
    assert [row.support_q25, row.support_q75] == list(np.percentile(sizes, [25, 75]))
    assert (row.support_mean, row.support_max) == (sizes.mean(), sizes.max())
    assert row.p_control == brainggm.containment_test(movie[:150], movie[150:]).pvalue
    studentized = brainggm.graph_test(recall, direct.graph, method="studentized", rng=0)
    assert row.statistic_studentized == pytest.approx(studentized.statistic)


@pytest.mark.parametrize("column", CORRECTED)
def test_the_correction_is_holms(result, column):
    expected = literal_holm(result.table[column].tolist())
    assert result.table[f"{column}_holm"].tolist() == pytest.approx(expected, rel=1e-12)
    assert result.family_sizes[column] == 6


def test_the_difference_test_finds_the_planted_subjects_and_pair(result):
    found = result.table.query("p_difference_holm <= 0.05")
    assert found["subject"].tolist() == ["02", "05"]
    assert (found["n_changed_outside"] >= 1).all()
    comparison = result.subjects["02"].comparisons["recall"]
    edges = comparison.difference.edges
    assert edges.iloc[0][["region_i", "region_j", "in_reference_graph"]].tolist() == [0, 5, False]
    inside = edges[edges["in_reference_graph"]]
    assert len(inside) == comparison.selection.n_edges > 0
    assert comparison.selection.graph[inside["region_i"], inside["region_j"]].all()


def test_the_group_test_finds_a_pair_that_changes_in_everyone():
    result = run(make_source(7, planted=[f"0{n}" for n in range(1, 8)]), control=False)
    group = result.group["recall"]
    assert group.n_subjects == 7
    assert group.edges.iloc[0][["region_i", "region_j"]].tolist() == [0, 5]
    assert group.pvalue <= 0.05


@pytest.mark.parametrize("extra", ["control", "difference", "studentized"])
def test_an_extra_can_be_turned_off_without_moving_the_others(source, result, extra):
    table = run(source, **{extra: False}).table
    assert table[[f"p_{extra}", f"p_{extra}_holm"]].isna().all(axis=None)
    others = [column for column in RAW if column != f"p_{extra}"]
    assert_same(table[others], result.table[others])


def test_the_group_test_can_be_turned_off(source, result):
    assert list(result.group) == ["recall"]
    assert not run(source, group=False, control=False, studentized=False).group


def test_a_subject_does_not_depend_on_the_others_or_their_order(source, result):
    fewer = run({name: source[name] for name in ("06", "03")})
    assert_same(fewer.subjects["03"], result.subjects["03"])
    assert_same(run(dict(reversed(source.items()))).group, result.group)


def test_the_random_stream_follows_the_seed_and_the_id(source):
    def null(subject, rng):
        analysed = run({subject: source["01"]}, rng=rng, control=False, studentized=False)
        return analysed.subjects[subject].comparisons["recall"].difference.null_distribution

    assert np.array_equal(null("a", 1), null("a", 1))
    assert not np.array_equal(null("a", 1), null("a", 2))
    assert not np.array_equal(null("a", 1), null("b", 1))


@pytest.mark.parametrize(
    ("n_tests", "alpha"), [(1, 0.05), (1000, 0.05), (30_000, 0.05), (90, 1e-4)]
)
def test_default_resamples_resolve_the_first_step_of_holm(n_tests, alpha):
    assert 1 / (resamples_for(n_tests, alpha) + 1) < alpha / n_tests
    assert resamples_for(17, 0.05) == resamples_for(400, 0.05)


def test_coarse_pvalues_are_warned_of():
    # 100 frames give 80 blocks, and 1/81 lies between 0.05/5 and 0.05/4.
    source = make_source(5, n_frames=(300, 100))
    with pytest.warns(CalibrationWarning, match="smallest possible p_target .* 0.01,"):
        brainggm.run_cohort(source, **PUBLISHED_ONLY)
    del source["05"]
    assert not run(source, **PUBLISHED_ONLY).warnings["message"].str.contains("smallest").any()


def test_several_targets_share_one_family():
    source = make_source(3, phases=("movie", "recall", "rest"))
    del source["03"]["rest"]
    both, alone = run(source, target=["recall", "rest"]), run(source, target="rest")
    assert both.table["target"].tolist() == ["recall", "rest"] * 3
    assert both.table["status"].eq("ok").tolist() == [True] * 5 + [False]
    tested = both.table.dropna(subset="p_target")
    assert tested["p_target_holm"].tolist() == pytest.approx(literal_holm(list(tested["p_target"])))
    assert "The Holm family is 5 tests, one per subject and comparison" in both.conclusion
    assert_same(both.table[RAW][1::2].reset_index(drop=True), alone.table[RAW])


def test_a_failed_subject_has_its_reason_and_leaves_the_family(source):
    broken = source["01"]["recall"].copy()
    broken[7, 2] = np.nan
    damaged = source | {"01": source["01"] | {"recall": broken}, "03": {"movie": chain(300, 0)}}
    with pytest.warns(DataWarning, match=r"2 of 6 subjects failed \(01, 03\)"):
        result = brainggm.run_cohort(damaged, group=False, **QUICK)
    assert "NaN or infinite values in regions 2" in result.failed["01"]
    assert "No run of phase recall" in result.failed["03"]
    assert result.table["p_target_holm"].count() == result.family_sizes["p_target"] == 4
    assert list(result.subjects["03"].phases) == ["movie"]


def test_halves_too_short_for_the_control_cost_only_the_control():
    result = run({"a": {"movie": chain(50, 0, 30), "recall": chain(200, 1, 30)}})
    row = result.table.iloc[0]
    assert row.status == "ok" and np.isnan(row.p_control)
    assert row[["p_target", "p_studentized", "p_difference"]].notna().all()
    assert "No control test" in row.notes and "only 25 frames" in row.notes


def test_rank_deficient_data_keeps_the_difference_test_and_shrinkage_mends_it():
    source = {"a": {"movie": chain(70, 0, 72), "recall": chain(200, 1, 72)}}
    result = run(source)
    row = result.table.iloc[0]
    assert "singular (rank 69 for 72" in row.status and "shrinkage" in row.status
    assert np.isnan(row.p_target) and row.p_difference_holm == row.p_difference
    assert "in_reference_graph" not in result.subjects["a"].comparisons["recall"].difference.edges
    mended = run(source, shrinkage=0.2).subjects["a"]
    assert mended.status == "ok"
    assert mended.comparisons["recall"].selection.shrinkage == 0.2
    assert mended.comparisons["recall"].control.selection.shrinkage == 0.2


def test_runs_are_scaled_one_by_one_and_joined(source):
    movie, recall = source["01"].values()
    split = run({"a": {"movie": [movie[:100], movie[100:]], "recall": recall}})
    shifted = run({"a": {"movie": (movie[:100] * 9 + 500, movie[100:]), "recall": recall.tolist()}})
    assert split.diagnostics["n_runs"].tolist() == [2, 1]
    pd.testing.assert_frame_equal(split.table, shifted.table)


def test_dead_frames_and_regions_are_dropped_and_reported(source):
    movie, recall = (pd.DataFrame(x, columns=list("abcdef")) for x in source["01"].values())
    clean = {"movie": movie[10:].drop(columns="c"), "recall": recall[:-4].drop(columns="c")}
    movie, recall = movie.copy(), recall.assign(c=np.nan)[list("fedcba")]
    movie[:10], recall[-4:] = 0.0, np.nan
    with pytest.warns(DataWarning, match="warnings about subjects s"):
        result = brainggm.run_cohort({"s": {"movie": movie, "recall": recall}}, **QUICK)
    assert result.table.iloc[0][["n_dropped_frames", "n_dropped_regions"]].tolist() == [14, 1]
    pd.testing.assert_frame_equal(result.table[RAW], run({"s": clean}).table[RAW])
    assert result.subjects["s"].comparisons["recall"].dropped_regions.tolist() == ["c"]
    for said in ("dropped 10 of 300 frames", "dropped 4 of 240 frames", "left out: c"):
        assert said in " ".join(result.subjects["s"].warnings)
        assert said in " ".join(result.summary().split())


def test_the_callers_warning_filters_do_not_change_a_subject(source):
    movie = np.vstack([np.zeros((3, 6)), source["01"]["movie"]])
    for action in ("ignore", "error"):
        with warnings.catch_warnings():
            warnings.simplefilter(action)
            result = run({"s": source["01"] | {"movie": movie}}, **PUBLISHED_ONLY)
        assert result.subjects["s"].status == "ok"
        assert "dropped 3 of 303" in result.subjects["s"].warnings[0]


def test_images_and_cleaned_arrays_in_memory_agree():
    phases = {"movie": chain(200, 0, 8), "recall": chain(150, 1, 8)}
    drifting = {name: x + 100 + np.arange(len(x))[:, None] for name, x in phases.items()}
    images = {name: run_image(painted_volumes(x)) for name, x in drifting.items()}
    options = {"atlas": atlas_image(), "detrend": True, **PUBLISHED_ONLY}
    from_images, from_arrays = run({"a": images}, **options), run({"a": phases}, **options)
    pd.testing.assert_frame_equal(from_images.table[RAW], from_arrays.table[RAW])
    assert from_arrays.subjects["a"].comparisons["recall"].regions.tolist() == list(LABELS)
    assert (from_images.input_counts["nifti"], from_arrays.input_counts["memory"]) == (2, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 5}, "alpha must be"),
        ({"min_coverag": 0.1}, "Did you mean 'min_coverage'"),
        ({"seed": 1}, "Did you mean 'rng'"),
        ({"target": "movie"}, "different phases"),
        ({"target": []}, "at least one target"),
        ({"target": "rest"}, "no phase rest. Its phases are movie, recall"),
        ({"shrinkage": 2}, "shrinkage must be"),
        ({"block_length": 0}, "block_length must be"),
        ({"control": "no"}, "control must be True or False"),
        ({"rng": -1}, "rng"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"level": "subject"}, "level must be"),
        ({"participants": ["01", "99"]}, "no participant 99"),
        ({"atlas": "absent.nii.gz"}, "absent.nii.gz"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(source, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(source, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("bad", [[1, 2], {}, {"a": np.ones((9, 3))}, {1: {}, "1": {}}])
def test_a_source_of_the_wrong_shape_is_refused(bad):
    with pytest.raises(InputError, match="source|ids"):
        run(bad)
