"""Parcel means of volumes or of surfaces, in one forward pass over a run."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from nibabel.cifti2 import Cifti2Image
from numpy.typing import NDArray
from scipy import sparse

from brainggm._utils._limits import check_memory
from brainggm._utils._messages import option, warn
from brainggm.exceptions import InputError
from brainggm.extraction._atlas import AtlasLike, is_surface_atlas, load_atlas
from brainggm.extraction._layout import Layout, lay_out
from brainggm.extraction._metadata import check_space
from brainggm.extraction._surfaces import (
    SurfaceParcellation,
    SurfaceRun,
    columns_in_run,
    surface_run,
)
from brainggm.extraction._volumes import ImageLike, Volumes, checked_volumes, load_image


@dataclass(frozen=True)
class _Marks:
    """For each voxel, whether it has ever held signal, and ever NaN or infinity."""

    signal: NDArray[np.bool_]
    missing: NDArray[np.bool_]

    def add(self, other: "_Marks") -> None:
        np.logical_or(self.signal, other.signal, out=self.signal)
        np.logical_or(self.missing, other.missing, out=self.missing)


class _VoxelHistory:
    """Gathers marks over frames, but not from repeated frames, which are dropped later."""

    def __init__(self, n_voxels: int) -> None:
        self._marks = _Marks(np.zeros(n_voxels, bool), np.zeros(n_voxels, bool))
        self._previous: NDArray[Any] | None = None
        self._pending: _Marks | None = None
        self._repeated = _Marks(np.zeros(n_voxels, bool), np.zeros(n_voxels, bool))

    def observe(self, values: NDArray[Any], marks: _Marks) -> None:
        # A frame counts only once the next one has turned out to differ from it.
        if self._previous is not None and np.array_equal(values, self._previous):
            self._repeated.add(marks)
            self._pending = None
        else:
            self._commit()
            self._pending = marks
        self._previous = values

    def finish(self) -> _Marks:
        self._commit()
        return self._marks if self._marks.signal.any() else self._repeated

    def _commit(self) -> None:
        if self._pending is not None:
            self._marks.add(self._pending)


def parcel_means(
    run: Volumes, layout: Layout, wanted: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each parcel's mean over its voxels with signal, and its coverage.

    Blank frames and those not ``wanted`` are NaN, and have no say in which voxels hold signal.
    """
    slope, intercept = run.scaling
    sums, marks = _sum_parcels(run, layout, wanted)
    if not marks.signal.any():
        raise InputError(
            f"{run.name} is zero or NaN wherever it overlaps the atlas. Check the run, its mask "
            "and its registration."
        )
    # A voxel that comes and goes would put steps in the mean, so the run is read again without it.
    if (patchy := marks.signal & marks.missing).any():
        warn(
            "patchy_voxels",
            f"{run.name}: {patchy.sum():,} voxels are NaN or infinite in some frames and were left "
            "out of all frames. If a few bad frames are the cause, censor those instead.",
        )
        if not (marks.signal & ~patchy).any():
            raise InputError(
                f"{run.name}: every voxel is NaN or infinite in some frame. Censor those frames."
            )
        return parcel_means(run, layout.keeping(~patchy), wanted)
    counts = np.bincount(layout.columns[marks.signal], minlength=len(layout.sizes))
    sums *= slope / np.where(counts > 0, counts, np.nan)
    sums += run.stored_zero * slope + intercept
    return sums, counts / np.maximum(layout.sizes, 1)


def _sum_parcels(
    run: Volumes, layout: Layout, wanted: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], _Marks]:
    """Sum each parcel in each frame. Empty voxels add nothing, so only the divisor has to wait."""
    columns, starts = np.unique(layout.columns, return_index=True)
    sums = np.full((len(run), len(layout.sizes)), np.nan)
    zero, history = run.stored_zero, _VoxelHistory(len(layout.voxels))
    for frame, volume in enumerate(run):
        if not wanted[frame]:
            continue
        values = volume.take(layout.voxels)
        if zero:
            values = np.subtract(values, zero, dtype=np.float64)
        missing = ~np.isfinite(values)
        if missing.any():
            values[missing] = 0
        signal = values != 0
        if signal.any():
            sums[frame, columns] = np.add.reduceat(values, starts, dtype=np.float64)
            history.observe(values, _Marks(signal, missing))
    return sums, history.finish()


