"""What a replay was of and what it rests on, in words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from opqueue.diagnosis.results import Report
from opqueue.inference.results import Pool
from opqueue.measures.results import Measures
from opqueue.measures.targets import value_of
from opqueue.report.render import terminal
from opqueue.report.words import UNKNOWN, duration, percent
from opqueue.simulation.system import AS_LOGGED
from opqueue.trace.meta import Notice
from opqueue.units import SECOND, counted
from opqueue.whatif.results import Prediction, WhatIf
from opqueue.whatif.scenario import EVERY_CLASS, Scenario
from opqueue.whatif.warnings import service_change

_NEUTRAL = {"load": "load ×1", "speed": "speed ×1", "dispatch": "shared queue"}


def warnings(result: WhatIf) -> list[Notice]:
    """With several scenarios, each kind is told once, of the first that has it."""
    names, kinds = labels(result), dict[str, list[tuple[str, Notice]]]()
    if len(names) == 1:
        return [*result.warnings, *result.predictions[0].warnings]
    for label, prediction in zip(names, result.predictions, strict=True):
        for notice in prediction.warnings:
            kinds.setdefault(notice.code, []).append((label, notice))
    told = []
    for (first, notice), *more in kinds.values():
        others = dict.fromkeys(label for label, _ in more if label != first)
        likewise = "all the others" if len(others) == len(names) - 1 > 1 else "; ".join(others)
        alike = all(other.message == notice.message for _, other in more)
        also = f" Likewise{'' if alike else ', with other figures'}: {likewise}." if others else ""
        message = f"[{first}] {notice.message}{also}"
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
    each = " each" if (scenario.hosts or 1) > 1 else ""
    routed = scenario.dispatch not in (None, "shared", AS_LOGGED)
    return {
        "hosts": counted(scenario.hosts, "host") if scenario.hosts else "",
        "servers": counted(scenario.servers, "server") + each if scenario.servers else "",
        "pools": ", ".join(
            f"{counted(n, 'server')} on {name}" for name, n in scenario.pools.items()
        ),
        "cores": counted(scenario.cores, "core") + each if scenario.cores else "",
        "load": f"load ×{scenario.load:g}" if scenario.load != 1 else "",
        "speed": ", ".join(speeds),
        "discipline": (scenario.discipline or "") + quantum,
        "dispatch": f"dispatch {scenario.dispatch}" if routed else "",
        "capacity": f"capacity {scenario.capacity:,}" if scenario.capacity else "",
        "timeout": "" if timeout is None else f"timeout {duration(timeout / SECOND)}",
    }


def change(result: WhatIf, prediction: Prediction) -> str:
    """To follow "with"."""
    words = phrases(prediction.scenario)
    traced = result.before.whole.servers.discipline or "fcfs"
    if words["discipline"] == traced and "discipline" not in varied_options(result):
        del words["discipline"]
    return ", ".join(filter(None, words.values())) or "no change"


def span(ends: Sequence[float | None]) -> str:
    low, high = ends
    return (
        UNKNOWN
        if low is None
        else f"{duration(low)} to {'any' if high is None else duration(high)}"
    )


def pool_phrase(pool: Pool) -> str:
    if pool.schedule and pool.range:
        return "{:,} to {:,} servers".format(*pool.range) + f" ({pool.basis})"
    return f"{counted(pool.count, 'server')} ({pool.basis})" if pool.count else ""


def varied_options(result: WhatIf) -> list[str]:
    every = [phrases(prediction.scenario) for prediction in result.predictions]
    return [option for option in every[0] if len({words[option] for words in every}) > 1]


def labels(result: WhatIf) -> list[str]:
    """What tells each scenario from the others."""
    every, varied = (phrases(p.scenario) for p in result.predictions), varied_options(result)
    if "hosts" in varied and len({p.scenario.servers for p in result.predictions}) == 1:
        varied = [
            option for option in varied if option not in ("servers", "cores", "dispatch")
        ] or varied
    neutral = _NEUTRAL | ({"dispatch": "as logged"} if result.before.whole.pools else {})
    return [
        ", ".join(filter(None, (words[option] or neutral.get(option) for option in varied)))
        for words in every
    ]


def heading(result: WhatIf) -> Iterator[str]:
    before, varied = result.before, varied_options(result)
    traced = (
        f"{counted(before.overall.arrivals or 0, 'request')} in {duration(before.window.seconds)}",
        counted(len(before.stations), "station") if len(before.stations) > 1 else "",
        counted(len(before.whole.pools), "host") if before.whole.pools else "",
        pool_phrase(before.whole.servers),
        before.whole.servers.discipline,
        f"service {before.whole.service_basis}" if before.whole.service_basis != "unknown" else "",
    )
    yield terminal.paragraph(", ".join(filter(None, traced)), "Before  ")
    common = [w for o, w in phrases(result.predictions[0].scenario).items() if o not in varied]
    if any(common):
        yield terminal.paragraph(", ".join(filter(None, common)), "After   ")


def loss_of(measures: Measures) -> float | None:
    return value_of(measures, "loss")


def loses(result: WhatIf) -> bool:
    limited = any(p.scenario.capacity or p.scenario.timeout is not None for p in result.predictions)
    return limited or any(loss_of(report.overall) for report in reports_of(result))


def reports_of(result: WhatIf) -> list[Report]:
    return [result.before, *(prediction.after for prediction in result.predictions)]


def notes(result: WhatIf) -> Iterator[str]:
    scenarios = [prediction.scenario for prediction in result.predictions]
    shortest, longest = zip(*(p.service_range for p in result.predictions), strict=True)
    change = service_change((min(shortest), max(longest)))
    lines = [f"A band is for these very requests, with service from {change}."]
    if len(scenarios) == 1 and (other := result.predictions[0].traffic_band):
        lines[0] += (
            f" Another recording of like traffic might give a mean of {span(other['mean'])}."
        )
    if (contention := result.before.whole.capacity.contention) and not scenarios[0].cores:
        lines.append(f"{contention} The replay slows them likewise.")
    if result.unchanged and result.before.meta.departure_basis != "simulated":
        lines.append(_fidelity(result.before, result.unchanged))
    lines += dict.fromkeys(
        note for scenario in scenarios for note in rules(scenario, bool(result.logged.users))
    )
    hosts = len(result.before.whole.pools)
    if hosts and any(len(p.after.whole.pools) not in (0, hosts) for p in result.predictions):
        lines.append("A new host is like the commonest, and the smallest are the first to go.")
    if not scenarios[0].servers and result.before.whole.servers.schedule:
        lines.append(
            "Servers come and go as in the trace, and finish their request before they go."
        )
    if varied_options(result) == ["discipline"] and scenarios[0].servers == 1 and not loses(result):
        lines.append(
            "One server that never idles while requests wait has the same busy periods under "
            "every discipline: the order decides only who waits."
        )
    yield from (terminal.paragraph(note) for note in lines)


def _fidelity(before: Report, unchanged: Measures) -> str:
    real, model = before.overall.response.mean, unchanged.response.mean
    if before.whole.service_basis == "inferred" and real and model and abs(model / real - 1) < 0.02:
        return "Service is inferred, so predictions are only as right as the pool under Before."
    if not real or not model or abs(model / real - 1) < 0.005:
        return "Replayed unchanged, the trace gives the logged mean."
    error = percent(model / real - 1, signed=True)
    return f"Replayed unchanged, the trace's mean is off by {error}; bands are widened to match."


def rules(scenario: Scenario, closed: bool) -> Iterator[str]:
    """How the options that need it were understood."""
    if scenario.cores:
        yield "With --cores all of service is computing, and those in service share the cores."
    if scenario.load != 1 and closed:
        yield "Load multiplies the number of users."
    elif scenario.load != 1:
        yield "Load is scaled by dividing every gap between arrivals, so bursts keep their shape."
    if scenario.priority:
        listed = ", ".join(scenario.priority[:5]) + (", …" if len(scenario.priority) > 5 else "")
        yield f"Priority goes to {listed}, in that order (--priority)."
    if scenario.discipline == "cmu":
        yield "cmu serves first the class with the highest cost (--cost, or 1) ÷ mean service."
    if scenario.capacity:
        each = "each queue" if scenario.dispatch != "shared" else "the queue"
        yield f"Capacity is the most that {each} holds, with those in service."
    if scenario.timeout is not None:
        yield "A request is lost if its service has not begun by the timeout."
