import json
import shutil
import tempfile

import numpy as np
import pandas as pd
import pytest
from image_helpers import (
    MOTION,
    atlas_image,
    fmriprep_confounds,
    noise_volumes,
    plain_means,
    run_image,
    write_confounds,
)
from nilearn.interfaces.fmriprep import load_confounds_strategy
from nilearn.signal import clean
from numpy.testing import assert_allclose, assert_array_equal

from brainggm import extract_timeseries
from brainggm.exceptions import InputError, MissingFileError
from brainggm.extraction._confounds import Denoising, gather_nuisance

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:.*dropped \\d+ of:brainggm.exceptions.DataWarning"),
]

NAME = "sub-01_task-movie_desc-confounds_timeseries.tsv"
DATA = noise_volumes(120)


def extract(confounds, data=DATA, **options):
    return extract_timeseries(run_image(data), atlas_image(), confounds=confounds, **options)


@pytest.fixture
def table():
    return fmriprep_confounds(120, n_unsteady=2, jolts=[40, 43, 90])


@pytest.mark.parametrize(
    ("denoise", "dropped"), [("simple", [0, 1]), ("scrubbing", [0, 1, 40, 41, 42, 43, 90])]
)
def test_strategies_are_nilearns(tmp_path, table, denoise, dropped):
    series = extract(write_confounds(table, tmp_path / NAME), denoise=denoise)
    bold = str(tmp_path / "sub-01_task-movie_desc-preproc_bold.nii.gz")
    confounds, sample_mask = load_confounds_strategy(bold, denoise)
    expected = clean(
        plain_means(DATA),
        detrend=False,
        standardize=None,
        confounds=confounds,
        sample_mask=sample_mask,
    )
    assert_allclose(series.data, expected, atol=1e-9)
    assert_array_equal(series.frames, np.setdiff1d(np.arange(120), dropped))
    assert_allclose(extract(confounds, sample_mask=sample_mask).data, expected, atol=1e-9)


def test_the_default_removes_planted_motion_and_records_its_high_pass(tmp_path):
    path = write_confounds(table := fmriprep_confounds(120), tmp_path / NAME)
    moved = DATA + 50 * (table["rot_y_power2"] + table["csf"] + table["cosine01"]).to_numpy()
    series, still = extract(path, moved), extract(path)
    assert_allclose(series.data - series.data[0], still.data - still.data[0], atol=1e-9)
    assert len(series) == 120
    assert series.high_pass == 2 / (2 * 120 * 2.0)


def test_none_regresses_nothing_but_drops_unsteady_frames(tmp_path, table):
    series = extract(write_confounds(table, tmp_path / NAME), denoise="none")
    assert_allclose(series.data, plain_means(DATA)[2:])
    assert series.high_pass is None


@pytest.mark.parametrize("name", ["sub-01_desc-confounds_regressors.tsv", "copy.tsv"])
def test_the_table_is_recognised_under_any_name(tmp_path, table, name):
    expected = extract(write_confounds(table, tmp_path / NAME))
    assert_array_equal(extract(write_confounds(table, tmp_path / name)).data, expected.data)


def test_the_earliest_column_names_work(tmp_path, table):
    old_names = dict(zip(MOTION, ["X", "Y", "Z", "RotX", "RotY", "RotZ"], strict=True)) | {
        "csf": "CSF",
        "white_matter": "WhiteMatter",
        "framewise_displacement": "FramewiseDisplacement",
        "std_dvars": "stdDVARS",
        "cosine00": "Cosine00",
        "cosine01": "Cosine01",
        "non_steady_state_outlier00": "NonSteadyStateOutlier00",
        "non_steady_state_outlier01": "NonSteadyStateOutlier01",
    }
    old = table[list(old_names)].rename(columns=old_names)
    expected = extract(write_confounds(table, tmp_path / NAME), denoise="scrubbing")
    series = extract(write_confounds(old, tmp_path / "a_bold_confounds.tsv"), denoise="scrubbing")
    assert_allclose(series.data, expected.data, atol=1e-9)


def test_a_selection_of_columns_is_regressed_whole(tmp_path):
    chosen = fmriprep_confounds(120, jolts=[9])[[*MOTION, "framewise_displacement"]]
    path = write_confounds(chosen, tmp_path / "chosen.tsv")
    expected = clean(plain_means(DATA), detrend=False, standardize=None, confounds=chosen.bfill())
    assert_allclose(extract(path).data, expected, atol=1e-9)
    with pytest.raises(InputError, match="chosen.tsv is not a confounds file from fMRIPrep"):
        extract(path, denoise="scrubbing")


