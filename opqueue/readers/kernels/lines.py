"""Compiled loops that find fields in the lines they are sure of.

Each follows the first path that its plain parser would try, and gives the line up where that
path fails or an escape makes it uncertain.
"""

import numpy as np

from opqueue.readers.kernels.codes import DEEPEST, LIST, NUMBER, QUOTED, REST, SPACES, TEXT, WORD
from opqueue.readers.kernels.memory import (
    address_of,
    begins,
    byte_at,
    copied,
    eight_at,
    find,
    find_unusual,
    is_digit,
    is_hex,
    past_spaces,
    put_eight,
)
from opqueue.runtime.jit import inlined, kernel

LF, SPACE, QUOTE, COMMA, DOT, SLASH, COLON, QUERY, BACKSLASH = b'\n ",./:?\\'
MINUS, PLUS, ZERO, OPEN, CLOSE, OPEN_LIST, CLOSE_LIST = b"-+0{}[]"
_SEED, _PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)
_DOCKER = np.uint64(int.from_bytes(b'{"log":"', "little"))


@kernel
def line_starts(data: np.ndarray, most: int) -> np.ndarray:
    """Like `Text.starts`; nothing, if there is a CR, more than ASCII, or over `most` lines."""
    base = address_of(data)
    at, limit = base, base + len(data)
    starts, count = np.empty(most + 1, np.int32), 0
    starts[0] = 0
    while at < limit:
        at = find_unusual(at, limit) + 1
        if count == most or byte_at(at - 1) != LF:
            return starts[:0]
        count += 1
        starts[count] = at - base
    return starts[: count + 1]


@inlined
def _list_end(at: int, end: int, limit: int) -> int:
    while True:
        stop = find(at, end, limit, SPACE, SPACE)
        if at < stop < end and byte_at(stop - 1) == COMMA:
            at = stop + 1
        elif stop + 2 < end and byte_at(stop + 1) == COLON and byte_at(stop + 2) == SPACE:
            at = stop + 3
        else:
            return stop


@inlined
def _field_end(
    at: int, end: int, limit: int, shape: int, stop: int, literal: int, size: int
) -> int:
    """Where a field of this shape ends, or -1 if that is not sure."""
    if shape == WORD:
        return find(at, end, limit, SPACE, stop)
    if shape in (TEXT, QUOTED):
        to = find(at, end, limit, stop, stop)
        while shape == TEXT and to < end and not begins(to, end, literal, size):
            to = find(to + 1, end, limit, stop, stop)
        return -1 if to > at and byte_at(to - 1) == BACKSLASH else to
    if shape == LIST:
        return _list_end(at, end, limit)
    if shape == NUMBER:
        while (
            is_digit(byte_at(at))
            or byte_at(at) == DOT
            or byte_at(at) == MINUS
            or byte_at(at) == PLUS
        ):
            at += 1
    elif shape == SPACES:
        at = past_spaces(at)
    return end if shape == REST else at


@kernel
def scan_template(
    data: np.ndarray, starts: np.ndarray, spans: np.ndarray, steps: np.ndarray, letters: np.ndarray
) -> np.ndarray:
    base, literals = address_of(data), address_of(letters)
    limit = base + len(data)
    sure = np.zeros(len(starts) - 1, np.bool_)
    for line in range(len(sure)):
        at, end = base + starts[line], base + starts[line + 1] - 1
        for step in range(len(steps)):
            literal, size = literals + steps[step, 2], steps[step, 3]
            to = _field_end(at, end, limit, steps[step, 0], steps[step, 1], literal, size)
            if to < 0 or not begins(to, end, literal, size):
                break
            if steps[step, 4] >= 0:
                spans[steps[step, 4], line, 0] = at - base
            if steps[step, 5] >= 0:
                spans[steps[step, 5], line, 1] = to - base
            at = to + size
        else:
            sure[line] = past_spaces(at) == end
    return sure


