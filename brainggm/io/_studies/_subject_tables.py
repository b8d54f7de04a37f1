"""The tables that describe a study's subjects: where they lie, and whose row each row is."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from brainggm._utils._messages import warn
from brainggm._utils._tables import MISSING, match_subjects
from brainggm.exceptions import InputError
from brainggm.io._base._bids import read_sidecar
from brainggm.io._base._text_tables import composed
from brainggm.io._studies._manifest import COLUMNS, manifest_records
from brainggm.io._studies._raw_dataset import dataset_folders, pipeline_folder
from brainggm.io._studies._records import Records, letters_of, records_of
from brainggm.io._studies._sources import RunSource

Table: TypeAlias = Path | pd.DataFrame

# Headings are compared by their letters. The later ids are those of ABIDE, CoRR, ADHD-200, the NIMH
# Data Archive, UK Biobank and REDCap; they count only where a table has none of the first.
_IDS = ("participantid", "participant", "subjectid", "subject")
_OTHER_IDS = (
    *("subid", "subjid", "sub", "subj", "scandirid", "srcsubjectid", "subjectkey", "eid"),
    *("recordid", "id"),
)
_SESSIONS = ("sessionid", "session", "ses", "visitid", "visit", "timepoint", "eventname")
_PHASES = ("phase", "task", "condition")
_SESSION_IN_NAME = re.compile(r"(?:^|_)ses-([A-Za-z0-9]+)")


class Row(NamedTuple):
    """A row, with the phases that it speaks of; None if it speaks of the subject as a whole."""

    where: str
    cells: Mapping[str, str]
    phases: frozenset[str] | None


@dataclass(frozen=True, kw_only=True)
class SubjectTable:
    """The rows of the study's subjects in one table, and what is declared of its columns.

    ``spare_ids`` match no subject. ``sidecar`` is a BIDS description of the columns, and
    ``categorical`` are those of that type in a DataFrame.
    """

    name: str
    columns: list[str]
    rows: Mapping[str, list[Row]]
    spare_ids: list[str]
    sidecar: Mapping[str, Any]
    categorical: Collection[str] = ()
    unmatched_sessions: Sequence[str] = ()


def participants_files(source: Any, bids_dir: str | os.PathLike[str] | None) -> list[Path]:
    """List the participants.tsv of a manifest or a pipeline's folder, and of its raw dataset."""
    return _files_in(_study_folders(source, bids_dir), "participants.tsv")


def _study_folders(source: Any, bids_dir: str | os.PathLike[str] | None) -> list[Path]:
    folders = [] if bids_dir is None else dataset_folders(Path(bids_dir), bids_dir)
    if isinstance(source, Path) and source.is_dir():
        folders += dataset_folders(pipeline_folder(source), None)
    elif isinstance(source, Path):
        folders.append(source.parent)
    return folders


def _files_in(folders: Iterable[Path], pattern: str) -> list[Path]:
    found = (file for folder in folders for file in sorted(folder.glob(pattern)))
    return list({file.resolve(): file for file in found if file.is_file()}.values())


