"""The commands and their flags. A flag that is not given leaves the library's default."""

import argparse
import math
import sys
import textwrap
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from brainggm import _defaults
from brainggm._version import __version__

SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_CHOICES = {
    "task": "the task to take when sessions name the phases",
    "session": "the session to take; 'all' joins them as runs",
    "space": "the output space, such as MNI152NLin6Asym",
    "resolution": "the res- label",
    "segmentation": "the atlas of XCP-D or giga_connectome tables",
    "variant": "their denoising variant, the desc- label",
    "acquisition": "the acq- label; 'all' joins them as runs",
    "echo": "the echo- label",
}


def add_regions(parser: argparse.ArgumentParser) -> None:
    """Add the choice of regions."""
    add = parser.add_argument_group("choosing regions").add_argument
    add("--regions", metavar="REGION", help="labels, ranges (1-20), names or a file", **SEVERAL)
    add("--networks", metavar="NAME", help='networks of the atlas, as "default mode"', **SEVERAL)
    add("--exclude-regions", metavar="REGION", help="regions to leave out", **SEVERAL)
    add("--exclude-networks", metavar="NAME", help="networks to leave out", **SEVERAL)


def add_design(parser: argparse.ArgumentParser) -> None:
    """Add the choice of phases, and of what is asked across subjects."""
    add = parser.add_argument_group("which phases").add_argument
    add(
        "--reference",
        action="append",
        metavar="PHASE",
        help=f"phase to select the graph on; a+b joins tasks (default: {_defaults.REFERENCE})",
    )
    add(
        "--target",
        metavar="PHASE",
        help=f"phases to test against it (default: {_defaults.TARGET})",
        **SEVERAL,
    )
    add(
        "--contrast",
        action="append",
        metavar="EXPRESSION",
        help="weights on phases that sum to zero; may be repeated. Selects no graph, unless "
        "--reference is given too",
    )
    add("--phase", action="append", help="one phase alone: its graph, groups or a predictor")
    group = parser.add_argument_group("the test across subjects")
    add = group.add_argument
    add("--groups", metavar="COLUMN", help="does the change, or the phase, differ between groups?")
    add("--reference-group", metavar="LABEL", help="group to subtract (default: the first, sorted)")
    add("--predictor", metavar="COLUMN", help="does the change, or the phase, go with this number?")
    add(
        "--covariates",
        metavar="COLUMN",
        help="adjust for these; mean_fd and motion_change need no column",
        **SEVERAL,
    )
    add(
        "--origins",
        type=_origin,
        metavar="COLUMN=VALUE",
        help="where the adjusted change is evaluated, as age=30, site=A or iq=mean",
        **SEVERAL,
    )
    add("--categorical", metavar="COLUMN", help="covariates whose numbers are codes", **SEVERAL)
    add("--families", metavar="COLUMN", help="keep relatives together in every test")
    add("--drop-missing", action="store_true", help="leave out, and name, who lacks a column")
    add(
        "--between",
        nargs=2,
        action="append",
        metavar=("A", "B"),
        help="test the connections between two networks, regions or patterns; may be repeated",
    )
    add(
        "--min-strength",
        type=float,
        metavar="R",
        help=f"least partial correlation of the graph's edges (default: {_defaults.MIN_STRENGTH})",
    )
    add(
        "--participants-file",
        action="append",
        metavar="FILE",
        help="a further table with those columns; may be repeated",
    )
    add(
        "--kind",
        "--measure",
        choices=_defaults.KINDS,
        help=f"measure in the tables of edges and networks (default: {_defaults.KIND})",
    )
    add_switch(group, "change", "skip the change test")


