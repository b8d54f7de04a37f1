"""Ordinary commands that could cost someone their files."""

import json
import shutil

import numpy as np
import pytest
from cohort_helpers import chain, make_source, read_tsv, write_manifest
from image_helpers import atlas_image, painted_volumes, run_image, save
from store_helpers import TINY, annotate, call, contents, hurry, set_aside

from brainggm import load_cohort
from brainggm._store._report_and_demo import write_demo_files
from brainggm._store._writer import Writer
from brainggm.cohort import _participants, _run
from brainggm.exceptions import InputError, OutputWarning


def cohort(*flags, source="in/manifest.tsv"):
    return call("cohort", source, "out", *flags, *TINY)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    write_manifest(folder / "in", make_source(3, n_frames=(80, 70)))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        hurry(patch)
        assert cohort() == 0
    return folder


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hurry(monkeypatch)
    return tmp_path


@pytest.fixture
def out(original, here):
    return shutil.copytree(original, here, dirs_exist_ok=True) / "out"


@pytest.fixture
def no_work(monkeypatch):
    return lambda: monkeypatch.setattr(_participants, "run_job", lambda *_: pytest.fail("worked"))


def test_extracted_series_can_be_the_inputs_of_their_own_folder(here):
    save(atlas_image(), "atlas.nii.gz")
    images, tables = ["subject,phase,path"], ["subject,phase,path"]
    for seed, phase in enumerate(["movie", "recall", "rest"]):
        save(run_image(painted_volumes(100 + chain(80, seed, 8))), f"{phase}.nii")
        images.append(f"01,{phase},{phase}.nii")
        tables.append(f"01,{phase},out/sub-01/sub-01_task-{phase}_timeseries.tsv")
    (here / "images.csv").write_text("\n".join(images))
    (here / "tables.csv").write_text("\n".join(tables))
    from_images = ["--atlas", "atlas.nii.gz", "--target", "recall", "rest"]
    assert cohort(*from_images, source="images.csv") == 0
    series = {name: data for name, data in contents(here).items() if "_timeseries." in name}
    for alpha in (0.05, 0.1):
        assert cohort("--alpha", alpha, source="tables.csv") == 0
        assert len(series) == 6 and series.items() <= contents(here).items()
    assert cohort(*from_images, "--detrend", source="images.csv") == 0
    # The tables that had rest are kept, as the answer to another question.
    assert not [name for name in set_aside(here / "out") if name.startswith("sub-")]


@pytest.mark.parametrize(
    ("missing", "flags"), [("*.npy", ()), ("*.npy", ("--alpha", "0.1")), ("02_recall.npy", ())]
)
def test_unreachable_inputs_change_nothing(out, here, capsys, missing, flags):
    before = contents(out)
    for path in (here / "in").glob(missing):
        path.unlink()
    assert cohort(*flags) == 1
    said = capsys.readouterr().err
    assert "stay as they were" in said and "02" in said and "kept" in said
    assert cohort("group", *flags) in (1, 2)
    assert contents(out) == before


def test_a_subject_that_always_failed_does_not_get_the_table_replaced(out, here):
    (here / "in" / "03_movie.npy").write_text("junk")
    shutil.rmtree(out)
    assert cohort() == 1
    before = contents(out)
    for path in (here / "in").glob("*.npy"):
        path.unlink()
    assert cohort() == 1 and contents(out) == before


def test_an_unreachable_newcomer_does_not_get_the_table_replaced(out, here):
    before = contents(out)
    write_manifest(here / "in", make_source(4, n_frames=(80, 70)))
    for path in (here / "in").glob("*.npy"):
        path.unlink()
    for _ in range(2):
        assert cohort() == 1 and before.items() <= contents(out).items()


def test_a_setting_that_fails_everyone_changes_nothing(out):
    before = contents(out)
    assert cohort("--high-pass", 0.01) == 1  # The tables have no repetition time.
    assert contents(out) == before


@pytest.mark.parametrize("levels", [[()], [("participant",), ("group",)]])
def test_results_of_an_input_that_went_bad_are_kept_but_not_served(out, here, levels):
    before, files = contents(out), contents(out / "sub-02")
    (here / "in" / "02_recall.npy").write_text("junk")
    for level in levels:
        assert cohort(*level) == 1
        assert (out / "cohort.tsv").exists() == (level != ("participant",))
    assert list(load_cohort(out).failed) == ["02"]
    assert read_tsv(out / "cohort.tsv")["p_target"].isna().tolist() == [False, True, False]
    assert contents(out / "sub-02") == files
    assert set_aside(out) == {n: before[n] for n in before if n[:4] not in ("sub-", "data", ".bid")}


