"""A cohort run's graphs, direct edges and hypotheses, in its result and in its folder."""

import json

import networkx
import nibabel
import numpy as np
import pandas as pd
import pytest
from cohort_helpers import PUBLISHED_ONLY, assert_same, chain, read_tsv, run, write_manifest
from image_helpers import LABELS, atlas_image

import brainggm
from brainggm.cli import main
from brainggm.exceptions import InputError

NAMES = ["a & <b>", *"bcdefgh"]
LUT = pd.DataFrame({"index": LABELS, "name": NAMES, "network": ["Front"] * 4 + ["Back"] * 4})
ATLAS = {"maps": atlas_image(), "lut": LUT}
CHAIN = set(zip(LABELS[:-1], LABELS[1:], strict=True))
NEW = LABELS[0], LABELS[-1]
SOURCE = {
    f"{n:02}": {
        phase: brainggm.RegionSeries(chain(300, [n, place], 8, 0.4 * place), np.array(LABELS))
        for place, phase in enumerate(["movie", "recall"])
    }
    for n in range(1, 10)
}
del SOURCE["09"]["recall"]
ASKED = {"atlas": ATLAS, "between": [("Front", "Back"), ("h", "*")], **PUBLISHED_ONLY}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return run(SOURCE, tmp_path_factory.mktemp("graphs"), **ASKED)


def pairs(table):
    return set(zip(table["region_i"], table["region_j"], strict=True))


def test_each_phase_has_the_graph_of_all_who_have_it(cohort):
    movie, recall = cohort.graphs["movie"], cohort.graphs["recall"]
    assert (pairs(movie.edges), pairs(recall.edges)) == (CHAIN, CHAIN | {NEW})
    assert (movie.n_subjects, recall.n_subjects) == (9, 8)
    alone = brainggm.cohort_graph({subject: phases["movie"] for subject, phases in SOURCE.items()})
    pd.testing.assert_frame_equal(movie.edges[alone.edges.columns], alone.edges)
    assert_same(brainggm.load_cohort(cohort.out_dir).graphs["recall"].edges, recall.edges)


def test_edges_have_their_length_and_their_count_of_selected_graphs(cohort):
    centres = cohort.atlas.set_index("region")[["x", "y", "z"]]
    selected = [
        pairs(cohort.subjects[subject].comparisons["recall"].selection.to_frame())
        for subject in list(SOURCE)[:8]
    ]
    for edge in cohort.graphs["recall"].edges.itertuples():
        ends = edge.region_i, edge.region_j
        assert edge.length == pytest.approx(
            np.linalg.norm(np.subtract(*centres.loc[[*ends]].values))
        )
        assert edge.n_selected == sum(ends in own for own in selected)
        assert (edge.n_selected < 3) == (ends == NEW)


def test_the_folder_has_the_graph_as_tables_and_as_graphml(cohort):
    stem, graph = cohort.out_dir / "group_task-recall_desc-graph", cohort.graphs["recall"]
    table = read_tsv(f"{stem}_edges.tsv")
    assert table[["name_i", "name_j"]].iloc[0].tolist() == [NAMES[0], "h"]
    np.testing.assert_allclose(table[graph.edges.columns], graph.edges, rtol=1e-7)
    values = read_tsv(f"{stem}_subjects.tsv").set_index("subject")
    np.testing.assert_allclose(values, graph.subject_values, rtol=1e-7)

    network = networkx.read_graphml(f"{stem}_edges.graphml", node_type=int)
    assert {tuple(sorted(edge)) for edge in network.edges} == CHAIN | {NEW}
    assert network.nodes[NEW[0]]["name"] == NAMES[0] and network.nodes[NEW[1]]["network"] == "Back"
    assert network.edges[NEW]["strength"] == pytest.approx(graph.edges["strength"][0])


def test_the_folder_names_the_gained_edge_with_each_subjects_values(cohort):
    stem = cohort.out_dir / "group_task-recall_desc-change"
    table, values = read_tsv(f"{stem}_direct.tsv"), read_tsv(f"{stem}_directvalues.tsv")
    assert pairs(table.query("status == 'gained' and pvalue <= 0.01")) == {NEW}
    assert table["length"].notna().all()
    own = values[values["name_i"].eq(NAMES[0]) & values["name_j"].eq("h")]
    assert own["value"].mean() == pytest.approx(table["difference"][0]) and len(own) == 8


def test_hypotheses_go_by_the_atlas_and_a_seed_gets_an_image(cohort):
    change = cohort.change["recall"]
    assert change.hypotheses["n_pairs"].tolist() == [16, 7] and len(change.regions) == 8
    stem = cohort.out_dir / "group_task-recall_desc-change_seedmap2"
    painted, labels = nibabel.load(f"{stem}.nii.gz").get_fdata(), atlas_image().get_fdata()
    differences = change.seed_maps.set_index("region")["difference"]
    np.testing.assert_allclose(painted[labels == NEW[0]], differences[NEW[0]], rtol=1e-6)
    assert "between h and *" in json.loads(stem.with_suffix(".json").read_text())["Description"]


@pytest.mark.parametrize("atlas", [ATLAS, None])
def test_a_mistyped_hypothesis_is_refused_before_any_work(tmp_path, atlas):
    with pytest.raises(InputError, match="'Fornt' is no network or region"):
        run(SOURCE, tmp_path / "out", atlas=atlas, between=[(LABELS[0], "Fornt")])
    assert not (tmp_path / "out").exists()


def test_participant_jobs_and_another_least_strength_reuse_the_subjects(cohort, tmp_path):
    for subjects in (list(SOURCE)[:4], list(SOURCE)[4:]):
        run(SOURCE, tmp_path, level="participant", participants=subjects, **ASKED)
    joined = run(SOURCE, tmp_path, level="group", **ASKED)
    for phase, graph in cohort.graphs.items():
        assert_same(joined.graphs[phase].edges, graph.edges)
    strict = run(SOURCE, tmp_path, level="group", min_strength=0.33, **ASKED)
    assert pairs(strict.graphs["recall"].edges) == {NEW}


@pytest.mark.parametrize(("n_subjects", "code"), [(5, 0), (2, 1)])
def test_one_phase_alone_is_a_question(tmp_path, capsys, n_subjects, code):
    source = {f"{n}": {"movie": chain(300, n)} for n in range(n_subjects)}
    manifest, out = write_manifest(tmp_path, source), tmp_path / "out"
    assert main(["cohort", str(manifest), str(out), "--phase", "movie", "--no-report"]) == code
    printed = " ".join("".join(capsys.readouterr()).split())
    if code:
        assert "needs 3 subjects, and has 2" in printed
    else:
        assert len(read_tsv(out / "group_task-movie_desc-graph_edges.tsv")) == 5
