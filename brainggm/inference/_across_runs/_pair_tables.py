"""The tables of pairs of regions and of networks: one linear model for each pair."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special, stats

from brainggm._utils._messages import listing, warn
from brainggm._utils._threads import thread_map
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._design import NEGLIGIBLE, Design, column_tiles
from brainggm.inference._common._pvalues import pvalues


@dataclass(frozen=True)
class Effects:
    """A subjects x pairs matrix; pair k joins ``labels[rows[k]]`` and ``labels[columns[k]]``.

    ``values`` is zero wherever ``present`` is false.
    """

    labels: NDArray[Any]
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: NDArray[np.floating[Any]]
    present: NDArray[np.bool_]

    @property
    def n_subjects(self) -> NDArray[np.int64]:
        """How many subjects have each pair."""
        return self.present.sum(axis=0)


@dataclass(frozen=True)
class NetworkPairs:
    """Which pairs of regions lie ``inside`` the networks, and in which pair of networks."""

    names: NDArray[Any]
    of_region: NDArray[np.intp]
    inside: NDArray[np.bool_]
    cells: NDArray[np.intp]
    cell_of: NDArray[np.intp]

    @classmethod
    def of(cls, pairs: Effects, networks: Mapping[Any, Any] | pd.Series) -> Self:
        """Look up each region's network, and name the regions that have none."""
        if not isinstance(networks, Mapping | pd.Series):
            raise InputError(
                "networks must map region ids to network names, as dict(zip(regions, names)) "
                f"does; got {type(networks).__name__}."
            )
        given = pd.Series([networks.get(region) for region in pairs.labels.tolist()], dtype=object)
        codes, names = pd.factorize(given)
        if (codes >= 0).sum() < 2:
            raise InputError(
                f"networks names fewer than two of the regions ({listing(pairs.labels)}); its keys "
                f"are {listing(map(repr, networks.keys()))}. Key it by region id."
            )
        if (codes < 0).any():
            warn(
                "regions_without_network",
                f"Regions {listing(pairs.labels[codes < 0])} have no network, and were left out of "
                "the test of networks.",
            )
        first, second = np.sort([codes[pairs.rows], codes[pairs.columns]], axis=0)
        inside = first >= 0
        cells, cell_of = np.unique((first * len(names) + second)[inside], return_inverse=True)
        return cls(np.array(names.tolist()), codes, inside, cells, cell_of)

    def average(self, pairs: Effects) -> Effects:
        """Average each subject's values over the pairs between, and within, networks."""
        totals, counts = (
            np.array([np.bincount(self.cell_of, row[self.inside], len(self.cells)) for row in rows])
            for rows in (pairs.values, pairs.present)
        )
        first, second = np.divmod(self.cells, len(self.names))
        return Effects(self.names, first, second, totals / np.maximum(counts, 1), counts > 0)


_Floats = NDArray[np.float64]

# These trade memory against time, and change no result.
_BATCH = 1_000
_TILE_PAIRS = 512
_SAMPLED_VALUES = 2**22
_MOST_UNITS_FOR_BOUNDS = 50
# Resampling stops here, when the smallest p-value is known to a tenth of itself.
_ENOUGH_EXCEEDANCES = 100
# Resamples are summed in float32. Rounding them up lets no tie count in favour of rejecting.
_ROUND_UP = 1 + 1e-5
# Groups are weighted when their noise differs at this level. Weighting always would cost the
# exactness of permuting, and the agreement with ordinary least squares.
_UNEQUAL_NOISE = 0.05


