import json
import re

import numpy as np
import pandas as pd
import pytest

import opqueue
from opqueue.simulation.generate import Arrivals, Service, generate
from opqueue.whatif.server_sweep import server_sweep
from tests.whatif.traces import SAMPLES, THREE, codes, requests, responses, served


def replay(source, **options):
    return opqueue.replay(source, **options).to_dict()


@pytest.mark.parametrize(
    ("discipline", "total", "waits"),
    [
        ("fcfs", 11.5, [3.5, 2, 0]),
        ("sjf", 10.5, [1.5, 3, 0]),
        ("srpt", 10, [0, 3, 1]),
        ("rr", 12.5, [1.5, 2, 3]),
    ],
)
def test_the_worked_example(run, discipline, total, waits):
    quantum = ["--quantum", 1] * (discipline == "rr")
    window = ["--from", 0, "--to", 10]
    result = run("replay", THREE, "--discipline", discipline, *quantum, *window, "--json")
    data = json.loads(result.stdout)
    after, overall = data["after"], data["after"]["overall"]
    assert data["before"]["overall"]["response"]["mean"] == pytest.approx(11.5 / 3)
    assert overall["response"]["mean"] == pytest.approx(total / 3)
    assert overall["in_system"]["mean"] == pytest.approx(total / 10)
    assert (overall["throughput"], overall["utilization"]) == pytest.approx((0.3, 0.6))
    assert [part["wait"] for part in after["wait_by_service"]] == pytest.approx(waits)
    assert after["busy_periods"]["longest"] == [{"start": 1, "end": 7, "requests": 3}]
    assert list(data["band"]) == ["mean", "p95", "p99"]


@pytest.mark.parametrize("seed", range(3))
def test_one_server_has_the_same_unfinished_work_under_every_discipline(seed):
    frame = requests(150, rate=40, seed=seed)
    times = np.linspace(0.5, 3.5, 9).round(3)
    first = served(frame, 1)
    expected = [max(0, first["departure"][first["arrival"] <= t].max() - t) for t in times]
    for discipline in ("lcfs", "lcfs-pr", "sjf", "srpt", "rr", "ps", "priority-pr", "cmu"):
        trace = opqueue.replay(frame, discipline=discipline).trace
        found = opqueue.analyze(trace).at(*times)["unfinished_work"]
        assert found.tolist() == pytest.approx(expected, abs=1e-8), discipline


@pytest.mark.parametrize("delay", [0, 0.004])
def test_an_inferred_trace_replayed_unchanged_returns_its_departures(delay):
    log = opqueue.read(served(requests(), 3, delay)[["arrival", "departure"]])
    result = opqueue.replay(log)
    assert result.to_dict()["after"]["service_basis"] == "inferred"
    assert result.trace.to_pandas()["departure"].equals(log.to_pandas()["departure"])


def test_a_recording_replayed_unchanged_returns_its_departures():
    log = opqueue.read(SAMPLES / "nginx-gunicorn-4.log.gz")
    moved = opqueue.replay(log).trace.to_pandas()["departure"] - log.to_pandas()["departure"]
    assert moved.abs().max() <= pd.Timedelta("1ms")  # a stamp's rounding


def test_inferred_processor_sharing_is_replayed_as_such():
    shared = opqueue.replay(requests(), to_servers=3, discipline="ps").trace.to_pandas()
    result = opqueue.replay(shared[["arrival", "departure"]], servers=3)
    assert result.to_dict()["scenario"]["discipline"] == "ps"
    moved = result.trace.to_pandas()["departure"] - shared["departure"]
    assert moved.abs().max() < pd.Timedelta("1us")


def test_servers_load_and_speed_match_a_plain_simulation_and_so_does_the_band():
    frame = requests(150)  # too few to resample
    data = replay(served(frame, 4), servers=4, to_servers=3, load=1.25, speed={"slow": 2})
    service = frame["service"] / np.where(frame["class"] == "slow", 2, 1)
    changed = frame.assign(arrival=frame["arrival"] / 1.25, service=service)
    expected = responses(changed, 3)
    after = data["after"]
    assert after["overall"]["response"]["p95"] == pytest.approx(expected.quantile(0.95))
    assert after["servers"]["count"] == 3
    ends = [responses(changed.assign(service=service * f), 3) for f in (0.95, 1.05 * 1.25**0.25)]
    assert data["service_band"]["p99"] == pytest.approx([end.quantile(0.99) for end in ends])
    slow = [end[frame["class"] == "slow"].mean() for end in ends]
    # Replay's own error of 8% adds to that in quadrature.
    middle = expected[frame["class"] == "slow"].mean()
    spread = np.hypot(np.log(np.divide(slow, middle)), np.log(1.08)) * [-1, 1]
    assert data["class_bands"]["slow"]["mean"] == pytest.approx(middle * np.exp(spread))
    assert "service_may_slow" in codes(data)


