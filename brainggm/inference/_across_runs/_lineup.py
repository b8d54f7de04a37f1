"""The second pass over the subjects: their changes, repeats and measures, lined up by pair."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._limits import check_memory
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._measures import correlations, partial_correlations
from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._survey import Summaries, Survey, shared_regions
from brainggm.inference._across_runs._triangles import pairs_among, to_pairs
from brainggm.inference._across_runs._vectors import Yardstick


class Contrast(NamedTuple):
    """A weighted sum of one subject's recordings, whose weights add up to zero.

    Its variance is ``run_variance`` times that of a recording if all recordings vary alike, and
    proportional to ``frame_variance`` if they vary only by the sampling of frames.
    """

    vector: NDArray[np.float32]
    run_variance: float
    frame_variance: float


@dataclass(frozen=True, kw_only=True)
class Subject:
    """One subject's change and repeats. Pairs of values are for reference and target.

    A phase of k recordings has k - 1 uncorrelated ``repeats``: each recording against those
    before it. ``distances`` are mean squares per pair between two recordings: of different
    phases, of the reference, and of the target.
    """

    name: Any
    change: Contrast
    repeats: tuple[list[Contrast], list[Contrast]]
    distances: tuple[float, float, float]
    motion: tuple[float, float]
    n_regions: int


@dataclass(frozen=True, kw_only=True)
class Lineup:
    """Units x pairs matrices, zero where ``present`` is false.

    The units are subjects, whose ``vectors`` and ``values`` are changes, and ``baselines`` the
    reference's measure. For one person they are recordings, the reference's first.
    ``crowding`` is each unit's regions per free frame, or a subject's change in that.
    """

    subjects: list[Subject]
    vectors: NDArray[np.float32]
    values: NDArray[np.float64]
    baselines: NDArray[np.float32] | None
    present: NDArray[np.bool_]
    crowding: NDArray[np.float64]


def line_up(summaries: Summaries, survey: Survey) -> Lineup:
    """Read each subject again, now that the cohort's regions and whitening are known."""
    n_subjects, n_regions = len(survey.subjects), len(survey.regions)
    shape = n_subjects, n_regions * (n_regions - 1) // 2
    check_memory(
        f"The change test of {n_subjects:,} subjects and {n_regions:,} regions",
        (21 * n_subjects + 4 * survey.n_repeats + 250) * shape[1],
        "Use fewer regions",
    )
    yardstick = Yardstick.of(survey)
    vectors, baselines = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    values, present = np.zeros(shape), np.zeros(shape, bool)
    subjects, crowding = [], np.zeros(n_subjects)
    for row, name in enumerate(survey.subjects):
        given = summaries[name]
        pair = [given[phase] for phase in survey.phases]
        regions = shared_regions(*pair)
        runs = yardstick.vectors(pair, regions)
        subjects.append(_subject(name, pair, runs, len(regions), vectors[row]))
        measures = _measures(pair, regions, survey.kind, pooled=n_subjects > 1)
        if n_subjects == 1:
            everywhere = np.ones(runs.shape, bool)
            return Lineup(
                subjects=subjects,
                vectors=runs,
                values=measures,
                baselines=None,
                present=everywhere,
                crowding=len(regions) / np.concatenate([phase.n_free for phase in pair]).clip(1),
            )
        has = pairs_among(survey.regions, regions)
        present[row, has] = True
        before, after = (len(regions) / max(phase.n_free.sum(), 1) for phase in pair)
        crowding[row] = after - before
        baselines[row, has], values[row, has] = measures[0], measures[1] - measures[0]
    if present.sum(axis=0).max() < 2:
        raise InputError(
            "No two subjects share a pair of regions. Check that they come from one atlas."
        )
    return Lineup(
        subjects=subjects,
        vectors=vectors,
        values=values,
        baselines=baselines,
        present=present,
        crowding=crowding,
    )


def _measures(
    pair: list[PhaseSummary], regions: NDArray[Any], kind: str, pooled: bool
) -> NDArray[np.float64]:
    rows = np.vstack([correlations(phase, regions, pooled) for phase in pair])
    return np.array([partial_correlations(row) for row in rows]) if kind == "partial" else rows


def _subject(
    name: Any, pair: list[PhaseSummary], runs: NDArray[Any], n_regions: int, row: NDArray[Any]
) -> Subject:
    """Form a subject's contrasts, and keep the change in ``row``."""
    n_pairs = n_regions * (n_regions - 1) // 2
    n_effective = np.concatenate([phase.n_effective for phase in pair])
    in_target = np.arange(len(runs)) >= len(pair[0].tested)

    def contrast(weights: NDArray[np.float64], out: NDArray[Any] | None = None) -> Contrast:
        vector = np.matmul(weights.astype(np.float32), runs, out=out)
        return Contrast(vector, np.sum(weights**2), n_pairs * np.sum(weights**2 / n_effective))

    def repeats(inside: NDArray[np.bool_]) -> list[Contrast]:
        own = np.eye(len(runs))[inside]
        steps = [own[k] - own[:k].mean(axis=0) for k in range(1, len(own))]
        return [contrast(step / np.linalg.norm(step)) for step in steps]

    reference, target = (n_effective * inside for inside in (~in_target, in_target))
    gram = runs.astype(np.float64) @ runs.T
    squares = (np.diag(gram) + np.diag(gram)[:, None] - 2 * gram) / n_pairs
    within = [to_pairs(squares[np.ix_(inside, inside)]) for inside in (~in_target, in_target)]
    first, second = (float(values.mean()) if len(values) else np.nan for values in within)
    return Subject(
        name=name,
        change=contrast(target / target.sum() - reference / reference.sum(), row),
        repeats=(repeats(~in_target), repeats(in_target)),
        distances=(float(squares[np.ix_(~in_target, in_target)].mean()), first, second),
        motion=(pair[0].motion, pair[1].motion),
        n_regions=n_regions,
    )
