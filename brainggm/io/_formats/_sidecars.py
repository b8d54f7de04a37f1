"""Taking values from a JSON sidecar, whatever has been put there."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import warn
from brainggm.series import RegionSeries

PLAUSIBLE_T_R = (0.02, 30.0)  # In seconds.


def plausible_t_r(t_r: Any, origin: str) -> float | None:
    """Accept a TR that a scanner could have used, and set any other aside with a warning."""
    shortest, longest = PLAUSIBLE_T_R
    if shortest <= (positive(t_r) or 0) <= longest:
        return float(t_r)
    warn(
        "sidecar_t_r_unusable",
        f"{origin} is {t_r!r}, not a number between {shortest:g} and {longest:g} seconds, so the "
        "TR is taken as unknown.",
    )
    return None


def with_coverage(series: RegionSeries, metadata: dict[str, Any]) -> RegionSeries:
    """Add a sidecar's coverage, if it has an entry for each region."""
    shares = numbers(metadata.get("Coverage"))
    if shares is None or len(shares) != series.shape[1]:
        return series
    return replace(series, coverage=np.nan_to_num(shares))


def nested(content: Any, *keys: str) -> dict[str, Any]:
    """Return the JSON object under the given keys, or an empty one."""
    for key in keys:
        content = nested(content).get(key)
    return content if isinstance(content, dict) else {}


def numbers(content: Any) -> NDArray[np.float64] | None:
    """Return a JSON list as an array, with NaN for anything but a number from 0 up."""
    if not isinstance(content, list):
        return None
    return np.array([0 if value == 0 else positive(value) for value in content], float)


def positive(value: Any) -> float | None:
    """Return a JSON value if it is a number above 0."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return float(value) if is_number and 0 < value < 1e300 else None
