"""Connections that were chosen beforehand, tested as a family of their own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from brainggm._utils._region_terms import Hypothesis
from brainggm.inference._across_runs._pair_tables import Effects, PairTables
from brainggm.inference._across_runs._triangles import to_pairs

_SIDES = ["side_a", "side_b"]


class Tested(NamedTuple):
    """The tables, under their names in the result."""

    hypotheses: pd.DataFrame
    hypothesis_values: pd.DataFrame | None
    seed_maps: pd.DataFrame | None


def answer_hypotheses(
    hypotheses: Sequence[Hypothesis],
    tables: PairTables,
    pairs: Effects,
    baselines: Effects | None,
    subjects: Sequence[Any] | None,
) -> Tested:
    """Test each subject's mean over the ``pairs`` that join a hypothesis's two sides.

    ``subjects`` names the rows of ``pairs``, unless those are one person's runs.
    """
    sets = _joining([(own.first, own.second) for own in hypotheses])
    means, mean_baselines = pairs.means_over(sets), baselines and baselines.means_over(sets)
    rows = tables.build("hypotheses", means, mean_baselines).rows
    sides = pd.DataFrame([own.terms for own in hypotheses], columns=_SIDES)
    table = sides.assign(n_pairs=sets.sum(axis=1).astype(np.int64))
    table = table.join(rows.set_index("region_i").drop(columns="region_j"))
    values = None if subjects is None else _values(sides, subjects, means, mean_baselines)
    maps = [
        _seed_map(own, tables, pairs, baselines)
        for own in hypotheses
        if own.first.all() != own.second.all()
    ]
    return Tested(table, values, pd.concat(maps, ignore_index=True) if maps else None)


def _joining(sides: Sequence[tuple[NDArray[np.bool_], NDArray[np.bool_]]]) -> Any:
    """Mark the pairs with an end on each side: a sparse row for each two sides."""
    joined = (np.outer(first, second) for first, second in sides)
    columns = [np.flatnonzero(to_pairs(matrix | matrix.T)) for matrix in joined]
    ends, n_regions = np.cumsum([0, *map(len, columns)]), len(sides[0][0])
    shape = len(sides), n_regions * (n_regions - 1) // 2
    return sparse.csr_array((np.ones(ends[-1]), np.concatenate(columns), ends), shape)


def _values(
    sides: pd.DataFrame, subjects: Sequence[Any], means: Effects, baselines: Effects | None
) -> pd.DataFrame:
    hypothesis, row = np.nonzero(means.present.T)
    table = sides.iloc[hypothesis].reset_index(drop=True)
    table.insert(0, "subject", [subjects[place] for place in row.tolist()])
    values = means.values[row, hypothesis]
    if baselines is not None:
        table["reference"] = baselines.values[row, hypothesis]
        table["target"] = table["reference"] + values
    return table.assign(value=values)


def _seed_map(
    hypothesis: Hypothesis, tables: PairTables, pairs: Effects, baselines: Effects | None
) -> pd.DataFrame:
    """Test the side that is not all regions against each region outside it."""
    seed = hypothesis.second if hypothesis.first.all() else hypothesis.first
    sets = _joining([(seed, other) for other in np.eye(len(seed), dtype=bool)[~seed]])
    means, mean_baselines = pairs.means_over(sets), baselines and baselines.means_over(sets)
    means = replace(means, labels=pairs.labels[~seed])
    rows = tables.build(f"map of {hypothesis.terms}", means, mean_baselines).rows
    rows = rows.drop(columns="region_j").rename(columns={"region_i": "region"})
    return rows.assign(**dict(zip(_SIDES, hypothesis.terms, strict=True)))[[*_SIDES, *rows]]
