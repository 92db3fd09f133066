"""SQL statements as classes: without their literals, comments and spacing."""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa

from opqueue.readers.fields.arrays import coded, codes_of, from_bytes, strings
from opqueue.readers.fields.slices import Slices

_KEYWORDS = frozenset(
    re.findall(
        r"\w+",
        "SELECT INSERT UPDATE DELETE REPLACE INTO VALUES SET FROM WHERE AND OR NOT IN IS NULL LIKE "
        "BETWEEN JOIN INNER LEFT RIGHT OUTER ON AS GROUP ORDER BY HAVING LIMIT OFFSET ASC DESC "
        "DISTINCT UNION ALL EXISTS WITH RETURNING FOR BEGIN COMMIT ROLLBACK END SHOW CALL",
    )
)
_WORD = r"[A-Za-z_\x80-\U0010ffff][A-Za-z0-9_$\x80-\U0010ffff]*+"
# MySQL runs what is inside /*!40101 ... */, so there only the marks go.
_COMMON = rf"(?P<comment>/\*![0-9]*+|\*/|/\*.*?(?:\*/|\Z)|--[^\n]*)|(?P<name>`[^`]*+`?|{_WORD})"
_NUMBER = r"[0-9][0-9A-Za-z_.]*+"
_ESCAPED = r"'(?:[^'\\]++|\\.?|'')*+'?"
_TOKENS = {
    "mysql": rf"""[xXbBnN]?{_ESCAPED}|"(?:[^"\\]++|\\.?|"")*+"?|{_NUMBER}|{_COMMON}""",
    "postgresql": rf"[eE]{_ESCAPED}|[xXbBnN]?'(?:[^']++|'')*+'?|\$?{_NUMBER}"
    rf"""|(?P<quoted>"[^"]*+"?)|(?P<tag>\$[A-Za-z_]*+\$).*?(?:(?P=tag)|\Z)|{_COMMON}""",
}
_LIST = r"\( ?(?:\?|NULL|DEFAULT)(?:, (?:\?|NULL|DEFAULT))*+ ?\)"
_TIDYING = (
    (r"\s+", " "),
    (r"(?<=[-+*/(,=<>]) ?[-+] ?\?", " ?"),
    (r" ?([=<>!]+) ?", r" \1 "),
    (r" ?, ?", ", "),
    (rf"{_LIST}(?:, {_LIST})*+", "(?)"),
    (r"^ ?SELECT (?:(?! FROM ).){60,}+ FROM ", "SELECT … FROM "),
)
_LONGEST = 20_000  # characters that are looked at, once the literals are out


def fingerprints(statements: Slices, dialect: str, fast: bool = False) -> pa.Array:
    """`fast` first drops the plain literals with a compiled loop, which leaves few to look at."""
    if fast and len(statements):
        from opqueue.readers.kernels.sql import without_literals

        texts = from_bytes(*without_literals(statements.data, statements.starts, statements.ends))
    else:
        texts = statements.texts()
    index, distinct = codes_of(texts)
    names = [
        (_remembered if len(t) < 2000 else fingerprint)(t, dialect) for t in distinct.to_pylist()
    ]
    codes, classes = codes_of(strings([name or None for name in names]))
    return coded(np.append(codes, -1)[index], classes)


def fingerprint(statement: str, dialect: str) -> str:
    """`SELECT * FROM t WHERE id IN (?)` for `select * from t where id in (7, 8); -- list`."""
    return _tidied(re.sub(_TOKENS[dialect], _token, statement, flags=re.DOTALL)[:_LONGEST])


_remembered = lru_cache(1 << 13)(fingerprint)


@lru_cache(1 << 10)
def _tidied(text: str) -> str:
    for pattern, replacement in _TIDYING:
        text = re.sub(pattern, replacement, text)
    return text.strip("; ").removeprefix("# ")


def _token(found: re.Match[str]) -> str:
    if found.lastgroup == "name":
        return upper if (upper := found[0].upper()) in _KEYWORDS else found[0]
    return {"comment": " ", "quoted": found[0]}.get(found.lastgroup or "", "?")
