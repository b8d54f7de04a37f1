"""BioImage Suite's roimean.txt: under "ROI" a count of frames, and under "ROI k" label k + 1."""

import re
from dataclasses import replace

import numpy as np

from brainggm.io._formats._general._layout import to_series
from brainggm.io._formats._general._text_grid import read_text_grid
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile
from brainggm.series import RegionSeries

_HEADER = re.compile(r"^(?=.*\bROI[\" ]*([\t,;|]|$)).*\bROI \d", re.IGNORECASE | re.MULTILINE)


def _recognises(file: TableFile) -> bool:
    return file.path.name.endswith("roimean.txt") or bool(_HEADER.search(file.opening))


def _read(file: TableFile) -> RegionSeries:
    grid = read_text_grid(file.text, header=file.header)
    headings = [re.sub("^roi", "ROI", name, flags=re.IGNORECASE) for name in grid.header or []]
    if "ROI" not in headings:  # Some are passed on without their header.
        counted = not grid.index and np.array_equal(grid.values[:, 0], range(len(grid.values)))
        return to_series(grid, file, TIME_BY_REGIONS if counted else None)
    shift = int("ROI 0" in headings)
    labels = [re.sub(r"^ROI (\d+)$", lambda k: str(int(k[1]) + shift), name) for name in headings]
    labels[headings.index("ROI")] = "volume"
    return to_series(replace(grid, header=labels), file, TIME_BY_REGIONS)


ROIMEAN = Producer(_recognises, _read)
