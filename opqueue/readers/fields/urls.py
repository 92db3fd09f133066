"""Class names: URLs as templates, and the user's own rules."""

import fnmatch
import re
from collections.abc import Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from opqueue.errors import UsageError
from opqueue.readers.fields.arrays import arrow, codes_of, composed, rewritten, strings

MALFORMED = "(malformed)"
LONGEST_LABEL = 200  # characters
_REMEMBERED = 500

# The scanner relies on a segment of digits, a UUID and 16 or more hex digits all being ids.
_HEX = "[0-9a-fA-F]"
_ID = "|".join(
    [
        r"\d+(?:[-,_:]\d+)*",
        rf"{_HEX}{{8}}(?:-{_HEX}{{4}}){{3}}-{_HEX}{{12}}",
        rf"{_HEX}{{16,}}",
        rf"{_HEX}*(?:\d{_HEX}*){{3}}{_HEX}{{5}}",  # a short hash
        r"[\w-]*\d{5}[\w-]*",  # order-20417, a slug that ends in its number
        r"(?:[A-Za-z]*\d+[A-Za-z]+){3}\w*",  # a token: letters and digits keep alternating
        r"[^/]+(?:@|%40)[^/]+\.[a-z]{2,}",  # a mail address
    ]
)
_SEGMENT = rf"/(?:{_ID})((?:\.[A-Za-z][A-Za-z0-9]{{1,4}})?(?:/|$))"
_REQUEST = r"(?s)^([A-Za-z][A-Za-z_-]* )?(?:[a-z]+://[^/ ?#]*)?([^ ?#;]*).*"


class Classes:
    """Names the classes of one reading, and notes which of the user's rules matched."""

    def __init__(self, groups: Sequence[tuple[str, str]]) -> None:
        self._rules = [(pattern, compiled_rule(pattern), name) for pattern, name in groups]
        self.unused = dict.fromkeys(pattern for pattern, _ in groups)
        self._known: dict[bool, dict[str | None, str | None]] = {False: {}, True: {}}

    def named(self, classes: pa.Array, urls: bool) -> pa.Array:
        return rewritten(classes, partial(self._remembered, urls=urls))

    def _remembered(self, texts: pa.Array, urls: bool) -> pa.Array:
        """Most batches bring the same few texts as the last, and patterns are slow to compile."""
        known = self._known[urls]
        if len(texts) > _REMEMBERED:
            return self._named(texts, urls)
        listed = texts.to_pylist()
        if all(text in known for text in listed):
            return strings([known[text] for text in listed])
        names = self._named(texts, urls)
        if len(known) < 4 * _REMEMBERED and texts.nbytes < 1 << 20:
            known.update(zip(listed, names.to_pylist(), strict=True))
        return names

    def _named(self, texts: pa.Array, urls: bool) -> pa.Array:
        codes, texts = codes_of(_routes(texts) if urls else texts)
        names = _templates(texts) if urls else texts
        if self._rules:
            pairs = zip(texts.to_pylist(), names.to_pylist(), strict=True)
            names = strings([text and self._grouped(text, name, urls) for text, name in pairs])
        return capped(names).take(arrow(codes, codes >= 0))

    def _grouped(self, text: str, template: str, urls: bool) -> str:
        spellings = {text, template}
        if urls:
            spellings |= {spelling.partition(" ")[2] for spelling in spellings} - {""}
        for pattern, rule, name in self._rules:
            if any(map(rule.match, spellings)):
                self.unused.pop(pattern, None)
                return name
        return template


def compiled_rule(pattern: str) -> re.Pattern[str]:
    """A glob, or a regular expression if it begins with `^`."""
    try:
        return re.compile(pattern if pattern.startswith("^") else fnmatch.translate(pattern))
    except (re.error, RecursionError, OverflowError) as error:
        raise UsageError(
            f"--group: {pattern!r} is not a regular expression ({error}). Mend it, or write a "
            "glob such as '/api/*=api'."
        ) from None


def capped(labels: pa.Array) -> pa.Array:
    if not pa.types.is_string(labels.type):
        labels = labels.cast(pa.string())
    return composed(pc.utf8_slice_codeunits(labels, 0, LONGEST_LABEL))


def _routes(requests: pa.Array) -> pa.Array:
    """`GET /items/7` from `GET http://host/items/7?x=1 HTTP/1.1`."""
    routes = pc.replace_substring_regex(requests, _REQUEST, r"\1\2")
    routes = pc.replace_substring_regex(routes, r"^([A-Z]+) $", r"\1 /")
    return pc.replace_substring_regex(routes, r"(?s)^(?:-?|[^/A-Za-z*].*|[^/]*\\x.*)$", MALFORMED)


def _templates(routes: pa.Array) -> pa.Array:
    for _ in range(2):  # a match uses up the slash with which the next segment begins
        routes = pc.replace_substring_regex(routes, _SEGMENT, r"/{id}\1")
    return routes
