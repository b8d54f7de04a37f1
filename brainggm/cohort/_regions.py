"""Choosing the regions that a cohort is analysed on."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm._utils._region_terms import (
    RANGE,
    find_hypotheses,
    matching,
    names_network,
    split_terms,
    unmatched,
)
from brainggm.cohort._failures import attempt
from brainggm.cohort._settings import CohortSettings
from brainggm.exceptions import InputError, LimitError, MissingFileError
from brainggm.extraction import AtlasDescription, describe_regions, look_up
from brainggm.io import read_region_list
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
        kept = matching(self.keep, ids) if self.keep else set(ids)
        return np.isin(ids, list(kept - matching(self.drop, ids)))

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
    for part in split_terms(spelled, []):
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
        found = matching(terms, [*labels, *names.values()])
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
            unknown = bool(unmatched(terms, ids))
        # A range may end in a region that only the first few phases lack.
        if not unknown and (count >= _PHASES_ASKED or not _overshooting(terms, ids)):
            break
    if ids:  # Otherwise nothing could be read, and each subject will say why.
        check_terms("regions", choice.keep, ids, "The input")
        check_terms("exclude_regions", choice.drop, ids, "The input")
        _check_enough(choice, np.array(ids))
    return choice


def region_networks(regions: Iterable[Any], atlas: pd.DataFrame | None) -> dict[Any, str] | None:
    """Give the regions the networks of the atlas, or else those that their ids spell out."""
    known = describe_regions(regions, atlas).dropna(subset="network")
    return dict(zip(known["region"].tolist(), known["network"], strict=True)) or None


def region_spellings(regions: Sequence[Any], atlas: pd.DataFrame | None) -> dict[Any, list[str]]:
    """List what else each region may be called: the atlas's label and name, and our tables'."""
    spellings = [describe_regions(regions, atlas)["name"]]
    rows, _ = attempt(look_up, atlas, regions)
    if rows is not None:
        spellings += [rows["region"], rows["name"]]
    return {
        region: [str(name) for name in names if pd.notna(name)]
        for region, *names in zip(regions, *spellings, strict=True)
    }


def check_between(
    settings: CohortSettings,
    atlas: AtlasDescription | None,
    choice: RegionChoice,
    known: Iterable[NDArray[Any]],
) -> None:
    """Refuse a hypothesis about no region before any work, by the atlas or the first tables."""
    first = [atlas.regions] if atlas else islice(known, _PHASES_ASKED)
    regions = list(dict.fromkeys(r for ids in first for r in ids[choice.among(ids)].tolist()))
    if regions:
        table = atlas.to_frame() if atlas else None
        names, networks = region_spellings(regions, table), region_networks(regions, table)
        find_hypotheses(settings.between, regions, names, networks)


def check_terms(name: str, terms: Sequence[str], ids: list[str], holder: str) -> None:
    """Refuse a term that stands for no region, and warn of a range that goes beyond them."""
    if unknown := unmatched(terms, ids):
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
    spans = filter(None, map(RANGE.fullmatch, sorted(set(split_terms(terms, ids)) - set(ids))))
    return [span[0] for span in spans if span[2] and (int(span[1]) < first or int(span[2]) > last)]


def _ends(ids: list[str]) -> tuple[int, int]:
    labels = [int(region) for region in ids if region.isdecimal()]
    return min(labels, default=0), max(labels, default=0)


def _check_enough(choice: RegionChoice, regions: NDArray[Any]) -> None:
    if choice and (n_chosen := choice.among(regions).sum()) < 2:
        raise InputError(
            f"The choice leaves {n_chosen} of {len(regions)} regions, and a graph needs two."
        )


def _members(name: str, terms: Sequence[str], atlas: AtlasDescription) -> set[str]:
    if terms and not atlas.networks:
        raise InputError(
            f"{atlas.name} has no networks for {option(name)}. Put a table with a network column "
            f"beside it, or list the regions with {option('regions')}."
        )
    networks = {str(region): str(network) for region, network in (atlas.networks or {}).items()}
    members = set()
    for term in split_terms(terms, networks.values()):
        found = {r for r, network in networks.items() if names_network(term, network)}
        if not found:
            raise InputError(
                f"{atlas.name} has no network {term!r} ({option(name)}). Its networks are "
                f"{listing(map(repr, sorted(set(networks.values()))), 30)}."
            )
        members |= found
    return members
