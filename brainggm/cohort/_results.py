"""What a cohort run returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._display import Displayable
from brainggm._utils._earlier_releases import cohort_fields
from brainggm._utils._messages import Record
from brainggm._utils._sentences import Rank
from brainggm.cohort._failures import OK
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._table import COLUMNS, DIAGNOSTIC_COLUMNS, values_used, widest
from brainggm.cohort._tests import SUBJECT_TESTS
from brainggm.cohort._words._conclusion import findings
from brainggm.cohort._words._problems import absent_subjects
from brainggm.cohort._words._terminal import summarize

if TYPE_CHECKING:
    from brainggm.diagnostics import AcfResult, HurstResult, MemoryResult
    from brainggm.inference import (
        AssociationResult,
        ChangeResult,
        CohortGraph,
        ContainmentResult,
        DifferenceResult,
        GraphSelection,
        GraphTestResult,
        GroupResult,
    )

_FIELDS = {
    "change": "change",
    "groups": "between_groups",
    "predictor": "with_predictor",
    "adjusted": "adjusted",
}


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How the reading of a phase went: its warnings, and why it has no series or no summary."""

    records: tuple[Record, ...] = ()
    unread: Record | None = None
    unsummarised: Record | None = None
    unlabelled_width: int | None = None


@dataclass(frozen=True)
class Step:
    """A digest of all that one test was computed from, and the warnings that it gave."""

    digest: str
    records: tuple[Record, ...]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PhaseResult(Displayable):
    """What one phase of one subject held, and its long-memory diagnostics.

    Attributes
    ----------
    regions : numpy.ndarray
        Ids of all the phase's regions, usable or not.
    usable : numpy.ndarray of bool
        Which of them hold data.
    coverage : numpy.ndarray or None
        The share of each parcel that held signal in the poorest run; None for tables.
    n_frames : int
        Frames analysed.
    n_dropped : int
        Frames left out.
    n_runs : int
        Runs joined.
    t_r : float or None
        Repetition time in seconds, if known.
    hurst : HurstResult or None
        Hurst exponents; None if the phase is too short, which a warning then says.
    acf : AcfResult or None
        Autocorrelations; None likewise.
    memory : MemoryResult or None
        The test of long memory, on the frequencies that filtering has left.
    mean_fd : float or None
        Mean framewise displacement in mm over the frames analysed, if known.
    atlas : object or None
        The cohort's atlas, for figures and maps.
    """

    regions: NDArray[Any]
    usable: NDArray[np.bool_]
    coverage: NDArray[np.float64] | None
    n_frames: int
    n_dropped: int
    n_runs: int
    t_r: float | None
    hurst: HurstResult | None
    acf: AcfResult | None
    memory: MemoryResult | None = None
    mean_fd: float | None = None
    atlas: Any = None

    def to_frame(self) -> pd.DataFrame:
        """Describe each region.

        Returns
        -------
        pandas.DataFrame
            ``region``, ``usable``, ``coverage``, ``hurst``, ``hurst_lower`` and ``hurst_upper``,
            and from the test of long memory ``memory_hurst``, ``memory_lower`` and
            ``memory_upper``.
        """
        return pd.DataFrame(
            {
                "region": self.regions,
                "usable": self.usable,
                "coverage": np.nan if self.coverage is None else self.coverage,
                "hurst": getattr(self.hurst, "estimate", np.nan),
                "hurst_lower": getattr(self.hurst, "lower", np.nan),
                "hurst_upper": getattr(self.hurst, "upper", np.nan),
                "memory_hurst": getattr(self.memory, "region_estimate", np.nan),
                "memory_lower": getattr(self.memory, "region_lower", np.nan),
                "memory_upper": getattr(self.memory, "region_upper", np.nan),
            }
        )

    def _headline(self) -> dict[str, Any]:
        from brainggm.diagnostics import summarize_memory

        memory = dict.fromkeys(("hurst_median", "share_above_half", "share_beyond_theory"), np.nan)
        return {
            "n_runs": self.n_runs,
            "n_frames": self.n_frames,
            "n_dropped_frames": self.n_dropped,
            "n_regions": int(self.usable.sum()),
            **(memory if self.hurst is None else summarize_memory(self.hurst)),
            **({} if self.memory is None else self.memory.summary()),
            "mean_fd": np.nan if self.mean_fd is None else self.mean_fd,
        }

    def _preview(self) -> pd.DataFrame:
        return self.to_frame()


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ComparisonResult(Displayable):
    """One subject's tests of one target phase against the reference phase.

    A test that was turned off or could not be computed is None. For a contrast, or one phase
    alone, all are.

    Attributes
    ----------
    status : str
        "ok", or why the published procedure gave no p-value. The other tests may have one.
    regions : numpy.ndarray
        Ids of the regions usable in both phases.
    dropped_regions : numpy.ndarray
        Ids of the others.
    selection : GraphSelection or None
        The graph selected on the reference phase.
    test : GraphTestResult or None
        The published test of the target against that graph.
    studentized : GraphTestResult or None
        The studentized test of the target against that graph.
    control : ContainmentResult or None
        The published procedure on the two halves of the reference phase.
    difference : DifferenceResult or None
        The difference test: do these two recordings differ? Its ``edges`` also say whether a
        pair is ``in_reference_graph``, unless no graph was selected.
    unavailable : mapping of str to str
        Why "studentized", "control" or "difference" could not be computed.
    """

    status: str
    regions: NDArray[Any] = field(default_factory=lambda: np.empty(0, np.int64))
    dropped_regions: NDArray[Any] = field(default_factory=lambda: np.empty(0, np.int64))
    selection: GraphSelection | None = None
    test: GraphTestResult | None = None
    studentized: GraphTestResult | None = None
    control: ContainmentResult | None = None
    difference: DifferenceResult | None = None
    unavailable: Mapping[str, str] = field(default_factory=dict)
    _records: tuple[Record, ...] = ()
    _failures: tuple[Record, ...] = ()
    _steps: Mapping[str, Step] = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """Summarise the tests.

        Returns
        -------
        pandas.DataFrame
            One row, with the uncorrected p-values.
        """
        return pd.DataFrame([self._headline()])

    def _headline(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "n_regions": len(self.regions),
            "n_edges": getattr(self.selection, "n_edges", np.nan),
        } | {
            test.pvalue: getattr(getattr(self, test.field), "pvalue", np.nan)
            for test in SUBJECT_TESTS
            if test.pvalue
        }


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SubjectResult(Displayable):
    """Everything computed for one subject.

    Attributes
    ----------
    subject : str
        The subject's id, as the input spells it.
    phases : mapping of str to PhaseResult
        The phases that could be read, reference first.
    comparisons : mapping of str to ComparisonResult
        One entry for every target, every contrast or the one phase, failed or not.
    warnings : tuple of str
        The warnings raised while the subject was read and analysed.
    records : tuple of Record
        The same warnings, each with its ``code``, ``message``, ``subject`` and ``values``.
    failures : tuple of Record
        What is behind the ``status`` and ``notes`` of the cohort table. Their ``values`` name the
        ``target`` and the ``column``. Output of releases before 0.3.0 has no records.
    """

    subject: str
    phases: Mapping[str, PhaseResult]
    comparisons: Mapping[str, ComparisonResult]
    warnings: tuple[str, ...] = ()
    records: tuple[Record, ...] = ()
    failures: tuple[Record, ...] = ()
    _readings: Mapping[str, Reading] = field(default_factory=dict)

    @property
    def status(self) -> str:
        """The word "ok", or the reasons why comparisons failed."""
        reasons = dict.fromkeys(c.status for c in self.comparisons.values() if c.status != OK)
        return " ".join(reasons) or OK

    def to_frame(self) -> pd.DataFrame:
        """Summarise the subject.

        Returns
        -------
        pandas.DataFrame
            A row per target phase, with the uncorrected p-values.
        """
        return pd.DataFrame(
            {"subject": self.subject, "target": target} | comparison._headline()
            for target, comparison in self.comparisons.items()
        )

    def _headline(self) -> dict[str, Any]:
        return {"subject": self.subject, "status": self.status, "n_warnings": len(self.warnings)}

    def _preview(self) -> pd.DataFrame:
        return self.to_frame()


