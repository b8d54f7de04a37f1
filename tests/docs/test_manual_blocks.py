"""Each page's Python blocks run in order, with their own imports; so do the guide's commands.

An ``output`` block must be part of what the block before it printed.
"""

import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel
import numpy as np
import pandas as pd
import pytest
import scipy.io
from cohort_helpers import chain, make_source, read_tsv, run, write_manifest
from distributed import LocalCluster
from image_helpers import LABELS, atlas_image, fmriprep_confounds, run_image, save, write_confounds

from brainggm.cli import main

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(python|bash|output)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks_of(page):
    """The others' commands install, benchmark or submit jobs."""
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [block for block in blocks if block[0] != "bash" or page.parent.name == "guide"]


PAGES = {
    page.relative_to(ROOT).as_posix(): blocks
    for page in sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    if (blocks := blocks_of(page))
}
N_FRAMES = 320


def write_images(folder):
    """Noise on a coarse MNI grid, under the names that the manual uses."""
    affine = nibabel.affines.from_matvec(7 * np.eye(3), [-77, -112, -70])
    (folder / "sub-01").mkdir()
    for seed, phase in enumerate(["movie", "recall"]):
        noise = np.random.default_rng(seed).integers(1, 17, (23, 27, 23, N_FRAMES), np.uint8)
        save(run_image(noise, affine), folder / "sub-01" / f"{phase}.nii.gz")
    stem = "sub-01_task-movie"
    bold = f"{stem}_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz"
    shutil.copy(folder / "sub-01" / "movie.nii.gz", folder / bold)
    write_confounds(fmriprep_confounds(N_FRAMES), folder / f"{stem}_desc-confounds_timeseries.tsv")
    func = folder / "derivatives" / "fmriprep" / "sub-01" / "func"
    func.mkdir(parents=True)
    for task, phase in ("movie", "movie"), ("recall", "recall"), ("localizer", "movie"):
        shutil.copy(folder / "sub-01" / f"{phase}.nii.gz", func / bold.replace("movie", task))
        confounds = func / f"sub-01_task-{task}_desc-confounds_timeseries.tsv"
        write_confounds(fmriprep_confounds(N_FRAMES), confounds)
    (folder / "dataset_description.json").write_text('{"Name": "Simulated"}')
    events = {"onset": range(10, 610, 60), "duration": 40, "trial_type": ["faces", "houses"] * 5}
    pd.DataFrame(events).to_csv(folder / "task-localizer_events.tsv", sep="\t", index=False)


def write_tables(folder):
    rows = []
    for number in range(1, 9):
        for place, name in enumerate(["movie1", "movie2", "recall"]):
            data = chain(N_FRAMES, [number, place], len(LABELS), new_edge=0.5 * (name == "recall"))
            table = pd.DataFrame(data, columns=LABELS)
            path = f"sub-0{number}_{name}.tsv"
            table.to_csv(folder / path, sep="\t", index=False)
            group = "patient" if number % 2 else "control"
            rows.append((f"0{number}", name.rstrip("12"), path, 2.0, group, 20 + number**2 % 17))
    manifest = pd.DataFrame(rows, columns=["subject", "phase", "path", "t_r", "group", "age"])
    manifest["score"] = manifest["subject"].astype(int) * 3 % 11
    manifest.to_csv(folder / "manifest.csv", index=False)
    cells = ["drug_task", "drug_rest", "sham_task", "sham_rest"]
    for name, phases in ("visits", ["v1", "v2", "v3", "v4"]), ("drug", cells):
        listed = write_manifest(folder / name, make_source(6, phases=phases))
        runs = read_tsv(listed).assign(t_r=2.0)
        runs.assign(path=f"{name}/" + runs["path"]).to_csv(folder / f"{name}.csv", index=False)
    named = table.add_prefix("parcel")
    named.to_csv(
        folder / "sub-01_task-movie_seg-Gordon_stat-mean_timeseries.tsv", sep="\t", index=False
    )
    scipy.io.savemat(folder / "subject7.mat", {"movie": data.T, "recall": data.T})


@pytest.fixture(scope="module")
def simulated_study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_images(folder)
    write_tables(folder)
    lut = pd.DataFrame({"index": LABELS, "name": list("abcdefgh"), "network": list("AAAABBBB")})
    run(folder / "manifest.csv", folder / "out", atlas={"maps": atlas_image(), "lut": lut})
    return folder


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")
@pytest.mark.parametrize("page", PAGES)
def test_the_blocks_run(page, simulated_study, real_data, tmp_path, monkeypatch, capsys):
    class LocalSlurm(LocalCluster):
        def __init__(self, **_):
            super().__init__(
                n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            )

        def scale(self, n=1, jobs=None):
            super().scale(n)

    monkeypatch.setitem(
        sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=LocalSlurm)
    )
    monkeypatch.chdir(shutil.copytree(simulated_study, tmp_path / "study"))
    names = {}
    for number, (language, block) in enumerate(PAGES[page], 1):
        printed = capsys.readouterr().out
        if language == "python":
            exec(compile(block, f"{page}, block {number}", "exec"), names)
        elif language == "bash":
            run_commands(block)
        else:
            assert " ".join(block.split()) in " ".join(printed.split())
    plt.close("all")
    assert set(names) > {"__builtins__"}


def run_commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line)
        # Reports take most of the time, and each design's has tests of its own.
        quick = ["--no-report"] if arguments[0] == "cohort" else []
        assert program == "brainggm" and main([*arguments, *quick]) == 0, line
