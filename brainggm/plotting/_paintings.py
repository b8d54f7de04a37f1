"""Drawing values of regions on as much of a brain as the atlas tells: surface, slices or less."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgba
from numpy.typing import NDArray

from brainggm._utils._parcel_names import short_name
from brainggm.extraction import Parcellation, full_names
from brainggm.plotting import _canvas
from brainggm.plotting._brain_views import (
    View,
    glass_view,
    labels_on_cortex,
    slice_views,
    surface_views,
)
from brainggm.plotting._canvas import GREEN, GREY, INK, LITERAL, Size, plain
from brainggm.plotting._regions import Located, locate
from brainggm.plotting._surround import Key, Surround
from brainggm.plotting._text import fitted

_WIDTH = 10.0
_N_SLICES = 7
_MOST_BARS = 25
# In millimetres, around the three views of the glass brain: left, right, foot and head.
_GLASS_BOX = (-272, 272, -94, 94)
# The pixels that a region needs on the surfaces to be seen at all, and to catch the eye.
_VISIBLE, _CONSPICUOUS = 100, 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class Painting:
    """A value for some regions, the ones that are ``marked``, and the words around them."""

    values: pd.Series
    marked: pd.Series
    colours: ScalarMappable
    title: str
    label: str
    criterion: str | None = None
    note: str = ""
    numbered: Sequence[Any] = ()
    seed: Any = None


class Brain(Located):
    """The views of the brain that some regions can be shown in."""

    @classmethod
    def of(cls, result: Any, atlas: Any, regions: Any) -> Brain:
        """Look the regions up in the atlas given, or else in the result's own."""
        located = locate(result, atlas, regions)
        return cls(located.atlas, located.table)

    @cached_property
    def names(self) -> pd.Series:
        """What to call each region."""
        return pd.Series(
            [plain(short_name(n), 44) for n in full_names(self.table)], self.table.index
        )

    @cached_property
    def labels(self) -> pd.Series:
        """Each region's number in the views."""
        places = np.searchsorted(self.parcellation.regions, self.table["region"])
        return pd.Series(places + 1, self.table.index)

    @property
    def has_volume(self) -> bool:
        """Whether slices can be cut."""
        return isinstance(self.parcellation, Parcellation)

    @cached_property
    def surfaces(self) -> list[View]:
        """The views of the cortex, which a volume has only in MNI space."""
        if self.parcellation is None:
            return []
        labels = labels_on_cortex(self.parcellation)
        return [] if labels is None else surface_views(labels)

    def seen_in(self, views: Sequence[View]) -> NDArray[Any]:
        """Count each region's pixels, in a row per view."""
        n_labels = len(self.parcellation.regions) + 1
        counts = [np.bincount(view.labels.ravel(), minlength=n_labels) for view in views]
        return np.reshape(counts, (-1, n_labels))[:, self.labels]

    @cached_property
    def on_surfaces(self) -> pd.Series:
        """How many pixels each region has on the surfaces."""
        return pd.Series(self.seen_in(self.surfaces).sum(axis=0), self.table.index)

    def slices(self, n_slices: int, worth: NDArray[Any]) -> list[View]:
        """Cut where the regions of most worth lie, above all those that no surface shows."""
        if not self.has_volume:
            return []
        by_label = np.zeros(len(self.parcellation.regions) + 1)
        by_label[self.labels] = worth * np.where(self.on_surfaces < _VISIBLE, 20, 1)
        return slice_views(self.parcellation, n_slices, by_label)


@dataclass(frozen=True)
class Panel:
    """A drawing that knows the room it needs."""

    size: Size
    draw: Callable[[Axes], None]


