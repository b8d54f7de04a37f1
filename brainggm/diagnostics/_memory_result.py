"""From a fitted slope to the answer on long memory, for one subject or for many."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from brainggm._utils._display import Displayable
from brainggm.diagnostics._periodogram import Floats
from brainggm.exceptions import InputError

# The paper's beta > 3/4, with H = 3/2 - beta.
THEORY_LIMIT = 0.75

MEMORY_COLUMNS = {
    "memory_hurst": "Hurst exponent from the spectrum, pooled over regions; n/a if it cannot tell.",
    "memory_lower": "Lower end of its 95% interval, which allows for short memory.",
    "memory_upper": "Upper end of that interval.",
    "memory_band_low": "Lowest frequency used, in Hz; in cycles per frame if the TR is unknown.",
    "memory_band_high": "Highest frequency used, in the same unit.",
    "p_memory": "p-value against short memory, the haemodynamic response included.",
    "long_memory": "Whether long memory is shown, not shown, or the data cannot tell.",
    "high_pass": "Cut-off of the high-pass filter, recorded or found, in the same unit.",
    "low_pass": "Cut-off of the low-pass filter, recorded or found, in the same unit.",
}

MEMORY_METHOD = (
    "Long memory was tested by a local Whittle fit (Robinson, 1995) to the spectrum above any "
    "high-pass cut-off and below 0.03 Hz, pooled over regions with allowance for their "
    "correlation, against the steepest slope that first-order autoregression or a haemodynamic "
    "response gives in that band."
)

# A wider interval holds most of the exponents that there are, 0 to 1. A lower limit would silence
# real runs of 20 minutes, and a higher one put forward figures that mean nothing.
_WIDEST_INTERVAL = 0.75
# If cleaning could have taken more than this from H, "not shown" would be said of H = 0.9 as well.
# A lower limit would silence denoised runs of 20 minutes.
_GREATEST_HIDDEN = 0.3
# The spread of real subjects' slopes, roughly. It sets their weights only, and so the width of the
# interval but not its coverage.
_SUBJECT_SPREAD = 0.2

_empty = partial(np.empty, 0)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MemoryResult(Displayable):
    """The outcome of :func:`brainggm.memory_test` or :func:`brainggm.diagnostics.pool_memory`.

    When the data cannot tell, every exponent and the p-value are NaN, and ``reason`` says why.
    Frequencies are in Hz, or in cycles per frame if ``t_r`` is None.

    Attributes
    ----------
    estimate : float
        The Hurst exponent H, pooled over regions.
    lower, upper : float
        Its interval: the sampling error, widened by ``allowance``.
    pvalue : float
        Against short memory.
    reject : bool
        Whether ``pvalue`` is at most ``alpha``, which shows long memory.
    reason : str
        Why the data cannot tell; otherwise empty.
    band : tuple of float
        The lowest and highest frequency used; NaN if none is left.
    high_pass, low_pass : float or None
        The cut-offs, as recorded, or else where the spectrum keeps about a quarter of its power.
    t_r : float or None
        The repetition time in seconds, if it is known.
    allowance : tuple of float
        How much of the estimate short memory and filters could have added, and how much the
        haemodynamic undershoot and unknown regressors could have taken away.
    slope, slope_error : float
        The log-log slope of the band, which is 1 - 2 H, and its standard error. They are kept when
        too rough to report, for pooling over subjects.
    regions : numpy.ndarray of shape (n_regions,)
        Region ids. Empty for a cohort, as are the next three.
    region_estimate, region_lower, region_upper : numpy.ndarray of shape (n_regions,)
        Each region's own exponent and interval. NaN for an unusable or constant region.
    frequencies, power : numpy.ndarray of shape (n_bins,)
        The mean spectral density of the z-scored regions, without any correction.
    n_frames, n_subjects : int
        The frames and the subjects that the slope rests on.
    alpha, confidence : float
        The level of the test, and the nominal coverage of the intervals.
    """

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    pvalue: float = np.nan
    reject: bool = False
    reason: str = ""
    band: tuple[float, float] = (np.nan, np.nan)
    high_pass: float | None = None
    low_pass: float | None = None
    t_r: float | None = None
    allowance: tuple[float, float] = (np.nan, np.nan)
    slope: float = np.nan
    slope_error: float = np.nan
    regions: NDArray[Any] = field(default_factory=_empty)
    region_estimate: NDArray[np.float64] = field(default_factory=_empty)
    region_lower: NDArray[np.float64] = field(default_factory=_empty)
    region_upper: NDArray[np.float64] = field(default_factory=_empty)
    frequencies: NDArray[np.float64] = field(default_factory=_empty)
    power: NDArray[np.float64] = field(default_factory=_empty)
    n_frames: int = 0
    n_subjects: int = 1
    alpha: float = 0.05
    confidence: float = 0.95

    @property
    def filtered(self) -> bool:
        """Whether a high-pass or low-pass filter is recorded or was found."""
        return bool(self.high_pass or self.low_pass)

    @property
    def verdict(self) -> str:
        """Long memory is "shown" or "not shown", or the data "cannot tell"."""
        return "cannot tell" if self.reason else "shown" if self.reject else "not shown"

    @property
    def theory(self) -> str:
        """Where the paper's condition H < 0.75 stands, or "cannot tell".

        It is "supported" if the whole interval meets it, "plausible" if the estimate does,
        "doubtful" if only the lower end does, and otherwise "implausible".
        """
        if self.reason:
            return "cannot tell"
        n_met = sum(value < THEORY_LIMIT for value in (self.lower, self.estimate, self.upper))
        return ("implausible", "doubtful", "plausible", "supported")[n_met]

    @property
    def unit(self) -> str:
        """The unit of the frequencies."""
        return "Hz" if self.t_r else "cycles per frame"

    @property
    def conclusion(self) -> str:
        """One sentence on whether long memory is shown, and on the paper's condition."""
        if self.reason:
            return f"Cannot tell whether memory is long, or H below 0.75: {self.reason}."
        pvalue = "p < 0.001" if self.pvalue < 0.001 else f"p = {self.pvalue:.2g}"
        return (
            f"Long memory is {self.verdict} ({pvalue}; H {self.estimate:.2f}, {self.lower:.2f} to "
            f"{self.upper:.2f}, from the spectrum at {self.band[0]:.2g}-{self.band[1]:.2g} "
            f"{self.unit}), and the paper's H < 0.75 is {self.theory}."
        )

    def summary(self) -> dict[str, Any]:
        """Sum the result up as one row of a table.

        Returns
        -------
        dict
            ``memory_hurst``, ``memory_lower``, ``memory_upper``, ``memory_band_low``,
            ``memory_band_high``, ``p_memory``, ``long_memory``, ``high_pass`` and ``low_pass``.
        """
        cutoffs = (self.high_pass or np.nan, self.low_pass or np.nan)
        values = (self.estimate, self.lower, self.upper, *self.band, self.pvalue, self.verdict)
        return dict(zip(MEMORY_COLUMNS, (*values, *cutoffs), strict=True))

    def to_frame(self) -> pd.DataFrame:
        """List the regions.

        Returns
        -------
        pandas.DataFrame
            ``region``, ``estimate``, ``lower`` and ``upper``.
        """
        columns = {name: getattr(self, f"region_{name}") for name in ("estimate", "lower", "upper")}
        return pd.DataFrame({"region": self.regions} | columns)

    def _headline(self) -> dict[str, Any]:
        if self.reason:
            return {"verdict": self.verdict, "reason": self.reason}
        names = ("verdict", "pvalue", "estimate", "lower", "upper")
        band = f"{self.band[0]:.2g}-{self.band[1]:.2g} {self.unit}"
        return {name: getattr(self, name) for name in names} | {"band": band, "theory": self.theory}

    def _preview(self) -> pd.DataFrame | None:
        return None if self.reason else self.to_frame()


