"""What a program can rely on: flags, JSON key paths, warning codes and public names.

`python -m tests.api.surface > tests/data/surface/COMMIT.json` records it for a release.
"""

import ast
import dataclasses
import inspect
import json
import shlex
import tempfile
from pathlib import Path

import click
from click.testing import CliRunner

import opqueue
from opqueue.cli.main import main
from tests.networks import spans

PACKAGE = Path(opqueue.__file__).parent
SAMPLES = PACKAGE.parent / "sample_traces"
QUEUE = "--arrival-rate 300 --service 10ms --servers 4"
JSON_COMMANDS = [
    "report {samples}/haproxy-bursty.log.gz",
    "report {samples}/nginx-gunicorn-4.log.gz --from +10s",
    "report {samples}/three-requests.csv",
    "report {samples}/cars-every-2s.csv",
    "report {scratch}/spans.json",
    "timeline {samples}/haproxy-bursty.log.gz --every 30s",
    "timeline {samples}/three-requests.csv --at 2.5",
    "compare {samples}/haproxy-bursty.log.gz {samples}/nginx-gunicorn-4.log.gz",
    "replay {samples}/haproxy-bursty.log.gz --to-servers 6 --capacity 20",
    "replay {samples}/haproxy-bursty.log.gz --to-servers 5,6",
    "size {samples}/haproxy-bursty.log.gz --target p99<400ms --every 30s",
    "formats",
    "formats nginx",
    "model M/M/4 --arrival-rate 300 --service 10ms",
    "model M/M/c --arrival-rate 300 --service 10ms --target p99<60ms",
    "model M/M/1 --class a:rate=3,service=50ms --class b:rate=5,service=0.1",
    f"design pooling {QUEUE}",
    f"design staffing {QUEUE}",
    f"design rush {QUEUE}",
    f"design speed {QUEUE}",
    "design routing --arrival-rate 90 --backend a:service=8ms --backend b:service=20ms",
    "design priority {samples}/haproxy-bursty.log.gz",
    "network solve {samples}/networks/interactive.toml --population 1:5",
    "network solve {samples}/networks/mixed.toml",
    "network solve {samples}/networks/series.toml",
    "network measure {scratch}/spans.json --pool db=2",
]
# The keys under these are names from the input.
BY_NAME = {
    "classes",
    "stations",
    "per_server",
    "class_bands",
    "routes",
    "calls",
    "values",
    "responses",
}


def commands(group=main, path=()):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


def flags():
    """Each flag, with whether it takes a value and repeats; and each word that it offers."""
    for name, command in commands():
        for option in (p for p in command.params if isinstance(p, click.Option)):
            kind = "flag" if option.is_flag else "repeated" if option.multiple else "value"
            for word in option.opts:
                yield f"{name} {word} ({kind})"
                if option.multiple:  # it can still be given once
                    yield f"{name} {word} (value)"
                yield from (f"{name} {word} {c}" for c in getattr(option.type, "choices", ()))


def required():
    for name, command in commands():
        yield from (f"{name} {param.opts[0]}" for param in command.params if param.required)


def key_paths(value, path="", by_name=False):
    if isinstance(value, list):
        for item in value:
            yield from key_paths(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            inner = f"{path}.{'*' if by_name else key}"
            yield inner
            yield from key_paths(item, inner, key in BY_NAME and not by_name)


def json_keys(line):
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "spans.json").write_text(json.dumps(spans.otlp(_two_services())))
        words = [word.format(samples=SAMPLES, scratch=scratch) for word in shlex.split(line)]
        result = CliRunner().invoke(main, [*words, "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return set(key_paths(json.loads(result.stdout)))


def _two_services():
    for n in range(300):
        at = n * 10_000 + n * n % 7 * 1000
        yield spans.Span("a", None, "web", at, at + 9000 + n % 5 * 900, trace=f"t{n}")
        yield spans.Span("b", "a", "db", at + 1000, at + 4000 + n % 3 * 900, trace=f"t{n}")


def warning_codes():
    """The first argument of every `Notice` in the source."""
    for module in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(module.read_text(encoding="utf-8"))):
            is_notice = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Notice"
            if is_notice and node.args:
                assert isinstance(node.args[0], ast.Constant), f"{module}: spell the code out"
                yield node.args[0].value


def public_names():
    """Each name, with its members, and each parameter with its place and default."""
    for module in (opqueue, opqueue.models):
        for name in module.__all__:
            yield from _described(f"{module.__name__}.{name}", getattr(module, name))
    trace = opqueue.read(SAMPLES / "three-requests.csv")
    yield from _described("replay()", type(opqueue.replay(trace)))
    yield from _described("size()", type(opqueue.size(trace, "mean<9")))


def _described(name, value):
    yield name
    if inspect.isfunction(value) or name.endswith(("Backend", "RequestClass")):
        for at, parameter in enumerate(inspect.signature(value).parameters.values()):
            place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{at}: "
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            yield f"{name}({place}{parameter.name}{default})"
    if inspect.isclass(value):
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        members = {*(field.name for field in fields), *vars(value)}
        if value is opqueue.Trace:
            members = {"to_arrow", "to_pandas"}
        for member in (member for member in members if not member.startswith("_")):
            yield from _described(f"{name}.{member}", getattr(value, member, None))


if __name__ == "__main__":
    parts = {"flags": flags, "required": required, "codes": warning_codes, "names": public_names}
    surface = {name: sorted(set(part())) for name, part in parts.items()}
    surface["json"] = {line: " ".join(sorted(json_keys(line))) for line in JSON_COMMANDS}
    print(json.dumps(surface, indent=0))
