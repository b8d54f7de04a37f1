"""What remains of each named direct edge's change without the response that subjects share."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm.exceptions import SingularCovarianceError
from brainggm.inference._across_runs._direct_edges import DirectEdges
from brainggm.inference._across_runs._findings import NO_CHANGE_SHOWN
from brainggm.inference._across_runs._measures import Sample
from brainggm.inference._across_runs._neighbourhoods import Neighbourhoods
from brainggm.inference._across_runs._pair_tables import Effects, PairModels
from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._shared_response import Residuals
from brainggm.inference._across_runs._survey import shared_regions
from brainggm.inference._across_runs._triangles import to_pairs
from brainggm.inference._across_runs._variables import Model

_COLUMNS = {
    "difference": "difference_without_stimulus",
    "lower": "lower_without_stimulus",
    "upper": "upper_without_stimulus",
    "pvalue_uncorrected": "pvalue_without_stimulus",
}


class EdgesWithoutStimulus:
    """The edges that a table names, measured again in the stimulus check's residuals.

    Partial correlations need a positive definite matrix, which the product of two residuals need
    not be. So these come from the mean of the two, which holds some of the other subjects' noise.
    That leaves the mean edge as it is, and draws each subject's towards it, which is undone.
    """

    def __init__(self, direct: DirectEdges, table: pd.DataFrame, model: Model) -> None:
        self._direct, self._table, self._model = direct, table, model
        self._named = (table["status"] != NO_CHANGE_SHOWN).to_numpy()
        places = direct.places(table[self._named])
        self._chosen = direct.chosen.among(places)
        self._values = direct.values[:, :, places][model.rows]
        self._present = direct.present[:, places][model.rows]
        self._audiences = np.zeros(len(model.rows), bool)
        # For each unit and phase, how many others' noise it holds; zero if it is not locked.
        self._n_others = np.zeros(self._values.shape[:2])
        self._any_locked = False

    def add(
        self, unit: int, audience: bool, given: Any, residuals: dict[Any, list[Residuals | None]]
    ) -> None:
        """Measure one subject's locked phases, from the residuals of each recording."""
        self._any_locked, self._audiences[unit] = True, audience
        if not all(any(own) for own in residuals.values()):
            self._present[unit] = False
        if not self._present[unit].any():
            return
        phases, length = self._direct.weights.phases, self._direct.lengths[self._model.rows[unit]]
        regions = shared_regions([given[phase] for phase in phases])
        for phase, own in residuals.items():
            summary = _of_residuals(given[phase], self._chosen.regions, own)
            matrices = Sample(str(phase), summary, regions, slice(None)).matrices(length)
            try:
                each = [self._chosen.partial_correlations(m, regions, str(phase)) for m in matrices]
            except SingularCovarianceError:  # Too few of the frames are shared with the others.
                self._present[unit] = False
                return
            place = phases.index(phase)
            self._values[unit, place] = np.mean(each, axis=0)
            self._n_others[unit, place] = np.mean([run.n_others for run in own if run])

    def table(self, alpha: float) -> pd.DataFrame:
        """Return the table, with the new columns if any phase is locked in time."""
        if not self._any_locked:
            return self._table
        columns = {name: np.full(len(self._table), np.nan) for name in _COLUMNS.values()}
        if self._present.any():
            direct, rows, weights = self._direct, self._model.rows, self._direct.weights.weights
            tested = _effects(
                direct.chosen, np.dot(weights, direct.values[rows]), direct.present[rows]
            )
            named = _effects(self._chosen, np.dot(weights, self._spread_out()), self._present)
            # A few edges cannot tell how noisy a subject is.
            models = PairModels.of(replace(named, source=tested), self._model.design)
            estimates = models.estimates(named.values, alpha)
            for estimate, name in _COLUMNS.items():
                columns[name][self._named] = estimates[estimate]
        return self._table.assign(**columns)

    def _spread_out(self) -> NDArray[np.float64]:
        """Undo the pull of the others' noise, which with n of them is 1 / n of the way."""
        values = self._values.copy()
        lost = np.where(self._n_others > 1, 1 / (self._n_others - 1).clip(1), 0)
        for audience in np.unique(self._audiences):
            units = self._audiences == audience
            present = self._present[units, None]
            mean = (values[units] * present).sum(axis=0) / present.sum(axis=0).clip(1)
            values[units] += lost[units, :, None] * (values[units] - mean)
        return values


def _effects(pairs: Neighbourhoods, values: NDArray[Any], present: NDArray[np.bool_]) -> Effects:
    return Effects(pairs.regions, pairs.rows, pairs.columns, values * present, present)


def _of_residuals(
    phase: PhaseSummary, regions: NDArray[Any], residuals: list[Residuals | None]
) -> PhaseSummary:
    """Put each recording's mean residual in its place, as far as a ``Sample`` reads it."""
    runs = [own.values[:, 0] + own.values[:, 1] for own in residuals if own]
    for run in runs:
        run /= np.sqrt(np.einsum("ti,ti->i", run, run) / len(run)).clip(1e-12)
    n_free = [n * own.share for n, own in zip(phase.n_free, residuals, strict=True) if own]
    return replace(
        phase,
        regions=np.intersect1d(phase.regions, regions),
        series=np.vstack(runs),
        n_frames=np.array([len(run) for run in runs]),
        n_free=np.array(n_free),
        correlations=np.array([to_pairs(run.T @ run) / len(run) for run in runs], np.float64),
    )
