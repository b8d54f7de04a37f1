"""What the headings of a table say: which columns are no regions, and which ids the rest have."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The patterns are in lower case.
TIME_HEADING = re.compile(
    r"(frame|time|timepoint|timestamp|volume|vol|scan|sample|tr|t|onset|seconds|sec|sub.?brick)s?"
    r"([ _.]?(index|idx|number|num|no|id|point|s|sec|seconds|ms|\(\w+\)|\[\w+\]))?"
)
GROUP_HEADINGS = ("run", "session", "subject", "participant_id", "task", "phase", "file")
UNNAMED_HEADING = re.compile(r"\s*|unnamed: 0(\.\d+)?|index|idx|row|rownames?|\.\.\.1")
# Confounds as fMRIPrep, old and new, AFNI and people name them; then the design of a task.
_NUISANCE = re.compile(
    r"(glob(al)?[ _.]?(sig(nal)?|mean)?|gsr?|csf([ _]?wm)?|wm|(white|gr[ae]y)[ _]?matter"
    r"|(framewise[ _]?displacement|fd)(_\w+)?|rmsd|enorm|(\w*std_?|vx-wisestd|non-std)?dvars"
    r"|(trans|rot)[ _]?[xyz]|roll|pitch|yaw|motion|[a-z][ _]?comp[ _]?cor|cosine|aroma[ _a-z]+"
    r"|(motion_?|non_?steady_?state_?)?outliers?|censor(ed)?|scrub(bed|bing)?"
    r"|constant|intercept|(linear[ _]?)?(trend|drift)"
    r"|cond(ition)?|trial([ _]?type)?|block|event|stim(ulus)?|group)"
    r"([ _]?\d+)?(_derivative\d)?(_power\d)?"
)
_LABEL = re.compile(r"#?(\d{1,15})(?:\.0*)?", re.ASCII)
# A parcel of one voxel has whole values too, but larger ones, and more than a design has codes.
_LARGEST_CODE = 9
_FRAMES_PER_CODE = 5


def is_index_column(heading: str, column: NDArray[np.float64], position: int) -> bool:
    """Tell whether a column's heading says that it counts, times or groups the rows."""
    heading, known = heading.lower(), column[~np.isnan(column)]
    if heading in GROUP_HEADINGS or UNNAMED_HEADING.fullmatch(heading):
        leads = position == 0 and heading not in GROUP_HEADINGS
        return leads or bool(heading.strip() and (known == np.round(known)).all())
    if TIME_HEADING.fullmatch(heading):
        # One letter or two may just as well name a region.
        return len(heading) > 2 or (len(known) > 1 and bool(np.mean(np.diff(known) >= 0) > 0.9))
    return False


def nuisance_columns(headings: Sequence[str], values: NDArray[np.float64]) -> list[int]:
    """List the confounds and conditions that stand beside regions, by heading or by their codes."""
    whole = (values[:_FRAMES_PER_CODE] == np.round(values[:_FRAMES_PER_CODE])).all(axis=0)
    found = [
        position
        for position, heading in enumerate(headings)
        if _NUISANCE.fullmatch(heading.strip().lower())
        or (
            whole[position]
            and 2 * whole.sum() < len(whole)
            and not _LABEL.fullmatch(heading)
            and _holds_codes(values[:, position])
        )
    ]
    return found if len(found) < len(headings) else []


def region_ids(names: Sequence[str]) -> NDArray[Any]:
    """Return label values if every name spells one, as in "12", "12.0" or "#12"; else the names."""
    labels = [int(found[1]) for name in names if (found := _LABEL.fullmatch(name))]
    return np.array(labels if len(labels) == len(names) else names)


def _holds_codes(column: NDArray[np.float64]) -> bool:
    codes = np.unique(column[~np.isnan(column)])
    few = 1 < len(codes) <= len(column) / _FRAMES_PER_CODE
    return few and bool(np.isin(codes, np.arange(-1, _LARGEST_CODE + 1)).all())
