"""Stores that each release wrote from `released/requests.csv`. They are never written again."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import opqueue
from opqueue.trace.schema import FORMAT_VERSION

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
