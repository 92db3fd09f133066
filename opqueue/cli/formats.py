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
    from opqueue.api.formats import described_formats
    from opqueue.report.data import to_json
    from opqueue.report.render.terminal import paragraph

    formats = described_formats(name)
    if as_json:
        click.echo(to_json({"formats": formats}))
        return
    width = max(len(format["name"]) for format in formats) + 2
    for format in formats:
        also = f" (also: {', '.join(format['aliases'])})" if format["aliases"] else ""
        click.echo(paragraph(format["description"] + also, format["name"].ljust(width)))
        if format["configuration"]:  # on one line, so that it can be pasted
            click.echo(f"{'':{width}}  {format['configuration']}")
