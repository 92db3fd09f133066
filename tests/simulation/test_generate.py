import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import opqueue


def table(run, *options):
    result = run("generate", *options)
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout))


def cv(values):
    return values.std() / values.mean()


# An interrupted Poisson gap is exp(1/4), plus exp(15) one time in 20: its variance is 22.
@pytest.mark.parametrize(
    ("kind", "spread"), [("poisson", 1), ("deterministic", 0), ("bursty", 22**0.5)]
)
def test_arrivals_have_the_rate_and_spread_asked_for(run, kind, spread):
    gaps = np.diff(table(run, "--arrivals", kind, "--rate", 50, "--count", 200_000)["arrival"])
    assert gaps.mean() == pytest.approx(0.02, rel=0.03)
    assert cv(gaps) == pytest.approx(spread, rel=0.03, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "spread"),
    [
        (["exponential"], 1),
        (["deterministic"], 0),
        (["lognormal", "--cv", 0.5], 0.5),
        (["pareto", "--shape", 6], (6 * 4) ** -0.5),
    ],
)
def test_service_has_the_mean_and_spread_asked_for(run, options, spread):
    service = table(run, "--mean", "25ms", "--count", 100_000, "--service", *options)["service"]
    assert service.mean() == pytest.approx(0.025, rel=0.01)
    assert cv(service) == pytest.approx(spread, rel=0.04, abs=1e-9)


def test_a_seed_fixes_the_trace_and_service_does_not_disturb_arrivals(run):
    first = table(run, "--seed", 1, "--count", 50)
    assert first.equals(table(run, "--seed", 1, "--count", 80).head(50))
    assert not first.equals(table(run, "--seed", 2, "--count", 50))
    other = table(run, "--seed", 1, "--count", 50, "--service", "pareto")
    assert first["arrival"].equals(other["arrival"])


def test_a_cycle_gives_the_worked_example_of_bunched_cars(run, tmp_path):
    (tmp_path / "cars.csv").write_text("arrival,service\n0,3\n2,3\n")
    made = run("generate", "--cycle", tmp_path / "cars.csv", "--period", 8, "--count", 5).stdout
    assert made == "arrival,service\n0,3\n2,3\n8,3\n10,3\n16,3\n"
    overall = json.loads(run("report", "-", "--to", 16, "--json", input=made).stdout)["overall"]
    found = overall["in_system"]["mean"], overall["waiting"]["mean"], overall["throughput"]
    assert found == pytest.approx((7 / 8, 1 / 8, 1 / 4))


def test_class_names_stay_text_in_csv(run, tmp_path):
    (tmp_path / "p.csv").write_text('arrival,service,class\n0,1,=1+1\n1,1,"a,""b"""\n2,1,\x1b[2J\n')
    made = table(run, "--cycle", tmp_path / "p.csv", "--period", 5, "--count", 3)
    assert made["class"].tolist() == ["'=1+1", 'a,"b"', "\\x1b[2J"]


def test_csv_and_store_hold_the_same_nanoseconds(run, tmp_path):
    for name in ("t.csv", "t.parquet"):
        assert run("generate", "--count", 500, "-o", tmp_path / name).exit_code == 0
    one, other = (opqueue.read(tmp_path / name).to_pandas() for name in ("t.csv", "t.parquet"))
    assert one[["arrival", "service"]].equals(other[["arrival", "service"]])


def test_one_server_is_simulated_without_the_compiler():
    script = (
        "import sys; from opqueue.simulation.generate import *\n"
        "from opqueue.simulation.simulate import *\n"
        "fcfs_departures(generate(Arrivals('poisson', 8), Service('exponential', 9), 99), 1)\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--rate", 0], "above 0"),
        (["--rate", "nan"], "out of range"),
        (["--rate", "1e-9"], "146 years"),
        (["--cv", 2], "--service lognormal"),
        (["--service", "pareto", "--shape", 1], "above 1"),
        (["--period", 10], "need each other"),
        (["--cycle", "PATTERN", "--period", 1], "longer period"),
        (["--cycle", "PATTERN", "--period", 9, "--rate", 5], "no effect"),
        (["-o", "trace.txt"], ".parquet or .csv"),
    ],
)
def test_impossible_options_are_refused(run, tmp_path, options, complaint):
    (tmp_path / "p.csv").write_text("arrival,service\n0,3\n2,3\n")
    result = run("generate", *(tmp_path / "p.csv" if o == "PATTERN" else o for o in options))
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr
