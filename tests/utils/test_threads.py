import threading
import types

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from brainggm._utils import _threads
from brainggm._utils._threads import read_ahead, single_threaded_blas, thread_map


def test_blas_threads_are_held_to_one_and_given_back():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, user_api="blas"):
        before = counts()
        with single_threaded_blas(), single_threaded_blas():
            assert counts() <= {1}
        assert counts() == before


@pytest.mark.parametrize("n_items", [0, 1, 500])
def test_threads_keep_the_order(n_items):
    assert thread_map(str, iter(range(n_items)), 4) == list(map(str, range(n_items)))


def test_reading_ahead_keeps_the_order_and_holds_a_few():
    read = []
    outputs = read_ahead(lambda item: read.append(item) or -item, range(50), 2)
    assert next(outputs) == 0 and 1 < len(read) <= 8
    assert list(outputs) == [-item for item in range(1, 50)]


def test_threads_raise_the_first_items_error_and_start_no_more():
    started, second_failed = [], threading.Event()

    def fail(item):
        started.append(item)
        if item == 0:
            assert second_failed.wait(60)
        second_failed.set()
        raise ValueError(item)

    with pytest.raises(ValueError, match="^0$"):
        thread_map(fail, range(100), 2)
    assert sorted(started) == [0, 1]


def test_accelerate_is_held_in_every_thread_and_given_back(monkeypatch):
    """A stand-in for Apple's library, whose setting belongs to the calling thread."""
    state, both_started = threading.local(), threading.Barrier(2)
    library = types.SimpleNamespace(
        BLASGetThreading=lambda: getattr(state, "mode", 0),
        BLASSetThreading=lambda mode: setattr(state, "mode", mode),
    )
    monkeypatch.setattr(_threads, "_accelerate", lambda: library)

    def mode_seen(_):
        both_started.wait(60)
        return library.BLASGetThreading()

    with single_threaded_blas():
        assert thread_map(mode_seen, range(2), 2) == [1, 1] and state.mode == 1
    assert state.mode == 0
