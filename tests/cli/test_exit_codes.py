"""What the exit code says of the tests across subjects."""

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import chain, make_source, run, write_manifest
from store_helpers import TINY, call

from brainggm import load_cohort


def cohort(folder, source, *flags):
    manifest = write_manifest(folder / "in", source)
    rows = pd.read_csv(manifest, sep="\t", dtype=str)
    rows.assign(group=rows["subject"].astype(int) % 2).to_csv(manifest, sep="\t", index=False)
    return call("cohort", manifest, folder / "out", "--no-report", *flags, *TINY)


def with_a_sum_of_regions():
    source = make_source(4, n_frames=(80, 80))
    for phases in source.values():
        phases["movie"][:, 0] = phases["movie"][:, 1:3].sum(axis=1)
    return source


def too_short():
    return {
        f"{n}": {"movie": chain(30, n, 25), "recall": chain(30, n + 9, 25)} for n in range(1, 5)
    }


@pytest.mark.parametrize("source", [with_a_sum_of_regions, too_short])
@pytest.mark.parametrize(
    "design", [["--no-published", "--no-difference"], ["--phase", "movie", "--groups", "group"]]
)
def test_partial_correlations_that_cannot_be_had(tmp_path, capsys, source, design):
    assert cohort(tmp_path, source(), *design) == 0
    assert "plain_correlations" in load_cohort(tmp_path / "out").warnings["code"].tolist()
    assert cohort(tmp_path, source(), *design, "--kind", "partial") == 1
    assert "could not be made" in capsys.readouterr().err.splitlines()[-1]


def test_a_test_that_the_data_rule_out_is_missed_only_if_it_was_asked_for(tmp_path):
    source = make_source(1, n_frames=(80, 80))
    assert cohort(tmp_path, source) == 0
    source["02"] = {"movie": chain(80, 1, 7), "recall": chain(80, 2, 7)}
    assert cohort(tmp_path, source) == 0 and load_cohort(tmp_path / "out").unavailable
    assert cohort(tmp_path, source, "--contrast", "recall - movie") == 1


def test_a_graph_is_missed_only_where_it_is_the_question(tmp_path):
    source = make_source(1, n_frames=(80, 80))
    assert cohort(tmp_path, source, "--contrast", "recall - movie") == 0
    assert cohort(tmp_path, source, "--phase", "movie") == 1
    assert cohort(tmp_path, make_source(5, n_frames=(80, 80)), "--phase", "movie") == 0


@pytest.mark.parametrize("step", ["Comparison", "group_test"])
@pytest.mark.parametrize(("error", "code"), [(ZeroDivisionError, 4), (MemoryError, 1)])
def test_an_error_at_the_group_level(tmp_path, monkeypatch, capsys, step, error, code):
    def broken(*_, **__):
        raise error

    monkeypatch.setattr(f"brainggm.inference.{step}", broken)
    for flags in ([], ["--debug"]):
        assert cohort(tmp_path, make_source(3, n_frames=(80, 80)), *flags) == code
        assert ("in broken" in capsys.readouterr().err) == (code == 4 and bool(flags))
    assert load_cohort(tmp_path / "out").table["p_target"].notna().all()


@pytest.mark.parametrize(("stated", "drawn"), [(None, 9_999), (99, 9_999), (12_345, 12_345)])
def test_more_resamples_reach_the_change_test(stated, drawn):
    source = make_source(16, n_frames=(40, 40))
    result = run(source, n_resamples=stated, published=False, difference=False)
    assert len(result.change["recall"].null_distribution) == drawn


def test_very_many_regions_over_few_frames_are_refused_before_any_pair(tmp_path, capsys):
    wide = np.random.default_rng(0).standard_normal((2, 30, 19_000), np.float32)
    source = {"1": {"movie": wide[0], "recall": wide[1]}}
    assert cohort(tmp_path, source, "--orientation", "time-by-regions") == 1
    said = " ".join(capsys.readouterr().err.split())
    assert "19,000 regions for 30 frames" in said and "the limit is 100 to a frame" in said
