"""The first question in words: the published procedure, with Holm's method and its control."""

import pandas as pd

from brainggm._utils._messages import option
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._words._text import count, rejections, span


def published_answer(
    rows: pd.DataFrame, target: str, settings: CohortSettings, family_size: int, in_doubt: bool
) -> str:
    """Say what one target's rows show, or why they show nothing."""
    if not settings.published:
        return "The published procedure was turned off."
    short = short_runs(rows, settings)
    if not rows["p_target"].count():
        return short or "The published procedure could not be completed for any subject."
    found = (
        f"The published containment test rejects in "
        f"{rejections(rows['p_target_holm'], settings.alpha)} (p_target_holm <= "
        f"{settings.alpha:g}; the Holm family is {count(family_size, 'test')})."
    )
    doubt = "On data like these its bootstrap can reject too often" if in_doubt else ""
    if doubt and rows["p_studentized"].count():
        steady = rejections(rows["p_studentized_holm"], settings.alpha)
        doubt += f"; the studentized test, which does not, rejects in {steady}"
    sentences = [found, doubt and f"{doubt}.", _control(rows, target, settings), short]
    return " ".join(filter(None, sentences))


def doubts_level(messages: pd.Series) -> pd.Series:
    """Tell which warnings say that the published bootstrap may not keep its level."""
    return messages.astype(str).str.contains("a true graph too often")


def too_short(rows: pd.DataFrame, settings: CohortSettings, share: float = 1) -> pd.Series:
    """Tell where this share of the reference phase has too few frames to select a graph on."""
    if not len(rows):
        return pd.Series(dtype=bool)
    plain = settings.published and settings.shrinkage == 0
    return (rows["n_frames_reference"] * share // 1 <= rows["n_regions"]) & plain


def short_runs(rows: pd.DataFrame, settings: CohortSettings) -> str:
    """Say once for whom the procedure or its control lacks frames, and how to get it."""
    whole = too_short(rows, settings)
    halves = too_short(rows, settings, 1 / 2) & ~whole & settings.control
    if not (whole | halves).any():
        return ""

    def who(short: pd.Series) -> str:
        return (
            f"{count(short.sum(), 'subject')} ({span(rows.loc[short, 'n_frames_reference'])} "
            f"frames of {settings.reference}, {span(rows.loc[short, 'n_regions'])} regions)"
        )

    sentences = []
    if whole.any():
        sentences.append(
            f"The published procedure needs more frames than regions, so it has no answer for "
            f"{who(whole)}."
        )
    if halves.any():
        sentences.append(
            f"The control needs twice as many frames as regions, so it has no answer for "
            f"{who(halves)}."
        )
    skip = option("published" if whole.any() else "control", False)
    fewest = rows["n_frames_reference"].min() // (1 if whole.any() else 2)
    sentences.append(
        f"To get one, analyse fewer than {fewest:,.0f} regions ({option('networks')} or "
        f"{option('regions')}), or rank the edges with {option('shrinkage', 'auto')}; {skip} "
        "skips it."
    )
    return " ".join(sentences)


def _control(rows: pd.DataFrame, target: str, settings: CohortSettings) -> str:
    limit = (
        "A rejection does not say that the phases differ: the graph selected on "
        f"{settings.reference} leaves out weak edges that {target} may share."
    )
    if not rows["p_control"].count():
        why = "could not be computed" if settings.control else "was turned off"
        return f"The negative control {why}. {limit}"
    control = f"The negative control, the same procedure on the two halves of {settings.reference},"
    found = (
        f"{rejections(rows['p_control'], settings.alpha)} (p_control <= {settings.alpha:g}, "
        "uncorrected)"
    )
    if not (rows["p_control"] <= settings.alpha).any():
        return f"{control} rejects in {found}. {limit}"
    if not (rows["p_target_holm"] <= settings.alpha).any():
        return f"{control} rejects in {found}, where no difference is expected."
    return (
        f"{control} rejects too, in {found}. So the containment rejections are no evidence of a "
        "difference between phases."
    )
