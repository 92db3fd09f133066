"""What became of each input's lines."""

from dataclasses import dataclass, field, replace
from typing import IO, Any

import numpy as np

from opqueue.errors import InputError
from opqueue.readers.format import Batch, Format, Options, Reading, Reject
from opqueue.readers.inputs import Input
from opqueue.readers.text import quoted
from opqueue.trace.meta import Source
from opqueue.trace.schema import NULL

_HOPELESS = 20_000  # so many rejected lines, with few requests among them, end the reading
_SAMPLE = 4096


class NoRequests(InputError):
    """The inputs are empty, or hold only lines that are no requests."""


@dataclass
class Account:
    """Of one input."""

    input: Input
    format: Format
    lines: int = 0
    requests: int = 0
    skipped: int = 0
    rejected: int = 0
    repaired: int = 0
    settled: int = 0
    first_reject: Reject | None = None
    readings: dict[str, Reading] = field(default_factory=dict)  # by phrase
    timed: bool = False  # some request has a duration
    untimed: int = 0  # requests from lines with no place for one, and the last of them
    last_untimed: int = NULL
    durations: np.ndarray | None = None  # a sample

    def enter(self, batch: Batch) -> None:
        self.lines = max(self.lines, batch.through)
        self.requests += len(batch.line)
        self.skipped += len(batch.skipped)
        self.rejected += len(batch.rejected)
        self.repaired += len(batch.repaired)
        self.settled += batch.settled
        if batch.reading:
            known = self.readings.get(batch.reading.phrase)
            self.readings[batch.reading.phrase] = _merged(known, batch.reading)
        if len(batch.line):
            self._note_durations(batch.columns)

    def _note_durations(self, columns: dict[str, Any]) -> None:
        times = [columns[n] for n in ("arrival", "start", "service", "departure") if n in columns]
        self.timed = self.timed or sum(column.max() != NULL for column in times) > 1
        if len(times) == 1:
            self.untimed += len(times[0])
            self.last_untimed = max(self.last_untimed, int(times[0].max()))
        elif self.durations is None and "departure" in columns and "service" not in columns:
            first, last = times[0][:_SAMPLE], times[-1][:_SAMPLE]
            self.durations = (last - first)[(first != NULL) & (last != NULL)]

    def source(self) -> Source:
        fingerprinter = self.input.fingerprinter
        return Source(
            self.input.name,
            self.format.name,
            *(self.lines, self.requests, self.skipped, self.rejected, self.repaired),
            fingerprint=fingerprinter.result().stored() if fingerprinter else {},
        )

    def rejection(self) -> str:
        """The first rejected line, with its place and reason."""
        assert self.first_reject is not None
        line, reason, text = self.first_reject
        return f"{self.input.name}, line {line}: {reason}" + (f": {quoted(text)}" if text else "")


def _merged(known: Reading | None, new: Reading) -> Reading:
    if known is None:
        return new
    return replace(
        known,
        resolution=min(known.resolution or new.resolution, new.resolution or known.resolution),
        offsets=known.offsets | new.offsets,
        zone=known.zone or new.zone,
        zoneless=known.zoneless or new.zoneless,
        paired=known.paired and new.paired,
        servers=known.servers or new.servers,
        warnings=tuple({n.code: n for n in (*new.warnings, *known.warnings)}.values()),
    )


class Ledger:
    """Keeps the accounts, writes the rejected lines to `sink`, and stops a hopeless reading."""

    def __init__(self, options: Options, sink: IO[bytes] | None) -> None:
        self._options, self._sink = options, sink
        self.accounts: list[Account] = []

    def open(self, input: Input, format: Format) -> int:
        self.accounts.append(Account(input, format))
        return len(self.accounts) - 1

    def enter(self, batch: Batch) -> None:
        account = self.accounts[batch.source]
        account.enter(batch)
        if not batch.rejected:
            return
        rejects = sorted(batch.rejected)
        if batch.text:
            quote = rejects if self._sink else rejects[:1]
            rejects = [r._replace(text=r.text or batch.text.line(r.line)) for r in quote]
        account.first_reject = min(rejects[0], account.first_reject or rejects[0])
        if self._sink:
            name = account.input.name
            lines = (f"{name}:{n}\t{reason}\t{_one_line(text)}\n" for n, reason, text in rejects)
            self._sink.write("".join(lines).encode(errors="replace"))
        if self._options.strict:
            raise InputError(f"{account.rejection()}. Mend the line, or leave out --strict.")
        if account.rejected >= _HOPELESS and account.rejected > 9 * account.requests:
            raise self._wrong_format(account)

    def check(self) -> None:
        """Refuses a reading in which most of some file failed, or which found no request."""
        requests = sum(account.requests for account in self.accounts)
        for account in self.accounts:
            # The few lines of a log that was just rotated say little about the format.
            if account.rejected > max(account.requests, 2):
                raise self._wrong_format(account)
        if not requests:
            account = max(self.accounts, key=lambda account: (account.rejected, account.lines))
            if account.rejected:
                raise NoRequests(self._wrong_format(account))
            raise NoRequests(
                f"{account.input.name}: no request in {account.lines:,} lines, read as "
                f"{account.format.name}. Check that the log is complete, or name another --format."
            )

    def _wrong_format(self, account: Account) -> InputError:
        total = account.rejected + account.requests
        flags = "--log-format" if self._options.log_format else "--format, --log-format or --column"
        return InputError(
            f"{account.rejection()}. {account.rejected:,} of {total:,} lines cannot be read as "
            f"{account.format.name}; check {flags}."
        )


def _one_line(text: str) -> str:
    return text.rstrip("\n").replace("\n", "\\n")
