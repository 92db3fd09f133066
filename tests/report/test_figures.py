import subprocess
import sys

import numpy as np
import pytest
from matplotlib import dates
from matplotlib.figure import Figure

import opqueue
from opqueue.cli import plot
from opqueue.measures.results import WaitByService
from opqueue.report.charts.data import ChartData, merged, pooled
from opqueue.report.charts.kinds import KINDS
from opqueue.report.charts.spec import Shade, outline
from opqueue.report.charts.style import rendered
from tests.report.cases import RECORDING, THREE, analyzed, queue, sample
from tests.support import fcfs, poisson


def charts(analysis, kind):
    return KINDS[kind].charts(ChartData(analysis._prepared, analysis._report))


def marks(chart, panel=0):
    return {mark.label: mark for mark in chart.panels[panel].marks}


def area(mark):
    x, y = outline(mark)
    low = 0 if mark.low is None else np.repeat(mark.low, len(x) // len(mark.low))
    return np.trapezoid(y - low, x)


def test_the_timeline_of_three_requests_is_the_worked_example():
    (chart,) = charts(sample(THREE), "timeline")
    inside, work = marks(chart), marks(chart, 1)["work left"]
    assert area(inside["in service"]) == pytest.approx(6)
    assert area(inside["waiting"]) == pytest.approx(5.5)
    assert list(inside["servers (assumed)"].y) == [1]
    assert (inside["busy period"].left, inside["busy period"].right) == ([1], [7])
    assert np.interp([2.5001, 5, 7], *outline(work)) == pytest.approx([4.5, 2, 0], abs=1e-3)


def test_the_area_between_the_cumulative_curves_is_the_sum_of_responses():
    (chart,) = charts(sample(THREE), "cumulative")
    assert area(marks(chart)["in the system"]) == pytest.approx(11.5)


def test_a_log_of_end_stamps_alone_counts_up_from_zero():
    (chart,) = charts(analyzed({"departure": np.arange(50.0)}), "cumulative")
    line = marks(chart)["arrivals"]
    assert np.interp([0, 24.5, 49], *outline(line)) == pytest.approx([0, 25, 50], abs=1)


def test_single_requests_show_wait_then_service():
    (chart,) = charts(sample(THREE), "requests")
    waiting, served = marks(chart)["waiting"], marks(chart)["in service"]
    assert list(zip(waiting.left, waiting.right, strict=True)) == [(2, 4), (2.5, 6)]
    assert list(zip(served.left, served.right, strict=True)) == [(1, 4), (4, 6), (6, 7)]


def test_the_small_figures_of_three_requests():
    three = sample(THREE)
    waits = charts(three, "wait-by-service")[0].panels[0].marks[0]
    assert (list(waits.x), list(waits.y)) == ([1, 2, 3], [3.5, 2, 0])
    assert marks(charts(three, "states")[0])["measured"].y == pytest.approx(
        [2 / 6, 2.5 / 6, 1.5 / 6]
    )
    tail = marks(charts(three, "distribution")[0])["all"]
    assert tail.x[1:] == pytest.approx([3, 4, 4.5])
    assert tail.y == pytest.approx([1, 2 / 3, 1 / 3])


def test_a_spike_of_a_millisecond_survives_among_many_requests():
    arrival = np.concatenate([np.arange(100_000.0), np.full(70, 31_415.7)])
    stay = np.concatenate([np.full(100_000, 0.5), np.full(70, 0.001)])
    analysis = analyzed({"arrival": arrival, "departure": arrival + stay})
    drawn = marks(charts(analysis, "timeline")[0])
    extremes = drawn["highest"]
    at = extremes.y.argmax()
    assert len(extremes.y) <= 512
    assert (extremes.y[at], drawn["lowest"].y.max()) == (70, 0)
    assert extremes.x[at] <= 31_415.7 <= extremes.x[at + 1]
    assert analysis.plot().axes[0].get_ylim()[1] > 70


def test_merged_intervals_equal_those_measured_directly():
    analysis = analyzed(queue())
    window = analysis._report.window
    direct = analysis._prepared.query.series(window.start, window.end, 64)
    for name, values in vars(merged(analysis._report.series, 64)).items():
        assert values == pytest.approx(getattr(direct, name), rel=1e-6, nan_ok=True), name


def test_thin_groups_of_service_times_are_pooled():
    groups = [WaitByService(1, 9, 1), WaitByService(2, 1, 399), WaitByService(3, 2, 399)]
    first, last = pooled((*groups, WaitByService(7, 50, 1)))
    assert (first.requests, first.wait, last.requests, last.service) == (400, 1.02, 400, 3.01)


def test_the_heat_map_holds_every_request_in_its_cell():
    arrival = np.arange(4000.0)
    stay = np.where(arrival < 3000, 0.01, 0.5)
    (chart,) = charts(analyzed({"arrival": arrival, "departure": arrival + stay}), "heatmap")
    for cells in chart.panels[0].marks:
        for left, right, low, high in zip(cells.left, cells.right, cells.low, cells.y, strict=True):
            quick, slow = low <= 0.01 <= high, low <= 0.5 <= high
            assert (quick and left < 3000) or (slow and right > 3000)
    assert sum(len(cells.y) for cells in chart.panels[0].marks) in (128, 129)


def test_an_mm1_queue_lies_on_its_models_curves():
    analysis = analyzed(queue(40_000, rate=50, service=0.01, servers=1))
    states, busy = marks(charts(analysis, "states")[0]), marks(charts(analysis, "utilization")[0])
    geometric = [0.5, 0.25, 0.125]
    assert states["measured"].y[:3] == pytest.approx(geometric, abs=0.02)
    assert states["M/M/1"].y[:3] == pytest.approx(geometric, abs=0.02)
    assert busy["measured"].x.mean() == pytest.approx(0.5, abs=0.02)
    assert np.interp(0.5, busy["M/M/1"].x, busy["M/M/1"].y) == pytest.approx(0.02, rel=0.05)


def test_runs_days_apart_are_drawn_side_by_side_and_the_fullest_is_among_them():
    arrivals = [day * 86400 + np.linspace(0, 60, 300) for day in range(6)]
    arrival = np.concatenate([*arrivals, 7 * 86400 + np.linspace(0, 0.05, 40)])
    found = charts(analyzed({"arrival": arrival, "departure": arrival + 0.1}), "timeline")
    assert len(found) == 4
    assert all(chart.x.limits[1] - chart.x.limits[0] < 100 for chart in found)
    inside = [mark for mark in found[-1].panels[0].marks if not isinstance(mark, Shade)]
    assert max(mark.y.max() for mark in inside) == 40


def test_whole_second_stamps_do_not_make_a_steady_rate_swing():
    steady = analyzed({"arrival": np.repeat(np.arange(365.0), 40)}, {"resolution": 10**9})
    assert set(marks(charts(steady, "timeline")[0])["arrivals"].y) == {40}


def test_the_time_axis_is_in_the_zone_of_the_report():
    arrival = 1_700_000_000 + np.arange(0, 7200.0, 60)  # from 22:13:20 UTC
    figure = analyzed({"arrival": arrival}, {"zone": "Asia/Kolkata"}).plot()
    figure.draw_without_rendering()
    ticks = {
        label.get_text(): label.get_position()[0] for label in figure.axes[0].get_xticklabels()
    }
    assert dates.num2date(ticks["04:00"]).strftime("%H:%M") == "22:30"


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_a_figure_with_labelled_axes(kind):
    figure = sample(RECORDING).plot(kind)
    assert isinstance(figure, Figure)
    assert all(axes.get_ylabel() for axes in figure.axes)
    assert figure.axes[-1].get_xlabel()
    assert rendered(figure, "png").startswith(b"\x89PNG")


def odd_traces():
    arrival, service = poisson(400, 20, 0.1)
    plain, alternating = fcfs(arrival, service, 3), np.arange(400) % 2
    yield "one request", {"arrival": [5], "departure": [6]}, {}
    yield "one instant", {"arrival": [5, 5], "departure": [5, 5], "start": [5, 5]}, {}
    yield "no time taken", {"arrival": arrival, "departure": arrival}, {}
    yield "arrivals only", {"arrival": arrival}, {}
    yield "departures only", {"departure": arrival}, {}
    yield "service only", {"start": plain["start"], "departure": plain["departure"]}, {}
    yield "unfinished", plain | {"departure": np.where(arrival > 15, None, plain["departure"])}, {}
    yield "stations", plain | {"station": np.array(["a", "b"])[alternating]}, {"servers": 2}
    yield "slots", plain | {"slots": (1 + alternating).astype(np.int32)}, {"servers": 6}
    yield "empty window", {"arrival": [0, 100], "departure": [1, 101]}, {"start": 40, "end": 50}
    yield "inside one stay", {"arrival": [0], "departure": [100]}, {"start": 40, "end": 50}
    yield "all came earlier", {"arrival": arrival, "departure": arrival + 50}, {"start": 40}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", list(odd_traces()), ids=lambda case: case[0])
def test_odd_traces_give_a_page_and_each_figure_or_a_remedy(case, tmp_path):
    analysis = analyzed(case[1], **case[2])
    analysis.save(tmp_path / "page.html")
    analysis.save(tmp_path / "page.md")
    assert "nan" not in (tmp_path / "page.md").read_text().lower().split()
    assert rendered(analysis.plot(), "svg").startswith(b"<?xml")
    for kind in list(KINDS)[1:]:
        try:
            assert analysis.plot(kind).axes
        except opqueue.InputError as error:
            assert str(error).startswith(f"The {kind} plot needs")
            assert ". " in str(error)


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")]
)
def test_plot_writes_the_format_that_the_name_asks_for(run, tmp_path, suffix, magic):
    assert run("plot", THREE, "-o", tmp_path / f"a.{suffix}").exit_code == 0
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("a.gif", "timeline", "End it in .png, .svg or .pdf"),
        ("missing/a.png", "timeline", "Cannot write"),
        ("a.png", "heatmap", "how to log durations"),
    ],
)
def test_plot_says_in_a_line_why_it_cannot(run, tmp_path, name, kind, message):
    (tmp_path / "log.csv").write_text("arrival\n1\n2\n3\n")
    result = run("plot", tmp_path / "log.csv", "--kind", kind, "-o", tmp_path / name)
    assert result.exit_code == 2
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_the_command_and_the_library_know_the_same_kinds():
    assert list(plot.KINDS) == list(KINDS)
    with pytest.raises(opqueue.UsageError, match="Choose from timeline"):
        sample(THREE).plot("pie")


def test_a_page_imports_no_plotting_library_and_a_figure_no_pyplot(tmp_path):
    script = f"""
import sys, opqueue
analysis = opqueue.analyze({str(THREE)!r})
analysis.save({str(tmp_path / "page.html")!r})
assert not {{"matplotlib", "bokeh"}} & set(sys.modules)
analysis.plot()
assert "matplotlib.pyplot" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
