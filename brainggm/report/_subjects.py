"""What a subject's section shows.

matplotlib would spend about half a second and 100 kB on each subject. These take milliseconds,
and the template turns them into inline SVG. All coordinates run from 0 to 100, y downwards.
"""

import base64
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from PIL import Image

from brainggm._utils._parcel_names import short_name
from brainggm.cohort import ComparisonResult, PhaseResult, SubjectResult, results_in
from brainggm.extraction import describe_regions
from brainggm.inference import GraphSelection
from brainggm.plotting import Networks, bin_values, networks_of

_BINS = 24
_PATH_POINTS = 80
_MOST_PIXELS = 400
_LISTED_PAIRS = 5
# The codes of warnings that nearly every subject has. The section or the summary has their facts.
_TOLD_ELSEWHERE = ("direct_level", "dropped_regions", "uncovered_regions")
_EDGE_GREYS = [255, 255, 255, 215, 215, 215, 180, 180, 180, 150, 150, 150]


@dataclass(frozen=True)
class Histogram:
    """The outline of a histogram, and where given values stand on its axis."""

    outline: str
    marks: list[float]


@dataclass(frozen=True)
class ThresholdPath:
    """The statistic and the critical value on a log scale, and the selected point's height."""

    statistic: str
    critical_value: str
    chosen: float


@dataclass(frozen=True)
class Matrix:
    """A picture of the graph, and the borders between networks."""

    image: str
    borders: list[float]


def histogram(values: NDArray[Any], *marks: float) -> Histogram | None:
    """Outline the finite values on an axis that also holds the marks."""
    if not np.isfinite(values).any():
        return None
    counts, bins = bin_values(values, _BINS)
    finite = [mark for mark in marks if np.isfinite(mark)]
    low, high = min([bins[0], *finite]), max([bins[-1], *finite])
    x, y = np.interp(bins, [low, high], [0, 100]), 100 - 95 * counts / counts.max()
    steps = "".join(f"V{top:.0f}H{right:.1f}" for top, right in zip(y, x[1:], strict=True))
    places = np.interp(marks, [low, high], [0, 100]).round(1).tolist()
    return Histogram(f"M{x[0]:.1f} 100{steps}V100z", places)


def threshold_path(selection: GraphSelection) -> ThresholdPath | None:
    """Thin the path down to what a small chart shows; None if the empty graph passed."""
    path = selection.path
    if len(path) < 2:
        return None
    shown = path.iloc[np.unique(np.linspace(0, len(path) - 1, _PATH_POINTS).round().astype(int))]
    values = shown[["statistic", "critical_value"]].to_numpy().T
    # The complete graph has nothing to test, and its statistic of 0 has no logarithm.
    logs = np.log(np.maximum(values, values[values > 0].min(initial=values.max())))
    heights = np.interp(logs, [logs.min(), logs.max()], [94, 4])
    x = 100 * shown["n_edges"].to_numpy() / selection.n_edges
    lines = [" ".join(f"{a:.1f},{b:.0f}" for a, b in zip(x, y, strict=True)) for y in heights]
    return ThresholdPath(lines[0], lines[1], round(heights[0, -1]))


def matrix(graph: NDArray[np.bool_], networks: Networks | None) -> Matrix:
    """Order the graph by network."""
    order = np.arange(len(graph)) if networks is None else np.argsort(networks.places)
    borders: Any = [] if networks is None else np.cumsum(networks.sizes)[:-1] * 100 / len(graph)
    return Matrix(_png(graph[np.ix_(order, order)]), np.round(borders, 1).tolist())


def _png(graph: NDArray[np.bool_]) -> str:
    """Draw a pixel per pair; in a large graph, the density of edges per pixel."""
    shades = Image.fromarray(graph.astype(np.uint8) * 255)
    if len(graph) > _MOST_PIXELS:
        shades = shades.resize((_MOST_PIXELS, _MOST_PIXELS), Image.Resampling.BOX)
    picture = Image.fromarray(np.ceil(np.asarray(shades) / 85).astype(np.uint8))
    picture.putpalette(_EDGE_GREYS)
    stream = io.BytesIO()
    picture.save(stream, "png", bits=2)
    return data_uri(stream.getvalue(), "image/png")


