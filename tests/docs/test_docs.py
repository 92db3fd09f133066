"""The tutorial's commands run, and print what it shows."""

import re
import shlex
import shutil

import pytest

from opqueue.report.charts.kinds import KINDS
from tests.report.cases import SAMPLES

DOCS = SAMPLES.parent / "docs"


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path / "sample_traces")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"))


def test_the_tutorial(run, checkout):
    steps = re.split(r"(?m)^\$ opqueue ", "".join(blocks("tutorial.md", "console")))[1:]
    assert len(steps) >= 8
    for command, *shown in map(str.splitlines, steps):
        result = run(*shlex.split(command))
        assert result.exit_code == 0, result.stderr
        for line in shown:
            assert " ".join(line.split()) in " ".join(result.stdout.split()), command
    assert all((checkout / name).stat().st_size for name in ("report.html", "worst.png"))


def test_the_page_on_sharing_runs_and_lists_every_kind(checkout):
    exec(*blocks("sharing.md", "python"), {})
    assert (checkout / "heatmap.pdf").read_bytes().startswith(b"%PDF")
    text = (DOCS / "sharing.md").read_text(encoding="utf-8")
    assert [kind for kind in KINDS if f"| `{kind}`" not in text] == []
