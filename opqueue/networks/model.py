"""The product-form model of a measured network, and what it predicts."""

from dataclasses import replace
from typing import Any

from opqueue.errors import UsageError
from opqueue.models.product_form.solve import network
from opqueue.networks.results import MeasuredStation, ProductFormPrediction

Stations = dict[str, MeasuredStation]


def model_of(stations: Stations, throughput: float, population: int | None) -> dict[str, Any]:
    """With routes where they describe the traffic, and otherwise with visits."""
    tables = {
        name: {"service": station.service, "servers": station.servers.count or "inf"}
        for name, station in stations.items()
    }
    load = {"population": population} if population else {"arrival_rate": throughput}
    visited = {name: tables[name] | {"visits": s.visits} for name, s in stations.items()}
    routed = {
        name: tables[name]
        | ({"arrival_rate": throughput * station.entry} if station.entry and not population else {})
        | {"routes": station.routes}
        for name, station in stations.items()
    }
    by_routes = (load if population else {}) | {"stations": routed}
    return by_routes if _gives_the_visits(by_routes, stations) else load | {"stations": visited}


def _gives_the_visits(model: dict[str, Any], stations: Stations) -> bool:
    try:
        solved = network(model).stations
    except UsageError:  # calls lead nowhere, and a short window may hold no way out
        return False
    return all(abs(solved[name].visits / s.visits - 1) < 0.005 for name, s in stations.items())


def predicted(
    model: dict[str, Any], stations: Stations, response: float
) -> tuple[Stations, ProductFormPrediction]:
    """Nothing is predicted where the service time was taken from the time to be predicted."""
    if not any(station.service for station in stations.values()):
        return stations, ProductFormPrediction(None, None)
    solved = network(model)

    def beside(value: float | None, measured: float) -> ProductFormPrediction:
        return ProductFormPrediction(
            value, value / measured - 1 if value is not None and measured else None
        )

    tested = {
        name: replace(station, predicted=beside(solved.stations[name].response, station.own_time))
        for name, station in stations.items()
        if station.service_basis != "assumed"
        and (station.servers.count or station.service != station.own_time)
    }
    whole = replace(beside(solved.response, response), throughput=solved.throughput)
    return stations | tested, whole