@inlined
def _hashed(path: np.uint64, at: int, end: int) -> np.uint64:
    """FNV-1a, continued from the hash of the enclosing path with a dot and this key."""
    path = (path ^ np.uint64(DOT)) * _PRIME
    for address in range(at, end):
        path = (path ^ np.uint64(byte_at(address))) * _PRIME
    return path


@kernel
def key_hash(dotted: np.ndarray) -> np.uint64:
    base = address_of(dotted)
    return _hashed(_SEED, base + 1, base + len(dotted))


@inlined
def _which(key: np.uint64, hashes: int, count: int) -> int:
    for field in range(count):
        if eight_at(hashes + 8 * field) == key:
            return field
    return -1


@kernel
def scan_pairs(
    data: np.ndarray,
    starts: np.ndarray,
    spans: np.ndarray,
    hashes: np.ndarray,
    separator: int,
    equals: int,
    quotes: bool,
) -> np.ndarray:
    base, keys = address_of(data), address_of(hashes)
    limit = base + len(data)
    sure = np.zeros(len(starts) - 1, np.bool_)
    for line in range(len(sure)):
        first, end = base + starts[line], base + starts[line + 1] - 1
        at = first
        while at < end:
            to = find(at, end, limit, separator, equals)
            value, key_end, quoted = at, at, False
            if to < end and byte_at(to) == equals:
                value, key_end, quoted = to + 1, to, quotes and byte_at(to + 1) == QUOTE
                sure[line] = True
                if quoted:
                    value += 1
                    to = find(value, end, limit, QUOTE, BACKSLASH)
                    if byte_at(to) != QUOTE or (to + 1 < end and byte_at(to + 1) != separator):
                        sure[line] = False
                        break
                else:
                    to = find(value, end, limit, separator, separator)
            field = _which(_hashed(_SEED, at, key_end), keys, len(hashes))
            if field >= 0 and (value > at or at == first):
                spans[field, line, 0], spans[field, line, 1] = value - base, to - base
            at = to + 1 + quoted
    return sure


@inlined
def _string_end(at: int, end: int, limit: int) -> int:
    """Where the quote is that closes a JSON string, or -1 if it has none or a bad escape."""
    while True:
        at = find(at, end, limit, QUOTE, BACKSLASH)
        if byte_at(at) != BACKSLASH:
            return at if at < end else -1
        escape = byte_at(at + 1)
        if escape == 117:  # u
            for offset in range(2, 6):
                if not is_hex(byte_at(at + offset)):
                    return -1
        elif escape not in (QUOTE, BACKSLASH, SLASH, 98, 102, 110, 114, 116):  # b f n r t
            return -1
        at += 2


@inlined
def _digits_end(at: int) -> int:
    """Past one or more digits, or -1."""
    to = at
    while is_digit(byte_at(to)):
        to += 1
    return to if to > at else -1


@inlined
def _scalar_end(at: int, end: int) -> int:
    """Past a JSON number, true, false or null, or -1."""
    if byte_at(at) >= 97:
        word, to = 0, at
        while 97 <= byte_at(to) <= 122 and to < at + 5:
            word, to = word << 8 | byte_at(to), to + 1
        return to if word in (0x74727565, 0x66616C7365, 0x6E756C6C) else -1
    at += byte_at(at) == MINUS
    at = at + 1 if byte_at(at) == ZERO else _digits_end(at)
    if at > 0 and byte_at(at) == DOT:
        at = _digits_end(at + 1)
    if at > 0 and byte_at(at) | 32 == 101:  # e
        at = _digits_end(at + 1 + (byte_at(at + 1) == MINUS or byte_at(at + 1) == PLUS))
    return at


