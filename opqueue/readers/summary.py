"""How a reading went, as the `Meta` of its trace."""

from collections.abc import Collection, Hashable, Iterator, Sequence

import numpy as np

from opqueue.readers.format import Options, Reading
from opqueue.readers.ledger import Account
from opqueue.trace.clock import Clock
from opqueue.trace.join import join_meta
from opqueue.trace.meta import Meta, Notice
from opqueue.trace.units import SECOND, human_duration


def summarise(accounts: Sequence[Account], spread: Collection[Hashable], options: Options) -> Meta:
    """`spread` holds the account number and phrase of each reading whose stamps were spread."""
    readings = [reading for account in accounts for reading in account.readings.values()]
    zone = options.tz or _zone(readings)
    metas = [
        _meta(account, reading, (number, reading.phrase) in spread, zone, options)
        for number, account in enumerate(accounts)
        if account.requests
        for reading in account.readings.values()
    ]
    meta = join_meta(metas)
    notices = (*meta.warnings, *_notices(accounts, meta.clock))
    sources = tuple(account.source() for account in accounts)
    warnings = tuple({notice.code: notice for notice in reversed(notices)}.values())[::-1]
    return Meta(**{**vars(meta), "sources": sources, "warnings": warnings})


def _zone(readings: Sequence[Reading]) -> str:
    if len(named := {reading.zone for reading in readings if reading.zone}) == 1:
        return named.pop()
    offsets = {offset for reading in readings for offset in reading.offsets}
    if len(offsets) != 1 or offsets == {0}:
        return "UTC"
    offset = offsets.pop()
    return f"{'-' if offset < 0 else '+'}{abs(offset) // 3600:02}:{abs(offset) // 60 % 60:02}"


def _meta(account: Account, reading: Reading, spread: bool, zone: str, options: Options) -> Meta:
    phrases = [reading.phrase]
    if reading.zoneless and not reading.relative and not options.tz:
        phrases.append("stamps with no zone taken as UTC")
    if account.input.wrapper:
        phrases.append(f"{account.input.wrapper.name} prefix passed over")
    warnings = reading.warnings
    if spread:
        tick = human_duration(reading.resolution / SECOND)
        message = (
            f"The stamps count in steps of {tick}, so each step's requests were spread across it "
            "in log order. Response times and means are sound, but peaks are approximate and "
            f"nothing finer can be inferred.{_remedy(account, 'For exact times')}"
        )
        warnings += (Notice("coarse_timestamps", message),)
    return Meta(
        format=account.format.name,
        reading=", ".join(filter(None, phrases)),
        zone=None if reading.relative else zone,
        resolution=reading.resolution or 1,
        coarse=spread,
        paired=reading.paired,
        servers=reading.servers,
        servers_basis="logged" if reading.servers else "unknown",
        gauge=reading.gauge,
        warnings=warnings,
    )


def _remedy(account: Account, purpose: str) -> str:
    configuration = account.format.configuration
    return f" {purpose}, use: {configuration}" if configuration else ""


def _notices(accounts: Sequence[Account], clock: Clock) -> Iterator[Notice]:
    def total(count: str) -> int:
        return sum(getattr(account, count) for account in accounts)

    for account in accounts:
        if account.untimed or (account.requests and not any(other.timed for other in accounts)):
            yield _no_durations(accounts, account, clock)
        if account.rejected:
            lines = "1 line was" if total("rejected") == 1 else f"{total('rejected'):,} lines were"
            message = f"{lines} rejected; --rejects FILE saves them. {account.rejection()}"
            yield Notice("rejected_lines", message)
        if account.input.truncated:
            yield Notice(
                "truncated_archive",
                f"{account.input.name} stops short after line {account.lines:,}, so later "
                "requests are missing. Get a whole copy.",
            )
        if account.input.code_page:
            yield Notice(
                "assumed_encoding",
                f"{account.input.name} is not UTF-8 and was read as {account.input.code_page}. "
                "If names look wrong, give --encoding.",
            )
        if notice := _implausible(account):
            yield notice
    if total("settled"):
        yield Notice(
            "repeated_hour",
            f"{total('settled'):,} stamps lie in the hour that happens twice when the clocks go "
            "back, and were placed by the order of the lines. Log in UTC to avoid this.",
        )


def _no_durations(accounts: Sequence[Account], account: Account, clock: Clock) -> Notice:
    untimed = sum(account.untimed for account in accounts)
    requests = sum(account.requests for account in accounts)
    if any(account.timed for account in accounts):
        last = clock.show(max(account.last_untimed for account in accounts) + SECOND)
        return Notice(
            "no_durations",
            f"{untimed:,} of {requests:,} requests have no duration, so the number in the system "
            f"is understated until {last}. Leave them out with --from '{last}'.",
        )
    remedy = _remedy(account, "To log durations") or (
        " Add a departure or a response time, or name its column with --column."
    )
    return Notice(
        "no_durations",
        "The input has one time per request and no duration, so only rates and burstiness can "
        f"be measured.{remedy}",
    )


def _implausible(account: Account) -> Notice | None:
    """No web request takes minutes as a rule, and none less than a few microseconds."""
    web = any(reading.urls for reading in account.readings.values())
    if not web or account.durations is None or not len(account.durations):
        return None
    median = float(np.median(account.durations)) / SECOND
    if not (0 < median < 5e-6 or median > 60):
        return None
    return Notice(
        "implausible_unit",
        f"Half of the requests in {account.input.name} took {human_duration(median)} or "
        f"{'more' if median > 1 else 'less'}, which is odd for the web. If its durations are in "
        "another unit, give --unit.",
    )
