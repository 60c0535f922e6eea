"""The work of the command `forecast`."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd

import epiconvex as ec
from epiconvex._cli.delivery import File, Output, check_out
from epiconvex._cli.inputs import (
    OF_NOWCAST,
    Opened,
    chosen_model,
    cut,
    fit_arguments,
    given,
    imported_history,
    opened,
    read_one,
    reading_arguments,
)
from epiconvex._cli.options import Options, flag_of, warn_unused
from epiconvex._cli.region_list import common_warnings
from epiconvex._data.read.anything import Kind, read_any
from epiconvex._data.read.dates import as_day
from epiconvex._data.read.triangle import known_on
from epiconvex._errors import check_whole, quietly
from epiconvex._model.model import declaration_of
from epiconvex._parallel import run
from epiconvex._studies.forecast.forecast import checked, forecast_regions
from epiconvex._studies.forecast.past import past_of_weeks, region_of
from epiconvex._studies.forecast.sample import Request
from epiconvex._style.text import one_line, warning_lines

# Days before the last half year hardly move the last R, and a pooled forecast sees them anyway.
_FITTED_DAYS = 182
# A model that learns nothing fits this many days in less time than workers take to start.
_FEW_DAYS = 20_000
_LAST_HORIZON = 3  # Forecast hubs ask for the week of the reference date, and three more.
_LATE = "Late reports"


class _Input(NamedTuple):
    """What `read_any` has found, with the arguments that it took to read it."""

    kind: Kind
    regions: dict[str, pd.Series | pd.DataFrame]
    faults: dict[str, str]
    reading: Options


def forecast(options: Options) -> Output:
    check_out(options, "forecast.csv", "weekly.csv", "hubverse.csv", "forecast.png")
    settings = given(options, "days", "method", "library", "lean", "seed")
    request = checked(Request(R=_scenario(options["R"]), **settings))
    check_whole("--samples", options["samples"] or 0, 0, request.paths)
    if options["out"] and request.days < 7:
        raise ec.EpiconvexError("--out writes whole weeks. Give --days 7 or more, or use --csv.")
    if not options["out"]:
        of_hub = "location", "target", "samples", "reference_date"
        warn_unused(options, "on hubverse.csv, which only --out writes", *of_hub)
    return _of_all(options, request) if options["all_regions"] else _of_one(options, request)


def _of_one(options: Options, request: Request) -> Output:
    model = chosen_model(options)
    name, cases, arguments, remarks = _one_series(opened(options), options)
    fit = ec.fit(cases, model, **arguments)
    result = ec.forecast(fit, **vars(_lengthened(request, options, [fit])))
    location = region_of(name) if options["location"] is None else options["location"]
    if options["out"] and options["location"] is None and not location:
        notice = "The data name no region, so the location in hubverse.csv is empty."
        warnings.warn(f"{notice} Set it with --location.", ec.EpiconvexWarning, stacklevel=1)
    files = _files(result, options | {"location": location})
    return Output("\n".join([str(result), *remarks]), files, fit.converged)


def _of_all(options: Options, request: Request) -> Output:
    model, data = chosen_model(options), _read(opened(options), options)
    if data.kind == "level":
        raise ec.EpiconvexError("These are levels, and no counts. Use the command streams.")
    if data.kind == "history":
        regions, remarks = _completed(data.regions, options)
    else:
        regions, remarks = {name: cut(cases, options) for name, cases in data.regions.items()}, []
    arguments = fit_arguments(options) | given(options, "jobs")
    arguments.setdefault("last_days", _FITTED_DAYS)
    if not declaration_of(model).learns and len(regions) * arguments["last_days"] < _FEW_DAYS:
        arguments.setdefault("jobs", 1)
    fits = ec.fit_many(regions, model, **arguments)
    if fits.unfinished:
        raise KeyboardInterrupt
    # A weekly series that has no fit, such as one of zeros, can still get the pooled forecast.
    unfitted = {}
    for name in fits.failures:
        counts = cases.cases if isinstance(cases := regions[name], ec.Nowcast) else cases
        if past := past_of_weeks(counts, None, options["period_label"]):
            unfitted[name] = past
    fits.failures.update(data.faults)
    request = _lengthened(request, options, list(fits.values()))
    result = forecast_regions(fits, request, unfitted)
    common = warning_lines(common_warnings(fits.values()), "In every region")
    return Output("\n".join([str(result), *common, *remarks]), _files(result, options))


def _files(result: ec.Forecast | ec.Forecasts, options: Options) -> dict[str, File]:
    files: dict[str, File] = {"forecast.csv": result.table}
    if not options["out"]:  # The other files need whole weeks, which this forecast may lack.
        return files
    hub = result.hubverse(**given(options, "location", "target", "samples", "reference_date"))
    return files | {"weekly.csv": result.weekly(), "hubverse.csv": hub, "forecast.png": result.plot}


def _lengthened(request: Request, options: Options, fits: list[ec.Fit]) -> Request:
    """Without `--days`, the forecast goes on to the last horizon of a later reference date."""
    if options["days"] or not options["reference_date"] or not fits:
        return request
    reference = pd.Timestamp(as_day(options["reference_date"], "--reference-date"))
    days = (reference - max(fit.table.index[-1] for fit in fits)).days + 7 * _LAST_HORIZON
    return replace(request, days=max(days, request.days))


def _one_series(
    source: Opened, options: Options
) -> tuple[str, ec.Nowcast | pd.Series, Options, list[str]]:
    """The region, its cases, the arguments of `fit`, and any lines on late reports.

    What `fit` can read is read as it does, unless an option asks for the history of the reports.
    """
    if not given(options, "as_of", "report_column", "max_delay"):
        try:
            cases, arguments = read_one(source, options)
            return cases.name, cases, arguments, []
        except ec.EpiconvexError:
            if _read(source, options).kind != "history":
                raise
    reading = _read(source, options).reading
    triangle = ec.read_triangle(source, **reading)
    name = triangle.attrs.get("region", "cases")
    completed, remarks = _completed({name: triangle}, options)
    imported = imported_history(source, reading, options["imported"], _last_report(options))
    return name, completed[name], fit_arguments(options) | imported, remarks


def _read(source: Opened, options: Options) -> _Input:
    reading = reading_arguments(options) | given(options, "region", "report_column")
    try:
        data = _Input(*read_any(source, **reading), reading)
    except ec.EpiconvexError as error:
        # A hub's own file holds several targets, among which `--target` then chooses.
        if not options["target"] or "differ in 'target'" not in str(error):
            raise
        where = (*options["where"], f"target={options['target']}")
        return _read(source, options | {"where": where})
    if data.kind != "history":
        for name in given(options, "as_of", "max_delay"):
            raise ec.EpiconvexError(
                f"{flag_of(name)} needs the date of each report. Leave it out; to end these "
                "counts earlier, use --until."
            )
    return data


def _completed(
    triangles: dict[str, pd.DataFrame], options: Options
) -> tuple[dict[str, ec.Nowcast | pd.Series], list[str]]:
    """Each region's nowcast, or else its counts as reported; and lines that say which it is."""
    as_of = _last_report(options)
    cases = {name: known_on(rows, as_of) for name, rows in triangles.items()}
    if options["completeness"]:
        return cases, warning_lines(["--completeness stands in for a nowcast."], _LATE)
    settings = given(options, *OF_NOWCAST)
    nowcast = partial(ec.nowcast, as_of=as_of, **settings)
    tasks = {name: (nowcast, rows) for name, rows in triangles.items()}
    done = run(quietly, tasks, options["jobs"], None, None)
    if done.unfinished:
        raise KeyboardInterrupt
    remarks = [
        f"{one_line(name)} has no nowcast, so late reports may make its forecast too low. {reason}"
        for name, reason in done.failures.items()
    ]
    if done.results:
        remarks.append(
            "The last dates were completed by a nowcast, which `epiconvex nowcast` shows. To take "
            "them as reported, give --completeness 1."
        )
    return cases | done.results, warning_lines(remarks, _LATE)


def _last_report(options: Options) -> str | None:
    """Of a history, `--until` hides the later reports as `--as-of` does."""
    if options["as_of"] and options["until"]:
        raise ec.EpiconvexError("For a history, --as-of and --until are the same. Give one.")
    return options["as_of"] or options["until"]


def _scenario(text: str | None) -> float | pd.Series | None:
    """`--R` is a number, or else a file of R by date."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return ec.read_incidence(text, cumulative=False)
