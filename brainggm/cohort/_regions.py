"""Choosing the regions that a cohort is analysed on."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._limits import MAX_REGIONS
from brainggm._utils._messages import listing, option, warn
from brainggm.cohort._settings import CohortSettings
from brainggm.exceptions import InputError, LimitError, MissingFileError
from brainggm.extraction import AtlasDescription
from brainggm.io._base._text_tables import TextTable, read_text_table
from brainggm.series import RegionSeries

_RANGE = re.compile(r"(\d+)(?:\.0*|\s*[-\N{EN DASH}]\s*(\d+))?")
_LONGEST_LABEL = 18  # Digits.
_LIST_SUFFIXES = (".txt", ".tsv", ".csv", ".1d")
_ID_HEADING = re.compile(r"(region|label|roi|node|parcel)(s|[ _.]?(id|name))?|name|index|id")
_PHASES_ASKED = 8


@dataclass(frozen=True)
class RegionChoice:
    """Terms for the regions to keep (none keeps all), and for those of them to leave out."""

    keep: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.keep or self.drop)

    def among(self, regions: NDArray[Any]) -> NDArray[np.bool_]:
        """Tell which of the regions are chosen."""
        ids = regions.astype(str).tolist()
        kept = _matching(self.keep, ids) if self.keep else set(ids)
        return np.isin(ids, list(kept - _matching(self.drop, ids)))

    def apply(self, series: RegionSeries) -> RegionSeries:
        """Keep the chosen regions, in the series' order."""
        if not self:
            return series
        if not (chosen := self.among(series.regions)).any():
            raise InputError(
                f"{series.source} has none of the chosen regions; it has {listing(series.regions)}."
            )
        return series[:, chosen]


def spell_out(terms: Iterable[str]) -> tuple[str, ...]:
    """Put the contents of each file in its place, so that editing it changes the settings."""
    spelled = []
    for term in terms:
        path = Path(term).expanduser()
        if path.suffix.lower() in _LIST_SUFFIXES and not path.is_file():
            raise MissingFileError(f"The list of regions {path} does not exist.")
        spelled += _read_terms(path) if is_list(term) else [term]
    for part in _parts(spelled, []):
        if (span := _RANGE.fullmatch(part)) and max(map(len, span.groups(""))) > _LONGEST_LABEL:
            raise LimitError(
                f"The region {part[:30]}... is too long: a label has at most {_LONGEST_LABEL} "
                "digits. Put commas between labels."
            )
    return tuple(spelled)


def is_list(term: str) -> bool:
    """Tell a file from a region. A label stays one though a file happens to have its name."""
    try:
        return not _RANGE.fullmatch(term) and Path(term).expanduser().is_file()
    except OSError:  # Too long for a name.
        return False


def choose_in_atlas(settings: CohortSettings, atlas: AtlasDescription) -> RegionChoice:
    """Resolve names and networks. Tables may be headed by either labels or names, so keep both."""
    labels = atlas.regions.astype(str).tolist()
    names = dict(zip(labels, atlas.names or labels, strict=True))

    def resolve(regions: str, networks: str) -> tuple[str, ...]:
        terms = getattr(settings, regions)
        check_terms(regions, terms, [*labels, *names.values()], atlas.name)
        found = _matching(terms, [*labels, *names.values()])
        found |= _members(networks, getattr(settings, networks), atlas)
        pairs = [pair for pair in names.items() if found.intersection(pair)]
        return tuple(dict.fromkeys(term for pair in pairs for term in pair))

    choice = RegionChoice(
        resolve("regions", "networks"), resolve("exclude_regions", "exclude_networks")
    )
    _check_enough(choice, atlas.regions)
    return choice


