"""The report's cohort-level figures, as SVG that never passes through pyplot."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from brainggm import plotting
from brainggm.cohort import CohortResult
from brainggm.exceptions import InputError
from brainggm.inference import ChangeResult
from brainggm.plotting import (
    PERCENTILES,
    coordinates_of,
    draw_acf,
    draw_coverage_dots,
    draw_coverage_table,
    rows_height,
)
from brainggm.report._subjects import Legend, data_uri

# Text stays text, which is smaller and lets the browser find glyphs that matplotlib lacks.
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "brainggm",
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
}
_PIXELS_PER_INCH = 100
_ACF_MARGINS = {"left": 0.06, "right": 0.99, "bottom": 0.2, "top": 0.82, "wspace": 0.08}


@dataclass(frozen=True)
class Picture:
    """An image that carries its own content, and its size in CSS pixels."""

    source: str
    width: int
    height: int


@contextmanager
def house_style() -> Iterator[None]:
    """Draw the same way whatever style the caller has set, and leave that as it was."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
        interactive = matplotlib.is_interactive()
    # nilearn may have started a notebook's backend meanwhile, which shows no figure without this.
    matplotlib.interactive(interactive)


def scores(change: ChangeResult) -> Picture | None:
    """Draw the subjects' scores beside the repeats; one subject alone has none."""
    size = 6.6, 1.9 + min(rows_height(change.n_subjects), 5)
    return _drawn(plotting.plot_change_scores, change, size)


def motion(change: ChangeResult) -> Picture | None:
    """Draw motion and the scores against it, if it is known."""
    if change.subjects["motion_change"].isna().all():
        return None
    return _drawn(plotting.plot_motion, change, (9.6, 3.5))


def spectrum(memory: Any) -> Picture | None:
    """Draw one phase's spectrum, if its runs are long enough to have one."""
    return _drawn(plotting.plot_spectrum, memory, (5.4, 3.9))


def hurst(exponents: Mapping[str, Any], limits: tuple[float, float]) -> Picture:
    """Draw one phase's exponents, on an axis that all phases share."""
    figure = Figure((5.4, 2.8 + rows_height(len(exponents))), layout="constrained")
    histogram, boxes = plotting.plot_hurst(exponents, ax=figure.add_subplot())
    # The usual title counts the exponents above 0.5, which short memory puts there too.
    median = np.nanmedian(np.concatenate([*exponents.values()]))
    histogram.set_title(f"Median {median:.2f}", fontsize="medium")
    for ax in (histogram, boxes):
        ax.set_xlim(limits)
    return _picture(figure)


def acf(result: CohortResult, phase: str, exponents: Mapping[str, Any]) -> Picture | None:
    """Draw one phase's autocorrelation panels, reading again only the subjects shown."""
    figure = Figure((11.0, 2.4))
    axes = figure.subplots(1, len(PERCENTILES), gridspec_kw=_ACF_MARGINS)
    try:
        draw_acf(lambda s: result.subjects[s].phases[phase].acf, exponents, PERCENTILES, axes)
    except InputError:
        return None  # A subject has no autocorrelations, and its warnings say why.
    for ax in axes[1:]:
        ax.set(ylabel="", yticks=[])
    return _picture(figure)


def changed_pairs(result: Any, legend: Legend, alpha: float) -> dict[str, Picture]:
    """Draw the matrix of changes, and the networks and the connectome where there are any."""
    atlas = None if legend.table is None else legend.table.assign(region=result.regions)
    drawings: dict[str, Any] = {"matrix": (plotting.plot_graph_matrix, 5.6, 4.7)}
    if result.networks is not None and len(result.networks):
        drawings["networks"] = plotting.plot_network_summary, 5.6, 4.7
    # Loading nilearn's plots takes seconds, which an empty brain is not worth.
    changed = np.any(result.edges["pvalue"] <= alpha)
    if changed and atlas is not None and coordinates_of(atlas) is not None:
        drawings["connectome"] = plotting.plot_connectome, 10.0, 3.4
    pictures = {}
    for name, (draw, width, height) in drawings.items():
        figure = Figure((width, height), layout="compressed")
        draw(result, atlas, alpha=alpha, ax=figure.add_subplot())
        pictures[name] = _picture(figure)
    return pictures


def coverage(shares: pd.DataFrame, legend: Legend) -> dict[str, Picture]:
    """Draw coverage by subject and region, and its medians in the brain if the atlas has one."""
    figure = Figure((11.0, 0.9 + min(rows_height(len(shares)), 3.5)), layout="constrained")
    draw_coverage_table(shares, figure.add_subplot())
    pictures = {"table": _picture(figure)}
    if legend.table is not None and (places := coordinates_of(legend.table)) is not None:
        figure = Figure((10.0, 3.2), layout="compressed")
        draw_coverage_dots(shares.median().to_numpy(), places, figure.add_subplot())
        pictures["brain"] = _picture(figure)
    return pictures


def _drawn(plot: Callable[..., Any], result: Any, size: tuple[float, float]) -> Picture | None:
    """Draw a result, unless the plot finds nothing in it to draw."""
    figure = Figure(size, layout="constrained")
    try:
        plot(result, ax=figure.add_subplot())
    except InputError:
        return None
    return _picture(figure)


def _picture(figure: Figure) -> Picture:
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    width, height = (round(side * _PIXELS_PER_INCH) for side in figure.get_size_inches())
    return Picture(data_uri(stream.getvalue(), "image/svg+xml"), width, height)
