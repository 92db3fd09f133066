"""Stretches of a text, by their offsets. Faster than regular expressions that capture."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opqueue.readers.fields.arrays import arrow, codes_of
from opqueue.readers.fields.digit_patterns import bytes_of, digits_and_shapes, windows
from opqueue.readers.io.text import Text
from opqueue.trace.rows import to_numpy


@dataclass(frozen=True)
class Slices:
    """In rising order, and not overlapping."""

    data: np.ndarray  # of bytes
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def lines(cls, text: Text) -> "Slices":
        return cls(np.frombuffer(text.data, np.uint8), text.starts[:-1], text.starts[1:] - 1)

    @classmethod
    def of(cls, texts: pa.Array) -> "Slices":
        offsets, data = bytes_of(texts)
        return cls(data, offsets[:-1], offsets[1:])

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: np.ndarray) -> "Slices":
        return Slices(self.data, self.starts[rows], self.ends[rows])

    def between(self, starts: np.ndarray, ends: np.ndarray) -> "Slices":
        """Narrowed to these offsets in the text."""
        starts = np.minimum(np.maximum(starts, self.starts), self.ends)
        return Slices(self.data, starts, np.minimum(np.maximum(ends, starts), self.ends))

    def begin_with(self, prefix: bytes) -> np.ndarray:
        rows = np.flatnonzero(self.ends - self.starts >= len(prefix))
        rows = rows[self.data[self.starts[rows]] == prefix[0]]
        found = np.zeros(len(self), bool)
        if len(rows):
            found[rows] = windows(self.data, f"S{len(prefix)}")[self.starts[rows]] == prefix
        return found

    def find(self, literal: str) -> np.ndarray:
        """The offset in the text at which each first has it, or else at which each ends."""
        if not len(self):
            return self.ends
        at = to_numpy(pc.find_substring(self._with_gaps(), literal), np.int32(-1))[::2]
        return np.where(at < 0, self.ends, self.starts + at)

    def texts(self) -> pa.Array:
        if not len(self):
            return pa.nulls(0, pa.string())
        rows = arrow(np.arange(0, 2 * len(self), 2, dtype=np.int32))
        return pc.take(self._with_gaps(hidden=False), rows, boundscheck=False).view(pa.string())

    def match(self, pattern: re.Pattern[bytes]) -> dict[str, "Slices"]:
        """The named groups, empty where they do not match. The pattern sees every digit as 0, and
        runs once for each distinct shape."""
        offsets, data = bytes_of(self.texts())
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(digits_and_shapes(data)[1])]
        index, shapes = codes_of(pa.Array.from_buffers(pa.binary(), len(self), buffers))
        matches = [pattern.match(shape) for shape in shapes.to_pylist()]
        groups = {}
        for name in pattern.groupindex:
            places = np.array([m.span(name) if m else (0, 0) for m in matches], np.int32).reshape(
                -1, 2
            )
            groups[name] = self.between(*(self.starts + places[:, side][index] for side in (0, 1)))
        return groups

    def otherwise(self, other: "Slices") -> "Slices":
        """`other` where these are empty."""
        own = self.filled
        return Slices(
            self.data,
            np.where(own, self.starts, other.starts),
            np.where(own, self.ends, other.ends),
        )

    @property
    def filled(self) -> np.ndarray:
        return self.ends > self.starts

    def _with_gaps(self, hidden: bool = True) -> pa.Array:
        """The spans and the gaps between them, in turn, as Arrow values. Nothing is copied."""
        offsets = np.empty(2 * len(self), np.int32)
        offsets[::2], offsets[1::2] = self.starts, self.ends
        valid = pa.py_buffer(b"\x55" * (len(offsets) // 8 + 1)) if hidden else None
        buffers = [valid, pa.py_buffer(offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)
