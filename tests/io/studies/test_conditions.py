"""Finding the events of a pipeline's runs."""

import numpy as np
import pytest
from pipeline_helpers import func_folder, write_fmriprep, write_json, write_xcpd

from brainggm.exceptions import DataWarning, InputError
from brainggm.io import InputSelection, discover

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).normal(size=(10, 3))


def write_events(path, *conditions, column="trial_type"):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = "".join(f"{30 * k}\t30\t{name}\n" for k, name in enumerate(conditions))
    path.write_text(f"onset\tduration\t{column}\n{rows}")
    return path


def find(folder, phases=("a", "b"), **choices):
    return discover(folder, phases, InputSelection(phase_by="condition", **choices))


def test_the_nearest_and_most_specific_events_apply(tmp_path):
    folder = tmp_path / "derivatives" / "fmriprep"
    for run in ("1_ses-x_task-t_run-1", "1_ses-x_task-t_run-2", "2_task-t", "2_task-rest"):
        write_fmriprep(folder, f"sub-{run}", VALUES)
    func, name = func_folder(tmp_path, "sub-1_ses-x"), "sub-1_ses-x_task-t_run-01_events.tsv"
    own = write_events(func / name, "a")
    (func / f"._{name}").write_bytes(b"\0\5\26\7")
    of_subject = write_events(tmp_path / "sub-1" / "sub-1_task-t_events.tsv", "a", "b")
    of_all = write_events(tmp_path / "task-t_events.tsv", "b", "a")
    found = find(folder)
    assert {(s, p): [r.events for r in runs] for s in found for p, runs in found[s].items()} == {
        ("1", "a"): [own, of_subject],
        ("1", "b"): [of_subject],
        ("2", "a"): [of_all],
        ("2", "b"): [of_all],
    }
    assert of_all in found["2"]["a"][0].files()


def test_the_raw_dataset_is_named_or_linked(tmp_path):
    write_xcpd(folder := tmp_path / "xcp_d", "sub-1_task-t", VALUES)
    events = write_events(tmp_path / "my raw" / "task-t_events.tsv", "a", "b")
    with pytest.raises(InputError, match="No .*events.tsv .* bids_dir"):
        find(folder)
    assert find(folder, bids_dir=events.parent)["1"]["a"][0].events == events
    (first := tmp_path / "fmriprep").mkdir()
    write_json(folder / "dataset_description.json", DatasetLinks={"preprocessed": str(first)})
    write_json(first / "dataset_description.json", DatasetLinks={"raw": events.parent.as_uri()})
    assert find(folder)["1"]["a"][0].events == events


def test_lost_or_faulty_events_are_the_trouble_of_their_subject(tmp_path):
    for subject in "123":
        write_fmriprep(tmp_path, f"sub-{subject}_task-t", VALUES)
    write_events(tmp_path / "sub-1" / "sub-1_task-t_events.tsv", "a", "b")
    write_events(tmp_path / "sub-2" / "sub-2_task-t_events.tsv", "a", "b", column="kind")
    first, second, third = (runs["a"][0].problem for runs in find(tmp_path).values())
    assert first is None and "no column trial_type" in second and "no events file" in third


def test_conditions_are_listed_when_unused_or_absent(tmp_path):
    write_fmriprep(tmp_path, "sub-1_task-t", VALUES)
    write_events(tmp_path / "task-t_events.tsv", "a", "b", "c", column="kind")
    with pytest.raises(InputError, match="no column trial_type.*kind.*events_column"):
        find(tmp_path)
    with pytest.raises(InputError, match="no condition d. They have a, b, c"):
        find(tmp_path, ["a", "d"], events_column="kind")
    with pytest.warns(DataWarning, match=r"not compared: c \(1 run\)"):
        find(tmp_path, events_column="kind")
    assert list(find(tmp_path, ["a+c", "b"], events_column="kind")["1"]) == ["a+c", "b"]


def test_tasks_that_share_a_condition_are_joined_only_on_request(tmp_path):
    for task in "tu":
        write_fmriprep(tmp_path, f"sub-1_task-{task}", VALUES)
        write_events(tmp_path / f"task-{task}_events.tsv", "a", "b")
    with pytest.raises(InputError, match="tasks are t, u"):
        find(tmp_path)
    assert len(find(tmp_path, task="all")["1"]["a"]) == 2
