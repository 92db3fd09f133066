"""Nested JSON by columns: where its brackets and keys lie, with no Python object for any value.

A node is the number of an opening bracket, or -1 for none. Every method takes an array of nodes
and gives one answer for each. Only the nesting is checked, not the rest of the grammar.
"""

import json
from decimal import Decimal, InvalidOperation
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opqueue.readers.arrays import arrow, rewritten, strings
from opqueue.trace.rows import to_numpy
from opqueue.trace.schema import NULL

_WIDEST = 32  # of a number or a key that is looked up
_QUOTE, _COLON, _BRACE = b'":{'
_ENDS_A_NUMBER = np.isin(np.arange(256), list(b",}] \t\r\n\0"))


def quote_positions(data: bytes) -> np.ndarray:
    if b"\\" in data:
        data = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    return np.flatnonzero(np.frombuffer(data, np.uint8) == _QUOTE)


class Outline:
    """`data` begins outside any string, within `depth` brackets."""

    def __init__(self, data: bytes, depth: int = 0) -> None:
        self.bytes = np.frombuffer(data + bytes(_WIDEST + 8), np.uint8)
        self._quotes = quote_positions(data)
        folded = self.bytes | 32  # square brackets become braces
        self.places = self._unquoted(np.flatnonzero((folded == _BRACE) | (folded == _BRACE + 2)))[0]
        self._opens = folded[self.places] == _BRACE
        self.depths = depth + np.cumsum(np.where(self._opens, 1, -1))  # after each bracket
        self.end = len(data)
        self._named: dict[str, np.ndarray] = {}

    def _unquoted(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those outside strings, and how many quotes come before each."""
        before = np.searchsorted(self._quotes, places)
        outside = before & 1 == 0
        return places[outside], before[outside]

    @cached_property
    def _keys(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Of each key: its colon, the number of the next quote, its start and its length."""
        colons, quote = self._unquoted(np.flatnonzero(self.bytes == _COLON))
        first = np.searchsorted(quote, 2)
        starts = self._quotes[quote[first:] - 2] + 1
        return colons[first:], quote[first:], starts, self._quotes[quote[first:] - 1] - starts

    @cached_property
    def _inside(self) -> np.ndarray:
        """The innermost node that is open after each bracket; and last, -1."""
        order = np.argsort(self.depths.clip(-1, 999).astype(np.int16), kind="stable")
        latest = order[np.maximum.accumulate(self._opens[order] * np.arange(len(order)))]
        inside = np.full(len(order) + 1, -1)
        same = self._opens[latest] & (self.depths[latest] == self.depths[order])
        inside[order] = np.where(same, latest, -1)
        return inside

    def _keys_named(self, name: str) -> np.ndarray:
        if name not in self._named:
            _, _, starts, lengths = self._keys
            words = np.ndarray(len(self.bytes) - 7, "<u8", self.bytes, strides=1)
            keys, spelled = np.flatnonzero(lengths == len(name)), name.encode()
            for at in range(0, len(spelled), 8):
                part = spelled[at : at + 8]
                found = words[starts[keys] + at] & np.uint64(256 ** len(part) - 1)
                keys = keys[found == int.from_bytes(part, "little")]
            self._named[name] = keys
        return self._named[name]

    def _owners(self, keys: np.ndarray) -> np.ndarray:
        return self._inside[np.searchsorted(self.places, self._keys[0][keys]) - 1]

    def lookup(self, nodes: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Where each node stands in `among`, or -1."""
        table = np.full(len(self.places) + 1, -1)
        table[among[::-1]] = np.arange(len(among))[::-1]
        table[-1] = -1
        return table[nodes]

    def depth_of(self, name: str) -> int | None:
        """That of the outermost object with this key."""
        before = np.searchsorted(self.places, self._keys[0][self._keys_named(name)]) - 1
        return int(self.depths[before[before >= 0]].min()) if (before >= 0).any() else None

    def having(self, *names: str) -> np.ndarray:
        """The objects before `end` that have one of these keys, in order."""
        chosen = np.zeros(len(self.places) + 1, bool)
        for name in names:
            chosen[self._owners(self._keys_named(name))] = True
        return np.flatnonzero(chosen[:-1] & (self.places < self.end))

    def parent(self, nodes: np.ndarray, levels: int = 1) -> np.ndarray:
        for _ in range(levels):
            nodes = self._inside[np.maximum(nodes - 1, -1)]
        return nodes

    def is_object(self, nodes: np.ndarray) -> np.ndarray:
        return (nodes >= 0) & (self.bytes[self.places[nodes]] == _BRACE)

    def elements(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objects directly inside these nodes, and for each the position of its holder."""
        objects = np.flatnonzero(self.bytes[self.places] == _BRACE)
        holders = self.lookup(self.parent(objects), nodes)
        return objects[holders >= 0], holders[holders >= 0]

    def key_of(self, nodes: np.ndarray) -> pa.Array:
        """The keys whose values these nodes are; the nodes are in order."""
        colons, _, starts, lengths = self._keys
        keys = np.searchsorted(colons, self.places[nodes]) - 1
        return self._cut(starts[keys], starts[keys] + lengths[keys])

    def _values(self, nodes: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The keys of this name, where their values begin, and which is each node's."""
        keys = self._keys_named(name)
        which = self.lookup(nodes, self._owners(keys)) if len(keys) else np.full(len(nodes), -1)
        used = np.zeros(len(keys) + 1, bool)
        used[which] = True
        keys, which = keys[used[:-1]], np.where(which < 0, -1, np.cumsum(used)[which] - 1)
        starts = self._keys[0][keys] + 1
        pending = np.arange(len(starts))
        while len(pending := pending[self.bytes[starts[pending]] - 1 < 32]):  # white space
            starts[pending] += 1
        return keys, starts, which

    def child(self, nodes: np.ndarray, name: str) -> np.ndarray:
        """The object or array under a key."""
        _, starts, which = self._values(nodes, name)
        nested = self.bytes[starts] | 32 == _BRACE
        return np.append(np.where(nested, np.searchsorted(self.places, starts), -1), -1)[which]

    def text(self, nodes: np.ndarray, name: str) -> pa.Array:
        """The string, number or truth value under a key, as written. Null if there is none or it
        is empty."""
        keys, starts, which = self._values(nodes, name)
        first = self.bytes[starts]
        quoted = first == _QUOTE
        ends = starts.copy()
        if quoted.any():
            ends[quoted] = self._quotes.take(self._keys[1][keys[quoted]] + 1, mode="clip")
        bare = np.flatnonzero(~quoted & (first | 32 != _BRACE) & (first != ord("n")))
        windows = np.lib.stride_tricks.sliding_window_view(self.bytes, _WIDEST)[starts[bare]]
        ends[bare] += np.argmax(_ENDS_A_NUMBER[windows], axis=1)
        starts = starts + quoted
        known = np.append(ends > starts, False)[which]
        return self._cut(starts, ends).take(arrow(which, known))

    def _cut(self, starts: np.ndarray, ends: np.ndarray) -> pa.Array:
        edges = np.maximum.accumulate(np.append(np.column_stack([starts, ends]), len(self.bytes)))
        buffers = [None, pa.py_buffer(edges.astype(np.int64)), pa.py_buffer(self.bytes)]
        pieces = pa.Array.from_buffers(pa.large_string(), len(edges) - 1, buffers)
        return pieces.take(arrow(np.arange(0, len(edges) - 1, 2))).cast(pa.string())

    def whole(self, nodes: np.ndarray, name: str) -> np.ndarray:
        """The number under a key, quoted or not, as an integer; NULL if there is none."""
        texts = self.text(nodes, name)
        try:
            return to_numpy(pc.cast(texts, pa.int64()), np.int64(NULL))
        except pa.ArrowInvalid:
            return np.array([_rounded(text) for text in texts.to_pylist()], np.int64)


def _rounded(text: str | None) -> int:
    try:
        number = Decimal(text or "")
        return round(number) if abs(number) < 2**62 else NULL
    except (InvalidOperation, ArithmeticError):
        return NULL


def unescaped(texts: pa.Array) -> pa.Array:
    """Strings as JSON means them."""

    def meant(text: str) -> str:
        try:
            return str(json.loads(f'"{text}"', strict=False))
        except ValueError:
            return text

    def change(distinct: pa.Array) -> pa.Array:
        if not pc.any(pc.match_substring(distinct, "\\")).as_py():
            return distinct
        return strings([text and meant(text) for text in distinct.to_pylist()])

    return rewritten(texts, change).dictionary_decode()
