"""Subjects whose networks are so alike that they may be one person, or close relatives."""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

# In real cohorts, strangers rarely lie this many standard deviations out, and two days of one
# person mostly lie twice as far.
_LEAST_DISTANCE = 5.0
# A few subjects can understate the spread. So this much, over the root of the pairs, is added.
_LEAST_SPREAD = 8**0.5
# Keeps the inverse finite when a run was listed twice.
_RIDGE = 0.01
_FEWEST_SUBJECTS = 5


def find_look_alikes(gram: NDArray[np.float64], n_pairs: int) -> list[tuple[int, int]]:
    """Return the couples of rows that stand out, the most alike first.

    ``gram`` has the inner products of the subjects' departures from the typical network. Likeness
    is their partial correlation given all other subjects, which discounts what a site shares.
    """
    n_subjects, lengths = len(gram), np.sqrt(np.diag(gram))
    if n_subjects < _FEWEST_SUBJECTS or not lengths.all():
        return []
    precision = np.linalg.inv(gram / np.outer(lengths, lengths) + _RIDGE * np.eye(n_subjects))
    first, second = np.triu_indices(n_subjects, 1)
    scale = np.sqrt(np.diag(precision))
    likeness = -precision[first, second] / (scale[first] * scale[second])
    spread = stats.median_abs_deviation(likeness, scale="normal")
    distances = (likeness - np.median(likeness)) / np.hypot(spread, _LEAST_SPREAD / n_pairs**0.5)
    found = sorted(np.flatnonzero(distances > _LEAST_DISTANCE), key=lambda k: -distances[k])
    return [(int(first[k]), int(second[k])) for k in found]
