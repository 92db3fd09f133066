"""Aligned tables and wrapped paragraphs as plain text. No markup, so log text stays text."""

import shutil
import textwrap
import unicodedata
from collections.abc import Collection, Sequence

from opqueue.report.words import plain
from opqueue.units import cut_in_middle


def width() -> int:
    return max(60, min(shutil.get_terminal_size((100, 24)).columns, 120))


def paragraph(text: str, first: str = "", hanging: str | None = None) -> str:
    """`text` wrapped, behind `first` on its first line and `hanging` on the others."""
    return textwrap.fill(
        plain(text),
        width(),
        initial_indent=first,
        subsequent_indent=" " * len(first) if hanging is None else hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )


def table(rows: Sequence[Sequence[str]], left: Collection[int] = (0,)) -> str:
    """The first row is the header. Columns not in `left` align right; the first is cut to fit."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(_cells, column)) for column in zip(*cells, strict=True)]
    widths[0] = min(widths[0], max(24, width() - sum(w + 2 for w in widths[1:])))
    lines = []
    for row in cells:
        row[0] = _fitted(row[0], widths[0])
        padding = [" " * (room - _cells(cell)) for cell, room in zip(row, widths, strict=True)]
        line = (c + padding[at] if at in left else padding[at] + c for at, c in enumerate(row))
        lines.append("  ".join(line).rstrip())
    return "\n".join(lines)


def _cells(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)


def _fitted(text: str, cells: int) -> str:
    cuts = (cut_in_middle(text, room) for room in range(min(len(text), cells), 2, -1))
    return text if _cells(text) <= cells else next(cut for cut in cuts if _cells(cut) <= cells)
