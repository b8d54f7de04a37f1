"""Edges in a glass brain, drawn by nilearn."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from brainggm._utils._checks import check_count
from brainggm.exceptions import InputError
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import BLUE, DIVERGING, GREY, INK
from brainggm.plotting._pairs import as_pairs
from brainggm.plotting._regions import coordinates_of


def plot_connectome(
    result: Any,
    atlas: Any = "shen268",
    *,
    max_edges: int = 100,
    alpha: float | None = None,
    display_mode: str = "lzr",
    ax: Axes | None = None,
) -> Any:
    """Draw a graph, or the pairs that a test singles out, in a glass brain.

    Parameters
    ----------
    result : result object or square matrix
        As for :func:`plot_graph_matrix`.
    atlas : str, path-like, image, Bunch or pandas.DataFrame, default="shen268"
        Supplies MNI coordinates: anything that :func:`brainggm.extract_timeseries` accepts, or a
        table with the columns ``region``, ``x``, ``y`` and ``z``.
    max_edges : int, default=100
        The most pairs to draw, strongest first. The title says if some were left out.
    alpha : float, optional
        The family-wise level at which a pair counts as changed. The default is the result's.
    display_mode : str, default="lzr"
        The views, as in :func:`nilearn.plotting.plot_connectome`: left, from above and right.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    nilearn.plotting.displays.OrthoProjector
        nilearn's display, with ``savefig`` and ``add_markers``.
    """
    from nilearn import plotting

    check_count("max_edges", max_edges)
    pairs = as_pairs(result, alpha)
    coordinates = None if atlas is None else coordinates_of(pairs.locate(atlas))
    if coordinates is None:
        raise InputError(
            "A connectome needs each region's MNI coordinates: pass an atlas in MNI space, or a "
            "DataFrame with the columns region, x, y and z. plot_graph_matrix needs none."
        )
    first, second = pairs.first[:max_edges], pairs.second[:max_edges]
    weights = np.zeros((len(coordinates),) * 2)
    weights[first, second] = weights[second, first] = pairs.values[:max_edges]
    ax = _canvas.one_panel(ax, (9.6, 3.4))
    colours = ScalarMappable(Normalize(-pairs.limit, pairs.limit), DIVERGING)
    if pairs.quantity and len(pairs):
        _canvas.add_colorbar(ax, colours, pairs.quantity.replace(" in ", " in\n"))
    title = pairs.caption
    if len(pairs) > max_edges:
        ranked = pairs.quantity or pairs.criterion
        title = f"The {max_edges:,} {'strongest' if ranked else 'first'} of {title}"
    ax.set_title(title, fontsize="medium")
    joined = weights.any(axis=0)
    return plotting.plot_connectome(
        weights,
        coordinates,
        node_color=np.where(joined, INK, GREY),
        node_size=np.where(joined, 10, 2),
        node_kwargs={"linewidths": 0},
        edge_cmap=colours.get_cmap(),
        edge_vmin=-pairs.limit,
        edge_vmax=pairs.limit,
        edge_kwargs={"linewidth": 1.6} | ({} if pairs.quantity else {"color": BLUE}),
        display_mode=display_mode,
        alpha=0.4,
        colorbar=False,
        **_canvas.nilearn_frame(ax),
    )
