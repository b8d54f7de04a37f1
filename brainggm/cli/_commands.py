"""What each command calls, and what it prints."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from brainggm._run_cohort import run_cohort
from brainggm._store._report_and_demo import check_report_file
from brainggm._utils._messages import count
from brainggm.cli._dry_run import foretell
from brainggm.cli._exit_codes import Exit
from brainggm.cli._run_commands import diagnose, extract
from brainggm.cohort import (
    REPORT,
    CohortResult,
    OutputFolder,
    bullets,
    failures,
    load_cohort,
    make_settings,
)
from brainggm.exceptions import BrainGGMWarning, OutputWarning

__all__ = ["cohort", "demo", "diagnose", "extract", "report"]


def cohort(source: str, out_dir: str, *, dry_run: bool = False, **options: Any) -> Exit:
    """Run a cohort, or foresee what it would give."""
    if dry_run:
        return foretell(source, out_dir, options)
    return _exit_code(_run(source, out_dir, **options))


def demo(out_dir: str, *, rng: int = 0, **options: Any) -> Exit:
    """Simulate a cohort, analyse it, and set the finding beside the truth."""
    from brainggm.datasets import make_demo_cohort

    make_settings({}, rng=rng)
    OutputFolder(Path(out_dir).expanduser()).claim()
    made = make_demo_cohort(Path(out_dir, "sourcedata").expanduser(), rng=rng)
    result = _run(made.manifest, out_dir, atlas=made.atlas, rng=rng, **options)
    if not options.get("quiet"):
        planted = {region for pairs in made.planted.values() for pair in pairs for region in pair}
        test: Any = result.change["recall"]
        found = set(test.by_region.loc[test.by_region["pvalue"] <= test.level, "region"])
        score = (
            f"Of the {len(planted)} regions that those edges join, the test found "
            f"{len(found & planted)}; of the other {len(test.regions) - len(planted)}, "
            f"{len(found - planted)}. A new edge moves its neighbours' correlations too."
        )
        print(f"\n{bullets('The truth behind this demo', [made.description, score])}")
    return _exit_code(result)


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
    others = ["group_*_regions.tsv"] * bool(result.main_answers)
    others += ["warnings.tsv"] * bool(len(result.warnings))
    table = f"Table:  {Path(out_dir, 'cohort.tsv')}" + f", beside {' and '.join(others)}" * bool(
        others
    )
    return f"{table}\nReport: {Path(out_dir, REPORT)}" if options.get("report", True) else table


def _exit_code(result: CohortResult) -> Exit:
    failed, lost = result.failed, result.lost
    if not failed:
        return Exit.OK
    total = count(len(result.subjects), "subject")
    parts = [f"{len(lost)} of {total} failed"] if lost else []
    if partly := len(failed) - len(lost):
        who = f"{partly} more" if lost else f"{partly} of {total}"
        published = result.settings.published and result.settings.targets
        what = "the published procedure" if published else "the analysis"
        parts.append(f"{what} is incomplete for {who}")
    sys.stdout.flush()
    print(f"brainggm: {', and '.join(parts)}.", file=sys.stderr)
    return Exit.SOME_FAILED
