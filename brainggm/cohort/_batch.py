"""The extract and diagnose commands: runs by themselves, without a cohort."""

import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from tqdm import tqdm

from brainggm import diagnostics
from brainggm._store._bundle import Bundle
from brainggm._store._text_files import series_files
from brainggm._store._writer import Writer, announce
from brainggm._utils._messages import Record, listing
from brainggm._utils._threads import resolve_n_jobs, single_threaded_blas
from brainggm.cohort._failures import OK, attempt, collect_warnings
from brainggm.cohort._loading import load_run
from brainggm.cohort._output._tables import phase_files
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._results import PhaseResult
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._subject import describe_phase
from brainggm.cohort._workers import WorkerDied, run_locally
from brainggm.exceptions import InputError
from brainggm.io import RunSource

_ENDING = re.compile(r"(_bold|_timeseries)?(\.dtseries)?(\.[A-Za-z0-9]+)?(\.gz|\.bz2|\.zst)?$")


@dataclass(frozen=True, eq=False)
class Item:
    """The runs that give one set of files, whose names start with ``stem``."""

    stem: str
    runs: Sequence[RunSource]
    settings: CohortSettings


@dataclass(eq=False)
class ItemOutput:
    """What came of an item. ``failure`` is empty if all went well."""

    failure: str = ""
    warnings: list[Record] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    cells: dict[str, Any] = field(default_factory=dict)
    phase: PhaseResult | None = None


def distinct_stems(paths: Sequence[Path]) -> list[str]:
    """Name outputs after their inputs, and after as many folders as it takes to tell them apart."""
    if repeated := [path for path, count in Counter(paths).items() if count > 1]:
        raise InputError(f"{repeated[0]} is given twice. Give each input once.")
    for depth in range(max(len(path.parts) for path in paths) - 1):
        names = ([*path.parts[1:-1][::-1][:depth][::-1], _stem(path)] for path in paths)
        stems = ["_".join(parts) for parts in names]
        if len({stem.casefold() for stem in stems}) == len(stems):
            return stems
    return [f"{_stem(path)}_{number}" for number, path in enumerate(paths, 1)]


def extract_item(item: Item) -> ItemOutput:
    """Extract one run, into ``stem``.tsv and its sidecar."""
    (source,) = item.runs
    if source.kind != "nifti" and source.path.suffix != ".gii":  # Reading refuses GIFTI as such.
        source.check()
        raise InputError(f"{source.path} is not an image. Tables need no extraction.")
    settings = item.settings
    series, _, _, history = load_run(source, settings)
    cleaning = ["min_coverage", "detrend", "high_pass", "low_pass", "dummy_scans"]
    if source.confounds:
        cleaning += ["denoise", "global_signal", "fd_threshold", "std_dvars_threshold"]
    files = series_files(
        item.stem,
        series,
        Sources=[path.name for path in source.files()],
        Atlas=Path(str(settings._image_atlas)).name,
        Settings={name: getattr(settings, name) for name in cleaning},
        **history.absent_frames(),
    )
    cells = {"n_frames": len(series), "n_dropped_frames": series.n_dropped}
    return ItemOutput(files=files, cells=cells | {"n_regions": int(series.usable.sum())})


def diagnose_item(item: Item) -> ItemOutput:
    """Diagnose the item's runs, joined."""
    series = PhaseLoader({item.stem: item.runs}, item.settings).load(item.stem)
    phase = describe_phase(series, item.settings.hurst_method)
    conditioning = diagnostics.conditioning(series)
    cells = {"rank": conditioning.rank, "condition_number": conditioning.condition_number}
    return ItemOutput(
        failure="" if phase.hurst else "No Hurst exponents could be estimated; see the warning.",
        files=phase_files(item.stem, phase),
        cells=phase._headline() | cells,
        phase=phase,
    )


def process_items(
    step: Callable[[Item], ItemOutput],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    progress: bool,
) -> Generator[tuple[Item, ItemOutput], None, None]:
    """Apply ``step`` to every item. One that fails does not stop the rest."""
    jobs = [(step, item) for item in items]
    outputs = run_locally(_guarded, jobs, len(jobs), resolve_n_jobs(n_jobs))
    with closing(outputs):
        for (_, item), output in tqdm(outputs, total=len(jobs), unit="input", disable=not progress):
            if isinstance(output, WorkerDied):
                output = ItemOutput("The worker process died, most often for lack of memory.")
            yield item, output