def add_tests(group: Any) -> None:
    """Add the flags of the tests within a subject."""
    add = group.add_argument
    add(
        "--alpha",
        type=float,
        help=f"level of the selection and the tests (default: {_defaults.ALPHA})",
    )
    add(
        "--block-length",
        type=_number_or("theory", int),
        metavar="N|theory",
        help="frames per block of the published procedure (default: frames^(2/3))",
    )
    add(
        "--shrinkage",
        type=_number_or("auto", float),
        metavar="WEIGHT|auto",
        help=f"rank edges by a shrunk covariance (default: {_defaults.SHRINKAGE:g})",
    )
    add_switch(group, "published", "skip the published procedure, its control and studentized test")
    add_switch(group, "control", "skip the negative control")
    add_switch(group, "studentized", "skip the studentized test")
    add("--n-resamples", type=int, metavar="N", help="most sign flips (default: enough for Holm)")
    add_seed(group)
    add_hurst_method(group)


def add_preparation(parser: argparse.ArgumentParser) -> None:
    """Add the flags of extraction and cleaning."""
    add = parser.add_argument_group("extraction and cleaning").add_argument
    add("--atlas", metavar="IMAGE", help="label image, or shen268 (the default for NIfTI runs)")
    number: dict[str, Any] = {"type": float}
    add(
        "--min-coverage",
        metavar="SHARE",
        help=f"share of a parcel that must hold signal (default: {_defaults.MIN_COVERAGE})",
        **number,
    )
    add(
        "--denoise",
        choices=_defaults.STRATEGIES,
        help=f"strategy for fMRIPrep's confounds (default: {_defaults.DENOISE})",
    )
    add("--global-signal", action="store_true", help="also regress out fMRIPrep's global signal")
    add(
        "--fd-threshold",
        metavar="MM",
        help=f"scrubbing: displacement (default: {_defaults.FD_THRESHOLD})",
        **number,
    )
    add(
        "--std-dvars-threshold",
        metavar="X",
        help=f"scrubbing: DVARS (default: {_defaults.STD_DVARS_THRESHOLD})",
        **number,
    )
    add("--detrend", action="store_true", help="remove each run's linear trend")
    add("--high-pass", metavar="HZ", help="cut-off of a high-pass filter", **number)
    add("--low-pass", metavar="HZ", help="cut-off of a low-pass filter", **number)
    add("--dummy-scans", type=int, metavar="N", help="frames to drop at the start of each run")
    add("--t-r", metavar="SECONDS", help="repetition time, in place of the inputs'", **number)
    add(
        "--min-frames",
        type=int,
        metavar="N",
        help=f"fewest left after censoring (default: {_defaults.MIN_FRAMES})",
    )


def add_tables(parser: argparse.ArgumentParser) -> None:
    """Add the flags that settle a table's layout."""
    add = parser.add_argument_group("tables whose layout is ambiguous").add_argument
    add("--orientation", choices=_defaults.ORIENTATIONS, help="what the axes are")
    either = argparse.BooleanOptionalAction
    add("--header", action=either, help="whether the first row holds labels")
    add("--index-column", action=either, help="whether the first column holds labels")
    add("--variable", metavar="NAME", help="the matrix to take from a .mat or .npz file")


def add_selection(parser: argparse.ArgumentParser) -> None:
    """Add the choice of files and conditions."""
    add = parser.add_argument_group("choosing files and conditions").add_argument
    add(
        "--phase-by",
        choices=_defaults.PHASE_SOURCES,
        help=f"what names the phases (default: {_defaults.PHASE_BY})",
    )
    add(
        "--events-column",
        metavar="COLUMN",
        help=f"the column of events that holds conditions (default: {_defaults.EVENTS_COLUMN})",
    )
    add("--event-delay", type=float, metavar="SECONDS", help="haemodynamic delay of the events")
    add(
        "--event-gap",
        type=float,
        metavar="SECONDS",
        help="longest pause between the trials of one block (default: one TR)",
    )
    add(
        "--regress-evoked",
        action="store_true",
        help="regress out each condition's mean response (FIR) before blocks are cut",
    )
    add("--bids-dir", metavar="FOLDER", help="raw dataset with the events and participants.tsv")
    for name, meaning in _CHOICES.items():
        add(f"--{name}", metavar="LABEL", help=meaning)
    add(
        "--entity",
        dest="entities",
        action="append",
        type=_entity,
        metavar="KEY=LABEL",
        help="any other BIDS entity, such as rec=norm; may be repeated",
    )


