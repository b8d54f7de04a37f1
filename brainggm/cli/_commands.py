"""What each command calls, and what it prints."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from brainggm._run_cohort import run_cohort
from brainggm._store._report_and_demo import check_report_file
from brainggm._utils._messages import Record, count, listing
from brainggm.cli._dry_run import foretell
from brainggm.cli._exit_codes import REPORT_IT, Exit
from brainggm.cli._run_commands import diagnose, extract
from brainggm.cohort import (
    FAULT,
    GROUP,
    README,
    REPORT,
    CohortResult,
    CohortSettings,
    OutputFolder,
    asks_across_subjects,
    bullets,
    failures,
    has_other_readme,
    load_cohort,
    make_settings,
)
from brainggm.exceptions import BrainGGMWarning, OutputWarning

__all__ = ["cohort", "demo", "diagnose", "extract", "report"]


def cohort(
    source: str, out_dir: str, *, dry_run: bool = False, debug: bool = False, **options: Any
) -> Exit:
    """Run a cohort, or foresee what it would give."""
    if dry_run:
        return foretell(source, out_dir, options)
    return _exit_code(_run(source, out_dir, **options), debug)


def demo(out_dir: str, *, rng: int = 0, debug: bool = False, **options: Any) -> Exit:
    """Simulate a cohort, analyse it, and set the finding beside the truth."""
    from brainggm.datasets import make_demo_cohort

    make_settings({}, rng=rng)
    OutputFolder(Path(out_dir).expanduser()).claim()
    made = make_demo_cohort(Path(out_dir, "sourcedata").expanduser(), rng=rng)
    result = _run(made.manifest, out_dir, atlas=made.atlas, rng=rng, **options)
    if not options.get("quiet"):
        truth = [made.description, *_beside_truth(result, json.loads(made.truth.read_bytes()))]
        print(f"\n{bullets('The truth behind this demo', truth)}")
    return _exit_code(result, debug)


def _beside_truth(result: CohortResult, truth: dict[str, Any]) -> list[str]:
    """Count what the demo's analysis found of what was planted, and what else."""

    def pairs(rows: Any) -> set[tuple[int, int]]:
        return {(row["region_i"], row["region_j"]) for row in rows}

    def tally(found: set[Any], true: set[Any]) -> str:
        return f"{len(found & true)} of the {len(true)}, and {count(len(found - true), 'other')}"

    test: Any = result.change["recall"]
    new, shared = pairs(truth["planted_edges"]), pairs(truth["shared_edges"])
    graph = pairs(result.graphs["movie"].edges.to_dict("records"))
    gained = pairs(test.direct[test.direct["status"] == "gained"].to_dict("records"))
    regions = set(test.by_region.loc[test.by_region["pvalue"] <= test.level, "region"])
    return [
        f"Edges that all subjects share: the movie's graph has {tally(graph, shared)}.",
        f"New edges: the test calls gained {tally(gained, new)}.",
        f"Regions that those join: it names {tally(regions, set().union(*new))}. A new edge moves "
        "its neighbours' correlations too.",
    ]


def report(out_dir: str, *, out: str | None = None) -> Exit:
    """Rebuild the report."""
    result, path = load_cohort(out_dir), Path(out or Path(out_dir, REPORT)).expanduser()
    check_report_file(path)
    from brainggm.report import write_report

    print(f"Report: {write_report(result, path)}")
    return Exit.OK


def _run(source: Any, out_dir: str, *, quiet: bool = False, **options: Any) -> CohortResult:
    with _output_warnings_last():
        result = run_cohort(source, out_dir, progress=not quiet, **options)
        if not quiet:
            print(result.summary())
            print(_where(result, out_dir, options))
        elif result.failed or result.unavailable:
            print(failures(result), file=sys.stderr)
    return result


@contextmanager
def _output_warnings_last() -> Iterator[None]:
    """Keep what happened to the folder from scrolling away. The summary has the other warnings."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore", BrainGGMWarning)
            warnings.simplefilter("always", OutputWarning)
            yield
    finally:
        sys.stdout.flush()
        for warning in caught:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )


def _where(result: CohortResult, out_dir: str, options: dict[str, Any]) -> str:
    if options.get("level") == "participant":
        return f"Stored in {out_dir}"
    tables = f"Tables: {out_dir}"
    if not has_other_readme(Path(out_dir).expanduser()):
        tables += f", where {README} says which to open first"
    return f"{tables}\nReport: {Path(out_dir, REPORT)}" if options.get("report", True) else tables


def _exit_code(result: CohortResult, debug: bool) -> Exit:
    """Say in a line what is missing from a run that came to its end."""
    sys.stdout.flush()
    if debug:
        traces = (record.values.get("traceback") for record in result.failures)
        print(*dict.fromkeys(filter(None, traces)), sep="", end="", file=sys.stderr)
    untested = [record for record in result.failures if record.subject is None]
    if faults := [record for record in untested if record.code == FAULT]:
        print(f"brainggm: error: {faults[0].message}\n{REPORT_IT}", file=sys.stderr)
        return Exit.UNEXPECTED_ERROR
    missing = _missing_subjects(result)
    labels = [record.values["target"] for record in untested if _was_due(record, result.settings)]
    if labels:
        missing.append(f"a test of {listing(dict.fromkeys(labels))} could not be made")
    if not missing:
        return Exit.OK
    print(f"brainggm: {', and '.join(missing)}.", file=sys.stderr)
    return Exit.SOME_FAILED


def _was_due(failure: Record, settings: CohortSettings) -> bool:
    """Tell whether a test across subjects is missed: one that the data rule out is not, unasked."""
    test = failure.values["test"]
    if test == "graph":  # Beside any other question it comes unasked.
        asked = settings.phase is not None and not (settings.groups or settings.predictor)
    else:
        asked = test != GROUP.name and asks_across_subjects(settings)
    return asked or not failure.values.get("lasting")


def _missing_subjects(result: CohortResult) -> list[str]:
    absent = result._absent
    failed, lost = result.failed.keys() - absent, result.lost.keys() - absent
    total = count(len(result.subjects), "subject")
    parts = [f"{len(lost)} of {total} failed"] if lost else []
    if absent:
        who = f"{len(absent)} more" if parts else f"{len(absent)} of {total}"
        parts.append(f"{who} {'lacks' if len(absent) == 1 else 'lack'} a phase")
    if partly := len(failed - lost):
        who = f"{partly} more" if parts else f"{partly} of {total}"
        published = result.settings.published and result.settings.targets
        what = "the published procedure" if published else "the analysis"
        parts.append(f"{what} is incomplete for {who}")
    return parts
