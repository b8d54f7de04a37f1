"""The paper's two algorithms, formula by formula, with selection matrices and no shortcut."""

from types import SimpleNamespace

import numpy as np


def zscore(x):
    return (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)


def random_graph(p, density, rng):
    upper = np.triu(rng.random((p, p)) < density, 1)
    return upper | upper.T


def mixed_series(n, p, rng, strength=0.5):
    """Simulated regions that are correlated in time and with each other."""
    noise = rng.standard_normal((n + 1, p))
    mixing = np.eye(p) + strength * rng.standard_normal((p, p)) * (rng.random((p, p)) < 2 / p)
    return (noise[1:] + 0.5 * noise[:-1]) @ mixing


def _pieces(x, graph):
    n, p = x.shape
    sigma = sum(np.outer(row, row) for row in x) / n
    centred = np.array([np.outer(row, row) - sigma for row in x])
    supports = [[i for i in range(p) if i == j or graph[i, j]] for j in range(p)]
    selectors = [np.eye(p)[:, support] for support in supports]
    local = [B @ np.linalg.inv(B.T @ sigma @ B) @ B.T for B in selectors]
    return sigma, centred, supports, local


def _block_sums(scores, length):
    return np.lib.stride_tricks.sliding_window_view(scores, length).sum(axis=1)


def algorithm_1(x, graph, length, alpha=0.05):
    n, p = x.shape
    e = np.eye(p)
    sigma, centred, supports, local = _pieces(x, graph)
    residuals, blocks = np.zeros((p, p)), np.zeros(n - length + 1)
    for j in range(p):
        omega = local[j] @ e[j]
        for i in set(range(p)) - set(supports[j]):
            residuals[i, j] = np.sqrt(n) * abs(e[i] @ sigma @ omega)
            u = e[i] - local[j] @ sigma @ e[i]
            sums = _block_sums(centred @ omega @ u, length)
            blocks = np.maximum(blocks, np.abs(sums) / np.sqrt(length))
    statistic = residuals.max()
    return SimpleNamespace(
        statistic=statistic,
        residuals=residuals,
        blocks=blocks,
        pvalue=(1 + (blocks >= statistic).sum()) / (len(blocks) + 1),
        critical_value=blocks[(blocks <= blocks[:, None]).mean(axis=1) >= 1 - alpha].min(),
    )


def algorithm_2(x, graph, length, delta, pump):
    n, p = x.shape
    e = np.eye(p)
    sigma, centred, supports, local = _pieces(x, graph)
    pumped, ratios = np.zeros((p, p)), np.full((p, p), np.inf)
    for j in range(p):
        omega = local[j] @ e[j]
        for i in supports[j]:
            sums = _block_sums(centred @ omega @ (local[j] @ e[i]), length)
            tau = np.sqrt(np.mean((sums / np.sqrt(length)) ** 2) / n)
            ratios[i, j] = abs(omega[i]) / tau
        pumped[:, j] = omega + pump * (ratios[:, j] <= delta)
    return SimpleNamespace(statistic=np.sqrt(n) * np.abs(sigma @ pumped - e).max(), ratios=ratios)


def brute_force_path(x, length, alpha):
    """Test every threshold from the top; return (graph, result) pairs up to the first pass."""
    strength = np.abs(np.linalg.inv(x.T @ x / len(x)))
    strength = np.triu(strength, 1).round(11)
    path = []
    for threshold in np.unique(strength)[::-1]:
        graph = (strength > threshold) | (strength > threshold).T
        path.append((graph, algorithm_1(x, graph, length, alpha)))
        if path[-1][1].pvalue >= alpha:
            break
    return path
