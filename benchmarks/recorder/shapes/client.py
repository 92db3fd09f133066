"""Send requests to a loopback port, in an open loop or a closed one."""

import asyncio
import math
import socket
import time
from collections.abc import Iterable

from benchmarks.recorder.client import TIMEOUT
from benchmarks.recorder.shapes.workload import Request


async def open_loop(port: int, requests: list[Request]) -> list[float]:
    """Give the seconds by which each request was sent late."""
    began = time.monotonic()

    async def send(request: Request) -> float:
        lag = time.monotonic() - began - request.due
        await _send(port, request)
        return lag

    tasks = []
    for request in requests:
        await asyncio.sleep(began + request.due - time.monotonic())
        tasks.append(asyncio.create_task(send(request)))
    return await asyncio.gather(*tasks)


async def closed_loop(
    port: int, requests: Iterable[Request], users: int, think: bool, seconds: float = math.inf
) -> list[float]:
    """Give the seconds from the start at which each answer came."""
    began, remaining, answered = time.monotonic(), iter(requests), []

    async def user() -> None:
        while time.monotonic() - began < seconds and (request := next(remaining, None)):
            await asyncio.sleep(request.think * think)
            await _send(port, request)
            answered.append(time.monotonic() - began)

    await asyncio.gather(*(user() for _ in range(users)))
    return answered


async def _send(port: int, request: Request) -> None:
    head = (
        f"GET {request.path} HTTP/1.1\r\nHost: site.example\r\nUser-Agent: recorder/1\r\n"
        f"X-Work: {request.work:.6f}\r\nX-Delay: {request.delay:.6f}\r\n"
        f"X-Size: {request.size}\r\nConnection: close\r\n\r\n"
    ).encode()
    loop = asyncio.get_running_loop()
    # A bare socket with a fixed buffer: a stream would read on while the client pauses.
    with socket.socket() as connection:
        connection.setblocking(False)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        async with asyncio.timeout(TIMEOUT):
            await loop.sock_connect(connection, ("127.0.0.1", port))
            if request.send_pause:
                await loop.sock_sendall(connection, head[:-20])
                head = await asyncio.sleep(request.send_pause, head[-20:])
            await loop.sock_sendall(connection, head)
            answer = await loop.sock_recv(connection, 1024)
            if answer[9:12] not in (b"200", b"302"):
                raise RuntimeError(f"{request.path} was answered with {answer[:80]!r}")
            await asyncio.sleep(request.read_pause)
            while await loop.sock_recv(connection, 1 << 16):
                pass
