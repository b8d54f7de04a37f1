"""Region time series, with what is known about their rows and columns."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike, NDArray

from brainggm._utils._checks import check_choice
from brainggm._utils._display import Displayable
from brainggm._utils._limits import check_size
from brainggm._utils._messages import listing
from brainggm.exceptions import InputError

FILTER_KINDS = ("butterworth", "cosine", "fourier", "gaussian")

# Fields that accept None and hold an array once the object exists.
_DERIVED: Any = None


@dataclass(frozen=True, repr=False, eq=False)
class RegionSeries(Displayable):
    """A time x regions matrix that remembers its regions, frames and runs.

    Parameters
    ----------
    data : array-like of shape (n_frames, n_regions)
        The values, held as float64. An unusable region is a column of NaN.
    regions : array-like of shape (n_regions,), optional
        Region ids: atlas label values or names. The default is positions from 0.
    frames : array-like of shape (n_frames,), optional
        Each row's frame number within its run, from 0. Dropped frames leave gaps.
    runs : array-like of shape (n_frames,), optional
        Each row's run number. The rows of a run are adjacent.
    recordings : array-like of shape (n_frames,), optional
        The acquisition that each row came from, where runs are pieces cut from one. Only separate
        recordings count as repeats. By default each run is a recording.
    t_r : float, optional
        Repetition time in seconds.
    coverage : array-like of shape (n_regions,), optional
        The share of each parcel that held signal.
    positional : bool, default=False
        Whether ``regions`` are mere column positions. Such series can only be matched to one of
        the same width. Always true when ``regions`` is not given.
    high_pass, low_pass : float, optional
        Cut-offs in Hz of filters known to have been applied.
    filter_kind : {"butterworth", "cosine", "fourier", "gaussian"}, optional
        The kind of the high-pass filter, or of the low-pass if there is no other. "fourier" removes
        frequencies outright. "gaussian" is FSL's running line, with a sigma of
        ``0.5 / high_pass`` seconds.
    filter_order : int, optional
        The order of a Butterworth filter, which is taken to have run forwards and backwards.
    n_regressors : float, default=0
        How many nuisance regressors are known to have been removed, summed over runs. A part of
        the frames carries its share.
    regressors_known : bool, default=False
        Whether that count is known to be complete, so that 0 means none and not unknown.
    global_signal_regressed : bool, optional
        Whether the global signal was among those regressors, if that is on record.
    confound_basis : array-like of shape (n_frames, n_columns), optional
        Orthonormal columns that span what was regressed out of each recording. Cleaning sets it,
        and :func:`brainggm.memory_test` allows for the power that went with them.
    motion : array-like of shape (n_frames,), optional
        Framewise displacement in millimetres, NaN where unknown.
    n_dropped : int, default=0
        How many frames were left out.
    source : str, optional
        What error messages call this series, usually its file.
    atlas : str, path-like, image or Bunch, optional
        The atlas whose regions these are, in any form that :func:`brainggm.extract_timeseries`
        accepts, which also sets it. Results keep it, and figures and maps then need no other.

    Notes
    -----
    ``series[rows]`` and ``series[rows, columns]`` take slices, positions or boolean masks, and give
    a series that keeps its frame numbers and ids. Integers are always positions: for label values,
    use :meth:`select_regions`.

    Examples
    --------
    >>> series = RegionSeries([[1.0, 2.0], [3.0, 5.0], [4.0, 4.0]], regions=[85, 86])
    >>> series[1:].select_regions([86]).shape
    (2, 1)
    """

    data: NDArray[np.float64]
    regions: NDArray[Any] = _DERIVED
    _: KW_ONLY
    frames: NDArray[np.int64] = _DERIVED
    runs: NDArray[np.int64] = _DERIVED
    recordings: NDArray[Any] | None = None
    t_r: float | None = None
    coverage: NDArray[np.float64] | None = None
    positional: bool = False
    high_pass: float | None = None
    low_pass: float | None = None
    filter_kind: str | None = None
    filter_order: int | None = None
    n_regressors: float = 0
    regressors_known: bool = False
    global_signal_regressed: bool | None = None
    confound_basis: NDArray[np.float64] | None = None
    motion: NDArray[np.float64] | None = None
    n_dropped: int = 0
    source: str | None = None
    atlas: Any = None

    def __post_init__(self) -> None:
        name = self.source or "The series"
        data = _as_matrix(self.data, name)
        if self.filter_kind is not None:
            check_choice("filter_kind", self.filter_kind, FILTER_KINDS)
        n_frames, n_regions = data.shape
        runs = np.zeros(n_frames, np.int64) if self.runs is None else np.asarray(self.runs)
        regions = np.arange(n_regions) if self.regions is None else _as_ids(self.regions)
        coverage = None if self.coverage is None else np.asarray(self.coverage, np.float64)
        motion = None if self.motion is None else np.asarray(self.motion, np.float64)
        recordings = None if self.recordings is None else np.asarray(self.recordings)
        _check_length(name, "runs", runs, n_frames)
        _check_length(name, "recordings", recordings, n_frames)
        basis = None if self.confound_basis is None else np.asarray(self.confound_basis, np.float64)
        _check_length(
            name, "confound_basis", None if basis is None else basis.sum(axis=-1), n_frames
        )
        _check_length(name, "motion", motion, n_frames)
        _check_length(name, "regions", regions, n_regions)
        _check_length(name, "coverage", coverage, n_regions)
        frames = _count_within(runs) if self.frames is None else np.asarray(self.frames, np.int64)
        _check_length(name, "frames", frames, n_frames)
        _check_order(name, frames, runs)
        if (
            recordings is not None
            and ((recordings[1:] != recordings[:-1]) & (runs[1:] == runs[:-1])).any()
        ):
            raise InputError(f"{name}: recordings changes within a run. Start a new run there.")
        ids, counts = np.unique(regions, return_counts=True)
        if (counts > 1).any():
            raise InputError(
                f"{name} has more than one region called {listing(ids[counts > 1])}. "
                "Give each column its own id."
            )
        for field, value in {
            "positional": self.positional or self.regions is None,
            "data": data,
            "regions": regions,
            "frames": frames,
            "runs": runs,
            "coverage": coverage,
            "recordings": recordings,
            "motion": motion,
            "confound_basis": basis,
            "atlas": _anchored(self.atlas),
        }.items():
            object.__setattr__(self, field, value)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of frames and of regions."""
        return self.data.shape[0], self.data.shape[1]

    @property
    def usable(self) -> NDArray[np.bool_]:
        """Which regions hold data, as opposed to NaN throughout."""
        return np.asarray(~np.isnan(self.data).all(axis=0))

    def drop_unusable(self) -> Self:
        """Leave out the regions that are NaN throughout.

        Returns
        -------
        RegionSeries
            The usable regions, with their ids.
        """
        return self._take_regions(self.usable)

    def select_regions(self, regions: ArrayLike) -> Self:
        """Keep some regions, by id.

        Parameters
        ----------
        regions : array-like
            Label values or names, as in the ``regions`` attribute.

        Returns
        -------
        RegionSeries
            Those regions, in the order given.
        """
        wanted = _as_ids(np.atleast_1d(list(regions) if isinstance(regions, set) else regions))
        columns = pd.Index(self.regions.astype(str)).get_indexer(wanted.astype(str))
        if (columns < 0).any():
            raise InputError(
                f"{self.source or 'The series'} has no region {listing(wanted[columns < 0])}. "
                f"Choose from {listing(self.regions)}."
            )
        return self._take_regions(columns)

    def split_recordings(self) -> list[Self]:
        """Separate the acquisitions, keeping the pieces of each together.

        Returns
        -------
        list of RegionSeries
            One series per recording, in order.
        """
        labels = self._recording_labels()
        return [self._take_frames(labels == label) for label in pd.unique(labels)]

    def split_runs(self) -> list[Self]:
        """Separate the runs.

        Returns
        -------
        list of RegionSeries
            One series per run, in order.
        """
        return [self._take_frames(rows) for rows in self._run_slices()]

    def to_frame(self) -> pd.DataFrame:
        """Convert to a table.

        Returns
        -------
        pandas.DataFrame
            A column per region id, indexed by frame, or by run and frame if there are several.
        """
        index = pd.Index(self.frames, name="frame")
        if len(self._run_slices()) > 1:
            index = pd.MultiIndex.from_arrays([self.runs, self.frames], names=["run", "frame"])
        return pd.DataFrame(self.data, index=index, columns=self.regions, copy=True)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.data, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, key: Any) -> Self:
        if isinstance(key, tuple) and len(key) != 2:
            raise IndexError(f"A series has two axes, frames and regions; got {len(key)} indices.")
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(rows, str):
            raise TypeError(f"The first index takes frames. Use series[:, {rows!r}] for a region.")
        # Indexing the positions keeps both axes, even for a single frame or region.
        rows = np.atleast_1d(np.arange(len(self))[rows])
        part = self._take_frames(rows)
        gaps = np.diff(part.frames) - np.diff(rows)
        n_dropped = min(self.n_dropped, int(gaps[part.runs[1:] == part.runs[:-1]].sum()))
        part = replace(part, n_dropped=self.n_dropped if len(part) == len(self) else n_dropped)
        if not isinstance(columns, slice) and np.asarray(columns).dtype.kind in "UT":
            return part.select_regions(columns)
        return part._take_regions(np.atleast_1d(np.arange(self.shape[1])[columns]))

    def _take_regions(self, columns: Any) -> Self:
        coverage = None if self.coverage is None else self.coverage[columns]
        return replace(
            self, data=self.data[:, columns], regions=self.regions[columns], coverage=coverage
        )

    def _take_frames(self, rows: Any) -> Self:
        data = self.data[rows]
        return replace(
            self,
            data=data,
            frames=self.frames[rows],
            runs=self.runs[rows],
            recordings=None if self.recordings is None else self.recordings[rows],
            motion=None if self.motion is None else self.motion[rows],
            confound_basis=None if self.confound_basis is None else self.confound_basis[rows],
            n_regressors=self.n_regressors * len(data) / len(self),
        )

    def _filtered(
        self, high_pass: float | None, low_pass: float | None, kind: str | None, order: int | None
    ) -> Self:
        """Note one more filter. The narrowest band holds, with the kind of its high-pass."""
        highest = max(filter(None, [high_pass, self.high_pass]), default=None)
        lowest = min(filter(None, [low_pass, self.low_pass]), default=None)
        if not (high_pass == highest if highest else low_pass and low_pass == lowest):
            kind, order = self.filter_kind, self.filter_order
        return replace(
            self, high_pass=highest, low_pass=lowest, filter_kind=kind, filter_order=order
        )

    def _recording_labels(self) -> NDArray[Any]:
        return self.runs if self.recordings is None else self.recordings

    def _run_slices(self) -> list[slice]:
        return _slices(self.runs[1:] != self.runs[:-1])

    def _unbroken_slices(self) -> list[slice]:
        """Return the stretches of rows with no join and no dropped frame inside."""
        return _slices((self.runs[1:] != self.runs[:-1]) | (np.diff(self.frames) != 1))

    def _headline(self) -> dict[str, Any]:
        return {
            "n_frames": len(self),
            "n_regions": self.shape[1],
            "n_usable": int(self.usable.sum()),
            "n_runs": len(self._run_slices()),
            "n_dropped": self.n_dropped,
            "t_r": self.t_r,
        }

    def _preview(self) -> pd.DataFrame:
        return self.to_frame().iloc[:, :8].reset_index()


