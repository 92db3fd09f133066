"""The compiled loops of replay. All times are integer nanoseconds.

numba's cache notices changes to a kernel's own file only, so kernels that call one another, and
their constants, share this one.
"""

from typing import Any

import numpy as np

from opqueue.runtime.jit import F, kernel
from opqueue.trace.schema import NEVER, NULL
from opqueue.units import LONGEST

NEW, WAITING, RUNNING, DONE, TIMED_OUT, REFUSED = range(6)
AS_DRAWN, SHORTEST, SHORTER_OF_TWO, ANY_IDLE = range(4)
_NONE = -1

JOB = np.dtype(
    [
        ("key", "i8"),  # a queue serves the lowest key first, and of equal keys the lowest tie
        ("tie", "i8"),
        ("left", "i4"),  # its children in the queue's heap
        ("right", "i4"),
        ("remaining", "i8"),  # service still owed; while it runs, that owed after `due`
        ("start", "i8"),
        ("due", "i8"),  # the end of its turn, and at last its departure
        ("slots", "i4"),
        ("state", "i4"),
        ("queue", "i4"),
        ("other", "i4"),  # a second queue to choose from
    ]
)
QUEUE = np.dtype(
    [
        ("head", "i8"),
        ("present", "i8"),
        ("busy", "i8"),
        ("changed", "i8"),  # whether it is on the list of queues to serve at this instant
        # Processor sharing: the service that each job present has had since the queue was empty,
        # the nanoseconds too few to share out yet, and when both were brought up to date.
        ("attained", "i8"),
        ("spare", "i8"),
        ("updated", "i8"),
    ]
)
RULES = np.dtype(
    [
        (name, "i8")
        for name in (
            *("servers", "widest", "capacity", "choice"),
            *("preemptive", "by_remaining", "quantum", "sharing"),
            *("shift", "turns", "timers", "changed"),  # counters
        )
    ]
)

Record = Any
_index: Any = np.int64  # one type for all indices, or numba compiles a function for each


def _lean(function: F) -> F:
    """A kernel that allocates nothing. Without reference counts the loop runs 3 times as fast."""
    compiled = kernel(function)
    getattr(compiled, "targetoptions", {}).update(_nrt=False, forceinline=True, error_model="numpy")
    return compiled


