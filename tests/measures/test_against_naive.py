"""The analyzer against a reference that looks at every request in every whole second."""

from dataclasses import asdict, replace
from itertools import groupby
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opqueue.measures import figures
from opqueue.measures.measure import measure
from opqueue.measures.query import TraceQuery
from opqueue.measures.results import Window
from opqueue.measures.setup import Setup, StationSetup
from tests.support import make_trace

SECOND = 10**9
SERVERS = 2


@st.composite
def requests(draw):
    """Whole seconds in a short span, so that ties and zero-length stays are common."""
    arrival, wait, service = (
        draw(st.integers(0, 20)),
        draw(st.integers(0, 4)),
        draw(st.integers(0, 5)),
    )
    fate = draw(st.sampled_from(["served"] * 6 + ["abandoned", "waiting", "in service"]))
    start = arrival + wait if fate in ("served", "in service") else None
    return {
        "arrival": arrival,
        "start": start,
        "departure": {"served": arrival + wait + service, "abandoned": arrival + wait}.get(fate),
        "outcome": fate if fate in ("served", "abandoned") else None,
        "cls": draw(st.sampled_from("abc")),
        "station": draw(st.sampled_from("xy")),
        "slots": draw(st.sampled_from([1, 1, 1, 3])),
    }


def has_service(rows):
    return any(row["outcome"] == "served" for row in rows)


class Naive:
    def __init__(self, rows, log_end):
        self.rows, self.log_end = rows, log_end

    def present(self, t):
        return [
            r
            for r in self.rows
            if r["arrival"] <= t and (r["departure"] is None or t < r["departure"])
        ]

    def serving(self, t):
        return [r for r in self.present(t) if r["start"] is not None and r["start"] <= t]

    def work(self, row):
        end = self.log_end if row["departure"] is None else row["departure"]
        return 0 if row["start"] is None else (end - row["start"]) * row["slots"]

    def busy(self, t):
        return sum(r["slots"] for r in self.serving(t))

    def backlog(self, t):
        done = sum((t - r["start"]) * r["slots"] for r in self.serving(t))
        return sum(map(self.work, self.present(t))) - done

    def measures(self, start, end, closed_start, closed_end):
        seconds, length = range(start, end), end - start
        came = [r for r in self.rows if start <= r["arrival"] < end + closed_end]
        left = [
            r for r in self.rows if r["outcome"] and start - closed_start < r["departure"] <= end
        ]
        n = [len(self.present(t)) for t in seconds]
        waiting = [len(self.present(t)) - len(self.serving(t)) for t in seconds]
        busy, backlog = [self.busy(t) for t in seconds], [self.backlog(t) for t in seconds]
        service = [r["departure"] - r["start"] for r in left if r["start"] is not None]
        waits = [
            (r["departure"] if r["start"] is None else r["start"]) - r["arrival"] for r in left
        ]
        return {
            "arrivals": len(came),
            "departures": len(left),
            "arrival_rate": len(came) / length,
            "throughput": len(left) / length,
            "offered_load": sum(map(self.work, came)) / length,
            "busy_fraction": np.mean(np.array(n) > 0),
            "in_system": {"mean": np.mean(n), "max": max(n)},
            "waiting": {"mean": np.mean(waiting), "max": max(waiting)},
            "in_service": {"mean": np.mean(busy), "max": max(busy)},
            "unfinished_work": {"mean": np.mean(backlog) - np.mean(busy) / 2, "max": max(backlog)},
            "response": spread([r["departure"] - r["arrival"] for r in left]),
            "wait": spread(waits),
            "service": spread(service),
        }

    def busy_periods(self, start, end):
        runs = groupby(range(start, end), lambda t: bool(self.present(t)))
        return [(run[0], run[-1] + 1) for run in (list(seconds) for busy, seconds in runs if busy)]


def spread(values):
    found = (
        [np.mean(values), *np.percentile(values, [50, 95, 99]), max(values)]
        if values
        else [None] * 5
    )
    return dict(zip(("mean", "p50", "p95", "p99", "max"), found, strict=True))


def assert_agree(found, expected):
    for name, value in expected.items():
        assert asdict(found)[name] == pytest.approx(value, abs=1e-9), name


