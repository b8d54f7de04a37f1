"""Figures of long memory: Hurst exponents, autocorrelations and the spectrum."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

from brainggm._utils._checks import check_choice
from brainggm._utils._messages import listing
from brainggm.cohort import CohortResult
from brainggm.diagnostics import MemoryResult, pool_memory
from brainggm.exceptions import InputError
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import (
    BLUE,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    PALE,
    SKY,
    SMALL_IN_COLUMN,
    VERMILION,
    AxesLike,
    plain,
)
from brainggm.plotting._text import fitted

PERCENTILES = (50, 75, 90, 95)
_UNNAMED = ""


def plot_hurst(hurst: Any, *, phase: str | None = None, ax: AxesLike | None = None) -> NDArray[Any]:
    """Draw the histogram of Hurst exponents above a box for each subject.

    Lines mark 0.5, which is white noise, and 0.75, where the theory of the published test
    stops. Boxes span the quartiles over regions, and whiskers the 5th to 95th percentile.

    Parameters
    ----------
    hurst : HurstResult, MemoryResult, array-like, mapping or CohortResult
        One subject's exponents, a mapping from subjects to theirs, or a whole cohort. A cohort
        shows those of its ``hurst_method``, by default the paper's DFA.
    phase : str, optional
        Which phase of a cohort. The default is the reference phase.
    ax : matplotlib.axes.Axes or two of them, optional
        Where to draw. A single one is divided. The default is a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        The axes of the histogram and of the boxes.
    """
    exponents = {name: _estimates(one) for name, one in by_subject(hurst, phase, "hurst").items()}
    exponents = {name: values[np.isfinite(values)] for name, values in exponents.items()}
    pooled = np.concatenate([np.empty(0), *exponents.values()])
    if not len(pooled):
        raise InputError("There is no Hurst estimate to draw: every one is missing.")
    heights = 2.0, _canvas.rows_height(len(exponents))
    axes = _canvas.panels(ax, 2, (6.4, sum(heights) + 0.9), columns=1, heights=heights)
    histogram, boxes = axes
    counts, bins = _canvas.bin_values(pooled, 50)
    histogram.stairs(counts, bins, fill=True, color=SKY)
    _draw_boxes(boxes, list(exponents.values()))
    _canvas.label_rows(boxes, list(exponents))
    limits = min(pooled.min(), 0.5) - 0.04, max(pooled.max(), 0.75) + 0.04
    for panel, top in ((histogram, 0.82), (boxes, 1)):
        panel.axvline(0.5, 0, top, color=INK, ls="--", lw=1, label="White noise (0.5)")
        panel.axvline(0.75, 0, top, color=VERMILION, ls=":", label="End of the theory (0.75)")
        panel.set_xlim(limits)
        _canvas.open_frame(panel)
    histogram.set(ylabel="Region series", ylim=(0, 1.3 * counts.max()))
    histogram.yaxis.get_major_locator().set_params(integer=True, nbins=5)
    size = SMALL_IN_COLUMN if _canvas.in_column(axes) else 8
    histogram.legend(loc="upper center", ncols=2, fontsize=size, frameon=False)
    histogram.set_title(
        f"Median {np.median(pooled):.2f}; {np.mean(pooled >= 0.75):.1%} at or above 0.75",
        fontsize="medium",
    )
    boxes.set(xlabel="Hurst exponent", ylabel="" if _UNNAMED in exponents else "Subject")
    return fitted(axes)


def plot_acf(
    acf: Any,
    hurst: Any = None,
    *,
    percentiles: Sequence[float] = PERCENTILES,
    phase: str | None = None,
    ax: AxesLike | None = None,
) -> NDArray[Any]:
    """Draw the autocorrelations of the series that stand at given percentiles of memory.

    Dashed lines bound 95% of the autocorrelations of white noise.

    Parameters
    ----------
    acf : AcfResult, mapping or CohortResult
        One subject's autocorrelations, a mapping from subjects to theirs, or a whole cohort.
    hurst : HurstResult or mapping, optional
        The matching exponents, which rank the series. A cohort has its own. Without any, series
        are ranked by their mean autocorrelation.
    percentiles : sequence of float, default=(50, 75, 90, 95)
        One panel each, over the regions of all subjects together.
    phase : str, optional
        Which phase of a cohort. The default is the reference phase.
    ax : matplotlib.axes.Axes or one per percentile, optional
        Where to draw. A single one is divided. The default is a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        One per percentile.
    """
    levels = np.atleast_1d(np.asarray(percentiles, float))
    if not len(levels) or not ((levels >= 0) & (levels <= 100)).all():
        raise InputError(f"percentiles must be numbers from 0 to 100; got {percentiles!r}.")
    if isinstance(acf, CohortResult):
        name = _phase_of(acf, phase)
        source = acf if hurst is None else hurst
        ranks = by_subject(source, name if isinstance(source, CohortResult) else None, "hurst")
        return draw_acf(lambda subject: acf.subjects[subject].phases[name].acf, ranks, levels, ax)
    acfs = by_subject(acf, phase, "acf")
    if not all(hasattr(one, "lags") for one in acfs.values()):
        raise InputError("acf must be the outcome of brainggm.acf, a mapping of those or a cohort.")
    if hurst is None:
        means = {subject: one.values[1:].mean(axis=0) for subject, one in acfs.items()}
        return draw_acf(acfs.__getitem__, means, levels, ax, measure="mean")
    ranks = by_subject(hurst, phase, "hurst")
    if unmatched := [subject or "(unnamed)" for subject in ranks if subject not in acfs]:
        raise InputError(f"hurst has subjects that acf lacks: {listing(unmatched)}.")
    return draw_acf(acfs.__getitem__, ranks, levels, ax)


def draw_acf(
    acf_of: Callable[[str], Any],
    ranks: Mapping[str, Any],
    levels: Any,
    ax: AxesLike | None,
    measure: str = "H",
) -> NDArray[Any]:
    """Draw the panels, asking ``acf_of`` only for the subjects that they show."""
    picks = _at_percentiles(ranks, levels)
    acfs = {subject: acf_of(subject) for subject in {pick[0] for pick in picks}}
    for subject, acf in acfs.items():
        if acf is None:
            raise InputError(f"Subject {subject} has no autocorrelations; its warnings say why.")
        _check_same_regions(acf, ranks[subject])
    columns = min(len(levels), 2)
    size = (4.2 * columns, 0.3 + 2.4 * np.ceil(len(levels) / columns))
    axes = _canvas.panels(ax, len(levels), size, columns=columns)
    for panel, level, (subject, column, score) in zip(axes, levels, picks, strict=True):
        acf = acfs[subject]
        # One broken line draws much faster than a line for each lag.
        stems = np.outer(acf.values[:, column], [0, 1, np.nan]).ravel()
        panel.plot(np.repeat(acf.lags, 3), stems, color=BLUE, linewidth=1, solid_capstyle="butt")
        panel.locator_params(nbins=5, steps=[1, 2, 5, 10])
        panel.axhline(0, color=INK, linewidth=0.6)
        for sign in (1, -1):
            panel.plot(acf.lags, sign * acf.band, color=VERMILION, linestyle="--", linewidth=1)
        whose = "" if subject == _UNNAMED else f"subject {plain(subject)}, "
        title = f"Percentile {level:g}: {measure} = {score:.2f}\n"
        title += f"{whose}region {plain(acf.regions[column])}"
        panel.set_title(title, fontsize="medium", **LITERAL)
        panel.set(xlabel="Lag (frames)", ylabel="Autocorrelation")
        _canvas.open_frame(panel)
    bottom = min(panel.get_ylim()[0] for panel in axes)
    for panel in axes:
        panel.set_ylim(bottom, 1.05)
    return fitted(axes)


def _phase_of(cohort: CohortResult, phase: str | None) -> str:
    settings = cohort.settings
    phase = settings.phases[0] if phase is None else phase
    check_choice("phase", phase, list(settings.phases))
    return phase


def by_subject(source: Any, phase: str | None, field: str | None) -> dict[str, Any]:
    """Gather a ``field`` of a phase from a cohort's subjects, or the whole phase for None."""
    if isinstance(source, CohortResult):
        phase = _phase_of(source, phase)
        phases = ((name, one.phases.get(phase)) for name, one in source.subjects.items())
        source = {name: getattr(one, field, None) if field else one for name, one in phases}
    elif phase is not None:
        raise InputError(f"phase applies to a CohortResult only; got {type(source).__name__}.")
    elif not isinstance(source, Mapping):
        source = {_UNNAMED: source}
    return {str(name): one for name, one in source.items() if one is not None}


