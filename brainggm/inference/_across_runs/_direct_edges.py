"""The direct connections that change: which pairs are tested, and what became of each."""

import threading
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from brainggm._utils._messages import Record, listing
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._design import NEGLIGIBLE
from brainggm.inference._across_runs._findings import NO_CHANGE_SHOWN
from brainggm.inference._across_runs._lineup import Lineup
from brainggm.inference._across_runs._measures import Sample, stretch_lengths
from brainggm.inference._across_runs._neighbourhoods import (
    Neighbourhoods,
    count_neighbours,
    measure_each,
    why_too_short,
)
from brainggm.inference._across_runs._pair_tables import Effects, PairTable, PairTables
from brainggm.inference._across_runs._phase_weights import PhaseWeights
from brainggm.inference._across_runs._strengths import (
    BORROWED_SUBJECTS,
    FEWEST_SUBJECTS,
    strengths_beyond,
)
from brainggm.inference._across_runs._survey import Summaries, Survey, shared_regions
from brainggm.inference._across_runs._triangles import to_matrix
from brainggm.inference._across_runs._variables import Model

# A pair is tested if, over all phases and subjects, it is shown to be this strong at this rate.
# That is under half of the usual least strength, since an edge may exist on one side only. One
# that only the noisier phase has is let in by its plain mean over the phases.
_TESTED_STRENGTH, _TESTED_PLAIN_MEAN = 0.02, 0.04
_TESTED_RATE = 0.05
# So is a pair whose values are shown to have this many times the usual mean square.
_TESTED_MEAN_SQUARE = 2
# Testing so many costs little power, so the next strongest fill the table up.
_FEWEST_TESTED = 100
# Stretches lose the slowest fluctuations, and with them real changes, so they begin no sooner than
# they must. On surrogates of a real run, 0.6 without them doubles the rate of false edges.
_UNEVEN_CROWDING = 0.25
# Fitting both ends inflates a short run's values more: here by a fifth of a standard error.
_UNEVEN_FOR_BOTH_ENDS = 0.06
_ENDS = ["region_i", "region_j"]


