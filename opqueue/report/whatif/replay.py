"""What replay predicts, as a document or as a section of a report's."""

from collections.abc import Mapping, Sequence
from operator import attrgetter

from opqueue.diagnosis.results import Report
from opqueue.measures.targets import value_of
from opqueue.report import side_by_side
from opqueue.report.analysis import headline
from opqueue.report.analysis.measure_tables import MOST_ROWS, name_cell
from opqueue.report.charts.spec import Chart
from opqueue.report.document import Cell, Column, Document, Section, Table, figure, tables
from opqueue.report.side_by_side import relative, signed
from opqueue.report.words import duration, percent
from opqueue.trace.meta import Notice

Band = Mapping[str, tuple[float | None, float | None] | None]  # of mean, p95 and p99 response
Scenario = tuple[str, Report, Band | None]

_BANDED = {"Mean response": "mean", "p95 response": "p95", "p99 response": "p99"}


def replay_document(
    before: Report,
    shown: Scenario,
    others: Sequence[Scenario],
    warnings: Sequence[Notice],
    timelines: Sequence[Chart] = (),
) -> Document:
    """`shown` in full, and `others`, which include it, in one table."""
    name, after, band = shown
    columns = [
        Column("All requests", kind="word"),
        Column("As logged"),
        Column("Replayed", "replay"),
    ]
    rows = (
        [*row, Cell(band_text(band, _BANDED.get(figure_name)))]
        for figure_name, row in side_by_side.rows(before, after).items()
    )
    overall = tables([*columns, Column("Change"), Column("Band", "band")], rows)
    charts = side_by_side.charts(before, after, ("as logged", "replayed")) if timelines else ()
    sections = [
        Section("Scenarios", tables=_scenarios(before, others)),
        Section("Over time", charts=timelines),
        Section("All requests", f"With {name}." if others else "", tables=overall, charts=charts),
        Section("Classes", f"With {name}." if others else "", tables=_classes(before, after)),
    ]
    changes = {key: _moved(before, after, f"response.{at}") or 0 for key, at in _BANDED.items()}
    directions = {key: (change > 0.05) - (change < -0.05) for key, change in changes.items()}
    return Document(
        "What if",
        f"{headline.title(before)} {f'in {len(others)} scenarios' if others else f'with {name}'}",
        headline.facts(before),
        _findings(before, shown),
        list(dict.fromkeys(warning.message for warning in warnings)),
        side_by_side.tiles(before, after, directions),
        [section for section in sections if section],
    )


def band_text(band: Band | None, key: str | None) -> str:
    ends = band.get(key) if band and key else None
    if not ends or ends[0] is None:
        return ""
    return f"{duration(ends[0])} {'or more' if ends[1] is None else f'to {duration(ends[1])}'}"


def _moved(before: Report, after: Report, measure: str) -> float | None:
    return relative(*(attrgetter(measure)(report.overall) for report in (before, after)))


def _findings(before: Report, scenario: Scenario) -> list[str]:
    name, after, band = scenario
    old, new = before.overall, after.overall
    sentences = [
        f"With {name}, mean response would go from {duration(old.response.mean)} to "
        f"{duration(new.response.mean)}, and p99 from {duration(old.response.p99)} to "
        f"{duration(new.response.p99)}."
    ]
    was, lost = (value_of(report.overall, "loss") or 0 for report in (before, after))
    if abs(lost - was) >= 0.001:
        sentences.append(
            f"{percent(lost)} of the requests would be lost, against {percent(was)} now. "
            "They would not be served, and their short stays count in the response times."
        )
    if before.whole.capacity.contention:
        sentences.append(f"In the log: {before.whole.capacity.contention}")
    if band_text(band, "mean"):
        sentences.append(
            f"No two runs are alike, so expect a mean of {band_text(band, 'mean')} "
            f"and a p99 of {band_text(band, 'p99')}."
        )
    if new.utilization is not None and old.utilization is not None:
        now, then = percent(old.utilization), percent(new.utilization)
        sentences.append(
            f"The servers would be {then} busy, {'as' if now == then else f'against {now}'} now."
        )
    if (stability := after.whole.checks["stability"]).verdict == "violated":
        sentences.append(stability.reason)
    sentences.append("This is a simulation of the log's own arrivals and service times.")
    return sentences


def _scenarios(before: Report, scenarios: Sequence[Scenario]) -> list[Table]:
    columns = [
        Column("Scenario", kind="name"),
        Column("Utilization", "utilization"),
        Column("Wait", "wait"),
        Column("Mean", "response"),
        Column("Its band", "band"),
        Column("p95", "percentile"),
        Column("p99", "percentile"),
        Column("Its band", "band"),
        Column("Lost", "lost"),
    ]
    lossy = any(value_of(report.overall, "loss") for _, report, _ in scenarios)
    rows = (
        [
            Cell(name),
            figure(report.overall.utilization, percent),
            figure(report.overall.wait.mean, duration),
            figure(report.overall.response.mean, duration),
            Cell(band_text(band, "mean")),
            figure(report.overall.response.p95, duration),
            figure(report.overall.response.p99, duration),
            Cell(band_text(band, "p99")),
            figure((value_of(report.overall, "loss") or 0) if lossy else None, percent),
        ]
        for name, report, band in [("as logged", before, None), *scenarios]
    )
    return tables(columns, rows) if scenarios else []


def _classes(before: Report, after: Report) -> list[Table]:
    columns = [Column("Class", "class", "name")]
    for name, term in (("Mean", "response"), ("p99", "percentile")):
        columns += [Column(f"{name} as logged", term), Column("Replayed"), Column("Change")]
    rows = []
    for name in [name for name in before.classes if name in after.classes][:MOST_ROWS]:
        row = [name_cell(name)]
        for key in ("mean", "p99"):
            old, new = (getattr(report.classes[name].response, key) for report in (before, after))
            row += [
                figure(old, duration),
                figure(new, duration),
                figure(relative(old, new), signed),
            ]
        rows.append(row)
    return tables(columns, rows)
