"""A report as a document: which tables and charts it has, and in what order."""

from collections.abc import Mapping, Sequence

from opqueue.diagnosis.checks.table import CHECKS
from opqueue.diagnosis.results import Report
from opqueue.report.analysis import capacity, check_tables, headline, measure_tables
from opqueue.report.analysis.measure_tables import MOST_ROWS, count_cell, name_cell
from opqueue.report.charts.spec import Chart
from opqueue.report.document import (
    Cell,
    Column,
    Document,
    Section,
    Table,
    Timeline,
    figure,
    tables,
)
from opqueue.report.words import duration, percent, shortened

# These warnings say what the log lacks, and so stand with its other limits.
_LIMITS = ("no_durations", "coarse_timestamps", "unpaired")


def document(
    report: Report,
    timeline: Timeline | None = None,
    charts: Mapping[str, Chart] = {},
    what_if: Section | None = None,
) -> Document:
    """`charts` are by kind of plot."""

    def shown(*kinds: str) -> list[Chart]:
        return [charts[kind] for kind in kinds if kind in charts]

    episodes = _episodes(report, timeline)
    close_ups = shown("requests", "cumulative")
    sections = [
        Section("Timeline", timeline=timeline),
        Section("Pools", _POOLS, tables=measure_tables.pools(report)),
        Section("Capacity", items=capacity.items(report), charts=shown("capacity")),
        Section("Episodes", _EPISODES, tables=episodes, charts=close_ups if episodes else ()),
        Section(
            "Arrivals and departures" if "requests" in charts else "Arrivals",
            charts=() if episodes else close_ups,
        ),
        Section("Stations", tables=measure_tables.stations(report)),
        Section(
            "Classes", measure_tables.classes_intro(report), tables=measure_tables.classes(report)
        ),
        Section(
            "Response times",
            tables=measure_tables.durations(report),
            charts=shown("distribution", "heatmap"),
        ),
        Section("Checks", tables=check_tables.checks(report)),
        Section(
            "Models",
            _MODELS,
            tables=(models := check_tables.models(report)),
            charts=shown("utilization", "states") if models else (),
        ),
        what_if,
        Section(
            "Queue",
            charts=shown(
                *(() if models else ("utilization", "states")), "wait-by-service", "busy-periods"
            ),
        ),
        Section("What this log cannot tell", items=_limits(report)),
        _input(report),
    ]
    return Document(
        "Queueing report",
        headline.title(report),
        headline.facts(report),
        report.findings,
        [warning.message for warning in report.warnings if warning.code not in _LIMITS],
        headline.tiles(report),
        [section for section in sections if section],
    )


_POOLS = "Each has a queue of its own. The one with the most waiting is first."
_EPISODES = "The worst stretches of congestion, worst first."
_MODELS = "What the textbook formulas predict from the measured rate and service times."


def _episodes(report: Report, timeline: Timeline | None) -> list[Table]:
    clock, window = report.meta.clock, report.window
    dated = clock.datetime(window.start).date() != clock.datetime(window.end).date()
    jumps = [jump for jump in timeline.jumps if jump.episode] if timeline else []
    columns = [
        Column("Episode", "episode", "word"),
        Column("Start", kind="word"),
        Column("Station", "station", "word"),
        Column("Lasted"),
        Column("Peak N", "in the system"),
        Column("Time lost", "time lost"),
        Column("Cause", "cause", "word"),
        Column("What happened", kind="prose"),
        Column("Largest shares of its work", kind="prose"),
    ]
    rows = []
    for at, episode in enumerate(report.episodes):
        seconds = (episode.end - episode.start) / 1e9
        zoom = (jumps[at].start, jumps[at].end) if at < len(jumps) else None
        story = episode.reason[:1].upper() + episode.reason[1:].rstrip(".") + "."
        largest = [pair for pair in episode.classes.items() if pair[1] >= 0.05]
        largest = largest[: 2 * (len(report.classes) > 1)]
        shares = ", ".join(f"{shortened(name, 40)} {percent(share)}" for name, share in largest)
        rows.append(
            [
                Cell(f"Episode {at + 1}" if zoom else str(at + 1), zoom=zoom),
                Cell(clock.show(episode.start, date=dated), (episode.start - window.start) / 1e9),
                Cell(shortened(episode.station or "") if len(report.stations) > 1 else ""),
                figure(seconds, duration),
                count_cell(episode.peak),
                figure(episode.waiting, duration),
                Cell(episode.cause, tone="bad"),
                Cell(story),
                Cell(shares),
            ]
        )
    return tables(columns, rows)


def _limits(report: Report) -> list[str]:
    """Each thing that is missing, once, with how to get it."""
    overall, pool = report.overall, report.whole.servers
    items = [warning.message for warning in report.warnings if warning.code in _LIMITS]
    if overall.in_system.mean is None:
        return items
    if not headline.one_queue(report):
        items.append("One queue's own timeline and curves: choose it with --where station=NAME.")
    if overall.service.mean is None:
        items.append(
            f"Each request's wait, utilization, and what other servers would do. "
            f"{pool.reason} Give --servers N if you know it, or log when service starts."
        )
    elif overall.utilization is None and headline.one_queue(report):
        items.append(f"Utilization and the models. {pool.reason} Give --servers N if you know it.")
    for key, check in report.whole.checks.items():
        if check.verdict == "untestable":
            items.append(f"{CHECKS[key].title}: {check.reason}")
    return items


def _input(report: Report) -> Section:
    meta = report.meta
    counts = ("lines", "requests", "skipped", "rejected", "repaired")
    columns = [Column("File", kind="name"), Column("Format", kind="word")]
    rows = (
        [
            name_cell(headline.file_name(source.name)),
            Cell(source.format),
            *(count_cell(getattr(source, count)) for count in counts),
        ]
        for source in meta.sources[:MOST_ROWS]
    )
    items = [f"Read as {meta.format}" + (f": {meta.reading}." if meta.reading else ".")]
    clock = f"are shown in {meta.zone}" if meta.zone else "count plain seconds"
    items.append(f"Times have a resolution of {duration(meta.resolution / 1e9)} and {clock}.")
    if headline.servers(report.whole.servers) and report.whole.servers.reason:
        items.append(f"Servers: {report.whole.servers.reason}")
    if not report.exact_percentiles:
        items.append("Percentiles are within 0.1%.")
    found: Sequence[Table] = tables([*columns, *(Column(c.capitalize()) for c in counts)], rows)
    return Section("Input", items=items, tables=found)
