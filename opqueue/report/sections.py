"""A report as a document: which tables and charts it has, and in what order."""

from collections.abc import Mapping, Sequence

from opqueue.diagnosis.results import Report, Station
from opqueue.measures.results import Measures
from opqueue.report import headline
from opqueue.report.charts.marks import Chart
from opqueue.report.document import (
    Cell,
    Column,
    Document,
    Section,
    Table,
    Timeline,
    Tone,
    figure,
    tables,
)
from opqueue.report.style import shortened
from opqueue.report.text import CHECK_NAMES
from opqueue.report.words import UNKNOWN, duration, number, percent, rate

MOST_ROWS = 200
LONGEST_NAME = 160

_ASSUMPTIONS = {
    "poisson": "Arrivals are random (Poisson)",
    "steady": "The load is steady",
    "exponential": "Service is exponential",
    "independent": "Service times are independent",
    "open": "Clients do not wait for answers",
    "patient": "Every request stays until served",
    "fcfs": "Service is in order of arrival",
    "sharing": "Requests share the servers",
    "stable": "The servers can keep up",
}
# These warnings say what the log lacks, and so stand with its other limits.
_LIMITS = ("no_durations", "coarse_timestamps", "unpaired")
_TONES: dict[str, Tone] = {"holds": "good", "fits": "good", "violated": "bad"}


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
        Section("Episodes", _EPISODES, tables=episodes, charts=close_ups if episodes else ()),
        Section(
            "Arrivals and departures" if "requests" in charts else "Arrivals",
            charts=() if episodes else close_ups,
        ),
        Section("Classes", tables=_classes(report)),
        Section(
            "Response times", tables=_durations(report), charts=shown("distribution", "heatmap")
        ),
        Section("Stations", tables=_stations(report)),
        Section("Checks", tables=_checks(report)),
        Section(
            "Models",
            _MODELS,
            tables=(models := _models(report)),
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


_EPISODES = "The worst stretches of congestion, worst first."
_MODELS = "What the textbook formulas predict from the measured rate and service times."


def name_cell(name: str) -> Cell:
    return Cell(shortened(name, LONGEST_NAME))


def _lowered(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:]


def _verdict(verdict: str) -> Cell:
    return Cell(verdict, tone=_TONES.get(verdict, "quiet"))


def _count(value: int | None) -> Cell:
    return figure(value, "{:,}".format)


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
                _count(episode.peak),
                figure(episode.waiting, duration),
                Cell(episode.cause, tone="bad"),
                Cell(story),
                Cell(shares),
            ]
        )
    return tables(columns, rows)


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
        _count(headline.requests(measures)),
        figure(measures.arrival_rate or measures.throughput, rate),
        figure(share, percent, bar=share),
        *(figure(time, duration) for time in (*times, measures.wait.mean, measures.service.mean)),
        _count(headline.not_served(measures) or 0 if headline.not_served(report.overall) else None),
    ]


def _groups(
    first: Column, groups: Mapping[str, Measures], report: Report, title: str = ""
) -> list[Table]:
    shown = list(groups.items())[:MOST_ROWS]
    if len(groups) > MOST_ROWS:
        title = f"{title} The largest {MOST_ROWS} of {len(groups):,}; --json has all".strip()
    rows = ([name_cell(name), *_measures(measures, report)] for name, measures in shown)
    return tables([first, *_MEASURES], rows, title)


def _classes(report: Report) -> list[Table]:
    return _groups(Column("Class", "class", "name"), report.classes, report)


def _stations(report: Report) -> list[Table]:
    if len(report.stations) < 2:
        return []
    columns = [Column("Station", "station", "name"), *_MEASURES]
    columns += [Column("Servers", "server"), Column("Utilization", "utilization")]
    rows = []
    for name, station in list(report.stations.items())[:MOST_ROWS]:
        pool, count = station.servers, headline.servers(station.servers)
        servers = Cell(f"{count} ({pool.basis})" if count else UNKNOWN, pool.count)
        busy = figure(station.measures.utilization, percent)
        rows.append([name_cell(name), *_measures(station.measures, report), servers, busy])
    return tables(columns, rows)


def _durations(report: Report) -> list[Table]:
    columns = [Column("Time", kind="word"), Column("Mean")]
    columns += [*(Column(name, "percentile") for name in ("p50", "p95", "p99")), Column("Longest")]
    basis, rows = report.whole.service_basis, []
    for name in ("response", "wait", "service"):
        times = vars(getattr(report.overall, name)).values()
        label = name.capitalize() + " (inferred)" * (name != "response" and basis == "inferred")
        if any(time is not None for time in times):
            rows.append([Cell(label, term=name), *(figure(time, duration) for time in times)])
    return tables(columns, rows)


