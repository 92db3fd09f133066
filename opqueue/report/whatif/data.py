"""Replay and sizing as plain JSON values."""

from dataclasses import asdict
from typing import Any

from opqueue.measures.results import Measures
from opqueue.measures.targets import value_of
from opqueue.report.data import SCHEMA, plain_data, report_data
from opqueue.report.whatif.size import conclusion
from opqueue.whatif.results import Prediction, Sized, SizedStation, WhatIf
from opqueue.whatif.scenario import Scenario
from opqueue.whatif.sizing.hosts import HostSizing
from opqueue.whatif.sizing.servers import Shift, Trial


def replay_data(result: WhatIf) -> dict[str, Any]:
    """One scenario's keys stand at the top; several stand in the list `scenarios`."""
    clock = result.before.meta.clock
    found = [_prediction(prediction, result) for prediction in result.predictions]
    return {
        "schema": SCHEMA,
        "before": report_data(result.before),
        "unchanged": result.unchanged and plain_data(_figures(result.unchanged), clock),
        "warnings": [asdict(notice) for notice in result.warnings],
        **(found[0] if len(found) == 1 else {"scenarios": found}),
    }


def _prediction(prediction: Prediction, result: WhatIf) -> dict[str, Any]:
    data = {
        "scenario": _scenario(prediction.scenario),
        "loss": value_of(prediction.after.overall, "loss"),
        "served_response": prediction.served,
        "band": prediction.band,
        "class_bands": prediction.class_bands,
        "service_band": prediction.service_band,
        "traffic_band": prediction.traffic_band,
        "service_range": prediction.service_range,
        "tipping_load": prediction.tipping_load,
        "users": prediction.users,
        "warnings": (*result.warnings, *prediction.warnings),
    }
    return {"after": report_data(prediction.after), **plain_data(data, result.before.meta.clock)}


def _scenario(scenario: Scenario) -> dict[str, Any]:
    durations = {"quantum": scenario.quantum, "timeout": scenario.timeout}
    return asdict(scenario) | {k: v if v is None else v / 1e9 for k, v in durations.items()}


def size_data(result: Sized) -> dict[str, Any]:
    """One queue's keys stand at the top; those of several stand under `stations`."""
    stations = {name: _station(station) for name, station in result.stations.items()}
    whole = stations.pop("", None) or {"candidates": []}
    if len(stations) == 1:
        (whole,) = stations.values()
    data = {
        "schema": SCHEMA,
        "servers": result.servers,
        "headroom": result.headroom,
        **whole,
        "stations": stations,
        "service_range": result.service_range,
        "warnings": result.warnings,
    }
    converted: dict[str, Any] = plain_data(data, result.before.meta.clock)
    return converted


def _station(station: SizedStation) -> dict[str, Any]:
    sizing, pool = station.sizing, station.pool
    return {
        "servers": sizing.servers,
        "headroom": sizing.headroom,
        "reason": conclusion(station),
        "band": {"servers": sizing.servers_band, "headroom": sizing.headroom_band},
        "targets": [target.text for target in sizing.targets],
        "scenario": {k: v for k, v in _scenario(station.scenario).items() if k != "servers"},
        "offered_load": sizing.offered_load,
        "erlang_c": sizing.erlang,
        "today": sizing.today and {**_candidate(sizing.today), "basis": pool.basis},
        "candidates": [_candidate(candidate) for candidate in sizing.candidates],
        "hosts": _hosts(station.hosts) if station.hosts else None,
        "remedies": station.remedies,
        "schedule": station.schedule and [_shift(shift) for shift in station.schedule],
    }


def _hosts(hosts: HostSizing) -> dict[str, Any]:
    lost = {"host": hosts.lost, **_candidate(hosts.without_it)}
    return {"count": hosts.count, "today": hosts.today, "servers": hosts.servers, "one_lost": lost}


def _shift(shift: Shift) -> dict[str, Any]:
    own = {"start": shift.start, "end": shift.end, "arrivals": shift.arrivals}
    return {**own, **_candidate(shift.staffed), "erlang_c": shift.erlang}


def _candidate(candidate: Trial) -> dict[str, Any]:
    return {
        "servers": candidate.servers,
        "met": candidate.met,
        "values": {judgement.target.text: judgement.value for judgement in candidate.judgements},
        "utilization": candidate.measures and candidate.measures.utilization,
        **_figures(candidate.measures),
    }


def _figures(measures: Measures | None) -> dict[str, Any]:
    return {
        "response": measures and measures.response,
        "wait": measures and measures.wait,
        "loss": value_of(measures, "loss"),
    }