def test_the_band_covers_service_that_takes_11_per_cent_longer_at_more_load():
    frame = requests()
    real = frame.assign(arrival=frame["arrival"] / 1.3, service=frame["service"] * 1.11)
    data = replay(served(frame, 3), load=1.3)
    assert data["after"]["overall"]["response"]["mean"] < responses(real, 3).mean() / 1.5
    assert responses(real, 3).mean() < data["service_band"]["mean"][1] < data["band"]["mean"][1]
    assert "near_saturation" in codes(data)


def test_the_band_holds_what_other_recordings_of_like_traffic_give():
    def bursty(seed):
        made = generate(
            Arrivals("bursty", 60, peak=3, burst=60), Service("exponential", 2 * 10**7), 2500, seed
        )
        return opqueue.replay(made, servers=3).to_dict()

    runs = [bursty(seed) for seed in range(12)]
    for name in ("mean", "p95"):
        values = np.array([run["after"]["overall"]["response"][name] for run in runs])
        lows, highs = np.array([run["traffic_band"][name] for run in runs]).T[:, :, None]
        assert ((lows <= values) & (values <= highs)).mean() > 0.9
        assert np.median(highs / lows) < 5


def test_waiting_that_one_burst_causes_is_warned_of():
    calm = requests(rate=50)
    burst = pd.concat([calm, requests(400, rate=5000).eval("arrival = arrival + 20")])
    assert "few_episodes" not in codes(replay(calm, servers=2))
    data = replay(burst, servers=2)
    assert "few_episodes" in codes(data)
    assert data["traffic_band"]["mean"][0] < 2 * responses(calm, 2).mean()


def test_warnings_follow_the_load():
    data = replay(served(requests(), 4), to_servers=[1, 8])
    assert "after" not in data
    assert [codes(case) for case in data["scenarios"]] == [["unstable"], ["beyond_the_log"]]


def test_a_closed_loop_is_warned_of():
    random, ready, free, rows = np.random.default_rng(1), np.arange(8) / 100, np.zeros(2), []
    for _ in range(4000):
        client, server = ready.argmin(), free.argmin()
        start = max(ready[client], free[server])
        free[server] = start + random.exponential(0.02)
        rows.append((ready[client], start, free[server]))
        ready[client] = free[server] + 0.0005
    frame = pd.DataFrame(rows, columns=["arrival", "start", "departure"]).round(6)
    assert "closed_loop" in codes(replay(frame, servers=2, to_servers=4))


def test_a_window_opens_with_the_queue_that_it_had():
    log = served(requests(), 3)
    opening = log["arrival"][(log["start"] - log["arrival"]).idxmax()].round(3)
    data = replay(log, servers=3, start=opening, end=opening + 2)
    assert data["after"]["window"] == data["before"]["window"]
    for figure in ("response", "in_system", "unfinished_work"):
        assert data["after"]["overall"][figure] == pytest.approx(data["before"]["overall"][figure])


def test_requests_pushed_past_the_window_are_warned_of():
    assert "left_after_window" in codes(replay(served(requests(), 4), to_servers=1, end=10))


def test_loss_is_shown_beside_the_response(run, tmp_path):
    data = replay(THREE, capacity=2)
    assert data["loss"] == pytest.approx(1 / 3)
    assert data["served_response"]["mean"] == pytest.approx(3.5)
    assert "requests_lost" in codes(data)
    assert replay(THREE, timeout="2s")["after"]["overall"]["outcomes"]["abandoned"] == 1
    for option in ("2", "2,3"):
        assert "33%" in run("replay", THREE, "--capacity", option).stdout


def test_a_job_wider_than_the_pool_is_rejected_and_the_rest_wait_in_order():
    jobs = pd.DataFrame({"arrival": [0, 1, 2, 3], "service": [4] * 4, "slots": [3, 8, 2, 1]})
    result = opqueue.replay(jobs, servers=8, to_servers=4)
    assert result.trace.to_pandas()["departure"].astype("int64").tolist() == [4e9, 1e9, 8e9, 8e9]
    assert "too_wide" in codes(result.to_dict())
    with pytest.raises(opqueue.UsageError, match="slots"):
        opqueue.replay(jobs, servers=8, discipline="srpt")


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({"priority": ["c", "b"]}, "cba"),
        ({"priority": "c,a"}, "cab"),
        ({"discipline": "priority"}, "abc"),
        ({"discipline": "cmu"}, "bca"),
        ({"cost": {"a": 10}}, "abc"),
        ({"discipline": "cmu", "speed": {"c": 4}}, "cba"),
    ],
)
def test_classes_are_served_in_the_order_asked_for(options, order):
    frame = pd.DataFrame({"arrival": [0] * 3, "service": [3, 1, 2], "class": list("abc")})
    after = opqueue.replay(frame, **options).trace.to_pandas()
    assert "".join(after.sort_values("departure")["class"]) == order


def test_each_station_keeps_its_own_pool():
    parts = {"a": served(requests(seed=1), 3), "b": served(requests(rate=150, seed=2), 4)}
    log = pd.concat(part.assign(station=name) for name, part in parts.items())
    data = replay(log, speed=1.25)
    for name, servers in (("a", 3), ("b", 4)):
        expected = responses(parts[name].assign(service=parts[name]["service"] / 1.25), servers)
        assert data["after"]["stations"][name]["response"]["mean"] == pytest.approx(expected.mean())
    assert "stations_apart" in codes(data)


