import html
import json
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from cohort_helpers import (
    QUICK_FLAGS,
    assert_same,
    environment,
    make_source,
    read_tsv,
    run,
    write_manifest,
)

import brainggm
from brainggm._utils._messages import wording_as_flags
from brainggm._utils._sentences import Rank
from brainggm.cli import _commands, main
from brainggm.cli._parser import build_parser, parse
from brainggm.cohort import CohortSettings, findings
from brainggm.cohort._table import COLUMNS, DIAGNOSTIC_COLUMNS
from brainggm.exceptions import DataWarning, DownloadError


def call(*arguments):
    return main([*map(str, arguments)])


def words(text):
    return " ".join(text.split())


@pytest.fixture
def manifest(tmp_path):
    return write_manifest(tmp_path / "in", make_source(2, phases=("movie", "recall", "rest")))


def test_help_loads_no_scientific_library():
    command = [sys.executable, "-X", "importtime", "-m", "brainggm", "cohort", "--help"]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, check=True)
    assert "--participant-label" in done.stdout and "argparse" in done.stderr
    assert not re.search("numpy|pandas|nilearn|matplotlib|numba", done.stderr)


def test_every_setting_has_a_flag():
    flags = {action.dest for action in build_parser()[1]["cohort"]._actions}
    renamed = {"targets", "contrasts", "seed"}
    assert {field.name for field in fields(CohortSettings)} - flags == renamed
    assert {"target", "contrast", "rng"} <= flags


def test_the_manual_has_every_flag_and_column():
    docs = Path(__file__).parents[2] / "docs" / "reference"
    manual = (docs / "cli.md").read_text(encoding="utf-8")
    for parser in build_parser()[1].values():
        for action in parser._actions:
            assert not action.option_strings or any(f in manual for f in action.option_strings)
    outputs = (docs / "outputs.md").read_text(encoding="utf-8")
    assert [column for column in COLUMNS | DIAGNOSTIC_COLUMNS if f"`{column}`" not in outputs] == []


def test_the_level_may_stand_before_or_after_the_flags():
    before = parse(["cohort", "in", "out", "group", "--alpha", "0.1"])
    assert before == parse(["cohort", "in", "out", "--alpha", "0.1", "group"])
    assert before["level"] == "group"


def test_a_repeated_reference_joins_its_tasks(manifest, tmp_path):
    flags = ["--reference", "movie", "--reference", "rest", "--no-published", "-q", "-j", 1]
    assert call("cohort", manifest, tmp_path / "out", *flags, *QUICK_FLAGS) == 0
    first = read_tsv(tmp_path / "out" / "diagnostics.tsv").iloc[0]
    assert (first.phase, first.n_runs, first.n_frames) == ("movie+rest", 2, 540)


def test_flags_give_what_the_call_gives(manifest, tmp_path):
    flags = "--target rest recall --alpha 0.1 --seed 3 --block-length 25 --shrinkage 0.1 --detrend"
    flags += " --no-control --hurst-method gph --t-r 2 -q -j 1"
    assert call("cohort", manifest, tmp_path / "out", *flags.split(), *QUICK_FLAGS) == 0
    options = {"alpha": 0.1, "rng": 3, "block_length": 25, "shrinkage": 0.1, "detrend": True}
    options |= {"control": False, "hurst_method": "gph", "t_r": 2.0, "target": ["rest", "recall"]}
    loaded = brainggm.load_cohort(tmp_path / "out")
    with wording_as_flags():
        assert_same(loaded, run(manifest, **options))
    assert loaded.subjects["01"].comparisons["rest"].test.block_length == 25
    assert not (tmp_path / "out" / "report.html").exists()


def test_the_demo_finds_what_was_planted_and_says_one_thing_everywhere(tmp_path, capsys):
    out = tmp_path / "demo"
    assert call("demo", out, "-j", 1) == 0
    printed = words(capsys.readouterr().out)
    truth = json.loads((out / "sourcedata" / "simulated_truth.json").read_text())
    found = read_tsv(out / "cohort.tsv").query("p_change_holm <= 0.05")["subject"]
    assert found.tolist() == truth["planted_subjects"]
    assert "simulated" in printed and "stand-in" in printed and "Shen" not in printed
    assert "warning" not in printed.lower()

    moved = shutil.move(out, tmp_path / "moved")
    shutil.rmtree(moved / "sourcedata")
    (moved / "report.html").unlink()
    assert call("report", moved) == 0
    page = words(html.unescape((moved / "report.html").read_text(encoding="utf-8")))
    said = findings(brainggm.load_cohort(moved))
    conclusion = json.loads((moved / "cohort.json").read_text())["Conclusion"]
    for answer in said.answers.values():
        assert all(sentence.text in printed for sentence in answer.lines(Rank.USUAL))
        assert all(str(sentence) in conclusion for sentence in answer.lines())
        assert all(sentence.text.replace("<=", "≤") in page for sentence in answer.lines())
    assert "graph has 28 of the 28, and 0 others" in printed
    assert "calls gained 5 of the 5" in printed and "it names 10 of the 10" in printed
    extracted = brainggm.read_timeseries(moved / "sub-01" / "sub-01_task-recall_timeseries.tsv")
    stored = brainggm.load_cohort(moved).subjects["01"].phases["recall"].hurst
    np.testing.assert_allclose(brainggm.hurst(extracted).estimate, stored.estimate)


