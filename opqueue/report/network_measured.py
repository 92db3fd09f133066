"""A measured network as JSON values, as text, and as a model file."""

import json
import re
from collections.abc import Iterator
from typing import Any

from opqueue.networks.results import MeasuredNetwork, MeasuredStation
from opqueue.report.data import SCHEMA, plain_data
from opqueue.report.model import sections
from opqueue.report.render import terminal
from opqueue.report.words import UNKNOWN, duration, number, percent, rate
from opqueue.units import counted

_CHECKS = {
    "flow_balance": "Flow balance",
    "forced_flow": "Forced flow",
    "one_step": "One step",
    "single_possession": "Single possession",
    "no_blocking": "No blocking",
    "homogeneous_service": "Homogeneous service",
    "homogeneous_routing": "Homogeneous routing",
}
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def measured_data(network: MeasuredNetwork) -> dict[str, Any]:
    meta, window = network.meta, network.window
    counts = ("lines", "requests", "skipped", "rejected", "repaired")
    data = {
        "schema": SCHEMA,
        "input": {"format": meta.format, **{count: meta.total(count) for count in counts}},
        **{name: value for name, value in vars(network).items() if name not in ("meta", "model")},
        "window": {"start": window.start, "end": window.end, "seconds": window.seconds},
    }
    converted: dict[str, Any] = plain_data(data, meta.clock)
    return converted


def measured_text(network: MeasuredNetwork) -> str:
    checks = (
        terminal.paragraph(check.reason, f"{_CHECKS[name]:<21}{check.verdict:<12}")
        for name, check in network.checks.items()
    )
    heading = (
        f"{counted(network.requests, 'request')} through "
        f"{counted(len(network.stations), 'station')} in {duration(network.window.seconds)}: "
        f"throughput {rate(network.throughput)}, response {duration(network.response)}."
    )
    return sections(
        [terminal.paragraph(heading)],
        (terminal.paragraph(finding, "• ") for finding in network.findings),
        _stations(network),
        _traffic(network),
        _prediction(network),
        checks,
    )


def _stations(network: MeasuredNetwork) -> Iterator[str]:
    rows = [["Station", "visits", "response", "own time", "demand", "", "servers", "", "busy"]]
    for name, station in network.stations.items():
        servers = station.servers
        count = UNKNOWN if servers.basis == "unknown" else f"{servers.count or '∞'}"
        times = map(duration, (station.response, station.own_time, station.demand))
        pool = [count, servers.basis * bool(servers.count), percent(station.utilization)]
        rows.append([name, number(station.visits), *times, station.service_basis, *pool])
    yield terminal.table(rows, left=(0, 5, 7))


def _traffic(network: MeasuredNetwork) -> Iterator[str]:
    def listed(shares: dict[str, float]) -> str:
        ranked = sorted(shares.items(), key=lambda item: -item[1])
        return ", ".join(f"{name} {percent(share)}" for name, share in ranked if share > 1e-9)

    stations = network.stations
    if not network.population:
        entries = listed({name: station.entry for name, station in stations.items()})
        yield terminal.paragraph(f"Requests enter at {entries}", "", "  ")
    for name, station in stations.items():
        if station.calls:
            calls = ", ".join(f"{callee} ×{number(n)}" for callee, n in station.calls.items())
            yield terminal.paragraph(f"{name} calls {calls}", "", "  ")
        if station.routes:
            yield terminal.paragraph(f"{name} sends on to {listed(station.routes)}", "", "  ")


def _prediction(network: MeasuredNetwork) -> Iterator[str]:
    whole = network.predicted
    tested = {name: s for name, s in network.stations.items() if s.predicted.response is not None}
    if whole.response is None:
        yield "The model has no steady state at the measured load."
    elif not tested:
        yield terminal.paragraph(
            f"The model's response is {duration(whole.response)}, which is no test of it: its "
            "service times come from the measured times."
        )
    else:
        rows = [["Product form", "measured", "predicted", "error"]]
        pairs = [(name, s.own_time, s.predicted) for name, s in tested.items()]
        for name, measured, model in [*pairs, ("whole request", network.response, whole)]:
            error = percent(model.error, signed=True)
            rows.append([name, duration(measured), duration(model.response), error])
        yield terminal.table(rows)


def model_toml(network: MeasuredNetwork) -> str:
    sampled = f", a sample of {network.sample_rate:g}" if network.sample_rate < 1 else ""
    lines = [f"# Measured from {counted(network.requests, 'request')}{sampled}."]
    lines += [f"{key} = {_toml(v)}" for key, v in network.model.items() if key != "stations"]
    for name, table in network.model["stations"].items():
        lines += ["", f"[stations.{_key(name)}]"]
        remarks = _remarks(network.stations[name])
        for key, value in table.items():
            text = _toml(_with_unit(value) if key == "service" else value)
            lines.append(f"{key} = {text}" + (f"  # {remarks[key]}" if key in remarks else ""))
    return "\n".join(lines) + "\n"


def _remarks(station: MeasuredStation) -> dict[str, str]:
    remarks: dict[str, str] = {"service": station.service_basis, "servers": station.servers.basis}
    if station.servers.basis == "unknown":
        remarks["servers"] = "unknown: put the real number here"
        if station.service_basis == "assumed":
            remarks["service"] = "assumed: the own time, with any queueing in it"
    return remarks


def _with_unit(seconds: float) -> str:
    return f"{seconds:.6g}s" if seconds >= 1 else f"{seconds * 1000:.6g}ms"


def _key(name: str) -> str:
    return name if _BARE_KEY.fullmatch(name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(name)} = {_toml(each)}" for name, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, str):
        quoted = json.dumps(value, ensure_ascii=False)
        return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)
    return f"{value:.8g}"
