"""Graphs and changes as matrices, by region and by network."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from brainggm._utils._parcel_names import short_name
from brainggm.exceptions import InputError
from brainggm.extraction import full_names, level_of
from brainggm.inference import ConnectivityResult
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import DIVERGING, GREY, INK, LITERAL, plain
from brainggm.plotting._designs import Wording, each_group, has_many_groups
from brainggm.plotting._pairs import Pairs, as_pairs, part_to_draw
from brainggm.plotting._regions import Networks, locate, networks_of
from brainggm.plotting._text import fitted

_MOST_NAMED_REGIONS = 30
_MOST_ANNOTATED_NETWORKS = 12
# Cells shrink below a pixel in a large matrix, so that a few pairs are drawn as dots instead.
_MOST_DOTS = 1000
_MOST_CELLS = 600
_LARGE, _SMALL = (7.6, 6.6), (6.6, 5.4)


def plot_graph_matrix(
    result: Any,
    atlas: Any = None,
    *,
    alpha: float | None = None,
    phase: str | None = None,
    target: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Draw a graph, or the pairs that a test singles out, as a matrix ordered by network.

    Parameters
    ----------
    result : result object, CohortResult or square matrix
        A cohort's graph, a selection or a containment result gives its edges, and a graph test the
        missing edges that violate its graph. A change, difference or group result gives every
        change below the diagonal and the significant ones as dots above it. A connectivity result
        gives every estimate. A cohort run gives its test, or with ``phase`` or without a test its
        graph. A matrix may be dense or sparse.
    atlas : str, path-like, image, Bunch, pandas.DataFrame or CohortResult, optional
        Supplies names and networks, as for :func:`brainggm.describe_regions`. The default is the
        result's own. Without networks, regions keep their order.
    alpha : float, optional
        The family-wise level at which a pair counts as changed. The default is the result's.
    phase, target : str, optional
        Of a cohort: the phase whose graph to draw, or which target's test.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the matrix. Three or more groups give a list, with each against the reference.
    """
    part = part_to_draw(result, phase, target)

    def draw(test: Any, ax: Axes | None) -> Axes:
        pairs = as_pairs(test, alpha)
        return _draw_matrix(pairs, locate(result, atlas, pairs.regions, pairs.dropped).table, ax)

    return each_group(part, draw, ax, _LARGE) if has_many_groups(part) else draw(part, ax)


def _draw_matrix(pairs: Pairs, table: pd.DataFrame, ax: Axes | None) -> Axes:
    networks = networks_of(table)
    size = len(pairs.regions)
    places = np.arange(size) if networks is None else networks.places
    ax = _canvas.one_panel(ax, _LARGE)
    colours, bar = ScalarMappable(Normalize(0, 1), "Greys"), None
    if pairs.quantity:
        # A few strong edges would otherwise leave the thousands of weak ones all but white.
        many = pairs.context is None and len(pairs) > _MOST_DOTS
        limit = float(np.quantile(np.abs(pairs.values), 0.9)) if many else pairs.limit
        colours = ScalarMappable(Normalize(-limit, limit), DIVERGING)
        beyond = np.abs(pairs.values if pairs.context is None else pairs.context) > limit
        bar = _canvas.add_colorbar(ax, colours, pairs.quantity, extend=bool(beyond.any()))
    _draw_pairs(ax, pairs, places, colours)
    if networks is not None:
        _outline_networks(ax, networks)
    _label_matrix(ax, _names(pairs, table)[:, np.argsort(places)], networks)
    ax.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5))
    ax.set_title(f"{pairs.caption} among {size:,} regions", fontsize="medium")
    return fitted(ax, bar)


