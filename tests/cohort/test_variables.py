"""What is known of the subjects, from a manifest and from participants.tsv."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pipeline_helpers import write_json, write_xcpd

from brainggm.cohort import make_settings
from brainggm.cohort._runs import find_runs, study_files, study_tables
from brainggm.exceptions import InputError
from brainggm.io import read_variable

pytestmark = pytest.mark.filterwarnings("error")

SETTINGS = make_settings({})
PARTICIPANTS = (
    "participant_id\tAge\tgroup\nsub-02\t31,5\tpatient\nsub-01\t24\tcontrol\nsub-09\t1\tx\n"
)


def variable(source, settings, name, table=None, subjects=None):
    runs = find_runs(source, settings) if subjects is None else dict.fromkeys(subjects, {})
    settings = replace(settings, participants_file=table)
    return read_variable(name, study_tables(source, settings, runs))


def subject_variables(source, settings, names, *more, **options):
    read = {name: variable(source, settings, name, *more, **options) for name in names}
    return pd.DataFrame({name: own.values["movie"] for name, own in read.items()}).infer_objects()


def manifest(**columns):
    rows = {"subject": np.repeat(["01", "02", "03"], 2), "phase": ["movie", "recall"] * 3}
    return pd.DataFrame(rows | {"path": list("abcdef")} | columns)


def test_a_manifest_s_columns_need_a_value_on_one_row_only():
    table = manifest(age=[24, None, 31.5, 31.5, None, None], dose=["none", "", "low"] * 2)
    found = subject_variables(table, SETTINGS, ["age"])
    pd.testing.assert_series_equal(
        found["age"],
        pd.Series([24, 31.5, np.nan], ["01", "02", "03"]),
        check_names=False,
    )
    assert variable(table, SETTINGS, "dose").values.loc["02"].tolist() == ["low", "none"]


@pytest.mark.parametrize("ids", [["01", "02"], ["sub-01", "sub-02"], ["1", "2"]])
def test_participants_beside_the_manifest(tmp_path, ids):
    manifest(subject=np.repeat([*ids, "3"], 2)).to_csv(path := tmp_path / "m.csv", index=False)
    (tmp_path / "participants.tsv").write_text(PARTICIPANTS)
    found = subject_variables(path, SETTINGS, ["age", "group"])
    assert found.loc[ids].to_numpy().tolist() == [[24, "control"], [31.5, "patient"]]
    assert found.loc["3"].isna().all()
    assert study_files(path, SETTINGS) == [path, tmp_path / "participants.tsv"]


def test_zeros_matter_where_they_tell_subjects_apart():
    table = pd.DataFrame({"participant_id": ["sub-01"], "age": [24]})
    found = subject_variables(manifest(), SETTINGS, ["age"], table, subjects=["1", "01"])
    assert found["age"].isna().tolist() == [True, False]


@pytest.mark.parametrize("way", ["within", "linked", "named"])
def test_participants_in_the_raw_dataset(tmp_path, way):
    folder = tmp_path / ("raw/derivatives/xcp_d" if way == "within" else "xcp_d")
    for task in ("movie", "recall"):
        write_xcpd(folder, f"sub-01_task-{task}", np.ones((5, 2)))
    (tmp_path / "raw").mkdir(exist_ok=True)
    (tmp_path / "raw" / "participants.tsv").write_text(PARTICIPANTS)
    if way == "linked":
        write_json(folder / "dataset_description.json", DatasetLinks={"raw": "../raw"})
    settings = make_settings({"bids_dir": tmp_path / "raw"} if way == "named" else {})
    assert subject_variables(folder, settings, ["group"]).to_dict() == {"group": {"01": "control"}}


@pytest.mark.parametrize(
    ("columns", "name", "words"),
    [
        ({"sex": "f"}, "site", "no column 'site'.*subjects: sex, Age, group"),
        ({"age": 25}, "age", r"01 has more than one age: '25' .* '24' \(.*p.tsv, line 3\)"),
        ({"arm": ["A", "A", "a", "a", "b", "b"]}, "arm", "both 'A' and 'a'"),
    ],
)
def test_faults_are_explained(tmp_path, columns, name, words):
    (tmp_path / "p.tsv").write_text(PARTICIPANTS)
    with pytest.raises(InputError, match=words):
        subject_variables(manifest(**columns), SETTINGS, [name], tmp_path / "p.tsv")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([20, 31, "89+", 45], r"age holds numbers, but '89\+' for subject c"),
        ([84, "-9,999", 97, 99], "'-9,999', in which the mark may part thousands"),
        ([12.5, "1,104", 7.25, 30], "'1,104', in which the mark may part thousands"),
        ([800, "1,200", "2,500", 950], "'1,200', in which the mark may part thousands"),
    ],
)
def test_numbers_are_not_misread(cells, words):
    table = pd.DataFrame({"subject": list("abcd"), "age": cells})
    with pytest.raises(InputError, match=words):
        subject_variables(manifest(), SETTINGS, ["age"], table, subjects=list("abcd"))


def test_in_a_bids_table_na_is_a_label_but_no_number(tmp_path):
    text = "participant_id\tsite\tage\nsub-01\tNA\t24\nsub-02\tEU\tNA\nsub-03\tn/a\t30\n"
    for name, first in (("participants.tsv", "NA"), ("from_r.tsv", "?")):
        (tmp_path / name).write_text(text)
        found = subject_variables(manifest(), SETTINGS, ["site", "age"], tmp_path / name)
        assert found["site"].fillna("?").tolist() == [first, "EU", "?"]
        assert found["age"].fillna(0).tolist() == [24, 0, 30]


def test_ids_that_do_not_match_are_named_as_the_cause():
    table = pd.DataFrame({"participant_id": ["S01", "S02", "S03"], "age": [24, 25, 26]})
    with pytest.raises(InputError, match="no row for subject 01.*include S01, S02, S03"):
        subject_variables(manifest(), SETTINGS, ["age"], table)
    table["participant_id"] = ["01", "02", "O3"]
    unlisted = variable(manifest(), SETTINGS, "age", table).unlisted
    assert list(unlisted) == ["03"] and "include O3." in unlisted["03"]
