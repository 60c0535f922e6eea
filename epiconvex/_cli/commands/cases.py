"""The commands that fit, study or simulate a case curve."""

from typing import Any

import click

from epiconvex._cli.commands.running import run
from epiconvex._cli.options import (
    LAWS,
    check_regions,
    choice,
    epidemic,
    fit_method,
    fitting,
    option,
    output,
    parallel,
    reading,
    results_of_fit,
)


@click.command()
@reading
@fitting
@fit_method("--method")
@results_of_fit
@option("--all-regions", is_flag=True, help="Fit every region. With --out, a rerun resumes.")
@option("--jointly", is_flag=True, help="With --all-regions: let the regions borrow strength.")
@option("--neighbours", metavar="FILE", help="With --jointly: two columns of regions that touch.")
@parallel
@output
def fit(**options: Any) -> None:
    """Estimate R and the restored curve.

    FILE is a path, a URL, or - for standard input. --out gets estimates.csv, summary.json and
    fit.png, or overview.png with --all-regions; --jointly adds shared.csv and departures.png.
    """
    check_regions(options)
    if (options["jointly"] and not options["all_regions"]) or (
        options["neighbours"] and not options["jointly"]
    ):
        raise click.UsageError("--neighbours needs --jointly, and --jointly needs --all-regions.")
    source = click.get_current_context().get_parameter_source("model")
    if options["jointly"] and source == click.core.ParameterSource.DEFAULT:
        options["model"] = None
    run("fit", options)


@click.command()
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
    run("noise", options)


@click.command("compare-noise")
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
    run("compare_noise", options)


@click.command()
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
    run("simulate", options)