def test_diagnose_refuses_to_replace_its_input_or_a_figure(here, capsys):
    (here / "c").mkdir()
    for name in ("rest", "memory"):
        np.savetxt(f"c/{name}.tsv", chain(100, 0), delimiter="\t")
    (here / "c" / "hurst.png").write_text("mine")
    before = contents(here)
    assert call("diagnose", "c/rest.tsv", "c/memory.tsv", "-o", "c") == 2
    said = capsys.readouterr().err
    assert "memory.tsv exists and is an input" in said and "hurst.png exists and is not" in said
    assert contents(here) == before


def test_diagnose_keeps_finished_results_through_failures(here):
    command = ["diagnose", "a.npy", "b.npy", "-o", "out", "--no-figures", "-j", "1", "-q"]
    for seed, name in enumerate("ab"):
        np.save(name, chain(100, seed))
    assert call(*command) == 0
    before = contents(here / "out")
    (here / "b.npy").unlink()
    assert call(*command) == 1 and contents(here / "out") == before
    np.save("b", chain(20, 0))
    assert call(*command) == 1
    assert read_tsv("out/memory.tsv")["status"].eq("ok").tolist() == [True, False]
    assert before.items() <= (contents(here / "out") | set_aside(here / "out")).items()


@pytest.mark.parametrize(
    "name", ["sub-01/sub-01_results.json", "group_task-recall_edges.tsv", "report.html", "sub-02"]
)
@pytest.mark.parametrize("folder_is_ours", [False, True])
def test_a_cohort_is_refused_before_it_starts_on_a_foreign_file(
    out, capsys, no_work, name, folder_is_ours
):
    shutil.rmtree(out)
    if folder_is_ours:
        assert cohort("participant", "--participant-label", "03") == 0
    (out / name).parent.mkdir(parents=True, exist_ok=True)
    (out / name).write_text('{"mine": true}')
    before = contents(out)
    no_work()
    assert cohort() == 2
    assert name.rpartition("/")[2] in capsys.readouterr().err and contents(out) == before


def test_every_file_that_a_cohort_writes_is_checked_beforehand(here, monkeypatch):
    checked, check = set(), Writer.check

    def note(writer, planned):
        checked.update(b.path(n) for b, names in planned.items() for n in [*names, b.marker.name])
        check(writer, planned)

    monkeypatch.setattr(Writer, "check", note)
    save(atlas_image(), "atlas.nii.gz")
    rows = ["subject,phase,path,start,stop,group"]
    for n in range(4):
        for run in "ab":
            save(run_image(painted_volumes(100 + chain(200, [n, ord(run)], 8))), f"{n}{run}.nii")
        cuts = [
            "movie,{}a.nii,,",
            "movie,{}b.nii,0,80",
            "recall,{}b.nii,90,150",
            "recall,{}b.nii,160,",
        ]
        rows += [f"{n},{cut.format(n)},g{n % 2}" for cut in cuts]
    (here / "cuts.csv").write_text("\n".join(rows))
    flags = ["--atlas", "atlas.nii.gz", "--groups", "group", "--n-resamples", 99, "-j", 1, "-q"]
    assert call("cohort", "cuts.csv", "out", *flags) == 0
    unchecked = {name for name in contents(here / "out") if here / "out" / name not in checked}
    assert unchecked == {"dataset_description.json", ".bidsignore"}


def test_a_foreign_report_is_left_alone_when_none_is_asked_for(out):
    (out / "report.html").write_text("mine")
    assert cohort("--alpha", 0.1, "--no-report") == 0
    assert call("report", "out") == 2 and (out / "report.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("cohort.tsv", ()),
        ("cohort.tsv", ("participant", "--alpha", "0.1")),
        ("cohort.json", ("--alpha", "0.1")),
        ("report.html", ()),
    ],
)
def test_an_annotated_file_is_set_aside_and_that_is_said(out, capsys, name, flags):
    edited = annotate(out / name)
    assert cohort(*flags) == 0
    assert set_aside(out)[name] == edited and name in capsys.readouterr().err
    assert (out / "cohort.tsv").exists() == ("participant" not in flags)


