"""The command `epiconvex`."""

import importlib.util
import io
import sys
import warnings
from typing import Any

import click

from epiconvex import __version__
from epiconvex._cli.interrupts import Commands, keep_from_solvers, nothing_to_clear_up
from epiconvex._cli.options import (
    LAWS,
    choice,
    cleaning,
    column,
    epidemic,
    fit_method,
    fitting,
    holidays,
    interval,
    layout,
    option,
    output,
    own_energy,
    reading,
    until,
)
from epiconvex._errors import EpiconvexError, EpiconvexWarning


def _run(report: str, options: dict[str, Any], module: str = "reports") -> None:
    keep_from_solvers()
    with nothing_to_clear_up():
        reports = importlib.import_module(f"epiconvex._cli.{module}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # any name prints on any terminal

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EpiconvexWarning)  # each report prints its own
        try:
            status = getattr(reports, report)(options)
        except EpiconvexError as error:
            raise click.ClickException(str(error)) from None
    sys.exit(status)


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="epiconvex")
def main() -> None:
    """The daily reproduction number R from a reported case curve.

    Try: epiconvex fit --example --out out

    Exit status: 0 done, 1 bad input, 2 bad usage, 3 not converged, 130 interrupted.
    """


@main.command()
@reading
@fitting
@fit_method("--method")
@option("--interval", type=choice("auto", "revision", "posterior", "none"),
        help="The limits of R. [default: the model's own]")  # fmt: skip
@option("--draws", type=int, help="The number of posterior draws.")
@option("--all-regions", is_flag=True, help="Fit every region. With --out, a rerun resumes.")
@option("--jointly", is_flag=True, help="With --all-regions: let the regions borrow strength.")
@option("--neighbours", metavar="FILE", help="With --jointly: two columns of regions that touch.")
@option("--jobs", type=int, help="Processes for --all-regions. [default: all cores]")
@option("--scheduler", metavar="ADDRESS", help="Run --all-regions on this Dask scheduler.")
@option("--save", is_flag=True, help="With --out, also write fit.nc for ec.load.")
@output
def fit(**options: Any) -> None:
    """Estimate R and the restored curve.

    FILE is a path, a URL, or - for standard input. --out gets estimates.csv, summary.json and
    fit.png, or overview.png with --all-regions; --jointly adds shared.csv and departures.png.
    """
    if options["save"] and (options["all_regions"] or not options["out"]):
        raise click.UsageError(
            "--save needs --out and one region; --all-regions keeps checkpoints."
        )
    if (options["jobs"] or options["scheduler"]) and not options["all_regions"]:
        raise click.UsageError("--jobs and --scheduler need --all-regions.")
    if (options["jointly"] and not options["all_regions"]) or (
        options["neighbours"] and not options["jointly"]
    ):
        raise click.UsageError("--neighbours needs --jointly, and --jointly needs --all-regions.")
    source = click.get_current_context().get_parameter_source("model")
    if options["jointly"] and source == click.core.ParameterSource.DEFAULT:
        options["model"] = None
    _run("fit", options)


@main.command()
@reading
@fitting
@fit_method()
@option("--method", type=choice("huber", "bisquare", "theil-sen", "ols", "likelihood"),
        help="How to find the exponent. [default: huber]")  # fmt: skip
@option("--min-shape", type=float, help="A floor for the law's shape; paper 2 uses 1.")
@option("--residuals", type=choice("in_sample", "held_out"), help="[default: in_sample]")
@option("--compare", is_flag=True, help="Also rank six noise laws by LOO.")
@option("--all-regions", is_flag=True, help="Pool every region.")
@output
def noise(**options: Any) -> None:
    """Fit and test the law of the residuals.

    --out gets epsilon.csv, noise.json and noise.png.
    """
    _run("noise", options)


@main.command("compare-noise")
@reading
@fitting
@fit_method()
@option("--law", type=choice(*LAWS), multiple=True, help="A law to compare. [default: all]")
@option("--all-regions", is_flag=True, help="Pool every region.")
@option("--jobs", type=int, help="The number of processes. [default: all cores]")
@output
def compare_noise(**options: Any) -> None:
    """Fit under each noise law, and rank the laws on held-out days.

    --out gets laws.csv, scores.csv and laws.png.
    """
    if options["noise"] or options["correlated"]:
        raise click.UsageError("Name the laws to compare with --law, not with --noise.")
    _run("compare_noise", options)


@main.command()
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
    _run("forecast", options)


@main.command()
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
    _run("streams", options, "streams")


@main.command()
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
    _run("ratio", options, "streams")


@main.command()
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
    _run("nowcast", options, "nowcast")


@main.command()
@option("--R", "R", metavar="FILE", help="Dates and values of R, in place of the lockdown.")
@option("--R0", "R0", type=float, help="R before the lockdown. [default: 2]")
@option("--Ri", "Ri", type=float, help="R during the lockdown. [default: 0.75]")
@option("--slope", type=float, help="The steepest fall of R, per day. [default: 0.5]")
@option("--duration", type=int, help="The lockdown's days. [default: 28]")
@option("--peak", type=float, help="The largest daily incidence. [default: 10000]")
@option("--days", type=int, help="The length of the series.")
@option("--start", metavar="DATE", help="The first date.")
@option("--weekly", metavar="NAME", help="usa, france, japan, peru or south_africa.")
@option("--noise", type=choice(*LAWS, "negbin", "none"), help="[default: poisson]")
@option("--correlation", type=float, help="Of the noise on consecutive days. [default: 0]")
@option("--dispersion", type=float, help="k of the negative binomial. [default: 100]")
@epidemic
@output
def simulate(**options: Any) -> None:
    """Simulate counts with a known R.

    --out gets simulation.csv and simulation.png; without it the table is printed.
    """
    _run("simulate", options)


@main.command()
@option("--port", type=click.IntRange(1, 65535), default=8000, show_default=True)
@option("--browser/--no-browser", default=True, help="Open the page.")
def app(port: int, browser: bool) -> None:
    """Serve a web page on this computer only, at 127.0.0.1."""
    if importlib.util.find_spec("shiny") is None:
        raise click.ClickException("The web page needs Shiny. Install it: pip install '.[app]'")
    with nothing_to_clear_up():
        from epiconvex._app.server import serve

    serve(port, browser)
