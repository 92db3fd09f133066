"""The traces of `opqueue generate`, from its options."""

from opqueue.api.reading import read
from opqueue.errors import UsageError
from opqueue.simulation.generate import Arrivals, Service, cycle, generate
from opqueue.trace.trace import Trace
from opqueue.units import parse_duration

# Each parameter's distribution, and the value that it must exceed.
_PARAMETERS = {
    "peak": ("bursty", 1),
    "burst": ("bursty", 1),
    "cv": ("lognormal", 0),
    "shape": ("pareto", 1),
}


def random_trace(
    *, arrivals: str, rate: float, service: str, mean: str, count: int, seed: int, **more: float
) -> Trace:
    """`more` holds the parameters that only some distributions have."""
    _check_above("rate", rate, 0)
    for name, value in more.items():
        owner, least = _PARAMETERS[name]
        if owner not in (arrivals, service):
            option = "--arrivals" if owner == "bursty" else "--service"
            raise UsageError(f"--{name} has no effect without {option} {owner}. Add that.")
        _check_above(name, value, least)
    of_arrivals = {name: more.pop(name) for name in ("peak", "burst") if name in more}
    return generate(
        Arrivals(arrivals, rate, **of_arrivals),
        Service(service, parse_duration(mean, "--mean"), **more),
        count,
        seed,
    )


def periodic_trace(pattern: str, period: str, count: int) -> Trace:
    nanoseconds = parse_duration(period, "--period")
    _check_above("period", nanoseconds, 0)
    return cycle(read(pattern), nanoseconds, count)


def _check_above(name: str, value: float, least: float) -> None:
    if not least < value < 1e19:
        raise UsageError(f"--{name}: {value:g} is out of range. Give a number above {least}.")
