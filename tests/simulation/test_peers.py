"""Request by request against SimPy and Ciw, and on average against closed forms."""

import math

import ciw
import numpy as np
import pytest
import simpy

from opqueue.simulation.generate import Arrivals, Service, generate
from opqueue.simulation.system import SimulatedQueue
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL, REJECTED
from tests.simulation.reference import results, trace_of

MS = 10**6
RANKS = np.array([0, 1, 2])


def stream(rate, count, service="exponential", seed=3):
    """Two classes at random, and a mean service of 10 ms."""
    trace = generate(Arrivals("poisson", rate), Service(service, 10 * MS), count, seed)
    rows = Rows.concat(trace.batches())
    kinds = np.random.default_rng(seed).integers(0, 2, count)
    return rows.replace(arrival=rows["arrival"] + MS, **{"class": kinds})


def ours(rows, queue):
    return results(trace_of(**rows.columns), queue, batch=len(rows) // 7, ranks=RANKS)


def with_simpy(rows, queue):
    world, departures = simpy.Environment(), {}
    pool = simpy.PreemptiveResource(world, queue.servers)
    preempt = queue.discipline.endswith("-pr")

    def request(number, arrival, service, kind):
        key = {"fcfs": 0, "lcfs": -number, "sjf": service, "priority": kind}
        priority = (key[queue.discipline.removesuffix("-pr")], number)
        yield world.timeout(arrival)
        while service:
            with pool.request(priority, preempt) as turn:
                if turn not in (yield turn | world.timeout(queue.timeout or 10**15)):
                    break
                began = world.now
                try:
                    yield world.timeout(service)
                    service = 0
                except simpy.Interrupt:
                    service -= world.now - began
        departures[number] = world.now

    columns = (rows[name].tolist() for name in ("arrival", "service", "class"))
    for number, values in enumerate(zip(*columns, strict=True)):
        world.process(request(number, *values))
    world.run()
    return [departures[number] for number in range(len(rows))]


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize(
    "rules",
    [
        *({"discipline": d} for d in ("fcfs", "lcfs", "lcfs-pr", "sjf", "priority", "priority-pr")),
        {"timeout": 15 * MS + 1},
    ],
    ids=str,
)
def test_agrees_with_simpy(servers, rules):
    rows, queue = stream(85 * servers, 1500), SimulatedQueue(servers, **rules)
    assert ours(rows, queue)["departure"].tolist() == with_simpy(rows, queue)


class _OwnService(ciw.dists.Distribution):
    def __init__(self, times):
        self.times = times

    def sample(self, t=None, ind=None):
        return self.times[ind.id_number - 1]


@pytest.mark.parametrize(
    "queue",
    [
        SimulatedQueue(3),
        SimulatedQueue(3, capacity=5),
        SimulatedQueue(3, "lcfs"),
        SimulatedQueue(1, "ps"),
        SimulatedQueue(3, "ps"),
    ],
)
def test_agrees_with_ciw(queue):
    rows, sharing = stream(85 * queue.servers, 1000), queue.discipline == "ps"
    order = ciw.disciplines.LIFO if queue.discipline == "lcfs" else ciw.disciplines.FIFO
    gaps = np.diff(rows["arrival"], prepend=0).tolist()
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps, math.inf])],
        service_distributions=[_OwnService(rows["service"].tolist())],
        number_of_servers=[math.inf if sharing else queue.servers],
        queue_capacities=[queue.capacity - queue.servers if queue.capacity else math.inf],
        service_disciplines=[order],
        ps_thresholds=[queue.servers],
    )
    simulation = ciw.Simulation(network, node_class=ciw.PSNode if sharing else ciw.Node)
    simulation.simulate_until_max_time(1e13)
    records = sorted(simulation.get_all_records(), key=lambda record: record.id_number)
    found = ours(rows, queue)
    assert found["departure"] == pytest.approx([r.exit_date for r in records], abs=200 * sharing)
    assert (found["start"] == NULL).tolist() == [r.record_type == "rejection" for r in records]


def mean_response(rows):
    return (rows["departure"] - rows["arrival"]).mean() / MS


@pytest.mark.parametrize(
    ("rate", "service", "queue", "milliseconds"),
    [
        (60, "exponential", SimulatedQueue(1), 25),  # S ÷ (1 − ρ)
        (60, "deterministic", SimulatedQueue(1), 17.5),  # half the M/M/1 wait
        (60, "deterministic", SimulatedQueue(1, "ps"), 25),  # whatever the distribution
        (60, "lognormal", SimulatedQueue(1, "lcfs-pr"), 25),  # likewise
        (60, "deterministic", SimulatedQueue(1, "lcfs"), 17.5),
        (60, "exponential", SimulatedQueue(1, "rr", quantum=3 * MS), 25),
        (120, "exponential", SimulatedQueue(2), 10 / (1 - 0.6**2)),
        (120, "exponential", SimulatedQueue(2, dispatch="random"), 25),  # two M/M/1
    ],
)
def test_long_traces_reach_the_closed_form(rate, service, queue, milliseconds):
    rows = ours(stream(rate, 300_000, service), queue)
    assert mean_response(rows) == pytest.approx(milliseconds, rel=0.025)


@pytest.mark.parametrize(
    ("discipline", "first", "second"),
    [("priority-pr", 10 / 0.7, 10 / (0.7 * 0.4)), ("priority", 10 + 6 / 0.7, 10 + 6 / (0.7 * 0.4))],
)
def test_priorities_reach_the_closed_form(discipline, first, second):
    rows = ours(stream(60, 300_000), SimulatedQueue(1, discipline))
    means = [mean_response(rows.take(rows["class"] == kind)) for kind in (0, 1)]
    assert means == pytest.approx([first, second], rel=0.03)


def test_a_small_waiting_room_loses_the_share_of_mm12():
    rows = ours(stream(25, 300_000), SimulatedQueue(1, capacity=2))
    lost = rows["outcome"] == REJECTED
    assert lost.mean() == pytest.approx(1 / 21, rel=0.03)
    assert mean_response(rows.take(~lost)) == pytest.approx(12, rel=0.01)
