import random
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opqueue
from opqueue.readers.events.sorter import Sorter
from tests.readers.table.support import Result, in_small_blocks, read

ALL = ("id", "arrival", "start", "departure", "service")


def log(text, header="time,id,event"):
    return "\n".join([header, *text.split()]) + "\n"


def test_service_is_the_sum_of_the_served_stretches(tmp_path):
    # The three requests under SRPT.
    text = (
        "1,a,arrive 1,a,start 2,b,arrive 2.5,c,arrive 2.5,a,preempt 2.5,c,start "
        "3.5,c,depart 3.5,a,resume 5,a,depart 5,b,start 7,b,depart"
    )
    result = read(tmp_path, log(text))
    assert result.rows(*ALL) == [("a", 1, 1, 5, 3), ("b", 2, 5, 7, 2), ("c", 2.5, 2.5, 3.5, 1)]
    assert result.meta.paired


def test_synonyms_outcomes_and_labels(tmp_path):
    text = "1,7,Enqueued,mail, 2,8,ENQUEUED,sms, 3,7,job_started,,w1 4,8,cancelled,, 5,7,failed,,"
    result = read(tmp_path, log(text, "timestamp,job_id,status,class,worker"))
    assert result.rows("departure", "outcome", "class", "server") == [
        (5, "failed", "mail", "w1"),
        (4, "abandoned", "sms", None),
    ]


def test_of_an_event_typed_twice_the_first_stands(tmp_path):
    text = (
        "1,a,arrive 2,a,arrive 3,a,start 4,a,start 5,a,depart 6,a,depart 7,b,in "
        "8,b,out 9,c,in 9,c,out 9,d,in"
    )
    result = read(tmp_path, log(text), rejects=tmp_path / "bad")
    assert result.rows(*ALL)[0] == ("a", 1, 3, 5, 2)
    assert sorted(
        line.split("\t")[0][-1] for line in (tmp_path / "bad").read_text().splitlines()
    ) == ["3", "5", "7"]


def test_missing_ends_get_no_invented_duration(tmp_path):
    result = read(
        tmp_path, log("1,b,arrive 2,z,preempt 3,a,depart 4,b,start 5,z,resume 6,z,depart")
    )
    assert sorted(result.rows(*ALL, "since", "outcome")) == [
        ("a", None, None, 3, None, 1, None),
        ("b", 1, 4, None, None, None, None),
        ("z", None, None, 6, None, 1, None),
    ]


def test_an_id_may_come_again(tmp_path):
    result = read(
        tmp_path, log("1,a,arrive 2,a,arrive 2,a,depart 3,a,depart 4,a,depart 4,a,arrive")
    )
    assert result.rows("arrival", "departure") == [(1, 2), (2, 3), (4, 4)]


def test_a_departure_before_its_arrival_is_rejected(tmp_path):
    result = read(tmp_path, log("0,b,in 1,a,out 2,a,in 3,b,out 4,c,in 5,c,out"))
    assert (result["id"], result.meta.total("rejected")) == (["b", "c"], 2)


def test_one_id_at_two_stations(tmp_path):
    text = "0,a,in,web 1,a,in,db 2,a,out,db 3,a,out,web"
    result = read(tmp_path, log(text, "time,id,event,station"))
    assert result.rows("station", "arrival", "departure") == [("web", 0, 3), ("db", 1, 2)]


def test_starts_and_ends_alone_give_response_times(tmp_path):
    assert read(tmp_path, log("1,a,begin 3,a,end")).rows(*ALL) == [("a", 1, None, 3, None)]


@pytest.mark.parametrize(
    "files",
    [
        {"monday.csv": log("1,a,arrive 2,b,arrive"), "tuesday.csv": log("3,b,depart 4,a,depart")},
        {"arrivals.csv": log("1,a 2,b", "time,id"), "departures.csv": log("3,b 4,a", "time,id")},
        {
            "x.csv": log("1,a 2,b", "arrival,id"),
            "y.jsonl": '{"id":"b","departure":3}\n{"id":"a","departure":4}\n',
        },
    ],
)
def test_several_files(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = Result(opqueue.read([tmp_path / name for name in reversed(files)]))
    assert result.rows("id", "arrival", "departure") == [("a", 1, 4), ("b", 2, 3)]
    assert not result.warnings


def test_with_no_ids_the_counts_still_give_the_means(tmp_path):
    text = log(
        "1,arrive 1,start 2,arrive 2.5,arrive 4,depart 4,start 6,depart 6,start 7,depart",
        "time,event",
    )
    result = read(tmp_path, text)
    assert result.rows() == [(1, 1, 4), (2, 4, 6), (2.5, 6, 7)]
    assert not result.meta.paired
    response = opqueue.analyze(result.trace).to_dict()["overall"]["response"]
    assert (response["mean"], response["p99"]) == (pytest.approx(11.5 / 3), None)


def test_with_no_ids_surplus_departures_were_there_from_the_start(tmp_path):
    text = log("0,in,y 1,out,x 2,in,x 3,out,x 4,out,x 5,out,y 6,in,x", "time,event,class")
    assert sorted(read(tmp_path, text).rows("class", "arrival", "departure", "since"), key=str) == [
        ("x", 2, 4, None),
        ("x", 6, None, None),
        ("x", None, 1, 0),
        ("x", None, 3, 0),
        ("y", 0, 5, None),
    ]


# Each request is the gaps between its events: arrive, start, any preempts and resumes, depart.
GAPS = st.lists(st.integers(0, 3), min_size=3, max_size=8).map(lambda g: g[: (len(g) - 1) | 1])


def history(requests):
    lines, expected = [], []
    for number, gaps in enumerate(requests):
        times = [sum(gaps[: at + 1]) for at in range(len(gaps))]
        kinds = ["arrive", "start", *["preempt", "resume"] * (len(gaps) // 2 - 1), "depart"]
        name = f"request-{number}" * (1 + number % 3)
        lines += [f"{time},{name},{kind}" for time, kind in zip(times, kinds, strict=True)]
        expected.append((name, times[0], times[1], times[-1], sum(gaps[2::2])))
    return lines, expected


@pytest.fixture
def on_disk(monkeypatch):
    monkeypatch.setattr(
        "opqueue.readers.events.log.Sorter", partial(Sorter, run_rows=32, page_rows=2, memory=600)
    )
    in_small_blocks(monkeypatch, 12)


@settings(max_examples=30)
@given(st.lists(GAPS, min_size=1, max_size=8), st.integers())
def test_shuffled_events_joined_on_disk_give_the_requests_back(tmp_path, on_disk, requests, seed):
    lines, expected = history(requests)
    random.Random(seed).shuffle(lines)
    result = read(tmp_path, log(" ".join(lines)))
    assert sorted(result.rows(*ALL)) == sorted(expected)


@given(
    st.lists(st.tuples(st.integers(0, 20), st.sampled_from(["in", "out"])), min_size=1, max_size=30)
)
def test_with_no_ids_the_number_in_the_system_follows_the_counts(tmp_path, on_disk, moves):
    moves = [(0, "in"), *moves, (21, "out")]
    result = read(tmp_path, log(" ".join(f"{t},{kind}" for t, kind in moves), "time,event"))
    net = [sum(1 if kind == "in" else -1 for t, kind in moves if t <= now) for now in range(22)]
    stays = [
        (0 if a is None else a, 99 if d is None else d)
        for a, d in result.rows("arrival", "departure")
    ]
    present = [sum(a <= now < d for a, d in stays) for now in range(22)]
    assert present == [count - min(0, *net) for count in net]
