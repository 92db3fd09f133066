"""Layouts from pasted configuration: nginx's `log_format`, and the `%` formats of Apache's kin."""

import html
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from opqueue.errors import UsageError
from opqueue.readers.fields.timestamps import parse_stamps
from opqueue.readers.formats.webservers.servers import nginx_backends, service_only, upstream_only
from opqueue.readers.io.text import quoted
from opqueue.readers.kernels.codes import LIST, NUMBER, QUOTED, TEXT, WORD
from opqueue.readers.lines.layout import MICROSECOND, MILLISECOND, End, Layout, ParsedLines, after
from opqueue.readers.lines.template import Field, Template
from opqueue.units import SECOND, UNITS

LONGEST_FORMAT = 4096

_COMBINED = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent"'
)
_COMMON = '%h %l %u %t "%r" %>s %b'
_NAMED = {"common": _COMMON, "combined": _COMMON + ' "%{Referer}i" "%{User-Agent}i"'}

# For each field, the variables that can fill it, the best first.
_NGINX = {
    "time": ("$msec", "$time_iso8601", "$time_local"),
    "duration": ("$request_time", "$session_time", "$upstream_response_time"),
    "upstream": ("$upstream_response_time",),
    "wait": ("$upstream_queue_time",),
    "request": ("$request",),
    "method": ("$request_method",),
    "url": ("$request_uri", "$uri", "$document_uri"),
    "status": ("$status",),
    "server": ("$upstream_addr",),
    "station": ("$proxy_upstream_name",),
    "gauge": ("$connections_writing",),
}
_DURATIONS = {
    "%{ns}T": 1,
    **dict.fromkeys(("%{us}T", "%D", "%(D)s"), MICROSECOND),
    "%(L)s": SECOND,
    **dict.fromkeys(("%{ms}T", "%(M)s"), MILLISECOND),
    **dict.fromkeys(("%{fracsec}T", "%{s}T", "%T", "%(T)s"), SECOND),
}
_PERCENT = {
    "duration": tuple(_DURATIONS),
    "request": ("%r", "%(r)s"),
    "method": ("%m", "%(m)s"),
    "url": ("%U", "%(U)s"),
    "status": ("%s", "%(s)s"),
    "server": ("%(p)s", "%{BALANCER_WORKER_NAME}e"),
}
# What a client chooses may hold spaces and quotes.
_FREE = re.compile(
    r"\$(?:request|\w*uri|args|remote_user|request_body|http_(?:user_agent|referr?er|cookie))"
    r"|%[ruU]|%\([rufaU]\)s|%\{(?:user-agent|referer|cookie)\}i",
    re.IGNORECASE,
)
_DIRECTIVE = re.compile(r"%%|%\([^)]*\)s|%[<>!\d,]*(?:\{[^}]*\})?[<>]?(?:\^\w\w|[A-Za-z])")


@dataclass(frozen=True)
class _Variable:
    name: str
    spaces: int = 0


_Parts = list[str | _Variable]


def is_nginx(pasted: str) -> bool:
    return bool(re.search(r"\$[{a-z]", pasted))


def nginx_layout(pasted: str) -> Layout:
    text = _COMBINED if pasted.strip() == "combined" else _unquoted(pasted, "log_format")
    parts: _Parts = []
    for at, piece in enumerate(re.split(r"\$(\w+|\{\w+\})", text)):
        name = f"${piece.strip('{}')}"
        parts.append(_Variable(name, int(name == "$time_local")) if at % 2 else piece)
    chosen = _chosen(parts, _NGINX)
    if "time" not in chosen:
        raise _no_time(pasted, "$msec or $time_local")
    if chosen.get("upstream") == chosen.get("duration"):
        chosen.pop("upstream", None)
    layout = Layout(
        _template(parts, chosen),
        "end",
        chosen["time"],
        chosen.get("duration", ""),
        gauge=chosen.get("gauge"),
        refine=nginx_backends,
    )
    return upstream_only(layout) if layout.duration == "$upstream_response_time" else layout


def percent_layout(pasted: str, default: End) -> Layout:
    """For Apache, Tomcat, gunicorn and varnishncsa. `default` is the end that `%t` marks."""
    text = _NAMED.get(pasted.strip()) or _unquoted(pasted, "LogFormat|CustomLog|access_log_format")
    parts = _percent_parts(text)
    chosen = _chosen(parts, _PERCENT)
    stamps = [p.name for p in parts if isinstance(p, _Variable) and re.search(r"t$|\(t\)", p.name)]
    whole = sorted(
        (name for name in stamps if not re.fullmatch(r"%\{[\w:]*_frac\}t", name)), key=_coarseness
    )
    if not whole:
        raise _no_time(pasted, "%t")

    def stamp_end(name: str) -> End:
        return "end" if "{end:" in name else "start" if "{begin:" in name else default

    time = chosen["time"] = whole[0]
    fractions = [
        name for name in stamps if name not in whole and stamp_end(name) == stamp_end(time)
    ]
    if fractions and _coarseness(time) == 2:
        chosen["fraction"] = fractions[-1]
    opposite = [name for name in whole if stamp_end(name) != stamp_end(time)]
    if opposite and "duration" not in chosen:
        chosen["opposite"] = opposite[0]
    duration = chosen.get("duration", "")
    layout = Layout(
        _template(parts, chosen),
        stamp_end(time),
        f"{time} with {chosen['fraction']}" if "fraction" in chosen else time,
        duration,
        _DURATIONS.get(duration, SECOND),
        fraction=UNITS["us" if "usec" in chosen.get("fraction", "") else "ms"],
        duration_of=_between_stamps if "opposite" in chosen else None,
    )
    return service_only(layout) if "%(" in text else layout


