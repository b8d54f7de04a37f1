import pickle

import nibabel
import numpy as np
import pandas as pd
import pytest
from image_helpers import (
    AFFINE,
    LABELS,
    atlas_image,
    fmriprep_confounds,
    label_volume,
    noise_volumes,
    painted_volumes,
    plain_means,
    run_image,
    save,
    write_confounds,
)
from numpy.testing import assert_allclose, assert_array_equal

from brainggm.cohort._loading import Preparation, load_run
from brainggm.exceptions import DataWarning, InputError, MissingFileError
from brainggm.io._studies._sources import RunSource, kind_of
from brainggm.series import RegionSeries

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:.*dropped \\d+ of:brainggm.exceptions.DataWarning"),
]

SIGNALS = np.random.default_rng(5).normal(100, 5, (120, 8))


def load(path, preparation=None, **fields):
    source = RunSource(subject="01", phase="movie", path=path, kind=kind_of(path), **fields)
    return load_run(source, preparation or Preparation(atlas=atlas_image())).series


def write_run(folder, kind, signals=SIGNALS):
    if kind == "image":
        return save(run_image(painted_volumes(signals)), folder / "run.nii.gz")
    pd.DataFrame(signals, columns=LABELS).to_csv(folder / "run.tsv", sep="\t", index=False)
    return folder / "run.tsv"


def write_fmriprep_table(folder, **options):
    table = fmriprep_confounds(120, **options)
    return write_confounds(table, folder / "sub-01_desc-confounds_timeseries.tsv")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"denoise": "none", "detrend": True},
        {"denoise": "scrubbing", "global_signal": True, "high_pass": 0.01, "low_pass": 0.2},
    ],
)
def test_an_image_and_a_table_of_the_same_signal_agree(tmp_path, options):
    signals = SIGNALS.copy()
    signals[60], signals[110:] = 0, signals[110]
    confounds = write_fmriprep_table(tmp_path, n_unsteady=2, jolts=[30])
    preparation = Preparation(atlas=atlas_image(), **options)
    image, table = (
        load(write_run(tmp_path, kind, signals), preparation, confounds=confounds, t_r=2.0)
        for kind in ("image", "table")
    )
    assert_allclose(table.data, image.data, atol=1e-8)
    for field in ("regions", "frames", "n_dropped", "t_r", "high_pass"):
        assert_array_equal(getattr(table, field), getattr(image, field))
    assert image.n_dropped == 13 + (options.get("denoise") == "scrubbing")


@pytest.mark.parametrize("kind", ["image", "table"])
def test_without_confounds_the_values_are_left_alone(tmp_path, kind):
    assert_allclose(load(write_run(tmp_path, kind)).data, SIGNALS)


def test_global_signal_is_removed_only_on_request(tmp_path):
    path, confounds = write_run(tmp_path, "table"), write_fmriprep_table(tmp_path)
    signal = fmriprep_confounds(120)["global_signal"]
    kept, removed = (
        np.abs((signal - signal.mean()) @ load(path, preparation, confounds=confounds).data).max()
        for preparation in (Preparation(), Preparation(global_signal=True))
    )
    assert removed < 1e-8 and kept > 1


@pytest.mark.parametrize(
    ("thresholds", "n_kept"),
    [({}, 118), ({"fd_threshold": 1.0}, 120), ({"std_dvars_threshold": 2}, 118)],
)
def test_scrubbing_thresholds(tmp_path, thresholds, n_kept):
    confounds = write_fmriprep_table(tmp_path, jolts=[30, 70])
    preparation = Preparation(denoise="scrubbing", **thresholds)
    assert len(load(write_run(tmp_path, "table"), preparation, confounds=confounds)) == n_kept


@pytest.mark.parametrize("kind", ["image", "table"])
def test_censoring_that_leaves_too_few_frames_fails_with_the_counts(tmp_path, kind):
    path, confounds = (
        write_run(tmp_path, kind),
        write_fmriprep_table(tmp_path, jolts=range(70, 120)),
    )
    preparation = Preparation(atlas=atlas_image(), denoise="scrubbing", min_frames=71)
    with pytest.raises(
        InputError, match="70 of its 120 frames .* dropping 50, and min_frames is 71"
    ):
        load(path, preparation, confounds=confounds)


@pytest.mark.parametrize("kind", ["image", "table"])
def test_confounds_must_exist_and_fit_the_whole_run(tmp_path, kind):
    path = write_run(tmp_path, kind, np.vstack([SIGNALS, np.zeros(8)]))
    with pytest.raises(InputError, match="has 120 rows, and .* has 121 frames"):
        load(path, confounds=write_fmriprep_table(tmp_path))
    with pytest.raises(MissingFileError, match="absent.tsv"):
        load(path, confounds=tmp_path / "absent.tsv")


