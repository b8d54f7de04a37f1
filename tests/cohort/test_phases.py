"""Choosing frames: cuts, events, censor files and dummy scans, from the manifest to the series."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from image_helpers import LABELS, atlas_image, fmriprep_confounds, painted_volumes, run_image, save
from nibabel import cifti2
from nilearn.signal import clean
from numpy.testing import assert_allclose, assert_array_equal
from pipeline_helpers import SPACE, write_atlas, write_fmriprep, write_giga, write_json, write_tsv
from scipy.stats import zscore

from brainggm.cohort import _loading, make_settings
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._runs import count_inputs, find_runs
from brainggm.diagnostics import acf
from brainggm.exceptions import DataWarning, InputError

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:.*dropped \\d+ of:brainggm.exceptions.DataWarning"),
    pytest.mark.filterwarnings("ignore:Blocks are analysed with:brainggm.exceptions.DataWarning"),
    pytest.mark.filterwarnings("ignore:.*not compared:brainggm.exceptions.DataWarning"),
]

SIGNALS = np.random.default_rng(1).normal(100, 5, (120, 8))
HALVES = {"phase": ["movie", "recall"], "start": [0, 60], "stop": [60, None]}
both_kinds = pytest.mark.parametrize("path", ["run.tsv", "run.nii"])


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tsv("run.tsv", pd.DataFrame(SIGNALS, columns=LABELS))
    save(run_image(painted_volumes(SIGNALS)), tmp_path / "run.nii")


def loader(source, reference="movie", target="recall", **options):
    if isinstance(source, dict) and "phase" in source:
        source = pd.DataFrame({"subject": 1, "path": "run.tsv", "t_r": 2} | source)
        options = {"atlas": atlas_image()} | options
    settings = make_settings(options, reference=reference, target=target)
    (runs,) = find_runs(source, settings).values()
    return PhaseLoader(runs, settings, reference)


def load(source, *arguments, **options):
    phases = loader(source, *arguments, **options)
    return [phases.load(phase) for phase in phases.settings.phases]


def events(*rows):
    write_tsv("events.tsv", pd.DataFrame(rows, columns=["onset", "duration", "trial_type"]))
    return {"phase": ["movie", "recall"], "events": "events.tsv"}


def stretches(series):
    return [(run.frames[0], run.frames[-1] + 1) for run in series.split_runs()]


def filtered(values, **options):
    return clean(values, standardize=None, t_r=2, high_pass=0.03, **options)


@both_kinds
def test_a_run_is_cleaned_whole_and_then_cut(path):
    motion = np.random.default_rng(2).normal(size=(120, 6))
    np.savetxt("motion.txt", motion)
    rows = HALVES | {"path": path, "confounds": "motion.txt"}
    phases = load(rows, detrend=True, high_pass=0.03)
    for phase, half in zip(phases, np.split(filtered(SIGNALS, confounds=motion), 2), strict=True):
        assert_allclose(phase.data, zscore(half, ddof=1), atol=1e-8)
        assert (phase.n_dropped, phase.n_regressors) == (0, 3)


@both_kinds
@pytest.mark.parametrize(("labels", "n_recordings"), [(None, 1), ([1, 1, 1], 1), ([1, 2, 2], 2)])
def test_pieces_are_repeats_only_if_labelled_as_separate_runs(path, labels, n_recordings):
    rows = {"phase": ["movie", "movie", "recall"], "start": [0, 50, 90], "stop": [50, 90, 120]}
    movie, _ = load(rows | {"path": path, "run": labels}, detrend=True, high_pass=0.03)
    assert stretches(movie) == [(0, 50), (50, 90)]
    assert len(movie.split_recordings()) == n_recordings
    cleaned = np.vstack([filtered(run) for run in np.split(SIGNALS, [50][: n_recordings - 1])])
    assert_allclose(movie.data[50:], zscore(cleaned[50:90], ddof=1), atol=1e-8)


def test_pieces_are_also_kept_unscaled():
    phases = loader(
        {"phase": ["movie", "movie", "recall"], "start": [0, 40, 80], "stop": [9, 60, 99]}
    )
    phases.load("movie"), phases.load("recall")
    assert list(phases.by_recording()) == ["movie"]
    assert_allclose(phases.by_recording()["movie"].data, SIGNALS[np.r_[:9, 40:60]])


def test_no_lag_crosses_a_cut():
    rows = {"phase": ["movie", "movie", "recall"], "start": [0, 40, 80], "stop": [40, 80, 120]}
    pieces = [zscore(piece, ddof=1) for piece in np.split(SIGNALS[:80], 2)]
    assert_allclose(acf(load(rows)[0], n_lags=3).values, acf(pieces[::-1], n_lags=3).values)


def test_frames_count_as_in_a_slice():
    phases = load(HALVES | {"start": [None, -30], "stop": [-40, None]})
    assert list(map(stretches, phases)) == [[(0, 80)], [(90, 120)]]
    with pytest.warns(DataWarning, match="has 120 frames.*not seconds"):
        assert len(load(HALVES | {"stop": [60, 240]})[1]) == 60
    with pytest.raises(InputError, match="share 10 frames of .*run.tsv, from frame 50"):
        load(HALVES | {"start": [0, -70]})


def test_a_run_is_read_once_for_all_its_phases(monkeypatch):
    reads, read_run = [], _loading.read_run
    monkeypatch.setattr(_loading, "read_run", lambda *a, **k: reads.append(a) or read_run(*a, **k))
    load(HALVES)
    assert len(reads) == 1


@both_kinds
def test_dummy_scans_and_censored_frames_have_no_effect(path):
    keep = ~np.isin(np.arange(120), [41, 42, 100])
    np.savetxt("censor.1D", keep, fmt="%2d")
    rows, options = HALVES | {"censor": "censor.1D"}, {"dummy_scans": 4, "high_pass": 0.03}
    phases = load(rows | {"path": path}, **options)
    spoilt = np.where((keep & (np.arange(120) >= 4))[:, None], SIGNALS, SIGNALS**2)
    write_tsv("spoilt.tsv", pd.DataFrame(spoilt, columns=LABELS))
    for phase, same in zip(phases, load(rows | {"path": "spoilt.tsv"}, **options), strict=True):
        assert_allclose(phase.data, same.data, atol=1e-8)
    assert_array_equal(np.concatenate([p.frames for p in phases]), np.flatnonzero(keep)[4:])
    assert [phase.n_dropped for phase in phases] == [2, 1]


def test_each_separate_run_has_its_dummy_scans():
    phases = load(HALVES | {"run": [1, 2]}, dummy_scans=3)
    assert list(map(stretches, phases)) == [[(3, 60)], [(63, 120)]]


def test_motion_follows_the_frames():
    table = fmriprep_confounds(120, n_unsteady=2, jolts=[70])
    write_tsv("confounds.tsv", table)
    for phase in load(HALVES | {"confounds": "confounds.tsv"}, denoise="none"):
        assert_array_equal(phase.motion, table["framewise_displacement"][phase.frames])


@pytest.mark.parametrize(("delay", "shift"), [(0, 0), (4, 2), (5.5, 3)])
def test_conditions_become_phases_after_the_delay(delay, shift):
    rows = events((0, 60, "movie"), (60, 60, "recall"), (120, 60, "movie"), (180, 60, "recall"))
    movie, recall = load(rows, event_delay=delay)
    assert stretches(movie) == [(shift, 30 + shift), (60 + shift, 90 + shift)]
    assert stretches(recall) == [(30 + shift, 60 + shift), (90 + shift, 120)]
    assert len(movie.split_recordings()) == 1


def test_the_delay_is_never_left_unsaid_or_unused():
    with pytest.warns(DataWarning, match="delay of 0 s.*event_delay=5"):
        assert stretches(load(events((0, 120, "movie"), (120, 120, "recall")))[0]) == [(0, 60)]
    with pytest.raises(InputError, match="event_delay acts on events, and no run has any"):
        load(HALVES, event_delay=5)


def test_logged_trials_make_blocks():
    trials = [(onset, 2.0, "movie") for onset in np.arange(0, 60, 2.5)]
    others = [(10, "n/a", "button"), (59, 0, "n/a"), (60, 61.2, "recall"), (120.9, 40, "movie")]
    with pytest.warns(DataWarning, match=r"conditions that are not compared: button \(1 run\)"):
        movie, recall = load(events(*others, *trials), event_delay=0)
    assert (stretches(movie), stretches(recall)) == ([(0, 30), (60, 80)], [(30, 60)])


def test_random_blocks_take_exactly_the_frames_whose_middle_they_hold():
    rng = np.random.default_rng(3)
    for t_r, delay in rng.uniform([0.7, 0], [2.5, 6], (10, 2)):
        edges = np.cumsum(rng.uniform(7, 12, 9) * t_r)
        rows = [(edges[k], edges[k + 1] - edges[k], ["movie", "recall"][k % 2]) for k in range(8)]
        block = np.searchsorted(edges + delay, (np.arange(120) + 0.5) * t_r) - 1
        for k, phase in enumerate(load(events(*rows), t_r=t_r, event_delay=delay)):
            assert_array_equal(phase.frames, np.flatnonzero(np.isin(block, range(k, 8, 2))))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(0, 100, "movie"), (80, 100, "recall")], "movie and recall share 10 frames"),
        ([(0, 100, "movie"), (100, 100, "rest")], "no condition recall.*are movie, rest"),
        ([(0, 50, "movie"), (50, 50, "Movie"), (100, 90, "recall")], "both 'movie' and 'Movie'"),
        ([(100, 100, "movie"), ("1,120", 90, "recall")], "may part thousands"),
        ([(0, 100, "movie"), (100, "n/a", "recall")], "line 3: onset and duration"),
        ([(0, 100, "movie"), (100_000, 9000, "recall")], "begin after the run.*in seconds"),
        ([(0, 100, "movie"), (110, 2, "recall"), (130, 0, "recall")], "needs blocks"),
    ],
)
def test_faulty_events_are_explained(rows, words):
    with pytest.raises(InputError, match=words):
        load(events(*rows), event_delay=0)


def test_a_brief_block_is_left_out_with_a_word():
    rows = events((0, 100, "movie"), (100, 100, "recall"), (210, 6, "movie"))
    with pytest.warns(DataWarning, match="left out 1 of 2 stretches of movie"):
        assert load(rows, event_delay=0)[0].n_dropped == 3


def test_events_need_a_t_r():
    with pytest.raises(InputError, match="events need the repetition time"):
        load(events((0, 9, "movie")) | {"t_r": None}, event_delay=0)


def test_a_copy_of_the_reference_is_refused():
    with pytest.raises(InputError, match="movie and recall hold identical data"):
        load({"1": {"movie": SIGNALS, "recall": [SIGNALS[::-1], SIGNALS.copy()]}})


def test_a_phase_may_join_several():
    parts = dict(zip("abc", np.split(SIGNALS, 3), strict=True))
    joined, _ = load({"1": parts}, "b+a", "c")
    assert_allclose(joined.data, np.vstack([zscore(parts[k], ddof=1) for k in "ba"]))
    assert len(joined.split_recordings()) == 2
    rows = {"phase": list("abc"), "start": [0, 40, 80], "stop": [40, 80, 120]}
    assert len(load(rows, "a+b", "c")[0].split_recordings()) == 1


def test_conditions_of_a_pipeline_s_runs(tmp_path):
    folder = tmp_path / "derivatives" / "fmriprep"
    for run in (1, 2):
        write_fmriprep(folder, f"sub-1_task-story_run-{run}", SIGNALS[:, :3] ** run)
    events((0, 100, "movie"), (100, 140, "recall"))
    (tmp_path / "events.tsv").rename("task-story_events.tsv")
    atlas = write_atlas(tmp_path / "atlas.nii", 3)
    phases = loader(folder, phase_by="condition", event_delay=4, atlas=atlas)
    seen = []
    movie = phases.load("movie", lambda number, run: seen.append((number, stretches(run))))
    assert seen == [(1, [(2, 52)]), (2, [(2, 52)])]
    assert len(movie.split_recordings()) == 2
    counts = count_inputs([phases.runs])
    assert (counts["nifti"], counts["events"], counts["cut"]) == (2, 2, 0)


def test_events_allow_for_frames_that_a_pipeline_removed(tmp_path):
    table = write_giga(tmp_path, "sub-1_task-story", SIGNALS)
    sidecar, rows = next(table.parent.glob("*.json")), events((20, 60, "movie"), (80, 60, "recall"))
    write_json(sidecar, NumberOfVolumesDiscardedByNonsteadyStatesDetector=3)
    movie, _ = load(rows | {"path": table}, event_delay=0)
    assert_allclose(movie.data, zscore(SIGNALS[7:37], ddof=1))
    write_json(sidecar, NumberOfVolumesDiscardedByMotionScrubbing=3)
    with pytest.warns(DataWarning, match="scrubbed"), pytest.raises(InputError, match="be placed"):
        load(rows | {"path": table}, event_delay=0)


def test_an_aroma_run_loses_its_unsteady_frames_and_nothing_else(tmp_path):
    for task, values in {"movie": SIGNALS[:, :3], "recall": SIGNALS[:, 3:6]}.items():
        confounds = fmriprep_confounds(120, n_unsteady=3)
        bold = write_fmriprep(tmp_path / "f", f"sub-1_task-{task}", values, confounds=confounds)
        bold.rename(
            bold.with_name(f"sub-1_task-{task}_{SPACE}_desc-smoothAROMAnonaggr_bold.nii.gz")
        )
    atlas = write_atlas(tmp_path / "atlas.nii", 3)
    movie, _ = load(tmp_path / "f", atlas=atlas)
    assert_allclose(movie.data, zscore(SIGNALS[3:, :3], ddof=1), atol=1e-9)
    with pytest.raises(InputError, match="would denoise .* again"):
        load(tmp_path / "f", atlas=atlas, denoise="compcor")


def test_a_surface_atlas_finds_and_denoises_fmriprep_s_cifti_runs(tmp_path):
    cortex = cifti2.BrainModelAxis.from_surface(np.arange(8), 8, "CortexLeft")
    labels = cifti2.LabelAxis(["map"], [{k: (f"area {k}", (0, 0, 0, 1)) for k in range(5)}])
    cifti2.Cifti2Image(np.repeat([[1.0, 2, 3, 4]], 2, axis=1), (labels, cortex)).to_filename(
        "a.dlabel.nii"
    )
    for task, values in {"movie": SIGNALS, "recall": SIGNALS[::-1]}.items():
        bold = write_fmriprep(tmp_path / "f", f"sub-1_task-{task}", values)
        run = cifti2.Cifti2Image(values, (cifti2.SeriesAxis(0, 2, 120), cortex))
        run.to_filename(bold.with_name(f"sub-1_task-{task}_space-fsLR_den-91k_bold.dtseries.nii"))
    movie, _ = load(tmp_path / "f", atlas="a.dlabel.nii", denoise="none")
    assert_allclose(movie.data, zscore(SIGNALS.reshape(120, 4, 2).mean(axis=2), ddof=1), atol=1e-9)
    assert load(tmp_path / "f", atlas="a.dlabel.nii")[0].n_regressors == 24 + 2 + 1


@both_kinds
def test_the_forecast_is_what_loading_gives(tmp_path, path):
    write_tsv("confounds.tsv", fmriprep_confounds(120, n_unsteady=2, jolts=[20, 70]))
    rows = events((0, 60, "movie"), (60, 60, "recall"), (120, 80, "movie"))
    rows |= {"path": path, "confounds": "confounds.tsv"}
    options = {"denoise": "scrubbing", "dummy_scans": 1, "event_delay": 0}
    movie, _ = load(rows, **options)
    (tmp_path / "run.nii").write_bytes(
        (tmp_path / "run.nii")
        .read_bytes()[:352]
        .ljust((tmp_path / "run.nii").stat().st_size, b"\0")
    )
    forecast = replace(loader(rows, **options), headers_only=True).load("movie")
    assert forecast.drop_unusable().shape == movie.shape == (66, 8)
    assert (len(forecast.split_runs()), len(forecast.split_recordings())) == (2, 1)
