"""Speaking to the caller: warnings, notices, lists, and options in their language."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

from brainggm.exceptions import BrainGGMWarning, DataWarning

_PACKAGE = str(Path(__file__).parents[1])


@dataclass(frozen=True)
class Record:
    """A warning, a failure or a note.

    Later code goes by ``code`` and ``values``, and only a reader by ``message``. A sentence that
    an earlier release stored has no code.
    """

    code: str
    message: str
    subject: str | None = None
    values: Mapping[str, Any] = field(default_factory=dict)


def warn(
    code: str, message: str, category: type[BrainGGMWarning] = DataWarning, **values: Any
) -> None:
    """Issue a warning that points at the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(category(message, code=code, **values), stacklevel=level)


def count(number: int, noun: str) -> str:
    """Write a number with its noun."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[Any], limit: int = 10) -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    if len(names) <= limit:
        return ", ".join(names)
    return f"{', '.join(names[:limit])} and {len(names) - limit} more"


def which(subjects: Any, found: Any) -> str:
    """Follow a count of the subjects ``found`` with their names, or those of the fewer others."""
    if found.all() or not found.any():
        return ""
    if found.mean() > 1 / 2:
        return f": all but {listing(subjects[~found])}"
    return f": {listing(subjects[found])}"


def and_list(items: Iterable[Any], conjunction: str = "and") -> str:
    """Join items as a sentence does: "a, b and c"."""
    names = [str(item) for item in items]
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


_NO_VALUE: Any = object()
_UNLIKE_THEIR_KEYWORDS = {"rng": "seed", "participants": "participant-label", "entities": "entity"}

# Not a context variable, which threads would not inherit.
_as_flags = [False]


def option(name: str, value: Any = _NO_VALUE) -> str:
    """Write an option, with a value if one is given, as the caller would type it."""
    if not wording_is_flags():
        shown = f'"{value}"' if isinstance(value, str) else value
        return name if value is _NO_VALUE else f"{name}={shown}"
    flag = _UNLIKE_THEIR_KEYWORDS.get(name, name.replace("_", "-"))
    if value is _NO_VALUE or value is True:
        return f"--{flag}"
    if value is False:
        return f"--no-{flag}"
    needs_quotes = any(mark in str(value) for mark in " {(")
    return f'--{flag} "{value}"' if needs_quotes else f"--{flag} {value}"


def wording_is_flags() -> bool:
    """Tell whether the caller is the command line. A job takes the answer to its worker."""
    return _as_flags[-1]


@contextmanager
def wording_as_flags(on: bool = True) -> Iterator[None]:
    """Have ``option`` write flags in this process."""
    _as_flags.append(on)
    try:
        yield
    finally:
        _as_flags.pop()


# In the environment, so that worker processes inherit it.
_QUIET = "BRAINGGM_QUIET"


def notify(message: str) -> None:
    """Print a line on standard error, unless told to be quiet."""
    if not os.environ.get(_QUIET) and sys.stderr is not None:
        print(f"brainggm: {message}", file=sys.stderr, flush=True)


@contextmanager
def without_notices(on: bool = True) -> Iterator[None]:
    """Silence ``notify``, here and in the processes started meanwhile."""
    if not on or os.environ.get(_QUIET):
        yield
        return
    os.environ[_QUIET] = "1"
    try:
        yield
    finally:
        del os.environ[_QUIET]
