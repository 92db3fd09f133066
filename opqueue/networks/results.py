"""A measured network. Times are seconds, rates per second; field names are the JSON keys."""

from dataclasses import dataclass
from typing import Any

from opqueue.diagnosis.results import Check
from opqueue.measures.results import Window
from opqueue.trace.meta import Basis, Meta, Notice


@dataclass(frozen=True)
class Servers:
    count: int | None
    basis: Basis


@dataclass(frozen=True)
class ProductFormPrediction:
    """What the product-form model gives for the measured demands."""

    response: float | None  # None: unstable, or a service time that was fitted to the measurement
    error: float | None  # (predicted − measured) ÷ measured; for a station, of its own time
    throughput: float | None = None


@dataclass(frozen=True)
class MeasuredStation:
    visits: float  # per request
    throughput: float
    utilization: float | None
    in_system: float
    response: float  # per visit, with the wait for callees
    own_time: float  # per visit, without it
    service: float  # per visit; with the basis "assumed", it may include queueing
    demand: float  # service per request
    service_basis: Basis
    servers: Servers
    entry: float  # the share of requests that begin here
    routes: dict[str, float]  # the chance of each next station; the rest depart or return
    calls: dict[str, float]  # per visit
    predicted: ProductFormPrediction


@dataclass(frozen=True)
class MeasuredNetwork:
    meta: Meta
    window: Window
    sample_rate: float
    requests: int
    population: int | None  # where the number in the network never changes
    throughput: float
    response: float
    bottleneck: str | None
    bottleneck_basis: Basis
    stations: dict[str, MeasuredStation]
    checks: dict[str, Check]
    predicted: ProductFormPrediction
    model: dict[str, Any]  # as `models.network` takes it
    findings: tuple[str, ...]
    warnings: tuple[Notice, ...]
