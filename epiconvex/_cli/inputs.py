"""From a command's options to the library's arguments."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

import epiconvex as ec
from epiconvex._cli.options import READING
from epiconvex._data.read.covariates import read_covariates
from epiconvex._data.read.dates import as_day
from epiconvex._data.read.incidence import read_sound_regions
from epiconvex._data.read.options import Options, parse_where, reading_options
from epiconvex._data.read.reader import open_table
from epiconvex._data.read.table import Table
from epiconvex._model.model import without_weekly
from epiconvex._problems.cases.request import as_model

_PASSED = (
    "form", "holidays", "seed", "last_days", "gaps", "negatives", "period_label", "solver",
    "tolerance", "max_sweeps", "interval", "draws", "spikes", "delay",
)  # fmt: skip


def given(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """The options that were set; the library holds the defaults."""
    return {name: options[name] for name in names if options.get(name) is not None}


def fit_arguments(options: dict[str, Any]) -> dict[str, Any]:
    arguments = given(options, _PASSED)
    if method := options.get("fit_method"):
        arguments["method"] = method
    if options.get("example"):
        arguments.setdefault("holidays", "FR")
    if spec := options["serial_interval"]:
        arguments["serial_interval"] = serial_interval(spec)
    if shares := options.get("completeness"):
        arguments["completeness"] = numbers(shares, "--completeness")
    days = [
        each.strip().partition(":") for text in options["festive_days"] for each in text.split(",")
    ]
    arguments["festive_days"] = {day: numbers(M or "2", "--festive-days")[0] for day, _, M in days}
    return arguments


def chosen_model(options: dict[str, Any]) -> ec.Model:
    if options.get("jointly") and (
        options["model"] in ec.presets.__all__ or options["noise"] or options["no_weekly"]
    ):
        raise ec.EpiconvexError(
            "--jointly has a model of its own. Leave out the preset, --noise and --no-weekly, or "
            "give --model a file that builds on ec.presets.regions()."
        )
    model = as_model(options["model"] or ec.presets.regions, options["form"])
    for setting in options["weight"]:
        term, _, weight = setting.partition("=")
        model = model.with_weight(term, numbers(weight, f"--weight {term}=W")[0])
    if options["noise"]:
        model = model.with_noise(options["noise"], correlated=options["correlated"])
    elif options["correlated"]:
        raise ec.EpiconvexError("--correlated needs a law. Add --noise negative_binomial, say.")
    return with_covariates(without_weekly(model) if options["no_weekly"] else model, options)


def with_covariates(model: ec.Model, options: dict[str, Any]) -> ec.Model:
    if not options.get("covariates"):
        if options.get("covariates_on"):
            raise ec.EpiconvexError("--covariates-on needs --covariates.")
        return model
    spelling = Options(**given(options, ("dayfirst", "weeks", "decimal", "encoding")))
    try:
        table = read_covariates(options["covariates"], spelling, options["region"])
    except ec.EpiconvexError as error:
        raise ec.EpiconvexError(f"In {options['covariates']}: {error}") from None
    on_reports = options["covariates_on"] == "reports"
    return model.with_covariates(table, on="reports" if on_reports else "R")


def own_model(options: dict[str, Any]) -> ec.Model | None:
    """That of the user's file, for the commands that have one preset."""
    return as_model(options["model"]) if options["model"] else None


def reading_arguments(options: dict[str, Any]) -> dict[str, Any]:
    strata = {"where": parse_where(options["where"]), "sum_over": list(options["sum_over"])}
    arguments = given(options, READING) | {name: each for name, each in strata.items() if each}
    unused = arguments.keys() & {"where", "sum_over", "last_date", "daily_means"}
    if options.get("example") and unused:
        flag = "--" + min(unused).replace("_", "-")
        raise ec.EpiconvexError(f"{flag} is about a file, and --example reads none. Leave one out.")
    return arguments


def read_one(options: dict[str, Any]) -> tuple[pd.Series, dict[str, Any]]:
    """The cases, and the arguments of `fit`."""
    arguments, reading, data = fit_arguments(options), reading_arguments(options), _content(options)
    if data is None:
        return cut(ec.example().cases, options), arguments
    cases = ec.read_incidence(data, region=options["region"], **reading)
    if column := options["imported"]:
        reading |= {"column": column, "line_list": None}
        others, _ = read_sound_regions(data, **reading)
        # One column means that the regions were columns, and this is another of them.
        region = options["region"] if others.shape[1] > 1 else None
        arguments["imported"] = ec.read_incidence(data, region=region, **reading)
    return cut(cases, options), arguments


def read_all(options: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, str]]:
    """The regions that can be read, and why each other one cannot."""
    if options["region"] or options["imported"]:
        raise ec.EpiconvexError("--all-regions goes with neither --region nor --imported.")
    reading, data = reading_arguments(options), _content(options)
    if data is None:
        return cut(ec.example().cases.to_frame(), options), {}
    regions, faults = read_sound_regions(data, **reading)
    return cut(regions, options), faults


def fit_one(options: dict[str, Any]) -> ec.Fit:
    model = chosen_model(options)
    cases, arguments = read_one(options)
    return ec.fit(cases, model, **arguments)


def fit_all(options: dict[str, Any]) -> ec.Fits:
    model = chosen_model(options)
    regions, faults = read_all(options)
    arguments: dict[str, Any] = {"jobs": options.get("jobs"), "client": options.get("scheduler")}
    arguments |= fit_arguments(options)
    if options.get("jointly"):
        fits = ec.fit_jointly(regions, neighbours=options["neighbours"], model=model, **arguments)
    else:
        folder = options["out"] and options["out"] / "checkpoints"
        fits = ec.fit_many(regions, model, checkpoint=folder, **arguments)
    fits.failures.update(faults)
    return fits


def _content(options: dict[str, Any]) -> Table | None:
    if options["example"] == (options["file"] is not None):
        raise ec.EpiconvexError(
            "Give one input: a FILE, a URL, - for standard input, or --example."
        )
    if options["example"]:
        return None
    return open_table(options["file"], reading_options(reading_arguments(options)))


def cut(cases: pd.Series | pd.DataFrame, options: dict[str, Any]) -> Any:
    return cases.loc[: as_day(options["until"], "--until")] if options["until"] else cases


def numbers(text: str, option: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise ec.EpiconvexError(f"{option} needs numbers, and got {text!r}.") from None


def serial_interval(spec: str) -> Any:
    found = re.fullmatch(r"(gamma|lognormal):(.*)", spec)
    if not found:
        return spec
    moments = numbers(found[2], "--serial-interval")
    if len(moments) not in ((2,) if found[1] == "gamma" else (2, 3)):
        raise ec.EpiconvexError("Write gamma:MEAN,SD or lognormal:MEAN,SD[,SHIFT].")
    return getattr(ec.SerialInterval, found[1])(*moments)
