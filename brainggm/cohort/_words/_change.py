"""The second question in words: whether the condition changed the network, and in whom."""

from typing import Any

import pandas as pd

from brainggm._utils._messages import listing
from brainggm.cohort._words._text import count, rejections


def change_answer(cohort: Any, target: str) -> tuple[str, ...]:
    """Give paragraphs on the cohort and its subjects, the pairs, and any groups or covariates."""
    settings = cohort.settings
    if target not in cohort.change:
        why = "was turned off."
        if target in cohort.unavailable:
            why = f"could not be made. {cohort.unavailable[target]}"
        elif settings.change:
            why = "is not in this output, which an earlier release wrote. Run the cohort again."
        return (f"This run does not say: the change test {why}",)
    result = cohort.change[target]
    # The cohort-wide tests of several targets share alpha equally.
    level = settings.alpha / len(settings.targets)
    # Missing regions change nothing that a reader does, and the warnings count them.
    notes = [note for note in result.notes if "lack some regions" not in note]
    on_subjects = [note for note in notes if note.startswith("Subjects")]
    first = [_verdict(result, level), _sizes(result), _subjects(result, level), *on_subjects]
    second = [_pairs(result, level), *(note for note in notes if note not in on_subjects)]
    paragraphs = [" ".join(filter(None, sentences)) for sentences in (first, second)]
    for further in (cohort.between_groups, cohort.adjusted):
        if target in further:
            notes = [note for note in further[target].notes if note not in result.notes]
            paragraphs.append(" ".join([_with_variables(further[target], level), *notes]))
    return tuple(filter(None, map(str.strip, paragraphs)))


def _verdict(result: Any, level: float) -> str:
    if pd.isna(result.pvalue):
        return "These data cannot say."
    who = f"across {count(result.n_subjects, 'subject')}"
    if result.design == "person":
        who = "across this subject's runs"
    if result.pvalue <= level:
        return f"Yes: the change test finds a consistent change {who} ({_p(result, level)})."
    if result.smallest_pvalue > level:
        more = "runs" if result.design == "person" else "subjects"
        return (
            f"These data cannot say: {who} the change test cannot reach {level:.2g} "
            f"({_p(result, level)}). It needs more {more}."
        )
    return (
        f"The change test finds no consistent change {who} ({_p(result, level)}). That does not "
        "show that the phases are alike."
    )


def _p(result: Any, level: float) -> str:
    text = f"p = {result.pvalue:.2g}"
    if result.pvalue <= result.smallest_pvalue:
        text += ", the smallest possible"
    return text if level == result.alpha else f"{text}; each target is judged at {level:.2g}"


def _sizes(result: Any) -> str:
    column = "distance" if result.design == "person" else "size"
    sizes = result.sizes.dropna(subset=column)
    if len(sizes) < 2:
        return ""
    between, *repeats = sizes.to_dict("records")
    beside = " and ".join(
        f"{row[column]:.2g} for {row['contrast']}"
        + (f" (p = {row['pvalue']:.2g})" if pd.notna(row["pvalue"]) else "")
        for row in repeats
    )
    what = "distance between runs" if result.design == "person" else "size of the change"
    text = f"The {what} is {between[column]:.2g}, against {beside}"
    if any(row["pvalue"] <= result.alpha for row in repeats):
        text += ": order or stimulus matters too, so part of the change need not be the task's"
    return f"{text}."


def _subjects(result: Any, level: float) -> str:
    subjects = result.subjects
    if result.design == "person" or not subjects["score"].count():
        return ""
    if not subjects["pvalue"].count():
        if not result.pvalue <= level:  # Then there is no way for them to have moved.
            return ""
        return (
            f"{(subjects['score'] > 0).sum():,} of {count(subjects['score'].count(), 'subject')} "
            "moved the way that the others did (change_score > 0)."
        )
    tested = subjects.dropna(subset="pvalue_holm")
    found = tested["pvalue_holm"] <= result.alpha
    who = f": {listing(tested.loc[found, 'subject'])}" if found.any() else ""
    if found.mean() > 1 / 2:
        who = "" if found.all() else f": all but {listing(tested.loc[~found, 'subject'])}"
    return (
        f"{rejections(tested['pvalue_holm'], result.alpha)} moved the cohort's way by more than a "
        f"repeat does (p_change_holm <= {result.alpha:g}){who}. A change unlike the others' is "
        "not seen."
    )


def _pairs(result: Any, level: float) -> str:
    edges = result.edges.dropna(subset="pvalue")
    if not len(edges):
        return ""
    counts = {"regions": int((edges["pvalue"] <= level).sum())}
    if result.networks is not None:
        counts["networks"] = int((result.networks["pvalue"] <= level).sum())
    found = " and ".join(f"{count(n, 'pair')} of {units}" for units, n in counts.items() if n)
    change = "differs in its change" if result.design == "groups" else "changed"
    text = f"The {result.measure} {change} in {found}"
    if not found:
        text = f"No single pair's {result.measure} stands out"
    text += f" (family-wise p <= {level:.2g}"
    if (n_discovered := int((edges["qvalue"] <= level).sum())) > counts["regions"]:
        text += f"; {count(n_discovered, 'pair')} of regions at that false discovery rate"
    text += ")"
    for unit, table in (("region", edges), ("network", result.networks)):
        if table is not None and (table["pvalue"] <= level).any():
            row = table[:1].to_dict("records")[0]
            first, second = row[f"{unit}_i"], row[f"{unit}_j"]
            where = f"between the {unit}s {first} and {second}"
            where = f"within the network {first}" if first == second else where
            mean = "on average " if unit == "network" else ""
            return (
                f"{text}, most clearly {where}: {mean}by {row['difference']:+.2g} "
                f"({100 * (1 - result.alpha):g}% interval {row['lower']:+.2g} to "
                f"{row['upper']:+.2g})."
            )
    return f"{text}."


def _with_variables(result: Any, level: float) -> str:
    found = result.pvalue <= level
    if result.design == "groups":
        sizes = result.subjects["group"].astype(str).value_counts()
        first, second = (f"{group} ({sizes.get(str(group), 0)})" for group in result.groups)
        claim = "differs" if found else "is not shown to differ"
        text = f"the change in group {second} {claim} from that in {first}"
    else:
        text = "the change is still found" if found else "no consistent change is found"
    if result.covariates:
        text = f"adjusted for {listing(result.covariates)}, {text}"
    text = f"{text[0].upper()}{text[1:]} ({_p(result, level)})."
    if result.smallest_pvalue > level:
        return f"{text} With so few subjects p cannot fall below {result.smallest_pvalue:.2g}."
    return f"{text} {_pairs(result, level)}" if found else text
