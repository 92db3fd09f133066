"""Chunks as a pool sees them: without what passes it by, and one for each host."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from opqueue.inference.counting import split
from opqueue.inference.hidden.contention import contended
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.search import roughly_likeliest
from opqueue.inference.hidden.sojourns import Sojourns
from opqueue.measures.sample import has_values, most_crowded
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Chunk

_TRIAL_ROWS = 6000
_FEWEST = 100


def at_the_pool(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """When each request joined its pool, and when it left."""
    joined = rows.entered + rows["inbound"] if "inbound" in rows else rows.entered
    return joined, rows.left - rows["outbound"] if "outbound" in rows else rows.left


def inside(chunk: Chunk) -> Chunk:
    """The requests that use a pool, with their arrival at it and their departure from it."""
    if "outside" in chunk.rows:
        chunk = chunk.take(~chunk.rows["outside"])
    rows = chunk.rows
    if "inbound" not in rows and "outbound" not in rows:
        return chunk
    moved = {
        name: np.where(rows[name] == NULL, NULL, times)
        for name, times in zip(("arrival", "departure"), at_the_pool(rows), strict=True)
    }
    rows = rows.replace(**moved, inbound=None, outbound=None).sorted()
    return replace(chunk, rows=rows, carried=int(np.searchsorted(rows.entered, chunk.start)))


def by_server(chunks: list[Chunk]) -> dict[int, list[Chunk]]:
    """For each named server the stretches in which it has requests, the busiest first."""
    parts = defaultdict(list)
    for chunk in chunks:
        if "server" in chunk.rows:
            for code, at in split(chunk.rows["server"]).items():
                parts[code].append(chunk.take(at))
    parts.pop(-1, None)
    return dict(sorted(parts.items(), key=lambda item: -size(item[1])))


def size(chunks: list[Chunk]) -> int:
    return sum(len(chunk.rows) - chunk.carried for chunk in chunks)


def several_servers(chunks: list[Chunk]) -> bool:
    named = [
        codes[codes >= 0] for codes in (c.rows["server"] for c in chunks if "server" in c.rows)
    ]
    return has_values(chunks, "server") and bool(np.ptp(np.concatenate(named)))


def trial_stretches(chunks: list[Chunk]) -> list[Chunk]:
    """A few thousand crowded requests, host by host, on which to compare readings of the log."""
    if not several_servers(chunks):
        return [most_crowded(chunks, _TRIAL_ROWS)]
    stretches: list[Chunk] = []
    hosts = list(by_server(chunks).values())
    for own in hosts:
        stretches.append(most_crowded(own, max(_TRIAL_ROWS // len(hosts), _TRIAL_ROWS // 4)))
        if size(stretches) >= _TRIAL_ROWS:
            break
    return stretches


def queueing_gain(stretches: list[Chunk], tick: int, *, contention: bool = False) -> float:
    """By how many nats the best pool for each of these marked stretches beats none."""
    pooled = [inside(chunk) for chunk in stretches]
    total = 0.0
    for part in [pooled] if len(pooled) > 6 else [[chunk] for chunk in pooled]:
        sojourns = Sojourns.of(part, tick)
        if len(sojourns) >= _FEWEST:
            likelihood = Likelihood(sojourns)
            pools = [roughly_likeliest(likelihood, discipline) for discipline in ("fcfs", "ps")]
            if contention and (
                slowed := contended(likelihood, pools[0]._replace(servers=pools[0].servers + 1), 2)
            ):
                pools.append(slowed)
            total += max(0.0, max(map(likelihood.score, pools)) - likelihood.score(None))
    return total


def marked(chunk: Chunk, **columns: np.ndarray) -> Chunk:
    return replace(chunk, rows=chunk.rows.replace(**columns))
