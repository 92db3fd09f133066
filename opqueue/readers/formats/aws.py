"""AWS load balancers: application and classic."""

import numpy as np

from opqueue.readers.fields.timestamps import parse_stamps
from opqueue.readers.lines.engine import LineFormat
from opqueue.readers.lines.layout import Layout, ParsedLines, after
from opqueue.readers.lines.template import Template
from opqueue.trace.schema import ABANDONED, FAILED, NULL, REJECTED

_SHARED = (
    "{time} {} {} {server} {dispatch:number} {upstream:number} {response:number} {status:number} "
    '{:number} {:number} {:number} "{request:text}"'
)
_SPANS = ("dispatch", "upstream", "response")


def _since_creation(requests: ParsedLines) -> np.ndarray:
    created, logged = (parse_stamps(requests.fields[name]) for name in ("created", "time"))
    requests.reject(~created.valid, "created", "time")
    return after(logged.values, -created.values)


def _all_spans(requests: ParsedLines) -> np.ndarray:
    """A span of -1 was never finished, so the request left at an unknown time."""
    spans = np.array([requests.durations(name) for name in _SPANS])
    for name, span in zip(_SPANS, spans, strict=True):
        requests.reject(span == NULL, name, "duration")
    return np.where((spans >= 0).all(axis=0), spans.sum(axis=0), NULL)


def _handed_over(requests: ParsedLines) -> None:
    """Service begins when the balancer hands the request to a target."""
    columns, dispatch = requests.columns, requests.durations("dispatch")
    start = after(columns["arrival"], np.where(dispatch < 0, NULL, dispatch))
    # The spans are rounded to milliseconds and the stamps are not.
    columns["start"] = np.where(
        columns["departure"] == NULL, start, np.minimum(start, columns["departure"])
    )
    untaken = (dispatch < 0) & requests.matching("server", "^-$")
    columns["outcome"][untaken & requests.matching("status", "^[45]")] = REJECTED
    gone = requests.matching("status", "^460$")
    columns["outcome"][gone] = np.where(dispatch[gone] < 0, ABANDONED, FAILED)
    if "station" in requests.fields:
        columns["station"] = requests.label("station", r"targetgroup/(?P<label>[^/]+)")


_ALB = Layout(
    Template.of(
        "{} " + _SHARED + ' "{:text}" {} {} {station} "{:quoted}" "{:quoted}" "{:quoted}" '
        "{:number} {created}{:rest}"
    ),
    "end",
    "time",
    basis="and request_creation_time the start",
    duration_of=_since_creation,
    refine=_handed_over,
)
_ELB = Layout(
    Template.of(_SHARED + "{:rest}"),
    "start",
    "timestamp",
    "the sum of the processing times",
    duration_of=_all_spans,
    refine=_handed_over,
)
_SIGN = r"\dZ \S+ \S+:\d+ "

FORMATS = [
    LineFormat(
        "alb",
        "AWS Application Load Balancer",
        "access_logs.s3.enabled=true",
        (_ALB,),
        _SIGN,
        of_host=False,
    ).format,
    LineFormat(
        "elb", "AWS Classic Load Balancer", "AccessLog.Enabled=true", (_ELB,), _SIGN, of_host=False
    ).format,
]
