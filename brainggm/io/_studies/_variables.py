"""One variable of the subjects, gathered from every table that has it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import pandas as pd

from brainggm._utils._messages import listing, option
from brainggm._utils._tables import MISSING, MISSING_IN_BIDS
from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import composed
from brainggm.io._studies._records import as_number, letters_of, refuse_thousands, refuse_twins
from brainggm.io._studies._subject_tables import StudyTables, SubjectTable

# With fewer distinct numbers than this, a column that also has words holds labels, not a measure.
_FEWEST_MEASURED = 3
# What stands for a missing number in SAS and SPSS, CoRR, ADHD-200 and people's spreadsheets.
_NO_NUMBER = re.compile(
    r"[-.?#]+|n\.?/?a\.?|pending|withheld|missing|unknown|refused"
    r"|no (data|answer|response)|not (available|applicable|collected|known|reported)",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SubjectVariable:
    """A variable's ``values``: a row per subject and a column per phase, NaN where unknown.

    ``levels`` has the meanings of codes, and ``is_categorical`` says that every value is declared
    one. ``unlisted`` has, by subject, the error for one whose id is in none of the ``sources``.
    ``varies`` says that it is given by phase or session, and ``from_other_phases`` that it is given
    only for one that is not read. ``cells`` tells where each subject's values stand.
    """

    values: pd.DataFrame
    varies: bool
    from_other_phases: bool
    sources: tuple[str, ...]
    levels: Mapping[Any, str]
    is_categorical: bool
    unlisted: Mapping[str, str]
    cells: Mapping[str, str]


class _Cell(NamedTuple):
    text: str
    where: str
    phases: frozenset[str] | None


def tables_with(name: str, tables: StudyTables) -> list[tuple[SubjectTable, str]]:
    """List the tables that have a column, with its heading. Further tables only fill a gap."""

    def among(group: list[SubjectTable]) -> list[tuple[SubjectTable, str]]:
        return [(table, h) for table in group for h in _headings_like(name, table.columns)]

    return among(tables.main) or among(tables.further)


def read_variable(
    name: str, tables: StudyTables, *, are_codes: bool = False, average: bool = False
) -> SubjectVariable:
    """Gather a column's values by subject and phase.

    With ``are_codes``, numbers and words may be mixed. With ``average``, a phase whose runs have
    different numbers gets their mean.
    """
    if not (holding := tables_with(name, tables)):
        raise _no_column(name, tables)
    levels = {k: v for table, heading in holding for k, v in _levels(table, heading).items()}
    cells: dict[str, list[_Cell]] = {subject: [] for subject in tables.runs}
    for table, heading in holding:
        for subject, cell in _given_cells(table, heading, levels):
            cells[subject].append(cell)
    typed = _typed(name, cells, are_codes)
    varies = any(len({typed[cell.text] for cell in own}) > 1 for own in cells.values())
    if varies:
        _check_sessions_match(name, holding, tables)

    def value(subject: str, phase: str) -> Any:
        own = [c for c in cells[subject] if not varies or c.phases is None or phase in c.phases]
        distinct = {typed[cell.text]: cell for cell in reversed(own)}
        if len(distinct) < 2:
            return next(iter(distinct), float("nan"))
        if average and not any(isinstance(number, str) for number in distinct):
            return fmean(typed[cell.text] for cell in own)
        raise InputError(
            f"Subject {subject} has more than one {name}: {_places(own)}. It must be one value for "
            "each subject, or for each of their phases; correct it, leave the cell blank on all "
            "rows but one, or rename the column in one of the tables."
        )

    rows = [[value(subject, phase) for phase in tables.phases] for subject in cells]
    every = [cell for own in cells.values() for cell in own]
    is_typed_so = any(heading in table.categorical for table, heading in holding)
    return SubjectVariable(
        values=pd.DataFrame(rows, list(cells), list(tables.phases), dtype=object),
        varies=varies,
        from_other_phases=bool(every) and all(cell.phases == frozenset() for cell in every),
        sources=tuple(dict.fromkeys(Path(table.name).name for table, _ in holding)),
        levels=levels,
        is_categorical=is_typed_so or (bool(levels) and set(typed.values()) <= levels.keys()),
        unlisted=_unlisted(name, list(cells), [table for table, _ in holding]),
        cells={subject: _places(own) for subject, own in cells.items()},
    )


def _headings_like(name: str, headings: Sequence[str]) -> list[str]:
    if name in headings:
        return [name]
    return [heading for heading in headings if letters_of(heading) == letters_of(name)]


def _no_column(name: str, tables: StudyTables) -> InputError:
    every = [*tables.main, *tables.further]
    offered = list(dict.fromkeys(column for table in every for column in table.columns))
    alike = [column for column in offered if letters_of(name) in letters_of(column)]
    unread = f" One table could not be read: {tables.unreadable[0]}" if tables.unreadable else ""
    return InputError(
        f"There is no column {name!r} in "
        f"{listing(table.name for table in every) or 'any table of the subjects'}. Variables of "
        f"the subjects: {listing(dict.fromkeys(alike + offered), 30) or 'none'}. Add the column "
        "to a manifest or a participants.tsv, or name such a table with "
        f"{option('participants_file')}.{unread}"
    )


def _levels(table: SubjectTable, heading: str) -> dict[Any, str]:
    """Return the meaning of each code that the sidecar describes."""
    about = next((table.sidecar[key] for key in _headings_like(heading, [*table.sidecar])), None)
    levels = about.get("Levels") if isinstance(about, dict) else None
    if not isinstance(levels, dict):
        return {}
    meanings = {
        code: said.get("Description") if isinstance(said, dict) else said
        for code, said in levels.items()
    }
    return {_number_or_text(code): str(said or "").strip() for code, said in meanings.items()}


def _given_cells(
    table: SubjectTable, heading: str, levels: Mapping[Any, str]
) -> list[tuple[str, _Cell]]:
    """List the subjects' cells that hold a value."""
    cells = [
        (subject, _Cell(composed(row.cells.get(heading, "")), row.where, row.phases))
        for subject, rows in table.rows.items()
        for row in rows
    ]
    texts = {cell.text for _, cell in cells}
    numbers = {text for text in texts if as_number(text) is not None}
    # In a BIDS table NA is a label, but among numbers it can be none.
    is_bids = table.name.endswith(("participants.tsv", "sessions.tsv"))
    blanks = MISSING_IN_BIDS if is_bids and not numbers else MISSING
    missing = {text for text in texts if text.lower() in blanks}
    missing |= {n for n in numbers if _NO_NUMBER.fullmatch(levels.get(_number_or_text(n), ""))}
    words = texts - numbers - missing
    if numbers and all(map(_NO_NUMBER.fullmatch, words)):
        missing |= words
    return [(subject, cell) for subject, cell in cells if cell.text not in missing]


