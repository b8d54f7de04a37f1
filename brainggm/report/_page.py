"""Assembling the page and writing it."""

from __future__ import annotations

import base64
import hashlib
import os
from collections import defaultdict
from dataclasses import fields, replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from brainggm._store._report_and_demo import write_report_file
from brainggm._utils._messages import listing
from brainggm.cohort import (
    COLUMNS,
    DIAGNOSTIC_COLUMNS,
    OK,
    CohortResult,
    Findings,
    MessageKind,
    findings,
    group_messages,
    not_computed,
)
from brainggm.exceptions import InputError
from brainggm.report import _figures, _formatting
from brainggm.report._answers import describe_target
from brainggm.report._data_checks import DataChecks
from brainggm.report._methods import write_methods
from brainggm.report._subjects import describe_subject
from brainggm.report._values_used import Usage

# A subject's section costs reading all of their results. More would slow the group level of a large
# cohort, for sections that nobody opens.
_MOST_SECTIONS = 200


def write_report(result: CohortResult, path: str | os.PathLike[str]) -> Path:
    """Write a cohort's results as one HTML file that opens offline.

    The page answers two questions: what the published procedure says, and whether the condition
    changed the network, and in whom. Then come the pairs and networks that changed, checks of
    the data, a section per subject, and a methods paragraph. Subjects are read one at a time,
    and only the first 200: the others are in the answers and the tables, but have no section.

    Parameters
    ----------
    result : CohortResult
        The outcome of :func:`brainggm.run_cohort` or :func:`brainggm.load_cohort`.
    path : path-like
        The file to write. An existing one is replaced only once the new one is complete.

    Returns
    -------
    pathlib.Path
        The file written.
    """
    if not isinstance(result, CohortResult):
        raise InputError(
            f"result must be the outcome of run_cohort or load_cohort; got {type(result).__name__}."
        )
    path = Path(path).expanduser()
    with _figures.house_style():
        write_report_file(path, _render(result))
    return path


def _render(result: CohortResult) -> str:
    # Output of an earlier release lacks some columns.
    table = result.table.reindex(columns=[*COLUMNS])
    diagnostics = result.diagnostics.reindex(columns=[*DIAGNOSTIC_COLUMNS])
    result, settings = replace(result, table=table, diagnostics=diagnostics), result.settings
    rows_of = _rows_by_subject(table)
    detailed = list(rows_of)[:_MOST_SECTIONS]
    shared = {
        "settings": settings,
        # Anchors are numbered, since a subject's id may hold any character.
        "anchors": {name: f"subject-{n}" for n, name in enumerate(detailed, 1)},
        "lost": result.lost,
        "OK": OK,
    }
    usage, checks = Usage(), DataChecks(result)
    sections, template = [], _environment().get_template("subject.html")
    gaps = set(not_computed(result))
    for name in detailed:
        subject = result.subjects[name]
        usage.note(subject)
        checks.note(subject)
        contents = describe_subject(subject, rows_of[name], result.atlas)
        sections.append(Markup(template.render(**shared, subject=contents, gaps=gaps)))
    script = _asset("report.js")
    return (
        _environment()
        .get_template("report.html")
        .render(
            **shared,
            **_problems(result),
            n_subjects=len(rows_of),
            result=result,
            style=_asset("report.css"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            findings=_findings(result),
            glossary=COLUMNS,
            tested={column for column in table if table[column].notna().any()},
            rows=table.to_dict("records"),
            targets=[describe_target(result, target) for target in settings.targets],
            motion=_motion(result.diagnostics),
            coverage=checks.coverage(),
            spectra=checks.spectra(),
            exponents=checks.exponents(),
            sections=sections,
            methods=write_methods(result, usage),
            options={field.name: getattr(settings, field.name) for field in fields(settings)},
        )
    )


def _findings(result: CohortResult) -> Findings:
    """Answer nothing where nobody was analysed, or the group level is still to run."""
    found = findings(result)
    if result.family_sizes and len(result.lost) < len(result.subjects):
        return found
    return replace(found, published={}, change={}, detail=())


def _problems(result: CohortResult) -> dict[str, list[MessageKind]]:
    """Give each kind of message once. Only a subject without any result counts as failed."""
    return {
        "failures": group_messages(result.lost.items()),
        "gaps": group_messages(not_computed(result)),
        "warnings": group_messages(result.warnings[["subject", "message"]].to_numpy()),
    }


def _rows_by_subject(table: pd.DataFrame) -> dict[str, list[dict[Any, Any]]]:
    rows = defaultdict(list)
    for row in table.to_dict("records"):
        rows[row["subject"]].append(row)
    return rows


def _motion(diagnostics: pd.DataFrame) -> list[dict[Any, Any]]:
    """Summarise mean framewise displacement over the subjects of each phase that has it."""
    known = diagnostics.dropna(subset="mean_fd")
    summary = known.groupby("phase", sort=False)["mean_fd"].agg(["count", "median", "min", "max"])
    return summary.reset_index().to_dict("records")


def _asset(name: str) -> Markup:
    return Markup(files("brainggm.report").joinpath("templates", name).read_text("utf-8"))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("brainggm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "p": _formatting.pvalue,
        "whole": _formatting.whole,
        "number": _formatting.number,
        "listing": listing,
    }
    environment.tests["missing"] = pd.isna
    return environment
