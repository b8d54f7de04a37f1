"""The tables that results are published in, and what their sidecars say."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from brainggm._store._text_files import described_table, file_labels
from brainggm.cohort._results import CohortResult, ComparisonResult, PhaseResult, SubjectResult
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._table import DIAGNOSTIC_COLUMNS

_PAIR = {"region_i": "One region's id.", "region_j": "The other region's id."}
REGIONS = {
    "region": "The region's id.",
    "usable": "Whether the region holds data.",
    "coverage": "Share of the parcel that held signal, in the poorest run.",
    "hurst": "Hurst exponent.",
    "hurst_lower": "Lower end of its 95% interval.",
    "hurst_upper": "Upper end of its 95% interval.",
    "memory_hurst": "Hurst exponent from the frequencies that the test of long memory uses.",
    "memory_lower": "Lower end of its 95% interval.",
    "memory_upper": "Upper end of its 95% interval.",
}
ACF = {
    "lag": "Lag in frames. The columns after band hold each region's autocorrelation.",
    "band": "Half-width of the 95% band of white noise.",
}
_GRAPH = _PAIR | {
    "precision": "Entry of the precision matrix that ranked the edges.",
    "partial_correlation": "The same entry as a partial correlation.",
}
_VIOLATIONS = _PAIR | {
    "statistic": "How strongly this pair, which is no edge of the reference graph, violates it.",
    "pvalue": "Family-wise p-value over all pairs outside the graph, within the subject.",
    "exceeds": "Whether the statistic exceeds the critical value.",
}
_DIFFERENCE = _PAIR | {
    "reference": "Partial correlation in the reference phase.",
    "target": "Partial correlation in the target phase.",
    "difference": "Target minus reference.",
    "statistic": "The studentized change.",
    "pvalue": "Family-wise p-value over all pairs, within the subject.",
    "in_reference_graph": "Whether the pair is an edge of the reference graph.",
}
_COHORT_PAIR = _PAIR | {
    "network_i": "One network.",
    "network_j": "The other network.",
    "n_subjects": "Subjects who have this pair.",
}
GROUP = _COHORT_PAIR | {
    "difference": "Mean change in shrunk partial correlation, target minus reference. Shrinkage "
    "distorts its size; the change test's tables have effects and intervals.",
    "statistic": "t statistic across subjects.",
    "pvalue": "Family-wise p-value over the rows of this table, from sign flips. Shrinkage "
    "spreads a change to other pairs, so a small value does not promise that this pair changed.",
}
_CHANGE_PAIRS = _COHORT_PAIR | {
    "reference": "Mean {measure} in the reference phase{contrast}.",
    "target": "Mean {measure} in the target phase{contrast}.",
    "difference": "Mean change in {measure}, target minus reference{contrast}.",
    "lower": "Lower end of its {confidence} interval, for this pair by itself.",
    "upper": "Upper end of that interval.",
    "statistic": "t statistic of the difference.",
    "pvalue": "Family-wise p-value over the rows of this table.",
    "pvalue_uncorrected": "P-value of this pair by itself.",
    "change_first": "The first group's mean change, unadjusted.",
    "change_second": "The second group's mean change, unadjusted.",
    "qvalue": "The false discovery rate at which this pair is named.",
}
_CHANGE_SUBJECTS = {
    "subject": "The subject's id.",
    "score": "How far the subject moved in the direction of the other subjects' change.",
    "pvalue": "P-value of that score against what a repeat does; n/a without repeats.",
    "pvalue_holm": "The same after Holm's correction.",
    "repeat_sd": "Standard deviation that the score would have if the phases were repeats.",
    "threshold": "The score at which pvalue equals alpha.",
    "n_regions": "Regions that the subject has in both phases.",
    "n_reference": "Recordings of the reference phase.",
    "n_target": "Recordings of the target phase.",
    "motion_reference": "Mean framewise displacement in the reference phase, in mm.",
    "motion_target": "The same in the target phase.",
    "motion_change": "Target minus reference.",
    "group": "The subject's group.",
}
# The tables of a ChangeResult, and the fields of CohortResult that hold such results.
CHANGE_TABLES = {
    "edges": _CHANGE_PAIRS,
    "networks": _CHANGE_PAIRS,
    "subjects": _CHANGE_SUBJECTS,
    "repeats": {
        "subject": "The subject's id.",
        "phase": "The phase that was repeated.",
        "score": "The later recording minus the earlier, on the scale of the subject's score.",
    },
    "sizes": {
        "contrast": "The change between the phases, or between repeats of one.",
        "n_subjects": "Subjects who have it.",
        "size": "Size of the change that subjects share, in the units of the scores.",
        "distance": "Root mean square distance between two such runs of a subject, with noise.",
        "pvalue": "P-value of the test that they share any.",
    },
}
CHANGE_TESTS = {"change": "change", "groups": "between_groups", "adjusted": "adjusted"}
WARNINGS = {
    "subject": "The subject concerned; n/a for the cohort as a whole.",
    "message": "The warning.",
}
ATLAS = {
    "region": "The region's label value.",
    "name": "Its name.",
    "network": "Its network.",
} | {axis: f"The {axis} coordinate of its centroid, in mm." for axis in "xyz"}

# A comparison's tables: the field of ComparisonResult that each comes from, and its columns.
COMPARISON_TABLES = {
    "graph": ("selection", _GRAPH),
    "containment": ("test", _VIOLATIONS),
    "studentized": ("studentized", _VIOLATIONS),
    "control": ("control", _VIOLATIONS),
    "difference": ("difference", _DIFFERENCE),
}


# The long tables are for reading; the archive beside them holds every digit.
_DIGITS = 8


def phase_stems(prefix: str, settings: CohortSettings) -> dict[str, str]:
    """Start each phase's file names with ``prefix`` and the phase as a BIDS task."""
    labels = file_labels(settings.phases)
    return {phase: f"{prefix}_task-{label}" for phase, label in labels.items()}


