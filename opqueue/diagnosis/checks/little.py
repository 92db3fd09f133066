"""Little's law, N = X·R, and what the window's edges do to it."""

from typing import Any

from opqueue.diagnosis.results import Check, Verdict
from opqueue.measures.measure import Balance
from opqueue.measures.results import Window
from opqueue.units import counted, human_number, human_percent

TOLERANCE = 0.05  # of N


def check_little(whole: Balance | None, classes: dict[str, Balance], window: Window) -> Check:
    """`whole` is None where the trace has no response times."""
    if whole is None:
        return Check("untestable", "It needs both the arrival and the departure of each request.")
    if not window.seconds:
        return Check("untestable", "The window has no length.")
    system = _system(whole, window)
    details = {key: value for key, value in system.items() if key != "verdict"}
    details["waiting_room"] = None
    if whole.waiting is not None and whole.wait is not None:
        details["waiting_room"] = _sides(whole.waiting, whole.wait, whole.crossing, window)
    details["classes"] = {name: _system(balance, window) for name, balance in classes.items()}
    n, product = human_number(system["in_system"]), human_number(system["predicted"])
    if system["verdict"] == "identity":
        reason = (
            f"N = X·R = {n} by construction, as the window starts and ends empty; "
            "that is no evidence."
        )
    else:
        reason = (
            f"N = {n} against X·R = {product}: {human_percent(abs(system['error']))} apart, owed "
            f"to {counted(whole.crossing, 'request')} at the window's edges."
        )
    if system["verdict"] == "violated":
        reason += " The window is too short, or too far from steady state, to use N = X·R."
    return Check(system["verdict"], reason, details)


def _system(balance: Balance, window: Window) -> dict[str, Any]:
    sides = _sides(balance.in_system, balance.response, balance.crossing, window)
    share = balance.crossing_area / balance.in_system if balance.in_system else 0.0
    return sides | {"crossing": balance.crossing, "edge_share": share}


def _sides(area: float, summed: float, crossing: int, window: Window) -> dict[str, Any]:
    """`area` is under the count of requests; `summed` is the departures' time there."""
    error = (summed - area) / (area or summed or 1)
    verdict: Verdict = "holds" if abs(error) <= TOLERANCE else "violated"
    exact = not crossing and abs(error) < 1e-9
    return {
        "verdict": "identity" if exact else verdict,
        "in_system": area / window.seconds,
        "predicted": summed / window.seconds,
        "error": 0.0 if exact else error,
    }
