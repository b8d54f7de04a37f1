"""Running again into folders that release 0.1.0 wrote works, and loses nothing.

The archive holds simulated images, and what 0.1.0 made of them with the ``COMMANDS`` below.
"""

import shutil
import sys
import tarfile
from pathlib import Path

import pytest
from store_helpers import annotate, call, contents, hurry, set_aside

from brainggm import load_cohort
from brainggm._store._report_and_demo import write_demo_files
from brainggm.cohort._fingerprints import package_versions
from brainggm.exceptions import OutputWarning

ARCHIVE = Path(__file__).parent / "stored" / "simulated_outputs_of_0.1.0.tar.xz"
COMMANDS = {
    "cohort": "cohort manifest.csv cohort --n-resamples 199",
    "extract": "extract movie1.nii.gz -o extract",
    "diagnose": "diagnose movie1.nii.gz -o diagnose",
}


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    hurry(monkeypatch)


def again(name, *flags):
    return call(*COMMANDS[name].split(), *flags, "--atlas", "atlas.nii.gz", "-j", 1, "-q")


def results_in(files):
    return {
        name: files[name] for name in files.keys() - {"dataset_description.json", ".bidsignore"}
    }


def test_a_cohort_keeps_all_that_the_release_computed(capsys):
    out = Path("cohort")
    for name in ("cohort.tsv", "sub-02/sub-02_task-movie_regions.tsv"):
        annotate(out / name)
    before = contents(out)
    assert again("cohort") == 0 and load_cohort(out).versions["brainggm"] != "0.1.0"
    assert set_aside(out) == results_in(before)
    (place,) = (out / "brainggm-set-aside").iterdir()
    said = " ".join(capsys.readouterr().err.split())
    assert "Made by brainggm 0.1.0" in said and place.name in said
    earlier = load_cohort(place)
    assert earlier.versions["brainggm"] == "0.1.0" and earlier.subjects["01"].status == "ok"
    assert before.keys() < contents(out).keys() and not (out / "brainggm-outdated").exists()
    assert b'"FormatVersion": 1' not in (out / "dataset_description.json").read_bytes()


@pytest.mark.parametrize("steps", [[[]], [["participant"], ["group"]]])
def test_sealed_results_of_another_version_are_kept_once(steps, monkeypatch):
    out = Path("cohort")
    assert again("cohort") == 0  # A module first imported under the patch would keep it.
    shutil.rmtree(out)
    with monkeypatch.context() as earlier:
        for name, module in list(sys.modules.items()):
            if name.startswith("brainggm") and "__version__" in vars(module):
                earlier.setattr(module, "__version__", "0.2.0")
        package_versions.cache_clear()
        code = again("cohort")
    package_versions.cache_clear()
    assert code == 0
    before = contents(out)
    assert [again("cohort", *step) for step in steps] == [0] * len(steps)
    assert "report.html" in before and set_aside(out) == results_in(before)
    assert again("cohort", "--alpha", "0.1") == 0 and set_aside(out) == results_in(before)
    assert len(contents(out / "brainggm-set-aside")) == len(results_in(before))


@pytest.mark.parametrize("name", ["extract", "diagnose"])
def test_files_without_a_checksum_are_kept_once(name):
    out, flags = Path(name), ["--no-figures"] * (name == "diagnose")
    before = contents(out)
    assert again(name, "--detrend", *flags) == 0
    aside = set_aside(out)
    assert all(data in (aside.get(n), contents(out).get(n)) for n, data in before.items())
    assert not list(out.glob("*.png"))
    assert again(name, *flags) == 0 and set_aside(out) == aside


def test_a_figure_that_the_release_never_wrote_is_foreign():
    Path("diagnose/spectrum.png").write_text("mine")
    before = contents(Path("diagnose"))
    assert again("diagnose") == 2 and contents(Path("diagnose")) == before


@pytest.mark.parametrize("name", COMMANDS)
def test_nothing_changes_when_the_inputs_are_gone(name):
    before = contents(Path(name))
    for path in Path().glob("*[12].nii.gz"):
        path.unlink()
    assert again(name) in (1, 2) and contents(Path(name)) == before


def test_the_group_level_does_not_take_the_releases_subjects(capsys):
    before = contents(Path("cohort"))
    assert again("cohort", "group") == 2 and contents(Path("cohort")) == before
    assert "analysed by brainggm 0.1.0" in capsys.readouterr().err
    assert again("cohort", "participant", "--participant-label", "01") == 0
    assert again("cohort", "group") == 1
    assert "analysed by brainggm 0.1.0" in load_cohort("cohort").failed["02"]
    assert set_aside(Path("cohort"))["cohort.tsv"] == before["cohort.tsv"]


def test_its_report_is_set_aside_for_a_new_one():
    before = contents(Path("cohort"))
    assert call("report", "cohort") == 0
    assert set_aside(Path("cohort")) == {"report.html": before["report.html"]}


def test_a_demo_whose_truth_lists_no_files_is_replaced(tmp_path):
    old = {"simulated_truth.json": b'{"planted_subjects": []}', "manifest.tsv": b"old"}
    for name, data in old.items():
        Path(name).write_bytes(data)
    with pytest.warns(OutputWarning):
        write_demo_files(tmp_path, old | {"manifest.tsv": b"new"})
    assert set_aside(tmp_path) == old
