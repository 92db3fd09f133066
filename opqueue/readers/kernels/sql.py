"""A compiled first pass over SQL. It changes no statement's fingerprint."""

import numpy as np

from opqueue.runtime.jit import kernel

QUOTE, DOUBLE, TICK, BACKSLASH, DOLLAR, MINUS, SLASH, STAR, BANG, ZERO, DOT = b"'\"`\\$-/*!0."
OTHER, LETTER, DIGIT, SPECIAL = range(4)
_SORTS = np.zeros(256, np.uint8)
_SORTS[[*range(65, 91), *range(97, 123), 95, *range(128, 256)]] = LETTER
_SORTS[48:58] = DIGIT
_SORTS[[QUOTE, DOUBLE, TICK, BACKSLASH, DOLLAR, MINUS, SLASH]] = SPECIAL


@kernel
def without_literals(  # noqa: C901
    data: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and bytes of the statements, with 0 for a number and nothing inside a string or a
    comment. From a point where dialects differ, such as a backslash, the rest is copied."""
    offsets, out, size = np.zeros(len(starts) + 1, np.int32), np.empty(len(data), np.uint8), 0
    for row in range(len(starts)):
        at, end, in_word = np.int64(starts[row]), np.int64(ends[row]), False
        while at < end:
            byte = data[np.uint64(at)]
            sort, following = _SORTS[byte], at + 1
            out[np.uint64(size)] = byte
            if sort < DIGIT or (in_word and (sort == DIGIT or byte == DOLLAR)):
                at, size, in_word = following, size + 1, sort != OTHER
                continue
            in_word, after = False, data[following] if following < end else 0
            if sort == DIGIT:
                while following < end and (
                    data[following] == DOT
                    or (data[following] < 128 and LETTER <= _SORTS[data[following]] <= DIGIT)
                ):
                    following += 1
                out[size] = ZERO
            elif byte in (QUOTE, DOUBLE, TICK):
                while following < end and data[following] != byte and data[following] != BACKSLASH:
                    following += 1
                if following == end or data[following] != byte:
                    break
                for kept in range(following if byte == QUOTE else at + 1, following + 1):
                    size += 1
                    out[size] = data[kept]
                following += 1
            elif byte == SLASH and after == STAR:
                if (
                    following + 1 >= end
                    or data[following + 1] == BANG
                    or (size and out[size - 1] == STAR)
                ):
                    break
                following += 2
                while following < end and (data[following] != SLASH or data[following - 1] != STAR):
                    following += 1
                out[size], following = 32, following + 1
            elif (byte == MINUS and after == MINUS) or (byte == DOLLAR and _SORTS[after] != DIGIT):
                break
            at, size = following, size + 1
        for rest in range(at, end):
            out[size] = data[rest]
            size += 1
        offsets[row + 1] = size
    return offsets, out[:size]
