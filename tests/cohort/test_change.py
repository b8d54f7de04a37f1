import json

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import assert_same, chain, make_source, read_tsv, rewritten, run, written_at
from statsmodels.stats.multitest import multipletests

import brainggm
from brainggm import RegionSeries
from brainggm.exceptions import InputError

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")

CHANGE_ONLY = {"published": False, "difference": False}
IDS = [f"{number:02}" for number in range(1, 13)]
CHANGED = IDS[:8]
PEOPLE = pd.DataFrame(
    {
        "participant_id": IDS,
        "group": ["patient" if subject in CHANGED else "control" for subject in IDS],
        "age": [31, 45, 28, 52, 39, 47, 33, 58, 41, 36, 49, 30],
    }
)


def motion(subject, place):
    return 0.1 + 0.01 * place * (int(subject) % 5)


def recording(subject, place, new_edge=0.0):
    data = chain(200, [int(subject), place], new_edge=new_edge)
    return RegionSeries(data, t_r=2.0, motion=np.full(200, motion(subject, place // 2)))


@pytest.fixture(scope="module")
def source():
    return {
        subject: {
            "movie": [recording(subject, 0), recording(subject, 1)],
            "recall": recording(subject, 2, 0.55 * (subject in CHANGED)),
            "rest": recording(subject, 3),
        }
        for subject in IDS
    }


@pytest.fixture(scope="module")
def result(source, tmp_path_factory):
    return run(source, tmp_path_factory.mktemp("out"), **CHANGE_ONLY)


def test_the_cohort_gets_what_change_test_gives(source, result):
    direct, change = brainggm.change_test(source, rng=0), result.change["recall"]
    assert change.pvalue == direct.pvalue <= 0.05
    np.testing.assert_allclose(result.table["change_score"], direct.subjects["score"], rtol=1e-5)
    np.testing.assert_allclose(result.table["p_change"], direct.subjects["pvalue"], rtol=1e-3)
    assert result.table.query("p_change_holm <= 0.05")["subject"].tolist() == CHANGED
    assert change.edges.iloc[0][["region_i", "region_j"]].tolist() == [0, 5]


def test_the_words_name_the_subjects_the_sizes_and_the_effect(source, result):
    text, change = " ".join(result.summary().split()), result.change["recall"]
    assert "Yes: the change test finds a consistent change across 12 subjects" in text
    assert "8 of 12 subjects moved" in text and "all but 09, 10, 11, 12" in text
    size = "is {:.2g} (95% interval {:.2g} to {:.2g})".format(change.size, *change.size_interval)
    assert size in result.conclusion
    assert f"the size is {change.sizes['size'][1]:.2g} for movie repeated" in result.conclusion
    changed = run(source, participants=CHANGED, **CHANGE_ONLY)
    first = changed.change["recall"].edges.iloc[0]
    assert (
        f"region 0 with region 5: {first.difference:+.2g} (95% interval {first.lower:+.2g}"
        in changed.conclusion
    )


def test_holm_covers_all_subjects_and_targets(source):
    both = run(source, target=["recall", "rest"], **CHANGE_ONLY)
    table = both.table
    expected = multipletests(table["p_change"], method="holm")[1]
    np.testing.assert_allclose(table["p_change_holm"], expected)
    np.testing.assert_allclose(both.change["recall"].subjects["pvalue_holm"], expected[::2])
    assert both.family_sizes["p_change"] == 24
    assert "finds no consistent change" in both.conclusion and "judged at 0.025" in both.conclusion


def test_without_repeats_subjects_have_scores_but_no_pvalues():
    result = run(make_source(3), **CHANGE_ONLY)
    assert result.table["change_score"].notna().all()
    assert result.table[["p_change", "p_change_holm"]].isna().all(axis=None)
    assert result.change["recall"].notes[0] in result.conclusion
    assert "It needs more subjects" in result.conclusion


def test_the_tables_are_written_and_their_sidecars_name_the_measure(result):
    stem, change = result.out_dir / "group_task-recall_desc-change", result.change["recall"]
    for name in ("edges", "subjects", "repeats", "sizes"):
        written = read_tsv(f"{stem}_{name}.tsv")
        pd.testing.assert_frame_equal(written, getattr(change, name), rtol=1e-7, check_dtype=False)
        sidecar = json.loads(stem.with_name(f"{stem.name}_{name}.json").read_text())
        assert sidecar["Measure"] == "partial correlation" and set(written) <= set(sidecar)


def test_motion_is_recorded_for_each_phase(result):
    expected = [motion(subject, place) for subject in IDS for place in (0, 1)]
    np.testing.assert_allclose(result.diagnostics["mean_fd"], expected)


def test_long_memory_is_tested_in_each_phase_and_pooled(source, result):
    own = brainggm.memory_test(source["01"]["recall"])
    assert result.diagnostics["memory_hurst"][1] == pytest.approx(own.estimate, nan_ok=True)
    assert result.memory["movie"].n_subjects == 12 and not result.memory["movie"].reject
    assert "Long memory: cannot tell in movie" in result.summary()


def test_groups_covariates_and_the_measure_recompute_nobody(source, tmp_path):
    run(source, tmp_path, level="participant", **CHANGE_ONLY)
    before = written_at(tmp_path)
    options = {"participants_file": PEOPLE, "kind": "correlation", **CHANGE_ONLY}
    result = run(source, tmp_path, groups="group", covariates=["age", "motion_change"], **options)
    assert rewritten(before, tmp_path) == []
    assert_same(brainggm.load_cohort(tmp_path), result)

    people = PEOPLE.set_index("participant_id")
    covariates = people[["age"]].assign(motion_change=[motion(s, 1) - motion(s, 0) for s in IDS])
    direct = brainggm.change_test(
        source, kind="correlation", groups=people["group"].to_dict(), covariates=covariates, rng=0
    )
    groups = result.between_groups["recall"]
    assert groups.pvalue <= 0.05 and groups.covariates == ("age", "motion_change")
    np.testing.assert_allclose(groups.edges["difference"], direct.edges["difference"], atol=1e-5)
    assert "finds a difference between control (4) and patient (8)" in result.conclusion
    sidecar = json.loads((tmp_path / "group_task-recall_desc-groups_edges.json").read_text())
    assert sidecar["Measure"] == "correlation"
    assert "patient minus that in group control" in sidecar["difference"]["Description"]

    adjusted = run(source, tmp_path, covariates="motion_change", **CHANGE_ONLY)
    assert list(adjusted.adjusted) == ["recall"] and not adjusted.between_groups
    assert "adjusted for motion_change?" in adjusted.conclusion
    assert not list(tmp_path.glob("*desc-groups*")) and rewritten(before, tmp_path) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "grope"}, "grope"),
        ({"groups": "age"}, "For a number, use predictor"),
        ({"groups": {"01": "a"}}, "must name a column"),
        ({"groups": "group", "change": False}, "belong to the change test"),
        ({"groups": "group", "covariates": "group"}, "named twice"),
        ({"covariates": "weight"}, "03"),
        ({"covariates": "site"}, "site"),
        ({"covariates": "motion_change"}, "not known for subjects 01, 02"),
        ({"kind": "covariance"}, "kind must be"),
    ],
)
def test_bad_variables_are_refused_before_anything_is_written(tmp_path, options, message):
    people = PEOPLE.assign(weight=[70, 80, None, *range(60, 69)], site=1)
    with pytest.raises(InputError, match=message):
        run(make_source(12), tmp_path / "out", participants_file=people, **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "odd", [chain(600, 0, 7), pd.DataFrame(chain(600, 0), columns=[*"abcdef"])]
)
def test_columns_that_need_not_be_the_same_regions_are_not_pooled(odd):
    result = run(make_source(2) | {"03": {"movie": odd[:300], "recall": odd[300:]}}, control=False)
    assert result.table["p_target_holm"].notna().all() and not result.failed
    assert not result.change and not result.group
    assert (
        "Nothing is pooled" in result.conclusion
        and "6 unlabelled columns in 01, 02" in result.conclusion
    )


