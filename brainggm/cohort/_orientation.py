"""Making sure, before any work, that a study's unlabelled tables are the right way round."""

import os
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from brainggm.cohort._failures import collect_warnings
from brainggm.cohort._runs import run_kind
from brainggm.cohort._settings import CohortSettings
from brainggm.exceptions import InputError
from brainggm.io import RunSource, read_timeseries
from brainggm.series import (
    RUNS_COMPARED,
    RegionSeries,
    as_series,
    could_be_turned,
    orientation_remedy,
    sign_of_turning,
)


def check_orientation(runs: Iterable[Any], settings: CohortSettings) -> None:
    """Refuse a study whose first few runs show that frames and regions would be swapped.

    One run seldom shows it, and several do. Every job of a study looks at the same ones.
    """
    if settings.orientation or settings.atlas is not None:
        return
    sample, refusals, from_files = [], [], False
    for run in islice(_distinct_tables(runs), RUNS_COMPARED):
        try:
            with collect_warnings([]):  # The subject's job will give them, and any failure.
                series = _read(run, settings)
        except Exception as error:
            refusals += [error] * (getattr(error, "code", "") == "transposed")
            continue
        counted = np.array_equal(series.regions, np.arange(series.shape[1]) + 1)
        if not (series.positional or counted) or not could_be_turned(series.data):
            break
        sample.append(series)
        from_files |= isinstance(run, RunSource)
    if len(refusals) > max(len(sample), 1):
        raise refusals[0]
    if sign := sign_of_turning(sample, by_smoothness=from_files):
        n_frames, n_regions = sample[0].shape
        raise InputError(
            f"{sample[0].source} would be read as {n_frames} frames x {n_regions} regions, and "
            f"that seems the wrong way round: in the {len(sample)} runs compared, {sign}. Pass "
            f"{orientation_remedy()}.",
            code="transposed",
        )


def _distinct_tables(runs: Iterable[Any]) -> Iterator[Any]:
    seen = set()
    for run in runs:
        if isinstance(run, np.ndarray | pd.DataFrame | RegionSeries):
            yield run
        elif run_kind(run) == "table" and run.stored_in not in seen and os.path.isfile(run.path):
            seen.add(run.stored_in)
            yield run


def _read(run: Any, settings: CohortSettings) -> RegionSeries:
    if not isinstance(run, RunSource):
        return as_series(run, "The first array")
    return read_timeseries(
        run.path,
        header=settings.header,
        index_column=settings.index_column,
        variable=run.variable or settings.variable,
    )
