"""Runs the commands in a page's `console` blocks, and gives the page with their true output.

A line of `…` stands for lines left out. `$ cat FILE` shows a file. A command must exit with 0,
unless `$ echo $?` follows to show its status. Other commands are left as they stand.
"""

import contextlib
import re
import shlex
import shutil
from difflib import SequenceMatcher
from itertools import groupby
from pathlib import Path

from click.testing import CliRunner

from opqueue.cli.main import main
from tests.docs.pages import ROOT

CUT = "…"
WIDTH = 100
_BLOCK = re.compile(r"(?s)(?<=```console\n).*?(?=```)")
_STEP = re.compile(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)")
_STATUS = "echo $?"
_FIRST_RUN_ONLY = "Compiling for this machine"
_LEAST_LIKENESS = 0.5


def refreshed(text, folder):
    """A page's commands share the folder, so one can read what an earlier one wrote."""
    shutil.copytree(ROOT / "sample_traces", Path(folder, "sample_traces"))
    with contextlib.chdir(folder):
        return _BLOCK.sub(lambda block: _refreshed_block(block[0]), text)


def _refreshed_block(block):
    status = 0

    def step(found):
        nonlocal status
        command, shown = found[1], found[2].splitlines()
        if command.startswith("opqueue "):
            status, output = printed(command)
            status_is_shown = block.startswith(f"$ {_STATUS}\n", found.end())
            assert status == 0 or status_is_shown, f"{command}: status {status}\n{output}"
        elif command.startswith("cat "):
            output = Path(command.removeprefix("cat ")).read_text(encoding="utf-8")
        elif command == _STATUS:
            output = str(status)
        else:
            return found[0]
        lines = [line.rstrip() for line in output.splitlines()]
        return "\n".join([f"$ {command}", *abridged(lines, shown), ""])

    return _STEP.sub(step, block)


def printed(command):
    """The exit status, and both streams as a terminal shows them."""
    runner = CliRunner(env={"COLUMNS": str(WIDTH)})
    name, *words = shlex.split(command)
    result = runner.invoke(main, words, prog_name=name, catch_exceptions=False)
    return result.exit_code, re.sub(rf"(?m)^{_FIRST_RUN_ONLY}.*\n", "", result.output)


def abridged(lines, shown):
    """`shown` if it is true to `lines`, or else `lines` cut in about the same places."""
    pattern = "".join(r"(?:.*\n)*" if line == CUT else f"{re.escape(line)}\n" for line in shown)
    if re.fullmatch(pattern, "".join(f"{line}\n" for line in lines)):
        return shown
    parts = [list(part) for is_cut, part in groupby(shown, CUT.__eq__) if not is_cut]
    kept, end = set(), -1
    for part in parts:
        at_top = part is parts[0] and shown[0] != CUT
        start = 0 if at_top else _likest(lines, part[0], end + 1, end + 1)
        if start is None:
            continue
        at_bottom = part is parts[-1] and shown[-1] != CUT
        expected = start + len(part) - 1
        end = len(lines) if at_bottom else _likest(lines, part[-1], start, expected)
        end = expected if end is None else end
        kept.update(range(start, end + 1))
    if not kept:
        return lines
    runs = groupby(range(len(lines)), kept.__contains__)
    return [line for keep, run in runs for line in ([lines[at] for at in run] if keep else [CUT])]


def _likest(lines, line, start, expected):
    """Where `line` is now, from `start` on; of equals, the nearest to `expected`."""
    scores = {at: _likeness(line, lines[at]) for at in range(start, len(lines))}
    alike = [at for at, score in scores.items() if score >= _LEAST_LIKENESS]
    return max(alike, key=lambda at: (scores[at], -abs(at - expected)), default=None)


def _likeness(*pair):
    return SequenceMatcher(None, *(" ".join(line.split()) for line in pair), autojunk=False).ratio()