@dataclass(frozen=True)
class PairModels:
    """Weighted least squares of units x pairs matrices that are zero where not ``present``."""

    design: Design
    present: NDArray[np.bool_]
    weights: _Floats

    @classmethod
    def of(cls, effects: Effects, design: Design) -> Self:
        """Weight the groups if these values call for it."""
        return cls(design, effects.present, group_weights(effects.values, effects.present, design))

    def coefficients(self, values: NDArray[Any]) -> _Floats:
        """Return the tested coefficient of each pair, NaN where its units cannot tell it."""
        return np.concatenate([self._fit(values, t)[0] for t in column_tiles(*values.shape)])

    def estimates(self, values: NDArray[Any], alpha: float) -> dict[str, _Floats]:
        """Return each pair's coefficient with its interval, its t and its own p-value."""
        return self._estimates(values, alpha, np.empty(values.shape, np.float32))[0]

    def infer(
        self,
        values: NDArray[Any],
        alpha: float,
        n_resamples: int,
        rng: np.random.Generator,
        n_threads: int,
    ) -> dict[str, _Floats]:
        """Return the table's columns from ``difference`` on."""
        contrasts = self.design.weighted(self.weights).contrasts(n_resamples, rng)
        unit = np.empty(values.shape, np.float32)
        columns, cosines = self._estimates(values, alpha, unit)
        uncorrected = columns.pop("pvalue_uncorrected")
        tested = ~np.isnan(uncorrected)
        familywise, qvalues = np.full((2, len(tested)), np.nan)
        if tested.any():
            sizes = np.abs(cosines[tested])
            unit[:, ~tested] = 0
            enough = np.inf if self.design.n_patterns() <= n_resamples + 1 else sizes.max()
            familywise[tested] = pvalues(sizes, _maxima(unit, contrasts[1:], enough, n_threads))
            qvalues[tested] = stats.false_discovery_control(uncorrected[tested])
        corrected = {"pvalue": familywise, "pvalue_uncorrected": uncorrected, "qvalue": qvalues}
        return columns | corrected

    def _estimates(
        self, values: NDArray[Any], alpha: float, unit: NDArray[np.float32]
    ) -> tuple[dict[str, _Floats], _Floats]:
        """Also fill in the residuals of ``unit`` length, and return their cosines with the test."""
        design = self.design.weighted(self.weights)
        contrast = design.residuals(design.tested)
        contrast = contrast / np.linalg.norm(contrast)
        parts = []
        for tile in column_tiles(*values.shape):
            estimate, information, residuals = self._fit(values, tile)
            squares = np.einsum("sm,sm->m", residuals, residuals)
            scale = np.where((squares > 0) & ~np.isnan(estimate), squares, np.inf) ** -0.5
            unit[:, tile] = residuals * scale
            unexplained = np.maximum(squares - estimate**2 * information, 0)
            parts.append([estimate, unexplained / information, contrast @ residuals * scale])
        estimate, variance, cosines = np.concatenate(parts, axis=1)
        freedom = self.present.sum(axis=0) - self.design.matrix.shape[1]
        error = np.sqrt(variance / np.where((freedom > 0) & (variance > 0), freedom, np.nan))
        distinct, which = np.unique(freedom, return_inverse=True)
        margin = special.stdtrit(distinct, 1 - alpha / 2)[which] * error
        columns = {
            "difference": estimate,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "statistic": estimate / error,
            "pvalue_uncorrected": 2 * special.stdtr(freedom, -np.abs(estimate / error)),
        }
        return columns, cosines

    def _fit(self, values: NDArray[Any], tile: slice) -> tuple[_Floats, _Floats, _Floats]:
        """Return the coefficients, their information, and the values less the nuisance."""
        design, present = self.design.weighted(self.weights), self.present[:, tile]
        residuals = design.residual_columns(values[:, tile] * self.weights[:, None], present)
        tested = design.residual_columns(design.tested[:, None] * present, present)
        information = np.einsum("sm,sm->m", tested, tested)
        information[information < NEGLIGIBLE * self.design.tested.max() ** 2] = np.nan
        return np.einsum("sm,sm->m", tested, residuals) / information, information, residuals


