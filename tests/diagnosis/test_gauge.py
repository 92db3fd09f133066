import gzip
import json

import numpy as np
import pytest

import opqueue
from benchmarks.inference.systems import first_come, logged, stamps
from opqueue.diagnosis.checks.gauge import check_gauge
from opqueue.errors import InputError
from opqueue.readers.gauge import read_gauge
from tests.inference.helpers import RECORDINGS, SAMPLES, traffic, whole

HAPROXY = SAMPLES / "haproxy-bursty.log.gz"


def check(trace, samples=None):
    return check_gauge(whole(trace), trace.meta, samples)


@pytest.fixture(scope="module")
def system():
    """Arrivals, departures, and a function that counts the requests present, one by one."""
    arrival, service = traffic(3, 3000)
    departure = first_come(arrival, service, 4)

    def present(instants):
        return np.array([np.sum((arrival <= t) & (departure > t)) for t in instants], np.int32)

    return arrival, departure, present


def test_the_haproxy_recording_holds():
    assert opqueue.analyze(HAPROXY).to_dict()["checks"]["gauge"]["verdict"] == "holds"


def test_nginxs_count_of_connections_holds():
    layout = (
        '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
        '"$http_referer" "$http_user_agent" $request_time $upstream_response_time $msec '
        "$connections_writing"
    )
    trace = opqueue.read(RECORDINGS / "pool-4" / "nginx-gauge.log.gz", log_format=layout)
    assert check(trace).verdict == "holds"


@pytest.mark.parametrize("share", [0.1, 0.2, 0.5])
@pytest.mark.parametrize("at_random", [True, False])
def test_missing_lines_are_noticed_and_measured(run, tmp_path, share, at_random):
    lines = np.array(gzip.decompress(HAPROXY.read_bytes()).splitlines(keepends=True))
    draws = (
        np.random.default_rng(1).random(len(lines))
        if at_random
        else np.arange(len(lines)) % 10 / 10
    )
    (tmp_path / "thin.log").write_bytes(b"".join(lines[draws >= share]))
    gauge = json.loads(run("report", tmp_path / "thin.log", "--json").stdout)["checks"]["gauge"]
    assert (gauge["verdict"], gauge["cause"]) == ("violated", "missing_lines")
    assert gauge["missing_share"] == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("sampled", [True, False])
@pytest.mark.parametrize(
    ("misread", "cause"),
    [
        (lambda a, d: (a, d), None),
        (lambda a, d: (2 * a - d, a), "start_taken_for_end"),
        (lambda a, d: (d, 2 * d - a), "end_taken_for_start"),
        (lambda a, d: (d - (d - a) * 1000, d), "wrong_unit"),
        (lambda a, d: (a, a + (d - a) / 1000), "wrong_unit"),
    ],
)
def test_a_misreading_is_named(system, misread, cause, sampled):
    arrival, departure, present = system
    if sampled:
        instants = np.arange(0.1, arrival[-1], 0.1)
        samples = stamps(instants, 1000), present(instants)
        found = check(logged(*misread(arrival, departure), 1000), samples)
    else:
        found = check(logged(*misread(arrival, departure), 1000, gauge=present(departure)))
    assert (found.verdict, found.details["cause"]) == ("violated" if cause else "holds", cause)


def test_a_gauge_that_counts_the_request_itself(system):
    arrival, departure, present = system
    found = check(logged(arrival, departure, gauge=present(departure) + 1))
    assert (found.verdict, found.details["cause"]) == ("violated", "offset")


@pytest.mark.parametrize(("every", "cause"), [(10**6, None), (3, "missing_lines")])
def test_samples_with_whole_second_stamps(system, every, cause):
    arrival, departure, present = system
    kept = np.arange(len(arrival)) % every > 0
    instants = np.arange(0.02, arrival[-1], 0.05)
    found = check(
        logged(arrival[kept], departure[kept]), (stamps(instants, 10**9), present(instants))
    )
    assert (found.verdict, found.details["cause"]) == ("violated" if cause else "holds", cause)


def test_coarse_stamps_cannot_clear_a_log_with_lines_missing(system):
    arrival, departure, present = system
    trace = logged(arrival[::2], departure[::2], gauge=present(departure)[::2])
    assert check(trace.with_meta(resolution=10**9, coarse=True)).verdict == "untestable"


def test_repeated_lines(system):
    arrival, departure, present = system
    found = check(logged(*np.tile([arrival, departure], 2), gauge=np.tile(present(departure), 2)))
    assert (found.verdict, found.details["cause"]) == ("violated", "extra_lines")


def test_without_readings_it_is_untestable(system):
    trace = logged(*system[:2])
    assert check(trace).verdict == "untestable"
    assert "clock" in check(trace, (np.arange(100), np.ones(100))).reason


def test_a_gauge_file_reaches_the_report(run, tmp_path, system):
    arrival, departure, present = system
    kept = np.arange(len(arrival)) % 4 > 0
    instants = np.arange(0.05, arrival[-1], 0.05)
    log, file = tmp_path / "log.csv", tmp_path / "gauge.csv"
    np.savetxt(
        log, np.c_[arrival, departure][kept], "%.6f", ",", header="arrival,departure", comments=""
    )
    np.savetxt(file, np.c_[instants, present(instants)], "%.2f,%d", header="time,busy", comments="")
    gauge = json.loads(run("report", log, "--gauge", file, "--json").stdout)["checks"]["gauge"]
    assert gauge["missing_share"] == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize(
    "text",
    [
        "time,active\n2025-03-04T09:00:00Z,3\n2025-03-04T09:00:01Z,4.5\n",
        "1741078801 4.5\n1741078800   3\n",
        "# scraped\r\n1741078800000\t3\r\n1741078800500\t\r\n1741078801000\t4.5\r\n",
        '\ufeff"Time";"Value"\n"04.03.2025 10:00:00";"3"\n"04.03.2025 10:00:01";"4,5"\n',
        "2025-03-04 10:00:00 3\n2025-03-04 10:00:00.5 NaN\n2025-03-04 10:00:01 4.5",
    ],
)
def test_gauge_files_in_the_usual_spellings(tmp_path, text):
    (tmp_path / "gauge").write_text(text, encoding="utf-8")
    times, values = read_gauge(tmp_path / "gauge", "Europe/Berlin")
    assert times.tolist() == [1741078800 * 10**9, 1741078801 * 10**9]
    assert values.tolist() == [3, 4.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no readings"),
        ("time,n\n1,2\nsoon,3\n", "line 3"),
        ("1,2\n2,-3\n", "line 2"),
        ("1,200,3\n", "two columns"),
        ("1\n2\n", "two columns"),
    ],
)
def test_a_bad_gauge_file_is_refused(tmp_path, text, words):
    (tmp_path / "gauge").write_text(text)
    with pytest.raises(InputError, match=words):
        read_gauge(tmp_path / "gauge", None)
