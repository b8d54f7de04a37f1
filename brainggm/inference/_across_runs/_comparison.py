"""The group level of the change and association tests: from subjects' summaries to a result.

Every question is three choices: the weights on a subject's phases, the column that is tested
across subjects, and the unit of the answer, which here is each in turn.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import null_space

from brainggm._utils._checks import Seed, as_generator, check_choice, check_probability
from brainggm._utils._messages import option
from brainggm._utils._parcel_names import spelled_networks
from brainggm._utils._threads import resolve_n_jobs, single_threaded_blas
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._cautions import notes_on, warn_of_doubts
from brainggm.inference._across_runs._change_result import AssociationResult, ChangeResult
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._lineup import Lineup, line_up
from brainggm.inference._across_runs._measures import KINDS
from brainggm.inference._across_runs._pair_tables import Effects, NetworkPairs, PairTables
from brainggm.inference._across_runs._phase_weights import PhaseWeights
from brainggm.inference._across_runs._region_table import region_table
from brainggm.inference._across_runs._rivals import Question, Rivals
from brainggm.inference._across_runs._scores import score_subjects, size_of, size_table
from brainggm.inference._across_runs._shared_change import (
    comparable,
    gram_matrix,
    held_out_scores,
    shared_change,
)
from brainggm.inference._across_runs._survey import Summaries, take_survey
from brainggm.inference._across_runs._variables import BySubject, Model, Variables
from brainggm.inference._within_run._sign_flips import resolve_resamples

_DEFAULT_RESAMPLES = 9_999
_TABLES = ("by_region", "networks", "correlations", "partial_correlations")


@dataclass(frozen=True, kw_only=True)
class Testing:
    """How a question is tested. It is one of ``family_size`` that share ``alpha``."""

    networks: BySubject = None
    alpha: float = 0.05
    family_size: int = 1
    n_resamples: int | None = None
    rng: Seed = None
    n_jobs: int | None = 1


class Comparison:
    """A cohort, lined up under one set of weights, of which any number of questions can be asked.

    The summaries are read a subject at a time: twice, and again for the checks of a question.
    """

    def __init__(
        self,
        summaries: Summaries,
        weights: PhaseWeights,
        kind: str = "auto",
        n_jobs: int | None = 1,
    ) -> None:
        check_choice("kind", kind, KINDS)
        self.summaries, self.weights = summaries, weights
        with single_threaded_blas():
            self.survey = take_survey(summaries, weights)
            self.lineup: Lineup = line_up(summaries, self.survey, kind, resolve_n_jobs(n_jobs))
        self._rivals = Rivals(summaries, self.survey, self.lineup)
        self.kind = "correlation" if kind == "correlation" or self.lineup.obstacle else "partial"
        self._fell_back = kind == "auto" and self.kind == "correlation"

    def test(self, variables: Variables, testing: Testing) -> ChangeResult:
        """Answer one question for the whole network, regions, networks and pairs."""
        models = self.models(variables, testing.alpha)
        testing = replace(
            testing,
            n_resamples=resolve_resamples(testing.n_resamples, _DEFAULT_RESAMPLES, testing.alpha),
            rng=as_generator(testing.rng),
            family_size=testing.family_size * len(models),
        )
        with single_threaded_blas():
            results = [self._result(model, testing) for model in models]
        return results[0] if len(results) == 1 else self._together(results)

    def models(self, variables: Variables, alpha: float) -> list[Model]:
        """Set a question up for these subjects: refuse it, or warn if it is in doubt."""
        check_probability("alpha", alpha)
        if not self.weights.is_contrast and variables.groups is variables.predictor is None:
            raise InputError(
                f"One phase alone needs something to compare subjects by: {option('groups')} or "
                f"{option('predictor')}."
            )
        models = variables.models(self.survey.subjects) if variables else [self._plain_model()]
        for model in models:
            warn_of_doubts(self._name(model), model, alpha)
        return models

    def _name(self, model: Model) -> str:
        plain = "person" if len(self.survey.subjects) == 1 else "cohort"
        return "groups" if model.groups else "predictor" if model.predictor else plain

    def _plain_model(self) -> Model:
        """Ask whether the subjects' mean is zero, or else the contrast of one person's phases."""
        everyone = np.arange(len(self.lineup.vectors))
        if len(self.survey.subjects) > 1:
            return Model(Design.of_mean(len(everyone)), everyone)
        weights = np.array(self.weights.weights)
        counts = [len(repeats) + 1 for repeats in self.lineup.subjects[0].repeats]
        # Beside the phases' other contrasts, this column's coefficient is the weighted sum.
        others = np.repeat(null_space([weights, np.ones(len(weights))]), counts, axis=0)
        tested = np.repeat(weights / (weights @ weights), counts)
        return Model(Design.of_variable(tested, others), everyone)

    def _result(self, model: Model, testing: Testing) -> ChangeResult:
        lineup, weights, design, alpha = self.lineup, self.weights, model.design, testing.alpha
        tables = PairTables(
            design=design,
            alpha=alpha,
            n_resamples=testing.n_resamples or _DEFAULT_RESAMPLES,
            rng=as_generator(testing.rng),
            n_threads=resolve_n_jobs(testing.n_jobs),
        )
        resampling = tables.n_resamples, tables.rng

        def whole_network(model: Model) -> tuple[Any, dict[str, float], NDArray[np.float64]]:
            vectors, present = _rows(lineup.vectors, model), _rows(lineup.present, model)
            if model.design.permuted and not present.all():
                vectors = comparable(vectors, present, model.design)
            gram = gram_matrix(vectors)
            found = shared_change(gram, model.design, *resampling)
            size = size_of(found, gram, model.design, alpha, vectors.shape[1])
            return found, size | {"pvalue": found.pvalue}, gram

        has_variables = bool(model.groups or model.predictor or model.covariates)
        first = self._plain_model() if weights.is_contrast and has_variables else model
        answer, overall, gram = whole_network(first)
        answer, effect, gram = (answer, overall, gram) if first is model else whole_network(model)
        subjects, repeats = score_subjects(lineup, weights, alpha)
        sizes = size_table(lineup, weights, overall, alpha, *resampling)
        if model.values is not None:
            subjects = subjects.iloc[model.rows].copy()
            subjects["group" if model.groups else "predictor"] = model.values.tolist()
            subjects["held_out_score"] = held_out_scores(gram, design) / np.sqrt(
                lineup.vectors.shape[1]
            )
        found, weighted = self._tables(model, tables, testing.networks)
        level = alpha / testing.family_size
        question = Question(model, gram, lineup.vectors.shape[1], level, *resampling)
        checked, findings = self._rivals.check(question)
        records = notes_on(self.survey, lineup, model, self._fell_back, weighted) + findings
        return (ChangeResult if weights.is_contrast else AssociationResult)(
            design=self._name(model),
            reference=weights.reference,
            target=weights.target,
            weights=dict(zip(weights.phases, weights.weights, strict=True)),
            statistic=answer.statistic,
            pvalue=answer.pvalue,
            reject=answer.pvalue <= level,
            smallest_pvalue=1 / (1 + len(answer.null)),
            overall_pvalue=overall["pvalue"] if weights.is_contrast else np.nan,
            null_distribution=answer.null,
            exact=design.n_patterns() <= tables.n_resamples + 1,
            size=effect["size"],
            size_interval=(effect["lower"], effect["upper"]),
            subjects=self._in_given_order(subjects),
            repeats=repeats,
            sizes=sizes,
            **found,
            **checked,
            kind=self.kind,
            groups=model.groups,
            predictor=model.predictor,
            covariates=model.covariates,
            origins=model.origins,
            alpha=alpha,
            family_size=testing.family_size,
            n_subjects=len(subjects),
            regions=self.survey.regions,
            left_out=self.survey.left_out,
            notes=tuple(record.message for record in records),
            records=records,
        )

    def _tables(
        self, model: Model, tables: PairTables, networks: BySubject
    ) -> tuple[dict[str, Any], list[str]]:
        """Return the tables by their names in the result, and the units that weighted groups."""
        lineup, regions = self.lineup, self.survey.regions
        ends, present = np.triu_indices(len(regions), 1), _rows(lineup.present, model)
        value = "change" if self.weights.is_contrast else "mean"
        value = "recording" if len(lineup.subjects) == 1 else value

        def effects(values: NDArray[Any] | None) -> Any:
            return (
                None if values is None else Effects(regions, *ends, _rows(values, model), present)
            )

        cells = None
        if networks is None and any(spelled := spelled_networks(regions.tolist())):
            networks = dict(zip(regions.tolist(), spelled, strict=True))
        if networks is not None:
            cells = NetworkPairs.of(Effects(regions, *ends, present, present), networks)
        pairs, between_networks, weighted = {}, None, []
        for kind in sorted(lineup.measures, key=lambda kind: kind != self.kind):
            values, baselines = map(effects, lineup.measures[kind])
            pairs[kind], uneven = tables.build("region", values, baselines, value)
            weighted += ["region"] if uneven and kind == self.kind else []
            if cells and kind == self.kind:
                means = cells.average(values), baselines and cells.average(baselines)
                between_networks, uneven = tables.build("network", *means, value)
                weighted += ["network"] if uneven else []
        plain = effects(lineup.measures["correlation"].values)
        by_region = region_table(
            tables, _rows(lineup.angles, model), plain, pairs["correlation"], cells
        )
        if value == "recording":
            by_region["n_subjects"] = 1
        return {
            "by_region": by_region,
            "networks": between_networks,
            "edges": pairs[self.kind],
            "correlations": pairs["correlation"],
            "partial_correlations": pairs.get("partial"),
        }, weighted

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
            edges=tables["partial_correlations" if self.kind == "partial" else "correlations"],
            **tables,
        )


def _rows(values: NDArray[Any], model: Model) -> NDArray[Any]:
    return values if len(model.rows) == len(values) else values[model.rows]
