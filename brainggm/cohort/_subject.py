"""One subject's analysis: each phase's diagnostics and summary, and the tests of each target."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from brainggm import diagnostics, inference
from brainggm._utils._limits import check_pairs
from brainggm._utils._messages import Record, warn
from brainggm.cohort._failures import attempt, collect_warnings, joined, kind_of
from brainggm.cohort._fingerprints import digest_of, digest_series
from brainggm.cohort._phases import SubjectPhases
from brainggm.cohort._results import ComparisonResult, PhaseResult, Reading, Step, SubjectResult
from brainggm.cohort._settings import GRAPH_SETTINGS, RESAMPLING_SETTINGS, CohortSettings
from brainggm.cohort._table import notes
from brainggm.cohort._tests import CONTAINMENT, CONTROL, GRAPH, SUBJECT_TESTS, Test
from brainggm.cohort._views import assemble, comparison_of, distinct
from brainggm.series import RegionSeries, match_phases

_ACF_LAGS = 100

# A step's result, or the reason why there is none.
_Outcome = tuple[Any, Record | None]


def describe_phase(series: RegionSeries, hurst_method: str) -> PhaseResult:
    """Diagnose a phase. A diagnostic that cannot be computed is only a warning."""
    longest = max(rows.stop - rows.start for rows in series._run_slices())
    memory = _or_warn("test of long memory", diagnostics.memory_test, series)
    hurst = _or_warn("Hurst exponents", diagnostics.estimate_hurst, series, hurst_method, memory)
    acf = _or_warn("autocorrelations", diagnostics.acf, series, n_lags=min(_ACF_LAGS, longest // 2))
    return replace(outline_phase(series), hurst=hurst, acf=acf, memory=memory)


def outline_phase(series: RegionSeries) -> PhaseResult:
    """Count a phase's frames and regions, and diagnose nothing."""
    motion = series.motion
    return PhaseResult(
        regions=series.regions,
        usable=series.usable,
        coverage=series.coverage,
        n_frames=len(series),
        n_dropped=series.n_dropped,
        n_runs=len(series._run_slices()),
        t_r=series.t_r,
        hurst=None,
        acf=None,
        mean_fd=None if motion is None or np.isnan(motion).all() else float(np.nanmean(motion)),
    )


def _or_warn(what: str, step: Callable[..., Any], *args: Any, **options: Any) -> Any:
    value, reason = attempt(step, *args, **options)
    if reason:
        warn("no_diagnostic", f"No {what}: {reason.message}", origin=f"{what}: {kind_of(reason)}")
    return value


def random_stream(seed: int, *names: str) -> np.random.Generator:
    """Return a stream that depends on the seed and the names alone."""
    digest = hashlib.sha256(ascii(names).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest)])


