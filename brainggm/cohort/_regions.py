"""Choosing the regions that a cohort is analysed on."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase, translate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm.cohort._settings import CohortSettings
from brainggm.exceptions import InputError, LimitError, MissingFileError
from brainggm.extraction import AtlasDescription
from brainggm.io import RANGE, read_region_list
from brainggm.series import RegionSeries

_LONGEST_LABEL = 18  # Digits.
_LIST_SUFFIXES = (".txt", ".tsv", ".csv", ".1d")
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
        spelled += read_region_list(path) if is_list(term) else [term]
    for part in _parts(spelled, []):
        if (span := RANGE.fullmatch(part)) and max(map(len, span.groups(""))) > _LONGEST_LABEL:
            raise LimitError(
                f"The region {part[:30]}... is too long: a label has at most {_LONGEST_LABEL} "
                "digits. Put commas between labels."
            )
    return tuple(spelled)


def is_list(term: str) -> bool:
    """Tell a file from a region. A label stays one though a file happens to have its name."""
    try:
        return not RANGE.fullmatch(term) and Path(term).expanduser().is_file()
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
        meant = [] if RANGE.fullmatch(unknown[0]) else difflib.get_close_matches(unknown[0], ids)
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
    spans = filter(None, map(RANGE.fullmatch, sorted(set(_parts(terms, ids)) - set(ids))))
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
    whole = set(map(_folded, ids))
    parts = (part for t in terms for part in ([t] if _folded(t) in whole else t.split(",")))
    return list(dict.fromkeys(filter(None, map(str.strip, parts)))) or list(terms)


def _matching(terms: Sequence[str], ids: list[str]) -> set[str]:
    present = {region: _folded(region) for region in ids}
    return {region for part in _parts(terms, ids) for region in _meaning(part, present)}


def _unmatched(terms: Sequence[str], ids: list[str]) -> list[str]:
    present = {region: _folded(region) for region in ids}
    return [part for part in _parts(terms, ids) if not _meaning(part, present)]


def _meaning(term: str, ids: dict[str, str]) -> list[str]:
    """Read a term as an id, else as a range with both ends, else as a pattern in any case."""
    if term in ids:
        return [term]
    if span := RANGE.fullmatch(term):
        first, last = int(span[1]), int(span[2] or span[1])
        return [region for region in ids if region.isdecimal() and first <= int(region) <= last]
    fits = re.compile(translate(_folded(term))).match
    return [region for region, folded in ids.items() if fits(folded)]


def _folded(name: str) -> str:
    return name.casefold().replace("\N{NO-BREAK SPACE}", " ")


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
