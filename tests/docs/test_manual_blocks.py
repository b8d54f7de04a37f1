"""The Python blocks of each page run in order, with no imports but their own."""

import re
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
from cohort_helpers import chain, run
from distributed import LocalCluster
from image_helpers import LABELS, atlas_image, fmriprep_confounds, run_image, save, write_confounds

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page.relative_to(ROOT).as_posix()
    for page in sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    if BLOCK.search(page.read_text("utf-8"))
]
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
    manifest.to_csv(folder / "manifest.csv", index=False)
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
def test_the_blocks_run(page, simulated_study, real_data, tmp_path, monkeypatch):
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
    for number, block in enumerate(BLOCK.findall((ROOT / page).read_text("utf-8")), 1):
        exec(compile(block, f"{page}, block {number}", "exec"), names)
    plt.close("all")
    assert set(names) > {"__builtins__"}
