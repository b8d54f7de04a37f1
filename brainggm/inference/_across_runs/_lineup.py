"""The second pass over the subjects: their vectors, repeats and measures, lined up by pair."""

import threading
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._limits import check_memory
from brainggm._utils._messages import option
from brainggm._utils._threads import thread_map
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._look_alikes import find_look_alikes
from brainggm.inference._across_runs._measures import (
    NOISY_PARTIALS,
    NoPartials,
    Sample,
    stretch_lengths,
)
from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._phase_weights import PhaseWeights
from brainggm.inference._across_runs._shared_change import gram_matrix
from brainggm.inference._across_runs._survey import Summaries, Survey, shared_regions
from brainggm.inference._across_runs._triangles import pairs_among, to_pairs
from brainggm.inference._across_runs._vectors import VectorMap

# Beyond this many units x pairs, the measures are kept in single precision.
_MOST_DOUBLES = 2**24


class RunSum(NamedTuple):
    """A weighted sum of one subject's recordings.

    Its variance is ``run_variance`` times that of a recording if all recordings vary alike, and
    proportional to ``frame_variance`` if they vary only by the sampling of frames.
    """

    vector: NDArray[np.float32]
    run_variance: float
    frame_variance: float


@dataclass(frozen=True, kw_only=True)
class Subject:
    """One subject's change, and for each phase their repeats, mean displacement and filters.

    A phase of k recordings has k - 1 uncorrelated ``repeats``: each recording against those
    before it. ``distances`` are mean squares per pair between two recordings: on different sides
    of the contrast, and then within each phase. ``plain_repeats`` has, by the phase's place, the
    plain correlations of its second recording less those of its first.
    """

    name: Any
    change: RunSum
    repeats: list[list[RunSum]]
    plain_repeats: dict[int, NDArray[np.float32]]
    distances: list[float]
    motion: list[float]
    filters: list[Any]
    n_regions: int


class Measure(NamedTuple):
    """Each unit's value of a measure; where that is a change, also the reference's."""

    values: NDArray[Any]
    baselines: NDArray[np.float32] | None


@dataclass(kw_only=True)
class Lineup:
    """Units x pairs matrices, zero where ``present`` is false.

    The units are subjects, each with the weighted sum of their phases. For one person they are
    recordings, phase by phase. ``vectors`` are whitened across regions, for the test of the whole
    network, and ``angles`` are not, so that a region's pairs are its own. ``measures`` lacks
    "partial" if there is an ``obstacle``; ``stretched`` says if they come from stretches.
    ``look_alikes`` are the couples of subjects, by row, who may be one person.
    """

    subjects: list[Subject] = field(default_factory=list)
    vectors: NDArray[np.float32]
    angles: NDArray[np.float32]
    measures: dict[str, Measure]
    present: NDArray[np.bool_]
    stretched: bool = False
    look_alikes: list[tuple[int, int]] = field(default_factory=list)
    _obstacles: dict[int, str] = field(default_factory=dict)
    # Each unit's sum of squared partial correlations per region, in its noisiest phase.
    _partial_squares: dict[int, float] = field(default_factory=dict)

    @property
    def obstacle(self) -> str:
        """Why the first unit that lacks partial correlations does, or nothing."""
        return self._obstacles[min(self._obstacles)] if self._obstacles else ""

    @property
    def noisy_partials(self) -> bool:
        """Whether there are partial correlations, and they are mostly noise."""
        squares = [value for _, value in sorted(self._partial_squares.items())]
        return not self.obstacle and bool(np.mean(squares) > NOISY_PARTIALS)

    @classmethod
    def empty(cls, n_units: int, n_pairs: int, of_changes: bool) -> Self:
        """Make room for the units."""
        shape = n_units, n_pairs
        precision = np.float64 if n_units * n_pairs <= _MOST_DOUBLES else np.float32

        def measure() -> Measure:
            baselines = np.zeros(shape, np.float32) if of_changes else None
            return Measure(np.zeros(shape, precision), baselines)

        return cls(
            vectors=np.zeros(shape, np.float32),
            angles=np.zeros(shape, np.float32),
            measures={"correlation": measure(), "partial": measure()},
            present=np.zeros(shape, bool),
        )

    def measure_unit(
        self, row: int, has: Any, samples: list[Sample], weights: Any, kind: str, n_free: float
    ) -> None:
        """Fill in a unit's measures, for the pairs that it ``has``. Threads may share the rows."""
        self.present[row, has] = True
        found = {"correlation": [sample.correlations() for sample in samples]}
        if row < min(self._obstacles.copy(), default=np.inf):
            try:
                found["partial"] = [sample.partial_correlations(kind, n_free) for sample in samples]
            except NoPartials as error:
                self._obstacles[row] = reason = str(error)
                if kind == "partial":
                    raise InputError(
                        f"{reason[0].upper()}{reason[1:]}. Pass {option('kind', 'correlation')}, "
                        "which needs no inverse, or choose fewer regions."
                    ) from None
            else:
                squares = max(float(pairs @ pairs) for pairs in found["partial"])
                self._partial_squares[row] = 2 * squares / len(samples[0].regions)
        for name, rows in found.items():
            values, baselines = self.measures[name]
            values[row, has] = weights @ rows
            if baselines is not None:
                baselines[row, has] = -weights.clip(max=0) @ rows

    def finish(self, lengths: NDArray[np.float64]) -> Self:
        """Give up the partial correlations if any unit lacks them."""
        if self.obstacle:
            del self.measures["partial"]
        else:
            self.stretched = bool(np.isfinite(lengths).any())
        return self