class CohortAnswer(NamedTuple):
    """One question across subjects, with its result or the reason why it has none.

    Attributes
    ----------
    label : str
        The target, the contrast or the one phase.
    topic : {"change", "groups", "predictor", "adjusted"}
        What is asked of it.
    result : ChangeResult or AssociationResult or None
        The test.
    unavailable : str
        Why there is none, if that is known.
    """

    label: str
    topic: str
    result: ChangeResult | None
    unavailable: str = ""


def answer_field(settings: CohortSettings, topic: str) -> str:
    """Name the field of ``CohortResult`` that holds the results on a topic."""
    return _FIELDS[topic] if settings.phase is None else "association"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CohortResult(Displayable):
    """The outcome of :func:`brainggm.run_cohort` and :func:`brainggm.load_cohort`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per subject and target, contrast or single phase, as in ``cohort.tsv``.
    diagnostics : pandas.DataFrame
        A row per subject and phase, as in ``diagnostics.tsv``.
    subjects : mapping of str to SubjectResult
        Every subject, failed or not. With an output folder, each is read when it is asked for.
    graphs : mapping of str to CohortGraph
        The direct connections that subjects share, for each phase that three subjects have.
    change : mapping of str to ChangeResult
        The change test of each target or contrast that has one. ``answers`` walks through these
        and the next four.
    between_groups : mapping of str to ChangeResult
        With ``groups``: whether that change differs between them, adjusted for any covariates.
    with_predictor : mapping of str to ChangeResult
        With a ``predictor``: whether that change goes with it, adjusted likewise.
    adjusted : mapping of str to ChangeResult
        With ``covariates`` alone: the change, adjusted for them.
    association : mapping of str to AssociationResult
        With one ``phase``: whether it differs between the groups, or goes with the predictor.
    unavailable : mapping of str to str
        Why a target, a contrast or the one phase has no test across subjects.
    variable_notes : mapping of str to tuple of str
        By target, contrast or phase: how each of the subjects' variables was understood.
    memory : mapping of str to MemoryResult
        Each phase's test of long memory, pooled over subjects.
    group : mapping of str to GroupResult
        The group test of each target phase that has one. Its values are shrunk.
    conclusion : str
        What may and may not be concluded, in paragraphs separated by blank lines.
    family_sizes : mapping of str to int
        How many p-values Holm's method corrected together, by uncorrected column.
    warnings : pandas.DataFrame
        ``subject``, ``message`` and ``code``. The subject is missing where it concerns the whole
        cohort. Go by the code: a message may be worded anew in any release.
    records, failures : tuple of Record
        The warnings, and the subjects' failures, as in :class:`SubjectResult`.
    values_used : mapping of str to (float, float), or None
        The least and the greatest TR, block length, shrinkage weight and number of resamples.
    settings : CohortSettings
        The settings used.
    atlas : pandas.DataFrame or None
        Where the atlas is known, a row per ``region`` with whichever it has of ``name``,
        ``network`` and the coordinates ``x``, ``y``, ``z`` in mm.
    atlas_geometry : mapping of str to numpy.ndarray, or None
        Where its labels lie, so that maps can be drawn without its file.
    atlas_name, atlas_caveat : str or None
        What the atlas is called, and what a reader should know of its fit.
    input_counts : mapping of str to int
        How many runs came as "nifti", "table" or in "memory", and how many had
        "fmriprep_confounds" or "other_confounds".
    simulated : bool
        Whether the inputs are the simulated ones of the demo.
    versions : mapping of str to str
        Versions of Python and of the packages that computed the results.
    out_dir : pathlib.Path or None
        The output folder.
    """

    table: pd.DataFrame
    diagnostics: pd.DataFrame
    subjects: Mapping[str, SubjectResult]
    graphs: Mapping[str, CohortGraph] = field(default_factory=dict)
    change: Mapping[str, ChangeResult] = field(default_factory=dict)
    between_groups: Mapping[str, ChangeResult] = field(default_factory=dict)
    with_predictor: Mapping[str, ChangeResult] = field(default_factory=dict)
    adjusted: Mapping[str, ChangeResult] = field(default_factory=dict)
    association: Mapping[str, AssociationResult] = field(default_factory=dict)
    unavailable: Mapping[str, str] = field(default_factory=dict)
    variable_notes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    memory: Mapping[str, MemoryResult] = field(default_factory=dict)
    group: Mapping[str, GroupResult]
    conclusion: str
    family_sizes: Mapping[str, int]
    warnings: pd.DataFrame
    records: tuple[Record, ...] = ()
    failures: tuple[Record, ...] = ()
    values_used: Mapping[str, Sequence[float]] | None = None
    settings: CohortSettings
    atlas: pd.DataFrame | None
    atlas_geometry: Mapping[str, NDArray[Any]] | None = None
    atlas_name: str | None = None
    atlas_caveat: str | None = None
    input_counts: Mapping[str, int] = field(default_factory=dict)
    simulated: bool = False
    versions: Mapping[str, str]
    out_dir: Path | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(up_to_date(state))

    @property
    def answers(self) -> list[CohortAnswer]:
        """Every question across subjects in reading order: a change, then what is asked of it."""
        settings, answers = self.settings, []
        refused = {
            record.values["label"]: record.values["reason"]
            for record in self.records
            if record.code == "variables_untested"
        }
        for label in settings.weights if self.family_sizes else ():
            for topic in settings._topics:
                result = getattr(self, answer_field(settings, topic)).get(label)
                why = "" if result else self.unavailable.get(label) or refused.get(label, "")
                answers.append(CohortAnswer(label, topic, result, why))
        return answers

    @property
    def main_answers(self) -> dict[str, CohortAnswer]:
        """By label, the last of the ``answers`` that has a result: the study's own question."""
        return {answer.label: answer for answer in self.answers if answer.result}

    @property
    def region_names(self) -> dict[Any, str]:
        """What a reader calls each region that was tested across subjects, by its id."""
        from brainggm.extraction import describe_regions

        tested: list[Any] = [*(answer.result for answer in self.answers), *self.group.values()]
        tested += self.graphs.values()
        ids = [region for result in tested if result for region in result.regions.tolist()]
        places = describe_regions(dict.fromkeys(ids), self.atlas)
        return dict(zip(places["region"].tolist(), places["name"], strict=True))

    @property
    def failed(self) -> dict[str, str]:
        """Why a subject's status is not "ok". Such a subject may have other results."""
        rows = self.table[self.table["status"] != OK]
        reasons = rows.groupby("subject", sort=False)["status"]
        return {str(subject): " ".join(statuses.unique()) for subject, statuses in reasons}

    @property
    def lost(self) -> dict[str, str]:
        """The failed subjects who have no result of any test, and why."""
        table = self.table
        # Until the group level has run, phases that could be matched may yet give a change score.
        marks = "^p_|^change_score$" if self.family_sizes else "^n_regions$"
        has_result = table.filter(regex=marks).notna().any(axis="columns") | (table["status"] == OK)
        others = set(table.loc[has_result, "subject"])
        return {subject: why for subject, why in self.failed.items() if subject not in others}

    @property
    def _absent(self) -> dict[str, str]:
        """Those among the ``failed`` who only lack a phase, as after a missed visit."""
        return absent_subjects(self)

    def summary(self) -> str:
        """Describe the run as the command line does.

        Returns
        -------
        str
            The answers, a fact to a line, with the warnings and failures. ``conclusion`` has
            the details that one screen leaves out.
        """
        return summarize(self)

    def to_frame(self) -> pd.DataFrame:
        """Copy the cohort table.

        Returns
        -------
        pandas.DataFrame
            A row per subject and target phase.
        """
        return self.table.copy()

    def _headline(self) -> dict[str, Any]:
        settings, labels = self.settings, ", ".join(self.settings.weights)
        design = {"reference": settings.reference, "target": labels}
        if settings.phase or settings.contrasts:
            design = {"phase" if settings.phase else "contrast": labels}
        return design | {
            "n_subjects": len(self.subjects),
            "n_failed": len(self.failed),
            "n_warnings": len(self.warnings),
        }

    def _sentences(self) -> list[str]:
        found = findings(self)
        if found.withheld:
            return [found.withheld]
        answers = found.answers.values()
        return [
            text for one in answers for text in (one.question, *map(str, one.lines(Rank.USUAL)))
        ]

    def _preview(self) -> pd.DataFrame:
        return self.table


def up_to_date(stored: dict[str, Any]) -> dict[str, Any]:
    """Turn the fields of a cohort that any release stored into those of today."""
    columns = {"table": list(COLUMNS), "diagnostics": list(DIAGNOSTIC_COLUMNS)}
    return cohort_fields(stored, columns, _values_used_by)


def _values_used_by(subjects: Mapping[str, SubjectResult]) -> dict[str, list[float]]:
    return widest(map(values_used, subjects.values()))
