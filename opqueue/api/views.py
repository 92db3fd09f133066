"""What `opqueue plot` and `opqueue timeline` show of an analysis."""

import sys
from collections.abc import Sequence

from opqueue.api.analysis import Analysis
from opqueue.api.output import tell, warn
from opqueue.report.charts.style import picture_format as picture_format
from opqueue.report.charts.style import save
from opqueue.report.render import timeline


def save_plot(analysis: Analysis, kind: str, path: str) -> None:
    save(analysis.plot(kind), path)
    tell(f"Wrote {path}.")
    warn(analysis._warnings())


def print_timeline(analysis: Analysis, every: str | None, at: Sequence[str], as_json: bool) -> None:
    meta = analysis._prepared.trace.meta
    if at:
        write_points = timeline.points_json if as_json else timeline.points_csv
        sys.stdout.write(write_points(analysis._points(at), meta.clock))
    else:
        write = timeline.intervals_json if as_json else timeline.intervals_csv
        sys.stdout.writelines(write(analysis._intervals(every), meta.clock))
    warn(meta.warnings)
