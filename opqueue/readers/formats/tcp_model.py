"""The requests that Percona's pt-tcp-model finds in a packet capture."""

import re
from collections.abc import Iterator

from opqueue.readers.format import Batch, Format, Options
from opqueue.readers.io.file import Input
from opqueue.readers.io.text import Head
from opqueue.readers.table.declared import columns, declared
from opqueue.readers.table.engine import read_table
from opqueue.readers.table.open.delimited import text_grid
from opqueue.readers.table.open.sniff import SPACES, TextShape

_LAYOUT = TextShape(SPACES, ("id", "start", "end", "elapsed", "client"), 0, True)
_LINE = re.compile(r"\s*\d+(\s+\d{10}\.\d{6}){2}\s+\d+\.\d{6}\s+\S+:\d+\s*")


def _detect(head: Head, options: Options) -> float:
    fitting = sum(bool(_LINE.fullmatch(line)) for line in head.lines)
    return 0 if options.columns else fitting / max(1, len(head.lines))


def _read(input: Input, options: Options) -> Iterator[Batch]:
    grid = text_grid(input, _LAYOUT)
    roles = columns(arrival="start:s", departure="end:s", id="id")
    return read_table(declared(grid, roles, options), options)


FORMATS = [Format("pt-tcp-model", "Requests found by Percona's pt-tcp-model", _detect, _read)]
