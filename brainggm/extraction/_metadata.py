"""What a run's name, sidecar and header say about its space and timing."""

import re
from dataclasses import dataclass
from math import isclose
from numbers import Real
from pathlib import Path
from typing import Any

from brainggm._utils._messages import option, warn
from brainggm.exceptions import InputError
from brainggm.extraction._surfaces import SurfaceRun
from brainggm.extraction._volumes import Volumes
from brainggm.io import PLAUSIBLE_T_R, History, read_history, read_sidecar

_SECONDS_PER_UNIT = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6, "unknown": 1.0}


@dataclass(frozen=True)
class RepetitionTime:
    """A TR in seconds, or None with the reason, which matters only if a filter needs the TR."""

    seconds: float | None
    reason: str = ""


def space_of(path: Path | None) -> str | None:
    """Return the BIDS space in a file's name, if it has one."""
    found = re.search(r"(?:^|_)(?:space|tpl)-([A-Za-z0-9]+)", path.name) if path else None
    return found[1] if found else None


def is_mni(space: str) -> bool:
    """Tell whether a BIDS space has adult MNI coordinates. IXI549Space is SPM's."""
    word = space.lower()
    return word.startswith(("mni", "ixi549")) and not word.startswith(("mniinfant", "mnipediatric"))


def plausible_t_r(value: Any, origin: str) -> RepetitionTime:
    """Accept a number of seconds that a scanner could have used."""
    shortest, longest = PLAUSIBLE_T_R
    if (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and shortest <= float(value) <= longest
    ):
        return RepetitionTime(float(value))
    return RepetitionTime(
        None, f"{origin} gives a TR of {value}, not between {shortest:g} and {longest:g} seconds"
    )


def given_t_r(t_r: float, name: str) -> RepetitionTime:
    """Take a TR that the caller supplied, and say so if it has to be set aside."""
    found = plausible_t_r(t_r, option("t_r"))
    if found.seconds is None:
        warn("header_t_r_unusable", f"{name}: {found.reason}, so the TR is taken as unknown.")
    return found


def find_t_r(
    run: Volumes | SurfaceRun, t_r: float | None, history: History | None
) -> RepetitionTime:
    """Take the TR from the caller, else from the sidecar, else from the header."""
    if t_r is not None:
        return given_t_r(t_r, run.name)
    header, sidecar = _header_t_r(run), _sidecar_t_r(history)
    if sidecar is None:
        return header
    if (
        sidecar.seconds
        and header.seconds
        and not isclose(sidecar.seconds, header.seconds, rel_tol=1e-3)
    ):
        warn(
            "t_r_disagrees",
            f"{run.name}: the header gives a TR of {header.seconds:g} s and the sidecar "
            f"{sidecar.seconds:g} s. The sidecar's is used.",
        )
    return sidecar


def _header_t_r(run: Volumes | SurfaceRun) -> RepetitionTime:
    if isinstance(run, SurfaceRun):
        if run.timing.unit != "SECOND":
            return RepetitionTime(None, "its header gives no TR")
        return plausible_t_r(float(run.timing.step), "its header")
    header = run.image.header
    unit = "msec" if type(header).__name__ == "MGHHeader" else "unknown"
    if hasattr(header, "get_xyzt_units"):
        unit = {8: "sec", 16: "msec", 24: "usec"}.get(int(header["xyzt_units"]) & 56, "unknown")
    if type(header).__name__ == "AFNIHeader":
        unit = {77001: "msec", 77002: "sec"}.get(
            header.info.get("TAXIS_NUMS", [0] * 3)[2], "unknown"
        )
    step = float(header.get_zooms()[3])
    if unit == "unknown" and step == 1:  # What nibabel writes when nobody has set a TR.
        return RepetitionTime(None, "its header gives no TR")
    return plausible_t_r(float(f"{step * _SECONDS_PER_UNIT[unit]:.7g}"), "its header")


def image_history(run: Volumes | SurfaceRun) -> History | None:
    """Return what a pipeline has recorded about an image, or None if its sidecar is damaged."""
    if run.path is None:
        return History()
    try:
        read_sidecar(run.path)
    except InputError as error:
        warn("t_r_unknown", f"{error} Until then the TR is taken as unknown.")
        return None
    return read_history(run.path)


def _sidecar_t_r(history: History | None) -> RepetitionTime | None:
    if history is None:
        return RepetitionTime(None, "its sidecar cannot be read")
    if history.uneven:
        return RepetitionTime(None, "its sidecar has VolumeTiming in place of one")
    return None if history.stated_t_r is None else plausible_t_r(history.stated_t_r, "its sidecar")


def check_space(run: Volumes, atlas_path: Path | None, is_shen: bool) -> None:
    """Refuse Shen-268 outside MNI space, and doubt any other pairing that looks wrong."""
    space, atlas_space = space_of(run.path), space_of(atlas_path)
    if run.path and "+orig." in run.path.name:  # AFNI's mark for the scanner's own space.
        space = "orig"
    if is_shen and space and not is_mni(space):
        raise InputError(
            f"{run.name} is in space {space}, and Shen-268 is in adult MNI space. Use the run's "
            "MNI version, or warp the atlas to this space and pass that copy as the atlas."
        )
    if is_shen and not space and run.path and "_desc-preproc_bold" in run.path.name:
        warn(
            "space_unnamed",
            f"{run.name} names no space, which in fMRIPrep's output means native space. "
            "Shen-268 fits only runs in MNI space.",
        )
    if (
        space
        and atlas_space
        and space != atlas_space
        and not (is_mni(space) and is_mni(atlas_space))
    ):
        warn(
            "space_differs",
            f"{run.name} is in space {space} and the atlas in {atlas_space}. Check that they fit.",
        )
    header = run.image.header
    if (
        hasattr(header, "get_sform")
        and run.path
        and not (header["sform_code"] or header["qform_code"])
    ):
        warn(
            "no_orientation_in_header",
            f"{run.name} has neither sform nor qform, so its position and its left and right are "
            "guesses. Check the atlas against its mean image.",
        )
