"""CONN: the ROI_Subject*.mat files of a project, and their export as CSV.

Both hold tissue signals and covariates beside the regions, and all of a subject's sessions.
"""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import InputError
from brainggm.io._formats._general._layout import to_series
from brainggm.io._formats._general._text_grid import read_text_grid
from brainggm.io._formats._history import History, from_sidecar
from brainggm.io._formats._producers._matlab import MATLAB, open_mat
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._producers._variables import Variable
from brainggm.io._formats._table_file import TIME_BY_REGIONS, Grid, TableFile, check_shape
from brainggm.series import RegionSeries

_NO_REGION = re.compile(
    r"Gr[ae]y Matter|White Matter|CSF|MotionMask|realignment|scrubbing|(Q[AC]_|Effect of ).*"
)
_FIRST_COMPONENT = re.compile(r"(.* Matter|CSF|.*\..*)_1")
# As a share of a condition's peak. Where blocks take turns, the weights cross at under a half.
_FULL_WEIGHT = 0.75
_CSV_HEADER = re.compile(r"^[#\" \t]*SessionNumber\b", re.MULTILINE)


def _is_roi_file(file: TableFile) -> bool:
    if MATLAB.recognises(file):
        with suppress(InputError), open_mat(file.path) as variables:  # Reading reports any damage.
            cells = {name for name, variable in variables.items() if variable.kind == "cell"}
            return cells >= {"data", "names"} and bool(cells & {"xyz", "conditionweights"})
    return False


def _read_mat(file: TableFile) -> RegionSeries:
    with open_mat(file.path) as variables:
        names = [str(np.ravel(name)[0]) for name in _cells(variables["names"])]
        columns = (cell.T if len(cell) == 1 else cell for cell in _cells(variables["data"]))
        data = dict(zip(names, columns, strict=True))
        places = zip(names, _cells(variables["xyz"]) if "xyz" in variables else [], strict=False)
        n_rows = max(map(len, data.values()))
        rows, index = _rows_of_condition(variables, n_rows, file.path)
        # Covariates have no place in the brain. An atlas's empty parcel may lack one too.
        covariates = {name for name, xyz in places if "." not in name and np.isnan(xyz).all()}
        regions = _choose_regions([name for name in names if name not in covariates], file)
        check_shape(str(file.path), (n_rows, len(regions)))
        # A region's first component is its mean.
        means = [data[n][rows, 0] if data[n].size else np.full(len(rows), np.nan) for n in regions]
        grid = Grid(np.column_stack(means).astype(float), regions, index, TIME_BY_REGIONS)
        series = to_series(grid, file)
        # ART's two columns are the change in the global signal, and the displacement.
        if np.shape(quality := data.get("QC_timeseries", ())) == (n_rows, 2):
            series = replace(series, motion=np.asarray(quality)[rows, 1])
        if len(scrubbing := data.get("scrubbing", ())) == n_rows and (
            count := np.asarray(scrubbing)[rows].any(axis=1).sum()
        ):
            warn(
                "conn_scrubbing",
                f"{file.path}: CONN's scrubbing marks {count} of {len(rows)} frames. They are "
                "kept, as in CONN, with what its regression and filter left of them.",
            )
    return series


def _cells(variable: Variable) -> list[NDArray[Any]]:
    return [np.asarray(cell.load()) for cell in variable.parts().values()]


def _rows_of_condition(
    variables: dict[str, Variable], n_rows: int, path: Path
) -> tuple[NDArray[np.int64], dict[str, NDArray[Any]]]:
    """Return the rows that belong to the file's condition, with their sessions and frames."""
    if "conditionweights" not in variables:
        sessions = variables.get("data_sessions")
        return np.arange(n_rows), {"session": np.ravel(sessions.load())} if sessions else {}
    weights = [np.ravel(cell) for cell in _cells(variables["conditionweights"])]
    rows = np.flatnonzero(weights[0] > 0)
    if not len(rows):
        raise InputError(f"{path}: this subject has no frame in the condition. Leave the file out.")
    # The fourth weight is each frame's number in its session, from 1.
    frames = weights[3][rows] - 1.0 if len(weights) > 3 else rows.astype(float)
    # Old versions store only the rows of the condition, so there a gap proves no new session.
    cropped = len(rows) == n_rows
    starts = np.diff(frames) <= 0 if cropped else np.diff(frames) != np.diff(rows)
    return rows, {"session": np.cumsum(np.r_[0, starts]), "frame": frames}


def lighter_frames(file: TableFile, others: Iterable[TableFile]) -> NDArray[np.bool_] | None:
    """Mark the frames of a condition's file that belong more to another condition.

    The weights are convolved with the haemodynamic response, so neighbouring blocks overlap.
    """
    own = _weights(file)
    lighter = np.zeros(len(own), bool)
    for other in others if own else ():
        theirs = _weights(other)
        by_frame = dict(theirs)
        weights = np.array(
            [(weight, by_frame.get(frame, 0) if frame else 0) for frame, weight in own]
        )
        peaks = weights[:, 0].max(), max(by_frame.values(), default=1)
        if n_full := (weights >= _FULL_WEIGHT * np.array(peaks)).all(axis=1).sum():
            raise InputError(
                f"{file.path} and {other.path} share {n_full} frames at full weight, so these "
                "conditions overlap. Compare conditions that take turns."
            )
        lighter |= weights[:, 0] <= weights[:, 1]
    return lighter if lighter.any() else None


