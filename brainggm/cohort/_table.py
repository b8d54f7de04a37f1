"""The cohort table: a subject's rows, and Holm's correction across them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from brainggm._utils import _tables
from brainggm._utils._messages import Record, option
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._tests import SUBJECT_TESTS, TESTS, Test, results_in
from brainggm.diagnostics import MEMORY_COLUMNS

if TYPE_CHECKING:
    from brainggm.cohort._results import ComparisonResult, SubjectResult


def _described(tests: Iterable[Test]) -> dict[str, str]:
    return {name: column.description for test in tests for name, column in test.columns.items()}


COLUMNS = {
    "subject": "The subject's id.",
    "target": "The phase tested against the reference phase; or the contrast, or the one phase.",
    "status": "ok, or why the published procedure gave no p-value; other tests may have one. For a "
    "contrast or one phase, why the subject is left out.",
    "n_regions": "Regions usable in all the row's phases.",
    **_described(SUBJECT_TESTS),
    "n_frames_reference": "Frames analysed in the reference phase, if the row is a target's.",
    "n_frames_target": "Frames analysed in the target phase, or the one phase.",
    "n_dropped_frames": "Frames left out of the row's phases.",
    "n_dropped_regions": "Regions left out because they are missing or unusable in a phase.",
    "n_warnings": "Warnings about this subject; warnings.tsv lists them.",
    "notes": "Why a control, studentized or difference test could not be computed.",
    **_described(test for test in TESTS if not test.field),
}
DIAGNOSTIC_COLUMNS = {
    "subject": "The subject's id.",
    "phase": "The phase.",
    "n_runs": "Runs joined.",
    "n_frames": "Frames analysed.",
    "n_dropped_frames": "Frames left out.",
    "n_regions": "Usable regions.",
    "hurst_median": "Median Hurst exponent over regions, by default DFA's. Filters distort it.",
    "share_above_half": "Share of regions whose Hurst exponent is above 0.5.",
    "share_beyond_theory": "Share of regions at or above 0.75, where the theory stops.",
    **MEMORY_COLUMNS,
    "mean_fd": "Mean framewise displacement of the frames analysed, in mm.",
}
CORRECTED = tuple(test.pvalue for test in TESTS if test.pvalue)
_TEXT = ("subject", "target", "phase", "status", "notes", "message", "code", "long_memory")


def comparison_rows(result: SubjectResult, settings: CohortSettings) -> list[dict[str, Any]]:
    """Give the subject a row per target, contrast or single phase. A missing value has no entry."""
    rows = []
    reasons = {r.values["target"]: r for r in result.failures if r.values["column"] == "status"}
    for target, phases in settings.labels.items():
        comparison = result.comparisons[target]
        names = {"subject": result.subject, "target": target, "status": comparison.status}
        cells = _comparison_cells(comparison)
        cells |= _frame_cells(result, phases, target) | {"n_warnings": len(result.warnings)}
        if reading := result._readings.get(phases[0]):
            cells["unlabelled_width"] = reading.unlabelled_width
        reason = reasons.get(target)
        if reason and len(comparison.regions):
            # The data do not allow the published procedure, so a resumed run need not try again.
            cells["settled"] = bool(reason.values.get("lasting"))
        rows.append(names | _present(cells))
    return rows


def diagnostic_rows(result: SubjectResult) -> list[dict[str, Any]]:
    """Give the subject a row per phase. A missing value has no entry."""
    return [
        {"subject": result.subject, "phase": name} | _present(phase._headline())
        for name, phase in result.phases.items()
    ]


def as_table(rows: Iterable[Mapping[str, Any]], columns: Iterable[str]) -> pd.DataFrame:
    """Lay rows out under all of ``columns``, also those that no row fills."""
    rows = list(rows)
    return pd.DataFrame(
        {
            name: np.array([row.get(name) for row in rows], object)
            if name in _TEXT
            else np.array([row.get(name, np.nan) for row in rows])
            for name in columns
        }
    )


def holm(table: pd.DataFrame) -> pd.DataFrame:
    """Correct each test's p-values over all the rows that have one."""
    return table.assign(**{f"{name}_holm": _tables.holm(table[name]) for name in CORRECTED})


def resolution_warnings(rows: Iterable[Mapping[str, Any]], alpha: float) -> list[Record]:
    """Name the tests whose p-values are too coarse for the first step of Holm's method."""
    rows, records = list(rows), []
    for test in SUBJECT_TESTS:
        floors = np.array([row[f"{test.pvalue}_floor"] for row in rows if test.pvalue in row])
        if len(coarse := floors[floors * len(floors) > alpha]):
            message = (
                f"In {len(coarse)} of {len(floors)} tests the smallest possible {test.pvalue} (up "
                f"to {coarse.max():.2g}) exceeds alpha / family size = {alpha / len(floors):.2g}, "
                "so Holm's method may be unable to reject, however strong the effect. "
            )
            remedy = "Only longer phases give finer p-values."
            message += f"Raise {option('n_resamples')}." if test.resampled else remedy
            records.append(Record("holm_resolution", message, values={"test": test.name}))
    return records


def notes(unavailable: Mapping[str, str]) -> str:
    """Word the cell that says why optional tests are missing."""
    return " ".join(f"No {name} test: {reason}" for name, reason in unavailable.items())


def values_used(result: SubjectResult) -> dict[str, list[float]]:
    """Give the range of what a subject's tests used, where the settings only say how to choose."""
    found: list[tuple[str, Any]] = [("t_r", phase.t_r) for phase in result.phases.values()]
    for comparison in result.comparisons.values():
        for test, made in results_in(comparison):
            found.append((f"{test.name} block", getattr(made, "block_length", None)))
            found.append((f"{test.name} weight", getattr(made, "shrinkage", None) or None))
            if getattr(made, "dispersion", 1) > 1:
                found.append(("dispersion", made.dispersion))
            if test.resampled:
                found.append((f"{test.name} resamples", len(made.null_distribution)))
    return widest({name: np.atleast_1d(v).tolist()} for name, v in found if v is not None)


def widest(ranges: Iterable[Mapping[str, Iterable[float]]]) -> dict[str, list[float]]:
    """Give the least and the greatest of the values under each name."""
    ends: dict[str, list[float]] = {}
    for named in ranges:
        for name, values in named.items():
            known = [*ends.get(name, ()), *values]
            ends[name] = [min(known), max(known)]
    return ends


def _present(cells: Mapping[str, Any]) -> dict[str, Any]:
    return {
        k: v for k, v in cells.items() if isinstance(v, str) or (v is not None and np.isfinite(v))
    }


def _comparison_cells(comparison: ComparisonResult) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    if len(comparison.regions):
        cells["n_regions"] = len(comparison.regions)
        cells["n_dropped_regions"] = len(comparison.dropped_regions)
    for test, result in results_in(comparison):
        cells |= test.cells(result)
        if test.pvalue:
            cells[test.pvalue] = float(result.pvalue)
            cells[f"{test.pvalue}_floor"] = 1 / (1 + len(result.null_distribution))
            cells[test.pvalue.replace("p_", "statistic_", 1)] = float(result.statistic)
    return cells | {"notes": notes(comparison.unavailable) or None}


def _frame_cells(result: SubjectResult, phases: tuple[str, ...], label: str) -> dict[str, Any]:
    read = {name: result.phases[name] for name in phases if name in result.phases}
    cells = {
        f"n_frames_{'target' if name == label else 'reference'}": phase.n_frames
        for name, phase in read.items()
        if label in phases
    }
    if read:
        cells["n_dropped_frames"] = sum(phase.n_dropped for phase in read.values())
    return cells
