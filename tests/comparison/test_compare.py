import json
import math

import numpy as np
import pytest

from opqueue.api.compare import Compared
from opqueue.comparison.significance import Batches, difference
from opqueue.report.comparison import findings
from tests.report.cases import RECORDING, analyzed, queue, write_csv
from tests.support import fcfs, poisson

COUNT = 6000
CLASSES = np.random.default_rng(0).choice(["a", "b", "c"], COUNT)


def compared(before, after, **options):
    sides = (analyzed(columns, **options) for columns in (before, after))
    return Compared(*sides, ("before", "after")).result


def hidden(columns):
    return {name: values for name, values in columns.items() if name != "start"}


@pytest.mark.parametrize("logged", [dict, hidden])
@pytest.mark.parametrize(
    ("change", "cause"),
    [({"rate": 36}, "traffic"), ({"service": 0.128}, "service"), ({"servers": 3}, "servers")],
)
def test_a_planted_cause_is_named_in_both_directions(change, cause, logged):
    before = logged(queue(COUNT, rate=28, cls=CLASSES))
    after = logged(queue(COUNT, **{"rate": 28, **change}, seed=2, cls=CLASSES))
    assert {(c.verdict, c.cause) for c in compared(before, after).changes} == {("slower", cause)}
    back = compared(after, before).overall
    assert (back.verdict, back.cause) == ("faster", cause)


def test_effects_agree_with_mm1_and_multiply_to_the_change():
    # R = 1 / (μ − λ), with λ from 40 to 60 and μ from 100 to 80.
    before, after = queue(60_000, 40, 1 / 100, 1), queue(60_000, 60, 1 / 80, 1, seed=2)
    overall = compared(before, after).overall
    assert overall.effects.traffic == pytest.approx(math.sqrt(60 / 40 * 40 / 20) - 1, abs=0.08)
    assert overall.effects.service == pytest.approx(math.sqrt(60 / 40 * 40 / 20) - 1, abs=0.08)
    assert (overall.effects.servers, overall.effects.other) == pytest.approx((0, 0), abs=1e-6)
    product = math.prod(1 + effect for effect in vars(overall.effects).values())
    assert product == pytest.approx(1 + overall.response.change)


def test_servers_added_for_more_traffic_do_not_hide_slower_service():
    before, after = queue(COUNT, 28, 0.1, 4), queue(COUNT, 56, 0.125, 8, seed=2)
    assert compared(before, after).overall.cause == "service"


def test_the_class_whose_service_slowed_is_singled_out():
    arrival, service = poisson(COUNT, 20, 0.1, seed=2)
    after = fcfs(arrival, np.where(CLASSES == "b", 2, 1) * service, 4) | {"cls": CLASSES}
    changes = compared(queue(COUNT, 20, cls=CLASSES), after).changes
    assert [change.name for change in changes[1:] if change.service.significant] == ["b"]
    assert (changes[1].name, changes[1].cause) == ("b", "service")
    assert changes[1].service.interval[0] < 1 < changes[1].service.interval[1]


