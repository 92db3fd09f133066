"""Lines described by a format string: literal text with fields between."""

import re
import string
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opqueue.readers.fields.arrays import flags
from opqueue.readers.kernels.codes import LIST, NUMBER, QUOTED, REST, SPACES, TEXT, WORD
from opqueue.readers.lines.splitter import SplitLines, Splitter

SHAPES = {
    "": WORD,
    "list": LIST,
    "number": NUMBER,
    "quoted": QUOTED,
    "text": TEXT,
    "rest": REST,
    "spaces": SPACES,
}


@dataclass(frozen=True)
class Field:
    name: str = ""  # without one, it is passed over
    shape: int = WORD
    spaces: int = 0  # inside a WORD, as in `04/Mar/2025:10:00:00 +0100`
    stop: str = ""  # where it ends if another field follows at once


class _Step(NamedTuple):
    shape: int
    stop: int
    literal: str  # what follows
    opens: int  # the number of the field that begins with this step, or -1
    closes: int


@dataclass(frozen=True)
class Template(Splitter):
    parts: tuple[str | Field, ...]

    @classmethod
    def of(cls, notation: str) -> "Template":
        """From `{} [{time:quoted}] {status:number}`: a name and a shape, both optional."""
        parts: list[str | Field] = []
        for literal, name, shape, _ in string.Formatter().parse(notation):
            parts += [literal] if name is None else [literal, Field(name, SHAPES[shape or ""])]
        return cls(tuple(parts))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(part.name for part in self.parts if isinstance(part, Field) and part.name)

    @property
    def width(self) -> int:
        return sum(isinstance(part, Field) for part in self.parts)

    @cached_property
    def _steps(self) -> tuple[str, list[_Step]]:
        opening, steps = "", []
        for field, literal in _with_literals(self.parts):
            if field is None:
                opening = literal
                continue
            opens = closes = self.names.index(field.name) if field.name else -1
            for _ in range(field.spaces):
                steps.append(_Step(WORD, 32, " ", opens, -1))
                opens = -1
            shape, stop = _shape_before(field.shape, literal or field.stop)
            steps.append(_Step(shape, stop, literal, opens, closes))
        return opening, steps

    @cached_property
    def pattern(self) -> str:
        opening, steps = self._steps
        pieces = ["^", _escaped(opening)]
        for step in steps:
            pieces.append(f"(?P<f{step.opens}>" if step.opens >= 0 else "")
            pieces.append(_PATTERNS[step.shape].replace("STOP", rf"\x{step.stop:02x}"))
            pieces.append((")" if step.closes >= 0 else "") + _escaped(step.literal))
        return "".join(pieces) + r" *\n"

    def parse(self, lines: pa.Array) -> SplitLines:
        # RE2 takes linear time on any line, which Python's own engine does not.
        found = pc.extract_regex(lines, self.pattern)
        return SplitLines(
            flags(found.is_valid()), dict(zip(self.names, found.flatten(), strict=True))
        )

    def scan(self, data: np.ndarray, starts: np.ndarray, spans: np.ndarray, keep: Any) -> Any:
        from opqueue.readers.kernels.lines import scan_template

        opening, steps = self._steps
        steps = [_Step(-1, 0, opening, -1, -1), *steps]
        literals = [step.literal.encode() for step in steps]
        ends = np.cumsum([len(literal) for literal in literals]).tolist()
        program = [
            (step.shape, step.stop, end - len(literal), len(literal), step.opens, step.closes)
            for step, literal, end in zip(steps, literals, ends, strict=True)
        ]
        letters = np.frombuffer(b"".join(literals) + bytes(8), np.uint8)
        return scan_template(data, starts, spans, np.array(program, np.int64), letters)


_PATTERNS = {
    WORD: r"[^ STOP\n]*",
    LIST: r"(?:[^ \n]*, |[^ \n]* : )*[^ \n]*",
    NUMBER: r"[-+.0-9]*",
    QUOTED: r"(?:\\.|[^STOP\n])*",
    TEXT: r"(?:\\.|.)*?",
    REST: r".*",
    SPACES: r" *",
}


def _with_literals(parts: Sequence[str | Field]) -> Iterator[tuple[Field | None, str]]:
    field, literal = None, ""
    for part in parts:
        if isinstance(part, str):
            literal += part
        else:
            yield field, literal
            field, literal = part, ""
    yield field, literal


def _shape_before(shape: int, literal: str) -> tuple[int, int]:
    """The shape as it can be read before this literal, and its stop."""
    if not literal:
        return (REST if shape == TEXT else shape), ord('"' if shape == QUOTED else " ")
    stop = literal.encode()[0]
    if stop > 127 or stop == ord("\\"):
        return TEXT, stop
    if (shape == LIST and stop != 32) or (shape == NUMBER and literal[0] in "-+."):
        return WORD, stop
    return shape, stop


def _escaped(literal: str) -> str:
    return re.sub(r"[\x00-/:-@\[-`{-\x7f]", lambda found: rf"\x{ord(found[0]):02x}", literal)
