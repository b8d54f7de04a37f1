"""Detrending, filtering and confound regression that never look at a dropped frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth

from brainggm._utils._messages import option
from brainggm._utils._threads import single_threaded_blas
from brainggm.exceptions import InputError
from brainggm.series import RegionSeries, check_finite, constant_regions, stack_runs

# What is left of a region this small beside its values is rounding error.
_RESIDUE = 1e-11
_MIN_DEGREES_OF_FREEDOM = 3
# That of nilearn's Butterworth filter, and the frames that it pads with by number of cut-offs.
_FILTER_ORDER = 5
_FILTER_PADDING = {1: 18, 2: 33}


@dataclass(frozen=True, kw_only=True)
class Filtering:
    """What to remove from a run besides confounds. Cut-offs are in Hz."""

    detrend: bool = False
    high_pass: float | None = None
    low_pass: float | None = None

    def _check(self) -> None:
        if not isinstance(self.detrend, bool | np.bool_):
            raise InputError(f"detrend must be True or False; got {self.detrend!r}.")
        for name, value in self._cutoffs.items():
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < np.inf:
                raise InputError(
                    f"{option(name)} must be a frequency in Hz above 0, or None; got {value!r}."
                )
        if self.high_pass and self.low_pass and self.high_pass >= self.low_pass:
            raise InputError(
                f"{option('high_pass')} ({self.high_pass} Hz) must be below "
                f"{option('low_pass')} ({self.low_pass} Hz), or no frequency is left."
            )

    @property
    def _cutoffs(self) -> dict[str, float]:
        """The cut-offs that are set, by name."""
        both = {"high_pass": self.high_pass, "low_pass": self.low_pass}
        return {name: value for name, value in both.items() if value is not None}

    def _check_t_r(self, t_r: float | None, name: str, why_unknown: str) -> None:
        """Refuse a filter that the TR, or the lack of one, does not allow."""
        for kind, cutoff in self._cutoffs.items():
            if t_r is None:
                raise InputError(
                    f"{name}: {option(kind)} needs the repetition time (TR), and {why_unknown}. "
                    f"Give {option('t_r')} in seconds."
                )
            if cutoff >= 0.5 / t_r:
                raise InputError(
                    f"{name}: {option(kind)} must be below {0.5 / t_r:.4g} Hz, the Nyquist "
                    f"frequency at a TR of {t_r:g} s; got {cutoff}. Cut-offs are in Hz, not "
                    "seconds."
                )


def clean_run(
    series: RegionSeries, regressors: NDArray[np.float64] | None, filtering: Filtering
) -> RegionSeries:
    """Clean one run, whose dropped frames are already gone; ``regressors`` has a row per kept one.

    With no frame dropped this equals ``nilearn.signal.clean`` without standardizing. A series of
    several runs takes no regressors, and is cleaned run by run.
    """
    if regressors is None and not filtering.detrend and not filtering._cutoffs:
        return series
    check_finite(series, allow_unusable=True)
    if len(runs := series.split_runs()) > 1:
        cleaned = [clean_run(run, None, filtering) for run in runs]
        stacked = stack_runs(cleaned, series.source or "")
        return replace(
            stacked, runs=series.runs, recordings=series.recordings, n_dropped=series.n_dropped
        )
    usable = series.usable
    if not usable.any():
        return series
    signals = raw = series.data[:, usable]
    nuisance = np.empty((len(series), 0)) if regressors is None else regressors
    nuisance = nuisance[:, ~constant_regions(nuisance)]
    with single_threaded_blas():
        if filtering._cutoffs:
            both = _filter(np.hstack([signals, nuisance]), series, filtering)
            signals, nuisance = np.hsplit(both, [signals.shape[1]])
        elif filtering.detrend:
            # nilearn's own trend counts rows, and so bends wherever frames are missing.
            nuisance = np.column_stack([nuisance, series.frames])
            signals = signals - signals.mean(axis=0)
        signals, basis = _regress(signals, nuisance, series)
    # Left as it is, such residue would later be scaled up and pass for signal.
    emptied = np.ptp(signals, axis=0) <= _RESIDUE * np.abs(raw).max(axis=0)
    data = np.full(series.shape, np.nan)
    data[:, usable] = np.where(emptied, signals.mean(axis=0), signals)
    return replace(
        series._filtered(filtering.high_pass, filtering.low_pass, "butterworth", _FILTER_ORDER),
        data=data,
        n_regressors=series.n_regressors + basis.shape[1],
        confound_basis=_beside(series.confound_basis, basis),
    )


def regress_later(
    runs: Sequence[RegionSeries],
    designs: Sequence[NDArray[np.float64]],
    filtering: Filtering,
    least: float,
) -> list[tuple[RegionSeries, NDArray[np.float64]]]:
    """Regress more out of cleaned runs, with the result of having done it all at once.

    The runs share the coefficients, and each comes back with the leverage of its frames.
    Combinations of the regressors whose norm is under ``least`` are too slight to be worth a
    degree of freedom.
    """
    with single_threaded_blas():
        design = np.vstack([_alike(*pair, filtering) for pair in zip(designs, runs, strict=True)])
        basis, norms, _ = np.linalg.svd(design, full_matrices=False)
        parts = np.split(basis[:, norms > least], np.cumsum([len(run) for run in runs]))[:-1]
        weights = sum(
            part.T @ np.nan_to_num(run.data) for part, run in zip(parts, runs, strict=True)
        )
        fits = [part @ weights for part in parts]
    cleaned = []
    for run, part, fit in zip(runs, parts, fits, strict=True):
        earlier, shares = run.confound_basis, (part**2).sum(axis=1)
        leverage = shares + 1 / len(run) + (0 if earlier is None else (earlier**2).sum(axis=1))
        run = replace(
            run,
            data=run.data - np.where(constant_regions(run.data), 0, fit),
            n_regressors=run.n_regressors + round(shares.sum(), 6),
            # A run's rows of a shared basis are not orthonormal.
            confound_basis=_beside(earlier, part) if len(runs) == 1 else earlier,
        )
        cleaned.append((run, leverage))
    return cleaned


def _alike(
    regressors: NDArray[np.float64], series: RegionSeries, filtering: Filtering
) -> NDArray[np.float64]:
    """Clean regressors as the series has been."""
    if filtering._cutoffs:
        regressors = _filter(regressors, series, filtering)
    regressors = regressors - regressors.mean(axis=0)
    if (earlier := series.confound_basis) is not None:
        regressors -= earlier @ (earlier.T @ regressors)
    return regressors


def frame_counts(series: RegionSeries) -> str:
    """Say how many frames a run has kept, for a message."""
    if not series.n_dropped:
        return f"it has {len(series)} frames"
    total = len(series) + series.n_dropped
    return f"{len(series)} of its {total} frames are left after dropping {series.n_dropped}"


def _filter(
    values: NDArray[np.float64], series: RegionSeries, filtering: Filtering
) -> NDArray[np.float64]:
    rows = series.frames - series.frames[0]
    if rows[-1] < (padding := _FILTER_PADDING[len(filtering._cutoffs)]):
        raise InputError(
            f"{series.source} is too short to filter: {frame_counts(series)}, and the filter needs "
            f"a span of more than {padding}. Leave out the filter or the run."
        )
    # Gaps are bridged here because nilearn 0.14 lets some censored values through. Straight
    # lines, unlike its cubic spline, cannot overshoot in a long gap and ring into kept frames.
    bridged = np.column_stack([np.interp(np.arange(rows[-1] + 1), rows, v) for v in values.T])
    return _nilearn_clean(
        bridged,
        detrend=bool(filtering.detrend),
        filter="butterworth",
        t_r=series.t_r,
        butterworth__copy=True,
        **{name: float(cutoff) for name, cutoff in filtering._cutoffs.items()},
    )[rows]


def _regress(
    signals: NDArray[np.float64], nuisance: NDArray[np.float64], series: RegionSeries
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the residuals, and an orthonormal basis of the regressors."""
    if nuisance.shape[1] == 0:
        return signals, nuisance
    # An orthonormal basis, so that a repeated column cannot add a regressor of rounding error.
    centred = nuisance - nuisance.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    basis, weights, _ = np.linalg.svd(centred / np.where(lengths, lengths, 1), full_matrices=False)
    basis = basis[:, weights > 1e-12 * weights[0]]
    if len(series) - basis.shape[1] - 1 < _MIN_DEGREES_OF_FREEDOM:
        raise InputError(
            f"{series.source} has too few frames to regress out {nuisance.shape[1]} confounds: "
            f"{frame_counts(series)}, so next to nothing would remain. Use fewer confounds, "
            "censor less, or leave out this run."
        )
    residuals = _nilearn_clean(signals, detrend=False, filter=False, t_r=None, confounds=basis)
    return residuals, basis


def _beside(
    earlier: NDArray[np.float64] | None, basis: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """Extend the basis of what was regressed out before."""
    if basis.shape[1] == 0:
        return earlier
    return basis if earlier is None else np.asarray(orth(np.hstack([earlier, basis])))


def _nilearn_clean(values: NDArray[np.float64], **options: Any) -> NDArray[np.float64]:
    from nilearn.signal import clean

    return np.asarray(clean(values, standardize=None, **options))