def test_an_fmriprep_run_needs_its_confounds_only_to_be_denoised(tmp_path):
    path, fields = (
        write_run(tmp_path, "image"),
        {"confounds": tmp_path / "no.tsv", "fmriprep": True},
    )
    with pytest.raises(MissingFileError, match="no.tsv"):
        load(path, **fields)
    assert_allclose(
        load(path, Preparation(atlas=atlas_image(), denoise="none"), **fields).data, SIGNALS
    )


def test_a_motion_file_without_header_is_regressed_whole(tmp_path):
    motion = np.random.default_rng(0).normal(size=(120, 6))
    np.savetxt(tmp_path / "rp_run.txt", motion)
    series = load(write_run(tmp_path, "table"), confounds=tmp_path / "rp_run.txt")
    assert_allclose((motion - motion.mean(axis=0)).T @ series.data, 0, atol=1e-8)


def test_a_mask_applies_to_images_only(tmp_path):
    data, labels = noise_volumes(), label_volume()
    labels[1] = 0
    mask = save(nibabel.Nifti1Image(labels, AFFINE), tmp_path / "mask.nii.gz")
    series = load(save(run_image(data), tmp_path / "run.nii"), mask=mask)
    assert_allclose(series.data, plain_means(data, labels))
    with pytest.warns(DataWarning, match="mask .* has no effect"):
        load(write_run(tmp_path, "table"), mask=mask)


@pytest.mark.parametrize("kind", ["image", "table"])
def test_the_settings_t_r_beats_the_manifests(tmp_path, kind):
    path = write_run(tmp_path, kind)
    assert load(path, t_r=0.8).t_r == 0.8
    assert load(path, Preparation(atlas=atlas_image(), t_r=1.5), t_r=0.8).t_r == 1.5


def test_a_table_cannot_be_filtered_without_a_t_r(tmp_path):
    with pytest.raises(InputError, match="run.tsv: high_pass needs the repetition time"):
        load(write_run(tmp_path, "table"), Preparation(high_pass=0.01))


def test_no_filter_crosses_a_join_within_a_table(tmp_path):
    joined = RegionSeries(SIGNALS, list("abcdefgh"), runs=np.repeat([0, 1], 60))
    joined.to_frame().to_csv(path := tmp_path / "joined.tsv", sep="\t")
    preparation = Preparation(detrend=True, high_pass=0.02, t_r=2)
    halves = [load(write_run(tmp_path, "table", h), preparation) for h in np.split(SIGNALS, 2)]
    assert_allclose(load(path, preparation).data, np.vstack(halves), atol=1e-9)
    with pytest.raises(InputError, match="joined.tsv holds several runs"):
        load(path, preparation, confounds=write_fmriprep_table(tmp_path))


def test_a_named_atlas_orients_and_labels_a_bare_matrix(tmp_path):
    np.save(path := tmp_path / "run.npy", SIGNALS.T)
    series = load(path)
    assert_array_equal(series.data, SIGNALS)
    assert (series.regions.tolist(), series.positional) == (list(LABELS), False)
    assert load(path, Preparation(orientation="regions-by-time")).positional
    with pytest.raises(InputError, match="8 unlabelled regions and the atlas has 268"):
        load(path, Preparation(atlas="shen268", orientation="regions-by-time"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_coverage": 50}, "min_coverage"),
        ({"denoise": "aggressive"}, "denoise must be one of"),
        ({"fd_threshold": 0.2}, 'fd_threshold needs denoise="scrubbing"'),
        ({"denoise": "scrubbing", "fd_threshold": -1}, "above 0"),
        ({"denoise": "none", "global_signal": True}, "global_signal"),
        ({"t_r": 2000}, "in seconds"),
        ({"t_r": 2, "low_pass": 0.3}, "Nyquist"),
        ({"orientation": "sideways"}, "orientation"),
        ({"min_frames": 0}, "min_frames"),
    ],
)
def test_bad_settings_are_refused_before_any_run_is_read(options, words):
    with pytest.raises(InputError, match=words):
        Preparation(**options)._check()


def test_settings_can_travel_to_a_worker():
    preparation = Preparation(denoise="scrubbing", fd_threshold=0.3)
    assert pickle.loads(pickle.dumps(preparation)) == preparation
    assert preparation._image_atlas == "shen268"
