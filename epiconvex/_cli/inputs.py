"""From a command's options to the library's data, model and arguments."""

from __future__ import annotations

from dataclasses import fields
from typing import TypeAlias

import pandas as pd

import epiconvex as ec
from epiconvex._cli.options import Options, flag_of, warn_unused
from epiconvex._data.read.covariates import read_covariates
from epiconvex._data.read.dates import as_day
from epiconvex._data.read.incidence import read_sound_regions
from epiconvex._data.read.options import Options as ReadingOptions
from epiconvex._data.read.options import parse_where
from epiconvex._data.read.reader import open_table
from epiconvex._data.read.table import Table
from epiconvex._data.read.triangle import is_folder, known_on
from epiconvex._errors import parse_number, parse_numbers
from epiconvex._files import check_folder
from epiconvex._model.model import without_weekly
from epiconvex._problems.cases.request import as_model

Opened: TypeAlias = Table | str | pd.Series
"""An open file, the name of a folder, or the counts of the example."""

# `fit` takes these options just as they were typed.
_OF_FIT = (
    "form", "holidays", "seed", "last_days", "gaps", "negatives", "period_label", "solver",
    "tolerance", "max_sweeps", "interval", "draws", "spikes", "delay",
)  # fmt: skip
OF_NOWCAST = ("max_delay", "seed", "max_sweeps", "holidays", "solver")
# These say how dates and numbers are written, so they hold for a file of covariates too.
_SPELLING = ("dayfirst", "weeks", "decimal", "encoding")
_DAYS_AFTER_FESTIVE = "2"  # `fit` takes the same for a date that comes without a number.


def given(options: Options, *names: str) -> Options:
    """Those of these options that the user has set."""
    return {name: options[name] for name in names if options.get(name) not in (None, ())}


def fit_arguments(options: Options) -> Options:
    arguments = given(options, *_OF_FIT)
    if method := options.get("fit_method"):
        arguments["method"] = method
    if options.get("example"):
        arguments.setdefault("holidays", "FR")  # The example was simulated with France's holidays.
    if spec := options["serial_interval"]:
        arguments["serial_interval"] = serial_interval(spec)
    if shares := options.get("completeness"):
        arguments["completeness"] = parse_numbers("--completeness", shares)
    if options["festive_days"]:
        entries = (entry.partition(":") for entry in ",".join(options["festive_days"]).split(","))
        arguments["festive_days"] = {
            day.strip(): parse_number("--festive-days", days_after or _DAYS_AFTER_FESTIVE)
            for day, _, days_after in entries
        }
    return arguments


def serial_interval(spec: str) -> ec.SerialInterval | str:
    """A law with its moments is built here. The library itself takes a name or a file."""
    law, colon, text = spec.partition(":")
    if not colon or law not in ("gamma", "lognormal"):
        return spec
    moments = parse_numbers("--serial-interval", text)
    if len(moments) not in ((2,) if law == "gamma" else (2, 3)):
        raise ec.EpiconvexError("Write gamma:MEAN,SD or lognormal:MEAN,SD[,SHIFT].")
    return getattr(ec.SerialInterval, law)(*moments)


def chosen_model(options: Options) -> ec.Model:
    """The model of `--model`, with the changes that the other options ask for."""
    is_preset = options["model"] in ec.presets.__all__
    if options.get("jointly") and (is_preset or options["noise"] or options["no_weekly"]):
        raise ec.EpiconvexError(
            "--jointly has a model of its own. Leave out the preset, --noise and --no-weekly, or "
            "give --model a file that builds on ec.presets.regions()."
        )
    model = as_model(options["model"] or ec.presets.regions, options["form"])
    for setting in options["weight"]:
        term, _, weight = setting.partition("=")
        model = model.with_weight(term, parse_number(f"--weight {term}=W", weight))
    if options["noise"]:
        model = model.with_noise(options["noise"], correlated=options["correlated"])
    elif options["correlated"]:
        raise ec.EpiconvexError("--correlated needs a law. Add --noise negative_binomial, say.")
    return with_covariates(without_weekly(model) if options["no_weekly"] else model, options)


