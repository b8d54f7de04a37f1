"""Subjects' scores and the size of an effect: beside repeats, motion, groups or a predictor."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from brainggm.cohort import CohortResult
from brainggm.exceptions import InputError
from brainggm.extraction import chosen_test
from brainggm.inference import ChangeResult
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    PALE,
    PINK,
    SKY,
    VERMILION,
    AxesLike,
    format_p,
    plain,
)
from brainggm.plotting._designs import Wording, each_group, has_many_groups
from brainggm.plotting._text import fitted

# Up to here every subject has a readable row; more are sorted by score, which shows their spread.
_MOST_IN_ORDER = 40
_MOST_NAMED_POINTS = 20
_GROUP_COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, VERMILION)
_MOTION = "Mean framewise displacement (mm)"
_WHENCE = "It is read from confounds, or given as RegionSeries(..., motion=...)."
_SCORE = "Score: change along the other subjects' mean change"


def plot_change_scores(
    result: ChangeResult | CohortResult, *, target: str | None = None, ax: Axes | None = None
) -> Any:
    """Draw each subject's score beside the spread of mere repeats.

    A dot is how far a subject moved the way that the others did. The grey band is where that
    score would fall if the two phases were repeats of one condition, and the ticks are the
    repeats that it was estimated from. Without repeats there are only the dots.

    Parameters
    ----------
    result : ChangeResult or CohortResult
        The outcome of :func:`brainggm.change_test` on several subjects, or a cohort run. With
        groups, each has its own colour and a line at its mean. One phase alone has no change, and
        gets :func:`plot_held_out_scores`.
    target : str, optional
        Which target phase of a cohort; needed if there are several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the scores.
    """
    change = _change_of(result, target)
    if not change._study_design.compares_phases:
        return plot_held_out_scores(change, ax=ax)
    table = change.subjects
    if len(table) > _MOST_IN_ORDER:
        table = table.sort_values("score", ascending=False)
    if change.groups:
        table = table.sort_values("group", kind="stable")
    table = table.reset_index(drop=True)
    ax = _canvas.one_panel(ax, (7.2, 1.9 + _canvas.rows_height(len(table))))
    ax.axvline(0, color=GREY, linewidth=0.8)
    _draw_repeats(ax, table, change)
    for name, colour in zip(change.groups or [None], cycle(_GROUP_COLOURS), strict=False):
        members = table if name is None else table[table["group"] == name]
        _draw_dots(ax, members["score"], members.index, members, change.alpha, colour)
        if name is not None:
            ends = members.index[0] - 0.4, members.index[-1] + 0.4
            label = f"Mean of {plain(name)} ({len(members):,})"
            ax.plot([members["score"].mean()] * 2, ends, color=colour, lw=2, label=label)
    _canvas.label_rows(ax, table["subject"].tolist())
    ax.set(xlabel=_SCORE, ylabel="Subject")
    ax.set_title(_title(change), fontsize="medium", **LITERAL)
    _canvas.open_frame(ax)
    _key_to_dots(ax, table, change.alpha, INK if change.groups else BLUE)
    _canvas.legend_below(ax, columns=2, small=_canvas.in_column(ax))
    return fitted(ax)


def plot_held_out_scores(
    result: ChangeResult | CohortResult, *, target: str | None = None, ax: Axes | None = None
) -> Any:
    """Draw subjects against their predictor or group, without circularity.

    A dot is a subject's place along the pattern of connections that goes with the predictor, or
    parts the groups, in the other subjects. Their own value had no part in it, so without an
    effect the dots do not rise; they may even fall. The title has the test's p-value, and no
    second test should be made of the dots, which are not independent.

    Parameters
    ----------
    result : ChangeResult or CohortResult
        The outcome of :func:`brainggm.change_test` or :func:`brainggm.association_test` with a
        predictor or groups, or such a cohort run.
    target : str, optional
        Which target phase of a cohort; needed if there are several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the scores. Three or more groups give a list, with each against the reference.
    """
    change = _change_of(result, target, plain_change=False)
    if has_many_groups(change):
        return each_group(change, plot_held_out_scores, ax, (5.6, 4.0))
    if "held_out_score" not in change.subjects or change.subjects["held_out_score"].isna().all():
        raise InputError(
            "This result has no held-out scores, which need a test with a predictor or groups. "
            "plot_change_scores shows how far each subject changed."
        )
    ax, words = _canvas.one_panel(ax, (5.6, 4.0)), Wording(change)
    ax.axhline(0, color=PALE, linewidth=0.8, zorder=0)
    _against_variable(ax, change, "held_out_score")
    what = "Change" if words.design.compares_phases else "Connectivity"
    ax.set_ylabel(f"{what} along the pattern\nfitted to the other subjects")
    ax.set_title(words.verdict, fontsize="medium", **LITERAL)
    _canvas.open_frame(ax)
    return fitted(ax)


def plot_sizes(
    result: ChangeResult | CohortResult, *, target: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the size of the change with its interval, beside that between repeats of a phase.

    With groups, a predictor or covariates it is the size of the effect that was tested.

    Parameters
    ----------
    result : ChangeResult or CohortResult
        The outcome of a test across subjects, or a cohort run.
    target : str, optional
        Which target phase of a cohort; needed if there are several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the sizes.
    """
    change = _change_of(result, target, plain_change=False)
    table, words = _sizes(change).dropna(subset="size"), Wording(change)
    if table.empty:
        raise InputError("This result has no size: that takes several subjects.")
    ax = _canvas.one_panel(ax, (6.4, 1.2 + 0.4 * len(table)))
    rows, colours = np.arange(len(table)), [BLUE if one else GREY for one in table["asked"]]
    ax.hlines(rows, table["lower"], table["upper"], colours, linewidth=2)
    ax.scatter(table["size"], rows, 45, colours, zorder=3, clip_on=False)
    labels = [
        f"{plain(name, 48)}\np = {format_p(p)}" for name, p in table[["contrast", "pvalue"]].values
    ]
    ax.set_yticks(rows, labels, fontsize=9, **LITERAL)
    ax.set(
        xlim=(0, None),
        ylim=(len(table) - 0.4, -0.6),
        xlabel="Root mean square over pairs, on the test's own scale",
    )
    interval = f", with its {100 * (1 - change.alpha):g}% interval"
    title = f"{words.size}{interval if table['upper'].notna().any() else ''}"
    ax.set_title(title, fontsize="medium", **LITERAL)
    _canvas.open_frame(ax)
    return fitted(ax)


