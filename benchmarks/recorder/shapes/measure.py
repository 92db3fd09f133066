"""Drive a shape's running servers, and work out the truth about the log that they write."""

import asyncio
import itertools
import re
import threading
import time
from pathlib import Path
from statistics import fmean, quantiles
from typing import Any, TextIO

from benchmarks.recorder.shapes.catalog import Shape, pair_of
from benchmarks.recorder.shapes.client import closed_loop, open_loop
from benchmarks.recorder.shapes.servers import resize
from benchmarks.recorder.shapes.workload import Request, generate, stratified

SAMPLE = 120  # requests
STRESS_CLIENTS, STRESS_RAMP, STRESS_SECONDS = 64, 2, 8
_TIME = re.compile(r" rt=([\d.]+) | \d+/\d+/\d+/\d+/(\d+) [23]0\d ")  # nginx's or HAProxy's


def measure(shape: Shape, port: int, log: TextIO) -> tuple[list[str], dict[str, Any]]:
    """Give the log's lines and the truth. A resized pool is stressed at its final size."""
    requests = generate(shape.load)
    samples = stratified(requests, SAMPLE)
    asyncio.run(closed_loop(port, samples[-1], 16, think=False))  # warms up every worker
    _logged(log)  # also drops what servers print as they start
    began = time.monotonic()
    lags = _drive(shape, port, Path(log.name).parent, requests)
    elapsed = time.monotonic() - began
    lines = _logged(log, len(requests))
    times = _seconds(lines)
    alone = _alone(port, log, requests, samples[0])
    outside = [route.path for route in shape.load.routes if route.outside]
    limited = any(shape.hosts)
    return lines, {
        "schedule": shape.resize and [[0, *shape.hosts], shape.resize],
        "limit": ("shared" if shape.shared else "workers") if limited else None,
        "outside": outside,
        "pair": pair_of(shape),
        "mean": round(fmean(times), 5),
        "p95": round(quantiles(times, n=20)[-1], 5),
        "throughput": round(len(lines) / (requests[-1].due if lags else elapsed), 1),
        "alone": round(alone, 5),
        "queueing_share": None if outside else round(1 - alone / fmean(times), 3),
        "stress": _stress(port, samples) if limited else None,
        "client_lag_p99": round(quantiles(lags, n=100)[-1], 4) if lags else None,
        "client_lag_max": round(max(lags), 4) if lags else None,
    }


def _drive(shape: Shape, port: int, folder: Path, requests: list[Request]) -> list[float]:
    """Give the client's lags; a closed loop has no schedule to lag behind."""
    if shape.load.users:
        asyncio.run(closed_loop(port, requests, shape.load.users, think=True))
        return []
    at, count = shape.resize or (0, shape.hosts[0])
    timer = threading.Timer(at, resize, (folder, count - shape.hosts[0]))
    if shape.resize:
        timer.start()
    try:
        return asyncio.run(open_loop(port, requests))
    finally:
        timer.cancel()


def _alone(port: int, log: TextIO, requests: list[Request], sample: list[Request]) -> float:
    """The sample's mean, corrected for how its work differs from that of all the requests."""
    asyncio.run(closed_loop(port, sample, 1, think=False))
    overhead = fmean(_seconds(_logged(log, len(sample)))) - fmean(r.nominal for r in sample)
    return fmean(request.nominal for request in requests) + overhead


def _stress(port: int, samples: list[list[Request]]) -> float:
    requests, end = itertools.cycle(itertools.chain(*samples)), STRESS_RAMP + STRESS_SECONDS
    answered = asyncio.run(closed_loop(port, requests, STRESS_CLIENTS, think=False, seconds=end))
    return round(sum(STRESS_RAMP <= at < end for at in answered) / STRESS_SECONDS, 1)


def _logged(log: TextIO, expected: int | None = None) -> list[str]:
    """Take the lines written since the last call."""
    time.sleep(0.3)  # servers log after they answer
    lines = log.readlines()
    if expected and len(lines) != expected:
        raise RuntimeError(f"{expected} requests left {len(lines)} lines in the log")
    return lines


def _seconds(lines: list[str]) -> list[float]:
    found = (_TIME.findall(line)[0] for line in lines)
    return [float(seconds) if seconds else int(ms) / 1000 for seconds, ms in found]