def test_a_system_that_replay_cannot_reproduce_widens_the_band():
    log = served(requests(), 3)
    data = replay(log, servers=6)
    assert "replay_mismatch" in codes(data)
    assert data["band"]["mean"][1] > log.eval("departure - arrival").mean()


def test_the_bank_keeps_its_shifts_and_every_call(shared):
    data = replay(shared("bank-calls.csv"))
    assert data["after"]["servers"]["schedule"] and data["scenario"]["servers"] is None
    assert data["after"]["overall"]["departures"] == 8131
    assert {"borrowed_service", "replay_mismatch"} <= set(codes(data))


def test_all_disciplines_make_one_table(run):
    text = run("replay", THREE, "--discipline", "all", "--quantum", 1).stdout
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert {"srpt 0 s 3 s 1 s", "rr 1 s 1.5 s 2 s 3 s", "fcfs 3.5 s 2 s 0 s"} <= set(lines)
    assert "same busy periods" in text


@pytest.mark.parametrize("name", ["after.csv", "after.parquet"])
def test_a_saved_trace_gives_the_same_report(run, tmp_path, name):
    requests(500).to_csv(tmp_path / "log.csv", index=False)
    change = ["--to-servers", 2, "--discipline", "srpt", "--capacity", 6]
    said = json.loads(
        run("replay", tmp_path / "log.csv", *change, "--json", "-o", tmp_path / name).stdout
    )
    again = opqueue.analyze(tmp_path / name, servers=2).to_dict()["overall"]
    assert said["loss"] > 0
    for figure in ("response", "wait", "service", "outcomes", "utilization"):
        assert again[figure] == pytest.approx(said["after"]["overall"][figure])


@pytest.mark.parametrize("name", ["r.json", "r.md", "r.html"])
def test_the_comparison_is_saved(run, tmp_path, name):
    assert run("replay", THREE, "--to-servers", "1,2", "-o", tmp_path / name).exit_code == 0
    assert ('"servers": 2' if name == "r.json" else "2 servers") in (tmp_path / name).read_text()


def test_log_text_cannot_steer_the_terminal():
    frame = pd.DataFrame({"arrival": [0, 1], "service": [3, 1], "class": ["\x1b[2J", "b"]})
    for options in ({"discipline": "priority"}, {"to_servers": [1, 2]}):
        text = str(opqueue.replay(frame, **options))
        assert "\x1b" not in text and "\\x1b[2J" in text


def test_the_sweep_of_the_page_matches_a_plain_simulation():
    frame = requests()
    sweep = server_sweep(opqueue.analyze(served(frame, 4))._prepared, -1)
    assert (sweep.today, sweep.stretch) == (4, None)
    assert {3, 4, 5} <= {count.servers for count in sweep.counts}
    for count in sweep.counts:
        assert count.measures.response.mean == pytest.approx(responses(frame, count.servers).mean())


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("arrival\n1\n2\n", "Log each request's duration"),
        ("arrival,departure\n1,2\n3,5\n", "Log when service starts"),
        ("arrival,start,departure\n1,1,2\n3,3,5\n", "Give --servers"),
    ],
)
def test_a_log_that_cannot_tell_is_refused_with_the_remedy(run, table, complaint):
    result = run("replay", "-", "--load", 2, input=table)
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--to-servers", "0"], "not a count"),
        (["--to-servers", "2.5"], "not a count"),
        (["--to-servers", "3,"], "not a count"),
        (["--load", "inf"], "not a multiple"),
        (["--speed", "-1"], "not a multiple"),
        (["--speed", "x=2"], "has none"),
        (["--speed", "2", "--speed", "3"], "twice"),
        (["--cost", "2"], "names no class"),
        (["--discipline", "fifo"], "not one of fcfs"),
        (["--discipline", "sjf", "--quantum", "1"], "no effect"),
        (["--quantum", "0"], "ps"),
        (["--quantum", "1ns"], "turns"),
        (["--dispatch", "jsq", "--to-servers", "5000"], "at most 4,096"),
        (["--to-servers", ",".join(map(str, range(1, 102)))], "101 scenarios"),
        (["--to-servers", "1,2", "-o", "unwritten.csv"], "one at a time"),
        (["--from", "3", "--to", "4"], "no request arrives"),
        (["-o", "unwritten.png"], "End the name in"),
    ],
)
def test_impossible_options_are_refused(run, options, complaint):
    result = run("replay", THREE, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr


def test_the_share_lost_is_the_same_in_every_output(tmp_path):
    # Of ten requests at once, room for eight turns two away. Three of the others fail.
    jobs = pd.DataFrame({"arrival": 0.0, "service": 1.0, "outcome": ["failed"] * 3 + ["ok"] * 7})
    result = opqueue.replay(jobs, capacity=8)
    result.save(tmp_path / "a.md")
    assert result.to_dict()["loss"] == 0.2
    assert re.search(r"Lost +0% +20%", str(result))
    assert "| Lost | 0% | 20% |" in (tmp_path / "a.md").read_text()