def plot_network_summary(
    result: Any,
    atlas: Any = None,
    *,
    alpha: float | None = None,
    phase: str | None = None,
    target: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Sum a graph or its changes up in one cell for each pair of networks.

    Parameters
    ----------
    result : result object, CohortResult or square matrix
        As for :func:`plot_graph_matrix`. Colour is the share of a cell's pairs of regions that
        are edges (or changed), and the number is their count. A change or group result that tested
        networks gives each cell's mean change instead, with a star where it is significant.
        A connectivity result gives each cell's mean.
    atlas : str, path-like, image, Bunch, pandas.DataFrame or CohortResult, optional
        Supplies the networks; the default is the result's own. One that tested networks needs none.
    alpha : float, optional
        The family-wise level for changes. The default is the result's.
    phase, target : str, optional
        Of a cohort: the phase whose graph to draw, or which target's test.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the matrix. Three or more groups give a list, with each against the reference.
    """
    part = part_to_draw(result, phase, target)

    def draw(test: Any, ax: Axes | None) -> Axes:
        pairs = as_pairs(test, alpha)
        tested = getattr(test, "networks", None)
        if tested is not None and len(tested):
            level = alpha or level_of(test)
            return _network_changes(_canvas.one_panel(ax, _SMALL), tested, level, Wording(test))
        networks = networks_of(locate(result, atlas, pairs.regions, pairs.dropped).table)
        if networks is None:
            raise InputError(
                "A network summary needs an atlas that names networks, such as 'shen268' or a "
                "DataFrame with the columns region and network. plot_graph_matrix needs none."
            )
        summary = _network_means if isinstance(test, ConnectivityResult) else _network_counts
        return summary(_canvas.one_panel(ax, _SMALL), pairs, networks)

    return each_group(part, draw, ax, _SMALL) if has_many_groups(part) else draw(part, ax)


def _draw_pairs(ax: Axes, pairs: Pairs, places: NDArray[np.intp], colours: ScalarMappable) -> None:
    size = len(places)
    rows, columns = np.sort([places[pairs.first], places[pairs.second]], axis=0)
    values, cells = pairs.values, np.full((size, size), np.nan, np.float32)
    if pairs.context is not None:
        cells[np.ix_(places, places)] = pairs.context
        cells[np.triu_indices(size)] = np.nan
    else:
        cells[rows, columns] = cells[columns, rows] = values
    style: dict[str, Any] = {"cmap": colours.get_cmap(), "norm": colours.norm}
    extent = (-0.5, size - 0.5, size - 0.5, -0.5)
    ax.imshow(_pooled(cells), interpolation="none", extent=extent, **style)
    if pairs.context is None:
        if size <= 2 * _MOST_NAMED_REGIONS or len(pairs) > _MOST_DOTS:
            return
        rows, columns, values = np.r_[rows, columns], np.r_[columns, rows], np.r_[values, values]
    cell = min(_canvas.extent_in_points(ax)) / size
    diameter = np.clip(0.7 * cell, 5 if len(values) <= 200 else 3, 14)
    if _canvas.in_column(ax):
        diameter *= 0.6
    rim = min(diameter / 10, 0.4)
    ax.scatter(
        columns, rows, diameter**2, values, edgecolors=INK, linewidths=rim, zorder=3, **style
    )


def _pooled(cells: NDArray[np.float32]) -> NDArray[np.float32]:
    """Merge cells down to what a figure resolves, keeping the strongest of each square."""
    step = math.ceil(len(cells) / _MOST_CELLS)
    if step == 1:
        return cells
    starts = np.arange(_MOST_CELLS) * len(cells) // _MOST_CELLS
    high = np.fmax.reduceat(np.fmax.reduceat(cells, starts, axis=0), starts, axis=1)
    low = np.fmin.reduceat(np.fmin.reduceat(cells, starts, axis=0), starts, axis=1)
    return np.where(high >= -low, high, low)


def _names(pairs: Pairs, table: pd.DataFrame) -> NDArray[Any]:
    """Return the regions' names for the columns, and with their anatomy for the rows."""
    both = (
        [table["name"], full_names(table)] if table["name"].notna().all() else [pairs.regions] * 2
    )
    return np.array([[short_name(name) for name in names] for names in both])


def _outline_networks(ax: Axes, networks: Networks) -> None:
    borders, ends = np.cumsum(networks.sizes)[:-1] - 0.5, (-0.5, len(networks.codes) - 0.5)
    ax.hlines(borders, *ends, color=GREY, linewidth=0.6)
    ax.vlines(borders, *ends, color=GREY, linewidth=0.6)


def _label_matrix(ax: Axes, names: NDArray[Any], networks: Networks | None) -> None:
    """Name regions if they are few, else networks if there are any, else some regions."""
    size = names.shape[1]
    if networks is not None and size > _MOST_NAMED_REGIONS:
        _tick_both(ax, np.cumsum(networks.sizes) - (networks.sizes + 1) / 2, networks.names)
        axis_label = "Regions, by network"
    else:
        step = 1 if size <= _MOST_NAMED_REGIONS else 5 * math.ceil(size / 70)
        _tick_both(ax, np.arange(0, size, step), *names[:, ::step])
        axis_label = "Region" if networks is None else "Regions, by network"
    ax.set(xlabel=axis_label, ylabel=axis_label)
    if _canvas.in_column(ax):  # The columns' names would collide, and leave the matrix no room.
        ax.tick_params(labelbottom=False)
        ax.set(xlabel=f"{axis_label}, as in the rows", ylabel="")


def _tick_both(ax: Axes, positions: NDArray[Any], names: Any, rows: Any = None) -> None:
    labels = [plain(name) for name in names]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    if max(map(len, labels)) <= 3 and len(labels) <= 20:
        slant = {}
    elif len(labels) > 20:  # Slanted, so many would touch.
        slant = {"rotation": 90}
    ax.set_xticks(positions, labels, fontsize=8, **slant, **LITERAL)
    if rows is not None:
        labels = [
            plain(full, 28 if full == name else 44) for name, full in zip(names, rows, strict=True)
        ]
    ax.set_yticks(positions, labels, fontsize=8, **LITERAL)


def _sum_by_network(pairs: Pairs, networks: Networks, values: Any) -> NDArray[np.float64]:
    sums = np.zeros((len(networks.names),) * 2)
    np.add.at(sums, (networks.codes[pairs.first], networks.codes[pairs.second]), values)
    return sums + sums.T - np.diag(np.diag(sums))


def _network_means(ax: Axes, pairs: Pairs, networks: Networks) -> Axes:
    counts = _sum_by_network(pairs, networks, 1)
    means = _sum_by_network(pairs, networks, pairs.values) / np.where(counts > 0, counts, np.nan)
    limit = float(np.nanmax(np.abs(means), initial=0)) or 1.0
    colours = ScalarMappable(Normalize(-limit, limit), DIVERGING)
    marks = np.where(counts > 0, np.char.mod("%.2f", means), "")
    _draw_cells(ax, means, marks, networks.names, colours)
    bar = _canvas.add_colorbar(ax, colours, str(pairs.quantity))
    ax.set_title("Mean over the pairs of regions, by network", fontsize="medium")
    return fitted(ax, bar)


def _network_counts(ax: Axes, pairs: Pairs, networks: Networks) -> Axes:
    sizes, counts = networks.sizes, _sum_by_network(pairs, networks, 1).astype(int)
    possible = np.outer(sizes, sizes).astype(float)
    np.fill_diagonal(possible, sizes * (sizes - 1) / 2)
    shares = 100 * counts / np.where(possible > 0, possible, np.nan)
    colours = ScalarMappable(Normalize(0, np.nanmax(shares, initial=0) or 1), "Blues")
    _draw_cells(ax, shares, np.where(possible > 0, counts.astype(str), ""), networks.names, colours)
    bar = _canvas.add_colorbar(ax, colours, "Share of the cell's pairs of regions (%)")
    ax.set_title(f"{pairs.caption}, counted by network", fontsize="medium")
    return fitted(ax, bar)


def _network_changes(ax: Axes, table: pd.DataFrame, alpha: float, words: Wording) -> Axes:
    networks = networks_of(pd.DataFrame({"network": [*table["network_i"], *table["network_j"]]}))
    assert networks is not None
    rows, columns = networks.codes.reshape(2, -1)
    changes = np.full((len(networks.names),) * 2, np.nan)
    stars = np.full(changes.shape, "")
    changes[rows, columns] = changes[columns, rows] = table["difference"]
    stars[rows, columns] = stars[columns, rows] = np.where(table["pvalue"] <= alpha, "*", "")
    limit = float(np.nanmax(np.abs(changes), initial=0)) or 1.0
    colours = ScalarMappable(Normalize(-limit, limit), DIVERGING)
    _draw_cells(ax, changes, stars, networks.names, colours)
    bar = _canvas.add_colorbar(ax, colours, words.quantity())
    title = f"{words.effect.capitalize()} by network (* family-wise p ≤ {alpha:.3g})"
    ax.set_title(title, fontsize="medium")
    return fitted(ax, bar)


def _draw_cells(
    ax: Axes, values: NDArray[Any], marks: NDArray[Any], names: list[str], colours: ScalarMappable
) -> None:
    ax.imshow(values, colours.get_cmap(), clim=colours.get_clim(), interpolation="none")
    dark = colours.to_rgba(values)[..., :3] @ [0.3, 0.59, 0.11] < 0.5
    for row, column in np.argwhere(marks != ""):
        mark = marks[row, column]
        if mark == "*" or len(names) <= _MOST_ANNOTATED_NETWORKS:
            colour = "white" if dark[row, column] else INK
            size = 14 if mark == "*" else 8
            ax.text(column, row, mark, ha="center", va="center", color=colour, fontsize=size)
    _tick_both(ax, np.arange(len(names)), names)
    ax.set(xlabel="Network", ylabel="Network")
