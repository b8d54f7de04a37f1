import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import brainggm
from brainggm.exceptions import DataWarning, InputError, SingularCovarianceError
from brainggm.inference._across_runs._neighbourhoods import Neighbourhoods
from brainggm.inference._across_runs._strengths import strengths_beyond


def ring(n_regions, strength=0.3):
    """A precision matrix whose partial correlations join each region to the next."""
    step = np.roll(np.eye(n_regions), 1, axis=1)
    return np.eye(n_regions) - strength * (step + step.T)


def draw(precision, n_frames, rng):
    factor = np.linalg.cholesky(np.linalg.inv(precision)).T
    return rng.standard_normal((n_frames, len(precision))) @ factor


def cohort(precision, n_subjects=10, n_frames=300, seed=0):
    rng = np.random.default_rng(seed)
    return {f"{n:02}": draw(precision, n_frames, rng) for n in range(n_subjects)}


def links(precision):
    return (precision != 0) & ~np.eye(len(precision), dtype=bool)


def by_residuals(data, i, j, given):
    others = np.column_stack([np.ones(len(data)), data[:, [k for k in given if k not in (i, j)]]])
    residuals = data[:, [i, j]] - others @ np.linalg.lstsq(others, data[:, [i, j]])[0]
    return np.corrcoef(residuals.T)[0, 1]


def given_each_end(data, i, j, neighbours):
    return np.mean([by_residuals(data, i, j, neighbours[end]) for end in (i, j)])


def given_both_predictions(data, i, j, neighbours):
    data, columns = stats.zscore(data), [data[:, i], data[:, j]]
    for end, other in (i, j), (j, i):
        slopes = np.linalg.lstsq(data[:, neighbours[end]], data[:, end])[0]
        columns.append(data[:, neighbours[end]] @ (slopes * (neighbours[end] != other)))
    return by_residuals(np.column_stack(columns), 0, 1, [2, 3])


@pytest.mark.parametrize(
    ("n_subjects", "literally"), [(19, given_each_end), (20, given_both_predictions)]
)
@pytest.mark.parametrize(
    ("n_regions", "n_neighbours"), [(2, 1), (3, 2), (9, 8), (14, 4), (27, 23), (70, 6)]
)
def test_a_value_is_a_correlation_of_residuals(n_regions, n_neighbours, n_subjects, literally):
    rng = np.random.default_rng(n_regions)
    data, other = rng.standard_normal((2, 80, n_regions)) @ rng.random((n_regions, n_regions))
    regions, n_frames = np.arange(n_regions), np.full(n_subjects, 4)
    chosen = Neighbourhoods.choose(regions, np.corrcoef(other.T), n_frames, n_neighbours)
    pairs = list(zip(chosen.rows, chosen.columns, strict=True))
    expected = [literally(data, i, j, chosen.neighbours) for i, j in pairs]
    if n_neighbours == n_regions - 1:
        np.testing.assert_allclose(expected, [by_residuals(data, *pair, regions) for pair in pairs])
    found = chosen.partial_correlations(np.corrcoef(data.T), regions, "a run")
    np.testing.assert_allclose(found, expected, atol=1e-8)
    some = chosen.among(slice(None, None, 25))
    np.testing.assert_allclose(
        some.partial_correlations(np.corrcoef(data.T), regions, ""), found[::25]
    )


def test_a_planted_graph_is_found_and_its_table_describes_its_subjects():
    data = cohort(ring(40))
    found = brainggm.cohort_graph(data)
    np.testing.assert_array_equal(found.graph, links(ring(40)))
    assert found.edges["strength"].mean() == pytest.approx(0.3, abs=0.015)
    assert found.edges["strength"].abs().is_monotonic_decreasing
    values = found.subject_values
    assert list(values.index) == list(data) and values.shape == (10, 40)
    assert list(values.columns) == list(
        zip(found.edges.region_i, found.edges.region_j, strict=True)
    )
    np.testing.assert_allclose(values.mean(), found.edges["strength"])
    interval = stats.ttest_1samp(values, 0).confidence_interval()
    np.testing.assert_allclose(interval, found.edges[["lower", "upper"]].T)
    network = found.to_networkx()
    assert len(network) == 40
    assert network.edges[0, 1]["strength"] == pytest.approx(values[0, 1].mean())
    assert pickle.loads(pickle.dumps(found)).edges.equals(found.edges)


def test_order_and_threads_move_no_digit():
    data = cohort(ring(30))
    first = brainggm.cohort_graph(data)
    second = brainggm.cohort_graph(dict(reversed(data.items())), n_jobs=2)
    pd.testing.assert_frame_equal(first.edges, second.edges, check_exact=True)
    pd.testing.assert_frame_equal(first.subject_values[::-1], second.subject_values)


def test_the_least_strength_keeps_a_large_cohort_from_filling_the_graph():
    precision = ring(12)
    precision[range(6), range(6, 12)] = precision[range(6, 12), range(6)] = -0.035
    data = cohort(precision, 150, 400)
    assert brainggm.cohort_graph(data).n_edges == 12
    np.testing.assert_array_equal(
        brainggm.cohort_graph(data, min_strength=0.01).graph, links(precision)
    )


def test_two_regions_that_drive_a_third_are_not_joined():
    runs = np.random.default_rng(0).standard_normal((10, 300, 5))
    runs[..., 2] += runs[..., 0] + runs[..., 1]
    assert by_residuals(runs[0], 0, 1, range(5)) < -0.3
    edges = brainggm.cohort_graph(dict(enumerate(runs))).edges
    assert sorted(zip(edges.region_i, edges.region_j, strict=True)) == [(0, 2), (1, 2)]


