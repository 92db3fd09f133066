import os

import pytest

JOBS = "arrival,service\n1,3\n2,2\n2.5,1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "logs").mkdir()
    for name in ("jobs.csv", "other.csv", "jobs.txt", "logs/day.csv"):
        (tmp_path / name).write_text(JOBS)
    (tmp_path / "link.csv").symlink_to("jobs.csv")
    os.link("jobs.csv", "twin.csv")
    return tmp_path


@pytest.mark.parametrize(
    "line",
    [
        "replay jobs.csv --to-servers 2 -o jobs.csv",
        "replay jobs.csv -o ./jobs.csv",
        "replay jobs.csv -o link.csv",
        "replay jobs.csv -o twin.csv",
        "replay job*.csv -o jobs.csv",
        "replay logs -o logs/day.csv",
        "report jobs.txt -o jobs.txt",
        "report jobs.csv --gauge jobs.txt -o jobs.txt",
        "compare jobs.csv jobs.txt -o jobs.txt",
        "compare jobs.csv other.csv --rejects other.csv",
        "generate --cycle jobs.csv --period 9 --count 6 -o jobs.csv",
        "network measure jobs.csv -o jobs.csv",
        "report --rejects jobs.csv other.csv",
    ],
)
def test_an_input_is_never_overwritten(run, folder, line):
    result = run(*line.split())
    assert result.exit_code == 2
    assert "Name a" in result.stderr
    assert {path.read_text() for path in folder.rglob("*.*")} == {JOBS}


@pytest.mark.parametrize(
    "line", ["report logs -o logs/day.md", "report jobs.csv --rejects bad.txt"]
)
def test_an_earlier_output_is_replaced(run, folder, line):
    (folder / "jobs.csv").write_text(JOBS + "soon,4\n")
    assert [run(*line.split()).exit_code for _ in range(2)] == [0, 0]
