"""A document as one HTML file that needs nothing else."""

import base64
import importlib.util
import json
import re
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from opqueue.errors import OutputError
from opqueue.report.charts.spec import HEADROOM, STRIP, Chart, Mark, y_limits
from opqueue.report.charts.style import DURATION_DECADES, DURATION_STEPS
from opqueue.report.document import Document, Timeline
from opqueue.report.glossary import GLOSSARY
from opqueue.report.words import plain
from opqueue.trace.clock import Clock

ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("words.js", "charts.js", "page.js")
_BOKEH = ("bokeh.min.js", "bokeh-api.min.js")
_PRECISE = ("x", "left", "right")
_TERM_OF_PANEL = {
    "In the system, N(t)": "in the system",
    "Servers held": "server",
    "Unfinished work, Y(t)": "unfinished work",
    "Arrivals and throughput": "throughput",
    "Arrivals": "arrival rate",
    "Response time": "percentile",
}


def page(document: Document) -> str:
    drawings = _Drawings()
    template = _environment().get_template("page.html")
    return template.render(
        document=document,
        drawings=drawings,
        term=drawings.term,
        style=Markup(_asset("page.css")),
        scripts=[Markup(script) for script in (*_bokeh(), "\n".join(map(_asset, _SCRIPTS)))],
        version=metadata.version("opqueue"),
    )


def fragment(document: Document, picture: bytes) -> str:
    """For a notebook: no script, and a PNG in place of the timeline."""
    template = _environment().get_template("notebook.html")
    return template.render(document=document, picture=base64.b64encode(picture).decode())


def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(ASSETS),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: plain(value) if type(value) is str else value,
    )


def _asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def _bokeh() -> list[str]:
    """BokehJS from the package's files. Importing the package would take longer than the page."""
    found = importlib.util.find_spec("bokeh")
    folder = Path(found.origin if found and found.origin else "").parent / "server/static/js"
    try:
        scripts = [(folder / name).read_text(encoding="utf-8") for name in _BOKEH]
    except OSError:
        raise OutputError("The page needs Bokeh's scripts. Run: pip install 'bokeh<4'") from None
    return [re.sub(r"//# sourceMappingURL=\S+\s*$", "", script) for script in scripts]


class _Drawings:
    """Collects what the page's script will need, as the template comes to it."""

    def __init__(self) -> None:
        self._charts: list[dict[str, Any]] = []
        self._arrays: dict[str, int] = {}
        self._terms: set[str] = set()
        self._origin = 0

    def term(self, key: str) -> str:
        self._terms.add(key)
        return GLOSSARY[key]

    def glossary(self) -> dict[str, str]:
        return {key: GLOSSARY[key] for key in sorted(self._terms, key=str.lower)}

    def chart(self, chart: Chart) -> int:
        return self.timeline(Timeline([chart], [0]))

    def timeline(self, timeline: Timeline) -> int:
        first = timeline.charts[0]
        zoomable = bool(timeline.suits[0])
        self._origin = first.origin if zoomable else self._origin
        panels = []
        for row, panel in enumerate(first.panels):
            layers = [
                {
                    "limits": chart.x.limits,
                    "suits": suits,
                    "note": chart.panels[row].note,
                    "marks": [self._mark(mark) for mark in chart.panels[row].marks],
                }
                for chart, suits in zip(timeline.charts, timeline.suits, strict=True)
                if chart.panels[row].marks or chart is first
            ]
            term = _TERM_OF_PANEL.get(panel.title)
            panels.append(
                {
                    "title": panel.title,
                    "term": term and self.term(term),
                    "height": panel.height,
                    "rows": [plain(name) for name in panel.rows],
                    "y": {**asdict(panel.y), "limits": y_limits(panel)},
                    "layers": layers,
                }
            )
        opening = timeline.opening and self.span(timeline.opening.start, timeline.opening.end)
        shared = {"x": asdict(first.x), "clock": _clock(first), "opening": opening}
        self._charts.append({**shared, "zoomable": zoomable, "panels": panels})
        return len(self._charts) - 1

    def span(self, start: int, end: int) -> str:
        """Two instants on the timeline's axis."""
        return f"{(start - self._origin) / 1e9} {(end - self._origin) / 1e9}"

    def json(self) -> Markup:
        data = {
            "charts": self._charts,
            "arrays": list(self._arrays),
            "steps": DURATION_STEPS,
            "decades": DURATION_DECADES,
            "strip": STRIP,
            "headroom": HEADROOM,
        }
        text = json.dumps(data, separators=(",", ":"), allow_nan=False, default=float)
        return Markup(text.replace("<", r"\u003c"))

    def _mark(self, mark: Mark) -> dict[str, Any]:
        fields: dict[str, Any] = {"kind": type(mark).__name__, "arrays": {}}
        for name, value in vars(mark).items():
            if isinstance(value, np.ndarray):
                packed = _packed(value, precise=name in _PRECISE)
                fields["arrays"][name] = self._arrays.setdefault(packed, len(self._arrays))
            elif isinstance(value, tuple):
                fields[name] = value
            elif value is not None:
                fields[name] = plain(value) if isinstance(value, str) else value
        return fields


def _packed(values: np.ndarray, *, precise: bool) -> str:
    """A digit for the bytes per value, then the values in base64."""
    small = values.dtype.kind in "iu" and ((values >= 0) & (values < 2**16)).all()
    kind = np.dtype("<u2" if small else "<f8" if precise else "<f4")
    return f"{kind.itemsize}{base64.b64encode(values.astype(kind).tobytes()).decode()}"


def _clock(chart: Chart) -> dict[str, Any] | None:
    """The origin in epoch seconds, and each [x, offset from UTC] from which an offset holds."""
    if chart.x.scale != "time" or chart.clock.zone is None or not chart.x.limits:
        return None
    origin = chart.origin // 10**9
    low, high = (origin + int(x) for x in chart.x.limits)
    offsets = [(low - origin, _offset(chart.clock, low))]
    for week in range(low, high, 7 * 86400):
        if (after := _offset(chart.clock, week + 7 * 86400)) != offsets[-1][1]:
            quarters = range(week // 900 * 900, week + 8 * 86400, 900)
            change = next(at for at in quarters if _offset(chart.clock, at) == after)
            offsets.append((change - origin, after))
    return {"origin": origin, "offsets": offsets}


def _offset(clock: Clock, second: int) -> float:
    offset = clock.datetime(second * 10**9).utcoffset()
    return offset.total_seconds() if offset else 0
