"""Tables that need the files beside them: XCP-D, giga_connectome and our own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pipeline_helpers import write_giga, write_json, write_tsv, write_xcpd

from brainggm import RegionSeries, read_timeseries
from brainggm._store._text_files import series_files
from brainggm.exceptions import DataWarning, InputError
from brainggm.io._formats._reading import companion_files, read_run
from brainggm.series import match_phases

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).normal(size=(20, 4))
RUN = "sub-01_ses-a_task-movie_run-1"
OUTLIERS = [0, 7, 8, 19]
KEPT = np.delete(np.arange(20), OUTLIERS)


@pytest.mark.parametrize("atlas", ["atlas-Toy", "seg-Toy_stat-mean", "atlas-Toy_den-91k_stat-mean"])
@pytest.mark.parametrize("censored", [False, True])
def test_xcpd_gives_the_same_frames_whether_or_not_it_removed_outliers(tmp_path, atlas, censored):
    values = VALUES.copy()
    values[:, 2] = np.nan
    path = write_xcpd(tmp_path, RUN, values, outliers=OUTLIERS, censored=censored, atlas=atlas)
    write_xcpd(tmp_path, RUN + "0", VALUES, outliers=[3], t_r=0.8)
    with pytest.warns(DataWarning, match="4 of 20 frames .* outliers"):
        series, n_frames, _ = read_run(path)
    assert_array_equal(series.data, values[KEPT])
    assert_array_equal(series.frames, KEPT)
    assert series.regions[series.usable].tolist() == ["Parcel 1", "Parcel 2", "Parcel 4"]
    assert (series.n_dropped, n_frames, series.t_r, series.high_pass) == (4, 20, 2.0, 0.01)


@pytest.mark.parametrize(
    ("sidecar", "band"),
    [
        (
            {"Bandpass filter": {"High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.1}},
            (0.01, 0.1),
        ),
        ({"High-pass filter": {"cutoff (Hz)": 0.01, "Filter order": 2}}, (0.01, None)),
        ({"Low-pass filter": {"cutoff (Hz)": 0.1, "Filter order": 2}}, (None, 0.1)),
        ([0.009, 0.08], (0.009, 0.08)),
        ([0, 0.08], (None, 0.08)),
        ("n/a", (None, None)),
    ],
)
def test_xcpd_filters_in_every_spelling(tmp_path, sidecar, band):
    path = write_xcpd(tmp_path, RUN, VALUES)
    key = "Freq Band" if isinstance(sidecar, list) else "SoftwareFilters"
    write_json(next(path.parent.glob("*denoised_bold.json")), **{key: sidecar})
    series = read_timeseries(path)
    assert (series.high_pass, series.low_pass) == band


@pytest.mark.parametrize("censored", [False, True])
def test_xcpd_motion_and_design_describe_the_kept_frames(tmp_path, censored):
    path = write_xcpd(tmp_path, RUN, VALUES, outliers=OUTLIERS, censored=censored)
    motion = {
        "framewise_displacement": np.ones(20),
        "framewise_displacement_filtered": np.arange(20) / 50,
    }
    design = dict(zip(["csf", "trans_x", "rot_x", "signal__ica"], VALUES.T, strict=True))
    design |= {"intercept": np.ones(20)} | {f"outlier{k}": np.eye(20)[k] for k in OUTLIERS}
    beside = {
        write_tsv(path.with_name(f"{RUN}_{name}.tsv"), table)
        for name, table in [("motion", motion), ("desc-preproc_design", design)]
    }
    with pytest.warns(DataWarning, match="4 of 20"):
        series = read_timeseries(path)
    assert_array_equal(series.motion, KEPT / 50)
    assert series.n_regressors == 3
    assert beside <= set(companion_files(path))


def test_xcpd_headings_lose_the_hash_of_its_settings(tmp_path):
    mark = "_hash-0a1b2c3d+4e5f6a7b"
    table = {name + mark: column for name, column in zip("abcd", VALUES.T, strict=True)}
    path = write_tsv(tmp_path / f"{RUN}{mark}_seg-Toy_stat-mean_timeseries.tsv", table)
    motion = np.arange(20) / 8
    write_tsv(tmp_path / f"{RUN}{mark}_motion.tsv", {f"framewise_displacement{mark}": motion})
    series = read_timeseries(path)
    assert series.regions.tolist() == [*"abcd"]
    assert_array_equal(series.motion, motion)


def test_motion_of_another_length_is_set_aside(tmp_path):
    path = write_xcpd(tmp_path, RUN, VALUES)
    write_tsv(path.with_name(f"{RUN}_motion.tsv"), {"framewise_displacement": np.arange(25) / 7})
    with pytest.warns(DataWarning, match="20 frames and .*motion.tsv has 25"):
        assert read_timeseries(path).motion is None


def test_the_hidden_twins_of_macos_are_no_sidecars(tmp_path):
    path = write_giga(tmp_path, RUN, VALUES, t_r=0.8)
    for folder in (tmp_path, path.parent):
        (folder / "._task-movie_timeseries.json").write_bytes(b"\0\5\x16\7\0\2\0\0Mac OS X")
    assert read_timeseries(path).t_r == 0.8


def test_xcpd_columns_for_fixed_length_matrices_censor_nothing(tmp_path):
    path = write_xcpd(tmp_path, RUN, VALUES)
    marks = {"framewise_displacement": np.zeros(20), "exact_10": np.arange(20) % 2}
    write_tsv(path.with_name(f"{RUN}_outliers.tsv"), marks)
    assert len(read_timeseries(path)) == 20


@pytest.mark.parametrize(
    ("marks", "cause"),
    [([0] * 25, "has 20 frames, and .* has 25"), ([0.3] * 20, "must hold 1"), ([1] * 20, "all 20")],
)
def test_xcpd_outliers_that_do_not_fit(tmp_path, marks, cause):
    path = write_xcpd(tmp_path, RUN, VALUES)
    write_tsv(path.with_name(f"{RUN}_outliers.tsv"), {"framewise_displacement": marks})
    with pytest.raises(InputError, match=cause):
        read_timeseries(path)


def test_reordered_regions_are_matched_by_name_and_absent_ones_reported(tmp_path):
    table = pd.DataFrame(VALUES, columns=[*"abcd"])
    paths = {"movie": table, "recall": table[[*"dab"]]}
    phases = {k: read_timeseries(write_tsv(tmp_path / f"{k}.tsv", v)) for k, v in paths.items()}
    with pytest.warns(DataWarning, match="left out: c"):
        (movie, recall), _ = match_phases(phases)
    assert_array_equal(movie.data, recall.data)


@pytest.mark.parametrize("values", [VALUES, VALUES.T], ids=["long", "short"])
def test_giga_header_holds_positions(tmp_path, values):
    series = read_timeseries(write_giga(tmp_path, RUN, values, t_r=0.8))
    assert_array_equal(series.data, values)
    assert (series.positional, series.t_r, series.high_pass) == (True, 0.8, 1 / 128)
    assert series.n_regressors == 9


def test_giga_phases_of_unequal_width_are_refused(tmp_path):
    movie = read_timeseries(write_giga(tmp_path, "sub-1_task-movie", VALUES))
    recall = read_timeseries(write_giga(tmp_path, "sub-1_task-recall", VALUES[:, 1:]))
    with pytest.raises(InputError, match="4 regions .* has 3"):
        match_phases({"movie": movie, "recall": recall})


def test_giga_scrubbing_of_unknown_frames_is_reported(tmp_path):
    with pytest.warns(DataWarning, match="3 frames were scrubbed"):
        assert read_timeseries(write_giga(tmp_path, RUN, VALUES, scrubbed=3)).n_dropped == 3


@pytest.mark.parametrize("labels", [[0, 1, 2, 3], [1, 2, 3, 4], [85, 86, 90, 176]])
@pytest.mark.parametrize("values", [VALUES, (VALUES * 3).round(), VALUES[:3]])
def test_what_extract_writes_reads_back_the_same(tmp_path, labels, values):
    written = RegionSeries(
        values * [1, np.nan, 1, 1],
        labels,
        frames=np.arange(len(values)) * 2 + 1,
        n_dropped=len(values) + 2,
        t_r=1.5,
        high_pass=0.01,
        low_pass=0.1,
        n_regressors=2,
        confound_basis=np.linalg.qr(VALUES[: len(values), :2])[0],
        motion=np.r_[np.nan, 0, np.linspace(0.1, 0.4, len(values) - 2)],
        coverage=[1, 0, 0.5, 0.75],
    )
    for name, content in series_files("run_timeseries", written).items():
        (tmp_path / name).write_bytes(content)
    with pytest.warns(DataWarning, match="dropped"):
        series = read_timeseries(tmp_path / "run_timeseries.tsv")
    for field in vars(written).keys() - {"source"}:
        assert_array_equal(getattr(series, field), getattr(written, field), err_msg=field)


def test_our_sidecar_restores_the_filter_regressors_motion_and_cuts(tmp_path):
    values = VALUES.copy()
    values[OUTLIERS] = np.nan
    write_json(
        tmp_path / "run.json",
        FormatVersion=2,
        Regions=[0, 1, 2, 3],
        LowPass=0.1,
        NumberOfRegressors=24,
        FramewiseDisplacement=[None, None, *(np.arange(18) / 10)],
        Cuts=[9],
    )
    with pytest.warns(DataWarning, match="dropped 4 of 20"):
        series = read_timeseries(write_tsv(tmp_path / "run.tsv", values))
    assert (series.low_pass, series.n_regressors) == (0.1, 24)
    assert_array_equal(series.motion, [np.nan, *(KEPT[1:] - 2) / 10])
    assert [len(piece) for piece in series.split_runs()] == [6, 10]
    assert len(series.split_recordings()) == 1


@pytest.mark.parametrize("basis", ["not Base64", "AAAAAAAA8D8=", 7])
def test_a_basis_that_does_not_fit_is_set_aside(tmp_path, basis):
    write_json(tmp_path / "run.json", FormatVersion=2, Regions=[0, 1, 2, 3], ConfoundBasis=basis)
    with pytest.warns(DataWarning, match="ConfoundBasis .* does not fit"):
        assert read_timeseries(write_tsv(tmp_path / "run.tsv", VALUES)).confound_basis is None


def test_the_nearest_sidecar_wins_and_the_option_beats_it(tmp_path):
    path = write_giga(tmp_path, RUN, VALUES)
    write_json(tmp_path / "task-movie_timeseries.json", RepetitionTime=3)
    write_json(tmp_path / "task-rest_timeseries.json", RepetitionTime=4)
    assert read_timeseries(path).t_r == 3
    write_json(path.with_suffix(".json"), RepetitionTime=1.5)
    assert read_timeseries(path).t_r == 1.5
    assert read_timeseries(path, t_r=0.5).t_r == 0.5


@pytest.mark.parametrize("t_r", [1500, 0, "2", True])
def test_an_implausible_tr_is_set_aside(tmp_path, t_r):
    write_json(tmp_path / "run.json", RepetitionTime=t_r)
    with pytest.warns(DataWarning, match="taken as unknown"):
        assert read_timeseries(write_tsv(tmp_path / "run.tsv", VALUES)).t_r is None


def test_a_broken_sidecar_is_named(tmp_path):
    (tmp_path / "run.json").write_text("{")
    with pytest.raises(InputError, match="run.json is not valid JSON"):
        read_timeseries(write_tsv(tmp_path / "run.tsv", VALUES))
