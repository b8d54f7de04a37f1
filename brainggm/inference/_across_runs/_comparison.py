"""The group level of the change and association tests: from subjects' summaries to a result.

Every question is three choices: the weights on a subject's phases, the column that is tested
across subjects, and the unit of the answer, which here is each in turn.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import null_space

from brainggm._utils._checks import (
    Seed,
    as_generator,
    check_choice,
    check_probability,
    check_strength,
)
from brainggm._utils._messages import Record, option, warn
from brainggm._utils._parcel_names import spelled_networks
from brainggm._utils._region_terms import find_hypotheses
from brainggm._utils._threads import resolve_n_jobs, single_threaded_blas
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._cautions import (
    doubt_of_partials,
    notes_on,
    refuse_too_few_families,
    warn_of_doubts,
    warn_of_look_alikes,
)
from brainggm.inference._across_runs._change_result import AssociationResult, ChangeResult
from brainggm.inference._across_runs._check import Question
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._direct_edges import measure_direct_edges
from brainggm.inference._across_runs._edges_without_stimulus import EdgesWithoutStimulus
from brainggm.inference._across_runs._hypotheses import answer_hypotheses
from brainggm.inference._across_runs._lineup import Lineup, Measure, line_up
from brainggm.inference._across_runs._measures import KINDS
from brainggm.inference._across_runs._pair_tables import (
    Effects,
    NetworkPairs,
    PairTable,
    PairTables,
)
from brainggm.inference._across_runs._phase_weights import PhaseWeights
from brainggm.inference._across_runs._region_table import region_table
from brainggm.inference._across_runs._resampling import Resampling
from brainggm.inference._across_runs._rivals import Rivals
from brainggm.inference._across_runs._scores import plain_size, score_subjects, size_of, size_table
from brainggm.inference._across_runs._shared_change import (
    SharedChange,
    comparable,
    gram_matrix,
    held_out_scores,
    shared_change,
)
from brainggm.inference._across_runs._survey import Summaries, take_survey
from brainggm.inference._across_runs._variables import BySubject, Model, Variables
from brainggm.inference._within_run._sign_flips import resolve_resamples

_Families = NDArray[np.intp] | None

_DEFAULT_RESAMPLES = 9_999
# The result's field for each measure's table, and all the tables that several groups stack.
_TABLE_OF_KIND = {"correlation": "correlations", "partial": "partial_correlations"}
_TABLES = (
    *("by_region", "networks", "network_correlations", "correlations", "partial_correlations"),
    *("direct", "hypotheses", "seed_maps"),
)
_SUBJECTS_VALUES = ("direct_values", "hypothesis_values")


@dataclass(frozen=True, kw_only=True)
class Testing:
    """How a question is tested. It is one of ``family_size`` that share ``alpha``.

    ``names`` has what else each region may be called in ``between``.
    """

    networks: BySubject = None
    between: Any = None
    names: Mapping[Any, Sequence[str]] = field(default_factory=dict)
    min_strength: float = 0.05
    alpha: float = 0.05
    family_size: int = 1
    n_resamples: int | None = None
    rng: Seed = None
    n_jobs: int | None = 1

    @property
    def level(self) -> float:
        """The question's share of ``alpha``."""
        return self.alpha / self.family_size


class _WholeNetwork(NamedTuple):
    """A model's test, its ``size`` from ``lower`` to ``upper``, and its units' inner products.

    ``size`` also has the same in plain correlations, under the names of the table of sizes.
    """

    test: SharedChange
    size: dict[str, float]
    gram: NDArray[np.float64]


class _SetUp(NamedTuple):
    """A question that can be asked of these subjects, with its ``testing`` filled in."""

    models: list[Model]
    testing: Testing
    families: _Families
    records: tuple[Record, ...]


