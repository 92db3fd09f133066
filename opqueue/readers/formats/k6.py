"""k6's samples as CSV or JSON. Of the many rows that a request has, one is its duration."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from opqueue.readers.arrays import coded, strings
from opqueue.readers.format import Batch, Format, Options, Reading
from opqueue.readers.inputs import Input
from opqueue.readers.table.cells import Cells, per_value, without_ids
from opqueue.readers.table.declared import columns, declared, request
from opqueue.readers.table.delimited import text_grid
from opqueue.readers.table.engine import read_table
from opqueue.readers.table.headers import has_header
from opqueue.readers.table.layout import find_layout
from opqueue.readers.table.records import is_json, json_grid, sample_records
from opqueue.readers.text import Head
from opqueue.trace.threads import ordered_map

_METRICS = ("http_req_duration", "grpc_req_duration")
_TAGS = ("method", "name", "status", "expected_response")
_CSV = {"metric": "metric_name", "time": "timestamp", "value": "metric_value"} | {
    t: t for t in _TAGS
}
_JSON = {"metric": "metric", "type": "type", "time": "data.time", "value": "data.value"}
_JSON |= {tag: f"data.tags.{tag}" for tag in _TAGS}


def _detect(head: Head, options: Options) -> float:
    if not is_json(head):
        return float(has_header(head.lines, "metric_name", "timestamp", "metric_value"))
    records = sample_records(head)[0]
    samples = [r for r in records if r.get("type") in ("Metric", "Point") and "metric" in r]
    return len(samples) / max(1, len(records))


def _read(input: Input, options: Options) -> Iterator[Batch]:
    if is_json(input.head):
        names = _JSON
        grid = json_grid(
            input, options, list(names.values()), urls="" if options.groups else names["name"]
        )
    else:
        names = _CSV
        layout = find_layout(input.head.text).respelled(list(names.values()))
        grid = text_grid(input.head, layout, input.blocks)
    table = declared(
        grid,
        columns(
            departure=names["time"],
            response=f"{names['value']}:ms",
            class_="class",
            outcome="outcome",
        ),
        options,
        required=("departure", "response"),
        refine=partial(
            ordered_map,
            partial(_requests, names, names is _CSV and input.large and not options.groups),
        ),
        needs=list(names.values()),
        makes=("class", "outcome"),
        reading=Reading(f"{names['time']} marks the end, http_req_duration in ms"),
    )
    urls = "class" not in options.columns
    return read_table(replace(table, reading=replace(table.reading, urls=urls)), options)


def _requests(names: dict[str, str], thinned: bool, cells: Cells) -> Cells:
    wanted = per_value(cells[names["metric"]], lambda metric: metric.strip() in _METRICS)
    if "type" in names:
        wanted &= per_value(cells["type"], lambda kind: kind == "Point")
    cells = cells.skip(~wanted)
    if thinned:
        cells = cells.replace(name=without_ids(cells["name"]))
    expected = per_value(
        cells[names["expected_response"]],
        lambda t: {"true": 1, "false": 0}.get(t.strip().lower(), -1),
        np.int8,
    )
    refused = per_value(
        cells[names["status"]], lambda status: bool(re.fullmatch(r"0|[45]\d\d", status.strip()))
    )
    failed = np.where(expected < 0, refused, expected == 0)
    return cells.replace(
        outcome=coded(failed.astype(np.int32), strings(["served", "failed"])),
        **{"class": request(cells[names["method"]], cells[names["name"]])},
    )


FORMATS = [
    Format(
        "k6",
        "k6 samples as CSV or JSON",
        _detect,
        _read,
        "K6_CSV_TIME_FORMAT=unix_micro k6 run --out csv=results.csv",
    )
]
