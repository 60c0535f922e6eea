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


@click.command()
@reading
@fitting
@fit_method()
@option("--method", type=choice("ensemble", "mean", "median", "growth", "renewal", "flat"),
        help="[default: ensemble]")  # fmt: skip
@option("--library", metavar="FILE", help="A library of 56-day curves, in place of the default.")
@option("--lean", type=float, help="From -1 (slower growth) to 1 (faster). [default: 0]")
@option("--location", help="The location in hubverse.csv. [default: the region]")
@option("--target", help="The target in hubverse.csv. [default: wk inc case]")
@output
def forecast(**options: Any) -> None:
    """Forecast the next 28 days.

    --out gets forecast.csv, weekly.csv, hubverse.csv and forecast.png.
    """
    run("forecast", options, "forecast")
