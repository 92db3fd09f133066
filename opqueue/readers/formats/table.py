"""Tables of requests and logs of events, whatever wrote them."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from opqueue.readers.events.log import combine, holds_events
from opqueue.readers.format import Batch, Format, Options
from opqueue.readers.io.text import Head
from opqueue.readers.table.columns.roles import wanted_headers
from opqueue.readers.table.engine import read_grid
from opqueue.readers.table.open.any import open_grid
from opqueue.readers.table.open.binary import frame_grid
from opqueue.readers.table.open.json import has_times, is_json, sample_records
from opqueue.readers.table.open.sniff import SPACES, find_shape, is_value

if TYPE_CHECKING:
    from opqueue.readers.io.file import Input

_HIGHEST = 0.5  # any particular format that fits well comes first
_BINARY = re.compile(
    rb"PAR1|ARROW1|\xd0\xcf\x11\xe0|PK\x03\x04.*(Content_Types|_rels/|xl/|docProps|mimetype)",
    re.DOTALL,
)


def _detect(head: Head, options: Options) -> float:
    if _BINARY.match(head.magic):
        return _HIGHEST
    if not head.lines:
        return 0
    if is_json(head):
        return 0.3 * has_times(sample_records(head)[0])
    layout = find_shape(head.text, wanted_headers(options.columns))
    if layout.fit.timed and layout.fit.regular >= 0.5:
        return _HIGHEST
    # It cannot be read as it is, but the table engine can tell the user best what to do.
    fields = head.lines[-1].split(None if layout.separator == SPACES else layout.separator)
    values = sum(is_value(field.strip('"')) for field in fields)
    plausible = values >= len(fields) / 2 if layout.separator == SPACES else values > 0
    return 0.05 * (plausible and layout.fit.regular > 0.9)


def _read(input: "Input", options: Options) -> Iterator[Batch]:
    return read_grid(open_grid(input, options), options, input.large)


def read_frame(frame: Any, options: Options) -> tuple[Format, Iterator[Batch]]:
    return TABLE, read_grid(frame_grid("the table", frame), options)


TABLE = Format(
    "table",
    "Requests or events in CSV, TSV, aligned text, JSON, Parquet or a workbook",
    _detect,
    _read,
    combine=combine,
    joins=holds_events,
    aliases=("csv", "tsv", "jsonl", "json", "parquet", "xlsx", "events"),
    highest=_HIGHEST,
)
FORMATS = [TABLE]
