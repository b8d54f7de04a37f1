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
from brainggm.exceptions import InputError
from brainggm.extraction import (
    Parcellation,
    atlas_table,
    describe_regions,
    full_names,
    is_cohort,
    look_up,
    parcellation_of,
)
from brainggm.plotting import _canvas
from brainggm.plotting._brain_views import (
    View,
    glass_view,
    labels_on_cortex,
    slice_views,
    surface_views,
)
from brainggm.plotting._canvas import GREEN, GREY, INK, LITERAL, Size, plain
from brainggm.plotting._regions import coordinates_of

_WIDTH = 10.0
_N_SLICES = 7
_MOST_BARS = 25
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


@dataclass(frozen=True, eq=False)
class Brain:
    """What is known of where some regions lie. ``table`` has the atlas's row for each, by id."""

    table: pd.DataFrame
    parcellation: Any

    @classmethod
    def of(cls, atlas: Any, regions: Any) -> Brain:
        """Look the regions up. A cohort may have had tables that are not of its atlas."""
        known = atlas_table(atlas)
        try:
            table, parcellation = look_up(known, regions), parcellation_of(atlas)
        except InputError:
            if not is_cohort(atlas):
                raise
            table, parcellation = describe_regions(regions), None
        return cls(table.set_axis(regions), parcellation)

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
    def coordinates(self) -> NDArray[np.float64] | None:
        """MNI coordinates, if every region has them."""
        return coordinates_of(self.table)

    @property
    def has_volume(self) -> bool:
        """Whether slices can be cut."""
        return isinstance(self.parcellation, Parcellation)

    @cached_property
    def surfaces(self) -> list[View]:
        """The views of the cortex, which a volume has only in MNI space."""
        if self.parcellation is None or (self.has_volume and self.coordinates is None):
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
        return slice_views(self.parcellation, self.coordinates is not None, n_slices, by_label)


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
    return min(0.97 / sum(view.aspect for view in row), 0.2)


def _draw_views(brain: Brain, painting: Painting, rows: list[list[View]], ax: Axes) -> None:
    colours = np.zeros((len(brain.parcellation.regions) + 1, 4))
    marked = np.zeros(len(colours), bool)
    colours[brain.labels] = painting.colours.to_rgba(painting.values.to_numpy())
    marked[brain.labels] = painting.marked
    if painting.seed is not None:
        colours[brain.labels[painting.seed]] = to_rgba(GREEN)
        marked[brain.labels[painting.seed]] = True
    top, boxes = 0.0, []
    for row in rows:
        height = _row_height(row)
        left = gap = (1 - height * sum(view.aspect for view in row)) / (len(row) + 1)
        for view in row:
            width = height * view.aspect
            extent = left, left + width, top - height, top
            ax.imshow(view.painted(colours, marked), origin="lower", extent=extent)
            _caption(ax, left + width / 2, top - height - 0.004, view.caption)
            boxes.append(np.array([[left, top - height], [width, height]]))
            left += width + gap
        top -= height + 0.03
    views = [view for row in rows for view in row]
    if brain.has_volume and views[-1].light is None:
        corner, size = boxes[next(k for k, view in enumerate(views) if view.light is None)]
        for x, side in ((0.06, "L"), (0.94, "R")):
            _caption(ax, corner[0] + x * size[0], corner[1] + 0.95 * size[1], side)
    seen = pd.DataFrame(brain.seen_in(views), columns=brain.labels.index)
    for number, region in enumerate(painting.numbered, 1):
        if seen[region].any():
            best = int(seen[region].to_numpy().argmax())
            corner, size = boxes[best]
            _number(ax, corner + size * views[best].heart_of(brain.labels[region]), number)
    ax.set(xlim=(0, 1), ylim=(top + 0.005, 0.003))
    notes = ["Outlined: {}"]
    if unseen := (painting.marked & ~seen.any()).sum():
        notes.append(f"{unseen} of them in no view")
    _frame(ax, brain, painting, ", ".join(notes))


def _draw_glass(brain: Brain, painting: Painting, ax: Axes) -> None:
    """Draw each side's regions from that side, and all from above."""
    points, values = brain.table[["x", "y", "z"]].astype(float), painting.values
    x, y, z = (points[axis] for axis in "xyz")
    area = np.clip(9000 / len(values), 14, 90)
    for caption, axis, sign, shift, across, up, shown in (
        ("Left", 0, -1, -190, y, z, x <= 0),
        ("From above", 2, 1, 0, x, y, x.notna()),
        ("Right", 0, 1, 190, y, z, x >= 0),
    ):
        grey, (left, right, bottom, top) = glass_view(axis)
        lift = 16 if axis == 2 else -6
        extent = shift + sign * left, shift + sign * right, bottom + lift, top + lift
        ax.imshow(grey, "gray", vmin=0, vmax=1, origin="lower", extent=extent)
        _caption(ax, shift + sign * (left + right) / 2, -94, caption)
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
                _number(ax, places.loc[region] + 5, number)
    ax.set(xlim=(-272, 272), ylim=(-106, 94))
    _frame(ax, brain, painting, "Ringed: {}")


def _draw_bars(brain: Brain, painting: Painting, n_bars: int, ax: Axes) -> None:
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
    ax.set_title(painting.title, fontsize="medium", wrap=True, **LITERAL)
    _canvas.open_frame(ax)


def _caption(ax: Axes, x: float, y: float, words: str) -> None:
    ax.text(x, y, words, color=GREY, size=8, ha="center", va="top")


def _number(ax: Axes, point: Any, number: int) -> None:
    disc = {"boxstyle": "circle,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.9}
    x, y = point
    ax.text(x, y, str(number), color=INK, size=6, ha="center", va="center_baseline", bbox=disc)


def _frame(ax: Axes, brain: Brain, painting: Painting, marks: str) -> None:
    """Add the title, the colour bar, and the key to the marks and the numbers."""
    ax.set_axis_off()
    ax.set_anchor("E")  # Else the layout, which measures before it stretches, cuts the bar's label.
    ax.set_title(painting.title, fontsize="medium", **LITERAL)
    bar = ax.figure.colorbar(painting.colours, cax=ax.inset_axes((1.015, 0.14, 0.012, 0.78)))
    letters = max(round(_canvas.extent_in_points(ax)[1] / 7), 18)
    bar.set_label(_canvas.folded(painting.label, letters), size=9, **LITERAL)
    bar.ax.tick_params(labelsize=8)
    bar.ax.locator_params(nbins=5)
    style = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "top", **LITERAL}
    for place, region in enumerate(painting.numbered):
        row, column = divmod(place, 3)
        words = f"{place + 1}  {brain.names[region]}"
        ax.annotate(words, (0.02 + column / 3, 0), (0, -4 - 12 * row), size=8.5, color=INK, **style)
    key = ["Green: the region itself"] if painting.seed is not None else []
    key += ["Numbered: the leading regions"] if len(painting.numbered) else []
    key += [marks.format(painting.criterion)] if painting.marked.any() else []
    key += [painting.note] if painting.note else []
    depth = 4 + 12 * -(-len(painting.numbered) // 3)
    ax.annotate(". ".join(key), (0.02, 0), (0, -depth), size=8, color=GREY, **style)
