"""What is known of each subject, from a manifest's other columns or a BIDS participants.tsv."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from brainggm._utils._messages import listing, option
from brainggm._utils._tables import MISSING, MISSING_IN_BIDS, match_subjects
from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import composed
from brainggm.io._studies._manifest import COLUMNS, manifest_records
from brainggm.io._studies._raw_dataset import dataset_folders, pipeline_folder
from brainggm.io._studies._records import (
    Records,
    as_number,
    letters_of,
    records_of,
    refuse_thousands,
    refuse_twins,
)

_ID = "participant_id"
_ID_HEADINGS = ("participantid", "participant", "subjectid", "subject")
# With fewer distinct numbers than this, a column that also has words holds labels, not a measure.
_FEWEST_MEASURED = 3


def participants_files(source: Any, bids_dir: str | os.PathLike[str] | None) -> list[Path]:
    """List the participants.tsv of a manifest or a pipeline's folder, and of its raw dataset."""
    folders = [] if bids_dir is None else dataset_folders(Path(bids_dir), bids_dir)
    if isinstance(source, Path) and source.is_dir():
        folders += dataset_folders(pipeline_folder(source), None)
    elif isinstance(source, Path):
        folders.append(source.parent)
    files = (folder / "participants.tsv" for folder in folders)
    return list({file.resolve(): file for file in files if file.is_file()}.values())


def read_variables(
    subjects: Sequence[str],
    names: Sequence[str],
    manifest: Path | pd.DataFrame | None,
    tables: Sequence[Path | pd.DataFrame],
) -> pd.DataFrame:
    """Gather a column for each name and a row for each subject, NaN where nothing is known.

    ``attrs["unlisted"]`` has, by subject, the error for one whose id is not in a table.
    """
    sources = [] if manifest is None else [manifest_records(manifest)]
    sources += [records_of(t, "The participants table", [_ID], _heading) for t in tables]
    unlisted: dict[str, str] = {}
    columns = {name: _column(name, subjects, sources, unlisted) for name in names}
    table = pd.DataFrame(columns, index=pd.Index(subjects, name="subject"))
    table.attrs["unlisted"] = unlisted
    return table


def _heading(heading: str) -> str:
    return _ID if letters_of(heading) in _ID_HEADINGS else heading


def _column(
    name: str, subjects: Sequence[str], sources: Sequence[Records], unlisted: dict[str, str]
) -> list[Any]:
    holding = [(records, h) for records in sources for h in _headings_like(name, records.columns)]
    if not holding:
        offered = dict.fromkeys(
            c for table in sources for c in table.columns if c not in (*COLUMNS, _ID)
        )
        raise InputError(
            f"There is no column {name!r} in "
            f"{listing(records.name for records in sources) or 'any table of the subjects'}. "
            f"Variables of the subjects: {listing(offered, 30) or 'none'}. "
            "Add the column to a manifest or a participants.tsv, or name such a table with "
            f"{option('participants_file')}."
        )
    given: dict[str, dict[Any, tuple[str, str]]] = defaultdict(dict)
    absent = set(subjects)
    for records, heading in holding:
        rows = _rows_by_id(records)
        matches = match_subjects(subjects, rows)
        absent -= matches.keys()
        cells = [(s, n, composed(row[heading])) for s in matches for n, row in rows[matches[s]]]
        # In a BIDS table NA is a label, but among numbers it can be none.
        labelled = all(as_number(cell) is None for _, _, cell in cells)
        is_bids = records.name.endswith("participants.tsv")
        missing = MISSING_IN_BIDS if is_bids and labelled else MISSING
        for subject, number, cell in cells:
            if cell.lower() not in missing:
                value = cell if (measure := as_number(cell)) is None else measure
                given[subject].setdefault(value, (cell, records.where(number)))
    spare = listing(sorted(rows.keys() - matches.values())[:5])
    for subject in absent:
        unlisted[subject] = (
            f"{records.name} has no row for subject {subject}, so its {name} is unknown. "
            + (f"Ids there that match no subject include {spare}. " if spare else "")
            + "Correct the id or add a row, or leave the subject out."
        )
    if absent and len(absent) == len(subjects):
        raise InputError(unlisted[subjects[0]])
    for subject, values in given.items():
        if len(values) > 1:
            found = " and ".join(f"{cell!r} ({where})" for cell, where in values.values())
            raise InputError(
                f"Subject {subject} has more than one {name}: {found}. It must be one value for "
                "each subject; correct it, or leave the cell blank on all rows but one."
            )
    typed = _typed(name, {s: next(iter(values.values()))[0] for s, values in given.items()})
    return [typed.get(subject, float("nan")) for subject in subjects]


def _headings_like(name: str, headings: Sequence[str]) -> list[str]:
    return (
        [name] if name in headings else [h for h in headings if letters_of(h) == letters_of(name)]
    )


def _rows_by_id(records: Records) -> dict[str, list[tuple[Any, dict[str, str]]]]:
    rows = defaultdict(list)
    for number, cells in records.rows:
        rows[composed(cells["subject" if "subject" in cells else _ID])].append((number, cells))
    return rows


def _typed(name: str, cells: dict[str, str]) -> dict[str, Any]:
    """Make a column numbers or labels, and refuse a stray cell that would turn one to the other."""
    numbers = {s: value for s, cell in cells.items() if (value := as_number(cell)) is not None}
    if len(numbers) == len(cells):
        refuse_thousands(cells.values(), ".,", name)
        return {s: int(value) if value.is_integer() else value for s, value in numbers.items()}
    if 2 * len(numbers) > len(cells) and len(set(numbers.values())) >= _FEWEST_MEASURED:
        strays = (f"{cell!r} for subject {s}" for s, cell in cells.items() if s not in numbers)
        raise InputError(
            f"{name} holds numbers, but {listing(strays)}. Write a number, or n/a if it is unknown."
        )
    refuse_twins(cells.values(), name)
    return dict(cells)
