"""Generated logs, cached in benchmarks/data/."""

import subprocess
import sys
from pathlib import Path

from benchmarks import CHECKOUT, DATA

DAY = 10_000_000  # requests in a generated day
EPOCH = 1_741_046_400  # when it begins: 2025-03-04T00:00:00Z


def generated(layout: str, requests: int, *twists: str) -> Path:
    """The log's path. Another process makes it: a child's peak memory counts its parent's."""
    path = DATA / f"{'-'.join([layout, str(requests), *twists])}.log{'.gz' * ('gzip' in twists)}"
    if not path.exists():
        DATA.mkdir(exist_ok=True)
        command = [sys.executable, "-m", "benchmarks.inputs", layout, str(requests), str(path)]
        subprocess.run([*command, *twists], check=True, cwd=CHECKOUT)
    return path
