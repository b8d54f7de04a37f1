import numpy as np
import statsmodels.api as sm
from scipy import signal


def smooth(x, coefficient):
    return signal.lfilter([1], [1, -coefficient], x, axis=0)


def run(rng, n_frames=120, n_regions=6, change=0.0):
    """Correlated regions; `change` couples regions 0 and 3."""
    x = rng.standard_normal((n_frames, n_regions)) + 0.6 * rng.standard_normal((n_frames, 1))
    x[:, 3] += change * x[:, 0]
    return x


def cohort(seed, n_subjects=8, change=0.0, n_movies=1, **shape):
    rng = np.random.default_rng(seed)
    return {
        f"{subject:02}": {
            "movie": [run(rng, **shape) for _ in range(n_movies)],
            "recall": run(rng, change=shift, **shape),
        }
        for subject, shift in enumerate(np.broadcast_to(change, n_subjects))
    }


def measure(runs, kind):
    """The pairs' correlations or partial correlations in z-scored, stacked runs."""
    runs = runs if isinstance(runs, list) else [runs]
    matrix = np.corrcoef(np.vstack([(x - x.mean(axis=0)) / x.std(axis=0) for x in runs]).T)
    if kind == "partial":
        precision = np.linalg.inv(matrix)
        matrix = -precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    return matrix[np.triu_indices(len(matrix), 1)]


def measures(data, kind="partial"):
    """Subjects x pairs, for the movie and for the recall."""
    return [np.array([measure(s[p], kind) for s in data.values()]) for p in ("movie", "recall")]


def regressions(changes, matrix, weights=1.0):
    """The first coefficient's row for each pair, by statsmodels."""
    fits = [sm.WLS(y, matrix, weights * np.ones(len(y)), missing="drop").fit() for y in changes.T]
    return [[f.params[0], *f.conf_int()[0], f.tvalues[0], f.pvalues[0]] for f in fits]


def in_pair_order(edges):
    return edges.sort_values(["region_i", "region_j"], ignore_index=True)