@kernel
def scan_json(  # noqa: C901
    data: np.ndarray, starts: np.ndarray, spans: np.ndarray, hashes: np.ndarray, keep: np.ndarray
) -> np.ndarray:
    base, keys = address_of(data), address_of(hashes)
    limit = base + len(data)
    sure = np.zeros(len(starts) - 1, np.bool_)
    paths, closers = np.full(DEEPEST, _SEED), np.full(DEEPEST, CLOSE)
    for line in range(len(sure)):
        at, end = past_spaces(base + starts[line]), base + starts[line + 1] - 1
        if byte_at(at) != OPEN:
            continue
        at, depth = past_spaces(at + 1), 1
        while depth:  # one member or element a turn
            key, field = np.uint64(0), -1
            if closers[depth] == CLOSE:
                to = find(at + 1, end, limit, QUOTE, BACKSLASH) if byte_at(at) == QUOTE else end
                if byte_at(to) != QUOTE or byte_at(past_spaces(to + 1)) != COLON:
                    break
                if paths[depth]:  # nothing inside an array has a path
                    key = _hashed(paths[depth], at + 1, to)
                    field = _which(key, keys, len(hashes))
                at = past_spaces(past_spaces(to + 1) + 1)
            first, value, to = byte_at(at), base - 1, base - 1
            if first == QUOTE:
                value, to = at + 1, _string_end(at + 1, end, limit)
                if to < 0:
                    break
                if field >= 0:
                    escape = find(value, to, limit, BACKSLASH, QUERY if keep[field] else BACKSLASH)
                    if byte_at(escape) == BACKSLASH:
                        break
                at = to + 1
            elif first != OPEN and first != OPEN_LIST:
                scalar, at = at, _scalar_end(at, end)
                if at < 0:
                    break
                if first != 110:  # null
                    value, to = scalar, at
            if field >= 0:
                spans[field, line, 0], spans[field, line, 1] = value - base, to - base
            if first in (OPEN, OPEN_LIST):
                at, depth = past_spaces(at + 1), depth + 1
                if depth == DEEPEST:
                    break
                paths[depth], closers[depth] = key if first == OPEN else np.uint64(0), first + 2
                if byte_at(at) != first + 2:
                    continue
            at = past_spaces(at)
            while depth and byte_at(at) == closers[depth]:
                at, depth = past_spaces(at + 1), depth - 1
            if depth and byte_at(at) != COMMA:
                break
            at = past_spaces(at + 1) if depth else at
        sure[line] = depth == 0 and at == end
    return sure


@kernel
def docker_messages(data: np.ndarray) -> np.ndarray:
    """The lines inside Docker's JSON; nothing, if any is split or has an escape beyond ASCII."""
    letters = np.empty(len(data) + 8, np.uint8)
    at, to = address_of(data), address_of(letters)
    limit = at + len(data)
    while at < limit:
        end = find(at, limit, limit, LF, LF)
        if end - at < 8 or eight_at(at) != _DOCKER:
            return letters[:0]
        at, byte = at + 8, 0
        while byte != LF:
            stop = find(at, end, limit, QUOTE, BACKSLASH)
            to = copied(at, stop, limit, to)
            byte, at = _unescaped(stop)
            if byte < 0 or (byte == LF and byte_at(at) != QUOTE):
                return letters[:0]
            put_eight(to, np.uint64(byte))
            to += 1
        at = end + 1
    return letters[: to - address_of(letters)]


@inlined
def _unescaped(at: int) -> tuple[int, int]:
    """The byte that a common escape stands for, or -1, and where the escape ends."""
    letter = byte_at(at + 1) if byte_at(at) == BACKSLASH else 0
    if letter in (QUOTE, BACKSLASH, SLASH):
        return letter, at + 2
    if letter in (110, 116):  # n t
        return LF if letter == 110 else 9, at + 2
    if letter == 117 and byte_at(at + 2) == ZERO and byte_at(at + 3) == ZERO:  # \u0026 and the like
        high = byte_at(at + 4) - ZERO
        if 2 <= high <= 7 and is_hex(byte_at(at + 5)):
            return 16 * high + (byte_at(at + 5) & 15) + 9 * (byte_at(at + 5) >> 6), at + 6
    return -1, at
