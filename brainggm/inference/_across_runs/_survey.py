"""The first pass over the subjects: who and what can be compared, and their pooled moments."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, warn
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._phase_weights import PhaseWeights
from brainggm.inference._across_runs._triangles import pairs_among, to_pairs
from brainggm.series import shared_atlas

Summaries: TypeAlias = Mapping[Any, Mapping[Any, PhaseSummary]]


@dataclass(frozen=True, kw_only=True)
class Survey:
    """What the subjects have in common.

    ``subjects`` is sorted, so that their order in the input moves no result. ``n_regions`` has a
    count for each, and ``n_free`` and ``n_independent`` count the frames of each of their phases.
    ``held_out`` pools the held-out correlations of every pair.
    ``tilts`` is sides x tilts x pairs, where the two sides are those
    of the contrast, or with one phase every other subject.
    """

    weights: PhaseWeights
    subjects: list[Any]
    left_out: dict[Any, str]
    regions: NDArray[Any]
    n_regions: NDArray[np.int64]
    n_free: NDArray[np.float64]
    n_independent: NDArray[np.float64]
    n_repeats: int
    held_out: NDArray[np.float64]
    tilts: NDArray[np.float64]
    atlas: Any = None


def shared_regions(phases: list[PhaseSummary]) -> NDArray[Any]:
    """Return the sorted ids of the regions that are usable in all phases."""
    return reduce(partial(np.intersect1d, assume_unique=True), (own.regions for own in phases))


def take_survey(summaries: Summaries, weights: PhaseWeights) -> Survey:
    """Read each subject once, and hold none."""
    subjects: list[Any] = []
    left_out, pool, n_regions, n_free, n_repeats = {}, _Pool(), [], [], 0
    owners: dict[bytes, Any] = {}
    copies, atlases, n_independent = [], [], []
    first: tuple[str, PhaseSummary] | None = None
    for subject in sorted(summaries, key=str):
        given = summaries[subject]
        if lacking := [str(phase) for phase in weights.phases if phase not in given]:
            left_out[subject] = f"no {' or '.join(lacking)}"
            continue
        for phase in weights.phases:
            named = f"{phase} of {subject}", given[phase]
            check_poolable(first := first or named, named)
        phases = [given[phase] for phase in weights.phases]
        regions = shared_regions(phases)
        runs = [hashlib.sha256(row.tobytes()).digest() for phase in phases for row in phase.tested]
        if len(regions) < 2:
            left_out[subject] = "under two regions in all phases"
        elif len(set(runs)) < len(runs):  # That would be a repeat without variation.
            left_out[subject] = "two identical runs; list each once"
        else:
            twins = [owners[run] for run in runs if run in owners]
            if twins and len(regions) > 2:  # One correlation can recur by chance.
                copies.append(f"{twins[0]} and {subject}")
            owners |= dict.fromkeys(runs, subject)
            sides = weights.in_target if weights.is_contrast else [len(subjects) % 2]
            pool.add(phases, sides, regions)
            subjects.append(subject)
            atlases += [phase.atlas for phase in phases]
            n_regions.append(len(regions))
            n_free.append([phase.n_free.sum() for phase in phases])
            n_independent.append([phase.n_independent for phase in phases])
            n_repeats += len(runs) - len(phases)
    _report_left_out(left_out, subjects, weights)
    warn_of_shared_runs(copies)
    means = pool.means()
    return Survey(
        weights=weights,
        subjects=subjects,
        left_out=left_out,
        regions=pool.regions,
        n_regions=np.array(n_regions),
        n_free=np.array(n_free),
        n_independent=np.array(n_independent),
        n_repeats=n_repeats,
        held_out=means[:, 0].sum(axis=0),
        tilts=means[:, 1:],
        atlas=shared_atlas(atlases),
    )


class _Pool:
    """Each side's held-out correlations and tilts, summed by frames as regions keep arriving."""

    def __init__(self) -> None:
        self.regions: NDArray[Any] = np.empty(0)
        self.n_frames = np.zeros(0)
        self.sums = np.zeros((2, 3, 0))

    def add(self, phases: list[PhaseSummary], sides: Any, regions: NDArray[Any]) -> None:
        known = self.regions if len(self.regions) else regions[:0]
        if len(union := np.union1d(known, regions)) > len(known):
            n_frames, sums = np.zeros(len(union)), np.zeros((2, 3, math.comb(len(union), 2)))
            n_frames[np.searchsorted(union, known)] = self.n_frames
            sums[..., pairs_among(union, known)] = self.sums
            self.regions, self.n_frames, self.sums = union, n_frames, sums
        present = pairs_among(union, regions)
        for side, phase in zip(sides, phases, strict=True):
            weight, own = np.float32(phase.n_frames.sum()), pairs_among(phase.regions, regions)
            self.n_frames[np.searchsorted(union, regions)] += weight
            for total, values in zip(
                self.sums[int(side)], [phase.held_out, *phase.tilts], strict=True
            ):
                total[present] += weight * values[own]

    def means(self) -> NDArray[np.float64]:
        """Scale the sums as if each region had been zero wherever it was absent."""
        return self.sums / np.sqrt(to_pairs(np.outer(self.n_frames, self.n_frames)))


def warn_of_shared_runs(couples: list[str]) -> None:
    """Name the couples of subjects who are given the same run, if there are any."""
    if couples:
        warn(
            "shared_runs",
            f"The same run is listed for subjects {listing(couples)}, so its evidence counts "
            "twice. Check the list of runs.",
        )


def check_poolable(first: tuple[str, PhaseSummary], other: tuple[str, PhaseSummary]) -> None:
    """Refuse two named phases whose columns cannot be taken for the same regions."""
    (name, one), (other_name, two) = first, other
    if (one.positional or two.positional) and one.n_columns != two.n_columns:
        raise InputError(
            f"{name} has {one.n_columns} regions and {other_name} has {two.n_columns}, and "
            "without region ids their columns cannot be matched, so nothing was pooled. Use files "
            "whose header names the regions, or keep absent regions as columns of NaN."
        )
    if one.positional != two.positional or one.regions.dtype.kind != two.regions.dtype.kind:
        raise InputError(
            f"{name} and {other_name} identify regions in different ways "
            f"({listing(one.regions, 3)} against {listing(two.regions, 3)}), so nothing was "
            "pooled. Give all runs the same region ids."
        )


def _report_left_out(left_out: dict[Any, str], kept: list[Any], weights: PhaseWeights) -> None:
    reasons = listing(f"{subject} ({reason})" for subject, reason in left_out.items())
    if not kept:
        raise InputError(
            f"No subject can be tested on {weights.label}: {reasons or 'none was given'}. Check "
            "the names of the phases and the list of runs."
        )
    if left_out:
        warn(
            "subjects_left_out",
            f"{len(left_out)} of {len(left_out) + len(kept)} subjects were left out of the test "
            f"of {weights.label}: {reasons}.",
        )
