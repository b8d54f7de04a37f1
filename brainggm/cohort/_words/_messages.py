"""Saying once what many subjects have in common."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from brainggm._utils._messages import listing

_MOST_KINDS = 12
# Numbers and file names, which is where one warning differs from subject to subject.
_PARTICULARS = re.compile(r"\S*[\d/\\]\S*(?: (?:and \d+ more|\S*\d\S*))*")


@dataclass
class MessageKind:
    """Messages that differ only in their figures. ``message`` is that of the first subject."""

    message: str
    subjects: list[str] = field(default_factory=list)
    varies: bool = False


def group_messages(messages: Iterable[Any]) -> list[MessageKind]:
    """Give each kind of (subject, message) once, so that 200 alike do not bury the odd one."""
    kinds: dict[tuple[bool, str], MessageKind] = {}
    for subject, message in messages:
        if pd.isna(subject):
            kinds[False, message] = MessageKind(message)
            continue
        own_name = rf"(?<![^\W_]){re.escape(subject)}(?![^\W_])"
        pattern = re.sub(own_name, "#", _PARTICULARS.sub("#", message))
        kind = kinds.setdefault((True, re.sub(r"\W", "", pattern)), MessageKind(message))
        kind.varies |= message != kind.message
        if subject not in kind.subjects:
            kind.subjects.append(subject)
    return sorted(kinds.values(), key=lambda kind: (bool(kind.subjects), -len(kind.subjects)))


def grouped(messages: Iterable[Any]) -> list[str]:
    """Write a line for each kind of (subject, message), with the subjects who have one like it."""
    lines = []
    for kind in group_messages(messages):
        first, others = kind.subjects[:1], kind.subjects[1:]
        similar = f" [Similar: {listing(others, 5)}]" if others else ""
        lines.append(": ".join([*first, kind.message]) + similar)
    if len(lines) > _MOST_KINDS:
        lines[_MOST_KINDS:] = [f"{len(lines) - _MOST_KINDS} more kinds are in the tables."]
    return lines