def planned(rows, block_rows, cuts, compiled):
    """A plan whose chunks end at `cuts`, over shuffled rows in blocks of `block_rows`."""
    trace = make_trace(block_rows=block_rows, **{name: [r[name] for r in rows] for name in rows[0]})
    queues = {code: StationSetup(SERVERS) for code in range(len(trace.labels["station"]))}
    trace.cuts = lambda start, end, rows=0: sorted(
        {start, end, *(cut * SECOND // 2 for cut in cuts if start < cut * SECOND // 2 < end)}
    )
    setup = Setup.of(trace, queues, len(queues) == 1, Window(trace.first, trace.last))
    return replace(setup, compiled=compiled)


traces = st.lists(requests(), min_size=1, max_size=25).filter(has_service)
chunkings = st.tuples(st.integers(1, 30), st.sets(st.integers(0, 60)), st.booleans())


@settings(max_examples=200)
@given(traces, chunkings, st.none() | st.tuples(st.integers(-2, 25), st.integers(1, 30)))
def test_a_window_measures_the_same_at_any_chunk_size(rows, chunking, explicit):
    setup = planned(rows, *chunking)
    first, last = setup.trace.first // SECOND, setup.trace.last // SECOND
    start, end = (explicit[0], min(sum(explicit), last)) if explicit else (first, last)
    if end <= start:
        return
    closed = explicit is None
    with mock.patch("opqueue.measures.summary.PARTITION_CHUNKS", 3):
        found = measure(setup, Window(start * SECOND, end * SECOND, closed, closed))

    naive = Naive(rows, last)
    expected = naive.measures(start, end, closed, closed)
    assert_agree(found.whole.measures, expected)
    capacity = SERVERS * len(setup.queues)
    assert found.whole.measures.utilization == pytest.approx(
        expected["in_service"]["mean"] / capacity
    )
    for column, key in (("class", "cls"), ("station", "station")):
        for name, measures in found.groups[column].items():
            own = Naive([r for r in rows if r[key] == name], last)
            assert_agree(measures, own.measures(start, end, closed, closed))
        assert sum(m.arrivals for m in found.groups[column].values()) == expected["arrivals"]

    periods, busy = naive.busy_periods(start, end), found.whole.periods["busy"]
    longest = sorted(periods, key=lambda period: period[0] - period[1])[:10]
    assert busy.count == len(periods)
    assert [(s.start / SECOND, s.end / SECOND) for s in busy.top] == longest
    assert [s.requests for s in busy.top] == [
        sum(low <= r["arrival"] < high for r in rows) for low, high in longest
    ]
    assert busy.seconds + found.whole.periods["idle"].seconds == pytest.approx(end - start)
    levels = np.bincount([len(naive.present(t)) for t in range(start, end)])
    assert found.whole.time_at_n == pytest.approx(levels)
    balance = found.whole.balance
    assert balance.in_system - balance.response == pytest.approx(balance.crossing_area, abs=1e-9)


@given(traces, chunkings, st.integers(1, 7))
def test_intervals_and_instants_measure_the_same_at_any_chunk_size(rows, chunking, every):
    setup = planned(rows, *chunking)
    first, last = setup.trace.first // SECOND, setup.trace.last // SECOND
    if first == last:
        return
    query = TraceQuery(setup, Window(first * SECOND, last * SECOND, True, True))
    naive = Naive(rows, last)
    seen = []
    for edges, found in query.intervals(np.array([*range(first, last, every), last]) * SECOND):
        for cell in range(len(edges) - 1):
            start, end = (int(edge) // SECOND for edge in edges[cell : cell + 2])
            expected = naive.measures(start, end, start == first, end == last)
            assert_agree(figures.measures(found, cell), expected)
            seen.append(start)
    assert seen == list(range(first, last, every))
    for t in range(first - 1, last, every):
        point = query.at(t * SECOND)
        assert point.in_system == len(naive.present(t))
        assert point.waiting == len(naive.present(t)) - len(naive.serving(t))
        assert point.unfinished_work == pytest.approx(naive.backlog(t))


@given(traces, chunkings)
def test_n_is_the_same_where_the_log_has_no_service(rows, chunking):
    setup = planned([row | {"start": None} for row in rows], *chunking)
    first, last = setup.trace.first // SECOND, setup.trace.last // SECOND
    if first == last:
        return
    found = measure(setup, Window(first * SECOND, last * SECOND, True, True))
    for name, measures in {None: found.whole.measures, **found.groups["class"]}.items():
        own = Naive([row for row in rows if name in (None, row["cls"])], last)
        expected = own.measures(first, last, True, True)
        assert_agree(measures, {k: expected[k] for k in ("in_system", "busy_fraction", "response")})
        assert measures.waiting.mean is None
