"""The commands that work on runs, not on a cohort: extract and diagnose."""

import io
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from brainggm._store._text_files import MISSING, described_table, file_labels
from brainggm._utils._messages import count
from brainggm.cli._exit_codes import Exit
from brainggm.cohort import (
    DIAGNOSTIC_COLUMNS,
    OK,
    CohortSettings,
    DiagnosticsFolder,
    Item,
    ItemOutput,
    PhaseResult,
    SeriesFolder,
    bullets,
    check_orientation,
    diagnose_item,
    distinct_stems,
    extract_item,
    grouped,
    make_settings,
    process_items,
    text_table,
    wrap,
)
from brainggm.diagnostics import pool_memory
from brainggm.exceptions import InputError
from brainggm.extraction import load_atlas
from brainggm.io import RunSource, discover, kind_of

Outputs: TypeAlias = Mapping[Item, ItemOutput]

_COLUMNS = {
    "name": "What the input's files in this folder start with.",
    "status": "ok, or why the input could not be diagnosed.",
    **DIAGNOSTIC_COLUMNS,
    "rank": "Rank of the correlation matrix. Selection needs it to equal n_regions.",
    "condition_number": "Its largest eigenvalue over its smallest.",
}
_FIGURES = ("spectrum", "hurst", "acf")
# Files given singly may be different conditions, so each gets its own sentence and panel. Many
# of them are more likely a cohort, and more panels would not be read.
_MOST_APART = 6


def figure_names(items: Sequence[Item]) -> list[str]:
    """Name every figure that may be drawn."""
    return [f"{prefix}{name}.png" for prefix in _prefixes(items).values() for name in _FIGURES]


def summary_files(outputs: Outputs, figures: bool) -> dict[str, bytes]:
    """Render the table of all inputs, with each phase's figures if they are wanted."""
    rows = [
        {"name": item.stem, "status": output.failure or OK}
        | {"subject": item.runs[0].subject, "phase": item.runs[0].phase}
        | output.cells
        for item, output in outputs.items()
    ]
    files = described_table("memory", pd.DataFrame(rows, columns=[*_COLUMNS]), _COLUMNS)
    prefixes = _prefixes(list(outputs))
    for phase, results in _by_phase(outputs).items() if figures else ():
        for name, figure in _draw(phase, results):
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=150)
            files[f"{prefixes[phase]}{name}.png"] = image.getvalue()
    return files


def conclusions(outputs: Outputs) -> dict[str, str]:
    """Say of each phase, or each file given singly, whether it shows long memory."""
    return {
        label: pool_memory(memories).conclusion
        for phase, results in _by_phase(outputs).items()
        for label, memories in _pools(phase, results).items()
    }


def summary_text(outputs: Outputs) -> list[str]:
    """Word the findings for the terminal: the answer first, and then each input's figures."""
    done = {item: output for item, output in outputs.items() if output.cells}
    if not done:
        return []
    table = pd.DataFrame([output.cells for output in done.values()])
    method = next(iter(done)).settings.hurst_method.upper()
    intervals = [
        MISSING if np.isnan(lower) else f"{lower:.2f} to {upper:.2f}"
        for lower, upper in zip(table["memory_lower"], table["memory_upper"], strict=True)
    ]
    columns = {
        "name": [item.stem for item in done],
        "long memory": table["long_memory"],
        "H": table["memory_hurst"].map("{:.2f}".format, na_action="ignore"),
        "95% interval": intervals,
        "frames": table["n_frames"],
        "dropped": table["n_dropped_frames"],
        "regions": table["n_regions"],
        "rank": table["rank"],
        f"{method} median": table["hurst_median"].map("{:.2f}".format, na_action="ignore"),
    }
    filtered = [output for output in done.values() if _is_filtered(output.phase)]
    caveat = (
        f"A filter is recorded or was found in {len(filtered)} of {count(len(done), 'input')}, and "
        f"distorts their {method} median. H comes from the frequencies that it left."
    )
    sentences = [f"{label}: {sentence}" for label, sentence in conclusions(outputs).items()]
    return [
        bullets("Long memory", sentences),
        text_table(columns.items(), 2),
        wrap(caveat) if filtered else "",
    ]


def _prefixes(items: Sequence[Item]) -> dict[str, str]:
    """Say what the names of each phase's figures start with. Files given singly have no phase."""
    labels = file_labels(item.runs[0].phase for item in items)
    return {phase: f"task-{label}_" if phase else "" for phase, label in labels.items()}


