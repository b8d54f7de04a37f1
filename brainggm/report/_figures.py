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
_BRAIN_DPI = 130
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


def region_map(test: ChangeResult, cohort: CohortResult) -> Picture:
    """Draw the regions' sizes on as much of a brain as the atlas tells."""
    return _raster(plotting.region_map_figure(test, cohort))


def partners(test: ChangeResult, cohort: CohortResult, n_regions: int) -> Picture | None:
    """Draw the effect on each correlation of so many leading regions."""
    if not n_regions:
        return None
    return _raster(plotting.region_partners_figure(test, cohort, regions=int(n_regions)))


def synchrony(test: ChangeResult, cohort: CohortResult) -> Picture:
    """Draw the intersubject correlation of each phase that is locked in time."""
    return _raster(plotting.synchrony_figure(test, cohort))


def networks(test: ChangeResult, legend: Legend) -> Picture | None:
    """Draw the mean effect in each pair of networks."""
    return _drawn(plotting.plot_network_summary, test, (5.6, 4.7), legend.table)


def matrix(test: ChangeResult, legend: Legend) -> Picture | None:
    """Draw the effect in each pair of regions."""
    return _drawn(plotting.plot_graph_matrix, test, (5.6, 4.7), legend.table)


def connectome(test: ChangeResult, legend: Legend) -> Picture | None:
    """Draw the significant pairs in the brain, if there are any and their places are known."""
    # Loading nilearn's plots takes seconds, which an empty brain is not worth.
    if coordinates_of(legend.table) is None or not np.any(test.edges["pvalue"] <= test.level):
        return None
    return _drawn(plotting.plot_connectome, test, (10.0, 3.4), legend.table)


def sizes(test: ChangeResult) -> Picture | None:
    """Draw the size with its interval, beside those between repeats."""
    return _drawn(plotting.plot_sizes, test, (6.4, 1.2 + 0.4 * len(test.sizes)))


def held_out_scores(test: ChangeResult) -> Picture | None:
    """Draw the subjects against their group or predictor."""
    return _drawn(plotting.plot_held_out_scores, test, (5.6, 3.6 * (len(test.by_group) or 1)))


def scores(test: ChangeResult) -> Picture | None:
    """Draw the subjects' scores beside the repeats; one subject alone has none."""
    size = 6.6, 1.9 + min(rows_height(test.n_subjects), 5)
    return _drawn(plotting.plot_change_scores, test, size)


def motion(test: ChangeResult) -> Picture | None:
    """Draw motion and the scores against it, if it is known."""
    return _drawn(plotting.plot_motion, test, (9.6, 3.5 * (len(test.by_group) or 1)))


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


def coverage(shares: pd.DataFrame, legend: Legend) -> dict[str, Picture]:
    """Draw coverage by subject and region, and its medians in the brain if the atlas has one."""
    figure = Figure((11.0, 0.9 + min(rows_height(len(shares)), 3.5)), layout="constrained")
    draw_coverage_table(shares, figure.add_subplot())
    pictures = {"table": _picture(figure)}
    if (places := coordinates_of(legend.table)) is not None:
        figure = Figure((10.0, 3.2), layout="compressed")
        draw_coverage_dots(shares.median().to_numpy(), places, figure.add_subplot())
        pictures["brain"] = _picture(figure)
    return pictures


def _drawn(
    plot: Callable[..., Any], result: Any, size: tuple[float, float], *atlas: pd.DataFrame
) -> Picture | None:
    """Draw a result, unless the plot finds nothing in it to draw."""
    figure = Figure(size, layout="compressed" if atlas else "constrained")
    try:
        plot(result, *atlas, ax=figure.add_subplot())
    except InputError:
        return None
    return _picture(figure)


def _raster(figure: Figure) -> Picture:
    """Take a figure whose views of the brain are pixels, and need more of them."""
    figure.set_dpi(_BRAIN_DPI)
    return _picture(figure)


def _picture(figure: Figure) -> Picture:
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", dpi="figure", metadata={"Date": None, "Creator": None})
    width, height = (round(side * _PIXELS_PER_INCH) for side in figure.get_size_inches())
    return Picture(data_uri(stream.getvalue(), "image/svg+xml"), width, height)
