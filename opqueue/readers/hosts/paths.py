"""Tells from their paths and times which logs are one host's, and what to call it."""

import os
import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from opqueue.runtime.files import is_url
from opqueue.trace.meta import Source

_ROTATED = re.compile(
    r"[._-]?(?<![^\W_])20\d\d([-_./]?)[01]\d\1[0-3]\d(?:[-_T]?\d\d(?:[-:]?\d\d){0,2}|-\d{10})?"
    r"(?![^\W_])|\.(?:gz|bz2|xz|zst)$"
)
_EXTENSION = re.compile(r"[._](?:log|txt|out|jsonl?|[ct]sv)")
_GENERIC = re.compile(r"^(?:(?:access|log)[._-])+(?!log$|\d+$)")


class _Log(NamedTuple):
    span: list[int]
    number: int
    words: list[str]  # each folder with its slash, then the name's words with their separators


_Host = tuple[list[_Log], int]  # its logs, and how many words it took to set them apart


def host_names(sources: Sequence[Source]) -> list[str | None]:
    """The host of each source. None for all, unless some were written at the same time."""
    logs = [_Log(s.span, at, _words(s.name)) for at, s in enumerate(sources) if s.span]
    hosts = _parted(logs, 0)
    # Folders may stand for days or an archive, with the host in the file's name.
    bare = [log._replace(words=[w for w in log.words if w[-1] != "/"]) for log in logs]
    by_name = _parted(bare, 0)
    if len(by_name) < len(hosts) and not any(_overlap(own) for own, _ in by_name):
        logs, hosts = bare, by_name
    names: list[str | None] = [None] * len(sources)
    if len(hosts) > 1:
        top = sum(word[-1] == "/" for word in _common(logs))
        everywhere = set.intersection(*(set(log.words) for log in logs))
        for own, depth in hosts:
            name = _name(_common(own)[top:], depth - top, everywhere)
            for log in own:
                names[log.number] = name
    return names


def _words(name: str) -> list[str]:
    path = name.partition("?")[0] if is_url(name) else os.path.normpath(name).replace(os.sep, "/")
    return re.findall(r"[^/]+/|[._-]*[^/._-]+", _ROTATED.sub("", path))


def _overlap(logs: list[_Log]) -> bool:
    return any(later.span[0] < earlier.span[1] for earlier, later in pairwise(sorted(logs)))


def _parted(logs: list[_Log], depth: int) -> list[_Host]:
    """Parts them by one word after another, until those that are together follow each other."""
    branches: dict[str, list[_Log]] = {}
    for log in logs:
        branches.setdefault("".join(log.words[depth : depth + 1]), []).append(log)
    numbered = "" in branches and all(re.fullmatch(r"(?:\.\d+)?", word) for word in branches)
    if numbered or not _overlap(logs):
        return [(logs, depth)]
    return [host for branch in branches.values() for host in _parted(branch, depth + 1)]


def _common(logs: list[_Log]) -> list[str]:
    columns = zip(*(log.words for log in logs), strict=False)
    return [words[0] for words in takewhile(lambda words: len(set(words)) == 1, columns)]


def _name(words: list[str], needed: int, everywhere: set[str]) -> str:
    """The words that set a host apart, and those that go on to spell its name."""
    name = "".join(words[:needed])
    if _EXTENSION.search(name):  # what follows is its rotation
        words = words[:needed]
    for word in words[needed:]:
        usual = word in everywhere and not word[1:].isdigit()
        if usual or _EXTENSION.fullmatch(word) or name.endswith("/") != word.endswith("/"):
            break
        name += word
    return _GENERIC.sub("", name.strip("/._-")) or name
