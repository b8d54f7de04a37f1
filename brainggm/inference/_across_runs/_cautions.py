"""What a reader of a change or association test should know beside its answer."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import Record, count, listing, option, warn
from brainggm.exceptions import CalibrationWarning, InputError
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._lineup import Lineup
from brainggm.inference._across_runs._shared_change import is_testable
from brainggm.inference._across_runs._survey import Survey
from brainggm.inference._across_runs._variables import ENTANGLED, Model, information_left

# With fewer repeats, Student's t asks so much that a subject's large p-value says little.
_AMPLE_REPEATS = 5


def refuse_too_few_families(model: Model) -> None:
    """Stop if relatives leave nothing to compare between families."""
    design = model.design
    if design.families is None or (design.n_families > 1 and is_testable(design)):
        return
    raise InputError(
        f"The {len(design.tested)} subjects are {count(design.n_families, 'set')} of relatives, "
        "too few for this question: an effect must recur in different families. Check "
        f"{option('families')}, add subjects, or use fewer covariates."
    )


def warn_of_doubts(name: str, model: Model, alpha: float, family_size: int) -> None:
    """Warn if the units are too few to reach their level, or the covariates leave little."""
    design, level = model.design, alpha / family_size
    if (least := 1 / design.n_patterns()) > level:
        judged = f"{option('alpha')} is {alpha:g}"
        if family_size > 1:
            judged = f"each of {family_size} tests that share {option('alpha')} has {level:.3g}"
        warn(
            "too_few_units",
            f"{_units(name, design)} are too few for the test: no p-value can fall below "
            f"{least:.3g}, and {judged}. It takes {_units_needed(name, design, level)} to reject.",
            CalibrationWarning,
        )
    if model.covariates and (share := information_left(design)) < ENTANGLED:
        cause = f"it goes with {model.predictor or 'the groups'}"
        if not design.permuted:
            cause = f"the origin is far from the subjects' values ({option('origins')} moves it)"
        warn(
            "covariates_entangled",
            f"Adjusting for {listing(model.covariates)} leaves {share:.0%} of the information, "
            f"because {cause}. A large p-value then says little.",
            CalibrationWarning,
        )


def _units(name: str, design: Design) -> str:
    if design.families is not None:
        return f"{design.n_families} families"
    n_units, noun = len(design.tested), "runs" if name == "person" else "subjects"
    if design.in_second is None:
        return f"{n_units} {noun}"
    return f"{n_units - design.in_second.sum()} against {design.in_second.sum()} {noun}"


def _units_needed(name: str, design: Design, level: float) -> str:
    n_flipped = math.ceil(1 - math.log2(level))
    each = next(n for n in range(2, 99) if 2 / math.comb(2 * n, n) <= level or n == 98)
    if design.families is not None:
        return f"{n_flipped} families that bear on the question" if design.is_flipped else "more"
    return {
        "cohort": f"{n_flipped} subjects",
        "person": f"{each} runs of each phase",
        "groups": f"{each} in each group, or 1 against {math.ceil(1 / level) - 1},",
        "predictor": "more subjects, with different values,",
    }[name]


def warn_of_look_alikes(
    survey: Survey, lineup: Lineup, families: NDArray[np.intp] | None
) -> tuple[Record, ...]:
    """Warn of subjects who look like one person and are not in one family. Return it as a note."""
    couples = tuple(
        (survey.subjects[one], survey.subjects[other])
        for one, other in lineup.look_alikes
        if families is None or families[one] != families[other]
    )
    if not couples:
        return ()
    named = (f"{one} with {other}" for one, other in couples)
    message = (
        "The networks of these subjects are as alike as two scans of one person: "
        f"{listing(named, 5)}. The test takes subjects to be "
        "unrelated, and otherwise rejects too often. If they are one person or relatives, give "
        f"them the same label in {option('families')}."
    )
    record = Record("look_alikes", message, values={"couples": couples})
    warn(record.code, record.message, **record.values)
    return (record,)


def doubt_of_partials(lineup: Lineup) -> str:
    """Say why partial correlations cannot be had, or are not worth having. Or say nothing."""
    if lineup.noisy_partials:
        return (
            "the partial correlations are mostly noise: the runs are worth few more independent "
            "frames than there are regions, as after a narrow filter"
        )
    return lineup.obstacle


def notes_on(
    survey: Survey,
    lineup: Lineup,
    model: Model,
    fell_back: bool,
    weighted: dict[str, NDArray[np.float64]],
) -> tuple[Record, ...]:
    """List what bears on the reading of the tables. ``weighted`` has some tables' weights."""
    notes = []

    def note(code: str, message: str, **values: Any) -> None:
        notes.append(Record(code, message, values=values))

    n_subjects, is_contrast = len(lineup.subjects), survey.weights.is_contrast
    if lineup.obstacle:
        lead = "The tables hold plain correlations" if fell_back else "There is one table of pairs"
        note("no_partials", f"{lead}, because {lineup.obstacle}.", fell_back=fell_back)
    elif lineup.noisy_partials:
        lead = "The tables hold plain correlations" if fell_back else "Prefer plain correlations"
        note("noisy_partials", f"{lead}, because {doubt_of_partials(lineup)}.", fell_back=fell_back)
    if lineup.stretched:
        note(
            "partials_by_stretches",
            "Partial correlations depend on a run's length, so longer phases were taken in "
            "stretches as long as the shortest, and their estimates averaged.",
        )
    if n_subjects == 1:
        note(
            "one_person",
            "A score needs other subjects, so one person's answer is the test of runs.",
        )
    elif is_contrast and not survey.n_repeats:
        note(
            "no_repeats",
            "Subjects have scores but no p-values: those need a second run of a phase, in several "
            "subjects.",
        )
    elif is_contrast and survey.n_repeats < _AMPLE_REPEATS:
        note(
            "few_repeats",
            f"Subjects' p-values rest on only {survey.n_repeats} repeated "
            f"{'run' if survey.n_repeats == 1 else 'runs'}, so they have little power.",
        )
    if n_lacking := int((survey.n_regions < len(survey.regions)).sum()):
        note(
            "regions_lacking",
            f"{n_lacking} of {n_subjects} subjects lack some regions, so each pair rests on those "
            "who have it.",
        )
    if model.design.lone and len(model.rows) > 2:
        note(
            "lone_unit",
            f"A single {'subject' if n_subjects > 1 else 'run'} also stands out by being noisier "
            "than the others, so compare their lengths and motion.",
        )
    if weighted:
        weights = np.concatenate(list(weighted.values()))
        lightest, heaviest = float(weights.min()), float(weights.max())
        note(
            "noise_weighted",
            f"The {'subjects' if n_subjects > 1 else 'runs'} that bear most on this question "
            "differ from the rest in noise. So the tables of pairs weight each by the inverse of "
            f"their variance over all pairs (from {lightest:.2g} to {heaviest:.2g}, with mean 1).",
            tables=tuple(weighted),
            lightest=lightest,
            heaviest=heaviest,
        )
    if model.design.strata is not None and not model.design.is_flipped:
        note(
            "permuted_within_categories",
            f"The spread of {model.predictor or 'the groups'} differs between the categories of "
            "the covariates, so subjects were permuted within their categories.",
        )
    if model.origins:
        places = [_place(name, origin) for name, origin in model.origins.items()]
        note(
            "origins",
            f"The adjusted change is that of a subject with {listing(places)}; {option('origins')} "
            "moves that. To ask whether the change goes with a number, give it as "
            f"{option('predictor')} instead.",
            place=listing(places),
        )
    return tuple(notes)


def _place(name: str, origin: Any) -> str:
    if origin is None:
        return f"{name} as in the cohort on average"
    return f"{name} at {origin:.4g}" if isinstance(origin, float) else f"{name} {origin}"
