"""Bytes by address, for the compiled scanners: unlike an array, an address has no references to
count on each call.

numba's cache sees changes only in a scanner's own file, so touch those after a change here.
"""

from functools import reduce
from typing import Any

import numpy as np
from numba import types
from numba.core.cgutils import get_or_insert_function, ir
from numba.extending import intrinsic

from opqueue.runtime.jit import inlined

_LANES = 32
LF, CR, ZERO, SPACE, QUOTE, BACKSLASH = b'\n\r0 "\\'


@inlined
def address_of(array: np.ndarray) -> Any:
    return np.int64(array.ctypes.data)


def _load(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()), align=1, typ=kind)


@intrinsic
def byte_at(context: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(_load(builder, arguments[0], ir.IntType(8)), ir.IntType(64))

    return types.int64(types.int64), build


@intrinsic
def eight_at(context: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(builder, arguments[0], ir.IntType(64))

    return types.uint64(types.int64), build


@intrinsic
def put_eight(context: Any, address: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        builder.store(arguments[1], pointer, align=1)
        return context.get_dummy_value()

    return types.void(types.int64, types.uint64), build


@intrinsic
def prefetch(context: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], pointer), flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.void(types.int64), build


def _in_every_lane(builder: Any, byte: Any, count: int = _LANES) -> Any:
    lanes, index = ir.VectorType(ir.IntType(8), count), ir.IntType(32)
    first = builder.insert_element(lanes(None), builder.trunc(byte, ir.IntType(8)), index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, count)(None))


def _first_hit(builder: Any, address: Any, *tests: tuple[str, Any]) -> Any:
    """Which of the _LANES signed bytes at `address` is the first to pass a test; else _LANES."""
    chunk = _load(builder, address, ir.VectorType(ir.IntType(8), _LANES))
    hits = (builder.icmp_signed(how, chunk, _in_every_lane(builder, byte)) for how, byte in tests)
    mask = builder.bitcast(reduce(builder.or_, hits), ir.IntType(_LANES))
    return builder.zext(builder.cttz(mask, ir.IntType(1)(0)), ir.IntType(64))


@intrinsic
def _first_lane(context: Any, address: Any, one: Any, other: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _first_hit(builder, arguments[0], ("==", arguments[1]), ("==", arguments[2]))

    return types.int64(types.int64, types.int64, types.int64), build


@intrinsic
def _first_unusual_lane(context: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bounds = zip(("==", "==", "<"), map(ir.IntType(64), (LF, CR, 0)), strict=True)
        return _first_hit(builder, arguments[0], *bounds)

    return types.int64(types.int64), build


@intrinsic
def lanes_within(context: Any, address: Any, low: Any, high: Any) -> Any:
    """A bit for each of the 64 bytes at `address`: whether it lies from `low` to `high`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chunk = _load(builder, arguments[0], ir.VectorType(ir.IntType(8), 64))
        bounds = (_in_every_lane(builder, bound, 64) for bound in arguments[1:])
        above, below = map(builder.icmp_unsigned, (">=", "<="), (chunk, chunk), bounds)
        return builder.bitcast(builder.and_(above, below), ir.IntType(64))

    return types.int64(types.int64, types.int64, types.int64), build


@inlined
def find_unusual(at: int, limit: int) -> int:
    """The first LF, CR or byte beyond ASCII, else `limit`."""
    while at + _LANES <= limit:
        lane = _first_unusual_lane(at)
        if lane < _LANES:
            return int(at + lane)
        at += _LANES
    while at < limit and byte_at(at) != LF and byte_at(at) != CR and byte_at(at) < 128:
        at += 1
    return at


@inlined
def find(at: int, end: int, limit: int, one: int, other: int) -> int:
    """The first of either byte in [at, end), else `end`. Nothing is read from `limit` on."""
    while at < end and at + _LANES <= limit:
        lane = _first_lane(at, one, other)
        if lane < _LANES:
            return min(at + lane, end)
        at += _LANES
    while at < end and byte_at(at) != one and byte_at(at) != other:
        at += 1
    return min(at, end)


@inlined
def copied(at: int, end: int, limit: int, to: int) -> int:
    """Copies [at, end) to `to`, where up to 8 more bytes may be overwritten. Returns its end."""
    after = to + end - at
    while at < end:
        if at + 8 <= limit:
            put_eight(to, eight_at(at))
            at, to = at + 8, to + 8
        else:
            put_eight(to, np.uint64(byte_at(at)))
            at, to = at + 1, to + 1
    return after


@inlined
def word_at(at: int, end: int) -> np.uint64:
    """Up to 8 bytes of a padded buffer, little-endian, with zeros from `end` on."""
    return eight_at(at) << np.uint64(8 * max(0, 8 - (end - at)))


@inlined
def same(at: int, end: int, other: int) -> bool:
    for offset in range(0, end - at, 8):
        if word_at(at + offset, end) != word_at(other + offset, other + end - at):
            return False
    return True


@inlined
def begins(at: int, end: int, literal: int, size: int) -> bool:
    if at + size > end:
        return False
    if 0 < size <= 8 and at + 8 <= end:
        return bool(word_at(at, at + size) == word_at(literal, literal + size))
    for offset in range(size):  # noqa: SIM110
        if byte_at(at + offset) != byte_at(literal + offset):
            return False
    return True


@inlined
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@inlined
def is_hex(byte: int) -> bool:
    return is_digit(byte) or 97 <= byte | 32 <= 102


@inlined
def past_spaces(at: int) -> int:
    while byte_at(at) == SPACE:
        at += 1
    return at


@inlined
def string_end(at: int, limit: int) -> int:
    """The first quote that no backslash escapes, else `limit`."""
    at = find(at, limit, limit, QUOTE, BACKSLASH)
    while at < limit and byte_at(at) == BACKSLASH:
        at = find(at + 2, limit, limit, QUOTE, BACKSLASH)
    return at
