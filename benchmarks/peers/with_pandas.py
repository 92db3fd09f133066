"""Per-route p99 and N(t) of an nginx log, in pandas and staircase."""

import json
import sys

import pandas as pd
import staircase  # type: ignore[import-untyped]

if __name__ == "__main__":
    # Split on spaces, the bracketed date is two fields, so the request is the sixth.
    log = pd.read_csv(sys.argv[1], sep=" ", header=None, usecols=[5, 10, 12])
    path = log[5].str.replace(r"(\?.*)? HTTP/.*", "", regex=True)
    route = path.str.replace(r"/\d+", "/{id}", regex=True)
    p99 = log[10].groupby(route).quantile(0.99)
    response, departure = ((log[column] * 1000).round().astype("int64") for column in (10, 12))
    in_system = staircase.Stairs(start=departure - response, end=departure)
    print(json.dumps({"requests": len(log), "peak": int(in_system.max()), "p99": p99.to_dict()}))
