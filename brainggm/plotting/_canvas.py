"""What all figures share: colours, axes to draw on, and labels that stay plain text."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Bbox, ScaledTranslation, Transform
from numpy.typing import NDArray

from brainggm.exceptions import InputError

AxesLike: TypeAlias = Axes | Sequence[Axes] | NDArray[Any]
Size: TypeAlias = tuple[float, float]

# From Okabe and Ito's palette, whose colours stay apart under every common colour blindness.
BLUE, SKY, ORANGE, VERMILION = "#0072B2", "#56B4E9", "#E69F00", "#D55E00"
GREEN, PINK = "#009E73", "#CC79A7"
INK, GREY, PALE = "#222222", "#767676", "#DDDDDD"
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"

# Text properties for anything that holds a user's name: a dollar sign must not start a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST_LABEL = 28
_POINTS_PER_LABEL = 9.5
# In points: the most that axes take of a journal's column, and the size of type there.
_AXES_IN_COLUMN = 250
TITLE_IN_COLUMN, LABEL_IN_COLUMN, SMALL_IN_COLUMN = 8.0, 7.0, 6.0


def new_figure(size: Size, layout: str = "constrained") -> Figure:
    """Open a pyplot figure, so that ``plt.show()`` and notebooks display it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout=layout)


def one_panel(ax: Axes | None, size: Size) -> Axes:
    """Return the caller's axes, or those of a new figure."""
    if ax is None:
        return new_figure(size, "compressed").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def panels(
    ax: AxesLike | None, count: int, size: Size, *, columns: int, heights: Sequence[float] = ()
) -> NDArray[Any]:
    """Return ``count`` axes: the caller's, a division of the caller's one, or a new figure's."""
    rows, ratios = math.ceil(count / columns), list(heights) or None
    if ax is None:
        figure = new_figure(size)
        grid = figure.add_gridspec(rows, columns, height_ratios=ratios)
        return np.array([figure.add_subplot(grid[place]) for place in range(count)])
    if isinstance(ax, Axes) and count > 1:
        return _divide(ax, count, rows, columns, ratios)
    given = np.ravel(np.array(ax, object))
    if len(given) != count or not all(isinstance(item, Axes) for item in given):
        raise InputError(
            f"This figure has {count} panels, so ax must be {count} matplotlib Axes, or one to "
            f"divide; got {len(given)} of type {type(given[0] if len(given) else ax).__name__}."
        )
    return given


def _divide(
    ax: Axes, count: int, rows: int, columns: int, ratios: list[float] | None
) -> NDArray[Any]:
    """Shrink ``ax`` into the first panel, and add the others in the room that it had."""
    figure, spec = ax.figure, ax.get_subplotspec()
    # Without a layout engine, nothing else makes room for titles and tick labels.
    gaps: dict[str, Any] = {} if figure.get_constrained_layout() else {"hspace": 0.4, "wspace": 0.2}
    if spec is None:
        (left, bottom), (right, top) = ax.get_position().get_points()
        box = {"left": left, "right": right, "bottom": bottom, "top": top}
        grid: Any = figure.add_gridspec(rows, columns, height_ratios=ratios, **box, **gaps)
    else:
        grid = spec.subgridspec(rows, columns, height_ratios=ratios, **gaps)
    ax.set_subplotspec(grid[0])
    return np.array([ax, *(figure.add_subplot(grid[place]) for place in range(1, count))])


def lay_out(ax: Axes) -> None:
    """Let the figure's layout engine, if it has one, place the axes now."""
    figure: Any = ax.figure.figure
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)


def nilearn_frame(ax: Axes) -> dict[str, Any]:
    """Say where nilearn is to draw. It fixes its slices at once, so the layout must come first."""
    figure: Any = ax.figure.figure
    ax.set_axis_off()
    lay_out(ax)
    if ax.figure is figure:
        return {"figure": figure, "axes": ax}
    box = ax.get_window_extent().transformed(figure.transFigure.inverted())
    return {"figure": figure, "axes": tuple(box.bounds)}


