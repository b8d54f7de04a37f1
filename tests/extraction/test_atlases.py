import subprocess
import sys

import nibabel
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from image_helpers import (
    AFFINE,
    LABELS,
    atlas_image,
    label_volume,
    noise_volumes,
    plain_means,
    run_image,
    save,
)
from nibabel.affines import from_matvec
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from sklearn.utils import Bunch

from brainggm import extract_timeseries
from brainggm.exceptions import DataWarning, InputError
from brainggm.extraction import _layout, _layout as _resampling
from brainggm.extraction._atlas import describe_atlas, load_atlas


def test_equals_the_labels_masker_on_the_same_grid():
    run = run_image(noise_volumes())
    expected = NiftiLabelsMasker(atlas_image(), standardize=None).fit_transform(run)
    assert_allclose(extract_timeseries(run, atlas_image()).data, expected, rtol=1e-12)


@pytest.mark.parametrize(
    "affine",
    [
        from_matvec(np.diag([3.0, 3, 3]), [-11, -13, -7]),
        from_matvec(np.diag([-1.0, 1, 1]), [9, -9, -5]),
        from_matvec(np.diag([1.5, 2.4, 1.3]), [-9.2, -11.1, -6.3]),
        from_matvec(Rotation.from_rotvec([0.1, -0.2, 0.15]).as_matrix() * 1.7, [-9, -14, -10]),
    ],
    ids=["coarse with ties", "fine and flipped", "anisotropic", "oblique"],
)
def test_equals_the_labels_masker_on_another_grid(affine):
    run = run_image(np.random.default_rng(0).normal(100, 5, (18, 16, 14, 6)), affine)
    expected = NiftiLabelsMasker(atlas_image(), standardize=None).fit_transform(run)
    assert_allclose(extract_timeseries(run, atlas_image()).data, expected, rtol=1e-12)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_the_orientation_of_atlas_and_run_does_not_matter(axes, flips):
    data, turn = noise_volumes(4), np.column_stack([axes, flips])
    for run, atlas in [
        (run_image(data), atlas_image().as_reoriented(turn)),
        (run_image(data).as_reoriented(turn), atlas_image()),
    ]:
        assert_allclose(extract_timeseries(run, atlas).data, plain_means(data), rtol=1e-13)


def test_every_way_to_give_an_atlas(tmp_path):
    data, labels = noise_volumes(4), label_volume()
    floats = nibabel.Nifti1Image(np.where(labels > 0, labels, np.nan)[..., None], AFFINE)
    scaled = nibabel.Nifti1Image(labels.astype(float), AFFINE, dtype=np.int16)
    path = save(atlas_image(), tmp_path / "atlas.nii.gz")
    for atlas in (
        floats,
        save(floats, tmp_path / "floats.nii"),
        save(scaled, tmp_path / "scaled.nii"),
        str(path),
        nibabel.load(path),
        Bunch(maps=str(path)),
        Bunch(maps=atlas_image()),
    ):
        series = extract_timeseries(run_image(data), atlas)
        assert series.regions.tolist() == list(LABELS)
        assert_allclose(series.data, plain_means(data), rtol=1e-13)


@pytest.mark.parametrize(
    ("atlas", "words"),
    [
        (nibabel.Nifti1Image(label_volume() * 0.75, AFFINE), "fractional labels, such as 1.5"),
        (nibabel.Nifti1Image(np.ones((10, 8, 6, 3)), AFFINE), "3 volumes"),
        (nibabel.Nifti1Image(np.zeros((10, 8, 6)), AFFINE), "no labels"),
        (nibabel.Nifti1Image(label_volume(), from_matvec(np.eye(3), [500, 0, 0])), "no overlap"),
        (nibabel.Nifti1Image(np.arange(30.0**3).reshape(30, 30, 30), AFFINE), "above the limit"),
        (Bunch(labels=["a"]), "no 'maps'"),
        ("schaefer", "must be 'shen268', 'schaefer_200' or a label image"),
        (3, "path or a nibabel image"),
    ],
)
def test_what_is_no_atlas_is_refused(atlas, words):
    with pytest.raises(InputError, match=words):
        extract_timeseries(run_image(noise_volumes(3)), atlas)


@pytest.mark.parametrize("empty", [0, np.nan, np.inf])
def test_empty_voxels_leave_the_mean_and_count_against_coverage(empty):
    data, labels = noise_volumes(), label_volume()
    data[1] = empty
    labels[1] = 0
    series = extract_timeseries(run_image(data), atlas_image())
    assert_allclose(series.data, plain_means(data, labels), rtol=1e-13)
    assert_array_equal(series.coverage, [0.75] * 4 + [1] * 4)


