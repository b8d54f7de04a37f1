"""From whatever a caller holds as phases to series whose regions match."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from brainggm._utils._messages import listing, warn
from brainggm.exceptions import DataWarning, InputError
from brainggm.series._headings import GROUP_HEADINGS, is_index_column, nuisance_columns, region_ids
from brainggm.series._joining import check_matchable, shared_atlas, stack_runs
from brainggm.series._region_series import RegionSeries
from brainggm.series._transposition import RUNS_COMPARED, sign_of_turning, transposition_doubt

RunLike: TypeAlias = ArrayLike | pd.DataFrame | RegionSeries
SeriesLike: TypeAlias = RunLike | Sequence[RunLike]


def as_series(values: SeriesLike, name: str = "X") -> RegionSeries:
    """Wrap an array, a DataFrame or a list of runs, without scaling.

    ``name`` is what messages call a series without a source.
    """
    if isinstance(values, RegionSeries):
        return values if values.source else replace(values, source=name)
    if isinstance(values, list | tuple) and any(map(_is_matrix, values)):
        runs = [as_series(run, f"{name}, run {number}") for number, run in enumerate(values, 1)]
        return stack_runs(runs, name)
    if isinstance(values, pd.DataFrame):
        series = _from_table(values, name)
    else:
        series = RegionSeries(values, source=name)  # type: ignore[arg-type]
    if series.positional and (doubt := transposition_doubt(series)):
        warn("array_maybe_transposed", doubt)
    return series


def refuse_transposed(phases: Iterable[SeriesLike]) -> None:
    """Refuse a study's unlabelled arrays if the first few show that their rows are regions."""
    runs = []
    for phase in islice(phases, RUNS_COMPARED):
        # Whatever else is amiss is said later, with the subject's name.
        with warnings.catch_warnings(action="ignore", category=DataWarning), suppress(InputError):
            runs.append(as_series(phase))
    if sign := sign_of_turning([run for run in runs if run.positional], by_smoothness=False):
        raise InputError(
            f"The series seem to be regions x time: {sign}. Pass each one's transpose (X.T), or "
            'read its file with orientation="regions-by-time". If rows are frames after all, name '
            "the columns, as in RegionSeries(X, regions).",
            code="transposed",
        )


def _is_matrix(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and np.ndim(item[0]) == 1
    return len(getattr(item, "shape", ())) == 2


def _from_table(table: pd.DataFrame, name: str) -> RegionSeries:
    timing = {
        field: table.index.get_level_values(level).to_numpy()
        for field, level in (("frames", "frame"), ("runs", "run"))
        if level in table.index.names and "frame" in table.index.names
    }
    columns = table.columns.to_flat_index()
    if pd.api.types.is_numeric_dtype(columns) or table.empty:
        positional = columns.equals(pd.RangeIndex(len(columns)))
        ids = columns.to_numpy()
        return RegionSeries(table.to_numpy(), ids, positional=positional, source=name, **timing)
    headings = np.array([str(column) for column in columns])
    other = _other_columns(table, headings.tolist())
    if other.any():
        warn(
            "frame_columns_left_out",
            f"{name}: left out the columns {listing(headings[other])}, which are not regions. "
            "To keep them, pass RegionSeries(table.to_numpy(), table.columns).",
        )
        grouping = other & np.isin(np.char.lower(headings), GROUP_HEADINGS)
        if grouping.any() and not timing:
            groups = table.loc[:, grouping].astype(str).to_numpy()
            timing["runs"] = np.r_[0, np.cumsum((groups[1:] != groups[:-1]).any(axis=1))]
    ids = region_ids(headings[~other].tolist())
    return RegionSeries(table.loc[:, ~other].to_numpy(), ids, source=name, **timing)


def _other_columns(table: pd.DataFrame, headings: list[str]) -> NDArray[np.bool_]:
    """Mark the clocks, counters, confounds and conditions, unless nothing else is there."""
    if not all(map(pd.api.types.is_numeric_dtype, table.dtypes)):
        table = table.apply(pd.to_numeric, errors="coerce")
    values = table.to_numpy(np.float64, na_value=np.nan)
    other = np.array([is_index_column(text, values[:, k], k) for k, text in enumerate(headings)])
    other[nuisance_columns(headings, values)] = True
    return other & ~other.all()


def match_phases(phases: Mapping[str, SeriesLike]) -> tuple[list[RegionSeries], NDArray[Any]]:
    """Keep the regions usable in every phase, in the first phase's order.

    Returns the matched phases and the ids that were left out, which a warning also names.
    """
    series = [as_series(values, name) for name, values in phases.items()]
    series = lend_ids(series)
    check_matchable(series)
    shared = series[0].regions
    for phase in series:
        shared = shared[pd.Index(shared).isin(phase.regions[phase.usable])]
    if len(shared) < 2:
        counts = ", ".join(f"{int(phase.usable.sum())} in {phase.source}" for phase in series)
        raise InputError(
            f"The phases share {len(shared)} usable regions ({counts}), and a graph needs two. "
            "Check that they come from one atlas, and the coverage threshold."
        )
    everything = pd.unique(np.concatenate([phase.regions for phase in series]))
    dropped = np.array([region for region in everything if region not in shared], shared.dtype.type)
    if len(dropped):
        warn(
            "dropped_regions",
            f"{len(dropped)} of {len(everything)} regions are missing or unusable in "
            f"{' or '.join(phases)} and were left out: {listing(dropped)}.",
        )
    atlas = shared_atlas(phase.atlas for phase in series)
    matched = [phase._take_regions(pd.Index(phase.regions).get_indexer(shared)) for phase in series]
    return [replace(phase, atlas=atlas) for phase in matched], dropped


def lend_ids(series: list[RegionSeries]) -> list[RegionSeries]:
    """Let unlabelled phases of the same width stand in the labelled phases' column order."""
    labelled = [phase for phase in series if not phase.positional]
    if not labelled or len(labelled) == len(series) or len({p.shape[1] for p in series}) > 1:
        return series
    unlabelled = listing(phase.source for phase in series if phase.positional)
    warn(
        "ids_lent",
        f"{unlabelled} has no region ids; its columns are taken as those of {labelled[0].source}.",
    )
    ids = labelled[0].regions
    return [replace(p, regions=ids, positional=False) if p.positional else p for p in series]
