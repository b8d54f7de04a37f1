"""From a null distribution to p-values, a critical value and a table of violations."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from brainggm.inference._common._graph_results import GraphTestResult
from brainggm.series import RegionSeries

_FEWEST_LISTED = 20


def pvalues(statistics: ArrayLike, null: NDArray[Any]) -> NDArray[np.float64]:
    """Return (1 + null values at or above each statistic) / (1 + null values)."""
    below = np.searchsorted(np.sort(null).astype(np.float64), statistics, side="left")
    return (1 + len(null) - below) / (1 + len(null))


def critical_rank(n_null: int, alpha: float) -> int:
    """Return where the inverted-CDF 1 - alpha quantile stands among sorted null values."""
    # Rounding keeps a product such as 0.95 * 100 from landing just above an integer.
    return max(math.ceil(round((1 - alpha) * n_null, 9)) - 1, 0)


def critical_value(null: NDArray[Any], alpha: float) -> float:
    """Return the inverted-CDF 1 - alpha quantile."""
    return float(np.sort(null)[critical_rank(len(null), alpha)])


def student_quantiles(freedom: NDArray[Any], alpha: float) -> NDArray[np.float64]:
    """Return how many standard errors a 1 - alpha interval reaches, for each of many tests."""
    distinct, which = np.unique(freedom, return_inverse=True)
    return np.asarray(special.stdtrit(distinct, 1 - alpha / 2)[which])


def conclude(
    series: RegionSeries,
    graph: NDArray[np.bool_],
    violations: NDArray[np.float64],
    null: NDArray[Any],
    *,
    method: str,
    alpha: float,
    block_length: int,
    statistic: float | None = None,
    spurious_edges: pd.DataFrame | None = None,
) -> GraphTestResult:
    """Build a result from a p x p matrix of absolute violations, zero on the supports.

    The statistic is the largest violation unless one is given.
    """
    null = np.asarray(null, np.float64)
    statistic = float(violations.max()) if statistic is None else statistic
    bound = critical_value(null, alpha)
    rows, columns, sizes = _strongest_pairs(violations, bound)
    edges = pd.DataFrame(
        {
            "region_i": series.regions[rows],
            "region_j": series.regions[columns],
            "statistic": sizes,
            "pvalue": pvalues(sizes, null),
            "exceeds": sizes > bound,
        }
    )
    return GraphTestResult(
        statistic=statistic,
        pvalue=float(pvalues(statistic, null)),
        critical_value=bound,
        reject=statistic > bound,
        null_distribution=null,
        edges=edges,
        method=method,
        alpha=alpha,
        block_length=block_length,
        n_frames=len(series),
        n_edges=int(np.count_nonzero(graph)) // 2,
        regions=series.regions,
        atlas=series.atlas,
        spurious_edges=spurious_edges,
    )


def _strongest_pairs(
    violations: NDArray[np.float64], critical_value: float
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    """Return pairs i < j by falling size; a pair's size is the larger of its two entries."""
    # A pair has two entries, so the peaks of 40 rows cover at least 20 pairs.
    peaks = np.sort(violations.max(axis=1))[::-1]
    floor = peaks[2 * _FEWEST_LISTED - 1] if len(peaks) >= 2 * _FEWEST_LISTED else 0.0
    floor = max(min(floor, critical_value), np.finfo(np.float64).tiny)
    first, second = np.nonzero(violations >= floor)
    codes = np.unique(np.minimum(first, second) * len(violations) + np.maximum(first, second))
    rows, columns = np.divmod(codes, len(violations))
    sizes = np.maximum(violations[rows, columns], violations[columns, rows])
    keep = np.argsort(-sizes, kind="stable")[: max(_FEWEST_LISTED, (sizes > critical_value).sum())]
    return rows[keep], columns[keep], sizes[keep]
