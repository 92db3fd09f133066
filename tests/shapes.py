"""The recordings of production shapes, and what was measured on their servers."""

import gzip
import re
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent / "data" / "recordings" / "shapes"


class Measured(NamedTuple):
    mean: float  # response, in seconds
    queueing: float | None
    stress: float | None  # requests a second


TRUTH = {
    "plain-w4": Measured(0.0434, 0.42, 152.4),
    "plain-w6": Measured(0.0285, 0.12, None),
    "hosts-w3+2+3": Measured(0.0594, 0.29, 136.9),
    "hosts-w3+4+3": Measured(0.0464, 0.09, 210.7),
    "least-w2+4": Measured(0.0753, 0.44, 139.6),
    "mixed-w4": Measured(0.0636, None, 250.4),
    "slow-w4": Measured(0.0665, None, 157.0),
    "scaled-w3+5": Measured(0.0663, 0.62, None),
    "cpu-w2": Measured(0.0419, 0.82, 146.1),
    "cpu-w6": Measured(0.0407, 0.82, 147.5),
    "inner-w5": Measured(0.1025, 0.75, 117.4),
    "inner-w10": Measured(0.0988, 0.75, 118.5),
    "threads-w4": Measured(0.0828, 0.69, 128.2),
    "threads-w10": Measured(0.0516, 0.50, 161.3),
    "closed-w2": Measured(0.1027, None, None),
    "closed-w5": Measured(0.0290, None, None),
}


def log(name):
    return FOLDER / f"{name}.log.gz"


def workers(name):
    return [int(count) for count in name.split("-w")[1].split("+")]


def without(fields, name, folder):
    """A copy that lacks these fields, such as "urt|ua"."""
    text = gzip.decompress(log(name).read_bytes()).decode()
    path = folder / f"{name}.log"
    path.write_text(re.sub(rf" ({fields})=\S+", "", text))
    return path


def in_seconds(name, folder):
    return without("urt|ua|msec", name, folder)
