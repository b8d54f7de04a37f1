"""How edges and regions are drawn, alike in the glass brain and in the circle."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from brainggm.plotting._canvas import BLUE, DIVERGING, GREY, INK, ORANGE, VERMILION, plain
from brainggm.plotting._pairs import Pairs
from brainggm.plotting._regions import UNASSIGNED, Networks

# From Paul Tol's muted scheme, which stays apart under the common colour blindnesses.
_NETWORK_COLOURS = (
    "#332288",
    "#CC6677",
    "#117733",
    "#C9B037",
    "#AA4499",
    "#44AA99",
    "#5FB0DD",
    "#882255",
    "#999933",
)
_DASHED = (0, (2.2, 1.2))
# Warm is more of an edge and cold is less, dark is one that comes or goes.
_BY_STATUS = {
    "gained": ("#A50F15", "solid"),
    "stronger": (ORANGE, "solid"),
    "weaker": ("#2B7BBA", "solid"),
    "lost": ("#0A1F4D", _DASHED),
}
_BETWEEN_NETWORKS = "#9A9A9A"
# Up to so many edges have lines of full width.
_FEW_EDGES = 60


@dataclass(frozen=True, eq=False, kw_only=True)
class Strokes:
    """A colour, a width and a dash for each edge, and what explains them: a key or a scale."""

    colours: NDArray[np.float64]
    widths: NDArray[np.float64]
    dashes: list[Any]
    behind: NDArray[np.bool_] | None = None
    key: list[Artist] = field(default_factory=list)
    scale: ScalarMappable | None = None

    @property
    def order(self) -> NDArray[np.intp]:
        """The edges in the order of drawing: those ``behind`` first, and the strongest last."""
        weakest_first = np.arange(len(self.widths))[::-1]
        if self.behind is None:
            return weakest_first
        return weakest_first[np.argsort(~self.behind[weakest_first], kind="stable")]


def network_colours(networks: Networks | None) -> NDArray[np.float64] | None:
    """Return a colour for each network, unless there are too many to tell apart."""
    if networks is None or len(set(networks.names) - {UNASSIGNED}) > len(_NETWORK_COLOURS):
        return None
    return to_rgba_array(
        [
            GREY if name == UNASSIGNED else _NETWORK_COLOURS[place]
            for place, name in enumerate(networks.names)
        ]
    )


def network_key(networks: Networks | None) -> list[Artist]:
    """Name the networks' colours, if they have any."""
    if networks is None or (colours := network_colours(networks)) is None:
        return []
    return [
        Line2D(
            [], [], linestyle="", marker="o", markersize=4, mew=0, color=colour, label=plain(name)
        )
        for name, colour in zip(networks.names, colours, strict=True)
    ]


def strokes_of(pairs: Pairs, networks: Networks | None, boldest: float) -> Strokes:
    """Choose the look of the edges. ``boldest`` is the width of the strongest among a few."""
    boldest *= np.clip(_FEW_EDGES / max(len(pairs), 1), 0.2, 1) ** 0.25
    widths = boldest * (0.15 + 0.85 * np.abs(pairs.values) / pairs.limit)
    if pairs.status is not None:
        return _by_status(pairs.status, np.maximum(widths, 0.45 * boldest))
    if pairs.of_cohort:
        return _by_network(pairs, networks, widths)
    even, solid = np.full(len(pairs), 0.7 * boldest), ["solid"] * len(pairs)
    if pairs.quantity is None:
        return Strokes(colours=to_rgba_array([BLUE] * len(pairs)), widths=even, dashes=solid)
    scale = ScalarMappable(Normalize(-pairs.limit, pairs.limit), DIVERGING)
    colours = scale.to_rgba(pairs.values)
    return Strokes(colours=colours, widths=even, dashes=solid, scale=scale if len(pairs) else None)


def _by_status(status: NDArray[Any], widths: NDArray[np.float64]) -> Strokes:
    key = [
        _entry(f"{name.capitalize()} ({np.sum(status == name):,})", *look)
        for name, look in _BY_STATUS.items()
        if name in status
    ]
    colours = to_rgba_array([_BY_STATUS[name][0] for name in status])
    dashes = [_BY_STATUS[name][1] for name in status]
    behind = np.isin(status, ["stronger", "weaker"])
    return Strokes(colours=colours, widths=widths, dashes=dashes, behind=behind, key=key)


def _by_network(pairs: Pairs, networks: Networks | None, widths: NDArray[np.float64]) -> Strokes:
    """Colour the edges within a network like it, and dash the negative ones."""
    negative, palette = pairs.values < 0, network_colours(networks)
    dashes: list[Any] = [_DASHED if is_negative else "solid" for is_negative in negative]
    if networks is None or palette is None:
        colours = to_rgba_array(np.where(negative, BLUE, VERMILION).tolist(), alpha=0.8)
        key = [_entry("Positive", VERMILION), _entry("Negative", BLUE, _DASHED)]
        return Strokes(
            colours=colours, widths=widths, dashes=dashes, key=key if negative.any() else []
        )
    first, second = networks.codes[pairs.first], networks.codes[pairs.second]
    within = first == second
    colours = np.where(within[:, None], palette[first], to_rgba_array(_BETWEEN_NETWORKS))
    colours[:, 3] = np.where(within, 0.9, 0.65)
    colours[negative] = to_rgba_array(INK)
    key = [_entry("Between networks", _BETWEEN_NETWORKS)] if (~within & ~negative).any() else []
    if negative.any():
        key.append(_entry("Negative", INK, _DASHED))
    behind = ~within & ~negative
    return Strokes(colours=colours, widths=widths, dashes=dashes, behind=behind, key=key)


def _entry(label: str, colour: str, dash: Any = "solid") -> Artist:
    return Line2D([], [], color=colour, linestyle=dash, linewidth=1.4, label=label)
