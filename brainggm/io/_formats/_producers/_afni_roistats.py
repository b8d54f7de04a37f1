"""AFNI's 3dROIstats: a row per frame, and one or more statistics for each region."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import WHITESPACE, Line, TextTable
from brainggm.io._formats._general._layout import to_series
from brainggm.io._formats._general._text_grid import read_text_grid
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile
from brainggm.series import RegionSeries

_AVERAGES = ("mean", "nzmean", "med", "nzmed")  # The first that a file has is read.
_HEADER = re.compile(
    r"^[#\" \t]*(?i:File\W+Sub.brick|name\t\t\t(NZ)?Me(an|d)_)|Mean_\d+\b.*Mean_\d", re.MULTILINE
)
# With -quiet, a tab goes before each value, and -numROI leaves a space for an absent region.
_QUIET_START = re.compile(r"(\t )*\t-?\d+\.\d{6}\t")
_MOST_STATISTICS = 6
# Fewer regions could fall into two levels by chance. Six do so in one atlas of 462.
_FEWEST_REGIONS = 6


def _read(file: TableFile) -> RegionSeries:
    grid = read_text_grid(_in_plain_layout(file.text))
    headings = grid.header or []
    parts = [[*re.split("[_ ]", heading, maxsplit=1), ""] for heading in headings]
    statistics = [(statistic.lower(), label) for statistic, label, *_ in parts]
    average = next(filter(dict(statistics).get, _AVERAGES), None)
    if average is None:
        raise InputError(
            f"{file.path} has no column of means; it has {listing(headings, 4) or 'no header'}. "
            "Run 3dROIstats without -nomeanout, or with -nzmean."
        )
    labels = {label for statistic, label in statistics if statistic == average}
    kept = {
        k: label if statistic == average else headings[k]
        for k, (statistic, label) in enumerate(statistics)
        if statistic == average or (label not in labels and (headings[k] or k == 0))
    }
    means = replace(grid, values=grid.values[:, list(kept)], header=list(kept.values()))
    return replace(to_series(means, file, TIME_BY_REGIONS), positional=False)


def _in_plain_layout(table: TextTable) -> TextTable:
    """Rewrite any layout as that of -nobriklab, under one header."""
    if table.delimiter == WHITESPACE:
        return table
    lines: list[Line] = []
    for number, saved in table.lines:
        text = "\t".join(table.cells(saved))
        # -1Dformat puts the dataset and sub-brick in a comment above their values.
        if lines and lines[-1][1].startswith("#") and (indent := re.match(r"#?\t\t#?", text)):
            cells = text[indent.end() :].removeprefix("\t")
            text = f"{lines.pop()[1][1:]}\t{cells}"
        # -1DRformat joins the two with an underscore.
        text = re.sub(r"^name\t\t\t", "File\tSub-brick\t", text)
        text = re.sub(r"^([^\t]*?)_(\d+(?:\[.*\])?)\t\t\t", r"\1\t\2\t", text)
        lines.append((number, re.sub(r"^([^\t]*\t\d+)\[[^\t]*\]\t", r"\1\t", text)))
    # A loop that appends one run after another repeats the header.
    headers = [line for line in lines if line[1].startswith("File\t")]
    repeats = {line for line in headers[1:] if line[1] == headers[0][1]}
    return TextTable(table.path, [line for line in lines if line not in repeats], "\t")


def _read_quiet(file: TableFile) -> RegionSeries:
    lines = [(number, re.sub(r"\t (?=\t|$)", "\tn/a", text)) for number, text in file.text.lines]
    grid = read_text_grid(replace(file.text, lines=lines), header=file.header)
    count = 1 if file.index_column is False else _count_statistics(grid.values)
    if count > 1:
        warn(
            "roistats_statistics",
            f"{file.path} looks like the output of 3dROIstats -quiet with {count} statistics for "
            "each region, and only the first of each was read. If every column is a region, pass "
            f"{option('index_column', False)}.",
        )
    return to_series(replace(grid, values=grid.values[:, ::count]), file)


def _count_statistics(values: NDArray[np.float64]) -> int:
    """Tell how many columns each region has, where no header says so."""
    values = values[:, np.isfinite(values).all(axis=0)]
    width = values.shape[1]
    for count in range(2, min(_MOST_STATISTICS, width // _FEWEST_REGIONS) + 1):
        means, others = values[:, ::count], (values[:, k::count] for k in range(1, count))
        if width % count == 0 and all(_is_other_statistic(means, other) for other in others):
            return count
    return 1


def _is_other_statistic(means: NDArray[np.float64], other: NDArray[np.float64]) -> bool:
    """Tell a constant (-nzvoxels), a multiple of the means (-nzmean), or another level (-sigma)."""
    if (other == other[0]).all():
        return True
    squares = (means**2).sum(axis=0)
    factors = (means * other).sum(axis=0) / np.where(squares > 0, squares, 1)
    if ((other - factors * means).std(axis=0) <= 1e-3 * other.std(axis=0)).all():
        return True
    ours, theirs = means.mean(axis=0), other.mean(axis=0)
    gap = max(theirs.min() - ours.max(), ours.min() - theirs.max())
    return bool(gap > np.median(means.std(axis=0)))


ROISTATS = Producer(lambda file: bool(_HEADER.search(file.opening)), _read)
QUIET_ROISTATS = Producer(lambda file: bool(_QUIET_START.match(file.opening)), _read_quiet)
