"""Choosing one matrix among the variables of a NumPy or MATLAB file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._limits import MAX_REGIONS
from brainggm._utils._messages import listing, option
from brainggm.exceptions import InputError
from brainggm.io._formats._table_file import Grid, check_shape

_REGION_VARIABLES = ("regions", "labels", "region_labels", "roi_labels", "roi_names", "roi_numbers")
_LONGEST_NAME_BYTES = 4096
_READABLE = ("numbers", "text")
_COORDINATES = 3
TRUTHS = "true and false"


@dataclass(frozen=True)
class Variable:
    """An array in a file, known by its header until it is loaded.

    ``kind`` is "numbers", "text", "cell", "struct", or a description of what cannot be used.
    ``parts`` gives the cells or fields, under what MATLAB adds to a name to reach each.
    """

    shape: tuple[int, ...]
    kind: str
    load: Callable[[], NDArray[Any]]
    orientation: str | None = None
    parts: Callable[[], dict[str, "Variable"]] = dict

    @property
    def n_axes(self) -> int:
        """The number of axes longer than 1."""
        return sum(size > 1 for size in self.shape) if all(self.shape) else 0

    def __str__(self) -> str:
        return f"{' x '.join(map(str, self.shape)) or 'scalar'}, {self.kind}"


def choose_matrix(variables: Mapping[str, Variable], path: Path, wanted: str | None) -> Grid:
    """Load the wanted variable, or else the only one that could be a series."""
    menu = listing(f"{name} ({variable})" for name, variable in variables.items()) or "nothing"
    if wanted is None:
        fitting = [name for name, v in variables.items() if v.kind == "numbers" and v.n_axes > 1]
        if len(variables) == 1:
            fitting = list(variables)
        elif len(fitting) == 1 and _COORDINATES in variables[fitting[0]].shape:
            # These may be the regions' coordinates, beside a series in a form that is not read.
            fitting += [name for name, v in variables.items() if v.kind not in _READABLE]
        if len(fitting) > 1:
            largest = max(fitting, key=lambda name: prod(variables[name].shape))
            raise InputError(
                f"{path} holds several arrays that could be the series: "
                f"{listing(f'{name} ({variables[name]})' for name in fitting)}. "
                f"Name it, as in {option('variable', largest)}."
            )
        if not fitting:
            raise InputError(
                f"{path} holds no time x regions matrix; it holds {menu}. Save one run as one "
                "matrix of numbers."
            )
        wanted = fitting[0]
    if wanted not in variables:
        raise InputError(f"{path} has no variable {wanted!r}; it holds {menu}.")
    grid = load_matrix(variables[wanted], str(path))
    return replace(grid, regions=_region_ids(variables))


def load_matrix(variable: Variable, name: str) -> Grid:
    """Load a variable, once its header shows that it is a matrix within the limits."""
    if (variable.kind, variable.n_axes) == ("numbers", 3):
        raise InputError(
            f"{name} holds an array ({variable}) that is not a time x regions matrix: it has three "
            "axes, as several subjects or runs in one array do. Save each run as a matrix of its "
            "own; in Python, run_cohort also takes the slices as {subject: {phase: matrix}}."
        )
    if (variable.kind, variable.n_axes) not in (("numbers", 1), ("numbers", 2), (TRUTHS, 1)):
        raise InputError(
            f"{name} holds an array ({variable}) that is not a time x regions matrix. Save one "
            "run as a plain two-dimensional array of real numbers."
        )
    check_shape(name, variable.shape)
    values = np.asarray(variable.load(), np.float64).squeeze()
    if variable.n_axes == 1 and (len(variable.shape) != 2 or variable.orientation is None):
        return Grid(values.reshape(-1, 1))
    shape = variable.shape if len(variable.shape) == 2 else values.shape
    return Grid(values.reshape(shape), orientation=variable.orientation)


def kind_of_dtype(dtype: np.dtype[Any]) -> str:
    """Say what an array of this type holds, in the words of ``Variable.kind``."""
    if dtype.hasobject:
        return "pickled objects, which are never loaded"
    if dtype.kind in "SU" and dtype.itemsize <= _LONGEST_NAME_BYTES:
        return "text"
    if dtype.kind == "b":
        return TRUTHS
    return "numbers" if dtype.kind in "iuf" else f"values of type {dtype}"


def _region_ids(variables: Mapping[str, Variable]) -> NDArray[Any] | None:
    """Return the distinct labels or names that are stored beside the series, if any are."""
    for name, variable in variables.items():
        if (
            name.rpartition(".")[2].lower() in _REGION_VARIABLES
            and variable.kind in _READABLE
            and variable.n_axes == 1
            and prod(variable.shape) <= MAX_REGIONS
        ):
            ids = variable.load().ravel()
            if len(np.unique(ids)) == len(ids):
                return np.char.strip(ids.astype(str)) if variable.kind == "text" else ids
    return None
