"""A folder that has been used gives what a new one gives, and loses no earlier answer."""

import itertools
import os
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import assert_same, chain, run
from store_helpers import TINY, call, contents, hurry, killed_after, set_aside

from brainggm import load_cohort

# Raise it for a longer search.
N_SEEDS = int(os.environ.get("BRAINGGM_SEQUENCES", 3))
N_STEPS = 10
SUBJECTS = ["01", "02", "03", "04", "05", "06"]  # Four must remain for a predictor.
BOTH = ["c - b", "b - a"]
QUESTIONS = [
    {"contrast": "c - b"},
    {"contrast": BOTH},
    {"contrast": BOTH, "predictor": "score"},
    {"contrast": "c - a", "reference": "a"},
    {"reference": "a", "target": "b"},
    {"reference": "a", "target": ["b", "c"]},
    {"reference": "b", "target": "c", "published": False},
    {"reference": "a", "target": "c", "change": False},
    {"phase": "a", "predictor": "score"},
    {"phase": "b"},
]
FEW_TESTS = {"n_resamples": 99, "control": False, "studentized": False}


class Study:
    """Six simulated subjects in three phases, whose files come, change and go."""

    def __init__(self):
        self.seeds = itertools.count()
        self.listed = {}
        Path("in").mkdir()
        for subject, phase in itertools.product(SUBJECTS, "abc"):
            self.replace(subject, phase)

    def replace(self, subject, phase, n_frames=60):
        """List another file as this run."""
        self.listed[subject, phase] = Path(f"{subject}_{phase}_{next(self.seeds)}.npy")
        self.change(subject, phase, n_frames)
        self.write_manifest()

    def change(self, subject, phase, n_frames=60):
        if path := self.listed.get((subject, phase)):
            np.save("in" / path, chain(n_frames, next(self.seeds), 5))

    def shorten(self, subject, phase):
        self.change(subject, phase, 15)

    def damage(self, subject, phase):
        if path := self.listed.get((subject, phase)):
            ("in" / path).write_text("junk")

    def lose(self, subject, phase):
        if path := self.listed.get((subject, phase)):
            ("in" / path).unlink(missing_ok=True)

    def unlist(self, subject, phase):
        self.listed.pop((subject, phase), None)
        self.write_manifest()

    def write_manifest(self):
        rows = [(*key, path, int(key[0]) ** 2) for key, path in sorted(self.listed.items())]
        table = pd.DataFrame(rows, columns=["subject", "phase", "path", "score"])
        table.to_csv("in/manifest.csv", index=False)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hurry(monkeypatch)
    return Study()


def ask(out="out", **options):
    return run("in/manifest.csv", out, **FEW_TESTS | options)


def tables(folder, pattern="*.tsv"):
    return {path.name: path.read_bytes() for path in Path(folder).glob(pattern)}


def assert_as_if_new(**options):
    """Ask in the used folder and in a new one, and return whether the used one kept its tables."""
    before = contents(Path("out")).get("cohort.json")
    shutil.rmtree("new", ignore_errors=True)
    used, new = ask(**options), ask("new", **options)
    assert_same(used, new)
    if tables("out") != tables("new"):
        # Only a failure may leave the earlier tables in place, and then they stay whole.
        assert new.failed and Path("out/cohort.json").read_bytes() == before
        return True
    assert_same(load_cohort("out"), new)
    for subject in set(SUBJECTS) - set(new.failed):
        assert tables(f"new/sub-{subject}").items() <= tables(f"out/sub-{subject}").items()
    return False


@pytest.mark.parametrize("seed", range(N_SEEDS))
def test_any_walk_through_questions_and_inputs_gives_a_new_folders_results(study, seed):
    pick = random.Random(seed).choice
    edits = ["change", "replace", "replace", "shorten", "damage", "lose", "unlist"]
    settings = {}
    for _ in range(N_STEPS):
        for _ in range(pick([0, 1, 1, 2])):
            # Two subjects get all the trouble, so that troubles meet.
            edit = pick(edits), pick(["01", "03"]), pick("abc")
            print(edit)
            getattr(study, edit[0])(*edit[1:])
        settings = pick([settings, settings, {}, {"detrend": True}, {"alpha": 0.1}])
        options = pick(QUESTIONS) | settings
        if pick([False, False, False, True]):
            print("participant level:", earlier := pick(QUESTIONS) | settings)
            ask(level="participant", participants="03", **earlier)
        print(options)
        assert_as_if_new(**options)


