"""Where subjects are analysed: in this process, in local worker processes, or on Dask.

Each way yields ``(job, output)`` as jobs finish, with a ``WorkerDied`` for the output of a job
whose process was lost. Jobs are drawn only when there is room, so the driver holds few at a time.
"""

import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, TypeAlias

import psutil
from joblib.externals.loky import ProcessPoolExecutor

from brainggm._utils._limits import memory_budget
from brainggm.exceptions import InputError

# Takes a job and the number of threads it may use.
Task: TypeAlias = Callable[[Any, int], Any]
Outputs: TypeAlias = Generator[tuple[Any, Any], None, None]

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Room for a worker and a subject of a few hundred regions.
_WORKER_BYTES = 2**30
# Jobs waiting on Dask beyond one per thread. They make an adaptive cluster grow.
_DASK_BACKLOG = 8


@dataclass(frozen=True)
class WorkerDied:
    """Stands for the output of a job whose process ended before it did."""


def run_locally(
    task: Task,
    jobs: Iterable[Any],
    n_pending: int,
    n_cores: int,
    meanwhile: Callable[[], Any] | None = None,
) -> Outputs:
    """Share ``n_cores`` among processes, and among their threads when processes are few.

    ``meanwhile`` may load what is needed afterwards. It is called if there are workers to wait for.
    """
    n_workers = min(n_cores, n_pending, memory_budget() // _WORKER_BYTES)
    if n_workers <= 1:
        yield from ((job, task(job, n_cores)) for job in jobs)
        return
    # A pool loses every job when one process dies, so each process has a pool to itself.
    pools = [_single_process_pool() for _ in range(n_workers)]
    threads = [len(range(slot, n_cores, n_workers)) for slot in range(n_workers)]
    running: dict[Future[Any], tuple[int, Any]] = {}
    waiting = enumerate(jobs, 1)

    def start_next(slot: int) -> None:
        for number, job in islice(waiting, 1):
            # The last of a queue takes over the cores that the others are about to leave.
            n_threads = n_cores if number == n_pending > n_workers else threads[slot]
            call = (_run_watched, task, job, n_threads, os.getpid())
            try:
                future = pools[slot].submit(*call)
            except BrokenExecutor:
                pools[slot].shutdown(kill_workers=True)
                pools[slot] = _single_process_pool()
                future = pools[slot].submit(*call)
            running[future] = slot, job

    try:
        for slot in range(n_workers):
            start_next(slot)
        if meanwhile:
            with suppress(Exception):  # It will recur where it matters, with the outputs safe.
                meanwhile()
        while running:
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            slot, job = running.pop(future)
            died = isinstance(future.exception(), BrokenExecutor)
            start_next(slot)
            yield job, WorkerDied() if died else future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _single_process_pool() -> ProcessPoolExecutor:
    """Make a loky pool, whose process never imports the user's script and leaves Ctrl-C to us."""
    return ProcessPoolExecutor(
        1,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env=dict.fromkeys(_THREAD_VARIABLES, "1"),
    )


def _run_watched(task: Task, job: Any, n_threads: int, driver: int) -> Any:
    _exit_with(driver)
    _spare_the_libraries()
    return task(job, n_threads)


@cache
def _spare_the_libraries() -> None:
    """Keep the collection of garbage from going through all that a worker has imported."""
    gc.freeze()


@cache
def _exit_with(driver: int) -> None:
    """End this process once the driver is gone: a killed driver cannot stop its workers."""

    def watch() -> None:
        try:
            process = psutil.Process(driver)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        except psutil.NoSuchProcess:
            pass
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_client(scheduler: Any) -> Iterator[Any]:
    """Yield the client for an address, a cluster or a client; else the active one, or None."""
    if scheduler is None and "distributed" not in sys.modules:
        yield None
        return
    try:
        from distributed import Client, default_client
    except ImportError as error:
        raise InputError(
            "A scheduler needs Dask distributed. Install brainggm with its extra, [dask]."
        ) from error
    if scheduler is None:
        try:
            scheduler = default_client()
        except ValueError:
            scheduler = None
    if scheduler is None or isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot use the Dask scheduler at {scheduler} ({error}). Check the address, and "
            "that the scheduler is running."
        ) from error
    with client:
        yield client


def run_on_dask(task: Task, jobs: Iterable[Any], client: Any) -> Outputs:
    """Run jobs on a Dask cluster, which itself repeats the work of a lost worker."""
    suspects = []
    for job, output in _feed_dask(task, jobs, client):
        if isinstance(output, WorkerDied):
            suspects.append(job)
        else:
            yield job, output
    # Dask also blames the jobs that merely shared a dying worker. Alone, only the culprit fails.
    for job in suspects:
        yield from _feed_dask(task, [job], client)


def _feed_dask(task: Task, jobs: Iterable[Any], client: Any) -> Outputs:
    from distributed import KilledWorker, as_completed

    running: dict[Any, Any] = {}
    finished = as_completed(loop=client.loop)
    waiting = iter(jobs)

    def top_up() -> None:
        room = sum(client.nthreads().values()) + _DASK_BACKLOG - len(running)
        for job in islice(waiting, max(room, 0)):
            future = client.submit(_run_on_dask_worker, task, job, pure=False)
            running[future] = job
            finished.add(future)

    try:
        top_up()
        for future in finished:
            if future.cancelled():
                raise ConnectionError("The Dask scheduler went away or cancelled the work")
            try:
                output = future.result()
            except KilledWorker:
                output = WorkerDied()
            job = running.pop(future)
            future.release()
            yield job, output
            top_up()
    finally:
        for future in running:
            future.release()


def _run_on_dask_worker(task: Task, job: Any) -> Any:
    from distributed import get_worker

    # A process analyses one subject at a time, so that subject may have all its threads.
    return task(job, get_worker().state.nthreads)
