"""Which voxels of a run's grid belong to which parcel.

It picks the same voxels as nilearn's ``resample_to_img``, whose import alone takes longer than
reading a whole run.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm.exceptions import InputError
from brainggm.extraction._atlas import Atlas, Parcellation
from brainggm.extraction._volumes import ImageLike, Volumes, open_image

# Headers hold single precision, so positions closer than this (in voxels) are the same.
_SLACK = 1e-4
_MAX_POINTS_PER_AXIS = 320


def resample(
    volume: NDArray[Any], affine: NDArray[Any], grid: Sequence[int], grid_affine: NDArray[Any]
) -> NDArray[Any]:
    """Return ``volume`` on another grid, zero where the grid lies beyond it."""
    resampled = np.zeros(grid, volume.dtype, order="F")
    transform = np.linalg.inv(affine) @ grid_affine
    for k, values in _slices(volume, transform, [np.arange(size) for size in grid]):
        resampled[:, :, k] = values
    return resampled


def count_outside(
    volume: NDArray[Any], affine: NDArray[Any], grid: Sequence[int], grid_affine: NDArray[Any]
) -> NDArray[np.float64]:
    """Count the voxels of each label that the grid would gain if it went on in all directions."""
    transform = np.linalg.inv(affine) @ grid_affine
    corners = np.array([(*c, 1) for c in product(*((0, size - 1) for size in volume.shape))])
    reach = (np.linalg.inv(transform) @ corners.T)[:3]
    low, high = np.floor(reach.min(axis=1)), np.ceil(reach.max(axis=1))
    # A very fine grid is sampled, so that the work stays bounded.
    steps = np.ceil((high - low + 1) / _MAX_POINTS_PER_AXIS)
    axes = [np.arange(*span) for span in zip(low, high + 1, steps, strict=True)]
    within = [(axis >= 0) & (axis < size) for axis, size in zip(axes, grid, strict=True)]
    beside = ~np.outer(within[0], within[1])
    counts = np.zeros(int(volume.max()) + 1, np.int64)
    if beside.any() or not within[2].all():
        for k, values in _slices(volume, transform, axes):
            outside = values[beside] if within[2][k] else values.ravel()
            counts += np.bincount(outside, minlength=len(counts))
    return counts * np.prod(steps)


def _slices(
    volume: NDArray[Any], transform: NDArray[Any], axes: Sequence[NDArray[Any]]
) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield the values of ``volume`` at each plane of the lattice that ``axes`` span."""
    # An axis that does not follow i or j stays a vector, which spares most of the arithmetic.
    planes = [
        (row[0] * axes[0][:, None] if row[0] else np.zeros((1, 1)))
        + (row[1] * axes[1][None, :] if row[1] else 0.0)
        for row in transform[:3]
    ]
    for k, depth in enumerate(axes[2]):
        inside, indices = np.ones((len(axes[0]), len(axes[1])), bool), []
        for plane, row, size in zip(planes, transform, volume.shape, strict=False):
            position = plane + (row[2] * depth + row[3])
            inside &= (position >= -_SLACK) & (position <= size - 1 + _SLACK)
            indices.append(np.clip(position + (0.5 + _SLACK), 0, size - 1).astype(np.intp))
        yield k, volume[tuple(indices)] * inside


@dataclass(frozen=True, eq=False)
class Layout:
    """The labelled voxels of a grid, grouped by parcel.

    ``voxels`` are flat Fortran-order indices and ``columns`` their parcels' positions in the atlas.
    ``sizes`` counts each whole parcel, beyond the field of view and the mask too.
    """

    voxels: NDArray[np.intp]
    columns: NDArray[np.intp]
    sizes: NDArray[np.float64]

    def keeping(self, wanted: NDArray[np.bool_]) -> "Layout":
        """Leave out the other voxels; they still count in the size of their parcels."""
        return Layout(self.voxels[wanted], self.columns[wanted], self.sizes)


def lay_out(atlas: Atlas, run: Volumes, mask: ImageLike | None) -> Layout:
    """Put an atlas, and a mask if there is one, on the grid of a run."""
    layout = _on_grid(atlas.volumetric(), run.grid, tuple(run.affine.ravel()))
    if len(layout.voxels) == 0:
        raise InputError(
            f"{run.name} has no overlap with the atlas ({atlas.name}). Check that both are "
            "registered to the same space and that the run's affine is right."
        )
    if mask is None:
        return layout
    volumes = open_image(mask, "mask")
    if len(volumes) > 1:
        raise InputError(f"{volumes.name} has {len(volumes)} volumes, and a mask must have one.")
    inside = resample(volumes.read_single() > 0, volumes.affine, run.grid, run.affine)
    layout = layout.keeping(inside.ravel(order="F")[layout.voxels])
    if len(layout.voxels) == 0:
        raise InputError(
            f"{volumes.name} has no overlap with the atlas ({atlas.name}) within {run.name}. "
            "Check that the mask is not empty and is in the run's space."
        )
    return layout


@lru_cache(maxsize=4)
def _on_grid(
    parcellation: Parcellation, grid: tuple[int, ...], affine: tuple[float, ...]
) -> Layout:
    geometry = parcellation.volume, parcellation.affine, grid, np.reshape(affine, (4, 4))
    labels = resample(*geometry).ravel(order="F")
    voxels = np.flatnonzero(labels)
    voxels = voxels[np.argsort(labels[voxels], kind="stable")]
    columns = labels[voxels].astype(np.intp) - 1
    sizes = np.bincount(columns, minlength=len(parcellation.regions)) + count_outside(*geometry)[1:]
    return Layout(voxels, columns, sizes)