def _anchored(atlas: Any) -> Any:
    """Make the path of an atlas's file hold in any working directory."""
    if isinstance(atlas, str | os.PathLike) and Path(atlas).suffix:
        return str(Path(atlas).expanduser().absolute())
    return atlas


def _slices(breaks: NDArray[np.bool_]) -> list[slice]:
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(breaks) + 1]
    return [slice(start, stop) for start, stop in zip(edges[:-1], edges[1:], strict=True)]


def _count_within(runs: NDArray[Any]) -> NDArray[np.int64]:
    return np.concatenate([np.arange(s.stop - s.start) for s in _slices(runs[1:] != runs[:-1])])


def _as_matrix(values: ArrayLike, name: str) -> NDArray[np.float64]:
    try:
        raw = np.asanyarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a time x regions matrix: {error}") from error
    if raw.ndim != 2 or 0 in raw.shape:
        raise InputError(
            f"{name} must be a non-empty time x regions matrix; got {type(values).__name__} of "
            f"shape {raw.shape}. Files are read with read_timeseries or extract_timeseries."
        )
    check_size(name, n_frames=raw.shape[0], n_regions=raw.shape[1])
    if raw.dtype.kind not in "biufO":
        raise InputError(f"{name} must hold real numbers; got values of type {raw.dtype}.")
    try:
        return np.ascontiguousarray(np.ma.filled(raw.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}.") from error


def _as_ids(regions: ArrayLike) -> NDArray[Any]:
    ids = np.asarray(regions)
    if ids.dtype.kind in "OT":
        ids = np.array(ids.tolist())
    if ids.dtype.kind == "f" and np.isfinite(ids).all() and (ids == np.round(ids)).all():
        return ids.astype(np.int64)
    return ids.astype(np.int64 if ids.dtype.kind in "iu" else str)


def _check_length(name: str, field: str, values: NDArray[Any] | None, length: int) -> None:
    if values is not None and values.shape != (length,):
        raise InputError(f"{name}: {field} must have {length} entries; got shape {values.shape}.")


def _check_order(name: str, frames: NDArray[np.int64], runs: NDArray[Any]) -> None:
    same_run = runs[1:] == runs[:-1]
    if (np.diff(frames)[same_run] <= 0).any() or (~same_run).sum() + 1 != len(np.unique(runs)):
        raise InputError(
            f"{name}: the rows of a run must be adjacent, with rising frame numbers. "
            "Sort the rows, or pass runs to say where a new run starts."
        )
