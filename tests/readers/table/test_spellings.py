"""How tables write their times."""

import pytest

from opqueue import InputError
from tests.readers.table.support import NOON, in_small_blocks, read


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("arrival,departure", f"{NOON}000,{NOON + 90}000", f"{NOON + 60}000,{NOON + 180}000"),
        (
            "startTime,endTime",
            "2024-05-17T14:00:00+02:00,2024-05-17T12:01:30Z",
            "2024-05-17T12:01:00Z,2024-05-17T12:03:00Z",
        ),
        ("Arrival Time,latency (ms)", "5/17/2024 12:00 PM,90000", "5/17/2024 12:01 PM,120000"),
        ("finished_at,duration_s", "17/05/24 12:01:30,90", "17/05/24 12:03:00,120"),
        ("Received,Time taken", "17 May 2024 12:00:00,0:01:30", "17 May 2024 12:01:00,0:02:00"),
        (
            "request_time,response_time",
            "2024-05-17 12:00:00,2024-05-17 12:01:30",
            "2024-05-17 12:01:00,2024-05-17 12:03:00",
        ),
        ("enqueued,Response time in minutes", "20240517120000,1.5", "20240517120100,2"),
        ("arrival,elapsed", f"{NOON},1m30s", f"{NOON + 60},2 min"),
        (
            "Date,Time In,Time Out",
            "2024-05-17,12:00:00 PM,12:01:30 PM",
            "2024-05-17,12:01 PM,12:03 PM",
        ),
        ("date,arrival,departure", "45429,12:00:00,12:01:30", "45429,12:01:00,12:03:00"),
        ("arrival,departure", "45429.5,45429.5010416667", "45429.5006944444,45429.5020833333"),
    ],
)
def test_usual_spellings(tmp_path, header, first, second):
    result = read(tmp_path, f"{header}\n{first}\n{second}\n")
    assert result.rows("arrival", "departure") == [(0, 90), (60, 180)]
    assert set(result.warnings) <= {"coarse_timestamps"}


def test_stamps_with_a_space_in_a_table_parted_by_spaces(tmp_path):
    text = "arrival departure\n2024-05-17 12:00:00 2024-05-17 12:00:02\n"
    assert read(tmp_path, text).rows("arrival", "departure") == [(0, 2)]


@pytest.mark.parametrize(
    "text",
    [
        "Arrival Time\n2024-05-17 12:00:02\n",
        "Arrival,Time\n2024-05-17,12:00:02\n",
        "date time\n2024-05-17 12:00:02\n",
    ],
)
def test_a_lone_stamp_keeps_its_time_of_day(tmp_path, text):
    assert read(tmp_path, text)["arrival"] == [2]


def test_day_and_month_that_cannot_be_told_apart(tmp_path):
    text = "arrival,response\n05/06/2024 12:00:00,1\n06/06/2024 12:00:00,1\n"
    with pytest.raises(InputError, match=r"'05/06/2024 12:00:00'.*--dates dmy.*--dates mdy"):
        read(tmp_path, text)
    day = 86400
    assert read(tmp_path, text, dates="dmy")["arrival"] == [19 * day, 20 * day]
    assert read(tmp_path, text, dates="mdy")["arrival"] == [-11 * day, 20 * day]


def test_one_ambiguous_day_only_earns_a_warning(tmp_path):
    result = read(tmp_path, "arrival,response\n05/06/2024 12:00:00,1\n05/06/2024 13:00:00,1\n")
    assert "--dates" in result.warnings["ambiguous_dates"]


def test_the_order_of_dates_may_show_only_late_in_a_file(tmp_path, monkeypatch):
    in_small_blocks(monkeypatch, 3)
    rows = "".join(f"05/{day:02}/2024 12:00:00,1\n" for day in range(1, 18))
    result = read(tmp_path, f"arrival,response\n{rows}")
    assert result["arrival"] == [(day - 17) * 86400 for day in range(1, 18)]
    assert result.counts == (18, 17, 1, 0)


def test_times_of_day_pass_midnight(tmp_path):
    text = "arrival,start,departure\n23:50,23:55,00:10\n23:58,00:10,00:20\n00:05,00:20,00:30\n"
    result = read(tmp_path, text)
    minutes = [tuple(value / 60 - 1440 for value in row) for row in result.rows()]
    assert minutes == [(-10, -5, 10), (-2, 10, 20), (5, 20, 30)]
    assert (result.meta.zone, set(result.warnings)) == (None, {"assumed_dates"})


def test_several_days_with_no_dates_are_pointed_out(tmp_path):
    day = "".join(f"{hour}:00,{hour}:30\n" for hour in range(9, 17))
    assert "date" in read(tmp_path, f"arrival,departure\n{day}{day}").warnings["assumed_dates"]


def test_a_departure_just_before_its_arrival_does_not_pass_midnight(tmp_path):
    text = "arrival,departure\n09:00,09:10\n09:20,09:15\n09:30,09:40\n14:00,11:00\n15:00,15:10\n"
    assert read(tmp_path, text).counts == (6, 3, 1, 2)


