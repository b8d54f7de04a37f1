"""The tables and the map of one test across subjects, with sidecars that fit its design."""

from __future__ import annotations

import gzip
from typing import TYPE_CHECKING, Any

import pandas as pd
from nibabel.cifti2 import Cifti2Image

from brainggm._store._text_files import described_table, json_bytes
from brainggm.cohort._graphs import with_lengths
from brainggm.cohort._results import CohortResult
from brainggm.cohort._tests import COHORT_PAIR
from brainggm.exceptions import InputError
from brainggm.extraction import describe_regions, region_image

if TYPE_CHECKING:
    from brainggm.inference import ChangeResult

_INTERVAL = {
    "lower": "Lower end of its {confidence} interval, for this row by itself.",
    "upper": "Upper end of that interval.",
}
_PVALUES = {
    "pvalue": "Family-wise p-value over the rows of this table. Compare it with Level.",
    "pvalue_uncorrected": "P-value of this row by itself.",
    "qvalue": "The false discovery rate at which this row is named.",
    "group": "The group that is compared with the reference group.",
}
PAIR = {
    **COHORT_PAIR,
    "name_i": "What the one region is called.",
    "name_j": "What the other is called.",
}
LENGTH = {"length": "Distance between the two regions' centroids, in mm."}
_PAIRS = {
    **PAIR,
    "reference": "Mean {measure} in the reference phase{tested}.",
    "target": "Mean {measure} in the target phase{tested}.",
    "difference": "{effect}.",
    **_INTERVAL,
    "statistic": "t statistic of the difference.",
    **_PVALUES,
    "change": "The mean change, unadjusted.",
    "change_first": "The first group's mean change, unadjusted.",
    "change_second": "The second group's mean change, unadjusted.",
    "mean": "Mean {measure}, unadjusted.",
    "mean_first": "The first group's mean {measure}, unadjusted.",
    "mean_second": "The second group's mean {measure}, unadjusted.",
}
_DIRECT = {
    **_PAIRS,
    "strength": "Mean {measure} over all phases and subjects.",
    "status": "Where qvalue is at most Level: gained or lost if the edge crosses MinStrength, else "
    "stronger or weaker. Otherwise: no change shown.",
    "difference_without_stimulus": "For a named edge, the difference that remains without the "
    "response that subjects share.",
    "lower_without_stimulus": "Lower end of its {confidence} interval.",
    "upper_without_stimulus": "Upper end of that interval.",
    "pvalue_without_stimulus": "Its p-value, for this row by itself.",
    **LENGTH,
}
_OWN_VALUES = {
    "subject": "The subject's id.",
    **PAIR,
    "reference": "The subject's {measure} in the reference phase.",
    "target": "The same in the target phase.",
    "value": "Target minus reference; for one phase, the {measure} in it.",
}
_SIDES = {"side_a": "One side of the hypothesis, as typed.", "side_b": "The other side."}
_HYPOTHESES = {**_PAIRS, **_SIDES, "n_pairs": "Pairs of regions that the values are the mean of."}
_REGIONS = {
    "region": "The region's id.",
    "name": "What it is called, with its lobe and Brodmann area where the atlas has them.",
    "network": "Its network.",
    "n_subjects": "Subjects who have it.",
    "size": "Root mean square of the effect over its pairs, on about the scale of a correlation.",
    "statistic": "The standardised statistic of that size.",
    **_PVALUES,
    "direction": "stronger or weaker; mixed if the interval of the difference holds zero.",
    "difference": "{effect}, averaged over the region's pairs.",
    **_INTERVAL,
    "partner": "The region with which the effect is clearest.",
    "partner_name": "What that region is called.",
    "partner_difference": "The effect on that pair.",
    "partner_network": "The network with which the effect is largest.",
    "partner_network_difference": "The mean effect on the pairs with that network.",
}
_SUBJECTS = {
    "subject": "The subject's id.",
    "score": "How far the subject moved in the direction of the other subjects' change.",
    "pvalue": "P-value of that score against what a repeat does; n/a without repeats.",
    "pvalue_holm": "The same after Holm's correction.",
    "repeat_sd": "Standard deviation that the score would have if the phases were repeats.",
    "threshold": "The score at which pvalue equals alpha.",
    "n_regions": "Regions that the subject has in all the phases.",
    "n_runs": "Recordings of the phase.",
    "n_reference": "Recordings of the reference phase, or of a contrast's negative terms.",
    "n_target": "Recordings of the target phase, or of its positive terms.",
    "motion": "Mean framewise displacement, in mm.",
    "motion_reference": "Mean framewise displacement in the reference phase, in mm.",
    "motion_target": "The same in the target phase.",
    "motion_change": "Target minus reference.",
    "group": "The subject's group.",
    "predictor": "The subject's value of the predictor.",
    "held_out_score": "The subject's place along the effect that was fitted to the others alone.",
}
_REPEATS = {
    "subject": "The subject's id.",
    "phase": "The phase that was repeated.",
    "score": "The later recording minus the earlier, on the scale of the subject's score.",
}
_SIZES = {
    "contrast": "The change between the phases, or between repeats of one; or the one phase.",
    "n_subjects": "Subjects who have it.",
    "size": "Size of the change that subjects share, in the units of the scores; for one phase, "
    "of the tested effect.",
    **_INTERVAL,
    "rms_difference": "The same size as a root mean square of plain correlations.",
    "rms_lower": "Lower end of its {confidence} interval.",
    "rms_upper": "Upper end of that interval.",
    "distance": "Root mean square distance between two such runs of a subject, with noise.",
    "pvalue": "P-value of the test that there is any.",
}
_CHECKS = {
    "check": "The rival explanation: stimulus, motion, order or filter.",
    "outcome": "survived, not_survived or unchecked. Not surviving does not prove it the cause.",
    "reason": "Why it is unchecked, or has no p-value.",
    "pvalue": "P-value for an effect beyond that rival.",
    "size": "Size of the effect that is left.",
    "n_subjects": "Subjects in the check.",
    "phases": "The phases that it concerns.",
    "group": _PVALUES["group"],
}
_SYNCHRONY = {
    "phase": "A phase that is locked in time across subjects.",
    **{column: _REGIONS[column] for column in ("region", "name", "network", "n_subjects")},
    "isc": "Its correlation between a subject and the others' mean, averaged over subjects.",
}
_ALIGNMENT = {
    "subject": "The subject's id.",
    "phase": _SYNCHRONY["phase"],
    "run": "The run, counted from 1.",
    "isc": "Its correlation with the others' mean, averaged over regions.",
    "in_step": "Whether the run follows the others in time.",
    "lag": "Frames by which it comes after them; n/a if no lag fits.",
    "isc_at_lag": "The correlation at that lag.",
}
# By the end of a file's name: the table's field in the result, and its columns.
TABLES = {
    "regions": ("by_region", _REGIONS),
    "networks": ("networks", _PAIRS),
    "edges": ("edges", _PAIRS),
    "correlations": ("correlations", _PAIRS),
    "partialcorrelations": ("partial_correlations", _PAIRS),
    "hypotheses": ("hypotheses", _HYPOTHESES),
    "hypothesisvalues": ("hypothesis_values", _OWN_VALUES | _SIDES),
    "seedmaps": ("seed_maps", _REGIONS | _HYPOTHESES),
    "networkcorrelations": ("network_correlations", _PAIRS),
    "direct": ("direct", _DIRECT),
    "directvalues": ("direct_values", _OWN_VALUES),
    "subjects": ("subjects", _SUBJECTS),
    "repeats": ("repeats", _REPEATS),
    "sizes": ("sizes", _SIZES),
    "checks": ("checks", _CHECKS),
    "synchrony": ("synchrony", _SYNCHRONY),
    "alignment": ("alignment", _ALIGNMENT),
}
_VOLUME, _SURFACE = ".nii.gz", ".dscalar.nii"
_BACKGROUND = "The background is 0, and an untested region NaN."

