"""Measures per interval, or at instants, as CSV or JSON, written as they come."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import pairwise

import numpy as np

from opqueue.measures.figures import Figures, measures
from opqueue.measures.results import Point
from opqueue.report.data import plain_data, to_json
from opqueue.trace.clock import Clock

Batches = Iterable[tuple[np.ndarray, Figures]]


def intervals_csv(batches: Batches, clock: Clock) -> Iterator[str]:
    for number, (edges, figures) in enumerate(batches):
        if not number:
            yield ",".join(["start", "end", *figures]) + "\n"
        instants = [_cell(clock.to_json(edge)) for edge in edges.tolist()]
        columns = (map(_cell, values.tolist()) for values in figures.values())
        rows = zip(instants[:-1], instants[1:], *columns, strict=True)
        yield "".join(",".join(row) + "\n" for row in rows)


def intervals_json(batches: Batches, clock: Clock) -> Iterator[str]:
    separator = '{"windows": [\n'
    for edges, figures in batches:
        for cell, (start, end) in enumerate(pairwise(edges.tolist())):
            bounds = {"start": clock.to_json(start), "end": clock.to_json(end)}
            yield separator + json.dumps(bounds | asdict(measures(figures, cell)), allow_nan=False)
            separator = ",\n"
    yield "\n]}\n"


def points_csv(points: Sequence[Point], clock: Clock) -> str:
    rows = plain_data(points, clock)
    return "".join(
        ",".join(map(_cell, row)) + "\n" for row in [rows[0], *(r.values() for r in rows)]
    )


def points_json(points: Sequence[Point], clock: Clock) -> str:
    return to_json({"points": plain_data(points, clock)}) + "\n"


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None or math.isnan(value) else f"{value:.15g}"
