"""The tests of a cohort run, each declared once: its columns, its files and its sentences."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainggm.cohort._settings import CohortSettings


@dataclass(frozen=True)
class Column:
    """A column of the cohort table.

    The report shows those with a ``heading``, and a rejection in the ``style`` of its style sheet.
    The ``main`` ones are in its first table, and in the terminal's.
    """

    description: str
    heading: str = ""
    style: str = ""
    main: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Test:
    """All that tables, files and words need to know of a test.

    Attributes
    ----------
    name : str
        What files and sentences call it. Also its step of ``SubjectAnalysis``, and an
        ``optional`` test's setting.
    title : str
        Its heading in the report.
    question : str
        The question that it answers; empty for one of the other tests.
    field : str
        Its field of ``ComparisonResult``; empty if it is made across subjects.
    pvalue : str
        The column that Holm's method corrects, if there is one.
    columns : mapping of str to Column
        Its columns of the cohort table. ``cells`` fills those beyond the p-value and the statistic.
    edges : mapping of str to str
        The columns of its table of pairs.
    finding, caveat : str
        What the conclusion says of one of the other tests.
    methods : str
        Its sentence in the methods. ``estimator`` fills a gap in it, without and with shrinkage.
    optional, with_published, resampled : bool
        Whether a subject's status holds without it; whether it is turned off with the published
        procedure; and whether ``n_resamples`` sets its resolution.
    compatibility : bool
        Whether it is kept only for the programs that use it, the change test having its place.
    """

    name: str
    title: str
    question: str = ""
    field: str = ""
    pvalue: str = ""
    columns: Mapping[str, Column]
    cells: Callable[[Any], dict[str, Any]] = lambda result: {}
    edges: Mapping[str, str]
    finding: str = ""
    caveat: str = ""
    methods: str = ""
    estimator: tuple[str, str] = ("", "")
    optional: bool = False
    with_published: bool = False
    resampled: bool = False
    compatibility: bool = False

    def is_on(self, settings: CohortSettings) -> bool:
        """Tell whether the settings ask for an optional test."""
        return getattr(settings, self.name) and (settings.published or not self.with_published)


def _graph_cells(selection: Any) -> dict[str, Any]:
    sizes = selection.support_sizes
    return {
        "threshold": float(selection.threshold),
        "n_edges": int(selection.n_edges),
        "support_q25": float(np.quantile(sizes, 0.25)),
        "support_mean": float(sizes.mean()),
        "support_q75": float(np.quantile(sizes, 0.75)),
        "support_max": int(sizes.max()),
        "p_reference": float(selection.pvalue),
    }


def _difference_cells(difference: Any) -> dict[str, Any]:
    changed = difference.edges[difference.edges["pvalue"] <= difference.alpha]
    cells = {"n_changed_pairs": len(changed)}
    if "in_reference_graph" in changed:
        cells["n_changed_outside"] = int((~changed["in_reference_graph"]).sum())
    return cells


_PAIR = {"region_i": "One region's id.", "region_j": "The other region's id."}
COHORT_PAIR = _PAIR | {
    "network_i": "One network.",
    "network_j": "The other network.",
    "n_subjects": "Subjects who have this pair.",
}
_VIOLATIONS = _PAIR | {
    "statistic": "How strongly this pair, which is no edge of the reference graph, violates it.",
    "pvalue": "Family-wise p-value over all pairs outside the graph, within the subject.",
    "exceeds": "Whether the statistic exceeds the critical value.",
}
_WHITENED = "whitened by one autoregressive filter, with outlying frames down-weighted"

GRAPH = Test(
    name="graph",
    title="Selection",
    question="published",
    field="selection",
    columns={
        "threshold": Column(
            "The reference graph holds the precision entries larger than this in size.", "Threshold"
        ),
        "n_edges": Column(
            "Edges in the reference graph, the sparsest that passes on the reference phase.",
            "Edges",
            main=True,
        ),
        "support_q25": Column(
            "Lower quartile of the support sizes: each region's degree plus one."
        ),
        "support_mean": Column("Mean support size.", "Support"),
        "support_q75": Column("Upper quartile of the support sizes."),
        "support_max": Column("Largest support size."),
        "p_reference": Column("P-value of the reference graph on the reference phase.", "p"),
    },
    cells=_graph_cells,
    edges=_PAIR
    | {
        "precision": "Entry of the precision matrix that ranked the edges.",
        "partial_correlation": "The same entry as a partial correlation.",
    },
    methods="Following Zhai, Zhong and Wu (2026), each subject's conditional-independence graph "
    "was selected on {reference}: the inverse of the sample covariance{estimator} was "
    "thresholded, and of all thresholds the one giving the sparsest graph that passed their test "
    "on the same data (p ≥ {alpha:g}) was kept ({n_edges} edges).",
    estimator=("", ", shrunk to its diagonal (weight {weight}{weight_rule}),"),
)
CONTAINMENT = Test(
    name="containment",
    title="Containment test",
    question="published",
    field="test",
    pvalue="p_target",
    columns={
        "statistic_target": Column(
            "The target's largest violation of the reference graph.", "Statistic"
        ),
        "p_target": Column(
            "P-value of the published test: does the target have dependence outside the "
            "reference graph? It does not say whether the phases differ.",
            "p",
            main=True,
        ),
        "p_target_holm": Column("p_target after Holm's correction.", "Holm", "exceeds", main=True),
    },
    edges=_VIOLATIONS,
    methods="{targets_were} then tested for dependence outside this graph (containment test), with "
    "the maximum statistic calibrated by an overlapping block bootstrap (block length "
    "{published_block} frames). A rejection does not by itself imply that the phases differ.",
)
CONTROL = Test(
    name="control",
    title="Negative control",
    question="published",
    field="control",
    pvalue="p_control",
    columns={
        "p_control": Column(
            "Negative control: p_target for the two halves of the reference phase.",
            "Control",
            "cautions",
            main=True,
        ),
        "p_control_holm": Column("p_control after Holm's correction."),
    },
    edges=_VIOLATIONS,
    methods="As a negative control, the procedure was repeated with the first half of {reference} "
    "for selection and the second half for testing.",
    optional=True,
    with_published=True,
)
STUDENTIZED = Test(
    name="studentized",
    title="Studentized test",
    field="studentized",
    pvalue="p_studentized",
    columns={
        "statistic_studentized": Column(
            "The target's largest studentized violation of the reference graph."
        ),
        "p_studentized": Column(
            "P-value of the studentized test, which asks the same question as p_target.", "p"
        ),
        "p_studentized_holm": Column("p_studentized after Holm's correction.", "Holm", "exceeds"),
    },
    edges=_VIOLATIONS,
    finding="The studentized test, which asks what the published one does, rejects in {found}.",
    methods="The selected graph was also tested with brainggm's studentized statistic: the series "
    f"were {_WHITENED}, products of the residuals on the graph's neighbours were summed over "
    "blocks of {block} frames and studentized, and their maximum was calibrated by flipping the "
    "blocks' signs ({resamples} resamples).",
    optional=True,
    with_published=True,
    resampled=True,
)
DIFFERENCE = Test(
    name="difference",
    title="These recordings differ",
    field="difference",
    pvalue="p_difference",
    columns={
        "statistic_difference": Column("The largest studentized change in a partial correlation."),
        "p_difference": Column(
            "P-value of the difference test: do these two recordings differ? Two runs of one task "
            "often do, so it does not show an effect of the condition.",
            "p",
        ),
        "p_difference_holm": Column("p_difference after Holm's correction.", "Holm", "exceeds"),
        "n_changed_pairs": Column(
            "Pairs whose family-wise p-value within the subject is at most alpha.", "Pairs"
        ),
        "n_changed_outside": Column("Those of them that are not edges of the reference graph."),
    },
    cells=_difference_cells,
    edges=_PAIR
    | {
        "reference": "Partial correlation in the reference phase.",
        "target": "Partial correlation in the target phase.",
        "difference": "Target minus reference.",
        "statistic": "The studentized change.",
        "pvalue": "Family-wise p-value over all pairs, within the subject.",
        "in_reference_graph": "Whether the pair is an edge of the reference graph.",
    },
    finding="The difference test tells the {target} recording from the {reference} recording in "
    "{found} (p_difference_holm <= {alpha:g}).",
    caveat="Two runs of one task often differ too, so that does not show an effect of the "
    "condition.",
    methods="Whether a subject's two recordings differ in partial correlations, as two runs of one "
    f"task often do, was tested with brainggm's difference test. Each phase was {_WHITENED}; "
    "every region was regressed on all others by one {estimator} for both phases; and the phases "
    "were contrasted in the products of the residuals, summed over blocks of {block} frames. The "
    "largest studentized contrast was calibrated by flipping the blocks' signs ({resamples} "
    "resamples), which also gives each pair of regions a family-wise p-value.",
    estimator=("regression", "ridge regression (weight {weight})"),
    optional=True,
    resampled=True,
    compatibility=True,
)
# Its tables and its methods follow the design: see _output/_answer_files.py and report/_methods.py.
CHANGE = Test(
    name="change",
    title="Change test",
    question="change",
    pvalue="p_change",
    columns={
        "change_score": Column(
            "How far the subject moved in the direction of the other subjects' change.",
            "Score",
            main=True,
        ),
        "p_change": Column(
            "P-value of the change test: is that more than a repeat of a phase does? It needs "
            "some subjects with two runs of a phase, and cannot see a change unlike the others'.",
            "p",
            main=True,
        ),
        "p_change_holm": Column("p_change after Holm's correction.", "Holm", "rejects", main=True),
    },
    edges={},
)
GROUP = Test(
    name="group",
    title="Group test",
    columns={},
    edges=COHORT_PAIR
    | {
        "difference": "Mean change in shrunk partial correlation, target minus reference. "
        "Shrinkage distorts its size; the change test's tables have effects and intervals.",
        "statistic": "t statistic across subjects.",
        "pvalue": "Family-wise p-value over the rows of this table, from sign flips. Shrinkage "
        "spreads a change to other pairs, so a small value does not promise that this pair "
        "changed.",
    },
    finding="The group test names {found} (family-wise p <= {level:.2g}).",
    caveat="Its values are shrunk, which spreads a change to other pairs and distorts its size: "
    "report pairs from the change test.",
    methods="The difference test's shrunk values for each pair of {units} were also tested across "
    "subjects, by the maximum t statistic under {resamples} sign flips (Nichols and Holmes, 2002).",
    compatibility=True,
)

TESTS = (GRAPH, CONTAINMENT, CONTROL, STUDENTIZED, DIFFERENCE, CHANGE, GROUP)
SUBJECT_TESTS = tuple(test for test in TESTS if test.field)


def results_in(comparison: Any) -> list[tuple[Test, Any]]:
    """Pair the tests that were made in a ``ComparisonResult`` with their results."""
    pairs = ((test, getattr(comparison, test.field)) for test in SUBJECT_TESTS)
    return [(test, result) for test, result in pairs if result is not None]


def asks_across_subjects(settings: CohortSettings) -> bool:
    """Tell whether a test across subjects was asked for, and does not merely run by default."""
    question = settings.phase, settings.contrasts, settings.between, settings.kind == "partial"
    variables = settings.groups, settings.predictor, settings.covariates, settings.families
    return settings.change and any((*question, *variables))


def shared_level(settings: CohortSettings) -> float:
    """Return the level of the group test: the targets share alpha equally."""
    return settings.alpha / max(len(settings.targets), 1)
