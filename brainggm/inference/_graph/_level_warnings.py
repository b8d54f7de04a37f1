"""Where the paper's tests were measured to reject a true graph too often."""

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import warn
from brainggm.exceptions import CalibrationWarning
from brainggm.inference._common._graph_results import GraphTestResult
from brainggm.series import RegionSeries

# Beyond either limit, the level at a nominal 0.05 can pass 0.1 (scripts/studies/calibration.py).
_FEWEST_FRAMES = 1000
_MAX_DEGREE_SHARE = 0.02
# More regions and lags would sharpen a rough warning at the cost of the test's speed.
_SAMPLED_REGIONS = 32
_LAGS = 20


def warn_if_direct_unreliable(series: RegionSeries, graph: NDArray[np.bool_]) -> None:
    """Warn when the series is short, or the supports take up too much of what it is worth."""
    degrees = graph.sum(axis=1)
    tested = degrees[degrees < len(graph) - 1]
    if not len(tested):
        return
    if len(series) < _FEWEST_FRAMES:
        cause = f"it has {len(series)} frames, fewer than {_FEWEST_FRAMES}"
    elif tested.mean() > _MAX_DEGREE_SHARE * (n_effective := effective_frames(series)):
        cause = (
            f"the mean degree is {tested.mean():.0f}, and its {len(series)} frames are worth about "
            f"{n_effective:.0f} independent ones"
        )
    else:
        return
    warn(
        "direct_level",
        f"The direct bootstrap can reject a true graph too often on data like {series.source}: "
        f"{cause}. The studentized test keeps its level (in a cohort, p_studentized).",
        CalibrationWarning,
    )


def warn_if_pumps_decide(series: RegionSeries, result: GraphTestResult, direct: float) -> None:
    """Warn when the empowered test rejects and the ``direct`` statistic alone would not."""
    if direct <= result.critical_value < result.statistic:
        warn(
            "pumped_rejection",
            f"{series.source}: this rejection rests on the edges judged spurious. With the default "
            "delta that also happens to a true graph whose weakest edges are within a few standard "
            "errors of zero. Choose delta with brainggm.inference.tune_empowered.",
            CalibrationWarning,
        )


def effective_frames(series: RegionSeries) -> float:
    """Return the number of frames over the sum of squared autocorrelations, from a few regions."""
    sample = series.data[:, :: -(-series.shape[1] // _SAMPLED_REGIONS)]
    sample = sample - sample.mean(axis=0)
    sample /= np.linalg.norm(sample, axis=0) * np.sqrt(sample.shape[1])
    lags = range(1, min(_LAGS, len(sample) // 4) + 1)
    autocorrelation = np.array([np.vdot(sample[lag:], sample[:-lag]) for lag in lags])
    return float(len(sample) / (1 + 2 * autocorrelation @ autocorrelation))


def warn_if_complete(series: RegionSeries, graph: NDArray[np.bool_]) -> None:
    """Warn when no pair is left off the graph."""
    if np.count_nonzero(graph) == len(graph) * (len(graph) - 1):
        warn(
            "complete_graph",
            f"The graph joins all {len(graph)} regions of {series.source}, so no missing edge was "
            "tested: a p-value of 1 is no evidence for it.",
            CalibrationWarning,
        )
