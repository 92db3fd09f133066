"""Figures that others computed from public data."""

import json

import pytest

SACCT = "arrival=11 start=13 departure=14 slots=19"
TCP = {"input.requests": 17, "overall.response.mean": 0.003362 / 17}
KNOWN = [
    (
        "bank-calls.csv",
        "",
        {
            "input.requests": 8131,
            "input.repaired": 16,
            "overall.outcomes.abandoned": 842,
            "overall.response.mean": 187.248,
            "overall.in_system.mean": 2.62687,
            "overall.in_system.max": 24,
        },
    ),
    (
        "jmeter-flights.jtl.gz",
        "",
        {
            "input.requests": 10461,
            "overall.outcomes.failed": 3388,
            "overall.response.mean": 1.309723,
            "overall.throughput": 158.955,
            "overall.in_system.mean": 208.187,
            "overall.in_system.max": 267,
        },
    ),
    (
        "ricc-2010.swf.gz",
        "",
        {
            "input.requests": 447794,
            "servers.count": 8192,
            "overall.response.mean": 27817.8,
            "overall.wait.mean": 15970.5,
            "overall.in_system.mean": 942.344,
            "overall.in_system.max": 2932,
            "overall.utilization": 0.871916,
        },
    ),
    (
        "sacct-no-header.psv.gz",
        SACCT,
        {
            "input.requests": 4285,
            "overall.response.mean": 18063.1,
            "overall.wait.mean": 17694.4,
            "overall.in_system.mean": 83.7672,
            "overall.in_system.max": 1006,
        },
    ),
    ("tcp-requests.txt", "", TCP),
    ("tcp-requests.txt", "arrival=2 departure=3", TCP),
    ("mysql-slow.log.gz", "", {"input.requests": 310, "overall.response.mean": 0.00284941}),
    ("postgres-light.log.bz2", "", {"input.requests": 629}),
    ("llm-arrivals.csv", "", {"overall.arrivals": 8819}),
]


def figure(report, path):
    for key in path.split("."):
        report = report and report[key]
    return report


@pytest.mark.parametrize(("name", "columns", "figures"), KNOWN, ids=[case[0] for case in KNOWN])
def test_known_figures(run, shared, name, columns, figures):
    flags = [f"--column={column}" for column in columns.split()]
    report = json.loads(run("report", shared(name), *flags, "--json").stdout)
    assert {path: figure(report, path) for path in figures} == pytest.approx(figures, rel=4e-6)
    assert report["input"]["rejected"] == 0
    if name.startswith("tcp"):
        busy = report["overall"]["busy_fraction"] * report["window"]["seconds"]
        assert busy == pytest.approx(0.002754)


def test_a_table_with_no_header_shows_its_columns_and_the_flags(run, shared):
    result = run("report", shared("sacct-no-header.psv.gz"))
    assert result.exit_code == 2
    assert "11='2016-12-22T07:15:12'" in result.stderr
    assert "--column arrival=11 --column departure=14" in result.stderr