def test_a_failed_subject_gives_exit_code_1_and_the_others_finish(manifest, tmp_path, capsys):
    (manifest.parent / "01_recall.npy").write_bytes(b"not an array")
    assert call("cohort", manifest, tmp_path / "out", "-j", 1, *QUICK_FLAGS) == 1
    printed = capsys.readouterr()
    assert "01_recall.npy" in printed.out and "1 of 2 subjects failed" in printed.err
    assert read_tsv(tmp_path / "out" / "cohort.tsv")["status"].eq("ok").tolist() == [False, True]
    call("cohort", manifest, tmp_path / "out", "-j", 1, *QUICK_FLAGS)
    assert "Reusing the finished results of 1 of 2 subjects" in capsys.readouterr().err


def test_a_dry_run_lists_runs_and_problems_and_writes_nothing(manifest, tmp_path, capsys):
    assert call("cohort", manifest, tmp_path / "out", "--dry-run") == 0
    printed = capsys.readouterr().out
    assert "02_recall.npy" in printed and "_rest" not in printed and "4 runs of 2" in printed
    assert "not compared: rest (2 runs)" in printed
    (manifest.parent / "02_recall.npy").unlink()
    assert call("cohort", manifest, tmp_path / "out", "--dry-run") == 1
    assert "Would fail" in capsys.readouterr().out
    assert not (tmp_path / "out").exists()


def test_a_dry_run_lists_the_runs_though_the_atlas_cannot_be_fetched(manifest, monkeypatch, capsys):
    def offline(_):
        raise DownloadError("No network.")

    monkeypatch.setattr("brainggm.cohort._plan.describe_atlas", offline)
    with pytest.warns(DataWarning, match="can only be listed"):
        assert _commands.cohort(manifest, "out", dry_run=True, atlas="shen268") == 0
    assert "02_recall.npy" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("cohort absent.tsv out", "absent.tsv"),
        ("cohort in/01_movie.npy out", "01_movie.npy"),
        ("cohort in out", "in"),
        ("cohort in/manifest.tsv out --target nap", "no phase nap"),
        ("cohort in/manifest.tsv out --alpha 2", "alpha"),
        ("cohort in/manifest.tsv out --participant-label 7", "no participant 7"),
        ("cohort in/manifest.tsv out session", "level must be"),
        ("cohort in/manifest.tsv out group", "Run the participant level"),
        ("cohort in/manifest.tsv in/manifest.tsv", "is a file"),
        ("report in", "not an output folder"),
        ("extract absent.nii.gz -o out", "absent.nii.gz"),
        ("extract a.nii b.nii -o one.tsv", "can hold one run"),
        ("extract a.nii b.nii -o out --confounds c.tsv", "once per run"),
        ("diagnose absent.tsv -o out", "absent.tsv"),
        ("demo in/manifest.tsv", "is a file"),
        ("demo out --seed -1", "--seed"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(manifest, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(manifest.parent.parent)
    assert call(*arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("brainggm: error: ") and message in line
    assert [path.name for path in manifest.parent.parent.iterdir()] == ["in"]


@pytest.mark.parametrize("arguments", ["", "analyse", "cohort in", "cohort a b --shrinkage much"])
def test_wrong_usage_exits_with_2(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        call(*arguments.split())
    assert "usage: brainggm" in capsys.readouterr().err


def test_a_fault_shows_its_traceback_only_on_request(monkeypatch, capsys):
    monkeypatch.setattr(_commands, "load_cohort", lambda _: 1 / 0)
    assert call("report", "out") == 4
    errors = capsys.readouterr().err
    assert "ZeroDivisionError" in errors and "Traceback" not in errors
    call("report", "out", "--debug")
    assert "Traceback" in capsys.readouterr().err
