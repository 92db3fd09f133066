"""Each row of the table of disciplines is whole, and its formula agrees with its simulation."""

from dataclasses import replace

import pytest

import opqueue
from opqueue.api.generate import random_trace
from opqueue.disciplines import DISCIPLINES, WITH_FORMULAS, Discipline
from opqueue.simulation.simulate import fcfs_departures


def test_a_half_added_row_fails():
    with pytest.raises(TypeError):
        Discipline("new", "a new order", lambda arriving: 0)
    for wrong in ({"interrupts": "sometimes"}, {"option": "quantum"}, {"interrupts": "to share"}):
        with pytest.raises(ValueError, match="lcfs"):
            replace(DISCIPLINES["lcfs"], **wrong)


def test_an_unknown_discipline_is_not_served_as_fcfs():
    trace = fcfs_departures(_trace(50), 1)
    with pytest.raises(opqueue.InputError, match="'newer'"):
        opqueue.replay(trace.with_meta(discipline="newer"), to_servers=2)


@pytest.mark.parametrize("name", [n for n in WITH_FORMULAS if not DISCIPLINES[n].by_class])
def test_the_formula_gives_the_simulated_mean(name):
    replayed = opqueue.replay(fcfs_departures(_trace(40_000), 1), discipline=name).to_dict()[
        "after"
    ]
    formula = opqueue.models.queue("M/D/1", arrival_rate=0.5, service=1, discipline=name)
    assert replayed["overall"]["response"]["mean"] == pytest.approx(formula.response, rel=0.04)


def _trace(count):
    shape = {"arrivals": "poisson", "service": "deterministic"}
    return random_trace(**shape, rate=0.5, mean="1s", count=count, seed=1)
