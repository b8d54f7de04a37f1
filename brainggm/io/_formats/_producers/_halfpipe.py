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
from brainggm.io._formats._history import History, from_sidecar
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._sidecars import nested, positive, with_coverage
from brainggm.io._formats._table_file import TIME_BY_REGIONS, TableFile
from brainggm.series import RegionSeries

_SPIKE = re.compile(r"(motion|non_steady_state)_outlier")
# A Gaussian whose sigma is half of `width` seconds halves the power at this over `width` Hz.
_GAUSSIAN_HALF_POWER = np.sqrt(np.log(2)) / np.pi


def _recognises(file: TableFile) -> bool:
    named = file.entities.keys() >= {"feature", "atlas"} or "setting" in file.entities
    return named or "HALFpipeVersion" in file.sidecar or bool(nested(file.sidecar, "Setting"))


def _read(file: TableFile) -> RegionSeries:
    series = with_coverage(read_table(file, TIME_BY_REGIONS), file.sidecar)
    return (
        replace(series, regions=series.regions + 1, positional=False)
        if series.positional
        else series
    )


def _history(file: TableFile) -> History:
    history = _from_settings(file.sidecar)
    confounds: dict[str, NDArray[np.float64]] = {}
    for path in _confounds_files(file):
        confounds = {name: c[history.n_leading :] for name, c in read_columns(path).items()}
        motion = confounds.get("framewise_displacement")
        history = replace(history, motion=motion, motion_from=path.name)
    patterns, names = _regressors(file, list(confounds))
    spikes = list(filter(_SPIKE.match, names or []))
    marks = [confounds[name] for name in spikes] if confounds.keys() >= {*spikes} else []
    others = [name for name in names or [] if not _SPIKE.match(name)]
    # The components of ICA-AROMA are not listed.
    if names is not None and (others or not nested(file.sidecar, "Setting").get("ICAAROMA")):
        history = history.after_regressing(others)
    return replace(
        history,
        outliers=np.any(marks, axis=0) if marks else None,
        flattened=bool(spikes) or (not confounds and any(map(_SPIKE.match, patterns))),
        outliers_are="flattened by HALFpipe's spike regressors",
    )


def _regressors(file: TableFile, columns: list[str]) -> tuple[list[str], list[str] | None]:
    """Return the patterns that chose the regressors, and their names if those can be had."""
    listed = nested(file.sidecar, "Setting").get("ConfoundsRemoval")
    patterns = list(map(str, listed)) if isinstance(listed, list) else []
    if isinstance(names := file.sidecar.get("ConfoundRegressors"), list):
        return patterns, list(map(str, names))
    if isinstance(listed, list) and (columns or not patterns):
        with suppress(re.error):
            return patterns, list(filter(re.compile("|".join(patterns)).fullmatch, columns))
    return patterns, None


def _confounds_files(file: TableFile) -> list[Path]:
    """Find fMRIPrep's confounds. HALFpipe's own copy is filtered, so its motion is not true."""
    path = file.path.absolute()
    subject = next((up for up in path.parents[:4] if up.name.startswith("sub-")), None)
    if subject is None:
        return []
    levels = [part for part in path.parent.relative_to(subject.parent).parts if "task-" not in part]
    run = re.sub(r"_(feature|setting)-[^_]*", "", run_prefix(path))
    near = subject.parent.parent.joinpath("fmriprep", *levels, f"{run}_bold")
    return files_of_run(near, "desc-confounds_timeseries.tsv")[:1]


def _from_settings(sidecar: dict[str, Any]) -> History:
    band = nested(sidecar, "Setting", "BandpassFilter")
    slow, fast = positive(band.get("HighPassWidth")), positive(band.get("LowPassWidth"))
    # Its SamplingFrequency holds seconds. HalfPipe2Bids counts the spike regressors as scrubbed
    # volumes, though their frames are all there.
    t_r = {"RepetitionTime": sidecar.get("SamplingFrequency")}
    return from_sidecar(
        t_r | sidecar | {"NumberOfVolumesDiscardedByMotionScrubbing": 0},
        high_pass=1 / slow if slow else positive(band.get("Low")),
        low_pass=_GAUSSIAN_HALF_POWER / fast if fast else positive(band.get("High")),
        filter_kind="gaussian" if slow or fast else "fourier" if band else None,
    )


HALFPIPE = Producer(_recognises, _read, _confounds_files, _history)