def test_report_writes_over_reports_only(out, here):
    for _ in range(2):
        assert call("report", "out", "-o", "copy.html") == 0
    edited = annotate(here / "copy.html")
    assert call("report", "out", "-o", "copy.html") == 0
    assert set_aside(here) == {"copy.html": edited}
    before = contents(here)
    for target in ("in/manifest.tsv", "out/cohort.tsv", "out/cohort.json"):
        assert call("report", "out", "-o", target) == 2
    assert contents(here) == before


def test_extract_takes_no_cohort_file_for_its_own(out, here):
    save(atlas_image(), "atlas.nii.gz")
    save(run_image(painted_volumes(100 + chain(40, 0, 8))), "bold.nii")
    before = contents(out)
    assert call("extract", "bold.nii", "-o", "out/cohort.tsv", "--atlas", "atlas.nii.gz") == 2
    assert contents(out) == before


def test_an_edited_demo_input_is_set_aside(here):
    truth = {"simulated_truth.json": b'{"planted_subjects": []}'}
    write_demo_files(here, truth | {"manifest.tsv": b"1", "run.nii": b"1"})
    edited = annotate(here / "manifest.tsv")
    with pytest.warns(OutputWarning):
        write_demo_files(here, truth | {"manifest.tsv": b"2"})
    assert set_aside(here) == {"manifest.tsv": edited} and not (here / "run.nii").exists()


def test_one_participant_leaves_the_whole_cohorts_table(out, capsys):
    before = contents(out)
    assert cohort("--participant-label", "03") == 0
    assert "no results for subjects 01, 02" in capsys.readouterr().err and contents(out) == before


@pytest.mark.parametrize("flags", [("group",), ("--alpha", "0.1")])
def test_a_smaller_table_sets_the_whole_cohorts_aside(out, capsys, flags):
    before = contents(out)
    assert cohort(*flags, "--participant-label", "03") == 0
    assert len(read_tsv(out / "cohort.tsv")) == 1 and "cohort.tsv" in capsys.readouterr().err
    for name in ("cohort.tsv", "group_task-recall_edges.tsv", "report.html"):
        assert set_aside(out)[name] == before[name]


def test_a_change_test_that_fails_sets_the_finished_one_aside(out, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    name = "group_task-recall_desc-change_edges.tsv"
    finished = (out / name).read_bytes()
    monkeypatch.setattr("brainggm.inference.Comparison", exhausted)
    cohort("group")
    assert not (out / name).exists() and set_aside(out)[name] == finished


def test_an_outdated_table_waits_for_its_successor(out, capsys):
    before = contents(out)
    assert cohort("participant", "--alpha", 0.1) == 0
    assert "brainggm-outdated" in capsys.readouterr().err
    waiting = contents(out / "brainggm-outdated")
    assert {"cohort.tsv", "report.html"} <= waiting.keys() and waiting.items() <= before.items()
    assert not waiting.keys() & contents(out).keys()
    with pytest.raises(InputError, match="earlier one is outdated"):
        load_cohort(out)
    assert cohort("group", "--alpha", 0.1) == 0
    assert contents(out).keys() == before.keys()


def test_a_table_is_taken_back_if_a_subject_changed_while_it_was_made(out, monkeypatch, capsys):
    def correct(*arguments, correct=_run.correct):
        result = correct(*arguments)
        assert cohort("participant", "--participant-label", "02", "--alpha", 0.1) == 0
        return result

    monkeypatch.setattr(_run, "correct", correct)
    assert cohort("group") == 2 and "Another job replaced" in capsys.readouterr().err
    assert not (out / "cohort.tsv").exists() and not (out / "report.html").exists()


@pytest.mark.parametrize("length", [0, 9, 60, None])
def test_a_damaged_description_does_not_stop_resuming(out, no_work, length):
    path, before = out / "dataset_description.json", contents(out)
    path.unlink() if length is None else path.write_bytes(path.read_bytes()[:length])
    no_work()
    assert cohort() == 0 and before.items() <= contents(out).items()


def test_additions_to_the_description_and_bidsignore_stay(out):
    path = out / "dataset_description.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"Authors": ["A lab"]}))
    edited = path.read_bytes(), annotate(out / ".bidsignore")
    assert cohort("--alpha", 0.1) == 0
    assert (path.read_bytes(), (out / ".bidsignore").read_bytes()) == edited