def _by_phase(outputs: Outputs) -> dict[str, dict[str, PhaseResult]]:
    by_phase: dict[str, dict[str, PhaseResult]] = {}
    for item, output in outputs.items():
        if output.phase and not output.failure:
            phase = item.runs[0].phase
            name = item.stem.rpartition("_task-")[0].removeprefix("sub-") if phase else item.stem
            by_phase.setdefault(phase, {})[name] = output.phase
    return by_phase


def _pools(phase: str, results: Mapping[str, PhaseResult]) -> dict[str, dict[str, Any]]:
    """Gather the tests of long memory that are judged together, under a label."""
    memories = {name: result.memory for name, result in results.items() if result.memory}
    if not phase and len(memories) <= _MOST_APART:
        return {name: {name: memory} for name, memory in memories.items()}
    label = f"{phase}, {count(len(memories), 'subject')}"
    return {label if phase else f"{len(memories)} files, as subjects": memories} if memories else {}


def _is_filtered(result: PhaseResult | None) -> bool:
    return bool(result and result.memory and result.memory.filtered)


def _draw(phase: str, results: Mapping[str, PhaseResult]) -> Iterator[tuple[str, Any]]:
    from matplotlib.figure import Figure

    from brainggm.plotting import plot_acf, plot_hurst, plot_spectrum, rows_height

    pools = {k: v for k, v in _pools(phase, results).items() if len(pool_memory(v).power)}
    if pools:
        n_columns = min(len(pools), 2)
        n_rows = -(-len(pools) // n_columns)
        figure = Figure((6.4 * n_columns, 4.4 * n_rows), layout="constrained")
        for place, (label, memories) in enumerate(pools.items(), 1):
            ax = plot_spectrum(memories, ax=figure.add_subplot(n_rows, n_columns, place))
            ax.set_title(f"{label}\n{ax.get_title()}", fontsize="medium", parse_math=False)
        yield "spectrum", figure

    exponents: dict[str, Any] = {name: result.hurst for name, result in results.items()}
    shown, title = exponents, next(iter(exponents.values())).method.upper()
    if filtered := any(map(_is_filtered, results.values())):
        told = {n: r.memory for n, r in results.items() if r.memory and not r.memory.reason}
        shown = told or exponents
        title = "From the unfiltered frequencies" if told else f"{title}, distorted by the filter"
    figure = Figure((6.4, 3.1 + rows_height(len(shown))), layout="constrained")
    plot_hurst(shown, ax=figure.add_subplot())
    figure.suptitle(title)
    yield "hurst", figure

    if acfs := {name: result.acf for name, result in results.items() if result.acf}:
        figure = Figure((8.0, 5.4), layout="constrained")
        ranks = None if filtered else {name: exponents[name] for name in acfs}
        plot_acf(acfs, ranks, ax=figure.subplots(2, 2).ravel())
        yield "acf", figure


_HEADINGS = {"n_frames": "frames", "n_dropped_frames": "dropped", "n_regions": "regions"}


def extract(
    images: Sequence[str],
    out: str,
    *,
    mask: Sequence[str] = (),
    confounds: Sequence[str] = (),
    censor: Sequence[str] = (),
    n_jobs: int = -1,
    quiet: bool = False,
    **options: Any,
) -> Exit:
    """Write each image's region series."""
    settings, folder = make_settings(options), Path(out).expanduser()
    paths = [_absolute(image) for image in images]
    stems = [f"{stem}_timeseries" for stem in distinct_stems(paths)]
    if folder.suffix == ".tsv":
        if len(paths) > 1:
            raise InputError(f"{out} can hold one run, and there are {len(paths)}. Give a folder.")
        folder, stems = folder.parent, [folder.stem]
    given = {"mask": mask, "confounds": confounds, "censor": censor}
    companions = {role: _per_run(role, files, len(paths)) for role, files in given.items()}
    items = [
        Item(stem, [_source(path, **{role: of[n] for role, of in companions.items()})], settings)
        for n, (stem, path) in enumerate(zip(stems, paths, strict=True))
    ]
    with SeriesFolder(folder, items) as writer:
        writer.check_items()
        outputs = _process(extract_item, items, writer, n_jobs, quiet)
    done = {item.stem: output.cells for item, output in outputs.items() if output.cells}
    sizes = [(head, [cells[key] for cells in done.values()]) for key, head in _HEADINGS.items()]
    table = [text_table([("name", done), *sizes], 1)] if done else []
    return _finish(outputs, quiet, table, f"Series: {folder}")


def diagnose(
    inputs: Sequence[str],
    out: str,
    *,
    figures: bool = True,
    n_jobs: int = -1,
    quiet: bool = False,
    **options: Any,
) -> Exit:
    """Write each input's diagnostics, and a summary of them all with its figures."""
    settings, folder = make_settings(options), Path(out).expanduser()
    paths = [_absolute(path) for path in inputs]
    items = _items_to_diagnose(paths, settings)
    check_orientation((run for item in items for run in item.runs), settings)
    with DiagnosticsFolder(folder, items, paths) as writer:
        writer.check_all(figure_names(items) if figures else [])
        outputs = _process(diagnose_item, items, writer, n_jobs, quiet)
        writer.store_summary(outputs, summary_files(outputs, figures), conclusions(outputs))
    return _finish(outputs, quiet, summary_text(outputs), f"Summary: {folder / 'memory.tsv'}")


def _absolute(path: str) -> Path:
    return Path(path).expanduser().absolute()


def _source(path: Path, **companions: Any) -> RunSource:
    return RunSource(subject="", phase="", path=path, run=None, kind=kind_of(path), **companions)


def _per_run(flag: str, paths: Sequence[str], n_runs: int) -> list[Path | None]:
    if len(paths) not in (0, 1, n_runs) or (flag != "mask" and 0 < len(paths) < n_runs):
        raise InputError(
            f"--{flag} is given {len(paths)} times for {n_runs} runs. Give it once per run, in "
            "the same order."
        )
    given: list[Path | None] = [*map(_absolute, paths)] or [None]
    return given * (n_runs // len(given))


def _items_to_diagnose(paths: Sequence[Path], settings: CohortSettings) -> list[Item]:
    """Take a file by itself, and a manifest or folder subject by subject and phase by phase."""
    items = []
    for path, stem in zip(paths, distinct_stems(paths), strict=True):
        if not path.is_dir() and not _is_manifest(path):
            items.append(Item(stem, [_source(path)], settings))
            continue
        found = discover(path, None, settings)
        subjects = file_labels(found, "sub-")
        tasks = file_labels(phase for phases in found.values() for phase in phases)
        prefix = f"{stem}_" if len(paths) > 1 else ""
        items += [
            Item(f"{prefix}sub-{subjects[subject]}_task-{tasks[phase]}", runs, settings)
            for subject, phases in found.items()
            for phase, runs in phases.items()
        ]
    return items


def _is_manifest(path: Path) -> bool:
    """Look for a manifest's column names, which a table of series does not have."""
    if kind_of(path) != "table" or not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(2048).replace(b"\0", b"").lower()  # UTF-16 pads with zeros.
    return all(name in start for name in (b"subject", b"phase", b"path"))


def _process(
    step: Any, items: Sequence[Item], writer: SeriesFolder, n_jobs: int, quiet: bool
) -> dict[Item, ItemOutput]:
    if len(items) == 1 and not items[0].runs[0].subject:
        items[0].runs[0].check()
    settings = items[0].settings
    if settings.atlas or any(run.kind == "nifti" for item in items for run in item.runs):
        # A faulty atlas is then one error, and a download happens once.
        load_atlas(settings._image_atlas)
    outputs = {}
    with closing(process_items(step, items, n_jobs=n_jobs, progress=not quiet)) as finished:
        for item, output in finished:
            writer.store(item, output)
            outputs[item] = output
    return {item: outputs[item] for item in items}


def _finish(
    outputs: Mapping[Item, ItemOutput], quiet: bool, findings: list[str], last_line: str
) -> Exit:
    if not quiet and findings:
        said = [record for output in outputs.values() for record in output.warnings]
        sections = [*findings, bullets("Warnings", grouped(said)), last_line]
        print("\n\n".join(filter(None, sections)), flush=True)
    failures = [f"{item.stem}: {out.failure}" for item, out in outputs.items() if out.failure]
    if failures:
        print(
            bullets(f"brainggm: {len(failures)} of {len(outputs)} failed", failures),
            file=sys.stderr,
        )
    return Exit.SOME_FAILED if failures else Exit.OK
