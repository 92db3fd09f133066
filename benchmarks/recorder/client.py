"""An open-loop client: it sends on a seeded schedule, however slow the answers are."""

import asyncio
import csv
import random
import time
from dataclasses import dataclass
from pathlib import Path

from benchmarks.recorder.app import ROUTES

CALM, BURST = 4.0, 1.0  # mean seconds in each phase, at load 1
BURST_FACTOR = 2.2  # arrival rate in a burst over that in a calm
TIMEOUT = 30


@dataclass(frozen=True)
class Traffic:
    """`load` sends the same requests that many times faster."""

    requests: int
    rate: float  # per second, at load 1
    seed: int
    load: float = 1.0

    @property
    def seconds(self) -> float:
        return self.requests / (self.rate * self.load)


@dataclass(frozen=True)
class Request:
    number: int
    due: float  # seconds into the run
    method: str
    target: str


def schedule(traffic: Traffic) -> list[Request]:
    """Poisson arrivals whose rate switches between calm and burst, scaled to the exact mean."""
    rng = random.Random(traffic.seed)
    calm_rate = traffic.rate * (CALM + BURST) / (CALM + BURST * BURST_FACTOR)
    times: list[float] = []
    now, bursting = 0.0, False
    while len(times) < traffic.requests:
        rate = calm_rate * (BURST_FACTOR if bursting else 1)
        switch = 1 / (BURST if bursting else CALM)
        now += rng.expovariate(rate + switch)
        if rng.random() < rate / (rate + switch):
            times.append(now)
        else:
            bursting = not bursting
    routes = rng.choices(ROUTES, [route.share for route in ROUTES], k=len(times))
    return [
        Request(
            number,
            at * traffic.seconds / now,
            route.method,
            f"{route.path.format(id=rng.randrange(1, 100_000))}?s={traffic.seed}&n={number}",
        )
        for number, (at, route) in enumerate(zip(times, routes, strict=True))
    ]


def drive(port: int, traffic: Traffic, notes: Path) -> None:
    """Send the traffic to a loopback port and write the client's own times as CSV."""
    rows = asyncio.run(_send_all(port, schedule(traffic)))
    with notes.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["n", "method", "target", "port", "status", "sent", "received"])
        writer.writerows(rows)


async def _send_all(port: int, requests: list[Request]) -> list[tuple]:
    began = time.monotonic()
    tasks = []
    for request in requests:
        await asyncio.sleep(began + request.due - time.monotonic())
        tasks.append(asyncio.create_task(asyncio.wait_for(_send(port, request), TIMEOUT)))
    return await asyncio.gather(*tasks)


async def _send(port: int, request: Request) -> tuple:
    head = (
        f"{request.method} {request.target} HTTP/1.1\r\nHost: shop.example\r\n"
        "User-Agent: recorder/1\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
    )
    sent = time.time()
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    own_port = writer.get_extra_info("sockname")[1]
    writer.write(head.encode())
    answer = await reader.read()
    received = time.time()
    writer.close()
    status = int(answer.split(maxsplit=2)[1])
    times = f"{sent:.6f}", f"{received:.6f}"
    return request.number, request.method, request.target, own_port, status, *times
