import datetime as dt

import pytest

from opqueue.errors import UsageError
from opqueue.trace.clock import Clock
from opqueue.units import human_duration, parse_duration

TEN_O_CLOCK = 1_741_082_400 * 10**9  # 2025-03-04, UTC


@pytest.mark.parametrize(
    ("text", "nanoseconds"),
    [
        ("250ms", 25 * 10**7),
        ("2m", 120 * 10**9),
        ("1h 30min", 5400 * 10**9),
        ("0.1", 10**8),
        (1e-6, 1000),
        (dt.timedelta(days=1), 86400 * 10**9),
    ],
)
def test_durations_are_exact(text, nanoseconds):
    assert parse_duration(text) == nanoseconds


@pytest.mark.parametrize("text", ["", "ms", "-1s", "5 parsecs", "1 2", "nan", "1e99"])
def test_a_bad_duration_names_the_option(text):
    with pytest.raises(UsageError, match="--every"):
        parse_duration(text, "--every")


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.01236, "12.4 ms"),
        (0.99996, "1 s"),
        (11_400, "3 h 10 min"),
        (3599.9, "1 h"),
        (200_000, "2 d 8 h"),
    ],
)
def test_durations_read_well(seconds, text):
    assert human_duration(seconds) == text


@pytest.mark.parametrize(
    "text", ["2025-03-04T11:00:00", "2025-03-04 10:00:00Z", "11:00", "+5m", "1741082400"]
)
def test_instants_are_read_in_the_clocks_zone(text):
    assert Clock("Europe/Berlin").parse(text, TEN_O_CLOCK - 300 * 10**9, "--from") == TEN_O_CLOCK


def test_instants_keep_their_nanoseconds():
    clock = Clock("+09:00")
    assert clock.to_json(TEN_O_CLOCK + 1) == "2025-03-04T19:00:00.000000001+09:00"
    assert clock.parse("2025-03-04T19:00:00.000000001", 0, "--at") == TEN_O_CLOCK + 1
