"""A trace as CSV that opqueue reads back with no flags, exact to the nanosecond."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opqueue.report.words import plain
from opqueue.trace.rows import Rows
from opqueue.trace.schema import LABELS, NULL, SCHEMA, TEXTS, TIMES
from opqueue.trace.trace import Trace
from opqueue.units import SECOND


def trace_csv(trace: Trace) -> Iterator[bytes]:
    """The header, then the lines in batches. Columns with no values are left out."""
    names = [name for name in SCHEMA.names if name in trace.counts and name != "since"]
    labels = {name: [plain(label) for label in trace.labels[name]] for name in LABELS}
    yield (",".join(names) + "\n").encode()
    for rows in trace.batches(ids=True):
        table = rows.to_arrow(labels)
        cells = [_cells(name, rows, table, trace.meta.zone).fill_null("") for name in names]
        lines = pc.binary_join_element_wise(*cells, ",")
        text = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
        yield text[0].as_buffer().to_pybytes() + b"\n"


def _cells(name: str, rows: Rows, table: pa.Table, zone: str | None) -> pa.Array:
    column = table[name].combine_chunks()
    if name in ("service", "upstream") or (name in TIMES and zone is None):
        return _seconds(rows[name])
    if name in TIMES:
        stamps = column.cast(pa.timestamp("ns")).cast(pa.string())
        return pc.binary_join_element_wise(pc.replace_substring(stamps, " ", "T"), "Z", "")
    if name in LABELS:
        return _text(column.dictionary).take(column.indices)
    return _text(column) if name in TEXTS else column.cast(pa.string())


def _seconds(nanoseconds: np.ndarray) -> pa.Array:
    whole, part = np.divmod(np.abs(nanoseconds), SECOND)
    digits = pc.binary_join_element_wise(
        pc.if_else(nanoseconds < 0, "-", ""),
        pa.array(whole, mask=nanoseconds == NULL).cast(pa.string()),
        ".",
        pc.ascii_lpad(pa.array(part).cast(pa.string()), 9, "0"),
        "",
    )
    return pc.ascii_rtrim(pc.ascii_rtrim(digits, "0"), ".")


def _text(values: pa.Array) -> pa.Array:
    """Quoted where needed. An apostrophe keeps a spreadsheet from running it as a formula."""
    inert = pc.replace_substring_regex(values, r"^([-=+@\t\r])", r"'\1")
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(inert, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(inert, r'[",\r\n]'), quoted, inert)