def line_up(summaries: Summaries, survey: Survey, kind: str, n_threads: int = 1) -> Lineup:
    """Read each subject again, now that the cohort's regions and whitening are known."""
    n_subjects, n_regions = len(survey.subjects), len(survey.regions)
    n_pairs = n_regions * (n_regions - 1) // 2
    check_memory(
        f"The test of {n_subjects:,} subjects and {n_regions:,} regions",
        (35 * n_subjects + 8 * survey.n_repeats + 400) * n_pairs,
        "Use fewer regions",
    )
    if n_subjects == 1:
        return _line_up_recordings(summaries, survey, kind)
    whitened, plain = VectorMap.of(survey), VectorMap.of(survey, whiten=False)
    weights = np.array(survey.weights.weights)
    lengths = stretch_lengths(survey.n_free, survey.n_regions, weights)
    lineup = Lineup.empty(n_subjects, n_pairs, survey.weights.is_contrast)
    departures, offset = (
        np.zeros((n_subjects, n_pairs), np.float16),
        whitened.departure_offset(survey),
    )
    reading = threading.Lock()

    def fill(row: int) -> Subject:
        name = survey.subjects[row]
        with reading:
            given = summaries[name]
        phases = [given[phase] for phase in survey.weights.phases]
        regions = shared_regions(phases)
        runs = whitened.vectors(phases, regions)
        subject = _subject(name, phases, survey, runs, regions, lineup.vectors[row])
        lineup.angles[row] = run_weights(phases, survey.weights) @ plain.vectors(phases, regions)
        samples = [
            Sample(f"{phase} of {name}", given[phase], regions, slice(None))
            for phase in survey.weights.phases
        ]
        has = pairs_among(survey.regions, regions)
        departures[row, has] = (runs.mean(axis=0) - offset)[has]
        lineup.measure_unit(row, has, samples, weights, kind, lengths[row])
        return subject

    lineup.subjects = thread_map(fill, range(n_subjects), n_threads)
    if lineup.present.sum(axis=0).max() < 2:
        raise InputError(
            "No two subjects share a pair of regions. Check that they come from one atlas."
        )
    lineup.look_alikes = find_look_alikes(gram_matrix(departures), n_pairs)
    return lineup.finish(lengths)