@dataclass(eq=False, kw_only=True)
class StudyTables:
    """All tables of a study's subjects, each read when it is first needed.

    ``source`` is a manifest or a folder, or None for runs in memory, and ``runs`` are by subject
    and phase. A table that was found and not ``named`` may be unreadable; its error is kept.
    """

    source: Table | None
    runs: Mapping[str, Mapping[str, Sequence[Any]]]
    phases: Sequence[str]
    named: Sequence[Table] = ()
    bids_dir: str | os.PathLike[str] | None = None
    unreadable: list[InputError] = field(default_factory=list, init=False)

    @cached_property
    def main(self) -> list[SubjectTable]:
        """The manifest, the tables that were named, and each participants.tsv."""
        tables = []
        if self._manifest is not None:
            tables.append(self._table(self.source, [(self._manifest, "subject")]))
        tables += [self._read(table) for table in self.named]
        named = {table.resolve() for table in self.named if isinstance(table, Path)}
        found = participants_files(self.source, self.bids_dir)
        return [*tables, *self._readable(file for file in found if file.resolve() not in named)]

    @cached_property
    def further(self) -> list[SubjectTable]:
        """The tables of sessions, and those in BIDS's phenotype folder."""
        folders = _study_folders(self.source, self.bids_dir)
        files = _files_in(folders, "sessions.tsv") + _files_in(folders, "phenotype/[!.]*.tsv")
        tables = list(self._readable(files))
        parts = []
        for file in (own := _files_in(folders, "sub-*/sub-*_sessions.tsv")):
            try:
                records = records_of(file, "", [("session_id", *_SESSIONS)], _known_by_letters)
            except InputError as error:
                self.unreadable.append(error)
                continue
            for _, cells in records.rows:
                cells["participant_id"] = file.parent.name
            parts.append((records, "participant_id"))
        if parts:
            tables.append(self._table(own[0], parts, "sub-*_sessions.tsv"))
        return tables

    @cached_property
    def _manifest(self) -> Records | None:
        is_folder = isinstance(self.source, Path) and self.source.is_dir()
        return None if self.source is None or is_folder else manifest_records(self.source)

    def _readable(self, files: Iterable[Path]) -> Iterator[SubjectTable]:
        for file in files:
            try:
                yield self._read(file)
            except InputError as error:
                self.unreadable.append(error)

    def _read(self, table: Table) -> SubjectTable:
        required = [("participant_id", *_IDS, *_OTHER_IDS)]
        records = records_of(table, "The participants table", required, _known_by_letters)
        headings = [heading for heading in _IDS if heading in records.columns]
        headings = headings or [heading for heading in _OTHER_IDS if heading in records.columns]

        def matches_someone(heading: str) -> bool:
            ids = {_id(cells[heading]) for _, cells in records.rows}
            return bool(match_subjects(self.runs, ids))

        heading = next(filter(matches_someone, headings), headings[0] if headings else "")
        return self._table(table, [(records, heading)])

    def _table(self, table: Any, parts: list[tuple[Records, str]], name: str = "") -> SubjectTable:
        """Sort the rows of some files, each with the heading of its ids, by subject."""
        by_id, is_manifest = defaultdict(list), parts[0][0] is self._manifest
        for records, heading in parts:
            for number, cells in records.rows:
                by_id[composed(cells[heading]) if is_manifest else _id(cells[heading])].append(
                    (records.where(number), cells)
                )
        matches = match_subjects(self.runs, by_id)
        listed = {subject: by_id[label] for subject, label in matches.items()}
        columns = list(dict.fromkeys(c for records, _ in parts for c in records.columns))
        rows, unmatched = self._with_phases(listed, ["phase"] if is_manifest else columns)
        not_variables = (*(COLUMNS if is_manifest else ()), parts[0][1])
        is_frame = isinstance(table, pd.DataFrame)
        return SubjectTable(
            name=name or parts[0][0].name,
            columns=[column for column in columns if column not in not_variables],
            rows=rows,
            spare_ids=sorted(by_id.keys() - matches.values()),
            sidecar={} if is_frame else _sidecar(table),
            categorical=[*map(str, table.select_dtypes("category"))] if is_frame else (),
            unmatched_sessions=unmatched,
        )

    def _with_phases(
        self, listed: Mapping[str, list[tuple[str, dict[str, str]]]], columns: list[str]
    ) -> tuple[dict[str, list[Row]], list[str]]:
        """Tie each row to the phases of its session. If none can be, list the table's sessions."""
        by_letters = {letters_of(column): column for column in columns}
        headings = [letters for letters in (*_SESSIONS, *_PHASES) if letters in by_letters]
        if all(len(rows) == 1 for rows in listed.values()):  # Then it may be a variable like any.
            headings = [letters for letters in headings if letters in ("sessionid", "phase")]
        for letters in headings:
            for names in [self._sessions, self._parts] if letters in _SESSIONS else [self._parts]:
                tied = _tie(listed, by_letters[letters], names)
                if any(row.phases for rows in tied.values() for row in rows):
                    return tied, []
        heading = next((by_letters[letters] for letters in headings if letters in _SESSIONS), "")
        labels = {cells.get(heading, "") for rows in listed.values() for _, cells in rows}
        return _tie(listed, heading, {}), sorted(labels - {""})

    @cached_property
    def _parts(self) -> dict[str, dict[str, set[str]]]:
        """By subject and phase, the names that the phase joins."""
        parts = {phase: set(map(_label, [phase, *phase.split("+")])) for phase in self.phases}
        return dict.fromkeys(self.runs, parts)

    @cached_property
    def _sessions(self) -> dict[str, dict[str, set[str]]]:
        """By subject and phase, the sessions of its runs: the manifest's, or else their names'."""
        stated: dict[tuple[str, str], set[str]] = defaultdict(set)
        if self._manifest is not None:
            headings = [c for c in self._manifest.columns if letters_of(c) in _SESSIONS]
            for _, cells in self._manifest.rows:
                labels = (cells[h] for h in headings if cells[h].lower() not in MISSING)
                stated[composed(cells["subject"]), _label(cells["phase"])] |= {*map(_label, labels)}
        return {
            subject: {
                phase: {s for part in self._parts[subject][phase] for s in stated[subject, part]}
                or {session for run in runs if (session := _session_in_name(run))}
                for phase, runs in phases.items()
            }
            for subject, phases in self.runs.items()
        }


def _tie(
    listed: Mapping[str, list[tuple[str, dict[str, str]]]],
    heading: str,
    names: Mapping[str, Mapping[str, set[str]]],
) -> dict[str, list[Row]]:
    def phases_of(subject: str, cell: str) -> frozenset[str] | None:
        if cell.lower() in ("", "n/a"):
            return None
        own = names.get(subject, {})
        return frozenset(phase for phase, labels in own.items() if _label(cell) in labels)

    return {
        subject: [Row(at, cells, phases_of(subject, cells.get(heading, ""))) for at, cells in rows]
        for subject, rows in listed.items()
    }


def _label(session: str) -> str:
    """Spell ses-01, 01 and 1 alike."""
    label = composed(session).strip().casefold().removeprefix("ses-")
    return str(int(label)) if label.isdecimal() and len(label) < 20 else label


def _session_in_name(run: Any) -> str:
    names = reversed(run.path.parts[-3:]) if isinstance(run, RunSource) else ()
    found = next(filter(None, map(_SESSION_IN_NAME.search, names)), None)
    return _label(found[1]) if found else ""


def _id(cell: str) -> str:
    """Undo what a blank row does to a column of numbers in pandas: 50002.0 is 50002."""
    return re.sub(r"^(\d{3,})\.0$", r"\1", composed(cell))


def _known_by_letters(heading: str) -> str:
    """Spell the headings of ids and sessions one way."""
    letters = letters_of(heading)
    return letters if letters in (*_IDS, *_OTHER_IDS, *_SESSIONS) else heading


def _sidecar(table: Path) -> dict[str, Any]:
    try:
        return read_sidecar(table)
    except InputError as error:
        warn("sidecar_unread", f"{error} Until then the Levels of its columns are unknown.")
        return {}