def test_a_voxel_that_passes_through_zero_stays_in():
    data = noise_volumes()
    data[1, :, :, :59] = 0
    data[2, :, :, 1:] = 0
    series = extract_timeseries(run_image(data), atlas_image())
    assert_allclose(series.data, plain_means(data), rtol=1e-13)
    assert_array_equal(series.coverage, 1)


def test_a_voxel_that_is_nan_now_and_then_leaves_every_frame():
    data, labels = noise_volumes(), label_volume()
    data[1, 1, 1, 30] = np.nan
    labels[1, 1, 1] = 0
    with pytest.warns(DataWarning, match="1 voxels are NaN or infinite in some frames"):
        series = extract_timeseries(run_image(data), atlas_image())
    assert_allclose(series.data, plain_means(data, labels), rtol=1e-13)
    assert series.coverage[0] == 23 / 24


def test_a_run_without_signal_is_refused():
    with pytest.raises(InputError, match="zero or NaN wherever"):
        extract_timeseries(run_image(noise_volumes() * 0), atlas_image())


@pytest.mark.parametrize(("min_coverage", "n_usable"), [(0, 4), (0.25, 4), (0.26, 0)])
def test_coverage_counts_what_lies_beyond_the_field_of_view(min_coverage, n_usable):
    data = noise_volumes()
    with pytest.warns(DataWarning, match="NaN"):
        series = extract_timeseries(run_image(data[:2]), atlas_image(), min_coverage=min_coverage)
    assert series.regions.tolist() == list(LABELS)
    assert_array_equal(series.coverage, [0.25] * 4 + [0] * 4)
    assert series.usable.sum() == n_usable


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.tuples(*[st.integers(0, 11)] * 3), st.floats(-0.3, 0.3))
@pytest.mark.filterwarnings("ignore::brainggm.exceptions.DataWarning")
def test_cropping_a_run_equals_zeroing_the_rest(corner, angle):
    turn = Rotation.from_rotvec([angle, 0, angle]).as_matrix() * 1.3
    affine = from_matvec(turn, turn @ [-12.2, -12.2, -12.2] + [1, -3, -1])
    data = np.random.default_rng(0).normal(100, 5, (25, 25, 25, 3))
    box = tuple(slice(start, start + 14) for start in corner)
    zeroed = np.zeros_like(data)
    zeroed[box] = data[box]
    cropped, masked = (
        extract_timeseries(run, atlas_image(), min_coverage=0)
        for run in (run_image(data, affine).slicer[box], run_image(zeroed, affine))
    )
    assert_array_equal(cropped.coverage, masked.coverage)
    assert_allclose(cropped.data, masked.data, rtol=1e-13)


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.DataWarning")
def test_coverage_on_a_grid_too_fine_to_extend_in_full(monkeypatch):
    monkeypatch.setattr(_resampling, "_MAX_POINTS_PER_AXIS", 60)
    slab = from_matvec(np.eye(3) / 6, np.array([-7, -9, -5]) + 1 / 12)
    data = np.random.default_rng(0).normal(100, 5, (24, 36, 24, 2))
    coverage = extract_timeseries(run_image(data, slab), atlas_image()).coverage
    assert_allclose(coverage, [0.5] + [0] * 7, atol=0.02)


def test_a_parcel_lost_to_resampling_keeps_its_column():
    labels = label_volume()
    labels[1, 1, 1] = 7
    coarse = run_image(noise_volumes()[::2, ::2, ::2], AFFINE @ np.diag([2, 2, 2, 1]))
    with pytest.warns(DataWarning, match="1 of 9 regions .* NaN: 7"):
        series = extract_timeseries(coarse, nibabel.Nifti1Image(labels, AFFINE))
    assert series.regions[~series.usable].tolist() == [7]
    assert_array_equal(series.coverage, series.usable)


def test_a_mask_on_any_grid_restricts_the_mean_and_the_coverage():
    data, labels = noise_volumes(), label_volume()
    inside = np.ones(labels.shape, np.uint8)
    inside[8] = labels[8] = 0
    mask = nibabel.Nifti1Image(inside, AFFINE).as_reoriented([[0, -1], [2, 1], [1, 1]])
    series = extract_timeseries(run_image(data), atlas_image(), mask=mask)
    assert_allclose(series.data, plain_means(data, labels), rtol=1e-13)
    assert_array_equal(series.coverage, [1] * 4 + [0.75] * 4)
    with pytest.raises(InputError, match="mask has no overlap"):
        extract_timeseries(
            run_image(data), atlas_image(), mask=nibabel.Nifti1Image(inside * 0, AFFINE)
        )
    with pytest.raises(InputError, match="a mask must have one"):
        extract_timeseries(run_image(data), atlas_image(), mask=run_image(data))


