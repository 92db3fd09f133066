"""Replay against SimPy, discipline by discipline."""

import math

from benchmarks.markdown import VERDICT, Target, table
from benchmarks.sections import Settings
from benchmarks.timing import BenchmarkError, python, timed


def against_simpy(settings: Settings) -> str:
    sizes = settings.size(5_000_000), settings.size(50_000), settings.repeats
    rows = []
    for name, run in timed(python("benchmarks.probes", "replay", *map(str, sizes))).answer.items():
        if not math.isclose(*run["means"], rel_tol=1e-4):
            raise BenchmarkError(f"{name}: opqueue and SimPy give mean responses {run['means']}")
        ours, theirs = run["rates"]
        target = Target(name, ours / theirs, 100 if name == "fcfs" else 30, at_least=True)
        rows.append([f"`{name}`", f"{ours:,.0f}", f"{theirs:,.0f}", *target.cells])
    return table(["discipline", "opqueue, requests/s", "SimPy", "ratio", *VERDICT[1:]], rows)
