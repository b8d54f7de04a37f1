"""Counts, paragraphs, lists and tables as plain text."""

import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

from brainggm._store._text_files import MISSING, printable

WIDTH = 100


def span(values: Iterable[float]) -> str:
    """Write the range of the values that are known, as "3" or "3 to 7"."""
    known = [value for value in values if pd.notna(value)]
    ends = (min(known), max(known)) if known else ()
    return " to ".join(dict.fromkeys(f"{v:,.0f}" if v == round(v) else f"{v:.3g}" for v in ends))


def text_table(columns: Iterable[tuple[Any, Any]], n_labels: int) -> str:
    """Align columns: the first ``n_labels`` to the left, the others to the right."""
    padded = []
    for place, (heading, values) in enumerate(columns):
        cells = [str(heading), *map(_cell, values)]
        width = max(map(len, cells))
        padded.append([c.ljust(width) if place < n_labels else c.rjust(width) for c in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def bullets(title: str, items: list[str]) -> str:
    """List items under a title; no items give no text."""
    return "\n".join([title, *(wrap(item, "  - ") for item in items)]) if items else ""


def wrap(text: str, bullet: str = "") -> str:
    """Fill a paragraph, without breaking paths or flags."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _cell(value: Any) -> str:
    if pd.isna(value):
        return MISSING
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else f"{value:.3g}"
    return printable(str(value))
