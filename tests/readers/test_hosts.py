"""One file for each host."""

import gzip
import pickle
from pathlib import Path

import pytest

import opqueue
from tests.readers.examples import EXAMPLES
from tests.readers.logs import ZERO, column, combined, read, rows, write


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines(number, hour, tail=""):
    """An hour of requests, whose class tells the file."""
    times = [3600 * hour + 90 * n + number / 100 for n in range(40)]
    url = f"/{chr(97 + number)}"
    return [
        combined(t, f"rt=0.250 {tail} msec={ZERO + t:.3f}".replace("  ", " "), url=url)
        for t in times
    ]


def saved(name, content):
    path, data = Path("logs", name), "".join(content).encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    return write(path, gzip.compress(data) if name.endswith(".gz") else data)


def every_way(paths):
    yield opqueue.read(paths)
    yield opqueue.ingest(paths, "one.parquet")
    yield opqueue.ingest(paths, "at-once")
    for path in reversed(paths):
        opqueue.ingest(path, "in-turn")
    yield opqueue.read("in-turn")
    yield opqueue.ingest("in-turn", "copy.parquet")
    opqueue.ingest(paths[0], "first")
    if len(paths) == 2:
        yield opqueue.read(["first", paths[1]])


def check(paths, servers):
    expected = {(f"GET /{chr(97 + number)}", server) for number, server in enumerate(servers)}
    for trace in every_way(paths):
        assert set(rows(trace, "class", "server")) == expected
        assert set(trace.labels["server"]) == set(servers) - {None}
        assert trace.counts["server"] == sum(map(bool, column(trace, "server")))
        assert "origin" not in trace.counts


# Each file as PATH:HOUR:HOST.
FLEETS = [
    "web1/access.log:0:web1 web2/access.log:0:web2",
    "web1.log:0:web1 web2.log:0:web2",
    "web-1.log:0:web-1 web-2.log:0:web-2 db.log:5:db",
    "access-web1.log:0:web1 access-web2.log:0:web2",
    "web1_access.log:0:web1 web2_access.log:0:web2",
    "access.log.web1:1:web1 access.log.web1.1:0:web1 access.log.web2.1:0:web2",
    "10.0.1.5.log:0:10.0.1.5 10.0.2.5.log:0:10.0.2.5",
    "eu/a/nginx/x.log:0:eu/a eu/b/nginx/x.log:0:eu/b us/c/nginx/x.log:0:us/c",
    "access.log:2: access.log.1:1: access.log.2.gz:0:",
    "access.log:0: access.log.1:0:",
    "access-2025-10-09.log:0: access-2025-10-10.log:24: monday.log:48:",
    "web1/access.log:0: web2/access.log:1:",
    "a/x.log:2:a a/x.log.1:1:a a/x.log.2.gz:0:a b/x.log:1.5:b b/x.log.1:0.5:b",
    "a.log:1:a a.log-20251009.gz:0:a b.log.1:0:b b.log:1:b",
    "a/mon.log:0:a a/tue.log:24:a b/mon.log:0:b b/tue.log:24:b",
    "mon/a.log:0:a tue/a.log:24:a mon/b.log:0:b tue/b.log:24:b",
    "a.log:1:a old/a.log.1:0:a b.log:1:b old/b.log.1:0:b",
    "2025/10/09/a/x.log:0:a 2025/10/10/a/x.log:24:a 2025/10/09/b/x.log:0:b",
    "20251009-a.log:0:a 20251010-a.log:24:a 20251009-b.log:0:b 20251010-b.log:24:b",
]


@pytest.mark.parametrize("fleet", FLEETS)
def test_files_that_overlap_are_hosts_and_rotated_ones_are_not(fleet):
    files = [file.split(":") for file in fleet.split()]
    paths = [saved(name, lines(at, float(hour))) for at, (name, hour, _) in enumerate(files)]
    check(paths, [host or None for *_, host in files])


@pytest.mark.parametrize(
    ("backend", "local"),
    [("127.0.0.1:8000", True), ("[::1]:80", True), ("unix:/a.sock", True), ("10.0.0.7:80", False)],
)
def test_only_a_local_backend_gains_its_host(backend, local):
    paths = [saved(f"web{at}.log", lines(at, 0, f"urt=0.200 ua={backend}")) for at in range(2)]
    check(paths, [f"web{at}/{backend}" if local else backend for at in range(2)])


def test_a_pid_is_local():
    paths = [
        saved(f"web{n}.log", [combined(t, "420000 <88>", url=f"/{'ab'[n]}") for t in range(9)])
        for n in range(2)
    ]
    check(paths, ["web0/88", "web1/88"])


@pytest.mark.parametrize("ua", ["", "ua=127.0.0.1:80"])
def test_what_nginx_answered_itself_has_no_host(ua):
    static = lines(2, 0, f"urt=- {ua and 'ua=-'}")
    paths = [saved(f"web{n}.log", lines(n, 0, f"urt=0.200 {ua}") + static) for n in range(2)]
    check(paths, [f"web{n}{ua.replace('ua=', '/')}" for n in range(2)] + [None])


def test_neither_a_stray_stamp_nor_a_late_line_makes_a_host():
    first = saved("mon.log", lines(0, 0) + lines(0, 1.5)[:1])
    check([first, saved("tue.log", lines(1, -9000)[:1] + lines(1, 1))], [None, None])


def test_files_of_a_cloud_service_events_and_relative_clocks_have_no_hosts():
    edge = EXAMPLES["cloudfront"]
    stamps = [f"2025-10-09T09:00:0{n}Z" for n in range(6)]
    contents = {
        "edge": [
            [edge.header, *(edge.line.replace(":07", f":0{n}") + "\n" for n in range(at, 6))]
            for at in range(2)
        ],
        "events": [
            [f"id,{role}\n", *(f"{n},{stamps[n + at]}\n" for n in range(5))]
            for at, role in enumerate(["arrival", "departure"])
        ],
        "runs": [["arrival,departure\n", f"{at},3\n4,9\n"] for at in range(2)],
    }
    for folder, files in contents.items():
        paths = [saved(f"{folder}/{'ab'[at]}.log", file) for at, file in enumerate(files)]
        assert not opqueue.read(paths).counts["server"]


@pytest.mark.parametrize("prefix", ["[pod/web-{}/app] ", "web-{}  | "])
@pytest.mark.parametrize("tail", ["", "urt=0.200 ua=127.0.0.1:80"])
def test_the_pods_in_one_file_are_hosts(tmp_path, prefix, tail):
    content = [prefix.format(n) + line for n in range(2) for line in lines(n, 0, tail)]
    backend = tail and "/127.0.0.1:80"
    check([saved("all.log", content)], [f"web-{n}{backend}" for n in range(2)])
    assert set(column(read(tmp_path, content[:40]), "server")) == {backend[1:] or None}


def test_a_store_of_hosts_can_be_sent_to_a_worker_and_narrowed():
    paths = [saved(f"web{n}.log", lines(n, 0)) for n in range(2)]
    trace = pickle.loads(pickle.dumps(opqueue.ingest(paths, "store")))
    assert trace.shared
    assert len(opqueue.ingest(trace, "one.parquet", where=["server=web1"])) == 40
