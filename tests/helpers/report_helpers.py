"""Small simulated cohorts, and ways to read a report back."""

import base64
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
from figure_helpers import phases_with_one_change

import brainggm

HOSTILE = "<img src=x onerror='document.title=1'>\"$\\no{$ 被験者"


def subject_data(seed, changed=True):
    movie, recall = phases_with_one_change(seed)
    return {"movie": movie, "recall": recall if changed else phases_with_one_change(seed + 99)[0]}


def run(source, **options):
    with warnings.catch_warnings(action="ignore"):
        return brainggm.run_cohort(source, **{"n_resamples": 999} | options)


def section(page, name):
    """A section, or one of the checks within theirs."""
    pattern = rf'<section id="{name}".*?</section>|<div id="{name}">.*?\n</div>'
    return re.search(pattern, page, re.DOTALL)[0]


def words(markup):
    """The text that a reader sees."""
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def figures(markup):
    """The source of each SVG figure."""
    found = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', markup)
    return [base64.b64decode(unescape(figure)).decode() for figure in found]


class Copies(Mapping):
    """Subjects made on demand from a few, like those that an output folder reads on demand."""

    def __init__(self, originals, count):
        self._originals = originals
        self._sources = dict(
            zip(map("s{:03d}".format, range(count)), [*originals] * count, strict=False)
        )

    def __getitem__(self, name):
        return replace(self._originals[self._sources[name]], subject=name)

    def __iter__(self):
        return iter(self._sources)

    def __len__(self):
        return len(self._sources)

    def records(self, records):
        return tuple(
            replace(record, subject=new)
            for new, old in self._sources.items()
            for record in records
            if record.subject == old
        )

    def rows(self, table):
        copies = [
            table[table["subject"] == old].assign(subject=new) for new, old in self._sources.items()
        ]
        return pd.concat(copies, ignore_index=True)


def enlarged(result, count, kind=Copies):
    copies = kind(result.subjects, count)
    tables = {
        name: copies.rows(getattr(result, name)) for name in ("table", "diagnostics", "warnings")
    }
    records = {name: copies.records(getattr(result, name)) for name in ("records", "failures")}
    return replace(result, subjects=copies, **tables, **records)


def singular(seed):
    """A subject on whom no graph can be selected."""
    data = subject_data(seed)
    data["movie"][60] = np.sum(data["movie"][[10, 20]], axis=1)
    return data
