"""The options that several commands share. Their names are those of the library's arguments.

An option that is left out arrives as None, so the library alone holds its default.
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import click
from click import option

from epiconvex._errors import EpiconvexWarning

Options: TypeAlias = dict[str, Any]
"""The options of a command as click has parsed them, by name."""
Decorator: TypeAlias = Callable[[Callable[..., None]], Callable[..., None]]

LAWS = (
    "poisson", "negative_binomial", "gaussian_power", "laplace_power", "exponential_power",
    "student_t",
)  # fmt: skip


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


def fit_method(*flags: str) -> Decorator:
    """`--fit-method`, which is also `--method` in the commands that have no other method."""
    return option(
        *flags, "--fit-method", "fit_method", type=choice("auto", "alternate", "joint"),
        help="Sweeps over blocks, or steps in all unknowns. [default: auto]",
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
one_file = _together(
    click.argument("file", required=False),
    option("--example", is_flag=True, help="Use the built-in simulated example in place of FILE."),
    column,
    layout,
    until,
)
stream_files = _together(
    click.argument("file", nargs=-1, required=True),
    option("--column", help="In a long table, the column of values."),
    layout,
    until,
)
history = _together(
    option(
        "--report-column", help="In a history of reports, the column of report dates or delays."
    ),
    option("--max-delay", type=int, help="The longest delay, in periods. [default: chosen]"),
)

serial_interval = option(
    "--serial-interval", metavar="SPEC",
    help="For early COVID-19: ma (default), nishiura, du. For its variants: delta, omicron. "
         "For other diseases: influenza, measles, ebola, sars, mers, mpox, smallpox. "
         "Or a file, gamma:MEAN,SD or lognormal:MEAN,SD[,SHIFT].",
)  # fmt: skip
form = option("--form", type=choice("case", "instantaneous"), help="[default: case]")
holidays = option("--holidays", metavar="CODE", help="Public holidays, such as FR or DE-BY.")
festive_days = option(
    "--festive-days", metavar="DATES", multiple=True,
    help="Dates with commas between; 2021-11-25:5 affects the next 5 days.",
)  # fmt: skip
gaps_and_spikes = _together(
    option("--gaps", type=choice("auto", "accumulated", "missing", "zero"),
           help="What unreported days mean. [default: auto]"),
    option("--spikes", type=choice("auto", "keep"),
           help="Leave a one-off backlog out of the fit, or keep it as new cases. [default: auto]"),
)  # fmt: skip
cleaning = _together(
    holidays,
    festive_days,
    gaps_and_spikes,
    option("--negatives", type=choice("redistribute", "clip"),
           help="What to do with negative counts. [default: redistribute]"),
    option("--completeness", metavar="SHARES", help="Of the last days, as 0.9,0.6,0.3."),
)  # fmt: skip
covariates = _together(
    option("--covariates", metavar="FILE", help="Dates, and columns of numbers to regress on."),
    option("--covariates-on", type=choice("R", "reports"), help="What they move. [default: R]"),
)

seed = option("--seed", type=int, help="The seed of all random draws. [default: 0]")
max_sweeps = option("--max-sweeps", type=int, help="Give up after this many sweeps. [default: 100]")
jobs = option("--jobs", type=int, help="The number of processes. [default: all cores]")
scheduler = option(
    "--scheduler", metavar="ADDRESS", help="Run --all-regions on this Dask scheduler."
)

model = option(
    "--model", default="epiinvert", show_default=True,
    help="epiinvert, periodic, adaptive, or a Python file that defines `model`.",
)  # fmt: skip
model_file = option("--model", metavar="FILE", help="A Python file that defines `model`.")
fit_settings = _together(
    option("--noise", type=choice(*LAWS), help="Take this law as the data term, and learn it."),
    option("--correlated", is_flag=True, help="With --noise, also learn a lag-1 correlation."),
    option("--no-weekly", is_flag=True, help="Do not correct the weekly bias."),
    option("--weight", metavar="TERM=W", multiple=True, help="A term's weight, as smooth_R=10."),
    covariates,
    form,
    serial_interval,
    option("--delay", metavar="SPEC",
           help="From infection to report, for R by date of infection with --model adaptive: a "
                "file, gamma:MEAN,SD or lognormal:MEAN,SD; join two laws with +."),
    option("--last-days", type=int, help="Fit only this many last days."),
    cleaning,
    option("--imported", metavar="COLUMN", help="The column of imported cases."),
    option("--solver", help="A CVXPY solver for every block, such as OSQP or CLARABEL."),
    option("--tolerance", type=float, help="Stop below this relative change. [default: 1e-5]"),
    max_sweeps,
    seed,
)  # fmt: skip
fit_results = _together(
    option("--interval", type=choice("auto", "revision", "posterior", "none"),
           help="The limits of R. [default: the model's own]"),
    option("--draws", type=int, help="The number of posterior draws."),
    option("--save", is_flag=True, help="With --out, also write fit.nc for ec.load."),
)  # fmt: skip
fitting = _together(one_file, model, fit_settings)

output = _together(
    option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the files here."),
    option("--csv", is_flag=True, help="Print the table, and all else to standard error."),
)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def was_typed(name: str) -> bool:
    """Whether the user gave this option, even if with the value that is its default."""
    source = click.get_current_context().get_parameter_source(name)
    return source != click.core.ParameterSource.DEFAULT


def warn_unused(options: Options, reason: str, *names: str) -> None:
    """Name those of these options that were given. They do no harm, so they are not refused."""
    for name in names:
        if options.get(name) is not None:
            message = f"{flag_of(name)} has no effect {reason}."
            warnings.warn(message, EpiconvexWarning, stacklevel=2)


def check_regions(options: Options, *of_one_region: str) -> None:
    """Refuse the options that have no effect with `--all-regions`, or without it."""
    if options["all_regions"]:
        for name in filter(options.get, of_one_region):
            raise click.UsageError(f"{flag_of(name)} is for one region. Leave out --all-regions.")
    else:
        for name in filter(options.get, ("jobs", "scheduler", "jointly")):
            raise click.UsageError(f"{flag_of(name)} needs --all-regions.")
    if options.get("save") and (options["all_regions"] or not options["out"]):
        raise click.UsageError("--save needs --out and one region.")