def choose_in_tables(settings: CohortSettings, known: Iterable[NDArray[Any]]) -> RegionChoice:
    """Check the terms against the ids of as few phases as it takes to find them all."""
    if settings.networks or settings.exclude_networks:
        raise InputError(
            f"{option('networks' if settings.networks else 'exclude_networks')} needs an atlas "
            f"that has networks. Give the tables' atlas, as in {option('atlas', 'shen268')}, or "
            f"list the regions with {option('regions')}."
        )
    choice = RegionChoice(settings.regions, settings.exclude_regions)
    ids: list[str] = []
    terms, unknown = choice.keep + choice.drop, True
    for count, regions in enumerate(known if choice else (), 1):
        if new := [region for region in regions.astype(str).tolist() if region not in ids]:
            ids += new
            unknown = bool(_unmatched(terms, ids))
        # A range may end in a region that only the first few phases lack.
        if not unknown and (count >= _PHASES_ASKED or not _overshooting(terms, ids)):
            break
    if ids:  # Otherwise nothing could be read, and each subject will say why.
        check_terms("regions", choice.keep, ids, "The input")
        check_terms("exclude_regions", choice.drop, ids, "The input")
        _check_enough(choice, np.array(ids))
    return choice


def check_terms(name: str, terms: Sequence[str], ids: list[str], holder: str) -> None:
    """Refuse a term that stands for no region, and warn of a range that goes beyond them."""
    if unknown := _unmatched(terms, ids):
        meant = [] if _RANGE.fullmatch(unknown[0]) else difflib.get_close_matches(unknown[0], ids)
        hint = f"Did you mean {meant[0]}?" if meant else f"Its regions are {listing(ids)}."
        raise InputError(f"{holder} has no region {listing(unknown)} ({option(name)}). {hint}")
    if beyond := _overshooting(terms, ids):
        first, last = _ends(ids)
        warn(
            "range_beyond_regions",
            f"{holder} has regions {first} to {last}, so only part of {listing(beyond)} exists "
            f"({option(name)}). Check that the numbers are those of this atlas.",
        )


def _overshooting(terms: Sequence[str], ids: list[str]) -> list[str]:
    first, last = _ends(ids)
    spans = filter(None, map(_RANGE.fullmatch, sorted(set(_parts(terms, ids)) - set(ids))))
    return [span[0] for span in spans if span[2] and (int(span[1]) < first or int(span[2]) > last)]


def _ends(ids: list[str]) -> tuple[int, int]:
    labels = [int(region) for region in ids if region.isdecimal()]
    return min(labels, default=0), max(labels, default=0)


def _check_enough(choice: RegionChoice, regions: NDArray[Any]) -> None:
    if choice and (n_chosen := choice.among(regions).sum()) < 2:
        raise InputError(
            f"The choice leaves {n_chosen} of {len(regions)} regions, and a graph needs two."
        )


def _parts(terms: Iterable[str], ids: Iterable[str]) -> list[str]:
    """Split terms at commas, but for names that hold one."""
    whole = set(ids)
    parts = (part for term in terms for part in ([term] if term in whole else term.split(",")))
    return list(dict.fromkeys(filter(None, map(str.strip, parts)))) or list(terms)


def _matching(terms: Sequence[str], ids: list[str]) -> set[str]:
    present = set(ids)
    return {region for part in _parts(terms, ids) for region in _meaning(part, present)}


def _unmatched(terms: Sequence[str], ids: list[str]) -> list[str]:
    present = set(ids)
    return [part for part in _parts(terms, ids) if not _meaning(part, present)]


def _meaning(term: str, ids: set[str]) -> list[str]:
    """Read a term as an id, else as a range with both ends, else as a pattern in any case."""
    if term in ids:
        return [term]
    if span := _RANGE.fullmatch(term):
        first, last = int(span[1]), int(span[2] or span[1])
        return [region for region in ids if region.isdecimal() and first <= int(region) <= last]
    return [region for region in ids if fnmatchcase(region.casefold(), term.casefold())]


def _members(name: str, terms: Sequence[str], atlas: AtlasDescription) -> set[str]:
    def plain(text: str) -> str:
        return re.sub(r"[\s_-]", "", text).casefold()

    if terms and not atlas.networks:
        raise InputError(
            f"{atlas.name} has no networks for {option(name)}. Put a table with a network column "
            f"beside it, or list the regions with {option('regions')}."
        )
    networks = {str(region): str(network) for region, network in (atlas.networks or {}).items()}
    members = set()
    for term in _parts(terms, networks.values()):
        found = {r for r, network in networks.items() if fnmatchcase(plain(network), plain(term))}
        if not found:
            raise InputError(
                f"{atlas.name} has no network {term!r} ({option(name)}). Its networks are "
                f"{listing(map(repr, sorted(set(networks.values()))), 30)}."
            )
        members |= found
    return members


