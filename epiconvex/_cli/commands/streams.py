"""The commands that read several streams, or a history of reports."""

from typing import Any

import click

from epiconvex._cli.commands.running import run
from epiconvex._cli.options import (
    cleaning,
    column,
    holidays,
    interval,
    layout,
    option,
    output,
    own_energy,
    until,
)


@click.command()
@click.argument("file")
@option("--stream", metavar="COLUMN=DELAY", multiple=True, required=True,
        help="A column, and its delay from infection: a file, gamma:MEAN,SD or lognormal:MEAN,SD; "
             "join two laws with +.")  # fmt: skip
@option("--drifting", metavar="COLUMN", multiple=True, help="Its ratio to infections may drift.")
@option("--level", metavar="COLUMN", multiple=True, help="It is a concentration, not a count.")
@option("--flow", metavar="COLUMN=COLUMN", multiple=True, help="A level's column of flows.")
@option("--limit", metavar="COLUMN=VALUE", multiple=True, help="A level's limit of detection.")
@option("--horizon", type=int, help="The days to forecast. [default: 14]")
@interval
@layout
@until
@cleaning
@holidays
@own_energy
@output
def streams(**options: Any) -> None:
    """Estimate R by date of infection from several columns.

    --out gets estimates.csv, streams.csv, forecast.csv, streams.png, and streams.json for ec.load.
    """
    run("streams", options, "streams")


@click.command()
@click.argument("file")
@option("--first", metavar="COLUMN", required=True, help="The earlier stream, such as cases.")
@option("--second", metavar="COLUMN", required=True, help="The later one, such as deaths.")
@option("--max-delay", type=int, help="The longest lag in days. [default: 60]")
@layout
@until
@own_energy
@output
def ratio(**options: Any) -> None:
    """Estimate the delay and the ratio between two columns.

    --out gets ratio.csv, ratio.png, and ratio.json for ec.load.
    """
    run("ratio", options, "streams")


@click.command()
@click.argument("file")
@option("--as-of", metavar="DATE", help="Hide all that was reported after this day.")
@option("--max-delay", type=int, help="The longest delay, in periods. [default: chosen]")
@option("--periods", type=int, default=1, help="Write trailing sums over this many periods.")
@option("--fit", is_flag=True, help="Also estimate the instantaneous R, with adaptive.")
@interval
@option("--delay", metavar="SPEC", help="With --fit: from infection to the reference date.")
@option("--location", help="Write hubverse.csv, with this location.")
@option("--target", help="The target in hubverse.csv. [default: inc case]")
@option("--report-column", help="The column of report dates.")
@column
@layout
@own_energy
@output
def nowcast(**options: Any) -> None:
    """Complete the last days from the history of reporting.

    FILE has a reference date and a report date on each row, or is a folder of dated snapshots.
    --out gets nowcast.csv, nowcast.png, and nowcast.json for ec.load; with --fit, fit's files too.
    """
    run("nowcast", options, "nowcast")
