"""Run the paper's Sherlock analysis, and write its subject table and its two figures.

The paper is Zhai, Zhong and Wu (2026), arXiv:2609.30565.

SOURCE is the folder of the public preprocessed download (Chen et al. 2017), with
sherlock_movie_s1.nii, sherlock_recall_s1.nii and so on anywhere inside it, or a manifest with the
phases movie and recall. OUT becomes an ordinary cohort folder, with subject_table.tsv, hurst.png
and acf.png added. Running the same command again resumes it.

The movie file is two runs joined. The published procedure takes it whole, as the paper does. The
change test takes the two runs as repeats, from the series already extracted; its subjects are
in OUT/change. OUT has the tables and the report of both answers.
"""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import pandas as pd

from brainggm import cohort, run_cohort
from brainggm.cohort import CohortResult
from brainggm.exceptions import BrainGGMError, BrainGGMWarning, InputError
from brainggm.io import RunSource
from brainggm.report import write_report

T_R = 1.5
# The frames of the movie's two runs. A file of any other length is not cut.
MOVIE_RUNS = (946, 1030)

# The cohort table's names for the paper's columns, in the paper's order.
PAPER_COLUMNS = {
    "subject": "subject",
    "threshold": "threshold",
    "support_q25": "support_q25",
    "support_mean": "support_mean",
    "support_q75": "support_q75",
    "p_reference": "p_movie",
    "p_target": "p_recall",
    "p_target_holm": "p_recall_holm",
}
CHANGE_COLUMNS = ["change_score", "p_change", "p_change_holm"]
CHECK_COLUMNS = ["check", "outcome", "pvalue", "size", "n_subjects", "phases"]
DIRECT_COLUMNS = ["region_i", "region_j", "reference", "target", "qvalue", "status"]
N_DIRECT_ROWS = 10

_FILE_NAME = re.compile(r"sherlock_(movie|recall)_s(\d+)\.nii(\.gz)?", re.IGNORECASE)


def find_runs(folder: Path) -> dict[str, dict[str, Path]]:
    """Collect the download's files by subject and phase."""
    runs: dict[str, dict[str, Path]] = {}
    for path in sorted(folder.rglob("*")):
        if match := _FILE_NAME.fullmatch(path.name):
            phases, phase = runs.setdefault(f"{int(match[2]):02d}", {}), match[1].lower()
            if phase in phases:
                raise InputError(f"{phases[phase]} and {path} are the same run. Move one away.")
            phases[phase] = path
    if not runs:
        raise InputError(
            f"{folder} holds no file named like sherlock_movie_s1.nii. Unpack the download there, "
            "or give the path of a manifest."
        )
    return dict(sorted(runs.items()))


def runs_for_change(source: Any, paper: CohortResult) -> dict[str, Any]:
    """List the series that the first analysis extracted, each whole movie as its two runs."""
    runs = {name: dict(phases) for name, phases in cohort.find_runs(source, paper.settings).items()}
    for row in paper.diagnostics.itertuples():
        label = f"sub-{row.subject.removeprefix('sub-')}"
        own = as_extracted(runs[row.subject][row.phase], paper.out_dir / label, row.phase)
        whole = row.n_runs == 1 and row.n_frames + row.n_dropped_frames == sum(MOVIE_RUNS)
        if row.phase == "movie" and whole:
            own = [
                replace(own[0], run=run, start=start, stop=stop, extent=(start, stop))
                for run, start, stop in (("1", 0, MOVIE_RUNS[0]), ("2", MOVIE_RUNS[0], None))
            ]
        runs[row.subject][row.phase] = own
    return runs


def as_extracted(runs: Sequence[RunSource], folder: Path, phase: str) -> list[RunSource]:
    """Put in each image's place the cleaned table that the subject's folder holds of it."""
    recordings, tables = list(dict.fromkeys(run.recording for run in runs)), []
    for run in runs:
        number = f"_run-{recordings.index(run.recording) + 1}" if len(recordings) > 1 else ""
        table = folder / f"{folder.name}_task-{phase}{number}_timeseries.tsv"
        if run.kind == "nifti" and table.is_file():
            applied = dict.fromkeys(["mask", "confounds", "censor", "motion"])
            run = replace(run, path=table, kind="table", **applied)
        tables.append(run)
    return tables


