"""Tables of measures: per class, per station, and of the three durations."""

from opqueue.diagnosis.results import Report
from opqueue.inference.results import Pool
from opqueue.measures.results import Measures
from opqueue.report.analysis import headline
from opqueue.report.document import (
    Cell,
    Column,
    Table,
    figure,
    tables,
)
from opqueue.report.words import UNKNOWN, duration, percent, rate, shortened

MOST_ROWS = 200
LONGEST_NAME = 160


def name_cell(name: str) -> Cell:
    return Cell(shortened(name, LONGEST_NAME))


def count_cell(value: int | None) -> Cell:
    return figure(value, "{:,}".format)


_MEASURES = [
    Column("Requests"),
    Column("Rate", "arrival rate"),
    Column("Share of time", "share of time"),
    Column("Mean", "response"),
    Column("p50", "percentile"),
    Column("p95", "percentile"),
    Column("p99", "percentile"),
    Column("Longest"),
    Column("Wait", "wait"),
    Column("Service", "service"),
    Column("Not served", "not served"),
]


def _measures(measures: Measures, report: Report) -> list[Cell]:
    whole, own, response = report.overall.in_system.mean, measures.in_system.mean, measures.response
    share = own / whole if whole and own is not None else None
    times = (response.mean, response.p50, response.p95, response.p99, response.max)
    return [
        count_cell(headline.requests(measures)),
        figure(measures.arrival_rate or measures.throughput, rate),
        figure(share, percent, bar=share),
        *(figure(time, duration) for time in (*times, measures.wait.mean, measures.service.mean)),
        count_cell(
            headline.not_served(measures) or 0 if headline.not_served(report.overall) else None
        ),
    ]


def classes_intro(report: Report) -> str:
    count = len(report.classes)
    cut = f" The first {MOST_ROWS} are here; --json has all." if count > MOST_ROWS else ""
    return f"{count:,} kinds of request, the largest share of time first.{cut}" if count > 1 else ""


def classes(report: Report) -> list[Table]:
    shown = list(report.classes.items())[:MOST_ROWS]
    rows = ([name_cell(name), *_measures(measures, report)] for name, measures in shown)
    return tables([Column("Class", "class", "name"), *_MEASURES], rows)


def stations(report: Report) -> list[Table]:
    if len(report.stations) < 2:
        return []
    columns = [Column("Station", "station", "name"), *_MEASURES]
    columns += [Column("Servers", "server"), Column("Utilization", "utilization")]
    rows = []
    for name, station in list(report.stations.items())[:MOST_ROWS]:
        servers, busy = servers_cell(station.servers), figure(station.measures.utilization, percent)
        limit = figure(station.capacity.throughput, rate)
        rows.append([name_cell(name), *_measures(station.measures, report), servers, busy, limit])
    return tables([*columns, Column("Capacity", "capacity")], rows)


def servers_cell(pool: Pool) -> Cell:
    count = headline.servers(pool)
    return Cell(f"{count} ({pool.basis})" if count else UNKNOWN, pool.count)


def pools(report: Report) -> list[Table]:
    """Of every station that has several, those with the most waiting first."""
    stations = report.stations if len(report.stations) > 1 else {"": report.whole}
    columns = [Column("Pool", "pool", "name"), Column("Station", "station", "name")]
    columns += [Column("Servers", "server"), Column("Utilization", "utilization")]
    columns += [
        Column("Share of waiting", "wait"),
        *(c for c in _MEASURES if c.name not in _OMITTED),
    ]
    rows = []
    for at, station in stations.items():
        total = sum(pool.measures.waiting.mean or 0 for pool in station.pools.values())
        for name, pool in list(station.pools.items())[:MOST_ROWS]:
            own = pool.measures
            share = own.waiting.mean / total if total and own.waiting.mean is not None else None
            cells = zip(_MEASURES, _measures(own, report), strict=True)
            rows.append(
                [
                    *(name_cell(name), name_cell(at), servers_cell(pool.servers)),
                    *(figure(own.utilization, percent), figure(share, percent, bar=share)),
                    *(cell for column, cell in cells if column.name not in _OMITTED),
                ]
            )
    return tables(columns, rows)


_OMITTED = ("Share of time", "p50", "Longest")


def durations(report: Report) -> list[Table]:
    columns = [Column("Time", kind="word"), Column("Mean")]
    columns += [*(Column(name, "percentile") for name in ("p50", "p95", "p99")), Column("Longest")]
    basis, rows = report.whole.service_basis, []
    for name in ("response", "wait", "service"):
        times = vars(getattr(report.overall, name)).values()
        label = name.capitalize() + (
            " (inferred)" if name != "response" and basis == "inferred" else ""
        )
        if any(time is not None for time in times):
            rows.append([Cell(label, term=name), *(figure(time, duration) for time in times)])
    return tables(columns, rows)
