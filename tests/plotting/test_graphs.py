"""A cohort's graph and its changed edges, read back from the circle and from the glass brain."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from figure_helpers import ATLAS, change_of, labelled, overlapping, selection_of, texts
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from brainggm.exceptions import InputError
from brainggm.inference import CohortGraph
from brainggm.plotting import plot_circle, plot_connectome, plot_region_map

CHANGES = pd.DataFrame(
    [
        (10, 40, 0.4, "gained"),
        (10, 20, -0.3, "lost"),
        (20, 50, 0.2, "stronger"),
        (30, 60, -0.1, "weaker"),
        (50, 60, 0.9, "no change shown"),
    ],
    columns=["region_i", "region_j", "difference", "status"],
)


@pytest.fixture(scope="module")
def change():
    return replace(change_of(), direct=CHANGES[::-1])


@pytest.fixture(scope="module")
def dense():
    """A graph of 500 edges, and its atlas of 200 regions in seven networks that interleave."""
    rng, regions = np.random.default_rng(0), np.arange(1, 201)
    ends = regions[rng.permutation(np.transpose(np.triu_indices(200, 1)))[:500]]
    edges = pd.DataFrame(ends, columns=["region_i", "region_j"])
    graph = CohortGraph(
        regions=regions,
        edges=edges.assign(strength=np.linspace(0.5, 0.06, 500)),
        subjects=tuple(range(8)),
        n_neighbours=20,
        min_strength=0.05,
        alpha=0.05,
        _values=np.zeros((8, 500)),
    )
    x, y, z = rng.uniform([5, -80, -20], [60, 50, 60], (200, 3)).T
    atlas = pd.DataFrame({"region": regions, "network": [f"net {r % 7}" for r in regions]})
    return graph, atlas.assign(x=np.where(regions % 2, x, -x), y=y, z=z)


def column():
    return Figure((3.5, 3.3), layout="constrained").add_subplot()


def arcs_of(ax):
    return labelled(ax.collections, "_edges")


def test_the_circle_has_every_edge_by_network_and_hemisphere(dense):
    graph, atlas = dense
    ax = plot_circle(graph, atlas, ax=column())
    arcs = arcs_of(ax)
    # Each edge has its own strength, so that the widths tell which arc it is.
    order = np.argsort(arcs.get_linewidths())[::-1]
    ends = np.array(arcs.get_segments())[order][:, [0, -1]].reshape(-1, 2)
    regions = graph.edges[["region_i", "region_j"]].to_numpy().ravel()
    places = pd.DataFrame(ends.round(9), regions, ["across", "up"]).reset_index().drop_duplicates()
    places = places.merge(atlas, left_on="index", right_on="region")
    assert len(order) == 500 and places["region"].is_unique
    assert ((places["across"] < 0) == (places["x"] < 0)).all()
    assert places.sort_values("up", ascending=False)["network"].is_monotonic_increasing

    ax.figure.draw_without_rendering()
    names = [text for text in ax.texts if text.get_text().startswith("net")]
    assert len(names) == 7 and not overlapping(names)
    for name in names:
        own = places.loc[places["network"] == name.get_text(), "up"]
        assert own.min() - 0.15 < name.get_position()[1] < own.max() + 0.15


def test_the_glass_brain_has_the_whole_graph_unless_told_otherwise(dense):
    whole = plot_connectome(*dense, display_mode="z", ax=column())
    assert len(whole.axes["z"].ax.lines) == 500
    part = plot_connectome(*dense, max_edges=100, display_mode="z", ax=column())
    assert len(part.axes["z"].ax.lines) == 100
    assert part.frame_axes.get_title().startswith("The 100 strongest of 500 direct edges")


def test_each_change_has_the_colour_that_the_key_gives_its_status(change):
    display = plot_connectome(change, ATLAS, direct=True, display_mode="z", ax=column())
    key = display.frame_axes.get_legend()
    assert texts(key.get_texts()) == ["Gained (1)", "Stronger (1)", "Weaker (1)", "Lost (1)"]
    named = zip(key.get_lines(), texts(key.get_texts()), strict=True)
    status_of = {to_hex(line.get_color()): name.split()[0].lower() for line, name in named}
    region_at = dict(zip(ATLAS["x"], ATLAS["region"], strict=True))
    found = {
        (*sorted(map(region_at.get, line.get_xdata())), status_of[to_hex(line.get_color())])
        for line in display.axes["z"].ax.lines
    }
    assert found == set(CHANGES[:4].drop(columns="difference").itertuples(index=False, name=None))

    ax = plot_circle(change, ATLAS, ax=column())
    colours = [status_of[to_hex(colour)] for colour in arcs_of(ax).get_colors()]
    assert colours == CHANGES["status"][3::-1].tolist()
    assert "4 changed direct edges" in ax.get_title()


def test_without_an_atlas_the_circle_still_names_its_regions(change):
    ax = plot_circle(change, ax=column())
    assert sorted(texts(ax.texts)) == [str(region) for region in ATLAS["region"]]
    assert len(arcs_of(ax).get_segments()) == 4


@pytest.mark.parametrize("n_regions", [2, 300])
def test_a_graph_without_edges_is_an_empty_ring(n_regions):
    ax = plot_circle(selection_of({}, range(n_regions)), ax=column())
    ax.figure.draw_without_rendering()
    assert not arcs_of(ax).get_segments() and not overlapping(ax.texts)


@pytest.mark.parametrize(
    ("fields", "options", "words"),
    [
        ({"direct": None}, {}, "no table of direct edges"),
        ({}, {"alpha": 0.01}, "own level"),
        ({}, {"phase": "movie"}, "needs a cohort"),
    ],
)
def test_what_the_circle_cannot_show(change, fields, options, words):
    with pytest.raises(InputError, match=words):
        plot_circle(replace(change, **fields), **options)


@pytest.mark.parametrize(("n_significant", "outlined"), [(100, True), (190, False)])
def test_outlines_are_left_out_when_most_regions_have_one(dense, n_significant, outlined):
    _, atlas = dense
    table = atlas.assign(size=1.0, pvalue=np.where(atlas["region"] <= n_significant, 0.01, 1))
    ax = plot_region_map(table, atlas, alpha=0.05, ax=column())
    assert (max(ax.collections[2].get_linewidths()) > 1) == outlined
    assert ("none is outlined" in texts(ax.texts)[-1]) != outlined
    assert ax.get_title().startswith(f"{n_significant} of 200")
