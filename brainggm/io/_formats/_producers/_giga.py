"""giga_connectome: a header of positions, and one sidecar for all the atlases of a run."""

from functools import partial
from typing import Any

from brainggm.io._formats._general._layout import read_table
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile

# The cut-off of fMRIPrep's cosine regressors, which giga_connectome regresses out.
_COSINE_HIGH_PASS = 1 / 128


def _metadata(file: TableFile) -> dict[str, Any]:
    regressors = file.sidecar["ConfoundRegressors"]
    cosines = any(str(name).startswith("cosine") for name in regressors)
    high_pass = _COSINE_HIGH_PASS if cosines else None
    return {"HighPass": high_pass, "NumberOfRegressors": len(regressors)} | file.sidecar


GIGA_CONNECTOME = Producer(
    lambda file: isinstance(file.sidecar.get("ConfoundRegressors"), list),
    partial(read_table, usual_orientation=TIME_BY_REGIONS),
    metadata=_metadata,
)
