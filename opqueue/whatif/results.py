"""What replay and sizing give."""

from dataclasses import dataclass

from opqueue.diagnosis.results import Report
from opqueue.inference.results import Pool
from opqueue.measures.results import Durations, Measures
from opqueue.measures.targets import Judgement
from opqueue.simulation.system import System
from opqueue.trace.meta import Notice
from opqueue.whatif.band import Band
from opqueue.whatif.scenario import Scenario
from opqueue.whatif.sizing.hosts import HostSizing
from opqueue.whatif.sizing.remedies import Alternative
from opqueue.whatif.sizing.servers import Shift, Sizing


@dataclass(frozen=True)
class Prediction:
    scenario: Scenario
    after: Report
    served: Durations  # the response of the requests that were not lost
    band: Band  # for these very requests
    class_bands: dict[str, Band]  # of the mean
    service_range: tuple[float, float]  # the multiples of service behind the band
    service_band: Band  # from service alone
    traffic_band: Band | None  # for other requests of like traffic
    tipping_load: float | None  # the multiple of the traced load that equals the capacity
    users: int | None  # of a closed loop
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class WhatIf:
    before: Report
    served: Durations
    unchanged: Measures | None  # the replay of the system as it was
    predictions: tuple[Prediction, ...]
    warnings: tuple[Notice, ...]  # those that hold for every prediction
    logged: System


@dataclass(frozen=True)
class SizedStation:
    pool: Pool  # as traced
    scenario: Scenario
    sizing: Sizing
    schedule: tuple[Shift, ...] | None
    contends: bool = False
    hosts: HostSizing | None = None  # where there are several
    remedies: tuple[Alternative, ...] = ()  # where contention forbids the targets
    contradiction: Judgement | None = None  # of the log, where its replay is judged otherwise


@dataclass(frozen=True)
class Sized:
    before: Report
    stations: dict[str, SizedStation]  # one, under the name "", where the trace is one queue
    service_range: tuple[float, float]
    warnings: tuple[Notice, ...]
    closed: bool  # whether users wait for their answers

    @property
    def servers(self) -> int | None:
        counts = [station.sizing.servers for station in self.stations.values()]
        return sum(filter(None, counts)) if all(counts) else None

    @property
    def headroom(self) -> float | None:
        """That of the station which misses first; None unless today's count is known for all."""
        sizings = [station.sizing for station in self.stations.values()]
        doubted = any(station.contradiction for station in self.stations.values())
        if doubted or not all(sizing.today and sizing.servers for sizing in sizings):
            return None
        return min((s.headroom for s in sizings if s.headroom is not None), default=None)
