"""Pieces of the files that other programs write."""

import numpy as np


def cell(items):
    """Return what scipy.io.savemat stores as a row of cells."""
    cells = np.empty((1, len(items)), object)
    for position, item in enumerate(items):
        cells[0, position] = item
    return cells
