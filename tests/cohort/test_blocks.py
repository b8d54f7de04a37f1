"""Block designs as they are logged, their evoked response, and files of motion."""

import numpy as np
import pandas as pd
import pytest
from image_helpers import LABELS, atlas_image, painted_volumes, run_image, save
from nilearn.signal import clean
from numpy.testing import assert_allclose
from pipeline_helpers import write_giga, write_tsv
from scipy.stats import gamma, zscore

from brainggm import run_cohort
from brainggm.cohort import make_settings
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._runs import find_runs, study_tables
from brainggm.exceptions import DataWarning, InputError
from brainggm.io import read_variable
from brainggm.io._studies import _manifest

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")

NOISE = np.random.default_rng(2).normal(size=(150, 8))
ALTERNATING = [(10 + 40 * k, 30, "ab"[k % 2]) for k in range(6)]


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_run(NOISE)


def write_run(values, name="run.tsv"):
    write_tsv(name, pd.DataFrame(values, columns=LABELS))
    return name


def write_events(rows, name="events.tsv"):
    write_tsv(name, pd.DataFrame(rows, columns=["onset", "duration", "trial_type"]))
    return name


def manifest(phases, **columns):
    return pd.DataFrame({"subject": 1, "phase": phases, "path": "run.tsv", "t_r": 2} | columns)


def loader(source, reference="a", target="b", **options):
    settings = make_settings(options, reference=reference, target=target)
    return PhaseLoader(next(iter(find_runs(source, settings).values())), settings, reference)


def blocks(rows, reference="a", target="b", **options):
    source = manifest([reference, target], events=write_events(rows))
    return frames_of(loader(source, reference, target, **options))


def frames_of(phases):
    loaded = map(phases.load, phases.settings.phases)
    return [[(run.frames[0], run.frames[-1] + 1) for run in s.split_runs()] for s in loaded]


@pytest.mark.parametrize("row_per_type", [False, True])
def test_joined_trial_types_form_blocks_together(row_per_type):
    outcomes = np.random.default_rng(0).choice(["hit", "miss"], 30)
    rows = [(2 * k, 1.5, f"{'ab'[k // 15]}_{outcome}") for k, outcome in enumerate(outcomes)]
    names = ["a_hit+a_miss", "b_hit+b_miss"]
    listed = "+".join(names).split("+") if row_per_type else names
    phases = loader(manifest(listed, events=write_events(rows)), *names, event_delay=4)
    assert frames_of(phases) == [[(2, 17)], [(17, 32)]]


