"""The headings by which tables mark columns that are not regions. All are in lower case."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm.series import GROUP_HEADINGS, TIME_HEADING, UNNAMED_HEADING

REGION_NAME = re.compile(r"(region|roi|parcel|label|node)s?([ _.]?(id|name|label))?|node/volume")
SUBJECT_HEADING = re.compile(r"(sub|subj|subject|participant|scandir)([ _.-]?id)?|id")
# The name of one frame, such as t12 or a time of day.
MOMENT = re.compile(r"(t|tr|time|timepoint|frame|vol|volume|scan)[ _.-]?\d+|\d[\d:./ tz+-]+", re.I)


def is_known(heading: str) -> bool:
    """Tell whether a heading is one that describes the rows."""
    patterns = (TIME_HEADING, REGION_NAME, UNNAMED_HEADING)
    return heading in GROUP_HEADINGS or any(pattern.fullmatch(heading) for pattern in patterns)


def is_automatic(names: Sequence[str]) -> bool:
    """Tell whether names are just what pandas, R or MATLAB calls columns that have none."""
    numbered = ([f"{stem}{k + 1}" for k in range(len(names))] for stem in ("V", "Var"))
    return list(names) == [str(k) for k in range(len(names))] or list(names) in numbered


def are_ids(column: NDArray[Any]) -> bool:
    """Tell a column of region ids from one that labels frames, whose few values repeat."""
    return 2 * len(np.unique(column)) > len(column)
