"""Loops that cannot be vectorised, compiled once and cached.

Importing this costs about as much as importing pandas, so import kernels where they are used.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compiles on first call. numba caches beside the source or, where that is read-only, in the
    user's cache folder (NUMBA_CACHE_DIR overrides both)."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # no folder at all is writable
        _FirstRun.remedy = "Set NUMBA_CACHE_DIR to a writable folder to do so only once."
        return cast(F, numba.njit(nogil=True)(function))


class _FirstRun(event.Listener):
    remedy = "Later runs use the cached result."
    told = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if not self.told and module.startswith("opqueue."):
            self.told = True
            logging.getLogger("opqueue").info(
                "Compiling for this machine, which takes some seconds. %s", self.remedy
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _FirstRun())