def test_a_gap_bridges_pauses_but_never_another_block():
    rows = [(10 + 5 * k, 1.5, "ab"[k // 6 % 2]) for k in range(18)]
    with pytest.raises(InputError, match="bridge the pauses within them with event_gap"):
        blocks(rows)
    for gap in (3.5, 100):
        assert blocks(rows, event_gap=gap) == [[(5, 18), (35, 48)], [(20, 33)]]


def test_a_gap_bridges_the_responses_and_fixations_that_are_logged_between_trials():
    rows = [(10 + 5 * k, 1.5, "ab"[k // 6 % 2]) for k in range(18)]
    others = [(1, 0.8, "response"), (2, 3, "fixation")]
    logged = rows + [(at + later, long, name) for at, *_ in rows for later, long, name in others]
    with pytest.warns(DataWarning, match="blocks of a take in events of response, fixation"):
        assert blocks(logged, event_gap=4) == [[(5, 18), (35, 48)], [(20, 33)]]
    with pytest.raises(InputError, match="Phases that are compared must not overlap"):
        blocks([(10 + 3 * k, 1.5, "ab"[k % 2]) for k in range(40)], event_gap=5)


@pytest.mark.parametrize("options", [{"event_gap": -1}, {"event_gap": "4"}, {"regress_evoked": 1}])
def test_the_options_of_events_are_checked(options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must be"):
        make_settings(options)


@pytest.mark.parametrize("options", [{"event_gap": 3}, {"regress_evoked": True}])
def test_the_options_of_events_need_events(options):
    with pytest.raises(InputError, match="acts on events, and no run has any"):
        loader(manifest(["a", "b"], start=[0, 70], stop=[70, 140]), **options)


def test_rest_is_the_time_outside_all_events():
    rows = [(30 + 5 * k, 1, "a") for k in range(8)] + [(100, 20, "cue"), (200, 40, "n/a")]
    with pytest.warns(DataWarning, match="log no rest, so it is the time outside all events"):
        rest, task = blocks(rows, "rest", "a", event_gap=4, event_delay=4)
    assert task == [(17, 35)]
    assert rest == [(0, 17), (35, 52), (62, 102), (122, 150)]


def test_rest_that_is_logged_is_never_implied():
    logged = [(0, 40, "rest"), (100, 40, "a")]
    assert blocks(logged, "rest", "a")[0] == [(0, 20)]
    files = [write_events(logged[1:], "lacking.tsv")] * 2 + ["events.tsv"] * 2
    source = manifest(["rest", "a"] * 2, subject=[1, 1, 2, 2], events=files)
    with pytest.raises(InputError, match="lacking.tsv has no condition rest, as other"):
        loader(source, "rest", "a").load("rest")
    with pytest.raises(InputError, match="both 'rest' and 'Rest'"):
        blocks([(0, 40, "Rest"), (100, 40, "a")], "rest", "a")


def test_rest_in_a_folder_comes_from_the_runs_of_the_other_phase(tmp_path):
    for task, condition in (("x", "a"), ("y", "c")):
        write_giga(tmp_path / "giga", f"sub-1_task-{task}", NOISE)
        write_events([(100, 100, condition)], f"giga/task-{task}_events.tsv")
    phases = loader(tmp_path / "giga", "rest", "a", phase_by="condition", t_r=2)
    assert frames_of(phases) == [[(0, 50), (100, 150)], [(50, 100)]]


def test_only_n_a_and_blank_are_missing_conditions():
    assert blocks([(0, 40, "null"), (40, 40, "NA")], "null", "NA") == [[(0, 20)], [(20, 40)]]


def short_blocks(n_subjects=1, b_seconds=20):
    """Four runs a subject with a block of each; two regions are coupled in the block of b."""
    rng, rows = np.random.default_rng(5), []
    events = write_events([(4, 20, "a"), (34, b_seconds, "b")])
    for subject, run in np.ndindex(n_subjects, 4):
        values = rng.normal(size=(45, 8))
        values[17:27, 1] = values[17:27, 0] + 0.3 * values[17:27, 1]
        path = write_run(values * (run + 1) + 100 * run, f"{subject}_{run}.tsv")
        rows.append(manifest(["a", "b"], subject=subject, path=path, run=run, events=events))
    return pd.concat(rows, ignore_index=True)


def test_short_blocks_of_many_runs_get_their_change_test():
    np.savetxt("censor.1D", np.arange(45) != 5, "%d")
    source = short_blocks(8)
    source.loc[:1, "censor"] = "censor.1D"
    result = run_cohort(
        source, reference="a", target="b", published=False, difference=False, n_jobs=1
    )
    assert set(result.table["status"]) == {"ok"}
    change = result.change["b"]
    strongest = change.edges.loc[change.edges["difference"].abs().idxmax()]
    assert change.pvalue < 0.05
    assert {strongest["region_i"], strongest["region_j"]} == set(LABELS[:2])


def test_phases_are_pooled_alike_on_the_scale_of_their_runs():
    phases = loader(short_blocks(b_seconds=50))
    frames_of(phases)
    runs = [zscore(pd.read_csv(f"0_{run}.tsv", sep="\t"), ddof=1) for run in range(4)]
    for pooled, rows in zip(
        phases.by_recording().values(), [slice(2, 12), slice(17, 42)], strict=True
    ):
        assert len(pooled.split_recordings()) == 1
        assert_allclose(pooled.data, np.vstack([run[rows] for run in runs]))


def test_a_block_that_is_censored_away_fails_nobody():
    np.savetxt("censor.1D", np.arange(45) > 9, "%d")
    source = short_blocks()
    source.loc[:1, "censor"] = "censor.1D"
    with pytest.warns(DataWarning, match="0_0.tsv: no stretch of a is long enough"):
        assert len(loader(source).load("a")) == 30
    with pytest.raises(InputError, match="too few frames"):
        loader(source.assign(censor="censor.1D").iloc[:2], "b", "a", min_frames=40).load("b")


def test_rows_of_one_run_are_not_compared_pair_by_pair(monkeypatch):
    looks, place = [], _manifest.RunSource.stored_in.fget
    monkeypatch.setattr(
        _manifest.RunSource, "stored_in", property(lambda run: looks.append(1) or place(run))
    )
    starts = np.arange(400) * 5
    loader(manifest(["a", "b"] * 200, start=starts, stop=starts + 5))
    assert len(looks) < 20 * 400


def evoked(rows, n_frames=150, t_r=2):
    """Responses whose shape and gain differ between the regions and the conditions."""
    rng, times = np.random.default_rng(1), np.arange(n_frames)[:, None] * t_r
    shapes = {name: rng.uniform([3, -20], [7, 20], (8, 2)).T for _, _, name in rows}
    return sum(
        shapes[name][1]
        * (gamma.cdf(times - at, shapes[name][0]) - gamma.cdf(times - at - long, shapes[name][0]))
        for at, long, name in rows
    )


def without_evoked(values, rows, columns=None, **options):
    source = manifest(["a", "b"], events=write_events(rows), **(columns or {}))
    write_run(values)
    phases = loader(source, regress_evoked=True, **options)
    frames_of(phases)
    return phases.by_recording()["a"]


def test_the_evoked_response_goes_with_the_confounds_in_one_regression():
    confounds = np.random.default_rng(3).normal(size=(150, 4))
    np.savetxt("confounds.txt", confounds)
    found = without_evoked(NOISE, ALTERNATING, {"confounds": "confounds.txt"})
    design = [
        np.isin(np.arange(150), np.arange(first, 125, 40) + lag)
        for first in (5, 25)
        for lag in range(15 + 12)
    ]
    design = np.column_stack([*design, confounds, np.ones(150)])
    expected = NOISE - design @ np.linalg.lstsq(design, NOISE)[0] + NOISE.mean(axis=0)
    assert_allclose(found.data, expected[found.frames], atol=1e-6)
    assert found.n_regressors == pytest.approx((np.linalg.matrix_rank(design) - 1) * 45 / 150)


@pytest.mark.parametrize("options", [{}, {"high_pass": 0.008, "detrend": True}])
def test_a_response_goes_whatever_its_timing(options):
    rows = [(9.3, 24, "a"), (50.9, 30, "b"), (101.5, 36, "a"), (160, 22, "b"), (203.2, 30, "a")]
    rows += [(2, 1, "cue"), (140.4, 1, "cue"), (245, 28, "b")]
    response = evoked(rows)
    plain, driven = (without_evoked(x, rows, **options) for x in (NOISE, NOISE + response))
    kept = clean(response, standardize=None, t_r=2, **({"detrend": False} | options))
    left = (driven.data - plain.data).var(axis=0).sum()
    assert left < 0.002 * kept[plain.frames].var(axis=0).sum()


def test_runs_with_one_block_of_each_condition_share_their_response():
    rows = [(4, 20, "a"), (34, 20, "b")]
    noise = np.random.default_rng(0).normal(size=(6, 32, 8))
    files = [write_run(run + evoked(rows)[:32], f"{k}.tsv") for k, run in enumerate(noise)]
    source = manifest(["a", "b"] * 6, path=np.repeat(files, 2), events=write_events(rows))
    phases = loader(source, event_delay=4, regress_evoked=True)
    a = phases.load("a")
    # With one timing in all runs, the model comes down to their mean at each frame.
    expected = zscore((noise - noise.mean(axis=0))[:, 4:14], axis=1, ddof=1)
    assert_allclose(a.data, np.vstack(expected), atol=0.05)
    assert 8 < a.n_regressors < 10
    with pytest.raises(InputError, match="too few frames, 32, for the evoked responses"):
        loader(source[:2], event_delay=4, regress_evoked=True).load("a")


def test_runs_that_share_their_response_are_no_repeats():
    files = [write_run(NOISE[k::2], f"{k}.tsv") for k in range(2)]
    events = write_events([(4, 60, "a"), (80, 60, "b")])
    source = manifest(["a", "b"] * 2, path=np.repeat(files, 2), events=events)
    for regress_evoked, n_recordings in ((False, 2), (True, 1)):
        phases = loader(source, regress_evoked=regress_evoked)
        a = phases.load("a")
        assert len(phases.by_recording().get("a", a).split_recordings()) == n_recordings


def test_a_design_that_keeps_its_response_is_told_so():
    with pytest.warns(DataWarning, match="regress_evoked=True removes") as caught:
        blocks(ALTERNATING, event_delay=4)
    assert [warning.message.code for warning in caught] == ["evoked_response_kept"]


def test_a_model_that_leaves_nothing_is_refused():
    rows = ALTERNATING + [(3.3 * k, 0.5, f"picture{k}") for k in range(80)]
    with pytest.raises(InputError, match="too few frames, 150, .* Leave out regress_evoked"):
        without_evoked(NOISE, rows)


@pytest.mark.parametrize("path", ["run.tsv", "run.nii"])
@pytest.mark.parametrize("form", ["one fewer", "row", "table"])
def test_a_manifest_brings_motion(tmp_path, path, form):
    save(run_image(painted_volumes(NOISE + 50)), tmp_path / "run.nii")
    moved = np.r_[np.nan, np.abs(NOISE[1:, 0])]
    if form == "table":
        write_tsv("fd.txt", pd.DataFrame({"rot_x": NOISE[:, 1], "framewise_displacement": moved}))
    else:
        np.savetxt("fd.txt", moved[1:][None] if form == "row" else moved[1:])
    source = manifest(["a", "b"], path=path, start=[0, 70], stop=[70, 150], motion="fd.txt")
    phases = loader(source, atlas=atlas_image())
    assert_allclose(np.r_[phases.load("a").motion, phases.load("b").motion], moved)


@pytest.mark.parametrize(
    ("values", "words"),
    [(NOISE[:, :6], "six columns"), (NOISE[:, 0], "negative"), (NOISE[:99, 0] ** 2, "99 values")],
)
def test_other_files_are_not_taken_for_motion(values, words):
    np.savetxt("fd.txt", values)
    phases = loader(manifest(["a", "b"], start=[0, 70], stop=[70, 150], motion="fd.txt"))
    with pytest.warns(DataWarning, match=f"fd.txt has {words}.*stays unchecked"):
        assert phases.load("a").motion is None


@pytest.mark.parametrize("value", [0.25, "high", "mod.high"])
def test_a_column_motion_can_still_describe_the_subjects(value):
    source = manifest(["a", "b"], start=[0, 70], stop=[70, 150], motion=value, mean_motion=1)
    phases = loader(source)
    assert phases.load("a").motion is None
    tables = study_tables(source, phases.settings, find_runs(source, phases.settings))
    assert set(read_variable("motion", tables).values.to_numpy().ravel()) == {value}