def with_change(paper: CohortResult, repeats: CohortResult) -> CohortResult:
    """Put the change test of the cut movie, and its warnings, into the cohort of the whole one."""
    is_new = ~repeats.warnings["code"].isin(paper.warnings["code"])
    return replace(
        paper,
        table=paper.table.assign(**repeats.table[CHANGE_COLUMNS]),
        # The folder stores the atlas once, and not with each answer.
        change={target: replace(test, atlas=None) for target, test in repeats.change.items()},
        unavailable=repeats.unavailable,
        family_sizes={**paper.family_sizes, "p_change": repeats.family_sizes["p_change"]},
        warnings=pd.concat([paper.warnings, repeats.warnings[is_new]], ignore_index=True),
        records=(*paper.records, *compress(repeats.records, is_new)),
        failures=(*paper.failures, *(why for why in repeats.failures if why.subject is None)),
        settings=replace(paper.settings, change=True),
    )


def subject_table(result: CohortResult) -> pd.DataFrame:
    """Lay the cohort out as the paper does, with each subject's status and change beside it."""
    return result.table[[*PAPER_COLUMNS, "status", *CHANGE_COLUMNS]].rename(columns=PAPER_COLUMNS)


def save_figures(result: CohortResult, out_dir: Path) -> None:
    """Draw the histogram of DFA exponents and the ACF panels of the movie phase."""
    from matplotlib import pyplot

    from brainggm.plotting import plot_acf, plot_hurst

    pyplot.switch_backend("agg")
    for name, plot in (("hurst.png", plot_hurst), ("acf.png", plot_acf)):
        figure = plot(result, phase="movie")[0].figure
        figure.savefig(out_dir / name, dpi=150)
        pyplot.close(figure)


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", type=Path, metavar="SOURCE")
    parser.add_argument("out", type=Path, metavar="OUT")
    parser.add_argument("--atlas", help="a label image (Shen-268)")
    parser.add_argument(
        "--min-coverage",
        type=float,
        default=0.5,
        help="share of a parcel with signal (%(default)s)",
    )
    parser.add_argument("--seed", type=int, default=0, help="(%(default)s)")
    parser.add_argument("--n-jobs", type=int, default=-1, help="subjects at once (all cores)")
    return parser.parse_args(argv)


def analyse(options: argparse.Namespace) -> CohortResult:
    """Run the published procedure on the images, and the change test on their series."""
    download = options.source.is_dir()
    source = find_runs(options.source) if download else options.source
    shared = {"min_coverage": options.min_coverage, "t_r": T_R if download else None}
    design = {"reference": "movie", "target": "recall", "rng": options.seed}

    def add_change(paper: CohortResult) -> CohortResult:
        # Tables have no default atlas.
        atlas = options.atlas or ("shen268" if paper.input_counts["nifti"] else None)
        repeats = run_cohort(
            runs_for_change(source, paper),
            options.out / "change",
            atlas=atlas,
            published=False,
            difference=False,
            n_jobs=options.n_jobs,
            progress=True,
            report=False,
            **design,
            **shared,
        )
        return with_change(paper, repeats)

    as_published = {"atlas": options.atlas, "hurst_method": "dfa", "change": False}
    return cohort.analyse_cohort(
        source,
        options.out,
        cohort.make_settings(shared | as_published, **design),
        level=None,
        participants=None,
        n_jobs=options.n_jobs,
        scheduler=None,
        progress=True,
        write_report=write_report,
        amend=add_change,
    )


def show(result: CohortResult, out_dir: Path) -> None:
    """Write and print what the paper shows, then both answers, the checks and the edges."""
    save_figures(result, out_dir)
    table = subject_table(result)
    table.to_csv(out_dir / "subject_table.tsv", sep="\t", index=False, na_rep="n/a")
    style: dict[str, Any] = {"index": False, "na_rep": "n/a", "float_format": "{:.4g}".format}
    print(table.to_string(**style), result.summary(), sep="\n\n")
    for change in result.change.values():
        if len(change.checks):
            print("\nChecks: is there a change beyond each rival?")
            print(change.checks[CHECK_COLUMNS].to_string(**style))
        if change.direct is not None:
            print("\nDirect connections from the movie to recall, clearest first:")
            print(change.direct[DIRECT_COLUMNS].head(N_DIRECT_ROWS).to_string(**style))
    print(f"\nWrote subject_table.tsv, hurst.png, acf.png and report.html to {out_dir}.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the script; the exit code is 1 if it, or any subject, failed."""
    options = parse_arguments(argv)
    try:
        # The result keeps its warnings, and its summary gives each cause once.
        with warnings.catch_warnings(action="ignore", category=BrainGGMWarning):
            result = analyse(options)
            show(result, options.out)
        return 1 if result.failed else 0
    except (BrainGGMError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes from the finished subjects.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
