"""Bringing the results that earlier releases stored up to date, once, as they are loaded.

Each function takes the fields that were stored, from a folder or a pickle, and returns those of
today. No other code asks which release a result came from. An answer that its release did not
compute stays None.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from brainggm._utils._messages import Record

Fields = dict[str, Any]

_TESTS_ACROSS_SUBJECTS = ("change", "between_groups", "with_predictor", "adjusted", "association")
_NO_CHANGE_TEST = "The release that wrote this output did not have it. Run the cohort again."


def change_fields(stored: Fields) -> Fields:
    """Complete a change test. Release 0.2.0 had no weights, no codes and one table of pairs."""
    stored = {"_qvalues_resampled": False} | stored  # Only since release 0.4.0.
    if stored.get("weights"):
        return stored
    own_table = "partial_correlations" if stored["kind"] == "partial" else "correlations"
    return stored | {
        "weights": {stored["reference"]: -1.0, stored["target"]: 1.0},
        "records": tuple(Record("", note) for note in stored["notes"]),
        own_table: stored["edges"],
    }


def cohort_fields(
    stored: Fields,
    columns: Mapping[str, Sequence[str]],
    values_used_by: Callable[[Mapping[str, Any]], Mapping[str, Sequence[float]]],
) -> Fields:
    """Complete a cohort. ``columns`` are today's, by the field that holds each table."""
    fields = stored | {name: _with_columns(stored[name], own) for name, own in columns.items()}
    if "change" not in stored and stored["family_sizes"]:  # Release 0.1.0.
        fields["unavailable"] = dict.fromkeys(stored["settings"].targets, _NO_CHANGE_TEST)
    if "records" not in stored:  # Releases 0.1.0 and 0.2.0.
        fields["records"] = _records_of(stored["warnings"])
        fields["failures"] = _failures_of(stored["table"])
        fields["values_used"] = _ReadOnUse(values_used_by, stored["subjects"])
        for name in ("change", "between_groups"):
            fields[name] = _sharing_alpha(stored.get(name, {}), len(stored["settings"].targets))
    if "graphs" not in stored:  # Up to release 0.3.0.
        for name in _TESTS_ACROSS_SUBJECTS:
            tests = fields.get(name, {}).items()
            fields[name] = {label: replace(t, _qvalues_resampled=False) for label, t in tests}
    return fields


def _with_columns(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    missing = [name for name in columns if name not in table]
    return table.reindex(columns=[*table.columns, *missing]) if missing else table


def _records_of(warnings: pd.DataFrame) -> tuple[Record, ...]:
    return tuple(
        Record("", message, None if pd.isna(subject) else subject)
        for subject, message in zip(warnings["subject"], warnings["message"], strict=True)
    )


def _failures_of(table: pd.DataFrame) -> tuple[Record, ...]:
    return tuple(
        Record("", row[column], row["subject"], {"target": row["target"], "column": column})
        for row in table.to_dict("records")
        for column in ("notes", "status")
        if pd.notna(row[column]) and row[column] != "ok"
    )


def _sharing_alpha(tests: Mapping[str, Any], n_targets: int) -> dict[str, Any]:
    """Give each test the level at which its release judged it, which it did not store."""
    updated = {}
    for target, test in tests.items():
        level = {"family_size": n_targets, "reject": test.pvalue <= test.alpha / n_targets}
        updated[target] = replace(test, **change_fields(vars(test)) | level)
    return updated


class _ReadOnUse(Mapping[str, Sequence[float]]):
    """The values that the tests used. They were left with the subjects, who are slow to read."""

    def __init__(self, gather: Callable[[Any], Any], subjects: Mapping[str, Any]) -> None:
        self._gather, self._subjects = gather, subjects

    @cached_property
    def _values(self) -> Mapping[str, Sequence[float]]:
        return dict(self._gather(self._subjects))

    def __getitem__(self, name: str) -> Sequence[float]:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._values,)