@pytest.mark.parametrize("intercept", [0.5004, 0.4996])
def test_a_scaled_mask_whose_zero_is_inexact(tmp_path, intercept):
    stored = np.full(label_volume().shape, 500, np.int16)
    stored[8] = -500
    mask = nibabel.Nifti1Image(stored, AFFINE)
    mask.header.set_slope_inter(0.001, intercept)
    path = save(mask, tmp_path / "mask.nii")
    series = extract_timeseries(run_image(noise_volumes(3)), atlas_image(), mask=path)
    assert_array_equal(series.coverage, [1] * 4 + [0.75] * 4)


@pytest.mark.parametrize("min_coverage", [-0.1, 50, np.nan, "half", None])
def test_min_coverage_is_a_share(min_coverage):
    with pytest.raises(InputError, match="min_coverage must be a share"):
        extract_timeseries(run_image(noise_volumes(3)), atlas_image(), min_coverage=min_coverage)


@pytest.mark.parametrize("on_disk", [True, False])
def test_an_atlas_is_resampled_once_per_grid_until_it_changes(tmp_path, monkeypatch, on_disk):
    def atlas_of(labels):
        image = nibabel.Nifti1Image(labels, AFFINE)
        return save(image, tmp_path / "atlas.nii") if on_disk else image

    calls, original = [], _layout.resample
    monkeypatch.setattr(_layout, "resample", lambda *a: calls.append(1) or original(*a))
    _layout._on_grid.cache_clear()
    atlas = atlas_of(label_volume())
    for seed in range(3):
        extract_timeseries(run_image(noise_volumes(3, seed)), atlas)
    assert len(calls) == 1
    data = noise_volumes(3)
    flipped = extract_timeseries(run_image(data), atlas_of(label_volume()[::-1]))
    assert_allclose(flipped.data, plain_means(data[::-1]), rtol=1e-13)


def test_raw_means_load_no_heavy_library(tmp_path):
    run = save(run_image(noise_volumes(3)), tmp_path / "run.nii.gz")
    atlas = save(atlas_image(), tmp_path / "atlas.nii.gz")
    script = (
        "import sys, brainggm; brainggm.extract_timeseries(*sys.argv[1:]);"
        "print({'nilearn', 'sklearn', 'numba', 'matplotlib', 'pooch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, run, atlas]).strip() == b"set()"


def test_a_bare_label_image_has_coordinates_only():
    described = describe_atlas(atlas_image())
    centres = [np.argwhere(label_volume() == label).mean(axis=0) for label in LABELS]
    assert_allclose(described.coordinates, nibabel.affines.apply_affine(AFFINE, centres))
    assert (described.names, described.networks, described.caveat) == (None, None, None)
    assert list(described.to_frame()) == ["region", "name", "network", "x", "y", "z"]
    assert_array_equal(load_atlas(atlas_image()).to_image().dataobj, label_volume())


def test_an_atlas_outside_mni_space_has_no_coordinates(tmp_path):
    native = save(atlas_image(), tmp_path / "sub-01_space-T1w_dseg.nii")
    shifted = nibabel.Nifti1Image(label_volume(), from_matvec(np.eye(3), [120, 0, 0]))
    assert describe_atlas(native).coordinates is None
    assert describe_atlas(shifted).coordinates is None


def test_names_and_networks_follow_label_values(tmp_path):
    names, networks = [f"n{k}" for k in LABELS], list("aabbccdd")
    lut = pd.DataFrame({"index": LABELS, "name": names, "network": networks})[::-1]
    lut.to_csv(tmp_path / "atlas.tsv", sep="\t", index=False)
    for atlas in (
        save(atlas_image(), tmp_path / "atlas.nii.gz"),
        Bunch(maps=atlas_image(), lut=lut),
        Bunch(maps=atlas_image(), labels=["Background", *names], networks=networks),
    ):
        described = describe_atlas(atlas)
        assert described.names == names
        assert described.networks == dict(zip(LABELS, networks, strict=True))
    assert describe_atlas(Bunch(maps=atlas_image(), labels=names[1:])).names is None


def test_the_fingerprint_follows_the_contents_not_the_file(tmp_path):
    edited = label_volume()
    edited[1, 1, 1] = 3
    as_floats = save(nibabel.Nifti1Image(label_volume() * 1.0, AFFINE), tmp_path / "copy.nii")
    original, copy, *others = (
        describe_atlas(atlas).fingerprint
        for atlas in (
            atlas_image(),
            as_floats,
            nibabel.Nifti1Image(edited, AFFINE),
            nibabel.Nifti1Image(label_volume() * 2, AFFINE),
            nibabel.Nifti1Image(label_volume(), AFFINE @ np.diag([2, 1, 1, 1])),
            Bunch(maps=atlas_image(), networks=list("aabbccdd")),
        )
    )
    assert original == copy
    assert len({original, *others}) == 5
