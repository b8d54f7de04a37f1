"""Words in figures: they stay plain text, and they fit their panel, a journal's column included."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import blended_transform_factory

from brainggm.plotting._canvas import (
    LABEL_IN_COLUMN,
    LITERAL,
    SMALL_IN_COLUMN,
    TITLE_IN_COLUMN,
    extent_in_points,
    in_column,
    lay_out,
    points_above,
)

AxesOrMany = TypeVar("AxesOrMany")

# In points: four inches.
_NARROW = 288
LINE_HEIGHT = 1.25
_BREAKABLE_SPACE = re.compile(r"(?<![=≤]) (?![=≤])")


def is_narrow(width: float) -> bool:
    """Tell whether a drawing of this width, in points, needs small type."""
    return width < _NARROW


@lru_cache(maxsize=4096)
def width_of(words: str, size: float) -> float:
    """Return the points that the longest line takes."""
    font, measure = FontProperties(size=size), text_to_path.get_text_width_height_descent
    # Letters come out a little wider on a screen's pixels.
    return 1.08 * max(float(measure(line, font, False)[0]) for line in words.split("\n"))


def wrapped(words: str, size: float, width: float) -> str:
    """Break lines at spaces. Matplotlib's own wrapping takes two dollar signs for a formula."""
    if width_of(words, size) <= width:
        return words
    lines: list[str] = []
    for paragraph in words.split("\n"):
        clauses = re.split(r"(?<=:) ", paragraph, maxsplit=1)
        if all(width_of(clause, size) <= width for clause in clauses):
            lines += [paragraph] if width_of(paragraph, size) <= width else clauses
            continue
        line, *rest = _BREAKABLE_SPACE.split(paragraph)
        for word in rest:
            if width_of(f"{line} {word}", size) <= width:
                line = f"{line} {word}"
            else:
                lines.append(line)
                line = word
        lines.append(line)
    return "\n".join(lines)


def height_of(words: str, size: float) -> float:
    """Return the points that these lines take."""
    return LINE_HEIGHT * size * len(words.splitlines())


def fitted(axes: AxesOrMany, bar: Colorbar | None = None) -> AxesOrMany:
    """Finish a chart: make its titles and labels plain text that fits. Returns what it is given."""
    panels = list(np.ravel(np.array(axes, object)))
    small = in_column(panels)
    n_across = len({round(panel.get_position().x0, 2) for panel in panels})
    bars = [] if bar is None else [bar.ax]
    for panel in [*panels, *bars]:
        for text in _headings(panel):
            text.set(**LITERAL)
        if small:
            _shrink_type(panel, max(TITLE_IN_COLUMN + 1 - n_across, SMALL_IN_COLUMN))
    # Laying a figure out takes time, which most headings are too short to need.
    if small or any(_may_overflow(panel) for panel in [*panels, *bars]):
        lay_out(panels[0])
        for panel in panels:
            _wrap_headings(panel, alone=len(panels) == 1)
        if bar is not None:
            _wrap(bar.ax.yaxis.label, extent_in_points(panels[0])[1])
    return axes


def _headings(ax: Axes) -> tuple[Text, Text, Text]:
    return ax.title, ax.xaxis.label, ax.yaxis.label


def _shrink_type(ax: Axes, title_size: float) -> None:
    for text in ax.findobj(Text):
        limit = LABEL_IN_COLUMN if text in _headings(ax) else SMALL_IN_COLUMN
        text.set_fontsize(min(_size(text), title_size if text is ax.title else limit))
    ax.tick_params(which="both", labelsize=SMALL_IN_COLUMN, length=2, pad=2)


def _may_overflow(ax: Axes) -> bool:
    width, height = extent_in_points(ax)
    rooms = zip(_headings(ax), (width, width, height), strict=True)
    return any(width_of(text.get_text(), _size(text)) > 0.8 * room for text, room in rooms)


def _wrap_headings(ax: Axes, alone: bool) -> None:
    width, height = extent_in_points(ax)
    spec = ax.get_subplotspec()
    if alone and spec is not None and spec.get_topmost_subplotspec().get_geometry()[1] == 1:
        # With no neighbour, a centred line may reach to the figure's nearer edge.
        box, page = ax.get_window_extent(), ax.figure.bbox
        width += 2 * min(box.x0 - page.x0, page.x1 - box.x1) * 72 / ax.figure.dpi - 6
    for text, room in zip(_headings(ax), (width, width, height + 20), strict=True):
        _wrap(text, room)


def _wrap(text: Text, room: float) -> None:
    text.set_text(wrapped(text.get_text(), _size(text), room))


def _size(text: Text) -> float:
    return float(text.get_fontsize())


def picture_room(ax: Axes, title: str) -> tuple[float, float]:
    """Give a title to axes that hold a picture, and return the points that are left for that."""
    ax.set_axis_off()
    width, height = room_of(ax)
    size = TITLE_IN_COLUMN if is_narrow(width) else FontProperties(size="medium").get_size()
    title = wrapped(title, size, width)
    ax.set_title(title, fontsize=size, pad=4, **LITERAL)
    return width, max(height - height_of(title, size) - 4, 0.3 * height)


def room_of(ax: Axes) -> tuple[float, float]:
    """Return the width and height, in points, that the figure's layout gives the axes."""
    lay_out(ax)
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def key_at_foot(
    ax: Axes, handles: Sequence[Artist], size: float, width: float, lift: float = 0
) -> float:
    """Put a legend along the bottom of the axes, ``lift`` points up. Returns its height."""
    if not handles:
        return 0.0
    entries = [width_of(str(handle.get_label()), size) + 3 * size for handle in handles]
    n_columns = len(entries)
    while n_columns > 1 and sum(map(max, np.array_split(entries, n_columns))) > width:
        n_columns -= 1
    n_rows = math.ceil(len(entries) / n_columns)
    spacing: dict[str, Any] = {"handlelength": 1.6, "handletextpad": 0.4, "columnspacing": 1.0}
    spacing |= {"labelspacing": 0.25, "borderpad": 0, "borderaxespad": 0}
    legend = ax.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, lift),
        bbox_transform=blended_transform_factory(ax.transAxes, points_above(ax)),
        ncols=math.ceil(len(entries) / n_rows),
        fontsize=size,
        frameon=False,
        **spacing,
    )
    for text in legend.get_texts():
        text.set(**LITERAL)
    legend.set_in_layout(False)
    return n_rows * 1.3 * size + 3


def scale_at_foot(
    ax: Axes, scale: ScalarMappable | None, label: str | None, size: float, width: float
) -> float:
    """Put a colour bar along the bottom of the axes, inside them. Returns its height."""
    if scale is None:
        return 0.0
    label = wrapped((label or "").replace("\n", " "), size, width)
    below = height_of(label, size) + size + 8
    up_in_points = blended_transform_factory(ax.transAxes, points_above(ax))
    place = ax.inset_axes((0.3, below, 0.4, 5), transform=up_in_points)
    place.set_in_layout(False)
    bar = ax.figure.colorbar(scale, cax=place, orientation="horizontal")
    bar.set_label(label, size=size, labelpad=2, **LITERAL)
    place.tick_params(labelsize=size, length=2, pad=2)
    place.locator_params(nbins=4)
    return below + 8
