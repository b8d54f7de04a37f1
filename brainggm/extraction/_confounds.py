"""A run's nuisance regressors and censored frames, checked against the run."""

from __future__ import annotations

import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.fft import dct

from brainggm import _defaults
from brainggm._utils._checks import check_choice
from brainggm._utils._messages import listing, option
from brainggm.exceptions import InputError, MissingFileError
from brainggm.extraction._cleaning import Filtering, clean_run
from brainggm.extraction._motion import displacement, read_motion
from brainggm.io import (
    COSINE_HIGH_PASS,
    has_global_signal,
    read_censor,
    read_confounds,
    read_json,
    refuse_censor_as_confounds,
)
from brainggm.series import RegionSeries, drop_frames

_FILE_NAME = re.compile(r"(desc-confounds_(timeseries|regressors)|_bold_confounds)\.tsv$")
_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_TISSUES = ("csf", "white_matter")
_QUALITY = ("framewise_displacement", "std_dvars")
# Column names before fMRIPrep 1.2 that are not just the present ones in camel case.
_OLD_COLUMNS = {"X": "trans_x", "Y": "trans_y", "Z": "trans_z", "stdDVARS": "std_dvars"}


@dataclass(frozen=True, kw_only=True)
class Denoising:
    """One of nilearn's strategies for fMRIPrep confounds, or "none"."""

    denoise: str = _defaults.DENOISE
    global_signal: bool = False
    fd_threshold: float | None = None
    std_dvars_threshold: float | None = None

    def _check(self) -> None:
        check_choice("denoise", self.denoise, _defaults.STRATEGIES)
        if self.global_signal and self.denoise == "none":
            raise InputError(
                f"{option('global_signal')} is a regressor, so it cannot go with "
                f"{option('denoise', 'none')}."
            )
        for name, value in self._thresholds.items():
            if isinstance(value, bool) or not isinstance(value, Real) or not value > 0:
                raise InputError(f"{option(name)} must be a number above 0; got {value!r}.")
            if self.denoise != "scrubbing":
                raise InputError(
                    f"{option(name)} needs {option('denoise', 'scrubbing')}; got {self.denoise!r}."
                )

    def _refuse_strategy(self, cause: str) -> None:
        """Refuse a request that would otherwise be ignored without a word."""
        if self.denoise in ("scrubbing", "compcor") or self.global_signal:
            asked = (
                option("global_signal") if self.global_signal else option("denoise", self.denoise)
            )
            raise InputError(f"{asked} {cause}, or leave out the option.")

    @property
    def _thresholds(self) -> dict[str, float]:
        """The scrubbing thresholds that are set, by name."""
        both = {"fd_threshold": self.fd_threshold, "std_dvars_threshold": self.std_dvars_threshold}
        return {name: value for name, value in both.items() if value is not None}


def is_fmriprep_table(path: Path, table: pd.DataFrame) -> bool:
    """Tell fMRIPrep's menu of confounds, which must never be regressed whole, from a selection."""
    columns = set(map(_modern_name, table.columns))
    return bool(_FILE_NAME.search(path.name)) or columns >= {*_MOTION, *_TISSUES, *_QUALITY}


def select_confounds(
    path: Path, table: pd.DataFrame, denoising: Denoising
) -> tuple[pd.DataFrame, NDArray[np.bool_]]:
    """Return a strategy's regressors, and which frames it keeps."""
    from nilearn.interfaces.fmriprep import load_confounds, load_confounds_strategy

    table, asked = table.rename(columns=_modern_name), option("denoise", denoising.denoise)
    signals = [*_MOTION, *_TISSUES] if denoising.denoise != "compcor" else [*_MOTION]
    options: dict[str, Any] = {"demean": False}
    if denoising.denoise == "scrubbing":
        options["fd_threshold"] = denoising.fd_threshold or _defaults.FD_THRESHOLD
        options["std_dvars_threshold"] = (
            denoising.std_dvars_threshold or _defaults.STD_DVARS_THRESHOLD
        )
    if denoising.global_signal:
        signals.append("global_signal")
        options["global_signal"] = "basic"
    quality = [*_QUALITY] if denoising.denoise == "scrubbing" else []
    if absent := [name for name in signals + quality if name not in table]:
        raise InputError(
            f"{path} lacks the columns {listing(absent)}, which {asked} needs. Choose another "
            "strategy, or put the regressors you want in a file of another name."
        )
    for name in [*quality, *table.filter(like="non_steady_state")]:
        if (gaps := np.flatnonzero(table[name].isna()[1:])).size:
            raise InputError(
                f"{path}: column {name} is missing in frame {gaps[0] + 1}, so that frame can be "
                "neither kept nor censored. Mend the table."
            )
    components = table[_compcor_columns(path, table)] if denoising.denoise == "compcor" else None
    with _staged(_with_expansions(table, signals)) as bold, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All volumes were marked")  # The caller gives counts.
        try:
            if components is None:
                regressors, kept = load_confounds_strategy(bold, denoising.denoise, **options)  # type: ignore[call-overload]
            else:
                parts = ("high_pass", "motion", *["global_signal"] * denoising.global_signal)
                regressors, kept = load_confounds(bold, parts, motion="full", **options)
                regressors = components.join(regressors)
        except (ValueError, KeyError, IndexError, TypeError) as error:
            raise InputError(f"{path} does not hold what {asked} needs: {error}") from error
    keep = np.ones(len(table), bool) if kept is None else np.isin(np.arange(len(table)), kept)
    return regressors, keep


