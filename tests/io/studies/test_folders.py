"""Finding runs in the output folders of pipelines."""

import numpy as np
import pytest
from pipeline_helpers import SPACE, func_folder, write_fmriprep, write_giga, write_json, write_xcpd

from brainggm._utils._messages import wording_as_flags
from brainggm.exceptions import DataWarning, InputError, MissingFileError
from brainggm.io._base._bids import parse_entities, read_sidecar
from brainggm.io._studies._discovery import discover, sources_table
from brainggm.io._studies._sources import InputSelection

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).normal(size=(10, 3))
BOLD = "desc-preproc_bold.nii.gz"


@pytest.fixture(autouse=True)
def _on_the_command_line():
    with wording_as_flags():
        yield


def touch(root, *names):
    for name in names:
        (func_folder(root, name) / name).touch()


def found_names(root, phases=None, **choices):
    found = discover(root, phases, InputSelection(**choices))
    return [
        run.path.name for subject in found.values() for runs in subject.values() for run in runs
    ]


@pytest.mark.parametrize("table", ["timeseries", "regressors"])
def test_an_fmriprep_run_comes_with_its_own_mask_and_confounds(tmp_path, table):
    for run in ("sub-007_task-movie_run-1", "sub-007_task-movie_run-10"):
        for space in (f"{SPACE}_res-2", f"{SPACE}_res-1", "space-T1w", ""):
            write_fmriprep(tmp_path, run, VALUES, space=space, table=table)
    touch(tmp_path, "sub-007_task-movie_run-1_space-fsLR_den-91k_bold.dtseries.nii")
    found = discover(tmp_path, ["movie"], InputSelection(resolution="2"))
    source, stem = found["007"]["movie"][0], f"sub-007_task-movie_run-1_{SPACE}_res-2"
    assert (source.kind, source.fmriprep, source.run) == ("nifti", True, "1")
    assert source.files()[-1].name == f"{stem}_desc-preproc_bold.json"
    assert [source.path.name, source.confounds.name, source.mask.name] == [
        f"{stem}_{BOLD}",
        f"sub-007_task-movie_run-1_desc-confounds_{table}.tsv",
        f"{stem}_desc-brain_mask.nii.gz",
    ]
    assert sources_table(found)[["t_r", "status"]].to_numpy().tolist() == [[2.0, "ok"]] * 2


def test_the_names_of_fmriprep_1_0(tmp_path):
    names = [f"{SPACE}_preproc.nii.gz", "confounds.tsv", f"{SPACE}_brainmask.nii.gz"]
    names = [f"sub-01_task-movie_bold_{name}" for name in names]
    touch(tmp_path, *names)
    assert [file.name for file in discover(tmp_path)["01"]["movie"][0].files()] == names


def test_an_aroma_run_is_not_denoised_again(tmp_path):
    write_fmriprep(tmp_path, "sub-01_task-movie", VALUES)
    touch(tmp_path, f"sub-01_task-movie_{SPACE}_desc-smoothAROMAnonaggr_bold.nii.gz")
    (source,) = discover(tmp_path, None, InputSelection(variant="smoothAROMAnonaggr"))["01"][
        "movie"
    ]
    assert source.denoised
    assert source.mask is not None


def test_the_tr_is_inherited(tmp_path):
    bold = write_fmriprep(tmp_path, "sub-01_ses-a_task-movie", VALUES)
    write_json(bold.with_name(bold.name.replace("nii.gz", "json")), SkullStripped=False)
    write_json(tmp_path / "task-movie_bold.json", RepetitionTime=1.5, TaskName="movie")
    write_json(tmp_path / "sub-01" / "sub-01_task-movie_bold.json", RepetitionTime=0.8)
    assert read_sidecar(bold) == {
        "RepetitionTime": 0.8,
        "TaskName": "movie",
        "SkullStripped": False,
    }
    (source,) = discover(tmp_path)["01"]["movie"]
    assert source.t_r == 0.8
    assert tmp_path / "task-movie_bold.json" in source.files()


def test_entities(tmp_path):
    path = tmp_path / "sub-007_task-movie_run-01_seg-A+B_timeseries.tsv.gz"
    expected = {"sub": "007", "task": "movie", "run": "01", "seg": "A+B", "suffix": "timeseries"}
    assert parse_entities(path) == expected


def test_one_subject_s_trouble_does_not_stop_the_others(tmp_path):
    bolds = {k: write_fmriprep(tmp_path, f"sub-{k}_task-movie", VALUES) for k in (1, 2, 3, 4, 10)}
    next(bolds[2].parent.glob("*confounds*")).unlink()
    next(bolds[3].parent.glob("*bold.json")).write_text("{")
    bolds[4].with_suffix("").touch()
    (tmp_path / "sub-5" / "anat").mkdir(parents=True)
    (tmp_path / "sub-1.html").touch()
    table = sources_table(discover(tmp_path, ["movie"])).drop_duplicates("subject")
    causes = ["ok", "confounds_timeseries.tsv does not", "JSON", "same run", "no runs", "ok"]
    assert table["subject"].tolist() == ["1", "2", "3", "4", "5", "10"]
    assert all(cause in status for cause, status in zip(causes, table["status"], strict=True))


