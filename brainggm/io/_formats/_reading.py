"""Reading one run's region series, or its regressors, from a table."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from brainggm.exceptions import InputError
from brainggm.io._base._bids import extension_of, sidecar_files
from brainggm.io._base._opening import require_file
from brainggm.io._base._text_tables import check_distinct
from brainggm.io._formats._history import History
from brainggm.io._formats._producers._conn import lighter_frames
from brainggm.io._formats._producers._registry import find_producer, read_grid
from brainggm.io._formats._sidecars import plausible_t_r
from brainggm.io._formats._table_file import TableFile
from brainggm.series import RegionSeries, drop_dead_frames, drop_frames

_IMAGE_EXTENSIONS = (".nii", ".hdr", ".img", ".mgz", ".mgh", ".brik", ".head")


def read_timeseries(
    path: str | os.PathLike[str],
    *,
    orientation: str | None = None,
    n_regions: int | None = None,
    header: bool | None = None,
    index_column: bool | None = None,
    variable: str | None = None,
    t_r: float | None = None,
) -> RegionSeries:
    """Read one run's region series from a table.

    Reads delimited text, ``.npy``, ``.npz``, ``.mat`` and CIFTI's ``.ptseries.nii``, and knows
    the layouts of AFNI, BioImage Suite, CONN, C-PAC, giga_connectome, HALFpipe and XCP-D. The
    options are for files that leave their layout open; the error then names the one to pass.

    Parameters
    ----------
    path : path-like
        The file. Text may be compressed with gzip.
    orientation : {"time-by-regions", "regions-by-time"}, optional
        Whether rows are frames or regions. By default the format, the names or ``n_regions``
        decide; failing those, rows are frames if there are at least as many rows as columns.
    n_regions : int, optional
        The size of the atlas. An axis of this length is taken as the regions.
    header : bool, optional
        Whether the first row labels the columns. Detected by default.
    index_column : bool, optional
        Whether the first column counts or labels the rows. Detected by default. False also keeps
        the columns that are named like clocks, confounds or conditions.
    variable : str, optional
        The variable to read from a ``.mat`` or ``.npz`` file with several matrices. Name a field
        or a cell as in MATLAB: ``"data.movie"``, ``"runs{2,1}"``. In CONN's files, the atlas.
    t_r : float, optional
        Repetition time in seconds. The default is the JSON sidecar's, if there is one.

    Returns
    -------
    RegionSeries
        Time x regions, with the values as stored. Regions without data stay as columns of NaN.
        The filter, regressors and motion are those that the files beside the table record.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large, or could be read in more than one way.

    Warns
    -----
    DataWarning
        When frames are dropped: those that the pipeline censored, those that are zero or missing
        in every region, and stretches of identical frames. The rest keep their numbers. Also
        when columns of confounds or conditions are left out.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "run.csv")
    ...     np.savetxt(path, np.random.default_rng(0).normal(size=(40, 3)), delimiter=",")
    ...     read_timeseries(path).shape
    (40, 3)
    """
    return read_run(
        path,
        orientation=orientation,
        n_regions=n_regions,
        header=header,
        index_column=index_column,
        variable=variable,
        t_r=t_r,
    )[0]


# Infinite values are read as they are; the analyses refuse them, with their place.
@np.errstate(invalid="ignore", over="ignore")
def read_run(
    path: str | os.PathLike[str], compared_with: Iterable[Path] = (), **options: Any
) -> tuple[RegionSeries, int, History]:
    """Return what ``read_timeseries`` does, the frames before any were dropped, and the history.

    ``compared_with`` are the files of other phases, to which some frames may rather belong.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name one file; got {type(path).__name__}.")
    path = Path(path).expanduser()
    file = TableFile(path, **options)
    require_file(path)
    if is_image(path):
        raise InputError(
            f"{path} is an image, not a table. Make region series of it with "
            "extract_timeseries (brainggm extract). If it only holds a matrix, as GIFT's time "
            "courses do, save that with numpy.save."
        )
    if extension_of(path) == ".gii":
        raise InputError(
            f"{path} is a surface file (GIFTI), which is not read. Give a CIFTI .dtseries.nii with "
            "a .dlabel.nii atlas, or parcellate it first."
        )
    producer = find_producer(file)
    history, series = producer.history(file), producer.read(file)
    if not series.usable.any():
        raise InputError(f"{path} holds only missing values. Check the step that wrote it.")
    others = [TableFile(other) for other in compared_with if other != path]
    if others and (lighter := lighter_frames(file, others)) is not None:
        series = drop_frames(series, lighter, "weighted more in the condition it is compared with")
        history = replace(history, ceded=True)
    series = history.apply(series)
    n_frames = len(series) + series.n_dropped
    # The regressors were removed from the frames that are left, so dropping keeps their count.
    live = replace(drop_dead_frames(series), n_regressors=series.n_regressors)
    n_dropped = live.n_dropped + (history.n_scrubbed or 0)
    return (
        replace(live, t_r=_t_r(file, history, series.t_r), n_dropped=n_dropped),
        n_frames,
        history,
    )


def _t_r(file: TableFile, history: History, in_file: float | None) -> float | None:
    """Take the TR from the caller, else from the sidecar, else from the file itself."""
    t_r = plausible_t_r(file.t_r, f"t_r for {file.path}") if file.t_r else history.t_r(file.path)
    if t_r or in_file is None or history.uneven:
        return t_r
    return plausible_t_r(in_file, f"The time step of {file.path}")


def is_image(path: Path) -> bool:
    """Tell an image from a table of region series, by name."""
    return extension_of(path) in _IMAGE_EXTENSIONS and not path.name.endswith(".ptseries.nii")


def companion_files(path: Path) -> list[Path]:
    """List the files beside a run that affect how it is read."""
    file = TableFile(path)
    try:
        return [*sidecar_files(path), *find_producer(file).companions(file)]
    except InputError:  # A file is damaged, which reading the run will report.
        return sidecar_files(path)


def read_history(path: Path) -> History:
    """Read what a pipeline has recorded about a run, which may be a table or an image."""
    file = TableFile(path)
    return find_producer(file).history(file)


def read_confounds(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read confounds as floats, a row per frame, leaving missing values as NaN.

    A file without a header, such as the motion parameters of FSL, SPM or AFNI, gets the column
    names 0, 1, ...
    """
    path = Path(path)
    grid = read_grid(TableFile(path))
    values, names = grid.values, grid.header
    if names is None and _is_column_count(values):
        values = values[1:]
    if names is None:
        return pd.DataFrame(values)
    if names[0] in ("", "Unnamed: 0") and not grid.index:  # The row numbers of pandas or R.
        values, names = values[:, 1:], names[1:]
    check_distinct(names, path)
    return pd.DataFrame(values, columns=names)


def _is_column_count(values: np.ndarray) -> bool:
    """Tell whether the first row is the 0, 1, 2, ... with which pandas heads unnamed columns."""
    count, fractional = np.arange(values.shape[1]), (values[1:] > np.floor(values[1:])).any()
    counts = any(np.array_equal(values[0], count + first) for first in (0, 1))
    return counts and (len(count) > 2 or (len(count) == 2 and bool(fractional)))
