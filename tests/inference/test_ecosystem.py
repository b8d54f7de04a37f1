"""scikit-learn, nilearn and networkx; and lists of runs wherever a phase is taken."""

import sys

import networkx
import numpy as np
import pandas as pd
import pytest
from cohort_helpers import assert_same, chain
from nilearn.connectome import ConnectivityMeasure
from paper_formulas import zscore
from scipy import optimize, stats
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

import brainggm
from brainggm import GraphSelector, RegionSeries, containment_test, graph_test, select_graph
from brainggm.exceptions import DataWarning, InputError, SingularCovarianceError
from brainggm.inference import block_length_profile, control_test
from brainggm.simulation import Autoregressive

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.CalibrationWarning")

RING = chain(900, 0, new_edge=0.4)
RUNS = [chain(400, seed) * (1 + seed) + 50 * seed * np.arange(6) for seed in range(3)]


def test_the_covariance_is_the_maximum_likelihood_fit_under_the_graph():
    selector = GraphSelector(alpha=0.2).fit(RING)
    observed = zscore(RING).T @ zscore(RING) / len(RING)
    free = np.triu(selector.graph_ | np.eye(6, dtype=bool))

    def precision(entries):
        upper = np.zeros((6, 6))
        upper[free] = entries
        return upper + np.triu(upper, 1).T

    def loss(entries):
        spectrum = np.linalg.eigvalsh(precision(entries))
        return (precision(entries) * observed).sum() - np.log(spectrum.clip(1e-12)).sum()

    best = precision(optimize.minimize(loss, 2 * np.eye(6)[free], tol=1e-9).x)
    assert networkx.cycle_basis(selector.selection_.to_networkx())  # A tree would be too easy.
    np.testing.assert_allclose(np.linalg.inv(selector.covariance_), best, atol=1e-5)
    expected = stats.multivariate_normal(cov=np.linalg.inv(best)).logpdf(zscore(RUNS[1])).mean()
    assert selector.score(RUNS[1]) == pytest.approx(expected, abs=1e-5)


def test_the_score_matches_regions_by_id():
    fitted, held_out = (pd.DataFrame(x, columns=list("abcdef")) for x in (RING, RUNS[0]))
    selector = GraphSelector().fit(fitted)
    assert selector.score(held_out[list("cabfed")]) == pytest.approx(selector.score(held_out))
    with pytest.raises(InputError, match="lacks regions z"):
        selector.score(held_out.rename(columns={"a": "z"}))


@pytest.mark.parametrize("kind", ["correlation", "partial correlation", "precision", "tangent"])
def test_nilearn_gets_each_subjects_own_graph(kind):
    subjects = [RING, RUNS[0], np.random.default_rng(0).standard_normal((400, 6))]
    matrices = ConnectivityMeasure(GraphSelector(), kind=kind).fit_transform(subjects)
    assert np.isfinite(matrices).all() and not np.allclose(matrices[0], matrices[1])
    if kind in ("partial correlation", "precision"):
        for matrix, x in zip(matrices, subjects, strict=True):
            kept = select_graph(x).graph | np.eye(6, dtype=bool)
            np.testing.assert_array_equal(np.abs(matrix) > 1e-10, kept)


@pytest.mark.parametrize("data", [RING, RegionSeries(RING), pd.DataFrame(RING), RUNS])
def test_a_grid_search_prefers_the_model_that_predicts_better(data):
    search = GridSearchCV(GraphSelector(), {"shrinkage": [0.9, 0.0]}, cv=3, error_score="raise")
    assert search.fit(data).best_params_ == {"shrinkage": 0.0}


@pytest.mark.parametrize("ids", [None, [40, 3, 85, 7, 9, 2, 1], list("gfedcba")])
def test_a_graph_goes_to_networkx_and_back_with_its_isolated_node(ids):
    series = RegionSeries(np.column_stack([RING, np.random.default_rng(1).random(900)]), ids)
    selection = select_graph(series)
    graph = selection.to_networkx()
    assert list(graph) == series.regions.tolist()
    assert list(networkx.isolates(graph)) == [series.regions[-1]]
    first = selection.to_frame().iloc[0]
    assert graph.edges[first.region_i, first.region_j]["precision"] == first.precision
    shuffled = networkx.Graph(list(graph.edges)[::-1])
    for form in (graph, shuffled):
        assert_same(graph_test(series, form), graph_test(series, selection))
    given = containment_test(series, series[:, :6] if ids else series, graph=graph).to_networkx()
    assert networkx.utils.edges_equal(given.edges, graph.edges)


def test_foreign_nodes_directions_and_a_missing_networkx_are_explained(monkeypatch):
    with pytest.raises(InputError, match="nodes 6, not among the 6 regions"):
        graph_test(RING, networkx.path_graph(range(1, 7)))
    with pytest.raises(InputError, match="asymmetric"):
        graph_test(RING, networkx.DiGraph([(0, 1)]))
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ImportError, match="pip install networkx"):
        select_graph(RING).to_networkx()


CHAIN = [(k, k + 1) for k in range(5)]


@pytest.mark.parametrize(
    "call",
    [
        lambda x: graph_test(x, CHAIN),
        lambda x: graph_test(x, CHAIN, method="studentized", rng=0),
        lambda x: block_length_profile(x, CHAIN),
        lambda x: GraphSelector().fit(x).test(x),
        lambda x: containment_test(x, RING),
        lambda x: containment_test(RING, x),
        lambda x: brainggm.difference_test(x, RING, rng=0),
        lambda x: brainggm.simulation.phase_randomize(x, rng=0).shape,
        brainggm.diagnostics.conditioning,
        brainggm.acf,
        brainggm.hurst,
        control_test,
        select_graph,
    ],
)
def test_a_list_of_runs_equals_a_series_that_knows_its_runs(call):
    assert_same(call(RUNS), call(RegionSeries(np.vstack(RUNS), runs=np.repeat(range(3), 400))))


def test_runs_stacked_by_hand_reject_a_true_graph_and_a_list_does_not():
    runs = [chain(600, seed) + 0.7 * (-1) ** seed for seed in range(2)]
    assert graph_test(np.vstack(runs), CHAIN).reject and not graph_test(runs, CHAIN).reject


def test_a_transposed_array_gets_the_hint(recwarn):
    smooth = Autoregressive(0.8).sample(300, 40, rng=0)
    with pytest.warns(DataWarning, match=r"more smoothly along a row.*X\.T"):
        brainggm.acf(smooth.T, n_lags=5)
    with pytest.warns(DataWarning, match="as many rows as Shen-268"):
        brainggm.acf(np.random.default_rng(0).random((268, 451)), n_lags=5)
    with pytest.raises(SingularCovarianceError, match=r"X\.T"):
        select_graph(RING.T)
    with pytest.raises(InputError, match=r"X\.T"):
        containment_test(RING.T, RUNS[0].T)
    brainggm.acf(smooth)
    assert not recwarn


@pytest.mark.filterwarnings("ignore")
def test_the_selector_passes_scikit_learn_s_checks():
    results = check_estimator(GraphSelector())
    assert sum(result["status"] == "passed" for result in results) > 30
