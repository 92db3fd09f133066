"""Work: the time that a request would have taken on its server with no other in service."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from opqueue.inference.counting import occupancy, split
from opqueue.inference.service_times import Place
from opqueue.models.contention import Contention
from opqueue.trace.blocks import Block
from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, NULL
from opqueue.trace.trace import Trace


def work_done(end: np.ndarray, service: np.ndarray, contention: Contention) -> np.ndarray:
    """How long each request would have taken alone, from when it was in service."""
    if not len(end):
        return np.zeros(0)
    end = end - (end - service).min()
    times, levels = occupancy(end - service, end)
    clock = np.append(0, np.cumsum(contention.pace(levels[:-1]) * np.diff(times)))
    return np.asarray(np.interp(end, times, clock) - np.interp(end - service, times, clock))


def with_work(trace: Trace, curves: Mapping[Place, Contention]) -> Trace:
    """A view in which `service` is work, at the pools that have these curves."""
    return _with_service(trace, partial(_work, trace, curves)) if curves else trace


def _work(trace: Trace, curves: Mapping[Place, Contention], number: int, rows: Rows) -> np.ndarray:
    context, own = trace.around(number, int(rows["departure"].max()))
    work, end = context["service"].copy(), context["departure"] - context["outbound"]
    timed = np.flatnonzero((work != NULL) & (context["departure"] != NULL))
    for station, here in split(context["station"][timed]).items():
        whole = (station, None) in curves
        pools = {None: slice(None)} if whole else split(context["server"][timed[here]])
        for server, among in pools.items():
            if curve := curves.get((station, server)):
                at = timed[here][among]
                work[at] = np.rint(work_done(end[at], work[at], curve))
    return np.asarray(work[own])


def with_drawn_work(trace: Trace, alone: Mapping[int, np.ndarray]) -> Trace:
    """A view in which each request's `service` is one of the responses that its class had `alone`.
    Under the code -1 are those for any other class."""
    return _with_service(trace, partial(_drawn, alone)).with_meta(service_basis="assumed")


def _drawn(alone: Mapping[int, np.ndarray], number: int, rows: Rows) -> np.ndarray:
    random, work = np.random.default_rng(number), np.full(len(rows), NULL)
    timed = (rows["arrival"] != NULL) & (rows["departure"] != NULL) & ~rows["outside"]
    timed = np.flatnonzero(timed & (rows["outcome"] < ABANDONED))
    for code, at in split(rows["class"][timed]).items():
        # Dealt without replacement, so that their mean is kept.
        if len(own := alone.get(code, alone[-1])):
            work[timed[at]] = np.resize(random.permutation(own), len(at))
    return work


def _with_service(trace: Trace, service: Callable[[int, Rows], np.ndarray]) -> Trace:
    def load(number: int, ids: bool) -> Rows:
        rows = trace.cache.rows(number, ids)
        return rows.replace(service=service(number, rows))

    blocks = [
        Block(replace(e, counts={"service": e.rows} | e.counts), partial(load, number))
        for number, e in enumerate(block.extent for block in trace.blocks)
    ]
    return Trace(blocks, trace.labels, trace.meta, shared=trace.shared)
