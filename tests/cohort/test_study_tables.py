"""A study's own tables, as labs keep them, from the files to the answer."""

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import chain, make_source, read_tsv, run, write_manifest
from pipeline_helpers import write_json, write_tsv, write_xcpd

from brainggm.cli import main
from brainggm.cohort import make_settings
from brainggm.cohort._covariates import read_variables
from brainggm.cohort._plan import make_plan
from brainggm.exceptions import InputError

IDS = [f"{number:02}" for number in range(1, 10)]
IQS = [84, 124, 99, 108, 88, 131, 97, 115, 102]
BEFORE, AFTER = np.array([3, 8, 5, 1, 9, 4, 7, 2, 6]), np.array([4, 2, 5, 9, 3, 8, 6, 7, 1])
CHANGE = {"reference": "pre", "target": "post", "published": False, "difference": False}


@pytest.fixture
def study(tmp_path):
    return write_manifest(tmp_path, make_source(9, n_frames=(40, 40), phases=("pre", "post")))


def add_columns(manifest, **columns):
    write_tsv(manifest, read_tsv(manifest).assign(**columns))


def by_row(pre, post):
    return np.column_stack([pre, post]).ravel()


def people(path, heading="participant_id", ids=None, **columns):
    path.parent.mkdir(exist_ok=True)
    write_tsv(path, pd.DataFrame({heading: ids or [f"sub-{s}" for s in IDS], **columns}))
    return path


def read(source, **options):
    """Return each variable's values by the name that the answer gives it, and the warnings."""
    named = {name: options.pop(name) for name in ("reference", "target") if name in options}
    plan = make_plan(source, make_settings(options, **named), None)
    (columns,) = read_variables(source, plan).columns.values()
    values = {column.title: column.values.tolist() for column in columns.values()}
    return values, {record.code for record in plan.warnings}


def test_missing_values_are_dropped_only_on_request_and_then_named(study, tmp_path):
    people(tmp_path / "participants.tsv", FIQ=[-9999, "n/a", "pending", *IQS[3:]])
    with pytest.raises(InputError, match="FIQ is -9999 for subjects 01.*drop_missing"):
        run(study, predictor="FIQ", **CHANGE)
    result = run(study, predictor="FIQ", drop_missing=True, **CHANGE)
    alone = run(study, predictor="FIQ", participants=IDS[3:], **CHANGE)
    dropped, expected = result.with_predictor["post"], alone.with_predictor["post"]
    assert (dropped.statistic, dropped.pvalue) == (expected.statistic, expected.pvalue)
    assert (result.change["post"].n_subjects, dropped.n_subjects) == (9, 6)
    assert dropped.left_out == dict.fromkeys(IDS[:3], "no FIQ")
    assert result.variable_notes["post"] == (
        "FIQ (predictor): a number from 88 to 131, from participants.tsv. Missing for subjects "
        "01, 02, 03, who are left out.",
    )


def test_a_missing_label_is_called_by_its_column(study, tmp_path):
    people(tmp_path / "participants.tsv", subtype=[*"xyxyxyxy", "n/a"])
    with pytest.raises(InputError, match="^subtype is missing for subjects 09.*drop_missing"):
        read(study, phase="pre", groups="subtype")


def test_declared_codes_give_the_answer_of_their_names(study, tmp_path):
    table = people(tmp_path / "participants.tsv", iq=IQS, site=[1, 2, 3] * 3, name=[*"abc"] * 3)

    def statistic(covariate, **more):
        result = run(study, phase="pre", predictor="iq", covariates=covariate, **more)
        return result.association["pre"].statistic, set(result.warnings["code"])

    named, slope = statistic("name"), statistic("site")
    assert slope[0] != named[0] and slope[1] - named[1] == {"maybe_categories"}
    assert statistic("site", categorical="site") == named
    frame = pd.read_csv(table, sep="\t").astype({"site": "category"})
    assert statistic("site", participants_file=frame) == named
    write_json(tmp_path / "participants.json", site={"Levels": {"1": "N", "2": "E", "3": "S"}})
    assert statistic("site") == named


