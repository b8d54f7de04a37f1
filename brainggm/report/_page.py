"""What the page shows, gathered for its templates, and the writing of it."""

from __future__ import annotations

import base64
import hashlib
import os
from collections import defaultdict
from dataclasses import fields
from functools import cache
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from brainggm._store._report_and_demo import write_report_file
from brainggm._store._text_files import MISSING
from brainggm._utils._messages import listing
from brainggm._utils._sentences import Rank
from brainggm.cohort import (
    COLUMNS,
    OK,
    TESTS,
    CohortResult,
    CohortSettings,
    Column,
    SubjectResult,
    findings,
    group_messages,
    problems,
    shared_level,
    title,
    unexplained,
)
from brainggm.exceptions import InputError
from brainggm.plotting import format_p, load_brain
from brainggm.report import _figures
from brainggm.report._answers import describe_answers, strongest
from brainggm.report._methods import write_methods
from brainggm.report._subjects import Legends, describe_subject, legend_for

# A subject's section costs reading all of their results. More would slow the group level of a large
# cohort, for sections that nobody opens.
_MOST_SECTIONS = 200
_LISTED_REGIONS = 10
# More subjects' spectra than this hide the pooled one, and make the page heavy.
_MOST_SPECTRA = 40
_DATA_COLUMNS = {
    "n_regions": "Regions",
    "n_frames_reference": "Reference frames",
    "n_frames_target": "Target frames",
}
_QUESTIONS = {"published": "Published procedure", "change": "Change"}


def write_report(result: CohortResult, path: str | os.PathLike[str]) -> Path:
    """Write a cohort's results as one HTML file that opens offline.

    The page opens with the answers, on one screen. Then come the direct connections, the regions
    on a brain, networks and pairs, the rival explanations, checks of the data, a section per
    subject, and a methods paragraph. Subjects are read one at a time, and only the first 200: the
    others are in the answers and the tables, but have no section.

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


def prepare_report(has_atlas: bool) -> None:
    """Load what a report needs whatever the results, which is about half of its time."""
    for name in _environment().list_templates(["html"]):
        _environment().get_template(name)
    if has_atlas:
        with _figures.house_style():
            load_brain()


def _render(result: CohortResult) -> str:
    table, settings = result.table, result.settings
    rows_of = _rows_by_subject(table.join(unexplained(result).add_prefix("show_")))
    detailed = list(rows_of)[:_MOST_SECTIONS]
    shared = {
        "settings": settings,
        # Anchors are numbered, since a subject's id may hold any character.
        "anchors": {name: f"subject-{n}" for n, name in enumerate(detailed, 1)},
        "lost": result.lost.keys() - result._absent.keys(),
        "absent": result._absent,
        "OK": OK,
    }
    checks, legends = DataChecks(result), Legends(result.atlas)
    differing = []
    sections, template = [], _environment().get_template("subject.html")
    for name in detailed:
        subject = result.subjects[name]
        checks.note(subject)
        contents = describe_subject(subject, rows_of[name], legends)
        sections.append(Markup(template.render(**shared, subject=contents)))
        for comparison in contents["comparisons"]:
            label = f"{name}, {comparison['row']['target']}" if len(settings.targets) > 1 else name
            differing += [(label, pair) for pair in comparison["differing"]]
    script, wrong = _asset("report.js"), problems(result)
    return (
        _environment()
        .get_template("report.html")
        .render(
            **shared,
            failed=group_messages(wrong.failed),
            gaps=group_messages(wrong.gaps),
            warnings=group_messages(wrong.warnings),
            absences=wrong.absences,
            variable_notes=[*dict.fromkeys(chain(*result.variable_notes.values()))],
            **describe_answers(result),
            n_subjects=len(rows_of),
            result=result,
            style=_asset("report.css"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            findings=findings(result),
            columns=_columns(table, settings),
            rows=table.to_dict("records"),
            title=title(settings),
            differing=differing,
            group_tests=_group_tests(result),
            motion=_motion(result.diagnostics),
            coverage=checks.coverage(),
            spectra=checks.spectra(),
            exponents=checks.exponents(),
            sections=sections,
            methods=write_methods(result),
            options={field.name: getattr(settings, field.name) for field in fields(settings)},
        )
    )


def _columns(
    table: pd.DataFrame, settings: CohortSettings
) -> dict[str, dict[str, dict[str, Column]]]:
    """Group the filled columns: the main table's by question, and the others' by test."""
    data = {name: Column(COLUMNS[name], heading) for name, heading in _DATA_COLUMNS.items()}
    if settings.phase is not None:
        data = {"n_regions": data["n_regions"]}  # The subjects' sections have their frames.
    shown = [("main", "Data", name, column) for name, column in data.items()]
    for test in TESTS:
        for name, column in test.columns.items():
            place = "compatibility" if test.compatibility else "other", test.title
            place = ("main", _QUESTIONS[test.question]) if column.main else place
            shown.append((*place, name, column))
    tables: dict[str, dict[str, dict[str, Column]]] = defaultdict(dict)
    for which, heading, name, column in shown:
        if column.heading and table[name].count():
            tables[which].setdefault(heading, {})[name] = column
    return tables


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


def _group_tests(result: CohortResult) -> list[tuple[str, dict[str, Any]]]:
    """List the group test's strongest pairs of regions and of networks, each with its target."""
    listed = []
    for target, test in result.group.items():
        legend, level = legend_for(result.atlas, test.regions), shared_level(result.settings)
        for unit, table in (("region", test.edges), ("network", test.networks)):
            pairs = [] if table is None else legend.describe(strongest(table, level), unit)
            listed += [(target, pair) for pair in pairs]
    return listed


