"""The tables of ``brainggm extract``: label values in the header, and the rest in a sidecar."""

import base64
from dataclasses import replace

import numpy as np

from brainggm._utils._messages import warn
from brainggm.io._formats._general._layout import read_table
from brainggm.io._formats._history import History, from_sidecar
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._sidecars import numbers, positive, with_coverage
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile
from brainggm.series import RegionSeries


def _read(file: TableFile) -> RegionSeries:
    known = replace(file, header=file.header is not False, index_column=bool(file.index_column))
    series, sidecar = read_table(known, TIME_BY_REGIONS), file.sidecar
    series = replace(series, n_regressors=positive(sidecar.get("NumberOfRegressors")) or 0)
    if "ConfoundBasis" in sidecar:
        series = _with_basis(series, sidecar["ConfoundBasis"])
    if (cuts := numbers(sidecar.get("Cuts"))) is not None:
        pieces = np.searchsorted(np.sort(cuts), series.frames, "right")
        series = replace(series, runs=pieces, recordings=np.zeros_like(pieces))
    regions = sidecar["Regions"]
    if not isinstance(regions, list) or list(map(str, regions)) != list(map(str, series.regions)):
        warn(
            "sidecar_regions_differ",
            f"{series.source} has other regions than its sidecar lists; the header's are used.",
        )
        return series
    named = sidecar.get("Atlas") if sidecar.get("Atlas") in ("shen268", "schaefer_200") else None
    return with_coverage(replace(series, positional=False, atlas=named), sidecar)


def _with_basis(series: RegionSeries, encoded: str) -> RegionSeries:
    """Add what was regressed out: Base64 of little-endian doubles, a row for each of the table."""
    try:
        values = np.frombuffer(base64.b64decode(encoded, validate=True), "<f8")
        basis = values.reshape(len(series) + series.n_dropped, -1)[series.frames]
    except (TypeError, ValueError):
        basis = np.empty(0)
    if basis.size and (np.abs(basis) <= 1).all() and (basis**2).sum(axis=0).max() <= 1 + 1e-6:
        return replace(series, confound_basis=basis)
    warn(
        "confound_basis_ignored",
        f"The ConfoundBasis in the sidecar of {series.source} does not fit it, and is ignored.",
    )
    return series


def _history(file: TableFile) -> History:
    motion = numbers(file.sidecar.get("FramewiseDisplacement"))
    history = from_sidecar(file.sidecar, motion=motion, motion_from="its sidecar")
    # Otherwise the count is only of our own regressors, and others may have come before.
    return history if file.sidecar.get("RegressorsKnown") else replace(history, n_regressors=None)


BRAINGGM = Producer(
    lambda file: file.sidecar.keys() >= {"Regions", "FormatVersion"}, _read, history=_history
)
