"""Makes a format of a layout: detects it, reads it on all cores, and accounts for every line."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from opqueue.errors import InputError
from opqueue.readers.arrays import arrow, flags
from opqueue.readers.format import Batch, Format, Options, Reading, Reject
from opqueue.readers.inputs import Input
from opqueue.readers.lines.layout import Layout, Requests
from opqueue.readers.lines.splitting import NO_IDS, NO_QUERY
from opqueue.readers.localtime import LocalClock
from opqueue.readers.spreading import shifted
from opqueue.readers.stamps import Stamps
from opqueue.readers.text import SAMPLE_LINES, Head, Text, quoted
from opqueue.readers.validation import kept
from opqueue.readers.wrappers import SYSLOG
from opqueue.trace.clock import time_zone
from opqueue.trace.meta import Notice
from opqueue.trace.threads import ordered_map
from opqueue.trace.units import SECOND, UNITS

Chooser = Callable[[Head, Options], Layout | None]

# Lines that were never requests: blanks, comments, and what servers say as they start or fail.
_CHATTER = "|".join(
    [
        r"^\s*$|^#|^==> .* <==$|^/?docker-entrypoint|^\S+\.(?:env)?sh: ",
        r"\[(?:\w+:)?(?i:emerg|alert|crit|critical|error|warn|warning|notice|info|debug)\]",
        r"^AH\d{5}: |^[IWE]\d{4} \d\d:|^(?:\S+ +){0,2}(?:DEBUG|INFO|WARN|WARNING|SEVERE|ERROR)\b",
        r"\blevel=(?:debug|info|warn|warning|error) msg=|message repeated \d+ times",
        rf'^{SYSLOG}[^"/]*(?:/[^A-Z"][^"/]*)*$',  # another program: no request, no log date
    ]
)
_SECOND_LAYOUT = 10  # so many lines of another shape are a change of format, and not damage
_CUT = "the last line is not ended, and may be cut short"
_HOUR = 3600 * SECOND


@dataclass(frozen=True)
class LineFormat:
    """A format whose requests take one line each. `format` is what the registry lists."""

    name: str
    description: str
    configuration: str
    # The layouts that it has, or a function that works one out from lines, or gives None.
    layouts: tuple[Layout, ...] | Chooser
    sign: str = ""  # a regular expression that some line has; it makes detection cheap
    chatter: str = ""  # of more lines that are no request
    weight: float = 1  # below 1, it yields to a more particular format that fits as well
    aliases: tuple[str, ...] = ()
    pasted: bool = False
    # For a file that announces its layouts as it goes: pairs each run of lines with its own.
    sections: Callable[[Layout, Iterable[Text]], Iterator[tuple[Layout, Text]]] | None = None

    @cached_property
    def format(self) -> Format:
        return Format(
            self.name,
            self.description,
            self.detect,
            self.read,
            self.configuration,
            aliases=self.aliases,
            pasted=self.pasted,
        )

    def detect(self, head: Head, options: Options) -> float:
        if not (options.log_format or re.search(self.sign, "\n".join(head.lines))):
            return 0
        return self.weight * self._choose(head, options)[0]

    def read(self, input: Input, options: Options) -> Iterator[Batch]:
        layout = self._choose(input.head, options)[1]
        if layout is None:
            raise InputError(
                f"{input.name}: lines like {quoted(next(iter(input.head.lines), ''))} are not "
                f"{self.name}. Leave out --format, or paste the format with --log-format."
            )
        fast, clock = input.large, _Clock(options)
        if self.sections:
            sections = self.sections(layout, input.blocks())
        else:
            sections = ((layout, text) for text in input.blocks())
        for parts in ordered_map(lambda pair: self._parts(*pair, options, fast), sections):
            yield from map(clock.placed, parts)

    def _choose(self, head: Head, options: Options) -> tuple[float, Layout | None]:
        """The layout that reads most of the head, and the share that this format's layouts read."""
        layouts = (self.layouts(head, options),) if callable(self.layouts) else self.layouts
        text = Text.of(head.lines)
        parts = [self._part(layout, text, options) for layout in layouts if layout and text.count]
        if not parts:
            return 0, None
        best = max(parts, key=lambda part: len(part.batch.line))
        used = len(set().union(*(part.batch.line.tolist() for part in parts)))
        return used / max(1, text.count - len(best.batch.skipped), used), best.declared

    def _parts(self, layout: Layout, text: Text, options: Options, fast: bool) -> list["_Part"]:
        """Lines that fit the file's layout, then those that fit another of the format's."""
        part = self._part(layout, text, options, fast)
        misfits = np.setdiff1d(part.strays, np.array(list(part.faults), int) + text.first)
        if not (other := self._second_layout(layout, text, misfits, options)):
            return [part.closed(self.name)]
        second = self._part(other, text, options, fast, misfits - text.first)
        part.strays = np.setdiff1d(part.strays, misfits)
        return [part.closed(self.name), second.closed(self.name)]

    def _second_layout(
        self, first: Layout, text: Text, misfits: np.ndarray, options: Options
    ) -> Layout | None:
        guessed = callable(self.layouts)
        if options.log_format or len(misfits) < (_SECOND_LAYOUT if guessed else 1):
            return None
        sample = "".join(text.line(line) + "\n" for line in misfits[:SAMPLE_LINES].tolist())
        share, other = self._choose(Head("", b"", sample, True), replace(options, format=self.name))
        if not other or not share:
            return None
        # Lines with fewer fields may have lost some, which would shift the others.
        longer = other.splitter.width > first.splitter.width and bool(other.duration)
        return other if not guessed or (longer and share > 0.8) else None

    def _part(
        self,
        declared: Layout,
        text: Text,
        options: Options,
        fast: bool = False,
        among: np.ndarray | None = None,
    ) -> "_Part":
        layout = _overridden(declared, options)
        keep = dict.fromkeys(("request", "url"), NO_QUERY if options.groups else NO_IDS)
        split = layout.splitter.split(text, fast, keep)
        open_lines = np.full(text.count, among is None)
        open_lines[among if among is not None else []] = True
        requests = Requests(layout, split.fields, text.count)
        used = split.fits & open_lines
        passed = used & ~layout.chosen(requests) if layout.chosen else np.zeros(text.count, bool)
        used &= ~passed
        rejected = []
        doubtful = (
            text.unended and open_lines[-1] and not passed[-1] and text.line(text.last).strip()
        )
        if doubtful and (not used[-1] or _may_be_cut(layout, text)):
            rejected.append(Reject(text.last, _CUT))
            used[-1] = open_lines[-1] = False
        rows = np.flatnonzero(used)
        batch = Batch({}, rows + text.first, text.last, text=text)
        stamps = None
        if len(rows):
            if len(rows) < text.count:
                fields = {name: field.take(arrow(rows)) for name, field in split.fields.items()}
                requests = Requests(layout, fields, len(rows))
            stamps = requests.convert(options)
            batch.columns = {**requests.columns, "local": stamps.local & (not layout.utc)}
            batch.reading = _reading(requests, stamps, options)
        faults = {int(rows[row]): reason for row, reason in requests.faults.items()}
        if faults:
            used[list(faults)] = False
            batch = kept(batch, used[rows])
        unused = np.flatnonzero(open_lines & ~used & ~passed)
        passed[unused] = self._is_chatter(text, unused)
        batch.skipped, batch.rejected = np.flatnonzero(passed) + text.first, rejected
        strays = unused[~passed[unused]] + text.first
        return _Part(declared, batch, strays, faults)

    def _is_chatter(self, text: Text, lines: np.ndarray) -> np.ndarray:
        if not len(lines):
            return np.empty(0, bool)
        texts = pc.utf8_rtrim_whitespace(text.lines().take(arrow(lines)))
        pattern = "|".join(filter(None, [_CHATTER, self.chatter]))
        return flags(pc.match_substring_regex(texts, pattern))