def test_the_change_test_can_be_turned_off():
    result = run(make_source(2), change=False, **CHANGE_ONLY)
    assert not result.change and result.table["change_score"].isna().all()
    assert "the change test was turned off" in result.conclusion


def test_pieces_of_a_run_reach_the_change_test_on_one_scale(tmp_path):
    pieces = {"movie": [(0, 100), (200, 300)], "recall": [(100, 200), (300, 400)]}
    rows, direct = [], {}
    for number in range(3):
        data, path = chain(400, number), tmp_path / f"{number}.npy"
        data[200:, 0] *= 5
        np.save(path, data)
        rows += [(number, phase, path, *ends) for phase in pieces for ends in pieces[phase]]
        direct[str(number)] = {
            phase: RegionSeries(
                np.vstack([data[start:stop, :5] for start, stop in ends]),
                runs=np.repeat([0, 1], 100),
                recordings=np.zeros(200, int),
            )
            for phase, ends in pieces.items()
        }
    manifest = pd.DataFrame(rows, columns=["subject", "phase", "path", "start", "stop"])
    result = run(manifest, regions="0-4", **CHANGE_ONLY)
    expected = brainggm.change_test(direct).subjects["score"]
    np.testing.assert_allclose(result.table["change_score"], expected, rtol=1e-4)
    assert result.table["p_change"].isna().all()
