"""Cutting lines into named fields: by a plain parser, helped on large inputs by a scanner."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from opqueue.readers.fields.arrays import arrow, coded, codes_of, from_bytes
from opqueue.readers.io.text import Text
from opqueue.readers.kernels.codes import EXACT


@dataclass(frozen=True)
class SplitLines:
    """One row per line. A field is Arrow text, plain or dictionary, and null where it is absent."""

    fits: np.ndarray
    fields: dict[str, pa.Array]


class Splitter(ABC):
    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]: ...

    @property
    def width(self) -> int:
        """How many fields it knows of."""
        return len(self.names)

    @abstractmethod
    def parse(self, lines: pa.Array) -> SplitLines:
        """The plain parser, which defines what is right. Each line ends in LF."""

    @abstractmethod
    def scan(self, data: np.ndarray, starts: np.ndarray, spans: np.ndarray, keep: Any) -> Any:
        """Fills `spans[field, line]` with (from, to), and returns a mask of the lines done."""

    def split(
        self, text: Text, fast: bool = False, keep: Mapping[str, int] | None = None
    ) -> SplitLines:
        """`fast` loads the scanner, which leaves any line that it is not sure of to `parse`."""
        if not fast or not text.count:
            return self.parse(text.lines())
        from opqueue.readers.kernels import dictionary

        data = np.frombuffer(text.data, np.uint8)
        spans = np.full((len(self.names), text.count, 2), -1, np.int32)
        modes = np.array([(keep or {}).get(name, EXACT) for name in self.names], np.int64)
        sure = self.scan(data, text.scanned_starts(), spans, modes)
        rest = np.flatnonzero(~sure)
        spans[:, rest] = -1
        parsed = self.parse(text.lines().take(arrow(rest))) if len(rest) else None
        fields = {}
        for name, span, mode in zip(self.names, spans, modes, strict=True):
            codes, offsets, letters = dictionary.gather(data, span, mode)
            texts = from_bytes(offsets, letters)
            if parsed:
                more_codes, more_texts = codes_of(parsed.fields[name])
                codes[rest] = np.where(more_codes < 0, -1, more_codes + len(texts))
                texts = pa.concat_arrays([texts, more_texts])
            fields[name] = coded(codes, texts)
        if parsed:
            sure[rest] = parsed.fits
        return SplitLines(sure, fields)
