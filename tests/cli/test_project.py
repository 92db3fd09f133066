"""The promises that the project makes about itself."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

import opqueue
from opqueue.cli.main import main

ROOT = Path(__file__).parents[2]
DOCS = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def commands(group=main, path=()):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


def test_every_command_and_flag_is_in_the_docs():
    text = "".join(page.read_text() for page in DOCS)
    missing = []
    for name, command in commands():
        flags = (param.opts for param in command.params if isinstance(param, click.Option))
        missing += [name] * (f"opqueue {name}" not in text)
        missing += [f"{name} {opts[-1]}" for opts in flags if not any(opt in text for opt in opts)]
    assert missing == []


@pytest.mark.parametrize("page", DOCS, ids=lambda page: page.name)
def test_links_in_the_docs_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_library_page_runs_and_names_all_that_is_public(tmp_path, monkeypatch):
    text = (ROOT / "docs" / "library.md").read_text()
    assert [name for name in opqueue.__all__ if f"`{name}" not in text] == []
    (tmp_path / "sample_traces").symlink_to(ROOT / "sample_traces")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})


@pytest.mark.parametrize("name", ["models.md", "networks.md", "what-if.md"])
def test_the_examples_on_samples_run(name, run, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = (ROOT / "docs" / name).read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    for line in re.findall(r"^opqueue ((?:model|design|replay|size) .*)", text, re.MULTILINE):
        result = run(*shlex.split(line))
        assert (result.exit_code, bool(result.stdout)) == (0, True), line


def test_the_readme_shows_what_the_demo_prints(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    shown = re.search(r"```text\n(.*?)```", DOCS[0].read_text(), re.DOTALL)[1]
    assert run("report", ROOT / "sample_traces" / "haproxy-bursty.log.gz").stdout.startswith(shown)
    assert shown.count("\n") > 10
