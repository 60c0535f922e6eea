"""The command `epiconvex`."""

import importlib.util

import click

from epiconvex import __version__
from epiconvex._cli.commands import cases, forecast, report, streams
from epiconvex._cli.interrupts import Commands, nothing_to_clear_up
from epiconvex._progress import logged


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="epiconvex")
@click.pass_context
def main(context: click.Context) -> None:
    """The daily reproduction number R from a reported case curve.

    Try: epiconvex fit --example --out out

    Exit status: 0 done, 1 bad input, 2 bad usage, 3 not converged, 130 interrupted.
    """
    if context.invoked_subcommand != "app":
        context.with_resource(logged())


main.add_command(cases.fit)
main.add_command(report.report)
main.add_command(cases.noise)
main.add_command(cases.compare_noise)
main.add_command(cases.simulate)
main.add_command(forecast.forecast)
main.add_command(streams.streams)
main.add_command(streams.ratio)
main.add_command(streams.nowcast)


@main.command()
@click.option("--port", type=click.IntRange(1, 65535), default=8000, show_default=True)
@click.option("--browser/--no-browser", default=True, help="Open the page.")
def app(port: int, browser: bool) -> None:
    """Serve a web page on this computer only, at 127.0.0.1."""
    if importlib.util.find_spec("shiny") is None:
        raise click.ClickException("The web page needs Shiny. Install it: pip install '.[app]'")
    with nothing_to_clear_up():
        from epiconvex._app.server import serve

    serve(port, browser)
