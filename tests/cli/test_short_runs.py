import re

import pytest
from cohort_helpers import QUICK_FLAGS, chain, read_tsv, rewritten, write_manifest, written_at

from brainggm.cli import main

NEEDS = "needs more frames than regions"


@pytest.fixture
def cohort(tmp_path, capsys):
    """Run six subjects with 70 regions and about 65 frames, and return the code and the words."""
    source = {
        f"0{n}": {"movie": chain(64 + n, [n, 0], 70), "recall": chain(64, [n, 1], 70)}
        for n in range(1, 7)
    }
    manifest = write_manifest(tmp_path / "in", source)

    def call(*flags):
        arguments = ["cohort", str(manifest), str(tmp_path / "out"), "--t-r", "2", "-j", "1"]
        code = main([*arguments, "--orientation", "time-by-regions", *QUICK_FLAGS, *flags])
        return code, " ".join("".join(capsys.readouterr()).split())

    return call


def test_the_cause_stands_once_with_its_remedies_and_nobody_is_called_failed(cohort, tmp_path):
    code, printed = cohort()
    assert code == 1 and printed.count("more frames than regions") == 1
    assert "6 subjects (65 to 70 against 70)" in printed
    assert all(flag in printed for flag in ("--networks", "--shrinkage auto", "--no-published"))
    assert "failed" not in printed.lower() and not re.search(r"\w=\S", printed)
    table = read_tsv(tmp_path / "out" / "cohort.tsv")
    assert table["change_score"].notna().all() and table["status"].str.contains("singular").all()

    before = written_at(tmp_path / "out")
    code, printed = cohort("--kind", "correlation", "-q")
    assert code == 1 and printed.count(NEEDS) == 1 and "singular" not in printed
    assert rewritten(before, tmp_path / "out") == []


def test_a_workers_advice_names_flags(cohort, tmp_path):
    cohort("-j", "2", "--participant-label", "01", "02", "--no-difference")
    status = read_tsv(tmp_path / "out" / "cohort.tsv")["status"]
    assert status.str.contains("--shrinkage auto").all() and not status.str.contains("=").any()


@pytest.mark.parametrize("remedy", ["--no-published", "--regions 0-9", "--shrinkage auto"])
def test_each_remedy_works_and_a_dry_run_knows(cohort, remedy):
    for flags in (["--dry-run"], ["--no-difference", "--no-studentized"]):
        code, printed = cohort(*remedy.split(), *flags)
        assert code == 0 and NEEDS not in printed


def test_a_dry_run_foresees_it(cohort, tmp_path):
    code, printed = cohort("--dry-run")
    assert code == 1 and not (tmp_path / "out").exists()
    assert "01_movie.npy 65 70" in printed and printed.count(NEEDS) == 1
    assert "Nobody has two runs" in printed and "too short for partial correlations" in printed
    assert "control needs twice as many" in cohort("--dry-run", "--regions", "0-39")[1]


def test_a_measure_that_the_runs_do_not_allow_is_reported_even_when_quiet(cohort):
    _, printed = cohort("--no-published", "--no-difference", "--kind", "partial", "-q")
    assert "No change test of recall" in printed and "--kind correlation" in printed