def decide(result: MemoryResult, degrees_of_freedom: float) -> MemoryResult:
    """Add the exponent, its interval and the test to a fitted slope, or why there are none."""
    estimate, error = (1 - result.slope) / 2, result.slope_error / 2
    margin = special.stdtrit(degrees_of_freedom, (1 + result.confidence) / 2) * error
    rise, fall = result.allowance
    pvalue = float(special.stdtr(degrees_of_freedom, (0.5 + rise - estimate) / error))
    # At the usual levels, so that the caller's own do not decide whether there is an answer.
    usual_margin = special.stdtrit(degrees_of_freedom, 0.975) * error
    if reason := _why_not(result, estimate, usual_margin, shown=pvalue <= 0.05):
        return replace(result, reason=reason)
    return replace(
        result,
        estimate=estimate,
        lower=float(estimate - margin - rise),
        upper=float(estimate + margin + fall),
        pvalue=pvalue,
        reject=pvalue <= result.alpha,
    )


def pool_memory(
    results: Iterable[MemoryResult | None] | Mapping[Any, MemoryResult | None],
) -> MemoryResult:
    """Test for long memory in a cohort, with subjects as the units.

    Subjects whose own runs cannot tell still count, so a cohort of short runs may have an answer.
    Those without any band are left out, and there is no answer unless they are the minority.

    Parameters
    ----------
    results : iterable or mapping of MemoryResult
        One phase's results from :func:`brainggm.memory_test`, one per subject. None is skipped.
        The level and the confidence are the first one's.

    Returns
    -------
    MemoryResult
        For the mean exponent over subjects. Its band and cut-offs are their medians.

    Notes
    -----
    The slopes are averaged with weights :math:`1 / (s^2 + 0.2^2)`, where :math:`s` is a slope's
    standard error. The variance of the mean is the larger of what those errors and the spread
    between subjects give, with Satterthwaite's degrees of freedom.

    Examples
    --------
    >>> from brainggm import memory_test
    >>> from brainggm.simulation import FractionalNoise
    >>> runs = [FractionalNoise(0.8).sample(300, 20, rng=seed) for seed in range(8)]
    >>> pool_memory(memory_test(run, t_r=1.5) for run in runs).verdict
    'shown'
    """
    if isinstance(results, MemoryResult):
        return results
    given = results.values() if isinstance(results, Mapping) else results
    subjects = [result for result in given if result is not None]
    if not subjects or not all(isinstance(result, MemoryResult) for result in subjects):
        kinds = sorted({type(result).__name__ for result in subjects})
        raise InputError(
            f"Expected outcomes of brainggm.memory_test; got {', '.join(kinds) or 'none'}."
        )
    fitted = [result for result in subjects if np.isfinite(result.slope)]
    if len(subjects) == 1:
        return subjects[0]
    if 2 * len(fitted) <= len(subjects):
        reasons = Counter(one.reason for one in subjects if np.isnan(one.slope))
        return replace(_shared(subjects), reason=reasons.most_common(1)[0][0])
    slopes, errors = np.transpose([(one.slope, one.slope_error) for one in fitted])
    weights = 1 / (errors**2 + _SUBJECT_SPREAD**2)
    weights /= weights.sum()
    slope, within = weights @ slopes, weights**2 @ errors**2
    variance = max(within, weights**2 @ ((slopes - slope) ** 2 / (1 - weights)))
    # The floor only keeps the degrees of freedom finite when subjects agree within their errors.
    excess_share = max(1 - within / variance, 0.1)
    rise, fall = weights @ np.array([one.allowance for one in fitted])
    low, high = np.median([one.band for one in fitted], axis=0)
    pooled = replace(
        _shared(fitted),
        slope=float(slope),
        slope_error=float(np.sqrt(variance)),
        allowance=(float(rise), float(fall)),
        band=(float(low), float(high)),
    )
    return decide(pooled, (len(fitted) - 1) / excess_share**2)


