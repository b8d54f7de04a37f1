import csv
import io
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import PUBLISHED_ONLY, assert_same, chain, make_source, read_tsv, run
from hypothesis import given, settings, strategies as st

from brainggm import load_cohort
from brainggm._store._archive import archive_bytes, read_archive
from brainggm._store._text_files import file_labels, tsv_bytes
from brainggm.exceptions import InputError, MissingFileError

PROPERTY = settings(derandomize=True, deadline=None, max_examples=100)
AWKWARD = [
    "../../up",
    "/abs",
    "=1+1",
    "-2",
    "@x",
    "a",
    "A",
    "sub-a",
    "n/a",
    "t\tab",
    'q"',
    "é" * 300,
]


@pytest.fixture(scope="module")
def source():
    return make_source(3, planted=["02"]) | {"04": {"movie": chain(300, 4)}}


@pytest.fixture(scope="module")
def finished(source, tmp_path_factory):
    return run(source, tmp_path_factory.mktemp("out"))


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished.out_dir, tmp_path / "moved")


def test_the_loader_gives_back_what_a_run_in_memory_returns(source, copy):
    assert_same(run(source), load_cohort(copy))


def test_cohort_tsv_holds_the_table_in_full(finished):
    written = read_tsv(finished.out_dir / "cohort.tsv")
    columns = finished.table.columns.drop("notes")
    assert list(written) == list(finished.table)
    pd.testing.assert_frame_equal(
        written[columns], finished.table[columns], rtol=1e-12, check_dtype=False
    )
    failed = (finished.out_dir / "cohort.tsv").read_text().splitlines()[-1].split("\t")
    assert failed[3:6] == ["n/a"] * 3 and "" not in failed


