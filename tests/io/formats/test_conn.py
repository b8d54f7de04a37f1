"""CONN's ROI files and their export."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from producer_helpers import cell
from scipy.io import savemat

from brainggm import read_timeseries
from brainggm.exceptions import DataWarning, InputError
from brainggm.io._formats._reading import companion_files

pytestmark = pytest.mark.filterwarnings("error")

# Two sessions of 20 frames.
VALUES, TISSUE = np.random.default_rng(0).normal(size=(2, 40, 4))
NAMES = ["atlas.FP r (Frontal Pole Right)", "atlas.aSTG l (Gyrus, anterior)", "atlas.PC", "seed"]
FRAMES = np.tile(np.arange(20), 2)


def write_roi_file(path, inside=None, *, names=NAMES, crop=False, covariates=None, **variables):
    """Write a file in which the rows ``inside`` belong to the condition."""
    regions = {"Grey Matter": TISSUE[:, :1], "White Matter": TISSUE, "CSF": TISSUE}
    regions |= {name: np.c_[VALUES[:, k], TISSUE[:, :k]] for k, name in enumerate(names)}
    covariates = {"realignment": TISSUE, "pupil size": TISSUE[:, :1]} | (covariates or {})
    rows = inside if crop else slice(None)
    if inside is not None:
        weight = np.isin(np.arange(40), inside)[:, None] * 0.7
        numbers = (weight > 0) * (FRAMES[:, None] + 1.0)
        variables["conditionweights"] = cell([w[rows] for w in [weight] * 3 + [numbers] * 2])
    everything = regions | covariates
    variables |= {
        "names": cell(list(everything)),
        "data": cell([values[rows] for values in everything.values()]),
        "xyz": cell([np.ones(3)] * len(regions) + [np.full(3, np.nan)] * len(covariates)),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, variables, do_compression=True)
    return path


@pytest.mark.parametrize("crop", [False, True])
@pytest.mark.parametrize("inside", [np.r_[:20], np.r_[20:40], np.r_[:40], np.r_[2:6, 12:18, 24:30]])
def test_a_condition_file_gives_its_own_frames_by_session(tmp_path, inside, crop):
    series = read_timeseries(write_roi_file(tmp_path / "Condition001.mat", inside, crop=crop))
    assert_array_equal(series.data, VALUES[inside])
    assert_array_equal(series.frames, FRAMES[inside])
    assert_array_equal(series.runs, inside // 20 - inside[0] // 20)
    assert series.regions.tolist() == NAMES


def test_a_later_block_of_the_next_session_is_another_run(tmp_path):
    series = read_timeseries(write_roi_file(tmp_path / "Condition001.mat", np.r_[:8, 30:38]))
    assert series.runs.tolist() == [0] * 8 + [1] * 8


def test_the_file_of_all_conditions_has_a_run_per_session(tmp_path):
    path = write_roi_file(tmp_path / "Condition000.mat", data_sessions=np.repeat([1.0, 2.0], 20))
    assert [len(run) for run in read_timeseries(path).split_runs()] == [20, 20]


def test_a_condition_that_the_subject_lacks_is_refused(tmp_path):
    with pytest.raises(InputError, match="no frame in the condition"):
        read_timeseries(write_roi_file(tmp_path / "Condition001.mat", []))


def test_one_of_several_atlases_can_be_chosen(tmp_path):
    names = ["networks.DefaultMode.PCC", *NAMES[:3]]
    path = write_roi_file(tmp_path / "Session001.mat", names=names)
    with pytest.warns(DataWarning, match='networks .1 regions., atlas .3.*variable="atlas"'):
        assert read_timeseries(path).regions.tolist() == names
    assert_array_equal(read_timeseries(path, variable="atlas").data, VALUES[:, 1:])
    assert_array_equal(read_timeseries(path, n_regions=3).data, VALUES[:, 1:])
    with pytest.raises(InputError, match="no atlas 'shen'"):
        read_timeseries(path, variable="shen")


def test_motion_is_read_and_scrubbing_reported(tmp_path):
    covariates = {"QC_timeseries": abs(TISSUE[:, :2]), "scrubbing": np.eye(40)[:, [3, 25, 26]]}
    path = write_roi_file(tmp_path / "Condition002.mat", np.r_[20:40], covariates=covariates)
    with pytest.warns(DataWarning, match="scrubbing marks 2 of 20 frames"):
        assert_array_equal(read_timeseries(path).motion, abs(TISSUE[20:, 1]))


@pytest.mark.parametrize(("band", "low_pass"), [([0.008, 0.09], 0.09), ([0.008, np.inf], None)])
def test_the_project_gives_the_tr_and_the_filter(tmp_path, band, low_pass):
    folder = tmp_path / "conn_study/results/preprocessing"
    path = write_roi_file(folder / "ROI_Subject002_Condition001.mat", np.r_[:20])
    settings = {"Setup": {"RT": [2.0, 0.8, 3.0]}, "Preproc": {"filter": band}}
    savemat(project := tmp_path / "conn_study.mat", {"CONN_x": settings})
    series = read_timeseries(path)
    assert (series.t_r, series.high_pass, series.low_pass) == (0.8, 0.008, low_pass)
    assert companion_files(path) == [project]
    project.write_bytes(project.read_bytes()[:200])
    with pytest.warns(DataWarning, match="TR and filter .* unknown.*conn_study.mat"):
        assert read_timeseries(path).t_r is None


@pytest.mark.parametrize("quote", ["", '"'])
def test_the_export_has_a_run_per_session_and_commas_in_its_names(tmp_path, quote):
    names = ["Grey Matter_1", "CSF_1", "CSF_2", *(f"{name}_1" for name in NAMES), "seed_2"]
    header = ",".join(f"{quote}{name}{quote}" for name in ["SessionNumber", *names])
    table = np.c_[np.repeat([1, 2], 20), TISSUE[:, :3], VALUES, TISSUE[:, 3]]
    np.savetxt(
        path := tmp_path / "dROI_Subject001.csv", table, "%.17g", ",", header=header, comments=""
    )
    series = read_timeseries(path)
    assert_array_equal(series.data, VALUES)
    assert_array_equal(series.frames, FRAMES)
    assert series.regions.tolist() == NAMES


@pytest.mark.parametrize("heading", ["ROI_{}", "r{}"])
def test_numbered_regions_beside_a_session_number_are_no_components(tmp_path, heading):
    names = [heading.format(k) for k in range(1, 5)]
    table, header = np.c_[np.repeat([1, 2], 20), VALUES], ",".join(["SessionNumber", *names])
    np.savetxt(path := tmp_path / "rois.csv", table, "%.17g", ",", header=header, comments="")
    series = read_timeseries(path)
    assert series.regions.tolist() == names
    assert_array_equal(series.frames, FRAMES)
