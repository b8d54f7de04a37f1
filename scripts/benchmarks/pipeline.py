"""The steps around the tests: extraction, DFA and a whole cohort."""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip

import brainggm
from benchmarks import baselines
from benchmarks.measuring import as_long, faster, in_fresh_process, row, seconds
from brainggm.inference import Comparison, PhaseWeights, Variables
from brainggm.inference._across_runs._check import Question
from brainggm.inference._across_runs._resampling import Resampling
from brainggm.inference._across_runs._rivals import Rivals
from brainggm.inference._across_runs._shared_change import gram_matrix


def extraction() -> Iterator[str]:
    """Time extraction from a simulated 2 mm whole-brain run, and measure its peak memory."""
    from nilearn.maskers import NiftiLabelsMasker

    atlas = brainggm.datasets.fetch_atlas_shen_268(resolution=2).maps
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "run.nii.gz")
        _write_run(run, atlas, 300)
        ours = seconds(lambda: _extract(run, atlas), 3)
        masker = seconds(lambda: NiftiLabelsMasker(atlas, standardize=None).fit_transform(run))
        work = "`extract_timeseries`, simulated 2 mm `.nii.gz`, 300 volumes"
        yield faster(work, ours, "`NiftiLabelsMasker`", masker)
        inflating = seconds(lambda: _decompress(run), 3)
        yield as_long("the same", ours, "decompression alone (isal)", inflating)
        _, short = in_fresh_process(_extract, run, atlas)
        _write_run(run, atlas, 3000)
        _, long = in_fresh_process(_extract, run, atlas)
    beside, ratio = f"300 volumes, {short:.0f} MB", f"{long / short:.2f}× as much"
    yield row("the same, peak memory at 3,000 volumes", f"{long:.0f} MB", beside, ratio)


