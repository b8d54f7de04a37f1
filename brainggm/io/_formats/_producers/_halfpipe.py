"""HALFpipe: no header, a column for each label from 1 up, and the settings in the sidecar."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm.io._base._bids import files_of_run, run_prefix
from brainggm.io._formats._general._layout import read_table
from brainggm.io._formats._general._text_grid import read_columns
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._sidecars import nested, positive, with_coverage, with_motion
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile
from brainggm.series import RegionSeries, drop_frames

_SPIKE = re.compile(r"(motion|non_steady_state)_outlier")
# A Gaussian whose sigma is half of `width` seconds halves the power at this over `width` Hz.
_GAUSSIAN_HALF_POWER = np.sqrt(np.log(2)) / np.pi
# In standard deviations, over regions. A filter after the regression lifts a flattened frame to
# about 0.1; a higher bar would take true frames of a small atlas.
_FLAT = 0.2
_FEWEST_REGIONS = 5  # Fewer pass through their means together by chance.


def _recognises(file: TableFile) -> bool:
    named = file.entities.keys() >= {"feature", "atlas"}
    return named or "HALFpipeVersion" in file.sidecar or bool(nested(file.sidecar, "Setting"))


def _read(file: TableFile) -> RegionSeries:
    series = with_coverage(read_table(file, TIME_BY_REGIONS), file.sidecar)
    if series.positional:
        series = replace(series, regions=series.regions + 1, positional=False)
    n_dummies = int(positive(file.sidecar.get("DummyScans")) or 0)
    confounds: dict[str, NDArray[np.float64]] = {}
    for path in _confounds_files(file):
        confounds = {name: column[n_dummies:] for name, column in read_columns(path).items()}
        series = with_motion(series, confounds.get("framewise_displacement"), path.name)
    removed, counted = _regressors(file, list(confounds))
    if spikes := list(filter(_SPIKE.match, removed)):
        known = series.motion is not None and confounds.keys() >= set(spikes)
        marks = [confounds[name] for name in spikes] if known else None
        flat = np.any(marks, axis=0)[series.frames] if marks else _flat_frames(series)
        series = drop_frames(series, flat, "flattened by HALFpipe's spike regressors")
    return replace(series, n_regressors=len(removed) - len(spikes) if counted else 0)


def _regressors(file: TableFile, columns: list[str]) -> tuple[list[str], bool]:
    """Return the names of the regressors and True, or else the patterns that chose them."""
    if isinstance(names := file.sidecar.get("ConfoundRegressors"), list):
        return list(map(str, names)), True
    listed = nested(file.sidecar, "Setting").get("ConfoundsRemoval")
    patterns = list(map(str, listed)) if isinstance(listed, list) else []
    if columns:
        with suppress(re.error):
            return list(filter(re.compile("|".join(patterns)).fullmatch, columns)), True
    return patterns, False


def _flat_frames(series: RegionSeries) -> NDArray[np.bool_]:
    """Mark the frames in which every region sits at its mean, as a spike regressor leaves it."""
    data = series.data[:, series.data.std(axis=0) > 0]
    if data.shape[1] < _FEWEST_REGIONS:
        return np.zeros(len(series), bool)
    scores = (data - data.mean(axis=0)) / data.std(axis=0)
    return np.asarray(np.mean(scores**2, axis=1) < _FLAT**2)


def _confounds_files(file: TableFile) -> list[Path]:
    """Find fMRIPrep's confounds. HALFpipe's own copy is filtered, so its motion is not true."""
    path = file.path.absolute()
    subject = next((up for up in path.parents[:4] if up.name.startswith("sub-")), None)
    if subject is None:
        return []
    levels = [part for part in path.parent.relative_to(subject.parent).parts if "task-" not in part]
    run = re.sub(r"_feature-[^_]*", "", run_prefix(path))
    near = subject.parent.parent.joinpath("fmriprep", *levels, f"{run}_bold")
    return files_of_run(near, "desc-confounds_timeseries.tsv")[:1]


def _metadata(file: TableFile) -> dict[str, Any]:
    band = nested(file.sidecar, "Setting", "BandpassFilter")
    slow, fast = positive(band.get("HighPassWidth")), positive(band.get("LowPassWidth"))
    settings = {
        "RepetitionTime": file.sidecar.get("SamplingFrequency"),  # Which holds seconds here.
        "HighPass": 1 / slow if slow else band.get("Low"),
        "LowPass": _GAUSSIAN_HALF_POWER / fast if fast else band.get("High"),
    }
    # HalfPipe2Bids counts the spike regressors under this key, though their frames are all there.
    return settings | file.sidecar | {"NumberOfVolumesDiscardedByMotionScrubbing": 0}


HALFPIPE = Producer(_recognises, _read, _confounds_files, _metadata)
