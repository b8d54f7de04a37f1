"""What a producer's module supplies."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brainggm.io._formats._general._layout import read_table
from brainggm.io._formats._table_file import TableFile
from brainggm.series import RegionSeries


@dataclass(frozen=True)
class Producer:
    """How to tell one program's files, and how they differ from any other table."""

    recognises: Callable[[TableFile], bool]
    #: Frames that the file lacks, or marks as censored, count in ``n_dropped``.
    read: Callable[[TableFile], RegionSeries] = read_table
    #: The files besides its own sidecars that affect the reading.
    companions: Callable[[TableFile], list[Path]] = lambda _: []
    #: What the sidecars say, under the keys that ``_sidecars`` knows.
    metadata: Callable[[TableFile], dict[str, Any]] = lambda file: file.sidecar