def steady_frames(table: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the frames that fMRIPrep did not flag as taken before the signal had settled."""
    flags = table.rename(columns=_modern_name).filter(like="non_steady_state")
    return ~(flags.to_numpy(np.float64) > 0).any(axis=1)


def _modern_name(column: Any) -> str:
    name = _OLD_COLUMNS.get(column, str(column))
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _with_expansions(table: pd.DataFrame, signals: list[str]) -> pd.DataFrame:
    """Add the differences and squares that fMRIPrep wrote only from version 1.4 on."""
    expansions = {}
    for name in signals:
        expansions[f"{name}_derivative1"] = table[name].diff()
        expansions[f"{name}_power2"] = table[name] ** 2
        expansions[f"{name}_derivative1_power2"] = table[name].diff() ** 2
    absent = {name: values for name, values in expansions.items() if name not in table}
    return pd.concat([table, pd.DataFrame(absent, index=table.index)], axis=1)


def _compcor_columns(path: Path, table: pd.DataFrame) -> list[str]:
    """List the anatomical components that nilearn's strategy takes.

    nilearn itself looks for their description by replacing every "tsv" in the table's path.
    """
    sidecar = path.with_suffix(".json")
    if not sidecar.is_file():
        raise MissingFileError(
            f"{sidecar} does not exist, and {option('denoise', 'compcor')} needs it to tell the "
            "components apart. Put it beside the confounds table, or choose another strategy."
        )
    names = sorted(
        name
        for name, about in read_json(sidecar).items()
        if "a_comp_cor" in name and isinstance(about, dict) and about.get("Mask") == "combined"
    )
    if not names or not all(name in table for name in names):
        raise InputError(
            f"{path} lacks the anatomical CompCor components of the combined mask, or "
            f"{sidecar.name} does not describe them. Choose another strategy."
        )
    return names


@contextmanager
def _staged(table: pd.DataFrame) -> Iterator[str]:
    """Yield the name of a run beside which nilearn will find this table.

    nilearn takes no table, only a run with fMRIPrep's name, folder and text encoding.
    """
    with tempfile.TemporaryDirectory(prefix="brainggm-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        staged = folder / "sub-0_desc-confounds_timeseries.tsv"
        table.to_csv(staged, sep="\t", index=False, na_rep="n/a")
        yield str(folder / "sub-0_desc-preproc_bold.nii.gz")


ConfoundsLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame | ArrayLike

# The share of its power at one frequency that makes a regressor a cosine; a line has 0.986.
_PURE_COSINE = 0.998
_NEEDS_FMRIPREP = "needs fMRIPrep's confounds file, and {}. Supply that file"


@dataclass(frozen=True, eq=False)
class Nuisance:
    """Which frames of a run to keep, and regressors and motion with a row for every frame."""

    keep: NDArray[np.bool_]
    regressors: pd.DataFrame | None = None
    name: str = "confounds"
    motion: NDArray[np.float64] | None = None

    def censoring(self, keep: NDArray[np.bool_]) -> Nuisance:
        """Keep only the frames that are marked here too."""
        return replace(self, keep=self.keep & keep)

    def censor(self, series: RegionSeries) -> RegionSeries:
        """Drop the unwanted frames, and note the motion in the others."""
        if self.motion is not None:
            series = replace(series, motion=self.motion[series.frames])
        return drop_frames(series, ~self.keep[series.frames], "censored")

    def remove_from(self, series: RegionSeries, filtering: Filtering) -> RegionSeries:
        """Clean a run from which the unwanted frames have been dropped."""
        if self.regressors is None:
            return clean_run(series, None, filtering)
        if has_global_signal(self.regressors.columns):
            series = replace(series, global_signal_regressed=True)
        named = sum(str(name).lower().startswith("cosine") for name in self.regressors)
        if n_cosines := named or _count_cosines(self.regressors):
            cutoff = n_cosines / (2 * len(self.keep) * series.t_r) if series.t_r else None
            series = series._filtered(cutoff or COSINE_HIGH_PASS, None, "cosine", None)
        return clean_run(series, self._rows(self.regressors, series.frames), filtering)

    def _rows(self, regressors: pd.DataFrame, frames: NDArray[np.int64]) -> NDArray[np.float64]:
        values = regressors.to_numpy(np.float64)[frames]
        if frames[0] == 0 and len(frames) > 1:  # Differences have no value in the first frame.
            values[0] = np.where(np.isnan(values[0]), values[1], values[0])
        if (bad := ~np.isfinite(values)).any():
            first = frames[bad.any(axis=1)]
            raise InputError(
                f"{self.name} has missing (NaN) or infinite values in columns "
                f"{listing(regressors.columns[bad.any(axis=0)])}, first in frame {first[0]}. "
                "Only the first row may lack values: fill them in, or censor those frames."
            )
        return values


def gather_nuisance(
    confounds: ConfoundsLike | None,
    denoising: Denoising,
    n_frames: int,
    run_name: str,
    censor: Path | None = None,
    motion: Path | None = None,
) -> Nuisance:
    """Read the files that the caller gives beside a run."""
    nuisance = _from_confounds(confounds, denoising, n_frames, run_name)
    if censor is not None:
        nuisance = nuisance.censoring(read_censor(censor, n_frames, run_name))
    if motion is not None and (values := read_motion(motion, n_frames, run_name)) is not None:
        nuisance = replace(nuisance, motion=values)
    return nuisance


def _from_confounds(
    confounds: ConfoundsLike | None, denoising: Denoising, n_frames: int, run_name: str
) -> Nuisance:
    """Read confounds, and choose among them if they are fMRIPrep's whole table."""
    everything = np.ones(n_frames, bool)
    if confounds is None:
        denoising._refuse_strategy(_NEEDS_FMRIPREP.format(f"{run_name} has no confounds table"))
        return Nuisance(everything)
    path = Path(confounds) if isinstance(confounds, str | os.PathLike) else None
    table = _as_table(confounds) if path is None else read_confounds(path)
    name = str(path or f"The confounds table of {run_name}")
    if len(table) != n_frames:
        raise InputError(
            f"{name} has {len(table)} rows, and {run_name} has {n_frames} frames. Confounds need "
            "one row per frame, censored ones included: check that they belong to this run."
        )
    motion = displacement(table)
    if path is None or not is_fmriprep_table(path, table):
        denoising._refuse_strategy(
            _NEEDS_FMRIPREP.format(f"{name} is not a confounds file from fMRIPrep")
        )
        if path is not None:
            refuse_censor_as_confounds(path, table)
        return Nuisance(everything, None if denoising.denoise == "none" else table, name, motion)
    if denoising.denoise == "none":
        return Nuisance(steady_frames(table), motion=motion)
    regressors, keep = select_confounds(path, table, denoising)
    return Nuisance(keep, regressors, name, motion)


def frames_to_keep(
    sample_mask: ArrayLike | None, n_frames: int, run_name: str
) -> NDArray[np.bool_]:
    """Turn nilearn's sample mask, of indices or of booleans, into booleans."""
    if sample_mask is None:
        return np.ones(n_frames, bool)
    given = np.asarray(sample_mask)
    if given.dtype == bool and given.shape == (n_frames,):
        return given
    indices = given.ndim == 1 and given.dtype.kind in "iuf"
    if not (indices and np.isin(given, np.arange(n_frames)).all()):
        raise InputError(
            f"sample_mask must list frames to keep, from 0 to {n_frames - 1}, or hold one boolean "
            f"for each of the {n_frames} frames of {run_name}; got {given.size} values of type "
            f"{given.dtype}: {listing(given.flat, 5)}."
        )
    if len(np.unique(given)) < len(given):
        raise InputError(
            f"sample_mask lists a frame of {run_name} more than once. If it holds 0 and 1 for "
            "dropped and kept frames, convert it to booleans."
        )
    return np.isin(np.arange(n_frames), given)


def _count_cosines(regressors: pd.DataFrame) -> int:
    """Count the slowest discrete cosines among the regressors, whatever they are called."""
    values = np.nan_to_num(regressors.to_numpy(np.float64), posinf=0, neginf=0)
    orders = set()
    for column in values.T:
        # fMRIPrep starts its cosines after the frames that were not steady.
        course = np.trim_zeros(column, "f")
        if course.size > 2 and (power := dct(course, norm="ortho")[1:] ** 2).sum() > 0:
            orders |= {*np.flatnonzero(power > _PURE_COSINE * power.sum())}
    return next(order for order in count() if order not in orders)


def _as_table(confounds: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(confounds).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"confounds must be one file, or a frames x regressors table of numbers ({error})."
        ) from error
