"""Graphs, and the edges that changed, in a glass brain and as a circle."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from brainggm._utils._checks import check_count
from brainggm._utils._messages import warn
from brainggm.exceptions import InputError
from brainggm.inference import ChangeResult
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import GREY, INK, SMALL_IN_COLUMN
from brainggm.plotting._circle import draw_circle
from brainggm.plotting._designs import each_group, has_many_groups
from brainggm.plotting._pairs import Pairs, as_pairs, direct_changes, part_to_draw
from brainggm.plotting._regions import OWN_OR_SHEN, Located, locate, networks_of
from brainggm.plotting._strokes import Strokes, network_colours, network_key, strokes_of
from brainggm.plotting._text import (
    is_narrow,
    key_at_foot,
    picture_room,
    scale_at_foot,
)

_WIDE, _ROUND = (9.6, 3.6), (6.4, 5.6)
_TYPE = 8.0
# The coordinates that each of nilearn's views shows, across and up.
_PLANES = {"x": [1, 2], "l": [1, 2], "r": [1, 2], "y": [0, 2], "z": [0, 1]}


class _NotGiven(int):
    """A default that reads as it was released, and can be told from the same number typed."""


_USUAL_EDGES: int = _NotGiven(100)


def plot_connectome(
    result: Any,
    atlas: Any = OWN_OR_SHEN,
    *,
    max_edges: int = _USUAL_EDGES,
    alpha: float | None = None,
    display_mode: str = "lzr",
    direct: bool = False,
    phase: str | None = None,
    target: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Draw a graph, the edges that changed, or the pairs that a test singles out, in a glass brain.

    A cohort's graph is coloured by network, and a line is the wider the stronger its edge. A view
    from the side has the edges within that hemisphere.

    Parameters
    ----------
    result : result object, CohortResult or square matrix
        As for :func:`plot_graph_matrix`.
    atlas : str, path-like, image, Bunch, pandas.DataFrame or CohortResult, optional
        Supplies MNI coordinates: anything that :func:`brainggm.extract_timeseries` accepts, or a
        table with the columns ``region``, ``x``, ``y`` and ``z``. The default is the result's own.
        If it knows none and its regions could be those of Shen-268, that is assumed, and a warning
        and the figure say so.
    max_edges : int, optional
        The most pairs to draw, strongest first. The title says if some were left out. The default
        is 100, but all of a cohort's graph and of its changed edges.
    alpha : float, optional
        The family-wise level at which a pair counts as changed. The default is the result's.
    display_mode : str, default="lzr"
        The views, as in :func:`nilearn.plotting.plot_connectome`: left, from above and right.
    direct : bool, default=False
        Of a test across subjects, draw the gained, lost, stronger and weaker edges of its table
        ``direct``, in place of the significant pairs of ``edges``.
    phase, target : str, optional
        Of a cohort: the phase whose graph to draw, or which target's test.
    title : str, optional
        The words above the brain. The default counts the edges.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    nilearn.plotting.displays.OrthoProjector
        nilearn's display, with ``savefig`` and ``add_markers``. Three or more groups give a list.

    Examples
    --------
    >>> plot_connectome(cohort, phase="movie")  # doctest: +SKIP
    >>> plot_connectome(cohort, direct=True)  # doctest: +SKIP
    """
    check_count("max_edges", max_edges)
    part = part_to_draw(result, phase, target)

    def draw(test: Any, ax: Axes | None) -> Any:
        pairs = _pairs_of(test, direct, alpha)
        located = locate(result, atlas, pairs.regions, pairs.dropped)
        most = len(pairs) if max_edges is _USUAL_EDGES and pairs.of_cohort else max_edges
        heading = _title(pairs, most, phase) if title is None else title
        return _draw_glass(pairs.strongest(most), located, heading, display_mode, ax)

    return each_group(part, draw, ax, _WIDE) if has_many_groups(part) else draw(part, ax)


