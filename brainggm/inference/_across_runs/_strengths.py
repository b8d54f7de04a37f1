"""The test of each pair's mean over subjects against a least strength."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from brainggm.inference._across_runs._design import Design
from brainggm.inference._common._pvalues import student_quantiles

_Floats = NDArray[np.float64]

# Each pair's variance borrows so many subjects' worth from all pairs. Among thousands of pairs in
# a small cohort, some would otherwise stand out by a variance that is small by chance.
BORROWED_SUBJECTS = 10
FEWEST_SUBJECTS = 3
_LEAST_VARIANCE = 1e-18


class Strengths(NamedTuple):
    """Each pair's mean with its interval. The q-value is 1 for a pair that cannot be tested."""

    strength: _Floats
    lower: _Floats
    upper: _Floats
    qvalue: _Floats


def strengths_beyond(
    least: float,
    values: NDArray[Any],
    present: NDArray[np.bool_],
    *,
    n_stronger: int,
    alpha: float,
    families: NDArray[np.intp] | None = None,
) -> Strengths:
    """Test whether each column's mean is further from zero than ``least``.

    Most pairs are far weaker than that, and correcting for them too would lose a third of the
    edges. So the family is the pairs whose estimate exceeds ``least``, and each p-value is
    conditional on that. ``n_stronger`` counts them among all pairs, since the columns were chosen
    for being strong.
    """
    if families is not None:  # Each counts as one subject.
        design = Design.of_mean(len(values), families=families)
        n_members = design.family_sums(present)
        values, present = design.family_sums(values) / n_members.clip(1), n_members > 0
    counts = present.sum(axis=0)
    strength = values.sum(axis=0, dtype=np.float64) / counts.clip(1)
    squares = np.sum(((values - strength) * present) ** 2, axis=0)
    testable, freedom = counts >= FEWEST_SUBJECTS, (counts - 1).clip(1)
    margin = student_quantiles(freedom, alpha) * np.sqrt(squares / freedom / counts.clip(1))

    qvalue = np.ones(len(strength))
    if (tested := testable & (np.abs(strength) > least)).any():
        others = freedom[testable].sum() - freedom[tested]
        borrowed = np.minimum(BORROWED_SUBJECTS, others)
        pooled = (squares[testable].sum() - squares[tested]) / others.clip(1)
        joint = freedom[tested] + borrowed
        variance = (squares[tested] + borrowed * pooled) / joint
        error = np.sqrt(variance.clip(_LEAST_VARIANCE) / counts[tested])

        def chance_beyond(size: Any) -> Any:
            """For a pair whose true strength is the least one."""
            tails = (special.stdtr(joint, (end - size) / error) for end in (least, -least))
            return sum(tails)

        pvalues = (chance_beyond(np.abs(strength[tested])) / chance_beyond(least)).clip(max=1)
        unmeasured = np.ones(max(n_stronger - len(pvalues), 0))
        qvalue[tested] = stats.false_discovery_control([*pvalues, *unmeasured])[: len(pvalues)]
    return Strengths(strength, strength - margin, strength + margin, qvalue)
