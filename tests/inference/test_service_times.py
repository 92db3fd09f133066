import pickle
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.inference.systems import first_come, sharing
from opqueue.inference.pool import find_pool
from opqueue.inference.results import Pool
from opqueue.inference.service_times import with_inferred_service
from opqueue.measures import sample as sampling
from opqueue.measures.results import Window
from opqueue.trace.builder import TraceBuilder
from opqueue.trace.rows import Rows
from opqueue.trace.schema import NULL
from opqueue.trace.trace import Trace
from tests.inference.helpers import traffic
from tests.support import make_trace

SERVE = {"fcfs": first_come, "ps": sharing}


def filled(trace, pools):
    return Rows.concat(with_inferred_service(trace, pools).batches())


def watched(trace):
    """The same trace, and the set that collects the numbers of the blocks it loads."""
    loaded = set()

    def load(number, ids):
        loaded.add(number)
        return trace.blocks[number].load(ids)

    blocks = [replace(b, load=partial(load, number)) for number, b in enumerate(trace.blocks)]
    return Trace(blocks, trace.labels, trace.meta), loaded


def test_the_three_requests():
    trace = make_trace(arrival=[1, 2, 2.5], departure=[4, 6, 7])
    view = with_inferred_service(trace, {-1: Pool(1, "given", discipline="fcfs")})
    rows = Rows.concat(view.batches())
    assert (rows["start"] / 1e9).tolist() == [1, 4, 6]
    assert (rows["service"] / 1e9).tolist() == [3, 2, 1]
    assert view.meta.service_basis == "inferred"
    assert (view.counts["service"], view.counts["interrupted"]) == (3, 0)


@pytest.mark.parametrize("discipline", SERVE)
@pytest.mark.parametrize("block_rows", [37, 1 << 17])
@pytest.mark.parametrize("delay", [0, 0.02])
def test_the_true_service_comes_back(discipline, block_rows, delay):
    arrival, service = traffic(2.7, 3000, "pareto")
    arrival = np.round(arrival, 2)  # so that ties straddle blocks
    departure = SERVE[discipline](arrival, service, 3) + delay
    trace = make_trace(arrival=arrival, departure=departure, block_rows=block_rows)
    rows = filled(trace, {-1: Pool(3, "given", discipline=discipline, delay=delay)})
    assert rows["service"] / 1e9 == pytest.approx(service, abs=1e-6)


def test_sharing_across_the_stretches_of_a_long_trace():
    arrival, service = traffic(1.6, 140_000, "lognormal")
    trace = make_trace(arrival=arrival, departure=sharing(arrival, service, 2), block_rows=50_000)
    view = with_inferred_service(trace, {-1: Pool(2, "given", discipline="ps")})
    assert np.abs(Rows.concat(view.batches())["service"] / 1e9 - service).max() < 1e-6
    assert view.counts["interrupted"]


def test_stations_in_overlapping_blocks_each_have_their_own_pool():
    arrival, service = traffic(4, 3000)
    station = np.random.default_rng(2).choice(["a", "b", "c"], len(arrival))
    departure = arrival + service
    for name, serve in (("a", first_come), ("b", sharing)):
        departure[station == name] = serve(arrival[station == name], service[station == name], 2)
    order = np.argsort(departure)
    columns = {"arrival": arrival, "departure": departure, "station": station}
    trace = make_trace(block_rows=200, **{name: column[order] for name, column in columns.items()})
    code = trace.labels["station"].index
    pools = {
        code("a"): Pool(2, "given", discipline="fcfs"),
        code("b"): Pool(2, "given", discipline="ps"),
        code("c"): Pool(None, "unknown"),
    }
    found = filled(trace, pools)["service"]
    assert found[station != "c"] / 1e9 == pytest.approx(service[station != "c"], abs=1e-6)
    assert (found[station == "c"] == NULL).all()


def test_unserved_and_unfinished_requests_get_no_service():
    trace = make_trace(
        arrival=[0, 1, 2, 3, 4],
        departure=[5, 3, 6, None, None],
        outcome=["served", "abandoned", "served", None, None],
    )
    rows = filled(trace, {-1: Pool(1, "given", discipline="fcfs")})
    assert rows["start"].tolist() == [0, NULL, 5 * 10**9, 6 * 10**9, NULL]
    assert rows["service"].tolist() == [5 * 10**9, NULL, 10**9, NULL, NULL]


@pytest.mark.parametrize("discipline", SERVE)
def test_a_loader_can_be_sent_to_another_process(discipline):
    arrival, service = traffic(1.5, 500)
    trace = make_trace(arrival=arrival, departure=first_come(arrival, service, 2), block_rows=100)
    load = (
        with_inferred_service(trace, {-1: Pool(2, "given", discipline=discipline)}).blocks[3].load
    )
    assert (pickle.loads(pickle.dumps(load))(False)["service"] == load(False)["service"]).all()


@pytest.fixture(scope="module")
def long_trace():
    arrival, service = traffic(2.4, 600_000)
    arrival[400_000:] -= np.minimum(arrival[400_000:] - arrival[400_000], 600) * 0.15  # a rush
    departure = first_come(arrival, service, 3)
    return make_trace(arrival=arrival, departure=departure, block_rows=10_000), arrival[410_000]


def test_a_short_window_loads_only_the_blocks_near_it(long_trace):
    trace, loaded = watched(long_trace[0])
    view = with_inferred_service(trace, {-1: Pool(3, "given", discipline="fcfs")})
    assert not loaded
    begin = trace.blocks[30].extent.marks[1]
    view.chunk(begin, begin + 10**9)
    assert loaded <= {29, 30, 31}


def test_a_long_trace_is_sampled_evenly_and_where_it_is_busiest(long_trace):
    (trace, loaded), rush = watched(long_trace[0]), long_trace[1]
    chunks = sampling.sample(trace, Window(trace.first, trace.last, True, True))
    assert all(a.end <= b.start for a, b in pairwise(chunks))
    assert sum(len(chunk.rows) for chunk in chunks) < sampling.WHOLE_ROWS
    assert len(loaded) < len(trace.blocks) * 0.6
    assert len(sampling.even(chunks)) == 6
    assert any(abs(chunk.start / 1e9 - rush) < 400 for chunk in chunks)
    assert find_pool(chunks, trace.meta, None).count == 3


def test_the_even_pieces_do_not_depend_on_the_blocks(long_trace):
    trace = long_trace[0]
    rows = Rows.concat(trace.batches())
    builder = TraceBuilder()
    for part in np.array_split(np.argsort(rows["departure"]), 7):
        builder.add(rows.take(part))
    window = Window(trace.first + 10**11, trace.last - 10**11)
    one, other = (
        sampling.even(sampling.sample(t, window)) for t in (trace, builder.finish(trace.meta))
    )
    assert [(c.start, c.end, len(c.rows)) for c in one] == [
        (c.start, c.end, len(c.rows)) for c in other
    ]
    assert {len(chunk.arrivals) for chunk in one} == {25_000}


def test_a_short_trace_is_its_own_sample():
    trace = make_trace(arrival=[0, 1, 2, 4], departure=[3, 3, 3, 4], station=["a", "b", "a", "a"])
    (chunk,) = sampling.sample(trace, Window(2 * 10**9, 4 * 10**9, closed_end=True))
    assert (len(chunk.rows), chunk.carried) == (4, 2)
    (part,) = sampling.of_station([chunk], trace.labels["station"].index("a"))
    assert (len(part.rows), part.carried) == (3, 1)
