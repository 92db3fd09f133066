"""Load tests, databases and batch systems. The lines are made up, after each program's manual."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from opqueue import InputError
from opqueue.readers.fields.arrays import strings
from opqueue.readers.fields.slices import Slices
from opqueue.readers.fields.sql import fingerprint, fingerprints
from tests.readers.table.support import NOON, in_small_blocks, read

STAY = ("arrival", "departure", "class")
JTL = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success,IdleTime\n"


@pytest.fixture(params=["whole", "line by line"])
def blocks(request, monkeypatch):
    if request.param != "whole":
        in_small_blocks(monkeypatch)


def sample(ms, elapsed, label, thread="T 1-1", message="OK", success="true"):
    return f"{NOON * 1000 + ms},{elapsed},{label},200,{message},{thread},text,{success},0\n"


def test_jmeter_counts_a_request_once(tmp_path, blocks):
    rows = [
        sample(0, 500, "login"),
        sample(0, 200, "login-0"),
        sample(210, 290, "login-1"),
        sample(210, 100, "login-1-0"),
        sample(600, 300, "page"),
        sample(650, 100, "https://cdn.example/a.css"),
        sample(100, 900, "page-2", "T 1-2", success="false"),
        sample(
            0, 900, "visit", message='"Number of samples in transaction : 2, number failing : 0"'
        ),
        sample(1000, 100, "page-3"),
    ]
    result = read(tmp_path, JTL + "".join(rows))
    assert result.rows(*STAY, "outcome") == [
        (0, 0.5, "login", "served"),
        (0.1, 1, "page-2", "failed"),
        (0.6, 0.9, "page", "served"),
        (1, 1.1, "page-3", "served"),
    ]
    assert (result.meta.format, result.counts) == ("jmeter", (10, 4, 6, 0))


def test_jmeter_transactions_count_where_nothing_else_was_saved(tmp_path):
    row = sample(0, 900, "visit", message="Number of samples in transaction : 2")
    assert read(tmp_path, JTL + row.replace(",0\n", ",100\n")).rows(*STAY) == [(0, 1, "visit")]


@pytest.mark.parametrize("header", [JTL, ""])
@pytest.mark.parametrize("marks", ["start", "end"])
def test_jmeter_stamps_mark_the_end_that_line_order_shows(tmp_path, header, marks):
    stays = [(end, 250 if end % 200 else 20) for end in range(1000, 4000, 100)]
    rows = (sample(end - stay * (marks == "start"), stay, "a", f"T 1-{end}") for end, stay in stays)
    result = read(tmp_path, header + "".join(rows))
    assert sorted(result["departure"]) == [end / 1000 for end, _ in stays]


def test_jmeter_xml_says_how_to_get_csv(tmp_path):
    with pytest.raises(InputError, match="output_format=csv"):
        read(tmp_path, '<?xml version="1.0"?>\n<testResults version="1.2">\n</testResults>\n')


def test_k6_csv(tmp_path, blocks):
    text = (
        "metric_name,timestamp,metric_value,expected_response,method,name,status\n"
        f"http_reqs,{NOON + 1}000,1,true,GET,https://t.example/users/41,200\n"
        f"http_req_duration,{NOON + 1}000,250.5,true,GET,https://t.example/users/41,200\n"
        f"vus,{NOON + 1}000,9,,,,\n"
        f"http_req_duration,{NOON + 2}000,500,false,POST,sign up,404\n"
    )
    result = read(tmp_path, text)
    assert result.rows(*STAY, "outcome") == [
        (0.7495, 1, "GET /users/{id}", "served"),
        (1.5, 2, "POST sign up", "failed"),
    ]
    assert (result.meta.format, result.counts) == ("k6", (5, 2, 3, 0))


def test_k6_json(tmp_path):
    data = {
        "time": "2024-05-17T13:00:01+01:00",
        "value": 250,
        "tags": {"name": "list", "status": "0"},
    }
    lines = [
        {"type": "Metric", "metric": "http_req_duration", "data": {"type": "trend"}},
        {"type": "Point", "metric": "http_req_waiting", "data": data},
        {"type": "Point", "metric": "http_req_duration", "data": data},
    ]
    result = read(tmp_path, "".join(json.dumps(line) + "\n" for line in lines))
    assert result.rows(*STAY, "outcome") == [(0.75, 1, "list", "failed")]
    assert (result.meta.zone, result.counts) == ("+01:00", (3, 1, 2, 0))


@pytest.mark.parametrize("indent", [None, 2])
def test_har(tmp_path, indent):
    def entry(second, url, blocked, status=200, **more):
        return {
            "startedDateTime": f"2024-05-17T12:00:0{second}.000Z",
            "time": 500,
            "request": {"method": "GET", "url": url},
            "response": {"status": status, "content": {"text": '\\"]}{' * 100_000}},
            "timings": {"blocked": blocked},
            **more,
        }

    entries = [
        entry(2, "https://h.example/b?q=1", -1, 0),
        entry(0, "https://h.example/a/12", 125, serverIPAddress="203.0.113.5"),
        entry(1, "https://h.example/a/12", 0, _fromCache="disk"),
        entry(1, "data:image/png;base64,AAAA", 0),
    ]
    pages = [{"startedDateTime": "2024-05-17T11:00:00.000Z"}]
    text = json.dumps({"log": {"creator": {}, "pages": pages, "entries": entries}}, indent=indent)
    result = read(tmp_path, text)
    assert result.rows(*STAY, "start", "server", "outcome") == [
        (0, 0.5, "GET /a/{id}", 0.125, "203.0.113.5", "served"),
        (2, 2.5, "GET /b", 2, None, "failed"),
    ]
    assert (result.meta.format, result.counts) == ("har", (4, 2, 2, 0))


def slow(time, seconds, statement, epoch=NOON):
    return (
        (f"# Time: {time}\n" if time else "")
        + (
            f"# User@Host: web[web] @ localhost []  Id: 4\n# Query_time: {seconds}  "
            f"Lock_time: 0.000100 Rows_sent: 1\n"
        )
        + f"use shop;\nSET timestamp={epoch};\n{statement}\n"
    )


def test_mysql(tmp_path, blocks):
    banner = (
        "/usr/sbin/mysqld, Version: 8.0.36. started with:\nTcp port: 3306\nTime Id "
        "Command Argument\n"
    )
    text = (
        banner
        + slow("2024-05-17T12:00:01.500000Z", "0.250000", "select *\nfrom t2 where n in (1, 2);")
        + banner
        + slow(
            "2024-05-17T12:00:03.000000Z",
            "9.000000",
            "throttle:  5 'index not used' warning(s) suppressed.;",
        )
        + slow("2024-05-17T14:00:04.000000+02:00", "1.000000", "# administrator command: Quit;")
    )
    result = read(tmp_path, text)
    assert result.rows(*STAY) == [
        (1.25, 1.5, "SELECT * FROM t2 WHERE n IN (?)"),
        (3, 4, "administrator command: Quit"),
    ]
    assert result.counts == (25, 2, 23, 0)


def test_old_mysql_leaves_out_a_time_that_repeats(tmp_path, blocks):
    text = slow("240517 14:00:05", "2.000000", "DO 1;", NOON + 5) + slow(
        "", "1.000000", "DO 2;", NOON + 5
    )
    assert read(tmp_path, text).rows(*STAY) == [(3, 5, "DO ?"), (4, 5, "DO ?")]


def test_a_log_of_slow_statements_only_is_pointed_out(tmp_path):
    text = "".join(
        slow(f"2024-05-17T12:00:{s}.000000Z", "1.500000", "DO 1;") for s in range(10, 30)
    )
    assert "long_query_time = 0" in read(tmp_path, text).warnings["slow_statements_only"]


MESSAGES = [
    (0.25, 71, "LOG", "connection authorized: user=web"),
    (1.00, 71, "LOG", "duration: 100.000 ms  parse <unnamed>: SELECT a FROM t WHERE b = $1"),
    (1.10, 72, "LOG", "statement: UPDATE t\nSET a = 'duration: 5 ms'"),
    (1.25, 71, "LOG", "duration: 150.000 ms  bind <unnamed>: SELECT a FROM t WHERE b = $1"),
    (1.50, 72, "LOG", "duration: 400.000 ms"),
    (2.00, 71, "LOG", "duration: 750.000 ms  execute <unnamed>: SELECT a FROM t WHERE b = $1"),
    (2.25, 72, "ERROR", "division by zero"),
    (3.00, 72, "LOG", "duration: 499.000 ms  plan:\nQuery Text: COMMIT"),
    (3.00, 72, "LOG", "duration: 500.000 ms  statement: COMMIT"),
]
QUERIES = [
    (1, 2, "SELECT a FROM t WHERE b = ?"),
    (1.1, 1.5, "UPDATE t SET a = ?"),
    (2.5, 3, "COMMIT"),
]


def postgresql(style, messages=MESSAGES):
    for at, pid, level, message in messages:
        stamp = f"2024-05-17 14:00:{at:06.3f} CEST"
        if style == "json":
            yield json.dumps(
                {"timestamp": stamp, "pid": pid, "error_severity": level, "message": message}
            )
        elif style == "csv":
            yield (
                f'{stamp},"web","shop",{pid},"[local]",6.1,1,"idle",{stamp},3/0,0,{level},00000,"{message}",,,,,,,,,"psql"'
                f""
            )
        else:
            prefix = style.format(
                m=stamp, n=f"{NOON + at:.3f}", p=pid, s="2024-05-17 09:00:00 CEST"
            )
            yield f"{prefix}{level}:  {message}".replace("\n", "\n\t")


@pytest.mark.parametrize(
    "style",
    [
        "{m} [{p}] ",
        "[{p}-1] {s} web@shop {m}:",
        "{n} {p} ",
        "{m}:10.1.2.3(5432):web@shop:[{p}]:",
        "csv",
        "json",
    ],
)
def test_postgresql(tmp_path, blocks, style):
    result = read(tmp_path, "\n".join(postgresql(style)) + "\n")
    assert result.rows(*STAY) == QUERIES
    lines, requests, skipped, rejected = result.counts
    assert (result.meta.format, lines, rejected) == ("postgresql", requests + skipped, 0)


def test_postgresql_phases_timed_apart_from_their_text(tmp_path):
    texts = [
        "duration: 100 ms",
        "duration: 150 ms",
        "execute S_1: DELETE FROM t",
        "duration: 750 ms",
        "duration: 5 ms",
    ]
    messages = [(2 + at // 4, 71, "LOG", text) for at, text in enumerate(texts)]
    result = read(tmp_path, "\n".join(postgresql("{m} [{p}] ", messages)) + "\n")
    assert result.rows(*STAY) == [(1, 2, "DELETE FROM t"), (2.995, 3, None)]


def test_postgresql_with_no_durations_names_the_setting(tmp_path):
    with pytest.raises(InputError, match="log_min_duration_statement = 0"):
        read(tmp_path, "\n".join(postgresql("{m} [{p}] ", MESSAGES[:1])) + "\n")


@pytest.mark.parametrize(
    ("dialect", "statement", "expected"),
    [
        (
            "mysql",
            "select a from t1 /* web */ where b='it\\'s' and c=\"x\" limit 5;",
            "SELECT a FROM t1 WHERE b = ? AND c = ? LIMIT ?",
        ),
        ("mysql", "INSERT INTO `t 2` VALUES (1,'a'),(-2, NULL)", "INSERT INTO `t 2` VALUES (?)"),
        ("mysql", "/*!40101 SET NAMES utf8 */;", "SET NAMES utf8"),
        (
            "postgresql",
            "UPDATE \"T1\" SET n = n + -4.5e3, p = 'c:\\' -- why\nWHERE q = $1",
            'UPDATE "T1" SET n = n + ?, p = ? WHERE q = ?',
        ),
        ("postgresql", "SELECT f($x$ a'b $x$)", "SELECT f(?)"),
        ("postgresql", "SELECT " + "some_column, " * 9 + "z FROM wide", "SELECT … FROM wide"),
    ],
)
def test_statements_become_classes(dialect, statement, expected):
    assert fingerprint(statement, dialect) == expected


PIECES = [
    "'",
    '"',
    "`",
    "\\",
    "$",
    "$a$",
    "--",
    "/*",
    "*/",
    "/*!",
    "*",
    "/",
    "\n",
    " ",
    "e",
    "x1",
    "42",
    ".",
    "é",
    "(",
    ",",
    "-",
]


@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=12).map("".join), min_size=20),
    st.sampled_from(["mysql", "postgresql"]),
)
def test_the_compiled_pass_changes_no_fingerprint(statements, dialect):
    found = fingerprints(Slices.of(strings(statements)), dialect, fast=True).to_pylist()
    assert found == [fingerprint(statement, dialect) or None for statement in statements]


def job(number, submit, wait, run, processors, status):
    return f"{number} {submit} {wait} {run} {processors} -1 -1 8 60 -1 {status} 1 1 -1 2 -1 -1 -1\n"


def test_swf(tmp_path, blocks):
    header = f"; UnixStartTime: {NOON}\n; TimeZoneString: Europe/Oslo\n; MaxProcs: 64\n"
    jobs = [
        job(1, 0, 5, 20, 16, 1),
        job(1, 0, 5, 8, 16, 2),
        job(2, 10, 30, -1, -1, 5),
        job(3, 20, 0, 7, 4, 5),
    ]
    result = read(tmp_path, header + "".join(jobs))
    assert result.rows("arrival", "start", "departure", "slots", "outcome", "class") == [
        (0, 5, 25, 16, "served", "queue 2"),
        (10, None, 40, 8, "abandoned", "queue 2"),
        (20, 20, 27, 4, "failed", "queue 2"),
    ]
    meta = result.meta
    assert (meta.zone, meta.servers, meta.servers_basis) == ("Europe/Oslo", 64, "logged")


def test_swf_from_a_model_has_no_calendar_and_is_simulated(tmp_path):
    result = read(tmp_path, "; MaxProcs: 4\n" + job(1, 3, -1, 20, 2, -1))
    assert (result.rows("arrival", "departure", "service"), result.meta.zone) == (
        [(3, 23, 20)],
        None,
    )


@pytest.mark.parametrize("style", ["parsable", "trailing bar", "aligned"])
def test_sacct(tmp_path, style):
    def at(minute):
        return f"2024-05-17T12:{minute:02}:00"

    rows = [
        ["JobID", "Partition", "Submit", "Start", "End", "AllocCPUS", "State"],
        ["90_1", "gpu", at(0), at(1), at(5), "8", "COMPLETED"],
        ["90_1.batch", "", at(1), at(1), at(5), "8", "COMPLETED"],
        ["91", "cpu", at(1), "None", at(3), "0", "CANCELLED by 501"],
        ["92", "cpu", at(2), at(4), "Unknown", "2", "RUNNING"],
        ["93", "cpu", at(3), "Unknown", "Unknown", "0", "PENDING"],
        ["94", "cpu", at(4), at(4), at(6), "1", "OUT_OF_ME+"],
    ]
    if style == "aligned":
        lines = [
            " ".join(f"{cell:>19}" for cell in row) for row in [rows[0], ["-" * 19] * 7, *rows[1:]]
        ]
    else:
        lines = ["|".join(row) + "|" * (style == "trailing bar") for row in rows]
    result = read(tmp_path, "\n".join(lines) + "\n")
    assert result.rows("id", "arrival", "start", "departure", "slots", "outcome") == [
        ("90_1", 0, 60, 300, 8, "served"),
        ("91", 60, None, 180, 1, "abandoned"),
        ("92", 120, 240, None, 2, None),
        ("93", 180, None, None, 1, None),
        ("94", 240, 240, 360, 1, "failed"),
    ]
    assert (result.meta.format, result.counts[3], result.warnings) == ("sacct", 0, {})


def test_pt_tcp_model(tmp_path):
    result = read(tmp_path, f"    3 {NOON}.000100 {NOON}.000350  0.000250 203.0.113.9:41000\n")
    assert (result.meta.format, result.rows("arrival", "departure")) == (
        "pt-tcp-model",
        [(0.0001, 0.00035)],
    )
