"""IIS and CloudFront: W3C extended logs, whose `#Fields:` lines name the columns."""

import re
from collections.abc import Iterable, Iterator
from functools import partial

from opqueue.readers.format import Options
from opqueue.readers.io.text import Head, Text
from opqueue.readers.kernels.codes import NUMBER, WORD
from opqueue.readers.lines.engine import LineFormat
from opqueue.readers.lines.layout import MILLISECOND, Layout
from opqueue.readers.lines.template import Field, Template
from opqueue.units import SECOND

_DIRECTIVE = "#Fields:"
_FIELDS = {
    "date": "date",
    "time": "time",
    "time-taken": "duration",
    "cs-method": "method",
    "cs-uri-stem": "url",
    "sc-status": "status",
    "x-edge-location": "station",
    "s-computername": "server",
}


def _layout(cloudfront: bool, directive: str) -> Layout | None:
    names, unused = directive.split()[1:200], dict(_FIELDS)
    if not {"date", "time"} <= set(names):
        return None
    parts: list[str | Field] = []
    for name in names:
        field = Field(unused.pop(name, ""), NUMBER if name == "sc-status" else WORD)
        parts += [field, "\t" if cloudfront else " "]
    duration = "time-taken" if "time-taken" in names else ""
    unit = SECOND if cloudfront else MILLISECOND
    return Layout(Template(tuple(parts[:-1])), "end", "time", duration, unit, utc=True)


def _first(cloudfront: bool, head: Head, options: Options) -> Layout | None:
    directive = next((line for line in head.lines if line.startswith(_DIRECTIVE)), "")
    return _layout(cloudfront, directive)


def _sections(
    cloudfront: bool, layout: Layout, texts: Iterable[Text]
) -> Iterator[tuple[Layout, Text]]:
    """IIS repeats its header at each restart, with the columns that are then switched on."""
    for text in texts:
        changes = {0: layout}
        directives = re.finditer(f"{_DIRECTIVE}.*".encode(), text.data) if b"#" in text.data else ()
        for found in directives:
            new = _layout(cloudfront, found[0].decode())
            if new and new != layout and text.data[found.start() - 1] == 10:
                changes[int(text.starts.searchsorted(found.start()))] = layout = new
        yield from zip(changes.values(), text.cut_at(list(changes)[1:]), strict=True)


def _format(name: str, description: str, configuration: str) -> LineFormat:
    cloudfront = name == "cloudfront"
    first, sections = partial(_first, cloudfront), partial(_sections, cloudfront)
    return LineFormat(
        name,
        description,
        configuration,
        first,
        _DIRECTIVE,
        sections=sections,
        of_host=not cloudfront,
    )


FORMATS = [
    _format(
        "iis", "IIS W3C logs, in whole seconds", "the field time-taken; IIS has no finer stamp"
    ).format,
    _format(
        "cloudfront",
        "CloudFront standard logs, in whole seconds",
        "the field time-taken, and the origin's log for finer stamps",
    ).format,
]