def _sizes(change: ChangeResult) -> pd.DataFrame:
    """List the effect that was ``asked`` for, or the plain change and its repeats."""
    columns = ["contrast", "size", "lower", "upper", "pvalue"]
    if np.isnan(change.size) or change._study_design.is_plain_change:
        return change.sizes.reindex(columns=columns).assign(asked=lambda rows: rows.index == 0)
    rows = [
        (Wording(test).variable, test.size, *test.size_interval, test.pvalue)
        for test in change._comparisons
    ]
    return pd.DataFrame(rows, columns=columns).assign(asked=True)


def plot_motion(
    result: ChangeResult | CohortResult, *, target: str | None = None, ax: AxesLike | None = None
) -> NDArray[Any]:
    """Draw head motion in both phases, and each subject's score against their change in motion.

    Scores that rise with the change in motion, and are near zero without it, may be due to motion.
    The title gives Spearman's rank correlation. For one phase, motion is drawn against the groups
    or the predictor, and the held-out scores against motion.

    Parameters
    ----------
    result : ChangeResult or CohortResult
        As for :func:`plot_change_scores`. Subjects whose framewise displacement is unknown in
        either phase are left out, and the title counts the others.
    target : str, optional
        Which target phase of a cohort; needed if there are several.
    ax : matplotlib.axes.Axes or two of them, optional
        Where to draw. A single one is divided. The default is a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        The axes of the phases and of the scores.
    """
    change = _change_of(result, target)
    if not change._study_design.compares_phases:
        return _motion_in_one_phase(change, ax)
    table = change.subjects.dropna(subset=["motion_change", "score"])
    if table.empty:
        raise InputError(f"No subject's framewise displacement is known in both phases. {_WHENCE}")
    phases, scores = axes = _canvas.panels(ax, 2, (9.0, 3.6), columns=2)
    motion = table[["motion_reference", "motion_target"]].to_numpy()
    broken_line = np.c_[motion, np.full(len(table), np.nan)].ravel()
    phases.plot(np.tile([0, 1, np.nan], len(table)), broken_line, ".-", color=GREY, lw=0.6)
    phases.plot([0, 1], np.median(motion, axis=0), "o-", color=INK, lw=2, label="Median")
    phases.set_xticks([0, 1], [plain(change.reference), plain(change.target)], **LITERAL)
    phases.set(xlim=(-0.3, 1.3), ylim=(0, None), ylabel=_MOTION)
    phases.set_title(f"Motion of {len(table):,} of {change.n_subjects:,} subjects", size="medium")
    phases.legend(loc="lower right", fontsize=9, frameon=False)

    scores.axhline(0, color=GREY, linewidth=0.8)
    scores.axvline(0, color=GREY, linewidth=0.8)
    _draw_dots(scores, table["motion_change"], table["score"], table, change.alpha, BLUE)
    if len(table) <= _MOST_NAMED_POINTS and not _canvas.in_column(axes):
        style = {"textcoords": "offset points", "fontsize": 7, "color": GREY, **LITERAL}
        for name, *point in table[["subject", "motion_change", "score"]].to_numpy():
            scores.annotate(plain(name), point, (4, 3), **style)
    scores.set(xlabel="Change in motion (mm)", ylabel="Score")
    scores.locator_params(nbins=5)
    scores.set_title(_association(table["motion_change"], table["score"]), fontsize="medium")
    for panel in axes:
        _canvas.open_frame(panel)
    return fitted(axes)


