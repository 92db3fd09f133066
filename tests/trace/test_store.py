import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import opqueue
from opqueue.runtime.files import atomic_writer
from opqueue.trace import store
from opqueue.trace.builder import TraceBuilder
from opqueue.trace.meta import Meta
from opqueue.trace.schema import MAX_LABELS
from opqueue.trace.store import open_part, open_store, write_store
from tests.support import make_trace, poisson


def test_a_store_opens_in_pandas_sorted_and_whole(tmp_path):
    trace = make_trace(
        arrival=[2, 1], departure=[None, 4], cls=["b", "a"], id=["y", "x"], slots=[1, 8]
    )
    write_store(trace, tmp_path / "t.parquet")
    frame = pd.read_parquet(tmp_path / "t.parquet")
    assert list(frame["id"]) == ["x", "y"]
    assert list(frame["class"]) == ["a", "b"]
    assert list(frame["slots"]) == [8, 1]
    assert str(frame["arrival"].dtype) == "datetime64[ns, UTC]"
    assert list(frame["departure"].isna()) == [False, True]
    assert open_part(tmp_path / "t.parquet").meta == trace.meta


def test_parts_with_different_labels_join(tmp_path):
    write_store(make_trace(arrival=[1, 3], cls=["a", "b"]), tmp_path / "1")
    write_store(make_trace(arrival=[2, 4], cls=["c", "a"]), tmp_path / "2")
    assert list(open_store([tmp_path / "1", tmp_path / "2"]).to_pandas()["class"]) == list("acba")


def test_shuffled_rows_that_spill_to_disk_come_back_in_order():
    arrival = np.random.default_rng(0).permutation(50_000)
    builder = TraceBuilder(block_rows=4096, memory_bytes=0)
    for part in np.array_split(arrival, 9):
        builder.add(pa.table({"arrival": part, "departure": part * 2}))
    departures = np.concatenate([rows["departure"] for rows in builder.finish(Meta()).batches()])
    assert (departures == np.arange(50_000) * 2).all()


def test_classes_past_the_cap_are_other_but_a_frequent_latecomer_is_kept():
    names = [f"/once/{k}" for k in range(2 * MAX_LABELS)] + ["/busy"] * 1000
    trace = make_trace(arrival=range(len(names)), cls=names, block_rows=1000)
    counts = trace.to_pandas()["class"].value_counts()
    assert len(counts) <= MAX_LABELS
    assert (counts.sum(), counts["/busy"]) == (len(names), 1000)
    assert [notice.code for notice in trace.meta.warnings] == ["too_many_labels"]


def test_a_short_window_reads_only_the_row_groups_near_it(tmp_path, monkeypatch):
    arrival, response = poisson(1_200_000, 100, 0.01)
    response[0] = arrival[-1]
    write_store(make_trace(arrival=arrival, departure=arrival + response), tmp_path / "t")
    read, load = set(), store._RowGroup.__call__
    monkeypatch.setattr(
        store._RowGroup, "__call__", lambda self, ids: read.add(self.number) or load(self, ids)
    )
    overall = opqueue.analyze(open_part(tmp_path / "t"), start=6000, end=6100).overall
    assert overall.in_system.mean == pytest.approx(2, abs=0.05)
    assert len(read) <= 3 < pq.read_metadata(tmp_path / "t").num_row_groups


def test_a_newer_or_damaged_store_is_refused(tmp_path):
    path = tmp_path / "t.parquet"
    write_store(make_trace(arrival=poisson(5000, 1, 1)[0]), path)
    content = bytearray(path.read_bytes())
    content[500:520] = bytes(20)
    path.write_bytes(content)
    with pytest.raises(opqueue.InputError, match="Ingest its logs again"):
        open_part(path).to_arrow()
    newer = pa.table({"arrival": [1]}).replace_schema_metadata(
        {"opqueue": json.dumps({"version": 99})}
    )
    pq.write_table(newer, path)
    with pytest.raises(opqueue.InputError, match="Upgrade opqueue"):
        open_part(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out").write_text("old")
    with (
        pytest.raises(opqueue.OutputError, match="No space left"),
        atomic_writer(tmp_path / "out") as sink,
    ):
        sink.write(b"new")
        raise OSError(28, "full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
