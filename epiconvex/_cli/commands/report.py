"""The command that writes a report."""

from typing import Any

import click

from epiconvex._cli.commands.running import run
from epiconvex._cli.options import (
    choice,
    cleaning,
    holidays,
    option,
    output,
    reading,
    seed,
    sweeps,
)


@click.command()
@reading
@option("--serial-interval", metavar="SPEC", required=True,
        help="The disease: omicron, delta, influenza, measles, ebola, sars, mers, mpox, smallpox, "
             "or for early COVID-19 ma, nishiura, du. Or a file, or gamma:MEAN,SD.")  # fmt: skip
@option("--population", metavar="FILE", help="Regions and their populations, or one number.")
@option("--title", help="The page's title.")
@option("--counted", metavar="WORDS", help="What the numbers are, such as 'hospital admissions'.")
@option("--last-days", type=int, help="Fit this many last days. [default: 150]")
@option("--delay", metavar="SPEC", help="From infection to report, for R by date of infection.")
@holidays
@option("--festive-days", metavar="DATES", multiple=True, help="Dates with commas between.")
@cleaning
@option("--negatives", type=choice("redistribute", "clip"), help="[default: redistribute]")
@option("--completeness", metavar="SHARES", help="Of the last days, as 0.9,0.6,0.3.")
@option("--as-of", metavar="DATE", help="The same as --until.")
@option("--report-column", help="In a history of reports, the column of report dates.")
@option("--max-delay", type=int, help="In a history, the longest delay. [default: chosen]")
@option("--limit", type=float, help="For a concentration, the limit of detection.")
@option("--jobs", type=int, help="The number of processes. [default: all cores]")
@seed
@sweeps
@output
def report(**options: Any) -> None:
    """Write a report that can be sent on.

    FILE holds one curve or many, daily or weekly, or a history of reports. --out gets report.html,
    and regions.csv with a row per region.
    """
    run("report", options, "report")