_OWN_MEASURES = {
    **dict.fromkeys(("regions", "correlations", "networkcorrelations", "synchrony"), "correlation"),
    **dict.fromkeys(("hypotheses", "hypothesisvalues", "seedmaps"), "correlation"),
    "partialcorrelations": "partial correlation",
    **dict.fromkeys(("direct", "directvalues"), "partial correlation given neighbours"),
}
# The long tables are for reading; the archive beside them holds every digit.
DIGITS = 8


def answer_files(stem: str, result: ChangeResult, cohort: CohortResult) -> dict[str, bytes]:
    """Render all that a result has, by file name."""
    places = describe_regions(result.regions, cohort.atlas).set_index("region")
    files = _maps(stem, result, cohort)
    for name, (field, columns) in TABLES.items():
        table = getattr(result, field)
        if table is None or (table.empty and name != "checks"):  # That no rival applies is news.
            continue
        measure = _OWN_MEASURES.get(name, result.measure)
        words = _words(result, measure)
        described = {column: text.format(**words) for column, text in columns.items()}
        table = table if name == "edges" else named(table, places)  # Its columns are released.
        about = {"Measure": measure} | _about(result)
        if name == "direct":
            table = with_lengths(table, result.regions, cohort.atlas)
            about |= {"MinStrength": result.min_strength, "Neighbours": result.n_neighbours}
            about["BothEnds"] = result.both_ends
        files |= described_table(f"{stem}_{name}", table, described, DIGITS, **about)
    return files


