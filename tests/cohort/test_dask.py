import socket
import sys

import pytest
from cohort_helpers import (
    QUICK_FLAGS,
    Lethal,
    assert_same,
    make_source,
    run,
    wait_until,
    write_manifest,
)

from brainggm import load_cohort
from brainggm._utils._messages import wording_as_flags
from brainggm.cli import main

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses SIGKILL")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two worker processes on loopback. A task may cost one worker, not two."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    config = {
        "distributed.scheduler.allowed-failures": 1,
        "temporary-directory": str(tmp_path_factory.mktemp("dask")),
    }
    with (
        dask.config.set(config),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            protocol="tcp://",
            scheduler_kwargs={"dashboard": False},
            **loopback,
        ) as cluster,
    ):
        yield cluster


def tasks_run(cluster):
    return cluster.scheduler.n_tasks


def test_the_command_runs_on_a_scheduler_given_by_address(cluster, tmp_path, monkeypatch):
    source = make_source(4)
    source["03"]["movie"][:5] = 0
    manifest, before = write_manifest(tmp_path / "in", source), tasks_run(cluster)
    monkeypatch.chdir(tmp_path)
    flags = ["--scheduler", cluster.scheduler_address, "-q", *QUICK_FLAGS]
    assert main(["cohort", "in/manifest.tsv", "out", *flags]) == 0
    assert tasks_run(cluster) == before + 4
    # This includes each subject's warnings, which threads of one worker could have swapped.
    with wording_as_flags():
        assert_same(load_cohort("out"), run(manifest))


def test_the_active_client_finishes_everyone_when_a_worker_is_killed_midway(cluster, tmp_path):
    source, mark = make_source(6), tmp_path / "killed"
    lethal = source | {"04": source["04"] | {"recall": Lethal(source["04"]["recall"], mark)}}
    with distributed.Client(cluster):
        result = run(lethal, tmp_path / "out")
    assert mark.exists()
    assert_same(result, run(source))


def test_a_subject_that_kills_every_worker_fails_alone(cluster):
    wait_until(lambda: len(cluster.scheduler.workers) == 2)
    source = make_source(4)
    source["02"]["recall"] = Lethal(source["02"]["recall"])
    result = run(source, scheduler=cluster)
    assert list(result.failed) == ["02"] and "worker process died" in result.failed["02"]


def test_an_address_where_nothing_listens_is_a_plain_error(tmp_path, capsys):
    manifest = write_manifest(tmp_path, make_source(1))
    with socket.socket() as reserved, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert main(["cohort", str(manifest), str(tmp_path / "out"), "--scheduler", address]) == 2
    assert f"Cannot use the Dask scheduler at {address}" in capsys.readouterr().err


def test_workers_add_a_phase_to_what_is_stored(cluster, tmp_path):
    source = make_source(phases="abc")
    run(source, tmp_path, reference="a", target="b")
    on_workers = run(source, tmp_path, contrast="b + c - 2 * a", scheduler=cluster)
    assert_same(on_workers, run(source, contrast="b + c - 2 * a"))
    assert len(list(tmp_path.glob("sub-*/*_task-b_desc-graph_edges.tsv"))) == 3