def _checks(report: Report) -> list[Table]:
    columns = [
        Column("Check", kind="word"),
        Column("Verdict", "verdict", "word"),
        Column("Evidence", kind="prose"),
    ]
    rows = (
        [Cell(CHECK_NAMES[key], term=CHECK_NAMES[key]), _verdict(check.verdict), Cell(check.reason)]
        for key, check in report.whole.checks.items()
        if check.verdict != "untestable"
    )
    unmodelled = not any(queue.models for queue in _queues(report).values())
    return tables(columns, rows) + _assumptions(report.whole, "The load") * unmodelled


def _queues(report: Report) -> dict[str, Station]:
    return {"": report.whole} if headline.one_queue(report) else report.stations


def _models(report: Report) -> list[Table]:
    modelled = [(name, queue) for name, queue in _queues(report).items() if queue.models]
    found = []
    for name, queue in modelled[:10]:
        found += _fits(queue, shortened(name))
    if len(modelled) == 1:
        found += _assumptions(modelled[0][1]) + _stretches(report, modelled[0][1])
    return found


def _fits(queue: Station, title: str) -> list[Table]:
    columns = [
        Column("Model", "model", "word"),
        Column("Response", "response"),
        Column("Wait", "wait"),
        Column("N", "in the system"),
        Column("Error", "error"),
        Column("Verdict", kind="word"),
        Column("Why", kind="prose"),
    ]
    own, interval = queue.measures, queue.response_interval
    sure = f"95% interval {duration(interval[0])} to {duration(interval[1])}." if interval else ""
    measured = [figure(own.response.mean, duration), figure(own.wait.mean, duration)]
    measured += [figure(own.in_system.mean, number), Cell(""), Cell(""), Cell(sure)]
    rows = [[Cell("Measured"), *measured]]
    if all(fit.response is None for fit in queue.models.values()):  # for one and the same reason
        fit = next(iter(queue.models.values()))
        rows.append([Cell("Every model"), *[Cell("")] * 4, _verdict(fit.verdict), Cell(fit.reason)])
        return tables(columns, rows, title)
    for fit in queue.models.values():
        failing = _ASSUMPTIONS.get(fit.assumption or "") if fit.assumption != "stable" else None
        rows.append(
            [
                Cell(fit.label),
                figure(fit.response, duration),
                figure(fit.wait, duration),
                figure(fit.in_system, number),
                figure(fit.error, lambda error: percent(error, signed=True)),
                _verdict(fit.verdict),
                Cell(fit.reason if not failing else f"Wrongly assumes that {_lowered(failing)}."),
            ]
        )
    return tables(columns, rows, title)


def _assumptions(queue: Station, title: str = "What the models assume") -> list[Table]:
    columns = [
        Column("Assumption", kind="word"),
        Column("Verdict", "verdict", "word"),
        Column("Evidence", kind="prose"),
    ]
    rows = (
        [Cell(_ASSUMPTIONS.get(key, key)), _verdict(found.verdict), Cell(found.reason)]
        for key, found in queue.assumptions.items()
        if found.verdict != "untestable"
    )
    return tables(columns, rows, title)


def _stretches(report: Report, queue: Station) -> list[Table]:
    columns = [
        Column("From", kind="word"),
        Column("Lasted"),
        Column("Rate", "arrival rate"),
        Column("Utilization", "utilization"),
        Column("Response", "response"),
        Column("Nearest model", "model", "word"),
        Column("Error", "error"),
    ]
    rows: list[list[Cell]] = []
    for stretch in queue.steady_stretches:
        fits = [fit for fit in stretch.models.values() if fit.error is not None]
        best = min(fits, key=lambda fit: abs(fit.error or 0), default=None)
        rows.append(
            [
                Cell(report.meta.clock.show(stretch.start), len(rows)),
                figure((stretch.end - stretch.start) / 1e9, duration),
                figure(stretch.arrival_rate, rate),
                figure(stretch.utilization, percent),
                figure(stretch.response, duration),
                Cell(best.label if best else "unstable"),
                figure(best.error if best else None, lambda error: percent(error, signed=True)),
            ]
        )
    return tables(columns, rows, "Each level of the load by itself")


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
            f"How much of a response was waiting, utilization, and what other servers would do. "
            f"{pool.reason} Give --servers N if you know it, or log when service starts."
        )
    elif overall.utilization is None and headline.one_queue(report):
        items.append(f"Utilization and the models. {pool.reason} Give --servers N if you know it.")
    for key, check in report.whole.checks.items():
        if check.verdict == "untestable":
            items.append(f"{CHECK_NAMES[key]}: {check.reason}")
    return items


def _input(report: Report) -> Section:
    meta = report.meta
    counts = ("lines", "requests", "skipped", "rejected", "repaired")
    columns = [Column("File", kind="name"), Column("Format", kind="word")]
    rows = (
        [
            name_cell(headline.file_name(source.name)),
            Cell(source.format),
            *(_count(getattr(source, count)) for count in counts),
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