def named(table: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Follow each column of ids with what is known of them, unless that is nothing."""
    names = places["name"] if (places["name"] != places.index.astype(str)).any() else None
    networks = places["network"] if places["network"].notna().any() else None
    table = table.copy()
    for ids, column, known in (
        ("region", "network", networks),
        ("region", "name", names),
        ("partner", "partner_name", names),
        ("region_i", "name_i", names),
        ("region_j", "name_j", names),
    ):
        if ids in table and known is not None:
            table.insert(list(table).index(ids) + 1, column, table[ids].map(known))
    return table


def _words(result: ChangeResult, measure: str) -> dict[str, str]:
    design, tested = result._study_design, ""
    if design.tested == "groups":
        other = "the row's group" if design.has_many_groups else f"group {design.groups[1]}"
        tested = f", in {other} minus that in group {design.groups[0]}"
    elif design.tested == "predictor":
        tested = f", as its slope per unit of {design.predictor}"
    if design.covariates:
        tested += f", adjusted for {', '.join(design.covariates)}"
    effect = f"change in {measure}, target minus reference" if design.compares_phases else measure
    return {
        "measure": measure,
        "tested": tested,
        "effect": f"Mean {effect}{tested}",
        "confidence": f"{100 * (1 - result.alpha):g}%",
    }


def _about(result: ChangeResult) -> dict[str, Any]:
    phases = {"Reference": result.reference, "Target": result.target}
    return {
        **(phases if result._study_design.compares_phases else {"Phase": result.target}),
        "Weights": dict(result.weights),
        "Groups": list(result.groups),
        "Predictor": result.predictor,
        "Covariates": list(result.covariates),
        "Origins": dict(result.origins),
        "CohortPValue": None if pd.isna(result.pvalue) else result.pvalue,
        "Level": result.level,
        "LeftOut": result.left_out,
        "Notes": list(result.notes),
    }


def planned_maps(stem: str, n_hypotheses: int) -> list[str]:
    """Name every file of a map that ``answer_files`` may render."""
    maps = ["size", *(f"seedmap{number + 1}" for number in range(n_hypotheses))]
    return [f"{stem}_{name}{ending}" for name in maps for ending in (_VOLUME, _SURFACE, ".json")]


def _maps(stem: str, result: ChangeResult, cohort: CohortResult) -> dict[str, bytes]:
    """Paint the regions' sizes, and each seed's map under the number of its hypothesis."""
    sidecar = {
        "Description": f"{_REGIONS['size']} {_BACKGROUND}",
        "Atlas": cohort.atlas_name,
        **({"Volumes": list(result.by_group)} if result.by_group else {}),
    }
    files = _map_files(f"{stem}_size", result, "size", cohort, sidecar | _about(result))
    if result.seed_maps is None or result._study_design.has_many_groups:
        return files
    for (first, second), rows in result.seed_maps.groupby(["side_a", "side_b"]):
        effect = _words(result, "correlation")["effect"]
        sidecar = {
            "Description": f"{effect}, between {first} and {second}. {_BACKGROUND}",
            "Atlas": cohort.atlas_name,
        }
        name = f"{stem}_seedmap{cohort.settings.between.index((str(first), str(second))) + 1}"
        files |= _map_files(name, rows, "difference", cohort, sidecar | _about(result))
    return files


def _map_files(
    stem: str, values: Any, column: str, cohort: CohortResult, sidecar: dict[str, Any]
) -> dict[str, bytes]:
    try:
        image = region_image(values, cohort, column=column)
    except InputError as error:
        if error.code in ("no_label_image", "regions_of_other_atlas", "no_test_by_region"):
            return {}
        raise
    files = {f"{stem}.json": json_bytes(sidecar)}
    if isinstance(image, Cifti2Image):
        return files | {stem + _SURFACE: image.to_bytes()}
    # Without a time stamp, the same result gives the same file.
    return files | {stem + _VOLUME: gzip.compress(image.to_bytes(), 1, mtime=0)}
