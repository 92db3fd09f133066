"""The backend that a proxy names, and the time that it took."""

import json

import pandas as pd
import pytest

import opqueue
from opqueue.report.render.csv import trace_csv
from tests.readers.examples import COMBINED, EXAMPLES
from tests.readers.logs import ZERO, column, combined, counts, read, rows, write

UPSTREAM = {
    "nginx main": 0.4,
    "nginx upstream first": 0.1,
    "nginx keys": 0.1,
    "ingress-nginx": 0.3,
    "envoy": 0.39,
    "istio": 0.39,
    "traefik json": 9e-9,
    "alb": 0.4,
    "elb": 0.4,
    "heroku": 0.4,
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_format_gives_the_time_that_it_has(tmp_path, name):
    trace = read(tmp_path, EXAMPLES[name].header + EXAMPLES[name].line + "\n")
    assert column(trace, "upstream") == [UPSTREAM.get(name)]


# $upstream_addr, $upstream_response_time and $status, then the server and its time.
ATTEMPTS = [
    ("10.0.0.1:80", "0.250", 200, "10.0.0.1:80", 0.25),
    ("-", "-", 200, None, None),
    ("10.0.0.1:80, 10.0.0.2:80", "0.300, 0.100", 200, "10.0.0.2:80", 0.1),
    ("10.0.0.1:80, [::1]:80 : unix:/a.sock", "0.100, 0.100 : 0.200", 200, "unix:/a.sock", 0.2),
    ("10.0.0.1:80", "0.000", 502, "10.0.0.1:80", 0),
    ("shop", "0.000", 502, None, None),
    ("10.0.0.1:80, shop.internal", "0.300, 0.000", 502, None, None),
    ("10.0.0.1:80", "-", 499, None, None),
]
PASTED = "$msec|$request_time|$status|$upstream_addr|$upstream_response_time"


def keyed(at, ua, urt, status, **more):
    keys = {"msec": f"{ZERO + at}.000", "status": status, "upstream_addr": ua}
    return json.dumps({**keys, "upstream_response_time": urt, **more}) + "\n"


LINES = {
    "keys": lambda at, ua, urt, s: combined(at, f"rt=0.420 urt={urt} ua={ua}", status=s),
    "bare": lambda at, ua, urt, s: combined(at, f"0.420 {urt} {ua}", status=s),
    "quoted": lambda at, ua, urt, s: combined(at, f'"{ua}" 0.420 "{urt}"', status=s),
    "ingress": lambda at, ua, urt, s: combined(
        at, f"9 0.420 [shop] [] {ua} 0 {urt} {s} 9f", status=s
    ),
    "json": lambda *line: keyed(*line, request_time="0.420"),
    "ltsv": lambda at, ua, urt, s: (
        f"msec:{ZERO + at}.000\tstatus:{s}\treqtime:0.420\tapptime:{urt}\tupstream_addr:{ua}\n"
    ),
    "logfmt": lambda at, ua, urt, s: (
        f'msec={ZERO + at}.000 status={s} rt=0.420 urt="{urt}" ua="{ua}"\n'
    ),
    "pasted": lambda at, ua, urt, s: f"{ZERO + at}.000|0.420|{s}|{ua}|{urt}\n",
}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("layout", LINES)
def test_the_last_backend_is_the_one_that_answered(tmp_path, monkeypatch, layout, large):
    monkeypatch.setattr("opqueue.readers.io.file.Input.large", large)
    lines = [LINES[layout](at, *attempt[:3]) for at, attempt in enumerate(ATTEMPTS)]
    trace = read(tmp_path, lines, log_format=PASTED if layout == "pasted" else None)
    assert rows(trace, "server", "upstream") == [attempt[3:] for attempt in ATTEMPTS]


def test_without_request_time_the_attempts_add_up_to_the_response(tmp_path):
    trace = read(tmp_path, keyed(1, *ATTEMPTS[2][:3]))
    assert rows(trace, "arrival", "server", "upstream") == [(0.6, "10.0.0.2:80", 0.1)]


def test_a_log_may_begin_with_what_nginx_answered_itself(tmp_path):
    lines = [LINES["keys"](at, "-", "-", 200) for at in range(300)]
    trace = read(tmp_path, [*lines, LINES["keys"](300, "web-7f9c", "0.250", 200)])
    assert rows(trace, "server", "upstream")[-2:] == [(None, None), ("web-7f9c", 0.25)]


def test_neither_an_agent_nor_the_time_to_connect_is_taken_for_the_backend(tmp_path):
    assert column(read(tmp_path, COMBINED + " rt=0.420 urt=0.400 ua=curl/8\n"), "server") == [None]
    assert column(read(tmp_path, COMBINED + " 0.420 0.001\n"), "upstream") == [None]


def test_an_unended_line_with_no_upstream_is_kept(tmp_path):
    assert counts(read(tmp_path, COMBINED + " rt=0.420 urt=-")) == (1, 1, 0, 0)


def test_a_pod_is_the_server_even_of_what_it_answered_itself(tmp_path):
    line = {"msec": f"{ZERO}.000", "status": 502, "request_time": "0.420", "urt": "-"}
    text = json.dumps({**line, "kubernetes": {"pod_name": "web-7f9c"}}) + "\n"
    assert column(read(tmp_path, text), "server") == ["web-7f9c"]


def test_a_key_can_be_named_with_its_unit(tmp_path):
    text = keyed(1, "10.0.0.1:80", "0.250", 200, request_time="0.420", app=125, took=420)
    assert column(read(tmp_path, text, columns={"upstream": "app:ms"}), "upstream") == [0.125]
    assert column(read(tmp_path, text, columns={"response": "took:ms"}), "upstream") == [0.25]


@pytest.mark.parametrize("key", ["upstream_service_time", "x-envoy-upstream-service-time"])
def test_envoy_as_json(tmp_path, key):
    line = EXAMPLES["istio json"].line.replace("{", f'{{"{key}":"390",')
    assert column(read(tmp_path, line + "\n"), "upstream") == [0.39]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("envoy", " 390 ", " - "), ("alb", " 0.400 ", " -1 "), ("traefik json", '":9,', '":0,')],
)
def test_no_answer_is_no_time(tmp_path, name, old, new):
    trace = read(tmp_path, EXAMPLES[name].line.replace(old, new) + "\n")
    assert rows(trace, "server", "upstream") == [(EXAMPLES[name].server, None)]


