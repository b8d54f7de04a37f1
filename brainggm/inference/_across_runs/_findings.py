"""What a result shows, and in which order: the choices that words, figures and the report share."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from brainggm._utils._messages import Record

if TYPE_CHECKING:
    from brainggm.inference._across_runs._change_result import ChangeResult

N_LEADING = 3
NO_CHANGE_SHOWN = "no change shown"

# With this share of the regions significant, their sizes are the finding.
_WIDESPREAD = 1 / 2
_PREPARATIONS = {
    "unlike_filters": "unlike filters",
    "unlike_global_signal": "regressing the global signal on one side",
}
_OBSTACLES = {
    "too_few": "too few {units}",
    "entangled": "it cannot be told from the {effect}",
    "not_stored": "an earlier release kept no series",
}
# With a predictor, these columns of these tables are per unit of it.
_SLOPES = (
    *("reference", "target", "difference", "lower", "upper", "size"),
    *("partner_difference", "partner_network_difference"),
    *("difference_without_stimulus", "lower_without_stimulus", "upper_without_stimulus"),
)
_TABLES_OF_SLOPES = (
    *("by_region", "networks", "network_correlations", "edges", "correlations"),
    *("partial_correlations", "direct", "hypotheses", "seed_maps", "checks"),
)


def is_found(result: ChangeResult) -> bool:
    """Tell whether the answer is yes."""
    return bool(result.pvalue <= result.level) and not result.filtered_differently


def is_out_of_reach(result: ChangeResult) -> bool:
    """Tell whether the units are too few for any p-value to reach the level."""
    return bool(np.isnan(result.pvalue) or result.smallest_pvalue > result.level)


def unlike_preparation(result: ChangeResult) -> str:
    """Name what was done to one side of the comparison alone, if anything was."""
    if result.checks is None:
        return ""
    reasons = result.checks.loc[result.checks["check"] == "filter", "reason"]
    return " or ".join(_PREPARATIONS[reason] for reason in reasons.unique())


def short_answer(result: ChangeResult) -> str:
    """Give the verdict in a few words."""
    if is_found(result):
        return "yes"
    if result.pvalue <= result.level:
        return f"cannot say: {unlike_preparation(result)}"
    if is_out_of_reach(result):
        return f"cannot say: too few {result._study_design.units}"
    return "none shown"


def notes_of(result: ChangeResult) -> list[Record]:
    """Gather the notes of a result and of its groups, each once."""
    records = [record for one in (result, *result._comparisons) for record in one.records]
    return list({(record.code, record.message): record for record in records}.values())


def is_widespread(found: pd.Series) -> bool:
    """Tell whether so many regions are ``found`` that naming the clearest would mislead."""
    return bool(found.sum() > max(_WIDESPREAD * len(found), N_LEADING))


def leading_regions(result: ChangeResult) -> pd.DataFrame:
    """Rank the regions: those that pass family-wise, those that pass by FDR, and the others.

    Each set goes by its evidence, but where most regions pass, those go by their size.
    """
    if result.by_region is None:
        return pd.DataFrame(columns=["region", "pvalue", "qvalue"])
    table = result.by_region.dropna(subset="pvalue")
    found, discovered = table["pvalue"] <= result.level, table["qvalue"] <= result.level
    first = table[found]
    if is_widespread(found):
        first = first.sort_values("size", ascending=False)
    return pd.concat([first, table[~found & discovered], table[~found & ~discovered]])


def pair_tables(result: ChangeResult) -> dict[str, pd.DataFrame]:
    """Return the tables of pairs that have p-values, by their ``kind``, the plain one first."""
    tables = {"correlation": result.correlations, "partial": result.partial_correlations}
    return {kind: t for kind, t in tables.items() if t is not None and t["pvalue"].count()}


def network_table(result: ChangeResult) -> tuple[str, pd.DataFrame | None]:
    """Return the ``kind`` and the table of the pairs of networks, plain if the result has that."""
    if result.network_correlations is not None:
        return "correlation", result.network_correlations
    return result.kind, result.networks


def changed_direct(result: ChangeResult) -> pd.DataFrame:
    """Return the direct connections that are shown to change, the clearest first."""
    if result.direct is None:
        return pd.DataFrame(columns=["status"])
    return pd.DataFrame(result.direct[result.direct["status"] != NO_CHANGE_SHOWN])


def unchecked_rivals(result: ChangeResult) -> dict[str, str]:
    """Say why each rival that has a meaning in this design went unchecked."""
    if result.checks is None:
        return {}
    design = result._study_design
    obstacles = {"motion": "no displacement given"}
    if design.one_person:
        obstacles["stimulus"] = "one person"
    elif design.tested == "mean":
        obstacles["order"] = "no phase has two runs"
    for row in result.checks.to_dict("records"):
        why = _OBSTACLES[row["reason"]] if row["outcome"] == "unchecked" else ""
        obstacles[row["check"]] = why.format(units=design.units, effect=design.terms.effect)
    return {name: why for name, why in obstacles.items() if why}


def predictor_sd(result: ChangeResult) -> float:
    """Return the predictor's standard deviation among the subjects tested."""
    return float(result.subjects["predictor"].astype(float).std())


def per_standard_deviation(result: ChangeResult) -> ChangeResult:
    """Return the result with its slopes, if it has any, per standard deviation of the predictor."""
    if result._study_design.tested != "predictor":
        return result
    sd = predictor_sd(result)
    scaled: dict[str, Any] = {
        "size": sd * result.size,
        "size_interval": tuple(sd * end for end in result.size_interval),
        "rms_difference": sd * result.rms_difference,
        "rms_interval": tuple(sd * end for end in result.rms_interval),
    }
    for name in _TABLES_OF_SLOPES:
        if (table := getattr(result, name)) is not None:
            scaled[name] = table.assign(**{c: sd * table[c] for c in _SLOPES if c in table})
    return replace(result, **scaled)
