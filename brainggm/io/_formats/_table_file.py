"""A file to be read, and its matrix before it is known which axis is time."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from io import BufferedReader
from math import prod
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from brainggm._defaults import ORIENTATIONS
from brainggm._utils._checks import check_choice, check_count
from brainggm._utils._limits import check_memory, check_size
from brainggm.exceptions import InputError
from brainggm.io._base._bids import parse_entities, read_sidecar
from brainggm.io._base._opening import decode_start, open_input
from brainggm.io._base._text_tables import TextTable, read_text_table

TIME_BY_REGIONS, REGIONS_BY_TIME = ORIENTATIONS

_START_BYTES = 4096


@dataclass(frozen=True)
class TableFile:
    """A file, with what the caller says about it: the options of ``read_timeseries``."""

    path: Path
    _: KW_ONLY
    orientation: str | None = None
    n_regions: int | None = None
    header: bool | None = None
    index_column: bool | None = None
    variable: str | None = None
    t_r: float | None = None

    def __post_init__(self) -> None:
        if self.orientation is not None:
            check_choice("orientation", self.orientation, ORIENTATIONS)
        if self.n_regions is not None:
            check_count("n_regions", self.n_regions)
        if self.t_r is not None and not (isinstance(self.t_r, Real) and 0 < self.t_r < np.inf):
            raise InputError(f"t_r must be a number of seconds above 0; got {self.t_r!r}.")
        for name in ("header", "index_column"):
            if not isinstance(value := getattr(self, name), bool | None):
                raise InputError(f"{name} must be True, False or None; got {value!r}.")

    @cached_property
    def start(self) -> bytes:
        """The first bytes, by which a format is recognised; none if the file cannot be read."""
        try:
            with open_input(self.path) as stream:
                return cast(BufferedReader, stream).read1(_START_BYTES)
        except InputError:  # Reading it will say why.
            return b""

    @cached_property
    def opening(self) -> str:
        """The first lines as text, by which a header is recognised."""
        return decode_start(self.start)

    @cached_property
    def text(self) -> TextTable:
        """All lines."""
        return read_text_table(self.path)

    @cached_property
    def sidecar(self) -> dict[str, Any]:
        """The content of the JSON files that apply to it."""
        return read_sidecar(self.path)

    @cached_property
    def entities(self) -> dict[str, str]:
        """The BIDS entities of its name."""
        return parse_entities(self.path)


@dataclass(frozen=True, eq=False)
class Grid:
    """Numbers, with whatever the file says about their rows and columns.

    ``header`` names the columns of ``values``. ``index`` holds the columns that describe the rows,
    by lower-case name. ``orientation`` and ``regions`` are set where the format gives them.
    """

    values: NDArray[np.float64]
    header: list[str] | None = None
    index: dict[str, NDArray[Any]] = field(default_factory=dict)
    orientation: str | None = None
    regions: NDArray[Any] | None = None


def check_shape(name: str, shape: Sequence[int]) -> None:
    """Refuse a matrix that is too large whichever way it is turned."""
    sizes = sorted([1, 1, *map(int, shape)])
    check_size(name, n_frames=sizes[-1], n_regions=sizes[-2])
    check_memory(f"Reading {name}", 3 * 8 * prod(sizes))
