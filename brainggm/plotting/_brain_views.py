"""Views of an atlas as rasters of labels, which any values can then colour in milliseconds.

nilearn's surface plots sort twenty thousand polygons for each view and each map. Here a view is
rendered once per process, from the mesh and the template that nilearn ships.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from typing import Any

import nibabel
import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from brainggm.extraction import Parcellation

SIDES = ("left", "right")

_SURFACE_PIXELS = 560
_SLICE_PIXELS = 330
# Some folding is left in, so that the main sulci can be recognised.
_INFLATION = 0.7
# Shares of the way from the white surface to the pial one at which a volume is read.
_DEPTHS = (0.0, 0.25, 0.5, 0.75, 1.0)
# A vertex stands for about 20 mm³ of cortex. A region with less of its volume there, such as the
# top of the cerebellum, only touches the cortex.
_VERTEX_VOLUME, _LEAST_CORTICAL_SHARE = 20, 0.12
# The finer fsaverage meshes begin with the vertices of fsaverage5.
_FSAVERAGE_SIZES = (10242, 40962, 163842)
_MNI_BOX = np.array([[-75.0, -108.0, -72.0], [75.0, 76.0, 84.0]])


@dataclass(frozen=True, eq=False)
class View:
    """A picture whose ``labels`` are 0, or k for the atlas's k-th region.

    ``ground`` is the grey of what no region colours, and NaN outside the brain. ``light`` dims
    both. The first row is the lowest.
    """

    labels: NDArray[Any]
    ground: NDArray[np.float32]
    caption: str
    light: NDArray[np.float32] | None = None

    @property
    def aspect(self) -> float:
        """Width over height."""
        return float(self.labels.shape[1] / self.labels.shape[0])

    def painted(self, colours: NDArray[Any], marked: NDArray[np.bool_]) -> NDArray[np.uint8]:
        """Colour each label, unless its colour is transparent, and outline those marked."""
        labels, inside = self.labels, ~np.isnan(self.ground)
        rgba = colours.astype(np.float32)[labels]
        filled = rgba[..., 3] > 0
        rgb = np.where(
            filled[..., None], rgba[..., :3], np.nan_to_num(self.ground, nan=1)[..., None]
        )
        if self.light is not None:
            seams = _borders(labels, both_sides=False)
            rgb[seams] = 0.55 * rgb[seams] + 0.45
            rgb *= self.light[..., None]
        marks = np.where(marked[labels], labels, 0)
        outline = _borders(marks, both_sides=True)
        if self.light is not None:  # A surface has room for a bolder line.
            outline |= _borders(outline, both_sides=False)
        rgb[outline] = 0.08
        return (255 * np.dstack([rgb, inside | filled | outline])).round().astype(np.uint8)

    def heart_of(self, label: int) -> tuple[float, float]:
        """Return a point well inside a region, as shares of the width and the height."""
        from scipy.ndimage import distance_transform_edt

        rows, columns = np.nonzero(self.labels == label)
        box = self.labels[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] == label
        depth = distance_transform_edt(np.pad(box, 1))[1:-1, 1:-1]
        corner = rows.min() + 0.5, columns.min() + 0.5
        y, x = np.add(np.unravel_index(depth.argmax(), depth.shape), corner) / self.labels.shape
        return x, y


def _borders(labels: NDArray[Any], both_sides: bool) -> NDArray[np.bool_]:
    borders = np.zeros(labels.shape, bool)
    up, across = labels[1:] != labels[:-1], labels[:, 1:] != labels[:, :-1]
    borders[1:] |= up
    borders[:, 1:] |= across
    if both_sides:
        borders[:-1] |= up
        borders[:, :-1] |= across
    return borders


def load_brain() -> None:
    """Read and render, ahead of its first use, what the views of any atlas share."""
    _template()
    _at_vertices("thickness")
    for side, from_left in product(SIDES, (True, False)):
        _rendered(side, from_left)


@cache
def _fsaverage() -> Any:
    from nilearn.datasets import load_fsaverage

    return load_fsaverage("fsaverage5")


def _mesh(kind: str, side: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the vertices and triangles of one of fsaverage5's surfaces."""
    mesh = _fsaverage()[kind].parts[side]
    return mesh.coordinates, mesh.faces


@cache
def _at_vertices(measure: str) -> dict[str, NDArray[Any]]:
    """Return fsaverage5's thickness or sulcal depth, by side."""
    from nilearn.datasets import load_fsaverage_data

    return dict(load_fsaverage_data("fsaverage5", data_type=measure).data.parts)