def test_levels_may_declare_a_code_missing_and_leave_a_measure_a_number(study, tmp_path):
    people(tmp_path / "participants.tsv", iq=[0, *IQS[1:]])
    write_json(tmp_path / "participants.json", iq={"Levels": {"0": {"Description": "Missing"}}})
    assert read(study, phase="pre", predictor="iq", drop_missing=True)[0] == {"iq": IQS[1:]}


@pytest.mark.parametrize("where", ["manifest", "sessions", "phenotype", "named"])
def test_scores_of_each_session_follow_the_design(study, tmp_path, where):
    scores, more = by_row(BEFORE, AFTER), {}
    long = {"ids": [*np.repeat(IDS, 2)], "score": scores}
    if where == "manifest":
        add_columns(study, score=scores)
    elif where == "sessions":
        for subject, pair in zip(IDS, scores.reshape(-1, 2), strict=True):
            path = tmp_path / f"sub-{subject}" / f"sub-{subject}_sessions.tsv"
            people(path, "session_id", ["ses-pre", "ses-post"], score=pair)
    elif where == "phenotype":
        add_columns(study, session=[2, 1] * 9)
        people(tmp_path / "phenotype" / "scale.tsv", session_id=["ses-02", "ses-01"] * 9, **long)
    else:
        more["participants_file"] = people(tmp_path / "a.tsv", Visit=["Pre", "Post"] * 9, **long)
    assert read(study, phase="post", predictor="score", **more)[0] == {"score": [*AFTER]}
    change = read(study, predictor="score", **CHANGE, **more)[0]
    assert change == {"score (post - pre)": [*(AFTER - BEFORE)]}


def test_a_folder_s_runs_say_their_session(tmp_path):
    for subject, before, after in zip(IDS[:5], BEFORE, AFTER, strict=False):
        write_xcpd(tmp_path, f"sub-{subject}_ses-2_task-rest", chain(40, 0))
        path = tmp_path / f"sub-{subject}" / f"sub-{subject}_sessions.tsv"
        people(path, "Session ID", ["ses-1", "ses-2"], score=[before, after])
    assert read(tmp_path, phase="rest", predictor="score")[0] == {"score": [*AFTER[:5]]}


def test_a_table_of_sessions_does_not_overrule_participants(study, tmp_path):
    people(tmp_path / "participants.tsv", iq=IQS)
    people(tmp_path / "sub-01" / "sub-01_sessions.tsv", "session_id", ["ses-pre"], iq=[70])
    assert read(study, phase="pre", predictor="iq")[0] == {"iq": IQS}


@pytest.mark.parametrize(
    ("post", "role", "words"),
    [
        ([48, *IQS[1:]], "predictor", "01 has more than one x: '84'.*line 2.*in only 1 of 9"),
        ([-9999, *AFTER[1:] + 100], "predictor", "x is -9999 for subjects 01"),
        (AFTER, "groups", "Labels must be the same"),
    ],
)
def test_no_fault_hides_in_a_change_of_score(study, post, role, words):
    add_columns(study, x=by_row(IQS, post))
    with pytest.raises(InputError, match=words):
        read(study, **{role: "x"}, **CHANGE)


def test_sessions_that_fit_no_phase_are_explained(study, tmp_path):
    long = {"ids": [*np.repeat(IDS, 2)], "score": by_row(BEFORE, AFTER)}
    people(tmp_path / "participants.tsv", session=["A", "B"] * 9, **long)
    with pytest.raises(InputError, match=r"by session \(A, B\).*column session"):
        read(study, phase="pre", predictor="score")


