"""A global signal that was regressed out of one phase or group only forbids a "Yes"."""

import numpy as np
import pandas as pd
import pytest
from pipeline_helpers import write_json, write_tsv

from brainggm import RegionSeries, association_test, change_test, read_timeseries, run_cohort
from brainggm.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")

REGIONS, SUBJECTS = 30, range(12)
GROUPS = {subject: "ab"[subject % 2] for subject in SUBJECTS}
OPTIONS = {"kind": "correlation", "n_resamples": 99, "rng": 0}


def networked(rng, global_signal=0.8, n_frames=100, n_regions=REGIONS):
    """Three networks, of which two oppose each other, and a signal that all regions have."""
    loadings = np.array([[1, -1, 0], [0.5, 0.5, -1]])[:, np.arange(n_regions) % 3]
    shared = rng.standard_normal((n_frames, 2)) @ loadings
    shared += global_signal * rng.standard_normal((n_frames, 1))
    return (shared + rng.standard_normal((n_frames, n_regions))) * rng.uniform(1, 2, n_regions)


def regressed(values):
    design = np.column_stack([values.mean(axis=1), np.ones(len(values))])
    return values - design @ np.linalg.lstsq(design, values)[0]


def phases(make_movie, make_recall):
    rng = np.random.default_rng(0)
    return {s: {"movie": make_movie(rng, s), "recall": make_recall(rng, s)} for s in SUBJECTS}


def plain(rng, subject):
    return networked(rng)


def of_group_b(rng, subject):
    return regressed(networked(rng)) if GROUPS[subject] == "b" else networked(rng)


def finding(result):
    found = [record.values for record in result.records if record.code == "unlike_global_signal"]
    assert result.filtered_differently == bool(found)
    return found[0] if found else None


def test_one_phase_is_named_with_the_remedy():
    data = phases(plain, lambda rng, _: regressed(networked(rng)))
    with pytest.warns(DataWarning, match="regressed out of recall, and not out of movie.*alike"):
        result = change_test(data, **OPTIONS)
    assert result.reject and "Yes" not in result.summary()
    assert result.checks[["check", "reason"]].to_numpy().tolist() == [
        ["filter", "unlike_global_signal"]
    ]


@pytest.mark.parametrize("variable", ["groups", "predictor"])
def test_one_side_of_one_phase(variable):
    rng = np.random.default_rng(0)
    values = GROUPS if variable == "groups" else {s: s % 2 + s / 20 for s in SUBJECTS}
    data = {s: of_group_b(rng, s) for s in SUBJECTS}
    (name,) = finding(association_test(data, **{variable: values}, **OPTIONS))["regressed"]
    assert name.startswith("group b" if variable == "groups" else "high")


@pytest.mark.parametrize("make_movie", [plain, of_group_b])
def test_one_group_of_a_change_in_either_or_both_phases(make_movie):
    assert finding(change_test(phases(make_movie, of_group_b), groups=GROUPS, **OPTIONS))


def test_a_signal_from_other_voxels_is_noticed_by_its_weakness():
    assert finding(change_test(phases(plain, lambda rng, _: networked(rng, 0.1)), **OPTIONS))


@pytest.mark.parametrize(("global_signal", "n_regions"), [(0.1, REGIONS), (0.8, 6)])
def test_an_exact_regression_is_noticed_where_weakness_cannot_tell(global_signal, n_regions):
    def make(rng, _):
        return networked(rng, global_signal, n_regions=n_regions)

    assert finding(change_test(phases(make, lambda *own: regressed(make(*own))), **OPTIONS))


@pytest.mark.parametrize(
    ("make_movie", "make_recall"),
    [
        (plain, lambda rng, _: networked(rng, 2.0)),
        (plain, lambda rng, _: rng.standard_normal((25, REGIONS))),
        (lambda rng, _: networked(rng, 0), lambda rng, _: networked(rng, 0, n_frames=20)),
        (lambda rng, _: regressed(networked(rng)), lambda rng, _: regressed(networked(rng, 2.0))),
    ],
    ids=["a stronger signal", "short noise", "fewer frames than regions", "regressed in both"],
)
def test_what_is_no_unlike_regression(make_movie, make_recall):
    assert not finding(change_test(phases(make_movie, make_recall), **OPTIONS))


def test_records_outweigh_a_weak_signal():
    def recorded(strength):
        return lambda rng, _: RegionSeries(networked(rng, strength), global_signal_regressed=False)

    assert not finding(change_test(phases(recorded(0.8), recorded(0.1)), **OPTIONS))


def test_records_count_in_a_single_subject():
    def recorded(those):
        return lambda rng, s: RegionSeries(networked(rng), global_signal_regressed=s in those)

    assert finding(change_test(phases(recorded([]), recorded([5])), **OPTIONS))["recorded"]


@pytest.mark.parametrize(
    ("sidecar", "expected"),
    [
        ({"ConfoundRegressors": ["csf", "global_signal"]}, True),
        ({"ConfoundRegressors": ["csf", "white_matter"]}, False),
        ({"NuisanceParameters": "36P"}, True),
        ({"GlobalSignalRegressed": False}, False),
        ({}, None),
    ],
)
def test_sidecars_tell(tmp_path, sidecar, expected):
    path = tmp_path / "sub-01_task-rest_atlas-Toy_stat-mean_timeseries.tsv"
    write_tsv(path, pd.DataFrame(networked(np.random.default_rng(0))).add_prefix("r"))
    write_json(path.with_suffix(".json"), **sidecar)
    assert read_timeseries(path).global_signal_regressed is expected


def test_a_cohort_knows_by_the_confounds_that_it_regressed(tmp_path):
    rng, rows = np.random.default_rng(0), []
    for subject in range(6):
        for phase, column in ("movie", "csf"), ("recall", "global_signal"):
            path, confounds = (tmp_path / f"{subject}{phase}{end}.tsv" for end in ("", "_design"))
            write_tsv(path, pd.DataFrame(networked(rng, 1.5, n_regions=6)).add_prefix("r"))
            write_tsv(confounds, pd.DataFrame({column: rng.standard_normal(100)}))
            rows.append({"subject": subject, "phase": phase, "path": path, "confounds": confounds})
    cohort = run_cohort(pd.DataFrame(rows), tmp_path / "out", published=False, report=False)
    assert finding(cohort.change["recall"]) == {
        "regressed": ("recall",),
        "kept": ("movie",),
        "recorded": True,
    }
