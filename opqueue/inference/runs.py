"""One curve of contention from several runs or hosts of a service."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from opqueue.inference.counting import schedule_of
from opqueue.inference.hidden.contention import curve_of
from opqueue.inference.hidden.curves import score
from opqueue.inference.hidden.evidence import LEAST_LEAD
from opqueue.inference.hidden.likelihood import Likelihood
from opqueue.inference.hidden.sojourns import CandidatePool, Sojourns
from opqueue.inference.results import Pool
from opqueue.models.contention import SoftLimit
from opqueue.trace.trace import Chunk
from opqueue.units import SECOND

_WORSE = 0.03  # of what contention explains, that one curve for all may lose
_SILENCE = 300  # usual gaps between arrivals
_FEWEST, _MOST_RUNS = 500, 8  # requests in each run


def runs_of(chunk: Chunk) -> list[Chunk]:
    """The stretches between long silences. Empty unless there are a few, and each is large."""
    rows = chunk.rows
    if len(rows) < 2 * _FEWEST:
        return []
    silences = rows.entered[1:] - np.maximum.accumulate(rows.left)[:-1].clip(max=chunk.end)
    least = max(SECOND, _SILENCE * np.median(rows.entered[20:] - rows.entered[:-20]) / 20)
    cuts = [0, *(np.flatnonzero(silences > least) + 1).tolist(), len(rows)]
    if not 2 < len(cuts) <= _MOST_RUNS + 1 or np.diff(cuts).min() < _FEWEST:
        return []
    edges = [chunk.start, *rows.entered[cuts[1:-1]].tolist(), chunk.end]
    return [
        Chunk(start, end, rows.take(slice(first, stop)), 0 if first else chunk.carried)
        for (start, end), (first, stop) in zip(pairwise(edges), pairwise(cuts), strict=True)
    ]


def contended_runs(
    runs: list[Chunk], pools: list[Pool], stays: Callable[[Chunk], Sojourns]
) -> Pool | None:
    """Each run's own count, and one curve for all. None unless some run shows contention.
    `stays` gives what contention is judged on."""
    if not any(pool.contention for pool in pools) or any(pool.schedule for pool in pools):
        return None
    logs = [_fitted(stays(run), pool) for run, pool in zip(runs, pools, strict=True)]
    counts = [pool.servers for _, pool in logs]
    shown = all(pool.count == count for pool, count in zip(pools, counts, strict=True))
    listed = ", ".join(
        f"{'' if p.count == n else 'about '}{n:,}" for p, n in zip(pools, counts, strict=True)
    )
    whole = Pool(
        None,
        "inferred" if shown else "assumed",
        f"{len(runs)} runs, with {listed} servers. Requests slow each other down, by one curve "
        "that is learned from them all.",
        "fcfs" if any(pool.discipline or pool.fewest for pool in pools) else None,
        (min(counts), max(counts)),
        min(pool.delay for pool in pools),
        contention=curve_of(logs),
    )
    if len(set(counts)) == 1:
        return replace(whole, count=counts[0])
    starts = np.array([run.start for run in runs])
    return replace(whole, schedule=schedule_of(starts, np.array(counts), runs[-1].end))


def with_one_curve(stays: list[Sojourns], pools: list[Pool]) -> list[Pool]:
    """For pools that all contend, as hosts of one service do, unless their own fit far better."""
    logs = [_fitted(*pair) for pair in zip(stays, pools, strict=True)]
    curve = curve_of(logs)
    apart = sum(score([log], pool.contention) for log, pool in zip(logs, pools, strict=True))
    if apart - score(logs, curve) > LEAST_LEAD + _WORSE * (apart - score(logs, None)):
        return pools
    return [replace(pool, contention=curve) for pool in pools]


def _fitted(stays: Sojourns, pool: Pool) -> tuple[Likelihood, CandidatePool]:
    likelihood = Likelihood(stays).pilot
    count = pool.fewest or (pool.discipline != "ps" and pool.count) or likelihood.sojourns.peak
    rough = pool.contention and SoftLimit(1.05 * float(pool.contention.speed(count)), 3)
    return likelihood, CandidatePool("fcfs", count, pool.delay * SECOND, rough)
