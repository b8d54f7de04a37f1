"""The tables of pairs of regions and of networks: one linear model for each pair."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special
from scipy.linalg import orth

from brainggm._utils._messages import listing, warn
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._design import NEGLIGIBLE, Design, column_tiles
from brainggm.inference._across_runs._noise_weights import noise_weights
from brainggm.inference._across_runs._resampling import Resampling, resample_pairs
from brainggm.inference._common._pvalues import student_quantiles


@dataclass(frozen=True)
class Effects:
    """A subjects x pairs matrix; pair k joins ``labels[rows[k]]`` and ``labels[columns[k]]``.

    ``values`` is zero wherever ``present`` is false. Means of other pairs name those as their
    ``source``, since a few means cannot tell how noisy a subject is.
    """

    labels: NDArray[Any]
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: NDArray[np.floating[Any]]
    present: NDArray[np.bool_]
    source: "Effects | None" = None

    @property
    def n_subjects(self) -> NDArray[np.int64]:
        """How many subjects have each pair."""
        return self.present.sum(axis=0)

    def means_over(self, sets: Any) -> Self:
        """Average each unit's values over each row of a sparse sets x pairs matrix of ones."""
        # Whom a subject lacks would move their mean, so each pair counts from its own mean.
        centres = self.values.sum(axis=0, dtype=np.float64) / self.n_subjects.clip(1)
        rows = zip(self.values, self.present, strict=True)
        totals = np.array([sets @ (values - centres * has) for values, has in rows])
        counts = np.array([sets @ has for has in self.present])
        overall = sets @ centres / (sets @ (self.n_subjects > 0)).clip(1)
        each = np.arange(sets.shape[0])
        values = (totals / counts.clip(1) + overall) * (counts > 0)
        return type(self)(each, each, each, values, counts > 0, self)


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
        return Effects(self.names, first, second, totals / np.maximum(counts, 1), counts > 0, pairs)


_Floats = NDArray[np.float64]


class _Fits(NamedTuple):
    """Each pair's fit, with the ``variance`` of its ``estimate`` on so many degrees of ``freedom``.

    ``residuals`` are free of the nuisance alone. ``squares`` is their sum of squares, in which
    relatives' products count as far as they do in the contrast.
    """

    estimate: _Floats
    information: _Floats
    residuals: NDArray[np.float32]
    squares: _Floats
    along_contrast: _Floats
    variance: _Floats
    freedom: NDArray[Any]


@dataclass(frozen=True)
class _Relatives:
    """What families change in a pair's fit.

    The variance is the sandwich over families, divided by its ``bias``, with Satterthwaite's
    degrees of ``freedom``. ``together`` is 1 if relatives have the same weight in the contrast,
    and negative if it sets them against each other.
    """

    design: Design
    bias: float
    freedom: float
    together: float

    @classmethod
    def of(cls, design: Design, contrast: _Floats) -> Self:
        """Derive these from the design and its unit contrast alone."""
        explained = design.family_sums(contrast[:, None] * orth(design.matrix))
        covariance = np.diag(design.family_sums(contrast**2)) - explained @ explained.T
        bias = max(float(np.trace(covariance)), NEGLIGIBLE)
        sizes = np.bincount(design.family_of)
        products = np.sum(design.family_sums(contrast) ** 2) - 1
        together = products * len(contrast) / np.sum(sizes * (sizes - 1))
        # Within these limits every sum of squares is positive.
        together = np.clip(together, -1 / (sizes.max() - 1), 1) * (1 - NEGLIGIBLE)
        return cls(design, bias, bias**2 / max(np.sum(covariance**2), NEGLIGIBLE), together)

    def variance(self, influences: _Floats, present: NDArray[np.bool_]) -> tuple[_Floats, _Floats]:
        """Return each estimate's variance, and its freedom among the families who have the pair."""
        count, n_all = (self.design.family_sums(present) > 0).sum(axis=0), self.design.n_families
        left = np.where(count > 1, count - 1, np.nan) / (n_all - 1)
        squares = np.sum(self.design.family_sums(influences) ** 2, axis=0)
        return squares / self.bias * (count / n_all) / left, self.freedom * np.nan_to_num(left)

    def squares(self, residuals: _Floats, squares: _Floats) -> _Floats:
        """Add relatives' products to the sums of ``squares``, so that all pairs resample alike."""
        by_family = np.sum(self.design.family_sums(residuals) ** 2, axis=0)
        return squares + self.together * (by_family - squares)