def test_the_folder_is_a_described_derivatives_dataset(finished):
    out = finished.out_dir
    description = json.loads((out / "dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative" and description["BIDSVersion"]
    cohort = json.loads((out / "cohort.json").read_text())
    assert (cohort["FormatVersion"], cohort["Seed"], cohort["Settings"]["alpha"]) == (4, 0, 0.05)
    assert cohort["Versions"]["numpy"] == np.__version__
    assert cohort["Conclusion"] == finished.conclusion
    assert cohort["Correction"]["FamilySizes"]["p_target"] == 3 and list(cohort["Failed"]) == ["04"]
    for table in out.rglob("*.tsv"):
        sidecar = json.loads(table.with_suffix(".json").read_text())
        columns = [name for name in read_tsv(table) if not name.isdigit()]
        assert all(sidecar[name]["Description"] for name in columns), table


def test_a_subjects_tables_match_its_results(finished):
    subject, stem = finished.subjects["02"], finished.out_dir / "sub-02" / "sub-02_task-recall"
    comparison = subject.comparisons["recall"]
    for name, expected in {
        "desc-graph_edges": comparison.selection.to_frame(),
        "desc-containment_edges": comparison.test.edges,
        "desc-difference_edges": comparison.difference.edges,
        "regions": subject.phases["recall"].to_frame(),
    }.items():
        written = read_tsv(f"{stem}_{name}.tsv")
        pd.testing.assert_frame_equal(written, expected, rtol=1e-7, check_dtype=False)


def test_subjects_are_read_on_demand_and_never_from_another_run(source, copy):
    loaded = load_cohort(copy)
    run(source, copy, alpha=0.01, participants="02", level="participant")
    assert loaded.subjects["01"].status == "ok" and "02" in loaded.subjects
    with pytest.raises(InputError, match="sub-02_results.npz has changed"):
        loaded.subjects["02"]
    with pytest.raises(InputError, match="no finished cohort table"):
        load_cohort(copy)
    assert not (copy / "cohort.tsv").exists()


def test_the_loader_names_what_is_wrong_with_a_folder(copy, tmp_path):
    with pytest.raises(MissingFileError):
        load_cohort(tmp_path / "absent")
    with pytest.raises(InputError, match="not an output folder"):
        load_cohort(tmp_path)
    (copy / "cohort_results.npz").write_bytes(b"damaged")
    with pytest.raises(InputError, match="missing or damaged"):
        load_cohort(copy)


def test_a_later_format_is_neither_read_nor_overwritten(source, copy):
    for name in ("cohort.json", "dataset_description.json"):
        content = json.loads((copy / name).read_text()) | {"FormatVersion": 5}
        (copy / name).write_text(json.dumps(content))
    for action in (lambda: load_cohort(copy), lambda: run(source, copy)):
        with pytest.raises(InputError, match="format version 5.*Upgrade"):
            action()


@pytest.mark.parametrize(
    "name", ["dataset_description.json", "cohort.tsv", "sub-01/sub-01_task-movie_regions.tsv"]
)
def test_other_peoples_files_are_not_overwritten(source, tmp_path, name):
    theirs = tmp_path / name
    theirs.parent.mkdir(exist_ok=True)
    theirs.write_text('{"Name": "fMRIPrep"}')
    with pytest.raises(InputError, match=f"{theirs.name} could be overwritten"):
        run(source, tmp_path)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [theirs]


def test_an_archive_builds_only_allowed_classes(finished):
    with pytest.raises(KeyError, match="CohortSettings"):
        read_archive(archive_bytes(finished.settings), [])
    with pytest.raises(TypeError, match="cannot be stored"):
        archive_bytes(np.array([print], object))


def test_awkward_names_stay_inside_stay_text_and_come_back(tmp_path):
    phases = {"../=ref": chain(100, 0), "+T": chain(100, 1), "+t": chain(100, 2)}
    labels = ["=A1", "+b", "-c", "@d", "e", "f"]
    tables = {name: pd.DataFrame(data, columns=labels) for name, data in phases.items()}
    out = tmp_path / "deep" / "er" / "out"
    options = {"reference": "../=ref", "target": ["+T", "+t"], **PUBLISHED_ONLY}
    run(dict.fromkeys(AWKWARD, tables), out, **options)

    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert all(path.is_relative_to(out) for path in files)
    assert len({str(path).lower() for path in files}) == len(files)
    for path in out.rglob("*.tsv"):
        with path.open(newline="", encoding="utf-8") as stream:
            rows = list(csv.reader(stream, delimiter="\t"))
        assert len({len(row) for row in rows}) == 1
        assert not [c for row in rows for c in row if re.match(r"\s*([=+@]|-\D|-2$)", c)], path
    loaded = load_cohort(out)
    assert loaded.table["subject"].tolist()[::2] == list(loaded.subjects) == AWKWARD
    for name, subject in loaded.subjects.items():
        assert (subject.subject, list(subject.phases)) == (name, list(phases))
        assert subject.comparisons["+t"].regions.tolist() == labels


@PROPERTY
@given(st.lists(st.text() | st.sampled_from(AWKWARD), unique=True))
def test_labels_are_plain_and_distinct_whatever_the_names(names):
    # The label of one name may be another's name.
    names = list(dict.fromkeys([*names, *file_labels(names).values()]))
    labels = list(file_labels(names, "sub-").values())
    assert all(re.fullmatch("[A-Za-z0-9]{1,60}", label) for label in labels)
    assert len({label.lower() for label in labels}) == len(names)


def test_ordinary_ids_are_kept_as_labels():
    names = {"007": "007", "sub-01": "01", "NDARINV12": "NDARINV12"}
    assert file_labels(names, "sub-") == names


@PROPERTY
@given(st.text(min_size=1), st.floats(allow_nan=False))
def test_any_text_is_one_inert_cell_and_any_number_is_exact(text, number):
    written = tsv_bytes(pd.DataFrame({"text": [text], "number": [number]})).decode()
    _, (cell, digits) = csv.reader(io.StringIO(written, newline=""), delimiter="\t")
    assert not cell.lstrip().startswith(("=", "+", "-", "@")) and cell != "n/a"
    assert float(digits) == number
    if text.isprintable():
        assert cell.removeprefix("'") == text
