"""The report's cohort-level figures, as SVG that never passes through pyplot."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from PIL import Image, features

from brainggm import plotting
from brainggm.cohort import CohortResult
from brainggm.exceptions import InputError
from brainggm.inference import ChangeResult
from brainggm.plotting import (
    PERCENTILES,
    draw_acf,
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
_CIRCLE = 5.6, 5.0
_PATH = re.compile(rb'<path d="[^"]*"')
_FURTHER_DECIMALS = re.compile(rb"(?<=\.\d\d)\d+")
_EMBEDDED_PNG = re.compile(rb'data:image/png;base64,([^"]*)')
# Fixed margins spare the layout, which is half the time that a small chart takes.
_SPECTRUM_MARGINS = {"left": 0.14, "right": 0.97, "bottom": 0.13, "top": 0.86}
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
    return _picture(plotting.region_map_figure(test, cohort), smooth=True)


def partners(test: ChangeResult, cohort: CohortResult) -> Picture:
    """Draw the effect on each correlation of the leading region."""
    return _picture(plotting.region_partners_figure(test, cohort, regions=1), smooth=True)


def synchrony(test: ChangeResult, cohort: CohortResult) -> Picture:
    """Draw the intersubject correlation of each phase that is locked in time."""
    return _picture(plotting.synchrony_figure(test, cohort), smooth=True)


def seed_map(test: ChangeResult, rows: pd.DataFrame, cohort: CohortResult, title: str) -> Picture:
    """Draw the effect on the correlation of one side of a hypothesis with each other region."""
    label = plotting.Wording(test).quantity("correlation")
    words = {"label": label, "title": title}
    figure = plotting.region_map_figure(
        rows, cohort, column="difference", alpha=test.level, **words
    )
    return _picture(figure, smooth=True)


def graph_circle(cohort: CohortResult, phase: str) -> Picture | None:
    """Draw a phase's graph on a circle that is ordered by network."""
    return _drawn(partial(plotting.plot_circle, phase=phase), cohort, _CIRCLE)


def direct_circle(test: ChangeResult, cohort: CohortResult) -> Picture | None:
    """Draw the direct connections that changed likewise."""
    return _drawn(partial(plotting.plot_circle, atlas=cohort), test, _CIRCLE)


def graph_brain(cohort: CohortResult, phase: str) -> Picture | None:
    """Draw a phase's graph in the brain, if the atlas is a label image."""
    figure = plotting.silhouette_figure(cohort.graphs[phase], cohort, phase)
    return None if figure is None else _picture(figure)


def direct_brain(test: ChangeResult, cohort: CohortResult) -> Picture | None:
    """Draw the direct connections that changed likewise."""
    figure = plotting.silhouette_figure(test, cohort, plotting.Wording(test).title)
    return None if figure is None else _picture(figure)


def networks(test: ChangeResult, legend: Legend) -> Picture | None:
    """Draw the mean effect in each pair of networks."""
    return _drawn(plotting.plot_network_summary, test, (5.6, 4.7), legend.table)


def matrix(test: ChangeResult, legend: Legend) -> Picture | None:
    """Draw the effect in each pair of regions."""
    return _drawn(plotting.plot_graph_matrix, test, (5.6, 4.7), legend.table)


def held_out_scores(test: ChangeResult) -> Picture | None:
    """Draw the subjects against their group or predictor."""
    return _drawn(plotting.plot_held_out_scores, test, (5.6, 3.6 * len(test._comparisons)))


def scores(test: ChangeResult) -> Picture | None:
    """Draw the subjects' scores beside the repeats; one subject alone has none."""
    size = 6.6, 1.9 + min(rows_height(test.n_subjects), 5)
    return _drawn(plotting.plot_change_scores, test, size)


def motion(test: ChangeResult) -> Picture | None:
    """Draw motion and the scores against it, if it is known."""
    return _drawn(plotting.plot_motion, test, (9.6, 3.5 * len(test._comparisons)))


def spectrum(memory: Any) -> Picture | None:
    """Draw one phase's spectrum, if its runs are long enough to have one."""
    figure = Figure((5.4, 3.9))
    try:
        plotting.plot_spectrum(memory, ax=figure.subplots(gridspec_kw=_SPECTRUM_MARGINS))
    except InputError:
        return None
    return _picture(figure)


def hurst(exponents: Mapping[str, Any]) -> Picture:
    """Draw one phase's exponents."""
    figure = Figure((5.4, 2.8 + rows_height(len(exponents))), layout="constrained")
    histogram, _ = plotting.plot_hurst(exponents, ax=figure.add_subplot())
    # The usual title counts the exponents above 0.5, which short memory puts there too.
    median = np.nanmedian(np.concatenate([*exponents.values()]))
    histogram.set_title(f"Median {median:.2f}", fontsize="medium")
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


def coverage(shares: pd.DataFrame) -> Picture:
    """Draw coverage by subject and region."""
    figure = Figure((11.0, 0.9 + min(rows_height(len(shares)), 3.5)), layout="constrained")
    draw_coverage_table(shares, figure.add_subplot())
    return _picture(figure)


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


def _picture(figure: Figure, smooth: bool = False) -> Picture:
    """Embed a figure. Its images may be compressed with loss if they are ``smooth``, as brains."""
    stream = io.BytesIO()
    # savefig would first draw the whole figure once more, only to lay it out.
    FigureCanvasSVG(figure).print_svg(stream, metadata={"Date": None, "Creator": None})
    width, height = (round(side * _PIXELS_PER_INCH) for side in figure.get_size_inches())
    svg = _PATH.sub(_rounded, stream.getvalue())
    if smooth and features.check("webp"):
        svg = _EMBEDDED_PNG.sub(_as_webp, svg)
    return Picture(data_uri(svg, "image/svg+xml"), width, height)


def _rounded(path: re.Match[bytes]) -> bytes:
    """Keep a path to a hundredth of a point, of the millionth that matplotlib writes."""
    return _FURTHER_DECIMALS.sub(b"", path[0])


def _as_webp(png: re.Match[bytes]) -> bytes:
    stream = io.BytesIO()
    with Image.open(io.BytesIO(base64.b64decode(png[1]))) as image:
        image.save(stream, "webp", quality=90, method=0)
    return data_uri(stream.getvalue(), "image/webp").encode()
