"""Traces for tests, made without the product's readers or its replay."""

import heapq

import numpy as np
import pyarrow as pa

from opqueue.trace.builder import TraceBuilder
from opqueue.trace.meta import Meta, Source
from opqueue.trace.schema import TIMES


def make_trace(*, meta=None, block_rows=1 << 17, cls=None, **columns):
    """Times are seconds; None or NaN is null. `cls` is the class column."""
    arrays = {}
    for name, values in {**columns, **({} if cls is None else {"class": cls})}.items():
        if name in TIMES:
            seconds = np.array(values, float)
            nanoseconds = np.round(np.nan_to_num(seconds) * 1e9).astype(np.int64)
            arrays[name] = pa.array(nanoseconds, mask=np.isnan(seconds))
        else:
            arrays[name] = pa.array(values)
    table = pa.table(arrays)
    builder = TraceBuilder(block_rows)
    for batch in table.to_batches(block_rows):
        builder.add(pa.table(batch))
    source = Source("test", "table", lines=len(table), requests=len(table))
    return builder.finish(Meta(sources=(source,), **(meta or {})))


def fcfs(arrival, service, servers=1, pause=(0, 0)):
    """Arrival, start and departure, one request at a time. Nothing starts during `pause`."""
    free, starts = [0.0] * servers, []
    for came, need in zip(arrival, service, strict=True):
        start = max(came, heapq.heappop(free))
        starts.append(pause[1] if pause[0] <= start < pause[1] else start)
        heapq.heappush(free, starts[-1] + need)
    start = np.array(starts)
    return {"arrival": np.array(arrival, float), "start": start, "departure": start + service}


def poisson(count, rate, mean_service, seed=1):
    """Arrival instants and exponential service times."""
    random = np.random.default_rng(seed)
    return np.cumsum(random.exponential(1 / rate, count)), random.exponential(mean_service, count)
