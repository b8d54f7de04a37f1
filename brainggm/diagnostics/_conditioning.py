"""The rank and condition number of the correlation matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._display import Displayable
from brainggm._utils._threads import single_threaded_blas
from brainggm.diagnostics._runs import live_series
from brainggm.series import SeriesLike

# Where graph selection refuses too: beyond this an inverse keeps fewer than six digits.
_SINGULAR_CONDITION = 1e10


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ConditioningResult(Displayable):
    """The outcome of :func:`brainggm.diagnostics.conditioning`.

    Attributes
    ----------
    rank : int
        How many eigenvalues exceed 1e-10 of the largest, the rule that graph selection applies.
    condition_number : float
        The largest eigenvalue over the smallest; infinite if ``rank`` is below ``n_regions``.
    eigenvalues : numpy.ndarray of shape (n_regions,)
        Those of the correlation matrix, largest first.
    n_frames, n_regions : int
        The frames and the usable regions that went in.
    """

    rank: int
    condition_number: float
    eigenvalues: NDArray[np.float64]
    n_frames: int
    n_regions: int

    def to_frame(self) -> pd.DataFrame:
        """Summarise the conditioning.

        Returns
        -------
        pandas.DataFrame
            One row: ``n_frames``, ``n_regions``, ``rank`` and ``condition_number``.
        """
        return pd.DataFrame([self._headline()])

    def _headline(self) -> dict[str, Any]:
        names = ("n_frames", "n_regions", "rank", "condition_number")
        return {name: getattr(self, name) for name in names}


def conditioning(X: SeriesLike) -> ConditioningResult:
    """Measure how far the correlation matrix is from singular.

    Graph selection inverts this matrix. Band-pass filtering, confound regression, removing the
    global signal and short runs all lower its rank.

    Parameters
    ----------
    X : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
        The series. Runs are z-scored and pooled; unusable and constant regions are left out.

    Returns
    -------
    ConditioningResult
        The rank, the condition number and the eigenvalues.

    Examples
    --------
    >>> conditioning(np.random.default_rng(0).standard_normal((20, 50))).rank
    19
    """
    scored = live_series(X).scored
    n_frames, n_regions = scored.shape
    with single_threaded_blas():
        # Singular values resolve small eigenvalues that forming the matrix would round away.
        powers = np.linalg.svd(scored, compute_uv=False) ** 2
    eigenvalues = np.pad(powers * n_regions / powers.sum(), (0, n_regions - len(powers)))
    rank = int((eigenvalues > eigenvalues[0] / _SINGULAR_CONDITION).sum())
    return ConditioningResult(
        rank=rank,
        condition_number=float(eigenvalues[0] / eigenvalues[-1]) if rank == n_regions else np.inf,
        eigenvalues=eigenvalues,
        n_frames=n_frames,
        n_regions=n_regions,
    )
