"""How closely subjects follow a shared time course, and who is out of step with it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import Record, listing
from brainggm.inference._across_runs._check import as_table
from brainggm.inference._across_runs._phase_summary import mean_of_known
from brainggm.inference._across_runs._shared_response import Fit

# Haemodynamic delays differ by less than this many seconds, and one frame can be rounding. A
# run is out of step if its lag exceeds the median one by that much.
_LEAST_LAG = 3.0
_LEAST_LAG_IN_FRAMES = 2
# A recording does not follow the others if it lies this far below their median correlation, both
# as a share of it and in standard deviations.
_LEAST_SHARE_OF_ISC = 0.25
_LEAST_SHORTFALL = 4.0


class _RegionSynchrony(NamedTuple):
    phase: Any
    region: Any
    isc: float
    n_subjects: int


class _Alignment(NamedTuple):
    subject: Any
    phase: Any
    run: int
    isc: float
    in_step: bool
    lag: float
    isc_at_lag: float


class _Timing(NamedTuple):
    """A run's place in the alignment before it is judged, which takes the others'."""

    subject: Any
    run: int
    t_r: float | None
    fit: Fit


class Synchrony:
    """The fits of the phases that are locked in time, gathered a subject at a time."""

    def __init__(self, phases: Iterable[Any], regions: NDArray[Any]) -> None:
        self._regions = regions
        self._correlations: dict[Any, list[NDArray[np.float64]]] = {phase: [] for phase in phases}
        self._timings: dict[Any, list[_Timing]] = defaultdict(list)

    def add(self, subject: Any, phase: Any, t_r: float | None, fits: list[Fit]) -> None:
        """Count in one subject's recordings of a phase."""
        self._correlations[phase].append(mean_of_known([fit.isc for fit in fits]))
        for run, fit in enumerate(fits, start=1):
            timing = _Timing(subject, run, t_r, fit._replace(residuals=None))
            self._timings[phase, fit.showing].append(timing)

    def by_region(self) -> pd.DataFrame:
        """Return a result's ``synchrony``."""
        rows = [
            _RegionSynchrony(phase, *values)
            for phase, own in self._correlations.items()
            for values in zip(
                self._regions, mean_of_known(own), np.isfinite(own).sum(axis=0), strict=True
            )
        ]
        return as_table(rows, _RegionSynchrony)

    def by_run(self) -> pd.DataFrame:
        """Return a result's ``alignment``."""
        return as_table(self._aligned(), _Alignment)

    def records(self) -> tuple[Record, ...]:
        """Name the runs that are out of step."""
        return tuple(_step_records(self._aligned()))

    def _aligned(self) -> list[_Alignment]:
        phases = list(self._correlations)
        rows = (row for (phase, _), own in self._timings.items() for row in _alignment(phase, own))
        return sorted(rows, key=lambda row: (phases.index(row.phase), str(row.subject), row.run))


def _alignment(phase: Any, timings: list[_Timing]) -> Iterator[_Alignment]:
    """Judge the runs that share a response: which are early or late, and which do not follow."""
    fits = [timing.fit for timing in timings]
    means = np.array([mean_of_known(fit.isc) for fit in fits])
    usual_isc = np.median(np.nan_to_num(means))
    usual_error = np.median(np.nan_to_num([fit.error for fit in fits]))
    usual_lag = np.median([abs(fit.lag) for fit in fits])
    for (subject, run, t_r, fit), isc in zip(timings, means, strict=True):
        least_lag = max(_LEAST_LAG / (t_r or 1), _LEAST_LAG_IN_FRAMES) + usual_lag
        shortfall = _LEAST_SHORTFALL * max(fit.error, usual_error)
        if fit.shifted and abs(fit.lag) >= least_lag:
            yield _Alignment(subject, phase, run, isc, False, fit.lag, fit.isc_at_lag)
        elif isc < _LEAST_SHARE_OF_ISC * usual_isc and max(isc, 0) < usual_isc - shortfall:
            yield _Alignment(subject, phase, run, isc, False, np.nan, np.nan)
        else:
            yield _Alignment(subject, phase, run, isc, True, 0.0, isc)


def _step_records(rows: list[_Alignment]) -> Iterator[Record]:
    for phase in dict.fromkeys(row.phase for row in rows if not row.in_step):
        own = [row for row in rows if row.phase == phase]
        several, named = max(row.run for row in own) > 1, [row for row in own if not row.in_step]
        yield Record(
            "out_of_step",
            f"In {phase}, most subjects follow one time course, but not "
            f"{listing(_out_of_step(row, several) for row in named)}. Check their onsets, the "
            "frames that were cut, and that the stimulus was the same.",
            values={"phase": phase, "subjects": tuple(dict.fromkeys(row.subject for row in named))},
        )


def _out_of_step(row: _Alignment, several_runs: bool) -> str:
    timing = f"{abs(row.lag):.0f} frames {'late' if row.lag > 0 else 'early'}"
    run = f"run {row.run}, " if several_runs else ""
    return f"{row.subject} ({run}{'no lag fits' if np.isnan(row.lag) else timing})"
