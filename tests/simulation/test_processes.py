import tracemalloc

import numpy as np
import pytest
from scipy import linalg

from brainggm.exceptions import InputError, LimitError
from brainggm.simulation import (
    Autoregressive,
    FractionalNoise,
    GaussianProcess,
    Independent,
    PowerLaw,
    banded_precision,
    off_band_alternative,
    precision_graph,
)

MEMORIES = [
    Independent(),
    Autoregressive(0.8),
    Autoregressive(-0.9),
    FractionalNoise(0.2),
    FractionalNoise(0.95),
    PowerLaw(2),
    PowerLaw(0.55),
]


class UnitVectors(np.random.Generator):
    """Hands out the unit vectors as noise, one per draw, to read off a sampler's linear map."""

    def __init__(self):
        super().__init__(np.random.PCG64(0))
        self.place = 0

    def standard_normal(self, shape):
        noise = np.zeros(shape)
        if 0 <= self.place < noise.size:
            noise.flat[self.place] = 1
        self.place -= noise.size
        return noise


def exact_covariance(draw):
    """The covariance of a draw that is linear in its noise, with no Monte Carlo error."""
    rng = UnitVectors()
    responses = [draw(rng).ravel()]
    for place in range(1, -rng.place):
        rng.place = place
        responses.append(draw(rng).ravel())
    return np.array(responses).T @ np.array(responses)


@pytest.mark.parametrize("beta", [0.501, 0.55, 0.9, 2, 30])
@pytest.mark.parametrize("n_frames", [2, 3, 9, 10, 150])
def test_power_law_has_the_autocorrelation_of_the_papers_filter(beta, n_frames):
    taps = np.arange(1.0, n_frames**2 + 1) ** -beta
    taps /= np.linalg.norm(taps)
    expected = [taps[lag:] @ taps[: len(taps) - lag] for lag in range(n_frames)]
    np.testing.assert_allclose(PowerLaw(beta).autocorrelation(n_frames), expected, atol=1e-11)


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.72, 0.99])
def test_fractional_noise_sums_to_fractional_brownian_motion(hurst):
    covariance = linalg.toeplitz(FractionalNoise(hurst).autocorrelation(200))
    variances = np.diag(covariance.cumsum(axis=0).cumsum(axis=1))
    np.testing.assert_allclose(variances, np.arange(1, 201) ** (2 * hurst), rtol=1e-9)


def test_autoregressive_innovations_are_white():
    covariance = linalg.toeplitz(Autoregressive(0.8).autocorrelation(20))
    innovate = (np.eye(20) - 0.8 * np.eye(20, k=-1))[1:]
    np.testing.assert_allclose(innovate @ covariance @ innovate.T, 0.36 * np.eye(19), atol=1e-12)


@pytest.mark.parametrize("memory", MEMORIES, ids=repr)
@pytest.mark.parametrize("n_frames", [2, 13, 40])
def test_draws_have_exactly_the_stated_autocorrelation(memory, n_frames):
    covariance = exact_covariance(lambda rng: memory.sample(n_frames, 1, rng=rng))
    expected = linalg.toeplitz(memory.autocorrelation(n_frames))
    np.testing.assert_allclose(covariance, expected, atol=1e-12)


@pytest.mark.parametrize(
    "precision",
    [
        banded_precision(32, bandwidth=2),
        off_band_alternative(banded_precision(12), n_edges=6, strength=0.2, rng=0),
    ],
    ids=["banded", "dense"],
)
def test_process_has_the_precision_in_space_and_the_memory_in_time(precision):
    process = GaussianProcess(precision, 5, memory=PowerLaw(0.9))
    spatial = np.linalg.inv(precision.toarray())
    expected = np.kron(linalg.toeplitz(PowerLaw(0.9).autocorrelation(5)), spatial)
    covariance = exact_covariance(lambda rng: process.sample(rng=rng))
    np.testing.assert_allclose(covariance, expected, atol=1e-12)
    np.testing.assert_allclose(process.covariance(), spatial, atol=1e-12)


def test_a_long_draw_shows_its_graph_and_autocorrelation():
    precision = banded_precision(10, bandwidth=1, strength=1)
    data = GaussianProcess(precision, 50_000, memory=Autoregressive(0.5)).sample(rng=0)
    estimate = np.linalg.inv(np.cov(data.T))
    np.testing.assert_allclose(estimate, precision.toarray(), atol=0.1)
    np.testing.assert_allclose((data[1:] * data[:-1]).mean(0) / data.var(0), 0.5, atol=0.02)