def data_uri(content: bytes, media_type: str) -> str:
    """Put a file into an address, so that the page needs no other."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


@dataclass(frozen=True)
class Legend:
    """What the atlas, or else their ids, say of some regions."""

    names: dict[Any, str]
    network_of: dict[Any, str]
    table: pd.DataFrame

    def describe(self, pairs: pd.DataFrame, unit: str = "region") -> list[dict[str, Any]]:
        """Turn a table of pairs into records whose ``ends`` are (name, network or None)."""
        records: list[dict[str, Any]] = pairs.to_dict("records")  # type: ignore[assignment]
        for record in records:
            ends = record[f"{unit}_i"], record[f"{unit}_j"]
            record["ends"] = [self.end(end) if unit == "region" else (end, None) for end in ends]
        return records

    def end(self, region: Any) -> tuple[str, str | None]:
        """Return a region's name and its network."""
        return self.names[region], self.network_of.get(region)


def legend_for(atlas: pd.DataFrame | None, regions: NDArray[Any], dropped: Any = ()) -> Legend:
    """Look regions up in the cohort's atlas."""
    table = describe_regions(regions, atlas, dropped=dropped)
    names = dict(zip(regions.tolist(), map(short_name, table["name"]), strict=True))
    networks = table.set_index("region")["network"].dropna().astype(str).to_dict()
    return Legend(names, networks, table)


class Legends:
    """Looks each set of regions up once, since most subjects have the same."""

    def __init__(self, atlas: pd.DataFrame | None) -> None:
        self._atlas = atlas
        self._known: dict[Any, tuple[Legend, Networks | None]] = {}

    def of(self, result: ComparisonResult) -> tuple[Legend, Networks | None]:
        """Return the names and the networks of a comparison's regions."""
        key = tuple(result.regions.tolist()), tuple(result.dropped_regions.tolist())
        if key not in self._known:
            legend = legend_for(self._atlas, result.regions, result.dropped_regions)
            self._known[key] = legend, networks_of(legend.table)
        return self._known[key]


def describe_subject(
    subject: SubjectResult, rows: list[dict[str, Any]], legends: Legends
) -> dict[str, Any]:
    """Gather a section's contents, given the subject's rows of the cohort table."""
    phases = [_phase(name, phase) for name, phase in subject.phases.items()]
    routine = {record.message for record in subject.records if record.code in _TOLD_ELSEWHERE}
    return {
        "name": subject.subject,
        "warnings": [message for message in subject.warnings if message not in routine],
        "phases": phases,
        "comparisons": [
            _comparison(subject.comparisons[row["target"]], row, legends) for row in rows
        ],
    }


def _phase(name: str, phase: PhaseResult) -> dict[str, Any]:
    exponents = np.empty(0) if phase.hurst is None else phase.hurst.estimate
    return {
        "name": name,
        "result": phase,
        "n_regions": phase.usable.sum(),
        "median": pd.Series(exponents).median(),
        "exponents": histogram(exponents, 0.5, 0.75, 0.3, 1.1),
    }


def _comparison(result: ComparisonResult, row: dict[str, Any], legends: Legends) -> dict[str, Any]:
    selection, difference, test = result.selection, result.difference, result.test
    legend, networks = legends.of(result)
    section: dict[str, Any] = {
        "row": row,
        "kept": result.regions.tolist(),
        "dropped": result.dropped_regions.tolist(),
        "networks": networks and networks.names,
        "tests": [
            _test(declared.title, made, row[f"{declared.pvalue}_holm"])
            for declared, made in results_in(result)
            if declared.pvalue and not declared.compatibility
        ],
        "path": selection and threshold_path(selection),
        "matrix": matrix(selection.graph, networks) if selection else None,
        "differing": [],
        "violations": [],
    }
    if difference is not None:
        differing = difference.edges[difference.edges["pvalue"] <= difference.alpha]
        section["differing"] = legend.describe(differing.head(_LISTED_PAIRS))
    if test is not None:
        violations = test.edges[test.edges["exceeds"]]
        section["violations"] = legend.describe(violations.head(_LISTED_PAIRS))
        section["n_violations"] = len(violations)
    return section


def _test(title: str, result: Any, corrected: float) -> dict[str, Any]:
    null = np.asarray(result.null_distribution)
    return {
        "title": title,
        "statistic": result.statistic,
        "critical_value": result.critical_value,
        "pvalue": result.pvalue,
        "corrected": corrected,
        "n_null": len(null),
        "block_lengths": np.atleast_1d(getattr(result, "test", result).block_length).tolist(),
        "null": histogram(null, result.critical_value, result.statistic),
    }
