"""Servers in the shapes that sites run: what a report finds in each, and each pair's replay."""

import gzip
import json
import re
import tempfile
from pathlib import Path
from typing import Any

import opqueue
from benchmarks import DATA
from benchmarks.markdown import table
from benchmarks.recorder.shapes.__main__ import record
from benchmarks.recorder.shapes.catalog import SHAPES
from benchmarks.validation.cells import bold, ms, signed
from opqueue.diagnosis.prepare import prepare
from opqueue.inference.service_times import with_inferred_service
from opqueue.measures.targets import value_of
from opqueue.simulation.system import SimulatedQueue, System
from opqueue.whatif.band import measure_departures
from opqueue.whatif.quick_measures import QuickMeasurer, part
from opqueue.whatif.workload import Workload

FOLDER = DATA / "shapes"
Truth = dict[str, Any]


def tables() -> dict[str, str]:
    """By their place in the docs. Records the shapes that are missing."""
    for name, shape in SHAPES.items():
        if not _log(name).exists():
            record(shape, FOLDER)
    truths = {
        name: json.loads((FOLDER / f"{name}.json").read_text())
        for name in SHAPES
        if _log(name).exists()
    }
    found = ["recording", "workers found", "limit", "stress test", "capacity", "queueing", "found"]
    pairs = ["from", "to", "real", "replay", "error", "band", "plain replay", "M/M/c"]
    return {
        "shapes": table([*found, "capacity, whole seconds"], [_found(*t) for t in truths.items()]),
        "pairs": table(
            pairs,
            [
                _pair(name, t, truths[t["pair"]])
                for name, t in truths.items()
                if t["pair"] in truths
            ],
        ),
    }


def _log(name: str) -> Path:
    return FOLDER / f"{name}.log.gz"


def _found(name: str, truth: Truth) -> list[str]:
    report = opqueue.analyze(_log(name)).to_dict()
    capacity = report["capacity"]
    pools = {name.rpartition("/")[2]: pool for name, pool in report["pools"].items()}
    counts = [pools[host]["servers"]["count"] for host in truth["pools"] if host in pools]
    counts = counts or [report["servers"]["count"]]
    steps = [step["count"] for step in report["servers"]["schedule"]]
    real = [count for _, count in truth["schedule"] or ()] or list(truth["pools"].values())
    real = [sum(real)] if SHAPES[name].front == "maxconn" else real  # HAProxy keeps one queue
    shown = " then ".join(map(str, steps)) or "+".join(str(count or "?") for count in counts)
    hidden = counts == [None] and not steps and truth["limit"] == capacity["limit"] == "shared"
    share, found = truth["queueing_share"], capacity["queueing_share"]
    return [
        name,
        bold(shown, (steps or counts) != real and not hidden),
        bold(capacity["limit"], capacity["limit"] != (truth["limit"] or "unknown")),
        f"{truth['stress']:.0f}/s" if truth["stress"] else "",
        _capacity(capacity, truth["stress"], 0.1),
        "" if share is None else f"{abs(share):.0%}",
        bold(
            "none" if found is None else f"{found:.0%}",
            share is not None and abs((found or 0) - share) > 0.1,
        ),
        _capacity(_in_seconds(name), truth["stress"], 0.2) if "ua=" in _first_line(name) else "",
    ]


def _first_line(name: str) -> str:
    with gzip.open(_log(name), "rt") as log:
        return log.readline()


def _in_seconds(name: str) -> Truth:
    """The capacity from the same log without its fine stamps and upstream fields."""
    text = re.sub(r" (urt|ua|msec)=\S+", "", gzip.decompress(_log(name).read_bytes()).decode())
    with tempfile.NamedTemporaryFile("w", suffix=".log") as log:
        log.write(text)
        log.flush()
        return dict(opqueue.analyze(log.name).to_dict()["capacity"])


def _capacity(capacity: Truth, stress: float | None, within: float) -> str:
    if rate := capacity["throughput"]:
        error = rate / stress - 1 if stress else 1
        return bold(signed(error) if stress else f"{rate:.0f}/s", abs(error) > within)
    least = (capacity["range"] or [0])[0]
    return bold(f"at least {least:.0f}/s", bool(stress and least > stress))


def _pair(name: str, truth: Truth, other: Truth) -> list[str]:
    counts = list(other["pools"].values())
    servers = dict(zip(truth["pools"], counts, strict=True)) if len(counts) > 1 else counts[0]
    change = name, "w" + "+".join(map(str, counts)), ms(other["mean"])
    try:
        predicted = opqueue.replay(_log(name), to_servers=servers).to_dict()
    except opqueue.InputError:
        return [*change, "**refused**", "", "", "", ""]
    after, (low, high) = predicted["after"]["overall"], predicted["band"]["mean"]
    error = after["response"]["mean"] / other["mean"] - 1
    rates = f" ({after['throughput']:.0f}/s; real {other['throughput']:.0f}/s)"
    return [
        *change,
        ms(after["response"]["mean"]) + (rates if predicted["users"] else ""),
        bold(signed(error), abs(error) > 0.25),
        bold(f"{ms(low)} to {ms(high)}", not low <= other["mean"] <= high),
        *map(ms, _simpler(name, sum(counts))),
    ]


def _simpler(name: str, servers: int) -> tuple[float | None, float | None]:
    """The mean response from one pool, with each request's arrival and time in service kept; and
    from M/M/c."""
    prepared = prepare(opqueue.read(_log(name)))
    trace = with_inferred_service(prepared.trace, {-1: prepared.pools[-1].fitted})
    workload = Workload(trace, prepared.window)
    plain = measure_departures(QuickMeasurer(workload), System({-1: SimulatedQueue(servers)}))
    model = opqueue.models.queue(
        f"M/M/{servers}",
        arrival_rate=workload.totals.requests / prepared.window.seconds,
        service=workload.totals.mean_service / 1e9,
    )
    return value_of(part(plain), "response.mean"), model.response
