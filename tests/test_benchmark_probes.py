"""The probes import inside their commands, so only running them shows that they still work."""

import json

import pytest
from click.testing import CliRunner

from benchmarks import probes
from tests.whatif.traces import SAMPLES


def answer(*words):
    return json.loads(CliRunner().invoke(probes.main, words, catch_exceptions=False).stdout)


def test_measuring_alone_counts_every_request():
    assert answer("measure", str(SAMPLES / "haproxy-bursty.log.gz")) == {"departures": 5000}


def test_replay_and_simpy_agree_on_every_system_that_is_timed():
    pytest.importorskip("simpy")
    means = {name: run["means"] for name, run in answer("replay", "500", "500", "1").items()}
    assert "fcfs, contention" in means
    for name, (ours, theirs) in means.items():
        assert ours == pytest.approx(theirs, rel=1e-4), name
