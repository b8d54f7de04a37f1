"""Show how a cohort's time and the driver's memory grow with the number of subjects.

    python scripts/cohort_scaling.py [--subjects 17 170] [--regions 40] [--n-jobs 2]
    python scripts/cohort_scaling.py --group-level --subjects 1000 --regions 268

Each cohort is simulated as tables, then analysed by ``brainggm cohort`` in a fresh process with
the default tests. The driver is that process without its workers. Flags that this script does
not know, such as ``--no-report`` or ``--scheduler ADDRESS``, go to the command.

With ``--group-level`` only that level is timed. To spare hours of participant jobs, eight subjects
are analysed and their stored results stand for all the others, as hard links. The group level does
its whole work on them, but reads from the system's cache and not from a disk.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from brainggm import run_cohort
from brainggm.cohort import find_runs, make_settings
from brainggm.cohort._fingerprints import fingerprint_inputs
from brainggm.simulation import FractionalNoise, GaussianProcess, banded_precision

N_FRAMES = {"movie": 1976, "recall": 900}
SAMPLING_SECONDS = 0.02
N_ANALYSED = 8


@dataclass(frozen=True)
class Usage:
    """What one run took."""

    seconds: float
    driver_bytes: int


def simulate(folder: Path, n_subjects: int, n_regions: int) -> None:
    """Write long-memory tables of one banded graph."""
    for place, (phase, n_frames) in enumerate(N_FRAMES.items()):
        process = GaussianProcess(
            banded_precision(n_regions), n_frames, memory=FractionalNoise(0.72)
        )
        for subject in range(n_subjects):
            rng = np.random.default_rng([subject, place])
            np.save(folder / f"{subject}_{phase}.npy", process.sample(rng=rng))


def store_participants(manifest: Path, out: Path) -> None:
    """Analyse the first subjects, and link their results under the names of the rest."""
    warnings.filterwarnings("ignore", ".* gives the same file to more than one subject")
    warnings.filterwarnings("ignore", "There are warnings about subjects")
    found = find_runs(manifest, make_settings({}))
    run_cohort(manifest, out, level="participant", participants=list(found)[:N_ANALYSED])
    for subject in list(found)[N_ANALYSED:]:
        theirs, own = f"sub-{int(subject) % N_ANALYSED}", f"sub-{subject}"
        marker = json.loads((out / theirs / f"{theirs}_results.json").read_text())
        (out / own).mkdir()
        files = {}
        for name, checksum in marker["Files"].items():
            (out / own / name.replace(theirs, own)).hardlink_to(out / theirs / name)
            files[name.replace(theirs, own)] = checksum
        for row in marker["Rows"] + marker["Diagnostics"]:
            row["subject"] = subject
        inputs = fingerprint_inputs(found[subject], marker["Inputs"])
        marker |= {"Subject": subject, "Files": files, "Inputs": inputs}
        (out / own / f"{own}_results.json").write_text(json.dumps(marker))


def measure(folder: Path, n_subjects: int, flags: list[str], group_level: bool = False) -> Usage:
    """Analyse the first subjects of the folder, watching the driver's resident memory."""
    rows = [
        f"{s}\t{phase}\t{s % N_ANALYSED if group_level else s}_{phase}.npy\t1.5\n"
        for s in range(n_subjects)
        for phase in N_FRAMES
    ]
    manifest = folder / "manifest.tsv"
    manifest.write_text("".join(["subject\tphase\tpath\tt_r\n", *rows]))
    with tempfile.TemporaryDirectory(dir=folder) as out:
        command = [sys.executable, "-m", "brainggm", "cohort", str(manifest), out, "-q", *flags]
        if group_level:
            store_participants(manifest, Path(out))
            command.append("group")
        start, peak = time.perf_counter(), 0
        driver = psutil.Popen(command)
        while driver.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, driver.memory_info().rss)
            time.sleep(SAMPLING_SECONDS)
        if driver.returncode:
            sys.exit(f"brainggm cohort ended with exit code {driver.returncode}.")
        return Usage(time.perf_counter() - start, peak)


def main() -> None:
    """Measure each cohort size, and print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("--subjects", type=int, nargs="+", default=[17, 170], help="cohort sizes")
    parser.add_argument("--regions", type=int, default=40, help="regions per subject")
    parser.add_argument("--n-jobs", default="2", help="cores; with 1 there is no separate driver")
    parser.add_argument("--group-level", action="store_true", help="time the group level alone")
    options, flags = parser.parse_known_args()
    flags += ["--n-jobs", options.n_jobs]
    subject_bytes = 8 * sum(N_FRAMES.values()) * options.regions
    with tempfile.TemporaryDirectory() as folder:
        n_simulated = N_ANALYSED if options.group_level else max(options.subjects)
        simulate(Path(folder), n_simulated, options.regions)
        measure(Path(folder), 1, flags)  # Compiles the kernels, should they not be cached yet.
        print("| Subjects | Their series | Time | Per subject | Driver's peak memory |")
        print("|---|---|---|---|---|")
        for n_subjects in options.subjects:
            usage = measure(Path(folder), n_subjects, flags, options.group_level)
            print(
                f"| {n_subjects} | {n_subjects * subject_bytes / 1e6:.0f} MB "
                f"| {usage.seconds:.1f} s | {usage.seconds / n_subjects:.2f} s "
                f"| {usage.driver_bytes / 1e6:.0f} MB |",
                flush=True,
            )


if __name__ == "__main__":
    main()
