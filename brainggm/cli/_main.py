"""The ``brainggm`` command."""

from __future__ import annotations

import errno
import gc
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from brainggm.cli._exit_codes import REPORT_IT, Exit
from brainggm.cli._parser import parse
from brainggm.exceptions import BrainGGMError, DownloadError

_RESUME = " Finished subjects are kept; the same command resumes."
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _Terminated(KeyboardInterrupt):
    """Raised on SIGTERM, which is how a batch system ends a job."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit code: 0 if all went well, 1 if some subjects or files failed, 2 for unusable
        input, 3 for an error of the system, 4 for a fault of brainggm, 130 or 143 after a signal.
    """
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")  # Apple's BLAS reads it only as it loads.
    options = parse(argv)
    if argv is None:  # The process is ours, so no collection need go through the libraries.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    command, debug = options.pop("command"), options.pop("debug", False)
    runs_a_cohort = command in ("cohort", "demo")
    if runs_a_cohort:  # It goes on after a fault, and shows the traceback itself.
        options["debug"] = debug
    try:
        with _terminal():
            # Imported late, so that --help needs no scientific library.
            from brainggm._utils._messages import without_notices, wording_as_flags
            from brainggm.cli import _commands

            if argv is None:
                gc.freeze()
            with wording_as_flags(), without_notices(options.get("quiet", False)):
                code = getattr(_commands, command)(**options)
            sys.stdout.flush()
            return int(code)
    except BrokenPipeError:  # As after "| head". Python would try to flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return int(Exit.SYSTEM_ERROR)
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            traceback.print_exc()
        code, message = _diagnose(error, _RESUME if runs_a_cohort else "")
        print(f"brainggm: {message}", file=sys.stderr)
        return int(code)


def _diagnose(error: BaseException, resume: str) -> tuple[Exit, str]:
    if isinstance(error, _Terminated):
        return Exit.TERMINATED, f"terminated.{resume}"
    if isinstance(error, KeyboardInterrupt):
        return Exit.INTERRUPTED, f"interrupted.{resume}"
    from brainggm.cohort import explain

    message = f"error: {explain(error).message}"
    if isinstance(error, BrainGGMError):
        return Exit.SYSTEM_ERROR if isinstance(error, DownloadError) else Exit.BAD_INPUT, message
    if isinstance(error, OSError | MemoryError):
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if full:
            return Exit.SYSTEM_ERROR, f"{message} Make room on that disk.{resume}"
        return Exit.SYSTEM_ERROR, message + (resume if isinstance(error, ConnectionError) else "")
    return Exit.UNEXPECTED_ERROR, f"{message}\n{REPORT_IT}"


@contextmanager
def _terminal() -> Iterator[None]:
    """Show warnings as plain lines, survive any encoding, and stop cleanly on SIGTERM."""

    def show(message: Any, *_: Any) -> None:
        print(f"brainggm: warning: {message}", file=sys.stderr)

    def terminate(*_: Any) -> None:
        raise _Terminated

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    handles_signals = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, terminate) if handles_signals else None
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
