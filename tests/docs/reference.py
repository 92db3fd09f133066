"""Makes docs/commands.md from the commands' own help."""

import inspect
import re
import textwrap

import click

from tests.api.surface import commands
from tests.docs.transcripts import printed

_OPENING = """\
# Commands

<!-- `make docs` writes this page from the commands' help. Edit the help, not the page. -->

Which command does what, and which options does it take?

```console
$ opqueue --help
{help}```

`opqueue COMMAND --help` prints a command's section of this page. Results go to standard output;
progress, [warnings](warnings.md) and errors go to standard error. The exit status is 0 when done,
1 when a `--require` is not met, and 2 for bad usage or input. Square brackets after an option's
description hold its default or its range."""

_SHARED = """\
## Reading options

Every command that reads a log takes these. [Reading logs](reading.md#options) says when you need
them, and [Measures](measures.md#windows-and-filters) explains windows and filters."""


def reference():
    options = {name: _options(command) for name, command in commands()}
    readers = [rows for rows in options.values() if any("`--log-format" in row for row in rows)]
    shared = [row for row in readers[0] if all(row in rows for rows in readers)]
    shared = [row for row in shared if "`--json" not in row]
    parts = [_OPENING.format(help=printed("opqueue --help")[1])]
    for name, command in commands():
        reads = options[name] in readers
        usage = " ".join(command.collect_usage_pieces(click.Context(command)))
        parts += [f"## {name}", f"```text\nopqueue {name} {usage}\n```", *_prose(command.help)]
        parts.append(_table(row for row in options[name] if not (reads and row in shared)))
        parts += _prose(command.epilog or "")
        if reads:
            parts.append("It also takes the [reading options](#reading-options).")
    return "\n\n".join([*parts, _SHARED, _table(shared)]) + "\n"


def _options(command):
    context = click.Context(command)
    options = (param for param in command.params if isinstance(param, click.Option))
    records = filter(None, (option.get_help_record(context) for option in options))
    return [_row(f"`{flag}`", _escaped(" ".join(text.split()))) for flag, text in records]


def _row(*cells):
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _table(rows):
    return "\n".join(["| Option | Meaning |", "|---|---|", *rows])


def _escaped(text):
    return re.sub(r"[*<]", r"\\\g<0>", text)


def _prose(help):
    """click keeps the lines of a paragraph that begins with a backspace; so does a code block."""
    for paragraph in filter(None, inspect.cleandoc(help).split("\n\n")):
        if paragraph.startswith("\b\n"):
            title, _, body = paragraph.removeprefix("\b\n").partition("\n")
            language = "sh" if title.startswith("Example") else "text"
            yield f"{title}\n\n```{language}\n{textwrap.dedent(body)}\n```"
        else:
            yield _escaped(paragraph)
