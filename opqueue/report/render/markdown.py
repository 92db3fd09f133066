"""A document as Markdown, for tickets and pull requests. It has the text and tables, no charts."""

import re

from opqueue.report.document import Document, Section, Table
from opqueue.report.words import plain

SHOWN_ROWS = 20

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;", "@": "&#64;"}
# What starts markup anywhere, what starts a bare link or an emoji, and what starts a block.
_MARKUP = re.compile(
    r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])|:(?=//|[a-z_+]+:)|(?<=www)\.|^[-+=](?![\d.])|[<>&@]",
    re.IGNORECASE,
)


def escaped(text: str) -> str:
    text = _MARKUP.sub(lambda found: _ENTITIES.get(found[0], "\\" + found[0]), plain(text).strip())
    return re.sub(r"^(\d+)([.)])(?= |$)", r"\1\\\2", text)


def markdown(document: Document) -> str:
    tiles = document.tiles
    blocks = [
        f"# {escaped(f'{document.kind}: {document.title}')}",
        escaped(" · ".join(document.facts)),
        "\n".join(f"- {escaped(finding)}" for finding in document.findings),
        *(f"> **Warning.** {escaped(warning)}" for warning in document.warnings),
        "\n".join(
            [
                _row([escaped(tile.name) for tile in tiles]),
                _row(["---"] * len(tiles)),
                _row([f"**{escaped(tile.value)}**" for tile in tiles]),
                _row([escaped(tile.detail) for tile in tiles]),
            ]
            if tiles
            else []
        ),
        *(block for section in document.sections for block in _section(section)),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _section(section: Section) -> list[str]:
    if not (section.items or section.tables):
        return []
    blocks = [f"## {escaped(section.title)}", escaped(section.intro)]
    for table in section.tables:
        blocks += [table.title and f"### {escaped(table.title)}", _table(table)]
        if len(table.rows) > SHOWN_ROWS:
            blocks.append(f"Only the first {SHOWN_ROWS} rows are shown.")
    return [*blocks, "\n".join(f"- {escaped(item)}" for item in section.items)]


def _table(table: Table) -> str:
    lines = [
        _row([escaped(column.name) for column in table.columns]),
        _row(["---:" if column.kind == "number" else "---" for column in table.columns]),
        *(_row([escaped(cell.text) for cell in row]) for row in table.rows[:SHOWN_ROWS]),
    ]
    return "\n".join(lines)


def _row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"