def test_all_tables_are_used_and_must_agree(study, tmp_path, capsys):
    people(tmp_path / "participants.tsv", iq=IQS)
    first, second = people(tmp_path / "a.tsv", a=BEFORE), people(tmp_path / "b.tsv", b=AFTER)
    flags = ["--phase=pre", "--predictor=a", "--covariates", "b", "iq", "--dry-run"]
    flags += [f"--participants-file={first}", f"--participants-file={second}"]
    assert main(["cohort", str(study), str(tmp_path / "out"), *flags]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("Ready: 9 subjects")
    assert "b (covariate): a number from 1 to 9, from b.tsv." in printed
    people(second, b=AFTER, iq=[85, *IQS[1:]])
    assert main(["cohort", str(study), str(tmp_path / "out"), *flags]) == 2
    assert "01 has more than one iq: '85'" in capsys.readouterr().err


def test_a_broken_table_that_is_not_needed_is_passed_over(study, tmp_path):
    (tmp_path / "participants.tsv").write_text("who\tiq\n01\t3\n")
    named = people(tmp_path / "a.tsv", a=BEFORE)
    assert "table_unread" in read(study, phase="pre", predictor="a", participants_file=named)[1]
    with pytest.raises(InputError, match="could not be read.*no column participant_id"):
        read(study, phase="pre", predictor="iq", participants_file=named)


@pytest.mark.parametrize("heading", ["SUB_ID", "ScanDir ID", "Subject", "src_subject_id", "ID"])
def test_the_ids_of_public_studies_are_found(study, tmp_path, heading):
    beside = {"SUB_ID": range(9, 0, -1)} if heading == "Subject" else {}
    table = people(tmp_path / "a.tsv", heading, [*range(1, 10)], iq=IQS, **beside)
    assert read(study, phase="pre", predictor="iq", participants_file=table)[0] == {"iq": IQS}


def test_variables_may_have_a_column_s_name_within_theirs(study):
    add_columns(study, DSM_IV_TR=np.repeat(BEFORE % 2 + 1, 2), wore_mask="yes", confounder=3)
    assert read(study, phase="pre", groups="DSM_IV_TR")[0] == {"DSM_IV_TR": [*(BEFORE % 2 + 1)]}


def test_mean_displacement_is_the_same_from_files_means_and_a_column(study, tmp_path):
    means = by_row(BEFORE, AFTER) / 32
    for row, mean in enumerate(means):
        np.savetxt(tmp_path / f"fd{row}.txt", mean + np.resize([-1 / 64, 1 / 64], 40))
    people(tmp_path / "participants.tsv", iq=IQS, typed=AFTER / 32)
    results = []
    files = [f"fd{row}.txt" for row in range(18)]
    for motion, covariate in [(files, "mean_fd"), (means, "mean_fd"), ("mod.high", "typed")]:
        add_columns(study, motion=motion)
        results.append(run(study, phase="post", predictor="iq", covariates=covariate))
    first, second, third = (result.association["post"] for result in results)
    assert first.statistic == pytest.approx(second.statistic) == third.statistic
    assert second.subjects["motion"].tolist() == [*(AFTER / 32)]
    assert third.subjects["motion"].isna().all() and not results[2].failed


@pytest.mark.parametrize("motion", ["gone.txt", np.repeat(BEFORE / 32, 2), by_row(BEFORE, AFTER)])
def test_what_is_not_each_run_s_motion_fails_nobody_and_checks_nothing(study, motion):
    add_columns(study, motion=motion)
    result = run(study, **CHANGE)
    assert not result.failed and result.change["post"].subjects["motion_change"].isna().all()


def test_the_short_help_has_the_designs_and_only_the_common_flags(capsys):
    printed = {}
    for flag in ("-h", "--help"):
        with pytest.raises(SystemExit):
            main(["cohort", flag])
        printed[flag] = capsys.readouterr().out
    assert all("--phase rest --groups" in text for text in printed.values())
    assert "--shrinkage" in printed["--help"] and "--shrinkage" not in printed["-h"]
