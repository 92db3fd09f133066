"""The manual is true: its commands print what it shows, and its lists are whole."""

import re
import shlex
import shutil

import click
import pytest

import opqueue
from opqueue.report.charts.kinds import KINDS
from tests.api.surface import commands, warning_codes
from tests.docs.pages import DOCS, PAGES, README, ROOT, blocks, text_of
from tests.docs.reference import reference
from tests.docs.transcripts import CUT, refreshed

STALE = "Run `make docs`, and check the figures that the prose quotes."
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_traces", tmp_path / "sample_traces")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@each_page
def test_the_commands_print_what_is_shown(page, tmp_path):
    text = text_of(page)
    assert text == refreshed(text, tmp_path), STALE
    if page.name == "tutorial.md":
        assert text.count("\n$ opqueue ") >= 8
        assert all((tmp_path / name).stat().st_size for name in ("report.html", "worst.png"))


def test_the_readme_shows_what_the_demo_prints():
    command, *shown = blocks(README, "console")[0].splitlines()
    assert f"/{command.removeprefix('$ ')}\n" in text_of(ROOT / "Makefile")
    assert shown.index(CUT) > 10


def test_the_readme_lists_every_page():
    text = text_of(README)
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in text] == []


def test_the_command_reference_is_current():
    assert text_of(DOCS / "commands.md") == reference(), STALE


def test_every_command_and_flag_is_in_the_docs():
    text = "".join(map(text_of, PAGES))
    missing = []
    for name, command in commands():
        flags = (param.opts for param in command.params if isinstance(param, click.Option))
        missing += [name] * (f"opqueue {name}" not in text)
        missing += [f"{name} {opts[-1]}" for opts in flags if not any(opt in text for opt in opts)]
    assert missing == []


def test_every_warning_is_listed_once_with_a_meaning_and_a_remedy():
    listed = re.findall(r"(?m)^\| `(\w+)` \| \S.* \| \S.* \|$", text_of(DOCS / "warnings.md"))
    assert sorted(listed) == sorted(set(warning_codes()))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", text_of(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_in_the_docs_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_page_on_sharing_runs_and_lists_every_kind(checkout):
    exec(*blocks(DOCS / "sharing.md", "python"), {})
    assert (checkout / "heatmap.pdf").read_bytes().startswith(b"%PDF")
    text = text_of(DOCS / "sharing.md")
    assert [kind for kind in KINDS if f"| `{kind}`" not in text] == []


def test_the_library_page_runs_and_names_all_that_is_public(checkout):
    text = text_of(DOCS / "library.md")
    assert [name for name in opqueue.__all__ if f"`{name}" not in text] == []
    exec("\n".join(blocks(DOCS / "library.md", "python")), {})


@pytest.mark.parametrize("name", ["models.md", "networks.md", "what-if.md"])
def test_the_examples_on_samples_run(name, run, checkout):
    exec("\n".join(blocks(DOCS / name, "python")), {})
    for line in re.findall(r"(?m)^opqueue ((?:model|design|replay|size) .*)", text_of(DOCS / name)):
        result = run(*shlex.split(line))
        assert (result.exit_code, bool(result.stdout)) == (0, True), line
