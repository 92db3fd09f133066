"""Whether requests come regardless of the responses, or from clients that wait for theirs."""

import numpy as np

from opqueue.diagnosis.assumptions.dispersion import ArrivalRun, ArrivalStream
from opqueue.diagnosis.assumptions.severity import judged, untestable
from opqueue.diagnosis.results import Assumption
from opqueue.inference.counting import occupancy
from opqueue.units import SECOND, human_duration

_FEWEST = 200
_BINS = 1 << 15  # of the stretch in which departures are matched with later arrivals
_ECHO = 0.2  # the share of departures that must be answered at one lag
_ALL = 0.8  # and from which on that lag is every client's pause
_FEEDBACK = 0.04  # the fall in the arrival rate per standard deviation of N at which it matters
_TURNOVERS = 25  # times that the crowd must be replaced, for its swings to be evidence
_ROWS = 60_000  # on which the feedback is measured
_MEMORIES = (1, 2, 4, 16, 64)  # earlier gaps, whose own pattern must not pass for feedback


def judge_open(stream: ArrivalStream, capacity: float | None) -> Assumption:
    """A closed population shows in one of two ways. With a fixed pause, each departure is echoed
    by an arrival. With a random one, arrivals slow down as the system fills."""
    if len(stream) < _FEWEST:
        return untestable(f"Too few requests to tell: {len(stream)}, and it takes {_FEWEST}.")
    if stream.found is None or not stream.span:
        return untestable("It takes both arrivals and departures to see clients wait.")
    if stream.coarse or stream.usual_gap < stream.tick / 4:
        return untestable("The stamps are too coarse to see whether arrivals follow departures.")
    run = max(stream.runs, key=lambda run: len(run.times))
    share, pause = _echo(run, stream.usual_gap, stream.tick)
    # By Little's law, even one client's cycle lasts as long as a gap between arrivals.
    if share >= _ECHO and (stream.response or 0) + pause >= 0.4 * stream.usual_gap:
        return _echoed(run, share, pause)
    if not stream.found.any():
        return untestable("No two requests overlap, so one waiting client cannot be ruled out.")
    if len(stream) < _TURNOVERS * stream.found.mean():
        return untestable("The log is too short, for the crowd in it, to see clients wait.")
    # Near saturation even a slight fall is what keeps the queue short.
    spare = 1 - len(stream) / stream.span / capacity if capacity else 1.0
    matters = float(np.clip(0.2 * spare, _FEEDBACK / 4, _FEEDBACK))
    fall, noise = _feedback(stream.gaps, _crowds(stream, stream.found))
    size = max(0.0, fall - 3 * noise) / matters
    if size <= 1:
        reason = "Arrivals neither follow departures nor slow down when the system fills."
        return judged(size, reason, clients=None, think_time=None, fixed_pause=None)
    population, think = _population(run)
    who = f"about {population:,} clients" if population else "clients that wait for their answers"
    reason = (
        f"Arrivals slow down as the system fills, by {fall:.0%} for one standard deviation of N, "
        f"as from a closed loop of {who}."
    )
    return judged(size, reason, clients=population, think_time=think, fixed_pause=False)


def _echoed(run: ArrivalRun, share: float, pause: float) -> Assumption:
    alike = share >= _ALL
    clients = max(1, _most_at_once(run, pause if alike else 0))
    when = f"{human_duration(pause / SECOND)} later" if pause else "at once"
    reason = (
        f"Arrivals wait for departures, as in a closed loop of {'' if alike else 'at least '}"
        f"{clients:,}: {share:.0%} of the departures are followed {when} by a new request."
    )
    think = pause / SECOND if alike else None
    return judged(10 * share, reason, clients=clients, think_time=think, fixed_pause=alike)


