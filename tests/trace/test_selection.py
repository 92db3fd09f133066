import pytest

import opqueue
from tests.support import make_trace


@pytest.fixture
def trace():
    return make_trace(
        arrival=[0, 1, 2, 3],
        departure=[1, 3, 5, 7],
        cls=["GET /a", "GET /b", "POST /a", None],
        station=["x", "x", "y", "y"],
    )


@pytest.mark.parametrize(
    ("where", "responses"),
    [
        (["class=GET /a"], [1]),
        (["class=GET *"], [1, 2]),
        (["class=GET /a", "class=POST /a"], [1, 3]),
        (["class!=*/a"], [2, 4]),
        (["station=y", "response<4s"], [3]),
    ],
)
def test_conditions_keep_the_right_requests(trace, where, responses):
    overall = opqueue.analyze(trace, where=where).overall
    assert (overall.arrivals, overall.response.mean) == (
        len(responses),
        sum(responses) / len(responses),
    )


def test_one_station_that_is_kept_is_the_whole(trace):
    assert list(opqueue.analyze(trace, where="station=y").stations.index) == ["y"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"where": "class=PUT /a"}, "The input has 'GET /a'"),
        ({"where": "colour=red"}, "not a condition"),
        ({"where": "response>1h"}, "no request meets"),
        ({"start": 5, "end": 2}, "not after"),
        ({"start": 50}, "run from 0 s to 7 s"),
        ({"servers": 0}, "not a count"),
    ],
)
def test_a_selection_that_cannot_work_says_why(trace, arguments, message):
    with pytest.raises(opqueue.UsageError, match=message):
        opqueue.analyze(trace, **arguments)
