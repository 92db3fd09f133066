"""Collects rows in any order into a trace, spilling to disk past a fixed amount of memory."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from opqueue.runtime.spill import Spill
from opqueue.trace.blocks import BLOCK_ROWS, Block, Extent, Held
from opqueue.trace.labels import Vocabulary
from opqueue.trace.meta import Meta, Notice
from opqueue.trace.rows import Labels, Rows, from_arrow
from opqueue.trace.schema import MAX_LABELS, NULL, OTHER
from opqueue.trace.trace import Trace

MEMORY_BYTES = 320 << 20
# Shuffled input is sorted in runs of this size; reading holds a block or two of every run.
RUN_ROWS = 24 * BLOCK_ROWS


class TraceBuilder:
    """`add` rows, then `finish`. Not thread-safe. Ties in arrival keep the order of adding."""

    def __init__(self, block_rows: int = BLOCK_ROWS, memory_bytes: int = MEMORY_BYTES) -> None:
        self._block_rows, self._room = block_rows, memory_bytes
        self._vocabulary = Vocabulary()
        self._blocks: list[Block] = []
        self._run: list[Rows] = []
        self._spill = Spill()

    def add(self, rows: pa.Table | Rows) -> None:
        """Takes any subset of the schema's columns. Every row has at least one instant, and
        arrival <= start <= departure. Service is departure - start unless given."""
        if isinstance(rows, pa.Table):
            rows = from_arrow(rows, self._vocabulary.encode)
        if len(rows):
            self._run.append(_completed(rows))
        if sum(map(len, self._run)) >= RUN_ROWS or self._is_orderly():
            self._close_run()

    def finish(self, meta: Meta, labels: Labels | None = None) -> Trace:
        """The trace. `labels` names the codes where `Rows` were added and not tables."""
        self._close_run()
        notices = tuple(
            Notice(
                "too_many_labels",
                f"The input has about {MAX_LABELS:,} or more {column} names; the rarest count as "
                f"'{OTHER}'."
                + (" Merge them with --group 'PATTERN=NAME'." if column == "class" else ""),
            )
            for column in sorted(self._vocabulary.overflowed)
        )
        meta = replace(meta, warnings=meta.warnings + notices)
        return Trace(self._blocks, {**self._vocabulary.labels, **(labels or {})}, meta)

    def _is_orderly(self) -> bool:
        """Whether the run can close early, as it barely reaches back into earlier blocks."""
        if sum(map(len, self._run)) < self._block_rows:
            return False
        if not self._blocks:
            return True
        frontier = self._blocks[-1].extent.last_entry
        probe = self._run[0].entered[::64]
        return bool(np.mean(probe < frontier) < 0.1)

    def _close_run(self) -> None:
        rows, self._run = Rows.concat(self._run).sorted(), []
        pieces = round(len(rows) / self._block_rows) or min(1, len(rows))
        for piece in range(pieces):
            block = rows.take(slice(len(rows) * piece // pieces, len(rows) * (piece + 1) // pieces))
            self._room -= block.nbytes
            if self._room >= 0:
                self._blocks.append(Block(Extent.of(block), Held(block)))
            else:
                spilled = _Spilled(self._spill, self._spill.keep(block.columns))
                self._blocks.append(Block(Extent.of(block), spilled))


def _completed(rows: Rows) -> Rows:
    """With the columns that follow from the others: `service` and `since`."""
    start, departure = rows["start"], rows["departure"]
    if "start" in rows and "departure" in rows:
        follows = (rows["service"] == NULL) & (start != NULL) & (departure != NULL)
        rows = rows.replace(service=np.where(follows, departure - start, rows["service"]))
    unplaced = rows.entered == NULL
    if unplaced.any():
        earliest = np.where(start == NULL, departure, start)
        rows = rows.replace(since=np.where(unplaced, earliest, rows["since"]))
    return rows


@dataclass(frozen=True)
class _Spilled:
    spill: Spill
    offset: int

    def __call__(self, ids: bool) -> Rows:
        return Held(Rows(self.spill.load(self.offset)))(ids)

    def __reduce__(self) -> tuple[type, tuple[Rows]]:
        return Held, (self(True),)  # another process cannot open the file
