"""What a release offered is still offered. The files in data/surface are never edited."""

import json
from pathlib import Path

import pytest

from tests.api import surface

RELEASES = {
    path.stem: json.loads(path.read_text())
    for path in sorted((Path(__file__).parents[1] / "data" / "surface").glob("*.json"))
}
PARTS = {"flags": surface.flags, "codes": surface.warning_codes, "names": surface.public_names}


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("release", RELEASES)
def test_nothing_is_withdrawn(release, part):
    assert sorted(set(RELEASES[release][part]) - set(PARTS[part]())) == []


@pytest.mark.parametrize("release", RELEASES)
def test_no_command_requires_more(release):
    known = tuple({flag.partition(" -")[0] + " " for flag in RELEASES[release]["flags"]})
    now = {each for each in surface.required() if each.startswith(known)}
    assert now <= set(RELEASES[release]["required"])


@pytest.mark.parametrize(
    ("release", "line"), [(name, line) for name, each in RELEASES.items() for line in each["json"]]
)
def test_every_json_key_is_still_there(release, line):
    assert sorted(set(RELEASES[release]["json"][line].split()) - surface.json_keys(line)) == []
