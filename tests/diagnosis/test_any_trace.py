"""Whatever a trace holds or lacks, it gets a report, and the report agrees with itself."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opqueue
from tests.support import make_trace

COLUMNS = [
    {"arrival"},
    {"departure"},
    {"start", "departure"},
    {"arrival", "start"},
    {"arrival", "departure"},
    {"arrival", "departure", "service"},
    {"arrival", "start", "departure"},
    {"arrival", "start", "departure", "service"},
]


@st.composite
def traces(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.sampled_from([1, 2, 3, 9, 40, 300]))
    tick = draw(st.sampled_from([1e-3, 1.0]))

    def gaps():
        return np.round(random.exponential(draw(st.sampled_from([0, 1, 3, 50])), count)) * tick

    arrival = np.cumsum(gaps())
    start, service = arrival + gaps(), gaps()
    times = {
        "arrival": arrival,
        "start": start,
        "departure": start + service + gaps(),
        "service": service,
    }
    names = sorted(draw(st.sampled_from(COLUMNS)))
    columns = {name: times[name] for name in names}
    for name in draw(st.sets(st.sampled_from(names), max_size=len(names) > 1)):
        columns[name] = np.where(random.random(count) < 0.2, np.nan, columns[name])
    labels = {
        "cls": ["a", "b", None],
        "station": ["x", "y", None],
        "server": ["s", "t"],
        "outcome": ["served", "failed", "abandoned", None],
        "slots": [0, 1, 4],
        "gauge": [0, 1, 5],
    }
    for name in sorted(draw(st.sets(st.sampled_from(sorted(labels))))):
        columns[name] = [labels[name][k] for k in random.integers(len(labels[name]), size=count)]
    meta = {"resolution": round(tick * 1e9), "zone": draw(st.sampled_from([None, "UTC"]))}
    return make_trace(
        **columns, meta=meta | {"paired": draw(st.sampled_from([True] * 4 + [False]))}
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=100)
@given(
    traces(),
    st.sampled_from([None, 1, 3]),
    st.sampled_from([(None, None), ("+0", "+2"), ("+0.001", None)]),
)
def test_any_trace_gets_a_consistent_report(trace, servers, window):
    try:
        analysis = opqueue.analyze(trace, servers=servers, start=window[0], end=window[1])
    except opqueue.UsageError as error:
        assert "misses the requests" in str(error)
        return
    report = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))
    assert "nan" not in str(analysis)
    assert 1 <= len(report["findings"]) <= 5
    overall = analysis.overall
    if overall.arrivals is not None:
        assert analysis.timeline().arrivals.sum() == overall.arrivals
    for figure in (overall.wait.mean, overall.waiting.mean, overall.unfinished_work.mean):
        assert figure is None or figure >= 0
