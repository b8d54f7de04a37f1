"""The first pass over the subjects: who and what can be compared, and their pooled moments."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._measures import obstacle_to_partial
from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._triangles import pairs_among, to_pairs

Summaries: TypeAlias = Mapping[Any, Mapping[Any, PhaseSummary]]


@dataclass(frozen=True, kw_only=True)
class Survey:
    """What the subjects have in common.

    ``subjects`` is sorted, so that their order in the input moves no result. ``held_out`` pools
    the held-out correlations of every pair, and ``tilts`` is phases x tilts x pairs. ``obstacle``
    says why ``kind`` fell back on plain correlations, if it did.
    """

    phases: tuple[Any, Any]
    subjects: list[Any]
    left_out: dict[Any, str]
    regions: NDArray[Any]
    held_out: NDArray[np.float64]
    tilts: NDArray[np.float64]
    n_repeats: int
    kind: str
    obstacle: str


def shared_regions(reference: PhaseSummary, target: PhaseSummary) -> NDArray[Any]:
    """Return the sorted ids of the regions that are usable in both phases."""
    return np.intersect1d(reference.regions, target.regions, assume_unique=True)


def take_survey(summaries: Summaries, phases: tuple[Any, Any], kind: str) -> Survey:
    """Read each subject once, and hold none."""
    subjects: list[Any] = []
    left_out, pool, obstacle, n_repeats = {}, _Pool(), "", 0
    seen: set[bytes] = set()
    copies = []
    first: tuple[str, PhaseSummary] | None = None
    for subject in sorted(summaries, key=str):
        given = summaries[subject]
        if lacking := [str(phase) for phase in phases if phase not in given]:
            left_out[subject] = f"no {' or '.join(lacking)}"
            continue
        pair = [given[phase] for phase in phases]
        named = [(f"{phase} of {subject}", s) for phase, s in zip(phases, pair, strict=True)]
        first = first or named[0]
        for other in named:
            _check_poolable(first, other)
        regions = shared_regions(*pair)
        if len(regions) < 2:
            left_out[subject] = "under two regions in both phases"
            continue
        runs = _fingerprints(subject, pair)
        if runs & seen and len(regions) > 2:  # One correlation can recur by chance.
            copies.append(subject)
        seen |= runs
        subjects.append(subject)
        pool.add(pair, regions)
        n_repeats += len(pair[0].tested) + len(pair[1].tested) - 2
        if kind != "correlation" and not obstacle:
            obstacle = _first_obstacle(named, regions, True, kind)
        last = named
    _report_left_out(left_out, subjects, phases)
    if copies:
        warn(
            "shared_runs",
            f"Subjects {listing(copies)} have a run that another subject has too, so the change "
            "test counts the same evidence twice. Check the list of runs.",
        )
    if len(subjects) == 1 and kind != "correlation":  # One person's units are their recordings.
        obstacle = _first_obstacle(last, pool.regions, False, kind)
    if obstacle and kind == "partial":
        raise InputError(
            f"{obstacle[0].upper()}{obstacle[1:]}. Pass {option('kind', 'correlation')}, which "
            "needs no inverse, or choose fewer regions."
        )
    means = pool.means()
    return Survey(
        phases=phases,
        subjects=subjects,
        left_out=left_out,
        regions=pool.regions,
        held_out=means[:, 0].sum(axis=0),
        tilts=means[:, 1:],
        n_repeats=n_repeats,
        kind="correlation" if obstacle or kind == "correlation" else "partial",
        obstacle=obstacle,
    )


class _Pool:
    """Each phase's held-out correlations and tilts, summed by frames as regions keep arriving."""

    def __init__(self) -> None:
        self.regions: NDArray[Any] = np.empty(0)
        self.n_frames = np.zeros(0)
        self.sums = np.zeros((2, 3, 0))

    def add(self, pair: list[PhaseSummary], regions: NDArray[Any]) -> None:
        known = self.regions if len(self.regions) else regions[:0]
        if len(union := np.union1d(known, regions)) > len(known):
            n_frames, sums = np.zeros(len(union)), np.zeros((2, 3, math.comb(len(union), 2)))
            n_frames[np.searchsorted(union, known)] = self.n_frames
            sums[..., pairs_among(union, known)] = self.sums
            self.regions, self.n_frames, self.sums = union, n_frames, sums
        present = pairs_among(union, regions)
        for totals, phase in zip(self.sums, pair, strict=True):
            weight, own = np.float32(phase.n_frames.sum()), pairs_among(phase.regions, regions)
            self.n_frames[np.searchsorted(union, regions)] += weight
            for total, values in zip(totals, [phase.held_out, *phase.tilts], strict=True):
                total[present] += weight * values[own]

    def means(self) -> NDArray[np.float64]:
        """Scale the sums as if each region had been zero wherever it was absent."""
        return self.sums / np.sqrt(to_pairs(np.outer(self.n_frames, self.n_frames)))


def _first_obstacle(
    named: list[tuple[str, PhaseSummary]], regions: NDArray[Any], pooled: bool, kind: str
) -> str:
    reasons = (obstacle_to_partial(name, phase, regions, pooled, kind) for name, phase in named)
    return next(filter(None, reasons), "")


def _check_poolable(first: tuple[str, PhaseSummary], other: tuple[str, PhaseSummary]) -> None:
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


def _fingerprints(subject: Any, pair: list[PhaseSummary]) -> set[bytes]:
    """Identify the runs, and refuse one given twice: it would be a repeat without variation."""
    runs = [hashlib.sha256(row.tobytes()).digest() for phase in pair for row in phase.tested]
    if len(set(runs)) < len(runs):
        raise InputError(f"Two runs of subject {subject} are identical. List each run once.")
    return set(runs)


def _report_left_out(left_out: dict[Any, str], kept: list[Any], phases: tuple[Any, Any]) -> None:
    reasons = listing(f"{subject} ({reason})" for subject, reason in left_out.items())
    if not kept:
        raise InputError(
            f"No subject can be compared between {phases[0]!r} and {phases[1]!r}: "
            f"{reasons or 'none was given'}. Check {option('reference')} and {option('target')}."
        )
    if left_out:
        total = len(left_out) + len(kept)
        warn(
            "subjects_left_out",
            f"{len(left_out)} of {total} subjects were left out of the change test: {reasons}.",
        )
