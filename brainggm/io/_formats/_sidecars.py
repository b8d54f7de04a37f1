"""What a sidecar says about timing, filters and regressors, under the keys that we write."""

import re
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import warn
from brainggm.series import RegionSeries

PLAUSIBLE_T_R = (0.02, 30.0)  # In seconds.


def repetition_time(metadata: dict[str, Any], path: Path) -> float | None:
    """Return the TR in seconds that a sidecar gives, if a scanner could have used it."""
    t_r = metadata.get("RepetitionTime")
    if t_r is None and (frequency := positive(metadata.get("SamplingFrequency"))):
        t_r = 1 / frequency
    return None if t_r is None else plausible_t_r(t_r, f"The TR in the sidecar of {path}")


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


def filter_cutoffs(metadata: dict[str, Any]) -> tuple[float | None, float | None]:
    """Return the high-pass and low-pass cut-offs in Hz; of several, the narrowest band."""
    cutoffs = {"high": [metadata.get("HighPass")], "low": [metadata.get("LowPass")]}
    # BIDS leaves the names in SoftwareFilters open: either the key or the filter names the side.
    for name, settings in nested(metadata, "SoftwareFilters").items():
        for key, value in nested(settings).items():
            side = re.search(r"(high|low).?pass", f"{key} {name}".lower())
            if side and re.search(r"\(hz\)$|cut.?off( ?frequency)?$", key.lower()):
                cutoffs[side[1]].append(value)
    high, low = (filter(None, map(positive, values)) for values in cutoffs.values())
    return max(high, default=None), min(low, default=None)


def with_metadata(series: RegionSeries, metadata: dict[str, Any]) -> RegionSeries:
    """Add what a sidecar says about filtering, regression and scrubbing."""
    if scrubbed := int(positive(metadata.get("NumberOfVolumesDiscardedByMotionScrubbing")) or 0):
        warn(
            "scrubbed_unknown",
            f"{series.source}: {scrubbed} frames were scrubbed before it was written, and "
            "nothing says which, so lags across those gaps are too short.",
        )
    high_pass, low_pass = filter_cutoffs(metadata)
    return replace(
        series,
        high_pass=series.high_pass or high_pass,
        low_pass=series.low_pass or low_pass,
        n_regressors=positive(metadata.get("NumberOfRegressors")) or series.n_regressors,
        n_dropped=series.n_dropped + scrubbed,
    )


def with_motion(series: RegionSeries, motion: Any, origin: str) -> RegionSeries:
    """Add a framewise displacement that has an entry for each frame, the dropped ones too."""
    if motion is None:
        return series
    if len(motion) != len(series) + series.n_dropped:
        warn(
            "motion_length",
            f"{series.source} has {len(series) + series.n_dropped} frames and {origin} has "
            f"{len(motion)}, so its motion is taken as unknown.",
        )
        return series
    return replace(series, motion=motion[series.frames])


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
