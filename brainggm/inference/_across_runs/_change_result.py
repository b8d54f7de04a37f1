"""The outcome of the change test, and its wording."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._display import Displayable
from brainggm._utils._messages import listing
from brainggm.inference._across_runs._measures import MEASURES


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ChangeResult(Displayable):
    """The outcome of :func:`brainggm.change_test`.

    With groups, ``pvalue``, ``edges`` and ``networks`` are about the second group's change minus
    the first's, and with covariates they are adjusted. The other tables never are.

    Attributes
    ----------
    design : {"cohort", "groups", "person"}
        Whether subjects' signs were flipped, their groups permuted, or one person's runs permuted.
    reference, target : str
        The phases.
    statistic : float
        The sum of products of different subjects' changes, over its standard deviation.
    pvalue : float
        For the hypothesis of no consistent change, or of the same change in both groups. NaN for
        one person with one run of each phase.
    reject : bool
        Whether ``pvalue`` is at most ``alpha``.
    smallest_pvalue : float
        The least that these subjects, runs or resamples can give.
    overall_pvalue : float
        The p-value without groups and covariates.
    null_distribution : numpy.ndarray
        The statistic of each resample.
    exact : bool
        Whether every resample was enumerated.
    subjects : pandas.DataFrame
        Each ``subject``'s ``score``: how far they moved along the others' mean change. With
        repeats, its one-sided ``pvalue`` and ``pvalue_holm``, the ``repeat_sd`` that it would have
        between mere repeats, and the ``threshold`` at which ``pvalue`` is ``alpha``; else NaN.
        Also the recordings (``n_reference``, ``n_target``), ``n_regions``, mean framewise
        displacement (``motion_reference``, ``motion_target``, ``motion_change``) and any ``group``.
    repeats : pandas.DataFrame
        The ``score`` of each later recording of a ``subject``'s ``phase`` against the earlier
        ones, scaled to compare with that subject's score.
    sizes : pandas.DataFrame
        A row for the ``contrast`` of the phases, and one for each repeated phase. ``size`` is the
        root mean square over pairs of the change that ``n_subjects`` share, and ``pvalue`` its
        test. ``distance`` is the same between two runs of one subject, noise included.
    edges : pandas.DataFrame
        Every pair, strongest first: ``region_i``, ``region_j``, the ``n_subjects`` who have it,
        its ``measure`` in ``reference`` and ``target``, their ``difference`` with the 1 - ``alpha``
        interval from ``lower`` to ``upper``, its t as ``statistic``, the family-wise ``pvalue``,
        ``pvalue_uncorrected`` and the FDR ``qvalue``. With groups all values are differences
        between groups, beside each one's unadjusted ``change_first`` and ``change_second``.
    networks : pandas.DataFrame or None
        The same for the mean over the pairs between ``network_i`` and ``network_j``, as a family
        of its own. None if no networks were given.
    kind : {"partial", "correlation"}
        What ``edges`` and ``networks`` hold.
    groups : tuple
        The first and the second label, or nothing.
    covariates : tuple of str
        What was adjusted for.
    alpha : float
        The nominal level.
    n_subjects : int
        Subjects tested.
    regions : numpy.ndarray
        Ids of the regions that some subject has.
    left_out : dict
        The subjects who were not tested, each with the reason.
    notes : tuple of str
        What a reader of these results should know, a sentence each.
    """

    design: str
    reference: str
    target: str
    statistic: float
    pvalue: float
    reject: bool
    smallest_pvalue: float
    overall_pvalue: float
    null_distribution: NDArray[np.float64]
    exact: bool
    subjects: pd.DataFrame
    repeats: pd.DataFrame
    sizes: pd.DataFrame
    edges: pd.DataFrame
    networks: pd.DataFrame | None
    kind: str
    groups: tuple[Any, ...]
    covariates: tuple[str, ...]
    alpha: float
    n_subjects: int
    regions: NDArray[Any]
    left_out: dict[Any, str]
    notes: tuple[str, ...]

    @property
    def measure(self) -> str:
        """What the tables hold, in words."""
        return MEASURES[self.kind]

    def summary(self) -> str:
        """Put the answer into sentences.

        Returns
        -------
        str
            Whether the network changed, in whom, the strongest effect with its interval, and the
            ``notes``.
        """
        parts = [self._answer()]
        if not self.groups and not self.covariates:
            parts += [self._beside_repeats(), self._in_whom()]
        parts += [self._strongest(self.edges, "region"), self._strongest(self.networks, "network")]
        return " ".join(filter(None, [*parts, *self.notes]))

    def to_frame(self) -> pd.DataFrame:
        """Summarise the test.

        Returns
        -------
        pandas.DataFrame
            One row.
        """
        settings = {"alpha": self.alpha, "exact": self.exact, "n_regions": len(self.regions)}
        return pd.DataFrame([self._headline() | settings])

    def _headline(self) -> dict[str, Any]:
        names = ("design", "reference", "target", "n_subjects", "pvalue", "reject", "measure")
        figures = {name: getattr(self, name) for name in names}
        if self.groups:
            figures["groups"] = f"{self.groups[1]} - {self.groups[0]}"
        if self.covariates:
            figures["covariates"] = listing(self.covariates)
        if self.subjects["pvalue_holm"].notna().any():
            figures["n_changed_subjects"] = int((self.subjects["pvalue_holm"] <= self.alpha).sum())
        return figures | {"n_changed_pairs": int((self.edges["pvalue"] <= self.alpha).sum())}

    def _preview(self) -> pd.DataFrame:
        return self.edges

    def _answer(self) -> str:
        change = f"change from {self.reference} to {self.target}"
        if np.isnan(self.pvalue):
            return f"The {change} could not be tested."
        if self.groups:
            verb = "differed" if self.reject else "was not shown to differ"
            finding = f"The {change} {verb} between {self.groups[0]} and {self.groups[1]}"
        else:
            finding = f"{'There was a' if self.reject else 'The data did not show a'} consistent "
            finding += change
        units = f"{self.n_subjects} subjects"
        if self.design == "person":
            units = (
                f"{self.subjects[['n_reference', 'n_target']].to_numpy().sum()} runs of one person"
            )
        adjusted = f", adjusted for {listing(self.covariates)}" if self.covariates else ""
        floor = ", the least possible" if self.pvalue <= self.smallest_pvalue else ""
        return f"{finding} ({units}{adjusted}, p = {self.pvalue:.2g}{floor})."

    def _beside_repeats(self) -> str:
        column = "distance" if self.design == "person" else "size"
        phases, *repeats = self.sizes.itertuples()
        beside = [
            f"{getattr(row, column):.2g} for {row.contrast}"
            for row in repeats
            if not np.isnan(getattr(row, column))
        ]
        if not beside:
            return ""
        what = "distance between runs" if self.design == "person" else "size of the shared change"
        return (
            f"The {what} was {getattr(phases, column):.2g} between the phases, against "
            f"{' and '.join(beside)}."
        )

    def _in_whom(self) -> str:
        tested = self.subjects["pvalue_holm"].dropna()
        if tested.empty:
            return ""
        return (
            f"{(tested <= self.alpha).sum()} of {len(tested)} subjects moved the others' way by "
            f"more than a repeat does (Holm, {self.alpha:g}); a change unlike the others' would "
            "not show."
        )

    def _strongest(self, table: pd.DataFrame | None, unit: str) -> str:
        if table is None or table["pvalue"].isna().all():
            return ""
        row = table.head(1).to_dict("records")[0]
        first, second = row[f"{unit}_i"], row[f"{unit}_j"]
        where = f"within {first}" if first == second else f"between {first} and {second}"
        measure = self.measure if unit == "region" else f"mean {self.measure}"
        if self.groups:
            verb = "differed between the groups"
            effect = f"changed by {row['difference']:+.2g} in {self.groups[1]} relative to "
            effect += f"{self.groups[0]} ("
        else:
            verb = "changed"
            effect = f"went from {row['reference']:.2g} to {row['target']:.2g} (a change of "
            effect += f"{row['difference']:+.2g}, "
        counts = [(table[column] <= self.alpha).sum() for column in ("pvalue", "qvalue")]
        pairs = "1 pair" if len(table) == 1 else f"{len(table):,} pairs"
        return (
            f"Of {pairs} of {unit}s, {counts[0]:,} {verb} at a family-wise level of "
            f"{self.alpha:g}, and {counts[1]:,} at that false discovery rate. In the strongest, "
            f"the {measure} {where} {effect}{100 * (1 - self.alpha):g}% interval "
            f"{row['lower']:.2g} to {row['upper']:.2g}, family-wise p = {row['pvalue']:.2g})."
        )
