"""Compiled loops for very large tables. They do what the plain parsers do, on plain text only."""

import numpy as np

from opqueue.readers.kernels import memory
from opqueue.runtime.jit import kernel, unsigned
from opqueue.trace.schema import NULL

SPACE, MINUS, DOT, ZERO, QUOTE, OPEN, CLOSE = b' -.0"{}'


@kernel
def scan_fields(
    data: np.ndarray, starts: np.ndarray, separator: int, width: int, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How many fields each line has and, for lines that have `width`, the (from, to) of those at
    `places`. A SPACE separator stands for any run of white space. There are no quotes."""
    count = len(starts) - 1
    widths, spans = np.empty(count, np.int32), np.empty((len(places), count, 2), np.int32)
    longest = 0
    for line in range(count):
        longest = max(longest, starts[line + 1] - starts[line])
    edges, row = np.empty(longest + 2, np.int32), 0
    for line in range(count):
        found = 0
        if separator == SPACE:
            inked = False
            for at in range(starts[line], starts[line + 1]):
                edges[unsigned(found)] = at
                found += (data[unsigned(at)] > SPACE) != inked
                inked = data[unsigned(at)] > SPACE
            widths[line] = found // 2
        else:
            edges[0] = starts[line] - 1
            for at in range(starts[line], starts[line + 1] - 1):
                edges[unsigned(found + 1)] = at
                found += data[unsigned(at)] == separator
            edges[found + 1], widths[line] = starts[line + 1] - 1, found + 1
        if widths[line] == width:
            step = 2 if separator == SPACE else 1
            for field in range(len(places)):
                edge = unsigned(places[field] * step)
                spans[field, row, 0] = edges[edge] + 2 - step
                spans[field, row, 1] = edges[edge + unsigned(1)]
            row += 1
    return widths, spans[:, :row]


@kernel
def copied(data: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and bytes of an Arrow array of these spans."""
    offsets, size = np.zeros(len(spans) + 1, np.int32), 0
    for row in range(len(spans)):
        size += spans[row, 1] - spans[row, 0]
        offsets[row + 1] = size
    letters = np.empty(size + 8, np.uint8)
    base, to = memory.address_of(data), memory.address_of(letters)
    for row in range(len(spans)):
        to = memory.copied(base + spans[row, 0], base + spans[row, 1], base + len(data), to)
    return offsets, letters[:size]


@kernel
def plain_decimals(offsets: np.ndarray, data: np.ndarray, unit: int) -> tuple[np.ndarray, int]:
    """Texts such as `12.5` times `unit`, NULL where empty, and their resolution. That is -1 if
    some text is of another form, or would have to be rounded."""
    values, finest = np.empty(len(offsets) - 1, np.int64), 0
    ticks, limits = np.zeros(20, np.int64), np.zeros(20, np.int64)
    for decimals in range(19):
        if unit % 10**decimals == 0:
            ticks[decimals] = unit // 10**decimals
            limits[decimals] = (2**62 // unit) * 10**decimals
    for row in range(len(values)):
        start, end = offsets[row], offsets[row + 1]
        if start == end:
            values[row] = NULL
            continue
        negative = data[unsigned(start)] == MINUS
        number, point, odd = np.int64(0), end - 1, 0
        for at in range(start + negative, end):
            digit = np.int64(data[unsigned(at)]) - ZERO
            if 0 <= digit <= 9:
                number = number * 10 + digit
            else:
                point, odd = at, odd + (1 if digit == DOT - ZERO else 2)
        digits = end - start - negative - odd
        if odd > 1 or not 0 < digits <= 18 or number >= limits[end - 1 - point]:
            return values, -1
        values[row] = (-number if negative else number) * ticks[end - 1 - point]
        finest = max(finest, end - point)
    return values, ticks[finest - 1] if finest else 0


@kernel
def outer_brackets(text: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Where the outermost JSON values open, where they end, and whether their array does."""
    opens, ends = np.empty(len(text) // 2 + 1, np.int32), np.empty(len(text) // 2 + 1, np.int32)
    at = base = memory.address_of(text)
    limit, depth, count = base + len(text), 0, 0
    while at < limit and depth >= 0:
        byte = memory.byte_at(at)
        if byte == QUOTE:
            at = memory.string_end(at + 1, limit)
        elif byte | 32 == OPEN:
            if not depth:
                opens[count] = at - base
            depth += 1
        elif byte | 32 == CLOSE:
            depth -= 1
            if not depth:
                ends[count] = at + 1 - base
                count += 1
        at += 1
    return opens[:count], ends[:count], depth < 0
