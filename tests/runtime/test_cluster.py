"""A real scheduler and worker processes on loopback give what one process gives."""

import contextlib
import json
import subprocess
import sys
import threading

import numpy as np
import pytest

import opqueue
from opqueue.measures import summary
from opqueue.trace.store import write_store
from tests import shapes
from tests.support import fcfs, make_trace, poisson

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Busy enough that requests and busy periods cross every cut, and one spans them all."""
    arrival, service = poisson(900_000, 360, 0.01)
    rows = fcfs(arrival, service, 4)
    rows["departure"][0] = rows["departure"].max()
    classes = np.where(service > 0.02, "slow", "fast")
    path = tmp_path_factory.mktemp("cluster") / "store.parquet"
    write_store(make_trace(arrival=arrival, departure=rows["departure"], cls=classes), path)
    return path


@pytest.fixture(autouse=True)
def many_partitions(monkeypatch):
    monkeypatch.setattr(summary, "PARTITION_CHUNKS", 1)


@pytest.fixture
def cluster():
    """The scheduler's address, a client that watches it, and the workers' processes by name."""
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address=None
            )
        )
        address, workers = scheduler.scheduler_address, {}
        for name in ("a", "b"):
            options = [
                "--name",
                name,
                "--nthreads",
                "1",
                "--host",
                "127.0.0.1",
                "--no-nanny",
                "--no-dashboard",
            ]
            options += [
                "--dashboard-address",
                "127.0.0.1:0",
                "--death-timeout",
                "60",
                "--lifetime",
                "5m",
            ]
            command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *options]
            workers[name] = stack.enter_context(
                subprocess.Popen(command, stderr=subprocess.DEVNULL)
            )
            stack.callback(workers[name].kill)
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield address, client, workers


def test_two_workers_give_the_same_json_also_when_one_is_killed(run, store, cluster):
    address, client, workers = cluster
    alone = run("report", store, "--json").stdout
    assert json.loads(alone)["service_basis"] == "inferred"
    assert run("report", store, "--json", "--scheduler", address).stdout == alone

    def kill_one_at_work():
        while not finished.wait(0.005):
            for worker, tasks in client.processing().items():
                if any("apply" in str(task) for task in tasks):
                    workers[client.scheduler_info()["workers"][worker]["name"]].kill()
                    return

    finished = threading.Event()
    killer = threading.Thread(target=kill_one_at_work)
    killer.start()
    try:
        assert run("report", store, "--json", "--scheduler", address).stdout == alone
    finally:
        finished.set()
        killer.join()
    assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]


def test_a_local_cluster_gives_the_same_for_a_filtered_window(store):
    selection = {"start": 300, "end": 1200, "where": "class=fast"}
    expected = opqueue.analyze(store, **selection).to_dict()
    assert opqueue.analyze(store, scheduler="local", **selection).to_dict() == expected


def test_a_log_is_measured_on_the_cluster_too(run):
    log = "arrival,departure\n0,3\n1,2\n"
    alone = run("report", "-", "--json", input=log).stdout
    assert run("report", "-", "--json", "--scheduler", "local", input=log).stdout == alone


@pytest.mark.parametrize("name", ["hosts-w3+2+3", "mixed-w4"])
def test_pools_and_capacity_are_the_same_on_the_cluster(name, tmp_path):
    opqueue.ingest(shapes.without("urt", name, tmp_path), tmp_path / "store")
    alone = opqueue.analyze(tmp_path / "store").to_dict()
    assert alone["pools"] or alone["outside"]["requests"]
    assert opqueue.analyze(tmp_path / "store", scheduler="local").to_dict() == alone