def test_a_file_that_datalad_has_not_fetched(tmp_path):
    (func_folder(tmp_path, "sub-1") / f"sub-1_task-movie_{BOLD}").symlink_to(tmp_path / "annex")
    with pytest.raises(MissingFileError, match="datalad get"):
        discover(tmp_path)["1"]["movie"][0].check()


def test_runs_and_phase_encodings_are_joined_in_numerical_order(tmp_path):
    runs = ["dir-AP_run-1", "dir-PA_run-1", "dir-AP_run-2", "dir-AP_run-10"]
    touch(tmp_path, *(f"sub-1_task-movie_{run}_{BOLD}" for run in runs))
    assert [source.run for source in discover(tmp_path)["1"]["movie"]] == runs


def test_xcpd_runs_are_not_read_twice(tmp_path):
    for run in ("movie_run-1", "movie_run-2", "movie", "recall"):
        write_xcpd(tmp_path, f"sub-1_task-{run}", VALUES)
    touch(tmp_path, f"sub-1_task-movie_{SPACE}_seg-Toy_stat-pearsoncorrelation_relmat.tsv")
    phases = discover(tmp_path)["1"]
    assert [source.run for source in phases["movie"]] == ["1", "2"]
    assert [file.name.rpartition("_")[2] for file in phases["recall"][0].files()] == [
        "timeseries.tsv",
        "bold.json",
        "outliers.tsv",
    ]


def test_giga_connectome_asks_for_atlas_and_variant_at_once(tmp_path):
    for atlas in ("MIST64", "MIST122"):
        for strategy in ("denoiseSimple", "denoiseScrubbing"):
            path = write_giga(tmp_path, "sub-1_task-movie", VALUES, atlas=atlas, strategy=strategy)
    choices = "MIST64, MIST122.*--segmentation.*denoiseScrubbing, denoiseSimple.*--variant"
    with pytest.raises(InputError, match=choices):
        discover(tmp_path)
    assert found_names(tmp_path, segmentation="MIST122", variant="denoiseScrubbing") == [path.name]


@pytest.mark.parametrize(
    ("pattern", "labels", "flag", "choice"),
    [
        (f"task-x_space-{{}}_{BOLD}", ["MNI152NLin6Asym", "T1w"], "--space", {"space": "T1w"}),
        (f"task-x_res-{{}}_{BOLD}", ["01", "02"], "--resolution", {"resolution": 2}),
        ("task-x_atlas-{}_timeseries.tsv", ["A", "B"], "--segmentation", {"segmentation": "B"}),
        (f"ses-{{}}_task-x_{BOLD}", ["post", "pre"], "--session", {"session": "ses-pre"}),
        (f"task-x_acq-{{}}_{BOLD}", ["mb4", "mb8"], "--acquisition", {"acquisition": "mb8"}),
        (f"task-x_echo-{{}}_{BOLD}", ["1", "2"], "--echo", {"echo": "2"}),
        (f"task-x_rec-{{}}_{BOLD}", ["a", "b"], "--entity rec=", {"entities": {"rec": "b"}}),
    ],
)
def test_a_choice_is_never_guessed(tmp_path, pattern, labels, flag, choice):
    names = [f"sub-1_{pattern.format(label)}" for label in labels]
    touch(tmp_path, *names)
    with pytest.raises(InputError, match=f"{', '.join(labels)}: choose one with {flag}"):
        discover(tmp_path)
    assert found_names(tmp_path, **choice) == names[1:]


def test_spaces_are_not_mixed_across_subjects(tmp_path):
    touch(tmp_path, f"sub-1_task-x_space-A_{BOLD}", f"sub-2_task-x_{BOLD}")
    with pytest.raises(InputError, match="spaces are A, none"):
        discover(tmp_path)
    assert discover(tmp_path, None, InputSelection(space="A"))["2"] == {}
    assert found_names(tmp_path, space="none") == [f"sub-2_task-x_{BOLD}"]
    with pytest.raises(InputError, match="no runs for --space B. The choices are A, none"):
        found_names(tmp_path, space="B")
    with pytest.raises(InputError, match="--space takes one"):
        found_names(tmp_path, space="all")


def test_what_leaves_no_choice_is_not_asked(tmp_path):
    names = [f"sub-1_ses-1_task-movie_acq-a_{BOLD}", f"sub-1_ses-2_task-recall_acq-b_{BOLD}"]
    touch(tmp_path, *names, f"sub-1_ses-1_task-rest_space-T1w_{BOLD}")
    with pytest.warns(DataWarning, match=r"tasks that are not compared: rest \(1 run\)"):
        assert found_names(tmp_path, ["movie", "recall"]) == names


def test_sessions_are_joined_on_request(tmp_path):
    names = [f"sub-1_ses-{session}_task-x_{BOLD}" for session in (1, 2, 10)]
    touch(tmp_path, *names)
    assert found_names(tmp_path, session="all") == names
    assert found_names(tmp_path, session="10,1") == names[::2]


