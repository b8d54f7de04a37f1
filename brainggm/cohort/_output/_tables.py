"""The tables that results are published in, and what their sidecars say."""

import re
from collections.abc import Iterable

import pandas as pd

from brainggm._store._text_files import described_table, file_labels
from brainggm.cohort._output._answer_files import DIGITS, TABLES, answer_files, planned_maps
from brainggm.cohort._output._graph_files import GRAPH_TABLES, GRAPHML, graph_files
from brainggm.cohort._results import CohortAnswer, CohortResult, PhaseResult, SubjectResult
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._table import DIAGNOSTIC_COLUMNS
from brainggm.cohort._tests import GRAPH, GROUP, SUBJECT_TESTS, results_in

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


def phase_stems(prefix: str, phases: Iterable[str]) -> dict[str, str]:
    """Start each phase's file names with ``prefix`` and the phase as a BIDS task."""
    return {phase: f"{prefix}_task-{label}" for phase, label in file_labels(phases).items()}


def answer_stem(answer: CohortAnswer, settings: CohortSettings) -> str:
    """Say what the names of an answer's files start with."""
    stems = phase_stems("group", settings.phases)
    if settings.contrasts:
        spelled = {label: _in_letters(label) for label in settings.weights}
        alike = len(set(spelled.values())) < len(spelled)
        labels = file_labels(spelled if alike else spelled.values()).values()
        stems = {label: f"group_contrast-{own}" for label, own in zip(spelled, labels, strict=True)}
    return f"{stems[answer.label]}_desc-{answer.topic}"


def _in_letters(contrast: str) -> str:
    for sign, word in ((" - ", "Minus"), (" + ", "Plus"), (".", "p")):
        contrast = contrast.replace(sign, word)
    return re.sub("[^A-Za-z0-9]", "", contrast)


def phase_files(stem: str, phase: PhaseResult) -> dict[str, bytes]:
    """Render a phase's diagnostics."""
    files = described_table(f"{stem}_regions", phase.to_frame(), REGIONS, DIGITS)
    if (acf := phase.acf) is not None:
        lags = pd.DataFrame({"lag": acf.lags, "band": acf.band})
        table = pd.concat([lags, pd.DataFrame(acf.values, columns=acf.regions)], axis=1)
        files |= described_table(f"{stem}_acf", table, ACF, DIGITS)
    return files


def subject_files(folder: str, result: SubjectResult, reference: str | None) -> dict[str, bytes]:
    """Render a subject's tables, by file name."""
    stems = phase_stems(folder, result._readings)
    files: dict[str, bytes] = {}
    for name, phase in result.phases.items():
        files |= phase_files(stems[name], phase)
    for target, comparison in result.comparisons.items():
        for test, made in results_in(comparison):
            stem = f"{stems[target]}_desc-{test.name}_edges"
            edges = made.to_frame() if test is GRAPH else made.edges
            files |= described_table(stem, edges, test.edges, DIGITS, Reference=reference)
    return files


def cohort_files(result: CohortResult) -> dict[str, bytes]:
    """Render the cohort's tables other than the main one, by file name."""
    files = described_table("diagnostics", result.diagnostics, DIAGNOSTIC_COLUMNS)
    files |= described_table("warnings", result.warnings, WARNINGS)
    if result.atlas is not None:
        files |= described_table("atlas", result.atlas, ATLAS, DIGITS)
    stems = phase_stems("group", result.settings.phases)
    for target, group in result.group.items():
        for name, table in (("edges", group.edges), ("networks", group.networks)):
            if table is not None:
                files |= described_table(f"{stems[target]}_{name}", table, GROUP.edges, DIGITS)
    for phase, graph in result.graphs.items():
        files |= graph_files(stems[phase], phase, graph, result.atlas)
    for answer in result.answers:
        if answer.result:
            files |= answer_files(answer_stem(answer, result.settings), answer.result, result)
    return files


def planned_subject_files(folder: str, settings: CohortSettings) -> list[str]:
    """Name every file that ``subject_files`` may render."""
    stems = phase_stems(folder, settings.phases)
    tables = [f"{stem}_{table}" for stem in stems.values() for table in ("regions", "acf")]
    tables += [
        f"{stems[t]}_desc-{test.name}_edges" for t in settings.targets for test in SUBJECT_TESTS
    ]
    return _with_sidecars(tables)


def planned_cohort_files(settings: CohortSettings) -> list[str]:
    """Name every file that ``cohort_files`` may render."""
    stems = phase_stems("group", settings.phases)
    tables = [f"{stems[t]}_{table}" for t in settings.targets for table in ("edges", "networks")]
    asked = [
        answer_stem(CohortAnswer(label, topic, None), settings)
        for label in settings.weights
        for topic in settings._topics
    ]
    tables += [f"{stem}_{table}" for stem in asked for table in TABLES]
    maps = [name for stem in asked for name in planned_maps(stem, len(settings.between))]
    tables += [stem + ending for stem in stems.values() for ending in GRAPH_TABLES]
    graphs = [stem + GRAPHML for stem in stems.values()]
    return [*_with_sidecars(["diagnostics", "warnings", "atlas", *tables]), *maps, *graphs]


def _with_sidecars(stems: Iterable[str]) -> list[str]:
    return [f"{stem}.{extension}" for stem in stems for extension in ("tsv", "json")]
