"""Output folders of every released format must open for ever.

When the format gets a new version, add its folder, and never rewrite a released one:

    PYTHONPATH=tests/helpers python tests/promises/test_stored_versions.py
"""

import contextlib
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import chain, read_tsv, run
from image_helpers import LABELS, atlas_image

from brainggm import RegionSeries, load_cohort, region_image
from brainggm._store._text_files import FORMAT_VERSION
from brainggm.cohort import CohortResult
from brainggm.report import write_report

STORED = Path(__file__).parent / "stored"
# What the loader reads, and the tables that its results are checked against.
KEPT = (
    "*.npz",
    "cohort.*",
    "dataset_description.json",
    "diagnostics.tsv",
    "group_*.tsv",
    "sub-01_*recall*.tsv",
)
VERSIONS = (1, 2, 3, 4)
N_FRAMES = 900


@pytest.fixture(params=VERSIONS)
def folder(request):
    return STORED / f"simulated_version_{request.param}"


def assert_close(loaded, path):
    written = read_tsv(path).dropna(axis="columns", how="all")
    pd.testing.assert_frame_equal(loaded[written.columns], written, rtol=1e-7, check_dtype=False)


def test_it_opens_with_the_values_that_its_tables_hold(folder):
    result = load_cohort(folder)
    assert isinstance(result, CohortResult) and list(result.failed) == ["03"]
    assert_close(result.table, folder / "cohort.tsv")
    assert_close(result.group["recall"].edges, folder / "group_task-recall_edges.tsv")
    assert_close(result.group["recall"].networks, folder / "group_task-recall_networks.tsv")
    subject, stem = result.subjects["01"], folder / "sub-01" / "sub-01_task-recall"
    comparison = subject.comparisons["recall"]
    assert_close(subject.phases["recall"].to_frame(), f"{stem}_regions.tsv")
    assert_close(comparison.selection.to_frame(), f"{stem}_desc-graph_edges.tsv")
    assert_close(comparison.test.edges, f"{stem}_desc-containment_edges.tsv")
    for name in ("control", "studentized", "difference"):
        assert_close(getattr(comparison, name).edges, f"{stem}_desc-{name}_edges.tsv")
    acf = read_tsv(f"{stem}_acf.tsv").iloc[:, 2:]
    np.testing.assert_allclose(subject.phases["recall"].acf.values, acf, rtol=1e-7)


def test_its_summary_and_report_can_be_made(folder, tmp_path):
    result = load_cohort(folder)
    (line,) = (line for line in result.summary().splitlines() if "No run of phase recall" in line)
    assert "03" in line
    page = write_report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No run of phase recall" in page


@pytest.mark.parametrize("folder", VERSIONS[1:], indirect=True)
def test_the_change_and_memory_tests_open_with_the_values_of_their_tables(folder):
    result = load_cohort(folder)
    for name, tested in (("change", result.change), ("groups", result.between_groups)):
        stem = folder / f"group_task-recall_desc-{name}"
        for table in ("edges", "networks", "subjects"):
            assert_close(getattr(tested["recall"], table), f"{stem}_{table}.tsv")
    change = result.change["recall"]
    for table in ("repeats", "sizes"):
        assert_close(getattr(change, table), folder / f"group_task-recall_desc-change_{table}.tsv")
    assert change.reject and result.table["p_change"].count() == change.n_subjects == 7
    assert result.between_groups["recall"].covariates == ("motion_change",)

    assert_close(result.diagnostics, folder / "diagnostics.tsv")
    row = read_tsv(folder / "diagnostics.tsv").iloc[0]
    phase = result.subjects["01"].phases["movie"]
    assert (row["subject"], row["phase"]) == ("01", "movie")
    assert (phase.memory.estimate, phase.mean_fd) == pytest.approx(row[["memory_hurst", "mean_fd"]])
    assert result.memory["movie"].n_subjects == 8 and np.isfinite(result.memory["movie"].estimate)


@pytest.mark.parametrize("folder", VERSIONS[1:], indirect=True)
def test_a_subjects_runs_are_read_without_its_results(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("sub-*ts.npz"))
    phases, memory = load_cohort(copy).subjects.summaries("01")
    assert phases["movie"].n_frames.tolist() == [N_FRAMES] * 2 and list(memory) == list(phases)


@pytest.mark.parametrize("folder", VERSIONS[2:], indirect=True)
def test_regions_checks_and_records_open_with_the_values_of_their_tables(folder):
    result, stem = load_cohort(folder), folder / "group_task-recall_desc-change"
    change = result.change["recall"]
    written = read_tsv(f"{stem}_regions.tsv")[change.by_region.columns]
    pd.testing.assert_frame_equal(change.by_region, written, rtol=1e-7, check_dtype=False)
    assert_close(change.checks.replace("", None), f"{stem}_checks.tsv")
    assert list(change.checks["check"]) == ["motion", "order"]
    assert result.failures and all(record.code for record in result.failures)
    assert np.nanmax(region_image(change, result).get_fdata()) == pytest.approx(
        written["size"].max()
    )


@pytest.mark.parametrize("folder", VERSIONS[3:], indirect=True)
def test_graphs_direct_edges_and_hypotheses_open_with_the_values_of_their_tables(folder):
    result, stem = load_cohort(folder), folder / "group_task-recall_desc"
    graph, change = result.graphs["recall"], result.change["recall"]
    values = read_tsv(f"{stem}-graph_subjects.tsv").set_index("subject")
    np.testing.assert_allclose(graph.subject_values, values, rtol=1e-7)
    for name, table in {
        "graph_edges": graph.edges,
        "change_direct": change.direct,
        "change_directvalues": change.direct_values,
        "change_hypotheses": change.hypotheses,
        "change_hypothesisvalues": change.hypothesis_values,
        "change_seedmaps": change.seed_maps,
        "change_networkcorrelations": change.network_correlations,
    }.items():
        written = read_tsv(f"{stem}-{name}.tsv")[table.columns]
        assert len(table)
        pd.testing.assert_frame_equal(table, written, rtol=1e-7, check_dtype=False)


def simulated_run(seed, new_edge=0.0):
    motion = np.random.default_rng(seed).uniform(0.05, 0.3, N_FRAMES)
    return RegionSeries(chain(N_FRAMES, seed, 8, new_edge), t_r=2.0, motion=motion)


def store_simulated_cohort(folder):
    """Store eight subjects with repeats and groups; one lacks its target phase."""
    source = {
        f"0{n}": {
            "movie": [simulated_run([n, 0]), simulated_run([n, 1])],
            "recall": simulated_run([n, 2], new_edge=0.5),
        }
        for n in range(1, 9)
    }
    del source["03"]["recall"]
    lut = pd.DataFrame({"index": LABELS, "name": list("abcdefgh"), "network": list("AAAABBBB")})
    options = {"atlas": {"maps": atlas_image(), "lut": lut}, "n_resamples": 199}
    options |= {"groups": "group", "covariates": "motion_change", "participants_file": "groups.tsv"}
    options |= {"between": [("A", "B"), ("a", "*")]}
    folder.mkdir(parents=True)
    with contextlib.chdir(folder):
        groups = pd.DataFrame({"participant_id": list(source), "group": list("abababab")})
        groups.to_csv("groups.tsv", sep="\t", index=False)
        run(source, ".", **options)
    for path in list(folder.rglob("*.*")):
        if not any(map(path.match, KEPT)):
            path.unlink()


if __name__ == "__main__":
    store_simulated_cohort(STORED.absolute() / f"simulated_version_{FORMAT_VERSION}")
