"""A comparison as a document, as text and as JSON."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from opqueue.comparison.compare import Change, Comparison
from opqueue.comparison.significance import Difference
from opqueue.report import side_by_side
from opqueue.report.analysis import headline
from opqueue.report.analysis.measure_tables import MOST_ROWS, name_cell
from opqueue.report.charts.spec import Chart
from opqueue.report.data import SCHEMA, plain_data, report_data
from opqueue.report.document import Cell, Column, Document, Section, Table, Tone, figure, tables
from opqueue.report.render import terminal
from opqueue.report.side_by_side import signed
from opqueue.report.words import UNKNOWN, duration, percent, rate, shortened

_SHOWN_CLASSES = 10
_TONES: dict[str, Tone] = {"slower": "bad", "faster": "good"}
_NOISE = "A change in brackets is within the noise of the two logs; one with ? was not tested."


def comparison_data(comparison: Comparison) -> dict[str, Any]:
    clock = comparison.after.meta.clock
    changes = [plain_data(change, clock) for change in comparison.changes]
    return {
        "schema": SCHEMA,
        "findings": findings(comparison),
        "warnings": plain_data(comparison.warnings, clock),
        "changes": [{"class": change.pop("name"), **change} for change in changes],
        "before": report_data(comparison.before),
        "after": report_data(comparison.after),
    }


def comparison_text(comparison: Comparison, names: tuple[str, str]) -> str:
    sides = zip(("Before  ", "After   "), names, (comparison.before, comparison.after), strict=True)
    inputs = [
        terminal.paragraph(f"{name}: {', '.join(headline.facts(report)[:2])}", side)
        for side, name, report in sides
    ]
    classes = comparison.changes[1 : 1 + _SHOWN_CLASSES] * (len(comparison.changes) > 2)
    hidden = len(comparison.changes) - 1 - _SHOWN_CLASSES
    shown = [*_overall(comparison), *_classes(classes, brief=True)]
    blocks = [
        "\n".join(inputs),
        "\n".join(terminal.paragraph(finding, "• ") for finding in findings(comparison)),
        *map(_text_table, shown),
        "\n".join(
            (
                [f"and {hidden:,} more classes; --json or -o compare.html has them"]
                if hidden > 0
                else []
            )
            + (
                [_NOISE]
                if any(c.text.endswith((")", "?")) for t in shown for r in t.rows for c in r[1:])
                else []
            )
        ),
    ]
    return "\n\n".join(filter(None, blocks))


def _text_table(table: Table) -> str:
    header = [column.name.lower() if at else column.name for at, column in enumerate(table.columns)]
    left = [at for at, column in enumerate(table.columns) if column.kind != "number"]
    return terminal.table([header, *([cell.text for cell in row] for row in table.rows)], left)


def comparison_document(
    comparison: Comparison, names: tuple[str, str], timelines: Sequence[Chart] = ()
) -> Document:
    """`timelines` are of the two logs; without them the document has no charts."""
    before, after, overall = comparison.before, comparison.after, comparison.overall
    classes = comparison.changes[1 : 1 + MOST_ROWS]
    sections = [
        Section("Over time", charts=timelines),
        Section("Classes", _NOISE, tables=_classes(classes)),
        Section("Causes", _CAUSES, tables=_effects([overall, *classes])),
        Section(
            "All requests",
            _NOISE,
            tables=_overall(comparison),
            charts=side_by_side.charts(before, after, ("before", "after")) if timelines else (),
        ),
    ]
    directions = {
        "Mean response": overall.moved,
        "p95 response": overall.p95.direction,
    }
    return Document(
        "Comparison",
        " → ".join(names),
        [
            f"{name}: {', '.join(headline.facts(report)[:2])}"
            for name, report in (("Before", before), ("After", after))
        ],
        findings(comparison),
        [warning.message for warning in comparison.warnings],
        side_by_side.tiles(before, after, directions),
        [section for section in sections if section],
    )


_CAUSES = (
    "The effect of each on the mean response, found by replaying one log's traffic with the "
    "other's service times and servers. The effects multiply to the whole change."
)


def findings(comparison: Comparison) -> list[str]:
    overall = comparison.overall
    sentences = [
        _headline(overall),
        *_why(overall),
        *_losses(comparison),
        _inputs(comparison),
        *_by_class(comparison),
    ]
    return [sentence for sentence in sentences if sentence]


def _from_to(moved: Difference, spell: Callable[[float | None], str]) -> str:
    return f"from {spell(moved.before)} to {spell(moved.after)}"


def _interval(moved: Difference) -> str:
    return (
        " to ".join(map(signed, moved.interval))
        if moved.interval
        else ("by replay" if moved.significant else "")
    )


def _headline(overall: Change) -> str:
    response = overall.response
    if response.change is None:
        return "Response times cannot be compared, as a log has none."
    figures = f"{_from_to(response, duration)} ({signed(response.change)})"
    if response.significant is None:
        return f"Mean response went {figures}, over too few requests to tell that from noise."
    if overall.moved:
        sure = "beyond the noise" if response.significant else "as replay confirms"
        return f"{overall.verdict.capitalize()}: mean response went {figures}, {sure}."
    if abs(response.change) < 0.1:
        return f"No change beyond the noise: mean response went {figures}."
    return f"Within the noise: mean response went {figures}, but each log varies as much by itself."


def _why(overall: Change) -> Iterator[str]:
    if overall.verdict == "within noise" and (interval := overall.response.interval):
        advice = " Longer logs would narrow that." if interval[1] - interval[0] > 0.4 else ""
        yield f"The true change may be anywhere from {_interval(overall.response)}.{advice}"
        if overall.p95.significant:
            yield f"The tail did move: p95 went {_from_to(overall.p95, duration)}."
    if not overall.moved:
        return
    effects = vars(overall.effects) if overall.effects else {}
    parts = [f"{name} {signed(effect)}" for name, effect in effects.items() if abs(effect) >= 0.03]
    reason = overall.reason
    reason = f"The main cause: {reason[0].lower()}{reason[1:]}" if overall.cause else reason
    yield reason + (f" Effects by replay: {', '.join(parts)}." if len(parts) > 1 else "")


def _losses(comparison: Comparison) -> Iterator[str]:
    """A service that fails fast looks fast."""
    old, new = (
        None if (count := headline.not_served(side)) is None else count / (side.departures or 1)
        for side in (comparison.before.overall, comparison.after.overall)
    )
    if old is not None and new is not None and max(old, new) > 1.5 * min(old, new) + 0.01:
        yield (
            f"Requests that were not served went from {percent(old)} to {percent(new)}; "
            "they count in the response times."
        )


def _inputs(comparison: Comparison) -> str:
    overall, parts = comparison.overall, []
    for name, moved, spell in (
        ("arrivals", overall.arrival_rate, rate),
        ("mean service", overall.service, duration),
    ):
        if moved.direction:
            verb = "rose" if moved.direction > 0 else "fell"
            parts.append(f"{name} {verb} {_from_to(moved, spell)}")
        elif moved.significant is not None:
            parts.append(f"{name} stayed within the noise")
    old, new = map(side_by_side.servers, (comparison.before, comparison.after))
    if old and new:
        moved_to = f"were {old}, then {new}" if " to " in old + new else f"went from {old} to {new}"
        parts.append(f"servers stayed at {old}" if old == new else f"servers {moved_to}")
    sentence = "; ".join(parts)
    return sentence and f"{sentence[0].upper()}{sentence[1:]}."


def _by_class(comparison: Comparison) -> Iterator[str]:
    classes = comparison.changes[1:]
    if len(classes) < 2:
        return
    served = [change for change in classes if change.service.direction]
    if served and len(served) <= len(classes) / 2:
        named = (f"{shortened(c.name or '')} ({signed(c.service.change)})" for c in served[:3])
        more = f" and {len(served) - 3:,} more" if len(served) > 3 else ""
        yield f"Service time changed only for {', '.join(named)}{more}."
    verdicts = [change.verdict for change in classes]
    parts = [
        f"{verdicts.count(verdict):,} {verdict}"
        for verdict in ("slower", "faster", "within noise", "new", "gone")
        if verdict in verdicts
    ]
    parts += [f"{verdicts.count('unknown'):,} too small to tell"] if "unknown" in verdicts else []
    if comparison.overall.response.change is None:
        return
    sentence = f"Of {len(classes):,} classes: {', '.join(parts)}."
    if len(parts) == 1:
        sentence = f"All {len(classes):,} classes are {parts[0].split(' ', 1)[1]}."
    if (first := classes[0]).moved:
        name, figures = shortened(first.name or ""), _from_to(first.response, duration)
        sentence += f" {name} weighs most, going {figures}."
    yield sentence


def _change(moved: Difference) -> Cell:
    if moved.change is None:
        return Cell(UNKNOWN)
    text = signed(moved.change)
    return Cell({True: text, False: f"({text})", None: f"{text}?"}[moved.significant], moved.change)


def _response(change: Change) -> Difference:
    """Without its interval where replay, not that, shows the change to be real."""
    confirmed = change.moved and not change.response.significant
    return (
        replace(change.response, significant=True, interval=None) if confirmed else change.response
    )


def _overall(comparison: Comparison) -> list[Table]:
    overall = comparison.overall
    tested = {
        "Mean response": _response(overall),
        "p95 response": overall.p95,
        "Mean service": overall.service,
        "Arrival rate": overall.arrival_rate,
    }
    columns = [Column("All requests", kind="word"), Column("Before"), Column("After")]
    columns += [Column("Change"), Column("95% interval", "noise")]
    rows = []
    for name, row in side_by_side.rows(comparison.before, comparison.after).items():
        moved = tested.get(name)
        rows.append(
            [*row[:3], _change(moved), Cell(_interval(moved))]
            if moved
            else [*row[:3], Cell(""), Cell("")]
        )
    return tables(columns, rows)


def _classes(changes: Sequence[Change], *, brief: bool = False) -> list[Table]:
    columns = [
        Column("Class", "class", "name"),
        Column("Mean before", "response"),
        Column("After"),
        Column("Change", "noise"),
        Column("95% interval", "noise"),
        Column("p95", "percentile"),
        Column("Arrivals", "arrival rate"),
        Column("Service", "service"),
        Column("Verdict", kind="word"),
        Column("Cause", kind="word"),
    ]
    timed = any(change.response.change is not None for change in changes)
    rows = (
        [
            name_cell(change.name or ""),
            figure(change.response.before, duration),
            figure(change.response.after, duration),
            _change(_response(change)),
            Cell("" if brief else _interval(_response(change))),
            *map(_change, (change.p95, change.arrival_rate, change.service)),
            Cell(change.verdict, tone=_TONES.get(change.verdict, "quiet"))
            if timed or change.verdict != "unknown"
            else Cell(""),
            Cell(change.cause or ""),
        ]
        for change in changes
    )
    return tables(columns, rows)


def _effects(changes: Sequence[Change]) -> list[Table]:
    columns = [Column("Class", "class", "name"), Column("Change")]
    columns += [Column(name, "replay") for name in ("Traffic", "Service", "Servers", "Unexplained")]
    rows = (
        [
            name_cell(change.name) if change.name is not None else Cell("All requests"),
            _change(_response(change)),
            *(figure(effect, signed) for effect in vars(change.effects).values()),
            Cell(change.reason),
        ]
        for change in changes
        if change.effects
    )
    return tables([*columns, Column("Mainly", kind="prose")], rows)