def test_a_date_column_serves_the_row(tmp_path):
    result = read(tmp_path, "date,arrival,departure\n2024-05-17,23:59:00,00:01:00\n")
    assert result.rows("arrival", "departure") == [(43140, 43260)]


def test_each_instant_may_have_its_own_date(tmp_path):
    text = "Start Date,Start Time,End Date,End Time\n2024-05-17,12:00,2024-05-19,13:00\n"
    assert read(tmp_path, text).rows("arrival", "departure") == [(0, 49 * 3600)]


def test_two_part_durations_follow_the_stamps_and_say_so(tmp_path):
    minutes = read(tmp_path, "arrival,response\n09:00:00,2:30\n")
    hours = read(tmp_path, "arrival,response\n09:00,2:30\n")
    assert (minutes["departure"], hours["departure"]) == ([9 * 3600 + 150], [11.5 * 3600])
    assert "response=response:h" in minutes.warnings["assumed_unit"]
    assert not read(tmp_path, "arrival,response (mm:ss)\n09:00,2:30\n").warnings


def test_a_number_that_may_be_seconds_or_a_spreadsheet_date(tmp_path):
    text = "arrival,departure\n45429.51234,45429.52345\n"
    with pytest.raises(InputError, match="arrival=arrival:s for seconds or :d for dates"):
        read(tmp_path, text)
    assert read(tmp_path, text, columns={"arrival": "arrival:s"})["departure"] == [45429.52345]
    assert read(tmp_path, text, columns={"arrival": "arrival:d"})["departure"] == [2026]


def test_seconds_in_the_range_of_spreadsheet_dates_stay_seconds(tmp_path):
    rows = "".join(f"{second}.123457,1\n" for second in range(10, 90_000, 1000))
    assert read(tmp_path, f"arrival,service\n{rows}")["arrival"][1] == 1010.123457


def test_a_comma_that_may_part_thousands(tmp_path):
    text = 'arrival,response\n1,"1,250"\n2,900\n'
    with pytest.raises(InputError, match=r"'1,250'.*--decimal"):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal=".")["departure"] == [1251, 902]
    assert read(tmp_path, text, decimal=",")["departure"] == [2.25, 902]


def test_bare_durations_are_seconds_with_a_warning_where_that_is_suspect(tmp_path):
    text = f"arrival,latency\n{NOON}000,120\n{NOON}250,80\n"
    assert "response=latency:ms" in read(tmp_path, text).warnings["assumed_unit"]
    for options in ({"columns": {"response": "latency:ms"}}, {"unit": "ms"}):
        result = read(tmp_path, text, **options)
        assert (result["departure"], result.warnings) == ([0.12, 0.33], {})


def test_a_lone_stamp_that_may_mark_either_end(tmp_path):
    text = f"timestamp,duration_ms\n{NOON}.500,250\n{NOON}.900,100\n"
    assert "--stamp end" in read(tmp_path, text).warnings["ambiguous_stamp"]
    result = read(tmp_path, text, stamp="end")
    assert (result["arrival"], result.warnings) == ([0.25, 0.8], {})


def test_line_order_shows_that_a_lone_stamp_is_the_start(tmp_path):
    ends_and_stays = [(n, 2.5 if n % 2 else 0.25) for n in range(10, 30)]
    rows = "".join(f"{end - stay},{stay}\n" for end, stay in ends_and_stays)
    result = read(tmp_path, f"time,latency\n{rows}")
    assert (sorted(result["departure"]), result.warnings) == ([*range(10, 30)], {})


def test_whole_second_stamps_are_spread_but_plain_numbers_are_exact(tmp_path):
    stamped = read(tmp_path, f"arrival,response_ms\n{NOON},5\n{NOON},5\n")
    plain = read(tmp_path, "arrival,response_ms\n7,5\n7,5\n")
    assert (stamped["arrival"], set(stamped.warnings)) == ([0, 0.5], {"coarse_timestamps"})
    assert (plain["arrival"], plain.warnings) == ([7, 7], {})


def test_local_times_on_the_night_the_clocks_go_back(tmp_path):
    stays = [("02:40", "02:50"), ("02:55", "02:05"), ("02:10", "02:20"), ("02:50", "03:00")]
    rows = "".join(f"2024-10-27 {came},2024-10-27 {left}\n" for came, left in stays)
    result = read(tmp_path, f"arrival,departure\n{rows}", tz="Europe/Vienna")
    first = result["arrival"][0]
    assert [(a - first, d - a) for a, d in result.rows("arrival", "departure")] == [
        (0, 600),
        (900, 600),
        (1800, 600),
        (4200, 600),
    ]
    assert result.warnings["repeated_hour"].startswith("4 stamps")


def test_a_calendar_and_a_plain_number_share_no_clock(tmp_path):
    with pytest.raises(InputError, match=r"'departure' is not.*--column response=departure"):
        read(tmp_path, "arrival,departure\n2024-05-17 12:00:00,30\n")
