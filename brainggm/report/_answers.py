"""What the page shows of the tests across subjects: regions, networks, pairs and rivals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from brainggm import inference
from brainggm.cohort import CohortResult
from brainggm.inference import ChangeResult
from brainggm.plotting import Wording
from brainggm.report import _figures
from brainggm.report._figures import Picture
from brainggm.report._subjects import Legend, legend_for

# The significant rows are listed, within these bounds. The folder's tables have all.
_FEWEST_ROWS, _MOST_ROWS = 5, 12
_PARTNERED = 3

Rows = list[dict[Any, Any]]


def strongest(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """Take the top of a table."""
    return table.head(min(max((table["pvalue"] <= level).sum(), _FEWEST_ROWS), _MOST_ROWS))


@dataclass(frozen=True, eq=False)
class View:
    """One result, or one group's of several. It is ``folded`` if another has the reader's eye."""

    test: ChangeResult
    cohort: CohortResult
    folded: bool

    @cached_property
    def words(self) -> Wording:
        """What the figures call this design."""
        return Wording(self.test)

    @cached_property
    def legend(self) -> Legend:
        """The names of the regions."""
        return legend_for(self.cohort.atlas, self.test.regions)

    @cached_property
    def regions(self) -> dict[str, Any] | None:
        """The map, the table and the partners; None if no region was tested."""
        test, level = self.test, self.test.level
        if test.by_region is None or (table := inference.leading_regions(test)).empty:
            return None
        counts = self._counts(table)
        n_shown = counts["n_found"] or counts["n_discovered"] * inference.is_found(test)
        return counts | {
            "map": _figures.region_map(test, self.cohort),
            "rows": strongest(table, level).to_dict("records"),
            "partners": _figures.partners(test, self.cohort, min(n_shown, _PARTNERED)),
        }

    @cached_property
    def networks(self) -> dict[str, Any] | None:
        """The table and the figure of the pairs of networks, if they were tested."""
        table = self.test.networks
        if table is None or not table["pvalue"].count():
            return None
        return self._counts(table) | {
            "rows": self.legend.describe(strongest(table, self.test.level), "network"),
            "figure": _figures.networks(self.test, self.legend),
        }

    @cached_property
    def measures(self) -> list[dict[str, Any]]:
        """The pairs of regions, by each measure. One person's single runs have no p-values."""
        test = self.test
        measures: list[dict[str, Any]] = []
        for kind, table in (inference.pair_tables(test) or {test.kind: test.edges}).items():
            if len(table):
                as_edges = replace(test, edges=table, kind=kind)
                measures.append(
                    self._counts(table)
                    | {
                        "kind": kind,
                        "name": as_edges.measure,
                        "rows": self.legend.describe(strongest(table, test.level)),
                        "connectome": _figures.connectome(as_edges, self.legend),
                        "matrix": None if measures else _figures.matrix(as_edges, self.legend),
                    }
                )
        return measures

    @property
    def sides(self) -> dict[str, str]:
        """The columns that stand beside a pair's effect, with their headings."""
        test = self.test
        value = "change" if test.is_change else "mean"
        if test.groups:
            sides = zip(("first", "second"), test.groups, strict=True)
            return {f"{value}_{side}": f"{value.capitalize()} in {group}" for side, group in sides}
        if test.predictor:
            return {value: value.capitalize()}
        return {"reference": test.reference, "target": test.target}

    @property
    def checks(self) -> Rows:
        """A row for each rival that applies."""
        return [] if self.test.checks is None else self.test.checks.to_dict("records")

    @property
    def unchecked(self) -> dict[str, str]:
        """Why a rival went unchecked."""
        return {} if self.test.checks is None else inference.unchecked_rivals(self.test)

    def _counts(self, table: pd.DataFrame) -> dict[str, Any]:
        found, discovered = (table[name] <= self.test.level for name in ("pvalue", "qvalue"))
        return {"n_tested": len(table), "n_found": found.sum(), "n_discovered": discovered.sum()}


def describe_answers(cohort: CohortResult) -> dict[str, Any]:
    """Gather the tests across subjects for the templates. A study's own question comes first."""
    tested: list[Any] = [answer for answer in cohort.answers if answer.result is not None]
    main: dict[str, Any] = cohort.main_answers
    views = []
    for label, own in main.items():
        for answer in reversed([answer for answer in tested if answer.label == label]):
            folded = answer.topic != own.topic and inference.is_found(own.result)
            tests = answer.result.by_group.values() or [answer.result]
            views += [View(test, cohort, folded) for test in tests]
    plain = {a.label: a.result for a in tested if a.topic == "change"}
    return {
        "views": views,
        "headlines": [_headline(answer) for answer in tested],
        "sizes": {
            label: {"test": test, "figure": len(test.sizes) > 1 and _figures.sizes(test)}
            for label, test in ({label: a.result for label, a in main.items()} | plain).items()
            if test.sizes["size"].count() and not test.by_group
        },
        "synchrony": _synchrony(views, cohort),
        "scores": {
            label: picture
            for label, test in plain.items()
            if (picture := _figures.scores(_by_group(test, main[label].result)))
        },
        "motion_figures": [
            picture
            for label, answer in main.items()
            if (picture := _figures.motion(plain.get(label, answer.result)))
        ],
    }


def _headline(answer: Any) -> dict[str, Any]:
    test = answer.result
    held_out: Picture | None = None
    if test.groups or test.predictor:
        held_out = _figures.held_out_scores(test)
    regions = None
    if not (test.by_region is None or test.by_group or test.filtered_differently):
        regions = _tally(test.by_region["pvalue"], test.level)
    return {
        "label": answer.label,
        "topic": answer.topic,
        "test": test,
        "is_found": inference.is_found(test),
        "regions": regions,
        "held_out": held_out,
    }


def _tally(pvalues: pd.Series, level: float) -> tuple[int, int] | None:
    return ((pvalues <= level).sum(), pvalues.count()) if pvalues.count() else None


def _by_group(plain: ChangeResult, further: ChangeResult) -> ChangeResult:
    """Let one figure show the groups too, keeping the subjects' correction over all targets."""
    if not further.groups:
        return plain
    groups = further.subjects[["subject", "group"]]
    return replace(further, subjects=plain.subjects.merge(groups, on="subject"))


def _synchrony(views: list[View], cohort: CohortResult) -> dict[str, Any] | None:
    """Show each phase that is locked in time once, by the test that has most of its subjects."""
    tests: list[Any] = [view.test for view in views if view.test.synchrony is not None]
    tests.sort(key=lambda test: (test.n_subjects, not test.groups))
    best = {phase: test for test in tests for phase in test.synchrony["phase"].unique()}
    if not best:
        return None
    tables = {
        name: pd.concat(getattr(t, name).groupby("phase").get_group(p) for p, t in best.items())
        for name in ("synchrony", "alignment")
    }
    return {
        "figure": _figures.synchrony(replace(tests[-1], **tables), cohort),
        "runs": tables["alignment"].sort_values(["in_step", "isc"]).to_dict("records"),
    }
