"""Finding a result's regions in an atlas, and ordering them by network."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import warn
from brainggm.datasets import N_REGIONS
from brainggm.exceptions import InputError
from brainggm.extraction import (
    SHEN,
    KeptAtlas,
    Parcellation,
    atlas_for,
    describe_regions,
    is_cohort,
    look_up,
    parcellation_of,
)
from brainggm.series import OTHER_ATLAS_SIZES

UNASSIGNED = "unassigned"

# Shen-268 ends in the brainstem, which a run may lack, so that 264 regions tell nothing.
_FEWEST_OF_SHEN = 250
_SHARE_OF_WHOLE_ATLAS = 0.9
_REMEDY = (
    'Name their atlas, as in atlas="schaefer_200" or atlas="shen268", or pass the cohort; or give '
    "the series theirs, as in RegionSeries(values, regions, atlas=...)."
)


class _NotGiven(str):
    """A default that reads as it was released, and can be told from the same word typed."""


OWN_OR_SHEN: str = _NotGiven(SHEN)


@dataclass(frozen=True, eq=False)
class Located:
    """Some regions in their ``atlas``, which may be None. ``table`` has a row for each, by id.

    A figure must show the ``caveat``, which says what was only assumed.
    """

    atlas: Any
    table: pd.DataFrame
    caveat: str = ""

    @cached_property
    def parcellation(self) -> Any:
        """Where the labels lie, if the atlas has that."""
        return parcellation_of(self.atlas)

    @property
    def coordinates(self) -> NDArray[np.float64] | None:
        """The regions' centres, if every one has them."""
        return coordinates_of(self.table)

    @property
    def space_is_unstated(self) -> bool:
        """Whether the coordinates are from a label image that does not say that it is in MNI."""
        return isinstance(self.parcellation, Parcellation) and not self.parcellation.in_mni


def locate(result: Any, atlas: Any, regions: Iterable[Any], dropped: Iterable[Any] = ()) -> Located:
    """Look a result's regions up in the atlas given, or else in its own."""
    ids, may_assume = pd.Index(list(regions)), atlas is OWN_OR_SHEN
    atlas = atlas_for(result, None if may_assume else atlas)
    # A cohort that names no atlas has never been drawn on Shen's.
    is_unknown = may_assume and atlas is None and not is_cohort(result)
    if is_unknown and coordinates_of(describe_regions(ids)) is None:  # CONN's names have theirs.
        return _assuming_shen(ids, list(dropped))
    try:
        table = look_up(atlas, ids, dropped)
    except InputError as error:
        # A cohort may have had tables that are not of its atlas, and has warned of that.
        of_cohort = is_cohort(atlas) or isinstance(atlas, KeptAtlas)
        if not of_cohort or error.code != "regions_of_other_atlas":
            raise
        atlas, table = None, describe_regions(ids)
    return Located(atlas, table.set_axis(ids))


def _assuming_shen(ids: pd.Index, dropped: list[Any]) -> Located:
    """Keep released calls working, which drew on Shen-268 unless they were told otherwise."""
    everything = [str(region) for region in [*ids, *dropped]]
    unknown = f"The atlas of these {len(ids):,} regions is not known"
    if _is_whole_other_atlas(everything) or not all(map(_could_be_shens, everything)):
        raise InputError(
            f"{unknown}, and they do not look like those of Shen-268. {_REMEDY}",
            code="atlas_unknown",
        )
    table = look_up(SHEN, ids, dropped).set_axis(ids)
    if not any(region.isdecimal() for region in everything):  # Names such as R69 are Shen's own.
        return Located(SHEN, table)
    warn("atlas_assumed", f"{unknown}, so they are drawn on Shen-268. {_REMEDY}")
    return Located(SHEN, table, "Atlas assumed to be Shen-268")


def _could_be_shens(region: str) -> bool:
    number = region[1:] if region.startswith(("L", "R")) else region
    return number.isdecimal() and int(number) <= N_REGIONS


def _is_whole_other_atlas(regions: list[str]) -> bool:
    """Tell whether ids count up to the size of a well-known atlas, from 0 or from 1."""
    last = max((int(region) for region in regions if region.isdecimal()), default=0)
    is_usual_size = not OTHER_ATLAS_SIZES.isdisjoint({last, last + 1})
    return is_usual_size and last < _FEWEST_OF_SHEN and len(regions) >= _SHARE_OF_WHOLE_ATLAS * last


@dataclass(frozen=True, eq=False)
class Networks:
    """The networks' names, and for each region the position of its network among them."""

    names: list[str]
    codes: NDArray[np.intp]

    @property
    def sizes(self) -> NDArray[np.intp]:
        """Regions per network."""
        return np.bincount(self.codes, minlength=len(self.names))

    @property
    def places(self) -> NDArray[np.intp]:
        """Where each region stands once they are sorted by network."""
        return np.argsort(np.argsort(self.codes, kind="stable"))


def networks_of(table: pd.DataFrame) -> Networks | None:
    """Group the rows of an atlas table by network; None if it names none."""
    known = table["network"].notna()
    if not known.any():
        return None
    labels = table["network"].astype(object).where(known, UNASSIGNED).astype(str)
    names = sorted(set(labels), key=lambda name: (name == UNASSIGNED, name.casefold(), name))
    return Networks(names, pd.Index(names).get_indexer(labels))


def coordinates_of(table: pd.DataFrame) -> NDArray[np.float64] | None:
    """Return the regions' coordinates in millimetres; None unless all have them."""
    coordinates = table[["x", "y", "z"]].to_numpy(np.float64, na_value=np.nan)
    return coordinates if np.isfinite(coordinates).all() else None
