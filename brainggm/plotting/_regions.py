"""Finding a result's regions in an atlas, and ordering them by network."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import listing
from brainggm.exceptions import InputError

UNASSIGNED = "unassigned"
_COLUMNS = ["region", "name", "network", "x", "y", "z"]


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


def atlas_table(atlas: Any) -> pd.DataFrame:
    """Return a row per atlas region, with every column of ``_COLUMNS``, filled or not."""
    if not isinstance(atlas, pd.DataFrame):
        from brainggm.extraction import describe_atlas

        return describe_atlas(atlas).to_frame()
    if "region" not in atlas and "index" in atlas:  # A BIDS or nilearn look-up table.
        atlas = atlas[atlas["index"] != 0].rename(columns={"index": "region"})
    if "region" not in atlas or atlas["region"].duplicated().any():
        raise InputError(
            "An atlas table needs a column 'region' that lists each id once, and may have name, "
            f"network, x, y and z; got the columns {listing(atlas.columns)}."
        )
    return atlas.reindex(columns=_COLUMNS).reset_index(drop=True)


def look_up(atlas: Any, regions: NDArray[Any], dropped: Any = ()) -> pd.DataFrame:
    """Return the atlas's row for each region, matched by label value, name or position.

    Ids count as positions only if they run, with the dropped ones, from 0 over the whole atlas.
    """
    table = atlas_table(atlas)
    ids = pd.Index(regions).astype(str)
    everything = {*ids, *map(str, dropped)}
    for keys in (table["region"], table["name"]):
        known = pd.Index(keys.astype(str))
        if known.is_unique and everything <= set(known):
            return table.iloc[known.get_indexer(ids)].reset_index(drop=True)
    if everything == set(map(str, range(len(table)))):
        return table.iloc[ids.astype(int)].reset_index(drop=True)
    unknown = sorted(everything - set(table["region"].astype(str)))
    raise InputError(
        f"The atlas has {len(table)} regions ({listing(table['region'], 3)}), and lacks "
        f"{listing(unknown, 5)} of the {len(everything)} to be drawn. Pass the atlas that the "
        "series came from, or give the series its label values as region ids."
    )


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
