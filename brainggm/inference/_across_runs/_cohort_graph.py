"""The graph of the direct connections that a cohort's subjects share in one phase."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._checks import check_probability, check_strength
from brainggm._utils._display import Displayable
from brainggm._utils._limits import check_memory
from brainggm._utils._messages import listing, warn
from brainggm._utils._threads import resolve_n_jobs, single_threaded_blas
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._neighbourhoods import (
    Neighbourhoods,
    count_neighbours,
    measure_each,
    why_too_short,
)
from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._strengths import FEWEST_SUBJECTS, strengths_beyond
from brainggm.inference._across_runs._survey import Summaries, check_poolable, warn_of_shared_runs
from brainggm.inference._across_runs._triangles import pairs_among, to_matrix
from brainggm.inference._across_runs._variables import BySubject, Variables
from brainggm.inference._common._graph_results import to_networkx
from brainggm.series import shared_atlas


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CohortGraph(Displayable):
    """The outcome of :func:`brainggm.cohort_graph`.

    An edge is direct in that other measured regions do not account for it. It is neither an
    anatomical connection nor a cause.

    Attributes
    ----------
    regions : numpy.ndarray
        Ids of the regions that some subject has, sorted.
    edges : pandas.DataFrame
        A row per edge, strongest first: ``region_i``, ``region_j``, and the ``n_subjects`` who
        have both. ``strength`` is their mean partial correlation, with its 1 - ``alpha`` interval
        from ``lower`` to ``upper``. ``qvalue`` is the false discovery rate at which it exceeds
        ``min_strength``. Where the atlas has coordinates, ``length`` is the distance between the
        regions in mm. Where the published procedure ran, ``n_selected`` of the subjects' selected
        graphs hold the edge.
    subjects : tuple
        The subjects that the graph rests on.
    left_out : dict
        The others, each with the reason.
    n_neighbours : int
        How many of a region's likeliest neighbours each partial correlation is conditional on.
    both_ends : bool
        Whether a pair's two neighbourhoods are accounted for together, as from 20 subjects on, and
        not each in turn.
    min_strength, alpha : float
        The least strength, and the false discovery rate.
    atlas : str, image, Bunch or None
        The atlas of the series, if that is known. Figures and maps take it from here.
    """

    regions: NDArray[Any]
    edges: pd.DataFrame
    subjects: tuple[Any, ...]
    left_out: Mapping[Any, str] = field(default_factory=dict)
    n_neighbours: int
    both_ends: bool = False
    min_strength: float
    alpha: float
    atlas: Any = None
    _values: NDArray[np.float64]

    @property
    def n_subjects(self) -> int:
        """How many subjects the graph rests on."""
        return len(self.subjects)

    @property
    def n_edges(self) -> int:
        """How many edges it has."""
        return len(self.edges)

    @property
    def graph(self) -> NDArray[np.bool_]:
        """The symmetric adjacency matrix, in the order of ``regions``."""
        first, second = (
            np.searchsorted(self.regions, self.edges[end].to_numpy(self.regions.dtype))
            for end in ("region_i", "region_j")
        )
        adjacency = np.zeros((len(self.regions), len(self.regions)), bool)
        adjacency[first, second] = adjacency[second, first] = True
        return adjacency

    @property
    def subject_values(self) -> pd.DataFrame:
        """Each subject's own value of each edge, as subjects x edges; NaN for a dead region.

        A column is labelled by its two regions, and the columns follow the rows of ``edges``.
        """
        ends = pd.MultiIndex.from_frame(self.edges[["region_i", "region_j"]])
        return pd.DataFrame(self._values, pd.Index(self.subjects, name="subject"), ends, copy=True)

    def to_frame(self) -> pd.DataFrame:
        """Copy the table of edges.

        Returns
        -------
        pandas.DataFrame
            A row per edge.
        """
        return self.edges.copy()

    def to_networkx(self) -> Any:
        """Convert the graph, which needs networkx.

        Returns
        -------
        networkx.Graph
            A node per region id, isolated ones included. The columns of ``edges`` are the edges'
            attributes. :func:`brainggm.graph_test` accepts it as a graph.
        """
        return to_networkx(self.regions, self.edges)

    def _headline(self) -> dict[str, Any]:
        names = "n_edges", "n_subjects", "n_neighbours", "min_strength", "alpha"
        return {"n_regions": len(self.regions)} | {name: getattr(self, name) for name in names}

    def _preview(self) -> pd.DataFrame:
        return self.edges


class _Matrix(NamedTuple):
    """All that the graph keeps of one subject: the correlations of their filtered runs."""

    regions: NDArray[Any]
    pairs: NDArray[np.float32]
    n_frames: float
    atlas: Any


def graph_of_phase(
    summaries: Summaries,
    phase: Any,
    *,
    min_strength: float,
    alpha: float,
    families: BySubject,
    n_jobs: int | None,
) -> CohortGraph:
    """Estimate the graph from the subjects' summaries, which are read once."""
    check_strength(min_strength)
    check_probability("alpha", alpha)
    n_threads = resolve_n_jobs(n_jobs)
    matrices, left_out = _read(summaries, phase)
    _check_enough(len(matrices), "subjects", phase)
    regions = np.unique(np.concatenate([own.regions for own in matrices.values()]))
    n_frames = np.array([own.n_frames for own in matrices.values()])
    n_neighbours = count_neighbours(n_frames, len(regions))
    for subject, own in matrices.items():
        if reason := why_too_short(own.n_frames, n_neighbours):
            left_out[subject] = reason

    with single_threaded_blas():
        mean = _mean_matrix(list(matrices.values()), regions)
        chosen = Neighbourhoods.choose(regions, mean, n_frames, n_neighbours)

        def measure(subject: Any) -> NDArray[np.float64]:
            own, name = matrices[subject], f"{phase} of subject {subject}"
            return chosen.partial_correlations(to_matrix(own.pairs), own.regions, name)

        long_enough = [subject for subject in matrices if subject not in left_out]
        measured, singular = measure_each(measure, long_enough, n_threads)
        n_stronger = chosen.count_stronger(min_strength)
    if left_out := left_out | singular:
        reasons = listing(f"{subject} ({reason})" for subject, reason in left_out.items())
        warn("left_out_of_graph", f"The graph of {phase} leaves out subjects {reasons}.")
    _check_enough(len(measured), "subjects with enough frames", phase)
    family_codes = Variables(families=families).family_codes(list(measured))
    if family_codes is not None:
        _check_enough(family_codes.max() + 1, "families", phase)

    values = np.array(list(measured.values()))
    present = np.array([chosen.present(matrices[subject].regions) for subject in measured])
    found = strengths_beyond(
        min_strength, values, present, n_stronger=n_stronger, alpha=alpha, families=family_codes
    )
    plain = mean[chosen.rows, chosen.columns] * np.sign(found.strength)
    kept = np.flatnonzero((found.qvalue <= alpha) & (plain >= min_strength))
    kept = kept[np.argsort(-np.abs(found.strength[kept]), kind="stable")]
    columns = {
        "region_i": regions[chosen.rows],
        "region_j": regions[chosen.columns],
        "n_subjects": present.sum(axis=0),
        **found._asdict(),
    }
    row_of = {subject: row for row, subject in enumerate(measured)}
    subjects = tuple(subject for subject in summaries if subject in row_of)
    return CohortGraph(
        regions=regions,
        edges=pd.DataFrame({name: column[kept] for name, column in columns.items()}),
        subjects=subjects,
        left_out=left_out,
        n_neighbours=n_neighbours,
        both_ends=chosen.both_ends,
        min_strength=float(min_strength),
        alpha=alpha,
        atlas=shared_atlas(own.atlas for own in matrices.values()),
        _values=np.where(present, values, np.nan)[:, kept][[row_of[s] for s in subjects]],
    )


