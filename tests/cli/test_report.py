import json
from pathlib import Path

import pytest
from pytest import approx

SAMPLES = Path(__file__).parents[2] / "sample_traces"
THREE = SAMPLES / "three-requests.csv"


def report(run, *arguments):
    result = run("report", *arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_arrivals_and_service_alone_are_simulated_and_say_so(run):
    found = report(run, THREE, "--from", 0, "--to", 10)
    assert (found["departure_basis"], found["service_basis"]) == ("simulated", "logged")
    assert (found["servers"]["count"], found["servers"]["basis"]) == (1, "assumed")
    assert "simulated_departures" in [warning["code"] for warning in found["warnings"]]
    assert found["checks"]["work_conservation"]["verdict"] == "identity"
    assert found["overall"]["in_system"] == approx({"mean": 1.15, "max": 3})
    assert found["window"] == {"start": 0, "end": 10, "seconds": 10}


@pytest.mark.parametrize("stored_with", [None, (), ("--servers", 3)])
def test_servers_change_the_simulation_also_from_a_store(run, tmp_path, stored_with):
    source = THREE
    if stored_with is not None:
        source = tmp_path / "three.parquet"
        run("ingest", THREE, "-o", source, *stored_with)
    # On two servers only the third request waits, from 2.5 to 4.
    assert report(run, source, "--servers", 2)["overall"]["wait"]["mean"] == approx(0.5)


def test_the_json_has_the_keys_that_programs_rely_on(run):
    found = report(run, SAMPLES / "haproxy-bursty.log.gz")
    measures = {"arrivals", "departures", "arrival_rate", "throughput", "offered_load"}
    measures |= {"utilization", "busy_fraction", "in_system", "waiting", "unfinished_work"}
    for group in (found["overall"], *found["classes"].values(), *found["stations"].values()):
        assert measures <= group.keys()
        for times in ("response", "wait", "service"):
            assert group[times].keys() == {"mean", "p50", "p95", "p99", "max"}
    assert {
        "format",
        "lines",
        "requests",
        "skipped",
        "rejected",
        "repaired",
        "resolution",
    } <= found["input"].keys()
    assert found["checks"].keys() == {"little", "gauge", "work_conservation", "stability"}
    assert {"response", "wait", "in_system", "error", "verdict"} <= found["models"]["mmc"].keys()
    assert {"start", "end", "peak", "cause"} <= found["episodes"][0].keys()
    assert found["busy_periods"]["longest"][0]["start"].endswith("+00:00")


def test_the_recorded_haproxy_conserves_work_with_its_four_slots(run):
    found = report(run, SAMPLES / "haproxy-bursty.log.gz")
    assert found["servers"]["count"] == 4
    assert found["checks"]["work_conservation"]["verdict"] == "holds"


def test_the_text_fits_about_one_screen(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    lines = run("report", SAMPLES / "haproxy-bursty.log.gz").stdout.splitlines()
    assert len(lines) <= 50
    assert max(map(len, lines)) <= 100


@pytest.mark.parametrize(
    ("condition", "status"),
    [
        ("max<=4.5s", 0),
        ("max<4.5s", 1),
        ("utilization<0.8", 1),
        ("little", 0),
        ("gauge", 1),
        ("p99", 2),
    ],
)
def test_require_is_a_gate(run, condition, status):
    result = run("report", THREE, "--require", condition)
    assert result.exit_code == status
    assert ("Not met" in result.stderr) == (status == 1)


def test_what_the_log_cannot_tell_never_passes(run):
    result = run("report", "-", "--require", "utilization<0.8", input="arrival,departure\n0,1\n")
    assert (result.exit_code, "cannot tell" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("content", "arguments", "cause"),
    [
        ("", (), "empty"),
        ("class,service\na,1\n", (), "--column"),
        ("arrival,departure\n0,1\n", ("--format", "haproxy"), "haproxy"),
        ("arrival,departure\n0,1\n", ("-o", "missing/folder/out.json"), "Cannot write"),
        ("arrival,departure\n0,1\n", ("-o", "out.docx"), ".html"),
        ("arrival,departure\n0,1\n", ("--from", "soon"), "--from"),
    ],
)
def test_a_mistake_gets_one_line(run, tmp_path, monkeypatch, content, arguments, cause):
    monkeypatch.chdir(tmp_path)
    Path("input.csv").write_text(content)
    result = run("report", "input.csv", *arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("name", "requests", "response", "in_system", "peak"),
    [
        ("bank-calls.csv", 8131, 187.248, 2.62687, 24),
        ("haproxy-portal.log.gz", 1999, 0.403136, 0.0302894, 4),
    ],
)
def test_public_traces_give_their_known_figures(
    run, shared, name, requests, response, in_system, peak
):
    overall = report(run, shared(name))["overall"]
    found = (overall["arrivals"], overall["response"]["mean"], *overall["in_system"].values())
    assert found == approx((requests, response, in_system, peak), rel=1e-5)


def test_the_cluster_log_holds_more_processors_than_it_has(run, shared):
    found = report(run, shared("ricc-2010.swf.gz"))
    assert found["overall"]["utilization"] == approx(0.871916, rel=1e-5)
    assert found["checks"]["work_conservation"]["verdict"] == "violated"
    assert "28,416" in found["checks"]["work_conservation"]["reason"]


def test_wide_jobs_are_simulated_only_on_a_pool_that_holds_them(run, tmp_path):
    (jobs := tmp_path / "jobs.csv").write_text("arrival,service,slots\n0,5,4\n1,1,8\n")
    refused = run("report", jobs)
    assert (refused.exit_code, "--servers 8" in refused.stderr) == (2, True)
    assert report(run, jobs, "--servers", 8)["overall"]["wait"]["max"] == 4
