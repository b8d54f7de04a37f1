"""Which regions a user means by a label, a range, a name, a pattern or a network."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase, translate
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option
from brainggm._utils._parcel_names import short_name
from brainggm.exceptions import InputError

RANGE = re.compile(r"(\d+)(?:\.0*|\s*[-\N{EN DASH}]\s*(\d+))?")


def split_terms(terms: Iterable[str], ids: Iterable[str]) -> list[str]:
    """Split terms at commas, but for names that hold one."""
    whole = set(map(_folded, ids))
    parts = (part for t in terms for part in ([t] if _folded(t) in whole else t.split(",")))
    return list(dict.fromkeys(filter(None, map(str.strip, parts)))) or list(terms)


def matching(terms: Sequence[str], ids: list[str]) -> set[str]:
    """Return the ids that some term stands for."""
    present = {region: _folded(region) for region in ids}
    return {region for part in split_terms(terms, ids) for region in _meaning(part, present)}


def unmatched(terms: Sequence[str], ids: list[str]) -> list[str]:
    """Return the terms that stand for none of the ids."""
    present = {region: _folded(region) for region in ids}
    return [part for part in split_terms(terms, ids) if not _meaning(part, present)]


def names_network(term: str, network: str) -> bool:
    """Tell whether a term or a pattern fits a network, in any case and however it is spaced."""
    network, term = (re.sub(r"[\s_-]", "", text).casefold() for text in (network, term))
    return fnmatchcase(network, term)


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


class Hypothesis(NamedTuple):
    """A connection's two sides as they were typed, and which regions lie on each."""

    terms: tuple[str, str]
    first: NDArray[np.bool_]
    second: NDArray[np.bool_]


def as_sides(between: Any) -> tuple[tuple[str, str], ...]:
    """Take the sides of each hypothesis as text, so that a region may be given by its label."""
    pairs = []
    for pair in between if isinstance(between, list | tuple) else [between]:
        is_pair = isinstance(pair, list | tuple) and len(pair) == 2
        if is_pair and all(isinstance(side, str | Integral) and str(side) for side in pair):
            pairs.append((str(pair[0]), str(pair[1])))
        elif between is not None:
            raise InputError(
                f"{option('between')} takes pairs of names, as "
                f'[("Default", "DorsAttn")] is one; got {between!r}.'
            )
    return tuple(dict.fromkeys(pairs))


def find_hypotheses(
    between: Any, regions: Sequence[Any], names: Mapping[Any, Sequence[str]], networks: Any
) -> list[Hypothesis]:
    """Find each side's regions, by their ids, their other ``names`` and their ``networks``."""
    spellings = [[str(region), *names.get(region, ())] for region in regions]
    spellings = [[*own, *map(short_name, own)] for own in spellings]
    of_region = [None if networks is None else networks.get(region) for region in regions]
    in_networks = ["" if own is None or own != own else str(own) for own in of_region]
    hypotheses = []
    for terms in as_sides(between):
        first, second = (_side(term, spellings, in_networks) for term in terms)
        if (first | second).sum() < 2:
            raise InputError(
                f"{option('between')} has the one region {terms[0]} on both sides. For its "
                "connections with every other region, make one side '*'."
            )
        hypotheses.append(Hypothesis(terms, first, second))
    return hypotheses


def _side(term: str, spellings: list[list[str]], networks: list[str]) -> NDArray[np.bool_]:
    """Read each part of a term as regions or as a network, and refuse one that is both."""
    known = [name for own in spellings for name in own]
    side = np.zeros(len(spellings), bool)
    for part in split_terms([term], [*known, *networks]):
        meant = matching([part], known)
        named = np.array([not meant.isdisjoint(own) for own in spellings])
        inside = np.array([bool(own) and names_network(part, own) for own in networks])
        if (part in known) != (part in networks):  # The exact spelling settles it.
            named, inside = named & (part in known), inside & (part in networks)
        is_pattern = not set(part).isdisjoint("*?[")
        if not is_pattern and named.any() and inside.any() and (named != inside).any():
            raise InputError(
                f"{part} is both a region and a network ({option('between')}). Give the networks "
                "names of their own, or list the regions that you mean."
            )
        if not (named | inside).any():
            offered = sorted(set(networks) - {""})
            close = difflib.get_close_matches(part, [*offered, *known], 1)
            hint = f"Did you mean {close[0]}? " if close and not RANGE.fullmatch(part) else ""
            raise InputError(
                f"{part!r} is no network or region that is analysed ({option('between')}). {hint}"
                f"The networks are {listing(offered, 20) or 'unknown without an atlas'}; the "
                f"regions are {listing(own[-1] for own in spellings)}."
            )
        side |= named | inside
    return side