def with_covariates(model: ec.Model, options: Options) -> ec.Model:
    if not options["covariates"]:
        if options["covariates_on"]:
            raise ec.EpiconvexError("--covariates-on needs --covariates.")
        return model
    spelling = ReadingOptions(**given(options, *_SPELLING))
    try:
        table = read_covariates(options["covariates"], spelling, options["region"])
    except ec.EpiconvexError as error:
        raise ec.EpiconvexError(f"In {options['covariates']}: {error}") from None
    return model.with_covariates(table, on=options["covariates_on"] or "R")


def reading_arguments(options: Options) -> Options:
    arguments = given(options, *(field.name for field in fields(ReadingOptions)))
    if options["where"]:
        arguments["where"] = parse_where(options["where"])
    return arguments


def source_of(options: Options) -> str | pd.Series:
    """FILE, or the counts of `--example`."""
    if bool(options.get("example")) == (options["file"] is not None):
        raise ec.EpiconvexError(
            "Give one input: a FILE, a URL, - for standard input, or --example."
        )
    if options["file"] is not None:
        return options["file"]
    for name in reading_arguments(options) | given(options, "imported", "report_column"):
        if name not in _SPELLING:
            raise ec.EpiconvexError(
                f"{flag_of(name)} is about a file, and --example reads none. Leave one out."
            )
    if not options.get("covariates"):  # The reader itself names `weeks` and `encoding`.
        warn_unused(options, "with --example, which reads no file", "dayfirst", "decimal")
    return ec.example().cases


def opened(options: Options) -> Opened:
    """The input, in a form that can be read more than once, as standard input cannot."""
    source = source_of(options)
    if isinstance(source, pd.Series) or is_folder(source):
        return source
    return open_table(source, ReadingOptions(**reading_arguments(options)))


def cut(data: pd.Series | pd.DataFrame, options: Options) -> pd.Series | pd.DataFrame:
    """The days up to `--until`."""
    return data.loc[: as_day(options["until"], "--until")] if options["until"] else data


def read_one(source: Opened, options: Options) -> tuple[pd.Series, Options]:
    """One region's cases, and the arguments of `fit`, among which are its imported cases."""
    arguments, reading = fit_arguments(options), reading_arguments(options)
    cases = ec.read_incidence(source, region=options["region"], **reading)
    if column := options["imported"]:
        reading |= {"column": column, "line_list": None}
        imported, _ = read_sound_regions(source, **reading)
        # One column means that the regions were columns, and this is another of them.
        region = options["region"] if imported.shape[1] > 1 else None
        arguments["imported"] = ec.read_incidence(source, region=region, **reading)
    return cut(cases, options), arguments


def imported_history(
    source: Opened, reading: Options, column: str | None, as_of: str | None
) -> Options:
    """The argument `imported` of `fit`, from this column of a history of reports, if any."""
    if not column:
        return {}
    triangle = ec.read_triangle(source, **reading | {"column": column, "line_list": None})
    return {"imported": known_on(triangle, as_of)}


def read_all(options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    """The regions that can be read, and why each other one cannot."""
    if options["region"] or options["imported"]:
        raise ec.EpiconvexError("--all-regions goes with neither --region nor --imported.")
    regions, faults = read_sound_regions(opened(options), **reading_arguments(options))
    return cut(regions, options), faults


def fit_one(options: Options) -> ec.Fit:
    model = chosen_model(options)
    cases, arguments = read_one(opened(options), options)
    return ec.fit(cases, model, **arguments)


def fit_all(options: Options) -> ec.Fits:
    """With `--out`, each finished fit is kept there, so that a rerun resumes."""
    if checkpoints := options["out"] and options["out"] / "checkpoints":
        check_folder(checkpoints)
    model = chosen_model(options)
    regions, faults = read_all(options)
    arguments = fit_arguments(options)
    arguments |= {"jobs": options.get("jobs"), "client": options.get("scheduler")}
    if options.get("jointly"):
        fits = ec.fit_jointly(regions, neighbours=options["neighbours"], model=model, **arguments)
    else:
        fits = ec.fit_many(regions, model, checkpoint=checkpoints, **arguments)
    fits.failures.update(faults)
    return fits