def _estimates(hurst: Any) -> NDArray[np.float64]:
    by_region = getattr(hurst, "region_estimate", getattr(hurst, "estimate", hurst))
    try:
        values = np.asarray(by_region, np.float64)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim != 1:
        raise InputError(
            "Expected the outcome of brainggm.hurst or one exponent per region; got "
            f"{type(hurst).__name__}{getattr(hurst, 'shape', '')}."
        )
    return values


def _check_same_regions(acf: Any, hurst: Any) -> None:
    regions = getattr(hurst, "regions", acf.regions)
    if len(_estimates(hurst)) != len(acf.regions) or not np.array_equal(regions, acf.regions):
        raise InputError("acf and hurst cover different regions. Compute both from one series.")


def _at_percentiles(ranks: Mapping[str, Any], levels: Any) -> list[tuple[str, int, float]]:
    """Return subject, column and score of the series nearest to each percentile."""
    scores = {subject: pd.Series(_estimates(one)) for subject, one in ranks.items()}
    pooled = pd.concat(scores).dropna().sort_values(kind="stable") if scores else pd.Series()
    if pooled.empty:
        raise InputError("There is no autocorrelation to draw: every region is missing.")
    nearest = pooled.iloc[np.rint(np.asarray(levels) / 100 * (len(pooled) - 1)).astype(int)]
    return [(subject, column, score) for (subject, column), score in nearest.items()]


