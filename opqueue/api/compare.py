"""Two analyses side by side: `compare`, and the page of a replay."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from opqueue.api.analysis import Analysis
from opqueue.api.output import REPORT_SUFFIXES, Result, suffix_of
from opqueue.comparison.attribution import Side
from opqueue.comparison.compare import Comparison, compare
from opqueue.diagnosis.prepare import PreparedTrace
from opqueue.diagnosis.results import Report
from opqueue.report import side_by_side
from opqueue.report.charts.data import ChartData
from opqueue.report.charts.spec import Chart
from opqueue.report.charts.timeline import timeline
from opqueue.report.comparison import comparison_data, comparison_document, comparison_text
from opqueue.report.document import Document
from opqueue.report.whatif import replay
from opqueue.report.whatif.replay import Band, Scenario
from opqueue.runtime.files import Location, write_bytes
from opqueue.trace.meta import Notice


class Compared(Result):
    def __init__(self, before: Analysis, after: Analysis, inputs: tuple[str, str]) -> None:
        self._names = _names(inputs)
        self._sides = [(side._prepared, side._report) for side in (before, after)]
        self.result: Comparison = compare(*(Side(*side) for side in self._sides))

    def save(self, path: Location) -> None:
        write_bytes(path, self._written(suffix_of(path, REPORT_SUFFIXES)).encode(errors="replace"))

    def to_dict(self) -> dict[str, Any]:
        return comparison_data(self.result)

    def _text(self) -> str:
        return comparison_text(self.result, self._names)

    def _warnings(self) -> Sequence[Notice]:
        return self.result.warnings

    def _document(self, suffix: str) -> str:
        timelines = _timelines(suffix, self._sides, ("Before", "After"))
        return _written(suffix, comparison_document(self.result, self._names, timelines))


def _names(inputs: tuple[str, str]) -> tuple[str, str]:
    """As little of two paths as tells them apart."""
    first, second = (PurePath(name).parts for name in inputs)
    depth = next((n for n in range(1, len(first) + 1) if first[-n:] != second[-n:]), 1)
    return "/".join(first[-depth:]), "/".join(second[-depth:])


def replay_document(
    suffix: str,
    *,
    before: tuple[PreparedTrace, Report],
    after: tuple[PreparedTrace, Report],
    band: Band | None,
    scenario: str,
    warnings: Sequence[Notice] = (),
    others: Sequence[Scenario] = (),
) -> str:
    """The content of a .md or .html file. `others` are all scenarios, where there are several."""
    timelines = _timelines(suffix, [before, after], ("As logged", f"With {scenario}"))
    shown = (scenario, after[1], band)
    return _written(suffix, replay.replay_document(before[1], shown, others, warnings, timelines))


def _timelines(
    suffix: str, sides: Sequence[tuple[PreparedTrace, Report]], titles: tuple[str, str]
) -> list[Chart]:
    if suffix != ".html":
        return []
    charts = []
    for (prepared, report), title in zip(sides, titles, strict=True):
        data = ChartData(prepared, report)
        chart = timeline(report, data.main, slots=data.slots, brief=True)
        charts.append(replace(chart, title=title, caption="The largest run." if data.runs else ""))
    return side_by_side.on_one_scale(charts)


def _written(suffix: str, document: Document) -> str:
    if suffix == ".html":
        from opqueue.report.render.html import page

        return page(document)
    from opqueue.report.render.markdown import markdown

    return markdown(document)