def _coarseness(stamp: str) -> int:
    return 0 if "usec" in stamp else 1 if "msec" in stamp or "SSS" in stamp else 2


def _between_stamps(requests: ParsedLines) -> np.ndarray:
    time, opposite = (parse_stamps(requests.fields[name]) for name in ("time", "opposite"))
    requests.reject(~opposite.valid, "opposite", "time")
    return after(opposite.values, -time.values) * (
        1 if requests.layout.stamp_end == "start" else -1
    )


def _percent_parts(text: str) -> _Parts:
    parts: _Parts = []
    at = 0
    for found in _DIRECTIVE.finditer(text):
        literal, at = text[at : found.start()], found.end()
        name = re.sub(
            r"^%[<>!\d,]*|(?<=\})[<>]", lambda m: "%" if m[0].startswith("%") else "", found[0]
        )
        before = parts[-1] if parts else ""
        if name in ("%t", "%(t)s"):
            parts += [literal + "[", _Variable(name, 1), "]"]
        elif name == "%(p)s":
            parts += [literal + "<", _Variable(name), ">"]
        elif name == "%%":
            parts += [literal + "%"]
        elif isinstance(before, _Variable) and _continues(before.name, literal, name):
            spaces = before.spaces + (literal + name).count(" ")
            parts[-1] = _Variable(before.name + literal + name, spaces)
        else:
            parts += [literal, _Variable(name, name.count(" ") if name.endswith("}t") else 0)]
    return [*parts, text[at:]]


def _continues(stamp: str, literal: str, directive: str) -> bool:
    """Whether a directive is more of the same stamp, as in `%{%T}t.%{msec_frac}t %{%z}t`."""
    if not (stamp.endswith("}t") and directive.endswith("}t")):
        return False
    if directive.endswith("_frac}t"):
        return literal in ("", ".", ",")
    same_end = ("{end:" in stamp) == ("{end:" in directive) or "%z" in directive
    return (
        same_end and len(literal) <= 1 and "%" in directive[1:] and bool(re.search(r"[{:]%", stamp))
    )


def _unquoted(pasted: str, keywords: str) -> str:
    """The format alone, from it or from the whole directive with its quotes and escapes."""
    if len(pasted) > LONGEST_FORMAT:
        raise UsageError(
            f"--log-format: over {LONGEST_FORMAT:,} characters. Paste one format only."
        )
    text = pasted.strip(" \r\n")
    if attribute := re.search(r'\bpattern="([^"]*)"', text):  # Tomcat's server.xml
        return _NAMED.get(attribute[1]) or html.unescape(attribute[1])
    directive = re.match(rf"(?i:{keywords})\s[^'\"]*", text)
    string = r""""((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'"""
    enclosed = re.fullmatch(r"""(?:'[^']*'\s*)+;?|"[^"]*\\"(?:\\.|[^"\\])*"(?: \w+)?""", text)
    if directive or enclosed:
        found = re.findall(string, text[directive.end() if directive else 0 :], re.DOTALL)
        text = "".join(double + single for double, single in found) or text.split()[-1].rstrip(";")
    escapes = {"t": "\t", "n": ""}
    text = re.sub(r"""\\(["'\\tn])""", lambda found: escapes.get(found[1], found[1]), text)
    return text.replace("&quot;", '"').encode(errors="replace").decode()


def _chosen(parts: _Parts, table: Mapping[str, tuple[str, ...]]) -> dict[str, str]:
    present = {part.name for part in parts if isinstance(part, _Variable)}
    chosen = {field: next((n for n in names if n in present), "") for field, names in table.items()}
    if chosen["request"]:
        chosen["method"] = chosen["url"] = ""
    return {field: name for field, name in chosen.items() if name}


def _template(parts: _Parts, chosen: Mapping[str, str]) -> Template:
    fields = {variable: field for field, variable in chosen.items()}
    parts = [part for part in parts if part]
    built: list[str | Field] = []
    for part, following in zip(parts, [*parts[1:], " "], strict=True):
        if isinstance(part, str):
            built.append(part)
            continue
        field = Field(fields.pop(part.name, ""), WORD, part.spaces)
        if isinstance(following, _Variable):
            path = following.name in (*_NGINX["url"], *_PERCENT["url"])
            built.append(replace(field, stop="/" if path else ""))
        else:
            built.append(replace(field, shape=_shape(part, field.name, following[0])))
    return Template(tuple(built))


def _shape(variable: _Variable, name: str, stop: str) -> int:
    timer = name in ("duration", "wait") and not variable.name.startswith("$upstream_response")
    if name == "status" or (timer and stop not in ' "'):
        return NUMBER
    if name == "time":
        return WORD if stop == " " or variable.spaces else TEXT
    if _FREE.fullmatch(variable.name):
        return TEXT
    return LIST if stop == " " else QUOTED if stop == '"' else TEXT


def _no_time(pasted: str, needed: str) -> UsageError:
    return UsageError(
        f"--log-format: {quoted(pasted)} has no time in it. Paste an nginx log_format or an Apache "
        f"LogFormat that has {needed}, in single quotes so that the shell leaves it alone."
    )
