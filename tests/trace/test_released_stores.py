"""Stores that each release wrote from the logs in `released/`. They are never written again."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import opqueue
from opqueue.trace.schema import FORMAT_VERSION
from tests.readers.logs import rows

RELEASED = Path(__file__).parent / "released"
VERSIONS = range(1, FORMAT_VERSION + 1)


@pytest.mark.parametrize("suffix", ["", ".parquet"])
@pytest.mark.parametrize("version", VERSIONS)
def test_it_opens_whole(version, suffix):
    store = RELEASED / f"version-{version}{suffix}"
    found, written = opqueue.read(store).to_pandas(), pd.read_csv(RELEASED / "requests.csv")
    for name, column in written.items():
        if name in ("arrival", "start", "departure"):
            column = pd.to_datetime(column, format="ISO8601")
        assert found[name].dropna().to_dict() == column.dropna().to_dict(), name
    report = opqueue.analyze(store).to_dict()
    assert report["window"]["start"].endswith("+01:00")
    assert (report["input"]["lines"], report["input"]["skipped"]) == (5, 1)
    assert report["overall"]["in_system"] == {"mean": (3 + 1 + 2.5 + 2) / 4, "max": 3}


@pytest.mark.parametrize("version", VERSIONS)
def test_a_folder_still_knows_its_logs(version, tmp_path):
    store = shutil.copytree(RELEASED / f"version-{version}", tmp_path / "store")
    opqueue.ingest(RELEASED / "requests.csv", store)
    assert len(opqueue.read(store)) == 4


@pytest.mark.parametrize("suffix", ["", ".parquet"])
def test_version_2_has_the_upstream_time(suffix):
    trace = opqueue.read(RELEASED / f"upstream-2{suffix}")
    assert rows(trace, "server", "upstream") == [
        ("10.0.0.1:80", 0.25),
        (None, None),
        ("10.0.0.2:80", 0.125),
    ]


@pytest.mark.parametrize("version", VERSIONS)
def test_a_store_and_its_copy_tell_how_old_their_rows_are(version, tmp_path):
    store = RELEASED / f"version-{version}"
    assert opqueue.read(store).meta.version == version
    assert opqueue.ingest(store, tmp_path / "copy.parquet").meta.version == version
    assert opqueue.read([store, RELEASED / "upstream.log"]).meta.version == version
    assert opqueue.read(RELEASED / "requests.csv").meta.version == FORMAT_VERSION


def test_a_folder_of_version_1_takes_new_logs_and_keeps_its_part(tmp_path):
    store = shutil.copytree(RELEASED / "version-1", tmp_path / "store")
    (old,) = store.iterdir()
    before = old.read_bytes()
    opqueue.ingest(RELEASED / "upstream.log", store)
    trace = opqueue.read(store)
    assert rows(trace, "upstream") == [(None,)] * 4 + [(0.25,), (None,), (0.125,)]
    assert (trace.meta.version, old.read_bytes()) == (1, before)
    assert opqueue.analyze(store).to_dict()["input"]["requests"] == 7
    frame = pd.read_parquet(store, schema=trace.to_arrow().schema)
    assert (len(frame), frame.upstream.count()) == (7, 2)


def test_a_table_keeps_the_part_that_version_1_gave_it(tmp_path):
    """A table has no checksums, so only its part's name keeps it from counting twice."""
    opqueue.ingest(pd.DataFrame({"arrival": [1, 2], "departure": [3, 4]}), tmp_path / "store")
    assert [part.name for part in (tmp_path / "store").iterdir()] == [
        "part-70b56570e2afc4d5.parquet"
    ]