def phase_files(stem: str, phase: PhaseResult) -> dict[str, bytes]:
    """Render a phase's diagnostics."""
    files = described_table(f"{stem}_regions", phase.to_frame(), REGIONS, _DIGITS)
    if (acf := phase.acf) is not None:
        lags = pd.DataFrame({"lag": acf.lags, "band": acf.band})
        table = pd.concat([lags, pd.DataFrame(acf.values, columns=acf.regions)], axis=1)
        files |= described_table(f"{stem}_acf", table, ACF, _DIGITS)
    return files


def subject_files(folder: str, result: SubjectResult, settings: CohortSettings) -> dict[str, bytes]:
    """Render a subject's tables, by file name."""
    stems = phase_stems(folder, settings)
    files: dict[str, bytes] = {}
    for name, phase in result.phases.items():
        files |= phase_files(stems[name], phase)
    for target, comparison in result.comparisons.items():
        files |= _comparison_files(stems[target], comparison)
    return files


def cohort_files(result: CohortResult) -> dict[str, bytes]:
    """Render the cohort's tables other than the main one, by file name."""
    files = described_table("diagnostics", result.diagnostics, DIAGNOSTIC_COLUMNS)
    files |= described_table("warnings", result.warnings, WARNINGS)
    if result.atlas is not None:
        files |= described_table("atlas", result.atlas, ATLAS, _DIGITS)
    stems = phase_stems("group", result.settings)
    for target, group in result.group.items():
        files |= described_table(f"{stems[target]}_edges", group.edges, GROUP, _DIGITS)
        if group.networks is not None:
            files |= described_table(f"{stems[target]}_networks", group.networks, GROUP, _DIGITS)
    for name, field in CHANGE_TESTS.items():
        for target, change in getattr(result, field).items():
            files |= _change_files(f"{stems[target]}_desc-{name}", change)
    return files


def planned_subject_files(folder: str, settings: CohortSettings) -> list[str]:
    """Name every file that ``subject_files`` may render."""
    stems = phase_stems(folder, settings)
    tables = [f"{stem}_{table}" for stem in stems.values() for table in ("regions", "acf")]
    tables += [f"{stems[t]}_desc-{n}_edges" for t in settings.targets for n in COMPARISON_TABLES]
    return _with_sidecars(tables)


def planned_cohort_files(settings: CohortSettings) -> list[str]:
    """Name every file that ``cohort_files`` may render."""
    stems = phase_stems("group", settings)
    tables = [f"{stems[t]}_{table}" for t in settings.targets for table in ("edges", "networks")]
    tests = ["change"] if settings.change else []
    tests += ["groups"] if settings.groups else ["adjusted"] if settings.covariates else []
    tables += [
        f"{stems[target]}_desc-{test}_{table}"
        for target in settings.targets
        for test in tests
        for table in CHANGE_TABLES
    ]
    return _with_sidecars(["diagnostics", "warnings", "atlas", *tables])


def _with_sidecars(stems: Iterable[str]) -> list[str]:
    return [f"{stem}.{extension}" for stem in stems for extension in ("tsv", "json")]


def _comparison_files(stem: str, comparison: ComparisonResult) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for name, (field, descriptions) in COMPARISON_TABLES.items():
        if (part := getattr(comparison, field)) is not None:
            edges = part.to_frame() if name == "graph" else part.edges
            files |= described_table(f"{stem}_desc-{name}_edges", edges, descriptions, _DIGITS)
    return files


def _change_files(stem: str, change: Any) -> dict[str, bytes]:
    contrast = ""
    if change.groups:
        contrast += f", in group {change.groups[1]} minus that in group {change.groups[0]}"
    if change.covariates:
        contrast += f", adjusted for {', '.join(change.covariates)}"
    words = {
        "measure": change.measure,
        "contrast": contrast,
        "confidence": f"{100 * (1 - change.alpha):g}%",
    }
    about = {
        "Measure": change.measure,
        "Reference": change.reference,
        "Target": change.target,
        "Groups": list(change.groups),
        "Covariates": list(change.covariates),
        "CohortPValue": None if pd.isna(change.pvalue) else change.pvalue,
        "Notes": list(change.notes),
    }
    files: dict[str, bytes] = {}
    for name, columns in CHANGE_TABLES.items():
        if (table := getattr(change, name)) is not None and len(table):
            described = {column: text.format(**words) for column, text in columns.items()}
            files |= described_table(f"{stem}_{name}", table, described, _DIGITS, **about)
    return files
