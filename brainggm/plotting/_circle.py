"""Regions around a circle by network, each hemisphere on its own side, and edges as arcs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Wedge
from numpy.typing import NDArray

from brainggm._utils._parcel_names import short_name, spelled_side
from brainggm.plotting._canvas import GREY, INK, LITERAL, PALE, plain
from brainggm.plotting._pairs import Pairs
from brainggm.plotting._regions import Located, Networks, networks_of
from brainggm.plotting._strokes import Strokes, network_colours, network_key
from brainggm.plotting._text import LINE_HEIGHT, height_of, key_at_foot, width_of, wrapped

# In radians: between networks, and between the hemispheres.
_NETWORK_GAP, _MIDLINE_GAP = 0.025, 0.09
# In radii.
_RING_WIDTH, _LABEL_RADIUS = 0.045, 1.1
_POINTS_ON_ARC = 24
# Of the panel's width, what the names of regions may take.
_SHARE_FOR_NAMES = 0.5
_MOST_NAMED = 30
_MOST_VECTOR_EDGES = 2000


class _Label(NamedTuple):
    angle: float
    words: str


@dataclass(frozen=True, eq=False)
class Ring:
    """Each region's angle, clockwise from the top, and the angle that it spans."""

    angles: NDArray[np.float64]
    step: float
    networks: Networks | None
    is_left: NDArray[np.bool_] | None

    @classmethod
    def of(cls, located: Located) -> Ring:
        """Put the networks in order from the top down, mirrored if hemispheres are known."""
        networks, is_left = networks_of(located.table), _on_the_left(located)
        n_regions = len(located.table)
        codes = np.zeros(n_regions, np.intp) if networks is None else networks.codes
        sides = [np.ones(n_regions, bool)] if is_left is None else [~is_left, is_left]
        # A network has the same stretch on either side, so that homologues face each other.
        counts = np.array([np.bincount(codes[side], minlength=codes.max() + 1) for side in sides])
        slots = counts.max(axis=0)
        sweep = 2 * math.pi / len(sides) - _MIDLINE_GAP
        gap = min(_NETWORK_GAP, 0.2 * sweep / len(slots))
        step = (sweep - gap * (len(slots) - 1)) / slots.sum()
        starts = _MIDLINE_GAP / 2 + step * (np.cumsum(slots) - slots) + gap * np.arange(len(slots))
        angles = np.zeros(n_regions)
        for side, own, sign in zip(sides, counts, (1, -1), strict=False):
            ranks = pd.Series(codes[side]).groupby(codes[side]).cumcount().to_numpy()
            places = ranks + 0.5 + (slots - own)[codes[side]] / 2
            angles[side] = sign * (starts[codes[side]] + step * places)
        return cls(angles, step, networks, is_left)

    def stretches(self) -> list[tuple[int, float, float]]:
        """List each network's stretch on each side: its code, and the angles of its ends."""
        codes = np.zeros(len(self.angles), int) if self.networks is None else self.networks.codes
        groups = pd.Series(self.angles).groupby([codes, self.angles < 0])
        ends = groups.agg(["min", "max"]).droplevel(1)
        half = self.step / 2
        return [(code, low - half, high + half) for code, low, high in ends.itertuples()]


def _on_the_left(located: Located) -> NDArray[np.bool_] | None:
    """Tell each region's hemisphere from its name or its place; None unless there are two."""
    names = located.table["name"].astype(object).fillna(located.table["region"])
    sides = np.array([spelled_side(name) for name in names], object)
    if all(sides):
        is_left = sides == "L"
    elif located.coordinates is not None and not located.space_is_unstated:
        is_left = located.coordinates[:, 0] < 0
    else:
        return None
    return is_left if 0.3 <= is_left.mean() <= 0.7 else None


def draw_circle(
    ax: Axes,
    located: Located,
    pairs: Pairs,
    strokes: Strokes,
    room: tuple[float, float],
    size: float,
    foot: float,
) -> None:
    """Fill a ``room`` of so many points, but for a ``foot``, with ring, labels, edges and key."""
    ring, (width, height) = Ring.of(located), room
    labels, key = _region_labels(ring, located, pairs, room, size), list(strokes.key)
    if labels is None:
        labels = _network_labels(ring, located, width, size)
    else:
        key += network_key(ring.networks)
    foot += key_at_foot(ax, key, size, width, foot) + 2
    margin = 2 * LINE_HEIGHT * size
    widths = [
        max(
            (width_of(words, size) for angle, words in labels if _is_right(angle) == side),
            default=0,
        )
        for side in (False, True)
    ]
    radius = min(width - sum(widths) - 4, height - foot - margin) / (2 * _LABEL_RADIUS)
    radius = max(radius, 0.1 * min(room))
    _draw_ring(ax, ring, pairs, radius)
    _draw_arcs(ax, ring, pairs, strokes)
    for on_right in (False, True):
        own = [label for label in labels if _is_right(label.angle) == on_right]
        _draw_labels(ax, own, on_right, radius, size)
    if ring.is_left is not None:
        for x, side, end in ((-0.06, "Left", "right"), (0.06, "Right", "left")):
            ax.text(x, _LABEL_RADIUS + margin / 2 / radius, side, color=GREY, size=size, ha=end)
    centre = (widths[1] - widths[0]) / 2 / radius
    ax.set_xlim(centre - width / 2 / radius, centre + width / 2 / radius)
    ax.set_ylim(-_LABEL_RADIUS - foot / radius, _LABEL_RADIUS + margin / radius)
    ax.set_aspect("equal")


def _is_right(angle: float) -> bool:
    return math.sin(angle) >= 0