@dataclass(frozen=True)
class PairModels:
    """Weighted least squares of units x pairs matrices that are zero where not ``present``."""

    design: Design
    present: NDArray[np.bool_]
    weights: _Floats

    @classmethod
    def of(cls, effects: Effects, design: Design) -> Self:
        """Weight the units if their noise calls for it."""
        pairs = effects.source or effects
        return cls(design, effects.present, noise_weights(pairs.values, pairs.present, design))

    def coefficients(self, values: NDArray[Any]) -> _Floats:
        """Return the tested coefficient of each pair, NaN where its units cannot tell it."""
        return np.concatenate([self._fit(values, t)[0] for t in column_tiles(*values.shape)])

    def estimates(self, values: NDArray[Any], alpha: float) -> dict[str, _Floats]:
        """Return each pair's coefficient with its interval, its t and its own p-value."""
        return self._columns(self._fit_all(values), alpha)

    def infer(
        self,
        values: NDArray[Any],
        alpha: float,
        n_resamples: int,
        rng: np.random.Generator,
        n_threads: int,
        borrowed: float = 0,
    ) -> dict[str, _Floats]:
        """Return the table's columns from ``difference`` on.

        In ``statistic``, ``pvalue`` and ``qvalue``, each pair's variance takes ``borrowed``
        units' worth from all pairs. The interval and the uncorrected p-value stay the pair's own.
        """
        fits = self._fit_all(values)
        columns = self._columns(fits, alpha)
        uncorrected = columns.pop("pvalue_uncorrected")
        tested = ~np.isnan(uncorrected)
        familywise, qvalues = np.full((2, len(tested)), np.nan)
        if tested.any():
            # This is pooled under the null hypothesis, so no resample would change it.
            n_free = self.present.sum(axis=0)[tested] - self.design.nuisance.shape[1]
            prior = borrowed * np.mean(fits.squares[tested] / n_free)
            if borrowed:
                squares = fits.variance * fits.freedom + prior / fits.information
                variance = squares / (fits.freedom.clip(0) + borrowed)
                columns["statistic"] = np.where(tested, fits.estimate / np.sqrt(variance), np.nan)
            lengths = np.sqrt(fits.squares[tested] + prior)
            residuals = fits.residuals if tested.all() else fits.residuals.compress(tested, axis=1)
            residuals /= lengths.astype(np.float32)
            familywise[tested], qvalues[tested] = resample_pairs(
                residuals,
                np.abs(fits.along_contrast[tested]) / lengths,
                self._contrasts(n_resamples, rng)[1:],
                self.design.is_enumerated(n_resamples),
                n_threads,
            )
        corrected = {"pvalue": familywise, "pvalue_uncorrected": uncorrected, "qvalue": qvalues}
        return columns | corrected

    def _contrasts(self, n_resamples: int, rng: np.random.Generator) -> _Floats:
        """Resample the variable, and leave each unit its weight."""
        contrasts = self.design.contrasts(n_resamples, rng)
        if not np.ptp(self.weights):
            return contrasts
        contrasts = self.design.weighted(self.weights).residuals(contrasts * self.weights)
        return contrasts / np.linalg.norm(contrasts, axis=1, keepdims=True)

    def _fit_all(self, values: NDArray[Any]) -> _Fits:
        design = self.design.weighted(self.weights)
        contrast = design.residuals(design.tested)
        contrast = contrast / np.linalg.norm(contrast)
        relatives = None if design.families is None else _Relatives.of(design, contrast)
        kept, parts = np.empty(values.shape, np.float32), []
        for tile in column_tiles(*values.shape):
            estimate, information, residuals, tested = self._fit(values, tile)
            kept[:, tile] = residuals
            squares = np.einsum("sm,sm->m", residuals, residuals)
            freedom = self.present[:, tile].sum(axis=0) - design.matrix.shape[1]
            unexplained = np.maximum(squares - estimate**2 * information, 0)
            variance = unexplained / information / np.where(freedom > 0, freedom, np.nan)
            if relatives is not None:
                influences = tested * (residuals - tested * estimate) / information
                robust, freedom = relatives.variance(influences, self.present[:, tile])
                variance = np.where(variance > 0, robust, np.nan)
                squares = relatives.squares(residuals, squares)
            parts.append([estimate, information, squares, contrast @ residuals, variance, freedom])
        estimate, information, squares, along, variance, freedom = np.concatenate(parts, axis=1)
        return _Fits(estimate, information, kept, squares, along, variance, freedom)

    def _columns(self, fits: _Fits, alpha: float) -> dict[str, _Floats]:
        estimate, freedom = fits.estimate, fits.freedom
        error = np.sqrt(np.where(fits.variance > 0, fits.variance, np.nan))
        margin = student_quantiles(freedom, alpha) * error
        return {
            "difference": estimate,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "statistic": estimate / error,
            "pvalue_uncorrected": 2 * special.stdtr(freedom, -np.abs(estimate / error)),
        }

    def _fit(self, values: NDArray[Any], tile: slice) -> tuple[_Floats, _Floats, _Floats, _Floats]:
        """Return the coefficients, their information, and both sides less the nuisance."""
        design, present = self.design.weighted(self.weights), self.present[:, tile]
        residuals = design.residual_columns(values[:, tile] * self.weights[:, None], present)
        tested = design.residual_columns(design.tested[:, None] * present, present)
        information = np.einsum("sm,sm->m", tested, tested)
        information[information < NEGLIGIBLE * self.design.tested.max() ** 2] = np.nan
        estimate = np.einsum("sm,sm->m", tested, residuals) / information
        return estimate, information, residuals, tested


