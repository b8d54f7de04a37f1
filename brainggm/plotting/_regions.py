"""Finding a result's regions in an atlas, and ordering them by network."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

UNASSIGNED = "unassigned"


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