@dataclass(frozen=True, eq=False, kw_only=True)
class DirectEdges:
    """Each subject's partial correlations, given neighbours, of the pairs that are tested.

    ``values`` is subjects x phases x pairs, and zero where a subject's pair is not ``present``.
    ``lengths`` has the free frames of each subject's stretches, or infinity for whole phases.

    The neighbours and the pairs are chosen from all phases and subjects alike. So the choice knows
    neither sign nor label, and resampling stays valid.
    """

    chosen: Neighbourhoods
    weights: PhaseWeights
    subjects: list[Any]
    left_out: dict[Any, str]
    lengths: NDArray[np.float64]
    values: NDArray[np.float64]
    present: NDArray[np.bool_]

    @classmethod
    def measure(cls, summaries: Summaries, survey: Survey, lineup: Lineup, n_threads: int) -> Self:
        """Read each subject once more. Filtering the runs in time would lose real changes."""
        weights, n_frames = survey.weights, survey.n_independent.min(axis=1)
        n_neighbours = count_neighbours(n_frames, len(survey.regions))
        mean, n_pooled = _mean_matrix(lineup, weights), survey.n_independent.sum(axis=1)
        suspects = _suspects(lineup)
        chosen = Neighbourhoods.choose(survey.regions, mean, n_pooled, n_neighbours, suspects)
        reasons = [why_too_short(count, n_neighbours) for count in n_frames]
        rows = np.flatnonzero([not reason for reason in reasons])
        if len(rows) < FEWEST_SUBJECTS:
            raise InputError(f"Too few runs are long enough: one has {max(reasons, key=len)}.")
        lengths = np.full(len(n_frames), np.inf)
        # A neighbour takes up an independent frame, which is worth several in a filtered run.
        taken = (n_neighbours + 1) * (survey.n_free / survey.n_independent).max(axis=1)
        uneven_from = _UNEVEN_FOR_BOTH_ENDS if chosen.both_ends else _UNEVEN_CROWDING
        lengths[rows] = stretch_lengths(
            survey.n_free[rows], taken[rows], np.array(weights.weights), uneven_from
        )
        values = np.zeros((len(n_frames), len(weights.phases), len(chosen.rows)))
        present = np.zeros((len(n_frames), len(chosen.rows)), bool)
        reading = threading.Lock()

        def fill(row: int) -> None:
            subject = survey.subjects[row]
            with reading:
                given = summaries[subject]
            regions = shared_regions([given[phase] for phase in weights.phases])
            own = []
            for phase in weights.phases:
                sample = Sample(f"{phase} of subject {subject}", given[phase], regions, slice(None))
                stretches = sample.matrices(lengths[row])
                each = [chosen.partial_correlations(m, regions, sample.name) for m in stretches]
                own.append(np.mean(each, axis=0))
            values[row], present[row] = own, chosen.present(regions)

        for row, reason in measure_each(fill, rows.tolist(), n_threads)[1].items():
            reasons[row] = reason
        tested = _pairs_to_test(values, present, _shares(weights))
        tested |= _far_from_zero(np.array(weights.weights) @ values, present)
        return cls(
            chosen=chosen.among(tested),
            weights=weights,
            subjects=survey.subjects,
            left_out={s: why for s, why in zip(survey.subjects, reasons, strict=True) if why},
            lengths=lengths,
            values=values[:, :, tested],
            present=present[:, tested],
        )

    def table(
        self, model: Model, tables: PairTables, level: float, min_strength: float
    ) -> PairTable:
        """Test the pairs as any others, and add each one's ``strength`` and ``status``."""
        weights = np.array(self.weights.weights)
        effects = self._effects(model, weights)
        baselines = self._effects(model, -weights.clip(max=0)) if self.weights.is_contrast else None
        table = tables.build("direct", effects, baselines, borrowed=BORROWED_SUBJECTS)
        pooled = self._effects(model, _shares(self.weights))
        strengths = pooled.values.sum(axis=0) / pooled.n_subjects.clip(1)
        rows = table.rows.assign(strength=strengths[self.places(table.rows)])
        status = _status(rows, self._sides(rows, model), min_strength)
        rows["status"] = np.where(rows["qvalue"] <= level, status, NO_CHANGE_SHOWN).astype(object)
        return table._replace(rows=rows)

    def subject_values(self, table: pd.DataFrame, model: Model) -> pd.DataFrame:
        """List each subject's own values of the edges that the table names."""
        named = table[table["status"] != NO_CHANGE_SHOWN]
        places, weights = self.places(named), np.array(self.weights.weights)
        edge, row = np.nonzero(self.present[np.ix_(model.rows, places)].T)
        values = self.values[model.rows[row], :, places[edge]]
        columns = {
            "subject": pd.Series(self.subjects).take(model.rows[row]).array,
            **{end: named[end].array.take(edge) for end in _ENDS},
        }
        if self.weights.is_contrast:
            columns["reference"] = values @ -weights.clip(max=0)
            columns["target"] = values @ weights.clip(min=0)
        return pd.DataFrame(columns | {"value": values @ weights})

    def places(self, table: pd.DataFrame) -> NDArray[np.intp]:
        """Find a table's rows among the pairs."""
        chosen = self.chosen
        first, second = (pd.Index(chosen.regions).get_indexer(table[end]) for end in _ENDS)
        width = len(chosen.regions)
        return np.searchsorted(chosen.rows * width + chosen.columns, first * width + second)

    def _effects(self, model: Model, weights: NDArray[np.float64]) -> Effects:
        chosen, values = self.chosen, weights @ self.values[model.rows]
        return Effects(
            chosen.regions, chosen.rows, chosen.columns, values, self.present[model.rows]
        )

    def _sides(self, rows: pd.DataFrame, model: Model) -> tuple[Any, Any] | None:
        """Return each edge's strength on the two sides that are compared, if there are two.

        A slope has none, nor has a difference between changes.
        """
        if not self.weights.is_contrast:
            if not model.groups:
                return None
            return rows["mean_first"], rows["mean_first"] + rows["difference"]
        in_target = self.weights.in_target
        if model.design.permuted or min(in_target.sum(), (~in_target).sum()) > 1:
            return None
        scale = np.abs(self.weights.weights).sum() / 2
        return rows["reference"] / scale, rows["target"] / scale


def measure_direct_edges(
    summaries: Summaries, survey: Survey, lineup: Lineup, n_threads: int
) -> tuple[DirectEdges | None, tuple[Record, ...]]:
    """Measure them if they can be had, and note who or what stood in the way."""
    if len(survey.subjects) < FEWEST_SUBJECTS:
        return None, ()
    try:
        edges = DirectEdges.measure(summaries, survey, lineup, n_threads)
    except InputError as error:
        return None, (Record("no_direct_edges", f"Direct connections are not tested. {error}"),)
    if not edges.left_out:
        return edges, ()
    reasons = listing(f"{subject} ({why})" for subject, why in edges.left_out.items())
    message = f"The test of direct connections leaves out subjects {reasons}."
    values = {"subjects": tuple(edges.left_out)}
    return edges, (Record("left_out_of_direct_edges", message, values=values),)


