"""What more or fewer servers would do, as a section of a report."""

import numpy as np

from opqueue.diagnosis.results import Report
from opqueue.measures.targets import value_of
from opqueue.report.charts.spec import Area, Axis, Chart, Dots, Line, Mark, Panel, limits
from opqueue.report.document import Cell, Column, Section, figure, tables
from opqueue.report.whatif.replay import band_text
from opqueue.report.words import duration, percent, shortened
from opqueue.units import counted
from opqueue.whatif.server_sweep import ServerSweep, SweptCount
from opqueue.whatif.warnings import service_change

_COLUMNS = [
    Column("Servers", "server", "word"),
    Column("Utilization", "utilization"),
    Column("Wait", "wait"),
    Column("Mean response", "response"),
    Column("Its band", "band"),
    Column("p95", "percentile"),
    Column("p99", "percentile"),
    Column("Its band", "band"),
    Column("Lost", "lost"),
    Column("Note", kind="word"),
]


def sweep_section(report: Report, sweep: ServerSweep, station: str | None = None) -> Section:
    """`station` names the one that was swept, where there are several."""
    what = "The log's own arrivals and service times"
    if sweep.stretch:
        start, end = sweep.stretch
        when = f"{duration((end - start) / 1e9)} from {report.meta.clock.show(start)}"
        what = f"Only the busiest stretch ({when})"
    what += f" at {shortened(station)}" if station else ""
    intro = f"{what}, replayed on other numbers of servers{' on each host' * sweep.per_host}. "
    intro += f"A band spans service {service_change(sweep.service_range)}. "
    intro += "More servers than the log had may contend in ways that it cannot show. "
    if report.whole.capacity.contention:
        intro += "As requests slow each other down, utilization here is the share of capacity. "
    intro += "For a target, run opqueue size."
    lossy = any(value_of(count.measures, "loss") for count in sweep.counts)
    rows = (_row(count, sweep.today, lossy) for count in sweep.counts)
    stable = [count for count in sweep.counts if count.utilization < 1]
    charts = [_chart(stable, sweep.today)] if len(stable) > 2 else []
    return Section("More or fewer servers", intro, tables=tables(_COLUMNS, rows), charts=charts)


def _row(count: SweptCount, today: int | None, lossy: bool) -> list[Cell]:
    response = count.measures.response
    return [
        Cell(f"{count.servers:,}{' (today)' if count.servers == today else ''}", count.servers),
        figure(count.utilization, percent),
        figure(count.measures.wait.mean, duration),
        figure(response.mean, duration),
        Cell(band_text(count.band, "mean"), response.mean),
        figure(response.p95, duration),
        figure(response.p99, duration),
        Cell(band_text(count.band, "p99"), response.p99),
        figure(value_of(count.measures, "loss") if lossy else None, percent),
        Cell("cannot keep up", tone="bad") if count.utilization >= 1 else Cell(""),
    ]


def _chart(counts: list[SweptCount], today: int | None) -> Chart:
    servers = np.array([count.servers for count in counts], float)
    marks: list[Mark] = []
    values = []
    for key, color in (("p99", "red"), ("mean", "blue")):
        middle = np.array([getattr(count.measures.response, key) for count in counts], float)
        low, high = np.array([count.band[key] for count in counts], float).T
        bounded = np.isfinite(low + high) & (low > 0)
        notes = tuple(
            f"{counted(count.servers, 'server')}\n{key} {duration(value)}"
            for count, value in zip(counts, middle, strict=True)
        )
        values += [middle, low, high]
        marks += [
            Area(servers[bounded], high[bounded], color, alpha=0.16, low=low[bounded]),
            Line(servers, middle, color, key),
            Dots(servers, middle, color, notes=notes),
        ]
    y = Axis("response (log scale)", "duration", True, limits(Axis("", log=True), values))
    if today:
        marks.append(Line(np.full(2, today), np.array(y.limits), "grey", "today", 1, dashed=True))
    margin = (servers[-1] - servers[0]) / 25
    x = Axis(
        "servers",
        "count",
        limits=(min(servers[0], today or servers[0]) - margin, servers[-1] + margin),
    )
    caption = "Each line runs within its band."
    return Chart("Response by number of servers", caption, x, [Panel(y, marks)])
