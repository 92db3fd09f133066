"""Between numpy and Arrow without pandas, which `pa.array` and `to_numpy` would import."""

import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opqueue.trace.rows import to_numpy


def arrow(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    buffers = [_bitmap(valid), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def strings(texts: Sequence[str | None]) -> pa.Array:
    encoded = [(text or "").encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    valid = np.array([text is not None for text in texts], bool)
    buffers = [_bitmap(valid), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def from_bytes(offsets: np.ndarray, letters: np.ndarray | bytes) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(letters)]
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers)


def coded(codes: np.ndarray, texts: pa.Array) -> pa.Array:
    """`texts[codes]` as a dictionary array, null where a code is -1."""
    indices = arrow(codes.astype(np.int32, copy=False), codes >= 0)
    return pa.DictionaryArray.from_arrays(indices, texts, safe=False)


def codes_of(array: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """The reverse of `coded`, for plain strings too."""
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if not pa.types.is_dictionary(array.type):
        array = array.dictionary_encode()
    indices = array.indices if array.indices.type == pa.int32() else array.indices.cast(pa.int32())
    codes = to_numpy(indices, np.int32(-1)) if len(indices) else np.empty(0, np.int32)
    return codes, array.dictionary


def rewritten(array: pa.Array, change: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """With `change` applied to the distinct texts. Those that it makes equal share a code."""
    codes, texts = codes_of(array)
    new_codes, new_texts = codes_of(change(texts))
    return coded(np.append(new_codes, np.int32(-1)).take(codes), new_texts)


def joined(left: pa.Array, separator: str, right: pa.Array) -> pa.Array:
    """Row by row; where one side is null, the other alone."""
    (a, a_texts), (b, b_texts) = codes_of(left), codes_of(right)
    span = len(b_texts) + 1
    codes, pairs = codes_of(arrow((a.astype(np.int64) + 1) * span + b + 1))
    a, b = (at - 1 for at in np.divmod(to_numpy(pairs, np.int64(0)), span))
    sides = a_texts.take(arrow(a, a >= 0)), b_texts.take(arrow(b, b >= 0))
    both = pc.binary_join_element_wise(*sides, strings([separator])[0])
    return coded(codes, pc.coalesce(both, *sides))


def composed(texts: pa.Array) -> pa.Array:
    """In Unicode's NFC, which older versions of Arrow get wrong."""
    if flags(pc.string_is_ascii(texts)).sum() + texts.null_count == len(texts):
        return texts
    return strings([text and unicodedata.normalize("NFC", text) for text in texts.to_pylist()])


def flags(array: pa.Array) -> np.ndarray:
    """Arrow booleans as a mask, false for null."""
    return to_numpy(array.cast(pa.int8()), np.int8(0)) > 0 if len(array) else np.empty(0, bool)


def _bitmap(valid: np.ndarray | None) -> pa.Buffer | None:
    if valid is None or valid.all():
        return None
    return pa.py_buffer(np.packbits(valid, bitorder="little"))
