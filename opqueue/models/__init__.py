"""Formulas for queues and networks: numbers in, numbers out.

Rates are per second and times are seconds. What `__all__` does not list is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from opqueue.models.chains import birth_death, stationary
    from opqueue.models.classes import RequestClass
    from opqueue.models.design.routing import Backend, routing
    from opqueue.models.design.sizing import pooling, priority, rush, staffing
    from opqueue.models.design.speed import speed
    from opqueue.models.inverse import meet
    from opqueue.models.mmc import erlang_b, erlang_c
    from opqueue.models.product_form.solve import Network, network
    from opqueue.models.queues import queue
    from opqueue.models.results import Queue

__all__ = [
    "Backend",
    "Network",
    "Queue",
    "RequestClass",
    "birth_death",
    "erlang_b",
    "erlang_c",
    "meet",
    "network",
    "pooling",
    "priority",
    "queue",
    "routing",
    "rush",
    "speed",
    "staffing",
    "stationary",
]

# Imported on first use, so that a report pays only for the formulas that it needs.
_HOMES = {
    "chains": ("birth_death", "stationary"),
    "classes": ("RequestClass",),
    "design.routing": ("Backend", "routing"),
    "design.sizing": ("pooling", "priority", "rush", "staffing"),
    "design.speed": ("speed",),
    "inverse": ("meet",),
    "mmc": ("erlang_b", "erlang_c"),
    "product_form.solve": ("Network", "network"),
    "queues": ("queue",),
    "results": ("Queue",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
