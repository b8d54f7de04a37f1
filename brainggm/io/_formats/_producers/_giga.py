"""giga_connectome: a header of positions, and one sidecar for all the atlases of a run."""

from functools import partial

from brainggm.io._formats._general._layout import read_table
from brainggm.io._formats._history import History, from_sidecar
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile


def _history(file: TableFile) -> History:
    names = list(map(str, file.sidecar["ConfoundRegressors"]))
    return from_sidecar(file.sidecar).after_regressing(names)


GIGA_CONNECTOME = Producer(
    lambda file: isinstance(file.sidecar.get("ConfoundRegressors"), list),
    partial(read_table, usual_orientation=TIME_BY_REGIONS),
    history=_history,
)