@pytest.mark.parametrize("trouble", ["unlist", "damage", "lose"])
def test_a_subject_who_lacks_one_contrast_stays_in_the_other(study, trouble):
    ask(contrast="c - b")
    getattr(study, trouble)("03", "a")
    shutil.copytree("out", "by_levels")
    assert not assert_as_if_new(contrast=BOTH, detrend=True)
    assert [test.n_subjects for test in load_cohort("out").change.values()] == [6, 5]
    for level in ("participant", "group"):
        ask("by_levels", contrast=BOTH, detrend=True, level=level)
    assert tables("by_levels") == tables("new")


@pytest.mark.parametrize("edit", ["change", "replace"])
def test_tables_of_an_unasked_phase_are_set_aside_once_its_run_changes(study, edit):
    ask(reference="a", target=["b", "c"])
    before = contents(Path("out"))
    getattr(study, edit)("03", "b")
    study.lose("04", "b")  # That shows no change.
    assert not assert_as_if_new(phase="a")
    now, aside = contents(Path("out")), set_aside(Path("out"))
    of_b = {name for name in before if name.startswith("sub-03/sub-03_task-b_")}
    assert len(of_b) > 4 and not of_b & now.keys()
    assert all(aside[name] == before[name] for name in of_b)
    others = {name for name in before if "_task-" in name and name.startswith("sub-")} - of_b
    assert all(now[name] == before[name] for name in others)


PAIR = {"reference": "a", "target": "b", "report": True}
SOME = {"participants": SUBJECTS[:4]}


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({"predictor": "score"} | SOME, {"predictor": "score"}),
        (SOME, {}),
        ({}, {"published": False}),
        ({}, {"change": False}),
        ({"between": [("0", "1")]}, {}),
    ],
)
def test_an_answer_that_the_new_tables_lack_is_set_aside(study, first, then):
    ask(**PAIR | first)
    before = tables("out") | tables("out", "report.html")
    ask(**PAIR | then)
    assert before.items() <= set_aside(Path("out")).items()


def test_asking_more_sets_nothing_aside(study):
    for options in ({"published": False, "change": False}, {"change": False}, {}):
        ask(**PAIR | options)
    assert not Path("out/brainggm-set-aside").exists()


def test_a_kill_at_any_point_sets_the_earlier_answer_aside_whole(study, monkeypatch):
    seconds = itertools.count()
    monkeypatch.setattr("brainggm._store._writer._date", lambda: f"second{next(seconds)}")
    command = ["cohort", "in/manifest.csv", "out", "--phase", "a", *TINY]
    assert call(*command, "--predictor", "score") == 0
    Path("out").rename("first")
    before = {name: data for name, data in contents(Path("first")).items() if "/" not in name}
    del before["dataset_description.json"], before[".bidsignore"]
    for n_changes in itertools.count(0, 7):
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree("first", "out")
        with killed_after(n_changes) as hits:
            call(*command)
        assert call(*command) == 0
        (place,) = Path("out/brainggm-set-aside").iterdir()
        assert contents(place) == before
        if not hits:
            break
    assert n_changes > 40
    assert call("report", place, "-o", "earlier.html") == 0
    assert load_cohort(place).subjects["01"].status == "ok"


def test_the_readme_names_the_files_of_the_last_question(study):
    ask(**PAIR)
    said = Path("out/README.txt").read_text()
    assert "Do not report group_task-b_edges.tsv" in said and "desc-change_regions.tsv" in said
    ask(**PAIR, predictor="score")
    said = Path("out/README.txt").read_text()
    assert "desc-predictor_regions.tsv" in said and "desc-change" not in said
    named = re.findall(r"\S+\.(?:tsv|html)", said)
    assert len(named) > 6 and all(Path("out", name).exists() for name in named)


@pytest.mark.parametrize("name", ["README.txt", "README.md", "README"])
def test_a_labs_own_readme_stays_the_only_one(study, name):
    Path("out").mkdir()
    Path("out", name).write_text("Our study")
    ask(phase="a")
    assert tables("out", "README*") == {name: b"Our study"}
