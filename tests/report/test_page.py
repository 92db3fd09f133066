"""What the page and the Markdown say, read without a browser."""

import re

import numpy as np
import pandas as pd
import pytest

import opqueue
from tests.report.cases import RECORDING, THREE, analyzed, queue, sample
from tests.support import poisson


def written(analysis, path):
    analysis.save(path)
    return path.read_text(encoding="utf-8")


def visible(html):
    return re.sub(r"(?s)<(script|style).*?</\1>", "", html)


def test_the_sections_come_in_order(tmp_path):
    titles = re.findall("<h2>(.*?)</h2>", visible(written(sample(RECORDING), tmp_path / "a.html")))
    wanted = [
        "Timeline",
        "Episodes",
        "Classes",
        "Checks",
        "Models",
        "More or fewer servers",
        "Input",
    ]
    assert [title for title in titles if title in wanted] == wanted


def test_markdown_has_the_figures_of_the_worked_example(tmp_path):
    text = written(sample(THREE), tmp_path / "a.md")
    assert text.startswith("# Queueing report: three-requests.csv")
    assert "| Response | 3.83 s | 4 s |" in text
    assert "| Wait | 1.83 s | 2 s |" in text


def test_other_server_counts_are_those_of_the_worked_example(tmp_path):
    # On two servers only the third request waits, from 2.5 to 4. On three none does.
    html = visible(written(sample(THREE), tmp_path / "a.html")).split("More or fewer servers</h2>")
    rows = [re.findall(r">([^<>\n]+)<", row) for row in re.findall("<tr>(.*?)</tr>", html[1])]
    found = {row[0]: row[2:4] for row in rows}
    assert (found["2"], found["3"]) == (["500 ms", "2.5 s"], ["0 s", "2 s"])


@pytest.mark.parametrize(("durations", "remedy"), [(False, "opqueue formats"), (True, "--servers")])
def test_what_a_log_cannot_tell_is_said_once_and_leaves_no_dashes(tmp_path, durations, remedy):
    arrival, service = poisson(600, 2, 0.1)
    columns = {"arrival": arrival, "cls": np.resize(["a", "b"], 600)}
    analysis = analyzed(columns | ({"departure": arrival + service} if durations else {}))
    for text in (
        visible(written(analysis, tmp_path / "a.html")),
        written(analysis, tmp_path / "a.md"),
    ):
        assert "–" not in text
        assert text.count(remedy) == 1
        assert "Utilization" not in text


def test_stations_get_their_own_rows_and_models(tmp_path):
    web, db = queue(3000, 30, 0.1, 4), queue(3000, 30, 0.05, 2, seed=2)
    both = {name: np.concatenate([web[name], db[name]]) for name in web}
    text = written(analyzed(both | {"station": np.repeat(["web", "db"], 3000)}), tmp_path / "a.md")
    assert re.search(r"\| web \|.*\| 4 \(inferred\) \|", text)
    assert re.search(r"(?s)### db\n.*?\| M/M/2 \|", text)


def test_the_page_does_not_show_the_folder_of_the_log(tmp_path):
    assert str(RECORDING.parent) not in written(sample(RECORDING), tmp_path / "a.html")


def test_the_page_stays_under_4_mb_with_many_classes_and_full_episodes(tmp_path):
    """Its size depends on these, each at its limit here, and not on the number of requests."""
    random = np.random.default_rng(1)
    bursts = [
        start + random.uniform(0, count / 420, count)
        for start, count in ((500, 6500), *((s, 2100) for s in (1000, 1500, 2000, 2500)))
    ]
    arrival = np.sort(np.concatenate([random.uniform(0, 3000, 150_000), *bursts]))
    service = random.lognormal(-5.1, 1, len(arrival))
    names = np.char.add("GET /" + "long/" * 40, random.integers(0, 3000, len(arrival)).astype(str))
    table = {"arrival": arrival, "service": service, "class": names}
    analysis = opqueue.analyze(pd.DataFrame(table), servers=4)
    assert len(analysis._report.episodes) == 5
    assert 2_500_000 < len(written(analysis, tmp_path / "a.html").encode()) < 4_000_000


def test_a_replay_page_shows_the_band_and_the_losses(run, tmp_path):
    run("replay", RECORDING, "--to-servers", "3,6", "--capacity", 10, "-o", tmp_path / "a.md")
    text = (tmp_path / "a.md").read_text()
    assert re.search(r"expect a mean of [\d.]+ ms to [\d.]+ ms", text)
    assert "would not be served" in text
    assert len(re.findall(r"(?m)^\| \d servers", text)) == 2
