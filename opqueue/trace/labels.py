"""Codes for class, server, station and outcome names, with a cap on how many are told apart."""

import numpy as np

from opqueue.trace.schema import LABELS, MAX_LABELS, OTHER, OUTCOMES

_OPEN_TO_ALL = MAX_LABELS * 4 // 5
_FREQUENT = 1 / 1000


class Vocabulary:
    """Gives each name a code. Names past the cap share the code of `other`.

    The last fifth of the codes is kept for frequent names, so that a crawler's one-off URLs early
    in a log cannot push out a route that is busy later.
    """

    def __init__(self) -> None:
        self._codes: dict[str, dict[str, int]] = {column: {} for column in LABELS}
        self._codes["outcome"] = {name: code for code, name in enumerate(OUTCOMES)}
        self.overflowed: set[str] = set()

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        return {column: tuple(codes) for column, codes in self._codes.items()}

    def encode(self, column: str, names: list[str | None], indices: np.ndarray) -> list[int]:
        """The code of each of `names`, which `indices` (-1 for null) refer to."""
        codes = self._codes[column]
        unseen = [at for at, name in enumerate(names) if name is not None and name not in codes]
        if unseen:
            uses = np.bincount(indices + 1, minlength=len(names) + 1)[1:]
            frequent = max(2, _FREQUENT * len(indices))
            for at in sorted((at for at in unseen if uses[at]), key=lambda at: -uses[at]):
                if len(codes) >= (MAX_LABELS - 1 if uses[at] >= frequent else _OPEN_TO_ALL):
                    codes.setdefault(OTHER, len(codes))
                    self.overflowed.add(column)
                    break
                codes.setdefault(str(names[at]), len(codes))
        other = codes.get(OTHER, -1)
        return [-1 if name is None else codes.get(name, other) for name in names]
