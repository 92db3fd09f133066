"""DataFrames, Arrow tables, Parquet and workbooks."""

import datetime as dt

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import opqueue
from opqueue import InputError
from tests.readers.table.support import NOON, Result, read

ARRIVALS = pd.to_datetime([NOON * 1000 + 250, NOON * 1000 + 1000], unit="ms")
EXPECTED = [(0.25, 1.75, "a"), (1, None, "b")]
FRAMES = {
    "naive": {"arrival": ARRIVALS, "response": pd.to_timedelta([1.5, None], unit="s")},
    "zoned": {
        "arrival": ARRIVALS.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        "latency_ms": [1500, None],
    },
    "floats": {"arrival": [NOON + 0.25, NOON + 1.0], "departure": [NOON + 1.75, float("nan")]},
    "integers": {
        "arrival": ARRIVALS.as_unit("us").astype("int64"),
        "response_ms": pd.array([1500, None], "Int16"),
    },
    "objects": {
        "arrival": [ARRIVALS[0].to_pydatetime(), "2024-05-17 12:00:01"],
        "response": ["1.5s", None],
    },
    "dates and times": {"date": ARRIVALS.date, "arrival": ARRIVALS.time, "response": [1.5, None]},
}


def frame(kind):
    return pd.DataFrame({**FRAMES[kind], "class": pd.Categorical(["a", "b"]), "extra": [[1], []]})


@pytest.mark.parametrize("kind", FRAMES)
def test_a_dataframe(kind):
    result = Result(opqueue.read(frame(kind)))
    assert result.rows("arrival", "departure", "class") == EXPECTED
    assert result.meta.zone == ("Asia/Tokyo" if kind == "zoned" else "UTC")


def test_an_index_of_times_is_a_column():
    indexed = frame("naive").set_index("arrival")
    assert Result(opqueue.read(indexed)).rows("arrival", "departure", "class") == EXPECTED


@pytest.mark.parametrize("save", ["to_parquet", "to_feather"])
def test_a_saved_dataframe(tmp_path, save):
    getattr(frame("zoned"), save)(tmp_path / "saved")
    result = Result(opqueue.read(tmp_path / "saved"))
    assert result.rows("arrival", "departure", "class") == EXPECTED


def test_fields_of_a_struct_have_dotted_names(tmp_path):
    table = pa.table({"t": [{"a": 1, "b": 3}, {"a": 2, "b": 5}], "u": ["x", "y"]})
    pq.write_table(table, tmp_path / "nested.parquet")
    for source in (table, tmp_path / "nested.parquet"):
        result = Result(opqueue.read(source, columns={"arrival": "t.a", "departure": "t.b"}))
        assert result.rows("arrival", "departure") == [(1, 3), (2, 5)]


def test_a_trace_reads_back_from_its_dataframe(tmp_path):
    text = f"arrival,start,departure,outcome\n{NOON},{NOON + 1},{NOON + 2},ok\n{NOON + 1},,,\n"
    trace = read(tmp_path, text).trace
    assert opqueue.read(trace.to_pandas()).to_arrow() == trace.to_arrow()


def test_an_empty_dataframe():
    with pytest.raises(InputError, match="no request"):
        opqueue.read(pd.DataFrame({"arrival": [], "departure": []}))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SHEET = [
    ["Front desk"],
    [],
    [None, "Date", "Arrived", "Wait", "Service (min)"],
    [None, dt.date(2024, 5, 17), dt.time(12, 0), dt.timedelta(seconds=30), 1.5],
    [None, dt.date(2024, 5, 17), dt.time(12, 1), dt.time(0, 1), 2],
    [None, "Total", None, None, 3.5],
]


def test_a_workbook(tmp_path):
    result = Result(opqueue.read(workbook(tmp_path / "desk.xlsx", Notes=[["By Kim"]], May=SHEET)))
    assert result.rows() == [(0, 30, 120), (60, 120, 240)]
    assert result.counts == (6, 2, 4, 0)


def test_a_workbook_with_two_tables(tmp_path):
    path = workbook(tmp_path / "desk.xlsx", May=SHEET, June=SHEET[:4])
    with pytest.raises(InputError, match=r"'May', 'June'.*--sheet"):
        opqueue.read(path)
    assert len(opqueue.read(path, sheet="june")) == 1
    with pytest.raises(InputError, match="no sheet is named 'July'"):
        opqueue.read(path, sheet="July")


def test_damaged_files(tmp_path):
    frame("naive").to_parquet(tmp_path / "whole.parquet")
    for path in (tmp_path / "whole.parquet", workbook(tmp_path / "whole.xlsx", May=SHEET)):
        with pytest.raises(InputError):
            read(tmp_path, path.read_bytes()[:-200], "cut" + path.suffix)
