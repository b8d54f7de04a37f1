import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import chain, make_source, run
from scipy import signal

from brainggm.cohort import CohortResult, CohortSettings
from brainggm.cohort._table import COLUMNS, CORRECTED, DIAGNOSTIC_COLUMNS, as_table, holm
from brainggm.cohort._words._conclusion import conclude
from brainggm.diagnostics import MemoryResult

NO_EVIDENCE = "no evidence that phases differ"


ACROSS_ONLY = {"published": False, "difference": False, "t_r": 2.0}


def screen(result):
    return " ".join(result.summary().split())


def changed_source(n_subjects, phases=("movie", "recall")):
    everyone = [f"{number:02}" for number in range(1, n_subjects + 1)]
    return make_source(n_subjects, planted=everyone, phases=phases)


def statement(*rows, **options):
    return conclude(cohort_of(*rows, **options))


def cohort_of(*rows, group=None, memory=None, **settings):
    rows = [
        {"subject": f"s{number}", "target": "recall", "status": "ok"} | row
        for number, row in enumerate(rows, 1)
    ]
    table = holm(as_table(rows, COLUMNS))
    return CohortResult(
        table=table,
        diagnostics=as_table([], DIAGNOSTIC_COLUMNS),
        subjects={},
        group=group or {},
        memory=memory or {},
        conclusion="",
        family_sizes=table[list(CORRECTED)].count().to_dict(),
        warnings=as_table([], ["subject", "message"]),
        settings=CohortSettings(**settings),
        atlas=None,
        versions={},
    )


def test_a_rejecting_control_voids_the_containment_rejections():
    text = statement(*[{"p_target": 0.001, "p_control": 0.002}] * 3)
    assert (
        "So does its control on the halves of movie, in 3 of 3 subjects" in text
        and NO_EVIDENCE in text
    )


def test_without_a_rejecting_control_containment_still_claims_no_difference():
    for text in (
        statement({"p_target": 0.001, "p_control": 0.4}),
        statement({"p_target": 0.001}, control=False),
    ):
        assert NO_EVIDENCE not in text
        assert "rejection does not say that the phases differ" in text


def test_the_difference_test_is_counted_after_holm_and_claims_no_effect():
    text = statement(*({"p_target": 0.5, "p_difference": p} for p in (0.03, 0.001, 0.6)))
    assert "recall recording from the movie recording in 1 of 3 subjects" in text
    assert "Two runs of one task often differ too" in text


def test_only_subjects_without_any_result_are_called_failed():
    partly = {"status": "No.", "p_difference": 0.2}
    text = statement({"p_target": 0.1, "p_difference": 0.1}, partly, {"status": "No."})
    assert "1 test for p_target, 2 tests for p_difference" in text
    assert "1 of 3 subjects had no test (s3)" in text
    assert "nothing may be concluded" in statement({"status": "No."})


def test_the_group_test_is_reported_only_where_it_can_reject():
    def group(n_subjects):
        edges = pd.DataFrame({"pvalue": [0.04, 0.2]})
        result = SimpleNamespace(n_subjects=n_subjects, edges=edges, networks=edges[1:])
        result.regions = np.arange(3)
        return statement({"p_difference": 0.3}, group={"recall": result})

    assert "1 pair of regions and 0 pairs of networks" in group(6)
    assert "needs more subjects" in group(5)


def test_a_clean_run_of_eight_goes_from_the_whole_to_pairs_in_one_screen():
    everyone = [f"0{number}" for number in range(1, 9)]
    source = make_source(8, planted=everyone, n_frames=(1000, 1000))
    for subject, phases in source.items():
        phases["movie"] = [phases["movie"], chain(1000, [int(subject), 9])]
    result = run(source, t_r=2.0)
    text = result.summary()
    assert len(text.splitlines()) <= 27 and text.splitlines()[4].startswith("2. Did the")
    steps = "1. Does recall", "Yes:", "exceeds a repeat's", "region 0: size", "3. Which direct"
    assert sorted(steps, key=" ".join(text.split()).index) == list(steps)
    assert "counted from 0" in text and "neither anatomy nor cause" in text
    rest, _, retired = result.conclusion.rpartition("\n\n")
    assert retired.startswith("Kept only for compatibility: The difference test tells")
    assert not re.search("difference test|group test", text + rest)


def test_a_few_subjects_have_a_row_each():
    result = run(make_source(2), difference=False)
    row = result.table.iloc[0]
    cells = [row.n_edges, row.p_target, row.p_target_holm, row.p_control, row.change_score]
    assert " ".join(["01 6", *(f"{cell:.3g}" for cell in cells)]) in screen(result)


def test_a_missed_visit_stands_once_and_is_no_failure():
    text = run(make_source(2) | {"lost": {}, "gone": {}}).summary()
    assert text.count("No run of phase movie") == 1
    assert "No run of phase movie, so left out there: lost, gone." in text
    assert "fail" not in text.lower()


def test_the_words_follow_what_is_missing():
    source = {"a": {"movie": chain(50, 0, 30), "recall": chain(200, 1, 30)}}
    text = " ".join(run(source).summary().split())
    assert "control needs twice as many frames as regions" in text and "control=False" in text
    assert "These data cannot say" in text and "difference test" not in text
    assert "not corrected" not in text and "Not computed" not in text


