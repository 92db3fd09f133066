"""Lines that name their fields: JSON objects, LTSV and `key=value` pairs."""

import json
import re
from abc import abstractmethod
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from opqueue.readers.fields.arrays import strings
from opqueue.readers.kernels.codes import DEEPEST
from opqueue.readers.lines.splitter import SplitLines, Splitter

OPENING = ""  # the key of a first word that is not a pair


@dataclass(frozen=True)
class Keyed(Splitter):
    keys: tuple[tuple[str, str], ...] = ()  # a field's name and its key; no key twice

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.keys)

    @abstractmethod
    def record(self, line: str, wanted: Container[str] | None = None) -> dict[str, Any] | None:
        """The line's values by key, the last if repeated; None if it is not of this kind."""

    def parse(self, lines: pa.Array) -> SplitLines:
        wanted = {key[:at] for _, key in self.keys for at in range(len(key) + 1)}
        records = [self.record(line[:-1], wanted) for line in lines.to_pylist()]
        fields = {
            name: strings([record.get(key) if record else None for record in records])
            for name, key in self.keys
        }
        return SplitLines(np.array([record is not None for record in records], bool), fields)

    def _hashes(self) -> np.ndarray:
        from opqueue.readers.kernels.lines import key_hash

        keys = (np.frombuffer(f".{key}".encode(), np.uint8) for _, key in self.keys)
        return np.array([key_hash(key) for key in keys], np.uint64)


@dataclass(frozen=True)
class JsonFields(Keyed):
    """Keys are dotted paths. Numbers stay text; null, an object or an array counts as absent."""

    def record(self, line: str, wanted: Container[str] | None = None) -> dict[str, Any] | None:
        if not line.lstrip().startswith("{"):
            return None
        members = _decoded(line) or _decoded(_BARE.sub(_mended, line.replace(r"\x", r"\u00")))
        if not members:
            return None
        record: dict[str, Any] = {}
        _flatten(members[0], "", wanted, record, 1)
        return record

    def scan(self, data: np.ndarray, starts: np.ndarray, spans: np.ndarray, keep: Any) -> Any:
        from opqueue.readers.kernels.lines import scan_json

        return scan_json(data, starts, spans, self._hashes(), keep)


# Objects come back as tuples of pairs, which tells them from arrays and keeps repeated keys.
_JSON = json.JSONDecoder(
    object_pairs_hook=tuple, parse_float=str, parse_int=str, parse_constant=str, strict=False
)
# nginx pastes its values into the braces as they are: `-`, nothing, `000` or `0.1, 0.2`.
_BARE = re.compile(r'"(?:\\.|[^"\\])*+(?:"|$)|:\s*+([-0-9.,: ]{0,200}?)(?=,\s*"|\s*})')


def _decoded(line: str) -> list[tuple[tuple[str, Any], ...]]:
    try:
        return [_JSON.decode(line)]
    except (ValueError, RecursionError):
        return []


def _mended(found: re.Match[str]) -> str:
    return found[0] if found[1] is None else f':"{found[1]}"'


def _flatten(
    members: Any, path: str, wanted: Container[str] | None, record: dict[str, Any], depth: int
) -> None:
    for name, value in members:
        key = path + name
        if wanted is not None and key not in wanted:
            continue
        record[key] = str(value).lower() if isinstance(value, bool) else None
        if isinstance(value, str):
            record[key] = value
        elif isinstance(value, tuple) and depth < DEEPEST:
            _flatten(value, f"{key}.", wanted, record, depth + 1)


@dataclass(frozen=True)
class Pairs(Keyed):
    """`key=value key="a value"` by default; LTSV has tabs, colons and no quotes."""

    separator: str = " "
    equals: str = "="
    quotes: bool = True

    @cached_property
    def _pair(self) -> re.Pattern[str]:
        apart, equals = re.escape(self.separator), re.escape(self.equals)
        quoted = rf'"((?:\\.|[^"\\])*+)"(?={apart}|\Z)' if self.quotes else "(?!)()"
        pair = rf"([^{apart}{equals}]*+)({equals})(?:{quoted}|([^{apart}]*))"
        return re.compile(rf"{pair}|[^{apart}]+")

    def record(self, line: str, wanted: Container[str] | None = None) -> dict[str, Any] | None:
        pairs = self._pair.findall(line)
        record = {key: quoted or bare for key, equals, quoted, bare in pairs if equals}
        if record and self.equals not in (first := line.partition(self.separator)[0]):
            record = {OPENING: first, **record}
        return record or None

    def scan(self, data: np.ndarray, starts: np.ndarray, spans: np.ndarray, keep: Any) -> Any:
        from opqueue.readers.kernels.lines import scan_pairs

        stamp_end = ord(self.separator), ord(self.equals), self.quotes
        return scan_pairs(data, starts, spans, self._hashes(), *stamp_end)