def _draw_boxes(ax: Axes, samples: list[NDArray[np.float64]]) -> None:
    """Draw all boxes as three collections; ``boxplot`` takes seconds at 200 subjects."""
    rows = np.flatnonzero([len(sample) for sample in samples])
    quantiles = [np.percentile(samples[row], [5, 25, 50, 75, 95]) for row in rows]
    low, first, median, third, high = np.transpose(quantiles)
    top, bottom = rows - 0.33, rows + 0.33
    corners = np.transpose(
        [(first, top), (third, top), (third, bottom), (first, bottom)], (2, 0, 1)
    )
    thin = len(rows) > 60
    ax.hlines(rows, low, high, color=GREY, linewidth=0.4 if thin else 1, label="_whiskers")
    ax.add_collection(
        PolyCollection(list(corners), color=SKY, linewidth=0, zorder=2, label="_boxes")
    )
    ax.vlines(median, top, bottom, color=INK, linewidth=1.5, zorder=3, label="_medians")


# A stop band can lie ten decades down. Showing it all would flatten the slope out of sight.
_DEEPEST = 1 / 200
# Likewise sideways: two octaves show that the stop band is empty, and leave room for the band.
_SHOWN_OF_STOP_BAND = 1 / 4
_LEGEND_ROOM = 0.25
# More thin lines than this hide the pooled one, and swell a report.
_MOST_SUBJECT_LINES = 60


def plot_spectrum(memory: Any, *, phase: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the log-log spectrum, with the band used, the fitted slope and what filters removed.

    Long memory keeps rising towards the left. The dashed line is the steepest slope that short
    memory gives in the band, which the fitted line must clearly exceed. The spectrum is drawn as it
    is, while the fit allows for the filter's roll-off and for known confounds.

    Parameters
    ----------
    memory : MemoryResult, mapping or CohortResult
        The outcome of :func:`brainggm.memory_test`, a mapping from subjects to theirs, or a whole
        cohort. Several subjects get a thin line each, behind their pooled result.
    phase : str, optional
        Which phase of a cohort. The default is the reference phase.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    subjects = list(by_subject(memory, phase, "memory").values())
    result = pool_memory(subjects)
    if not len(result.power):
        raise InputError(f"There is no spectrum to draw: {result.reason}.")
    ax = _canvas.one_panel(ax, (6.4, 4.2))
    slowest = max(result.frequencies[0], _SHOWN_OF_STOP_BAND * (result.high_pass or 0))
    ax.set(xscale="log", yscale="log", xlim=(slowest, result.frequencies[-1]))
    if len(subjects) > 1:
        step = -(-len(subjects) // _MOST_SUBJECT_LINES)
        lines = [np.column_stack([one.frequencies, one.power]) for one in subjects[::step]]
        ax.add_collection(LineCollection(lines, color=SKY, lw=0.5, alpha=0.6, label="Subjects"))
    ax.plot(result.frequencies, result.power, color=BLUE, label="Mean over regions")
    _shade(ax, result)
    if not result.reason:
        _draw_slopes(ax, result)
    peak = result.power.max()
    bottom = max(result.power.min() / 2, _DEEPEST * peak)
    ax.set_ylim(bottom, 1.5 * peak * (peak / bottom) ** _LEGEND_ROOM)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    ax.set(xlabel=f"Frequency ({result.unit})", ylabel="Power density")
    ax.set_title(_title(result), fontsize="medium")
    size, n_columns = (SMALL_IN_COLUMN, 2) if _canvas.in_column(ax) else (8, 3)
    ax.legend(loc="upper center", fontsize=size, ncols=n_columns, framealpha=0.9, columnspacing=1)
    _canvas.open_frame(ax)
    return fitted(ax)


def _shade(ax: Axes, result: MemoryResult) -> None:
    slowest, fastest = result.frequencies[[0, -1]]
    label = "Filtered out"
    for start, stop in ((slowest, result.high_pass), (result.low_pass, fastest)):
        if start and stop and start < stop:
            ax.axvspan(start, stop, color=PALE, lw=0, zorder=0, label=label)
            label = "_filtered"
    if np.isfinite(result.band).all():
        ax.axvspan(*result.band, color=ORANGE, alpha=0.2, lw=0, zorder=0, label="Band used")


def _draw_slopes(ax: Axes, result: MemoryResult) -> None:
    """Lay both lines through the middle of the band's spectrum."""
    band = np.geomspace(*result.band, 25)
    level = np.interp(np.log(band), np.log(result.frequencies), np.log(result.power)).mean()
    relative = band / band[len(band) // 2]
    line, limit = (np.exp(level) * relative**s for s in (result.slope, -2 * result.allowance[0]))
    ax.plot(band, line, color=VERMILION, lw=2, label=f"Fitted slope, H = {result.estimate:.2f}")
    ax.plot(band, limit, color=INK, lw=1, ls="--", label="Steepest short memory")


def _title(result: MemoryResult) -> str:
    if result.reason:
        return "Cannot tell whether memory is long"
    return (
        f"Long memory is {result.verdict}: H = {result.estimate:.2f} "
        f"({result.lower:.2f} to {result.upper:.2f})"
    )
