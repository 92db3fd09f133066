"""The promises that the project makes about itself."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "opqueue", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    return set(re.findall(r"\| +(\w+)$", result.stderr, re.MULTILINE))


def test_help_imports_nothing_heavy():
    modules = imported_by("--help")
    assert "click" in modules
    assert not modules & {"numpy", "pyarrow", "pandas", "numba", "scipy", "matplotlib", "rich"}


@pytest.mark.parametrize("name", ["three-requests.csv", "nginx-gunicorn-4.log.gz"])
def test_a_small_report_compiles_and_draws_nothing(name):
    modules = imported_by("report", ROOT / "sample_traces" / name)
    assert "numpy" in modules
    assert not modules & {"numba", "scipy", "matplotlib", "bokeh"}
