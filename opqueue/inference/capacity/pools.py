"""Capacity and queueing where the pools are known: their speed over the work of a request."""

from dataclasses import dataclass, replace

import numpy as np

from opqueue.inference.capacity.curve import class_means
from opqueue.inference.counting import fcfs_turns, split
from opqueue.inference.results import Pool
from opqueue.inference.work import work_done
from opqueue.trace.rows import Rows
from opqueue.trace.schema import ABANDONED, NULL
from opqueue.trace.trace import Chunk
from opqueue.units import SECOND


@dataclass(frozen=True)
class Served:
    """The requests of a sample whose service is known. Durations are float nanoseconds."""

    work: np.ndarray  # server time that each would take alone
    lost: np.ndarray  # to waiting and contention
    waited: np.ndarray
    classes: np.ndarray
    server: np.ndarray

    @classmethod
    def of(cls, chunks: list[Chunk], pools: dict[int | None, Pool], tick: int) -> "Served":
        """`pools` are by server code, or under None the one that serves all."""
        parts = []
        for chunk in chunks:
            rows = chunk.rows
            service, delay = rows["service"].copy(), np.zeros(len(rows))
            work = service.astype(float)
            members = {None: np.arange(len(rows))} if None in pools else split(rows["server"])
            for code, at in members.items():
                pool = pools.get(code)
                delay[at] = pool.delay * SECOND if pool else 0
                if pool and pool.contention:
                    at = at[(rows["outcome"][at] < ABANDONED) & (rows["departure"][at] != NULL)]
                    service[at] = _held(rows.take(at), pool)
                    work[at] = work_done(rows.left[at], service[at], pool.contention)
            known = (
                (service != NULL) & (rows["arrival"] >= chunk.start) & (rows["departure"] != NULL)
            )
            response = (rows.left - rows.entered) - delay
            columns = (
                work * rows["slots"],
                np.maximum(response - work, 0),
                response - service > 2 * tick,
                rows["class"],
                rows["server"],
            )
            parts.append([column[known] for column in columns])
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def weights(self, labels: int) -> np.ndarray:
        return np.asarray(class_means(self.classes, self.work, labels, 3) / self.work.mean())

    @property
    def error(self) -> float:
        """Of the mean work, as a share of it."""
        return float(self.work.std() / self.work.mean() / np.sqrt(len(self.work)))

    def take(self, at: np.ndarray) -> "Served":
        return replace(self, **{name: column[at] for name, column in vars(self).items()})


def _held(rows: Rows, pool: Pool) -> np.ndarray:
    """For how long each held a server: as the rows have it, or with the fewest that fit."""
    if not pool.fewest:
        return np.asarray(np.maximum(rows["service"], 0))
    turns = fcfs_turns(np.sort(rows.left), np.arange(len(rows)), pool.fewest)
    start = np.maximum(rows.entered + round(pool.delay * SECOND), turns)
    return np.asarray(rows.left - np.minimum(start, rows.left))


def speed(pool: Pool, times: int = 1) -> float:
    """The work that a full pool gets done, in requests' worth: with `times` as many servers."""
    servers = pool.standing or pool.fewest or 0
    if pool.contention:
        return float(pool.contention.speed(servers * times))
    return servers * (1 if pool.discipline == "ps" else times)


def busiest_host(served: Served, pools: dict[int, Pool]) -> tuple[int, float]:
    """The host that fills first if each keeps its share, and its work over its speed. A host
    differs from those of its size only by what chance does not explain."""
    codes = np.array(list(pools))
    speeds, cells = np.array([speed(pool) for pool in pools.values()]), codes.max() + 2
    cell = np.minimum(served.server, cells - 1) % cells
    need = np.bincount(cell, served.work, cells)[codes] / speeds
    error = np.sqrt(np.bincount(cell, served.work**2, cells))[codes] / speeds
    for at in split(np.rint(speeds).astype(int)).values():
        usual = need[at].mean()
        chance = np.sqrt(2 * np.log(len(at))) * np.maximum(error[at], np.median(error[at]))
        need[at] = np.where(need[at] > usual + 1.5 * chance, need[at], usual)
    return int(codes[need.argmax()]), float(need.max())


def hosts_at_the_end(chunks: list[Chunk]) -> list[int]:
    """Those that get requests at one time near the end. At the very end a host that has just gone
    cannot be told from one whose turn has not come."""
    server = chunks[-1].arrivals["server"]
    spans = {code: (at[0], at[-1]) for code, at in split(server).items() if code >= 0}
    moments = np.linspace(0.9, 0.98, 5) * len(server)
    there = [
        [code for code, (first, last) in spans.items() if first <= at <= last] for at in moments
    ]
    return sorted(there, key=len)[len(there) // 2]
