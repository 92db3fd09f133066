"""The answers to design questions as JSON values, and as text: a sentence, then the figures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from opqueue.models.design.routing import Routing, Split
from opqueue.models.design.sizing import Pooling, Priority, Rush, Staffing
from opqueue.models.design.speed import Speed
from opqueue.report.data import SCHEMA, plain_data
from opqueue.report.model import chance, sections
from opqueue.report.render import terminal
from opqueue.report.words import duration, number, percent, rate
from opqueue.trace.clock import Clock
from opqueue.trace.meta import Notice
from opqueue.units import counted

Parameters = dict[str, Any]

_APPROXIMATE = "Waits at several servers are approximate unless service is one exponential."
_SHOWN_SPEEDS = (1, 2, 3, 4, 5, 10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True)
class Answer:
    topic: str
    parameters: Parameters
    basis: dict[str, str]  # of the parameters that describe the system
    result: Any
    measured: Split | None  # routing: the formulas on the trace's own shares
    warnings: tuple[Notice, ...]


def design_data(answer: Answer) -> dict[str, Any]:
    data = {"schema": SCHEMA, "topic": answer.topic, **vars(answer.result)}
    if answer.topic == "routing":
        data["measured"] = answer.measured
    data |= {"parameters": answer.parameters, "basis": answer.basis, "warnings": answer.warnings}
    converted: dict[str, Any] = plain_data(data, Clock())
    return converted


def design_text(answer: Answer) -> str:
    if answer.topic == "routing":
        verdict, *details = _routing(answer.result, answer.measured)
    else:
        verdict, *details = _TOPICS[answer.topic](answer.result, answer.parameters)
    if not getattr(answer.result, "exact", True):
        details.append(terminal.paragraph(_APPROXIMATE))
    footing = _basis(answer.parameters, answer.basis)
    return sections([terminal.paragraph(verdict)], *zip(details), footing)


def _basis(parameters: Parameters, basis: dict[str, str]) -> Iterator[str]:
    words = {
        "arrival_rate": lambda value: f"arrivals {rate(value)}",
        "service": lambda value: f"service {duration(value)}",
        "service_cv": lambda value: f"service cv {number(value)}",
        "servers": lambda value: counted(value, "server"),
        "classes": lambda value: f"service of {counted(len(value), 'class')}",
        "backends": lambda value: f"service of {counted(len(value), 'backend')}",
    }
    facts = (f"{words[name](parameters[name])} ({how})" for name, how in basis.items())
    yield terminal.paragraph(f"Assumes Poisson arrivals. Uses {', '.join(facts)}.")


def _time(seconds: float | None) -> str:
    return "unstable" if seconds is None else duration(seconds)


def _pooling(result: Pooling, parameters: Parameters) -> Iterator[str]:
    count = parameters["servers"]
    names = {
        "fast": f"one server, {count:,} times as fast",
        "shared": f"one queue for {count:,} servers",
        "split": f"{count:,} queues, fed at random",
    }
    best = getattr(result, result.best)
    yield (
        f"Best: {names[result.best]}, with a mean response of {duration(best.response)}. Split "
        f"queues take {number(result.split.response / result.shared.response)} times as long as "
        "a shared one."
    )
    rows = [["Layout", "response", "wait", "chance of waiting", "utilization"]]
    for key, name in names.items():
        means = getattr(result, key)
        times = map(duration, (means.response, means.wait))
        rows.append([name, *times, chance(means.p_wait), percent(means.utilization)])
    yield terminal.table(rows)


def _staffing(result: Staffing, parameters: Parameters) -> Iterator[str]:
    waits, losses = result.erlang_c, result.erlang_b
    yield (
        f"A load of {number(result.offered_load)} takes {counted(waits.servers, 'server')} for at "
        f"most {parameters['p_wait'] * 100:g}% to wait (Erlang C). With no queue, it takes "
        f"{losses.servers:,} for at most {parameters['p_block'] * 100:g}% to be lost (Erlang B)."
    )
    rows = [["servers", "offered each", "chance of waiting", "mean wait", "chance of loss"]]
    for each in result.candidates:
        delays = [chance(each.p_wait), _time(each.wait)]
        rows.append([f"{each.servers:,}", percent(each.utilization), *delays, chance(each.p_block)])
    yield terminal.table(rows, left=())
    yield terminal.paragraph(
        f"The square-root rule, load + β√load, gives {waits.square_root:,} for waiting (β = "
        f"{waits.beta:.2f}) and {losses.square_root:,} for loss (β = {losses.beta:.2f}). Erlang C "
        "assumes exponential service; Erlang B holds for any."
    )


def _rush(result: Rush, parameters: Parameters) -> Iterator[str]:
    response, wait = result.keep_response, result.keep_wait
    then = "the queue would be unstable"
    if result.unchanged:
        then = f"the mean response would be {duration(result.unchanged.response)}"
    yield (
        f"At {result.growth:g} times the arrivals, {then}. To keep today's response, servers must "
        f"be {response.speed_up:.4g} times as fast."
    )
    rows = [["To keep the mean", "at", "speed-up", "or servers"]]
    for name, remedy in (("response", response), ("wait", wait)):
        today = duration(getattr(result.normal, name))
        rows.append([name, today, f"{remedy.speed_up:.4g}", f"{remedy.servers:,}"])
    yield terminal.table(rows)


def _speed(result: Speed, parameters: Parameters) -> Iterator[str]:
    static, dynamic = result.static, result.dynamic
    yield (
        f"The best single speed is {number(static.speeds[0])} times today's. A speed that follows "
        f"the number present costs {percent(max(0.0, 1 - dynamic.cost / static.cost))} less again."
    )
    rows = [["Speed", "response", "in system", "power", "cost"]]
    for name, policy in (("today's", result.today), ("best single", static), ("varying", dynamic)):
        figures = (policy.in_system, policy.power, policy.cost) if policy else (None,) * 3
        rows.append([name, _time(policy.response if policy else None), *map(number, figures)])
    yield terminal.table(rows)
    present = [n for n in _SHOWN_SPEEDS if n <= len(dynamic.speeds)]
    speeds = (number(dynamic.speeds[n - 1]) for n in present)
    yield terminal.table([["Requests present", *map(str, present)], ["Best speed", *speeds]])
    yield terminal.paragraph(
        f"For each server, under processor sharing: power = speed^{parameters['exponent']:g} "
        f"while busy, and cost = in system + {parameters['weight']:g} × power."
    )


def _priority(result: Priority, parameters: Parameters) -> Iterator[str]:
    def change(value: float | None, before: float | None) -> str:
        return percent(value / before - 1, signed=True) if value and before else ""

    cost = result.cost
    effect = "The load is too high for the servers, so the last classes fall behind for good."
    if cost.fcfs:
        effect = (
            "Against first come, first served, the cost changes by "
            f"{change(cost.priority, cost.fcfs)}, or {change(cost.preemptive, cost.fcfs)} with "
            "preemption."
        )
    order = ", then ".join(result.order) if len(result.order) <= 4 else "the classes as listed"
    yield f"Serve {order}: the largest cost ÷ service first. {effect * (cost.fcfs != 0)}"
    classes = {each.name: each for each in parameters["classes"]}
    rows = [["Mean response", "cost", "service", "in turn", "priority", "", "preemptive", ""]]
    for name, times in result.responses.items():
        row = [name, number(classes[name].cost), duration(classes[name].service), _time(times.fcfs)]
        for value in (times.priority, times.preemptive):
            row += [_time(value), change(value, times.fcfs)]
        rows.append(row)
    yield terminal.table(rows)


def _routing(result: Routing, measured: Split | None) -> Iterator[str]:
    splits = {"best": result.best, "by capacity": result.proportional, "even": result.even}
    splits |= {"as traced": measured} if measured else {}
    yield (
        f"The best random split gives a mean response of {duration(result.best.response)}, "
        f"against {duration(result.proportional.response)} in proportion to capacity."
    )
    rows = [["Share (utilization)", *splits]]
    for name in result.best.shares:
        pairs = ((split.shares[name], split.utilizations[name]) for split in splits.values())
        rows.append([name, *(f"{percent(share)} ({percent(busy)})" for share, busy in pairs)])
    rows.append(["Mean response", *(_time(split.response) for split in splits.values())])
    rows.append(["Cost", *(number(split.cost) for split in splits.values())])
    yield terminal.table(rows)
    yield terminal.paragraph(
        "Each backend shares its servers among its requests, or has exponential service. A "
        "balancer that sees the queues does better than any random split."
    )


_TOPICS: dict[str, Callable[[Any, Parameters], Iterator[str]]] = {
    "pooling": _pooling,
    "staffing": _staffing,
    "rush": _rush,
    "speed": _speed,
    "priority": _priority,
}
