"""The check for filters that one phase or group had, and another had not."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from brainggm._utils._messages import Record, listing, option
from brainggm.diagnostics import FilterTrace, UnlikeFilter, filter_trace, unlike_filters
from brainggm.inference._across_runs._check import Check, sides_of, spread
from brainggm.inference._across_runs._lineup import Lineup
from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._survey import Summaries, Survey
from brainggm.inference._across_runs._variables import Model
from brainggm.series import RegionSeries

# A pipeline filters everyone alike, so the spectra of a few subjects and regions show it. More
# are read to confirm a finding.
_SPECTRA = 8
_MORE_SPECTRA = 32
_SPECTRAL_REGIONS = 48
_NO_SPECTRUM: Any = {
    "n_frames": 0,
    "dropped": 0.0,
    "frequencies": np.empty(0),
    "power": np.empty(0),
}


class FilterCheck:
    """Compares the filters of the phases; or with one phase, those of the two sides tested."""

    def __init__(self, summaries: Summaries, survey: Survey, lineup: Lineup) -> None:
        self._summaries, self._survey, self._lineup = summaries, survey, lineup
        self._phases = survey.weights.phases

    def run(self, model: Model) -> tuple[Check, Record] | None:
        """Return the row and the warning, if the filters were unlike."""
        if self._survey.weights.is_contrast:
            found = self._unlike_phases
        else:
            found = self._unlike_sides(model, _SPECTRA) and self._unlike_sides(model, _MORE_SPECTRA)
        return (_row(found), _record(found)) if found else None

    @cached_property
    def _unlike_phases(self) -> list[UnlikeFilter]:
        phases, rows = list(map(str, self._phases)), range(len(self._survey.subjects))

        def compare(n_spectra: int) -> list[UnlikeFilter]:
            traces = self._traces(rows, n_spectra)
            return unlike_filters(dict(zip(phases, own, strict=True)) for own in traces)

        return compare(_SPECTRA) and compare(_MORE_SPECTRA)

    def _unlike_sides(self, model: Model, n_spectra: int) -> list[UnlikeFilter]:
        sides = sides_of(model)
        names, n_couples = [side.name for side in sides], min(len(side.rows) for side in sides)
        rows = (side.rows[spread(len(side.rows), n_couples)] for side in sides)
        couples = zip(*(self._traces(own, n_spectra) for own in rows), strict=True)
        found = unlike_filters(dict(zip(names, a + b, strict=True)) for a, b in couples)
        # Filters that vary on both sides alike set neither apart.
        return [one for one in found if 2 * one.n_subjects > one.n_compared]

    def _traces(self, rows: Any, n_spectra: int) -> Iterator[list[FilterTrace | None]]:
        """Yield each subject's records for each phase, and for a few their spectra too."""
        probed = set(spread(len(rows), n_spectra))
        for place, row in enumerate(rows):
            subject = self._lineup.subjects[row]
            if place in probed and all(subject.filters):
                given = self._summaries[subject.name]
                yield [filter_trace(_sample_of(given[phase])) for phase in self._phases]
            else:
                yield [own and _of_records(own) for own in subject.filters]


def _of_records(filters: Any) -> FilterTrace:
    recorded = {name: filters[name] for name in ("t_r", "high_pass", "low_pass")}
    return FilterTrace(**recorded, **_NO_SPECTRUM)


def _sample_of(phase: PhaseSummary) -> RegionSeries:
    values = phase.series[:, spread(len(phase.regions), _SPECTRAL_REGIONS)].astype(np.float64)
    recordings = np.repeat(np.arange(len(phase.n_frames)), phase.n_frames)
    return RegionSeries(
        values, frames=phase.frames, runs=phase.runs, recordings=recordings, **phase.filters
    )


def _row(found: list[UnlikeFilter]) -> Check:
    phases = listing(dict.fromkeys(name for one in found for name in (one.phase, one.other)))
    count = max(one.n_subjects for one in found)
    return Check("filter", "not_survived", "unlike_filters", n_subjects=count, phases=phases)


def _record(found: list[UnlikeFilter]) -> Record:
    def finding(one: UnlikeFilter) -> str:
        side = "above" if one.edge == "low_pass" else "below"
        source = "records" if one.recorded else "spectra"
        return (
            f"{one.phase} lacks frequencies {side} {'' if one.recorded else 'about '}"
            f"{one.cutoff:.2g} {one.unit} that {one.other} has (by the {source}, in "
            f"{one.n_subjects} of {one.n_compared} compared)"
        )

    edges = " and ".join(dict.fromkeys(option(one.edge) for one in found))
    return Record(
        "unlike_filters",
        f"The runs were filtered differently: {listing(map(finding, found), 3)}. A filter alone "
        "moves correlations as far as a task does. Start from unfiltered data, and filter all runs "
        f"alike with {edges}.",
    )
