"""Direct connections within the outline of their own atlas, as the report shows them.

:func:`plot_connectome` draws the same on nilearn's glass brain, which takes seconds to load.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from nibabel.affines import apply_affine, voxel_sizes
from numpy.typing import NDArray
from scipy import ndimage

from brainggm.cohort import CohortResult
from brainggm.extraction import Parcellation
from brainggm.inference import ChangeResult, CohortGraph
from brainggm.plotting._canvas import GREY, INK, LITERAL, plain
from brainggm.plotting._pairs import as_pairs, direct_changes
from brainggm.plotting._regions import locate, networks_of
from brainggm.plotting._strokes import network_colours, network_key, strokes_of

_SIZE = 10.0, 4.4
_MARGINS = {"left": 0.01, "right": 0.99, "bottom": 0.11, "top": 0.93}
# An outline is traced on a grid with this many cells along the atlas's longest side.
_CELLS = 64
_OUTLINE, _FILL = "#B5BCC2", "#F4F5F6"
_LABEL: dict[str, Any] = {"ha": "center", "va": "top", "color": GREY, "size": 8}


class _Projection(NamedTuple):
    """A view: the directions that run across and up it, and the sign of x that it shows, or 0."""

    name: str
    directions: tuple[tuple[int, int, int], tuple[int, int, int]]
    side: int

    def of(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        return points @ np.transpose(self.directions)


_PROJECTIONS = (
    _Projection("Left", ((0, -1, 0), (0, 0, 1)), -1),
    _Projection("From above", ((1, 0, 0), (0, 1, 0)), 0),
    _Projection("Right", ((0, 1, 0), (0, 0, 1)), 1),
)


def silhouette_figure(
    result: CohortGraph | ChangeResult, cohort: CohortResult, topic: str
) -> Figure | None:
    """Draw a graph, or the edges that changed; None unless the cohort's atlas is a label image.

    A view from the side has the edges within that hemisphere.
    """
    pairs = as_pairs(result) if isinstance(result, CohortGraph) else direct_changes(result)
    located = locate(result, cohort, pairs.regions, pairs.dropped)
    if not isinstance(located.parcellation, Parcellation) or located.coordinates is None:
        return None
    voxels, places = _voxels(located.parcellation), located.coordinates
    networks = networks_of(located.table) if pairs.status is None else None
    strokes = strokes_of(pairs, networks, boldest=2.8)
    joined = np.isin(np.arange(len(places)), [pairs.first, pairs.second])
    node_colours: Any = np.where(joined, INK, GREY)
    if networks is not None and (palette := network_colours(networks)) is not None:
        node_colours = palette[networks.codes]
    midline = 0 if located.parcellation.in_mni else (voxels[:, 0].min() + voxels[:, 0].max()) / 2
    is_right = places[:, 0] >= midline

    figure = Figure(_SIZE)
    ax = figure.subplots(gridspec_kw=_MARGINS)
    cell, left, foot = np.ptp(voxels, axis=0).max() / _CELLS, 0.0, 0.0
    for view in _PROJECTIONS:
        flat = view.of(voxels)
        width, height = np.ptp(flat, axis=0)
        shift = np.array([left, -height / 2]) - flat.min(axis=0)
        _draw_outline(ax, flat + shift, cell)
        points = view.of(places) + shift
        seen = is_right == (view.side > 0) if view.side else np.ones(len(places), bool)
        edges = strokes.order[(seen[pairs.first] & seen[pairs.second])[strokes.order]]
        lines = np.stack([points[pairs.first[edges]], points[pairs.second[edges]]], axis=1)
        look: dict[str, Any] = {"linestyles": [strokes.dashes[edge] for edge in edges] or "solid"}
        look |= {"colors": strokes.colours[edges], "linewidths": strokes.widths[edges]}
        ax.add_collection(LineCollection(list(lines), **look))
        for nodes, area in (seen & joined, 10), (seen & ~joined, 2):
            if nodes.any():
                x, y = points[nodes].T
                ax.scatter(x, y, area, node_colours[nodes], linewidths=0, zorder=3)
        ax.text(left + width / 2, -height / 2 - 2 * cell, view.name, **_LABEL)
        left, foot = left + width + 5 * cell, min(foot, -height / 2)
    ax.set(
        aspect="equal", xlim=(-3 * cell, left - 2 * cell), ylim=(foot - 5 * cell, 3 * cell - foot)
    )
    ax.set_axis_off()
    ax.set_title(f"{plain(topic, 80)}: {pairs.caption}", size="medium", **LITERAL)
    if key := [*network_key(networks), *strokes.key]:
        spacing: dict[str, Any] = {"handletextpad": 0.3, "columnspacing": 0.9, "frameon": False}
        legend = figure.legend(handles=key, loc="lower center", ncols=6, fontsize=8, **spacing)
        for text in legend.get_texts():
            text.set(**LITERAL)
    return figure


def _voxels(parcellation: Parcellation) -> NDArray[np.float64]:
    """Return the places, in mm, of enough labelled voxels to fill every cell of an outline."""
    sizes = voxel_sizes(parcellation.affine)
    longest = np.max(sizes * parcellation.volume.shape)
    step = max(int(longest / _CELLS / sizes.max() / 1.5), 1)
    indices = step * np.argwhere(parcellation.volume[::step, ::step, ::step])
    return np.asarray(apply_affine(parcellation.affine, indices))


def _draw_outline(ax: Axes, points: NDArray[np.float64], cell: float) -> None:
    edges = [np.arange(own.min() - 4 * cell, own.max() + 5 * cell, cell) for own in points.T]
    inside = ndimage.binary_closing(np.histogramdd(points, edges)[0] > 0, iterations=2)
    smooth = ndimage.gaussian_filter(ndimage.binary_fill_holes(inside).astype(float), 1.2).T
    centres = [own[:-1] + cell / 2 for own in edges]
    if smooth.max() > 0.5:
        ax.contourf(*centres, smooth, [0.5, 2], colors=_FILL, zorder=0)
        ax.contour(*centres, smooth, [0.5], colors=_OUTLINE, linewidths=1, zorder=0)
