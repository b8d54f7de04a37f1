"""Warnings and failures travel as records, and nothing goes by their wording."""

import ast
import json
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cohort_helpers import chain, make_source, read_tsv, rewritten, run, write_manifest, written_at

import brainggm
from brainggm._utils._messages import Record, warn
from brainggm.cohort import grouped
from brainggm.cohort._failures import attempt, collect_warnings
from brainggm.cohort._words._problems import group_messages
from brainggm.exceptions import InputError, LimitError

PACKAGE = Path(brainggm.__file__).parent
QUICKEST = {"difference": False, "studentized": False, "control": False, "change": False}


def test_each_warning_code_is_worded_in_one_place():
    places = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            match call:
                case ast.Call(ast.Name("warn" | "Record"), [ast.Constant(code), *_]) if code:
                    places[code].append(f"{path.name}:{call.lineno}")
    assert {code: found for code, found in places.items() if len(found) > 1} == {}
    assert [code for code in places if not code.isidentifier()] == []
    assert {"direct_level", "dropped_frames", "dropped_regions", "worker_died"} <= set(places)


def test_a_warning_keeps_its_code_and_values_in_a_form_that_can_be_stored():
    records = []
    with collect_warnings(records, "Step: "):
        for _ in range(2):
            warn("odd", "Two\n lines.", n=np.int64(2), ids=np.arange(2), p=np.nan, path=Path("a"))
        warnings.warn("A library's.", RuntimeWarning, stacklevel=1)
    values = {"n": 2, "ids": [0, 1], "p": None, "path": "a"}
    assert records == [
        Record("odd", "Step: Two lines.", None, values),
        Record("", "Step: A library's."),
    ]
    json.dumps(records[0].values, allow_nan=False)


def test_records_are_grouped_by_code_and_old_sentences_only_when_equal():
    records = [
        Record("dropped", "Lost 3 frames.", "10"),
        Record("dropped", "Quite other words.", "11"),
        Record("other", "Lost 3 frames.", "12"),
        Record("", "Old 1.", "10"),
        Record("", "Old 2.", "11"),
        Record("", "Old 2.", "12"),
        Record("dropped", "Of the cohort."),
    ]
    kinds = [(kind.subjects, kind.varies) for kind in group_messages(records)]
    assert kinds == [
        ([], False),
        (["10", "11"], True),
        (["11", "12"], False),
        (["12"], False),
        (["10"], False),
    ]
    assert grouped(records[:2]) == ["10: Lost 3 frames. [Similar: 11]"]


def test_errors_without_a_code_are_alike_when_raised_in_one_place():
    def step(subject):
        if subject == "c":
            raise InputError("It is too short.")
        raise InputError(f"{subject} is too short.")

    records = [replace(attempt(step, subject)[1], subject=subject) for subject in "abc"]
    assert [kind.subjects for kind in group_messages(records)] == [["a", "b"], ["c"]]


def test_records_are_stored_and_a_resumed_run_has_the_same(tmp_path):
    source, out = make_source(3), tmp_path / "out"
    source["01"]["movie"][:4] = 0
    del source["03"]["recall"]
    manifest = write_manifest(tmp_path / "inputs", source)
    first, resumed = (run(manifest, out, **QUICKEST) for _ in range(2))
    table = read_tsv(out / "warnings.tsv")
    (row,) = table[table["code"] == "dropped_frames"].to_dict("records")
    assert row["subject"] == "01" and "dropped 4 of 300 frames" in row["message"]
    assert str(tmp_path) in row["message"] and str(tmp_path) not in first.summary()
    for result in (first, resumed, brainggm.load_cohort(out)):
        assert [record.code for record in result.records] == table["code"].tolist()
        assert result.summary() == first.summary()
        subject = result.subjects["01"]
        assert tuple(record.message for record in subject.records) == subject.warnings
        (failure,) = result.failures
        assert (failure.subject, failure.message) == ("03", result.failed["03"])


def test_a_phase_called_memory_does_not_make_short_runs_count_as_unfinished(tmp_path):
    source = {"a": {"memory": chain(25, 0, 30), "recall": chain(200, 1, 30)}}
    result = run(source, tmp_path, reference="memory", **QUICKEST)
    assert "memory" in result.failed["a"]
    before = written_at(tmp_path)
    run(source, tmp_path, reference="memory", **QUICKEST)
    assert before and rewritten(before, tmp_path) == []


@pytest.mark.parametrize("error", [MemoryError(), LimitError("Too large."), KeyError("a fault")])
def test_a_failure_that_need_not_recur_is_tried_again(error, tmp_path, monkeypatch):
    def fail(*args, **options):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(brainggm.inference, "select_graph", fail)
        assert run(make_source(1), tmp_path, **QUICKEST).failed
    assert not run(make_source(1), tmp_path, **QUICKEST).failed
