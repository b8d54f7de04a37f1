"""HALFpipe's series, its sidecar and the confounds of its fMRIPrep."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pipeline_helpers import func_folder, write_json, write_tsv
from scipy.ndimage import gaussian_filter1d

from brainggm import read_timeseries
from brainggm.exceptions import DataWarning
from brainggm.io._formats._reading import companion_files

pytestmark = pytest.mark.filterwarnings("error")

RUN = "sub-01_ses-a_task-movie"
VALUES = np.random.default_rng(0).normal(size=(60, 8)) * 30 + 10_000
SPIKES = [5, 8, 40]
KEPT = np.delete(np.arange(60), SPIKES)
REMOVAL = {"ConfoundsRemoval": ["(trans|rot)_[xyz]", "motion_outlier[0-9]+"]}


def write_halfpipe(root, values, **sidecar):
    (folder := func_folder(root / "halfpipe", RUN) / "task-movie").mkdir(exist_ok=True)
    path = folder / f"{RUN}_feature-corr_atlas-toy_timeseries.tsv"
    np.savetxt(path, values, "%.10f", "\t")
    write_json(path.with_suffix(".json"), SamplingFrequency=2.0, **sidecar)
    return path


def test_columns_are_labels_and_the_sampling_frequency_is_the_tr(tmp_path):
    values = VALUES[:5] * [np.nan, *[1] * 7]
    series = read_timeseries(write_halfpipe(tmp_path, values, Coverage=[0.2, *[1] * 7]))
    assert_allclose(series.data, values)
    assert (series.regions.tolist(), series.positional) == (list(range(1, 9)), False)
    assert (series.t_r, series.coverage[0], series.high_pass) == (2.0, 0.2, None)


@pytest.mark.parametrize(
    ("band", "cutoffs"),
    [
        ({"Type": "gaussian", "HighPassWidth": 125.0, "LowPassWidth": None}, (0.008, None)),
        ({"Type": "frequency_based", "Low": 0.01, "High": 0.1}, (0.01, 0.1)),
    ],
)
def test_both_kinds_of_filter(tmp_path, band, cutoffs):
    series = read_timeseries(write_halfpipe(tmp_path, VALUES, Setting={"BandpassFilter": band}))
    assert (series.high_pass, series.low_pass) == cutoffs


def test_a_gaussian_low_pass_halves_the_power_at_its_cutoff(tmp_path):
    setting = {"BandpassFilter": {"Type": "gaussian", "LowPassWidth": 12.0}}
    cutoff = read_timeseries(write_halfpipe(tmp_path, VALUES, Setting=setting)).low_pass
    wave = np.cos(2 * np.pi * cutoff * np.arange(0, 4000, 2.0))
    assert gaussian_filter1d(wave, 12.0 / (2 * 2.0)).var() / wave.var() == pytest.approx(
        0.5, abs=0.01
    )


def test_frames_that_spike_regressors_flattened_are_found_in_the_series(tmp_path):
    design = np.c_[np.ones(60), np.eye(60)[:, SPIKES]]
    cleaned = VALUES - design @ np.linalg.lstsq(design, VALUES)[0] + VALUES.mean(axis=0)
    with pytest.warns(DataWarning, match="dropped 3 of 60 .* spike regressors"):
        series = read_timeseries(write_halfpipe(tmp_path, cleaned, Setting=REMOVAL))
    assert_array_equal(series.frames, KEPT)
    assert series.n_regressors == 0
    assert len(read_timeseries(write_halfpipe(tmp_path, cleaned))) == 60


@pytest.mark.parametrize("listed", [False, True])
def test_the_confounds_give_spikes_motion_and_the_count_of_regressors(tmp_path, listed):
    spikes = {f"motion_outlier{k:02}": np.eye(62)[frame + 2] for k, frame in enumerate(SPIKES)}
    others = dict.fromkeys(
        ["trans_x", "rot_z", "csf", "framewise_displacement"], np.arange(62) / 100
    )
    folder = func_folder(tmp_path / "fmriprep", RUN)
    confounds = write_tsv(folder / f"{RUN}_desc-confounds_timeseries.tsv", others | spikes)
    names = {"ConfoundRegressors": ["trans_x", "rot_z", *spikes]} if listed else {}
    path = write_halfpipe(tmp_path, VALUES, Setting=REMOVAL, DummyScans=2, **names)
    with pytest.warns(DataWarning, match="dropped 3 of 60"):
        series = read_timeseries(path)
    assert_array_equal(series.frames, KEPT)
    assert_array_equal(series.motion, (KEPT + 2) / 100)
    assert series.n_regressors == 2
    assert confounds in companion_files(path)


def test_spikes_that_a_converter_calls_discarded_leave_no_gaps(tmp_path):
    path = write_halfpipe(tmp_path, VALUES, NumberOfVolumesDiscardedByMotionScrubbing=3)
    assert read_timeseries(path).n_dropped == 0