def follow(display: Any, ax: Axes, foot: float = 0.0) -> None:
    """Keep nilearn's views within the axes wherever a layout puts those, above ``foot`` points."""

    def place(view: Axes, renderer: Any) -> Any:
        figure: Any = ax.figure.figure
        ax.apply_aspect()
        box = ax.get_window_extent().transformed(figure.transFigure.inverted())
        display.rect = box.x0, box.y0 + foot / 72 / figure.get_figheight(), box.x1, box.y1
        return among_views(view, renderer)

    views = [view.ax for view in display.axes.values()]
    among_views = views[0].get_axes_locator()
    for view in views:
        view.set_axes_locator(place)


def points_above(ax: Axes) -> Transform:
    """Return the transform that counts in points from the axes' lower left corner."""
    inches = Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans
    corner: Any = ax.transAxes
    return inches + ScaledTranslation(0, 0, corner)


def plain(name: Any, longest: int = _LONGEST_LABEL) -> str:
    """Make a name fit for a label: printable, and cut in the middle if it is long."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    half = longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def extent_in_points(ax: Axes) -> Size:
    """Return the width and height that the axes have at present."""
    box = ax.get_window_extent()
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def in_column(axes: AxesLike) -> bool:
    """Tell whether these axes together are no wider than a journal's column allows."""
    each = np.ravel(np.array(axes, object))
    span = Bbox.union([ax.get_window_extent() for ax in each]).width
    return bool(span * 72 / each[0].figure.dpi < _AXES_IN_COLUMN)


def label_rows(ax: Axes, names: Sequence[Any]) -> None:
    """Name the rows 0, 1, ... from the top down; only every k-th if they would collide."""
    step = max(math.ceil(len(names) * _POINTS_PER_LABEL / extent_in_points(ax)[1]), 1)
    labels = [plain(name) for name in names[::step]]
    ax.set_yticks(range(0, len(names), step), labels, fontsize=8, **LITERAL)
    ax.set_ylim(len(names) - 0.4, -0.6)


def rows_height(n_rows: int) -> float:
    """Return the inches that a row per subject takes, within what a page can show."""
    return min(0.3 + 0.2 * n_rows, 7.0)


def open_frame(ax: Axes) -> None:
    """Take away the top and right spines."""
    ax.spines[["top", "right"]].set_visible(False)


def legend_below(ax: Axes, columns: int, small: bool) -> None:
    """Hang the legend, if there is anything to explain, under the axes, where it covers nothing."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    size, drop, outdent = (SMALL_IN_COLUMN, 24, 18) if small else (9, 34, 0)
    below = ax.transAxes + ScaledTranslation(-outdent / 72, -drop / 72, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        handles,
        labels,
        loc="upper left",
        borderaxespad=0,
        ncols=columns,
        fontsize=size,
        frameon=False,
        columnspacing=1,
    )
    legend.set_bbox_to_anchor((0, 0), below)
    for text in legend.get_texts():
        text.set(**LITERAL)
    # It may be wider than the axes and would squeeze them, so a blank line claims its room.
    legend.set_in_layout(False)
    depth = drop - 6 + 1.55 * size * math.ceil(len(labels) / columns)
    ax.annotate(" ", (0, 0), (0, -depth), "axes fraction", "offset points", va="top")


def add_colorbar(ax: Axes, colours: ScalarMappable, label: str, extend: bool = False) -> Colorbar:
    """Put a labelled colour bar right of the axes; ``extend`` if values run past its ends."""
    ends = "both" if extend else "neither"
    bar = ax.figure.colorbar(colours, ax=ax, extend=ends, shrink=0.7, fraction=0.05, pad=0.03)
    bar.set_label(label, **LITERAL)
    return bar


def bin_values(values: NDArray[Any], most_bins: int) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """Return the counts and edges of a histogram of the finite values."""
    values = np.asarray(values, np.float64)[np.isfinite(values)]
    low, high = values.min(), values.max()
    if high - low <= 1e-9 * abs(high):  # Rounding error cannot be cut into bins.
        low, high = low - 0.01, high + 0.01
    return np.histogram(values, int(np.clip(1.5 * len(values) ** 0.5, 5, most_bins)), (low, high))


def format_p(pvalue: float) -> str:
    """Write a p-value with three significant digits, so that 0.0504 does not read as 0.05."""
    if 0 < pvalue < 1e-5:
        return f"{pvalue:.2e}"
    return np.format_float_positional(pvalue, 3, fractional=False, trim="-")
