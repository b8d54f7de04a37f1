"""Block lengths."""

import math
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np

from brainggm import diagnostics
from brainggm._utils._checks import check_choice, check_count, check_probability
from brainggm._utils._messages import option, warn
from brainggm.exceptions import CalibrationWarning, InputError
from brainggm.series import RegionSeries

BlockLength: TypeAlias = int | Literal["theory"] | None

_SMALLEST_BETA = 0.75  # The paper's theory ends here.
_SHORT_MEMORY_BETA = 2.0  # Where the rule is pinned to the paper's n ** (2/3).
_EPSILON = 0.5  # The theorem allows 0 to 1; more lengthens blocks with n, less with p.


def default_block_length(n_frames: int) -> int:
    """Return floor(n ** (2/3)), in integers so that n = 1000 gives 100."""
    length = int(n_frames ** (2 / 3)) + 1
    while length**3 > n_frames**2:
        length -= 1
    return length


def theory_block_length(
    n_frames: int,
    n_regions: int,
    *,
    beta: float | None = None,
    hurst: float | None = None,
    epsilon: float = _EPSILON,
    constant: float | None = None,
) -> int:
    """Compute the block length of the paper's bootstrap theorem.

    The theorem asks for a length proportional to ``n ** phi * log(p) ** psi``, with exponents
    set by the decay rate of the process, and leaves the constant open.

    Parameters
    ----------
    n_frames, n_regions : int
        The size of the data, the paper's n and p.
    beta : float, optional
        Decay rate of the process, above 3/4. Give this or ``hurst``.
    hurst : float, optional
        Hurst exponent, below 3/4; it stands for ``beta = 3/2 - hurst``.
    epsilon : float, default=0.5
        The theorem's free parameter, between 0 and 1.
    constant : float, optional
        The factor in front of the rate. A factor of 1 gives blocks longer than any fMRI run, so
        the default is the factor that gives ``n ** (2/3)``, the length used in the paper's
        experiments, at ``beta=2``.

    Returns
    -------
    int
        Frames per block. It is cut to half the series, with a warning.

    Examples
    --------
    >>> theory_block_length(1976, 268, beta=2), theory_block_length(1976, 268, beta=0.9)
    (157, 387)
    """
    check_count("n_frames", n_frames, 4)
    check_count("n_regions", n_regions, 2)
    check_probability("epsilon", epsilon)
    if beta is None and hurst is not None:
        beta = 1.5 - hurst
    elif beta is None or hurst is not None:
        raise InputError("Give one of beta and hurst.")
    if not _SMALLEST_BETA < beta < math.inf:
        raise InputError(
            f"The block-length rule needs beta above 3/4 (hurst below 3/4); got beta={beta:g}. "
            "The paper's theory does not cover such memory; choose a block length yourself."
        )
    if constant is not None and not (isinstance(constant, Real) and 0 < constant < math.inf):
        raise InputError(f"constant must be a positive number; got {constant!r}.")
    return _rule(n_frames, n_regions, beta, epsilon, constant)


def resolve_block_length(block_length: BlockLength, series: RegionSeries) -> int:
    """Turn the ``block_length`` option into a number of frames."""
    if block_length is None:
        return default_block_length(len(series))
    if isinstance(block_length, str):
        check_choice("block_length, unless a number or None,", block_length, ["theory"])
        return _rule(*series.shape, _estimated_beta(series), _EPSILON, None)
    check_count("block_length", block_length)
    if block_length >= len(series):
        raise InputError(
            f"{option('block_length')} must be below the {len(series)} frames of {series.source}; "
            f"got {block_length}. The default there is {default_block_length(len(series))}."
        )
    return int(block_length)


def warn_if_unresolvable(series: RegionSeries, length: int, alpha: float) -> None:
    """Warn when there are too few blocks for a p-value below ``alpha``."""
    n_blocks = len(series) - length + 1
    if 1 / (n_blocks + 1) >= alpha:
        warn(
            "few_blocks",
            f"{series.source} gives {n_blocks} blocks, so no p-value can fall below "
            f"{1 / (n_blocks + 1):.3g}, and alpha is {alpha:g}. Use more frames or shorter blocks.",
            CalibrationWarning,
        )


def _rule(
    n_frames: int, n_regions: int, beta: float, epsilon: float, constant: float | None
) -> int:
    def rate(decay: float) -> float:
        reduced = min(4 * decay - 3, 2 * decay - 1)
        divisor = (3 - epsilon) * reduced + 4
        phi, psi = (2 * reduced + 4) / divisor, (5 * reduced + 12) * (1 - epsilon) / divisor
        return n_frames**phi * math.log(n_regions) ** psi

    if constant is None:
        constant = n_frames ** (2 / 3) / rate(_SHORT_MEMORY_BETA)
    length = max(1, math.floor(round(constant * rate(beta), 9)))
    if length > n_frames // 2:
        warn(
            "theory_blocks_capped",
            f"The paper's rule asks for blocks of {length} frames, of {n_frames} in all; using "
            f"{n_frames // 2}. Blocks this long make the bootstrap reject too often.",
            CalibrationWarning,
        )
    return min(length, n_frames // 2)


def _estimated_beta(series: RegionSeries) -> float:
    median = float(np.nanmedian(diagnostics.hurst(series).estimate))
    if 1.5 - median <= _SMALLEST_BETA:
        warn(
            "beyond_theory",
            f"The median Hurst exponent of {series.source} is {median:.2f}, and the paper's theory "
            "stops at 0.75. The block length is the rule's at that limit.",
            CalibrationWarning,
        )
    return max(1.5 - median, _SMALLEST_BETA)