def _guarded(job: tuple[Callable[[Item], ItemOutput], Item], n_threads: int) -> ItemOutput:
    records: list[Record] = []
    with collect_warnings(records), single_threaded_blas():
        made, reason = attempt(*job)
    output: ItemOutput = ItemOutput(reason.message) if reason else made
    output.warnings = [replace(record, subject=job[1].stem) for record in records]
    return output


def _stem(path: Path) -> str:
    return _ENDING.sub("", path.name, count=1) or "run"


class SeriesFolder(Writer):
    """Writes the series of ``items``. ``given`` are the other files that the command reads."""

    def __init__(self, root: Path, items: Sequence[Item], given: Iterable[Path] = ()) -> None:
        files = (path for item in items for run in item.runs for path in run.files())
        super().__init__(root, [*given, *files])
        self._items = items
        self._held: list[str] = []

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        if self._held:
            announce(
                f"The files of {listing(self._held)} are kept, and are those of an earlier run."
            )

    def check_items(self, more: Mapping[Bundle, Collection[str]] | None = None) -> None:
        """Refuse, before any work, to write over what must stay."""
        bundles = [self._bundle(item.stem) for item in self._items]
        self.check({**{bundle: bundle.usual_names for bundle in bundles}, **(more or {})})

    def store(self, item: Item, output: ItemOutput) -> None:
        """Write an item's files and let go of them, unless it failed where it once did not."""
        bundle = self._bundle(item.stem)
        earlier = bundle.content()
        if output.failure and earlier and earlier.get("Status", OK) == OK:
            self._held.append(item.stem)
        elif output.files:
            content, files = bundle.split(output.files)
            content |= {"Status": output.failure} if output.failure else {}
            self.write(bundle, content, files, before=self._before_change)
        output.files.clear()

    def _bundle(self, stem: str) -> Bundle:
        keys = ("FormatVersion", "Regions")
        return Bundle(self.root / f"{stem}.json", keys, usual_names=(f"{stem}.tsv",))

    def _before_change(self) -> None:
        """Prepare for the replacement of an item's files."""


class DiagnosticsFolder(SeriesFolder):
    """Writes the diagnostics of ``items``, and their summary with its figures."""

    @cached_property
    def _summary(self) -> Bundle:
        # Release 0.1.0 wrote these without a list.
        figures = [f"{prefix}{name}.png" for prefix in ("", "task-*_") for name in ("hurst", "acf")]
        names = ("memory.tsv", *(p.name for pattern in figures for p in self.root.glob(pattern)))
        keys = ("name", "status", "condition_number")
        return Bundle(self.root / "memory.json", keys, usual_names=names)

    def check_all(self, figures: Iterable[str]) -> None:
        """Refuse, before any work, to write the items, the summary or these figures."""
        self.check_items({self._summary: ["memory.tsv", *figures]})

    def store_summary(
        self,
        outputs: Mapping[Item, ItemOutput],
        files: Mapping[str, bytes],
        conclusions: Mapping[str, str],
    ) -> None:
        """Write the summary, unless all that it would add is that inputs cannot be reached."""
        summary = self._summary
        diagnosed = [item.stem for item, output in outputs.items() if not output.failure]
        standing = summary.content()
        earlier = (standing or summary.outdated.content()).get("Diagnosed", self._held)
        lost = set(earlier) - set(diagnosed)
        if standing and lost and lost <= {item.stem for item in outputs if _is_unreachable(item)}:
            announce(f"{summary.path('memory.tsv')} stays as it was, and is not this run's.")
            return
        content, files = summary.split(files)
        content |= {"Conclusions": dict(conclusions), "Diagnosed": diagnosed}
        self.write(summary, content, files, keep_earlier=bool(lost))

    def _bundle(self, stem: str) -> Bundle:
        names = (f"{stem}_regions.tsv", f"{stem}_acf.tsv", f"{stem}_acf.json")
        keys = ("region", "usable", "hurst_lower")
        return Bundle(self.root / f"{stem}_regions.json", keys, usual_names=names)

    def _before_change(self) -> None:
        self.withdraw(self._summary)


def _is_unreachable(item: Item) -> bool:
    return not all(os.access(path, os.R_OK) for run in item.runs for path in run.files())