def _number_or_text(text: str) -> Any:
    number = as_number(text)
    return text if number is None else int(number) if number.is_integer() else number


def _typed(name: str, cells: Mapping[str, list[_Cell]], are_codes: bool) -> dict[str, Any]:
    """Make each text a number, or each a label. Refuse a stray cell that would decide which."""
    texts = list(dict.fromkeys((s, cell.text) for s, own in cells.items() for cell in own))
    values = {text: _number_or_text(text) for _, text in texts}
    strays = [(subject, text) for subject, text in texts if isinstance(values[text], str)]
    if not strays:
        refuse_thousands(values, ".,", name)
        _refuse_parted_thousands(name, list(values))
        return values
    numbers = {value for value in values.values() if not isinstance(value, str)}
    if not are_codes and 2 * len(strays) < len(texts) and len(numbers) >= _FEWEST_MEASURED:
        found = listing(f"{text!r} for subject {subject}" for subject, text in strays)
        raise InputError(
            f"{name} holds numbers, but {found}. Write a number, or n/a if it is unknown. If all "
            f"are labels, say so with {option('categorical', name)}."
        )
    refuse_twins(values, name)
    return {text: text for text in values}


def _refuse_parted_thousands(name: str, texts: list[str]) -> None:
    """Refuse 1,104 beside 12.5, and -9,999 where no other number has three decimals."""
    parted = [text for text in texts if re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", text)]
    others = [text for text in texts if text not in parted]
    for text in parted:
        beside_points = "," in text and any("." in other for other in others)
        is_code = len(parted) == 1 and re.fullmatch(r"-?9+[.,]999", text)
        if beside_points or (is_code and not any(re.search(r"[.,]\d\d", o) for o in others)):
            raise InputError(
                f"{name} has {text!r}, in which the mark may part thousands or decimals. Write "
                "thousands without a mark, or add a decimal."
            )


def _places(cells: Sequence[_Cell]) -> str:
    firsts: dict[str, _Cell] = {}
    for cell in cells:
        firsts.setdefault(cell.text, cell)
    return " and ".join(f"{cell.text!r} ({cell.where})" for cell in firsts.values())


def _check_sessions_match(
    name: str, holding: Sequence[tuple[SubjectTable, str]], tables: StudyTables
) -> None:
    for table, _ in holding:
        if table.unmatched_sessions:
            raise InputError(
                f"{table.name} gives {name} by session ({listing(table.unmatched_sessions)}), and "
                f"nothing says to which of those {listing(tables.phases)} belongs. Give the "
                "manifest a column session with those labels, or keep one row for each subject."
            )


def _unlisted(name: str, subjects: list[str], holding: list[SubjectTable]) -> dict[str, str]:
    """Word the error for each subject who has no row, and raise it if nobody has one."""
    table, unlisted = holding[-1], {}
    spare = listing(table.spare_ids[:5])
    hint = f"Ids there that match no subject include {spare}. " if spare else ""
    for subject in subjects:
        if not any(subject in own.rows for own in holding):
            unlisted[subject] = (
                f"{table.name} has no row for subject {subject}, so its {name} is unknown. "
                f"{hint}Correct the id or add a row"
            )
    if subjects and len(unlisted) == len(subjects):
        raise InputError(f"{unlisted[subjects[0]]}.")
    return unlisted
