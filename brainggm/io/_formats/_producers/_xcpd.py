"""XCP-D: a row per frame however short the run, and censored frames in a file of outliers."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing
from brainggm.exceptions import InputError
from brainggm.io._base._bids import extension_of, files_of_run, parse_entities, read_json
from brainggm.io._base._text_tables import read_records, read_text_table
from brainggm.io._formats._general._layout import series_grid, to_series
from brainggm.io._formats._general._text_grid import read_columns, read_text_grid
from brainggm.io._formats._history import History, from_sidecar
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile
from brainggm.series import RegionSeries

_DENOISED = ("denoised", "residual", "interpolated")
# The TR and the filter are recorded with the image from which the series were taken.
_DENOISED_ENDINGS = ("desc-denoised_bold.json", "desc-residual_bold.json")
_RUN_FILES = ("_outliers.tsv", "_motion.tsv", "_design.tsv", "_qc.tsv", "_qc.csv")
_OF_TIME = ("RepetitionTime", "DummyScans", "VolumeTiming")
_FROM_DENOISED = (*_OF_TIME, "SoftwareFilters", "Freq Band", "Sources", "NuisanceParameters")
# XCP-D can end every heading in a hash of its settings.
_HASH = re.compile(r"_hash-[\w+]+$")


def _read(file: TableFile) -> RegionSeries:
    derived = file.entities.keys() & {"seg", "atlas", "desc"} and extension_of(file.path) == ".tsv"
    grid = series_grid(file)
    grid = replace(grid, header=grid.header and [_HASH.sub("", name) for name in grid.header])
    return to_series(grid, file, TIME_BY_REGIONS if derived else None)


def _history(file: TableFile) -> History:
    metadata = _metadata(file)
    outliers, motion, design, *summaries = (_of_run(file, ending) for ending in _RUN_FILES)
    known: dict[str, Any] = {}
    entities = file.entities.keys()
    if outliers or _is_denoised(file) or (entities & {"seg", "atlas"} and "desc" not in entities):
        known |= {"n_leading": None, "filter_kind": "butterworth"}
    summary = next(filter(None, summaries), None)
    counts = _read_counts(summary) if summary else {}
    if summary and "num_dummy_volumes" in counts and "DummyScans" not in metadata:
        known |= {"n_leading": counts["num_dummy_volumes"], "leading_from": summary.name}
    if outliers:
        known["outliers"] = _read_outliers(outliers)
        known["outliers_are"] = f"marked as outliers in {outliers.name}"
    elif counts.get("num_censored_volumes", "_outliers.tsv" in str(metadata.get("Sources"))):
        known["lost_record"] = "its run's *_outliers.tsv"
    if motion:
        known |= {"motion": _read_displacement(motion), "motion_from": motion.name}
    if re.search(r"^(27|36)P|gsr", str(metadata.get("NuisanceParameters"))):
        known["global_signal_regressed"] = True
    history = from_sidecar(metadata, **known)
    return history.after_regressing(_removed(design)) if design else history


def _metadata(file: TableFile) -> dict[str, Any]:
    items = (item for path in _denoised_sidecars(file) for item in read_json(path).items())
    metadata = {key: value for key, value in items if key in _FROM_DENOISED} | file.sidecar
    band = metadata.get("Freq Band")  # How early versions record the filter.
    sides = zip(("HighPass", "LowPass"), band if isinstance(band, list) else [], strict=False)
    return dict(sides) | metadata


def _read_displacement(path: Path) -> NDArray[np.float64] | None:
    columns = {_HASH.sub("", name): column for name, column in read_columns(path).items()}
    # Where breathing was filtered out of the motion, censoring went by the filtered values.
    return columns.get("framewise_displacement_filtered", columns.get("framewise_displacement"))


def _removed(design: Path) -> list[str]:
    """Name the regressors. Neither the intercept nor a censored frame's varies in kept frames."""
    return [
        name
        for name, column in read_columns(design).items()
        if np.ptp(column) and np.count_nonzero(column) > 1 and not name.startswith("signal__")
    ]


def _read_counts(summary: Path) -> dict[str, int]:
    """Read the counts of volumes in a run's one row of quality measures."""
    try:
        rows = read_records(summary, ["num_censored_volumes"], lambda name: _HASH.sub("", name))
    except InputError:  # Early versions, and other programs, put other things in such a file.
        return {}
    return {
        name: int(float(cell))
        for name, cell in (rows[0][1] if len(rows) == 1 else {}).items()
        if re.fullmatch(r"num_\w+_volumes", name) and re.fullmatch(r"\d{1,6}(\.0*)?", cell)
    }


def _read_outliers(path: Path) -> NDArray[np.bool_]:
    grid = read_text_grid(read_text_table(path))
    names = grid.header or []
    # Columns called exact_N mark the frames left out of a correlation matrix of fixed length.
    columns = [k for k, name in enumerate(names) if name and not name.startswith("exact_")] or [0]
    marks = grid.values[:, columns]
    if (odd := ~np.isin(marks, (0, 1))).any():
        raise InputError(
            f"{path} must hold 1 for a censored frame and 0 for a kept one; it holds "
            f"{listing(np.unique(marks[odd]), 3)}. Check that XCP-D wrote it."
        )
    return np.asarray(marks.any(axis=1))


def _of_run(file: TableFile, ending: str) -> Path | None:
    """Return the run's file with this ending; of several, the closest to the table's name."""
    return max(
        files_of_run(file.path, ending) if _recognises(file) else [],
        key=lambda path: (
            len(parse_entities(path).items() & file.entities.items()),
            -len(path.name),
        ),
        default=None,
    )


def _denoised_sidecars(file: TableFile) -> list[Path]:
    endings = _DENOISED_ENDINGS if _recognises(file) else ()
    found = (path for ending in endings for path in files_of_run(file.path, ending))
    space = file.entities.get("space")
    return [path for path in found if parse_entities(path).get("space") == space]


def _companions(file: TableFile) -> list[Path]:
    return [*_denoised_sidecars(file), *filter(None, (_of_run(file, end) for end in _RUN_FILES))]


def _recognises(file: TableFile) -> bool:
    return file.entities.get("suffix") == "timeseries" or _is_denoised(file)


def _is_denoised(file: TableFile) -> bool:
    variant = file.entities.get("desc", "")
    return file.entities.get("suffix") == "bold" and variant.startswith(_DENOISED)


XCP_D = Producer(_recognises, _read, _companions, _history)
