"""What `opqueue formats` lists."""

from typing import Any

from opqueue.readers.detection import all_formats, format_named


def described_formats(name: str | None = None) -> list[dict[str, Any]]:
    formats = [format_named(name)] if name else sorted(all_formats(), key=lambda f: f.name)
    return [
        {
            "name": format.name,
            "aliases": list(format.aliases),
            "description": format.description,
            "configuration": format.configuration or None,
        }
        for format in formats
    ]
