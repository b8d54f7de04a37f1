"""CIFTI runs and atlases, whose columns are vertices of surfaces and voxels beneath them."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from nibabel.cifti2 import BrainModelAxis, Cifti2Image, LabelAxis, SeriesAxis
from numpy.typing import NDArray

from brainggm._utils._limits import check_size
from brainggm._utils._messages import warn
from brainggm.exceptions import InputError
from brainggm.extraction._volumes import RECOPY, UNREADABLE

_BLOCK_VALUES = 2**21  # 16 MB as float64: larger blocks read no faster.
_UNASSIGNED = "???"  # Connectome Workbench's name for the background.
_BACKGROUND = re.compile(r"^\W*$|background|medial.?wall|un(known|label|assigned)|^none$", re.I)
_VOXEL_SLACK = 1e-3


@dataclass(frozen=True, eq=False)
class SurfaceRun:
    """A dense time series whose header has been checked."""

    image: Cifti2Image
    name: str
    timing: SeriesAxis
    places: BrainModelAxis

    @property
    def path(self) -> Path | None:
        """The file that the image came from, if any."""
        filename = self.image.get_filename()
        return Path(filename) if filename else None

    def __len__(self) -> int:
        return len(self.timing)

    def blocks(self, wanted: NDArray[np.bool_]) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        """Yield the whole series of a few places at a time, which is how the file holds them."""
        width = max(1, _BLOCK_VALUES // len(self))
        for start in range(0, len(self.places), width):
            columns = slice(start, start + width)
            if wanted[columns].any():
                yield columns, _read(self.image, self.name, (slice(None), columns))


@dataclass(frozen=True, eq=False)
class SurfaceParcellation:
    """A map of labels. ``columns`` is -1 in the background and k for ``regions[k]``."""

    places: BrainModelAxis
    columns: NDArray[np.intp]
    regions: NDArray[np.int64]
    names: dict[int, str]
    on_fsaverage: bool = False

    @cached_property
    def digest(self) -> str:
        """A hash of which label lies where, whatever the file's name and storage type."""
        hashed = hashlib.sha256("".join(self.places.name).encode())
        for numbers in (self.places.vertex, self.places.voxel, self.columns, self.regions):
            hashed.update(numbers.astype("<i8").tobytes())
        return hashed.hexdigest()


def surface_run(image: Cifti2Image, name: str) -> SurfaceRun:
    """Check that an image is a .dtseries."""
    timing, places = _axes(image, name)
    if not (isinstance(timing, SeriesAxis) and isinstance(places, BrainModelAxis)):
        raise InputError(
            f"{name} is a CIFTI file but no dense time series. Give a .dtseries.nii as the run and "
            "a .dlabel.nii as the atlas; a .ptseries.nii is a table of region series already."
        )
    check_size(name, n_frames=len(timing))
    return SurfaceRun(image, name, timing, places)


def surface_parcellation(image: Cifti2Image, name: str) -> SurfaceParcellation:
    """Read the first map of a .dlabel."""
    maps, places = _axes(image, name)
    if not (isinstance(maps, LabelAxis) and isinstance(places, BrainModelAxis)):
        raise InputError(
            f"{name} is a CIFTI file but holds no labels. Give a .dlabel.nii as the atlas, and "
            "check that run and atlas are not swapped."
        )
    if len(maps) > 1:
        warn(
            "several_label_maps",
            f"{name} has {len(maps)} maps of labels, and the first is used: {maps.name[0]}. For "
            "another, save it by itself with wb_command -cifti-merge.",
        )
    names = {int(key): str(label) for key, (label, _) in maps.label[0].items()}
    keys = np.nan_to_num(_read(image, name, 0))
    if (keys != np.rint(keys)).any():
        raise InputError(f"{name} has fractional labels. Resample it as labels, not as values.")
    if (keys == 0).any() and not _BACKGROUND.search(names.get(0, "")):
        warn(
            "named_key_zero",
            f"{name} calls key 0 {names[0]!r}, but 0 is the background, and is left out. If it is "
            "a parcel, give it another key with wb_command -cifti-label-modify-keys.",
        )
    background = [0, *(key for key, label in names.items() if label == _UNASSIGNED)]
    regions = np.setdiff1d(keys, background).astype(np.int64)
    if len(regions) == 0:
        raise InputError(f"{name} has no labels: it is background throughout. Check the file.")
    check_size(name, n_regions=len(regions))
    columns = pd.Index(regions).get_indexer(keys.astype(int))
    return SurfaceParcellation(places, columns, regions, names, _names_fsaverage(Path(name).name))


