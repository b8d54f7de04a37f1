"""What the page shows of the tests across subjects: direct connections, regions, pairs, checks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from brainggm import inference
from brainggm.cohort import CohortAnswer, CohortResult
from brainggm.inference import MEASURES, ChangeResult, CohortGraph, StudyDesign
from brainggm.plotting import Wording
from brainggm.report import _figures
from brainggm.report._figures import Picture
from brainggm.report._subjects import Legend, legend_for

# The significant rows are listed, within these bounds. The folder's tables have all.
_FEWEST_ROWS, _MOST_ROWS = 3, 8
_MOST_SEED_MAPS = 3

Rows = list[dict[Any, Any]]


def strongest(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """Take the top of a table."""
    return table.head(min(max((table["pvalue"] <= level).sum(), _FEWEST_ROWS), _MOST_ROWS))


class Listing(NamedTuple):
    """The top of a table, how many of all its rows pass, and the figure that goes with it."""

    rows: Rows
    n_tested: int
    n_found: int
    n_discovered: int
    measure: str = ""
    figure: Picture | None = None


@dataclass(frozen=True, eq=False)
class ResultPart:
    """What each section shows of one result, or of one group's result among several.

    One that is not the study's own question is ``folded``, and has no figure but its map.
    """

    result: ChangeResult
    cohort: CohortResult
    folded: bool

    @cached_property
    def test(self) -> ChangeResult:
        """The result with its slopes per standard deviation, and named so for the figures."""
        scaled = inference.per_standard_deviation(self.result)
        if self.design.tested != "predictor":
            return scaled
        return replace(scaled, predictor=f"standardised {self.design.predictor}")

    @property
    def design(self) -> StudyDesign:
        """What was asked."""
        return self.result._study_design

    @cached_property
    def words(self) -> Wording:
        """What the figures call this design."""
        return Wording(self.result)

    @cached_property
    def legend(self) -> Legend:
        """The names of the regions."""
        return legend_for(self.cohort.atlas, self.test.regions)

    @property
    def caveat(self) -> str:
        """Why its tables should not be taken for findings, if so."""
        if cause := inference.unlike_preparation(self.test):
            return f"These are no findings: {cause} alone would give them."
        if not inference.is_found(self.test):
            return f"Exploratory: no {self.design.terms.effect} was shown in the whole network."
        return ""

    @cached_property
    def regions(self) -> Listing | None:
        """The leading regions with their map; None if no region was tested."""
        if (table := inference.leading_regions(self.test)).empty:
            return None
        rows = strongest(table, self.test.level).to_dict("records")
        return self._listing(table, rows, figure=_figures.region_map(self.test, self.cohort))

    @cached_property
    def partners(self) -> Picture | None:
        """With whom the leading region has the effect, if it is named."""
        regions = self.regions
        if (
            self.folded
            or self.caveat
            or not (regions and (regions.n_found or regions.n_discovered))
        ):
            return None
        return _figures.partners(self.test, self.cohort)

    @cached_property
    def direct(self) -> Listing | None:
        """The direct connections that are shown to change."""
        table = self.test.direct
        if table is None or not table["qvalue"].count():
            return None
        changed = inference.changed_direct(self.test)
        rows = self.legend.describe(changed.head(_MOST_ROWS))
        drawn = len(changed) and not self.folded
        figure = _figures.direct_brain(self.test, self.cohort) if drawn else None
        return self._listing(table, rows, figure=figure)

    @cached_property
    def direct_circle(self) -> Picture | None:
        """The same on a circle, where a brain cannot be drawn or is crowded."""
        direct = self.direct
        if self.folded or not (direct and direct.rows):
            return None
        if direct.figure and direct.n_discovered <= _MOST_ROWS:
            return None
        return _figures.direct_circle(self.test, self.cohort)

    @cached_property
    def seed_maps(self) -> list[Picture]:
        """A map for each of the first hypotheses that set one side against every region."""
        if self.folded or self.test.seed_maps is None:
            return []
        maps = [rows for _, rows in self.test.seed_maps.groupby(["side_a", "side_b"], sort=False)]
        return [
            _figures.seed_map(
                self.test, rows, self.cohort, inference.hypothesis_name(rows.iloc[0].to_dict())
            )
            for rows in maps[:_MOST_SEED_MAPS]
        ]

    @cached_property
    def networks(self) -> Listing | None:
        """The pairs of networks, if they were tested."""
        kind, table = inference.network_table(self.test)
        if table is None or not table["pvalue"].count():
            return None
        rows = self.legend.describe(strongest(table, self.test.level), "network")
        drawn = replace(self.test, networks=table, kind=kind)
        figure = None if self.folded else _figures.networks(drawn, self.legend)
        return self._listing(table, rows, MEASURES[kind], figure)

    @cached_property
    def pairs(self) -> list[Listing]:
        """The pairs of regions, by each measure. One person's single runs have no p-values."""
        test = self.test
        listings: list[Listing] = []
        for kind, table in (inference.pair_tables(test) or {test.kind: test.edges}).items():
            if len(table):
                figure = None
                if not (listings or self.folded or self.networks):  # One matrix is enough.
                    figure = _figures.matrix(replace(test, edges=table, kind=kind), self.legend)
                rows = self.legend.describe(strongest(table, test.level))
                listings.append(self._listing(table, rows, MEASURES[kind], figure))
        return listings

    @property
    def effect_heading(self) -> str:
        """What heads the column of a pair's effect."""
        adjusted = "adjusted " if self.design.covariates else ""
        per = " per SD" if self.design.tested == "predictor" else ""
        return f"{adjusted}{self.design.terms.effect}".capitalize() + per

    @property
    def sides(self) -> dict[str, str]:
        """The columns that stand beside a pair's effect, with their headings."""
        design = self.design
        value = "change" if design.compares_phases else "mean"
        if design.tested == "groups":
            sides = zip(("first", "second"), design.groups, strict=True)
            return {f"{value}_{side}": f"{value.capitalize()} in {group}" for side, group in sides}
        if design.tested == "predictor":
            return {value: value.capitalize()}
        return {"reference": design.weights.reference, "target": design.weights.target}

    @property
    def sizes(self) -> Rows:
        """The tested effect; and below a plain change, the change between repeats."""
        test = self.test
        if self.design.is_plain_change:
            figures = ("size", "lower", "upper", "rms_difference", "rms_lower", "rms_upper")
            rows = test.sizes.dropna(subset="size").to_dict("records")
            return [dict.fromkeys(figures, np.nan) | row for row in rows]
        row = {"contrast": self.words.title, "n_subjects": test.n_subjects, "pvalue": test.pvalue}
        if self.design.tested == "predictor":
            row["contrast"] = f"{self.words.title}, per SD"
        row |= zip(("size", "lower", "upper"), (test.size, *test.size_interval), strict=True)
        rms = test.rms_difference, *test.rms_interval
        row |= zip(("rms_difference", "rms_lower", "rms_upper"), rms, strict=True)
        return [] if np.isnan(test.size) else [row]

    @property
    def checks(self) -> Rows:
        """A row for each rival that applies."""
        return [] if self.test.checks is None else self.test.checks.to_dict("records")

    @property
    def unchecked(self) -> dict[str, str]:
        """Why a rival went unchecked."""
        return inference.unchecked_rivals(self.test)

    def _listing(
        self, table: pd.DataFrame, rows: Rows, measure: str = "", figure: Picture | None = None
    ) -> Listing:
        found, discovered = (table[name] <= self.test.level for name in ("pvalue", "qvalue"))
        n_tested = table["pvalue"].count() or len(table)
        return Listing(rows, n_tested, found.sum(), discovered.sum(), measure, figure)