@cache
def _template() -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the MNI152 brain, with values up to 255, and its affine."""
    from nilearn.datasets import load_mni152_template

    image = load_mni152_template()
    return np.rint(255 * np.asarray(image.dataobj)).astype(np.uint8), image.affine


@cache
def _rings(side: str) -> NDArray[np.intp]:
    """List each vertex and its six neighbours; one that has five stands twice itself."""
    faces = _mesh("white_matter", side)[1]
    starts, ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    order = np.argsort(starts, kind="stable")
    starts, ends = starts[order], ends[order]
    rings = np.repeat(np.arange(starts[-1] + 1)[:, None], 7, axis=1)
    rings[starts, 1 + np.arange(len(starts)) - np.searchsorted(starts, starts)] = ends
    return rings


def _read_at(volume: NDArray[Any], affine: NDArray[Any], points: NDArray[Any]) -> NDArray[Any]:
    """Return the nearest voxel's value at points in millimetres, and 0 outside the volume."""
    voxels = np.rint(apply_affine(np.linalg.inv(affine), points)).astype(np.intp)
    within = np.clip(voxels, 0, np.array(volume.shape) - 1)
    return volume[tuple(np.moveaxis(within, -1, 0))] * (voxels == within).all(axis=-1)


def _commonest(labels: NDArray[Any], background_weight: float) -> NDArray[Any]:
    """Return the label that is most frequent in each row."""
    votes = (labels[:, :, None] == labels[:, None, :]).sum(axis=2)
    winners = np.where(labels == 0, background_weight * votes, votes).argmax(axis=1)
    return labels[np.arange(len(labels)), winners]


def labels_on_cortex(parcellation: Any) -> NDArray[Any] | None:
    """Label fsaverage5's vertices, a row per side; None for an atlas that has no place there."""
    if isinstance(parcellation, Parcellation):
        if not parcellation.in_mni:
            return None
        labels = _sampled(parcellation)
    elif not parcellation.on_fsaverage:
        return None
    else:
        places = parcellation.places
        labels = np.zeros((2, _FSAVERAGE_SIZES[0]), np.intp)
        if not set(places.nvertices.values()) <= set(_FSAVERAGE_SIZES) or places.volume_mask.any():
            return None
        for row, side in zip(labels, SIDES, strict=True):
            here = (places.name == f"CIFTI_STRUCTURE_CORTEX_{side.upper()}") & (
                places.vertex < len(row)
            )
            row[places.vertex[here]] = parcellation.columns[here] + 1
    return labels if labels.any() else None


@lru_cache(maxsize=2)
def _sampled(parcellation: Parcellation) -> NDArray[Any]:
    found = []
    for side in SIDES:
        white, pial = _mesh("white_matter", side)[0], _mesh("pial", side)[0]
        points = white[:, None] + np.array(_DEPTHS)[:, None] * (pial - white)[:, None]
        found.append(_read_at(parcellation.volume, parcellation.affine, points))
    is_cortex = np.array([_at_vertices("thickness")[side] > 1 for side in SIDES])
    n_labels = len(parcellation.regions) + 1
    samples = np.array(found) * is_cortex[..., None]
    in_cortex = np.bincount(samples.ravel(), minlength=n_labels) * _VERTEX_VOLUME / len(_DEPTHS)
    voxels = np.bincount(parcellation.volume[parcellation.volume > 0], minlength=n_labels)
    cortical = in_cortex >= _LEAST_CORTICAL_SHARE * voxels * abs(np.linalg.det(parcellation.affine))
    labels = []
    for side, depths, cortex in zip(SIDES, samples * cortical[samples], is_cortex, strict=True):
        row = _commonest(depths, 0)
        for _ in range(2):  # Closes the gaps where an atlas's cortex is thinner than the mesh's.
            row = _commonest(row[_rings(side)], 0.3)
        labels.append(row * cortex)
    return np.array(labels)


def surface_views(labels: NDArray[Any]) -> list[View]:
    """Return the left hemisphere from outside and inside, then the right from inside and out."""
    views = []
    for side, face in ((0, "lateral"), (0, "medial"), (1, "medial"), (1, "lateral")):
        name = SIDES[side]
        inside, faces, weights, ground, light = _rendered(name, (face == "lateral") == (side == 0))
        # A pixel takes the corner's label that is commonest around it, which rounds the borders.
        triangles = _mesh("white_matter", name)[1]
        corners, around = labels[side][triangles], labels[side][_rings(name)][triangles]
        support = (around[:, :, None] == corners[:, None, :, None]).sum(axis=3, dtype=np.float32)
        winners = np.einsum("pk,pkc->pc", weights, support[faces]).argmax(axis=1)
        picture = np.zeros(inside.shape, np.intp)
        picture[inside] = corners[faces, winners]
        views.append(View(picture, ground, f"{name.capitalize()} {face}", light))
    return views


