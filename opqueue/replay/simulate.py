"""A trace's arrivals and service times, run through pools of servers."""

from dataclasses import replace

import numpy as np

from opqueue.trace.builder import TraceBuilder
from opqueue.trace.schema import NULL, SERVED
from opqueue.trace.trace import Trace


def fcfs_departures(trace: Trace, servers: int) -> Trace:
    """Start and departure for a trace of arrivals and service times. Each station is a queue."""
    builder = TraceBuilder()
    frees: dict[int, np.ndarray] = {}
    for rows in trace.batches(ids=True):
        known = (rows["arrival"] != NULL) & (rows["service"] != NULL)
        start = np.full(len(rows), NULL)
        for station in np.unique(rows["station"]).tolist():
            here = known & (rows["station"] == station)
            free = frees.setdefault(station, np.full(min(servers, len(trace)), trace.first))
            if here.any():
                start[here] = _starts(rows["arrival"][here], rows["service"][here], free)
        outcome = np.where(known & (rows["outcome"] < 0), np.int16(SERVED), rows["outcome"])
        departure = np.where(known, start + rows["service"], NULL)
        builder.add(rows.replace(start=start, departure=departure, outcome=outcome))
    meta = replace(
        trace.meta,
        departure_basis="simulated",
        servers=servers,
        servers_basis="given",
        discipline="fcfs",
    )
    return builder.finish(meta, trace.labels)


def _starts(arrival: np.ndarray, service: np.ndarray, free: np.ndarray) -> np.ndarray:
    if len(free) > 1:
        from opqueue.replay.fcfs import fcfs_starts

        return fcfs_starts(arrival, service, free)
    earlier = np.cumsum(service) - service
    start = earlier + np.maximum(np.maximum.accumulate(arrival - earlier), free[0])
    free[0] = start[-1] + service[-1]
    return start
