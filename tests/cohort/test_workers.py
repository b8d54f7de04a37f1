import os
import subprocess
import sys

import pytest
from cohort_helpers import Lethal, assert_same, environment, make_source, run, where_and_how

from brainggm.cohort import _workers
from brainggm.cohort._workers import run_locally


def test_one_subject_gets_every_core_as_threads():
    ((_, (pid, n_threads, _)),) = run_locally(where_and_how, ["a"], 1, 4)
    assert (pid, n_threads) == (os.getpid(), 4)


def test_workers_share_the_cores_without_oversubscribing(monkeypatch):
    for library in ("OMP", "OPENBLAS", "MKL"):  # Or they would inherit the tests' own limit.
        monkeypatch.delenv(f"{library}_NUM_THREADS")
    pids, threads, blas = zip(*dict(run_locally(where_and_how, "ab", 2, 5)).values(), strict=True)
    assert len({os.getpid(), *pids}) == 3
    assert sorted(threads) == [2, 3] and blas == (1, 1)


def test_the_last_of_a_queue_gets_every_core():
    threads = {job: output[1] for job, output in run_locally(where_and_how, "abc", 3, 2)}
    assert threads == {"a": 1, "b": 1, "c": 2}


def test_a_failure_meanwhile_loses_no_output():
    calls = []

    def fail():
        calls.append(os.getpid())
        raise ImportError

    assert sorted(dict(run_locally(where_and_how, "abc", 3, 2, fail))) == ["a", "b", "c"]
    assert calls == [os.getpid()]


def test_no_more_workers_start_than_memory_holds(monkeypatch):
    monkeypatch.setattr(_workers, "memory_budget", lambda: 1.5 * 2**30)
    assert {out[:2] for _, out in run_locally(where_and_how, "ab", 2, 8)} == {(os.getpid(), 8)}


@pytest.mark.skipif(sys.platform == "win32", reason="uses SIGKILL")
def test_a_dying_worker_fails_one_subject_and_the_rest_equal_a_serial_run(tmp_path):
    source = make_source(5)
    lethal = source | {"02": source["02"] | {"recall": Lethal(source["02"]["recall"])}}
    result, serial = run(lethal, tmp_path, n_jobs=2), run(source)
    assert list(result.failed) == ["02"] and "worker process died" in result.failed["02"]
    for subject in ("01", "03", "04", "05"):
        assert_same(result.subjects[subject], serial.subjects[subject])
    assert_same(run(lethal, tmp_path), serial)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "analysis.py"
    script.write_text(
        "from cohort_helpers import PUBLISHED_ONLY, make_source, run\n"
        "print('started')\n"
        "print(*run(make_source(2), n_jobs=2, **PUBLISHED_ONLY).table['status'])\n"
    )
    done = subprocess.run(
        [sys.executable, script], env=environment(), capture_output=True, text=True, timeout=240
    )
    assert (done.stdout, done.stderr) == ("started\nok ok\n", "")
