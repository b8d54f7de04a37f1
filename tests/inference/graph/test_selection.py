import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from paper_formulas import brute_force_path, mixed_series, zscore
from sklearn.covariance import LedoitWolf

from brainggm import graph_test, select_graph
from brainggm.exceptions import CalibrationWarning, DataWarning, InputError, SingularCovarianceError
from brainggm.inference._graph import (
    _selection,
    _selection as _path_progress,
    _threshold_path as _scan,
)

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.CalibrationWarning")


def assert_equals_brute_force(x, alpha, rtol=1e-9, **options):
    selection = select_graph(x, alpha=alpha, standardize=False, **options)
    graphs, results = zip(*brute_force_path(x, selection.block_length, alpha), strict=True)
    np.testing.assert_array_equal(selection.graph, graphs[-1])
    assert selection.path["n_edges"].tolist() == [graph.sum() // 2 for graph in graphs]
    assert selection.path["pvalue"].tolist() == [result.pvalue for result in results]
    for name, tolerance in (("statistic", rtol), ("critical_value", 1e-5)):
        expected = [getattr(result, name) for result in results]
        np.testing.assert_allclose(selection.path[name], expected, rtol=tolerance)
    strength = np.abs(np.linalg.inv(x.T @ x / len(x))) * ~np.eye(x.shape[1], dtype=bool)
    for threshold, graph in zip(selection.path["threshold"], graphs, strict=True):
        np.testing.assert_array_equal(strength > threshold, graph)
    return selection


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.integers(40, 150), st.integers(2, 11), st.sampled_from([0.05, 0.3, 0.9]), st.integers(0, 9)
)
def test_scan_equals_brute_force(n, p, alpha, seed):
    assert_equals_brute_force(mixed_series(n, p, np.random.default_rng([n, p, seed])), alpha)


def test_many_short_stages_give_the_same_path(monkeypatch):
    monkeypatch.setattr(_scan, "STAGE_BYTES", 0)
    rng = np.random.default_rng(0)
    x = rng.standard_normal((150, 12)) @ (np.eye(12) + 0.3 * rng.standard_normal((12, 12)))
    assert assert_equals_brute_force(x, 0.5).n_edges > 3 * 12


def test_ill_conditioned_path_keeps_its_digits():
    rng = np.random.default_rng(1)
    x = rng.standard_normal((150, 2)) @ rng.standard_normal((2, 8))
    assert_equals_brute_force(zscore(x + 5e-3 * rng.standard_normal(x.shape)), 0.2, rtol=1e-7)


def test_doubtful_pvalues_are_settled_by_the_single_test(monkeypatch):
    x = mixed_series(200, 10, np.random.default_rng(2))
    expected = select_graph(x)
    monkeypatch.setattr(_selection, "SINGLE_PRECISION_ERROR", 0.3)
    result = select_graph(x)
    assert (result.n_edges, result.pvalue) == (expected.n_edges, expected.pvalue)


def test_tied_entries_enter_together():
    rng = np.random.default_rng(3)
    base = rng.standard_normal((60, 6)) + rng.standard_normal((60, 1))
    # Stacking every rotation of the regions makes the covariance circulant.
    x = np.vstack([np.roll(base, shift, axis=1) for shift in range(6)])
    sizes = assert_equals_brute_force(x, 0.99).path["n_edges"]
    assert len(sizes) > 2 and set(np.diff(sizes)) <= {3, 6}


def test_recovers_a_planted_chain():
    precision = np.eye(15) + 0.45 * (np.eye(15, k=1) + np.eye(15, k=-1))
    x = np.random.default_rng(4).multivariate_normal(np.zeros(15), np.linalg.inv(precision), 3000)
    selection = select_graph(x)
    assert selection.graph[np.arange(14), np.arange(1, 15)].all() and selection.n_edges < 20
    np.testing.assert_allclose(selection.to_frame()["partial_correlation"][:14], -0.45, atol=0.06)
    assert selection.support_sizes.sum() == 15 + 2 * selection.n_edges


def test_memory_order_and_threads_change_no_digit():
    x = mixed_series(400, 40, np.random.default_rng(5))
    expected = select_graph(x).path
    pd.testing.assert_frame_equal(select_graph(x, n_jobs=3).path, expected, check_exact=True)
    pd.testing.assert_frame_equal(
        select_graph(np.asfortranarray(x)).path, expected, check_exact=True
    )


