"""The check for the order of runs: whether the change exceeds that between repeats."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from brainggm._utils._messages import listing
from brainggm.inference._across_runs._check import Check, Question
from brainggm.inference._across_runs._design import NEGLIGIBLE
from brainggm.inference._across_runs._lineup import Lineup
from brainggm.inference._across_runs._phase_weights import PhaseWeights
from brainggm.inference._across_runs._shared_change import gram_matrix


def order_check(question: Question, weights: PhaseWeights, lineup: Lineup) -> Check | None:
    """Ask whether the change is larger than that from each phase's first run to its second.

    An order that all share is no rival to a difference between subjects.
    """
    model = question.model
    if model.design.permuted:
        return None
    scale, checks = np.clip(weights.weights, 0, None).sum(), {}
    for index, phase in enumerate(weights.phases):
        has_repeat = np.array([bool(lineup.subjects[row].repeats[index]) for row in model.rows])
        if having := [lineup.subjects[row] for row in model.rows[has_repeat]]:
            changes = gram_matrix([subject.change.vector for subject in having])
            # A repeat has unit weights, so it is the runs' difference over the root of 2.
            repeats = 2 * scale**2 * gram_matrix([s.repeats[index][0].vector for s in having])
            design = model.design.among(has_repeat)
            excess, pvalue = _positive_mean_product(changes - repeats, design.family_of)
            least = 0.5 ** (design.n_families - 1)
            checks[phase] = question.judge("order", pvalue, excess, least, len(having))
    if not checks:
        return None
    made = {phase: c for phase, c in checks.items() if c.outcome != "unchecked"} or checks
    return max(made.values(), key=lambda check: check.pvalue)._replace(phases=listing(made))


def _positive_mean_product(
    products: NDArray[np.float64], families: NDArray[np.intp]
) -> tuple[float, float]:
    """Return the mean product of unrelated subjects, and the p-value that it is above zero.

    Its error is the jackknife's, with one family left out at a time.
    """
    members = np.unique(families)[:, None] == families
    if (count := len(members)) < 3:
        return np.nan, np.nan
    unrelated = families[:, None] != families
    sums, n_products = (
        members @ np.sum(products * unrelated, axis=1),
        members @ unrelated.sum(axis=1),
    )
    mean = sums.sum() / n_products.sum()
    without_each = (sums.sum() - 2 * sums) / (n_products.sum() - 2 * n_products)
    error = without_each.std() * np.sqrt(count - 1)
    return mean, float(special.stdtr(count - 1, -mean / max(error, NEGLIGIBLE**2)))
