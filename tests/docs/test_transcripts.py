"""The check of shown output catches what is untrue, and a refresh keeps the cuts."""

import pytest

from tests.docs.transcripts import abridged, refreshed

OUTPUT = ["title", "", "Response 82 ms", "Wait 48 ms", "Service 34 ms", "", "Gauge holds"]


@pytest.mark.parametrize(
    "shown", [OUTPUT, ["…"], ["title", "…"], ["…", "Wait 48 ms", "…", "Gauge holds"]]
)
def test_a_true_excerpt_stays(shown):
    assert abridged(OUTPUT, shown) == shown


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ([], OUTPUT),
        (["title"], OUTPUT),
        (["…", "Wait 51 ms", "…"], ["…", "Wait 48 ms", "…"]),
        (["…", "Response 82 ms", "Service 34 ms", "…"], ["…", *OUTPUT[2:5], "…"]),
        (["title", "…", "xyz", "…", "Gauge holds"], ["title", "…", "Gauge holds"]),
        (["…", "Service 34 ms", "…", "title", "…"], ["…", "Service 34 ms", "…"]),
        (["…", "xyz", "…"], OUTPUT),
    ],
)
def test_an_untrue_excerpt_is_mended(shown, expected):
    assert abridged(OUTPUT, shown) == expected


def test_a_command_may_fail_only_if_its_status_is_shown(tmp_path):
    page = "```console\n$ opqueue report missing.log\n…\n{}```"
    with pytest.raises(AssertionError, match="status 2"):
        refreshed(page.format(""), tmp_path / "a")
    assert refreshed(page.format("$ echo $?\n0\n"), tmp_path / "b") == page.format("$ echo $?\n2\n")
