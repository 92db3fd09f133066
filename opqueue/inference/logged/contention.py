"""Whether logged service times grow with the number in service."""

from dataclasses import replace

import numpy as np

from opqueue.inference.hidden.contention import contended, curve_of
from opqueue.inference.hidden.count import FEWEST
from opqueue.inference.hidden.evidence import Evidence
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.sojourns import CandidatePool, Sojourns
from opqueue.inference.logged.work import interrupted
from opqueue.inference.results import Pool
from opqueue.measures.sample import has_values, most_crowded
from opqueue.trace.meta import Meta
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Chunk

_ROWS = 8000


def in_service(chunk: Chunk, tick: int) -> Sojourns:
    """Each request's stay on its server, as if that were all of it."""
    rows = chunk.rows.take((chunk.rows["start"] != NULL) & (chunk.rows["departure"] != NULL))
    rows = rows.replace(arrival=rows["start"], since=None).sorted()
    carried = int(np.searchsorted(rows.entered, chunk.start))
    return Sojourns.of([replace(chunk, rows=rows, carried=carried)] if len(rows) else [], tick)


def with_logged_contention(pool: Pool, chunks: list[Chunk], meta: Meta) -> Pool:
    plain = has_values(chunks, "start") and not any("slots" in chunk.rows for chunk in chunks)
    if (pool.count or 0) < 2 or not plain or meta.coarse or meta.departure_basis != "logged":
        return pool
    stretch = most_crowded(chunks, _ROWS)
    sojourns = in_service(stretch, meta.resolution)
    if len(sojourns) < FEWEST or interrupted([stretch], meta.resolution):
        return pool
    likelihood = Likelihood(sojourns)
    found = contended(likelihood, CandidatePool("fcfs", sojourns.peak), None)
    if not found or not Evidence.of(likelihood, found).beats_slowness():
        return pool
    return replace(pool, contention=curve_of([(likelihood, found)]))