def test_noise_has_no_edges_even_against_zero():
    found = [
        brainggm.cohort_graph(cohort(np.eye(60), 6, 60, seed), min_strength=0).n_edges
        for seed in range(20)
    ]
    assert np.count_nonzero(found) <= 3


def test_pairs_of_exactly_the_least_strength_hold_the_rate():
    rng, present = np.random.default_rng(0), np.ones((8, 200), bool)
    options = {"n_stronger": 0, "alpha": 0.05, "families": None}
    draws = (rng.normal(0.05, 0.04, present.shape) for _ in range(1000))
    least = [strengths_beyond(0.05, values, present, **options).qvalue.min() for values in draws]
    assert 0.005 < np.mean(np.array(least) <= 0.05) < 0.07


@pytest.mark.parametrize("n_lacking", [12, 20])
def test_a_dead_region_does_not_join_the_regions_that_it_links(n_lacking):
    data = cohort(ring(12, 0.45), n_lacking + 4, 1000)
    for subject in list(data)[:n_lacking]:
        data[subject][:, 5] = np.nan
    found = brainggm.cohort_graph(data)
    np.testing.assert_array_equal(found.graph, links(ring(12)))
    assert found.subject_values[4, 5].isna().tolist() == [True] * n_lacking + [False] * 4
    assert found.edges.set_index(["region_i", "region_j"])["n_subjects"][4, 5] == 4


@pytest.mark.parametrize("flaw", ["runs", "censored", "band-passed", "fewer frames than regions"])
def test_ordinary_flaws_leave_the_graph(flaw):
    rng, n_regions = np.random.default_rng(1), 90
    band = signal.butter(4, [0.04, 0.35], "bandpass", output="sos")

    def flawed():
        run = draw(ring(n_regions), 240, rng)
        frames = np.flatnonzero(rng.random(240) > 0.25)
        return {
            "runs": [run[:100], 5 + 3 * run[100:]],
            "censored": brainggm.RegionSeries(run[frames], frames=frames),
            "band-passed": signal.sosfiltfilt(band, run, axis=0),
            "fewer frames than regions": run[:70],
        }[flaw]

    found = brainggm.cohort_graph({subject: flawed() for subject in range(20)}).graph
    assert found[links(ring(n_regions))].mean() > 0.97
    assert found[~links(ring(n_regions))].sum() / 2 <= 2


def test_relatives_count_as_one_subject():
    rng = np.random.default_rng(0)
    parents = cohort(ring(8), 6)
    twins = {
        f"{family}{twin}": run + 0.01 * rng.standard_normal(run.shape)
        for family, run in parents.items()
        for twin in "ab"
    }
    found = brainggm.cohort_graph(twins, families={twin: twin[:2] for twin in twins})
    columns = ["strength", "lower", "upper"]
    np.testing.assert_allclose(
        found.edges[columns], brainggm.cohort_graph(parents).edges[columns], atol=0.003
    )
    with pytest.raises(InputError, match="needs 3 families, and has 2"):
        brainggm.cohort_graph(twins, families={twin: twin[2] for twin in twins})


def test_a_subject_with_too_few_frames_is_named():
    data = cohort(ring(40))
    data["03"] = data["03"][:22]
    with pytest.warns(DataWarning, match=r"03 \(about \d+ independent frames, where 60"):
        found = brainggm.cohort_graph(data)
    assert list(found.left_out) == ["03"] and found.n_subjects == 9 and found.n_neighbours == 34


def test_a_run_under_two_ids_is_named():
    data = cohort(ring(8))
    with pytest.warns(DataWarning, match="subjects 02 and copy"):
        brainggm.cohort_graph(data | {"copy": data["02"]})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: {"01": data["01"]}, {}, "needs 3 subjects, and has 1"),
        (lambda data: {"01": {"movie": data["01"]}}, {}, "of one phase"),
        (lambda data: data | {"x": data["01"][:, :7]}, {}, "cannot be matched"),
        (dict, {"min_strength": 1}, "at least 0 and below 1"),
        (dict, {"alpha": 5}, "between 0 and 1"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(InputError, match=message):
        brainggm.cohort_graph(change(cohort(ring(8))), **options)


@pytest.mark.parametrize("n_subjects", [10, 24])
@pytest.mark.parametrize(("parts", "named"), [([2], "2, 6"), ([1, 2], "1, 2, 6")])
def test_a_region_that_is_a_copy_or_a_sum_is_named(parts, named, n_subjects):
    data = cohort(ring(8), n_subjects)
    data["04"][:, 6] = data["04"][:, parts].sum(axis=1)
    with pytest.warns(DataWarning, match=rf"04 \(one of the regions {named} is a sum"):
        assert brainggm.cohort_graph(data).n_subjects == n_subjects - 1
    for run in data.values():
        run[:, 6] = run[:, parts].sum(axis=1)
    with pytest.raises(SingularCovarianceError, match=f"subject 00, one of the regions {named} is"):
        brainggm.cohort_graph(data)


@pytest.mark.parametrize("n_subjects", [17, 50])
def test_netsim(real_data, n_subjects):
    with np.load(real_data / "netsim" / "sim04.npz") as simulated:
        runs, weights = simulated["series"][:n_subjects], simulated["weights"][0]
    truth = links(np.abs(weights) + np.abs(weights.T))
    found = brainggm.cohort_graph(dict(enumerate(runs))).graph
    assert found[truth].sum() / 2 >= 60 and found[~truth].sum() / 2 <= 3
