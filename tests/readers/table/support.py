"""Reading a text as a user would, and looking at the result in plain seconds."""

import datetime as dt

import pyarrow as pa

import opqueue
from opqueue.readers.io import file

TIMES = ("arrival", "start", "departure", "service", "since")
NOON = int(dt.datetime(2024, 5, 17, 12, tzinfo=dt.UTC).timestamp())  # 1715947200


class Result:
    def __init__(self, trace):
        self.trace, self.meta, self._table = trace, trace.meta, trace.to_arrow()
        self.warnings = {notice.code: notice.message for notice in trace.meta.warnings}
        counts = ("lines", "requests", "skipped", "rejected")
        self.counts = tuple(trace.meta.total(count) for count in counts)

    def __getitem__(self, name):
        """Instants on the calendar are given as seconds after NOON."""
        if name not in TIMES:
            return self._table[name].to_pylist()
        origin = NOON * 10**9 if self.meta.zone and name != "service" else 0
        values = self._table[name].cast(pa.int64()).to_pylist()
        return [None if value is None else (value - origin) / 1e9 for value in values]

    def rows(self, *names):
        return list(zip(*(self[name] for name in names or TIMES[:3]), strict=True))


def read(folder, text, name="input.csv", **options):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return Result(opqueue.read(path, **options))


def in_small_blocks(monkeypatch, size=1):
    """Has every input read a few lines at a time, as a large one is."""

    def runs(chunks):
        lines = b"".join(chunks).splitlines(keepends=True)
        return (b"".join(lines[at : at + size]) for at in range(0, len(lines), size))

    monkeypatch.setattr(file, "_whole_lines", runs)