def group_weights(values: NDArray[Any], present: NDArray[np.bool_], design: Design) -> _Floats:
    """Return one over the root of each unit's group's variance, or ones if those are alike.

    The ratio of the variances is taken over all pairs at once. Each pair's own, as in Welch's
    test, is so rough in a small group that the largest of many statistics means nothing.
    """
    even = np.ones(len(values))
    if design.smaller_group.sum() < 3:  # Two have the same residual.
        return even
    columns = np.flatnonzero(present.all(axis=0))
    columns = columns[:: max(1, len(columns) * len(values) // _SAMPLED_VALUES)]
    basis = np.linalg.qr(design.matrix)[0]
    room = 1 - np.sum(basis**2, axis=1)
    squares = (values[:, columns] - basis @ (basis.T @ values[:, columns])) ** 2
    if not squares.any(axis=1).all() or room.min() < NEGLIGIBLE:
        return even
    noise = squares.sum(axis=1) / room
    smaller = design.smaller_group
    if not stats.ttest_ind(np.log(noise[smaller]), np.log(noise[~smaller])).pvalue < _UNEQUAL_NOISE:
        return even
    return np.where(smaller, np.sqrt(noise[~smaller].mean() / noise[smaller].mean()), 1.0)


def _maxima(
    unit: NDArray[np.float32], contrasts: _Floats, observed: float, n_threads: int
) -> _Floats:
    """Return each resample's largest cosine with any pair's residuals, which rises with its t.

    Stopping once enough resamples reach ``observed`` keeps the p-values valid (Besag and
    Clifford, 1991).
    """
    # No cosine exceeds a pair's summed sizes times a contrast's largest weight. In a small cohort
    # that rules out most pairs, once those with the highest bound have been tried.
    # In a large one it rules out few, and reading the pairs in their order is quicker.
    if len(unit) > _MOST_UNITS_FOR_BOUNDS:
        bounds = np.full(unit.shape[1], np.inf)
    else:
        bounds = np.abs(unit).sum(axis=0)
    order = np.argsort(-bounds, kind="stable")
    tiles = np.split(order, range(_TILE_PAIRS, len(bounds), _TILE_PAIRS))

    def largest(first: int) -> _Floats:
        batch = contrasts[first : first + _BATCH].astype(np.float32)
        reach, peaks = np.abs(batch).max(axis=1), np.zeros(len(batch))
        for tile in tiles:
            if not (rising := peaks < reach * bounds[tile[0]]).any():
                break
            cosines = unit.take(tile, axis=1).T @ batch[rising].T
            peaks[rising] = np.max([peaks[rising], cosines.max(axis=0), -cosines.min(axis=0)], 0)
        return peaks * _ROUND_UP

    null, firsts = np.empty(0), range(0, len(contrasts), _BATCH)
    for start in range(0, len(firsts), n_threads):
        for peaks in thread_map(largest, firsts[start : start + n_threads], n_threads):
            null = np.concatenate([null, peaks])
            if (null >= observed).sum() >= _ENOUGH_EXCEEDANCES:
                return null
    return null


@dataclass(frozen=True, kw_only=True)
class PairTables:
    """The question that all tables answer, and how they resample."""

    design: Design
    alpha: float
    n_resamples: int
    rng: np.random.Generator
    n_threads: int

    def build(
        self, unit: str, effects: Effects, baselines: Effects | None, value: str
    ) -> tuple[pd.DataFrame, bool]:
        """Return the table, strongest first, and whether its groups were weighted.

        ``value`` is what each unit has: a "change" from its ``baselines``, the "mean" of one
        phase, or the value in one "recording" of one person.
        """
        models, in_second = PairModels.of(effects, self.design), self.design.in_second
        columns = models.infer(
            effects.values, self.alpha, self.n_resamples, self.rng, self.n_threads
        )
        n_subjects = np.ones_like(effects.rows) if value == "recording" else effects.n_subjects
        table = {
            f"{unit}_i": effects.labels[effects.rows],
            f"{unit}_j": effects.labels[effects.columns],
            "n_subjects": n_subjects,
        }
        if value != "mean":
            table["reference"] = (
                models.coefficients(baselines.values)
                if baselines
                else _means(effects, self.design.tested == 0)
            )
            table["target"] = table["reference"] + columns["difference"]
        if value != "recording" and in_second is not None:
            columns[f"{value}_first"] = _means(effects, ~in_second)
            columns[f"{value}_second"] = _means(effects, in_second)
        elif value != "recording" and self.design.permuted:
            columns[value] = _means(effects, np.ones(len(effects.values), bool))
        sizes = (-np.abs(columns[name]) for name in ("difference", "statistic"))
        order = np.lexsort([*sizes, columns["pvalue"]])
        order = order[n_subjects[order] > 0]
        ranked = pd.DataFrame({name: values[order] for name, values in (table | columns).items()})
        return ranked, bool(np.ptp(models.weights))


def _means(effects: Effects, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
    counts = effects.present[chosen].sum(axis=0)
    return chosen @ effects.values / np.where(counts, counts, np.nan)
