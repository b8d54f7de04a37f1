"""The change test beside nilearn, and its group step for a large cohort."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import brainggm
from benchmarks.measuring import faster, in_fresh_process, row, seconds
from brainggm._store._archive import archive_bytes, read_archive
from brainggm.inference import PhaseSummary, compare_phases, summarize_phase

N_REGIONS = 268
NETWORKS = {region: region % 8 for region in range(N_REGIONS)}


def beside_nilearn() -> Iterator[str]:
    """Time partial correlations and 9,999 sign flips for 17 subjects with a clear change."""
    from nilearn.connectome import ConnectivityMeasure
    from nilearn.mass_univariate import permuted_ols

    rng = np.random.default_rng(0)
    data = {n: {"movie": _run(1976, rng), "recall": _run(1200, rng, 0.3)} for n in range(17)}

    def with_nilearn() -> None:
        measure = ConnectivityMeasure(
            kind="partial correlation", vectorize=True, discard_diagonal=True
        )
        movie, recall = (
            measure.fit_transform([runs[phase] for runs in data.values()])
            for phase in ("movie", "recall")
        )
        ones = np.ones((len(data), 1))
        permuted_ols(ones, recall - movie, model_intercept=False, n_perm=9999, random_state=0)

    ours = seconds(lambda: brainggm.change_test(data, rng=0), 3)
    work = "`change_test`, 17 simulated subjects, 1976 and 1200 × 268, 9,999 flips"
    yield faster(work, ours, "`ConnectivityMeasure` and `permuted_ols`", seconds(with_nilearn))


def large_cohort(n_subjects: int = 1000) -> Iterator[str]:
    """Time the group step from stored summaries, tables included, and measure its peak memory."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for subject in range(n_subjects):
            phases = {"movie": [_run(210, rng), _run(210, rng)], "recall": _run(420, rng, 0.3)}
            phases["recall"][:, rng.integers(N_REGIONS, size=3)] = np.nan
            summaries = {name: summarize_phase(runs, name) for name, runs in phases.items()}
            Path(folder, f"{subject}.npz").write_bytes(archive_bytes(summaries))
        time, peak = in_fresh_process(_group_step, folder)
    work = f"Change test's group step, {n_subjects:,} simulated subjects × 3 runs × 268 regions"
    yield row(work, f"{time:.3g} s, {peak:.0f} MB")


def _run(n_frames: int, rng: np.random.Generator, change: float = 0.0) -> Any:
    run = rng.standard_normal((n_frames, N_REGIONS)) + 0.5 * rng.standard_normal((n_frames, 1))
    run[:, :20] += change * run[:, -20:]
    return run


def _group_step(folder: str) -> float:
    phases = {"reference": "movie", "target": "recall"}
    return seconds(lambda: compare_phases(_Stored(folder), networks=NETWORKS, rng=0, **phases))


class _Stored(Mapping):
    def __init__(self, folder: str) -> None:
        self._paths = {path.stem: path for path in Path(folder).iterdir()}

    def __getitem__(self, subject: str) -> Any:
        return read_archive(self._paths[subject].read_bytes(), [PhaseSummary])

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)
