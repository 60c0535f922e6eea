"""The command `epiconvex`: the options and the help of each subcommand.

This file imports nothing heavy, so that `--help` is quick. The work is done in the files beside it.
"""

import importlib.util
import io
import pkgutil
import sys

import click
from click import option

from epiconvex import __version__
from epiconvex._cli import options as shared
from epiconvex._cli.interrupts import Commands, keep_from_solvers, nothing_to_clear_up
from epiconvex._cli.options import LAWS, Options, check_regions, choice, flag_of, was_typed
from epiconvex._errors import EpiconvexError, quietly
from epiconvex._progress import logged

_FORECASTERS = ("ensemble", "pooled", "model", "mean", "median", "growth", "renewal", "flat")


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="epiconvex")
def main() -> None:
    """The daily reproduction number R from a reported case curve.

    Try: epiconvex fit --example --out out

    Exit status: 0 done, 1 bad input, 2 bad usage, 3 not converged, 130 interrupted.
    """


def _run(work: str, options: Options) -> None:
    """Import the function `work`, given as "file:name", call it, and deliver its output."""
    keep_from_solvers()
    with nothing_to_clear_up():
        from epiconvex._cli.delivery import deliver, with_warnings

        function = pkgutil.resolve_name(f"epiconvex._cli.{work}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A region's name must print even on a terminal that lacks its letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with logged():
            status = quietly(deliver, with_warnings(function, options), options)
    except EpiconvexError as error:
        raise click.ClickException(str(error)) from None
    sys.exit(status)


@main.command()
@shared.fitting
@shared.fit_method("--method")
@shared.fit_results
@option("--all-regions", is_flag=True, help="Fit every region. With --out, a rerun resumes.")
@option("--jointly", is_flag=True, help="With --all-regions: let the regions borrow strength.")
@option("--neighbours", metavar="FILE", help="With --jointly: two columns of regions that touch.")
@shared.jobs
@shared.scheduler
@shared.output
def fit(**options: object) -> None:
    """Estimate R and the restored curve.

    FILE is a path, a URL, or - for standard input. --out gets estimates.csv, summary.json and
    fit.png, or overview.png with --all-regions; --jointly adds shared.csv and departures.png.
    """
    check_regions(options)
    if options["neighbours"] and not options["jointly"]:
        raise click.UsageError("--neighbours needs --jointly.")
    if options["jointly"] and not was_typed("model"):
        options["model"] = None
    _run("cases:fit", options)


@main.command()
@shared.one_file
@option("--serial-interval", metavar="SPEC", required=True,
        help="The disease: omicron, delta, influenza, measles, ebola, sars, mers, mpox, smallpox, "
             "or for early COVID-19 ma, nishiura, du. Or a file, or gamma:MEAN,SD.")  # fmt: skip
@option("--population", metavar="FILE", help="Regions and their populations, or one number.")
@option("--title", help="The page's title.")
@option("--counted", metavar="WORDS", help="What the numbers are, such as 'hospital admissions'.")
@option("--last-days", type=int, help="Fit this many last days. [default: 150]")
@option("--delay", metavar="SPEC", help="From infection to report, for R by date of infection.")
@shared.cleaning
@option("--as-of", metavar="DATE", help="The same as --until.")
@shared.history
@option("--limit", type=float, help="For a concentration, the limit of detection.")
@shared.jobs
@shared.seed
@shared.max_sweeps
@shared.output
def report(**options: object) -> None:
    """Write a report that can be sent on.

    FILE holds one curve or many, daily or weekly, or a history of reports. --out gets report.html,
    and regions.csv with a row per region.
    """
    _run("cases:report", options)


@main.command()
@shared.fitting
@shared.fit_method()
@option("--method", type=choice("huber", "bisquare", "theil-sen", "ols", "likelihood"),
        help="How to find the exponent. [default: huber]")  # fmt: skip
@option("--min-shape", type=float, help="A floor for the law's shape; paper 2 uses 1.")
@option("--residuals", type=choice("in_sample", "held_out"), help="[default: in_sample]")
@option("--compare", is_flag=True, help="Also rank six noise laws by LOO.")
@option("--all-regions", is_flag=True, help="Pool every region.")
@shared.output
def noise(**options: object) -> None:
    """Fit and test the law of the residuals.

    --out gets epsilon.csv, noise.json and noise.png.
    """
    _run("cases:noise", options | {"interval": "none"})


@main.command("compare-noise")
@shared.fitting
@shared.fit_method()
@option("--law", type=choice(*LAWS), multiple=True, help="A law to compare. [default: all]")
@option("--all-regions", is_flag=True, help="Pool every region.")
@shared.jobs
@shared.output
def compare_noise(**options: object) -> None:
    """Fit under each noise law, and rank the laws on held-out days.

    --out gets laws.csv, scores.csv and laws.png.
    """
    if options["noise"] or options["correlated"]:
        raise click.UsageError(
            "Name the laws to compare with --law, not with --noise or --correlated."
        )
    _run("cases:compare_noise", options)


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
@shared.form
@shared.serial_interval
@shared.holidays
@shared.festive_days
@shared.seed
@shared.output
def simulate(**options: object) -> None:
    """Simulate counts with a known R.

    --out gets simulation.csv and simulation.png; without it the table is printed.
    """
    _run("cases:simulate", options | {"csv": options["csv"] or not options["out"]})


@main.command()
@shared.fitting
@shared.fit_method()
@option("--as-of", metavar="DATE", help="Of a history of reports, use what was known on this day.")
@shared.history
@option(
    "--all-regions", is_flag=True, help="Forecast every region, from fits of 182 days by default."
)
@option("--jobs", type=int, help="Processes for --all-regions. [default: all cores, if that pays]")
@option("--days", type=int, help="The days to forecast. [default: 28]")
@option("--R", "R", metavar="NUMBER|FILE", help="A scenario: future R, or a file of dates and R.")
@option("--method", type=choice(*_FORECASTERS), help="[default: ensemble]")
@option("--library", metavar="FILE", help="A library of 56-day curves, in place of the default.")
@option("--lean", type=float, help="From -1 (slower growth) to 1 (faster). [default: 0]")
@option("--location", help="The location in hubverse.csv. [default: the region]")
@option("--target", help="The target in hubverse.csv. [default: wk inc case]")
@option("--reference-date", metavar="DATE",
        help="The Saturday of horizon 0. [default: the first after the data]")  # fmt: skip
@option("--samples", type=int, help="Sample paths to add to hubverse.csv. [default: 0]")
@shared.output
def forecast(**options: object) -> None:
    """Forecast the next weeks, of one region or of all.

    A history of reports is nowcast first.
    --out gets forecast.csv, weekly.csv, hubverse.csv and forecast.png.
    """
    check_regions(options, "region", "location", "imported")
    _run("forecast:forecast", options | {"interval": "none"})


@main.command()
@option("--stream", metavar="COLUMN=DELAY", multiple=True, required=True,
        help="A column, and its delay from infection: a file, gamma:MEAN,SD or lognormal:MEAN,SD; "
             "join two laws with +.")  # fmt: skip
@option("--drifting", metavar="COLUMN", multiple=True, help="Its ratio to infections may drift.")
@option("--level", metavar="COLUMN", multiple=True, help="It is a concentration, not a count.")
@option("--flow", metavar="COLUMN=COLUMN", multiple=True, help="A level's column of flows.")
@option("--limit", metavar="COLUMN=VALUE", multiple=True, help="A level's limit of detection.")
@option("--horizon", type=int, help="The days to forecast. [default: 14]")
@option("--all-regions", is_flag=True, help="Fit every region, or else every plant.")
@shared.jobs
@shared.scheduler
@shared.serial_interval
@shared.stream_files
@shared.gaps_and_spikes
@shared.holidays
@shared.covariates
@shared.model_file
@shared.seed
@shared.max_sweeps
@shared.output
def streams(**options: object) -> None:
    """Estimate R by date of infection from several streams.

    A stream is named by its column, by its value in a column such as `indicator`, or by its FILE.
    --out gets estimates.csv, streams.csv, forecast.csv, streams.png, and streams.json for ec.load;
    with --all-regions, overview.png and summary.json in place of the last two.
    """
    check_regions(options, "region")
    _run("streams:streams", options)


@main.command()
@option("--first", metavar="COLUMN", required=True, help="The earlier stream, such as cases.")
@option("--second", metavar="COLUMN", required=True, help="The later one, such as deaths.")
@option("--max-delay", type=int, help="The longest lag in days. [default: 60]")
@shared.stream_files
@shared.model_file
@shared.seed
@shared.max_sweeps
@shared.output
def ratio(**options: object) -> None:
    """Estimate the delay and the ratio between two streams.

    They are named as in `streams`.
    --out gets ratio.csv, ratio.png, and ratio.json for ec.load.
    """
    _run("streams:ratio", options)


@main.command()
@click.argument("file")
@option(
    "--as-of", "--until", "as_of", metavar="DATE", help="Hide all that was reported after this day."
)
@shared.history
@option("--periods", type=int, default=1, help="Write trailing sums over this many periods.")
@option("--location", help="Write hubverse.csv, with this location.")
@option("--target", help="The target in hubverse.csv. [default: inc case]")
@option("--all-regions", is_flag=True, help="Nowcast every region. Its name is its location.")
@shared.jobs
@shared.scheduler
@shared.column
@shared.layout
@option("--model", help="A Python file that defines `model`: that of the nowcast, or with --fit "
                        "that of R. For R, a preset's name will do.")  # fmt: skip
@option(
    "--fit", is_flag=True, help="Also estimate R, by default the instantaneous one of adaptive."
)
@shared.fit_settings
@shared.fit_method("--method")
@shared.fit_results
@shared.output
def nowcast(**options: object) -> None:
    """Complete the last days from the history of reporting.

    FILE has reference dates, with report dates or delays, or is a folder of dated snapshots.
    --out gets nowcast.csv, nowcast.png, and nowcast.json for ec.load; with --fit, fit's files too.
    The options after --fit are those of `fit`. Of them, --holidays, --seed, --solver and
    --max-sweeps act on the nowcast as well.
    """
    check_regions(options, "region", "location", "imported")
    if not options["fit"]:
        names = [str(parameter.name) for parameter in click.get_current_context().command.params]
        for name in filter(was_typed, names[names.index("fit") + 1 : names.index("out")]):
            if name not in ("holidays", "seed", "solver", "max_sweeps"):
                raise click.UsageError(f"{flag_of(name)} is for R. Add --fit.")
    _run("nowcast:nowcast", options)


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
