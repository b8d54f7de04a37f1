"""A phase's graph as tables and as GraphML."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import pandas as pd

from brainggm._store._text_files import described_table, printable
from brainggm.cohort._output._answer_files import DIGITS, LENGTH, PAIR, named
from brainggm.extraction import describe_regions

if TYPE_CHECKING:
    from brainggm.inference import CohortGraph

_EDGES = {
    **PAIR,
    "strength": "Mean partial correlation over subjects, given the regions' likeliest neighbours.",
    "lower": "Lower end of its interval at 1 - Alpha, for this row by itself.",
    "upper": "Upper end of that interval.",
    "qvalue": "The false discovery rate at which the strength exceeds MinStrength.",
    **LENGTH,
    "n_selected": "Subjects in whose graph the published procedure selected this edge, on the "
    "reference phase.",
}
# What the names of a graph's files end with.
GRAPH_TABLES = _EDGES_TABLE, _VALUES_TABLE = "_desc-graph_edges", "_desc-graph_subjects"
GRAPHML = "_desc-graph_edges.graphml"

_GRAPHML_TYPES = {"f": "double", "i": "long"}


def graph_files(stem: str, phase: str, graph: CohortGraph, atlas: Any) -> dict[str, bytes]:
    """Render a graph, by file name. One without edges has its files too, since that is news."""
    places = describe_regions(graph.regions, atlas).set_index("region")
    about = {
        "Phase": phase,
        "MinStrength": graph.min_strength,
        "Alpha": graph.alpha,
        "Neighbours": graph.n_neighbours,
        "BothEnds": graph.both_ends,
        "Subjects": graph.n_subjects,
        "LeftOut": dict(graph.left_out),
    }
    names, values = places["name"], graph.subject_values
    headings = {f"{i}--{j}": f"Own value of {names[i]} with {names[j]}." for i, j in values.columns}
    values = values.set_axis(list(headings), axis="columns").reset_index()
    headings["subject"] = "The subject's id."
    edges = named(graph.edges, places)
    return {
        **described_table(stem + _EDGES_TABLE, edges, _EDGES, DIGITS, **about),
        **described_table(stem + _VALUES_TABLE, values, headings, DIGITS, Phase=phase),
        stem + GRAPHML: _graphml(places, graph.edges),
    }


def _graphml(places: pd.DataFrame, edges: pd.DataFrame) -> bytes:
    """Write the graph for Gephi, Cytoscape, igraph and networkx, none of which is required."""
    root = ElementTree.Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    tables = {
        "node": places.dropna(axis="columns", how="all"),
        "edge": edges.set_index(["region_i", "region_j"]),
    }
    for owner, table in tables.items():
        for name, column in table.items():
            kind = _GRAPHML_TYPES.get(column.dtype.kind, "string")
            key = {"id": str(name), "for": owner, "attr.name": str(name), "attr.type": kind}
            ElementTree.SubElement(root, "key", key)
    body = ElementTree.SubElement(root, "graph", edgedefault="undirected")
    for owner, table in tables.items():
        for ids, row in table.to_dict("index").items():
            ends = {"id": ids} if owner == "node" else {"source": ids[0], "target": ids[1]}
            element = ElementTree.SubElement(body, owner, {k: _text(v) for k, v in ends.items()})
            for name, value in row.items():
                if pd.notna(value):
                    ElementTree.SubElement(element, "data", key=str(name)).text = _text(value)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _text(value: Any) -> str:
    return f"{value:.{DIGITS}g}" if isinstance(value, float) else printable(str(value))
