"""The columns of a trace: one row per visit of a request to a station."""

import numpy as np
import pyarrow as pa

FORMAT_VERSION = 2

NULL = int(np.iinfo(np.int64).min)  # an unknown time; the same bits as NaT
NEVER = int(np.iinfo(np.int64).max)  # when a request leaves that was unfinished at the log's end

OUTCOMES = ("served", "failed", "abandoned", "rejected")
SERVED, FAILED, ABANDONED, REJECTED = range(4)
OTHER = "other"  # stands for the labels past MAX_LABELS
MAX_LABELS = 5000

INSTANT = pa.timestamp("ns", "UTC")
LABEL = pa.dictionary(pa.int32(), pa.string())

SCHEMA = pa.schema(
    [
        ("arrival", INSTANT),
        ("start", INSTANT),
        # Null with a null outcome: still there when the log ended. With an outcome: it left, but
        # the log does not say when.
        ("departure", INSTANT),
        ("service", pa.duration("ns")),
        ("class", LABEL),
        ("server", LABEL),
        ("station", LABEL),
        ("outcome", LABEL),
        ("slots", pa.int32()),
        ("gauge", pa.int32()),
        ("id", pa.string()),
        ("parent", pa.string()),
        # Only where arrival is null: the first instant at which the request is known to be there.
        ("since", INSTANT),
        # What a proxy says that its backend took. Stores of version 1 lack the column.
        ("upstream", pa.duration("ns")),
    ]
)

TIMES = ("arrival", "start", "departure", "service", "since", "upstream")
LABELS = ("class", "server", "station", "outcome")
TEXTS = ("id", "parent")

# What a null, or a column that is absent, reads as in `Rows`.
MISSING: dict[str, np.generic] = {
    **dict.fromkeys(TIMES, np.int64(NULL)),
    **dict.fromkeys(LABELS, np.int16(-1)),
    "origin": np.int32(0),  # which file or pod; only while logs are being read
    "slots": np.int32(1),
    "gauge": np.int32(-1),
    # Inference adds these in memory; no store has them.
    "outside": np.False_,  # the request holds no server
    "inbound": np.int64(0),  # nanoseconds from its arrival until it joins the pool
    "outbound": np.int64(0),  # and from leaving the pool until its departure
    "guessed": np.int64(0),  # as much of those two as is an estimate
    "doubted": np.False_,  # it takes up room, but its own response is no evidence
}