class Comparison:
    """A cohort, lined up under one set of weights, of which any number of questions can be asked.

    The summaries are read a subject at a time: three times, and again for the checks of a question.
    The first time takes no more than their ``outlines``, if such are quicker to read: the same
    summaries without ``series``, ``correlations`` and ``filtered``.
    """

    def __init__(
        self,
        summaries: Summaries,
        weights: PhaseWeights,
        kind: str = "auto",
        n_jobs: int | None = 1,
        outlines: Summaries | None = None,
    ) -> None:
        check_choice("kind", kind, KINDS)
        self.summaries, self.weights = summaries, weights
        with single_threaded_blas():
            self.survey = take_survey(outlines or summaries, weights)
            self.lineup: Lineup = line_up(summaries, self.survey, kind, resolve_n_jobs(n_jobs))
            self._direct, self._on_direct = measure_direct_edges(
                summaries, self.survey, self.lineup, resolve_n_jobs(n_jobs)
            )
        self._rivals = Rivals(summaries, self.survey, self.lineup)
        doubt = doubt_of_partials(self.lineup)
        self._fell_back = kind == "auto" and bool(doubt)
        self.kind = "correlation" if kind == "correlation" or self._fell_back else "partial"
        if self._fell_back:
            warn(
                "plain_correlations",
                f"The tables hold plain correlations, because {doubt}. Pass "
                f"{option('kind', 'correlation')} to ask for them.",
            )

    def set_up(self, variables: Variables, testing: Testing) -> _SetUp:
        """Refuse a question, or warn if it is in doubt, without resampling anything."""
        check_strength(testing.min_strength)
        check_probability("alpha", testing.alpha)
        regions = self.survey.regions.tolist()
        if testing.networks is None and any(spelled := spelled_networks(regions)):
            testing = replace(testing, networks=dict(zip(regions, spelled, strict=True)))
        families = variables.family_codes(self.survey.subjects)
        models = self.models(variables, families)
        testing = replace(testing, family_size=testing.family_size * len(models))
        for model in models:
            warn_of_doubts(self._name(model), model, testing.alpha, testing.family_size)
        records = warn_of_look_alikes(self.survey, self.lineup, families)
        return _SetUp(models, testing, families, records)

    def test(self, variables: Variables, testing: Testing) -> ChangeResult:
        """Answer one question for the whole network, regions, networks and pairs."""
        asked = self.set_up(variables, testing)
        models, testing, families = asked.models, asked.testing, asked.families
        n_resamples = resolve_resamples(testing.n_resamples, _DEFAULT_RESAMPLES, testing.level)
        rng = as_generator(testing.rng)
        resampling = Resampling.of(n_resamples, rng, resolve_n_jobs(testing.n_jobs))
        results = []
        with single_threaded_blas():
            # The whole network's tests draw from the caller's generator in this order, which
            # keeps a seed's p-value from release to release. All else has a stream by its name.
            overall = None
            if self.weights.is_contrast and any(map(_has_variables, models)):
                plain = self._plain_model(families)
                overall = self._whole_network(plain, testing.alpha, n_resamples, rng)
            for place, model in enumerate(models):
                whole = self._whole_network(model, testing.alpha, n_resamples, rng)
                own = resampling.within(f"model {place}")
                results.append(self._result(model, whole, overall or whole, asked, own))
        if len(results) == 1:
            return results[0]
        n_families = 0 if families is None else len(set(families))
        return replace(self._together(results), n_families=n_families)

    def models(self, variables: Variables, families: _Families = None) -> list[Model]:
        """Return the question's models for these subjects, or refuse it."""
        if not self.weights.is_contrast and variables.groups is variables.predictor is None:
            raise InputError(
                f"One phase alone needs something to compare subjects by: {option('groups')} or "
                f"{option('predictor')}."
            )
        if not variables:
            models = [self._plain_model(families)]
        elif families is None:
            models = variables.models(self.survey.subjects)
        else:
            models = [
                replace(model, design=model.design.with_families(families[model.rows]))
                for model in variables.models(self.survey.subjects)
            ]
        for model in models:
            refuse_too_few_families(model)
        return models

    def _name(self, model: Model) -> str:
        plain = "person" if len(self.survey.subjects) == 1 else "cohort"
        return "groups" if model.groups else "predictor" if model.predictor else plain

    def _plain_model(self, families: _Families) -> Model:
        """Ask whether the subjects' mean is zero, or else the contrast of one person's phases."""
        everyone = np.arange(len(self.lineup.vectors))
        if len(self.survey.subjects) > 1:
            return Model(Design.of_mean(len(everyone), families=families), everyone)
        weights = np.array(self.weights.weights)
        counts = [len(repeats) + 1 for repeats in self.lineup.subjects[0].repeats]
        # Beside the phases' other contrasts, this column's coefficient is the weighted sum.
        others = np.repeat(null_space([weights, np.ones(len(weights))]), counts, axis=0)
        tested = np.repeat(weights / (weights @ weights), counts)
        # Those contrasts have few values, but are no categories to permute within.
        return Model(replace(Design.of_variable(tested, others), strata=None), everyone)

    def _whole_network(
        self, model: Model, alpha: float, n_resamples: int, rng: np.random.Generator
    ) -> _WholeNetwork:
        vectors, present = _rows(self.lineup.vectors, model), _rows(self.lineup.present, model)
        if model.design.permuted and not present.all():
            vectors = comparable(vectors, present, model.design)
        gram = gram_matrix(vectors)
        test = shared_change(gram, model.design, n_resamples, rng)
        size = size_of(test, gram, model.design, alpha, vectors.shape[1])
        plain = _rows(self.lineup.measures["correlation"].values, model)
        return _WholeNetwork(test, size | plain_size(plain, present, model.design, alpha), gram)

    def _result(
        self,
        model: Model,
        whole: _WholeNetwork,
        overall: _WholeNetwork,
        asked: _SetUp,
        resampling: Resampling,
    ) -> ChangeResult:
        """Gather one model's answers. ``overall`` is the test without its variables."""
        lineup, weights, testing, families = (
            self.lineup,
            self.weights,
            asked.testing,
            asked.families,
        )
        alpha, level, n_pairs = testing.alpha, testing.level, lineup.vectors.shape[1]

        subjects, repeats = score_subjects(lineup, weights, alpha, families)
        if model.values is not None:
            subjects = subjects.iloc[model.rows].copy()
            subjects["group" if model.groups else "predictor"] = model.values.tolist()
            scores = held_out_scores(whole.gram, model.design)
            subjects["held_out_score"] = scores / np.sqrt(n_pairs)
        first_row = overall.size | {"pvalue": overall.test.pvalue}
        sizes = size_table(lineup, weights, first_row, alpha, resampling, families)

        tables = PairTables(
            design=model.design, value=self._value, alpha=alpha, resampling=resampling
        )
        networks = self._network_pairs(model, testing.networks)
        pairs = self._pair_tables(model, tables, networks)
        by_region = self._region_table(model, tables, pairs["correlations"].rows, networks)
        frames: dict[str, Any] = dict.fromkeys(_TABLES) | {"by_region": by_region}
        if self._direct:
            pairs["direct"] = self._direct.table(model, tables, level, testing.min_strength)
            frames["direct_values"] = self._direct.subject_values(pairs["direct"].rows, model)
        frames |= {name: table.rows for name, table in pairs.items()}
        frames |= self._hypotheses(model, tables, testing)
        edges = pairs[_TABLE_OF_KIND[self.kind]]
        if edges.weighted and self._value != "recording":
            subjects["noise_weight"] = edges.weights

        question = Question(model, whole.gram, n_pairs, level, resampling.within("checks"))
        named = (
            EdgesWithoutStimulus(self._direct, frames["direct"], model) if self._direct else None
        )
        checked, findings = self._rivals.check(question, named)
        if named:
            frames["direct"] = named.table(alpha)
        weighted = {name: table.weights for name, table in pairs.items() if table.weighted}
        records = notes_on(self.survey, lineup, model, self._fell_back, weighted) + findings
        records += self._on_direct + asked.records
        return (ChangeResult if weights.is_contrast else AssociationResult)(
            design=self._name(model),
            reference=weights.reference,
            target=weights.target,
            weights=dict(zip(weights.phases, weights.weights, strict=True)),
            statistic=whole.test.statistic,
            pvalue=whole.test.pvalue,
            reject=whole.test.pvalue <= level,
            smallest_pvalue=whole.test.least,
            overall_pvalue=overall.test.pvalue if weights.is_contrast else np.nan,
            null_distribution=whole.test.null,
            exact=model.design.is_enumerated(resampling.n_resamples),
            size=whole.size["size"],
            size_interval=(whole.size["lower"], whole.size["upper"]),
            rms_difference=whole.size["rms_difference"],
            rms_interval=(whole.size["rms_lower"], whole.size["rms_upper"]),
            subjects=self._in_given_order(subjects),
            repeats=repeats,
            sizes=sizes,
            edges=edges.rows,
            **frames,
            **checked,
            kind=self.kind,
            groups=model.groups,
            predictor=model.predictor,
            covariates=model.covariates,
            origins=model.origins,
            n_neighbours=self._direct.chosen.neighbours.shape[1] if self._direct else 0,
            both_ends=self._direct.chosen.both_ends if self._direct else False,
            min_strength=testing.min_strength,
            alpha=alpha,
            family_size=testing.family_size,
            n_subjects=len(subjects),
            n_families=0 if families is None else len(set(families[subjects.index])),
            regions=self.survey.regions,
            atlas=self.survey.atlas,
            left_out=self.survey.left_out,
            notes=tuple(record.message for record in records),
            records=records,
        )

    @property
    def _value(self) -> str:
        """What each unit has in the tables of pairs."""
        if len(self.lineup.subjects) == 1:
            return "recording"
        return "change" if self.weights.is_contrast else "mean"

    def _pair_tables(
        self, model: Model, tables: PairTables, networks: NetworkPairs | None
    ) -> dict[str, PairTable]:
        """Return the tables of pairs by their fields in the result, which name their streams."""
        found = {}
        for kind, measure in self.lineup.measures.items():
            name = _TABLE_OF_KIND[kind]
            values, baselines = self._effects(model, measure)
            found[name] = tables.build(name, values, baselines)
            if networks and kind in (self.kind, "correlation"):
                means = networks.average(values), baselines and networks.average(baselines)
                table = tables.build(f"networks of {name}", *means, unit="network")
                if kind == self.kind:
                    found["networks"] = table
                if kind == "correlation":
                    found["network_correlations"] = table
        return found

    def _hypotheses(self, model: Model, tables: PairTables, testing: Testing) -> dict[str, Any]:
        survey = self.survey
        regions, names = survey.regions.tolist(), testing.names
        if not (found := find_hypotheses(testing.between, regions, names, testing.networks)):
            return {}
        subjects = None if self._value == "recording" else [survey.subjects[r] for r in model.rows]
        plain = self._effects(model, self.lineup.measures["correlation"])
        return answer_hypotheses(found, tables, *plain, subjects)._asdict()

    def _region_table(
        self, model: Model, tables: PairTables, pairs: pd.DataFrame, networks: NetworkPairs | None
    ) -> pd.DataFrame:
        plain, _ = self._effects(model, self.lineup.measures["correlation"])
        table = region_table(tables, _rows(self.lineup.angles, model), plain, pairs, networks)
        return table.assign(n_subjects=1) if len(self.lineup.subjects) == 1 else table

    def _effects(self, model: Model, measure: Measure) -> tuple[Effects, Effects | None]:
        """Return a measure's values in the model's units, and its baselines if it has any."""
        regions, present = self.survey.regions, _rows(self.lineup.present, model)
        first, second = np.triu_indices(len(regions), 1)
        values = Effects(regions, first, second, _rows(measure.values, model), present)
        if measure.baselines is None:
            return values, None
        return values, replace(values, values=_rows(measure.baselines, model))

    def _network_pairs(self, model: Model, networks: BySubject) -> NetworkPairs | None:
        """Sort the pairs into the networks, if there are any."""
        if networks is None:
            return None
        pairs, _ = self._effects(model, self.lineup.measures["correlation"])
        return NetworkPairs.of(pairs, networks)

    def _in_given_order(self, subjects: pd.DataFrame) -> pd.DataFrame:
        place = {subject: index for index, subject in enumerate(self.summaries)}
        order = np.argsort([place[subject] for subject in subjects["subject"]])
        return subjects.iloc[order].reset_index(drop=True)

    def _together(self, results: list[ChangeResult]) -> ChangeResult:
        """Join the comparisons with a reference group, their p-values corrected for their count."""
        count, strongest = len(results), min(results, key=lambda result: result.pvalue)
        by_group = {result.groups[1]: result for result in results}

        def stacked(name: str) -> pd.DataFrame | None:
            if getattr(strongest, name) is None:
                return None
            table = pd.concat(getattr(r, name).assign(group=group) for group, r in by_group.items())
            table[["pvalue", "qvalue"]] = (count * table[["pvalue", "qvalue"]]).clip(upper=1)
            return table.sort_values("pvalue", kind="stable", ignore_index=True)

        tables: dict[str, Any] = {name: stacked(name) for name in _TABLES}
        for name in _SUBJECTS_VALUES:
            if getattr(strongest, name) is not None:
                values = pd.concat(getattr(own, name) for own in results)
                keys = values.columns.difference(["reference", "target", "value"])
                tables[name] = values.drop_duplicates(keys, ignore_index=True)
        rivals: list[Any] = [own.checks for own in results]
        checks = pd.concat(rivals, ignore_index=True)
        checks["group"] = pd.Index(by_group).repeat([*map(len, rivals)]).to_numpy()
        subjects = pd.concat(result.subjects for result in results).drop_duplicates("subject")
        return replace(
            strongest,
            pvalue=min(count * strongest.pvalue, 1.0),
            smallest_pvalue=min(count * min(result.smallest_pvalue for result in results), 1.0),
            family_size=strongest.family_size // count,
            groups=(strongest.groups[0], *by_group),
            by_group=by_group,
            checks=checks.assign(pvalue=(count * checks["pvalue"]).clip(upper=1)),
            subjects=self._in_given_order(subjects.drop(columns="held_out_score")),
            n_subjects=len(subjects),
            edges=tables[_TABLE_OF_KIND[self.kind]],
            **tables,
        )


def _has_variables(model: Model) -> bool:
    return bool(model.groups or model.predictor or model.covariates)


def _rows(values: NDArray[Any], model: Model) -> NDArray[Any]:
    return values if len(model.rows) == len(values) else values[model.rows]