def add_running(parser: argparse.ArgumentParser) -> None:
    """Add the number of cores, and quiet."""
    add = parser.add_argument
    add("-j", "--n-jobs", type=int, default=-1, metavar="N", help="cores to use (default: all)")
    add("-q", "--quiet", action="store_true", help="print only failures and errors")


def add_seed(parser: Any) -> None:
    """Add the seed."""
    parser.add_argument(
        "--seed", dest="rng", type=int, metavar="N", help=f"random seed (default: {_defaults.SEED})"
    )


def add_hurst_method(parser: Any, *aliases: str) -> None:
    """Add the choice of Hurst estimator."""
    parser.add_argument(
        "--hurst-method",
        *aliases,
        choices=_defaults.HURST_METHODS,
        help=f"estimator of the Hurst exponent (default: {_defaults.HURST_METHOD})",
    )


def add_switch(parser: Any, name: str, effect: str) -> None:
    """Add a flag that turns something off."""
    parser.add_argument(f"--no-{name}", dest=name, action="store_false", help=effect)


def _number_or(word: str, number: Callable[[str], float]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return text if text == word else number(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"give a number or {word}; got {text!r}") from None

    return convert


def _entity(text: str) -> tuple[str, str]:
    key, _, label = text.partition("=")
    if not key or not label:
        raise argparse.ArgumentTypeError(f"give KEY=LABEL, such as rec=norm; got {text!r}")
    return key, label


def _origin(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"give COLUMN=VALUE, such as age=30; got {text!r}")
    for number in (int, float):
        with suppress(ValueError, OverflowError):
            if math.isfinite(number(value)):
                return name, number(value)
    return name, value


_DESIGNS = """\
Did the network change between two phases?
  brainggm cohort INPUT OUT --reference rest --target task
Does that change differ between groups, or go with a score?
  brainggm cohort INPUT OUT --reference pre --target post --groups arm
  brainggm cohort INPUT OUT --reference pre --target post --predictor score
Which direct connections does one phase have, and do groups differ in it?
  brainggm cohort INPUT OUT --phase rest
  brainggm cohort INPUT OUT --phase rest --groups diagnosis --covariates age
Is there an interaction, or a trend over visits?
  brainggm cohort INPUT OUT --contrast "(b - a) - (d - c)"
  brainggm cohort INPUT OUT --contrast "3*v4 + v3 - v2 - 3*v1"

Columns come from the manifest or the study's tables. --dry-run checks first.
Another question into the same OUT reuses the subjects stored there."""
_EXIT_CODES = (
    "Exit codes: 0 done; 1 some subjects or files failed; 2 unusable input or flags; 3 disk, "
    "memory or network error; 4 fault of brainggm; 130 interrupted; 143 terminated."
)


# What -h shows, by the names that the flags are stored under.
_COMMON = {
    *("out", "dry_run", "n_jobs", "reference", "target", "contrast", "phase", "groups"),
    *("predictor", "covariates", "families", "between", "participants_file", "atlas", "published"),
    *("confounds", "mask"),
}


class _ShortHelp(argparse.Action):
    """Shows a command's arguments and common flags, under one heading."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        arguments = [action for action in parser._actions if not action.option_strings]
        flags = [a for a in parser._actions if a.option_strings and a.dest in _COMMON]
        formatter = argparse.RawDescriptionHelpFormatter(parser.prog, max_help_position=30)
        formatter.add_usage(parser.usage, [], [])
        formatter.add_text(parser.description)
        for heading, actions in (("arguments", arguments), ("common flags", flags)):
            formatter.start_section(heading)
            formatter.add_arguments(actions)
            formatter.end_section()
        formatter.add_text("%(prog)s --help lists all flags.")
        print(formatter.format_help(), end="")
        parser.exit()


def parse(argv: Sequence[str] | None) -> dict[str, Any]:
    """Return the command and the options given. Exits on --help and on wrong usage."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser, commands = build_parser()
    if arguments and arguments[0] in commands:
        # This way the level may come after the flags, and errors show the command's own usage.
        options = commands[arguments[0]].parse_intermixed_args(arguments[1:])
        if "origins" in options:
            options.origins = dict(options.origins)
        return {"command": arguments[0], **vars(options)}
    return vars(parser.parse_args(arguments))


def build_parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Return the main parser, and each command's."""
    parser = argparse.ArgumentParser(
        prog="brainggm",
        description="Test conditional-independence graphs of long-memory fMRI time series.",
        epilog=f"Start with: brainggm demo OUT. {_EXIT_CODES}",
    )
    parser.add_argument("--version", action="version", version=f"brainggm {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_flags, usage, purpose in (
        ("demo", _demo, "OUT", "simulate a small cohort and analyse it, without network"),
        ("extract", _extract, "BOLD... -o OUT", "average NIfTI runs over an atlas's regions"),
        ("diagnose", _diagnose, "INPUT... -o OUT", "estimate long memory: Hurst exponents and ACF"),
        ("cohort", _cohort, "INPUT OUT [participant|group]", "compare phases, groups or scores"),
        ("report", _report, "OUT", "rebuild report.html from stored results"),
    ):
        command = subparsers.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            usage=f"%(prog)s {usage} [options]",
            epilog=_EXIT_CODES,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
            add_help=False,
        )
        command.add_argument("-h", action=_ShortHelp, nargs=0, help="show the common flags")
        command.add_argument("--help", action="help", help="show all flags")
        add_flags(command)
        command.add_argument("--debug", action="store_true", help="show an error's traceback")
    return parser, dict(subparsers.choices)


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out_dir", metavar="OUT", help="folder for the simulated runs and results")
    add_seed(parser)
    add_switch(parser, "report", "do not write report.html")
    add_running(parser)


