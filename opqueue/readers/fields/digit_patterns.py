"""Parses columns of text by shape: the text with every digit turned into 0.

A column of a million stamps has a handful of shapes. A regular expression reads each shape once,
to learn where the fields are; numpy then reads the digits of all the values that share it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from opqueue.readers.fields.arrays import codes_of
from opqueue.trace.rows import to_numpy
from opqueue.trace.schema import NULL

Texts: TypeAlias = pa.Array | pa.ChunkedArray  # string or binary, plain or dictionary-encoded

LONGEST_VALUE = 96  # bytes
_PROBE = 512


@dataclass(frozen=True)
class Parsed:
    values: np.ndarray  # int64; NULL where the text is null or cannot be read
    resolution: int  # the finest tick that a value was written in; 0 if none was read

    @property
    def valid(self) -> np.ndarray:
        return self.values != NULL


class Digits:
    """Values of one shape. `shape` is decoded as Latin-1, so that positions count bytes."""

    def __init__(self, shape: str, digits: np.ndarray) -> None:
        self.shape, self._digits = shape, digits

    def __len__(self) -> int:
        return len(self._digits)

    def where(self, chosen: np.ndarray) -> "Digits":
        return Digits(self.shape, self._digits[chosen])

    def places(self, span: tuple[int, int]) -> list[int]:
        return [at for at in range(*span) if self.shape[at] == "0"]

    def at(self, places: list[int]) -> np.ndarray:
        """The number spelled by the digits at these places, of which there are at most 18."""
        total = np.zeros(len(self), np.int64)
        for first in range(0, len(places), 4):  # narrow integers are several times faster
            group = places[first : first + 4]
            part = self._digits[:, group[0]].astype(np.uint16)
            for place in group[1:]:
                part *= 10
                part += self._digits[:, place]
            if first:
                total *= 10 ** len(group)
            total += part
        return total

    def number(self, span: tuple[int, int]) -> np.ndarray:
        return self.at(self.places(span))

    def fraction(self, places: list[int], unit: int, zeros: int = 0) -> np.ndarray:
        """`unit` times the decimals at these places, which follow so many zeros; rounded."""
        places = places[:15]
        scale = 10 ** (len(places) + zeros)
        if unit % scale == 0:
            return self.at(places) * (unit // scale)
        return np.rint(self.at(places) * (unit / scale)).astype(np.int64)

    def text(self, span: tuple[int, int]) -> str:
        """As the first value has it."""
        first = self._digits[0]
        return "".join(
            str(first[at]) if self.shape[at] == "0" else self.shape[at] for at in range(*span)
        )


def parse_shapes(texts: Texts, read: Callable[[Digits], Parsed | None]) -> Parsed:
    """Applies `read` to the values of each shape. It returns None for a shape it does not know."""
    distinct, index = distinct_values(texts)
    values = np.full(len(distinct) + (index is not None), NULL)
    ticks = []
    for rows, digits in group_by_shape(distinct):
        if (parsed := read(digits)) is not None:
            values[rows] = parsed.values
            if parsed.valid.any():
                ticks.append(parsed.resolution)
    return Parsed(values if index is None else values[index], min(ticks, default=0))


def distinct_values(texts: Texts) -> tuple[pa.Array, np.ndarray | None]:
    """Where values repeat: the distinct ones and each row's index (-1 for null). Else all."""
    array = whole(texts)
    if not pa.types.is_dictionary(array.type) and not _repeats(array):
        return array, None
    index, distinct = codes_of(array)
    return distinct, index


def _repeats(array: pa.Array) -> bool:
    """Enough to repay hashing. Short values of one width are read as fast as they are hashed."""
    if len(array) < 4 * _PROBE:
        return False
    widths = np.diff(bytes_of(probe := array[:_PROBE])[0])
    if widths.min() == widths.max():
        return widths[0] > 18 and len(probe.unique()) < 0.2 * _PROBE
    return len(probe.unique()) < 0.6 * _PROBE


def whole(column: Texts) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def group_by_shape(array: pa.Array) -> Iterator[tuple[np.ndarray | slice, Digits]]:
    """The rows that have each shape, and their digits. Nulls and very long texts are left out."""
    if array.null_count == len(array):
        return
    offsets, data = bytes_of(array)
    digits, shapes = digits_and_shapes(data)
    width = int(offsets[1])
    alike = (
        not array.null_count and 0 < width <= LONGEST_VALUE and (np.diff(offsets) == width).all()
    )
    if alike and (shapes[width:] == shapes[:-width]).all():
        shape = shapes[:width].tobytes().decode("latin-1")
        yield slice(len(array)), Digits(shape, digits.reshape(-1, width))
        return
    if array.null_count:
        present = np.frombuffer(array.buffers()[0], np.uint8)
        bits = np.unpackbits(present, bitorder="little")[array.offset :][: len(array)]
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(shapes)]
    coded = pa.Array.from_buffers(pa.binary(), len(array), buffers).dictionary_encode()
    codes = to_numpy(coded.indices, np.int32(-1))
    order = np.argsort(codes.astype(np.min_scalar_type(len(coded.dictionary))), kind="stable")
    ends = np.cumsum(np.bincount(codes)).tolist()
    for text, start, end in zip(coded.dictionary.to_pylist(), [0, *ends], ends, strict=False):
        rows = order[start:end]
        if array.null_count:
            rows = rows[bits[rows] == 1]
        if len(rows) and 0 < len(text) <= LONGEST_VALUE and b"0" in text:
            picked = windows(digits, f"V{len(text)}")[offsets[rows]].view(np.uint8)
            picked = picked.reshape(-1, len(text))
            yield rows, Digits(text.decode("latin-1"), picked)


def windows(data: np.ndarray, dtype: str) -> np.ndarray:
    """An item of this type at every byte, so that picking a stretch of bytes is one copy."""
    return np.ndarray(max(0, len(data) - np.dtype(dtype).itemsize + 1), dtype, data, 0, (1,))


def digits_and_shapes(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of bytes: each digit's value with 0 elsewhere, and the bytes with `0` for each digit."""
    digits = data - np.uint8(48)
    digits *= (digits < 10).view(np.uint8)
    return digits, data - digits


def bytes_of(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Where each text starts, from 0, and all the bytes."""
    if array.type not in (pa.string(), pa.binary()):
        array = array.cast(pa.string())
    _, starts, data = array.buffers()
    offsets = np.frombuffer(starts, np.int32, array.offset + len(array) + 1)[array.offset :]
    return offsets - offsets[0], np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]


def spelled(shape: str) -> str:
    """In lower case, with the UTF-8 of µ, − and unusual spaces turned into as many ASCII bytes."""
    for sign, plain in _PLAIN.items():
        shape = shape.replace(sign, plain)
    return shape.encode("latin-1").lower().decode("latin-1")


_PLAIN = {
    sign.encode().decode("latin-1"): plain
    for sign, plain in {
        "µ": " u",
        "μ": " u",
        "−": "  -",
        "’": "'''",
        "\u00a0": "  ",
        "\u2009": "   ",
        "\u202f": "   ",
    }.items()
}
