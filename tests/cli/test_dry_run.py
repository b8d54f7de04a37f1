"""A dry run foresees the run's exit code and its reasons, and writes nothing."""

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import QUICK_FLAGS, chain, make_source, read_tsv, write_manifest
from pipeline_helpers import write_tsv

from brainggm.cli import main
from brainggm.cohort import _forecast

PHASES = ("movie", "recall", "rest")


@pytest.fixture
def call(tmp_path, capsys):
    def cohort(*flags):
        paths = [str(tmp_path / "manifest.tsv"), str(tmp_path / "out")]
        code = main(["cohort", *paths, *QUICK_FLAGS, "-j", "1", *flags])
        printed = capsys.readouterr()
        return code, " ".join((printed.out + printed.err).split())

    source = make_source(6, n_frames=(60, 50), phases=PHASES)
    table = read_tsv(write_manifest(tmp_path, source))
    number = table["subject"].astype(int)
    table = table.assign(t_r=2, age=number**2, group=np.where(number < 3, "few", "many"))
    write_tsv(tmp_path / "manifest.tsv", table)
    return cohort


def singular(folder):
    values = chain(60, 1)
    np.save(folder / "01_movie.npy", values - values.mean(axis=1, keepdims=True))


def duplicate(folder):
    np.save(folder / "01_recall.npy", chain(50, 1)[:, [0, 1, 2, 3, 4, 0]])


def narrower(folder):
    np.save(folder / "01_recall.npy", chain(50, 1, n_regions=5))


def narrower_subject(folder):
    for seed, phase in enumerate(PHASES):
        np.save(folder / f"01_{phase}.npy", chain(50, seed, n_regions=5))


def other_regions(folder):
    table = read_tsv(folder / "manifest.tsv")[:2].assign(path=["a.tsv", "b.tsv"])
    write_tsv(folder / "manifest.tsv", table)
    for seed, (name, regions) in enumerate({"a.tsv": "abcdef", "b.tsv": "uvwxyz"}.items()):
        write_tsv(folder / name, pd.DataFrame(chain(50, seed), columns=list(regions)))


def brief(folder):
    np.save(folder / "01_rest.npy", chain(15, 1))


def lose_a_group(folder):
    for subject in ("01", "02"):
        (folder / f"{subject}_recall.npy").unlink()


def foreign_folder(folder):
    (folder / "out").mkdir()
    (folder / "out" / "cohort.tsv").write_text("mine")


@pytest.mark.parametrize(
    ("spoil", "flags", "code", "words"),
    [
        (singular, "", 1, "the covariance is singular (rank 5 for 6 regions)"),
        (duplicate, "", 1, "are duplicates up to sign and scale"),
        (narrower, "", 1, "cannot be matched"),
        (other_regions, "", 1, "share 0 usable regions"),
        (None, "--block-length 55", 1, "must be below the 50 frames of recall"),
        (narrower_subject, "--no-published", 0, "Nothing is pooled over subjects"),
        (lose_a_group, "--no-published --groups group", 1, "group"),
        (brief, "--contrast rest-recall", 1, "15 frames in its longest run"),
        (brief, "--phase rest --predictor age", 1, "15 frames in its longest run"),
        (None, "--phase rest --groups group", 0, "2 against 4 subjects are too few"),
        (None, "--phase rest --covariates age", 2, "needs something to compare subjects by"),
        (None, "--predictor group", 2, "group"),
        (None, "--contrast movie-sleep", 2, "has no phase sleep"),
        (foreign_folder, "", 2, "not an output folder of brainggm"),
    ],
)
def test_what_the_run_refuses_is_foreseen(call, tmp_path, spoil, flags, code, words):
    if spoil:
        spoil(tmp_path)
    before = sorted(tmp_path.rglob("*"))
    foreseen = call(*flags.split(), "--dry-run")
    assert sorted(tmp_path.rglob("*")) == before
    for outcome in (foreseen, call(*flags.split(), "--no-difference", "--no-studentized")):
        assert outcome[0] == code and words in outcome[1]


def test_a_design_is_promised_only_the_subjects_who_enter_it(call, tmp_path, monkeypatch):
    brief(tmp_path)
    flags = ["--contrast", "rest - (movie + recall) / 2", "--predictor", "age", "--dry-run"]
    _, printed = call(*flags)
    assert printed.startswith("Ready in part: 1 of 6 subjects")
    assert "The change test has 5 subjects." in printed and "published" not in printed
    monkeypatch.setattr(_forecast, "_MOST_BYTES_KEPT", 0)
    assert call(*flags)[1] == printed


def test_variables_that_the_remaining_subjects_cannot_bear_are_pointed_out(call, tmp_path):
    lose_a_group(tmp_path)
    printed = call("--groups", "group", "--dry-run")[1]
    assert printed.startswith("Not ready: 2 of 6 subjects")
    assert "has 4 subjects. It cannot take the subjects' variables." in printed
