"""What a producer's module supplies."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from brainggm.io._formats._general._layout import read_table
from brainggm.io._formats._history import History, from_sidecar
from brainggm.io._formats._table_file import TableFile
from brainggm.series import RegionSeries


def _as_stated(file: TableFile) -> History:
    # A lab may mean by DummyScans those that the scanner discarded, so their use is announced.
    return from_sidecar(file.sidecar, leading_from="its sidecar")


@dataclass(frozen=True)
class Producer:
    """How to tell one program's files, and how they differ from any other table."""

    recognises: Callable[[TableFile], bool]
    read: Callable[[TableFile], RegionSeries] = read_table
    #: The files besides its own sidecars that affect the reading.
    companions: Callable[[TableFile], list[Path]] = lambda _: []
    #: What was done to the run, which may be a table or an image.
    history: Callable[[TableFile], History] = _as_stated
