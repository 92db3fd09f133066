"""A station's capacity, in words."""

from opqueue.diagnosis.results import Report
from opqueue.inference.results import Capacity
from opqueue.report.words import percent, rate, shortened
from opqueue.units import counted

_NAMED = 6


def capacity_range(capacity: Capacity) -> str:
    low, high = capacity.range or (None, None)
    if capacity.throughput is None:
        return f"at least {rate(low)}"
    return f"{rate(capacity.throughput)} ({rate(low)} to {rate(high)})"


def items(report: Report) -> list[str]:
    capacity, outside = report.whole.capacity, report.whole.outside
    if not capacity.range:
        return []
    found = [f"Capacity is {capacity_range(capacity)}. {capacity.reason}"]
    if capacity.ceiling and capacity.throughput and capacity.ceiling > 1.1 * capacity.throughput:
        found.append(f"No number of workers would do more than about {rate(capacity.ceiling)}.")
    if capacity.queueing_share is not None:
        found.append(
            f"{percent(capacity.queueing_share)} of response time is beyond what the same requests "
            "would take alone."
        )
    if outside.requests:
        names = ", ".join(shortened(name, 40) for name in outside.classes[:_NAMED])
        names += " and others" * (len(outside.classes) > _NAMED)
        among = f", nearly all of {names} among them" if names else ""
        found.append(
            f"{counted(outside.requests, 'request')} pass the pool by{among}. {outside.reason}"
        )
    return found
