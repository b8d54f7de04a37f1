"""The text files of a derivatives folder: their names, tables, sidecars and region series."""

import base64
import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from math import isfinite, isnan
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._version import __version__
from brainggm.series import RegionSeries

_LONGEST = 40


def file_labels(names: Iterable[str], prefix: str = "") -> dict[str, str]:
    """Give each name a BIDS label: ASCII letters and digits, unique even when case is ignored.

    A name that is such a label already is kept, less a leading ``prefix`` like "sub-". Any other
    name, and any that would share a file with another, gets a digest of its full spelling.
    """
    labels = {name: name.removeprefix(prefix) for name in names}
    for name, label in labels.items():
        if not re.fullmatch(f"[A-Za-z0-9]{{1,{_LONGEST}}}", label):
            labels[name] = _with_digest(name, label)
    while True:
        uses = Counter(label.lower() for label in labels.values())
        clashing = [name for name, label in labels.items() if uses[label.lower()] > 1]
        if not clashing:
            return labels
        labels |= {name: _with_digest(name, labels[name]) for name in clashing}


def _with_digest(name: str, label: str) -> str:
    digest = hashlib.sha256(f"{name}\0{label}".encode(errors="backslashreplace")).hexdigest()
    return f"{re.sub('[^A-Za-z0-9]', '', label)[:_LONGEST]}x{digest[:10]}"


FORMAT_VERSION = 4
MISSING = "n/a"

_CONTROL = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029]")
# Spreadsheets evaluate a cell that starts like this, in ASCII or in full-width characters.
_FORMULA = re.compile("\\s*[=+\\-@\uff1d\uff0b\uff0d\uff20]")


def printable(text: str) -> str:
    """Spell out control characters, so that text stays on one line and cannot steer a terminal."""
    spelled = _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
    return spelled.encode(errors="backslashreplace").decode()


def text_cell(text: str) -> str:
    """Write text so that it is read as neither a formula nor a missing value."""
    text = printable(text)
    if _FORMULA.match(text) or text == MISSING or text.startswith("'"):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if '"' in text else text or MISSING


def tsv_bytes(table: pd.DataFrame, digits: int | None = None) -> bytes:
    """Render a table, its numbers in full or to ``digits`` significant digits."""
    header = (text_cell(name) if isinstance(name, str) else str(name) for name in table.columns)
    columns = [_column(column.to_numpy(), digits) for _, column in table.items()]
    template = "\t".join(spec for spec, _ in columns)
    rows = map(template.__mod__, zip(*(cells for _, cells in columns), strict=True))
    return "\n".join(["\t".join(header), *rows, ""]).encode()


def json_bytes(content: Mapping[str, Any]) -> bytes:
    """Render strict, indented JSON."""
    return f"{json.dumps(content, indent=2, allow_nan=False)}\n".encode()


def described_table(
    stem: str,
    table: pd.DataFrame,
    descriptions: Mapping[str, str],
    digits: int | None = None,
    **about: Any,
) -> dict[str, bytes]:
    """Render a table and its sidecar, by file name. That holds ``about``, and then the columns."""
    return {
        f"{stem}.tsv": tsv_bytes(table, digits),
        f"{stem}.json": json_bytes(about | column_sidecar(table, descriptions)),
    }


def column_sidecar(table: pd.DataFrame, descriptions: Mapping[str, str]) -> dict[str, Any]:
    """Describe a table's columns as BIDS does."""
    return {name: {"Description": descriptions[name]} for name in table if name in descriptions}


def provenance() -> dict[str, Any]:
    """Return the sidecar keys that say who wrote a file, and in which format."""
    return {
        "GeneratedBy": [{"Name": "brainggm", "Version": __version__}],
        "FormatVersion": FORMAT_VERSION,
    }


def _column(values: NDArray[Any], digits: int | None) -> tuple[str, list[Any]]:
    """Return a column's format and what to fill it with. Formatting whole rows is the quickest."""
    if values.dtype.kind != "f":
        codes, distinct = pd.factorize(values)
        spelled = [*map(_cell, distinct.tolist()), MISSING]  # A missing value has the code -1.
        return "%s", [spelled[code] for code in codes.tolist()]
    spec = "%r" if digits is None else f"%.{digits}g"
    missing = np.isnan(values)
    if not missing.any():
        return spec, values.tolist()
    if missing.all():  # Most regions of a partial field of view.
        return "%s", [MISSING] * len(values)
    # Counts turn into floats beside a missing value, and are written as counts all the same.
    return "%s", [MISSING if isnan(v) else (spec % v).removesuffix(".0") for v in values.tolist()]


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return text_cell(value) if isinstance(value, str) else str(value)


def series_files(stem: str, run: RegionSeries, **metadata: Any) -> dict[str, bytes]:
    """Render one recording as a table and its sidecar, by file name.

    Dropped frames stay as rows of n/a, so that a row's position is its frame number.
    """
    n_rows = max(len(run) + run.n_dropped, int(run.frames[-1]) + 1)

    def by_row(values: NDArray[np.float64]) -> NDArray[np.float64]:
        rows = np.full((n_rows, *values.shape[1:]), np.nan)
        rows[run.frames] = values
        return rows

    sidecar = {
        "Regions": run.regions.tolist(),
        "RepetitionTime": run.t_r,
        "Coverage": None if run.coverage is None else run.coverage.tolist(),
        "HighPass": run.high_pass,
        "LowPass": run.low_pass,
        "FilterKind": run.filter_kind,
        "FilterOrder": run.filter_order,
        "NumberOfRegressors": run.n_regressors or (0 if run.regressors_known else None),
        "RegressorsKnown": run.regressors_known or None,
        "GlobalSignalRegressed": run.global_signal_regressed,
        "Cuts": run.frames[1:][np.diff(run.runs) != 0].tolist() or None,
        **metadata,
    }
    if run.motion is not None:
        motion = by_row(run.motion).tolist()
        sidecar["FramewiseDisplacement"] = [mm if isfinite(mm) else None for mm in motion]
    if run.confound_basis is not None and run.confound_basis.size:
        # For the test of long memory, not for reading: a list would take a line for each number.
        basis = np.nan_to_num(by_row(run.confound_basis)).astype("<f8")
        sidecar["ConfoundBasis"] = base64.b64encode(basis.tobytes()).decode()
    known = {key: value for key, value in sidecar.items() if value is not None}
    return {
        f"{stem}.json": json_bytes(provenance() | known),
        f"{stem}.tsv": tsv_bytes(pd.DataFrame(by_row(run.data), columns=run.regions)),
    }
