"""What the maps show: the sizes of an effect, whom regions changed with, and synchrony."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from brainggm._utils._checks import check_count, check_probability
from brainggm._utils._messages import listing
from brainggm._utils._parcel_names import short_name
from brainggm.exceptions import InputError
from brainggm.extraction import (
    PVALUES,
    chosen_test,
    full_names,
    level_of,
    region_values,
)
from brainggm.inference import leading_regions
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import DIVERGING, AxesLike, Size, plain
from brainggm.plotting._designs import Wording
from brainggm.plotting._paintings import Brain, Painting, Panel, panel_of

_N_NUMBERED = 6
# Outlines around nearly every region of a large atlas would only hide the colours.
_MOST_OUTLINED_SHARE, _FEW_OUTLINES = 0.75, 10
# Without their darkest ends, on which no outline would show.
_WARM = ListedColormap(matplotlib.colormaps["YlOrRd"](np.linspace(0, 0.88, 256)))
_SIGNED = ListedColormap(matplotlib.colormaps[DIVERGING](np.linspace(0.07, 0.93, 256)))


def plot_region_map(
    result: Any,
    atlas: Any = None,
    *,
    column: str = "size",
    label: str | None = None,
    title: str | None = None,
    target: str | None = None,
    alpha: float | None = None,
    ax: AxesLike | None = None,
) -> Any:
    """Show where the network changed: each region's size on the cortex and in slices.

    Significant regions are outlined, unless most are, and the leading ones are numbered and named.
    An atlas that is not known to be in MNI space gives only the slices, one of coordinates a glass
    brain, and any other a ranked chart.
    Nothing is downloaded but a named atlas that the cache lacks.

    Parameters
    ----------
    result : ChangeResult, CohortResult, pandas.DataFrame, pandas.Series or array-like
        The outcome of a test across subjects or of a cohort run. Or any values: a table with the
        column ``region``, a Series or a mapping by region id, or one per atlas region, in order.
    atlas : str, path-like, image, Bunch, pandas.DataFrame or CohortResult, optional
        As for :func:`brainggm.describe_regions`. The default is the result's own, or the cohort's.
    column : str, default="size"
        Which column of ``by_region``, or of the table, to draw. P- and q-values are drawn as
        their negative logarithm.
    label, title : str, optional
        The words at the colour bar and above the map. The defaults fit the test's design.
    target : str, optional
        Which target phase of a cohort; needed if there are several.
    alpha : float, optional
        The family-wise level for the outlines. The default is the test's; a table with a column
        ``pvalue`` has outlines only if this is given.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the map. Three or more groups give an array, with a map for each group against
        the reference group.

    Examples
    --------
    >>> plot_region_map(brainggm.change_test(data, reference="rest", target="movie"), "shen268")
    ... # doctest: +SKIP
    """
    return _shown(_map_panels(result, atlas, column, label, title, target, alpha), ax)


def plot_region_partners(
    result: Any,
    atlas: Any = None,
    *,
    regions: int | Sequence[Any] = 3,
    target: str | None = None,
    alpha: float | None = None,
    ax: AxesLike | None = None,
) -> Any:
    """Show whom the leading regions changed with: the change in each one's correlations.

    The region itself is green. Red is a rise in its plain correlation with another region, blue a
    fall, on one scale for all rows. Pairs that pass the false discovery rate are outlined. The
    regions were chosen for their change, so their values err on the large side.

    Parameters
    ----------
    result : ChangeResult or CohortResult
        The outcome of a test across subjects or of a cohort run.
    atlas : str, path-like, image, Bunch, pandas.DataFrame or CohortResult, optional
        As for :func:`plot_region_map`.
    regions : int or list, default=3
        How many of the leading regions to draw, or a list of ids or names.
    target : str, optional
        Which target phase of a cohort; needed if there are several.
    alpha : float, optional
        The false discovery rate, over all pairs, for the outlines. The default is the test's level.
    ax : matplotlib.axes.Axes or one per region, optional
        Where to draw. A single one is divided. The default is a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        One per region, and with three or more groups per group and region.
    """
    return np.atleast_1d(_shown(_partner_panels(result, atlas, regions, target, alpha), ax))


def plot_synchrony(
    result: Any, atlas: Any = None, *, target: str | None = None, ax: AxesLike | None = None
) -> NDArray[Any]:
    """Show the intersubject correlation of each phase that is locked in time across subjects.

    It is the correlation of a subject's series with the others' mean, averaged over subjects. A
    film should give the most in auditory and visual cortex; if it does not, doubt the timing or
    the order of the regions. Subjects who are out of step are named below the map.

    Parameters
    ----------
    result : ChangeResult or CohortResult
        The outcome of a test across subjects or of a cohort run.
    atlas : str, path-like, image, Bunch, pandas.DataFrame or CohortResult, optional
        As for :func:`plot_region_map`.
    target : str, optional
        Which target phase of a cohort; needed if there are several.
    ax : matplotlib.axes.Axes or one per phase, optional
        Where to draw. A single one is divided. The default is a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        One per phase in ``result.synchrony``, all on one scale.
    """
    return np.atleast_1d(_shown(_synchrony_panels(result, atlas, target), ax))


def region_map_figure(
    result: Any,
    atlas: Any = None,
    *,
    column: str = "size",
    label: str | None = None,
    title: str | None = None,
    alpha: float | None = None,
) -> Figure:
    """Return :func:`plot_region_map` as a figure of its own, unknown to pyplot."""
    return _figure(_map_panels(result, atlas, column, label, title, None, alpha))


def region_partners_figure(
    result: Any, atlas: Any = None, *, regions: int = 3, alpha: float | None = None
) -> Figure:
    """Return :func:`plot_region_partners` likewise."""
    return _figure(_partner_panels(result, atlas, regions, None, alpha))


def synchrony_figure(result: Any, atlas: Any = None) -> Figure:
    """Return :func:`plot_synchrony` likewise."""
    return _figure(_synchrony_panels(result, atlas, None))


def _figure(panels: list[Panel]) -> Figure:
    figure = Figure(_size_of(panels), layout="constrained")
    _shown(panels, figure.subplots(len(panels)))
    return figure


def _size_of(panels: list[Panel]) -> Size:
    return panels[0].size[0], sum(panel.size[1] for panel in panels)


def _shown(panels: list[Panel], ax: AxesLike | None) -> Any:
    axes = _canvas.panels(ax, len(panels), _size_of(panels), columns=1)
    for place in axes:  # Or their ticks would take room from the panels that are drawn first.
        place.set_axis_off()
    for panel, place in zip(panels, axes, strict=True):
        panel.draw(place)
    return axes if len(axes) > 1 else axes[0]


def _tests(result: Any, target: str | None, alpha: float | None) -> list[Any]:
    if alpha is not None:
        check_probability("alpha", alpha)
    test = chosen_test(result, target)
    tests = list((getattr(test, "by_group", None) or {None: test}).values())
    return tests


def _map_panels(
    result: Any,
    atlas: Any,
    column: str,
    label: str | None,
    title: str | None,
    target: str | None,
    alpha: float | None,
) -> list[Panel]:
    tests = _tests(result, target, alpha)
    tables = [region_values(test, column) for test in tests]
    if column in PVALUES:
        tables = [table.assign(value=-np.log10(table["value"].clip(1e-300))) for table in tables]
    colours = _scale(pd.concat(tables)["value"], signed=column in ("difference", "lower", "upper"))
    panels = []
    for test, table in zip(tests, tables, strict=True):
        is_test = hasattr(test, "by_region")
        level = level_of(test) if alpha is None and is_test else alpha
        marked = table["pvalue"] <= (level or -1)
        heading, criterion = "", None
        if level and table["pvalue"].notna().any():
            criterion = f"family-wise p ≤ {level:.3g}"
            heading = f"{marked.sum():,} of {table['pvalue'].count():,} regions at {criterion}"
        if is_test:
            heading = ": ".join(filter(None, [Wording(test).title, heading]))
        leading = leading_regions(test)["region"] if is_test else ()
        numbered = [region for region in leading if marked[region]][:_N_NUMBERED]
        notes = [_caution(test, criterion is not None and not marked.any())]
        if marked.sum() > max(_MOST_OUTLINED_SHARE * table["pvalue"].count(), _FEW_OUTLINES):
            marked = pd.Series(False, marked.index)
            notes.insert(0, "Most regions are significant, so none is outlined")
        painting = Painting(
            values=table["value"],
            marked=marked,
            colours=colours,
            title=heading if title is None else title,
            label=_label(test, column) if label is None else label,
            criterion=criterion,
            note=". ".join(filter(None, notes)),
            numbered=numbered,
        )
        panels.append(panel_of(Brain.of(result, atlas, table.index), painting, whole=True))
    return panels


def _caution(test: Any, none_found: bool = False) -> str:
    if getattr(test, "filtered_differently", False):
        return "The runs were filtered differently, which alone can give such a map"
    return "No region is significant, so the colours may be noise" if none_found else ""


def _label(source: Any, column: str) -> str:
    if column in PVALUES:
        return f"-log10 {column}"
    if not hasattr(source, "by_region"):
        return (
            column if isinstance(source, pd.DataFrame) else plain(getattr(source, "name", "") or "")
        )
    words = Wording(source)
    return {
        "size": words.size,
        "difference": words.quantity("average correlation"),
    }.get(column, column)


def _scale(values: pd.Series, signed: bool) -> ScalarMappable:
    """Centre on zero if both signs are to be told apart, and else start there."""
    values = values[np.isfinite(values)]
    if values.empty:
        raise InputError("There is nothing to draw: no region has a value.")
    limit = values.abs().max() or 1.0
    # A few values just below zero, as intersubject correlations have, are not worth half a scale.
    if signed or values.min() < -0.2 * limit:
        return ScalarMappable(Normalize(-limit, limit), _SIGNED)
    return ScalarMappable(Normalize(min(values.min(), 0), limit), _WARM)


def _synchrony_panels(result: Any, atlas: Any, target: str | None) -> list[Panel]:
    test = chosen_test(result, target, plain_change=True)
    synchrony = getattr(test, "synchrony", None)
    if synchrony is None or synchrony.empty:
        raise InputError(
            "This result has no intersubject correlation. A test across subjects gives one for "
            "each phase in which they share a time course, as in a film; see its checks.",
            code="no_synchrony",
        )
    colours, panels = _scale(synchrony["isc"], signed=False), []
    for phase, rows in synchrony.groupby("phase", sort=False):
        values = rows.set_index("region")["isc"]
        runs = test.alignment[test.alignment["phase"] == phase]
        astray = [plain(subject) for subject in runs.loc[~runs["in_step"], "subject"].unique()]
        painting = Painting(
            values=values,
            marked=pd.Series(False, values.index),
            colours=colours,
            title=f"{plain(phase, 48)}: how alike {runs['subject'].nunique():,} subjects respond",
            label="Intersubject correlation",
            note=f"Out of step: {listing(astray)}" if astray else "No subject is out of step",
        )
        panels.append(panel_of(Brain.of(result, atlas, values.index), painting, False))
    return panels


def _partner_panels(
    result: Any, atlas: Any, regions: Any, target: str | None, alpha: float | None
) -> list[Panel]:
    rows = []
    for test in _tests(result, target, alpha):
        if not hasattr(test, "null_distribution"):
            raise InputError(
                "result must be the outcome of change_test, association_test or run_cohort; got "
                f"{type(test).__name__}."
            )
        sizes = region_values(test, "size")
        brain, pairs = Brain.of(result, atlas, sizes.index), test.correlations
        for seed in _seeds(regions, leading_regions(test)["region"].tolist(), brain):
            own = pairs[(pairs["region_i"] == seed) | (pairs["region_j"] == seed)]
            partners = own["region_i"].where(own["region_i"] != seed, own["region_j"])
            rows.append((test, brain, seed, own.set_axis(partners).reindex(sizes.index), sizes))
    colours = _scale(pd.concat([own["difference"] for _, _, _, own, _ in rows]), signed=True)
    panels = []
    for test, brain, seed, own, sizes in rows:
        words, level = Wording(test), alpha or level_of(test)
        name = brain.names[seed]
        verdict = f"family-wise p = {_canvas.format_p(sizes.loc[seed, 'pvalue'])}"
        painting = Painting(
            values=own["difference"],
            marked=own["qvalue"] <= level,
            colours=colours,
            title=f"{'Region ' * name.isdigit()}{name}: {words.title} ({verdict})",
            label=words.quantity("correlation"),
            criterion=f"FDR q ≤ {level:.3g}",
            note=_caution(test),
            seed=seed,
        )
        panels.append(panel_of(brain, painting, whole=False))
    return panels


def _seeds(regions: Any, leading: list[Any], brain: Brain) -> list[Any]:
    if isinstance(regions, Integral):
        check_count("regions", regions)
        seeds = leading[: int(regions)]
    else:
        own = brain.table.index
        spellings = [*full_names(brain.table), *brain.table["name"], *own]
        ids = dict(zip(map(short_name, spellings), [*own] * 3, strict=True))
        wanted = [short_name(name) for name in ([regions] if isinstance(regions, str) else regions)]
        if unknown := [name for name in wanted if name not in ids]:
            raise InputError(
                f"This result has no region {listing(unknown)}; it has {listing(brain.names)}."
            )
        seeds = [ids[name] for name in wanted]
    if not seeds:
        raise InputError("There is no region to draw.")
    return seeds
