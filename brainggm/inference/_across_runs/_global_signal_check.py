"""The check for a global signal that was regressed out of one phase or group only.

Records count first. Without them, regression shows in two ways. Where the global signal was the
strongest pattern, it becomes a weak one. And where it was made from the very regions analysed, a
sum of them with positive weights is left constant.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from brainggm._utils._messages import Record, listing, option
from brainggm.inference._across_runs._check import Check, sides_of, spread
from brainggm.inference._across_runs._lineup import Lineup
from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._survey import Summaries, Survey
from brainggm.inference._across_runs._triangles import to_matrix
from brainggm.inference._across_runs._variables import Model

# A pipeline treats everyone alike, so this many subjects of a side show what it did.
_PROBED = 24
_PROBED_FOR_A_CONSTANT = 8
# The variance of the regions' mean, in units of a typical pattern's: 1 for independent regions,
# 2 to 4 in real runs that keep their global signal, and under 0.7 in those that have lost it.
_WEAK = 0.8
_STRONG = 1.5
# A strong response also makes the global signal look weak, but leaves more than this.
_MOST_MEAN_CORRELATION = 0.05
# Among fewer regions, one network against another weakens the mean as much.
_FEWEST_REGIONS = 20
# A sum is constant if its variance is under about this share of a region's.
_CONSTANT = 1e-6
# The share of its weights that are positive, from which it is a global signal, and up to which it
# is none. Short runs that lost the signal of other voxels lie in between.
_POSITIVE = 0.97
_MIXED = 0.9
# It must also be this near to the plain mean, as a squared cosine.
_NEAR_THE_MEAN = 0.3
# A run with few frames has many constant sums, and by chance a positive one. So the side that has
# it may have no more of them than the other: one, and this share of the regions.
_SPARE_CONSTANTS = 0.05
# The shares of one side that have lost the signal, and of the other that have kept it, must add up
# to this. Then half of all couples differ.
_LEAST_SHARES = 1.5


class _Runs(NamedTuple):
    """One phase of the subjects in some ``rows`` of the line-up."""

    name: str
    phase: Any
    rows: NDArray[np.intp]


class _Finding(NamedTuple):
    regressed: _Runs
    kept: _Runs
    recorded: bool
    n_subjects: int
    n_compared: int


class _Constants(NamedTuple):
    """How many independent sums of regions are constant, and whether one is a global signal."""

    n_sums: float
    has_global_signal: bool | None


class GlobalSignalCheck:
    """Compares the phases, among everyone and within each side, and the sides within each phase."""

    def __init__(self, summaries: Summaries, survey: Survey, lineup: Lineup) -> None:
        self._summaries, self._survey, self._lineup = summaries, survey, lineup
        self._phases = survey.weights.phases
        self._lost: dict[tuple[int, Any], bool | None] = {}
        self._constants: dict[tuple[int, Any], _Constants] = {}

    def run(self, model: Model) -> tuple[Check, Record] | None:
        """Return the row and the warning, if the global signal was treated differently."""
        for runs in self._comparisons(model):
            pairs = list(permutations(runs, 2))
            for compare in self._by_records, self._by_strength, self._by_constants:
                if found := [finding for pair in pairs if (finding := compare(*pair))]:
                    return _row(found), _record(found)
        return None

    def _comparisons(self, model: Model) -> Iterator[list[_Runs]]:
        is_change = self._survey.weights.is_contrast
        if is_change:
            everyone = model.rows if len(self._survey.subjects) > 1 else np.zeros(1, np.intp)
            yield [_Runs(str(phase), phase, everyone) for phase in self._phases]
        if not (model.groups or model.predictor):
            return
        by_side = [
            [_Runs(f"{p} of {name}" if is_change else name, p, rows) for p in self._phases]
            for name, rows in sides_of(model)
        ]
        if is_change:
            yield from by_side
        yield from map(list, zip(*by_side, strict=True))

    def _by_records(self, regressed: _Runs, kept: _Runs) -> _Finding | None:
        """Count any subject whose own phases disagree, or between sides half of all couples."""
        was = np.array([self._record(row, regressed.phase) is True for row in regressed.rows])
        was_not = np.array([self._record(row, kept.phase) is False for row in kept.rows])
        if regressed.phase != kept.phase:
            was &= was_not
            differ = was.any()
        else:
            differ = was.mean() + was_not.mean() >= _LEAST_SHARES
        return _Finding(regressed, kept, True, int(was.sum()), len(was)) if differ else None

    def _by_strength(self, regressed: _Runs, kept: _Runs) -> _Finding | None:
        rows = _some(regressed, _PROBED)
        lost = [self._is_lost(row, regressed.phase) is True for row in rows]
        left = [self._is_lost(row, kept.phase) is False for row in _some(kept, _PROBED)]
        if np.mean(lost) + np.mean(left) < _LEAST_SHARES:
            return None
        recorded = all(self._record(row, regressed.phase) is not None for row in rows)
        return _Finding(regressed, kept, recorded, sum(lost), len(lost))

    def _by_constants(self, regressed: _Runs, kept: _Runs) -> _Finding | None:
        """Notice an exact regression, also after a pipeline that left little global signal."""
        if all(self._record(row, runs.phase) for runs in (regressed, kept) for row in runs.rows):
            return None
        own = self._constants_of(regressed)
        exact = [one.has_global_signal is True for one in own]
        if np.mean(exact) + 1 < _LEAST_SHARES:
            return None
        theirs = self._constants_of(kept)
        shares = np.mean(exact) + np.mean([one.has_global_signal is False for one in theirs])
        more = np.median([one.n_sums for one in own]) - np.median([one.n_sums for one in theirs])
        if shares < _LEAST_SHARES or round(more) > 1 + _SPARE_CONSTANTS * len(self._survey.regions):
            return None
        return _Finding(regressed, kept, False, sum(exact), len(exact))

    def _record(self, row: int, phase: Any) -> bool | None:
        filters = self._lineup.subjects[row].filters[self._phases.index(phase)]
        return filters.get("global_signal_regressed") if filters else None

    def _is_lost(self, row: int, phase: Any) -> bool | None:
        if (recorded := self._record(row, phase)) is not None:
            return recorded
        if (row, phase) not in self._lost:
            given = self._summaries[self._survey.subjects[row]]
            self._lost |= {(row, own): _looks_lost(given[own]) for own in self._phases}
        return self._lost[row, phase]

    def _constants_of(self, runs: _Runs) -> list[_Constants]:
        rows = _some(runs, _PROBED_FOR_A_CONSTANT)
        for row in rows:
            if (row, runs.phase) not in self._constants:
                summary = self._summaries[self._survey.subjects[row]][runs.phase]
                self._constants[row, runs.phase] = _constant_sums(summary)
        return [self._constants[row, runs.phase] for row in rows]


def _some(runs: _Runs, most: int) -> list[int]:
    return list(runs.rows[spread(len(runs.rows), most)])


def _strength(phase: PhaseSummary) -> float:
    """Return the variance along the regions' mean, over that of a typical pattern.

    The latter is the mean of the eigenvalues, each weighted by itself. Taking it as a product of
    the tested and the held-out frames keeps the noise of a short run out.
    """
    n_regions = len(phase.regions)
    along_mean = 1 + (n_regions - 1) * phase.correlations.mean()
    squares = phase.tested.mean(axis=0) @ phase.held_out.astype(np.float32)
    return float(along_mean / (1 + max(2 * squares / n_regions, 0)))


def _looks_lost(phase: PhaseSummary) -> bool | None:
    """Tell by the data whether the global signal is gone, or None if they do not say."""
    if (strength := _strength(phase)) > _STRONG:
        return False
    is_weak = strength < _WEAK and phase.correlations.mean() < _MOST_MEAN_CORRELATION
    return True if is_weak and len(phase.regions) >= _FEWEST_REGIONS else None


def _constant_sums(phase: PhaseSummary) -> _Constants:
    """Project equal weights on the sums of regions that are constant in the first recording."""
    matrix = to_matrix(phase.correlations[0])
    np.fill_diagonal(matrix, 1 + _CONSTANT)
    projection = _CONSTANT * linalg.inv(matrix, overwrite_a=True, check_finite=False)
    weights = projection.sum(axis=1)
    n_sums, positive = float(projection.trace()), np.mean(weights > 0)
    if weights.mean() < _NEAR_THE_MEAN or positive <= _MIXED:
        return _Constants(n_sums, False)
    return _Constants(n_sums, True if positive >= _POSITIVE and _strength(phase) < _WEAK else None)


def _row(found: list[_Finding]) -> Check:
    names = dict.fromkeys(runs.name for one in found for runs in (one.regressed, one.kept))
    return Check(
        "filter",
        "not_survived",
        "unlike_global_signal",
        n_subjects=max(one.n_subjects for one in found),
        phases=listing(names),
    )


def _record(found: list[_Finding]) -> Record:
    regressed = tuple(dict.fromkeys(one.regressed.name for one in found))
    kept = tuple(dict.fromkeys(one.kept.name for one in found))
    first = max(found, key=lambda one: one.n_subjects)
    was, source = ("was", "records") if first.recorded else ("seems to have been", "data")
    return Record(
        "unlike_global_signal",
        f"The global signal {was} regressed out of {listing(regressed)}, and not out of "
        f"{listing(kept)} (by the {source}, in {first.n_subjects} of {first.n_compared} compared). "
        "That alone moves nearly every correlation. Denoise all runs alike: all with "
        f"{option('global_signal')}, or all without.",
        values={"regressed": regressed, "kept": kept, "recorded": first.recorded},
    )
