"""Event logs, in one file or several. Tables with one instant per row may be part of one."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from opqueue.errors import InputError
from opqueue.readers.events.pairing import Joined, join_by_id, join_in_order, scrambled
from opqueue.readers.events.sorter import Sorter
from opqueue.readers.fields.arrays import coded, codes_of, strings
from opqueue.readers.fields.digit_patterns import bytes_of, windows
from opqueue.readers.format import Batch, Options, Reading, Reject
from opqueue.readers.table.columns.vocabulary import ARRIVE, DEPART, START
from opqueue.runtime.threads import ordered_map
from opqueue.trace.labels import Vocabulary
from opqueue.trace.meta import Notice
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NEVER, TIMES

_KINDS = {"arrival": ARRIVE, "start": START, "departure": DEPART}
_STAMPS = {"time", *TIMES} - {"upstream"}
_LABELS = ("class", "server", "station")
_LONGEST_ID = 512  # bytes, from its end, that tell an id from others
_MASKS = np.array([(1 << 8 * size) - 1 for size in range(9)], np.uint64)


def holds_events(batch: Batch) -> bool:
    return len(batch.line) > 0 and len(batch.columns.keys() & _STAMPS) == 1


def combine(batches: Iterator[Batch], options: Options) -> Iterator[Batch]:
    """Passes whole requests on, and joins events once all files have been read."""
    log = EventLog()
    try:
        for batch in batches:
            if holds_events(batch):
                log.add(batch)
                batch = replace(batch, columns={}, line=batch.line[:0], reading=None)
            yield batch
        yield from log.requests()
    finally:
        log.close()


class EventLog:
    def __init__(self) -> None:
        self._by_id, self._by_time = Sorter(), Sorter()
        self._vocabulary = Vocabulary()
        self._readings: dict[int, Reading] = {}
        self._opened = NEVER
        self._kinds: set[int] = set()
        self._anonymous: set[int] = set()  # the kinds of event in files that have no ids
        self._unlabelled: set[str] = set()  # labels that some arrival or departure lacks

    def add(self, batch: Batch) -> None:
        (stamp,) = batch.columns.keys() & _STAMPS
        columns, count = dict(batch.columns), len(batch.line)
        time = columns.pop(stamp)
        event = columns.pop("event") if stamp == "time" else np.full(count, _KINDS[stamp], np.int8)
        gate = (event == ARRIVE) | (event == DEPART)
        for name in _LABELS:
            if name in columns:
                columns[name] = self._codes(name, columns[name])
            if gate.any() and (name not in columns or (columns[name][gate] < 0).any()):
                self._unlabelled.add(name)
        columns |= {n: columns[n].astype(np.int32) for n in ("slots", "gauge") if n in columns}
        columns |= {"time": time, "event": event, "line": batch.line}
        columns["source"] = np.full(count, batch.source, np.int32)
        self._note(batch)
        self._opened = min(self._opened, int(time.min()))
        kinds = set(np.flatnonzero(np.bincount(event)).tolist())
        self._kinds |= kinds
        if "id" in columns:
            self._by_id.add(Rows(columns | {"key": _keys(columns["id"])}))
        else:
            self._anonymous |= kinds
            self._by_time.add(Rows(columns | {"key": time}))

    def requests(self) -> Iterator[Batch]:
        if len(self._kinds) == 1:
            name = "departure" if self._kinds == {DEPART} else "arrival"
            for rows in itertools.chain(self._by_id.pieces(), self._by_time.pieces()):
                yield from self._batches(Joined(rows.replace(**{name: rows["time"]})), {})
        elif self._anonymous:
            yield from self._unpaired()
        else:
            join = partial(join_by_id, opened=self._opened, has_arrivals=ARRIVE in self._kinds)
            for joined in ordered_map(join, self._by_id.pieces()):
                yield from self._batches(joined, {"phrase": "events joined by id"})

    def close(self) -> None:
        self._by_id.close()
        self._by_time.close()

    def _unpaired(self) -> Iterator[Batch]:
        for rows in self._by_id.pieces():
            self._by_time.add(rows.replace(key=rows["time"], id=None, parent=None))
        by = [name for name in ("class", "station") if name not in self._unlabelled]
        notice = Notice(
            "no_ids",
            "The events have no ids, so which arrival left when is unknown. Counts, throughput "
            "and mean response hold, but there are no percentiles. If a column tells requests "
            "apart, pass --column id=NAME.",
        )

        def pieces() -> Iterator[Rows]:
            for rows in self._by_time.pieces():
                event = rows["event"]
                if ARRIVE not in self._kinds:
                    event = np.where(event == START, ARRIVE, event)
                yield rows.replace(event=event, **dict.fromkeys({"class", "station"} - {*by}))

        for joined in join_in_order(pieces, self._opened, by):
            changes = {"phrase": "events matched in order", "paired": False, "warnings": (notice,)}
            yield from self._batches(joined, changes)

    def _batches(self, joined: Joined, changes: dict[str, Any]) -> Iterator[Batch]:
        for reason, events in joined.rejected.items():
            for source, rows in _by_source(events):
                rejected = [Reject(line, reason) for line in rows["line"].tolist()]
                yield Batch({}, rows["line"][:0], 0, rejected=rejected, source=source)
        labels = {name: strings(names) for name, names in self._vocabulary.labels.items()}
        for source, rows in _by_source(joined.requests):
            columns = rows.replace(key=None, time=None, event=None, source=None, line=None).columns
            columns |= {n: coded(columns[n], labels[n]) for n in _LABELS if n in columns}
            own = self._readings[source]
            reading = replace(
                own,
                phrase=", ".join(filter(None, [own.phrase, changes.get("phrase")])),
                paired=changes.get("paired", True),
                stamped=None if changes else own.stamped,
                warnings=own.warnings + changes.get("warnings", ()),
            )
            yield Batch(columns, rows["line"], 0, reading, source=source)

    def _note(self, batch: Batch) -> None:
        assert batch.reading is not None
        new, known = batch.reading, self._readings.get(batch.source, batch.reading)
        self._readings[batch.source] = replace(
            new,
            resolution=min(new.resolution, known.resolution),
            offsets=new.offsets | known.offsets,
        )
        _require_one_clock({reading.relative for reading in self._readings.values()})

    def _codes(self, name: str, column: pa.Array) -> np.ndarray:
        index, texts = codes_of(column)
        return np.array([*self._vocabulary.encode(name, texts.to_pylist(), index), -1], np.int16)[
            index
        ]


def _require_one_clock(relative: set[bool]) -> None:
    if len(relative) > 1:
        raise InputError(
            "Some files of the event log have calendar times and others plain seconds, so they "
            "share no clock. Write them all the same way."
        )


def _by_source(rows: Rows) -> Iterator[tuple[int, Rows]]:
    sources = np.flatnonzero(np.bincount(rows["source"])).tolist() if len(rows) else []
    for source in sources:
        yield source, rows if len(sources) == 1 else rows.take(rows["source"] == source)


def _keys(ids: pa.Array) -> np.ndarray:
    """A number for each id: its last 8 bytes plus a 64-bit hash of the rest. Ids that count up
    get keys that count up, which keeps sorting cheap."""
    offsets, data = bytes_of(ids)
    words = windows(np.concatenate([np.zeros(8, np.uint8), data]), ">u8")
    keys = np.zeros(len(ids), np.uint64)
    rows, ends, left = np.arange(len(ids)), offsets[1:], np.diff(offsets)
    for place in range(_LONGEST_ID // 8):
        word = words[ends].astype(np.uint64) & _MASKS[np.minimum(left, 8)]
        if place:
            keys[rows] += scrambled(word ^ scrambled(np.array([place], np.uint64)))
        else:
            keys = word
        more = left > 8
        if not more.any():
            break
        rows, ends, left = rows[more], ends[more] - 8, left[more] - 8
    return keys.view(np.int64)