@kernel
def fcfs_starts(ready: np.ndarray, service: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Kiefer and Wolfowitz's recursion. `free` is a heap of when each server next is, and is
    left ready for the following batch."""
    start = np.empty(len(ready), np.int64)
    for request in range(len(ready)):
        start[request] = max(ready[request], free[0])
        until = min(start[request] + service[request], LONGEST)
        at, child = 0, 1
        while child < len(free):
            if child + 1 < len(free):
                child += free[child + 1] < free[child]
            if free[child] >= until:
                break
            free[at] = free[child]
            at, child = child, 2 * child + 1
        free[at] = until
    return start


@_lean
def _merged(jobs: np.ndarray, one: int, other: int) -> int:
    """The root of two skew heaps made one. Links live in the jobs, so any number of queues can
    grow without allocating."""
    root, parent = _NONE, _NONE
    while one != _NONE or other != _NONE:
        if one == _NONE or (
            other != _NONE and (jobs[other].key, jobs[other].tie) < (jobs[one].key, jobs[one].tie)
        ):
            one, other = other, one
        if parent == _NONE:
            root = one
        else:
            jobs[parent].left = one
        if other == _NONE:
            break
        parent, one = one, jobs[one].right
        jobs[parent].right = jobs[parent].left
    return root


@_lean
def _enqueue(jobs: np.ndarray, queue: Record, number: int) -> None:
    job = jobs[number]
    job.left, job.right, job.state = _NONE, _NONE, WAITING
    queue.head = _merged(jobs, queue.head, number)


@_lean
def _dequeue(jobs: np.ndarray, queue: Record) -> None:
    head = jobs[queue.head]
    queue.head = _merged(jobs, _index(head.left), _index(head.right))


@_lean
def _place(jobs: np.ndarray, timers: np.ndarray, size: int, at: int, number: int) -> None:
    """Fills the hole `at` in the heap of running jobs, which is ordered by when each is due."""
    order = (jobs[number].due, number)
    while at > 0 and order < (jobs[timers[(at - 1) >> 1]].due, timers[(at - 1) >> 1]):
        timers[at] = timers[(at - 1) >> 1]
        at = (at - 1) >> 1
    while 2 * at + 1 < size:
        child = 2 * at + 1
        first, second = timers[child], timers[min(child + 1, size - 1)]
        child += (jobs[second].due, second) < (jobs[first].due, first)
        if order < (jobs[timers[child]].due, timers[child]):
            break
        timers[at] = timers[child]
        at = child
    timers[at] = number


@_lean
def _set_timer(jobs: np.ndarray, timers: np.ndarray, rules: Record, number: int) -> None:
    rules.timers += 1
    _place(jobs, timers, rules.timers, rules.timers - 1, number)


@_lean
def _clear_timer(jobs: np.ndarray, timers: np.ndarray, rules: Record, at: int) -> None:
    rules.timers -= 1
    if at < rules.timers:
        _place(jobs, timers, rules.timers, at, timers[rules.timers])


@_lean
def _note_change(queues: np.ndarray, changed: np.ndarray, rules: Record, which: int) -> None:
    if not queues[which].changed:
        queues[which].changed = 1
        changed[rules.changed] = which
        rules.changed += 1


@_lean
def _scaled(value: int, times: int, plus: int, over: int) -> tuple[int, int]:
    """divmod(value × times + plus, over), though the product may not fit 64 bits."""
    if value < 1 << 31:
        return divmod(value * times + plus, over)
    if value / over * times >= LONGEST:
        return LONGEST, 0
    whole, rest = divmod(value % over * times + plus, over)
    return value // over * times + whole, rest


@_lean
def _share_out(queue: Record, rules: Record, now: int) -> None:
    """Processor sharing up to `now`. The remainder is kept, so that no nanosecond is lost."""
    elapsed = now - queue.updated
    if not queue.present:
        queue.attained = queue.spare = 0
    elif queue.present <= rules.servers:
        queue.attained += elapsed
    elif elapsed:
        share, queue.spare = _scaled(elapsed, rules.servers, queue.spare, queue.present)
        queue.attained += share
    queue.updated = now


@_lean
def _time_sharing(
    jobs: np.ndarray, timers: np.ndarray, queue: Record, rules: Record, which: int
) -> None:
    """Under processor sharing a queue has one timer, for the job that will finish first."""
    for at in range(rules.timers):
        if jobs[timers[at]].queue == which:
            _clear_timer(jobs, timers, rules, at)
            break
    busy = min(queue.present, rules.servers)
    if busy:
        job = jobs[queue.head]
        owed = job.key - queue.attained
        if busy < queue.present:
            owed = _scaled(owed, queue.present, busy - 1 - queue.spare, busy)[0]
        job.due = queue.updated + max(0, owed)
        _set_timer(jobs, timers, rules, queue.head)


@_lean
def _preempt(jobs: np.ndarray, timers: np.ndarray, queue: Record, rules: Record, now: int) -> bool:
    """Stops the running job that matters least, if the head of the queue matters more."""
    head = jobs[queue.head]
    victim, worst = _NONE, (head.key, NEVER)
    for at in range(rules.timers):
        job = jobs[timers[at]]
        order = (job.due - now if rules.by_remaining else job.key, job.tie)
        if job.queue == head.queue and order > worst:
            victim, worst = at, order
    if victim == _NONE:
        return False
    number = timers[victim]
    _clear_timer(jobs, timers, rules, victim)
    jobs[number].key, jobs[number].remaining = worst[0], jobs[number].due - now
    queue.busy -= 1
    _enqueue(jobs, queue, number)
    return True


@_lean
def _serve(jobs: np.ndarray, timers: np.ndarray, queue: Record, rules: Record, now: int) -> None:
    """Starts jobs from the head of the queue. One that does not fit holds back those behind it."""
    while queue.head != _NONE:
        number = queue.head
        job = jobs[number]
        if job.state == TIMED_OUT:
            _dequeue(jobs, queue)
        elif queue.busy + job.slots <= rules.servers:
            _dequeue(jobs, queue)
            turn = min(job.remaining, rules.quantum)
            job.remaining -= turn
            job.state, job.due = RUNNING, now + turn
            if job.start == NULL:
                job.start = now
            queue.busy += job.slots
            _set_timer(jobs, timers, rules, number)
        elif not (rules.preemptive and _preempt(jobs, timers, queue, rules, now)):
            break


@_lean
def _end_turn(jobs: np.ndarray, queue: Record, rules: Record, number: int, now: int) -> None:
    job = jobs[number]
    if rules.sharing:
        _share_out(queue, rules, now)
        while queue.head != _NONE and jobs[queue.head].key <= queue.attained:
            jobs[queue.head].state, jobs[queue.head].due = DONE, now
            queue.present -= 1
            _dequeue(jobs, queue)
        if rules.servers > 1:
            queue.spare = 0  # what the last nanosecond gave beyond the need
        return
    queue.busy -= job.slots
    if job.remaining:
        rules.turns += 1
        job.key, job.tie = now, LONGEST + rules.turns  # behind any arrival at this instant
        _enqueue(jobs, queue, number)
    else:
        job.state = DONE
        queue.present -= 1


@_lean
def _dispatch(job: Record, queues: np.ndarray, rules: Record) -> None:
    """Searches begin at the queue that was drawn, so that ties fall at random."""
    if rules.choice == SHORTER_OF_TWO:
        if queues[job.other].present < queues[job.queue].present:
            job.queue = job.other
    elif rules.choice != AS_DRAWN:
        which = _index(job.queue)
        for _ in range(len(queues) - 1):
            shortest = queues[job.queue].present
            if shortest == 0:
                break
            which = which + 1 if which + 1 < len(queues) else 0
            if queues[which].present < (shortest if rules.choice == SHORTEST else 1):
                job.queue = which


@_lean
def _admit(jobs: np.ndarray, queue: Record, rules: Record, number: int, now: int) -> None:
    job = jobs[number]
    rules.turns += 1
    job.tie, job.start = rules.turns, NULL
    if queue.present >= rules.capacity or job.slots > rules.widest:
        job.state, job.due = REFUSED, now
        return
    if rules.sharing:
        _share_out(queue, rules, now)
        job.key, job.start = queue.attained + job.remaining, now
    queue.present += 1
    _enqueue(jobs, queue, number)


@_lean
def _resume(
    jobs: np.ndarray, timers: np.ndarray, queues: np.ndarray, rules: Record, carried: int
) -> None:
    """Builds the heaps anew, since jobs change places between batches."""
    rules.timers = 0
    for which in range(len(queues)):
        queues[which].head = _NONE
    for number in range(carried):
        if jobs[number].state == RUNNING:
            _set_timer(jobs, timers, rules, number)
        else:
            _enqueue(jobs, queues[jobs[number].queue], number)
    for which in range(len(queues) * rules.sharing):
        _time_sharing(jobs, timers, queues[which], rules, which)


@_lean
def run_events(
    jobs: np.ndarray,
    ready: np.ndarray,
    deadlines: np.ndarray,
    shifts: np.ndarray,
    queues: np.ndarray,
    rules: Record,
    timers: np.ndarray,
    changed: np.ndarray,
    drain: bool,
) -> int:
    """Runs to the last arrival or, with `drain`, until all have left. Returns the time reached.

    `ready` is when each of the last jobs reaches the queue; those before them are left from the
    batch before. `deadlines` has rows of (instant, job) and `shifts` of (instant, servers), both
    in order and ending in NEVER. `timers` and `changed` are scratch space. At one instant the
    order is: turns end, the count of servers changes, requests arrive, service starts, and those
    still waiting at their deadline leave.
    """
    carried = len(jobs) - len(ready)
    _resume(jobs, timers, queues, rules, carried)
    arrived, expired, now = 0, 0, NULL
    while arrived < len(ready) or drain:
        soonest = min(
            ready[arrived] if arrived < len(ready) else NEVER,
            jobs[timers[0]].due if rules.timers else NEVER,
            shifts[rules.shift, 0],
        )
        deadline = deadlines[expired, 0]
        if deadline < soonest:
            job = jobs[deadlines[expired, 1]]
            expired += 1
            if job.state != WAITING or job.start != NULL:
                continue
            now, job.state, job.due = deadline, TIMED_OUT, deadline
            queues[job.queue].present -= 1
            _note_change(queues, changed, rules, _index(job.queue))
        elif soonest == NEVER or now >= LONGEST:
            break
        else:
            now = min(soonest, LONGEST)
        while rules.timers and jobs[timers[0]].due == now:
            number = timers[0]
            which = _index(jobs[number].queue)
            _clear_timer(jobs, timers, rules, _index(0))
            _end_turn(jobs, queues[which], rules, number, now)
            _note_change(queues, changed, rules, which)
        while shifts[rules.shift, 0] == now:
            if rules.sharing:
                _share_out(queues[0], rules, now)
            rules.servers = shifts[rules.shift, 1]
            rules.shift += 1
            _note_change(queues, changed, rules, _index(0))
        while arrived < len(ready) and ready[arrived] == now:
            number = carried + arrived
            _dispatch(jobs[number], queues, rules)
            which = _index(jobs[number].queue)
            _admit(jobs, queues[which], rules, number, now)
            _note_change(queues, changed, rules, which)
            arrived += 1
        while rules.changed:
            rules.changed -= 1
            which = changed[rules.changed]
            queues[which].changed = 0
            if rules.sharing:
                _time_sharing(jobs, timers, queues[which], rules, which)
            else:
                _serve(jobs, timers, queues[which], rules, now)
    return now
