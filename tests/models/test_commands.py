import json
import math
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from opqueue.api.model import solve
from opqueue.errors import UsageError
from opqueue.report.data import to_json
from opqueue.report.model import queue_data, queue_text
from tests.support import fcfs, poisson


@pytest.fixture
def data(run):
    def ask(line, *paths):
        result = run(*shlex.split(line), *paths, "--json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return ask


def test_model_gives_the_fixed_keys(data):
    found = data("model M/M/1 --arrival-rate 4800/min --service 10ms")
    keys = ("stable", "utilization", "throughput", "in_system", "waiting", "response", "wait")
    assert [found[key] for key in keys] == approx([True, 0.8, 80, 4, 3.2, 0.05, 0.04])
    assert (found["p_wait"], found["p_block"], found["states"][1]) == approx((0.8, 0, 0.16))
    assert found["tails"][5] == approx(0.262144)
    assert found["percentiles"]["wait"]["p99"] == approx(math.log(80) / 20)


def test_targets_solve_for_what_is_left_open(data):
    assert data("model M/M/1 --arrival-rate 80 --target mean<20ms")["service_rate"] == approx(130)
    rate = data("model M/M/1 --service-rate 100 --target p99<200ms")["arrival_rate"]
    assert rate == approx(100 - math.log(100) / 0.2)
    found = data("model M/M/c --arrival-rate 487 --service 1 --target p_wait<44.65%")
    assert (found["servers"], found["target"]["solved_for"]) == (500, "servers")
    assert data("model M/M/1/K --arrival-rate 125 --service 2ms --target loss<5%")["capacity"] == 2
    classes = "--class a:rate=1,service=1 --class b:rate=9,service=1 --discipline priority-pr"
    assert data(f"model M/M/c {classes} --target a:mean<1.1")["servers"] == 11


def test_a_target_on_a_whole_queue_gives_each_way_to_meet_it(data, run):
    line = "model M/M/1 --arrival-rate 80 --service-rate 100 --target mean<20ms"
    target = data(line)["target"]
    assert not target["met"]
    assert target["limits"] == approx({"service": 1 / 130, "arrival_rate": 50, "servers": 2})
    assert "a service rate of at least 130/s" in run(*line.split()).stdout


def test_an_unstable_queue_is_explained(run, data):
    line = "model M/M/2 --arrival-rate 5 --service 1"
    assert "at least 6 servers" in " ".join(run(*line.split()).stdout.split())
    assert (data(line)["stable"], data(line)["wait"]) == (False, None)


@given(
    st.sampled_from(["M/M/1", "M/M/3/7", "M/D/1", "M/M/2//9", "M/D/2/2", "D/D/2", "E3/M/inf"]),
    st.floats(1e-12, 1e9),
    st.floats(1e-12, 1e9),
    st.sampled_from([[], ["p95<1s"], ["wait<1ms", "loss<1%"]]),
)
def test_any_parameters_give_finite_figures_or_an_explanation(kendall, rate, service, targets):
    try:
        solved, goal = solve(kendall, targets, arrival_rate=rate, service=service)
    except UsageError as error:
        assert "--target" in str(error)
        return
    assert json.loads(to_json(queue_data(solved, goal)))["stable"] == solved.stable
    assert "nan" not in queue_text(solved, goal)
    assert not solved.stable or solved.response >= service


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("model M/M/1 --arrival-rate 80", "--service"),
        ("model M/M/1 --arrival-rate fast --service 1", "not a rate"),
        ("model M/M/1 --arrival-rate 1 --service 0", "above 0"),
        ("model M/M/1 --arrival-rate 1 --service 1 --service-rate 1", "one of them"),
        ("model M/M/c --arrival-rate 1 --target mean<1", "only one can be found"),
        ("model M/M/c --arrival-rate 1 --service 1 --target p99<1s", "No number of servers"),
        ("model M/G/1 --service 1 --service-cv 2 --target p99<9s", "gives no response.p99"),
        ("model M/M/1/3 --service 1 --target mean<1h", "holds at any load"),
        ("model M/M/1 --class a=1", "Write it like"),
        ("model M/M/1 --class a:rate=1", "has no service"),
        ("design pooling --arrival-rate 1 --service 0.1", "--servers 2 or more"),
        ("design staffing --service 1", "--arrival-rate"),
        ("design rush --arrival-rate 2 --service 1", "Unstable"),
        ("design speed --arrival-rate 2 --service 1 --exponent 1", "exponent"),
        ("design routing --arrival-rate 1 --backend a:service=1", "two backends"),
        ("design priority --class a:rate=1,service=1 --class a:rate=1,service=1", "twice"),
    ],
)
def test_mistakes_get_one_line(run, line, words):
    result = run(*shlex.split(line))
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert words in result.stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("pooling --arrival-rate 1 --service 1 --servers 2", "take 1.5 times as long"),
        ("staffing --arrival-rate 100 --service 1", "it takes 117 for at most 1%"),
        ("rush --arrival-rate 80 --service 10ms", "1.8 times as fast"),
        ("speed --arrival-rate 0.5 --service 1 --exponent 2", "is 1.5 times today's"),
        ("routing --arrival-rate 1 --backend a:service=0.1 --backend b:service=1", "a 100% (10%)"),
        ("priority --class b:rate=0.1,service=2 --class a:rate=1,service=0.1", "Serve a, then b"),
    ],
)
def test_each_topic_answers_in_words_and_as_json(run, data, line, words):
    assert words in " ".join(run("design", *line.split()).stdout.split())
    assert data(f"design {line}")["topic"] == line.split()[0]


