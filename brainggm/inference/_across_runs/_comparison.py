"""The group step of the change test: from the subjects' summaries to the result."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from brainggm._utils._checks import Seed, as_generator, check_choice, check_probability
from brainggm._utils._messages import option, warn
from brainggm._utils._threads import resolve_n_jobs, single_threaded_blas
from brainggm.exceptions import CalibrationWarning, InputError
from brainggm.inference._across_runs._change_result import ChangeResult
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._lineup import Lineup, line_up
from brainggm.inference._across_runs._measures import KINDS
from brainggm.inference._across_runs._pair_tables import PairTables
from brainggm.inference._across_runs._scores import score_subjects
from brainggm.inference._across_runs._shared_change import gram_matrix, shared_change
from brainggm.inference._across_runs._sizes import size_table
from brainggm.inference._across_runs._survey import Summaries, Survey, take_survey
from brainggm.inference._across_runs._variables import Covariates, Groups, read_variables
from brainggm.inference._within_run._sign_flips import resolve_resamples

_DEFAULT_RESAMPLES = 9_999
# With fewer repeats, Student's t asks so much that a subject's large p-value says little.
_AMPLE_REPEATS = 5
# The bias of partial correlations, in standard errors, grows with the contrast of regions per
# frame. On surrogates of a real run, false pairs begin to show at 0.65 and are common at 1.25.
_UNEVEN_CROWDING = 0.5


def compare_phases(
    summaries: Summaries,
    *,
    reference: str,
    target: str,
    kind: str = "auto",
    networks: Mapping[Any, Any] | pd.Series | None = None,
    groups: Groups = None,
    covariates: Covariates = None,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = 1,
) -> ChangeResult:
    """Run :func:`change_test` on summaries, which are read twice, a subject at a time."""
    check_choice("kind", kind, KINDS)
    check_probability("alpha", alpha)
    if reference == target:
        raise InputError(f"The reference and the target are both {reference!r}. Name two phases.")
    n_resamples = resolve_resamples(n_resamples, _DEFAULT_RESAMPLES, alpha)
    generator, n_threads = as_generator(rng), resolve_n_jobs(n_jobs)
    with single_threaded_blas():
        survey = take_survey(summaries, (reference, target), kind)
        variables = None
        if groups is not None or covariates is not None:
            variables = read_variables(survey.subjects, groups, covariates)
        lineup = line_up(summaries, survey)
        gram, design = gram_matrix(lineup.vectors), _plain_design(lineup)
        answer = overall = shared_change(gram, design, n_resamples, generator)
        if variables:
            design = variables.design
            answer = shared_change(gram, design, n_resamples, generator)
        subjects, repeats = score_subjects(lineup, survey.phases, alpha)
        sizes = size_table(lineup, survey.phases, overall, n_resamples, generator)
        edges, network_table, weighted = PairTables(
            design=design, alpha=alpha, n_resamples=n_resamples, rng=generator, n_threads=n_threads
        ).build(lineup, survey.regions, networks)
    labels = variables.labels if variables else ()
    if labels:
        subjects["group"] = [labels[int(member)] for member in design.tested]
    name = "groups" if labels else "person" if len(subjects) == 1 else "cohort"
    doubts = [_resolution_doubt(name, design, alpha), _length_doubt(survey.kind, lineup, design)]
    for doubt in filter(None, [*doubts, variables.doubt if variables else ""]):
        warn("change_doubt", doubt, CalibrationWarning)
    place = {subject: index for index, subject in enumerate(summaries)}
    order = np.argsort([place[subject] for subject in survey.subjects])
    return ChangeResult(
        design=name,
        reference=reference,
        target=target,
        statistic=answer.statistic,
        pvalue=answer.pvalue,
        reject=answer.pvalue <= alpha,
        smallest_pvalue=1 / (1 + len(answer.null)),
        overall_pvalue=overall.pvalue,
        null_distribution=answer.null,
        exact=design.n_patterns() <= n_resamples + 1,
        subjects=subjects.iloc[order].reset_index(drop=True),
        repeats=repeats,
        sizes=sizes,
        edges=edges,
        networks=network_table,
        kind=survey.kind,
        groups=labels,
        covariates=variables.covariates if variables else (),
        alpha=alpha,
        n_subjects=len(subjects),
        regions=survey.regions,
        left_out=survey.left_out,
        notes=(*_notes(survey, lineup, design, weighted), *(variables.notes if variables else ())),
    )


def _plain_design(lineup: Lineup) -> Design:
    if len(lineup.subjects) > 1:
        return Design.of_mean(len(lineup.subjects))
    n_reference = len(lineup.subjects[0].repeats[0]) + 1
    return Design.of_groups(np.arange(len(lineup.vectors)) >= n_reference)


def _resolution_doubt(name: str, design: Design, alpha: float) -> str:
    """Say if the units are too few for any p-value to reach alpha, and how many would do."""
    if 1 / design.n_patterns() <= alpha:
        return ""
    n_second = int(design.tested.sum())
    split = f"{len(design.tested) - n_second} against {n_second}"
    each = next(n for n in range(2, 99) if 2 / math.comb(2 * n, n) <= alpha or n == 98)
    given, needed = {
        "cohort": (f"{n_second} subjects", f"{math.ceil(1 - math.log2(alpha))} subjects"),
        "person": (f"{split} runs", f"{each} runs of each phase"),
        "groups": (
            f"{split} subjects",
            f"{each} in each group, or 1 against {math.ceil(1 / alpha) - 1},",
        ),
    }[name]
    return (
        f"{given} are too few for the change test: no p-value can fall below "
        f"{1 / design.n_patterns():.3g}, and {option('alpha')} is {alpha:g}. It takes {needed} to "
        "reject."
    )


def _length_doubt(kind: str, lineup: Lineup, design: Design) -> str:
    """Say if unequal lengths could pass for a change in partial correlations."""
    contrast = design.residuals(design.tested)
    uneven = abs(contrast @ lineup.crowding) > _UNEVEN_CROWDING * np.linalg.norm(contrast)
    if kind != "partial" or not uneven:
        return ""
    return (
        "The phases differ in length, and with this many regions the partial correlations of real "
        "runs depend on it, so the tables may name pairs that did not change; the cohort's and "
        f"the subjects' p-values are not affected. Use {option('kind', 'correlation')}, phases "
        "of one length, or fewer regions."
    )


def _notes(survey: Survey, lineup: Lineup, design: Design, weighted: list[str]) -> list[str]:
    notes = []
    if survey.obstacle:
        notes.append(f"The tables hold plain correlations, because {survey.obstacle}.")
    n_subjects = len(lineup.subjects)
    if n_subjects == 1:
        notes.append("A score needs other subjects, so one person's answer is the test of runs.")
    elif not survey.n_repeats:
        notes.append(
            "Subjects have scores but no p-values: those need a second run of either phase, in "
            "several subjects."
        )
    elif survey.n_repeats < _AMPLE_REPEATS:
        notes.append(
            f"Subjects' p-values rest on only {survey.n_repeats} repeated "
            f"{'run' if survey.n_repeats == 1 else 'runs'}, so they have little power."
        )
    if n_lacking := sum(subject.n_regions < len(survey.regions) for subject in lineup.subjects):
        notes.append(
            f"{n_lacking} of {n_subjects} subjects lack some regions, so each pair rests on those "
            "who have it."
        )
    units = "subject" if n_subjects > 1 else "run"
    if design.lone and len(design.tested) > 2:
        notes.append(
            f"A single {units} also stands out by being noisier than the others, so compare their "
            "lengths and motion."
        )
    if weighted:
        notes.append(
            f"One {'group' if n_subjects > 1 else 'phase'} varies more than the other, so the "
            f"tests of pairs of {' and '.join(f'{unit}s' for unit in weighted)} weight them "
            "accordingly."
        )
    return notes