def plot_circle(
    result: Any,
    atlas: Any = None,
    *,
    max_edges: int = 2000,
    alpha: float | None = None,
    direct: bool = True,
    phase: str | None = None,
    target: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Draw a graph, or the edges that changed, as a circle of regions ordered by network.

    Where hemispheres are known, each has its side, so that level lines join homologous regions.
    A line is the wider the stronger its edge, or the larger its change. Regions are named if they
    are few, or if few have an edge. It needs no coordinates, and without networks the regions keep
    their order.

    Parameters
    ----------
    result : result object, CohortResult or square matrix
        As for :func:`plot_graph_matrix`.
    atlas : str, path-like, image, Bunch, pandas.DataFrame or CohortResult, optional
        Supplies names, networks and hemispheres. The default is the result's own.
    max_edges : int, default=2000
        The most pairs to draw, strongest first. The title says if some were left out.
    alpha : float, optional
        The family-wise level at which a pair counts as changed. The default is the result's. It
        does not apply to the table ``direct``.
    direct : bool, default=True
        Of a test across subjects, draw the gained, lost, stronger and weaker edges of its table
        ``direct``. If false, draw the significant pairs of ``edges``.
    phase, target : str, optional
        Of a cohort: the phase whose graph to draw, or which target's test.
    title : str, optional
        The words above the circle. The default counts the edges.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the circle. Three or more groups give a list, with each against the reference.

    Examples
    --------
    >>> plot_circle(brainggm.cohort_graph(runs), "schaefer_200")  # doctest: +SKIP
    >>> plot_circle(cohort, target="movie")  # doctest: +SKIP
    """
    check_count("max_edges", max_edges)
    part = part_to_draw(result, phase, target)

    def draw(test: Any, ax: Axes | None) -> Axes:
        pairs = _pairs_of(test, direct, alpha)
        located = locate(result, atlas, pairs.regions, pairs.dropped)
        ax = _canvas.one_panel(ax, _ROUND)
        heading = _title(pairs, max_edges, phase) if title is None else title
        pairs, (width, height) = pairs.strongest(max_edges), picture_room(ax, heading)
        size = SMALL_IN_COLUMN if is_narrow(width) else _TYPE
        boldest = np.clip(min(width, height) / 120, 1.8, 3.2)
        strokes = strokes_of(pairs, networks_of(located.table), boldest)
        foot = scale_at_foot(ax, strokes.scale, pairs.quantity, size, width)
        draw_circle(ax, located, pairs, strokes, (width, height), size, foot)
        return ax

    return each_group(part, draw, ax, _ROUND) if has_many_groups(part) else draw(part, ax)


def _pairs_of(result: Any, direct: bool, alpha: float | None) -> Pairs:
    if not (direct and isinstance(result, ChangeResult)):
        return as_pairs(result, alpha)
    if alpha is not None:
        raise InputError(
            "The direct edges have their status at the test's own level. Leave alpha out, or pass "
            "direct=False for the pairs that are significant at a family-wise alpha."
        )
    return direct_changes(result)


def _title(pairs: Pairs, most: int, phase: str | None) -> str:
    title = pairs.caption
    if len(pairs) > most:
        ranked = pairs.quantity or pairs.criterion
        title = f"The {most:,} {'strongest' if ranked else 'first'} of {title}"
    topic = pairs.topic if phase is None else _canvas.plain(phase, 48)
    return f"{topic}: {title}" if topic else title


def _draw_glass(
    pairs: Pairs, located: Located, title: str, display_mode: str, ax: Axes | None
) -> Any:
    from nilearn import plotting

    if (coordinates := located.coordinates) is None:
        raise InputError(
            "A connectome needs each region's MNI coordinates: pass an atlas in MNI space, or a "
            "DataFrame with the columns region, x, y and z. plot_circle needs none.",
            code="no_coordinates",
        )
    ax = _canvas.one_panel(ax, _WIDE)
    width, height = picture_room(ax, "\n".join(filter(None, [title, _caveat(located)])))
    size = SMALL_IN_COLUMN if is_narrow(width) else _TYPE
    networks = networks_of(located.table) if pairs.of_cohort and pairs.status is None else None
    n_views = 3 if display_mode == "ortho" else len(display_mode)
    # About the points to a millimetre, by which lines and dots grow with the brain.
    zoom = min(width / n_views / 175, height / 190)
    strokes = strokes_of(pairs, networks, np.clip(2.6 * zoom, 1.5, 3.0))
    foot = scale_at_foot(ax, strokes.scale, pairs.quantity, size, width)
    foot += key_at_foot(ax, [*network_key(networks), *strokes.key], size, width)
    joined = np.isin(np.arange(len(coordinates)), [pairs.first, pairs.second])
    node_colours: Any = np.where(joined, INK, GREY)
    if networks is not None and (palette := network_colours(networks)) is not None:
        node_colours = palette[networks.codes]
    # The views keep their shape, so that taller axes would part them from their key.
    ax.set_box_aspect((min(height - foot, 1.1 * width / n_views) + foot) / width)
    display = plotting.plot_connectome(
        np.zeros((len(coordinates),) * 2),
        coordinates,
        node_color=node_colours,
        node_size=np.where(joined, 10, 2) * np.clip(zoom, 0.5, 1.3) ** 2,
        node_kwargs={"linewidths": 0},
        display_mode=display_mode,
        alpha=0.18,  # Or the sulci would pass for edges.
        annotate=False,
        colorbar=False,
        **_canvas.nilearn_frame(ax),
    )
    _canvas.follow(display, ax, foot)
    for view in display.axes.values():
        for outline in view.ax.patches:
            outline.set_linewidth(outline.get_linewidth() * min(0.8 * zoom, 1))
        _draw_lines(view, coordinates, pairs, strokes)
    display.annotate(size=size)
    return display


def _caveat(located: Located) -> str:
    if not located.space_is_unstated:
        return located.caveat
    warn(
        "space_assumed",
        "The atlas does not state its space, and is drawn as if in MNI space. If it is, put "
        "space-MNI152 into its file's name, or set its sform code to 4. If not, use plot_circle.",
    )
    return "Space assumed to be MNI"


def _draw_lines(view: Any, places: NDArray[np.float64], pairs: Pairs, strokes: Strokes) -> None:
    """Draw the edges that one of nilearn's views has."""
    ends = np.stack([places[pairs.first], places[pairs.second]], axis=1)
    shown = np.ones(len(pairs), bool)
    if view.direction in "lr":
        shown = ((ends[..., 0] < 0) == (view.direction == "l")).all(axis=1)
    for edge in strokes.order[shown[strokes.order]]:
        across, up = ends[edge][:, _PLANES[view.direction]].T
        look = {"color": tuple(strokes.colours[edge]), "linestyle": strokes.dashes[edge]}
        line = Line2D(
            across, up, lw=strokes.widths[edge], solid_capstyle="round", zorder=10, **look
        )
        line.set_in_layout(False)
        view.ax.add_artist(line)
