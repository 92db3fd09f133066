"""One gunicorn pool at other sizes and loads: each prediction beside what really happened."""

import statistics
from dataclasses import dataclass

import click

import opqueue
from benchmarks.markdown import table
from benchmarks.recorder.servers import record
from benchmarks.validation.cases import SERIES, Run, Series
from benchmarks.validation.cells import bold, ms, signed

FIGURES = "mean", "p95"
TOLERANCE, MODERATE = 0.15, 0.8


@dataclass(frozen=True)
class Figure:
    """One figure of response time, in seconds."""

    real: float
    replay: float
    band: tuple[float, float]
    mmc: float | None  # None: the model is unstable

    @property
    def error(self) -> float:
        return self.replay / self.real - 1

    @property
    def inside(self) -> bool:
        return self.band[0] <= self.real <= self.band[1]


@dataclass(frozen=True)
class Outcome:
    run: Run
    utilization: float
    service_change: float
    figures: dict[str, Figure]


def tables() -> dict[str, str]:
    """By their place in the docs. Records the runs that are missing."""
    for run in (run for series in SERIES for run in (series.base, *series.cases)):
        if not run.log.exists():
            click.echo(f"Recording {run.folder.name}", err=True)
            record(run.stack, run.traffic, run.folder)
    outcomes = {s.title: [_outcome(s, run) for run in s.cases] for s in SERIES}
    cases = (f"#### {title}\n\n{_cases(found)}" for title, found in outcomes.items())
    return {"summary": _summary(outcomes), "cases": "\n\n".join(cases)}


def _outcome(series: Series, run: Run) -> Outcome:
    """The prediction sees only the front's log of the base run, and not its worker count."""
    workers, load = run.stack.workers, run.traffic.load
    predicted = opqueue.replay(series.base.log, to_servers=workers, load=load).to_dict()
    before = predicted["before"]["overall"]
    model = opqueue.models.queue(
        f"M/M/{workers}",
        arrival_rate=before["arrival_rate"] * load,
        service=before["service"]["mean"],
    )
    mmc = {"mean": model.response, "p95": model.response_percentile(0.95)}
    real = opqueue.analyze(run.log).to_dict()["overall"]["response"]
    after = predicted["after"]["overall"]["response"]
    same = run.traffic.seed == series.base.traffic.seed
    band = predicted["band" if same else "traffic_band"]
    figures = {f: Figure(real[f], after[f], band[f], mmc[f]) for f in FIGURES}
    work = _work(run)
    return Outcome(
        run, work / workers / run.traffic.seconds, work / _work(series.base) - 1, figures
    )


def _work(run: Run) -> float:
    """Seconds of service in all, by gunicorn's own log."""
    lines = (run.folder / "gunicorn.log").read_text().splitlines()
    return sum(int(line.split()[-2]) for line in lines) / 1e6


def _cases(outcomes: list[Outcome]) -> str:
    header = ["workers", "load", "busy", "service", "figure"]
    header += ["real", "replay", "error", "band", "M/M/c"]
    rows = []
    for outcome in sorted(outcomes, key=lambda outcome: outcome.utilization):
        run = outcome.run
        case = [run.stack.workers, f"×{run.traffic.load:g}", f"{outcome.utilization:.0%}"]
        case.append(signed(outcome.service_change))
        for name, figure in outcome.figures.items():
            error = bold(signed(figure.error), abs(figure.error) > TOLERANCE)
            band = bold(" to ".join(map(ms, figure.band)), not figure.inside)
            times = ms(figure.real), ms(figure.replay)
            rows.append([*case, name, *times, error, band, ms(figure.mmc)])
            case = [""] * len(case)
    return table(header, rows)


def _summary(outcomes: dict[str, list[Outcome]]) -> str:
    everything = [outcome for found in outcomes.values() for outcome in found]
    rows = []
    for title, found in {**outcomes, "all": everything}.items():
        moderate = [outcome for outcome in found if outcome.utilization < MODERATE]
        close = sum(all(abs(f.error) <= TOLERANCE for f in o.figures.values()) for o in moderate)
        inside = sum(all(f.inside for f in o.figures.values()) for o in found)
        means = [outcome.figures["mean"] for outcome in found]
        errors = (
            statistics.median(abs(mean.error) for mean in means),
            statistics.median(abs((mean.mmc or float("inf")) / mean.real - 1) for mean in means),
        )
        counts = f"{close} of {len(moderate)}", f"{inside} of {len(found)}"
        width = statistics.median(mean.band[1] / mean.band[0] for mean in means)
        rows.append([title, *counts, f"{width:.1f}×", *(f"{error:.1%}" for error in errors)])
    header = ["series", f"within {TOLERANCE:.0%}, below {MODERATE:.0%} busy", "inside the band"]
    return table([*header, "band's width", "replay's error", "M/M/c's error"], rows)
