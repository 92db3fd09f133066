"""Reading speed per byte of every text format, against nginx's."""

from benchmarks.inputs import generated
from benchmarks.inputs.layouts import FORMATS
from benchmarks.markdown import VERDICT, Target, table
from benchmarks.sections import Settings
from benchmarks.timing import BenchmarkError, python, timed

REQUESTS = 500_000


def per_byte(settings: Settings) -> str:
    requests = settings.size(REQUESTS)
    logs = {name: generated(name, requests) for name in FORMATS}
    probe = python("benchmarks.probes", "read", str(settings.repeats), *logs.values())
    readings = dict(zip(logs, timed(probe).answer, strict=True))
    speeds = {}
    for name, reading in readings.items():
        if reading["requests"] != requests:
            raise BenchmarkError(f"{logs[name]}: read {reading['requests']:,} of {requests:,}")
        speeds[name] = logs[name].stat().st_size / reading["seconds"] / 1e6
    rows = []
    for name, speed in speeds.items():
        length = logs[name].stat().st_size / requests
        target = Target(name, speeds["nginx"] / speed, 3)
        rows.append([name, f"{length:.0f}", f"{speed:,.0f}", *target.cells])
    header = ["format", "bytes a request", "MB/s", "time per byte ÷ nginx's", *VERDICT[1:]]
    return table(header, rows)