@dataclass
class SubjectAnalysis:
    """Runs every step that can be run for one subject, and notes why the others cannot.

    It leaves behind the ``summaries`` of the phases, from which the tests across subjects are made.
    No test is computed twice from the same series and settings: neither for two targets, nor if
    one of the ``earlier`` comparisons has it.
    """

    subject: str
    settings: CohortSettings
    n_threads: int
    earlier: Mapping[str, ComparisonResult]
    summaries: dict[str, Any] = field(default_factory=dict)
    _done: dict[str, tuple[Step, _Outcome]] = field(default_factory=dict)

    def run(self, loaded: SubjectPhases) -> SubjectResult:
        """Read the phases, and analyse them."""
        settings = self.settings
        for comparison in self.earlier.values():
            for name, step in comparison._steps.items():
                self._done[step.digest] = step, (getattr(comparison, name), None)
        of_all: list[Record] = []
        with collect_warnings(of_all):
            loaded.read()
        _refuse_too_wide(loaded)
        readings, phases = {}, {}
        for name in settings.phases:
            records, width, unsummarised = [*loaded.warnings[name], *of_all], None, None
            if (series := loaded.series.get(name)) is not None:
                width = (loaded.unlabelled_width or series.shape[1]) if series.positional else None
                with collect_warnings(records):
                    phases[name] = self._describe(series)
                    unsummarised = self._summarize(name, loaded.by_recording(name))
            readings[name] = Reading(
                records=tuple(records),
                unread=loaded.failures.get(name),
                unsummarised=unsummarised,
                unlabelled_width=width,
            )
        comparisons = {target: self._compare(loaded, target) for target in settings.targets}
        return assemble(self.subject, readings, phases, comparisons)

    def _describe(self, series: RegionSeries) -> PhaseResult:
        return describe_phase(series, self.settings.hurst_method)

    def _summarize(self, name: str, series: RegionSeries) -> Record | None:
        summary, reason = attempt(inference.summarize_phase, series, name)
        if reason:
            message = f"Left out of the tests across subjects: {reason.message}"
            warn("phase_unsummarised", message, origin=kind_of(reason))
        else:
            self.summaries[name] = summary
        return reason

    def _compare(self, loaded: SubjectPhases, name: str) -> ComparisonResult:
        settings, pair = self.settings, (self.settings.reference, name)
        if reasons := [loaded.failures[phase] for phase in pair if phase in loaded.failures]:
            return comparison_of(joined(reasons))
        phases = {phase: loaded.series[phase] for phase in pair}
        records: list[Record] = []
        with collect_warnings(records):
            matched, reason = attempt(match_phases, phases)
        if reason:
            return comparison_of(reason, _records=tuple(records))
        (reference, target), dropped = matched
        digests = [digest_series(reference), digest_series(target)]
        made: dict[str, Any] = {}
        steps: dict[str, Step] = {}

        def make(test: Test) -> Record | None:
            step, (made[test.field], why) = self._once(
                test, digests, reference, target, made.get(GRAPH.field)
            )
            records.extend(step.records)
            if not why:
                steps[test.field] = step
            return why

        reason = (make(GRAPH) or make(CONTAINMENT)) if settings.published else None
        if reason and (counts := _dropped_frames(phases)):
            left = f"{reason.message} Frames left after dropping: {counts}."
            reason = replace(reason, message=left)
        extras = [test for test in SUBJECT_TESTS if test.optional and test.is_on(settings)]
        lacking = {test.name: why for test in extras if (why := make(test))}
        unavailable = {extra: why.message for extra, why in lacking.items()}
        return comparison_of(
            reason,
            replace(joined(lacking.values()), message=notes(unavailable)) if lacking else None,
            regions=reference.regions,
            dropped_regions=dropped,
            unavailable=unavailable,
            _records=distinct(records),
            _steps=steps,
            **made,
        )

    def _once(self, test: Test, digests: list[str], *given: Any) -> tuple[Step, _Outcome]:
        """Make a test of a reference, a target and a selection, unless it has been made."""
        names = (*GRAPH_SETTINGS, *RESAMPLING_SETTINGS) if test.resampled else GRAPH_SETTINGS
        series = digests[:1] if test in (GRAPH, CONTROL) else digests
        selected = test.resampled and given[-1] is not None
        options = [getattr(self.settings, name) for name in names]
        digest = digest_of([test.name, series, selected, options])
        if digest not in self._done:
            records: list[Record] = []
            prefix = f"{test.name.capitalize()} test: " if test.optional else ""
            with collect_warnings(records, prefix):
                outcome = getattr(self, f"_{test.name}")(*given)
            self._done[digest] = Step(digest, tuple(records)), outcome
        return self._done[digest]

    @property
    def _published(self) -> dict[str, Any]:
        return {
            "alpha": self.settings.alpha,
            "block_length": self.settings.block_length,
            "n_jobs": self.n_threads,
        }

    def _resampled(self, test: str) -> dict[str, Any]:
        return {
            "alpha": self.settings.alpha,
            "n_resamples": self.settings.n_resamples,
            "rng": random_stream(self.settings.seed, test, self.subject),
            "n_jobs": self.n_threads,
        }

    def _graph(self, reference: RegionSeries, target: RegionSeries, selection: None) -> _Outcome:
        shrinkage = self.settings.shrinkage
        return attempt(inference.select_graph, reference, shrinkage=shrinkage, **self._published)

    def _containment(
        self, reference: RegionSeries, target: RegionSeries, selection: Any
    ) -> _Outcome:
        return attempt(inference.graph_test, target, selection.graph, **self._published)

    def _control(self, reference: RegionSeries, target: RegionSeries, selection: Any) -> _Outcome:
        shrinkage = self.settings.shrinkage
        return attempt(inference.control_test, reference, shrinkage=shrinkage, **self._published)

    def _studentized(
        self, reference: RegionSeries, target: RegionSeries, selection: Any
    ) -> _Outcome:
        if selection is None:
            return None, Record("no_graph", "there is no reference graph.")
        options = self._resampled("studentized") | {"method": "studentized"}
        return attempt(inference.graph_test, target, selection.graph, **options)

    def _difference(
        self, reference: RegionSeries, target: RegionSeries, selection: Any
    ) -> _Outcome:
        options = self._resampled("difference")
        result, reason = attempt(inference.difference_test, reference, target, **options)
        if result is None or selection is None:
            return result, reason
        place = pd.Index(selection.regions).get_indexer
        inside = selection.graph[place(result.edges["region_i"]), place(result.edges["region_j"])]
        return replace(result, edges=result.edges.assign(in_reference_graph=inside)), None


def _refuse_too_wide(loaded: SubjectPhases) -> None:
    """Fail the phases that are beyond the limit on pairs, before any work on those."""
    for name, series in list(loaded.series.items()):
        n_regions = int(series.usable.sum())
        if reason := attempt(check_pairs, series.source or name, len(series), n_regions)[1]:
            loaded.failures[name] = reason
            del loaded.series[name]


def _dropped_frames(phases: dict[str, RegionSeries]) -> str:
    return ", ".join(
        f"{len(series)} of {len(series) + series.n_dropped} in {name}"
        for name, series in phases.items()
        if series.n_dropped
    )
