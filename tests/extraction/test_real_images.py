import nibabel
import numpy as np
import pytest
from nilearn.image import resample_to_img
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from brainggm import extract_timeseries
from brainggm.datasets import fetch_atlas_shen_268
from brainggm.exceptions import DataWarning
from brainggm.extraction._atlas import describe_atlas
from brainggm.extraction._layout import resample

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.DataWarning")


@pytest.mark.parametrize("resolution", [1, 2])
def test_whole_brain_means_are_the_published_ones(real_data, resolution):
    published = loadmat(real_data / "whole_brain/published_shen268.mat")["V_roi"][:5]
    atlas = fetch_atlas_shen_268(resolution)
    series = extract_timeseries(real_data / "whole_brain/bold.nii.gz", atlas, min_coverage=0)
    assert_allclose(series.data, published, rtol=0, atol=1e-3)
    assert series.usable.sum() == 263


def test_sherlock_covers_eight_regions_in_every_subject(real_data):
    paths = sorted(real_data.glob("sherlock_pmc/*recall_bold.nii.gz"))
    assert len(paths) == 17
    for path in paths:
        series = extract_timeseries(path, min_coverage=0.04)
        assert series.regions[series.usable].tolist() == [85, 86, 90, 176, 222, 223, 225, 227]
        assert (series.shape[1], series.t_r) == (268, 1.5)


def test_the_frozen_end_of_sherlock_subject_5_is_dropped(real_data):
    path = real_data / "sherlock_pmc/sub-05_task-movie_bold.nii.gz"
    with pytest.warns(DataWarning, match="dropped 51 of 1976 frames"):
        series = extract_timeseries(path, min_coverage=0.04)
    assert_array_equal(series.frames, np.arange(1925))


def test_shen_lands_on_fmripreps_grid_as_it_does_in_nilearn(real_data):
    # Every voxel of this grid lies halfway between voxels of the atlas.
    affine = nibabel.affines.from_matvec(2 * np.eye(3), [-96.5, -132.5, -78.5])
    target = nibabel.Nifti1Image(np.zeros((97, 115, 97), np.uint8), affine)
    atlas = nibabel.load(fetch_atlas_shen_268().maps)
    expected = resample_to_img(atlas, target, interpolation="nearest").get_fdata()
    assert_array_equal(resample(atlas.get_fdata(), atlas.affine, target.shape, affine), expected)


def test_shen_is_recognised_however_it_is_given(real_data):
    bunch = fetch_atlas_shen_268()
    described = [describe_atlas(atlas) for atlas in ("shen268", bunch, bunch.maps)]
    assert len({description.fingerprint for description in described}) == 1
    for description in described:
        assert description.name == "Shen-268"
        assert "Colin27" in description.caveat
        assert list(description.networks.values()) == bunch.networks
        assert_allclose(description.coordinates, bunch.coordinates)