def _pairs_to_test(
    values: NDArray[np.float64], present: NDArray[np.bool_], shares: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Choose the pairs that are edges of all phases and subjects together."""
    steady, plain = (
        strengths_beyond(least, own, present, n_stronger=0, alpha=_TESTED_RATE)
        for least, own in (
            (_TESTED_STRENGTH, _weighted_by_precision(values, present)),
            (_TESTED_PLAIN_MEAN, shares @ values),
        )
    )
    tested = np.minimum(steady.qvalue, plain.qvalue) <= _TESTED_RATE
    ranked = np.lexsort([-np.abs(steady.strength), ~tested])
    tested[ranked[:_FEWEST_TESTED]] = True
    return np.asarray(tested)


def _far_from_zero(values: NDArray[Any], present: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Find the pairs whose tested ``values`` are large, whichever their signs and whoever's.

    An edge that reverses its sign is weak on average, and shows only here. No flip or permutation
    of the subjects changes a sum of squares.
    """
    usual = np.einsum("sm,sm->s", values, values) / present.sum(axis=1).clip(1)
    squares = np.einsum("s,sm,sm->m", 1 / usual.clip(NEGLIGIBLE), values, values)
    by_chance = special.chdtri(np.arange(1, len(values) + 1), _TESTED_RATE / len(squares))
    return np.asarray(squares > _TESTED_MEAN_SQUARE * by_chance[present.sum(axis=0).clip(1) - 1])


def _suspects(lineup: Lineup) -> NDArray[np.bool_] | None:
    """Mark the pairs that stand out in the subjects' full partial correlations, if they have any.

    A large change can hide its own edge in the mean matrix, which mixes the two sides.
    """
    if "partial" not in lineup.measures or lineup.noisy_partials:
        return None
    return to_matrix(_far_from_zero(lineup.measures["partial"].values, lineup.present))


def _weighted_by_precision(
    values: NDArray[np.float64], present: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Return subjects x pairs whose mean weights the phases and the subjects by their precision.

    A plain mean goes with the noise of a shorter phase or a noisier group. Choosing by it would
    favour the pairs that differ by chance, and name up to 1.7 times as many of them.
    """
    counts = present.sum(axis=0).clip(1)
    deviations = (values - values.sum(axis=0) / counts) * present[:, None]
    between_phases = np.einsum("spm,sqm->pq", deviations, deviations)
    by_phase = np.linalg.pinv(between_phases).sum(axis=0).clip(NEGLIGIBLE**3)
    pooled = by_phase / by_phase.sum() @ values
    centres = pooled.sum(axis=0) / counts
    deviations = (pooled - centres) * present
    by_subject = present.sum(axis=1) / np.sum(deviations**2, axis=1).clip(NEGLIGIBLE)
    weights = by_subject[:, None] / (by_subject @ present / counts).clip(NEGLIGIBLE)
    return np.asarray((centres + weights * deviations) * present)


def _status(rows: pd.DataFrame, sides: tuple[Any, Any] | None, min_strength: float) -> Any:
    """Say what became of each edge, supposing that its change is shown."""
    if sides is None:
        return np.where(rows["difference"] * rows["strength"] > 0, "stronger", "weaker")
    before, after = map(np.abs, sides)
    gained = (before < min_strength) & (after >= min_strength)
    lost = (before >= min_strength) & (after < min_strength)
    return np.select([gained, lost, after > before], ["gained", "lost", "stronger"], "weaker")


def _shares(weights: PhaseWeights) -> NDArray[np.float64]:
    """Weigh the phases for a mean to which both sides of a contrast add alike."""
    sizes = np.abs(weights.weights)
    return np.asarray(sizes / sizes.sum())


def _mean_matrix(lineup: Lineup, weights: PhaseWeights) -> NDArray[np.float64]:
    """Average the plain correlations over the subjects, and over the phases by their shares."""
    values, baselines = lineup.measures["correlation"]
    totals = values.sum(axis=0, dtype=np.float64)
    if baselines is not None:
        totals += 2 * baselines.sum(axis=0, dtype=np.float64)
    return to_matrix(totals / lineup.present.sum(axis=0).clip(1) / np.abs(weights.weights).sum())