class DataChecks:
    """Keeps of each subject, as it is read, the little that the figures of all need."""

    def __init__(self, result: CohortResult) -> None:
        self._result = result
        self._coverage: dict[str, pd.Series] = {}
        self._exponents: dict[str, dict[str, Any]] = defaultdict(dict)
        self._spectra: dict[str, dict[str, Any]] = defaultdict(dict)

    def note(self, subject: SubjectResult) -> None:
        """Take in one subject."""
        name, shares = subject.subject, []
        for phase, described in subject.phases.items():
            if described.coverage is not None:
                shares.append(pd.Series(described.coverage, described.regions))
            if described.hurst is not None and np.isfinite(described.hurst.estimate).any():
                self._exponents[phase][name] = described.hurst.estimate
            if described.memory is not None and len(self._result.subjects) <= _MOST_SPECTRA:
                self._spectra[phase][name] = described.memory
        if shares:
            self._coverage[name] = pd.concat(shares, axis=1).min(axis=1)

    def coverage(self) -> dict[str, Any] | None:
        """Describe each subject's poorest run; None if no run was an image."""
        if not self._coverage:
            return None
        shares, least = pd.DataFrame(self._coverage).T, self._result.settings.min_coverage
        legend = legend_for(self._result.atlas, shares.columns.to_numpy())
        lost = (shares < least).sum().sort_values(ascending=False, kind="stable")
        lost = lost[lost > 0]
        return {
            "n_subjects": len(shares),
            "n_regions": shares.shape[1],
            "lowest": shares.min(axis=None),
            "n_lost": len(lost),
            "n_always_lost": (lost == len(shares)).sum(),
            "most_lost": [
                f"{legend.names[r]} ({n})" for r, n in lost.head(_LISTED_REGIONS).items()
            ],
            "figure": _figures.coverage(shares) if shares.min(axis=None) < 1 else None,
        }

    def spectra(self) -> dict[str, _figures.Picture | None]:
        """Draw each phase's pooled spectrum."""
        pools = self._result.memory.items()
        return {phase: _figures.spectrum(self._spectra[phase] or pool) for phase, pool in pools}

    def exponents(self) -> dict[str, Any] | None:
        """Draw the paper's two figures for the first phase, as the paper does."""
        phase = next((p for p in self._result.settings.phases if p in self._exponents), None)
        if phase is None:
            return None
        return {
            "phase": phase,
            "hurst": _figures.hurst(self._exponents[phase]),
            "acf": _figures.acf(self._result, phase, self._exponents[phase]),
        }


def _pvalue(value: Any) -> str:
    return MISSING if pd.isna(value) else format_p(float(value))


def _whole(value: Any) -> str:
    return MISSING if pd.isna(value) else f"{round(value):,}"


def _number(value: Any, spec: str = ".3g") -> str:
    """Write a number, with a true minus sign."""
    if pd.isna(value):
        return MISSING
    text = format(float(value), spec)
    return "−" + text[1:] if text.startswith("-") else text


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
        optimized=False,  # Each template is compiled for a single page.
    )
    environment.filters |= {
        "p": _pvalue,
        "whole": _whole,
        "number": _number,
        "listing": listing,
    }
    environment.globals["Rank"] = Rank
    environment.tests["missing"] = pd.isna
    return environment
