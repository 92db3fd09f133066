"""How a station serves: one pool or several, and what passes them by."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from opqueue.inference import fleet
from opqueue.inference.fleet import Host
from opqueue.inference.hidden.count import FEWEST
from opqueue.inference.long_schedule import long_schedule
from opqueue.inference.pool import find_pool, is_logged, obstacle_to_inference
from opqueue.inference.results import Pool
from opqueue.inference.routing import outside, transit
from opqueue.inference.routing.outside import OutsideRule
from opqueue.inference.routing.route import Route
from opqueue.inference.routing.stays import several_servers, size
from opqueue.inference.runs import runs_of
from opqueue.measures.results import Window
from opqueue.measures.sample import has_values, of_station
from opqueue.trace.meta import Meta
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Chunk, Trace


@dataclass(frozen=True)
class StationLayout:
    pool: Pool  # the only one, or the total
    hosts: Mapping[str, Host] = field(default_factory=dict)  # by server, where there are several
    route: Route = field(default_factory=Route)

    @property
    def pools(self) -> list[Pool]:
        return [host.pool for host in self.hosts.values()] or [self.pool]

    @property
    def found(self) -> bool:
        return any(pool.known or pool.contention for pool in self.pools)


def find_layout(
    trace: Trace, station: int, chunks: list[Chunk], window: Window, servers: int | None
) -> StationLayout:
    """From `chunks`, a sample of the station's requests in the window."""
    meta = trace.meta

    def along(route: Route) -> StationLayout:
        return _pools(trace, station, chunks, window, servers, route)

    timed = has_values(chunks, "arrival") and has_values(chunks, "departure") and meta.paired
    if not timed:
        return along(Route())
    if not is_logged(chunks):
        return _hidden(along, Route(), chunks, meta)
    logged = along(Route())
    if logged.found or meta.coarse or not _never_wait(chunks):
        return logged
    # A proxy that passes each request on at once logs the backend's queue as service.
    behind = _hidden(along, Route(queue_in_service=True), chunks, meta)
    return behind if behind.found else logged


def _never_wait(chunks: list[Chunk]) -> bool:
    rows = Rows.concat(chunk.arrivals for chunk in chunks)
    rows = rows.take((rows["arrival"] != NULL) & (rows["service"] != NULL))
    if len(rows) < FEWEST or "slots" in rows:
        return False
    return bool(rows["service"].mean() > 0.9 * (rows.left - rows.entered).mean())


def _hidden(
    along: Callable[[Route], StationLayout], route: Route, chunks: list[Chunk], meta: Meta
) -> StationLayout:
    route = replace(route, outside=outside.by_fields(chunks, meta))
    if size(route.inside(chunks)) < FEWEST:
        return along(route)
    route = replace(route, transit=transit.logged_transit(route.inside(chunks), meta))
    behaviour = outside.by_behaviour(route.inside(chunks), meta)
    route = replace(route, outside=route.outside | behaviour)
    inside = route.inside(chunks)
    if not (obstacle_to_inference(inside, meta) or route.transit) and size(inside) >= FEWEST:
        guess = transit.guessed_transit(inside, meta)
        if guess and (guessed := along(replace(route, transit=guess))).pool.discipline == "fcfs":
            return guessed
    return along(route)


def _pools(
    trace: Trace,
    station: int,
    chunks: list[Chunk],
    window: Window,
    servers: int | None,
    route: Route,
) -> StationLayout:
    meta, inside = trace.meta, route.inside(chunks)
    given = servers or meta.servers
    single = StationLayout(find_pool(inside, meta, servers), route=route) if given else None
    if single and (single.pool.discipline or is_logged(inside)):
        return single
    pools = _separate_pools(inside, meta)
    if strangers := _other_backends(inside, pools):
        route = replace(route, outside=route.outside | OutsideRule(servers=strangers))
        pools = {code: pool for code, pool in pools.items() if code not in strangers}
        inside, single = route.inside(chunks), None
    if len(pools) > 1:
        like = fleet.assumed(fleet.commonest(pools))
        seen = {code for chunk in chunks for code in np.unique(chunk.rows["server"]).tolist()}
        hosts = {
            trace.labels["server"][code]: Host(pools.get(code, like), *span)
            for code, span in fleet.lifetimes(trace, station, window).items()
            if code not in strangers and (code in pools or code not in seen)
        }
        whole = fleet.total(hosts, window)
        if not given or whole.count == given:
            return StationLayout(whole, hosts, route)
    if single:
        return single
    pool = find_pool(inside, meta, servers)
    if len(chunks) > 1 and pool.range and not (pool.known or is_logged(inside)):
        whole_log = long_schedule(
            trace, window, lambda c: route.inside(of_station([c], station))[0]
        )
        pool = whole_log or pool
    return StationLayout(pool, route=route)


def _separate_pools(chunks: list[Chunk], meta: Meta) -> dict[int, Pool]:
    """By server code. Empty unless the named servers have queues of their own."""
    logged = is_logged(chunks)
    if not several_servers(chunks) or (not logged and obstacle_to_inference(chunks, meta)):
        return {}
    if logged and (meta.coarse or not has_values(chunks, "start")):
        return {}
    if (
        len(chunks) == 1
        and (runs := runs_of(chunks[0]))
        and not any(several_servers([r]) for r in runs)
    ):
        return {}  # one pool that came back under another name
    pools = fleet.host_pools(chunks, meta)
    # With logged starts, a name that serves one request at a time is a worker.
    workers = all((pool.count or 1) == 1 for pool in pools.values())
    if not pools or (logged and workers):
        return {}
    apart = fleet.wait_beside_idle(chunks, pools, meta.resolution)
    return pools if apart or not find_pool(chunks, meta, None).known else {}


def _other_backends(chunks: list[Chunk], pools: dict[int, Pool]) -> tuple[int, ...]:
    """Servers with no queue, which get none of the classes that the others serve."""
    if not pools:
        return ()
    server, kind = (np.concatenate([c.rows[name] for c in chunks]) for name in ("server", "class"))
    few, logged = np.bincount(server + 1)[1:] < FEWEST, is_logged(chunks)
    # Unless starts are logged, a count from so few requests is only that of their group.
    idle = [c for c, p in pools.items() if not p.queues or (few[c] and not (logged and p.known))]
    if len(idle) == len(pools):
        return ()
    pooled = np.unique(kind[~np.isin(server, idle)])
    return tuple(code for code in idle if not np.isin(kind[server == code], pooled).any())
