"""Small simulated cohorts, and ways to make a run go wrong."""

import dataclasses
import os
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_info

import brainggm
from brainggm.exceptions import BrainGGMWarning

HELPERS = Path(__file__).parent
N_REGIONS = 6
PUBLISHED_ONLY = {"control": False, "difference": False, "studentized": False}
QUICK = {"n_resamples": 999, "report": False}
QUICK_FLAGS = ["--n-resamples", "999", "--no-report"]


def chain(n_frames, seed, n_regions=N_REGIONS, new_edge=0.0):
    """Independent frames whose graph is a chain; ``new_edge`` also joins its two ends."""
    precision = np.eye(n_regions) - 0.3 * (np.eye(n_regions, k=1) + np.eye(n_regions, k=-1))
    precision[0, -1] = precision[-1, 0] = -new_edge
    root = np.linalg.cholesky(np.linalg.inv(precision))
    return np.random.default_rng(seed).standard_normal((n_frames, n_regions)) @ root.T


def make_source(n_subjects=3, planted=(), n_frames=(300, 240), phases=("movie", "recall")):
    return {
        f"{number:02}": {
            phase: chain(
                n_frames[place > 0],
                [number, place],
                new_edge=0.55 * (place > 0 and f"{number:02}" in planted),
            )
            for place, phase in enumerate(phases)
        }
        for number in range(1, n_subjects + 1)
    }


def write_manifest(folder, source):
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["subject\tphase\tpath"]
    for subject, phases in source.items():
        for phase, data in phases.items():
            np.save(folder / f"{subject}_{phase}.npy", data)
            lines.append(f"{subject}\t{phase}\t{subject}_{phase}.npy")
    (folder / "manifest.tsv").write_text("\n".join(lines) + "\n")
    return folder / "manifest.tsv"


def run(source, out_dir=None, **options):
    """Run a cohort quickly, without its closing warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BrainGGMWarning)
        return brainggm.run_cohort(source, out_dir, **QUICK | options)


def read_tsv(path):
    return pd.read_csv(
        path, sep="\t", dtype={"subject": str}, na_values="n/a", keep_default_na=False
    )


def assert_same(first, second, ignore=("out_dir",)):
    """Compare results exactly, down to every array and table inside them."""
    if dataclasses.is_dataclass(first) and not isinstance(first, Mapping):
        assert type(first) is type(second)
        for field in dataclasses.fields(first):
            if field.name not in ignore:
                assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, Mapping):
        assert list(first) == list(second)
        for key in first:
            assert_same(first[key], second[key])
    elif isinstance(first, pd.DataFrame):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    else:
        np.testing.assert_equal(first, second)  # NaN equals NaN.


def written_at(out_dir):
    """Each finished subject's folder, and what identifies that very copy of its results."""
    archives = sorted(out_dir.glob("sub-*/*_results.npz"))
    return {path.parent.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in archives}


def rewritten(before, out_dir):
    return [name for name, stamp in written_at(out_dir).items() if before.get(name) != stamp]


def environment():
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(HELPERS), *sys.path])}


def start_cli(*arguments, before="pass"):
    """Start the command in a process group of its own, after running the statement ``before``."""
    code = f"import sys; {before}; from brainggm.cli import main; sys.exit(main())"
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        env=environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def pause_before_writing(n_subjects):
    """Make this process say "paused" and wait, half-way through storing one more subject."""
    replace, archives = Path.replace, []

    def paused_replace(partial, path):
        archives.extend([path] * path.name.endswith("_results.npz"))
        if len(archives) > n_subjects:
            print("paused", flush=True)
            time.sleep(300)
        return replace(partial, path)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    Path.replace = paused_replace


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def where_and_how(job, n_threads):
    return os.getpid(), n_threads, max(pool["num_threads"] for pool in threadpool_info())


class Lethal:
    """Data that kills the worker process that reads it: every time, or until ``mark`` exists."""

    def __init__(self, data, mark=None):
        self.data, self.mark, self.driver = data, mark, os.getpid()

    def __array__(self, dtype=None, copy=None):
        if os.getpid() != self.driver and not (self.mark and self.mark.exists()):
            if self.mark:
                self.mark.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return self.data