@pytest.fixture
def log(tmp_path):
    """M/M/2 at 60%, in which the long requests are a class."""
    arrival, service = poisson(6000, 12, 0.1)
    frame = pd.DataFrame(fcfs(arrival, service, 2))
    frame["class"] = np.where(service > 0.15, "GET /a:long", "short")
    frame.to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv", service


def test_a_trace_gives_the_parameters_and_what_is_typed_wins(data, log):
    path, service = log
    found = data("design pooling", path)
    expected = {"arrival_rate": approx(12, rel=0.05), "service": approx(service.mean())}
    expected |= {"servers": 2, "service_cv": approx(service.std() / service.mean())}
    assert found["parameters"] == expected
    assert (found["basis"]["service"], found["basis"]["servers"]) == ("logged", "inferred")
    typed = data("design staffing --arrival-rate 100", path)
    assert typed["offered_load"] == approx(100 * service.mean())
    assert typed["basis"]["arrival_rate"] == "given"
    assert data("design priority", path)["order"] == ["short", "GET /a:long"]
    assert data("design priority --class 'GET *:cost=50'", path)["order"][0] == "GET /a:long"


def test_routing_measures_a_traces_own_servers(data, tmp_path):
    parts = [
        pd.DataFrame(fcfs(*poisson(3000, 3, service, seed))).assign(server=name)
        for seed, (name, service) in enumerate({"new": 0.1, "old": 0.2}.items())
    ]
    pd.concat(parts).to_csv(tmp_path / "log.csv", index=False)
    found = data("design routing", tmp_path / "log.csv")
    assert found["measured"]["shares"] == approx({"new": 0.5, "old": 0.5})
    exact = (10 - 9 * math.sqrt(10) / (math.sqrt(10) + math.sqrt(5))) / 6
    assert found["best"]["shares"]["new"] == approx(exact, abs=0.03)


def test_response_time_is_never_taken_for_service(run, tmp_path):
    (tmp_path / "log.csv").write_text("arrival,departure\n1,2\n3,5\n4,6\n")
    result = run("design", "rush", tmp_path / "log.csv")
    assert result.exit_code == 2
    assert "does not tell service from waiting" in result.stderr
