"""The commands that read several streams, or a history of reports."""

from typing import Any

import click

from epiconvex._cli.commands.running import run
from epiconvex._cli.options import (
    check_regions,
    cleaning,
    column,
    covariates,
    fit_method,
    fit_settings,
    holidays,
    interval,
    layout,
    option,
    output,
    own_energy,
    parallel,
    results_of_fit,
    until,
)

_files = click.argument("file", nargs=-1, required=True)
_values = option("--column", help="In a long table, the column of values.")


@click.command()
@_files
@option("--stream", metavar="COLUMN=DELAY", multiple=True, required=True,
        help="A column, and its delay from infection: a file, gamma:MEAN,SD or lognormal:MEAN,SD; "
             "join two laws with +.")  # fmt: skip
@option("--drifting", metavar="COLUMN", multiple=True, help="Its ratio to infections may drift.")
@option("--level", metavar="COLUMN", multiple=True, help="It is a concentration, not a count.")
@option("--flow", metavar="COLUMN=COLUMN", multiple=True, help="A level's column of flows.")
@option("--limit", metavar="COLUMN=VALUE", multiple=True, help="A level's limit of detection.")
@option("--horizon", type=int, help="The days to forecast. [default: 14]")
@option("--all-regions", is_flag=True, help="Fit every region, or else every plant.")
@parallel
@interval
@_values
@layout
@until
@cleaning
@holidays
@covariates
@own_energy
@output
def streams(**options: Any) -> None:
    """Estimate R by date of infection from several streams.

    A stream is named by its column, by its value in a column such as `indicator`, or by its FILE.
    --out gets estimates.csv, streams.csv, forecast.csv, streams.png, and streams.json for ec.load;
    with --all-regions, overview.png and summary.json in place of the last two.
    """
    check_regions(options, "region")
    run("streams", options, "streams")


@click.command()
@_files
@option("--first", metavar="COLUMN", required=True, help="The earlier stream, such as cases.")
@option("--second", metavar="COLUMN", required=True, help="The later one, such as deaths.")
@option("--max-delay", type=int, help="The longest lag in days. [default: 60]")
@_values
@layout
@until
@own_energy
@output
def ratio(**options: Any) -> None:
    """Estimate the delay and the ratio between two streams.

    They are named as in `streams`.
    --out gets ratio.csv, ratio.png, and ratio.json for ec.load.
    """
    run("ratio", options, "streams")


@click.command()
@click.argument("file")
@option(
    "--as-of", "--until", "as_of", metavar="DATE", help="Hide all that was reported after this day."
)
@option("--max-delay", type=int, help="The longest delay, in periods. [default: chosen]")
@option("--periods", type=int, default=1, help="Write trailing sums over this many periods.")
@option("--location", help="Write hubverse.csv, with this location.")
@option("--target", help="The target in hubverse.csv. [default: inc case]")
@option("--all-regions", is_flag=True, help="Nowcast every region. Its name is its location.")
@parallel
@option("--report-column", help="The column of report dates, or of delays.")
@column
@layout
@option("--model", help="A Python file that defines `model`: that of the nowcast, or with --fit "
                        "that of R. For R, a preset's name will do.")  # fmt: skip
@option(
    "--fit", is_flag=True, help="Also estimate R, by default the instantaneous one of adaptive."
)
@fit_settings
@fit_method("--method")
@results_of_fit
@output
def nowcast(**options: Any) -> None:
    """Complete the last days from the history of reporting.

    FILE has reference dates, with report dates or delays, or is a folder of dated snapshots.
    --out gets nowcast.csv, nowcast.png, and nowcast.json for ec.load; with --fit, fit's files too.
    The options after --fit are those of `fit`. Of them, --holidays, --seed, --solver and
    --max-sweeps act on the nowcast as well.
    """
    check_regions(options, "region", "location", "imported")
    context = click.get_current_context()
    names = [str(parameter.name) for parameter in context.command.params]
    for name in names[names.index("fit") + 1 : names.index("out")]:
        asked = context.get_parameter_source(name) != click.core.ParameterSource.DEFAULT
        if (
            asked
            and not options["fit"]
            and name not in ("holidays", "seed", "solver", "max_sweeps")
        ):
            raise click.UsageError(f"--{name.replace('_', '-')} is for R. Add --fit.")
    run("nowcast", options, "nowcast")
