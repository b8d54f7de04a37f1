"""A cohort's p-values, test by test."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from numpy.typing import NDArray

from brainggm._utils._checks import check_choice, check_probability
from brainggm._utils._messages import listing
from brainggm.cohort import CohortResult
from brainggm.exceptions import InputError
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import BLUE, GREY, INK, PALE, VERMILION, AxesLike
from brainggm.plotting._text import fitted

_TITLES = {
    "p_difference": "Recordings differ",
    "p_target": "Containment test",
    "p_control": "Negative control",
    "p_studentized": "Studentized test",
    "p_change": "Change test",
}


def plot_cohort_pvalues(
    cohort: CohortResult | pd.DataFrame,
    *,
    target: str | None = None,
    alpha: float | None = None,
    ax: AxesLike | None = None,
) -> NDArray[Any]:
    """Draw each subject's p-values, raw and Holm-corrected, in a panel per test.

    The negative control stands beside the containment test. A test that has no p-value at all
    gets no panel. The difference test's is titled "Recordings differ", which is all that it shows:
    two runs of one task often do.

    Parameters
    ----------
    cohort : CohortResult or pandas.DataFrame
        A cohort run, or its table.
    target : str, optional
        Which target phase; needed if there are several.
    alpha : float, optional
        The level to mark. The default is the cohort's, or 0.05 for a table.
    ax : matplotlib.axes.Axes or one per test, optional
        Where to draw. A single one is divided. The default is a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        One per test, in the order difference, containment, control, studentized, change.
    """
    if alpha is None:
        alpha = cohort.settings.alpha if isinstance(cohort, CohortResult) else 0.05
    check_probability("alpha", alpha)
    table = _rows_of(cohort.table if isinstance(cohort, CohortResult) else cohort, target)
    columns = [column for column in _TITLES if column in table and table[column].notna().any()]
    if not columns:
        raise InputError("There is no p-value to draw. The column status says why.")
    size = max(1.2 + 2.2 * len(columns), 5.5), 1.6 + _canvas.rows_height(len(table))
    axes = _canvas.panels(ax, len(columns), size, columns=len(columns))
    smallest = table[columns].where(table[columns] > 0).min(axis=None)
    decades = int(np.ceil(-np.log10(np.fmin(smallest, alpha / 2)) - 1e-9))
    small = _canvas.in_column(axes)
    for panel, column in zip(axes, columns, strict=True):
        _draw_test(panel, table, column, alpha, small)
        _scale_pvalues(panel, decades, small)
        panel.set(yticks=[], ylim=(len(table) - 0.4, -0.6))
    _canvas.label_rows(axes[0], table["subject"].tolist())
    axes[0].set_ylabel("Subject")
    _canvas.legend_below(axes[0], columns=3, small=small)
    return fitted(axes)


def _rows_of(table: Any, target: str | None) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or "subject" not in table:
        raise InputError(
            "cohort must be the outcome of run_cohort or its table, with the column subject; got "
            f"{type(table).__name__}."
        )
    targets = list(table["target"].unique()) if "target" in table else []
    if target is not None:
        check_choice("target", target, targets)
        return table[table["target"] == target]
    if len(targets) > 1:
        raise InputError(f"The cohort has the targets {listing(targets)}. Choose one with target.")
    return table


def _draw_test(ax: Axes, table: pd.DataFrame, column: str, alpha: float, small: bool) -> None:
    rows = np.arange(len(table))
    raw, holm = table.reindex(columns=[column, f"{column}_holm"]).to_numpy(np.float64).T
    crowded = len(rows) > 60
    size = 2.5 if crowded or small else 5
    ax.hlines(rows, raw, holm, color=PALE, linewidth=0.5 if crowded else 1.5, zorder=1)
    ax.plot(raw, rows, "o", mfc="white", mec=INK, ms=size + 1.5, mew=size / 6, label="Uncorrected")
    ax.plot(holm, rows, "D", color=BLUE, ms=size - 0.5, mew=0, label="Holm-corrected")
    ax.axvline(alpha, color=VERMILION, linestyle="--", linewidth=1, label=f"Level {alpha:g}")
    if not crowded:
        across = ax.get_yaxis_transform()
        for row in rows[np.isnan(raw)]:
            ax.text(0.04, row, "n/a", transform=across, color=GREY, fontsize=8, va="center")
    # The control is a warning light, so it is judged uncorrected, as in the cohort's conclusion.
    corrected = column != "p_control" and np.isfinite(holm).any()
    rejections = np.sum((holm if corrected else raw) <= alpha)
    tally = f"{rejections} of {np.isfinite(raw).sum()} reject"
    ax.set_title(
        f"{_TITLES[column]}\n{tally} ({'Holm' if corrected else 'raw'})", fontsize="medium"
    )
    _canvas.open_frame(ax)


def _scale_pvalues(ax: Axes, decades: int, small: bool) -> None:
    ticks = 10.0 ** -np.arange(0, decades + 1, decades if small else 1 + decades // 4)
    ax.set(xscale="log", xlim=(0.6 * 10.0**-decades, 1.5), xlabel="p-value")
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks], fontsize=8)
    ax.xaxis.set_minor_locator(NullLocator())
