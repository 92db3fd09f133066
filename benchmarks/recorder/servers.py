"""Start real servers from a temporary folder, drive them, and keep their logs."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks import CHECKOUT
from benchmarks.recorder import configs
from benchmarks.recorder.client import Traffic, drive

SPARE_SECONDS = 90  # a server ends by itself this long after its traffic should have


@dataclass(frozen=True)
class Stack:
    """gunicorn's sync workers behind a front: nginx, haproxy, haproxy-tcp, apache, caddy or none.

    `workers` is how many requests are served at once. HAProxy enforces it with `maxconn` and
    holds the queue; behind the others, requests wait unseen in gunicorn's listen backlog.
    """

    front: str
    workers: int
    locked: float = 0.0  # share of each request's cost spent holding a lock that all share


def record(stack: Stack, traffic: Traffic, into: Path) -> None:
    """Leave every access log of the stack in `into`, beside the client's client.csv."""
    lifetime = traffic.seconds + SPARE_SECONDS
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ExitStack() as running:
            port = backend = free_port()
            running.enter_context(serve(_gunicorn(stack, port), folder, port, lifetime))
            if stack.front != "none":
                port = free_port()
                command = _front(stack, folder, port, backend)
                running.enter_context(serve(command, folder, port, lifetime))
            time.sleep(1 + 0.1 * stack.workers)  # gunicorn listens before its workers are up
            drive(port, traffic, folder / "client.csv")
            time.sleep(0.3)  # servers log after they answer
        _keep(folder, stack, into)


def _keep(folder: Path, stack: Stack, into: Path) -> None:
    into.mkdir(parents=True, exist_ok=True)
    if stack.front.startswith("haproxy"):
        shutil.copyfile(folder / "stdout", into / "haproxy.log")
    for path in folder.iterdir():
        if path.suffix in (".log", ".jsonl", ".csv"):
            shutil.copyfile(path, into / path.name)


def _gunicorn(stack: Stack, port: int) -> list[str]:
    # Spare workers behind HAProxy keep all the waiting in its own queue, where it is logged.
    workers = stack.workers + 2 * stack.front.startswith("haproxy")
    return [
        *(sys.executable, "-m", "gunicorn", "benchmarks.recorder.app", "--preload"),
        *("--bind", f"127.0.0.1:{port}", "--workers", str(workers), "--no-control-socket"),
        *("--pythonpath", str(CHECKOUT), "--env", f"SHOP_LOCKED={stack.locked}"),
        *("--access-logfile", "gunicorn.log", "--access-logformat", configs.GUNICORN_FORMAT),
    ]


def _front(stack: Stack, folder: Path, port: int, backend: int) -> list[str]:
    """Write the front's configuration and give its command."""
    path = folder / "front.conf"
    match stack.front:
        case "nginx":
            path.write_text(configs.nginx(port, backend))
            return ["nginx", "-p", str(folder), "-e", "stderr", "-c", str(path)]
        case "haproxy" | "haproxy-tcp":
            mode = "http" if stack.front == "haproxy" else "tcp"
            path.write_text(configs.haproxy(port, {backend: stack.workers}, mode))
            return ["haproxy", "-db", "-f", str(path)]
        case "apache":
            path.write_text(configs.apache(port, backend))
            return ["apache2", "-DFOREGROUND", "-d", str(folder), "-f", str(path)]
        case "caddy":
            path.write_text(configs.caddy(port, backend))
            return ["caddy", "run", "--adapter", "caddyfile", "--config", str(path)]
    raise ValueError(f"no such front: {stack.front}")


@contextmanager
def serve(command: list[str], folder: Path, port: int, lifetime: float) -> Iterator[None]:
    environment = {"PATH": f"{os.environ['PATH']}:/usr/sbin", "HOME": str(folder), "TZ": "UTC"}
    with (folder / "stdout").open("ab") as out, (folder / "stderr").open("ab") as err:
        process = subprocess.Popen(
            ["timeout", "--kill-after=10", f"{lifetime:.0f}", *command],
            cwd=folder,
            env=environment,
            stdout=out,
            stderr=err,
            process_group=0,  # Apache signals its whole process group when it stops
        )
    try:
        if not _listens(process, port):
            raise RuntimeError(f"{command[0]} did not start:\n{(folder / 'stderr').read_text()}")
        yield
    finally:
        process.terminate()
        process.wait()


def _listens(process: subprocess.Popen, port: int) -> bool:
    deadline = time.monotonic() + 20
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return True
        time.sleep(0.05)
    return False


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