def test_compcor_takes_the_components_that_the_sidecar_lists(tmp_path, table):
    table[["a_comp_cor_00", "a_comp_cor_01"]] = np.random.default_rng(3).normal(size=(120, 2))
    path = write_confounds(table, tmp_path / NAME)
    with pytest.raises(MissingFileError, match="timeseries.json does not exist"):
        extract(path, denoise="compcor")
    masks = {"a_comp_cor_00": {"Mask": "combined"}, "a_comp_cor_01": {"Mask": "CSF"}}
    path.with_suffix(".json").write_text(json.dumps(masks))
    regressors = gather_nuisance(path, Denoising(denoise="compcor"), 120, "run").regressors
    assert list(regressors.filter(regex="comp_cor|csf")) == ["a_comp_cor_00"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: t[:-1], "has 119 rows, and The run has 120 frames"),
        (lambda t: t.drop(columns=["csf", "rot_z"]), "lacks the columns rot_z, csf"),
        (lambda t: t.assign(csf=t["csf"].mask(t.index == 7)), "columns csf, first in frame 7"),
        (lambda t: t.assign(std_dvars=t["std_dvars"].mask(t.index == 7)), "std_dvars .* frame 7"),
    ],
)
def test_a_faulty_table_is_named_with_its_fault(tmp_path, table, spoil, words):
    with pytest.raises(InputError, match=f"{NAME}.*{words}"):
        extract(write_confounds(spoil(table), tmp_path / NAME), denoise="scrubbing")


def test_gaps_in_columns_that_are_not_used_do_not_matter(tmp_path, table):
    expected = extract(write_confounds(table, tmp_path / NAME))
    table.loc[50, "global_signal"] = np.nan
    assert_array_equal(extract(write_confounds(table, tmp_path / NAME)).data, expected.data)


@pytest.mark.parametrize(
    ("jolts", "words"), [(range(20, 120), "20 of its 120 frames"), (range(120), "all 120 frames")]
)
def test_scrubbing_that_leaves_too_little_gives_the_counts(tmp_path, jolts, words):
    path = write_confounds(fmriprep_confounds(120, jolts=jolts), tmp_path / NAME)
    with pytest.raises(InputError, match=words):
        extract(path, denoise="scrubbing")


def test_no_temporary_file_is_left(tmp_path, table, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    extract(write_confounds(table, tmp_path / NAME))
    assert [path.name for path in tmp_path.iterdir()] == [NAME]


@pytest.mark.parametrize(
    ("sample", "strategy"),
    [("test", "simple"), ("test", "scrubbing"), ("test", "compcor"), ("nonss", "simple")],
)
def test_real_tables_give_what_nilearn_gives(real_data, tmp_path, sample, strategy):
    for path in real_data.glob(f"formats/fmriprep_confounds/{sample}_*"):
        shutil.copyfile(path, tmp_path / path.name.replace(sample, "sub-01"))
    expected, kept = load_confounds_strategy(
        str(tmp_path / "sub-01_desc-preproc_bold.nii.gz"), strategy, demean=False
    )
    path = real_data / f"formats/fmriprep_confounds/{sample}_desc-confounds_regressors.tsv"
    nuisance = gather_nuisance(path, Denoising(denoise=strategy), 30, "run")
    pd.testing.assert_frame_equal(nuisance.regressors, expected, rtol=1e-12)
    assert_array_equal(np.flatnonzero(nuisance.keep), np.arange(30) if kept is None else kept)


def test_a_real_table_of_30_frames_cannot_carry_30_regressors(real_data):
    path = real_data / "formats/fmriprep_confounds/nonss_desc-confounds_regressors.tsv"
    with pytest.raises(InputError, match="30 confounds: it has 30 frames"):
        extract(path, DATA[..., :30])
    chosen = pd.read_csv(path, sep="\t")[[*MOTION, "framewise_displacement"]]
    residuals = extract(chosen, DATA[..., :30], detrend=True).data
    assert_allclose(chosen.bfill().to_numpy().T @ residuals, 0, atol=1e-9)


def test_compcor_does_not_mind_the_name_of_the_temporary_folder(tmp_path, table, monkeypatch):
    (folder := tmp_path / "tsv").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    path = write_confounds(table.assign(a_comp_cor_00=np.arange(120) % 7), folder / NAME)
    path.with_suffix(".json").write_text(json.dumps({"a_comp_cor_00": {"Mask": "combined"}}))
    assert extract(path, denoise="compcor").n_regressors == 24 + 2 + 1


def test_what_cleaning_did_travels_with_the_series(tmp_path, table):
    series = extract(write_confounds(table, tmp_path / NAME), t_r=2, low_pass=0.2)
    assert (series.high_pass, series.low_pass) == (2 / (2 * 120 * 2), 0.2)
    assert series.n_regressors == series.confound_basis.shape[1] == 24 + 2 + 2
    assert_allclose(series.confound_basis.T @ series.data, 0, atol=1e-8)
    assert_array_equal(series.motion, table["framewise_displacement"][series.frames])


def test_cosines_are_known_without_their_names():
    from nilearn.signal import create_cosine_drift

    cosines = create_cosine_drift(0.01, 2.0 * np.arange(120))
    series = extract(np.column_stack([cosines, cosines[:, 0]]), t_r=2)
    assert (series.high_pass, series.n_regressors) == (pytest.approx(4 / 480), 4)
    assert extract(np.vander(np.arange(120.0), 4), t_r=2).high_pass is None
