import click

from opqueue.cli.options.selection import json_option


@click.command("formats", short_help="List what can be read, and how to log milliseconds.")
@click.argument("name", required=False)
@json_option
def command(name: str | None, as_json: bool) -> None:
    """List the formats, each with the configuration that logs every request to the millisecond.

    All are detected from content; --format NAME overrides that.

    \b
    Examples:
      opqueue formats
      opqueue formats nginx
    """
    from opqueue.api.formats import listed_formats
    from opqueue.api.output import show

    show(listed_formats(name), as_json)
