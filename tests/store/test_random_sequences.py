"""Whatever is run, edited, lost or killed, in whatever order, nobody's bytes are lost."""

import contextlib
import os
import random
from pathlib import Path

import numpy as np
import pytest
from cohort_helpers import chain, write_manifest
from image_helpers import atlas_image, painted_volumes, run_image, save
from store_helpers import TINY, annotate, call, contents, hurry, killed_after

from brainggm import load_cohort
from brainggm._store._report_and_demo import write_demo_files
from brainggm.cohort import OutputFolder
from brainggm.exceptions import InputError

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.OutputWarning")

# Raise it for a longer search.
N_SEEDS = int(os.environ.get("BRAINGGM_SEQUENCES", 3))
N_STEPS = 24
SERIES = "out/sub-03/sub-03_task-{}_timeseries.tsv"
NAMES_WE_USE = [
    *("cohort.tsv", "cohort.json", "report.html", "copy.html", "memory.tsv", "memory.json"),
    *("group_task-recall_edges.tsv", "01_movie_acf.tsv", "movie_timeseries.json"),
    *("sub-01/sub-01_results.json", "sub-02/sub-02_task-movie_regions.tsv", "sourcedata/run.nii"),
]
QUIET = ["-j", "1", "-q"]


class World:
    """A study and an output folder, with a record of the bytes that must survive."""

    def __init__(self, seed):
        self.random, self.out = random.Random(seed), Path("out")
        self.edits, self.foreign, self.ever_ours, self.log = set(), {}, set(), []
        source = {
            f"0{n}": {"movie": chain(70, n, 8), "recall": chain(70, -n % 9, 8)} for n in (1, 2)
        }
        manifest = write_manifest(Path("in"), source)
        save(atlas_image(), "atlas.nii.gz")
        images, tables = "", ""
        for number, phase in enumerate(["movie", "recall"]):
            save(run_image(painted_volumes(100 + chain(70, number, 8))), f"in/{phase}.nii")
            images += f"03\t{phase}\t{phase}.nii\n"
            tables += f"03\t{phase}\t../{SERIES.format(phase)}\n"
        Path("in/tables.tsv").write_text(manifest.read_text() + tables)
        manifest.write_text(manifest.read_text() + images)
        self.out.mkdir()

    def note(self, event):
        self.log.append(event)
        print(event)  # Shown if the test fails.

    def step(self):
        actions = [self.command] * 8 + [self.edit] * 2 + [self.intrude, self.disturb_an_input] * 2
        self.random.choice([*actions, self.delete, self.tidy_up])()
        now = contents(self.out)
        assert self.edits <= set(now.values())
        assert self.foreign.items() <= now.items()
        self.ever_ours |= now.keys() - self.foreign.keys()

    def command(self):
        pick = self.random.choice
        manifest = pick(["in/manifest.tsv", "in/manifest.tsv", "in/tables.tsv"])
        cohort = ["cohort", manifest, "out", *pick([[], [], [], ["participant"], ["group"]])]
        cohort += pick([[], [], ["--detrend"], ["--participant-label", pick(["01", "03"])]])
        cohort += [*pick([[], [], ["--no-report"], ["--no-group"]]), "--atlas", "atlas.nii.gz"]
        tables = pick([["in/01_movie.npy"], ["in/02_recall.npy", SERIES.format("movie")]])
        others = [
            ["diagnose", *tables, "-o", pick(["out", "out/sub-03"]), "--no-figures", *QUIET],
            ["extract", "in/movie.nii", "-o", "out", "--atlas", "atlas.nii.gz", *QUIET],
            ["report", "out", *pick([[], ["-o", "out/copy.html"], ["-o", "out/cohort.tsv"]])],
            ["demo"],
        ]
        arguments = pick([[*cohort, *TINY]] * 5 + others)
        n_changes = pick([10**6, 10**6, self.random.randrange(40), self.random.randrange(250)])
        self.note((*arguments, n_changes))

        read = [Path(SERIES.format(phase)) for phase in ("movie", "recall")]
        read = (
            read if "in/tables.tsv" in arguments else [p for p in read if p.as_posix() in arguments]
        )
        inputs = {path: path.read_bytes() for path in read if path.exists()}, contents(Path("in"))
        at_rest = not list(self.out.rglob(".*.brainggm-lock"))
        finished, code = self.finished_subjects(), None
        with killed_after(n_changes):
            code = self.demo() if arguments == ["demo"] else call(*arguments)
        assert code in (None, 0, 1, 2)
        assert inputs == ({p: p.read_bytes() for p in inputs[0]}, contents(Path("in")))
        if code is not None and at_rest:
            assert finished <= self.finished_subjects()
        self.check_nothing_stale_is_served()

    def demo(self):
        files = {
            "run.nii": self.random.randbytes(8),
            "simulated_truth.json": b'{"planted_subjects": 1}',
        }
        with contextlib.suppress(InputError):
            write_demo_files(self.out / "sourcedata", files)

    def finished_subjects(self):
        markers = (OutputFolder(self.out).read_subject(f"sub-0{n}") for n in (1, 2, 3))
        return {marker.record.subject for marker in markers if marker and marker.record.is_finished}

    def check_nothing_stale_is_served(self):
        """If there is a table, it is that of the subjects' present results."""
        output = OutputFolder(self.out)
        with contextlib.suppress(InputError):
            for subject, entry in load_cohort(self.out).subjects.stored.items():
                marker = output.read_subject(f"sub-{subject}")
                assert marker is None or marker.stored == entry

    def visible_files(self):
        names = contents(self.out).keys() - self.foreign.keys()
        return sorted(name for name in names if ".brainggm" not in name and "set-aside" not in name)

    def edit(self):
        if names := self.visible_files():
            path = self.out / self.random.choice([n for n in names if "/" not in n] * 2 + names)
            self.note(("edit", path))
            self.edits.discard(path.read_bytes())
            self.edits.add(annotate(path, self.random.choice([" " * len(self.log), len(self.log)])))

    def delete(self):
        if names := self.visible_files():
            path = self.out / self.random.choice(names)
            self.note(("delete", path))
            self.edits.discard(path.read_bytes())
            path.unlink()

    def intrude(self):
        name = self.random.choice(NAMES_WE_USE)
        if not (path := self.out / name).exists():
            self.note(("intrude", name))
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(data := b'{"theirs": %d}' % len(self.log))
            self.edits.add(data)
            # Under a name that a marker lists, it passes for an edit, and may be set aside.
            if name not in self.ever_ours and not list(self.out.rglob(".*.brainggm-lock")):
                self.foreign[name] = data

    def tidy_up(self):
        self.note("tidy up")
        for name, data in self.foreign.items():
            self.edits.discard(data)
            (self.out / name).unlink()
        self.foreign = {}

    def disturb_an_input(self):
        path = Path("in", self.random.choice(["01_movie.npy", "02_recall.npy"]))
        how = self.random.choice(["lose", "spoil", "change", "change"])
        self.note((how, path))
        np.save(path, chain(70, 100 + len(self.log), 8))
        if how != "change":
            path.unlink() if how == "lose" else path.write_text("junk")


@pytest.mark.parametrize("seed", range(N_SEEDS))
def test_no_foreign_edited_or_input_byte_is_lost(tmp_path, monkeypatch, capsys, seed):
    monkeypatch.chdir(tmp_path)
    hurry(monkeypatch)
    world = World(seed)
    for _ in range(N_STEPS):
        world.step()

    # With the inputs back, and what a refusal names moved away, a run ends as a fresh one does.
    for name in ("01_movie", "02_recall"):
        np.save(f"in/{name}.npy", chain(70, 90 + len(name), 8))
    command = ["--atlas", "atlas.nii.gz", *TINY]
    for _ in range(3):
        print(capsys.readouterr().out)
        if (code := call("cohort", "in/manifest.tsv", "out", *command)) != 2:
            break
        told, said = capsys.readouterr()
        print(told, said)
        for name, data in contents(world.out).items():
            if Path(name).name in said and "set-aside" not in name:
                world.edits.discard(data)
                (world.out / name).unlink()
    assert code == call("cohort", "in/manifest.tsv", "fresh", *command) == 0
    assert world.edits <= set(contents(world.out).values())
    assert Path("out/cohort.tsv").read_bytes() == Path("fresh/cohort.tsv").read_bytes()
