"""What a pipeline did to a run holds for its tables and its images, by folder and by manifest."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from cohort_helpers import run
from numpy.testing import assert_allclose, assert_array_equal
from pipeline_helpers import AFFINE, SPACE, func_folder, write_atlas, write_json, write_tsv
from producer_helpers import cell
from scipy.io import savemat
from scipy.stats import zscore

from brainggm import extract_timeseries, read_timeseries
from brainggm.cli import main
from brainggm.cohort import make_settings
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._runs import find_runs
from brainggm.exceptions import DataWarning, InputError
from brainggm.io import read_history

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")

RUN = "sub-01_task-x"
# A row for each frame that was acquired, at a TR of 2 s.
ACQUIRED = np.random.default_rng(0).normal(100, 3, (120, 6))
MOTION = np.linspace(0.01, 0.4, 120)
A, B = np.r_[20:40, 70:90], np.r_[45:65, 95:115]
OUTLIERS = [12, 13, 14, 25, 66]
EITHER = pytest.mark.parametrize("kind", ["table", "image"])
ROUTES = pytest.mark.parametrize("route", ["manifest", "folder"])


@pytest.fixture(autouse=True)
def _in_a_dataset(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events = {"onset": [40, 90, 140, 190], "duration": 40, "trial_type": list("abab")}
    write_tsv("task-x_events.tsv", events)
    write_atlas("atlas.nii", 6)


def write_run(folder, stem, values, **sidecar):
    """Write an image if the name is one of an image, or else a table."""
    if stem.endswith("_bold"):
        volumes = np.tile(values.T[:, None, None, :], (1, 2, 2, 1))
        nib.Nifti1Image(volumes, AFFINE).to_filename(path := folder / f"{stem}.nii.gz")
    elif "_reg-" in stem:
        header = "\t".join(f"#{k}" for k in range(1, 7))
        np.savetxt(path := folder / f"{stem}.1D", values, "%.17g", "\t", header=header, comments="")
    elif "_feature-" in stem:
        np.savetxt(path := folder / f"{stem}.tsv", values, "%.17g", "\t")
    else:
        path = write_tsv(folder / f"{stem}.tsv", pd.DataFrame(values, columns=list("uvwxyz")))
    write_json(folder / f"{stem}.json", **{"RepetitionTime": 2.0} | sidecar)
    return path


def load(source, **options):
    """Return the phases a and b, of a pipeline's folder, of one file, or of a manifest."""
    if not isinstance(source, pd.DataFrame):
        images = "_bold.nii" in str([source, *source.rglob("*")])
        options = {"event_delay": 0, "atlas": "atlas.nii" if images else None} | options
        if source.is_dir():
            options |= {"phase_by": "condition", "bids_dir": "."}
        else:
            source = manifest(path=source, events="task-x_events.tsv")
    settings = make_settings(options, reference="a", target="b")
    loader = PhaseLoader(find_runs(source, settings)["01"], settings, "a")
    return loader.load("a"), loader.load("b")


def manifest(**columns):
    return pd.DataFrame({"subject": "01", "phase": ["a", "b"]} | columns)


def assert_holds(series, frames, values=ACQUIRED):
    """Check that a phase has the values of these acquired frames, z-scored block by block."""
    blocks = np.split(frames, np.flatnonzero(np.diff(frames) > 5) + 1)
    assert_allclose(series.data, np.vstack([zscore(values[b], ddof=1) for b in blocks]), atol=1e-9)


