import nibabel
import numpy as np
import pandas as pd
import pytest
from scripts_helpers import import_script

from brainggm import graph_test, run_cohort
from brainggm.cli import main
from brainggm.cohort import _loading
from brainggm.cohort._table import COLUMNS, as_table, holm
from brainggm.simulation import FractionalNoise, GaussianProcess, banded_precision

script = import_script("sherlock")

# The Sherlock table of Zhai, Zhong and Wu: each subject's recall p-value, raw and adjusted.
RAW = [
    *(0.00217, 0.00121, 0.00157, 0.00262, 0.00196, 0.00126, 0.00166, 0.00110, 0.00162),
    *(0.00132, 0.00217, 0.000899, 0.000596, 0.000861, 0.00135, 0.00128, 0.000760),
]
ADJUSTED = [
    *(0.0145, 0.0145, 0.0145, 0.0145, 0.0145, 0.0145, 0.0145, 0.0143, 0.0145),
    *(0.0145, 0.0145, 0.0129, 0.0101, 0.0129, 0.0145, 0.0145, 0.0122),
]


def test_holm_gives_the_papers_adjusted_column():
    table = holm(as_table([{"p_target": pvalue} for pvalue in RAW], COLUMNS))
    assert table["p_target_holm"].round(4).tolist() == ADJUSTED


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.CalibrationWarning")
def test_the_papers_raw_pvalues_are_the_smallest_that_each_recall_allows(real_data):
    smallest = []
    for path in sorted((real_data / "sherlock_pmc").glob("*recall*.nii.gz")):
        noise = np.random.default_rng(0).standard_normal((nibabel.load(path).shape[3], 3))
        smallest.append(float(f"{graph_test(noise.cumsum(axis=1), []).pvalue:.3g}"))
    assert smallest == RAW


@pytest.fixture
def download(tmp_path):
    """Simulated runs, named and nested like the public download, and an atlas of 8 voxels."""
    labels = np.arange(1, 9, dtype=np.int16).reshape(2, 2, 2)
    nibabel.Nifti1Image(labels, np.eye(4)).to_filename(tmp_path / "atlas.nii")
    process = GaussianProcess(banded_precision(8), 200, memory=FractionalNoise(0.7))
    for phase in ("movie", "recall"):
        folder = tmp_path / "download" / f"{phase}_files"
        folder.mkdir(parents=True)
        for subject in (2, 10):
            volumes = process.sample(rng=subject + len(phase)).T.reshape(2, 2, 2, -1)
            image = nibabel.Nifti1Image(volumes, np.eye(4))
            image.to_filename(folder / f"sherlock_{phase}_s{subject}.nii")
    return tmp_path / "download"


def arguments(source, out):
    return [str(source), str(out), "--atlas", str(out.parent / "atlas.nii"), "--n-jobs", "1"]


def run(source, out):
    code = script.main(arguments(source, out))
    return code, pd.read_csv(out / "subject_table.tsv", sep="\t", dtype={"subject": str})


@pytest.mark.filterwarnings("error")
def test_a_download_finished_in_two_goes_equals_its_manifest(download, tmp_path):
    late = download / "recall_files" / "sherlock_recall_s10.nii"
    late.rename(tmp_path / "aside")
    code, table = run(download, tmp_path / "out")
    assert (code, (table["status"] == "ok").tolist()) == (1, [True, False])

    (tmp_path / "aside").rename(late)
    code, table = run(download, tmp_path / "out")
    assert (code, table["subject"].tolist()) == (0, ["02", "10"])
    assert (table["p_movie"] >= 0.05).all()
    assert not (tmp_path / "out" / "brainggm-set-aside").exists()
    for name in ("hurst.png", "acf.png"):
        assert (tmp_path / "out" / name).read_bytes().startswith(b"\x89PNG")

    rows = [
        {"subject": subject, "phase": phase, "path": path}
        for subject, phases in script.find_runs(download).items()
        for phase, path in phases.items()
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "manifest.tsv", sep="\t", index=False)
    pd.testing.assert_frame_equal(run(tmp_path / "manifest.tsv", tmp_path / "other")[1], table)


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")
def test_the_movie_is_two_runs_for_the_change_test_alone(download, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(script, "MOVIE_RUNS", (90, 110))
    _, table = run(download, tmp_path / "out")
    assert table["p_change_holm"].notna().all()
    assert "order" in capsys.readouterr().out.split("Checks:")[1]
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "movie repeated" in page
    assert main(["report", str(tmp_path / "out")]) == 0
    assert (tmp_path / "out" / "report.html").read_text("utf-8") == page
    whole = run_cohort(script.find_runs(download), atlas=tmp_path / "atlas.nii", t_r=script.T_R)
    expected = whole.table[[*script.PAPER_COLUMNS]].rename(columns=script.PAPER_COLUMNS)
    pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")
@pytest.mark.parametrize("cut_by_manifest", [False, True])
def test_each_image_is_read_once_for_the_same_change(
    download, tmp_path, monkeypatch, cut_by_manifest
):
    pieces = [("movie", 1, 0, 90), ("movie", 2, 90, 200), ("recall", 1, 0, 200)]
    rows = [
        (subject, phases[piece[0]], script.T_R, *piece)
        for subject, phases in script.find_runs(download).items()
        for piece in pieces
    ]
    manifest = tmp_path / "manifest.tsv"
    columns = ["subject", "path", "t_r", "phase", "run", "start", "stop"]
    pd.DataFrame(rows, columns=columns).to_csv(manifest, sep="\t", index=False)
    direct = run_cohort(manifest, atlas=tmp_path / "atlas.nii", published=False, difference=False)

    read, extract = [], _loading.extract_run

    def counted(path, *others, **options):
        read.extend([] if options["headers_only"] else [(path, options["extent"])])
        return extract(path, *others, **options)

    monkeypatch.setattr(_loading, "extract_run", counted)
    monkeypatch.setattr(script, "MOVIE_RUNS", (90, 110))
    source = manifest if cut_by_manifest else download
    result = script.analyse(script.parse_arguments(arguments(source, tmp_path / "out")))
    assert len(read) == len(set(read)) == (6 if cut_by_manifest else 4)
    pd.testing.assert_frame_equal(result.change["recall"].edges, direct.change["recall"].edges)


def test_a_wrong_folder_ends_with_a_message(download, tmp_path, capsys):
    (tmp_path / "empty").mkdir()
    assert script.main([str(tmp_path / "empty"), str(tmp_path / "out")]) == 1
    assert "no file named like sherlock_movie_s1.nii" in capsys.readouterr().err

    (download / "sherlock_movie_s2.nii.gz").touch()
    assert script.main([str(download), str(tmp_path / "out")]) == 1
    assert "are the same run" in capsys.readouterr().err
