"""Text ids as 64-bit numbers, which sort and join far faster.

Among 100 million ids, the chance that any two share a number is 3 in 10,000.
"""

import numpy as np
import pyarrow as pa

_MIX = np.uint64(0x9E3779B97F4A7C15)
_MASKS = np.array([256**size - 1 for size in range(9)], np.uint64)


def hashed(texts: pa.Array) -> np.ndarray:
    """Of plain Arrow strings; 0 for a null or an empty one."""
    _, offsets, data = texts.buffers()
    if not len(texts) or data is None:
        return np.zeros(len(texts), np.uint64)
    edges = np.frombuffer(offsets, np.int32, len(texts) + 1, texts.offset * 4)
    padded = np.append(np.frombuffer(data, np.uint8)[edges[0] : edges[-1]], np.zeros(8, np.uint8))
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=1)
    starts, lengths = (edges[:-1] - edges[0]).astype(np.intp), np.diff(edges)
    if texts.null_count:
        bits = np.unpackbits(np.frombuffer(texts.buffers()[0], np.uint8), bitorder="little")
        lengths = lengths * bits[texts.offset : texts.offset + len(texts)]
    hashes = lengths.astype(np.uint64) * _MIX
    for at in range(0, int(lengths.max()), 8):
        rows = slice(None) if at < lengths.min() else np.flatnonzero(lengths > at)
        mixed = hashes[rows] ^ (
            words[starts[rows] + at] & _MASKS[np.minimum(lengths[rows] - at, 8)]
        )
        for _ in range(2):
            mixed *= _MIX
            mixed ^= mixed >> np.uint64(32)
        hashes[rows] = mixed
    return hashes


def positions(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each number first stands in `among`; -1 if nowhere, and for 0."""
    import pyarrow.compute as pc

    from opqueue.trace.rows import to_numpy

    if not len(wanted):
        return np.empty(0, int)
    sides = (
        pa.Array.from_buffers(pa.uint64(), len(side), [None, pa.py_buffer(side.copy())])
        for side in (wanted, among)
    )
    return np.where(wanted == 0, -1, to_numpy(pc.index_in(*sides), np.int32(-1))).astype(int)
