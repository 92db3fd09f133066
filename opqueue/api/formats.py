"""What `opqueue formats` lists."""

from opqueue.api.output import Printed
from opqueue.readers.detection import all_formats, format_named
from opqueue.report.render.terminal import paragraph


def listed_formats(name: str | None = None) -> Printed:
    formats = [format_named(name)] if name else sorted(all_formats(), key=lambda f: f.name)
    width, lines = max(len(format.name) for format in formats) + 2, []
    for format in formats:
        also = f" (also: {', '.join(format.aliases)})" if format.aliases else ""
        lines.append(paragraph(format.description + also, format.name.ljust(width)))
        if format.configuration:  # on one line, so that it can be pasted
            lines.append(f"{'':{width}}  {format.configuration}")
    keys = ("name", "aliases", "description")
    data = [
        {key: getattr(f, key) for key in keys} | {"configuration": f.configuration or None}
        for f in formats
    ]
    return Printed({"formats": data}, "\n".join(lines))