def _names(located: Located) -> list[str]:
    names = located.table["name"].astype(object).fillna(located.table["region"].astype(str))
    return [plain(short_name(name)) for name in names]


def _region_labels(
    ring: Ring, located: Located, pairs: Pairs, room: tuple[float, float], size: float
) -> list[_Label] | None:
    """Name every region, or else those that have an edge; None if there is no room for that."""
    names, joined = _names(located), np.union1d(pairs.first, pairs.second)
    most_on_a_side = 0.6 * min(room) / (LINE_HEIGHT * size)
    for chosen in (np.arange(len(names)), joined):
        labels = [_Label(ring.angles[region], names[region]) for region in chosen]
        n_right = sum(_is_right(label.angle) for label in labels)
        if (
            not 0 < len(labels) <= _MOST_NAMED
            or max(n_right, len(labels) - n_right) > most_on_a_side
        ):
            continue
        if 2 * max(width_of(label.words, size) for label in labels) <= _SHARE_FOR_NAMES * room[0]:
            return labels
    return None


def _network_labels(ring: Ring, located: Located, width: float, size: float) -> list[_Label]:
    """Name each network once; without networks, a few regions at even steps."""
    if ring.networks is None:
        names, order = _names(located), np.argsort(ring.angles)
        some = order[:: math.ceil(len(order) / 20)]
        return [_Label(ring.angles[region], plain(names[region], 16)) for region in some]
    # Where both sides have a network, the right one comes last, and gets the name.
    middles = {code: (start + end) / 2 for code, start, end in sorted(ring.stretches())}
    labels = []
    for code, angle in middles.items():
        name = plain(ring.networks.names[code])
        if width_of(name, size) > 0.2 * width:
            name = wrapped(name.replace("-", "- "), size, 0.2 * width).replace("- ", "-")
        labels.append(_Label(angle, name))
    return labels


def _points(angles: Any) -> NDArray[np.float64]:
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1)


def _draw_ring(ax: Axes, ring: Ring, pairs: Pairs, radius: float) -> None:
    """Draw a band for each network, and a dot for each region that has an edge."""
    stretches, palette = ring.stretches(), network_colours(ring.networks)
    outer = 1.015 + _RING_WIDTH
    bands = [
        Wedge((0, 0), outer, 90 - math.degrees(end), 90 - math.degrees(start), width=_RING_WIDTH)
        for _, start, end in stretches
    ]
    codes = np.array([code for code, _, _ in stretches])
    colours = to_rgba_array([PALE, GREY])[codes % 2] if palette is None else palette[codes]
    ax.add_collection(PatchCollection(bands, facecolors=colours, linewidths=0, label="_networks"))
    joined = np.union1d(pairs.first, pairs.second)
    diameter = np.clip(0.6 * ring.step * radius, 0.8, 3.5)
    x, y = _points(ring.angles[joined]).T
    ax.scatter(x, y, diameter**2, INK, linewidths=0, zorder=3, label="_regions")


def _draw_arcs(ax: Axes, ring: Ring, pairs: Pairs, strokes: Strokes) -> None:
    """Bend each edge towards the centre, the more the farther its ends are apart."""
    first, second = _points(ring.angles[pairs.first]), _points(ring.angles[pairs.second])
    apart = np.linalg.norm(first - second, axis=1, keepdims=True) / 2
    inward = 1 - 0.06 - 0.62 * apart**0.6
    controls = np.stack([first, inward * first, inward * second, second], axis=1)
    t = np.linspace(0, 1, _POINTS_ON_ARC)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    order = strokes.order
    arcs = LineCollection(
        list(weights @ controls[order]),
        colors=strokes.colours[order],
        linewidths=strokes.widths[order],
        linestyles=[strokes.dashes[edge] for edge in order] or "solid",
        rasterized=len(pairs) > _MOST_VECTOR_EDGES,
        label="_edges",
    )
    ax.add_collection(arcs)


def _draw_labels(
    ax: Axes, labels: list[_Label], on_right: bool, radius: float, size: float
) -> None:
    """Write level labels along one side. One that must move for another gets a line."""
    labels = sorted(labels, key=lambda label: math.cos(label.angle))
    wanted = _LABEL_RADIUS * np.cos([label.angle for label in labels])
    heights = np.array([height_of(label.words, size) for label in labels]) / radius
    sign = 1 if on_right else -1
    for label, y, height in zip(labels, _spread(wanted, heights), heights, strict=True):
        nearest = max(abs(y) - height / 2, 0)
        x = sign * max(math.sqrt(max(_LABEL_RADIUS**2 - nearest**2, 0)), 0.05)
        place = (1.015 + _RING_WIDTH) * _points(label.angle)
        if abs(y - _LABEL_RADIUS * math.cos(label.angle)) > 0.3 * height:
            x += sign * 0.02
            ax.plot([place[0], x - sign * 0.01], [place[1], y], color=GREY, linewidth=0.4)
        end = "left" if on_right else "right"
        text = ax.text(x, y, label.words, color=INK, size=size, ha=end, va="center", **LITERAL)
        text.set_in_layout(False)


def _spread(wanted: NDArray[np.float64], heights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Move rising positions as little as keeps boxes of these heights apart, and on the page."""
    from scipy.optimize import isotonic_regression

    if not len(wanted):
        return wanted
    stacked = np.cumsum(heights) - heights / 2
    lowest = isotonic_regression(wanted - stacked).x
    return np.asarray(np.clip(lowest, -_LABEL_RADIUS, _LABEL_RADIUS - heights.sum()) + stacked)
