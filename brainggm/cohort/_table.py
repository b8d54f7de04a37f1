"""The cohort table: a subject's rows, and Holm's correction across them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from brainggm._utils._messages import option
from brainggm.cohort._failures import OK, is_lasting
from brainggm.cohort._results import ComparisonResult, SubjectResult
from brainggm.diagnostics import MEMORY_COLUMNS

COLUMNS = {
    "subject": "The subject's id.",
    "target": "The phase tested against the reference phase.",
    "status": "ok, or why the published procedure gave no p-value. Other tests may have one.",
    "n_regions": "Regions usable in both phases.",
    "threshold": "The reference graph holds the precision entries larger than this in size.",
    "n_edges": "Edges in the reference graph, the sparsest that passes on the reference phase.",
    "support_q25": "Lower quartile of the support sizes: each region's degree plus one.",
    "support_mean": "Mean support size.",
    "support_q75": "Upper quartile of the support sizes.",
    "support_max": "Largest support size.",
    "p_reference": "P-value of the reference graph on the reference phase.",
    "statistic_target": "The target's largest violation of the reference graph.",
    "p_target": "P-value of the published test: does the target have dependence outside the "
    "reference graph? It does not say whether the phases differ.",
    "p_target_holm": "p_target after Holm's correction.",
    "p_control": "Negative control: p_target for the two halves of the reference phase.",
    "p_control_holm": "p_control after Holm's correction.",
    "statistic_studentized": "The target's largest studentized violation of the reference graph.",
    "p_studentized": "P-value of the studentized test, which asks the same question as p_target.",
    "p_studentized_holm": "p_studentized after Holm's correction.",
    "statistic_difference": "The largest studentized change in a partial correlation.",
    "p_difference": "P-value of the difference test: do these two recordings differ? Two runs of "
    "one task often do, so it does not show an effect of the condition.",
    "p_difference_holm": "p_difference after Holm's correction.",
    "n_changed_pairs": "Pairs whose family-wise p-value within the subject is at most alpha.",
    "n_changed_outside": "Those of them that are not edges of the reference graph.",
    "n_frames_reference": "Frames analysed in the reference phase.",
    "n_frames_target": "Frames analysed in the target phase.",
    "n_dropped_frames": "Frames left out of the two phases.",
    "n_dropped_regions": "Regions left out because they are missing or unusable in a phase.",
    "n_warnings": "Warnings about this subject; warnings.tsv lists them.",
    "notes": "Why a control, studentized or difference test could not be computed.",
    "change_score": "How far the subject moved in the direction of the other subjects' change.",
    "p_change": "P-value of the change test: is that more than a repeat of a phase does? It needs "
    "some subjects with two runs of a phase, and cannot see a change unlike the others'.",
    "p_change_holm": "p_change after Holm's correction.",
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
# Each test of a single subject, and the field of ComparisonResult that it comes from.
TESTS = {
    "p_target": "test",
    "p_control": "control",
    "p_studentized": "studentized",
    "p_difference": "difference",
}
CORRECTED = (*TESTS, "p_change")
_TEXT = ("subject", "target", "phase", "status", "notes", "message", "long_memory")


def comparison_rows(result: SubjectResult, reference: str) -> list[dict[str, Any]]:
    """Give the subject a row per target. A missing value has no entry."""
    rows = []
    for target, comparison in result.comparisons.items():
        names = {"subject": result.subject, "target": target, "status": comparison.status}
        cells = _graph_cells(comparison) | _test_cells(comparison)
        cells |= _frame_cells(result, reference, target) | {"n_warnings": len(result.warnings)}
        if comparison.status != OK and len(comparison.regions):
            # The data do not allow the published procedure, so a resumed run need not try again.
            cells["settled"] = is_lasting(comparison.status)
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
    from statsmodels.stats.multitest import multipletests

    table = table.copy()
    for column in CORRECTED:
        tested = table[column].notna()
        if tested.any():
            adjusted = multipletests(table.loc[tested, column].to_numpy(), method="holm")[1]
            table.loc[tested, f"{column}_holm"] = adjusted
    return table


def resolution_warnings(rows: Iterable[Mapping[str, Any]], alpha: float) -> list[str]:
    """Name the tests whose p-values are too coarse for the first step of Holm's method."""
    rows = list(rows)
    messages = []
    for column, field in TESTS.items():
        floors = np.array([row[f"{column}_floor"] for row in rows if column in row])
        coarse = floors[floors * len(floors) > alpha]
        if len(coarse):
            remedy = "Only longer phases give finer p-values."
            if field in ("studentized", "difference"):
                remedy = f"Raise {option('n_resamples')}."
            messages.append(
                f"In {len(coarse)} of {len(floors)} tests the smallest possible {column} (up to "
                f"{coarse.max():.2g}) exceeds alpha / family size = {alpha / len(floors):.2g}, so "
                "Holm's method may be unable to reject, however strong the effect. " + remedy
            )
    return messages


def _present(cells: Mapping[str, Any]) -> dict[str, Any]:
    return {
        k: v for k, v in cells.items() if isinstance(v, str) or (v is not None and np.isfinite(v))
    }


def _graph_cells(comparison: ComparisonResult) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    if len(comparison.regions):
        cells["n_regions"] = len(comparison.regions)
        cells["n_dropped_regions"] = len(comparison.dropped_regions)
    if (selection := comparison.selection) is not None:
        sizes = selection.support_sizes
        cells |= {
            "threshold": float(selection.threshold),
            "n_edges": int(selection.n_edges),
            "support_q25": float(np.quantile(sizes, 0.25)),
            "support_mean": float(sizes.mean()),
            "support_q75": float(np.quantile(sizes, 0.75)),
            "support_max": int(sizes.max()),
            "p_reference": float(selection.pvalue),
        }
    return cells


def _test_cells(comparison: ComparisonResult) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for column, field in TESTS.items():
        if (test := getattr(comparison, field)) is not None:
            cells[column] = float(test.pvalue)
            cells[f"{column}_floor"] = 1 / (1 + len(test.null_distribution))
            cells[column.replace("p_", "statistic_")] = float(test.statistic)
    if (difference := comparison.difference) is not None:
        changed = difference.edges[difference.edges["pvalue"] <= difference.alpha]
        cells["n_changed_pairs"] = len(changed)
        if "in_reference_graph" in changed:
            cells["n_changed_outside"] = int((~changed["in_reference_graph"]).sum())
    if comparison.unavailable:
        cells["notes"] = " ".join(
            f"No {name} test: {reason}" for name, reason in comparison.unavailable.items()
        )
    return cells


def _frame_cells(result: SubjectResult, reference: str, target: str) -> dict[str, Any]:
    roles = {"reference": result.phases.get(reference), "target": result.phases.get(target)}
    read = {role: phase for role, phase in roles.items() if phase is not None}
    cells = {f"n_frames_{role}": phase.n_frames for role, phase in read.items()}
    if read:
        cells["n_dropped_frames"] = sum(phase.n_dropped for phase in read.values())
    return cells
