"""HAProxy's HTTP and TCP logs."""

import numpy as np

from opqueue.readers.fields.arrays import coded, codes_of, joined
from opqueue.readers.lines.engine import LineFormat
from opqueue.readers.lines.layout import MILLISECOND, Layout, ParsedLines, after
from opqueue.readers.lines.template import Template
from opqueue.trace.meta import Notice
from opqueue.trace.schema import ABANDONED, FAILED, NULL, REJECTED

_OPENING = "{:text} [{time:quoted}] {} {station}/{server} "
_COUNTERS = "{state} {:number}/{:number}/{gauge:number}/{:number}/{:number} {:number}/{:number}"
_HTTP = (
    _OPENING + "{headers:number}/{queue:number}/{connect:number}/{:number}/{duration:number} "
    "{status:number} {:number} {} {} " + _COUNTERS + '{:quoted}"{request:quoted}{:rest}'
)
_TCP = _OPENING + "{queue:number}/{connect:number}/{duration:number} {:number} " + _COUNTERS


def _refine(requests: ParsedLines) -> None:
    """The stay begins at the first byte, the queue after the headers, service on leaving it."""
    columns = requests.columns
    http = "headers" in requests.fields
    headers = np.maximum(requests.durations("headers"), 0) if http else 0
    queue = requests.durations("queue")
    named = ~requests.matching("server", "^<")  # not <NOSRV>, <STATS> or <CACHE>
    taken = named & (queue >= 0) & (requests.durations("connect") >= 0)
    columns["start"] = after(columns["arrival"], np.where(taken, headers + queue, NULL))
    # `s1` in two backends is two servers.
    codes, servers = codes_of(joined(requests.fields["station"], "/", requests.fields["server"]))
    columns["server"] = coded(np.where(taken, codes, -1), servers)

    outcome = columns["outcome"]
    outcome[taken & requests.matching("state", "^[SsPRID]")] = FAILED
    answered = ~named & requests.matching("state", "^[-L]")  # by HAProxy itself, as meant
    if http:  # old versions give their statistics page the state of a refusal
        answered |= ~named & requests.matching("status", "^[23]")
    outcome[~taken & ~answered] = REJECTED
    outcome[~taken & requests.matching("state", "^[Cc]")] = ABANDONED

    early = requests.matching("duration", r"^\+")
    if early.any():
        columns["departure"][early], columns["gauge"][early] = NULL, -1
        message = (
            "With `option logasap`, HAProxy logs a request before it ends, so its response time "
            "is unknown. Remove the option."
        )
        requests.warnings.append(Notice("logged_early", message))
    if http and np.sum(headers * taken) > 0.1 * np.sum(requests.durations("duration"), where=taken):
        message = (
            "Over a tenth of the time went on receiving request headers (TR), which counts as "
            "waiting although more servers would not shorten it. Before HAProxy 1.7 it also holds "
            "idle keep-alive time."
        )
        requests.warnings.append(Notice("slow_headers", message))


def _layout(notation: str, duration: str) -> Layout:
    return Layout(
        Template.of(notation), "start", "the date", duration, MILLISECOND, "beconn", refine=_refine
    )


FORMATS = [
    LineFormat(
        "haproxy",
        "HAProxy, HTTP and TCP mode, with or without syslog",
        "option httplog",
        (_layout(_HTTP, "Ta"), _layout(_TCP, "Tt")),
        signature=r"\d/\d+/\+?\d+ \d+/\d",
        ignore=r"(?:Proxy|Server|[Bb]ackend|[Ff]rontend) \S+ (?:started|stopped|is|has|was|in)\b"
        r"|(?:Stopping|Pausing|Enabling) (?:frontend|backend|proxy)|Health check for server"
        r"|Connect from \S+ to |\] \S+/\S+: [A-Z]",
        aliases=("haproxy-http", "haproxy-tcp"),
    ).format
]
