import io
import json

import pandas as pd
from pytest import approx

THREE = "arrival,start,departure\n1,1,4\n2,4,6\n2.5,6,7\n"


def test_instants(run):
    result = run("timeline", "-", "--at", 2.5, "--at", "5s", "--at", 7, "--json", input=THREE)
    assert json.loads(result.stdout)["points"] == [
        {"time": 2.5, "in_system": 3, "waiting": 2, "unfinished_work": 4.5},
        {"time": 5, "in_system": 2, "waiting": 1, "unfinished_work": 2},
        {"time": 7, "in_system": 0, "waiting": 0, "unfinished_work": 0},
    ]


def test_intervals_as_json_and_csv_agree_with_the_worked_example(run):
    arguments = ("timeline", "-", "--every", "5s", "--from", 0, "--to", 10)
    windows = json.loads(run(*arguments, "--json", input=THREE).stdout)["windows"]
    assert [(w["start"], w["throughput"], w["utilization"]) for w in windows] == [
        (0, 0.2, 0.8),
        (5, 0.4, 0.4),
    ]
    table = pd.read_csv(io.StringIO(run(*arguments, input=THREE).stdout))
    assert list(table.in_system_mean) == approx([8.5 / 5, 3 / 5])
    assert list(table.response_max) == [3, 4.5]


def test_intervals_fall_on_the_local_clocks_round_times(run):
    log = "arrival,departure\n2025-03-04 09:40:00,2025-03-04 11:10:00\n"
    result = run("timeline", "-", "--every", "1h", "--tz", "Asia/Kolkata", input=log)
    table = pd.read_csv(io.StringIO(result.stdout))
    assert [start[11:] for start in table.start] == [
        f"{t}:00+05:30" for t in ("09:40", "10:00", "11:00")
    ]
    assert (list(table.arrivals), list(table.departures)) == ([1, 0, 0], [0, 0, 1])
    assert table.utilization.isna().all()


def test_too_many_intervals_are_refused(run):
    result = run("timeline", "-", "--every", "1ns", input=THREE)
    assert (result.exit_code, "Give a longer one" in result.stderr) == (2, True)
