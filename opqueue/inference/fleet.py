"""Several pools in one log: each named backend with a queue of its own."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from opqueue.inference.counting import occupancy, pooled_turns, present_at, schedule_of
from opqueue.inference.hidden.alike import alike
from opqueue.inference.hidden.count import FEWEST
from opqueue.inference.pool import contending_stays, find_pool, is_logged
from opqueue.inference.results import Pool
from opqueue.inference.routing.stays import by_server, size
from opqueue.inference.runs import with_one_curve
from opqueue.measures.results import Window
from opqueue.runtime.threads import ordered_map
from opqueue.trace.meta import Basis, Meta
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Chunk, Trace
from opqueue.units import counted

UNLIMITED = 1 << 30  # servers, for a host at which nobody is seen to wait

_FEW = 6  # hosts, up to which each is inferred by itself
_MOST_LOGGED = 500
_IDLE = 0.05  # of those that wait must do so beside an idle server, for queues to be separate
# Of a host's mean gaps between requests, after which it is taken to be gone: as a rule, and where
# hosts often come and go.
_SILENCE = 30, 8
_STEADY = 0.8  # of the time at one total, for that to be the count


@dataclass(frozen=True)
class Host:
    pool: Pool
    start: int  # when it was there, within the window
    end: int


def host_pools(chunks: list[Chunk], meta: Meta) -> dict[int, Pool]:
    """The pool that each named server would be, by code. Empty if none shows a count."""
    hosts = by_server(chunks)
    if is_logged(chunks) and len(hosts) > _MOST_LOGGED:
        return {}
    pools: dict[int, Pool] = {}
    if is_logged(chunks) or len(hosts) <= _FEW:
        found = ordered_map(lambda own: find_pool(own, meta, None), hosts.values())
        pools = dict(zip(hosts, found, strict=True))
        if len(hosts) <= _FEW and all(pool.contention for pool in pools.values()):
            stays = [contending_stays(own, meta) for own in hosts.values()]
            pools = dict(zip(hosts, with_one_curve(stays, list(pools.values())), strict=True))
    few = any(size(hosts[code]) < 10 * FEWEST and not pools[code].known for code in pools)
    if not is_logged(chunks) and (not pools or few):
        for code, pool in _in_groups(hosts, meta).items():
            # Among a few hosts, one that is never full may well be the large one.
            if code not in pools or (not pools[code].known and pool.basis == "inferred"):
                pools[code] = pool
    return pools if any(pool.known or pool.contention for pool in pools.values()) else {}


def _in_groups(hosts: dict[int, list[Chunk]], meta: Meta) -> dict[int, Pool]:
    groups, unsure = alike(hosts, meta.resolution)

    def together(group: list[int]) -> Pool:
        return find_pool([chunk for code in group for chunk in hosts[code]], meta, None)

    found = list(ordered_map(together, groups))
    if len(groups) > 1 and not all(p.discipline == "fcfs" and not p.contention for p in found):
        # The groups are a poor guess where servers are shared, or requests contend.
        whole = together(list(hosts))
        if whole.discipline == "ps" or whole.contention:
            groups, found, unsure = [list(hosts)], [whole], set()
    pools = {}
    for group, pool in zip(groups, found, strict=True):
        if pool.count and len(group) > 1:
            pool = replace(pool, reason=f"With {len(group) - 1:,} like it: {pool.reason}")
        for code in group:
            pools[code] = assumed(pool) if code in unsure and len(group) > 1 else pool
    return pools


def assumed(like: Pool) -> Pool:
    if not like.count:
        return like
    reason = "Its own requests do not show its count, so it is taken to be like most others."
    return replace(like, basis="assumed", reason=reason, range=None)


def commonest(pools: Mapping[int, Pool]) -> Pool:
    count = Counter(pool.count for pool in pools.values()).most_common(1)[0][0]
    return next(pool for pool in pools.values() if pool.count == count)


def wait_beside_idle(chunks: list[Chunk], pools: Mapping[int, Pool], tick: int) -> bool:
    """Whether requests wait at one host while there is room at another, as a shared queue would
    not let them."""
    servers = np.full(max(pools) + 2, UNLIMITED)
    servers[list(pools)] = [pool.count or UNLIMITED for pool in pools.values()]
    levels, logged = [np.zeros(0, int)], is_logged(chunks)
    for rows in (chunk.rows.take(chunk.rows["departure"] != NULL) for chunk in chunks):
        start, codes = rows["start"], np.minimum(rows["server"], len(servers) - 1) % len(servers)
        if not logged:
            start = np.maximum(rows.entered, pooled_turns(codes, rows.entered, rows.left, servers))
        served = start != NULL
        waiters = served & (start > rows.entered + 3 * tick)
        midway = rows.entered[waiters] + (start - rows.entered)[waiters] // 2
        # A server counts as busy while it is handed to the next request.
        freed = np.sort(rows.left[served]) + (2 * tick if logged else 0)
        levels.append(
            np.minimum(
                present_at(np.sort(start[served]), freed, midway), servers[list(pools)].sum()
            )
        )
    busy = np.concatenate(levels)
    return not len(busy) or bool(np.mean(busy < 0.98 * np.quantile(busy, 0.9)) > _IDLE)


def lifetimes(trace: Trace, station: int, window: Window) -> dict[int, tuple[int, int]]:
    """From each server's first arrival in the window to its last departure, or to the window's
    edge if it goes without arrivals there only as briefly as chance makes it."""
    cells = len(trace.labels["server"]) + 1

    def extremes(number: int) -> np.ndarray:
        rows = trace.cache.rows(number, False)
        here = (rows["station"] == station) & (rows.entered <= window.end)
        rows = rows.take(here & (rows.left >= window.start))
        found = np.repeat([[window.end], [window.start], [window.start], [0]], cells, axis=1)
        np.minimum.at(found[0], rows["server"], rows.entered)
        np.maximum.at(found[1], rows["server"], rows.entered)
        np.maximum.at(found[2], rows["server"], rows.left)
        found[3] = np.roll(np.bincount(rows["server"] + 1, minlength=cells), -1)
        return found

    blocks = np.array(list(ordered_map(extremes, trace.reaching(window.start, window.end + 1))))
    codes = np.flatnonzero(blocks[:, 3, :-1].sum(axis=0))
    own = blocks[:, :, codes]
    first, seen = own[:, 0].min(axis=0), own[:, 3].sum(axis=0)
    last, gone = own[:, 1].max(axis=0), np.minimum(own[:, 2].max(axis=0), window.end)
    gaps = np.maximum(last - first, 1) / seen
    before, after = (first - max(window.start, first.min())) / gaps, (last.max() - last) / gaps
    churn = np.mean(np.maximum(before, after) > _SILENCE[0]) > 0.25
    chance = np.minimum(_SILENCE[int(churn)], seen)
    first = np.where(before <= chance, window.start, first)
    gone = np.where(after <= chance, window.end, gone)
    return dict(zip(codes.tolist(), zip(first.tolist(), gone.tolist(), strict=True), strict=True))


def total(hosts: Mapping[str, Host], window: Window) -> Pool:
    """The servers of all hosts together: at one time, where hosts come and go."""
    pools = [host.pool for host in hosts.values()]
    disciplines = {pool.discipline for pool in pools if pool.known}
    discipline = disciplines.pop() if len(disciplines) == 1 else None
    told = f"{counted(len(pools), 'pool')}, each with a queue of its own"
    if unknown := sum(not pool.known for pool in pools):
        return Pool(None, "unknown", f"{told}; the count of {unknown:,} does not show.")
    guessed = sum(pool.basis == "assumed" for pool in pools)
    basis: Basis = "assumed" if 2 * guessed > len(pools) else "inferred"
    told += f"; {guessed:,} are taken to be like the others" if guessed else ""
    steps = [
        (max(start, host.start), min(end, host.end), count)
        for host in hosts.values()
        for start, end, count in [(s.start, s.end, s.count) for s in host.pool.schedule]
        or [(host.start, host.end, host.pool.count or 0)]
        if start <= host.end and end >= host.start
    ]
    times, counts = occupancy(*map(np.array, zip(*steps, strict=True)))
    lengths = np.bincount(np.maximum(counts[:-1], 0), np.diff(times))
    usual, delay = int(lengths.argmax()), float(np.mean([pool.delay for pool in pools]))
    if lengths[usual] >= _STEADY * (window.end - window.start):
        ranges = [pool.range or (pool.count or 0,) * 2 for pool in pools if not pool.schedule]
        spread = np.sum(ranges, axis=0) / max(1, sum(p.count or 0 for p in pools)) * usual
        low, high = (round(float(edge)) for edge in np.broadcast_to(spread, 2))
        return Pool(
            usual, basis, f"{told}.", discipline, (min(low, usual), max(high, usual)), delay
        )
    schedule = schedule_of(np.append(window.start, times), np.append(0, counts), window.end)
    span = min(step.count for step in schedule), max(step.count for step in schedule)
    return Pool(None, basis, f"{told}. Their total changes.", discipline, span, delay, schedule)
