"""Two reports beside each other, for a comparison or a replay."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from opqueue.diagnosis.results import Report
from opqueue.measures.targets import value_of
from opqueue.report.analysis import headline
from opqueue.report.charts import distributions
from opqueue.report.charts.spec import Chart, y_limits
from opqueue.report.document import Cell, Tile, Tone, figure
from opqueue.report.words import UNKNOWN, duration, number, percent, rate

# The measure, how it is spelled, and its term.
_FIGURES: dict[str, tuple[str, Callable[[float | None], str], str]] = {
    "Mean response": ("response.mean", duration, "response"),
    "p50 response": ("response.p50", duration, "percentile"),
    "p95 response": ("response.p95", duration, "percentile"),
    "p99 response": ("response.p99", duration, "percentile"),
    "Mean wait": ("wait.mean", duration, "wait"),
    "Mean service": ("service.mean", duration, "service"),
    "Arrival rate": ("arrival_rate", rate, "arrival rate"),
    "Mean in the system": ("in_system.mean", number, "in the system"),
    "Peak in the system": ("in_system.max", number, "in the system"),
    "Utilization": ("utilization", percent, "utilization"),
}
_HEADLINE = ("Mean response", "p95 response", "Utilization", "Arrival rate", "Mean service")
_TONES: dict[int, Tone] = {1: "bad", -1: "good"}


def signed(change: float | None) -> str:
    """`+40%`, or `×12` where a percentage would be hard to picture."""
    if change is not None and change >= 2:
        return f"×{number(round(change + 1, 1))}"
    return percent(change, signed=True) if change is None or abs(change) >= 0.0005 else "0%"


def relative(before: float | None, after: float | None) -> float | None:
    return after / before - 1 if before and after is not None else None


def servers(report: Report) -> str | None:
    return headline.servers(report.whole.servers) if headline.one_queue(report) else None


def _values(name: str, *reports: Report) -> list[float | None]:
    return [attrgetter(_FIGURES[name][0])(report.overall) for report in reports]


def rows(before: Report, after: Report) -> dict[str, list[Cell]]:
    """Name, before, after and change, for each figure that either report has."""
    found = {}
    for name, (_, spell, term) in _FIGURES.items():
        old, new = _values(name, before, after)
        if old is not None or new is not None:
            cells = [Cell(name, term=term), Cell(spell(old)), Cell(spell(new))]
            found[name] = [
                *cells,
                Cell("") if spell is percent else figure(relative(old, new), signed),
            ]
    reports = (before, after)
    for name, measure in (("Lost", "loss"), ("Failed", "failed")):
        if any(shares := [value_of(report.overall, measure) for report in reports]):
            cells = [Cell(percent(share)) for share in shares]
            found[name] = [Cell(name, term=name.lower()), *cells, Cell("")]
    if any(map(servers, reports)):
        counts = [
            Cell(
                f"{count} ({report.whole.servers.basis})" if (count := servers(report)) else UNKNOWN
            )
            for report in reports
        ]
        found["Servers"] = [Cell("Servers", term="server"), *counts, Cell("")]
    return found


def tiles(before: Report, after: Report, directions: Mapping[str, int]) -> list[Tile]:
    """`directions` says, by name, which figures truly rose (1) or fell (-1)."""
    found = []
    for name in _HEADLINE:
        (old, new), (_, spell, term) = _values(name, before, after), _FIGURES[name]
        if old is not None and new is not None:
            detail = f"was {spell(old)}" if spell(old) != spell(new) else "as before"
            if old and spell is not percent and spell(old) != spell(new):
                detail += f", {signed(relative(old, new))}"
            found.append(
                Tile(name, spell(new), detail, term, _TONES.get(directions.get(name, 0), ""))
            )
    if (was := servers(before)) and (count := servers(after)):
        found.append(
            Tile("Servers", count, "as before" if was == count else f"was {was}", "server")
        )
    return found


def charts(before: Report, after: Report, names: tuple[str, str]) -> list[Chart]:
    curves = [(names[0], "grey", before.responses), (names[1], "blue", after.responses)]
    curves = [curve for curve in curves if len(curve[2].values)]
    return [distributions.tails(curves, "Response time distribution")] if curves else []


def on_one_scale(timelines: Sequence[Chart]) -> list[Chart]:
    """Panels of the same name get the same limits, so that the eye can compare them."""
    spans: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for panel in (panel for chart in timelines for panel in chart.panels):
        spans.setdefault((panel.title, panel.y.label), []).append(y_limits(panel))
    shared = {key: (np.min(both), np.max(both)) for key, both in spans.items()}
    return [
        replace(
            chart,
            panels=[
                replace(panel, y=replace(panel.y, limits=shared[panel.title, panel.y.label]))
                for panel in chart.panels
            ],
        )
        for chart in timelines
    ]
