"""AFNI's 3dNetCorr: a row for each region that is present, and the labels in a file beside it."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import option, warn
from brainggm.exceptions import InputError
from brainggm.io._base._bids import extension_of, sibling
from brainggm.io._base._text_tables import is_comment, read_text_table
from brainggm.io._formats._general._layout import to_series
from brainggm.io._formats._general._text_grid import read_text_grid
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._table_file import REGIONS_BY_TIME, Grid, TableFile
from brainggm.series import RegionSeries


def _read(file: TableFile) -> RegionSeries:
    path, labels = file.path, None
    values = read_text_grid(file.text, header=False).values
    # With -ts_label, 3dNetCorr starts each line with the label; it writes values as 1.000e+00.
    lines = [text for _, text in file.text.lines if not is_comment(text)]
    if all(text.split()[0].isdecimal() for text in lines) and (values > np.floor(values)).any():
        labels, values = values[:, 0].astype(np.int64), values[:, 1:]
    elif netcc := _netcc_files(file):
        labels = _netcc_labels(netcc[0])
        if len(labels) != len(values):
            raise InputError(
                f"{path} has {len(values)} regions and {netcc[0].name} has {len(labels)} labels. "
                "Both must come from the same run of 3dNetCorr."
            )
    else:
        message = (
            f"{path} does not say which parcels it holds, since 3dNetCorr leaves out those that "
            f"are absent. Put {sibling(path, '.netcc').name}, which has the labels, beside it."
        )
        if file.orientation is None:
            raise InputError(
                f"{message} If every run has the same parcels, "
                f"{option('orientation', REGIONS_BY_TIME)} reads it without labels."
            )
        warn("netcorr_labels", message)
    return to_series(Grid(values, orientation=REGIONS_BY_TIME, regions=labels), file)


def _netcc_files(file: TableFile) -> list[Path]:
    beside = (sibling(file.path, suffix) for suffix in (".netcc", ".netcc.gz"))
    return list(filter(Path.is_file, beside))[:1]


def _netcc_labels(path: Path) -> NDArray[np.int64]:
    """Return the last row of whole numbers above the first matrix; names may precede it."""
    labels: list[str] = []
    for _, text in read_text_table(path).lines:
        cells = text.split()
        if cells and all(map(str.isdecimal, cells)):
            labels = cells
        elif len(labels) > 1:
            break
    return np.array(labels, np.int64)


NETCORR = Producer(lambda file: extension_of(file.path) == ".netts", _read, _netcc_files)