def test_routine_warnings_become_a_clause_and_a_count():
    source = make_source(4)
    for number, phases in enumerate(source.values(), 1):
        phases["movie"][:number] = 0
    result = run(source, t_r=2.0, difference=False)
    text = " ".join(result.summary().split())
    assert result.warnings["message"].str.contains("direct bootstrap").sum() == 8
    assert text.count("too often") == 1 and "direct bootstrap" not in text
    assert "Left out: 1 to 4 frames in each of 4 subjects." in text and "dropped" not in text


def test_each_phase_keeps_its_own_verdict_on_memory():
    shown = MemoryResult(estimate=0.7, lower=0.6, upper=0.8, pvalue=0.01, reject=True)
    absent = MemoryResult(estimate=0.5, lower=0.4, upper=0.6, pvalue=0.5)
    memory = {"movie": shown, "recall": MemoryResult(reason="x"), "rest": shown, "nap": absent}
    result = cohort_of({"p_target": 0.5}, memory=memory, targets=("recall", "rest", "nap"))
    assert " ".join(result.summary().split()).endswith(
        "Long memory: shown, with H < 0.75 plausible, in movie and rest; cannot tell in recall; "
        "not shown, with H < 0.75 supported, in nap."
    )


def test_targets_share_what_they_have_in_common_and_keep_their_own_findings():
    rows = [
        {"subject": "s", "target": target, "p_target": p, "p_control": 0.5, "p_difference": p}
        for target, p in (("recall", 0.001), ("rest", 0.001), ("nap", 0.9))
    ]
    result = cohort_of(*rows, targets=("recall", "rest", "nap"), change=False)
    for text in (conclude(result), " ".join(result.summary().split())):
        found = "1 of 1 subject for recall and 1 of 1 subject for rest and 0 of 1 subject for nap"
        assert f"containment test rejects in {found}" in text
        for once in ("On the halves of movie it rejects in none", "change test was turned off"):
            assert text.count(once) == 1


def test_six_subjects_cannot_answer_for_two_targets_anywhere():
    result = run(changed_source(6, ("movie", "a", "b")), target=["a", "b"], **ACROSS_ONLY)
    test = result.change["a"]
    assert test.level < test.pvalue < 0.05 and not test.reject
    for text in (test.summary(), result.conclusion, screen(result)):
        assert "These data cannot say" in text and "Yes" not in text


def test_no_sentence_is_said_twice_for_several_targets():
    source = changed_source(8, ("movie", "a", "b"))
    for number, phases in enumerate(source.values()):
        phases["null"] = chain(240, [number, 9])
    result = run(source, target=["a", "b", "null"], **ACROSS_ONLY)
    assert "Not checked against motion (no displacement given)" in screen(result)
    assert "null: The change test finds no consistent change" in screen(result)
    assert result.conclusion.count("Subjects have scores") == 1
    sentences = re.split(r"(?<=[.?]) ", result.conclusion)
    assert len(sentences) == len(set(sentences))


@pytest.mark.parametrize(
    ("design", "said"),
    [
        ({"covariates": "age"}, "to recall, adjusted for age? The change test finds no consistent"),
        ({"covariates": "age"}, "that of a subject with age at 34.5"),
        ({"predictor": "age"}, "1. Does the change from movie to recall go with age?"),
        ({"contrast": "2 * recall - movie - rest"}, "in the contrast 2 * recall - (movie + rest)?"),
    ],
)
def test_the_question_and_its_answer_follow_the_design(design, said):
    source = make_source(8, phases=("movie", "recall", "rest"))
    people = pd.DataFrame({"subject": list(source), "age": range(31, 39)})
    result = run(source, participants_file=people, **ACROSS_ONLY, **design)
    assert said in screen(result) and said.removeprefix("1. ") in result.conclusion
    assert re.search("The data (still )?allow a", screen(result))
    assert not re.search("Yes|ublished", result.conclusion)


def test_a_change_in_most_regions_leads_with_the_largest():
    source = make_source(10)
    for number, phases in enumerate(source.values()):
        common = np.random.default_rng(number).standard_normal((240, 1))
        phases["recall"] = phases["recall"] + common * [1, 1, 1, 1, 3, 1]
    result = run(source, **ACROSS_ONLY)
    largest = result.change["recall"].by_region.nlargest(1, "size").iloc[0]
    assert "The change is widespread (6 of 6 regions" in screen(result)
    assert f"largest in: region {largest.region}: size {largest['size']:.2g}," in screen(result)


def test_unlike_filters_get_their_remedy_and_no_yes():
    source, low_pass = changed_source(8), signal.butter(8, 0.3, output="sos")
    for phases in source.values():
        phases["recall"] = signal.sosfiltfilt(low_pass, phases["recall"], axis=0)
    result = run(source, **ACROSS_ONLY)
    assert result.change["recall"].reject
    for text in (screen(result), result.conclusion):
        assert text.count("were filtered differently") == 1 and "filter all runs alike" in text
        assert "Yes" not in text and "regions changed" not in text


def test_a_subject_with_one_run_twice_suffers_alone_and_is_named():
    source = changed_source(8)
    source["03"]["movie"] = [source["03"]["movie"], source["03"]["movie"].copy()]
    result = run(source, **ACROSS_ONLY)
    assert "consistent change across 7 subjects" in screen(result)
    assert re.search(r"03\W+[^.]*identical", screen(result))