def _line_up_recordings(summaries: Summaries, survey: Survey, kind: str) -> Lineup:
    (name,), regions, one = survey.subjects, survey.regions, np.ones(1)
    given = summaries[name]
    phases = [given[phase] for phase in survey.weights.phases]
    runs = VectorMap.of(survey).vectors(phases, regions)
    lineup = Lineup.empty(len(runs), runs.shape[1], of_changes=False)
    lineup.vectors, lineup.angles = runs, VectorMap.of(survey, False).vectors(phases, regions)
    lineup.subjects.append(_subject(name, phases, survey, runs, regions, None))
    samples = [
        Sample(f"a run of {phase} of {name}", given[phase], regions, slice(index, index + 1))
        for phase in survey.weights.phases
        for index in range(len(given[phase].tested))
    ]
    n_free = np.array([[sample.n_free] for sample in samples])
    lengths = stretch_lengths(n_free, np.full(len(samples), len(regions)), one)
    for row, sample in enumerate(samples):
        lineup.measure_unit(row, slice(None), [sample], one, kind, lengths[row])
    return lineup.finish(lengths)


def run_weights(phases: list[PhaseSummary], weights: PhaseWeights) -> NDArray[np.float64]:
    """Share each phase's weight among its recordings, by their effective lengths."""
    shares = [phase.n_effective / phase.n_effective.sum() for phase in phases]
    return np.concatenate([w * share for w, share in zip(weights.weights, shares, strict=True)])


def _subject(
    name: Any,
    phases: list[PhaseSummary],
    survey: Survey,
    runs: NDArray[Any],
    regions: NDArray[Any],
    row: NDArray[Any] | None,
) -> Subject:
    """Form a subject's contrasts, and keep the change in ``row``."""
    weights, n_regions = survey.weights, len(regions)
    n_pairs = n_regions * (n_regions - 1) // 2
    n_effective = np.concatenate([phase.n_effective for phase in phases])
    phase_of = np.repeat(np.arange(len(phases)), [len(phase.tested) for phase in phases])
    members = [phase_of == index for index in range(len(phases))]

    def contrast(shares: NDArray[np.float64], out: NDArray[Any] | None = None) -> RunSum:
        vector = np.matmul(shares.astype(np.float32), runs, out=out)
        return RunSum(vector, np.sum(shares**2), n_pairs * np.sum(shares**2 / n_effective))

    def repeats(inside: NDArray[np.bool_]) -> list[RunSum]:
        own = np.eye(len(runs))[inside]
        steps = [own[k] - own[:k].mean(axis=0) for k in range(1, len(own))]
        return [contrast(step / np.linalg.norm(step)) for step in steps]

    def plain_repeat(phase: PhaseSummary) -> NDArray[np.float32]:
        first, second = phase.correlations[:2, pairs_among(phase.regions, regions)]
        step = np.zeros(runs.shape[1], np.float32)
        step[pairs_among(survey.regions, regions)] = second - first
        return step

    repeated = [place for place, phase in enumerate(phases) if len(phase.tested) > 1]
    gram = runs.astype(np.float64) @ runs.T
    squares = (np.diag(gram) + np.diag(gram)[:, None] - 2 * gram) / n_pairs
    in_target = weights.in_target[phase_of]
    blocks = [squares[np.ix_(~in_target, in_target)]]
    blocks += [to_pairs(squares[np.ix_(inside, inside)]) for inside in members]
    return Subject(
        name=name,
        change=contrast(run_weights(phases, weights), row),
        repeats=[repeats(inside) for inside in members],
        plain_repeats={place: plain_repeat(phases[place]) for place in repeated},
        distances=[float(block.mean()) if block.size else np.nan for block in blocks],
        motion=[phase.motion for phase in phases],
        filters=[phase.filters for phase in phases],
        n_regions=n_regions,
    )
