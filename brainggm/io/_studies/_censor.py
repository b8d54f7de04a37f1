"""Reading a file that says which frames of a run to leave out."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import listing
from brainggm.exceptions import InputError
from brainggm.io._base._bids import extension_of
from brainggm.io._formats._general._text_grid import read_text_grid
from brainggm.io._formats._reading import read_confounds
from brainggm.io._formats._table_file import TableFile

_KEEPS = re.compile(r"keep|kept|good|include|retain|valid|usable|t_?mask|sample_?mask", re.I)
_DROPS = re.compile(r".*outlier|censored|drop|bad|exclude|invalid|scrub|spike", re.I)
_NEGATED = re.compile(r"(?<![a-z])(not?|non)[ _.-]?outlier|free|(?<![a-z])not(?![a-z])", re.I)
# XCP-D gives its marks the heading under which fMRIPrep has millimetres, and may add a hash.
_XCP_D = re.compile(r"(framewise_displacement|censor_between)(_hash-[\w+]+)?")
# AFNI's word or script, and what pandas, R and MATLAB call a column that has no name.
_UNTELLING = re.compile(r"censor|\w+\.py|\d*|x|v1|var1", re.I)
_TRUTH = re.compile(r"\b(?:(true)|false)\b", re.I)


def read_censor(path: Path, n_frames: int, run_name: str) -> NDArray[np.bool_]:
    """Mark the frames to keep. Tools disagree on what 1 means, so it is never guessed."""
    table = _read_marks(path)
    if len(table) == 1:
        table = pd.DataFrame(table.to_numpy().T)
    table = table.rename(columns=str)
    binary = table.loc[:, (table.isin([0, 1])).all()]
    plain = [heading for heading in table if not _NEGATED.search(heading)]
    drops, keeps = (list(filter(kind.match, plain)) for kind in (_DROPS, _KEEPS))
    drops += filter(_XCP_D.fullmatch, binary)
    named = table[drops + keeps] if drops or keeps else table
    if len(table) != n_frames or binary.empty or not {*drops, *keeps} <= {*binary}:
        odd = pd.unique(named.to_numpy()[~named.isin([0, 1]).to_numpy()])
        has = f"{len(table)} rows" + (f" and values like {listing(odd[:3])}" if odd.size else "")
        has += f" under {listing(named, 3)}" if drops or keeps else ""
        raise InputError(
            f"{path} has {has}. A censor file needs a row for each of the {n_frames} frames of "
            f"{run_name}, with 1 to keep it and 0 to drop it."
        )
    if drops or keeps:
        return np.asarray(binary[keeps].all(axis=1) & ~binary[drops].any(axis=1))
    marks = binary.to_numpy(bool)
    if marks.shape[1] == table.shape[1] > 1 and (marks.sum(axis=0) == 1).all():  # Spike regressors.
        return np.asarray(~marks.any(axis=1))
    if marks.shape[1] > 1:
        doubt = f"has {marks.shape[1]} columns of 0 and 1"
    elif not _UNTELLING.fullmatch(binary.columns[0]):
        doubt = f"has the unknown heading {binary.columns[0]!r}"
    elif marks.mean() > 0.5 or extension_of(path) == ".1d":
        return marks[:, 0]
    else:
        doubt = "is mostly 0"
    raise InputError(
        f"{path} {doubt}, which leaves open what to drop. Head a column 'keep' if 1 keeps a "
        "frame, or 'outlier' if 1 drops it."
    )


def _read_marks(path: Path) -> pd.DataFrame:
    """Read a table of numbers, in which true and false stand for 1 and 0."""
    file = TableFile(path)
    if "\0" in file.opening or not _TRUTH.search(file.opening):
        return read_confounds(path)
    lines = [(n, _TRUTH.sub(lambda m: "1" if m[1] else "0", text)) for n, text in file.text.lines]
    grid = read_text_grid(replace(file.text, lines=lines), keep_empty=False)
    return pd.DataFrame(grid.values, columns=grid.header)


def refuse_censor_as_confounds(path: Path, table: pd.DataFrame) -> None:
    """Refuse a lone column that marks frames, since regressing it out would leave them in."""
    if table.shape[1] != 1 or not table.isin([0, 1]).all(axis=None):
        return
    # A task's on and off can be a lone column too, but is seldom on for four fifths of a run.
    if table.to_numpy().mean() >= 0.8 or re.search("censor|_outliers", path.name, re.IGNORECASE):
        raise InputError(
            f"{path} is one column of 0 and 1, which looks like a censor file such as AFNI's, not "
            "like confounds. Give it as censor (a manifest's column, or --censor), or as "
            "sample_mask in Python."
        )
