"""giga_connectome: a header of positions, and one sidecar for all the atlases of a run."""

from functools import partial
from typing import Any

from brainggm.io._formats._general._layout import read_table
from brainggm.io._formats._history import History, from_sidecar
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile

# The cut-off of fMRIPrep's cosine regressors, which giga_connectome regresses out.
_COSINE_HIGH_PASS = 1 / 128


def _history(file: TableFile) -> History:
    regressors = file.sidecar["ConfoundRegressors"]
    known: dict[str, Any] = {"n_regressors": len(regressors)}
    if any(str(name).startswith("cosine") for name in regressors):
        known |= {"high_pass": _COSINE_HIGH_PASS, "filter_kind": "cosine"}
    return from_sidecar(file.sidecar, **known)


GIGA_CONNECTOME = Producer(
    lambda file: isinstance(file.sidecar.get("ConfoundRegressors"), list),
    partial(read_table, usual_orientation=TIME_BY_REGIONS),
    history=_history,
)
