from types import SimpleNamespace

import pandas as pd
from cohort_helpers import chain, make_source, run

from brainggm.cohort import CohortResult, CohortSettings
from brainggm.cohort._table import COLUMNS, CORRECTED, DIAGNOSTIC_COLUMNS, as_table, holm
from brainggm.cohort._words._conclusion import conclude
from brainggm.diagnostics import MemoryResult

NO_EVIDENCE = "the containment rejections are no evidence of a difference between phases"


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
    assert "rejects too, in 3 of 3 subjects" in text and NO_EVIDENCE in text


def test_without_a_rejecting_control_containment_still_claims_no_difference():
    for text in (
        statement({"p_target": 0.001, "p_control": 0.4}),
        statement({"p_target": 0.001}, control=False),
    ):
        assert NO_EVIDENCE not in text
        assert "A rejection does not say that the phases differ" in text


def test_the_difference_test_is_counted_after_holm_and_claims_no_effect():
    text = statement(*({"p_target": 0.5, "p_difference": p} for p in (0.03, 0.001, 0.6)))
    assert "recall recording from the movie recording in 1 of 3 subjects" in text
    assert "Two runs of one task often differ too" in text


def test_only_subjects_without_any_result_are_called_failed():
    partly = {"status": "No.", "p_difference": 0.2}
    text = statement({"p_target": 0.1, "p_difference": 0.1}, partly, {"status": "No."})
    assert "1 test for p_target, 2 tests for p_difference" in text
    assert "1 of 3 subjects failed (s3)" in text
    assert "nothing may be concluded" in statement({"status": "No."})


def test_the_group_test_is_reported_only_where_it_can_reject():
    def group(n_subjects):
        edges = pd.DataFrame({"pvalue": [0.04, 0.2]})
        result = SimpleNamespace(n_subjects=n_subjects, edges=edges, networks=edges[1:])
        return statement({"p_difference": 0.3}, group={"recall": result})

    assert "1 pair of regions and 0 pairs of networks" in group(6)
    assert "needs more subjects" in group(5)


def test_a_clean_run_of_eight_fits_in_thirty_lines_and_answers_in_order():
    everyone = [f"0{number}" for number in range(1, 9)]
    source = make_source(8, planted=everyone, n_frames=(1000, 1000))
    for subject, phases in source.items():
        phases["movie"] = [phases["movie"], chain(1000, [int(subject), 9])]
    result = run(source, t_r=2.0)
    text, row = result.summary(), result.table.iloc[0]
    assert len(text.splitlines()) <= 30
    assert text.index("1. Does recall have") < text.index("2. Did the network change")
    assert "difference test" not in text and "difference test" in result.conclusion
    cells = [row.n_edges, row.p_target, row.p_target_holm, row.p_control, row.change_score]
    assert " ".join(["01 6", *(f"{cell:.3g}" for cell in cells)]) in " ".join(text.split())


def test_a_cause_of_failure_stands_once():
    text = run(make_source(2) | {"lost": {}, "gone": {}}).summary()
    assert text.count("No run of phase movie") == 1
    assert "lost: No run of phase movie" in text and "[Similar: gone]" in text


def test_the_words_follow_what_is_missing():
    source = {"a": {"movie": chain(50, 0, 30), "recall": chain(200, 1, 30)}}
    text = " ".join(run(source).summary().split())
    assert "control needs twice as many frames as regions" in text and "control=False" in text
    assert "These data cannot say" in text and "The difference test tells" in text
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
        "H < 0.75 is plausible. Likewise in rest. In recall the data cannot tell. In nap long "
        "memory is not shown, and H < 0.75 is supported."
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
        assert "rejects in 0 of 1 subject for each target (p_control" in text
        for once in ("The negative control", "Two runs of one task", "change test was turned off"):
            assert text.count(once) == 1