def _echo(run: ArrivalRun, gap: float, tick: int) -> tuple[float, float]:
    """The largest share of departures that an arrival follows at one lag, beyond chance and
    beyond any rhythm of the arrivals themselves, and that lag."""
    width = max(np.ceil(gap / 6 / tick), 1) * tick
    begin = max(0.0, run.times[len(run.times) // 2] - _BINS / 2 * width) // tick * tick

    def counts(times: np.ndarray) -> np.ndarray:
        low, high = np.searchsorted(times, [begin, begin + _BINS * width])
        bins = np.bincount(((times[low:high] - begin) / width).astype(np.intp), minlength=_BINS)
        # Two batches that happen to meet would count as every pair of their members.
        return np.minimum(bins, 2 + int(2 * width / gap))

    came, left = counts(run.times), counts(run.exits)
    if min(came.sum(), left.sum()) < _FEWEST / 2:
        return 0.0, 0.0
    coming, leaving = np.fft.rfft(came, 2 * _BINS), np.fft.rfft(left, 2 * _BINS)
    pairs = np.fft.irfft(coming * leaving.conj())
    inside = slice(*np.searchsorted(run.times, [begin, begin + _BINS * width]))
    stays = (run.left[inside] - begin) // width - (run.times[inside] - begin) // width
    lengths = np.bincount(stays[stays < _BINS].astype(np.intp), minlength=8)
    pairs[-np.arange(8)] -= lengths[:8]  # a request's own arrival is no answer to its departure
    echoes = _spikes(pairs) / left.sum()
    rhythm = _spikes(np.fft.irfft(coming * coming.conj()))[3:].max() / came.sum()
    # Departures keep the arrivals' rhythm only as far as responses are alike.
    rhythm *= np.sqrt(np.convolve(lengths, np.ones(3)).max() / came.sum())
    lag = int(echoes.argmax())
    if echoes[lag] < 1.5 * rhythm + 0.1 and not (lag <= 1 and _in_turn(run, width, gap)):
        return 0.0, 0.0
    return min(1.0, float(echoes[lag])), _lag(run, begin, lag * width, width) if lag > 1 else 0.0


def _spikes(pairs: np.ndarray) -> np.ndarray:
    """For each lag from 0, the pairs within a bin of it, less as many from its two flanks."""
    lags = np.concatenate([pairs[-7:], pairs[: _BINS // 2]])
    flank = np.convolve(lags, np.ones(6) / 2, "valid")
    return np.convolve(lags[6:-6], np.ones(3), "valid") - np.maximum(flank[:-9], flank[9:])


def _in_turn(run: ArrivalRun, width: float, gap: float) -> bool:
    """Whether arrivals that come in a rhythm still keep closer to departures than to the beat."""
    exits = run.exits
    before = np.searchsorted(exits, run.times, "right") - 1
    lags = (run.times - exits[before])[before >= 0]
    unevenness = np.subtract(*np.quantile(np.diff(run.times), [0.9, 0.1]))
    return bool(len(lags) and np.quantile(lags, 0.8) < min(width, unevenness / 4, gap / 8))


def _lag(run: ArrivalRun, begin: float, rough: float, width: float) -> float:
    """The median time from a departure to the arrival nearest to `rough` after it."""
    exits = run.exits
    exits = exits[np.searchsorted(exits, begin) :][: _BINS // 8]
    after = np.searchsorted(run.times, exits + rough - 1.5 * width)
    lags = run.times.take(after, mode="clip") - exits
    lags = lags[np.abs(lags - rough) <= 1.5 * width]
    return float(np.median(lags)) if len(lags) else rough


def _most_at_once(run: ArrivalRun, pause: float) -> int:
    """Clients in the system or in their pause, leaving out what jitter adds for an instant."""
    times, levels = occupancy(np.append(np.zeros(run.carried), run.times), run.exits + pause)
    spans = np.diff(np.clip(times, 0, run.times[-1]))
    share = 0.9 if pause else 0.999
    return int(np.quantile(levels[:-1], share, weights=spans, method="inverted_cdf"))


def _crowds(stream: ArrivalStream, found: np.ndarray) -> np.ndarray:
    """N at the beginning of each of the stream's gaps."""
    return np.delete(found, np.cumsum([len(run.times) for run in stream.runs]) - 1)


def _feedback(gaps: np.ndarray, crowds: np.ndarray) -> tuple[float, float]:
    """By what share a gap grows per standard deviation of N, given the gaps before it, and the
    standard error of that. In an open system those gaps are all that N can tell."""
    first = max(0, (len(gaps) - _ROWS) // 2)
    gaps, crowds = gaps[first : first + _ROWS], crowds[first : first + _ROWS]
    gaps = np.minimum(gaps, np.quantile(gaps[:: len(gaps) // 4000 + 1], 0.99))
    sums, back = np.append(0, np.cumsum(gaps[:-1])), _MEMORIES[-1]
    terms = np.array([crowds[back:], *(sums[back:] - sums[back - k : -k] for k in _MEMORIES)])
    terms -= terms.mean(axis=1, keepdims=True)
    spreads = np.sqrt(np.einsum("ij,ij->i", terms, terms) / terms.shape[1])
    if not spreads[0] or not gaps.any():
        return 0.0, 0.0
    terms /= np.where(spreads, spreads, 1)[:, None]
    relative = gaps[back:] / gaps.mean() - 1
    inverse = np.linalg.pinv(terms @ terms.T)
    fall = (inverse @ (terms @ relative))[0]
    # Regular arrivals can be foretold from their own past, and N then only stands in for that.
    fall = min(fall, terms[0] @ relative / len(relative))
    return float(fall), float(relative.std() * np.sqrt(inverse[0, 0]))


def _population(run: ArrivalRun) -> tuple[int | None, float | None]:
    """K and Z from a line through the arrival rate at each N: λ(n) = (K − n) / Z."""
    times, levels = occupancy(np.append(np.zeros(run.carried), run.times), run.exits)
    spans = np.diff(np.clip(times, 0, run.times[-1]))
    levels = np.maximum(levels, 0)
    time_at = np.bincount(levels[:-1], spans)
    came_at = np.bincount(levels[:-1], np.diff(levels) > 0)
    seen = np.flatnonzero(time_at)
    if len(seen) < 2:
        return None, None
    rates = came_at[seen] / time_at[seen]
    slope, intercept = np.polyfit(seen, rates, 1, w=np.sqrt(time_at[seen] / time_at.sum()))
    if slope >= 0 or -intercept / slope > 10 * seen[-1]:
        return None, None
    return max(round(-intercept / slope), int(seen[-1])), float(-1 / slope / SECOND)
