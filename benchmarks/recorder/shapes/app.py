"""A WSGI app that works as long as a header says, which keeps the answer out of the log.

It sleeps, except for the fraction SHARE of the work, which uses the resource named by SHARED.
"""

import functools
import importlib
import multiprocessing
import os
import time
from collections.abc import Callable
from typing import Any

_CONNECTIONS = multiprocessing.Semaphore(3)  # made before the fork, so all workers share it


def _compute(seconds: float) -> None:
    until = time.thread_time() + seconds
    while time.thread_time() < until:
        sum(range(500))


def _hold_connection(seconds: float) -> None:
    with _CONNECTIONS:
        time.sleep(seconds)


@functools.cache
def _database() -> Any:
    return importlib.import_module("psycopg").connect(os.environ["DATABASE"], autocommit=True)


def _hold_row(seconds: float) -> None:
    with _database().transaction():
        _database().execute("UPDATE stock SET sold = sold + 1")
        time.sleep(seconds)


_RESOURCES = {"cpu": _compute, "connections": _hold_connection, "row": _hold_row}


def application(environ: dict[str, Any], start_response: Callable[..., Any]) -> list[bytes]:
    work = float(environ["HTTP_X_WORK"])
    shared = work * float(os.environ.get("SHARE", 0))
    if work > shared:
        time.sleep(work - shared)
    if shared:
        _RESOURCES[os.environ["SHARED"]](shared)
    start_response("200 OK", [("Content-Length", environ["HTTP_X_SIZE"])])
    return [b"x" * int(environ["HTTP_X_SIZE"])]