def write_xcpd(root, kind, censored, n_dummy=0, **sidecar):
    folder, marks = func_folder(root / "xcp_d", RUN), np.isin(np.arange(120), OUTLIERS)[n_dummy:]
    write_tsv(folder / f"{RUN}_outliers.tsv", {"framewise_displacement": marks * 1})
    write_tsv(folder / f"{RUN}_motion.tsv", {"framewise_displacement": MOTION[n_dummy:]})
    band = {"Filter order": 2, "High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08}
    ending = {"table": "seg-A_stat-mean_timeseries", "image": "desc-denoised_bold"}[kind]
    values = ACQUIRED[n_dummy:][~marks if censored else slice(None)]
    sidecar = {"SoftwareFilters": {"Bandpass filter": band}} | sidecar
    return write_run(folder, f"{RUN}_{SPACE}_{ending}", values, **sidecar)


def write_quality(beside, ending="tsv", suffix="", **counts):
    row = {"sub": ["01"]} | {f"num_{name}_volumes{suffix}": n for name, n in counts.items()}
    path = beside.with_name(f"{RUN}_{SPACE}_desc-linc_qc.{ending}")
    pd.DataFrame(row).to_csv(path, sep="\t" if ending == "tsv" else ",", index=False)


@EITHER
@ROUTES
@pytest.mark.parametrize("censored", [False, True])
def test_xcp_d_s_frames_are_those_that_were_acquired(tmp_path, kind, route, censored):
    path = write_xcpd(tmp_path, kind, censored)
    with pytest.warns(DataWarning, match="If it removed dummy scans"):
        a, b = load(path if route == "manifest" else tmp_path / "xcp_d")
    assert_holds(a, kept := np.setdiff1d(A, OUTLIERS))
    assert_holds(b, B)
    assert_allclose(a.motion, MOTION[kept])
    assert (a.high_pass, a.low_pass, a.filter_kind, a.filter_order) == (
        0.01,
        0.08,
        "butterworth",
        2,
    )


@EITHER
@pytest.mark.parametrize(("ending", "suffix"), [("tsv", ""), ("csv", ""), ("tsv", "_hash-1a+2b")])
def test_xcp_d_s_quality_table_counts_its_dummy_scans(tmp_path, kind, ending, suffix):
    path = write_xcpd(tmp_path, kind, censored=True, n_dummy=4)
    write_quality(path, ending, suffix, dummy=4, censored=5)
    with pytest.warns(DataWarning, match="first of the 4 dummy scans") as caught:
        a, _ = load(path)
    assert "events_caution" not in [warning.message.code for warning in caught]
    assert_holds(a, kept := np.setdiff1d(A, OUTLIERS))
    assert_allclose(a.motion, MOTION[kept])


@EITHER
@pytest.mark.parametrize("evidence", ["motion", "quality", "sources"])
def test_events_are_refused_where_xcp_d_s_outliers_are_lost(tmp_path, kind, evidence):
    sources = [f"bids::sub-01/func/{RUN}_outliers.tsv"] * (evidence == "sources")
    path = write_xcpd(tmp_path, kind, censored=True, Sources=sources)
    path.with_name(f"{RUN}_outliers.tsv").unlink()
    if evidence != "motion":
        path.with_name(f"{RUN}_motion.tsv").unlink()
    if evidence == "quality":
        write_quality(path, dummy=0, censored=5)
    with pytest.raises(InputError, match="events cannot be placed in it.*outliers"):
        load(path)


def test_a_folder_s_tables_come_first_unless_the_variant_is_that_of_its_images(tmp_path):
    table, image = (write_xcpd(tmp_path, kind, censored=True) for kind in ("table", "image"))
    for variant, path in ((None, table), ("denoised", image)):
        options = {"phase_by": "condition", "bids_dir": ".", "variant": variant}
        found = find_runs(tmp_path / "xcp_d", make_settings(options, reference="a", target="b"))
        assert [run.path for run in found["01"]["a"]] == [path]


def test_dummy_scans_in_a_sidecar_of_one_s_own_are_announced(tmp_path):
    with pytest.warns(DataWarning, match="first of the 3 dummy scans that its sidecar counts"):
        assert_holds(load(write_run(tmp_path, "run", ACQUIRED[3:], DummyScans=3))[0], A)


def test_cosines_among_xcp_d_s_regressors_are_its_high_pass(tmp_path):
    path = write_xcpd(tmp_path, "table", censored=False, SoftwareFilters={})
    design = {"rot_x": MOTION, "cosine00": np.cos(MOTION), "intercept": 1}
    write_tsv(path.with_name(f"{RUN}_desc-preproc_design.tsv"), design)
    series = read_timeseries(path)
    assert (series.n_regressors, series.high_pass, series.filter_kind) == (2, 1 / 128, "cosine")


def write_halfpipe(root, kind, values=ACQUIRED[10:], run=RUN, **sidecar):
    ending = {"table": "feature-f_atlas-a_timeseries", "image": "setting-s_bold"}[kind]
    folder = func_folder(root / "halfpipe", run)
    return write_run(folder, f"{run}_{ending}", values, DummyScans=10, **sidecar)


@EITHER
@ROUTES
def test_halfpipe_s_dummy_scans_spikes_and_regressors(tmp_path, kind, route):
    values = ACQUIRED.copy()
    values[OUTLIERS] = np.delete(values, OUTLIERS, axis=0)[10:].mean(axis=0)
    names = [*(f"c{k}" for k in range(24)), *(f"motion_outlier{k:02}" for k in range(5))]
    setting = {"BandpassFilter": {"Type": "gaussian", "HighPassWidth": 125}}
    path = write_halfpipe(tmp_path, kind, values[10:], ConfoundRegressors=names, Setting=setting)
    a, b = load(path if route == "manifest" else tmp_path / "halfpipe")
    assert_holds(a, np.setdiff1d(A, OUTLIERS))
    assert_holds(b, B)
    assert b.n_regressors == pytest.approx(24 * len(B) / 105)
    assert (a.high_pass, a.filter_kind) == (1 / 125, "gaussian")


@EITHER
def test_the_entities_of_a_run_match_in_any_order(tmp_path, kind):
    setting = {"ConfoundsRemoval": ["rot_[xyz]"]}
    path = write_halfpipe(tmp_path, kind, run=f"{RUN}_run-1_dir-AP", Setting=setting)
    folder = func_folder(tmp_path / "fmriprep", RUN)
    for name, scale in (("dir-AP_run-01", 1), ("dir-PA_run-01", 2), ("run-1", 3)):
        confounds = {"framewise_displacement": scale * MOTION, "rot_x": MOTION, "rot_y": MOTION}
        write_tsv(folder / f"{RUN}_{name}_desc-confounds_timeseries.tsv", confounds)
    a, _ = load(path)
    assert_allclose(a.motion, MOTION[A])
    assert a.n_regressors == pytest.approx(2 * len(A) / 110)


@pytest.mark.parametrize("n_frames", [100, 120])
def test_events_are_refused_where_the_dummy_scans_do_not_add_up(tmp_path, n_frames):
    path = write_halfpipe(tmp_path, "table", ACQUIRED[:n_frames])
    name = f"{RUN}_desc-confounds_timeseries.tsv"
    write_tsv(func_folder(tmp_path / "fmriprep", RUN) / name, {"framewise_displacement": MOTION})
    with pytest.raises(InputError, match=f"has {n_frames} frames and {name} has 110"):
        load(path)


@pytest.mark.parametrize(
    ("sidecar", "known"),
    [({}, False), ({"ConfoundRegressors": []}, True), ({"Setting": {"ConfoundsRemoval": []}}, True)]
    + [({"ConfoundRegressors": [], "Setting": {"ICAAROMA": True}}, False)],
)
def test_no_regressors_are_not_unknown_ones(tmp_path, sidecar, known):
    image = write_halfpipe(tmp_path, "image", **sidecar)
    assert main(["extract", str(image), "--atlas", "atlas.nii", "-o", "out", "--quiet"]) == 0
    for series in (
        read_timeseries(write_halfpipe(tmp_path, "table", **sidecar)),
        extract_timeseries(image, "atlas.nii"),
        read_timeseries(next(tmp_path.glob("out/*.tsv"))),
    ):
        assert (series.n_regressors, series.regressors_known) == (0, known)


def write_cpac(root, kind, start=0, method=None):
    strategies = [{"Name": "other", "Censor": {"method": "Kill"}}, {"Name": "Regressor_x"}]
    strategies[1]["Censor"] = method and {"method": method}
    config = {
        "functional_preproc": {"truncation": {"start_tr": start}},
        "nuisance_corrections": {"2-nuisance_regression": {"Regressors": strategies}},
    }
    ending = {"table": "atlas-A_reg-x_desc-Mean_timeseries", "image": "reg-x_desc-preproc_bold"}
    return write_run(root, f"{RUN}_{SPACE}_{ending[kind]}", ACQUIRED[start:], CpacConfig=config)


@EITHER
def test_c_pac_s_trimming_is_allowed_for_and_its_killing_refused(tmp_path, kind):
    assert_holds(load(write_cpac(tmp_path, kind, start=2))[0], A)
    with pytest.raises(InputError, match="lacks frames that were scrubbed"):
        load(write_cpac(tmp_path, kind, method="Kill"))


def test_an_extracted_table_remembers_the_frames_that_its_image_lacked(tmp_path):
    def extracted(image, out):
        assert main(["extract", str(image), "--atlas", "atlas.nii", "-o", out, "--quiet"]) == 0
        return next(tmp_path.glob(f"{out}/*.tsv"))

    assert_holds(load(extracted(write_halfpipe(tmp_path, "image"), "first"))[0], A)
    table = extracted(write_xcpd(tmp_path, "image", censored=True), "second")
    with pytest.warns(DataWarning, match="If it removed dummy scans"):
        assert_holds(load(table)[0], np.setdiff1d(A, OUTLIERS))
    with pytest.raises(InputError, match="lacks frames that were scrubbed"):
        load(extracted(write_cpac(tmp_path, "image", method="Kill"), "third"))


def test_so_do_the_tables_that_a_cohort_extracts(tmp_path):
    source = manifest(path=write_halfpipe(tmp_path, "image"), start=[0, 60], stop=[60, 110])
    options = {"atlas": "atlas.nii", "published": False, "difference": False, "n_jobs": 1}
    run(source, "out", reference="a", target="b", **options)
    table = next(tmp_path.glob("out/sub-01/*-a_*timeseries.tsv"))
    assert read_history(table).n_leading == 10


def write_conn(name, **variables):
    regions = {"data": cell(list(ACQUIRED.T[..., None])), "xyz": cell([np.ones(3)] * 6)}
    savemat(name, regions | {"names": cell([f"atlas.r{k}" for k in range(6)])} | variables)
    return name


def test_a_frame_goes_to_the_heavier_of_conn_s_conditions():
    on = np.arange(120) // 15 % 2 == 0
    weights = [np.convolve(x, [0.1, 0.3, 0.35, 0.15, 0.1])[:120] for x in (on, ~on, np.ones(120))]
    paths = [
        write_conn(f"ROI_Subject001_Condition00{k}.mat", conditionweights=cell([w[:, None]]))
        for k, w in enumerate(weights, 1)
    ]
    a, b = load(manifest(path=paths[:2]))
    assert_array_equal(a.frames, np.flatnonzero(weights[0] > weights[1]))
    assert_array_equal(b.frames, np.flatnonzero(weights[1] > weights[0]))
    cut, _ = load(manifest(path=paths[:2], start=0, stop=90))
    assert_array_equal(cut.frames, a.frames[a.frames < 90])
    with pytest.raises(InputError, match="at full weight, so these conditions overlap"):
        load(manifest(path=paths[::2]))


def test_the_sessions_of_a_conn_file_can_be_phases():
    path = write_conn("ROI_Subject001_Condition000.mat", data_sessions=np.repeat([1, 2], [50, 70]))
    a, b = load(manifest(path=path, start=[0, 50], stop=[50, 120]))
    assert_holds(a, np.arange(50))
    assert_holds(b, np.arange(50, 120))


@EITHER
def test_volumes_that_are_not_a_tr_apart_have_no_tr(tmp_path, kind):
    stem = {"table": "run", "image": "run_bold"}[kind]
    path = write_run(tmp_path, stem, ACQUIRED, VolumeTiming=list(range(0, 840, 7)))
    with pytest.raises(InputError, match="events need the repetition time.*VolumeTiming"):
        load(path)
    with pytest.raises(InputError, match="high_pass needs the repetition time"):
        load(path, high_pass=0.01)
    assert_holds(load(path, t_r=2)[0], A)


@pytest.mark.parametrize("step", [720, 0, 2])
def test_a_parcellated_series_has_a_tr_only_if_its_step_could_be_one(tmp_path, step):
    places = (nib.cifti2.BrainModelAxis.from_surface([k], 6, "cortex_left") for k in range(6))
    parcels = nib.cifti2.ParcelsAxis.from_brain_models(list(zip("uvwxyz", places, strict=True)))
    image = nib.Cifti2Image(ACQUIRED, (nib.cifti2.SeriesAxis(0, step, 120), parcels))
    image.to_filename(path := tmp_path / "run.ptseries.nii")
    if step == 2:
        assert_holds(load(path)[0], A)
    else:
        with pytest.raises(InputError, match="events need the repetition time"):
            load(path)
