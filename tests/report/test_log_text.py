"""Names from a log stay text wherever they are shown. test_browser.py has the page itself."""

import csv
import io
import re
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

import opqueue
from opqueue.report.charts.style import rendered
from opqueue.report.render.markdown import escaped
from opqueue.report.words import plain
from tests.report.cases import HOSTILE, hostile_log

CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def log(tmp_path):
    return hostile_log(tmp_path / "<i>$a$.csv")


@pytest.mark.parametrize("names", [HOSTILE[:4], HOSTILE[4:]])
@pytest.mark.parametrize("command", ["report", "compare"])
def test_in_the_terminal(run, tmp_path, command, names):
    log = hostile_log(tmp_path / "log.csv", names=names)
    result = run(command, *[log] * (1 + (command == "compare")))
    assert not CONTROL.search(result.stdout + result.stderr)
    assert all(plain(name)[:11] in result.stdout for name in names)


def test_in_csv_no_cell_is_a_formula_or_steers_a_terminal(run, log, tmp_path):
    run("replay", log, "--to-servers", 5, "-o", tmp_path / "out.csv")
    replayed = (tmp_path / "out.csv").read_text()
    assert "=1+1" in replayed
    for text in (replayed, run("timeline", log).stdout):
        cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
        assert len(cells) > 100
        assert not [cell for cell in cells if re.match(r"[=+@]|-\D", cell) or CONTROL.search(cell)]


@pytest.mark.parametrize("command", ["report", "compare", "replay"])
def test_in_markdown(run, log, tmp_path, command):
    more = {"report": [], "compare": [log], "replay": ["--to-servers", 5]}[command]
    assert run(command, log, *more, "-o", tmp_path / "out.md").exit_code == 0
    text = (tmp_path / "out.md").read_text()
    shown = Parsed(MARKDOWN.render(text))
    assert not CONTROL.search(text)
    assert not re.search(r"(?<!\\)\$", text)
    assert {plain(name) for name in HOSTILE} <= set(shown.texts)
    assert not {"a", "b", "i", "em", "code", "img", "script"} & set(shown.tags)


@given(st.text(st.sampled_from("\\`*_[]()<>|$~#&!-+=.:@/\n\x1b 1aw"), min_size=1, max_size=12))
def test_any_text_comes_back_from_markdown_as_it_was(text):
    for template, tags in (
        ("- {} z", ["ul", "li"]),
        ("| {} z |\n| - |", ["table", "thead", "tr", "th"]),
    ):
        shown = Parsed(MARKDOWN.render(template.format(escaped(text))))
        assert shown.tags == tags
        assert "".join(shown.texts).strip() == f"{plain(text).strip()} z".strip()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "count"), [("distribution", 800), ("requests", 12)])
@pytest.mark.parametrize("names", [HOSTILE[:4], [*HOSTILE[4:], "検索"]])
def test_in_plots(tmp_path, kind, count, names):
    figure = opqueue.analyze(hostile_log(tmp_path / "$a$.csv", count, names=names)).plot(kind)
    assert not CONTROL.search(rendered(figure, "svg").decode())
    texts = [text.get_text() for text in figure.findobj(Text) if text.get_visible()]
    assert not any(map(is_math_text, texts))
    drawn = "\n".join(texts).replace(r"\$", "$")
    assert all(plain(name)[:14] in drawn for name in names)


def test_in_a_notebook(tmp_path):
    names = ["</script><b>"] + ["other"] * 3
    log = hostile_log(tmp_path / "<i>.csv", names=names)
    shown = Parsed(opqueue.analyze(log)._repr_html_())
    assert "<i>.csv" in shown.texts
    assert shown.tags.count("img") == 1
    assert not {"b", "i", "script"} & set(shown.tags)
