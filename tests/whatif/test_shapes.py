"""What-ifs on the recordings of production shapes, against the runs that were really made."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import opqueue
from benchmarks.inference import systems
from opqueue.cli.options.changes import change_arguments
from opqueue.diagnosis.prepare import prepare
from tests.inference.helpers import traffic
from tests.shapes import TRUTH, in_seconds, log, workers
from tests.whatif.traces import codes

PAIRS = [
    ("plain-w4", "plain-w6"),
    ("hosts-w3+2+3", "hosts-w3+4+3"),
    ("cpu-w2", "cpu-w6"),
    ("inner-w5", "inner-w10"),
    ("threads-w4", "threads-w10"),
    ("closed-w2", "closed-w5"),
]
FLEET = log("hosts-w3+2+3")


def mean(replayed):
    return replayed["after"]["overall"]["response"]["mean"]


def pools(replayed):
    return [pool["servers"]["count"] for _, pool in sorted(replayed["after"]["pools"].items())]


@pytest.mark.parametrize(("before", "after"), PAIRS + [pair[::-1] for pair in PAIRS])
def test_each_recording_predicts_its_pair(before, after):
    trace, counts = opqueue.read(log(before)), workers(after)
    names = sorted(trace.labels["server"]) if len(counts) > 1 else ["*"]
    replayed = opqueue.replay(trace, to_servers=dict(zip(names, counts, strict=True))).to_dict()
    low, high = replayed["band"]["mean"]
    assert mean(replayed) == pytest.approx(TRUTH[after].mean, rel=0.25)
    assert low <= TRUTH[after].mean <= high <= 4 * low
    assert ("beyond_the_log" in codes(replayed)) == (sum(counts) > sum(workers(before)))


@pytest.mark.parametrize(
    ("before", "servers", "rate"), [("closed-w2", 5, 148.2), ("closed-w5", 2, 77.5)]
)
def test_users_who_wait_send_as_fast_as_they_are_answered(before, servers, rate):
    closed, fixed = (
        opqueue.replay(log(before), to_servers=servers, users=users).to_dict()
        for users in (None, "open")
    )
    assert (closed["users"], fixed["users"]) == (12, None)
    assert closed["after"]["overall"]["throughput"] == pytest.approx(rate, rel=0.1)
    assert mean(fixed) != pytest.approx(mean(closed), rel=0.05)


def test_load_multiplies_users():
    replayed = opqueue.replay(log("closed-w2"), load=2).to_dict()
    # Two workers are already full, so by the response time law only the queue grows.
    assert (replayed["users"], mean(replayed)) == (24, pytest.approx(24 / 77.5 - 0.05, rel=0.07))


def test_too_few_users_for_the_log():
    with pytest.raises(opqueue.UsageError, match="cannot have made this log"):
        opqueue.replay(log("closed-w2"), users=3)


@pytest.mark.parametrize("name", ["mixed-w4", "slow-w4", "least-w2+4", "scaled-w3+5", "inner-w10"])
def test_with_no_change_the_log_comes_back(name):
    replayed = opqueue.replay(log(name)).to_dict()
    assert mean(replayed) == pytest.approx(TRUTH[name].mean, rel=0.07)
    assert replayed["after"]["outside"] == replayed["before"]["outside"]
    assert not {"not_replayed", "replay_mismatch"} & {*codes(replayed)}


def test_cores_bound_what_workers_gain():
    arrival, work = traffic(3.2, service="gamma")
    trace = systems.logged(arrival, systems.first_come(arrival, work, 4))
    replayed = opqueue.replay(trace, to_servers=8, cores=4).to_dict()
    real = systems.contending(arrival, work, 8, lambda busy: min(busy, 4)) - arrival
    assert mean(replayed) == pytest.approx(real.mean(), rel=0.03)
    assert "beyond_the_log" not in codes(replayed)


def test_more_workers_do_not_add_to_what_is_shared():
    arrival, work = traffic(1.6)
    trace = systems.logged(arrival, systems.sharing(arrival, work, 2))
    workers, cores = (
        opqueue.replay(trace, **c).to_dict() for c in ({"to_servers": 8}, {"cores": 3})
    )
    assert mean(workers) == pytest.approx(
        workers["before"]["overall"]["response"]["mean"], rel=0.01
    )
    assert mean(cores) == pytest.approx(
        (systems.sharing(arrival, work, 3) - arrival).mean(), rel=0.02
    )


def test_fewer_workers_help_where_more_hurt():
    def speed(busy):
        return busy / (1 + 0.05 * (busy - 1) + 0.04 * busy * (busy - 1))

    arrival, work = traffic(1.55, 12_000, "gamma")
    trace = systems.logged(arrival, systems.contending(arrival, work, 12, speed))
    real = (systems.contending(arrival, work, 4, speed) - arrival).mean()
    replayed = opqueue.replay(trace, to_servers=4).to_dict()
    assert real < 0.8 * replayed["before"]["overall"]["response"]["mean"]
    assert mean(replayed) == pytest.approx(real, rel=0.15)


def test_several_logs_give_one_curve():
    both = opqueue.read([log("threads-w4"), log("threads-w10")])
    replayed = opqueue.replay(both, to_servers=10).to_dict()
    assert sorted(step["count"] for step in replayed["before"]["servers"]["schedule"]) == [4, 10]
    assert mean(replayed) == pytest.approx(TRUTH["threads-w10"].mean, rel=0.15)


@pytest.mark.parametrize(
    ("change", "counts"),
    [
        ({"to_servers": 5}, [5, 5, 5]),
        ({"to_hosts": 5}, [3, 2, 3, 3, 3]),
        ({"to_hosts": 2}, [3, 3]),
        ({"to_hosts": 4, "to_servers": {"*": 6, "new-1": 1}}, [6, 6, 6, 1]),
        ({"dispatch": "shared"}, []),
    ],
)
def test_the_pools_of_a_scenario(change, counts):
    replayed = opqueue.replay(FLEET, **change).to_dict()
    assert pools(replayed) == counts
    assert replayed["after"]["servers"]["count"] == (sum(counts) or 8)


def test_new_hosts_get_requests_by_the_logged_rule():
    rules = [
        opqueue.replay(path, to_hosts=4).to_dict()["scenario"]["dispatch"]
        for path in (FLEET, log("least-w2+4"))
    ]
    assert rules == ["round-robin", "jsq"]


def test_one_pool_becomes_several_hosts():
    arrival, work = traffic(3.2)
    trace = systems.logged(arrival, systems.first_come(arrival, work, 4))
    replayed = opqueue.replay(trace, to_hosts=2, to_servers=2).to_dict()
    real = systems.by_host(arrival, work, np.arange(len(work)) % 2, [2, 2]) - arrival
    assert (pools(replayed), mean(replayed)) == ([2, 2], pytest.approx(real.mean(), rel=0.05))


@pytest.mark.parametrize(
    ("path", "words"), [(FLEET, "no pool is named"), (log("plain-w4"), "only one")]
)
def test_a_pool_that_is_not_there(path, words):
    with pytest.raises(opqueue.UsageError, match=words):
        opqueue.replay(path, to_servers={"web9": 4})


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["3,4"], [{"*": "3"}, {"*": "4"}]),
        (["a:80=3,4", "2"], [{"*": "2", "a:80": "3"}, {"*": "2", "a:80": "4"}]),
        (["a=3,b=4"], [{"a": "3", "b": "4"}]),
        (["3", "4"], [{"*": "4"}]),
    ],
)
def test_servers_by_pool_on_the_command_line(texts, values):
    assert change_arguments({"speed": (), "cost": (), "to_servers": texts})["to_servers"] == values


def test_size_answers_in_workers_and_in_hosts():
    sized = opqueue.size(FLEET, "p95<150ms").to_dict()

    def p95(**change):
        return opqueue.replay(FLEET, **change).to_dict()["after"]["overall"]["response"]["p95"]

    assert p95(to_servers=sized["servers"]) < 0.15 < p95(to_servers=sized["servers"] - 1)
    assert p95(to_hosts=sized["hosts"]["count"]) < 0.15 < p95(to_hosts=sized["hosts"]["count"] - 1)
    assert not sized["hosts"]["one_lost"]["met"]


def test_size_gives_no_count_past_the_ceiling_and_its_advice_works():
    sized = opqueue.size(log("cpu-w2"), "p95<60ms").to_dict()
    assert (sized["servers"], len(sized["remedies"])) == (None, 3)
    for remedy in sized["remedies"]:
        words = shlex.split(remedy["options"])
        given = {
            re.sub("^--", "", k).replace("-", "_"): v
            for k, v in zip(words[::2], words[1::2], strict=True)
        }
        if "=" in given.get("speed", ""):
            given["speed"] = dict([given["speed"].rsplit("=", 1)])
        replayed = opqueue.replay(log("cpu-w2"), **given).to_dict()
        assert replayed["after"]["overall"]["response"]["p95"] < 0.06, remedy


@pytest.mark.parametrize("name", ["plain-w4", "inner-w5", "cpu-w2"])
@pytest.mark.parametrize("change", [{"load": 0.7}, {"load": 1.15}, {"speed": 1.5}])
def test_whole_seconds_give_a_band_around_what_fine_stamps_give(name, change, tmp_path):
    coarse = opqueue.replay(in_seconds(name, tmp_path), **change).to_dict()
    low, high = coarse["band"]["mean"]
    assert low <= mean(opqueue.replay(log(name), **change).to_dict()) <= high
    assert "capacity_alone" in codes(coarse)


def test_whole_seconds_cannot_say_what_more_workers_do(tmp_path):
    with pytest.raises(opqueue.InputError, match="--load or --speed alone"):
        opqueue.replay(in_seconds("plain-w4", tmp_path), to_servers=6)


def test_at_the_limit_it_says_where_the_queue_tips():
    replayed = opqueue.replay(log("plain-w4"), load=1.7).to_dict()
    assert replayed["tipping_load"] == pytest.approx(TRUTH["plain-w4"].stress / 86, rel=0.07)
    assert any("tips at" in warning["message"] for warning in replayed["warnings"])


def test_logs_that_overlap_in_time_share_a_curve_too():
    hosts = prepare(opqueue.read([log("inner-w5"), log("inner-w10")])).layouts[-1].hosts
    one, other = (host.pool.contention for host in hosts.values())
    assert one is other is not None


def test_more_users_than_the_log_can_keep_busy():
    with pytest.raises(opqueue.UsageError, match="a longer log"):
        opqueue.replay(log("closed-w2"), load=1000)


def test_stations_are_matched_by_name_when_their_order_changes():
    def station(name, load, servers, seed):
        arrival, work = traffic(load, 2500 * seed, seed=seed)
        departure = systems.first_come(arrival, work, servers)
        times = {"arrival": arrival, "start": departure - work, "departure": departure}
        return pd.DataFrame(times).round(6).assign(station=name)

    table = pd.concat([station("small", 1.9, 2, 1), station("large", 5, 8, 2)])
    replayed = opqueue.replay(table, to_servers=30).to_dict()
    assert list(replayed["before"]["stations"]) != list(replayed["after"]["stations"])
    (told,) = (w["message"] for w in replayed["warnings"] if w["code"] == "beyond_the_log")
    most = replayed["after"]["stations"]["small"]["in_service"]["max"]
    assert told.startswith(f"small: {most:.0f} in service at once, where the log shows 2")


def test_a_host_that_was_never_full_has_an_assumed_count_until_one_is_given():
    arrival, work = traffic(3.2)
    host = (np.arange(len(work)) % 2).astype(np.int16)
    trace = systems.logged(arrival, systems.by_host(arrival, work, host, [2, 40]), server=host)
    bases = [
        opqueue.replay(trace, **change).to_dict()["after"]["pools"]["server1"]["servers"]["basis"]
        for change in ({"load": 1.1}, {"to_servers": {"server1": 40}}, {"to_servers": 3})
    ]
    assert bases == ["assumed", "given", "given"]
