"""Threads for work that releases the GIL."""

import ctypes
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import islice
from numbers import Integral
from threading import Lock
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

from brainggm.exceptions import InputError

_Item = TypeVar("_Item")
_Output = TypeVar("_Output")

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_ACCELERATE_SINGLE_THREADED = 1

AHEAD_PER_THREAD = 4

_blas_lock = Lock()
_blas_limits: list[Any] = []


def resolve_n_jobs(n_jobs: int | None) -> int:
    """Turn joblib's convention (None is 1, -1 is every core) into a count."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a positive integer, or -1 for all cores; got {n_jobs!r}.")
    return int(n_jobs) if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + int(n_jobs))


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _accelerate() -> Any:
    """Return Apple's BLAS, which threadpoolctl cannot see, if it can be held (macOS 15 on)."""
    try:
        library = ctypes.CDLL(_ACCELERATE) if sys.platform == "darwin" else None
    except OSError:
        return None
    return library if hasattr(library, "BLASSetThreading") else None


@contextmanager
def _single_threaded_accelerate() -> Iterator[None]:
    """Hold it in the calling thread, since every thread has a setting of its own."""
    if (library := _accelerate()) is None:
        yield
        return
    previous = library.BLASGetThreading()
    library.BLASSetThreading(_ACCELERATE_SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(previous)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that ``n_jobs`` alone sets the load and never the digits.

    The limit is process-wide, so overlapping callers undo their limits last in, first out.
    """
    with _blas_lock:
        _blas_limits.append(_controller().limit(limits=1, user_api="blas"))
    try:
        with _single_threaded_accelerate():
            yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


def thread_map(
    function: Callable[[_Item], _Output], items: Iterable[_Item], n_threads: int
) -> list[_Output]:
    """Apply ``function`` to every item on ``n_threads`` threads, as a serial loop would.

    The outputs keep their order, and of several errors the first item's is raised.
    """
    if n_threads == 1:
        return [function(item) for item in items]
    # Threads help themselves. A future per item would wake the caller to compete for the GIL.
    waiting = deque(enumerate(items))
    outputs: dict[int, _Output] = {}
    errors: dict[int, Exception] = {}

    @_single_threaded_accelerate()
    def work() -> None:
        while not errors:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            try:
                outputs[index] = function(item)
            except Exception as error:
                errors[index] = error

    with ThreadPoolExecutor(n_threads - 1) as pool:
        try:
            others = [pool.submit(work) for _ in range(n_threads - 1)]
            work()
        finally:
            waiting.clear()  # An interrupt then waits only for the items under way.
    for other in others:
        other.result()
    if errors:
        raise errors[min(errors)]
    return [outputs[index] for index in range(len(outputs))]


def read_ahead(
    read: Callable[[_Item], _Output], items: Iterable[_Item], n_threads: int
) -> Iterator[_Output]:
    """Yield what :func:`thread_map` would return, and hold only a few outputs at a time."""
    waiting = iter(items)
    while batch := list(islice(waiting, AHEAD_PER_THREAD * n_threads)):
        yield from thread_map(read, batch, n_threads)
