"""The options that several commands share. Their names are those of the library."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


option = click.option

LAWS = (
    "poisson", "negative_binomial", "gaussian_power", "laplace_power", "exponential_power",
    "student_t",
)  # fmt: skip
READING = (
    "column", "date_column", "region_column", "cumulative", "line_list", "dayfirst", "weeks",
    "decimal", "encoding", "sheet", "last_date", "period_label", "daily_means",
)  # fmt: skip

layout = _together(
    option("--region", help="The region, or column, to read."),
    option("--where", metavar="COLUMN=VALUE", multiple=True,
           help="Keep only the rows with this value, such as age=00+."),
    option("--sum-over", metavar="COLUMN", multiple=True,
           help="Add up the rows that differ in this column; of regions, for the whole."),
    option("--date-column", help="The column of dates."),
    option("--region-column", help="The column of regions."),
    option("--cumulative/--daily", default=None, help="Whether the counts are running totals."),
    option("--daily-means/--totals", default=None, help="What a weekly row holds."),
    option("--period-label", type=choice("end", "start"),
           help="The day whose date a weekly total carries. [default: end]"),
    option("--last-date", metavar="DATE",
           help="All is reported up to this day, so a date without a row has no cases."),
    option("--line-list", is_flag=True, default=None, help="Each row is one case."),
    option("--dayfirst/--monthfirst", default=None, help="The order in dates like 01/02/2021."),
    option("--weeks", type=choice("iso", "cdc"), help="The meaning of labels like 2021-W05."),
    option("--decimal", type=choice(".", ","), help="The decimal mark."),
    option("--encoding", help="The text encoding."),
    option("--sheet", help="The sheet of a workbook."),
)  # fmt: skip
column = option("--column", help="The column of counts.")
until = option("--until", metavar="DATE", help="Ignore the reports after this day.")

reading = _together(
    click.argument("file", required=False),
    option("--example", is_flag=True, help="Use the built-in simulated example in place of FILE."),
    column,
    layout,
    until,
)  # fmt: skip

interval = option(
    "--serial-interval", metavar="SPEC",
    help="For early COVID-19: ma (default), nishiura, du. For its variants: delta, omicron. "
         "For other diseases: influenza, measles, ebola, sars, mers, mpox, smallpox. "
         "Or a file, gamma:MEAN,SD or lognormal:MEAN,SD[,SHIFT].",
)  # fmt: skip
seed = option("--seed", type=int, help="The seed of all random draws. [default: 0]")
sweeps = option("--max-sweeps", type=int, help="Give up after this many sweeps. [default: 100]")
cleaning = _together(
    option("--gaps", type=choice("auto", "accumulated", "missing", "zero"),
           help="What unreported days mean. [default: auto]"),
    option("--spikes", type=choice("auto", "keep"),
           help="Leave a one-off backlog out of the fit, or keep it as new cases. [default: auto]"),
)  # fmt: skip
holidays = option("--holidays", metavar="CODE", help="Public holidays, such as FR or DE-BY.")
own_energy = _together(
    option("--model", metavar="FILE", help="A Python file that defines `model`."), seed, sweeps
)

epidemic = _together(
    option("--form", type=choice("case", "instantaneous"), help="[default: case]"),
    interval,
    holidays,
    option("--festive-days", metavar="DATES", multiple=True,
           help="Dates with commas between; 2021-11-25:5 affects the next 5 days."),
    seed,
)  # fmt: skip

covariates = _together(
    option("--covariates", metavar="FILE", help="Dates, and columns of numbers to regress on."),
    option("--covariates-on", type=choice("R", "reports"), help="What they move. [default: R]"),
)
parallel = _together(
    option("--jobs", type=int, help="Processes for --all-regions. [default: all cores]"),
    option("--scheduler", metavar="ADDRESS", help="Run --all-regions on this Dask scheduler."),
)
results_of_fit = _together(
    option("--interval", type=choice("auto", "revision", "posterior", "none"),
           help="The limits of R. [default: the model's own]"),
    option("--draws", type=int, help="The number of posterior draws."),
    option("--save", is_flag=True, help="With --out, also write fit.nc for ec.load."),
)  # fmt: skip

fit_settings = _together(
    option("--noise", type=choice(*LAWS), help="Take this law as the data term, and learn it."),
    option("--correlated", is_flag=True, help="With --noise, also learn a lag-1 correlation."),
    option("--no-weekly", is_flag=True, help="Do not correct the weekly bias."),
    option("--weight", metavar="TERM=W", multiple=True, help="A term's weight, as smooth_R=10."),
    covariates,
    epidemic,
    option("--delay", metavar="SPEC",
           help="From infection to report, for R by date of infection with --model adaptive: a "
                "file, gamma:MEAN,SD or lognormal:MEAN,SD; join two laws with +."),
    option("--last-days", type=int, help="Fit only this many last days."),
    cleaning,
    option("--negatives", type=choice("redistribute", "clip"),
           help="What to do with negative counts. [default: redistribute]"),
    option("--imported", metavar="COLUMN", help="The column of imported cases."),
    option("--completeness", metavar="SHARES", help="Of the last days, as 0.9,0.6,0.3."),
    option("--solver", help="A CVXPY solver for every block, such as OSQP or CLARABEL."),
    option("--tolerance", type=float, help="Stop below this relative change. [default: 1e-5]"),
    sweeps,
)  # fmt: skip
fitting = _together(
    option("--model", default="epiinvert", show_default=True,
           help="epiinvert, periodic, adaptive, or a Python file that defines `model`."),
    fit_settings,
)  # fmt: skip


def check_regions(options: dict[str, Any], *of_one_region: str) -> None:
    """Refuse the options that have no effect with `--all-regions`, or without it."""
    if not options["all_regions"] and (options["jobs"] or options["scheduler"]):
        raise click.UsageError("--jobs and --scheduler need --all-regions.")
    for name in of_one_region if options["all_regions"] else ():
        if options[name]:
            raise click.UsageError(f"--{name} is for one region. Leave out --all-regions.")
    if options.get("save") and (options["all_regions"] or not options["out"]):
        raise click.UsageError("--save needs --out and one region.")


def fit_method(*flags: str) -> Decorator:
    """Some commands have a `--method` of their own."""
    return option(
        *flags, "--fit-method", "fit_method", type=choice("auto", "alternate", "joint"),
        help="Sweeps over blocks, or steps in all unknowns. [default: auto]",
    )  # fmt: skip


output = _together(
    option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the files here."),
    option("--csv", is_flag=True, help="Print the table, and all else to standard error."),
)
