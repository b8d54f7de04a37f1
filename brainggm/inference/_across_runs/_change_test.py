"""The test of whether a condition changes the network, with runs and subjects as the units."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from brainggm._utils._checks import Seed
from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import BrainGGMWarning, InputError
from brainggm.inference._across_runs._change_result import ChangeResult
from brainggm.inference._across_runs._comparison import compare_phases
from brainggm.inference._across_runs._phase_summary import PhaseSummary, summarize_phase
from brainggm.inference._across_runs._variables import Covariates, Groups
from brainggm.series import SeriesLike

# Summaries beyond this many bytes are computed again for the second pass, in place of being held.
_CACHE_BYTES = 2**29


def change_test(
    data: Mapping[Any, Mapping[str, SeriesLike]],
    *,
    reference: str = "movie",
    target: str = "recall",
    kind: str = "auto",
    networks: Mapping[Any, Any] | pd.Series | None = None,
    groups: Groups = None,
    covariates: Covariates = None,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = 1,
) -> ChangeResult:
    r"""Test whether the network changes between two phases: in the cohort, in whom, and where.

    Any two runs differ, each pair of runs in its own direction. A condition moves people the
    same way, and this test looks for that. One run per phase is enough for the cohort's answer,
    also with fewer frames than regions. Second runs of a phase give each subject a p-value.

    Parameters
    ----------
    data : mapping
        ``{subject: {phase: run or list of runs}}``, each run time x regions. Regions are matched
        by id, and one that is NaN or constant in a run leaves that subject alone. With a single
        subject, their runs are permuted between the phases.
    reference, target : str, default="movie", "recall"
        The phases to compare. A change is the target minus the reference.
    kind : {"auto", "partial", "correlation"}, default="auto"
        The measure in the tables of pairs; the cohort's and the subjects' answers do not depend
        on it. ``"auto"`` takes partial correlations if every phase has 1.5 frames per region.
    networks : mapping or pandas.Series, optional
        The network of each region id, for a table of pairs of networks.
    groups : mapping or pandas.Series, optional
        One of two labels for each subject. The question is then whether the change differs
        between the groups: the second label in sorted order minus the first.
    covariates : pandas.DataFrame or mapping, optional
        Numbers or categories to adjust for, indexed by subject, or ``{name: {subject: value}}``.
        Without groups the question is whether a change remains where the numbers are 0, as suits
        a change in motion. A column called ``age`` is counted from its mean.
    alpha : float, default=0.05
        Nominal level of the tests, and one minus that of the intervals.
    n_resamples : int, optional
        The most sign flips or permutations to draw, 9,999 by default. If there are no more than
        that, all are enumerated.
    rng : int or numpy.random.Generator, optional
        The source of the resamples.
    n_jobs : int, default=1
        Threads for resampling the tables; -1 uses every core. The result does not depend on it.

    Returns
    -------
    ChangeResult
        The p-value, and tables of subjects, of pairs of regions and of networks.

    Raises
    ------
    InputError
        If regions cannot be matched; if the runs are too short for ``kind="partial"``; or if a
        group or covariate is missing, constant or confounded.

    Warns
    -----
    DataWarning
        If subjects lack a phase, or ``"auto"`` falls back on plain correlations.
    CalibrationWarning
        If the subjects or runs are too few for any p-value to reach ``alpha``, or the phases'
        lengths are so unequal that they could bias partial correlations.

    Notes
    -----
    Each run is whitened in time by one autoregressive filter, and across regions by one matrix
    :math:`W`, fitted to a held-out fifth of all runs. Its vector holds the arcsines of the
    correlations of :math:`XW`, less their part along the directions in which temporal filtering
    moves them. With :math:`d_s` subject :math:`s`'s mean vector in the target minus that in the
    reference, the statistic is

    .. math:: T = \sum_{s \ne t} \langle d_s, d_t \rangle,

    as in [1]_, against sign flips of whole subjects. A subject's score is :math:`d_s` projected
    on :math:`\sum_{t \ne s} d_t`. The same projection of differences between repeats gives its
    variance for Student's t. So a change unlike the others' does not show. The tables hold least
    squares fits of the plain measure, with family-wise p-values from the largest t under Smith's
    resampling scheme [2]_. The manual's pages on the change test and on effects give the rest.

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
    result = compare_phases(
        _Summaries(data, (reference, target)),
        reference=reference,
        target=target,
        kind=kind,
        networks=networks,
        groups=groups,
        covariates=covariates,
        alpha=alpha,
        n_resamples=n_resamples,
        rng=rng,
        n_jobs=n_jobs,
    )
    if kind == "auto" and result.kind == "correlation":
        warn(
            "plain_correlations",
            f"{result.notes[0]} Pass {option('kind', 'correlation')} to ask for them.",
        )
    return result


class _Summaries(Mapping[Any, Mapping[Any, PhaseSummary]]):
    """The subjects' summaries, made when they are asked for."""

    def __init__(
        self, data: Mapping[Any, Mapping[str, SeriesLike]], phases: tuple[str, str]
    ) -> None:
        _check_layout(data, phases)
        self._data, self._phases = data, phases
        self._cache: dict[Any, dict[str, PhaseSummary] | None] = {}
        self._n_bytes = 0

    def __getitem__(self, subject: Any) -> dict[str, PhaseSummary]:
        if subject in self._cache:
            with warnings.catch_warnings(action="ignore", category=BrainGGMWarning):
                return self._cache[subject] or self._summarize(subject)
        summaries = self._summarize(subject)
        self._n_bytes += sum(5 * summary.tested.nbytes for summary in summaries.values())
        self._cache[subject] = summaries if self._n_bytes <= _CACHE_BYTES else None
        return summaries

    def __iter__(self) -> Iterator[Any]:
        return iter(self._data)

    def __len__(self) -> int:
        return len(self._data)

    def _summarize(self, subject: Any) -> dict[str, PhaseSummary]:
        given = self._data[subject]
        return {
            phase: summarize_phase(runs, f"Subject {subject}, {phase}")
            for phase in self._phases
            if (runs := given.get(phase)) is not None
            and (not isinstance(runs, list | tuple) or runs)
        }


def _check_layout(data: Any, phases: tuple[str, str]) -> None:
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
    for name, phase in zip(("reference", "target"), phases, strict=True):
        if found and phase not in found:
            raise InputError(
                f"No subject has the phase {phase!r}. Set {name} to one of "
                f"{listing(map(repr, found))}."
            )