def panel_of(brain: Brain, painting: Painting, whole: bool) -> Panel:
    """Choose the drawing. One that is not ``whole`` keeps to a single row."""
    worth = np.nan_to_num(painting.values.abs()) ** 2 * np.where(painting.marked, 10, 1)
    worth = worth / (worth.max() or 1) + 1e-3 + 100 * (painting.values.index == painting.seed)
    if whole or not brain.surfaces:
        rows = [brain.surfaces, brain.slices(_N_SLICES, worth)]
    else:
        pixels = brain.on_surfaces
        small_seed = painting.seed is not None and pixels[painting.seed] < _CONSPICUOUS
        hidden = small_seed or (pixels < _VISIBLE).mean() > 0.05
        rows = [brain.surfaces + (brain.slices(3, worth) if hidden else [])]
    if rows := [row for row in rows if row]:
        key = 0.45 if len(painting.numbered) else 0
        height = 0.62 + key + sum(0.2 + 8.8 * _row_height(row) for row in rows)
        return Panel((_WIDTH, height), partial(_draw_views, brain, painting, rows))
    if brain.coordinates is not None:
        return Panel((_WIDTH, 3.7 if whole else 3.2), partial(_draw_glass, brain, painting))
    n_bars = min(painting.values.count(), _MOST_BARS if whole else 10)
    return Panel((7.2, 1.3 + 0.2 * n_bars), partial(_draw_bars, brain, painting, n_bars))


def _row_height(row: list[View]) -> float:
    """Return the height at which the views fill a width of 1, unless they are too few."""
    tallest = 0.2 if row[0].light is None else 0.33
    return min(0.97 / sum(view.aspect for view in row), tallest)


def _draw_views(brain: Brain, painting: Painting, rows: list[list[View]], ax: Axes) -> None:
    colours = np.zeros((len(brain.parcellation.regions) + 1, 4))
    marked = np.zeros(len(colours), bool)
    colours[brain.labels] = painting.colours.to_rgba(painting.values.to_numpy())
    marked[brain.labels] = painting.marked
    if painting.seed is not None:
        colours[brain.labels[painting.seed]] = to_rgba(GREEN)
        marked[brain.labels[painting.seed]] = True
    views = [view for row in rows for view in row]
    seen = pd.DataFrame(brain.seen_in(views), columns=brain.labels.index)
    marks = f"Outlined: {painting.criterion}"
    if unseen := (painting.marked & ~seen.any()).sum():
        marks += f", {unseen} of them in no view"
    key, aspect = _key(brain, painting, marks), sum(map(_row_height, rows))
    surround = Surround.of(ax, painting.title, painting.label, key, aspect)
    if surround.narrow:
        rows = _in_column(rows, surround)
    scale = surround.scale(sum(map(_row_height, rows)), len(rows))
    top, boxes = 0.0, []
    for row in rows:
        height = _row_height(row)
        left = gap = (1 - height * sum(view.aspect for view in row)) / (len(row) + 1)
        for view in row:
            width = height * view.aspect
            extent = left, left + width, top - height, top
            ax.imshow(view.painted(colours, marked), origin="lower", extent=extent)
            surround.caption(left + width / 2, top - height, view.caption, (width + gap) * scale)
            boxes.append(np.array([[left, top - height], [width, height]]))
            left += width + gap
        top -= height + surround.caption_height / scale
    if brain.has_volume and views[-1].light is None:
        corner, size = boxes[next(k for k, view in enumerate(views) if view.light is None)]
        for x, side in ((0.06, "L"), (0.94, "R")):
            surround.caption(corner[0] + x * size[0], corner[1] + size[1], side)
    places = {}
    for number, region in enumerate(painting.numbered, 1):
        if seen[region].any():
            best = int(seen[region].to_numpy().argmax())
            corner, size = boxes[best]
            places[number] = corner + size * views[best].heart_of(brain.labels[region])
    surround.number(places, scale)
    surround.finish(painting.colours, (0, 1, top, 0), scale)


def _in_column(rows: list[list[View]], surround: Surround) -> list[list[View]]:
    """Break a long row in a narrow panel, if the views come out larger for it."""
    views = [view for row in rows for view in row]
    surfaces = [view for view in views if view.light is not None]
    slices = views[len(surfaces) :]
    choices = [rows, [surfaces, slices], [surfaces[:2], surfaces[2:], slices]]
    if not surfaces:
        choices = [rows, [slices[:4], slices[4:]]]
    choices = [[row for row in choice if row] for choice in choices]
    return max(
        choices,
        key=lambda rows: (
            surround.scale(sum(map(_row_height, rows)), len(rows)) * _row_height(rows[0])
        ),
    )