class PairTable(NamedTuple):
    """A table, strongest pair first, and each unit's weight in its least squares."""

    rows: pd.DataFrame
    weights: _Floats

    @property
    def weighted(self) -> bool:
        """Whether the units were weighted by their noise."""
        return bool(np.ptp(self.weights))


@dataclass(frozen=True, kw_only=True)
class PairTables:
    """The question that all tables answer, and how they resample.

    ``value`` is what each unit has: a "change" from a baseline, the "mean" of one phase, or the
    value in one "recording" of one person.
    """

    design: Design
    value: str
    alpha: float
    resampling: Resampling

    def build(
        self,
        name: str,
        effects: Effects,
        baselines: Effects | None,
        *,
        unit: str = "region",
        borrowed: float = 0,
    ) -> PairTable:
        """Test the pairs of regions, or of another ``unit``, with the stream of that ``name``.

        In the test, each pair's variance takes ``borrowed`` subjects' worth from all pairs.
        """
        models, in_second = PairModels.of(effects, self.design), self.design.in_second
        value, resampling = self.value, self.resampling
        columns = models.infer(
            effects.values,
            self.alpha,
            resampling.n_resamples,
            resampling.stream(name),
            resampling.n_threads,
            borrowed,
        )
        shares = models.weights**2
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
                else _means(effects, shares * (self.design.tested == 0))
            )
            table["target"] = table["reference"] + columns["difference"]
        if value != "recording" and in_second is not None:
            columns[f"{value}_first"] = _means(effects, shares * ~in_second)
            columns[f"{value}_second"] = _means(effects, shares * in_second)
        elif value != "recording" and self.design.permuted:
            columns[value] = _means(effects, shares)
        sizes = (-np.abs(columns[column]) for column in ("difference", "statistic"))
        order = np.lexsort([*sizes, columns["pvalue"]])
        order = order[n_subjects[order] > 0]
        ranked = pd.DataFrame({key: values[order] for key, values in (table | columns).items()})
        return PairTable(ranked, shares / shares.mean())


def _means(effects: Effects, shares: _Floats) -> _Floats:
    """Return each pair's weighted mean over the units who have it."""
    tiles = column_tiles(*effects.values.shape)
    sums = np.concatenate([shares @ effects.values[:, tile] for tile in tiles])
    totals = np.concatenate([shares @ effects.present[:, tile] for tile in tiles])
    return sums / np.where(totals > 0, totals, np.nan)
