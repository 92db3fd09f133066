"""Puts the host into `server`, where a log names no backend or one that is local to its host."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from opqueue.readers.hosts.paths import host_names
from opqueue.trace.blocks import Block, Loader
from opqueue.trace.join import code_of, join
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Trace

_LOCAL = re.compile(
    r"(?:\w+://)?(?:127(?:\.\d+){3}|0\.0\.0\.0|localhost|\[::1?\]|::1)(?::\d+)?/?|(?:unix:|/).*|\d+"
)


def with_hosts(trace: Trace, hosts: Sequence[str | None]) -> Trace:
    """Of logs that were read together. `hosts` is by the column `origin`, which goes."""
    if not any(hosts):
        return trace.mapped(_without_origin) if trace.counts["origin"] else trace
    names = trace.labels["server"]
    seen, timed = np.zeros((len(hosts), len(names) + 1), bool), np.zeros(len(hosts), bool)
    for block in trace.blocks:
        rows = block.load(False)
        seen[rows["origin"], rows["server"]] = True
        timed[rows["origin"][rows["upstream"] != NULL]] = True
    naming = {host for host, own in zip(hosts, seen, strict=True) if own[:-1].any()}
    codes: dict[str, int] = {}
    table = np.full(seen.shape, -1, np.int16)
    for origin, server in np.argwhere(seen).tolist():
        if server < len(names):
            table[origin, server] = code_of(codes, _on(hosts[origin], names[server]))
        elif (host := hosts[origin]) and host not in naming:
            table[origin, server] = code_of(codes, host)
    blocks = trace.mapped(partial(_renamed, table, timed)).blocks
    return Trace(blocks, {**trace.labels, "server": tuple(codes)}, trace.meta)


def join_hosts(traces: Sequence[Trace]) -> Trace:
    """Joins what was read apart, as a folder's parts are, as if it had been read together."""
    found = iter(host_names([source for trace in traces for source in trace.meta.sources]))
    hosts = []
    for trace in traces:
        sources = trace.meta.sources
        own = {h for h, s in zip(islice(found, len(sources)), sources, strict=True) if s.requests}
        hosts.append(own.pop() if len(own) == 1 and not any(host_names(sources)) else None)
    pairs = list(zip(traces, hosts, strict=True))
    naming = {host for trace, host in pairs if trace.counts["server"]}
    return join([_of(host, trace, host in naming) if host else trace for trace, host in pairs])


def _of(host: str, trace: Trace, naming: bool) -> Trace:
    """All of it one host's. No row is loaded: the index has all that it takes."""
    names = [_on(host, name) for name in trace.labels["server"]] if naming else [host]
    blocks = trace.blocks
    if not naming:
        timed = trace.counts["upstream"] > 0
        blocks = []
        for block in trace.blocks:
            counts = block.extent.counts
            served = counts.get("upstream", 0) if timed else block.extent.rows
            extent = replace(block.extent, counts={**counts, "server": served})
            blocks.append(Block(extent, partial(_filled, block.load, timed)))
    return Trace(blocks, {**trace.labels, "server": names}, trace.meta, shared=trace.shared)


def _on(host: str | None, backend: str) -> str:
    return f"{host}/{backend}" if host and _LOCAL.fullmatch(backend) else backend


def _filled(load: Loader, timed: bool, ids: bool) -> Rows:
    return _renamed(np.zeros((1, 1), np.int16), np.array([timed]), load(ids).replace(server=None))


def _renamed(table: np.ndarray, timed: np.ndarray, rows: Rows) -> Rows:
    """In a log that has upstream times, a request with neither time nor backend had no server."""
    origin, server = rows["origin"], rows["server"]
    unserved = timed[origin] & (rows["upstream"] == NULL) & (server < 0)
    return rows.replace(server=np.where(unserved, np.int16(-1), table[origin, server]), origin=None)


def _without_origin(rows: Rows) -> Rows:
    return rows.replace(origin=None)