def _names_fsaverage(file_name: str) -> bool:
    """Tell whether a file says that it is on fsaverage. Other meshes have as many vertices."""
    space = re.search(r"(?:space|tpl)-([A-Za-z0-9]+)", file_name)
    return "fsaverage" in (space[1] if space else file_name).lower()


def columns_in_run(
    atlas: SurfaceParcellation, atlas_name: str, run: SurfaceRun
) -> NDArray[np.intp]:
    """Give each place of a run its parcel's column, or -1. The files may list different places."""
    ours, theirs = atlas.places, run.places
    columns = np.full(len(theirs), -1)
    for structure in ours.nvertices.keys() & theirs.nvertices.keys():
        if ours.nvertices[structure] != theirs.nvertices[structure]:
            raise InputError(
                f"{run.name} is on a mesh of {theirs.nvertices[structure]:,} vertices and the "
                f"atlas ({atlas_name}) on one of {ours.nvertices[structure]:,}. Use the atlas's "
                "version for that mesh, or resample it with wb_command -cifti-resample."
            )
        here, there = ours.name == structure, theirs.name == structure
        columns[there] = _look_up(ours.vertex[here], atlas.columns[here], theirs.vertex[there])
    here, there = ours.volume_mask & (atlas.columns >= 0), theirs.volume_mask
    if here.any() and there.any():
        transform = np.linalg.inv(theirs.affine) @ ours.affine
        if not np.allclose(transform, np.rint(transform), atol=_VOXEL_SLACK) or not np.isclose(
            abs(np.linalg.det(transform[:3, :3])), 1, atol=_VOXEL_SLACK
        ):
            raise InputError(
                f"{run.name} and the atlas ({atlas_name}) have their voxels on different grids. "
                "Resample the atlas with wb_command -cifti-resample."
            )
        voxels = np.rint(apply_affine(transform, ours.voxel[here])).astype(np.int64)
        codes = np.array([1, 2**20, 2**40])
        columns[there] = _look_up(voxels @ codes, atlas.columns[here], theirs.voxel[there] @ codes)
    if (columns < 0).all():
        raise InputError(
            f"{run.name} has no vertex or voxel that the atlas ({atlas_name}) labels. Check that "
            "they cover the same structures."
        )
    return columns


def _look_up(
    keys: NDArray[Any], values: NDArray[np.intp], wanted: NDArray[Any]
) -> NDArray[np.intp]:
    keys, first = np.unique(keys, return_index=True)
    return np.append(values[first], -1)[pd.Index(keys).get_indexer(wanted)]


def _axes(image: Cifti2Image, name: str) -> tuple[Any, Any]:
    try:
        axes = [image.header.get_axis(axis) for axis in range(image.ndim)]
    except UNREADABLE as error:
        raise InputError(
            f"{name} has a CIFTI header that cannot be read ({error}). {RECOPY}"
        ) from error
    if tuple(map(len, axes)) != image.shape or image.ndim != 2:
        raise InputError(f"{name} has the shape {image.shape}, unlike its CIFTI header. {RECOPY}")
    return axes[0], axes[1]


def _read(image: Cifti2Image, name: str, part: Any) -> NDArray[np.float64]:
    try:
        return np.array(image.dataobj[part], np.float64)
    except UNREADABLE as error:
        raise InputError(f"{name} is cut off or corrupt ({error}). {RECOPY}") from error
