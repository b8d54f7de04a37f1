from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from change_helpers import cohort

from brainggm import change_test
from brainggm.inference._across_runs import _resampling
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._pair_tables import PairModels

GROUPS = {f"{n:02}": n % 2 for n in range(20)}
SCORES = {f"{n:02}": (7 * n) % 11 for n in range(20)}
AGES = {"age": {f"{n:02}": 20 + (5 * n) % 13 for n in range(20)}}


def infer(values, n_resamples=9999, borrowed=0):
    models = PairModels(
        Design.of_mean(len(values)), np.ones(values.shape, bool), np.ones(len(values))
    )
    return models.infer(values, 0.05, n_resamples, np.random.default_rng(0), 1, borrowed)


def moderated_t(values, borrowed):
    n = len(values)
    squares = n * values.var(axis=0) + borrowed * np.mean(values**2)
    return values.mean(axis=0) / np.sqrt(squares / (n - 1 + borrowed) / n)


def by_every_flip(values, borrowed):
    """Family-wise p-values and pooled q-values, as their definitions read."""
    flips = np.array([(1, *signs) for signs in product((1, -1), repeat=len(values) - 1)])
    sizes = np.abs([moderated_t(values * flip[:, None], borrowed) for flip in flips])
    observed = sizes[0]
    pvalues = [np.mean(sizes.max(axis=1) >= size) for size in observed]
    rates, alone = np.ones((2, len(observed)))
    for pair, size in enumerate(observed):
        ahead = observed > size
        counted = ~ahead if ahead.sum() < min(len(observed) // 10, 100) else slice(None)
        false = (sizes[1:, counted] >= size).sum()
        rates[pair] = (1 + false / (1 + ahead.sum())) / len(flips)
        alone[pair] = (1 + false) / (1 + ahead.sum()) / len(flips)
    qvalues = np.array([rates[observed <= size].min() for size in observed])
    for before, pair in pairwise(np.argsort(-observed)[: min(len(observed) // 10, 100)]):
        qvalues[pair] = min(qvalues[pair], max(qvalues[before], alone[pair]))
    return pvalues, qvalues


def changes(n_pairs):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((9, n_pairs)) * rng.uniform(0.5, 2, n_pairs)
    values[:, :20] += 3
    return values


@pytest.mark.parametrize("borrowed", [0, 10])
def test_p_and_q_values_of_pairs_are_those_of_every_flip(borrowed):
    values = changes(300)
    found, (pvalues, qvalues) = infer(values, borrowed=borrowed), by_every_flip(values, borrowed)
    np.testing.assert_allclose(found["statistic"], moderated_t(values, borrowed))
    np.testing.assert_allclose(found["pvalue"], pvalues)
    np.testing.assert_allclose(found["qvalue"], qvalues, rtol=0.01)


def test_q_values_from_a_sample_and_its_tail_are_near_those_of_all_sizes(monkeypatch):
    values = changes(4000)
    whole = infer(values)
    monkeypatch.setattr(_resampling, "_SAMPLED_COSINES", 2**17)
    sampled = infer(values)
    np.testing.assert_array_equal(sampled["pvalue"], whole["pvalue"])
    np.testing.assert_allclose(sampled["qvalue"], whole["qvalue"], rtol=0.15)
    strongest = whole["pvalue"].argmin()
    assert sampled["qvalue"][strongest] == pytest.approx(whole["qvalue"][strongest])


@pytest.mark.parametrize(
    "options", [{"kind": "correlation"}, {"networks": dict(enumerate("xxxyyy"))}]
)
def test_one_table_moves_no_other(options):
    data = cohort(0, 20, 0.1, n_movies=2)
    plain, other = (change_test(data, groups=GROUPS, rng=0, **own) for own in ({}, options))
    assert other.pvalue == plain.pvalue
    for name in ("correlations", "partial_correlations", "sizes", "checks", "by_region"):
        table = getattr(plain, name)
        pd.testing.assert_frame_equal(getattr(other, name)[table.columns], table)


def test_a_generator_moves_on_between_calls():
    data, rng = cohort(0, 20), np.random.default_rng(0)
    first, second = (change_test(data, rng=rng).correlations["pvalue"] for _ in range(2))
    assert not first.equals(second)


@pytest.mark.parametrize(
    ("options", "released"),
    [
        ({}, 0.9516),
        ({"groups": GROUPS}, 0.3684),
        ({"predictor": SCORES}, 0.0468),
        ({"covariates": AGES}, 0.9526),
        ({"groups": GROUPS, "covariates": AGES}, 0.3116),
    ],
)
def test_a_seed_gives_the_whole_network_the_p_value_of_release_0_3(options, released):
    assert change_test(cohort(1, 20), rng=0, **options).pvalue == pytest.approx(released)