@pytest.mark.parametrize(
    ("header", "cells", "columns"),
    [
        ("upstream_response_time", ["0.25", "-", "0.5"], None),
        ("Upstream time (ms)", ["250", "", "500"], None),
        ("app", ["100, 250", "soon", "500"], {"upstream": "app:ms"}),
    ],
)
def test_a_table_has_the_role_and_loses_no_row_to_it(tmp_path, header, cells, columns):
    lines = [f'{at},{at + 1},"{cell}"\n' for at, cell in enumerate(cells)]
    trace = read(tmp_path, [f"arrival,departure,{header}\n", *lines], columns=columns)
    assert column(trace, "upstream") == [0.25, None, 0.5]


def test_addresses_under_that_header_are_no_times(tmp_path):
    trace = read(tmp_path, "arrival,departure,upstream\n1,2,10.0.0.1:80\n")
    assert (column(trace, "upstream"), counts(trace)) == ([None], (2, 1, 1, 0))


def test_it_survives_a_frame_and_csv(tmp_path):
    trace = read(tmp_path, [LINES["keys"](at, *a[:3]) for at, a in enumerate(ATTEMPTS)])
    saved = write(tmp_path / "saved.csv", b"".join(trace_csv(trace)))
    for source in (trace.to_pandas(), saved, pd.read_csv(saved)):
        assert column(opqueue.read(source), "upstream") == [a[4] for a in ATTEMPTS]
