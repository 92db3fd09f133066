"""A chunk's rows as intervals: when each request was there, and when it held servers."""

from dataclasses import dataclass, fields

import numpy as np

from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, NEVER, NULL
from opqueue.trace.trace import Trace


@dataclass(frozen=True)
class Known:
    """What a trace can tell at all."""

    arrivals: bool  # how many came
    departures: bool
    stays: bool  # both ends, hence N(t) and response
    service: bool
    paired: bool  # which departure belongs to which arrival, hence percentiles
    last: int  # the log's end, up to which an unfinished request is known to have been served

    @classmethod
    def of(cls, trace: Trace) -> "Known":
        counts = trace.counts
        departures = "departure" in counts
        return cls(
            # Whatever left had come, so a log of departures alone gives both rates.
            arrivals="arrival" in counts or departures,
            departures=departures,
            stays="arrival" in counts and departures,
            service="service" in counts and departures,
            paired=trace.meta.paired,
            last=trace.last,
        )


@dataclass(frozen=True)
class Visits:
    """Rows in order of entry. A request is in the system during [enter, leave).

    Its service is placed at the end of its stay, [begin, leave), which is where it was unless the
    request was preempted. The fields from `begin` on are None where the trace has no service.
    """

    enter: np.ndarray
    leave: np.ndarray
    arrived: np.ndarray  # whether `enter` is an arrival that was seen
    departed: np.ndarray  # whether `leave` is a departure that was seen
    cls: np.ndarray
    server: np.ndarray
    station: np.ndarray
    outcome: np.ndarray
    begin: np.ndarray | None = None
    first_served: np.ndarray | None = None  # before `begin` under preemption
    service: np.ndarray | None = None  # NULL if unknown or never served
    unserved: np.ndarray | None = None  # whether it left with no service
    work: np.ndarray | None = None  # server-nanoseconds
    held: np.ndarray | None = None  # servers; None where that is one for all
    outside: np.ndarray | None = None  # whether it needs no server

    def __len__(self) -> int:
        return len(self.enter)

    def take(self, index: np.ndarray | slice) -> "Visits":
        columns = (getattr(self, field.name) for field in fields(self))
        return Visits(*(column if column is None else column[index] for column in columns))  # type: ignore[arg-type]

    @classmethod
    def of(cls, rows: Rows, known: Known) -> "Visits":
        enter = rows.entered
        leave = rows.left if known.departures else enter
        departed = rows["departure"] != NULL
        arrived = rows["arrival"] != NULL if known.stays else np.ones(len(rows), bool)
        labels = (rows[name] for name in ("class", "server", "station", "outcome"))
        served = _service(rows, leave, departed, known.last) if known.service else {}
        served |= {"outside": rows["outside"]} if "outside" in rows else {}
        return cls(enter, leave, arrived, departed, *labels, **served)


def _service(
    rows: Rows, leave: np.ndarray, departed: np.ndarray, last: int
) -> dict[str, np.ndarray]:
    enter, start, service = rows.entered, rows["start"], rows["service"]
    held = rows.columns.get("slots")
    whole = departed & (service != NULL)
    unserved = np.zeros(len(rows), bool)
    if whole.all():
        begin = np.maximum(leave - service, enter)
        service = amount = leave - begin
    else:
        unfinished = leave == NEVER
        unserved = ~whole & (start == NULL) & (rows["outcome"] >= ABANDONED)
        begin = np.where(whole, np.maximum(leave - np.where(whole, service, 0), enter), leave)
        begin = np.where(unfinished & (start != NULL), start, begin)
        so_far = np.where(begin < NEVER, last - np.minimum(begin, last), 0)
        amount = np.where(unfinished, np.maximum(service, so_far), leave - begin)
        service = np.where(whole, amount, NULL)
        unknown = ~(whole | unfinished | unserved)
        if unknown.any():  # neither waiting nor holding a server, as far as the log tells
            begin = np.where(unknown, enter, begin)
            held = np.where(unknown, 0, rows["slots"])
    work = amount.astype(np.float64)
    first_served = np.where(service == NULL, begin, np.maximum(start, enter))
    columns = {"begin": begin, "first_served": first_served, "service": service}
    columns["unserved"] = unserved
    if held is None:
        return {**columns, "work": work}
    return {**columns, "work": work * held, "held": held}