def _read_terms(path: Path) -> list[str]:
    """Take a table's column of ids, or without a heading every entry."""
    table = read_text_table(path)
    _check_length(path, len(table.lines))
    texts = (text for _, text in table.lines if not table.is_empty(text))
    lines = [text for text in texts if not text.lstrip().startswith("#")]
    rows = [table.cells(line) for line in lines]
    headings = [cell.lower() for cell in rows[0]] if rows else []
    if len(headings) == 1 and _ID_HEADING.fullmatch(headings[0]) and not _has_row_names(lines):
        terms = _entries(path, table, lines[1:])
    elif any(map(_ID_HEADING.fullmatch, headings)) or _has_row_names(lines):
        terms = _id_column(path, headings, rows[1:])
    else:
        terms = _entries(path, table, lines[headings in (["x"], ["v1"], ["var1"]) :])
    _check_length(path, sum(term.count(",") + 1 for term in terms))
    if not (terms := [_whole(term) for term in terms if term]):
        raise InputError(f"{path} lists no region. Give a label or a name on each line.")
    return terms


def _check_length(path: Path, count: int) -> None:
    if count > MAX_REGIONS:
        raise LimitError(
            f"{path} has {count:,} entries, above the limit of {MAX_REGIONS:,} regions. Check "
            "that it is the right file."
        )


def _has_row_names(lines: list[str]) -> bool:
    """Tell whether pandas or R wrote one column, with the rows' numbers in front."""
    return len(lines) > 1 and bool(
        re.match(r'(""|)[\t,;]"?(0|x|V1)"?$', lines[0])
        or (re.fullmatch(r'"\w+"', lines[0]) and re.match(r'"\d+"[\t ]\S', lines[1]))
    )


def _id_column(path: Path, headings: list[str], rows: list[list[str]]) -> list[str]:
    """Choose labels before names, unless the labels may only count the rows."""
    if rows and all(len(row) == len(headings) + 1 for row in rows):  # R's row names.
        headings = ["", *headings]
    columns = {
        heading: [_whole(row[k]) for row in rows if any(row[k : k + 1])]
        for k, heading in enumerate(headings)
        if _ID_HEADING.fullmatch(heading) or headings == ["", heading]
    }
    columns.pop("", None)
    labels = {h: cells for h, cells in columns.items() if all(map(_RANGE.fullmatch, cells))}
    names = [cells for heading, cells in columns.items() if heading not in labels]
    if len(set(map(tuple, labels.values()))) > 1:
        raise InputError(
            f"{path} has numbers under {' and '.join(labels)}, and either could be the regions. "
            "Keep only the column that is."
        )
    counts = [[str(first + k) for k in range(len(rows))] for first in (0, 1)]
    for heading, cells in labels.items():
        if heading not in ("index", "id") or cells not in counts or not any(headings[1:]):
            return cells
    if not names:
        raise InputError(
            f"{path}: the column {listing(labels)} may only count the rows. Head the column of "
            "the regions 'region'."
        )
    return names[0]


def _entries(path: Path, table: TextTable, lines: list[str]) -> list[str]:
    """Take each line as numbers, or else as one name, which may hold spaces and commas."""
    rows = []
    for line in lines:
        cells = list(filter(None, table.cells(line)))
        numbers = [_whole(n) for n in re.split(r"[\s,;]+", " ".join(cells).strip(",;"))]
        name = cells if len(cells) == 1 else [line.strip()]
        rows.append(numbers if all(map(_RANGE.fullmatch, numbers)) else name)
    terms = [term for row in rows for term in row]
    is_grid = len(rows) > 1 and len(set(map(len, rows))) == 1 < len(rows[0])
    if is_grid and terms != sorted(set(terms), key=lambda term: (len(term), term)):
        raise InputError(
            f"{path} has {len(rows[0])} columns of numbers and no heading, so some may be row "
            "numbers or sizes. Head the column of the regions 'region', or give one on each line."
        )
    return terms


def _whole(term: str) -> str:
    """Spell a label that numpy or MATLAB wrote as 1.2e+01 plainly."""
    is_whole = re.fullmatch(r"\d\.\d+e\+0\d+", term, re.I) and float(term).is_integer()
    return str(int(float(term))) if is_whole else term
