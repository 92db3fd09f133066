import datetime as dt
from decimal import ROUND_HALF_EVEN, Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opqueue.readers.fields.durations import parse_durations, parse_numbers
from opqueue.readers.fields.localtime import LocalClock
from opqueue.readers.fields.timestamps import parse_stamps, parse_times_of_day
from opqueue.trace.schema import NULL
from tests.readers.table.support import NOON

SECOND, MS = 10**9, 10**6


def texts(*values):
    return pa.array(values, pa.string())


@pytest.mark.parametrize(
    ("text", "after_noon", "resolution", "local"),
    [
        ("1715947200", 0, SECOND, False),
        ("1715947200.123456789", 123456789, 1, False),
        ("1715947200125", 125 * MS, MS, False),
        ("1715947200125001", 125001000, 1000, False),
        ("1715947200125001002", 125001002, 1, False),
        ("1.7159472005e9", 500 * MS, 100 * MS, False),
        ("2024-05-17T12:00:01Z", SECOND, SECOND, False),
        ("2024-05-17T17:30:00.25+05:30", 250 * MS, 10 * MS, False),
        ("2024-05-17 08:00:00,250-04", 250 * MS, MS, False),
        ("2024-05-17 14:00:00.250 CEST", 250 * MS, MS, False),
        ("2024-05-17 12:00:00 IST", 0, SECOND, True),
        ("[17/May/2024:14:00:02 +0200]", 2 * SECOND, SECOND, False),
        ("17/May/2024:12:00:00.007", 7 * MS, MS, True),
        ("Fri, 17 May 2024 12:00:00 GMT", 0, SECOND, False),
        ("Fri May 17 12:00:00 UTC 2024", 0, SECOND, False),
        ("May 17, 2024 12:01 PM", 60 * SECOND, 60 * SECOND, True),
        ("17.05.2024 12:00:03", 3 * SECOND, SECOND, True),
        ("2024/5/17 12:00:00", 0, SECOND, True),
        ("20240517T120000Z", 0, SECOND, False),
    ],
)
def test_stamps(text, after_noon, resolution, local):
    stamps = parse_stamps(texts(text))
    assert stamps.values.tolist() == [NOON * SECOND + after_noon]
    assert (stamps.resolution, stamps.local[0]) == (resolution, local)


@pytest.mark.parametrize(
    "text",
    [
        None,
        "",
        "-",
        "12",
        "2023-02-29 10:00:00",
        "2024-05-17 25:00:00",
        "2024-13-01",
        "05/06/2024",
        "9999-01-01",
        "17/Mai/2024:12:00:00",
        "2024-05-17T12:00:0",
    ],
)
def test_what_is_no_stamp_is_null(text):
    assert parse_stamps(texts(text, "2024-05-17")).valid.tolist() == [False, True]


@given(
    st.lists(
        st.tuples(
            st.datetimes(dt.datetime(1900, 1, 2), dt.datetime(2100, 1, 1)), st.integers(-720, 840)
        ),
        min_size=1,
    )
)
def test_stamps_agree_with_the_standard_library(moments):
    zoned = [m.replace(tzinfo=dt.timezone(dt.timedelta(minutes=east))) for m, east in moments]
    epoch, tick = dt.datetime(1970, 1, 1, tzinfo=dt.UTC), dt.timedelta(microseconds=1)
    found = parse_stamps(texts("pad", *(moment.isoformat() for moment in zoned))[1:])
    assert found.values.tolist() == [(moment - epoch) // tick * 1000 for moment in zoned]


def test_repeated_and_dictionary_encoded_stamps():
    seconds = np.repeat(np.arange(40), 100)
    column = texts(*(f"2024-05-17 12:00:{second:02}" for second in seconds), None)
    expected = [*((NOON + seconds) * SECOND), NULL]
    assert parse_stamps(column).values.tolist() == expected
    assert parse_stamps(column.dictionary_encode()).values.tolist() == expected


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("0.300", 0.3), (" 2 ", 2), ("-1", -1), ("1,250.5", 1250.5), ("1\u00a0250", 1250),
        ("2.5e-1", 0.25), ("260.403 ms", 0.260403), ("12µs", 12e-6), ("1h 30m", 5400),
        ("3 minutes", 180), ("PT1M30S", 90), ("01:02:03.5", 3723.5), ("2-01:00:00", 176400),
        ("02:30", 150), ("1 days 00:00:01", 86401), ("", None), ("-", None), ("0,250", None),
        ("1,5", None), ("nan", None), ("1e30", None), ("00:61:00", None), ("5 apples", None),
    ],
)  # fmt: skip
def test_durations(text, seconds):
    expected = NULL if seconds is None else round(seconds * SECOND)
    assert parse_durations(texts(text)).values.tolist() == [expected]


@given(
    st.lists(st.decimals(-(10**6), 10**6, places=7), min_size=1),
    st.sampled_from([10**7, SECOND, 60 * SECOND]),
)
def test_numbers_are_exact(numbers, unit):
    expected = [int((Decimal(n) * unit).to_integral_value(ROUND_HALF_EVEN)) for n in numbers]
    assert parse_numbers(texts(*map(str, numbers)), unit).values.tolist() == expected
    commas = texts(*(str(number).replace(".", ",") for number in numbers))
    assert parse_numbers(commas, unit, decimal=",").values.tolist() == expected


def test_a_long_column_of_integers_keeps_its_faults():
    assert parse_numbers(texts(*map(str, range(3000)))).values.tolist() == [*range(3000)]
    assert parse_numbers(texts(*map(str, range(3000)), "")).values[-2:].tolist() == [2999, NULL]


@given(st.lists(st.text("0123456789-+.,:/ TZedhms µ", max_size=30)))
def test_any_text_gives_a_value_in_range_or_null(values):
    for parse in (parse_stamps, parse_durations, parse_numbers, parse_times_of_day):
        parsed = parse(texts(*values))
        assert (np.abs(parsed.values[parsed.valid]) < 2**62 + 86400 * SECOND).all()


@pytest.mark.parametrize("step", [1, -1])
def test_the_repeated_hour_is_settled_by_line_order(step):
    zone = ZoneInfo("America/New_York")
    first = int(dt.datetime(2024, 11, 3, 4, tzinfo=dt.UTC).timestamp())
    instants = list(range(first, first + 4 * 3600, 600))[::step]
    walls = texts(*(f"{dt.datetime.fromtimestamp(at, zone):%F %T}" for at in instants))
    clock = LocalClock("America/New_York")
    parts = [walls[:13], walls[13:]] if step > 0 else [walls]
    found = np.concatenate([clock.to_utc(parse_stamps(part).values) for part in parts])
    assert (found // SECOND).tolist() == instants
    assert clock.settled == 12
