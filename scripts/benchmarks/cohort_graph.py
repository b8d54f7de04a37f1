"""The cohort's graph beside the graphical lasso: in time on real runs, and in errors on NetSim."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import brainggm
from benchmarks.measuring import faster, row, seconds
from studies.harness import real_files

PENALTY = 0.1


def beside_lasso() -> Iterator[str]:
    """Time the graph of SONG's 16 film runs, each entered as a subject."""
    runs = [brainggm.read_timeseries(p).data for p in real_files("song/sub-*/sitcomep*.mat")]
    ours = seconds(lambda: brainggm.cohort_graph(dict(enumerate(runs))), 3)
    theirs = seconds(lambda: _lasso(runs))
    work = "`cohort_graph`, SONG's 16 film runs of about 1475 × 200"
    yield faster(work, ours, f"scikit-learn's `GraphicalLasso` of each, at {PENALTY}", theirs)


def on_netsim() -> Iterator[str]:
    """Count the links of ``sim04`` that each method finds, and the false ones."""
    with np.load(real_files("netsim/sim04.npz")[0]) as stored:
        runs, weights = stored["series"].astype(np.float64), stored["weights"][0]
    above = np.triu_indices(len(weights), 1)
    links = ((weights != 0) | (weights.T != 0))[above]

    def by_t_test(precisions: Any) -> Any:
        scales = np.sqrt(np.einsum("sii->si", precisions))
        partials = (precisions / scales[:, :, None] / scales[:, None, :])[:, *above]
        with np.errstate(invalid="ignore"):  # A pair may be zero in everyone.
            pvalues = np.nan_to_num(stats.ttest_1samp(partials, 0).pvalue, nan=1)
        return stats.false_discovery_control(pvalues) <= 0.05

    for n_subjects in (17, 50):
        chosen, found = list(stats.zscore(runs[:n_subjects], axis=1)), {}
        found["`cohort_graph`"] = brainggm.cohort_graph(dict(enumerate(chosen))).graph[above]
        found[f"`GraphicalLasso` at {PENALTY}, t test at the FDR"] = by_t_test(_lasso(chosen))
        shared = _group_sparse(chosen)
        found["`GroupSparseCovarianceCV`, its support"] = shared.any(axis=0)[above]
        found["`GroupSparseCovarianceCV`, t test at the FDR"] = by_t_test(shared)
        for method, edges in found.items():
            counts = (
                f"{np.sum(edges & links)} of {links.sum()} links, {np.sum(edges & ~links)} false"
            )
            yield row(f"{method}, NetSim `sim04`, {n_subjects} subjects", counts)


def _lasso(runs: list[Any]) -> Any:
    from sklearn.covariance import GraphicalLasso
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return np.array([GraphicalLasso(PENALTY).fit(stats.zscore(x)).precision_ for x in runs])


def _group_sparse(runs: list[Any]) -> Any:
    from nilearn.connectome import GroupSparseCovarianceCV

    return np.moveaxis(GroupSparseCovarianceCV().fit(runs).precisions_, -1, 0)