def _read(summaries: Summaries, phase: Any) -> tuple[dict[Any, _Matrix], dict[Any, str]]:
    """Return the subjects' matrices, sorted so that order moves no digit; and who has none."""
    matrices, left_out, copies = {}, {}, []
    owners: dict[bytes, Any] = {}
    first: tuple[str, PhaseSummary] | None = None
    for subject in sorted(summaries, key=str):
        if (own := summaries[subject].get(phase)) is None:
            left_out[subject] = "no run"
            continue
        named = f"{phase} of {subject}", own
        if first is None:
            first, size = named, 8 * len(summaries) * own.filtered.shape[1]
            check_memory(f"The graph of {len(summaries):,} subjects", size, "Use fewer regions")
        check_poolable(first, named)
        for run in own.filtered if len(own.regions) > 2 else ():  # One value can recur by chance.
            if (owner := owners.setdefault(hashlib.sha256(run).digest(), subject)) != subject:
                copies.append(f"{owner} and {subject}")
        pairs = np.average(own.filtered, axis=0, weights=own.n_frames).astype(np.float32)
        matrices[subject] = _Matrix(own.regions, pairs, own.n_independent, own.atlas)
    warn_of_shared_runs(copies)
    return matrices, left_out


def _check_enough(count: int, units: str, phase: Any) -> None:
    if count < FEWEST_SUBJECTS:
        raise InputError(
            f"The graph of {phase} needs {FEWEST_SUBJECTS} {units}, and has {count}. For one "
            "subject's own graph, use select_graph.",
            code="too_few_subjects",
        )


def _mean_matrix(matrices: list[_Matrix], regions: NDArray[Any]) -> NDArray[np.float64]:
    """Average each pair over the subjects who have it."""
    totals, counts = np.zeros((2, len(regions) * (len(regions) - 1) // 2))
    for own in matrices:
        present = pairs_among(regions, own.regions)
        totals[present] += own.pairs
        counts[present] += 1
    return to_matrix(totals / counts.clip(1))