def _motion_in_one_phase(change: ChangeResult, ax: AxesLike | None) -> NDArray[Any]:
    if has_many_groups(change):
        return np.ravel(each_group(change, _motion_in_one_phase, ax, (9.0, 3.6)))
    table = change.subjects.dropna(subset="motion")
    if table.empty:
        raise InputError(f"No subject's framewise displacement is known. {_WHENCE}")
    motion, scores = axes = _canvas.panels(ax, 2, (9.0, 3.6), columns=2)
    _against_variable(motion, change, "motion")
    motion.set(ylim=(0, None), ylabel=_MOTION)
    motion.set_title(f"Motion of {len(table):,} of {change.n_subjects:,} subjects", size="medium")
    colours = np.where(table["group"] == change.groups[0], BLUE, ORANGE) if change.groups else BLUE
    scores.scatter(table["motion"], table["held_out_score"], _area(table), colours, linewidths=0)
    scores.set(xlabel=_MOTION, ylabel="Held-out score")
    scores.set_title(_association(table["motion"], table["held_out_score"]), fontsize="medium")
    for panel in axes:
        _canvas.open_frame(panel)
    return fitted(axes)


def _against_variable(ax: Axes, change: ChangeResult, column: str) -> None:
    """Draw a column of the subjects against their predictor, or in a strip for each group."""
    table = change.subjects.dropna(subset=column)
    style: dict[str, Any] = {"s": _area(table), "alpha": 0.85, "linewidths": 0}
    if not change.groups:
        ax.scatter(table["predictor"], table[column], color=BLUE, **style)
        ax.set_xlabel(Wording(change).predictor, **LITERAL)
        return
    labels = []
    for place, (group, colour) in enumerate(zip(change.groups, _GROUP_COLOURS, strict=False)):
        values = table.loc[table["group"] == group, column].sort_values()
        # Steps of the golden ratio keep dots of like value apart, without random numbers.
        spread = (0.5 + 0.618 * np.arange(len(values))) % 1 - 0.5
        ax.scatter(place + 0.4 * spread, values, color=colour, **style)
        ax.hlines(values.mean(), place - 0.3, place + 0.3, INK, linewidth=1.5)
        labels.append(f"{plain(group)} ({len(values):,})")
    ax.set_xticks(range(len(labels)), labels, **LITERAL)
    ax.set(xlim=(-0.6, len(labels) - 0.4), xlabel="Group, with a line at its mean")


def _area(table: pd.DataFrame) -> float:
    return float(np.clip(36 * _MOST_IN_ORDER / len(table), 8, 36))


def _change_of(result: Any, target: str | None, plain_change: bool = True) -> ChangeResult:
    if not isinstance(result, ChangeResult | CohortResult):
        raise InputError(
            f"result must be the outcome of change_test or run_cohort; got {type(result).__name__}."
        )
    result = chosen_test(result, target, plain_change)
    if result._study_design.one_person:
        raise InputError(
            "A score compares a subject with the others, and this result has only one. "
            "plot_null_distribution shows its test."
        )
    return result


def _draw_repeats(ax: Axes, table: pd.DataFrame, change: ChangeResult) -> None:
    reach = table["threshold"]
    if reach.notna().any():
        # Each end of the band is a one-sided threshold, so it leaves out alpha on either side.
        label = f"Range of {1 - 2 * change.alpha:.0%} of mere repeats"
        edges = np.arange(len(table) + 1) - 0.5
        band = {"baseline": -reach.to_numpy(), "orientation": "horizontal", "fill": True}
        ax.stairs(reach.to_numpy(), edges, color=PALE, zorder=0, label=label, **band)
        ax.use_sticky_edges = False
    if len(change.repeats):
        rows = pd.Index(table["subject"]).get_indexer(change.repeats["subject"])
        size = 7 if len(table) <= _MOST_IN_ORDER else 2
        ax.plot(change.repeats["score"], rows, "|", color=GREY, ms=size, label="An observed repeat")


def _draw_dots(ax: Axes, x: Any, y: Any, table: pd.DataFrame, alpha: float, colour: str) -> None:
    """Leave a dot hollow if its subject was tested and not shown to change."""
    faces = np.where(table["pvalue_holm"] > alpha, "white", colour)
    area = _area(table)
    ax.scatter(x, y, area, faces, edgecolors=colour, linewidths=area / 30, zorder=3)


def _key_to_dots(ax: Axes, table: pd.DataFrame, alpha: float, colour: str) -> None:
    if table["pvalue_holm"].notna().any():
        ax.plot([], [], "o", color=colour, label=f"Changed (Holm p ≤ {alpha:.3g})")
        ax.plot([], [], "o", color=colour, mfc="white", label="Not shown to change")


def _title(change: ChangeResult) -> str:
    holm = change.subjects["pvalue_holm"]
    whom = f"{(holm <= change.alpha).sum():,} of {holm.count():,} subjects beyond a repeat (Holm)"
    if not holm.count():
        whom = "No repeats, so no test of single subjects"
    return f"{Wording(change).verdict}\n{whom}"


def _association(motion: pd.Series, scores: pd.Series) -> str:
    title = "Score against motion"
    if len(motion) < 3 or min(motion.nunique(), scores.nunique()) < 2:
        return title
    return f"{title}, rank r = {motion.corr(scores, method='spearman'):.2f}"
