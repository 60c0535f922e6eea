"""The command that forecasts."""

from typing import Any

import click

from epiconvex._cli.commands.running import run
from epiconvex._cli.options import (
    choice,
    fit_method,
    fitting,
    option,
    output,
    reading,
)

_METHODS = ("ensemble", "pooled", "model", "mean", "median", "growth", "renewal", "flat")


@click.command()
@reading
@fitting
@fit_method()
@option("--as-of", metavar="DATE", help="Of a history of reports, use what was known on this day.")
@option(
    "--all-regions", is_flag=True, help="Forecast every region, from fits of 182 days by default."
)
@option("--jobs", type=int, help="Processes for --all-regions. [default: all cores, if that pays]")
@option("--days", type=int, help="The days to forecast. [default: 28]")
@option("--R", "R", metavar="NUMBER|FILE", help="A scenario: future R, or a file of dates and R.")
@option("--method", type=choice(*_METHODS), help="[default: ensemble]")
@option("--library", metavar="FILE", help="A library of 56-day curves, in place of the default.")
@option("--lean", type=float, help="From -1 (slower growth) to 1 (faster). [default: 0]")
@option("--location", help="The location in hubverse.csv. [default: the region]")
@option("--target", help="The target in hubverse.csv. [default: wk inc case]")
@option("--reference-date", metavar="DATE",
        help="The Saturday of horizon 0. [default: the first after the data]")  # fmt: skip
@option("--samples", type=int, help="Sample paths to add to hubverse.csv. [default: 0]")
@output
def forecast(**options: Any) -> None:
    """Forecast the next weeks, of one region or of all.

    --out gets forecast.csv, weekly.csv, hubverse.csv and forecast.png.
    """
    if options["jobs"] and not options["all_regions"]:
        raise click.UsageError("--jobs needs --all-regions.")
    if options["all_regions"] and any(options[name] for name in ("location", "region", "imported")):
        raise click.UsageError(
            "--all-regions goes with none of --location, --region and --imported."
        )
    run("forecast", options, "forecast")
