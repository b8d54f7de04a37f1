"""Framewise displacement, from a file that holds it or from realignment parameters."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import warn
from brainggm.exceptions import InputError
from brainggm.io import LARGEST_USUAL_MOTION, read_confounds, read_text

_HEADING = re.compile(r"fd|framewise[ _.-]?displacement(_hash-.*)?", re.IGNORECASE)
_HEAD_RADIUS = 50  # In millimetres, as in Power et al. (2012).
_DEGREE = np.pi / 180
# Heads move by about as many degrees as millimetres, and so by some fifty times fewer radians.
_CLEAR_RATIO = 12
_LEAST_RATIO = 3


class _Layout(NamedTuple):
    """Which of six columns are the rotations, and their unit in radians."""

    rotations: slice
    unit: float


_FIRST, _LAST = slice(0, 3), slice(3, 6)
_SPM, _FSL = _Layout(_LAST, 1.0), _Layout(_FIRST, 1.0)
_AFNI, _HCP = _Layout(_FIRST, _DEGREE), _Layout(_LAST, _DEGREE)
# In lower case, without marks: fMRIPrep's, its early ones, and AFNI's.
_BY_HEADINGS = {
    ("transx", "transy", "transz", "rotx", "roty", "rotz"): _SPM,
    ("x", "y", "z", "rotx", "roty", "rotz"): _SPM,
    ("roll", "pitch", "yaw", "ds", "dl", "dp"): _AFNI,
}
_BY_FILE_NAME = {
    r"^rp_": _SPM,
    r"\.par$": _FSL,
    r"\.1d$": _AFNI,
    r"movement_regressors": _HCP,
}


def displacement(table: pd.DataFrame) -> NDArray[np.float64] | None:
    """Return framewise displacement, if a table has it and it has not been centred."""
    names = [name for name in table if _HEADING.fullmatch(str(name))]
    if not names or ((values := table[names[0]].to_numpy(np.float64)) < 0).any():
        return None
    return np.where(values < np.inf, values, np.nan)


def read_motion(path: Path, n_frames: int, run_name: str) -> NDArray[np.float64] | None:
    """Read a run's displacement. It serves only checks, so a run does not fail for lack of it."""
    try:
        return _read(path, n_frames, run_name)
    except InputError as error:
        warn("motion_unread", f"{error} Until then this run's motion stays unchecked.")
        return None


def _read(path: Path, n_frames: int, run_name: str) -> NDArray[np.float64]:
    table = read_confounds(path)
    if 1 in table.shape:
        values = displacement(pd.DataFrame({"fd": table.to_numpy().ravel()}))
        if values is None:
            raise _no_displacement(path, "negative values")
    elif (values := displacement(table)) is None:
        if len(table) != n_frames:
            raise InputError(
                f"{path} has {len(table)} rows, and {run_name} has {n_frames} frames. Check that "
                "it belongs to this run."
            )
        values = _from_realignment(path, table)
    if n_frames - len(values) not in (0, 1):
        raise InputError(
            f"{path} has {len(values)} values, and {run_name} has {n_frames} frames. Motion needs "
            "one for each frame, or for each but the first: check that it belongs to this run."
        )
    known = values[~np.isnan(values)]
    if not known.size:
        raise _no_displacement(path, "no values")
    if (known == np.round(known)).all() and known.any():
        raise _no_displacement(path, "only whole numbers, as a censor file or a count does")
    if np.median(known) > LARGEST_USUAL_MOTION:
        raise _no_displacement(path, f"a median of {np.median(known):.3g}, as DVARS might")
    if len(values) < n_frames and _has_inner_blank(path):
        doubt = "a blank line among its values, where n/a would keep the frame's place"
        raise _no_displacement(path, doubt)
    return np.concatenate([np.full(n_frames - len(values), np.nan), values])


def _no_displacement(path: Path, found: str) -> InputError:
    return InputError(
        f"{path} has {found}. Give framewise displacement in millimetres, or the six realignment "
        "parameters of SPM, FSL or AFNI."
    )


def _has_inner_blank(path: Path) -> bool:
    binary = path.suffix in (".npy", ".npz", ".mat")
    return not binary and bool(re.search(r'\d"?\s*\n[ \t"]*\n\s*"?[\d.]', read_text(path)))


def _from_realignment(path: Path, table: pd.DataFrame) -> NDArray[np.float64]:
    """Add up each frame's absolute steps, with rotations as arcs on a sphere (Power's measure)."""
    parameters, stated = _six_parameters(path, table)
    steps = np.abs(np.diff(parameters, axis=0))
    if (layout := _layout(steps, stated)) is None:
        raise InputError(
            f"{path} has six columns, and it is unclear which are rotations, or in which unit. "
            "Head them trans_x, trans_y, trans_z (mm) and rot_x, rot_y, rot_z (radians)."
        )
    steps[:, layout.rotations] *= _HEAD_RADIUS * layout.unit
    return np.concatenate([[np.nan], steps.sum(axis=1)])


def _six_parameters(path: Path, table: pd.DataFrame) -> tuple[NDArray[np.float64], _Layout | None]:
    """Return the parameters, and the layout that their headings or the file's name suggest."""
    columns = {re.sub(r"[\W_]", "", str(heading)).lower(): heading for heading in table}
    for headings, layout in _BY_HEADINGS.items():
        if all(heading in columns for heading in headings):
            return table[[columns[heading] for heading in headings]].to_numpy(np.float64), layout
    name, values = path.name.lower(), table.to_numpy(np.float64)
    stated = next((own for mark, own in _BY_FILE_NAME.items() if re.search(mark, name)), None)
    if re.search(r"_deriv\b", name):
        raise _no_displacement(path, "the parameters' derivatives, to judge by its name")
    if values.shape[1] == 9 and np.array_equal(values[:, 0], np.arange(len(values))):
        return values[:, 1:7], _AFNI  # 3dvolreg -dfile counts the frames, and adds two errors.
    if values.shape[1] == 6 or (values.shape[1] == 12 and stated == _HCP):
        return values[:, :6], stated
    raise _no_displacement(path, f"{values.shape[1]} columns")


def _layout(steps: NDArray[np.float64], stated: _Layout | None) -> _Layout | None:
    """Accept the stated layout if the sizes of the steps fit it. Radians show without one."""
    first, last = np.nansum(steps[:, _FIRST]), np.nansum(steps[:, _LAST])
    if stated is None:
        if first > _CLEAR_RATIO * last > 0:
            return _SPM
        return _FSL if last > _CLEAR_RATIO * first > 0 else None
    rotations, translations = (first, last) if stated.rotations == _FIRST else (last, first)
    if stated.unit == _DEGREE:
        fits = max(first, last) <= _CLEAR_RATIO * min(first, last)
    else:
        fits = _LEAST_RATIO * rotations <= translations
    return stated if fits else None
