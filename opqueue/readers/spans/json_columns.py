"""Nested JSON by columns, with no Python object for any value.

A node is the number of an opening bracket, or -1 for none. Every method takes an array of nodes
and gives one answer for each. Only the nesting is checked, not the rest of the grammar.
"""

import json
from decimal import Decimal, InvalidOperation
from functools import cache, cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opqueue.readers.fields.arrays import arrow, from_bytes, rewritten, strings
from opqueue.readers.kernels.codes import BRACE, PADDING
from opqueue.readers.spans.json_index import index_json, key_hashes
from opqueue.trace.rows import to_numpy
from opqueue.trace.schema import NULL


class JsonColumns:
    """`data` begins outside any string, within `depth` brackets. `fast` is for large inputs."""

    def __init__(self, data: bytes, depth: int = 0, fast: bool = False) -> None:
        padded = data + bytes(PADDING)
        self._bytes = np.frombuffer(padded, np.uint8)
        self._index = index_json(padded, depth, fast)
        self.places, self.depths = self._index.places, self._index.depths
        self.end = len(data)
        self._named: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def _keys(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The keys of this name, and the node that holds each."""
        if name not in self._named:
            index = self._index
            keys = np.flatnonzero(index.key_hashes == _hash_of(name))
            self._named[name] = keys, index.inside.take(index.preceding.take(keys)).astype(np.intp)
        return self._named[name]

    def lookup(self, nodes: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Where each node stands in `among`, or -1."""
        if not len(among):
            return np.full(len(nodes), -1)
        if np.array_equal(nodes, among) and among.min() >= 0:
            return np.arange(len(nodes))
        table = np.full(len(self.places) + 1, -1)
        table[among] = np.arange(len(among))
        table[-1] = -1
        return table.take(nodes)

    def depth_of(self, name: str) -> int | None:
        """That of the outermost object with this key."""
        holders = self._keys(name)[1]
        return int(self.depths[holders[holders >= 0]].min()) if (holders >= 0).any() else None

    def having(self, *names: str) -> np.ndarray:
        """The objects before `end` that have one of these keys, in order."""
        chosen = np.zeros(len(self.places) + 1, bool)
        for name in names:
            chosen[self._keys(name)[1]] = True
        return np.flatnonzero(chosen[: np.searchsorted(self.places, self.end)])

    def parent(self, nodes: np.ndarray, levels: int = 1) -> np.ndarray:
        for _ in range(levels):
            nodes = self._index.inside.take(np.maximum(nodes - 1, -1))
        return nodes

    def is_object(self, nodes: np.ndarray) -> np.ndarray:
        return (nodes >= 0) & (self._bytes.take(self.places.take(nodes)) == BRACE)

    @cached_property
    def _objects(self) -> tuple[np.ndarray, np.ndarray]:
        objects = np.flatnonzero(self._bytes.take(self.places) == BRACE)
        return objects, self.parent(objects)

    def elements(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objects directly inside these nodes, and for each the position of its holder."""
        objects, parents = self._objects
        holders = self.lookup(parents, nodes)
        held = np.flatnonzero(holders >= 0)
        return objects.take(held), holders.take(held)

    def key_of(self, nodes: np.ndarray) -> pa.Array:
        """The keys whose values these nodes are; the nodes are in order."""
        index = self._index
        keys = np.searchsorted(index.key_starts, self.places[nodes]) - 1
        starts = index.key_starts[keys]
        return self._cut(starts, starts + index.key_lengths[keys], np.arange(len(keys)))

    def child(self, nodes: np.ndarray, name: str) -> np.ndarray:
        """The object or array under a key."""
        keys, holders = self._keys(name)
        starts, following = (
            self._index.value_starts.take(keys),
            self._index.preceding.take(keys) + 1,
        )
        nested = self.places.take(following, mode="clip") == starts
        return np.append(np.where(nested, following, -1), -1).take(self.lookup(nodes, holders))

    def text(self, nodes: np.ndarray, name: str) -> pa.Array:
        """The string, number or truth value under a key, as written. Null if there is none or it
        is empty."""
        keys, holders = self._keys(name)
        if not len(keys):
            return pa.nulls(len(nodes), pa.string())
        starts, ends = self._index.value_starts.take(keys), self._index.value_ends.take(keys)
        return self._cut(starts, ends, self.lookup(nodes, np.where(ends > starts, holders, -1)))

    def _cut(self, starts: np.ndarray, ends: np.ndarray, which: np.ndarray) -> pa.Array:
        edges = np.full(2 * len(starts) + 1, len(self._bytes), np.int32)
        edges[:-1:2], edges[1::2] = starts, ends
        if (edges[1:] < edges[:-1]).any():  # only in what is not JSON
            edges = np.maximum.accumulate(edges)
        return from_bytes(edges, self._bytes).take(arrow(2 * which, which >= 0))

    def whole(self, nodes: np.ndarray, name: str) -> np.ndarray:
        """The number under a key, quoted or not, as an integer; NULL if there is none."""
        texts = self.text(nodes, name)
        try:
            return to_numpy(pc.cast(texts, pa.int64()), np.int64(NULL))
        except pa.ArrowInvalid:
            return np.array([_rounded(text) for text in texts.to_pylist()], np.int64)


@cache
def _hash_of(name: str) -> np.int32:
    spelled = np.frombuffer(name.encode(), np.uint8)
    return np.int32(key_hashes(spelled, np.zeros(1, int), np.array([len(spelled)]))[0])


def _rounded(text: str | None) -> int:
    try:
        number = Decimal(text or "")
        return round(number) if abs(number) < 2**62 else NULL
    except (InvalidOperation, ArithmeticError):
        return NULL


def unescaped(texts: pa.Array) -> pa.Array:
    """Strings as JSON means them, in a dictionary array."""

    def meant(text: str) -> str:
        try:
            return str(json.loads(f'"{text}"', strict=False))
        except ValueError:
            return text

    def change(distinct: pa.Array) -> pa.Array:
        if not pc.any(pc.match_substring(distinct, "\\")).as_py():
            return distinct
        return strings([text and meant(text) for text in distinct.to_pylist()])

    return rewritten(texts, change)
