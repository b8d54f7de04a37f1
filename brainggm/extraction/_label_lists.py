"""The plain text files in which atlases list their regions' names."""

import re
from collections.abc import Sequence

import pandas as pd

_LABEL = r"(?P<index>\d+)"
_NAME = r"(?P<name>.*?[^\W\d_].*?)"  # With at least one letter.
_GAP = r"[\s,;]+"
_COLOUR = rf"(?:{_GAP}\d+){{3,4}}"
# Tried in order, and every line must fit.
_LAYOUTS = (
    rf"{_LABEL}{_GAP}{_NAME}{_COLOUR}",  # FreeSurfer.
    rf"{_NAME}{_GAP}{_LABEL}{_COLOUR}",  # Connectome Workbench.
    rf'{_LABEL}(?:\s+[\d.]+){{6}}\s+"{_NAME}"',  # ITK-SNAP.
    rf"{_LABEL}{_GAP}(?P<name>\S*[^\W\d_]\S*){_GAP}\d{{4,}}",  # MRIcron, with AAL's own codes.
    rf"{_LABEL}{_GAP}{_NAME}",
)
_WORKBENCH_SECOND_LINE = re.compile(r"\d+(\s+\d+){4}")


def lines_of(text: str) -> list[str]:
    """Return a line for each region. Workbench puts a label and its colour below the name."""
    lines = [line.strip().strip(",;").strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    names, numbers = lines[::2], lines[1::2]
    if len(names) == len(numbers) and all(map(_WORKBENCH_SECOND_LINE.fullmatch, numbers)):
        return [f"{name} {below}" for name, below in zip(names, numbers, strict=True)]
    return lines


def labelled_names(lines: Sequence[str]) -> pd.DataFrame | None:
    """Return the columns index and name, if every line has both in one of the known layouts."""
    for layout in _LAYOUTS:
        matches = [match for line in lines if (match := re.fullmatch(layout, line))]
        if lines and len(matches) == len(lines):
            rows = [(int(match["index"]), match["name"].strip('"')) for match in matches]
            return pd.DataFrame(rows, columns=["index", "name"])
    return None


def are_bare_names(lines: Sequence[str]) -> bool:
    """Tell a list of names from a table, and from lines of which only some have a label."""
    has_cells = any("\t" in line or line.isdecimal() for line in lines)
    return not has_cells and all(labelled_names([line]) is None for line in lines)
