"""Trace rows as numpy columns, and their conversion from and to Arrow."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from opqueue.trace.schema import LABELS, MISSING, NEVER, NULL, SCHEMA, TEXTS, TIMES

Labels = Mapping[str, Sequence[str]]  # for each label column, the names that its codes stand for


class Rows:
    """Equal-length columns. Times are int64 nanoseconds or NULL, labels int16 codes or -1.

    A column with no values is left out and reads as its `MISSING` value at no cost. `id` and
    `parent` stay Arrow arrays. Never write into a column: rows share them.
    """

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self.columns = dict(columns)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Any:
        if name in self.columns:
            return self.columns[name]
        if name in TEXTS:
            return pa.nulls(len(self), pa.string())
        return np.broadcast_to(MISSING[name], len(self))

    @cached_property
    def entered(self) -> np.ndarray:
        """The sort key: the arrival or, failing that, the first instant known to be inside."""
        if "since" not in self:
            return self["arrival"]
        return np.where(self["arrival"] == NULL, self["since"], self["arrival"])

    @cached_property
    def left(self) -> np.ndarray:
        """The departure; NEVER if unfinished; `entered` if it left at an unknown time."""
        unknown = self["departure"] == NULL
        if not unknown.any():
            return self["departure"]
        stand_in = np.where(self["outcome"] < 0, NEVER, self.entered)
        return np.where(unknown, stand_in, self["departure"])

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in self.columns.values())

    def take(self, index: np.ndarray | slice) -> "Rows":
        """The rows at positions, under a mask, or in a slice."""
        if isinstance(index, slice):
            return Rows({name: column[index] for name, column in self.columns.items()})
        at = np.flatnonzero(index) if index.dtype == bool else index
        return Rows({name: column.take(at) for name, column in self.columns.items()})

    def replace(self, **columns: Any) -> "Rows":
        """With these columns set, or dropped where None."""
        return Rows({k: v for k, v in {**self.columns, **columns}.items() if v is not None})

    def recoded(self, codes: Mapping[str, np.ndarray]) -> "Rows":
        """With each label's code looked up in its column's table, whose last entry is -1."""
        return self.replace(
            **{name: new[self[name]] for name, new in codes.items() if name in self}
        )

    def sorted(self) -> "Rows":
        """By entry, ties in their present order."""
        entered = self.entered
        if (entered[1:] >= entered[:-1]).all():
            return self
        return self.take(np.argsort(entered, kind="stable"))

    @staticmethod
    def concat(parts: Iterable["Rows"]) -> "Rows":
        filled = [part for part in parts if len(part)]
        if len(filled) == 1:
            return filled[0]
        names = dict.fromkeys(name for part in filled for name in part.columns)
        join = {name: pa.concat_arrays if name in TEXTS else np.concatenate for name in names}
        return Rows({name: join[name]([part[name] for part in filled]) for name in names})

    def to_arrow(self, labels: Labels) -> pa.Table:
        arrays = []
        for field in SCHEMA:
            name = field.name
            if name in TEXTS:
                arrays.append(self[name])
            elif name == "slots":
                arrays.append(_to_arrow(self[name], None, field.type))
            elif name in LABELS:
                codes = _to_arrow(self[name].astype(np.int32), -1, pa.int32())
                names = pa.array(labels[name], pa.string())
                arrays.append(pa.DictionaryArray.from_arrays(codes, names))
            else:
                arrays.append(_to_arrow(self[name], MISSING[name], field.type))
        return pa.Table.from_arrays(arrays, schema=SCHEMA)


def _to_arrow(values: np.ndarray, missing: Any, kind: pa.DataType) -> pa.Array:
    valid = None if missing is None else np.packbits(values != missing, bitorder="little")
    buffers = [valid if valid is None else pa.py_buffer(valid), pa.py_buffer(values.copy())]
    return pa.Array.from_buffers(kind, len(values), buffers)


def to_numpy(array: pa.Array, missing: np.generic) -> np.ndarray:
    """A fixed-width array's values, with `missing` for nulls. Arrow's own way imports pandas."""
    validity, data = array.buffers()[:2]
    stop = array.offset + len(array)
    values = np.frombuffer(data, missing.dtype, stop)[array.offset :]
    if not array.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=stop, bitorder="little")
    return np.where(valid[array.offset :], values, missing)


def from_arrow(table: pa.Table, encode: Any) -> Rows:
    """Rows from any subset of the schema's columns; times may be plain int64 nanoseconds.

    `encode(column, names, indices)` gives the codes of a label column's names.
    """
    columns: dict[str, Any] = {}
    for name in table.column_names:
        chunks = table[name]
        if chunks.null_count == len(chunks):
            continue
        array = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
        if name in LABELS:
            if not pa.types.is_dictionary(array.type):
                array = array.dictionary_encode()
            indices = to_numpy(_cast(array.indices, pa.int32()), np.int32(-1))
            codes = encode(name, array.dictionary.to_pylist(), indices)
            columns[name] = np.array([*codes, -1], np.int16)[indices]
            continue
        if name in SCHEMA.names and not (name in TIMES and array.type == pa.int64()):
            array = _cast(array, SCHEMA.field(name).type)
        columns[name] = array if name in TEXTS else to_numpy(array, MISSING[name])
    if "slots" in columns and (columns["slots"] == 1).all():
        del columns["slots"]
    return Rows(columns)


def _cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    return array if array.type == kind else array.cast(kind)