def _extract(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("images", nargs="+", metavar="BOLD", help="4D NIfTI runs")
    add("-o", "--out", required=True, help="folder for the tables, or NAME.tsv for a single run")
    add("--mask", action="append", metavar="FILE", help="brain mask; once, or once per run")
    add("--confounds", action="append", metavar="FILE", help="table to regress out; once per run")
    add("--censor", action="append", metavar="FILE", help="frames to keep and drop; once per run")
    add_running(parser)
    add_preparation(parser)


def _diagnose(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="runs, tables, manifests or derivatives folders")
    add("-o", "--out", required=True, help="folder for the tables and figures")
    add_hurst_method(parser, "--method")
    add_switch(parser, "figures", "write the tables only")
    add_running(parser)
    add_preparation(parser)
    add_tables(parser)
    add_selection(parser)


def _cohort(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.description, parser.epilog = _DESIGNS, textwrap.fill(_EXIT_CODES, 79)
    add = parser.add_argument
    add("source", metavar="INPUT", help="manifest, or a pipeline's folder such as fMRIPrep's")
    add("out_dir", metavar="OUT", help="output folder; a run into it resumes")
    add(
        "level",
        nargs="?",
        default=None,
        metavar="participant|group",
        help="only analyse subjects, or only combine stored ones (default: both)",
    )
    add(
        "--participant-label",
        "--participant_label",
        dest="participants",
        metavar="ID",
        help="subjects to take, with or without sub- (default: all)",
        **SEVERAL,
    )
    add(
        "--dry-run", action="store_true", help="show runs, frames and what to expect; write nothing"
    )
    add("--scheduler", metavar="ADDRESS", help="analyse subjects on this Dask scheduler")
    add_switch(parser, "report", "do not write report.html")
    add_running(parser)
    add_design(parser)
    add_regions(parser)
    add_tests(parser.add_argument_group("the published procedure, in each subject"))
    add_preparation(parser)
    add_tables(parser)
    add_selection(parser)
    older = parser.add_argument_group("kept for compatibility; the change test has their place")
    add_switch(older, "difference", "skip the difference test, and so the group test")
    add_switch(older, "group", "skip the group test")


def _report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out_dir", metavar="OUT", help="output folder of a finished cohort run")
    parser.add_argument("-o", "--out", metavar="FILE", help="write here, not to OUT/report.html")
