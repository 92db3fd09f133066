import functools
import gzip

import pytest

import opqueue
from tests.shapes import TRUTH, in_seconds, log, without, workers


@functools.cache
def report(name):
    return opqueue.analyze(log(name)).to_dict()


@pytest.mark.parametrize("name", [n for n in TRUTH if not n.startswith(("scaled", "inner"))])
def test_each_pool_gets_its_count(name):
    found = report(name)
    pools = [pool for _, pool in sorted(found["pools"].items())] or [found]
    assert [pool["servers"]["count"] for pool in pools] == workers(name)
    assert found["servers"]["count"] == sum(workers(name))


@pytest.mark.parametrize("name", [name for name in TRUTH if name != "threads-w4"])
def test_the_limit_is_shared_only_where_workers_contend(name):
    capacity, shared = report(name)["capacity"], name.startswith(("cpu", "inner", "threads"))
    assert capacity["limit"] == ("shared" if shared else "workers")
    assert (capacity["ceiling"] is not None) == shared


def test_a_pool_that_grew_halfway_has_a_schedule():
    found = report("scaled-w3+5")
    assert [step["count"] for step in found["servers"]["schedule"]] == [3, 5]
    assert found["servers"]["count"] is None


@pytest.mark.parametrize("name", ["mixed-w4", "slow-w4"])
def test_the_count_needs_no_upstream_field(name, tmp_path):
    found = opqueue.analyze(without("urt|ua", name, tmp_path)).to_dict()
    assert found["servers"]["count"] == 4
    assert found["capacity"]["throughput"] == pytest.approx(TRUTH[name].stress, rel=0.1)


def test_what_holds_no_worker_counts_in_throughput_but_not_in_utilization():
    mixed, plain = report("mixed-w4"), report("plain-w4")
    assert (
        mixed["outside"]["requests"] == mixed["overall"]["arrivals"] - plain["overall"]["arrivals"]
    )
    work = [r["overall"]["utilization"] * r["window"]["seconds"] for r in (mixed, plain)]
    assert work[0] == pytest.approx(work[1], rel=0.05)


@pytest.mark.parametrize("name", TRUTH)
def test_capacity_and_queueing_are_those_measured(name):
    capacity, truth = report(name)["capacity"], TRUTH[name]
    assert capacity["range"][0] < capacity["throughput"] < capacity["range"][1]
    assert not truth.stress or capacity["throughput"] == pytest.approx(truth.stress, rel=0.1)
    assert not truth.queueing or capacity["queueing_share"] == pytest.approx(
        truth.queueing, abs=0.1
    )


@pytest.mark.parametrize("name", [name for name, truth in TRUTH.items() if truth.stress])
def test_whole_seconds_give_the_capacity_or_a_true_bound(name, tmp_path):
    found, truth = opqueue.analyze(in_seconds(name, tmp_path)).to_dict(), TRUTH[name]
    capacity = found["capacity"]
    assert found["servers"]["count"] is None
    if capacity["throughput"]:
        assert capacity["throughput"] == pytest.approx(truth.stress, rel=0.2)
    else:
        assert capacity["range"][1] is None
        assert 0.9 * found["overall"]["throughput"] < capacity["range"][0] <= truth.stress
    assert not truth.queueing or capacity["queueing_share"] == pytest.approx(
        truth.queueing, abs=0.1
    )


def test_the_first_lines_name_the_host_that_is_short_of_workers():
    found = report("hosts-w3+2+3")
    (small,) = (name for name, pool in found["pools"].items() if pool["servers"]["count"] == 2)
    assert found["findings"][0].startswith("3 hosts, 8 workers (inferred)")
    assert f"{small} has 2 workers and 33% of the traffic" in found["findings"][1]


def test_one_host_can_be_chosen():
    (small,) = (n for n, p in report("hosts-w3+2+3")["pools"].items() if p["servers"]["count"] == 2)
    found = opqueue.analyze(log("hosts-w3+2+3"), where=f"server={small}").to_dict()
    assert (found["servers"]["count"], found["pools"]) == (2, {})


@pytest.mark.parametrize("name", ["hosts-w3+2+3", "mixed-w4", "slow-w4", "threads-w10"])
def test_a_store_gives_what_its_log_gives(name, tmp_path):
    opqueue.ingest(log(name), tmp_path / "store")
    stored = opqueue.analyze(tmp_path / "store").to_dict()
    for key in ("servers", "pools", "outside", "capacity"):
        assert stored[key] == report(name)[key]


def test_slow_senders_beside_slow_readers_of_downloads():
    found = report("readers-w6")
    assert (found["servers"]["count"], found["capacity"]["limit"]) == (6, "workers")


def test_long_polls_are_no_pool_in_one_file_for_each_host(tmp_path):
    text = gzip.decompress(log("mixed-w4").read_bytes()).decode()
    paths = [tmp_path / f"web{number}.log" for number in (1, 2)]
    for path in paths:
        path.write_text(text.replace("lab/", f"{path.stem}/"))
    found = opqueue.analyze(paths).to_dict()
    assert (found["servers"]["count"], len(found["pools"])) == (8, 2)
    assert "GET /events" in found["outside"]["classes"]
