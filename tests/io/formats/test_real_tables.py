"""Real outputs of other tools, against the plainest possible reading of each."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from brainggm import read_timeseries
from brainggm.exceptions import DataWarning
from brainggm.io._formats._reading import read_confounds
from brainggm.io._studies._discovery import discover, sources_table

pytestmark = pytest.mark.filterwarnings("error")


def test_afni(real_data):
    series = read_timeseries(path := real_data / "formats/afni/rest.netts")
    assert_array_equal(series.data, np.loadtxt(path).T)
    absent = {51, 60, 109, 112, 115, 135, 189, 239, 243, 249}
    assert series.regions.tolist() == sorted(set(range(1, 269)) - absent)


def test_cpac(real_data):
    series = read_timeseries(path := real_data / "formats/cpac/rois_cc200.1D")
    assert_array_equal(series.data, np.loadtxt(path))
    assert (series.regions.tolist(), series.positional) == (list(range(1, 201)), False)


def test_giga_connectome(real_data):
    phases = discover(real_data / "formats/giga_connectome")["1"]
    assert list(phases) == ["probabilisticclassification", "selectivestopsignaltask"]
    for (source,) in phases.values():
        series = read_timeseries(source.path)
        assert_array_equal(series.data, np.loadtxt(source.path, skiprows=1))
        assert (series.positional, series.t_r) == (True, 2.0)


@pytest.mark.parametrize("name", ["test", "nonss"])
def test_fmriprep_confounds(real_data, name):
    path = real_data / f"formats/fmriprep_confounds/{name}_desc-confounds_regressors.tsv"
    pd.testing.assert_frame_equal(read_confounds(path), pd.read_csv(path, sep="\t", dtype=float))


def test_matlab_matrix(real_data):
    path = real_data / "song/sub-001/sitcomep2.mat"
    assert_array_equal(read_timeseries(path).data, loadmat(path)["ts"])


def test_matlab_cell(real_data):
    path = real_data / "shen268_rest/sub2_S10_shen_GSR.mat"
    assert_array_equal(read_timeseries(path).data, np.hstack(loadmat(path)["avg"][0]))


def test_a_run_shorter_than_the_atlas(real_data):
    path = real_data / "whole_brain/published_shen268.mat"
    with pytest.warns(DataWarning, match="columns were taken as the regions"):
        series = read_timeseries(path)
    assert_array_equal(series.data, loadmat(path)["V_roi"])
    assert (~series.usable).sum() == 5


@pytest.mark.parametrize(
    ("folder", "first", "count"), [("song", "001", 8), ("sherlock_pmc", "01", 17)]
)
def test_manifests(real_data, folder, first, count):
    found = discover(real_data / folder / "manifest.tsv")
    assert (next(iter(found)), len(found)) == (first, count)
    assert set(sources_table(found)["status"]) == {"ok"}
