"""The outcome of the change test and of the association test."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._display import Displayable
from brainggm._utils._earlier_releases import change_fields
from brainggm._utils._messages import Record, listing
from brainggm.inference._across_runs._answer import summarize
from brainggm.inference._across_runs._findings import is_found, short_answer
from brainggm.inference._across_runs._measures import MEASURES
from brainggm.inference._across_runs._phase_weights import PhaseWeights
from brainggm.inference._across_runs._study_design import StudyDesign


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ChangeResult(Displayable):
    """The outcome of :func:`brainggm.change_test`.

    With groups, ``pvalue``, ``size`` and the tables of regions, networks and pairs are about the
    second group's change minus the first's. With a predictor they are about the slope of the
    change, and with covariates they are adjusted. Scores, ``repeats`` and ``sizes`` never are.

    Attributes
    ----------
    design : {"cohort", "groups", "predictor", "person"}
        Whether subjects' signs were flipped, their groups or predictor permuted, or one person's
        runs permuted.
    reference, target : str
        The phases; for a contrast, its negative and its positive terms.
    weights : dict
        The weight of each phase.
    statistic : float
        The sum of products of different subjects' changes, over its standard deviation.
    pvalue : float
        For the hypothesis of no consistent change, or of none that goes with the groups or the
        predictor. NaN for one person with one run of each phase.
    reject : bool
        Whether ``pvalue`` is at most ``level``.
    smallest_pvalue : float
        The least that these subjects, runs or resamples can give.
    overall_pvalue : float
        The p-value without groups, predictor and covariates.
    null_distribution : numpy.ndarray
        The statistic of each resample.
    exact : bool
        Whether every resample was enumerated.
    rms_difference : float
        The root mean square over pairs of the tested effect on plain correlations, corrected for
        noise. With a predictor it is per unit of that.
    rms_interval : tuple of float
        Its 1 - ``alpha`` interval.
    size : float
        The same for the whitened correlations that are tested. Whitening discounts what all
        regions share, so it is no change in correlation, and can be smaller or larger.
    size_interval : tuple of float
        Its 1 - ``alpha`` interval. The upper end is the largest effect that the data allow. NaN
        where the effect rests on too few subjects to tell, as in a group of two.
    checks : pandas.DataFrame
        A row for each rival explanation that applies. The ``check`` is "stimulus" if subjects share
        a time course, "motion" if displacement is known, "order" if a phase is repeated, and
        "filter" if the phases were filtered differently. ``pvalue`` and ``size`` are for an effect
        beyond that rival, in ``n_subjects``; ``phases`` names those concerned. The ``outcome`` is
        "survived", "not_survived" or "unchecked". A ``reason`` is "too_few", "entangled" (with the
        tested effect), "not_stored" (by an earlier release), "unlike_filters",
        "unlike_global_signal" (a "filter" too: it was regressed on one side only), or empty.
    synchrony : pandas.DataFrame
        For each ``phase`` that is locked in time and each ``region``, the intersubject correlation
        ``isc``: that of a subject with the others' mean, averaged over ``n_subjects``.
    alignment : pandas.DataFrame
        For each ``subject``'s ``run`` of such a ``phase``, its ``isc`` averaged over regions, and
        whether it is ``in_step``. If not, ``lag`` is how many frames it comes after the others, and
        ``isc_at_lag`` what it then reaches; both are NaN if no lag fits.
    by_region : pandas.DataFrame
        Every ``region``, strongest first, with the ``n_subjects`` who have it. ``size`` is the
        root mean square of the effect over its pairs, tested by ``statistic``, with a family-wise
        ``pvalue``, ``pvalue_uncorrected`` and the FDR ``qvalue``. ``difference``, from ``lower``
        to ``upper``, is the effect on its mean correlation, whose ``direction`` is "stronger",
        "weaker" or, if that interval holds zero, "mixed". ``partner`` and ``partner_network`` are
        those with which the effect is largest, by ``partner_difference`` and
        ``partner_network_difference``.
    subjects : pandas.DataFrame
        Each ``subject``'s ``score``: how far they moved along the others' mean change. With
        repeats, its one-sided ``pvalue`` and ``pvalue_holm``, the ``repeat_sd`` that it would have
        between mere repeats, and the ``threshold`` at which ``pvalue`` is ``alpha``; else NaN.
        Also the recordings (``n_reference``, ``n_target``), ``n_regions``, mean framewise
        displacement (``motion_reference``, ``motion_target``, ``motion_change``). With a ``group``
        or ``predictor``, ``held_out_score`` is the subject's place along the effect that was
        fitted to the others alone. If ``edges`` weights the subjects, ``noise_weight`` says how.
    repeats : pandas.DataFrame
        The ``score`` of each later recording of a ``subject``'s ``phase`` against the earlier
        ones, scaled to compare with that subject's score.
    sizes : pandas.DataFrame
        A row for the ``contrast`` of the phases, and one for each repeated phase. ``size`` is the
        root mean square over pairs of the change that ``n_subjects`` share, with its interval from
        ``lower`` to ``upper`` and its ``pvalue``. ``distance`` is the same between two runs of one
        subject, noise included. ``rms_difference``, from ``rms_lower`` to ``rms_upper``, is the
        size in plain correlations.
    hypotheses : pandas.DataFrame or None
        With ``between``, a row for each ``side_a`` and ``side_b``, with the columns of ``edges``.
        Its measure is the mean plain correlation over the ``n_pairs`` that join the sides, and
        ``pvalue`` is corrected over these rows alone.
    hypothesis_values : pandas.DataFrame or None
        Each ``subject``'s own ``value`` for each of them, as in ``direct_values``.
    seed_maps : pandas.DataFrame or None
        Where one side is every region, the same as ``hypotheses`` for the other side with each
        ``region`` outside it. P-values are corrected over the regions of one map.
    direct : pandas.DataFrame or None
        The direct connections: a row per tested pair, clearest first, with the columns of
        ``edges``. Its measure is the partial correlation given the two regions' neighbours, and
        ``strength`` is its mean over all phases and subjects. Where ``qvalue`` is at most
        ``level``, the ``status`` is "gained" or "lost" if it crosses ``min_strength``, and else
        "stronger" or "weaker"; otherwise it is "no change shown". A slope, or a difference between
        changes, is only ever stronger or weaker. Where a phase is locked in time, a named edge also
        has ``difference_without_stimulus``, from ``lower_without_stimulus`` to
        ``upper_without_stimulus``, and the uncorrected ``pvalue_without_stimulus``. None for under
        three subjects.
    direct_values : pandas.DataFrame or None
        For each edge that ``direct`` names, each ``subject``'s own ``value``. Where that is a
        change, it is ``target`` minus ``reference``.
    n_neighbours : int
        How many of a region's likeliest neighbours ``direct`` is conditional on.
    both_ends : bool
        Whether ``direct`` accounts for a pair's two neighbourhoods together, as from 20 subjects
        on, and not for each in turn.
    min_strength : float
        The least partial correlation that counts as a connection.
    edges : pandas.DataFrame
        Every pair, strongest first: ``region_i``, ``region_j``, the ``n_subjects`` who have it,
        its ``measure`` in ``reference`` and ``target``, their ``difference`` with the 1 - ``alpha``
        interval from ``lower`` to ``upper``, its t as ``statistic``, the family-wise ``pvalue``,
        ``pvalue_uncorrected`` and the FDR ``qvalue``. With groups all values are differences
        between groups, beside each one's unadjusted ``change_first`` and ``change_second``. With a
        predictor they are slopes, beside the mean ``change``.
    correlations, partial_correlations : pandas.DataFrame
        That table for each measure: which pairs changed, and which changes are direct. ``edges``
        is one of them. The second is None where it cannot be had.
    networks : pandas.DataFrame or None
        The same for the mean over the pairs between ``network_i`` and ``network_j``, as a family
        of its own. None if no networks were given.
    network_correlations : pandas.DataFrame or None
        The same in plain correlations, whatever ``kind`` is.
    kind : {"partial", "correlation"}
        What ``edges`` and ``networks`` hold.
    groups : tuple
        The reference group and then the others, or nothing.
    by_group : dict
        With three or more groups, the result of each against the reference group. Here their
        tables are then stacked, with a column ``group``, and p- and q-values are multiplied by
        their number. The other fields are those of the strongest.
    predictor : str or None
        The predictor's name.
    covariates : tuple of str
        What was adjusted for.
    origins : dict
        The value of each covariate at which the change was evaluated; None for the cohort's mix.
    alpha : float
        The nominal level.
    family_size : int
        How many tests, of targets or groups, share ``alpha`` equally.
    n_subjects : int
        Subjects tested.
    n_families : int
        The families that they belong to, or 0 if none were given.
    regions : numpy.ndarray
        Ids of the regions that some subject has.
    atlas : str, image, Bunch or None
        The atlas of the series, if that is known. Figures and maps take it from here.
    left_out : dict
        The subjects who were not tested, each with the reason.
    notes : tuple of str
        What a reader of these results should know, a sentence each.
    records : tuple
        The same, each with a ``code`` and ``values`` beside its ``message``.

    Notes
    -----
    A result of release 0.2.0 has no ``by_region``, ``size``, ``checks`` or second table of pairs.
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
    records: tuple[Record, ...] = ()
    weights: Mapping[Any, float] = field(default_factory=dict)
    size: float = np.nan
    size_interval: tuple[float, float] = (np.nan, np.nan)
    by_region: pd.DataFrame | None = None
    correlations: pd.DataFrame | None = None
    partial_correlations: pd.DataFrame | None = None
    by_group: Mapping[Any, ChangeResult] = field(default_factory=dict)
    predictor: str | None = None
    origins: Mapping[str, Any] = field(default_factory=dict)
    family_size: int = 1
    checks: pd.DataFrame | None = None
    synchrony: pd.DataFrame | None = None
    alignment: pd.DataFrame | None = None
    atlas: Any = None
    n_families: int = 0
    direct: pd.DataFrame | None = None
    direct_values: pd.DataFrame | None = None
    n_neighbours: int = 0
    both_ends: bool = False
    min_strength: float = np.nan
    rms_difference: float = np.nan
    rms_interval: tuple[float, float] = (np.nan, np.nan)
    network_correlations: pd.DataFrame | None = None
    hypotheses: pd.DataFrame | None = None
    _qvalues_resampled: bool = True
    hypothesis_values: pd.DataFrame | None = None
    seed_maps: pd.DataFrame | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(change_fields(state))

    @property
    def _study_design(self) -> StudyDesign:
        """What was asked. Words, figures and files go by this."""
        return StudyDesign(
            weights=PhaseWeights(tuple(self.weights), tuple(self.weights.values())),
            groups=self.groups,
            predictor=self.predictor or "",
            covariates=self.covariates,
            one_person=self.design == "person",
        )

    @property
    def _comparisons(self) -> list[ChangeResult]:
        """Each group's result against the reference group; or else this result alone."""
        return list(self.by_group.values()) or [self]

    @property
    def level(self) -> float:
        """The level at which the result is judged: its share of ``alpha``."""
        return self.alpha / self.family_size

    @property
    def is_change(self) -> bool:
        """Whether phases are compared, as opposed to subjects in one phase."""
        return len(self.weights) != 1

    @property
    def filtered_differently(self) -> bool:
        """Whether unlike filters, or an unlike global signal, bar a "Yes" despite ``reject``."""
        return self.checks is not None and bool((self.checks["check"] == "filter").any())

    @property
    def measure(self) -> str:
        """What the tables hold, in words."""
        return MEASURES[self.kind]

    def summary(self, names: Mapping[Any, str] | None = None) -> str:
        """Put the answer into sentences.

        Parameters
        ----------
        names : mapping, optional
            What to call each region id.

        Returns
        -------
        str
            A fact to a line: any hypotheses; the whole network, its regions, networks and pairs,
            the subjects and the ``notes``; and the direct connections. Slopes are per standard
            deviation of the predictor.
        """
        return summarize(self, names)

    def to_frame(self) -> pd.DataFrame:
        """Summarise the test.

        Returns
        -------
        pandas.DataFrame
            One row, whose ``answer`` is that of :meth:`summary`. Where ``filtered_differently``
            bars a "Yes", its ``reject`` is False and its counts are missing.
        """
        settings = {"alpha": self.alpha, "exact": self.exact, "n_regions": len(self.regions)}
        return pd.DataFrame([self._headline() | settings])

    def _headline(self) -> dict[str, Any]:
        names = ("design", "reference", "target", "n_subjects", "pvalue")
        figures = {name: getattr(self, name) for name in names}
        figures |= {"reject": is_found(self), "answer": short_answer(self), "measure": self.measure}
        if self.groups:
            figures["groups"] = f"{listing(self.groups[1:])} - {self.groups[0]}"
        if self.predictor:
            figures["predictor"] = self.predictor
        if self.covariates:
            figures["covariates"] = listing(self.covariates)
        counts = self._counts()
        return figures | (dict.fromkeys(counts, np.nan) if self.filtered_differently else counts)

    def _counts(self) -> dict[str, int]:
        counts = {}
        if "pvalue_holm" in self.subjects and self.subjects["pvalue_holm"].notna().any():
            counts["n_changed_subjects"] = int((self.subjects["pvalue_holm"] <= self.alpha).sum())
        if self.by_region is not None:
            counts["n_changed_regions"] = int((self.by_region["pvalue"] <= self.level).sum())
        return counts | {"n_changed_pairs": int((self.edges["pvalue"] <= self.level).sum())}

    def _preview(self) -> pd.DataFrame | None:
        if self.filtered_differently:
            return None
        return self.edges if self.by_region is None else self.by_region


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AssociationResult(ChangeResult):
    """The outcome of :func:`brainggm.association_test`.

    It has the attributes of :class:`ChangeResult`, with a subject's one phase, the ``target``, in
    place of their change. So ``subjects`` has no scores, but ``n_runs`` and ``motion``; ``sizes``
    has one row, for the tested effect; and beside each ``difference`` the tables of pairs have the
    groups' ``mean_first`` and ``mean_second``, or with a predictor the ``mean``.
    """

    def _headline(self) -> dict[str, Any]:
        renamed = {"target": "phase", "n_changed_regions": "n_found_regions"}
        renamed["n_changed_pairs"] = "n_found_pairs"
        figures = super()._headline()
        return {renamed.get(name, name): figures[name] for name in figures if name != "reference"}