@cache
def _rendered(side: str, from_left: bool) -> tuple[NDArray[Any], ...]:
    """Find each pixel's triangle and its weights on the corners, and shade it."""
    (inflated, triangles), pial = _mesh("inflated", side), _mesh("pial", side)[0]
    inflated = inflated * (np.ptp(pial[:, 1]) / np.ptp(inflated[:, 1]))
    x, y, z = (_INFLATION * inflated + (1 - _INFLATION) * pial).T
    points = np.c_[-y, z, -x] if from_left else np.c_[y, z, x]  # Rightward, upward, nearer.
    points = (points - points.min(axis=0)) * ((_SURFACE_PIXELS - 5) / np.ptp(y)) + 2
    corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])

    # The painter's way: triangles that face us, the farthest first.
    facing = np.flatnonzero(normals[:, 2] > 0)
    facing = facing[np.argsort(corners[facing, :, 2].sum(axis=1))]
    canvas = Image.new("I", (_SURFACE_PIXELS, round(0.74 * _SURFACE_PIXELS)), -1)
    pen = ImageDraw.Draw(canvas)
    outlines = corners[facing, :, :2].round().reshape(-1, 6)
    for face, outline in zip(facing.tolist(), outlines.tolist(), strict=True):
        pen.polygon(outline, face)
    seen = np.asarray(canvas)
    inside = seen >= 0
    faces, (rows, columns) = seen[inside], np.nonzero(inside)

    across, up = corners[faces, :, 0] - columns[:, None], corners[faces, :, 1] - rows[:, None]
    after, last = [1, 2, 0], [2, 0, 1]
    weights = (across[:, after] * up[:, last] - across[:, last] * up[:, after]).clip(1e-6)
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)

    def picture(at_vertices: NDArray[Any]) -> NDArray[np.float32]:
        pixels = np.full(seen.shape, np.nan, np.float32)
        pixels[inside] = np.einsum("pk,pk->p", weights, at_vertices[triangles][faces])
        return pixels

    outward = np.zeros_like(points)
    np.add.at(outward, triangles, normals[:, None])
    lit = (outward @ [0, 0.3, 0.95] / np.linalg.norm(outward, axis=1)).clip(0)
    ground = 0.87 - 0.05 * np.tanh(2 * _at_vertices("sulcal")[side])
    return inside, faces, weights, picture(ground), np.nan_to_num(picture(0.6 + 0.4 * lit), nan=1)


def slice_views(parcellation: Parcellation, n_slices: int, worth: NDArray[Any]) -> list[View]:
    """Cut axial slices, one in each band of heights, where they show the most of worth.

    ``worth`` has an entry for each label, and the bands span those that have any. Once a region is
    shown it counts no more.
    """
    voxels = np.argwhere(parcellation.volume[::2, ::2, ::2]) * 2
    if min(parcellation.volume.shape) < 100 or not len(voxels):
        voxels = np.argwhere(parcellation.volume)
    places, labels = apply_affine(parcellation.affine, voxels), parcellation.volume[*voxels.T]
    step = nibabel.affines.voxel_sizes(parcellation.affine).max()
    box = np.array([places.min(axis=0) - 2 * step, places.max(axis=0) + 2 * step])
    if (wanted := worth[labels] > 0).any():
        places, labels = places[wanted], labels[wanted]
    heights, layer = np.unique((places[:, 2] / step).round(), return_inverse=True)
    areas = np.zeros((len(heights), len(worth)))
    np.add.at(areas, (layer, labels), 1)
    # A region counts in full where at least half of its largest section shows.
    shown = (2 * areas / areas.max(axis=0).clip(1)).clip(max=1)
    views, worth = [], worth.astype(float)
    for band in np.array_split(np.arange(len(heights)), min(n_slices, len(heights))):
        central = np.hanning(len(band) + 2)[1:-1] ** 0.25  # Keeps neighbouring slices apart.
        best = band[np.argmax(shown[band] @ worth * central)]
        worth *= 1 - 0.99 * shown[best]
        height = places[layer == best, 2].mean()
        views.append(_axial(parcellation, height, _MNI_BOX if parcellation.in_mni else box))
    return views


def _axial(parcellation: Parcellation, height: float, box: NDArray[Any]) -> View:
    in_mni = parcellation.in_mni
    pixel = np.ptp(box[:, :2], axis=0).max() / _SLICE_PIXELS
    xs, ys = (np.arange(low, high, pixel) for low, high in box.T[:2])
    points = np.stack(np.broadcast_arrays(xs, ys[:, None], height), axis=-1)
    labels = _read_at(parcellation.volume, parcellation.affine, points)
    ground = np.where(labels > 0, 0.85, np.nan)
    if in_mni:
        brightness = _read_at(*_template(), points) / 255
        ground = np.where(brightness > 0, 0.55 + 0.42 * brightness, ground)
    return View(labels, ground.astype(np.float32), f"z = {round(height, 0 if in_mni else 1) + 0:g}")


@cache
def glass_view(axis: int) -> tuple[NDArray[Any], tuple[float, float, float, float]]:
    """Look through the template along an axis. Return its pale image and extent in millimetres."""
    volume, affine = _template()
    low, high = np.rint(apply_affine(np.linalg.inv(affine), _MNI_BOX)).astype(int).clip(0)
    brain = volume[low[0] : high[0], low[1] : high[1], low[2] : high[2]]
    inside = brain > 0
    depth = inside.sum(axis=axis)
    darkness = (((255 - brain) * inside).sum(axis=axis) / (depth + 12)).T
    grey = np.where(depth.T > 0, 1.02 - 0.2 * darkness / np.median(darkness[depth.T > 0]), np.nan)
    ends = np.delete(apply_affine(affine, [low, low + brain.shape]) - 0.5, axis, axis=1)
    return grey.clip(0.6, 0.95), tuple(ends.T.ravel())
