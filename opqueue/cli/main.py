"""The `opqueue` command: finds subcommands, and turns our errors into one line and status 2."""

import importlib
import io
import logging
import sys
from typing import Any

import click

from opqueue.cli.process import tune
from opqueue.cli.protection import protecting
from opqueue.errors import OpqueueError

# Each is a module of this package with a `command`, and imports only click until it runs.
COMMANDS = (
    "report",
    "timeline",
    "plot",
    "compare",
    "replay",
    "size",
    "ingest",
    "formats",
    "generate",
    "model",
    "design",
    "network",
)


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from opqueue.api.output import tell

        tell(record.getMessage())


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return protecting(importlib.import_module(f"opqueue.cli.{cmd_name}").command)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except OpqueueError as error:
            from opqueue.api.output import tell

            tell(f"Error: {error}")
            ctx.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="opqueue", prog_name="opqueue")
def main() -> None:
    """Queueing analysis of the request logs that you already have.

    Start with: opqueue report /var/log/nginx/access.log*
    """
    tune()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal that is not UTF-8
    logger = logging.getLogger("opqueue")
    logger.handlers = [_Teller()]
    logger.setLevel(logging.INFO)