def test_burstier_arrivals_are_traffic_but_more_variable_service_is_not():
    arrival, service = poisson(20_000, 7, 0.1, seed=2)
    before = fcfs(poisson(20_000, 7, 0.1)[0], np.full(20_000, 0.1))
    bursty = compared(before, fcfs(arrival // 5 * 5, np.full(20_000, 0.1))).overall
    assert (bursty.cause, "burstier" in bursty.reason) == ("traffic", True)
    varied = compared(before, fcfs(arrival, service * 0.1 / service.mean())).overall
    assert (varied.verdict, varied.cause) == ("slower", None)
    assert "spread of the service times" in varied.reason


def test_with_no_queue_in_sight_lone_requests_tell_that_service_slowed():
    before, after = (hidden(queue(COUNT, 5, s, 99, seed)) for seed, s in ((1, 0.1), (2, 0.15)))
    overall = compared(before, after).overall
    assert (overall.cause, overall.effects, overall.service.after) == ("service", None, None)


def test_noise_respects_autocorrelation():
    """At 85% load a test that took requests for independent calls most twins different."""
    runs = [queue(3000, 8.5, 0.1, 1, seed) for seed in range(40)]
    analyses = map(analyzed, runs)
    means = [Batches(a._prepared.trace, a._report).estimates(None)["response"] for a in analyses]
    ours = sum(difference(*pair).significant for pair in zip(means[::2], means[1::2], strict=True))
    stays = [run["departure"] - run["arrival"] for run in runs]
    naive = sum(
        abs(a.mean() - b.mean()) > 1.96 * math.sqrt((a.var() + b.var()) / 3000)
        for a, b in zip(stays[::2], stays[1::2], strict=True)
    )
    assert naive >= 12
    assert ours <= 2


def test_many_unchanged_classes_raise_no_alarm():
    names = np.random.default_rng(1).integers(0, 60, 12_000).astype(str)
    changes = compared(*(queue(12_000, 10, seed=seed, cls=names) for seed in (1, 2))).changes
    assert {change.verdict for change in changes} == {"within noise"}


def test_new_gone_and_rare_classes():
    old, new = CLASSES.astype(object), CLASSES.astype(object)
    old[::50], new[::50], old[1:6], new[1:6] = "old", "new", "rare", "rare"
    changes = compared(queue(COUNT, cls=old), queue(COUNT, seed=2, cls=new)).changes
    verdicts = {change.name: change.verdict for change in changes}
    assert [verdicts[name] for name in ("old", "new", "rare")] == ["gone", "new", "unknown"]


def test_failing_fast_is_pointed_out():
    failing = np.where(np.arange(COUNT) % 5, "served", "failed")
    before, after = (
        queue(COUNT, outcome=["served"] * COUNT),
        queue(COUNT, 30, 0.08, outcome=failing),
    )
    assert "not served went from 0% to 20%" in " ".join(findings(compared(before, after)))


def test_logs_without_durations_compare_their_rates():
    before, after = ({"arrival": poisson(COUNT, rate, 1, rate)[0]} for rate in (10, 15))
    overall = compared(before, after).overall
    assert (overall.verdict, overall.response.change) == ("unknown", None)
    assert overall.arrival_rate.interval[0] < 0.5 < overall.arrival_rate.interval[1]


def test_the_command_in_text_json_and_markdown(run, tmp_path):
    logs = [
        write_csv(tmp_path / name, {"arrival": arrival, "service": service, "class": CLASSES})
        for name, (arrival, service) in (
            ("old.csv", np.round(poisson(COUNT, 30, 0.1), 6)),
            ("new.csv", np.round(poisson(COUNT, 30, 0.1, seed=2), 6)),
        )
    ]
    arguments = ("compare", *logs, "--servers", 6, "--servers-after", 4)
    text = " ".join(run(*arguments).stdout.split())
    assert "Slower: mean response went from" in text
    assert "servers went from 6 to 4" in text
    data = json.loads(run(*arguments, "--json").stdout)
    overall = data["changes"][0]
    assert (overall["class"], overall["verdict"], overall["cause"]) == (None, "slower", "servers")
    assert overall["response"]["after"] == data["after"]["overall"]["response"]["mean"]
    assert data["before"] == json.loads(run("report", logs[0], "--servers", 6, "--json").stdout)
    assert run(*arguments, "-o", tmp_path / "c.md").stdout == ""
    assert (tmp_path / "c.md").read_text().startswith("# Comparison: old.csv → new.csv")


def test_a_log_does_not_differ_from_itself(run):
    changes = json.loads(run("compare", RECORDING, RECORDING, "--json").stdout)["changes"]
    assert {(c["verdict"], c["response"]["change"]) for c in changes} == {("within noise", 0)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("-", "-"), "Standard input"), ((RECORDING, RECORDING, "-o", "c.png"), "End the name in")],
)
def test_bad_usage_gets_a_line(run, arguments, message):
    result = run("compare", *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True)