@pytest.mark.parametrize(
    "memory",
    [
        FractionalNoise([0.5, 0.9, 0.6, 0.85, 0.55]),
        PowerLaw([2, 0.7, 2, 0.9, 1.5]),
        Autoregressive([0, 0.9, 0.2, 0.8, 0.1]),
    ],
    ids=lambda memory: type(memory).__name__,
)
class TestUnequalMemory:
    precision = banded_precision(5, bandwidth=1, strength=1)

    def moments(self, memory, memory_of):
        process = GaussianProcess(self.precision, 8, memory=memory, memory_of=memory_of)
        lagged = exact_covariance(lambda rng: process.sample(rng=rng)).reshape(8, 5, 8, 5)[0]
        np.testing.assert_allclose(process.covariance(), lagged[:, 0], atol=1e-12)
        autocovariance = np.einsum("iki->ki", lagged)
        return np.linalg.inv(lagged[:, 0]), autocovariance / autocovariance[0]

    def test_memory_of_sources_keeps_the_graph(self, memory):
        precision, autocorrelation = self.moments(memory, "sources")
        np.testing.assert_allclose(precision, self.precision.toarray(), atol=1e-10)
        assert autocorrelation[1, 1] > autocorrelation[1, 0] + 0.2

    def test_memory_of_regions_keeps_the_autocorrelation_and_loses_the_graph(self, memory):
        precision, autocorrelation = self.moments(memory, "regions")
        np.testing.assert_allclose(autocorrelation, memory.autocorrelation(8), atol=1e-12)
        assert abs(precision[0, 2]) > 0.01

    def test_the_limit_is_refused(self, memory):
        with pytest.raises(InputError, match="share their memory"):
            GaussianProcess(self.precision, 8, memory=memory).gaussian_limit()


@pytest.mark.parametrize("n_regions", [7, 16], ids=["dense", "banded"])
def test_gaussian_limit_has_the_covariance_of_the_summed_scores(n_regions, monkeypatch):
    monkeypatch.setattr("brainggm.simulation._process._CHUNK", 5)
    n_frames, memory = 30, PowerLaw(0.9)
    precision = banded_precision(n_regions, bandwidth=1, strength=0.8).toarray()
    sigma, graph = np.linalg.inv(precision), precision_graph(precision)
    u, omega = np.zeros((2, n_regions, n_regions, n_regions))
    for j in range(n_regions):
        inside = graph[j] | (np.arange(n_regions) == j)
        select = np.eye(n_regions)[:, inside]
        project = select @ np.linalg.inv(select.T @ sigma @ select) @ select.T @ sigma
        for i in np.flatnonzero(~inside):
            u[i, j], omega[i, j] = (np.eye(n_regions) - project)[:, i], precision[:, j]
    u, omega = u.reshape(-1, n_regions), omega.reshape(-1, n_regions)
    # Isserlis' theorem, summed over every pair of frames.
    cross = u @ sigma @ omega.T
    expected = (u @ sigma @ u.T) * (omega @ sigma @ omega.T) + cross * cross.T
    expected *= (linalg.toeplitz(memory.autocorrelation(n_frames)) ** 2).sum() / n_frames

    process = GaussianProcess(precision, n_frames, memory=memory)
    covariance = exact_covariance(lambda rng: process.gaussian_limit(rng=rng))
    np.testing.assert_allclose(covariance, expected, atol=1e-10)


def test_draws_follow_the_seed():
    process = GaussianProcess(banded_precision(20), 50, memory=FractionalNoise(0.7))
    for draw in (process.sample, process.gaussian_limit):
        rng = np.random.default_rng(3)
        np.testing.assert_array_equal(draw(rng=3), draw(rng=rng))
        assert (draw(rng=3) != draw(rng=rng)).any()


def test_a_banded_process_never_holds_a_dense_precision():
    tracemalloc.start()
    try:
        data = GaussianProcess(banded_precision(8000), 100, memory=PowerLaw(0.9)).sample(rng=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6 * data.nbytes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FractionalNoise(1), "hurst must be a number strictly between 0 and 1"),
        (lambda: FractionalNoise("long"), "hurst"),
        (lambda: PowerLaw([0.9, 0.5]), "beta must be a number above 0.5"),
        (lambda: Autoregressive(np.nan), "coefficient"),
        (lambda: FractionalNoise([0.6, 0.7]).sample(10, 3), "2 values for 3 regions"),
        (lambda: GaussianProcess(np.eye(2), 1), "n_frames"),
        (lambda: GaussianProcess(np.eye(2), 10, memory=0.9), "PowerLaw"),
        (lambda: GaussianProcess(np.eye(2), 10, memory_of="both"), "memory_of"),
        (lambda: GaussianProcess([[1, 2], [2, 1]], 10), "not positive definite"),
    ],
)
def test_bad_processes_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_draw_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("brainggm._utils._limits.memory_budget", lambda: 10**9)
    with pytest.raises(LimitError, match="GB"):
        Independent().sample(100_000, 10_000)