def _weights(file: TableFile) -> list[tuple[bytes, float]]:
    """List a condition's frames with their weights. A frame is known by its values in any file."""
    if not _is_roi_file(file):
        return []
    with open_mat(file.path) as variables:
        if "conditionweights" not in variables:
            return []
        weights = np.ravel(_cells(variables["conditionweights"])[0])
        cells = (cell.T if len(cell) == 1 else cell for cell in _cells(variables["data"]))
        values = np.column_stack([cell[:, 0] for cell in cells if len(cell) == len(weights)])
    rows = zip(values[weights > 0], weights[weights > 0], strict=True)
    return [(row.tobytes() if np.nan_to_num(row).any() else b"", weight) for row, weight in rows]


def _choose_regions(names: list[str], file: TableFile) -> list[str]:
    """Leave out tissues and covariates, and choose among the atlases of a project."""
    names = [name for name in names if not _NO_REGION.fullmatch(name)]
    if not names:
        raise InputError(f"{file.path} holds only tissue signals. Add an atlas to CONN's ROIs.")
    sizes = Counter(name.partition(".")[0] for name in names if "." in name)
    menu = listing(f"{atlas} ({size} regions)" for atlas, size in sizes.items()) or "single ROIs"
    fitting = [atlas for atlas, size in sizes.items() if size == file.n_regions]
    # A cohort's option may name the variable of any MATLAB file, which here is always "data".
    named = file.variable if file.variable != "data" else None
    if wanted := named or (fitting[0] if len(fitting) == 1 else None):
        if wanted not in sizes:
            raise InputError(f"{file.path} has no atlas {wanted!r}; it has {menu}.")
        return [name for name in names if name.startswith(f"{wanted}.")]
    if len(sizes) > 1:
        warn(
            "conn_several_atlases",
            f"{file.path} holds several atlases, whose regions may overlap: {menu}. All were "
            f"read; choose one with {option('variable', sizes.most_common(1)[0][0])}.",
        )
    return names


def _read_csv(file: TableFile) -> RegionSeries:
    # Each heading ends in the number of a component. The commas inside one are not quoted.
    lines = [
        (number, '"' + re.sub(r"(^SessionNumber|_\d+),", r'\1","', text) + '"')
        if re.fullmatch(r'SessionNumber,[^"]*_1,[^"]*', text)
        else (number, text)
        for number, text in file.text.lines
    ]
    grid = read_text_grid(replace(file.text, lines=lines))
    headings = grid.header or []
    if not any(map(_FIRST_COMPONENT.fullmatch, headings)):  # Such as ROI_1, ROI_2: no components.
        renamed = ["session" if name == "SessionNumber" else name for name in headings]
        return to_series(replace(grid, header=renamed or None), file)
    means = {name[:-2]: k for k, name in enumerate(headings) if name.endswith("_1")}
    regions = _choose_regions(list(means), file)
    values, sessions = grid.values[:, [means[name] for name in regions]], grid.values[:, 0]
    return to_series(Grid(values, regions, {"session": sessions}, TIME_BY_REGIONS), file)


def _project_files(file: TableFile) -> list[Path]:
    """Find conn_x.mat, the project to which conn_x/results/preprocessing belongs."""
    folder = file.path.absolute().parent
    if folder.parts[-2:] != ("results", "preprocessing"):
        return []
    return list(filter(Path.is_file, [Path(f"{folder.parents[1]}.mat")]))


def _history(file: TableFile) -> History:
    subject, projects = re.search(r"Subject0*([1-9]\d*)", file.path.name), _project_files(file)
    if not (subject and projects):
        return from_sidecar(file.sidecar)
    try:
        t_rs, (high, low) = _project_settings(projects[0], projects[0].stat().st_mtime_ns)
    except InputError as error:
        warn(
            "conn_project_unreadable",
            f"The TR and filter of {file.path} are taken as unknown: {error}",
        )
        return from_sidecar(file.sidecar)
    t_r = t_rs[: int(subject[1])][-1]  # The last one listed holds for all later subjects.
    known = {} if np.isnan(t_r) else {"RepetitionTime": t_r}
    known |= {"HighPass": high, "LowPass": low}
    return from_sidecar(known | file.sidecar, filter_kind="fourier")


@lru_cache(maxsize=4)
def _project_settings(path: Path, _modified: int) -> tuple[list[float], list[float]]:
    """Return each subject's TR, and the band. All subjects share this one large file."""
    with open_mat(path) as variables:
        project = variables["CONN_x"].parts()
        t_rs = np.ravel(project[".Setup"].parts()[".RT"].load()).astype(float).tolist()
        high, low = np.ravel(project[".Preproc"].parts()[".filter"].load()).astype(float).tolist()
        return t_rs or [np.nan], [high, low]


ROI_FILE = Producer(_is_roi_file, _read_mat, _project_files, _history)
CSV_EXPORT = Producer(
    lambda file: bool(_CSV_HEADER.search(file.opening)), _read_csv, _project_files, _history
)
