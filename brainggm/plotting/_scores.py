"""The change test's scores: beside what mere repeats give, and against head motion."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from brainggm._utils._checks import check_choice
from brainggm._utils._messages import listing
from brainggm.cohort import CohortResult
from brainggm.exceptions import InputError
from brainggm.inference import ChangeResult
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import (
    BLUE,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    PALE,
    AxesLike,
    format_p,
    plain,
)

# Up to here every subject has a readable row; more are sorted by score, which shows their spread.
_MOST_IN_ORDER = 40
_MOST_NAMED_POINTS = 20
_SCORE = "Score: change along the other subjects' mean change"


def plot_change_scores(
    result: ChangeResult | CohortResult, *, target: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each subject's score beside the spread of mere repeats.

    A dot is how far a subject moved the way that the others did. The grey band is where that
    score would fall if the two phases were repeats of one condition, and the ticks are the
    repeats that it was estimated from. Without repeats there are only the dots.

    Parameters
    ----------
    result : ChangeResult or CohortResult
        The outcome of :func:`brainggm.change_test` on several subjects, or a cohort run. With
        groups, each has its own colour and a line at its mean.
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
    table = change.subjects
    if len(table) > _MOST_IN_ORDER:
        table = table.sort_values("score", ascending=False)
    if change.groups:
        table = table.sort_values("group", kind="stable")
    table = table.reset_index(drop=True)
    ax = _canvas.one_panel(ax, (7.2, 1.9 + _canvas.rows_height(len(table))))
    ax.axvline(0, color=GREY, linewidth=0.8)
    _draw_repeats(ax, table, change)
    for name, colour in zip(change.groups or [None], (BLUE, ORANGE), strict=False):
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
    _canvas.legend_below(ax, columns=2)
    return ax


def plot_motion(
    result: ChangeResult | CohortResult, *, target: str | None = None, ax: AxesLike | None = None
) -> NDArray[Any]:
    """Draw head motion in both phases, and each subject's score against their change in motion.

    Scores that rise with the change in motion, and are near zero without it, may be due to motion.
    The title gives Spearman's rank correlation.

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
    table = change.subjects.dropna(subset=["motion_change", "score"])
    if table.empty:
        raise InputError(
            "No subject's framewise displacement is known in both phases. It is read from "
            "confounds, or given as RegionSeries(..., motion=...)."
        )
    phases, scores = axes = _canvas.panels(ax, 2, (9.0, 3.6), columns=2)
    motion = table[["motion_reference", "motion_target"]].to_numpy()
    broken_line = np.c_[motion, np.full(len(table), np.nan)].ravel()
    phases.plot(np.tile([0, 1, np.nan], len(table)), broken_line, ".-", color=GREY, lw=0.6)
    phases.plot([0, 1], np.median(motion, axis=0), "o-", color=INK, lw=2, label="Median")
    phases.set_xticks([0, 1], [plain(change.reference), plain(change.target)], **LITERAL)
    phases.set(xlim=(-0.3, 1.3), ylim=(0, None), ylabel="Mean framewise displacement (mm)")
    phases.set_title(f"Motion of {len(table):,} of {change.n_subjects:,} subjects", size="medium")
    phases.legend(loc="lower right", fontsize=9, frameon=False)

    scores.axhline(0, color=GREY, linewidth=0.8)
    scores.axvline(0, color=GREY, linewidth=0.8)
    _draw_dots(scores, table["motion_change"], table["score"], table, change.alpha, BLUE)
    if len(table) <= _MOST_NAMED_POINTS:
        style = {"textcoords": "offset points", "fontsize": 7, "color": GREY, **LITERAL}
        for name, *point in table[["subject", "motion_change", "score"]].to_numpy():
            scores.annotate(plain(name), point, (4, 3), **style)
    scores.set(xlabel="Change in motion (mm)", ylabel="Score")
    scores.locator_params(nbins=5)
    scores.set_title(_association(table), fontsize="medium")
    for panel in axes:
        _canvas.open_frame(panel)
    return axes


def _change_of(result: Any, target: str | None) -> ChangeResult:
    if isinstance(result, CohortResult):
        if not result.change:
            raise InputError("This cohort has no change test. Its conclusion says why.")
        if target is None and len(result.change) > 1:
            raise InputError(
                f"The cohort has the targets {listing(result.change)}. Choose one with target."
            )
        target = next(iter(result.change)) if target is None else target
        check_choice("target", target, list(result.change))
        result = result.change[target]
    elif not isinstance(result, ChangeResult):
        raise InputError(
            f"result must be the outcome of change_test or run_cohort; got {type(result).__name__}."
        )
    elif target not in (None, result.target):
        raise InputError(f"This result is for the target {result.target}, not {target}.")
    if result.design == "person":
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
    area = 36 if len(table) <= _MOST_IN_ORDER else 10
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
    question = "a difference between groups" if change.groups else "a consistent change"
    return (
        f"{plain(change.target)} against {plain(change.reference)}: "
        f"{'adjusted ' if change.covariates else ''}p = {format_p(change.pvalue)} for {question}"
        f"\n{whom}"
    )


def _association(table: pd.DataFrame) -> str:
    title = "Score against motion"
    if len(table) < 3 or table[["motion_change", "score"]].nunique().min() < 2:
        return title
    rho = table["motion_change"].corr(table["score"], method="spearman")
    return f"{title}, rank r = {rho:.2f}"