class GraphPart(NamedTuple):
    """One phase's graph, with its strongest edges."""

    phase: str
    graph: CohortGraph
    rows: Rows
    circle: Picture | None
    brain: Picture | None


class Tile(NamedTuple):
    """The one figure that stands beside an answer. Its ``style`` is a class of the style sheet."""

    value: str
    meaning: str
    style: str = ""


def describe_answers(cohort: CohortResult) -> dict[str, Any]:
    """Gather the tests across subjects for the templates. A study's own question comes first."""
    main = {label: answer.result for label, answer in cohort.main_answers.items() if answer.result}
    plain = {label: test for label, test in cohort.change.items() if label in main}
    parts = []
    for label, own in main.items():
        parts += [ResultPart(test, cohort, folded=False) for test in own._comparisons]
        if plain.get(label, own) is not own:
            parts.append(ResultPart(plain[label], cohort, folded=True))
    with_variables = [test for test in main.values() if test._study_design.tested != "mean"]
    scores = [_figures.scores(_with_groups(test, main[label])) for label, test in plain.items()]
    motion = [_figures.motion(plain.get(label, test)) for label, test in main.items()]
    return {
        "parts": parts,
        "graphs": [_graph_part(cohort, phase) for phase in cohort.graphs],
        "tiles": _tiles(cohort),
        "held_out": [*filter(None, map(_figures.held_out_scores, with_variables))],
        "synchrony": _synchrony([part.result for part in parts], cohort),
        "scores": [*filter(None, scores)],
        "motion_figures": [*filter(None, motion)],
    }


