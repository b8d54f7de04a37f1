"""The evidence behind one test and one selection."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from brainggm.exceptions import InputError
from brainggm.extraction import chosen_test
from brainggm.inference import ContainmentResult, GraphSelection
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import BLUE, GREY, INK, SKY, VERMILION, format_p
from brainggm.plotting._text import fitted

_BELOW_LEGEND = 0.72


def plot_null_distribution(
    result: Any, *, target: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a test's null distribution with its critical value and the observed statistic.

    Parameters
    ----------
    result : result object or CohortResult
        The outcome of any test, or a cohort run for its test across subjects.
    target : str, optional
        Which target phase of a cohort; needed if there are several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the histogram.
    """
    result = chosen_test(result, target)
    if not hasattr(result, "null_distribution"):
        raise InputError(
            f"result must be the outcome of a test, such as graph_test or difference_test; got "
            f"{type(result).__name__}, which has no null distribution."
        )
    null = np.asarray(result.null_distribution)
    if not np.isfinite(null).any():
        raise InputError("This test could not be computed, so there is no null distribution.")
    ax = _canvas.one_panel(ax, (6.4, 3.6))
    counts, bins = _canvas.bin_values(null, 40)
    ax.stairs(counts, bins, fill=True, color=SKY, label=f"Null ({len(null):,} values)")
    is_maximum = hasattr(result, "critical_value")  # The change test's statistic is a sum.
    if is_maximum:
        critical, label = result.critical_value, f"Critical value {result.critical_value:.3g}"
        ax.axvline(critical, ymax=_BELOW_LEGEND, color=INK, ls="--", lw=1, label=label)
    observed = f"Observed {result.statistic:.3g}, p = {format_p(result.pvalue)}"
    ax.axvline(result.statistic, ymax=_BELOW_LEGEND, color=VERMILION, lw=2, label=observed)
    ax.set(
        xlabel="Maximum statistic" if is_maximum else "Statistic",
        ylabel="Count",
        ylim=(0, 1.05 * counts.max() / _BELOW_LEGEND),
    )
    ax.legend(loc="upper left", fontsize="small", frameon=False)
    _canvas.open_frame(ax)
    return fitted(ax)


def plot_threshold_path(
    selection: GraphSelection | ContainmentResult, *, ax: Axes | None = None
) -> Axes:
    """Draw the self-test of every graph from the empty one to the selected one.

    Edges enter as the threshold falls. The selected graph is the first whose statistic comes
    down to the critical value.

    Parameters
    ----------
    selection : GraphSelection or ContainmentResult
        The outcome of :func:`brainggm.select_graph` or :func:`brainggm.containment_test`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the path. Thresholds stand along the top.
    """
    chosen = selection.selection if isinstance(selection, ContainmentResult) else selection
    if not isinstance(chosen, GraphSelection):
        raise InputError(
            f"This {type(selection).__name__} has no threshold path. Pass the outcome of "
            "select_graph, or of a containment_test that selected its own graph."
        )
    path = chosen.path
    edges, statistics = path["n_edges"].to_numpy(), path["statistic"].to_numpy()
    ax = _canvas.one_panel(ax, (6.4, 4.0))
    style: dict[str, Any] = {"drawstyle": "steps-post", "marker": "." if len(path) < 40 else ""}
    ax.plot(edges, statistics, color=BLUE, label="Statistic", **style)
    ax.plot(edges, path["critical_value"], color=GREY, ls="--", label="Critical value", **style)
    label = (
        f"Selected: {chosen.n_edges:,} edges\n"
        f"threshold {chosen.threshold:.3g}, p = {format_p(chosen.pvalue)}"
    )
    ax.plot(edges[-1:], statistics[-1:], "o", color=VERMILION, markersize=8, label=label)
    if 0 < 10 * statistics.min() < statistics.max():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0)))
    ax.set(xlabel="Edges in the graph", ylabel="Self-test statistic")
    locator = MaxNLocator(7, integer=True, steps=[1, 2, 5, 10])
    ticks = np.asarray(locator.tick_values(0, max(edges[-1], 1)))
    ticks = ticks[(ticks >= 0) & (ticks <= edges[-1])]
    ax.set_xticks(ticks)
    thresholds = path["threshold"].to_numpy()[np.searchsorted(edges, ticks, side="right") - 1]
    top = ax.secondary_xaxis("top")
    top.set_xticks(ticks, [f"{threshold:.3g}" for threshold in thresholds])
    top.set_xlabel("Threshold on the precision matrix")
    ax.legend(loc="upper right", fontsize="small", frameon=False)
    ax.spines["right"].set_visible(False)
    return fitted(ax)
