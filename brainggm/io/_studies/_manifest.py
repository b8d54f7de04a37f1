"""Reading a manifest: a table with a row for each run, or for each piece of one."""

import difflib
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from math import inf
from pathlib import Path, PureWindowsPath
from statistics import median
from typing import Any, TypeAlias

import pandas as pd

from brainggm._utils._messages import listing, warn
from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import composed
from brainggm.io._studies._records import MISSING, Records, as_number, letters_of, records_of
from brainggm.io._studies._sources import (
    LARGEST_USUAL_MOTION,
    OF_A_WHOLE_RUN,
    Cohort,
    RunSource,
    kind_of,
    natural_order,
)

Rows: TypeAlias = dict[Any, RunSource]


def mark_separate_runs(rows: Rows, records: Records) -> Rows:
    """Give the frames that each run covers, where a file's pieces have different run labels."""
    files: dict[Any, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for number, row in rows.items():
        if row.run and (row.start, row.stop) != (None, None):
            files[row.subject, row.stored_in][_run_label(row)].append(number)
    marked = dict(rows)
    for runs in (runs for runs in files.values() if len(runs) > 1):
        for numbers in runs.values():
            starts = [rows[number].start or 0 for number in numbers]
            stops = [rows[number].stop or inf for number in numbers]
            if min(*starts, *stops) < 0:
                raise InputError(
                    f"{records.where(numbers[0])}: count the frames of separate runs from the "
                    "start of their file, not from its end."
                )
            extent = min(starts), None if inf in stops else int(max(stops))
            marked |= {number: replace(rows[number], extent=extent) for number in numbers}
        firsts = sorted(
            (min(numbers, key=lambda n: rows[n].start or 0) for numbers in runs.values()),
            key=lambda number: rows[number].start or 0,
        )
        for first, second in pairwise(firsts):
            if _meet(marked[first].extent, marked[second].extent):
                raise InputError(
                    f"{records.name}: {records.unit}s {first} and {second} call parts of "
                    f"{rows[first].path.name} separate runs, but those runs overlap or alternate. "
                    "Give the pieces of one run the same run label, or none."
                )
    return marked


def check_rows(rows: Rows, records: Records) -> None:
    """Refuse a phase that has a run or a frame twice, and doubt a file that subjects share."""
    phases: dict[Any, Rows] = defaultdict(dict)
    for number, row in rows.items():
        phases[row.subject, row.phase][number] = row
    for (subject, phase), own in phases.items():
        for first, second, fault in _conflicts(own):
            raise InputError(
                f"{records.name}: {records.unit}s {first} and {second} {fault} for subject "
                f"{subject}, phase {phase}. Remove or correct one of them."
            )
    files: dict[Any, Rows] = defaultdict(dict)
    for number, row in rows.items():
        files[row.stored_in][number] = row
    shared = [
        list(own)
        for own in files.values()
        if len({row.subject for row in own.values()}) > 1
        and any(own[a].subject != own[b].subject for a, b in sharing_frames(own))
    ]
    if shared:
        warn(
            "file_shared",
            f"{records.name} gives the same file to more than one subject: "
            f"{rows[shared[0][0]].path} is on {records.unit}s {listing(shared[0])} (files so "
            f"shared: {len(shared)}). Check that this is meant.",
        )


def sharing_frames(rows: Rows) -> Iterator[tuple[Any, Any]]:
    """Yield the pairs of rows that are sure to have frames in common, without opening any file."""
    wholes: dict[Any, list[Any]] = defaultdict(list)
    listed: dict[Any, list[Any]] = defaultdict(list)
    alike: dict[Any, list[Any]] = defaultdict(list)
    for number, row in rows.items():
        if row.problem:
            continue
        yield from ((other, number) for other in (wholes if row.is_cut else listed)[row.stored_in])
        listed[row.stored_in].append(number)
        if not row.is_cut:
            wholes[row.stored_in].append(number)
        else:
            # Bounds that count from the end can only be compared with the very same.
            from_end = min(row.start or 0, row.stop or 0) < 0 and (row.start, row.stop)
            alike[row.stored_in, row.events, row.condition, from_end].append(number)
    for (*_, from_end), numbers in alike.items():
        unfinished: list[Any] = []
        for number in sorted(numbers, key=lambda n: rows[n].start or 0):
            start = rows[number].start or 0
            unfinished = [n for n in unfinished if from_end or (rows[n].stop or inf) > start]
            yield from ((other, number) for other in unfinished)
            unfinished.append(number)


def _conflicts(rows: Rows) -> Iterator[tuple[Any, Any, str]]:
    for first, second in sharing_frames(rows):
        row = rows[first]
        yield first, second, f"both list {'frames of ' * row.is_cut}{row.stored_in[0]}"
    recordings: dict[Any, Any] = {}
    labels: dict[str, Any] = {}
    for number, row in rows.items():
        first = number if row.problem else recordings.setdefault(row.recording, number)
        if rows[first].uncut() != row.uncut():
            yield first, number, f"are pieces of one run, but differ in {OF_A_WHOLE_RUN}"
        if row.run and labels.setdefault(label := _run_label(row), first) != first:
            yield labels[label], number, f"both list run {label}"


def _run_label(row: RunSource) -> str:
    return (row.run or "").lstrip("0") or "0"


def _meet(first: Any, second: Any) -> bool:
    return bool(max(first[0] or 0, second[0] or 0) < min(first[1] or inf, second[1] or inf))


_REQUIRED = ("subject", "phase", "path")
_OF_FILES = ("run", "confounds", "mask", "t_r")
_OF_FRAMES = ("start", "stop", "censor", "events", "variable")
COLUMNS = (*_REQUIRED, *_OF_FILES, *_OF_FRAMES)

_PATHS = ("path", "confounds", "mask", "censor", "events", "motion")
_SPELLINGS = {"tr": "t_r", "repetitiontime": "t_r"}
_FULLER_NAMES = {
    "startframe": "start",
    "stopframe": "stop",
    "censorfile": "censor",
    "eventsfile": "events",
}
_BLANK = MISSING | {"none", "-"}
_MOTION_FILE = re.compile(r"\.(txt|tsv|csv|1d|par|rms|dat|npy|npz|mat)(\.gz)?$", re.IGNORECASE)
# Words that may stand beside the name of a column and leave its meaning as it is.
_QUALIFIERS = {"in", "s", "sec", "seconds", "ms", "number", "no", "id", "index", "label", "bold"}
_ANSWERS = frozenset(["yes", "no", "y", "n", "true", "false"])


def manifest_records(manifest: Path | pd.DataFrame) -> Records:
    """Read a manifest's cells."""
    return records_of(manifest, "The manifest", _REQUIRED, _column_name)


def read_manifest(manifest: Path | pd.DataFrame) -> tuple[Cohort, str]:
    """Return the runs by subject and phase, subjects in the order listed, and the table's name."""
    records = manifest_records(manifest)
    if not records.rows:
        raise InputError(f"{records.name} lists no runs. Add a row for each run below the header.")
    _check_columns(records)
    folder = manifest.absolute().parent if isinstance(manifest, Path) else Path.cwd()
    motion, means = _motion_files(records, folder), _mean_motion(records)
    rows = {}
    for number, cells in records.rows:
        source = _run_source(
            cells | {"motion": motion.get(number, "")}, folder, records.where(number)
        )
        rows[number] = replace(source, mean_fd=means.get(number))
    rows = mark_separate_runs(rows, records)
    check_rows(rows, records)
    found: Cohort = {}
    for source in rows.values():
        found.setdefault(source.subject, {}).setdefault(source.phase, []).append(source)
    for phases in found.values():
        for runs in phases.values():
            if all(source.run for source in runs):
                runs.sort(key=lambda source: natural_order(source.run or ""))
    return found, records.name


def _column_name(heading: str) -> str:
    letters = letters_of(heading)
    return letters if letters in COLUMNS else (_SPELLINGS | _FULLER_NAMES).get(letters, heading)


def _check_columns(records: Records) -> None:
    """Catch a misspelt column, which would otherwise pass for a variable of the subjects."""
    absent = [name for name in COLUMNS if name not in records.columns]
    for name in (name for name in records.columns if name not in COLUMNS):
        words = [_SPELLINGS.get(word, word) for word in re.split(r"[\W_]+", name.lower())]
        meant = difflib.get_close_matches(name.lower(), absent, n=1, cutoff=0.8)
        meant += [word for word in words if word in absent]
        cells = [row[name] for _, row in records.rows if row[name].lower() not in _BLANK]
        meant = [column for column in meant if _could_be(column, words, cells)]
        certain = [column for column in meant if column not in _OF_FRAMES]
        if "start" in records.columns and "stop" in absent and {"end", "last"} & set(words):
            certain.append("stop")
        if not (meant := certain or meant):
            continue
        message = (
            f"{records.name} has a column {name!r} and none called {meant[0]!r}. Rename it "
            f"{meant[0]!r} if that is what it holds"
        )
        if certain:
            raise InputError(f"{message}, or else give it a name unlike that.")
        # Such words are also common in what is known of subjects: start_date, life_events.
        warn("manifest_column_unused", f"{message}; as it is, it chooses no frames.")


def _could_be(column: str, words: list[str], cells: list[str]) -> bool:
    """Tell a misnamed column from a variable with such a word in its name, as DSM_IV_TR has."""
    if column in _PATHS:
        return any(as_number(cell) is None and cell.lower() not in _ANSWERS for cell in cells)
    if column == "t_r" and any(as_number(cell) == 0 for cell in cells):
        return False
    return column in _OF_FRAMES or len(set(words) - _QUALIFIERS - {column, ""}) < 2


def _run_source(cells: dict[str, str], folder: Path, where: str) -> RunSource:
    for column in ("subject", "phase"):
        if cells[column] in ("", "n/a"):
            raise InputError(f"{where} has no {column}. Fill in subject and phase on every row.")
    given = {column: cell for column, cell in cells.items() if cell.lower() not in _BLANK}
    files = {column: _locate(folder, given[column]) for column in _PATHS if column in given}
    path, phase = files.get("path", folder / "n/a"), composed(cells["phase"])
    start, stop = (_frame(given.get(column), column, where) for column in ("start", "stop"))
    if stop is not None and (start or 0) >= stop and (stop >= 0 or (start or 0) < 0):
        raise InputError(
            f"{where}: start {start or 0} and stop {stop} leave no frame. As in a Python slice, "
            "frames count from 0 and stop is the first one left out."
        )
    source = RunSource(
        subject=composed(cells["subject"]),
        phase=phase,
        path=path,
        kind=kind_of(path),
        run=re.sub(r"^(\d+)[.,]0+$", r"\1", given["run"]) if "run" in given else None,
        confounds=files.get("confounds"),
        mask=files.get("mask"),
        t_r=_seconds(given["t_r"], where) if "t_r" in given else None,
        variable=given.get("variable"),
        censor=files.get("censor"),
        motion=files.get("motion"),
        start=start,
        stop=stop,
        events=files.get("events"),
        condition=phase if "events" in files else None,
    )
    if "path" not in files:
        return replace(source, problem=f"{where} has no path. Fill it in, or remove the row.")
    files.pop("motion", None)  # No run fails for lack of it.
    for column, file in files.items():
        if os.name != "nt" and PureWindowsPath(given[column]).drive and not os.path.exists(file):
            problem = (
                f"{where}: {given[column]} is on a Windows drive, which this machine does not "
                "have. Give the path relative to the manifest."
            )
            return replace(source, problem=problem)
    return source


def _motion_files(records: Records, folder: Path) -> dict[Any, str]:
    """Return, by row, the cells under motion that name files. Others describe the subjects."""
    cells = _cells_under("motion", records)
    named = {number: cell for number, cell in cells.items() if as_number(cell) is None}
    if any(os.path.isfile(_locate(folder, cell)) for cell in named.values()):
        return named
    return {number: cell for number, cell in named.items() if _MOTION_FILE.search(cell)}


def _mean_motion(records: Records) -> dict[Any, float]:
    """Return, by row, the mean displacement that is typed under motion or mean_fd."""
    for letters in ("motion", "meanfd"):
        cells = _cells_under(letters, records).items()
        means = {n: mean for n, cell in cells if (mean := as_number(cell)) is not None}
        # Whole numbers are ratings or counts.
        if (
            all(map(float.is_integer, means.values()))
            or median(means.values()) > LARGEST_USUAL_MOTION
        ):
            continue
        phases, values = defaultdict(set), defaultdict(set)
        for number, row in (item for item in records.rows if item[0] in means):
            phases[row["subject"]].add(row["phase"])
            values[row["subject"]].add(means[number])
        # A subject's one mean, repeated for each phase, would say that the phases moved alike.
        if max(map(len, phases.values())) == 1 or max(map(len, values.values())) > 1:
            return {n: mean for n, mean in means.items() if 0 <= mean <= LARGEST_USUAL_MOTION}
    return {}


def _cells_under(letters: str, records: Records) -> dict[Any, str]:
    headings = [heading for heading in records.columns if letters_of(heading) == letters]
    cells = {number: row[headings[0]] for number, row in records.rows} if headings else {}
    return {number: cell for number, cell in cells.items() if cell.lower() not in _BLANK}


def _locate(folder: Path, cell: str) -> Path:
    """Resolve a path against the manifest's folder, whichever system it was typed on."""
    portable = cell.replace("\\", "/")
    spellings = [folder / os.path.expanduser(text) for text in (cell, portable, composed(portable))]
    return next(filter(os.path.lexists, spellings), spellings[1])


def _seconds(cell: str, where: str) -> float:
    found = re.fullmatch(r"\+?(\d*[.,]?\d+(?:e[-+]?0?\d)?)\s*(s|sec|ms)?", cell, re.IGNORECASE)
    if not found or not (value := float(found[1].replace(",", "."))):
        raise InputError(f"{where}: t_r must be a number of seconds above 0; got {cell!r}.")
    return value / 1000 if (found[2] or "").lower() == "ms" else value


def _frame(cell: str | None, column: str, where: str) -> int | None:
    if cell is None:
        return None
    number = as_number(cell)
    # 1.000 and 1,000 are one or a thousand, by the country.
    if number is None or not number.is_integer() or re.search(r"[1-9]\d*[.,]\d{3}$", cell):
        raise InputError(
            f"{where}: {column} must be a frame number, counted from 0 and written in digits "
            f"alone; got {cell!r}. For times in seconds, use an events file."
        )
    return int(number)
