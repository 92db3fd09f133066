"""A replay for a terminal: before and after, or one table that compares several scenarios."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from opqueue.diagnosis.results import Pool, Report
from opqueue.diagnosis.whatif_caveats import service_change
from opqueue.diagnosis.whatif_results import Prediction, WhatIf
from opqueue.measures.results import Measures
from opqueue.replay.band import Band
from opqueue.replay.scenario import EVERY_CLASS, Scenario
from opqueue.replay.targets import value_of
from opqueue.report import terminal
from opqueue.report.words import UNKNOWN, duration, number, percent, rate
from opqueue.trace.meta import Notice
from opqueue.trace.units import SECOND, counted

_SHOWN_GROUPS = 8

Show = Callable[[float | None], str]


def text(result: WhatIf) -> str:
    several = len(result.predictions) > 1
    tables = (_comparison, _class_comparison, _wait_by_service) if several else (_sides, _groups)
    sections = (_heading(result), *(table(result) for table in tables), _notes(result))
    return "\n\n".join(filter(None, ("\n".join(section) for section in sections)))


def warnings(result: WhatIf) -> list[Notice]:
    """With several scenarios, each kind is told once, of the first that has it."""
    labels, kinds = _labels(result), dict[str, list[tuple[str, Notice]]]()
    if len(labels) == 1:
        return [*result.warnings, *result.predictions[0].warnings]
    for label, prediction in zip(labels, result.predictions, strict=True):
        for notice in prediction.warnings:
            kinds.setdefault(notice.code, []).append((label, notice))
    told = []
    for (first, notice), *more in kinds.values():
        others = dict.fromkeys(label for label, _ in more if label != first)
        likewise = "all the others" if len(others) == len(labels) - 1 > 1 else "; ".join(others)
        message = f"[{first}] {notice.message}" + (f" Likewise: {likewise}." if others else "")
        told.append(replace(notice, message=message))
    return [*result.warnings, *told]


def phrases(scenario: Scenario) -> dict[str, str]:
    """By option, a few words for its value; none for a value that changes nothing."""
    speeds = (
        f"speed{'' if name == EVERY_CLASS else f' of {name}'} ×{factor:g}"
        for name, factor in scenario.speed.items()
        if factor != 1
    )
    quantum = f" {duration(scenario.quantum / SECOND)}" if scenario.quantum else ""
    timeout = scenario.timeout
    return {
        "servers": counted(scenario.servers, "server") if scenario.servers else "",
        "load": f"load ×{scenario.load:g}" if scenario.load != 1 else "",
        "speed": ", ".join(speeds),
        "discipline": (scenario.discipline or "") + quantum,
        "dispatch": f"dispatch {scenario.dispatch}" if scenario.dispatch != "shared" else "",
        "capacity": f"capacity {scenario.capacity:,}" if scenario.capacity else "",
        "timeout": "" if timeout is None else f"timeout {duration(timeout / SECOND)}",
    }


def change(prediction: Prediction) -> str:
    return ", ".join(filter(None, phrases(prediction.scenario).values())) or "no change"


def pool_phrase(pool: Pool) -> str:
    if pool.schedule and pool.range:
        return "{:,} to {:,} servers".format(*pool.range) + f" ({pool.basis})"
    return f"{counted(pool.count, 'server')} ({pool.basis})" if pool.count else ""


_NEUTRAL = {"load": "load ×1", "speed": "speed ×1", "dispatch": "shared queue"}


def _varied(result: WhatIf) -> list[str]:
    every = [phrases(prediction.scenario) for prediction in result.predictions]
    return [option for option in every[0] if len({words[option] for words in every}) > 1]


def _labels(result: WhatIf) -> list[str]:
    """What tells each scenario from the others."""
    every, varied = (phrases(p.scenario) for p in result.predictions), _varied(result)
    return [", ".join(words[option] or _NEUTRAL[option] for option in varied) for words in every]


def _heading(result: WhatIf) -> Iterator[str]:
    before, varied = result.before, _varied(result)
    traced = (
        f"{counted(before.overall.arrivals or 0, 'request')} in {duration(before.window.seconds)}",
        counted(len(before.stations), "station") if len(before.stations) > 1 else "",
        pool_phrase(before.whole.servers),
        before.whole.servers.discipline,
        f"service {before.whole.service_basis}" if before.whole.service_basis != "unknown" else "",
    )
    yield terminal.paragraph(", ".join(filter(None, traced)), "Before  ")
    common = [w for o, w in phrases(result.predictions[0].scenario).items() if o not in varied]
    if any(common):
        yield terminal.paragraph(", ".join(filter(None, common)), "After   ")


def span(ends: Sequence[float | None]) -> str:
    low, high = ends
    return (
        UNKNOWN
        if low is None
        else f"{duration(low)} to {'any' if high is None else duration(high)}"
    )


def _loss(measures: Measures) -> float | None:
    return value_of(measures, "loss")


def _loses(result: WhatIf) -> bool:
    limited = any(p.scenario.capacity or p.scenario.timeout is not None for p in result.predictions)
    return limited or any(_loss(report.overall) for report in _reports(result))


def _reports(result: WhatIf) -> list[Report]:
    return [result.before, *(prediction.after for prediction in result.predictions)]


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
    if _loses(result):
        rows.append(measured("Lost", "loss", percent))
        for name in ("mean", "p99"):
            old, new = getattr(result.served, name), getattr(prediction.served, name)
            rows.append(row(f"If served, {name}", duration, [old, *middle, new]))
    served = [side.throughput and side.throughput * (1 - (_loss(side) or 0)) for side in sides]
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
    """By station and by class, the largest share of time first."""
    before, after = _reports(result)
    stations = [{name: s.measures for name, s in r.stations.items()} for r in (before, after)]
    bands = result.predictions[0].class_bands
    tables = (
        _group_table("Station", stations[0], stations[1], {}, _loses(result)),
        _group_table("Class", before.classes, after.classes, bands, _loses(result)),
    )
    if any(tables):
        yield "\n\n".join(filter(None, tables))


def _group_table(
    title: str,
    before: dict[str, Measures],
    after: dict[str, Measures],
    bands: dict[str, Band],
    loses: bool,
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
        *([["lost", *column(after, "loss")]] if loses else []),
    ]
    table = terminal.table(list(zip(*columns, strict=True)), left=(0, 3) if bands else (0,))
    rest = len(names) - len(shown)
    return table + (f"\nand {rest:,} more; --json has them" if rest else "")


def _comparison(result: WhatIf) -> Iterator[str]:
    before, *afters = _reports(result)
    firsts = [before.overall, *_unfaithful(result)]
    sides = [*firsts, *(report.overall for report in afters)]
    bands = [span(prediction.band["mean"]) for prediction in result.predictions]
    periods = [number(r.busy_periods.count if r.busy_periods else None) for r in (before, *afters)]

    def column(title: str, measure: str, show: Show = duration) -> list[str]:
        return [title, *(show(value_of(side, measure)) for side in sides)]

    columns = [
        ["Response", *["before", "unchanged"][: len(firsts)], *_labels(result)],
        column("mean", "response.mean"),
        ["band", *[""] * len(firsts), *bands],
        column("p95", "response.p95"),
        column("p99", "response.p99"),
        *([column("lost", "loss", percent)] if _loses(result) else []),
        column("wait", "wait.mean"),
        column("utilization", "utilization", percent),
        ["busy periods", periods[0], *[UNKNOWN] * (len(firsts) - 1), *periods[1:]],
    ]
    yield terminal.table(list(zip(*columns, strict=True)), left=(0, 2))


def _class_comparison(result: WhatIf) -> Iterator[str]:
    reports = _reports(result)
    names = [name for name in result.before.classes if all(name in r.classes for r in reports)]
    if len(names) < 2:
        return
    shown = names[:4]
    rows = [["Mean by class", *(name if len(name) <= 18 else f"…{name[-17:]}" for name in shown)]]
    for label, report in zip(["before", *_labels(result)], reports, strict=True):
        measures = [report.classes[name] for name in shown]
        losses = [f" ({percent(_loss(m))} lost)" if _loss(m) else "" for m in measures]
        means = [duration(m.response.mean) + loss for m, loss in zip(measures, losses, strict=True)]
        rows.append([label, *means])
    yield terminal.table(rows)
    if len(names) > len(shown):
        yield f"and {len(names) - len(shown):,} more; --json has them"


def _wait_by_service(result: WhatIf) -> Iterator[str]:
    """W(S), with the report's ranges of service time merged into a few."""
    reports = [prediction.after for prediction in result.predictions]
    if "speed" in _varied(result) or len(finest := reports[0].wait_by_service) < 2:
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
    rows += [[label, *merged(r, "wait")] for label, r in zip(_labels(result), reports, strict=True)]
    yield terminal.table(rows)


