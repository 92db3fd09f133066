"""A replay for a terminal: before and after, or one table that compares several scenarios."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from opqueue.diagnosis.results import Report
from opqueue.measures.results import Measures
from opqueue.measures.targets import value_of
from opqueue.report.render import terminal
from opqueue.report.whatif.phrases import (
    heading,
    labels,
    loses,
    loss_of,
    notes,
    reports_of,
    span,
    varied_options,
)
from opqueue.report.words import UNKNOWN, duration, number, percent, rate
from opqueue.whatif.band import Band
from opqueue.whatif.results import WhatIf

_SHOWN_GROUPS = 8

Show = Callable[[float | None], str]


def text(result: WhatIf) -> str:
    several = len(result.predictions) > 1
    tables = (_comparison, _class_comparison, _wait_by_service) if several else (_sides, _groups)
    sections = (heading(result), *(table(result) for table in tables), notes(result))
    return "\n\n".join(filter(None, ("\n".join(section) for section in sections)))


def _relative(before: float | None, after: float | None) -> str:
    if not before or after is None or abs(after / before - 1) < 0.0005:
        return ""
    ratio = after / before
    return f"×{number(ratio)}" if ratio > 3 else percent(ratio - 1, signed=True)


def _unfaithful(result: WhatIf) -> list[Measures]:
    """The unchanged replay, where it is so far from the log that it must be shown too."""
    far = any(notice.code == "replay_mismatch" for notice in result.warnings)
    return [result.unchanged] if far and result.unchanged else []


def _sides(result: WhatIf) -> Iterator[str]:
    (prediction,) = result.predictions
    sides = [result.before.overall, *_unfaithful(result), prediction.after.overall]
    middle = [None] * (len(sides) - 2)

    def row(title: str, show: Show, values: Sequence[float | None], band: str = "") -> list[str]:
        cells = ["" if value is None and middle else show(value) for value in values]
        return [title, *cells, "" if show is percent else _relative(values[0], values[-1]), band]

    def measured(title: str, measure: str, show: Show = duration) -> list[str]:
        ends = prediction.band.get(measure.removeprefix("response."))
        return row(
            title, show, [value_of(side, measure) for side in sides], span(ends) if ends else ""
        )

    rows = [["", "before", *["unchanged"] * len(middle), "after", "change", "band"]]
    rows += [measured(f"Response {name}", f"response.{name}") for name in vars(result.served)]
    if loses(result):
        rows.append(measured("Lost", "loss", percent))
        for name in ("mean", "p99"):
            old, new = getattr(result.served, name), getattr(prediction.served, name)
            rows.append(row(f"If served, {name}", duration, [old, *middle, new]))
    served = [side.throughput and side.throughput * (1 - (loss_of(side) or 0)) for side in sides]
    rows += [
        measured("Wait mean", "wait.mean"),
        measured("Wait p99", "wait.p99"),
        measured("Service mean", "service.mean"),
        measured("Utilization", "utilization", percent),
        row("Served", rate, served),
        measured("N mean", "in_system.mean", number),
        measured("N peak", "in_system.max", number),
    ]
    yield terminal.table(rows, left=(0, len(rows[0]) - 1))


def _groups(result: WhatIf) -> Iterator[str]:
    """By pool, station and class, the largest share of time first."""
    before, after = reports_of(result)
    stations = [{name: s.measures for name, s in r.stations.items()} for r in (before, after)]
    bands = result.predictions[0].class_bands
    pools = [{name: p.measures for name, p in r.whole.pools.items()} for r in (before, after)]
    tables = (
        _group_table("Pool", pools[0], pools[1], {}, loses(result)),
        _group_table("Station", stations[0], stations[1], {}, loses(result)),
        _group_table("Class", before.classes, after.classes, bands, loses(result)),
    )
    if any(tables):
        yield "\n\n".join(filter(None, tables))


def _group_table(
    title: str,
    before: dict[str, Measures],
    after: dict[str, Measures],
    bands: dict[str, Band],
    lossy: bool,
) -> str:
    names = [name for name in after if name in before]
    if len(names) < 2:
        return ""
    shown = names[: _SHOWN_GROUPS + (len(names) == _SHOWN_GROUPS + 1)]

    def column(side: dict[str, Measures], measure: str) -> list[str]:
        show = percent if measure == "loss" else duration
        return [show(value_of(side[name], measure)) for name in shown]

    columns = [
        [title, *shown],
        ["mean before", *column(before, "response.mean")],
        ["after", *column(after, "response.mean")],
        *([["band", *(span(bands[name]["mean"]) for name in shown)]] if bands else []),
        ["p99 before", *column(before, "response.p99")],
        ["after", *column(after, "response.p99")],
        *([["lost", *column(after, "loss")]] if lossy else []),
    ]
    table = terminal.table(list(zip(*columns, strict=True)), left=(0, 3) if bands else (0,))
    rest = len(names) - len(shown)
    return table + (f"\nand {rest:,} more; --json has them" if rest else "")


def _comparison(result: WhatIf) -> Iterator[str]:
    before, *afters = reports_of(result)
    firsts = [before.overall, *_unfaithful(result)]
    sides = [*firsts, *(report.overall for report in afters)]
    bands = [span(prediction.band["mean"]) for prediction in result.predictions]
    periods = [number(r.busy_periods.count if r.busy_periods else None) for r in (before, *afters)]

    def column(title: str, measure: str, show: Show = duration) -> list[str]:
        return [title, *(show(value_of(side, measure)) for side in sides)]

    columns = [
        ["Response", *["before", "unchanged"][: len(firsts)], *labels(result)],
        column("mean", "response.mean"),
        ["band", *[""] * len(firsts), *bands],
        column("p95", "response.p95"),
        column("p99", "response.p99"),
        *([column("lost", "loss", percent)] if loses(result) else []),
        *([column("served", "throughput", rate)] if result.logged.users else []),
        column("wait", "wait.mean"),
        column("utilization", "utilization", percent),
        ["busy periods", periods[0], *[UNKNOWN] * (len(firsts) - 1), *periods[1:]],
    ]
    yield terminal.table(list(zip(*columns, strict=True)), left=(0, 2))


def _class_comparison(result: WhatIf) -> Iterator[str]:
    reports = reports_of(result)
    names = [name for name in result.before.classes if all(name in r.classes for r in reports)]
    if len(names) < 2:
        return
    shown = names[:4]
    rows = [["Mean by class", *(name if len(name) <= 18 else f"…{name[-17:]}" for name in shown)]]
    for label, report in zip(["before", *labels(result)], reports, strict=True):
        measures = [report.classes[name] for name in shown]
        losses = [f" ({percent(loss_of(m))} lost)" if loss_of(m) else "" for m in measures]
        means = [duration(m.response.mean) + loss for m, loss in zip(measures, losses, strict=True)]
        rows.append([label, *means])
    yield terminal.table(rows)
    if len(names) > len(shown):
        yield f"and {len(names) - len(shown):,} more; --json has them"


def _wait_by_service(result: WhatIf) -> Iterator[str]:
    """W(S), with the report's ranges of service time merged into a few."""
    reports = [prediction.after for prediction in result.predictions]
    if "speed" in varied_options(result) or len(finest := reports[0].wait_by_service) < 2:
        return
    service, requests = np.array([(part.service, part.requests) for part in finest]).T
    # The shortest quarter, the next quarter, and so on, with the longest twentieth apart.
    shares = (np.cumsum(requests) - requests) / requests.sum()
    firsts = np.unique(np.searchsorted(shares, [0.25, 0.5, 0.75, 0.95]))
    firsts = np.arange(1, len(finest)) if len(finest) <= 5 else firsts[firsts < len(finest)]
    bounds = (service[firsts - 1] + service[firsts]) / 2

    def merged(report: Report, name: str) -> list[str]:
        parts = report.wait_by_service
        group = np.searchsorted(bounds, [part.service for part in parts])
        counts = np.array([part.requests for part in parts], float)
        sums, sizes = (
            np.bincount(group, weights, len(bounds) + 1)
            for weights in (counts * [getattr(part, name) for part in parts], counts)
        )
        return [duration(total / n if n else None) for total, n in zip(sums, sizes, strict=True)]

    rows = [["Wait by service", *(f"S ≈ {mean}" for mean in merged(reports[0], "service"))]]
    rows += [[label, *merged(r, "wait")] for label, r in zip(labels(result), reports, strict=True)]
    yield terminal.table(rows)
