"""Which requests reach a pool and when, and a view of the trace that is marked with it."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from opqueue.inference.routing.outside import OutsideRule
from opqueue.inference.routing.stays import inside
from opqueue.inference.routing.transit import GuessedTransit, Marks, Transit
from opqueue.trace.blocks import Block
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Chunk, Trace


@dataclass(frozen=True)
class Route:
    outside: OutsideRule = field(default_factory=OutsideRule)
    transit: Transit | None = None
    queue_in_service: bool = False  # what the log has as service holds the wait too

    def __bool__(self) -> bool:
        return bool(self.outside or self.transit or self.queue_in_service)

    def marks(self, rows: Rows) -> Marks:
        marks = {"outside": self.outside.mask(rows)} if self.outside else {}
        if self.queue_in_service:
            marks |= dict.fromkeys(("start", "service"), np.full(len(rows), NULL))
        return marks | (self.transit.marks(rows.replace(**marks)) if self.transit else {})

    def inside(self, chunks: list[Chunk]) -> list[Chunk]:
        return [inside(replace(c, rows=c.rows.replace(**self.marks(c.rows)))) for c in chunks]


def with_routes(trace: Trace, routes: dict[int, Route]) -> Trace:
    """A view with the marks of each station's route. Their counts are upper bounds."""
    routes = {code: route for code, route in routes.items() if route}
    if not routes:
        return trace
    some = trace.cache.rows(0, False).take(slice(1))
    columns = {name for route in routes.values() for name in route.marks(some)}
    blocks = [
        Block(
            replace(extent, counts=extent.counts | dict.fromkeys(columns, extent.rows)),
            partial(_marked, trace, routes, number),
        )
        for number, extent in enumerate(block.extent for block in trace.blocks)
    ]
    return Trace(blocks, trace.labels, trace.meta, shared=trace.shared)


def _marked(trace: Trace, routes: dict[int, Route], number: int, ids: bool) -> Rows:
    rows = trace.cache.rows(number, ids)
    context, own = rows, slice(None)
    if any(isinstance(route.transit, GuessedTransit) for route in routes.values()):
        context, own = trace.around(number, int(rows["departure"].max()))
    columns: Marks = {}
    for code, route in routes.items():
        here = context["station"] == code
        at = slice(None) if here.all() else np.flatnonzero(here)
        for name, values in route.marks(context.take(at)).items():
            columns.setdefault(name, context[name].copy())[at] = values
    return rows.replace(**{name: values[own] for name, values in columns.items()})