def mean_spectrum(spectra: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Take the geometric mean of spectra, on the frequencies of the one that has the most."""
    spectra = [spectrum for spectrum in spectra if len(spectrum[0])]
    if not spectra:
        return np.empty(0), np.empty(0)
    grid = max((frequencies for frequencies, _ in spectra), key=len)
    logs = [
        np.interp(grid, frequencies, np.log(power + np.finfo(float).tiny), np.nan, np.nan)
        for frequencies, power in spectra
    ]
    return grid, np.exp(np.nanmean(logs, axis=0))


def usual_cutoff(cutoffs: Sequence[float | None]) -> float | None:
    """Return the median cut-off, if at least half of the runs or subjects have one."""
    found = [cutoff for cutoff in cutoffs if cutoff]
    return float(np.median(found)) if found and 2 * len(found) >= len(cutoffs) else None


def _why_not(result: MemoryResult, estimate: float, margin: float, shown: bool) -> str:
    """Say why the slope is no answer, if it is none."""
    rise, fall = result.allowance
    spectrum = f"the spectrum at {result.band[0]:.2g}-{result.band[1]:.2g} {result.unit}"
    # No BOLD signal is antipersistent, so an interval below 1/2 is the cleaning's doing.
    if estimate + margin + min(fall, _GREATEST_HIDDEN) < 0.5:
        return f"{spectrum} climbs with frequency, the trace of a filter or of confound regression"
    if fall > _GREATEST_HIDDEN and not shown:
        return f"in runs this short, confound regression can flatten {spectrum}"
    if rise + fall + 2 * margin <= _WIDEST_INTERVAL:
        return ""
    if rise > _WIDEST_INTERVAL / 2:
        return f"{spectrum} and above falls as steeply as drift or strong short memory makes it"
    remedy = "longer runs"
    if rise + fall < _WIDEST_INTERVAL / 2:
        remedy += " or more subjects" if result.n_subjects > 1 else ", more runs or more regions"
    return f"{spectrum} holds too little; it takes {remedy}"


def _shared(subjects: list[MemoryResult]) -> MemoryResult:
    frequencies, power = mean_spectrum([(one.frequencies, one.power) for one in subjects])
    t_rs = [one.t_r for one in subjects if one.t_r]
    return MemoryResult(
        high_pass=usual_cutoff([one.high_pass for one in subjects]),
        low_pass=usual_cutoff([one.low_pass for one in subjects]),
        t_r=float(np.median(t_rs)) if len(t_rs) == len(subjects) else None,
        frequencies=frequencies,
        power=power,
        n_frames=sum(one.n_frames for one in subjects),
        n_subjects=len(subjects),
        alpha=subjects[0].alpha,
        confidence=subjects[0].confidence,
    )
