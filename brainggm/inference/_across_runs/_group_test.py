"""The test of which pairs, and pairs of networks, change consistently across subjects."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._checks import Seed, as_generator, check_probability
from brainggm._utils._display import Displayable
from brainggm._utils._limits import check_memory
from brainggm._utils._messages import warn
from brainggm._utils._threads import resolve_n_jobs
from brainggm.exceptions import CalibrationWarning, InputError
from brainggm.inference._across_runs._pair_tables import Effects, NetworkPairs
from brainggm.inference._common._pvalues import critical_value, pvalues
from brainggm.inference._within_run._difference import DifferenceResult
from brainggm.inference._within_run._sign_flips import (
    TILE_VALUES,
    flip_test,
    resolve_resamples,
    studentize,
)
from brainggm.series import shared_atlas


def gather_effects(
    differences: Iterable[DifferenceResult] | Mapping[Any, DifferenceResult],
) -> tuple[Effects, Any]:
    """Read each result once, keeping only its differences and its atlas."""
    if not isinstance(differences, Iterable):
        raise InputError(
            "differences must be a list or mapping of results of difference_test, one per "
            f"subject; got {type(differences).__name__}."
        )
    named = differences.items() if isinstance(differences, Mapping) else enumerate(differences)
    subjects, atlases = [], []
    for name, result in named:
        subjects.append(_upper_triangle(name, result))
        atlases.append(result.atlas)
    if len(subjects) < 2:
        raise InputError(f"A group test needs at least 2 subjects; got {len(subjects)}.")
    if len({regions.dtype.kind for regions, _ in subjects}) > 1:
        raise InputError(
            "Some subjects identify regions by number and others by name, so their pairs cannot "
            "be matched. Give all subjects the same region ids."
        )
    labels = np.unique(np.concatenate([regions for regions, _ in subjects]))
    check_memory(
        f"The group test of {len(subjects):,} subjects and {len(labels):,} regions",
        (8 * len(subjects) + 64) * len(labels) ** 2,
        "Use fewer regions",
    )
    rows, columns = np.triu_indices(len(labels), 1)
    values = np.zeros((len(subjects), len(rows)), np.float32)
    present = np.zeros(values.shape, bool)
    for index, (regions, effects) in enumerate(subjects):
        has = np.isin(labels, regions)
        present[index] = has[rows] & has[columns]
        values[index, present[index]] = effects
    seen = present.any(axis=0)
    if not seen.all():
        rows, columns, values, present = (
            rows[seen],
            columns[seen],
            values[:, seen],
            present[:, seen],
        )
    if present.sum(axis=0).max() < 2:
        raise InputError(
            "No two subjects share a pair of regions. Check that they come from one atlas."
        )
    return Effects(labels, rows, columns, values, present), shared_atlas(atlases)


def _upper_triangle(name: Any, result: Any) -> tuple[NDArray[Any], NDArray[np.float32]]:
    """Return the sorted region ids, and the differences of their pairs in row-major order."""
    if not isinstance(result, DifferenceResult):
        raise InputError(
            f"differences[{name!r}] is of type {type(result).__name__}, not a result of "
            "difference_test. Leave out subjects who have none."
        )
    regions = np.sort(result.regions)
    first, second = (
        pd.Index(regions).get_indexer(result.edges[column]) for column in ("region_i", "region_j")
    )
    matrix = np.full((len(regions), len(regions)), np.nan, np.float32)
    matrix[first, second] = matrix[second, first] = result.edges["difference"].to_numpy()
    effects = matrix[np.triu_indices(len(regions), 1)]
    if not np.isfinite(effects).all():
        raise InputError(
            f"differences[{name!r}] lacks the difference of some pairs. Pass the whole result: "
            "keeping only the pairs that changed would void the test."
        )
    return regions, effects


_DEFAULT_RESAMPLES = 9_999


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GroupResult(Displayable):
    """The outcome of :func:`brainggm.group_test`.

    Attributes
    ----------
    statistic : float
        The largest absolute t of any pair of regions.
    pvalue : float
        For the hypothesis that no pair of regions changes consistently.
    critical_value : float
        The 1 - ``alpha`` quantile of ``null_distribution``.
    reject : bool
        Whether ``pvalue`` is at most ``alpha``.
    null_distribution : numpy.ndarray
        The largest absolute t under each flip of the subjects' signs.
    edges : pandas.DataFrame
        Every pair that some subject has, strongest first: ``region_i``, ``region_j``, the
        ``n_subjects`` who have it, their mean ``difference`` in shrunk partial correlation
        (target minus reference), its one-sample t as ``statistic``, and its family-wise
        ``pvalue``. In the t, a subject who lacks the pair counts as no change. Shrinkage distorts
        the sizes, and can name unchanged neighbours of a changed pair.
    networks : pandas.DataFrame or None
        The same for each subject's mean difference over the pairs between ``network_i`` and
        ``network_j``, or within one network. These p-values are a family of their own. None if no
        networks were given.
    alpha : float
        The nominal level.
    n_subjects : int
        Subjects tested.
    exact : bool
        Whether every pattern of signs was enumerated, as opposed to a random sample of them.
    regions : numpy.ndarray
        Ids of the regions that some subject has.
    atlas : str, image, Bunch or None
        The atlas of the series, if that is known. Figures and maps take it from here.
    """

    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    null_distribution: NDArray[np.float64]
    edges: pd.DataFrame
    networks: pd.DataFrame | None
    alpha: float
    n_subjects: int
    exact: bool
    regions: NDArray[Any]
    atlas: Any = None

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
        names = ("n_subjects", "statistic", "critical_value", "pvalue", "reject")
        tables = {"n_changed_pairs": self.edges, "n_changed_network_pairs": self.networks}
        return {name: getattr(self, name) for name in names} | {
            name: int((table["pvalue"] <= self.alpha).sum())
            for name, table in tables.items()
            if table is not None
        }

    def _preview(self) -> pd.DataFrame:
        return self.edges


def group_test(
    differences: Iterable[DifferenceResult] | Mapping[Any, DifferenceResult],
    *,
    networks: Mapping[Any, Any] | pd.Series | None = None,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = 1,
) -> GroupResult:
    """Test which partial correlations change between phases consistently across subjects.

    Each subject gives one difference per pair. Their one-sample t is compared with the largest t
    over all pairs when whole subjects' signs are flipped. That is exact if subjects are
    independent and, with no consistent change, as likely to change one way as the other.

    The differences are those of :func:`brainggm.difference_test`, which are shrunk. They do not
    estimate the change in partial correlation, and the p-values do not promise that a named pair
    is one that changed: shrinkage spreads a change to neighbouring pairs, which a large cohort
    then names too. For effects to report, with intervals, use :func:`brainggm.change_test`.

    Parameters
    ----------
    differences : iterable or mapping of DifferenceResult
        One result of :func:`brainggm.difference_test` per subject, all with the same phase as
        reference. Subjects may have different regions, which are matched by id.
    networks : mapping or pandas.Series, optional
        The network of each region id. Regions without one are left out of the network table,
        with a warning.
    alpha : float, default=0.05
        Nominal level, family-wise over the pairs of regions, and again over those of networks.
    n_resamples : int, optional
        The most sign flips to draw, 9,999 by default. If the subjects allow no more patterns
        than that (up to 14 subjects by default), all are enumerated. Otherwise drawing stops
        early, from 999 flips on, once the p-value is clearly not small.
    rng : int or numpy.random.Generator, optional
        The source of the sign flips.
    n_jobs : int, default=1
        Threads; -1 uses every core. The result does not depend on it.

    Returns
    -------
    GroupResult
        The cohort's p-value, and tables of the pairs of regions and of networks.

    Warns
    -----
    CalibrationWarning
        If the subjects are too few for any p-value to reach ``alpha``: under 6 at 0.05.

    Examples
    --------
    >>> from brainggm import difference_test
    >>> cohort = np.random.default_rng(0).standard_normal((8, 2, 300, 4))
    >>> cohort[:, 1, :, 3] += 0.5 * cohort[:, 1, :, 0]
    >>> result = group_test([difference_test(*phases, rng=0) for phases in cohort])
    >>> result.pvalue, result.edges[["region_i", "region_j"]].iloc[0].tolist()
    (0.0078125, [0, 3])
    """
    check_probability("alpha", alpha)
    n_resamples = resolve_resamples(n_resamples, _DEFAULT_RESAMPLES, alpha)
    generator, n_threads = as_generator(rng), resolve_n_jobs(n_jobs)
    pairs, atlas = gather_effects(differences)
    pooled = None if networks is None else NetworkPairs.of(pairs, networks).average(pairs)
    n_subjects = len(pairs.values)
    n_patterns = 2 ** (n_subjects - 1)
    if 1 / n_patterns > alpha:
        warn(
            "group_resolution",
            f"With {n_subjects} subjects no group p-value can fall below {1 / n_patterns:.3g}, and "
            f"alpha is {alpha:g}. It takes {int(np.ceil(1 - np.log2(alpha)))} subjects to reject.",
            CalibrationWarning,
        )
    exact = n_patterns <= n_resamples + 1
    options = {
        "n_resamples": n_resamples,
        "rng": generator,
        "n_threads": n_threads,
        "exhaustive": exact,
    }
    edges, null = _test(pairs, "region", options)
    pvalue = float(edges["pvalue"].iloc[0])
    return GroupResult(
        statistic=float(abs(edges["statistic"].iloc[0])),
        pvalue=pvalue,
        critical_value=critical_value(null, alpha),
        reject=bool(pvalue <= alpha),
        null_distribution=null,
        edges=edges,
        networks=None if pooled is None else _test(pooled, "network", options)[0],
        alpha=alpha,
        n_subjects=n_subjects,
        exact=exact,
        regions=pairs.labels,
        atlas=atlas,
    )


def _test(
    effects: Effects, kind: str, options: dict[str, Any]
) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """Return the table of one family of pairs, and its null distribution."""
    n_subjects, n_pairs = effects.values.shape
    width = max(1, TILE_VALUES // n_subjects)
    sums, null = flip_test(
        lambda tile: studentize(effects.values[:, tile].astype(np.float64)),
        [slice(start, start + width) for start in range(0, n_pairs, width)],
        n_subjects,
        **options,
    )
    table = pd.DataFrame(
        {
            f"{kind}_i": effects.labels[effects.rows],
            f"{kind}_j": effects.labels[effects.columns],
            "n_subjects": effects.n_subjects,
            "difference": effects.values.sum(axis=0, dtype=np.float64) / effects.n_subjects,
            "statistic": _as_t(sums, n_subjects),
            "pvalue": pvalues(np.abs(sums), null),
        }
    )
    order = np.argsort(-np.abs(sums), kind="stable")
    return table.iloc[order].reset_index(drop=True), _as_t(null, n_subjects)


def _as_t(sums: NDArray[np.float64], n_subjects: int) -> NDArray[np.float64]:
    """Turn sum / root of summed squares into Student's t, which rises with it."""
    return sums * np.sqrt((n_subjects - 1) / np.maximum(n_subjects - sums**2, 1e-12))
