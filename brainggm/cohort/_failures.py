"""Turning what goes wrong for one subject into records, so that the others go on."""

import json
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from brainggm._utils._messages import Record
from brainggm.exceptions import BrainGGMError, BrainGGMWarning, LimitError

OK = "ok"
# The code of a failure that is brainggm's own fault. Its values hold the traceback.
FAULT = "unexpected"

# These speak to programmers about libraries, not to users about their data.
_NOT_ABOUT_DATA = (
    DeprecationWarning,
    FutureWarning,
    ImportWarning,
    PendingDeprecationWarning,
    ResourceWarning,
)


@contextmanager
def collect_warnings(records: list[Record], prefix: str = "") -> Iterator[None]:
    """Add each new warning to ``records`` instead of showing it. A library's has no code."""

    def keep(warning: Warning | str, category: type[Warning], *_: Any) -> None:
        record = Record("", prefix + _one_line(warning))
        if isinstance(warning, BrainGGMWarning):
            record = Record(warning.code, record.message, values=_plain(warning.values))
        if not issubclass(category, _NOT_ABOUT_DATA) and record not in records:
            records.append(record)

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = keep  # type: ignore[assignment]
        yield


def attempt(step: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, Record | None]:
    """Return what ``step`` returns and None, or None and the reason why it failed."""
    try:
        return step(*args, **options), None
    except Exception as error:
        return None, explain(error)


def explain(error: BaseException) -> Record:
    """Say in one line what went wrong.

    ``lasting`` marks a reason that lies in the data, so that another try would meet it again.
    ``origin`` is where an error without a code of its own was raised, which tells its kind.
    """
    origin = _origin(error)
    if isinstance(error, BrainGGMError):
        values: dict[str, Any] = _plain(error.values) if error.code else {"origin": origin}
        values["lasting"] = not isinstance(error, LimitError)
        return Record(error.code or "refused", _one_line(error), values=values)
    if isinstance(error, MemoryError):
        return Record(
            "out_of_memory", "Out of memory. Run fewer jobs at once, or with more memory."
        )
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        message = f"{where}{_one_line(error.strerror or error)}."
        return Record("system_error", message, values={"origin": f"errno {error.errno}"})
    message = f"Unexpected {type(error).__name__} at {origin}: {_one_line(error)}"
    trace = "".join(traceback.format_exception(error))
    return Record(FAULT, message, values={"origin": origin, "traceback": trace})


def kind_of(record: Record) -> str:
    """Return what the records that differ only in their particulars have in common."""
    return f"{record.code} {record.values.get('origin', '')}" if record.code else record.message


def joined(reasons: Iterable[Record]) -> Record:
    """Make one record of the reasons that share a cell of the cohort table."""
    first, *others = distinct = list({reason.message: reason for reason in reasons}.values())
    if not others:
        return first
    values = {
        "origin": ", ".join(map(kind_of, distinct)),
        "lasting": all(reason.values.get("lasting") for reason in distinct),
    }
    return replace(first, message=" ".join(reason.message for reason in distinct), values=values)


def _origin(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)[-1:]
    place = "".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames)
    return f"{place} from {_origin(error.__cause__)}" if error.__cause__ else place


def _plain(values: Any) -> dict[str, Any]:
    """Keep values as strict JSON gives them back, so that a stored record equals a fresh one."""

    def spell(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    text = json.dumps(values, default=spell, skipkeys=True)
    return dict(json.loads(text, parse_constant=lambda _: None))


def _one_line(message: object) -> str:
    return " ".join(str(message).split())