def _draw_glass(brain: Brain, painting: Painting, ax: Axes) -> None:
    """Draw each side's regions from that side, and all from above."""
    points, values = brain.table[["x", "y", "z"]].astype(float), painting.values
    x, y, z = (points[axis] for axis in "xyz")
    key = _key(brain, painting, f"Ringed: {painting.criterion}")
    left_end, right_end, foot, head = _GLASS_BOX
    aspect = (head - foot) / (right_end - left_end)
    surround = Surround.of(ax, painting.title, painting.label, key, aspect)
    per_mm = surround.scale(aspect, 1) / (right_end - left_end)
    area, numbered = np.clip(9000 / len(values), 14, 90) * min(per_mm, 1), {}
    for caption, axis, sign, shift, across, up, shown in (
        ("Left", 0, -1, -190, y, z, x <= 0),
        ("From above", 2, 1, 0, x, y, x.notna()),
        ("Right", 0, 1, 190, y, z, x >= 0),
    ):
        grey, (left, right, bottom, top) = glass_view(axis)
        lift = 16 if axis == 2 else -6
        extent = shift + sign * left, shift + sign * right, bottom + lift, top + lift
        ax.imshow(grey, "gray", vmin=0, vmax=1, origin="lower", extent=extent)
        surround.caption(shift + sign * (left + right) / 2, foot, caption)
        places = pd.DataFrame({"across": shift + sign * across, "up": up + lift})[shown]
        order = values[shown].dropna().abs().sort_values().index
        outlined = painting.marked[order].to_numpy()
        dots: dict[str, Any] = {
            "s": np.where(outlined, area, 0.6 * area),
            "c": painting.colours.to_rgba(values[order].to_numpy()),
            "edgecolors": np.where(outlined, INK, GREY),
            "linewidths": np.where(outlined, 1.1, 0.2),
        }
        ax.scatter(places["across"][order], places["up"][order], **dots)
        seed = places[places.index == painting.seed]
        ax.scatter(seed["across"], seed["up"], 1.6 * area + 20, GREEN, edgecolors=INK)
        for number, region in enumerate(painting.numbered, 1):
            if axis == 0 and region in places.index:
                numbered[number] = places.loc[region].to_numpy() + 5
    surround.number(numbered, per_mm)
    box = left_end, right_end, foot - surround.caption_height / per_mm, head
    surround.finish(painting.colours, box, per_mm)


def _draw_bars(brain: Brain, painting: Painting, n_bars: int, ax: Axes) -> None:
    ax.set_axis_on()
    values = painting.values.dropna().sort_values(key=abs, ascending=False, kind="stable")
    shown = values[:n_bars]
    outlined = painting.marked[shown.index].to_numpy()
    colours = painting.colours.to_rgba(shown.to_numpy())
    edges: dict[str, Any] = {"edgecolor": np.where(outlined, INK, "none"), "linewidth": 1.2}
    ax.barh(range(n_bars), shown, 0.72, color=colours, **edges)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(range(n_bars), brain.names[shown.index].tolist(), fontsize=8, **LITERAL)
    ax.set_ylim(n_bars - 0.4, -0.6)
    key = [f"The largest {n_bars} of {len(values):,}"] if n_bars < len(values) else []
    key += [f"Outlined: {painting.criterion}"] if outlined.any() else []
    lines = painting.label.replace("\n", " "), ". ".join(key), painting.note
    ax.set_xlabel("\n".join(filter(None, lines)), fontsize=9, **LITERAL)
    ax.set_ylabel("Region" if painting.seed is None else "With region", fontsize=9)
    ax.set_title(painting.title, fontsize="medium")
    _canvas.open_frame(ax)
    fitted(ax)


def _key(brain: Brain, painting: Painting, marks: str) -> Key:
    """Name the numbered regions, and say what the marks mean."""
    sentences = ["Green: the region itself"] if painting.seed is not None else []
    sentences += ["Numbered: the leading regions"] if len(painting.numbered) else []
    sentences += [marks] if painting.marked.any() else []
    sentences += [painting.note] if painting.note else []
    if brain.has_volume and not brain.parcellation.in_mni:
        sentences.append("In the atlas's own space")
    return Key([brain.names[region] for region in painting.numbered], ". ".join(sentences))