def test_only_the_complete_graph_passing_warns():
    rng = np.random.default_rng(6)
    x = rng.standard_normal((2000, 3)) + rng.standard_normal((2000, 1))
    with pytest.warns(CalibrationWarning, match="no missing edge was tested"):
        selection = select_graph(x)
    assert (selection.n_edges, selection.pvalue) == (3, 1)


def band_passed(n, p, n_frequencies):
    spectrum = np.fft.rfft(np.random.default_rng(7).standard_normal((n, p)), axis=0)
    spectrum[n_frequencies + 1 :] = 0
    return np.fft.irfft(spectrum, n, axis=0)


NOISE = np.random.default_rng(8).standard_normal((200, 30))


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (NOISE[:25], "rank 24 for 30 regions.*only 25 frames"),
        (band_passed(200, 30, 12), "rank 24 for 30 regions.*band-pass"),
        (NOISE - NOISE.mean(axis=1, keepdims=True), "rank 29.*global signal"),
    ],
)
def test_rank_deficient_data_is_explained_and_shrinkage_ranks_it(x, cause):
    with pytest.raises(SingularCovarianceError, match=f"{cause}.*shrinkage"):
        select_graph(x)
    selection = select_graph(x, shrinkage=0.2)
    assert selection.shrinkage == 0.2
    assert graph_test(x, selection).pvalue == selection.pvalue >= 0.05


def test_a_region_made_of_others_is_named():
    with pytest.raises(SingularCovarianceError, match="Regions 3, 5, 30 are linearly.*leave one"):
        select_graph(np.column_stack([NOISE, NOISE[:, 3] + NOISE[:, 5]]))


def test_nearly_singular_data_warns():
    with pytest.warns(DataWarning, match="condition number"):
        select_graph(band_passed(200, 30, 12) + 1e-4 * NOISE)


def test_automatic_shrinkage_is_ledoit_wolf():
    x = mixed_series(60, 20, np.random.default_rng(9))
    x /= np.sqrt((x**2).mean(axis=0))
    reference = LedoitWolf(assume_centered=True).fit(x)
    selection = select_graph(x, shrinkage="auto", standardize=False)
    np.testing.assert_allclose(selection.precision, reference.precision_, atol=1e-10)


def test_a_neighbourhood_that_turns_singular_before_any_pass_raises():
    rng = np.random.default_rng(10)
    x = rng.standard_normal((300, 3)) @ rng.standard_normal((3, 8))
    with pytest.raises(SingularCovarianceError, match=r"rank 3 of 4"):
        select_graph(x, shrinkage=0.1)


@pytest.mark.parametrize("shrinkage", [-0.1, 1, True, "ledoit", None])
def test_bad_shrinkage(shrinkage):
    with pytest.raises(InputError, match="shrinkage"):
        select_graph(NOISE, shrinkage=shrinkage)


def test_a_long_scan_shows_its_progress(monkeypatch, capsys):
    monkeypatch.delenv("BRAINGGM_QUIET", raising=False)
    monkeypatch.setattr(_path_progress, "_NOTICE_SECONDS", 0)
    x = np.random.default_rng(0).standard_normal((400, 6))
    x[:, 1] += x[:, 0]
    select_graph(x)
    assert "0 of at most 15 edges tried" in capsys.readouterr().err


def test_a_long_path_is_foreseen_before_the_scan_unless_shrinkage_is_on(monkeypatch):
    x = np.random.default_rng(0).standard_normal((700, 680))
    monkeypatch.setattr(_selection, "threshold_path", lambda _: 1 / 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        with pytest.raises(DataWarning, match="700 frames for 680 regions.*many minutes"):
            select_graph(x)
        with pytest.raises(ZeroDivisionError):
            select_graph(x, shrinkage=0.1)


def test_a_graph_that_nearly_saturates_the_frames_is_pointed_out():
    x = np.random.default_rng(0).standard_normal((40, 30))
    with pytest.warns(CalibrationWarning, match=r"neighbours for 40 frames"):
        assert select_graph(x, alpha=0.999).support_sizes.max() > 21