def surface_means(
    run: SurfaceRun, columns: NDArray[np.intp], sizes: NDArray[np.intp], wanted: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each parcel's mean over its places with signal, and its coverage.

    Blank frames and those not ``wanted`` are NaN, and have no say in which places hold signal.
    """
    sums, counts = np.zeros((len(sizes), wanted.sum())), np.zeros(len(sizes))
    live, n_patchy = np.zeros(wanted.sum(), bool), 0
    for places, block in run.blocks(columns >= 0):
        labelled = columns[places] >= 0
        values, parcels = block.T[labelled][:, wanted], columns[places][labelled]
        finite = np.isfinite(values)
        signal = finite & (values != 0)
        live |= signal.any(axis=0)
        used = signal.any(axis=1) & finite.all(axis=1)
        n_patchy += int((signal.any(axis=1) & ~used).sum())
        members = np.flatnonzero(used)
        shape = (len(sizes), len(values))
        sums += sparse.csr_array((np.ones(len(members)), (parcels[used], members)), shape) @ values
        counts += np.bincount(parcels[used], minlength=len(sizes))
    if not live.any():
        raise InputError(f"{run.name} is zero or NaN wherever the atlas has labels. Check the run.")
    frames = np.flatnonzero(wanted)[live]
    if n_patchy and not live.all():  # Frames that are NaN throughout may be the only cause.
        return surface_means(run, columns, sizes, np.isin(np.arange(len(run)), frames))
    if not counts.any():
        raise InputError(
            f"{run.name}: every vertex is NaN or infinite in some frame. Censor those frames."
        )
    if n_patchy:
        warn(
            "patchy_vertices",
            f"{run.name}: {n_patchy:,} vertices or voxels are NaN or infinite in some frames and "
            "were left out of all frames. If a few bad frames are the cause, censor those instead.",
        )
    means = np.full((len(run), len(sizes)), np.nan)
    means[frames] = sums.T[live] / np.where(counts > 0, counts, np.nan)
    return means, counts / sizes


ImageRun: TypeAlias = Volumes | SurfaceRun


def open_run(img: ImageLike) -> ImageRun:
    """Check a run's header without reading its data."""
    image, name = load_image(img, "run")
    if isinstance(image, Cifti2Image):
        return surface_run(image, name)
    run, shape = checked_volumes(image, name), image.shape
    if sum(size > 1 for size in shape) == 2 and len(run) == 1:
        raise InputError(
            f"{run.name} is a matrix of shape {shape} saved as an image, as GIFT's time courses "
            "are, and no run of volumes. Make it a table of frames x regions: "
            "numpy.save('run.npy', nibabel.load(path).get_fdata().squeeze())."
        )
    if len(shape) < 4 or len(run) == 1 or len(run) != shape[3]:
        kind = "a single 3D volume" if len(run) == 1 else f"{len(shape)}D"
        raise InputError(
            f"{run.name} is {kind}, of shape {shape}. A run must be 4D, with time last: join its "
            "volumes into one image."
        )
    return run


def region_means(
    run: ImageRun, atlas: AtlasLike, mask: ImageLike | None, wanted: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.float64]]:
    """Return the means (NaN in frames blank or not ``wanted``), the labels and the coverage."""
    if isinstance(run, SurfaceRun) and not is_surface_atlas(atlas):
        raise InputError(
            f"{run.name} holds surface data (CIFTI), and the atlas is a volume. Give a "
            f".dlabel.nii as {option('atlas')}, or use the run's volumes."
        )
    loaded = load_atlas(atlas)
    parcellation, regions = loaded.parcellation, loaded.parcellation.regions.copy()
    check_memory(f"Extracting {run.name}", 3 * 8 * len(run) * len(regions))
    if isinstance(run, Volumes):
        check_space(run, loaded.path, loaded.is_shen)
        means, coverage = parcel_means(run, lay_out(loaded, run, mask), wanted)
        return means, regions, coverage
    assert isinstance(parcellation, SurfaceParcellation)
    if mask is not None:
        warn("mask_on_surface", f"{run.name} holds surface data, so the mask has no effect.")
    columns = columns_in_run(parcellation, loaded.name, run)
    sizes = np.bincount(parcellation.columns + 1)[1:]
    means, coverage = surface_means(run, columns, sizes, wanted)
    return means, regions, coverage
