"""The tests with runs and subjects as the units: of a change, and of one phase alone."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

from brainggm._utils._checks import Seed
from brainggm._utils._messages import listing, warn
from brainggm.exceptions import BrainGGMWarning, InputError
from brainggm.inference._across_runs._change_result import AssociationResult, ChangeResult
from brainggm.inference._across_runs._comparison import Comparison, Testing
from brainggm.inference._across_runs._phase_summary import PhaseSummary, summarize_phase
from brainggm.inference._across_runs._phase_weights import PhaseWeights
from brainggm.inference._across_runs._variables import BySubject, Covariates, Variables
from brainggm.series import SeriesLike, refuse_transposed

_ONLY_PHASE = "the runs"
# Summaries beyond this many bytes are computed again for the second pass, in place of being held.
_CACHE_BYTES = 2**29


def change_test(
    data: Mapping[Any, Mapping[str, SeriesLike]],
    *,
    reference: str = "movie",
    target: str = "recall",
    contrast: str | Mapping[str, float] | None = None,
    kind: str = "auto",
    networks: BySubject = None,
    between: Sequence[tuple[Any, Any]] | None = None,
    groups: BySubject = None,
    reference_group: Any = None,
    predictor: BySubject = None,
    covariates: Covariates = None,
    origins: Mapping[str, Any] | None = None,
    families: BySubject = None,
    min_strength: float = 0.05,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = 1,
) -> ChangeResult:
    r"""Test whether the network changes between phases: in the cohort, where, and in whom.

    Any two runs differ, each pair of runs in its own direction. A condition moves people the
    same way, and this test looks for that. One run per phase is enough for the cohort's answer,
    also with fewer frames than regions. Second runs of a phase give each subject a p-value.

    Parameters
    ----------
    data : mapping
        ``{subject: {phase: run or list of runs}}``, each run time x regions. Regions are matched
        by id, and one that is NaN or constant in a run leaves that subject alone. With a single
        subject, their runs are permuted between the phases. For the check of motion, give runs as
        ``RegionSeries(values, motion=displacement)``, or a covariate named ``motion_change``.
    reference, target : str, default="movie", "recall"
        The phases to compare. A change is the target minus the reference.
    contrast : str or mapping, optional
        In their place, weights on any phases that sum to zero: an expression such as
        ``"(b - a) - (d - c)"``, or ``{phase: weight}``. In an expression, a name that is a number
        or has a space or a sign goes in backticks.
    kind : {"auto", "partial", "correlation"}, default="auto"
        The measure in ``edges`` and ``networks``; no other answer depends on it. ``"auto"`` takes
        partial correlations if every phase has 1.5 frames per region, and they are not mostly
        noise.
    networks : mapping or pandas.Series, optional
        The network of each region id, for a table of pairs of networks. By default those that the
        ids spell out, as Schaefer's names do.
    between : list of pairs, optional
        Connections chosen beforehand, such as ``[("Default", "DorsAttn")]``, for the result's
        ``hypotheses``. Each side is a network, a region's id or a pattern of ids. With ``"*"`` on
        one side, the other also gets a map.
    groups : mapping or pandas.Series, optional
        A label for each subject. The question is then whether the change differs between the
        groups. Three or more are each compared with the reference group, and share ``alpha``.
    reference_group : optional
        The group that is subtracted; by default the first in sorted order.
    predictor : mapping or pandas.Series, optional
        A number for each subject. The question is then whether the change goes with it, and the
        tables hold slopes.
    covariates : pandas.DataFrame or mapping, optional
        Numbers or categories to adjust for, indexed by subject, or ``{name: {subject: value}}``.
        Without groups or a predictor, the question is whether a change remains at their origins.
        A pandas categorical is taken as categories, however it is coded.
    origins : mapping, optional
        A number, a category or "mean" for any covariate. By default categories and two-valued
        columns are taken at the cohort's mix, and numbers at 0, as suits a change in motion; but
        ages, and numbers that lie far from 0, at their mean.
    families : mapping or pandas.Series, optional
        A label for each subject, which relatives share, as do two ids of one person. Every test,
        interval and check then takes families as its units. Without it, subjects must be unrelated.
    min_strength : float, default=0.05
        The least partial correlation that counts as a direct connection, as in
        :func:`cohort_graph`. It only tells gained from stronger, and lost from weaker.
    alpha : float, default=0.05
        Nominal level of the tests, and one minus that of the intervals.
    n_resamples : int, optional
        The most sign flips or permutations to draw, 9,999 by default. If there are no more than
        that, all are enumerated.
    rng : int or numpy.random.Generator, optional
        The source of the resamples.
    n_jobs : int, default=1
        Threads; -1 uses every core. The result does not depend on it.

    Returns
    -------
    ChangeResult
        The p-value, its ``checks`` against rival explanations, and tables of regions, networks,
        pairs and subjects.

    Raises
    ------
    InputError
        If regions cannot be matched; if the runs are too short for ``kind="partial"``; or if a
        variable is missing, constant or confounded.

    Warns
    -----
    DataWarning
        If subjects lack a phase, look like one person, or are out of step with a stimulus that the
        others follow; if the phases were filtered differently; or if ``"auto"`` falls back on plain
        correlations.
    CalibrationWarning
        If the subjects or runs are too few for any p-value to reach ``alpha``.

    Notes
    -----
    Each run is whitened in time by one autoregressive filter, and across regions by one matrix
    :math:`W`, fitted to a held-out fifth of all runs. Its vector holds the arcsines of the
    correlations of :math:`XW`, less their part along the directions in which temporal filtering
    moves them. With :math:`d_s` subject :math:`s`'s mean vector in the target minus that in the
    reference, the statistic is

    .. math:: T = \sum_{s \ne t} \langle d_s, d_t \rangle,

    as in [1]_, against sign flips of whole subjects. A region's test is the same on its own pairs,
    not whitened across regions, against the largest statistic of each resample.

    A subject's score is :math:`d_s` projected on :math:`\sum_{t \ne s} d_t`. The same projection of
    differences between repeats gives its variance for Student's t. So a change unlike the others'
    does not show. The tables of pairs hold least squares fits of the plain measure, with
    family-wise p-values from the largest t under Smith's resampling scheme [2]_. The manual's
    reference gives the rest.

    References
    ----------
    .. [1] Chen and Qin (2010). A two-sample test for high-dimensional data with applications to
       gene-set testing. Annals of Statistics 38, 808-835.
    .. [2] Winkler, Ridgway, Webster, Smith and Nichols (2014). Permutation inference for the
       general linear model. NeuroImage 92, 381-397.

    Examples
    --------
    >>> import numpy as np
    >>> runs = np.random.default_rng(0).standard_normal((8, 3, 300, 6))
    >>> runs[:, 2, :, 3] += 0.5 * runs[:, 2, :, 0]
    >>> data = {s: {"movie": [a, b], "recall": c} for s, (a, b, c) in enumerate(runs)}
    >>> result = change_test(data)
    >>> result.pvalue, result.edges[["region_i", "region_j"]].iloc[0].tolist()
    (0.0078125, [0, 3])
    """
    if contrast is not None and (reference, target) != ("movie", "recall"):
        raise InputError("Give either contrast, or reference and target.")
    weights = PhaseWeights.between(reference, target)
    if contrast is not None:
        weights = PhaseWeights.of_contrast(contrast)
    _check_layout(data, weights, contrast is not None)
    variables = Variables(
        groups=groups,
        reference_group=reference_group,
        predictor=predictor,
        covariates=covariates,
        origins=origins,
        families=families,
    )
    testing = Testing(
        networks=networks,
        between=between,
        min_strength=min_strength,
        alpha=alpha,
        n_resamples=n_resamples,
        rng=rng,
        n_jobs=n_jobs,
    )
    return _run(data, weights, kind, variables, testing)


def association_test(
    data: Mapping[Any, SeriesLike],
    *,
    groups: BySubject = None,
    reference_group: Any = None,
    predictor: BySubject = None,
    covariates: Covariates = None,
    families: BySubject = None,
    kind: str = "auto",
    networks: BySubject = None,
    between: Sequence[tuple[Any, Any]] | None = None,
    min_strength: float = 0.05,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = 1,
) -> AssociationResult:
    """Test whether the network of one phase differs between groups, or goes with a number.

    This is :func:`change_test` with each subject's own network in place of their change.

    Parameters
    ----------
    data : mapping
        ``{subject: run or list of runs}``, each run time x regions. For the check of motion, give
        runs as ``RegionSeries(values, motion=displacement)``.
    groups, reference_group, predictor : optional
        As in :func:`change_test`. Either groups or a predictor is needed.
    covariates : pandas.DataFrame or mapping, optional
        Numbers or categories to adjust for, such as age and site.
    families, kind, networks, between, min_strength, alpha, n_resamples, rng, n_jobs : optional
        As in :func:`change_test`.

    Returns
    -------
    AssociationResult
        The p-value, its ``checks``, and tables of regions, networks and pairs.

    Raises
    ------
    InputError
        If regions cannot be matched, or a variable is missing, constant or confounded.

    Examples
    --------
    >>> import numpy as np
    >>> runs = np.random.default_rng(0).standard_normal((12, 300, 6))
    >>> runs[6:, :, 3] += 0.5 * runs[6:, :, 0]
    >>> groups = {subject: "patient" if subject >= 6 else "control" for subject in range(12)}
    >>> result = association_test(dict(enumerate(runs)), groups=groups)
    >>> result.reject, sorted(result.by_region["region"][:2])
    (True, [0, 3])
    """
    if not isinstance(data, Mapping) or any(isinstance(runs, Mapping) for runs in data.values()):
        raise InputError(
            "data must be {subject: run or list of runs}, of one phase. To compare phases, use "
            "change_test."
        )
    variables = Variables(
        groups=groups,
        reference_group=reference_group,
        predictor=predictor,
        covariates=covariates,
        families=families,
    )
    testing = Testing(
        networks=networks,
        between=between,
        min_strength=min_strength,
        alpha=alpha,
        n_resamples=n_resamples,
        rng=rng,
        n_jobs=n_jobs,
    )
    phased = {subject: {_ONLY_PHASE: runs} for subject, runs in data.items()}
    return cast(
        AssociationResult, _run(phased, PhaseWeights.alone(_ONLY_PHASE), kind, variables, testing)
    )


def _run(
    data: Any, weights: PhaseWeights, kind: str, variables: Variables, testing: Testing
) -> ChangeResult:
    summaries = LazySummaries(data, weights.phases)
    refuse_transposed(summaries.given_runs())
    comparison = Comparison(summaries, weights, kind, testing.n_jobs)
    result = comparison.test(variables, testing)
    for record in result.records:
        if record.code in ("unlike_filters", "unlike_global_signal", "out_of_step"):
            warn(record.code, record.message, **record.values)
    return result


class LazySummaries(Mapping[Any, Mapping[Any, PhaseSummary]]):
    """The subjects' summaries, made when they are asked for."""

    def __init__(
        self, data: Mapping[Any, Mapping[str, SeriesLike]], phases: tuple[str, ...]
    ) -> None:
        self._data, self._phases = data, phases
        self._cache: dict[Any, dict[str, PhaseSummary] | None] = {}
        self._n_bytes = 0

    def __getitem__(self, subject: Any) -> dict[str, PhaseSummary]:
        if subject in self._cache:
            with warnings.catch_warnings(action="ignore", category=BrainGGMWarning):
                return self._cache[subject] or self._summarize(subject)
        summaries = self._summarize(subject)
        self._n_bytes += sum(
            6 * own.tested.nbytes + own.series.nbytes for own in summaries.values()
        )
        self._cache[subject] = summaries if self._n_bytes <= _CACHE_BYTES else None
        return summaries

    def __iter__(self) -> Iterator[Any]:
        return iter(self._data)

    def __len__(self) -> int:
        return len(self._data)

    def given_runs(self) -> Iterator[Any]:
        """Yield the runs of each subject's phases, as they were given."""
        runs = (given.get(phase) for given in self._data.values() for phase in self._phases)
        return filter(_holds_runs, runs)

    def _summarize(self, subject: Any) -> dict[str, PhaseSummary]:
        given: Any = self._data[subject]
        return {
            phase: summarize_phase(runs, f"Subject {subject}, {phase}")
            for phase in self._phases
            if _holds_runs(runs := given.get(phase))
        }


def _holds_runs(runs: Any) -> bool:
    return bool(runs) if isinstance(runs, list | tuple) else runs is not None


def _check_layout(data: Any, weights: PhaseWeights, by_contrast: bool) -> None:
    layout = "data must be {subject: {phase: run or list of runs}}"
    if not isinstance(data, Mapping):
        raise InputError(f"{layout}; got {type(data).__name__}.")
    found: dict[Any, None] = {}
    for subject, given in data.items():
        if not isinstance(given, Mapping):
            raise InputError(
                f"{layout}, but data[{subject!r}] is of type {type(given).__name__}. For one "
                'person, pass {"name": {phase: runs}}.'
            )
        found |= dict.fromkeys(given)
    for phase, weight in zip(weights.phases, weights.weights, strict=True):
        if found and phase not in found:
            remedy = f"Set {'target' if weight > 0 else 'reference'} to one of"
            raise InputError(
                f"No subject has the phase {phase!r}. "
                f"{'The contrast can name' if by_contrast else remedy} {listing(map(repr, found))}."
            )