def test_sessions_can_name_the_phases(tmp_path):
    touch(tmp_path, *(f"sub-1_ses-{s}_task-{t}_{BOLD}" for s in ("pre", "post") for t in "xy"))
    with pytest.raises(InputError, match="no task pre, post.*sessions are post, pre.*--phase-by"):
        discover(tmp_path, ["pre", "post"])
    with pytest.raises(InputError, match="tasks are x, y: choose one with --task"):
        found_names(tmp_path, ["pre", "post"], phase_by="session")
    phases = discover(tmp_path, ["pre", "post"], InputSelection(phase_by="session", task="y"))["1"]
    assert [run.path.name for run in phases["pre"]] == [f"sub-1_ses-pre_task-y_{BOLD}"]


def test_a_choice_that_leaves_nobody_a_phase_is_refused(tmp_path):
    touch(tmp_path, f"sub-1_ses-1_task-movie_{BOLD}", f"sub-1_ses-2_task-recall_{BOLD}")
    with pytest.raises(InputError, match="no runs of phase recall .* --session 1"):
        found_names(tmp_path, ["movie", "recall"], session="1")


def test_a_derivatives_folder_with_one_pipeline_is_that_pipeline(tmp_path):
    touch(tmp_path / "fmriprep", f"sub-1_task-movie_{BOLD}")
    (tmp_path / "logs").mkdir()
    assert discover(tmp_path) == discover(tmp_path / "fmriprep")
    touch(tmp_path / "older", f"sub-1_task-movie_{BOLD}")
    with pytest.raises(InputError, match="folder of one pipeline: .*fmriprep, .*older"):
        discover(tmp_path)


def test_a_folder_without_runs_gets_advice(tmp_path):
    touch(tmp_path, "sub-1_task-movie_bold.nii.gz")
    with pytest.raises(InputError, match="holds no runs.*Preprocess raw data"):
        discover(tmp_path)
    touch(tmp_path / "derivatives" / "fmriprep", f"sub-1_task-movie_{BOLD}")
    with pytest.raises(InputError, match="folder of one pipeline: .*fmriprep"):
        discover(tmp_path)
    (tmp_path / "manifest.tsv").touch()
    with pytest.raises(InputError, match="give the path .*manifest.tsv"):
        discover(tmp_path)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["hemi-L_space-fsaverage5_bold.func.gii", "desc-hmc_boldref.nii.gz"], "GIFTI surface"),
        (["desc-coreg_boldref.json", "from-a_to-b_xfm.h5"], "--level minimal"),
        (["space-fsLR_den-91k_desc-denoised_bold.dtseries.nii"], "only CIFTI runs"),
        (["feature-a_alff.nii.gz"], "HALFpipe's output with neither"),
        (["space-fsLR_den-91k_bold.dtseries.nii"], "only CIFTI runs.*dlabel.nii atlas"),
    ],
)
def test_output_that_cannot_be_read_is_refused_for_its_true_cause(tmp_path, names, cause):
    touch(tmp_path, *(f"sub-1_task-movie_{name}" for name in names))
    with pytest.raises(InputError, match=cause):
        discover(tmp_path)


def test_a_surface_atlas_takes_the_cifti_runs(tmp_path):
    write_fmriprep(tmp_path, "sub-1_task-movie", VALUES, space="")
    with pytest.raises(InputError, match="only volumes.*--cifti-output"):
        discover(tmp_path, surface=True)
    touch(tmp_path, name := "sub-1_task-movie_space-fsLR_den-91k_bold.dtseries.nii")
    (source,) = discover(tmp_path, surface=True)["1"]["movie"]
    assert [file.name for file in source.files()[:2]] == [
        name,
        "sub-1_task-movie_desc-confounds_timeseries.tsv",
    ]
    assert source.mask is None


def test_halfpipe_s_features_are_variants(tmp_path):
    (folder := func_folder(tmp_path, "sub-1_ses-a") / "task-x").mkdir()
    names = [f"sub-1_ses-a_task-x_feature-{f}_atlas-A_timeseries.tsv" for f in ("gsr", "plain")]
    for name in [*names, f"._{names[0]}", names[0].replace("timeseries", "desc-cov_matrix")]:
        (folder / name).touch()
    with pytest.raises(InputError, match="variants are gsr, plain: choose one with --variant"):
        discover(tmp_path)
    assert found_names(tmp_path, variant="gsr") == names[:1]


def test_a_phase_may_be_several_tasks(tmp_path):
    names = [f"sub-1_task-{task}_{BOLD}" for task in ("part1", "part2", "recall")]
    touch(tmp_path, *names)
    assert found_names(tmp_path, ["part1+task-part2", "recall"]) == names
    with pytest.raises(InputError, match="part2 is named twice"):
        discover(tmp_path, ["part1+part2", "part2"])
    touch(tmp_path, f"sub-2_task-part1_{BOLD}")
    with pytest.warns(DataWarning, match="Subjects 2 have only some parts"):
        discover(tmp_path, ["part1+part2", "recall"])
