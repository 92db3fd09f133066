import random
from collections import Counter

import pytest

import opqueue
from opqueue.readers import coarse_stamps
from opqueue.readers.io import compression, file
from tests.readers.logs import column, combined, read, warnings, write


def test_a_seconds_lines_are_spread_across_it_in_log_order(tmp_path):
    trace = read(
        tmp_path,
        [combined(s, "0.010", url=f"/{u}") for s, u in zip([3, 3, 4, 3, 3], "abcde", strict=True)],
    )
    assert column(trace, "departure") == [3, 3.25, 3.5, 3.75, 4]
    assert [name[-1] for name in column(trace, "class")] == list("abdec")
    assert (trace.meta.coarse, trace.meta.resolution) == (True, 10**9)
    assert "$msec" in warnings(trace)["coarse_timestamps"]


def test_a_log_that_begins_and_ends_inside_a_second_keeps_its_rate(tmp_path):
    times = [n / 10 for n in range(7, 42)]
    trace = read(tmp_path, [combined(time, "0.010") for time in times])
    assert column(trace, "departure") == pytest.approx(times, abs=2e-6)


@pytest.mark.parametrize("tail", ["", "2.000"])
def test_stamps_stay_where_durations_are_no_finer(tmp_path, tail):
    trace = read(tmp_path, [combined(3, tail)] * 3)
    assert column(trace, "departure") == [3, 3, 3]
    assert not trace.meta.coarse


@pytest.mark.parametrize(("block", "memory"), [(1 << 20, 1 << 20), (700, 1 << 20), (3000, 0)])
def test_blocks_files_and_spilling_change_nothing(tmp_path, monkeypatch, block, memory):
    monkeypatch.setattr(compression, "FIRST_BYTES", block)
    monkeypatch.setattr(compression, "CHUNK_BYTES", block)
    monkeypatch.setattr(file, "BLOCK_BYTES", block)
    monkeypatch.setattr(coarse_stamps, "MEMORY_BYTES", memory)
    seconds = random.Random(1).choices(range(40), k=300) + [0, 39] * 20
    lines = [combined(s, "0.010" if n > 50 else "1.000", size=n) for n, s in enumerate(seconds)]
    files = [write(tmp_path / "a", lines[:170]), write(tmp_path / "b", lines[170:])]
    expected = [s + k / n for s, n in sorted(Counter(seconds).items()) for k in range(n)]
    departures = sorted(column(opqueue.read(files), "departure"))
    assert departures == pytest.approx(expected, abs=2e-6)
