"""Models with 10,000 servers or a population of 5,000, against M/M/1."""

import math
import tempfile
from pathlib import Path

from benchmarks.markdown import VERDICT, Target, table
from benchmarks.sections import Settings
from benchmarks.timing import BenchmarkError, opqueue, race

SMALLEST = "model M/M/1 --arrival-rate 80 --service 10ms"
LARGE = (
    "model M/M/10000 --arrival-rate 9900 --service 1s",
    "model M/M/10000/20000 --arrival-rate 10100 --service 1s",
    "model M/M/c --arrival-rate 9900 --service 1s --target p_wait<20%",
    "model M/M/500/inf/5000 --arrival-rate 0.1 --service 1s",
    "design staffing --arrival-rate 9900 --service 1s",
)
NETWORK = """
population = 5000
[stations.think]
service = "10s"
servers = "inf"
routes = { app = 1.0 }
[stations.app]
service = "1s"
servers = 500
routes = { think = 0.5, db = 0.5 }
[stations.db]
service = "50ms"
servers = 16
routes = { app = 1.0 }
"""


def large(settings: Settings) -> str:
    commands = {f"`{line}`": opqueue(*line.split(), "--json") for line in (SMALLEST, *LARGE)}
    closed = "`network solve`: population 5,000; 500 and 16 servers"
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.toml")
        model.write_text(NETWORK)
        commands[closed] = opqueue("network", "solve", model, "--json")
        results = race(commands, settings.repeats)
    present = sum(station["in_system"] for station in results[closed].answer["stations"].values())
    if not math.isclose(present, 5000):
        raise BenchmarkError(f"The network holds {present} of its 5,000 members")
    (first, smallest), *others = results.items()
    rows = [
        [name, f"{t.seconds:.2f} s", *Target(name, t.seconds / smallest.seconds, 3).cells]
        for name, t in others
    ]
    header = ["command", "time", "÷ M/M/1's", *VERDICT[1:]]
    return table(header, [[first, f"{smallest.seconds:.2f} s", "", "", ""], *rows])