@dataclass
class _Part:
    declared: Layout
    batch: Batch
    strays: np.ndarray  # the numbers of the lines that are neither used nor skipped yet
    faults: dict[int, str]  # why, by line from 0, where the line had the right shape

    def closed(self, name: str) -> "_Part":
        """With the strays rejected."""
        assert self.batch.text is not None
        first, misfit = self.batch.text.first, f"it does not fit the {name} format"
        strays = [Reject(n, self.faults.get(n - first, misfit)) for n in self.strays.tolist()]
        self.batch.rejected = [*strays, *self.batch.rejected]
        return self


def _overridden(layout: Layout, options: Options) -> Layout:
    if options.stamp and options.stamp != layout.marks:
        layout = replace(layout, marks=options.stamp, basis="--stamp")
    return replace(layout, unit=UNITS[options.unit]) if options.unit else layout


def _reading(requests: Requests, stamps: Stamps, options: Options) -> Reading:
    layout = requests.layout
    shown = time_zone(stamps.zone).utcoffset(None) if stamps.zone else None
    return Reading(
        layout.phrase,
        stamps.resolution,
        offsets=frozenset() if shown is None else frozenset([int(shown.total_seconds())]),
        zoneless=bool(stamps.local.any()) and not layout.utc,
        stamped="arrival" if layout.marks == "start" else "departure",
        urls="class" not in requests.fields,
        gauge=layout.gauge,
        warnings=(*layout.warnings, *requests.warnings),
    )


def _may_be_cut(layout: Layout, text: Text) -> bool:
    """Whether an unended last line, which fits as it is, could have gone on."""
    line = text.line(text.last)
    if line.endswith(('"', "}", "]", ">", " ")):
        return False
    earlier = text.line(text.last - 1) if text.count > 1 else ""
    decimals, usual = (re.search(r"(?<![.\d])\d+\.(\d*)$", end[-40:]) for end in (line, earlier))
    if decimals:
        return len(decimals[1]) < (len(usual[1]) if usual else 3)
    longer = layout.splitter.split(Text.of([line, line + "9"]))
    changed = any(field[0] != field[1] for field in longer.fields.values())
    return bool(usual and line[-1].isdigit()) or (bool(longer.fits[1]) and changed)


class _Clock:
    """Moves a file's local times to UTC. The repeated hour makes that a matter of line order."""

    def __init__(self, options: Options) -> None:
        self._local, self._told = LocalClock(options.tz), bool(options.tz)

    def placed(self, part: _Part) -> Batch:
        batch, local = part.batch, part.batch.columns.pop("local", None)
        if local is None or not local.any():
            return batch
        assert batch.reading is not None
        stamps = batch.columns[batch.reading.stamped or ""]
        written = np.maximum(batch.columns.get("departure", stamps), stamps)
        if self._told:
            before = self._local.settled
            shift = self._local.to_utc(stamps, local, written - stamps) - stamps
            batch.columns, batch.settled = (
                shifted(batch.columns, shift),
                self._local.settled - before,
            )
        elif len(back := np.flatnonzero(np.diff(written) < -_HOUR // 2)) == 1 and (
            written[back[0]] - written[back[0] + 1] <= _HOUR + 60 * SECOND
        ):
            message = (
                f"The stamps have no zone and jump back at line {batch.line[back[0] + 1]:,}, as "
                "when summer time ends, so two hours overlap. Give the log's zone with --tz."
            )
            warnings = (*batch.reading.warnings, Notice("clock_jump", message))
            batch.reading = replace(batch.reading, warnings=warnings)
        return batch