def _notes(result: WhatIf) -> Iterator[str]:
    scenarios = [prediction.scenario for prediction in result.predictions]
    shortest, longest = zip(*(p.service_range for p in result.predictions), strict=True)
    change = service_change((min(shortest), max(longest)))
    notes = [f"A band is the same replay with service from {change}."]
    if result.unchanged and result.before.meta.departure_basis != "simulated":
        notes.append(_fidelity(result.before, result.unchanged))
    notes += dict.fromkeys(note for scenario in scenarios for note in rules(scenario))
    if not scenarios[0].servers and result.before.whole.servers.schedule:
        notes.append(
            "Servers come and go as in the trace, and finish their request before they go."
        )
    if _varied(result) == ["discipline"] and scenarios[0].servers == 1 and not _loses(result):
        notes.append(
            "One server that never idles while requests wait has the same busy periods under "
            "every discipline: the order decides only who waits."
        )
    yield from (terminal.paragraph(note) for note in notes)


def _fidelity(before: Report, unchanged: Measures) -> str:
    real, model = before.overall.response.mean, unchanged.response.mean
    if before.whole.service_basis == "inferred":
        return "Service is inferred, so predictions are only as right as the pool under Before."
    if not real or not model or abs(model / real - 1) < 0.005:
        return "Replayed unchanged, the trace gives the logged mean."
    error = percent(model / real - 1, signed=True)
    return f"Replayed unchanged, the trace's mean is off by {error}; bands are widened to match."


def rules(scenario: Scenario) -> Iterator[str]:
    """How the options that need it were understood."""
    if scenario.load != 1:
        yield "Load is scaled by dividing every gap between arrivals, so bursts keep their shape."
    if scenario.priority:
        listed = ", ".join(scenario.priority[:5]) + (", …" if len(scenario.priority) > 5 else "")
        yield f"Priority goes to {listed}, in that order (--priority)."
    if scenario.discipline == "cmu":
        yield "cmu serves first the class with the highest cost (--cost, or 1) ÷ mean service."
    if scenario.capacity:
        each = "each server's queue" if scenario.dispatch != "shared" else "the queue"
        yield f"Capacity is the most that {each} holds, with those in service."
    if scenario.timeout is not None:
        yield "A request is lost if its service has not begun by the timeout."