def dfa() -> Iterator[str]:
    """Time DFA of all regions against nolds, region by region on the same scales."""
    import nolds

    x = brainggm.simulation.FractionalNoise(0.72).sample(1976, 268, rng=0)
    scales = np.unique(np.geomspace(8, len(x) // 4, 20).round().astype(int))
    theirs = seconds(lambda: [nolds.dfa(y, scales, overlap=False, fit_exp="poly") for y in x.T])
    ours = seconds(lambda: brainggm.hurst(x), 5)
    yield faster("`hurst` (DFA), simulated 1976 × 268", ours, "`nolds.dfa`", theirs)


def cohort() -> Iterator[str]:
    """Time the command line, start-up included, on a simulated cohort of Sherlock's size."""
    published = ["--no-control", "--no-difference", "--no-studentized", "--no-report"]
    with tempfile.TemporaryDirectory() as folder:
        manifest = _write_cohort(Path(folder))
        for name, flags in (("published procedure", published), ("default", [])):
            out = Path(folder, name)
            command = [sys.executable, "-m", "brainggm", "cohort", manifest, out, "--n-jobs", "2"]
            time = seconds(
                lambda words=command + flags: subprocess.run(words, check=True, capture_output=True)
            )
            edges = pd.read_csv(out / "cohort.tsv", sep="\t")["n_edges"].mean()
            work = f"Cohort of 17 from TSV, {edges:,.0f} edges on average, two cores, {name}"
            yield as_long(work, time, "baseline test", baselines.baseline_seconds())
        yield as_long("Its checks of rival explanations", _checks_seconds(out), "that cohort", time)


class _Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    megabytes: float


def beside_release(release: Path, n_rounds: int = 3) -> Iterator[str]:
    """Run the default command on real runs, in turn with this checkout and an earlier release's."""
    checkouts = [Path(brainggm.__file__).parents[1], release.absolute()]
    with tempfile.TemporaryDirectory() as folder:
        manifest = write_real_cohort(Path(folder))
        # The first round may compile kernels, so the least of each cost counts.
        rounds = [[_cost(checkout, manifest) for checkout in checkouts] for _ in range(n_rounds)]
    ours, theirs = (_Cost(*least) for least in np.min(rounds, axis=0))
    earlier = "the earlier release"
    work = "The default command, 17 pairs of real SONG runs, film and rest, two cores"
    yield as_long(work, ours.seconds, earlier, theirs.seconds)
    yield as_long("Its processor time", ours.processor_seconds, earlier, theirs.processor_seconds)
    yield row(
        "Its output",
        f"{ours.megabytes:.0f} MB",
        f"{earlier}, {theirs.megabytes:.0f} MB",
        f"{ours.megabytes / theirs.megabytes:.2f}× as much",
    )


def write_real_cohort(folder: Path) -> Path:
    """List 17 pairs of a film and a shorter run, from SONG's eight people.

    Each stands twice: with the first episode and rest run, and with the second. The 17th pair is
    the first person's attention task, beside their first episode without its last frames.
    """
    people = sorted(Path(os.environ["BRAINGGM_DATA"], "song").absolute().glob("sub-*"))
    pairs = [
        (person / f"sitcomep{number}.mat", person / f"rest{number}.mat")
        for number in (1, 2)
        for person in people
    ]
    np.save(folder / "shortened.npy", brainggm.read_timeseries(pairs[0][0]).data[:1465])
    pairs.append((folder / "shortened.npy", people[0] / "gradCPTface.mat"))
    rows = [
        {"subject": f"{number:02}", "phase": phase, "path": path, "t_r": 1}
        for number, pair in enumerate(pairs, start=1)
        for phase, path in zip(("movie", "rest"), pair, strict=True)
    ]
    pd.DataFrame(rows).to_csv(folder / "manifest.tsv", sep="\t", index=False)
    return folder / "manifest.tsv"


def _cost(checkout: Path, manifest: Path) -> _Cost:
    atlas = ["--atlas", "schaefer_200"]
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "brainggm", "cohort", manifest, out, "--target", "rest"]
        command += [*atlas, "--n-jobs", "2"]
        before = _children_seconds()
        # Python looks for the package in the working folder first.
        time = seconds(
            lambda: subprocess.run(command, check=True, capture_output=True, cwd=checkout)
        )
        n_bytes = sum(path.stat().st_size for path in Path(out).rglob("*") if path.is_file())
    return _Cost(time, _children_seconds() - before, n_bytes / 1e6)


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _checks_seconds(out: Path) -> float:
    """Time the checks alone, on a stored cohort."""
    stored = brainggm.load_cohort(out).subjects
    summaries = {subject: stored.summaries(subject)[0] for subject in stored}
    comparison = Comparison(summaries, PhaseWeights.between("movie", "recall"))
    survey, lineup = comparison.survey, comparison.lineup
    (model,) = comparison.models(Variables())
    gram, resampling = gram_matrix(lineup.vectors), Resampling.of(9999, np.random.default_rng(0))
    question = Question(model, gram, lineup.vectors.shape[1], 0.05, resampling)
    return seconds(lambda: Rivals(summaries, survey, lineup).check(question))


def _extract(run: Path, atlas: str) -> None:
    brainggm.extract_timeseries(run, atlas)


def _decompress(path: Path) -> None:
    with igzip.open(path) as stream:
        while stream.read(2**20):
            pass


def _write_run(path: Path, atlas: str, n_volumes: int) -> None:
    """Write float32 noise inside the atlas and zeros around it, a volume at a time."""
    labels = nib.load(atlas)
    inside = np.asarray(labels.dataobj).ravel(order="F") > 0
    header = nib.Nifti1Image(np.zeros((1, 1, 1, 1), np.float32), labels.affine).header
    header.set_data_shape((*labels.shape[:3], n_volumes))
    header.set_data_offset(352)
    rng, volume = np.random.default_rng(0), np.zeros(len(inside), np.float32)
    with igzip.open(path, "wb") as stream:
        stream.write(header.binaryblock + bytes(4))
        for _ in range(n_volumes):
            volume[inside] = rng.normal(1000, 20, inside.sum())
            stream.write(volume.tobytes())


def _write_cohort(folder: Path) -> Path:
    """Write phase-randomised stretches of a real run: its spectrum and graph at Sherlock's size.

    Everyone's movie has one more in common, so that the check for a stimulus has work to do.
    """
    rng = np.random.default_rng(0)
    source = baselines.rest_run("sub2_S10")

    def surrogate(n_frames: int) -> np.ndarray:
        draws = [brainggm.simulation.phase_randomize(source, rng=rng) for _ in range(2)]
        return np.vstack(draws)[:n_frames]

    rows, response = [], 0.5 * surrogate(1976)
    for subject, n_recall in enumerate(np.linspace(437, 1824, 17).astype(int), start=1):
        runs = {"movie": surrogate(1976) + response, "recall": surrogate(n_recall)}
        for phase, run in runs.items():
            table = pd.DataFrame(run, columns=range(1, 269))
            name = f"{subject}_{phase}.tsv"
            table.to_csv(folder / name, sep="\t", index=False, float_format="%.8g")
            rows.append({"subject": subject, "phase": phase, "path": name})
    pd.DataFrame(rows).to_csv(folder / "manifest.tsv", sep="\t", index=False)
    return folder / "manifest.tsv"