def _graph_part(cohort: CohortResult, phase: str) -> GraphPart:
    graph = cohort.graphs[phase]
    if not graph.n_edges:
        return GraphPart(phase, graph, [], None, None)
    rows = legend_for(cohort.atlas, graph.regions).describe(graph.edges.head(_MOST_ROWS))
    # The phases' graphs look much alike in a brain, so one serves.
    brain = _figures.graph_brain(cohort, phase) if phase == next(iter(cohort.graphs)) else None
    return GraphPart(phase, graph, rows, _figures.graph_circle(cohort, phase), brain)


def _tiles(cohort: CohortResult) -> dict[str, list[Tile]]:
    """Give each topic of the summary its figure, or one for each target."""
    tiles: dict[str, list[Tile]] = {}

    def add(topic: str, label: str, tile: Tile | None) -> None:
        if tile and len(cohort.settings.labels) > 1:
            tile = tile._replace(meaning=f"{label}: {tile.meaning}")
        if tile:
            tiles.setdefault(topic, []).append(tile)

    for target, rows in cohort.table.groupby("target", sort=False):
        rejects = _share(rows["p_target_holm"], cohort.settings.alpha, "subjects reject")
        if rejects and not rejects.style and (rows["p_control"] <= cohort.settings.alpha).any():
            rejects = rejects._replace(meaning="reject, as does the control", style="doubted")
        add("published", str(target), rejects)
    for answer in cohort.answers:
        add(answer.topic, answer.label, _whole_network(answer))
    for label, answer in cohort.main_answers.items():
        if (test := answer.result) and not test.filtered_differently:
            if test.hypotheses is not None:
                add("hypotheses", label, _share(test.hypotheses["pvalue"], test.level, "are shown"))
            if test.direct is not None:
                add("direct", label, _share(test.direct["qvalue"], test.level, "tested, by FDR"))
    if not cohort.main_answers:
        graphs = cohort.graphs.items()
        tiles["direct"] = [Tile(f"{own.n_edges:,}", f"edges in {phase}") for phase, own in graphs]
    return tiles


def _whole_network(answer: CohortAnswer) -> Tile | None:
    if answer.result is None or np.isnan(answer.result.pvalue):
        return None
    value = f"p = {answer.result.pvalue:.2g}"
    if answer.result.filtered_differently:
        return Tile(value, "but prepared differently", "doubted")
    return Tile(value, "the whole network", "" if inference.is_found(answer.result) else "quiet")


def _share(pvalues: pd.Series, level: float, meaning: str) -> Tile | None:
    if not pvalues.count():
        return None
    n_found = (pvalues <= level).sum()
    return Tile(f"{n_found:,} of {pvalues.count():,}", meaning, "" if n_found else "quiet")


def _with_groups(plain: ChangeResult, further: ChangeResult) -> ChangeResult:
    """Let one figure show the groups too, keeping the subjects' correction over all targets."""
    if further._study_design.tested != "groups":
        return plain
    groups = further.subjects[["subject", "group"]]
    return replace(further, subjects=plain.subjects.merge(groups, on="subject"))


def _synchrony(results: list[ChangeResult], cohort: CohortResult) -> dict[str, Any] | None:
    """Show each phase that is locked in time once, by the test that has most of its subjects."""
    tests: list[Any] = [test for test in results if test.synchrony is not None]
    tests.sort(key=lambda test: (test.n_subjects, test._study_design.tested != "groups"))
    best = {phase: test for test in tests for phase in test.synchrony["phase"].unique()}
    if not best:
        return None
    tables = {
        name: pd.concat(getattr(t, name).groupby("phase").get_group(p) for p, t in best.items())
        for name in ("synchrony", "alignment")
    }
    alignment = tables["alignment"]
    return {
        "figure": _figures.synchrony(replace(tests[-1], **tables), cohort),
        "n_runs": len(alignment),
        "astray": alignment[~alignment["in_step"]].sort_values("isc").to_dict("records"),
    }
