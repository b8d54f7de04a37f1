"""The tables that results are published in, and what their sidecars say."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from brainggm._store._text_files import described_table, file_labels
from brainggm.cohort._results import CohortResult, PhaseResult, SubjectResult
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._table import DIAGNOSTIC_COLUMNS
from brainggm.cohort._tests import COHORT_PAIR, GRAPH, GROUP, SUBJECT_TESTS, results_in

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
_CHANGE_PAIRS = COHORT_PAIR | {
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
    "code": "Its kind, which stays when the wording changes; n/a for another library's warning.",
}
ATLAS = {
    "region": "The region's label value.",
    "name": "Its name.",
    "anatomy": "Where it lies, in anatomical terms.",
    "former_name": "Its name in earlier releases of the atlas.",
    "network": "Its network.",
} | {axis: f"The {axis} coordinate of its centroid, in mm." for axis in "xyz"}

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
        for test, made in results_in(comparison):
            stem = f"{stems[target]}_desc-{test.name}_edges"
            edges = made.to_frame() if test is GRAPH else made.edges
            files |= described_table(stem, edges, test.edges, _DIGITS)
    return files


def cohort_files(result: CohortResult) -> dict[str, bytes]:
    """Render the cohort's tables other than the main one, by file name."""
    files = described_table("diagnostics", result.diagnostics, DIAGNOSTIC_COLUMNS)
    files |= described_table("warnings", result.warnings, WARNINGS)
    if result.atlas is not None:
        files |= described_table("atlas", result.atlas, ATLAS, _DIGITS)
    stems = phase_stems("group", result.settings)
    for target, group in result.group.items():
        for name, table in (("edges", group.edges), ("networks", group.networks)):
            if table is not None:
                files |= described_table(f"{stems[target]}_{name}", table, GROUP.edges, _DIGITS)
    for name, field in CHANGE_TESTS.items():
        for target, change in getattr(result, field).items():
            files |= _change_files(f"{stems[target]}_desc-{name}", change)
    return files


def planned_subject_files(folder: str, settings: CohortSettings) -> list[str]:
    """Name every file that ``subject_files`` may render."""
    stems = phase_stems(folder, settings)
    tables = [f"{stem}_{table}" for stem in stems.values() for table in ("regions", "acf")]
    tables += [
        f"{stems[t]}_desc-{test.name}_edges" for t in settings.targets for test in SUBJECT_TESTS
    ]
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
