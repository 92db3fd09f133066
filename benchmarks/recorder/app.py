"""A WSGI shop whose routes differ in cost.

A request's cost follows from its query string, so the same request costs the same in every run.
The cost is mostly sleep, as in a service that waits on others, plus a little hashing.
"""

import fcntl
import hashlib
import math
import os
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    share: float  # of requests
    cost: float  # mean, in seconds


ROUTES = (
    Route("GET", "/items/{id}", 0.60, 0.012),
    Route("GET", "/search", 0.25, 0.035),
    Route("POST", "/checkout", 0.12, 0.080),
    Route("GET", "/reports/{id}", 0.03, 0.250),
)
MEAN_COST = sum(route.share * route.cost for route in ROUTES)
SIGMA = 0.5  # of the lognormal cost within a route

_BY_FIRST_SEGMENT = {route.path.split("/")[1]: route for route in ROUTES}
_PAGE = b"x" * 512


def application(environ: dict[str, Any], start_response: Callable[..., Any]) -> list[bytes]:
    route = _BY_FIRST_SEGMENT[environ["PATH_INFO"].split("/")[1]]
    draw = random.Random(environ["QUERY_STRING"]).lognormvariate(-(SIGMA**2) / 2, SIGMA)
    cost = route.cost * draw
    locked = cost * float(os.environ.get("SHOP_LOCKED", 0))
    hashlib.pbkdf2_hmac("sha256", _PAGE, b"", math.ceil(cost * 20_000))
    time.sleep(cost - locked)
    if locked:
        _hold_lock(locked)
    start_response("200 OK", [("Content-Type", "text/plain"), ("Content-Length", str(len(_PAGE)))])
    return [_PAGE]


def _hold_lock(seconds: float) -> None:
    """Stand in for a database that all workers share: service grows with concurrency."""
    with open("shop.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        time.sleep(seconds)
