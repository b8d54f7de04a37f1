"""What stands around the views of a map: title, captions, colour bar and key, at any width.

All but the title lies inside the axes, so that no figure clips it, whatever its layout.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from numpy.typing import NDArray

from brainggm.plotting._canvas import GREY, INK, LITERAL, SMALL_IN_COLUMN
from brainggm.plotting._text import (
    LINE_HEIGHT,
    height_of,
    is_narrow,
    picture_room,
    width_of,
    wrapped,
)

# In points.
_TYPE, _BAR, _GAP = 8.0, 6.0, 4.0
_BAR_AND_TICKS, _LEAST_HEIGHT = 52.0, 20.0
_MOST_COLUMNS = 3
_LONGEST_CAPTION = "Right medial"
_IN_SHORT = {"Left": "L", "Right": "R", "lateral": "lat.", "medial": "med."}


class Key(NamedTuple):
    """The ``names`` of the numbered regions, and a ``note`` on the marks."""

    names: Sequence[str]
    note: str


@dataclass(frozen=True)
class Surround:
    """The room of a panel in points. A narrow one has its colour bar below the views."""

    ax: Axes
    width: float
    height: float
    label: str
    key: Key
    aspect: float

    @classmethod
    def of(cls, ax: Axes, title: str, label: str, key: Key, aspect: float) -> Surround:
        """Set the title, and measure what is left for views ``aspect`` times as high as wide."""
        return cls(ax, *picture_room(ax, title), label, key, aspect)

    @property
    def narrow(self) -> bool:
        """Whether the panel stands in a journal's column."""
        return is_narrow(self.width)

    @property
    def size(self) -> float:
        """The size of the type."""
        return SMALL_IN_COLUMN if self.narrow else _TYPE

    @property
    def caption_height(self) -> float:
        """What a row of views needs below it."""
        return LINE_HEIGHT * self.size + _GAP

    def scale(self, aspect: float, n_rows: int) -> float:
        """Return how wide views can be whose rows are together ``aspect`` times as high."""
        across = self.width - self._bar_width
        up = self.height - n_rows * self.caption_height - self._bar_height - self._key_height
        return min(across, max(up, _LEAST_HEIGHT) / aspect)

    def caption(self, x: float, y: float, words: str, room: float = math.inf) -> None:
        """Write below a point; in short, or smaller, if the view is too small for the words."""
        if width_of(_LONGEST_CAPTION, self.size) > room:
            words = " ".join(_IN_SHORT.get(word, word) for word in words.split()).replace(
                " = ", "="
            )
        size = self.size * min(room / (width_of(words, self.size) + 2), 1)
        self._write(words, (x, y), (0, -1), color=GREY, size=size, ha="center")

    def number(self, places: Mapping[int, NDArray[Any]], scale: float) -> None:
        """Put each number on its region, or beside it with a line where another stands there."""
        size = 5.0 if self.narrow else 6.0
        disc = {"boxstyle": "circle,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.9}
        style: dict[str, Any] = {
            "color": INK,
            "size": size,
            "ha": "center",
            "va": "center_baseline",
            "bbox": disc,
        }
        steps = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]
        taken: list[NDArray[Any]] = []
        for number, place in places.items():
            spots = [place + 1.6 * size / scale * np.array(step) for step in steps]
            is_free = [all(math.dist(s, t) * scale > 1.4 * size for t in taken) for s in spots]
            taken.append(spot := spots[np.argmax(is_free)])
            if not is_free[0]:
                self.ax.plot(*np.transpose([place, spot]), color=INK, linewidth=0.5)
            self.ax.annotate(str(number), (spot[0], spot[1]), **style)

    def finish(self, colours: ScalarMappable, views: Sequence[float], scale: float) -> None:
        """Add the colour bar and the key around a box of left, right, foot and head.

        ``scale`` is the points to a unit of that box.
        """
        left, right, foot, head = views
        spare = self.width / scale - (right - left) - self._bar_width / scale
        start = left - spare / 2
        self._add_bar(colours, views, scale, start)
        foot -= self._bar_height / scale
        n_columns, line = self._n_columns, LINE_HEIGHT * self.size
        for place, words in enumerate(self._entries):
            row, column = divmod(place, n_columns)
            x = start + column * self.width / scale / n_columns
            self._write(words, (x, foot), (0, -row * line), color=INK, size=self.size)
        depth = self._key_height - height_of(self._note, self.size) - 2
        self._write(self._note, (start, foot), (0, -depth), color=GREY, size=self.size)
        self.ax.set_xlim(start, start + self.width / scale)
        self.ax.set_ylim(foot - self._key_height / scale, head + 1 / scale)
        self.ax.set_aspect("equal")

    def _add_bar(
        self, colours: ScalarMappable, views: Sequence[float], scale: float, start: float
    ) -> None:
        _, right, foot, head = views
        if self.narrow:
            length = 0.4 * self.width / scale
            box = start + 8 / scale, foot - _BAR / scale, length, _BAR / scale
        else:
            length = 0.8 * (head - foot)
            box = right + 2 * _GAP / scale, foot + 0.14 * (head - foot), _BAR / scale, length
        place = self.ax.inset_axes(box, transform=self.ax.transData)
        place.set_in_layout(False)
        direction = "horizontal" if self.narrow else "vertical"
        bar = self.ax.figure.colorbar(colours, cax=place, orientation=direction)
        bar.ax.tick_params(labelsize=self.size, length=2, pad=2)
        bar.ax.locator_params(nbins=3 if self.narrow else 5)
        if self.narrow:
            corner = start + 0.5 * self.width / scale, foot
            self._write(self._label_below, corner, (0, 0), color=INK, size=self.size)
        else:
            bar.set_label(self._label_beside, size=self.size, **LITERAL)

    def _write(self, words: str, point: Any, offset: Any, **style: Any) -> None:
        placing: dict[str, Any] = {"textcoords": "offset points", "annotation_clip": False}
        text = self.ax.annotate(words, point, offset, va="top", **placing, **style, **LITERAL)
        text.set_in_layout(False)

    @property
    def _label_below(self) -> str:
        return wrapped(self.label.replace("\n", " "), self.size, 0.5 * self.width)

    @property
    def _label_beside(self) -> str:
        return wrapped(self.label, self.size, min(self.aspect * self.width, self.height))

    @property
    def _bar_width(self) -> float:
        return 0.0 if self.narrow else _BAR_AND_TICKS + height_of(self._label_beside, self.size)

    @property
    def _bar_height(self) -> float:
        if not self.narrow:
            return 0.0
        return max(_BAR + _GAP + self.size, height_of(self._label_below, self.size)) + _GAP

    @property
    def _entries(self) -> list[str]:
        return [f"{number}  {name}" for number, name in enumerate(self.key.names, 1)]

    @property
    def _n_columns(self) -> int:
        widest = max((width_of(entry, self.size) for entry in self._entries), default=0) + _GAP
        return int(np.clip(self.width // widest, 1, _MOST_COLUMNS))

    @property
    def _note(self) -> str:
        return wrapped(self.key.note, self.size, self.width)

    @property
    def _key_height(self) -> float:
        n_rows = math.ceil(len(self.key.names) / self._n_columns)
        return n_rows * LINE_HEIGHT * self.size + height_of(self._note, self.size) + 4
