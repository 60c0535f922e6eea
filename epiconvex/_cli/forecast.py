"""The work of the command `forecast`."""

from __future__ import annotations

import warnings
from dataclasses import replace

import pandas as pd

import epiconvex as ec
from epiconvex._cli.delivery import Output, check_out
from epiconvex._cli.inputs import (
    chosen_model,
    cut,
    fit_arguments,
    fit_one,
    given,
    opened,
    reading_arguments,
)
from epiconvex._cli.options import Options
from epiconvex._data.read.anything import read_any
from epiconvex._data.read.dates import as_day
from epiconvex._data.read.triangle import known_on
from epiconvex._errors import check_whole
from epiconvex._model.model import declaration_of
from epiconvex._studies.forecast.forecast import checked, forecast_regions
from epiconvex._studies.forecast.past import past_of_weeks, region_of
from epiconvex._studies.forecast.sample import Request

# Days before the last half year hardly move the last R, and a pooled forecast sees them anyway.
_FITTED_DAYS = 182
# A model that learns nothing fits this many days in less time than workers take to start.
_FEW_DAYS = 20_000
_LAST_HORIZON = 3  # Forecast hubs ask for the week of the reference date, and three more.


def forecast(options: Options) -> Output:
    check_out(options, "forecast.csv", "weekly.csv", "hubverse.csv", "forecast.png")
    settings = given(options, "days", "method", "library", "lean", "seed")
    request = checked(Request(R=_scenario(options["R"]), **settings))
    check_whole("--samples", options["samples"] or 0, 0, request.paths)
    if options["out"] and request.days < 7:
        raise ec.EpiconvexError("--out writes whole weeks. Give --days 7 or more, or use --csv.")
    return _of_all(options, request) if options["all_regions"] else _of_one(options, request)


def _of_one(options: Options, request: Request) -> Output:
    fit = fit_one(options) if options["as_of"] is None else _fit_as_of(options)
    result = ec.forecast(fit, **vars(_lengthened(request, options, [fit])))
    location = region_of(fit.cases.name) if options["location"] is None else options["location"]
    output = _output(result, options | {"location": location})
    notices = list(output.notices)
    if options["out"] and options["location"] is None and not location:
        notices.append(
            "The data name no region, so the location in hubverse.csv is empty. "
            "Set it with --location."
        )
    return replace(output, converged=fit.converged, notices=notices)


def _of_all(options: Options, request: Request) -> Output:
    (regions, faults), model = _read_regions(options), chosen_model(options)
    arguments = fit_arguments(options) | given(options, "jobs")
    arguments.setdefault("last_days", _FITTED_DAYS)
    if not declaration_of(model).learns and len(regions) * arguments["last_days"] < _FEW_DAYS:
        arguments.setdefault("jobs", 1)
    fits = ec.fit_many(regions, model, **arguments)
    if fits.unfinished:
        raise KeyboardInterrupt
    # A weekly series that has no fit, such as one of zeros, can still get the pooled forecast.
    unfitted = {
        name: past
        for name in fits.failures
        if (past := past_of_weeks(regions[name], None, options["period_label"]))
    }
    fits.failures.update(faults)
    request = _lengthened(request, options, list(fits.values()))
    return _output(forecast_regions(fits, request, unfitted), options)


def _output(result: ec.Forecast | ec.Forecasts, options: Options) -> Output:
    if not options["out"]:  # The other files need whole weeks, which this forecast may lack.
        return Output(str(result), {"forecast.csv": result.table})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ec.EpiconvexWarning)
        hub = result.hubverse(**given(options, "location", "target", "samples", "reference_date"))
    files = {"forecast.csv": result.table, "weekly.csv": result.weekly()}
    files |= {"hubverse.csv": hub, "forecast.png": result.plot}
    notices = [f"In hubverse.csv: {warning.message}" for warning in caught]
    return Output(str(result), files, notices=notices)


def _lengthened(request: Request, options: Options, fits: list[ec.Fit]) -> Request:
    """Without `--days`, the forecast goes on to the last horizon of a later reference date."""
    if options["days"] or not options["reference_date"] or not fits:
        return request
    reference = pd.Timestamp(as_day(options["reference_date"], "--reference-date"))
    days = (reference - max(fit.table.index[-1] for fit in fits)).days + 7 * _LAST_HORIZON
    return replace(request, days=max(days, request.days))


def _read_regions(options: Options) -> tuple[dict[str, pd.Series], dict[str, str]]:
    """Each region's counts, as last published or as known on `--as-of`; and the regions' faults."""
    source, reading = opened(options), reading_arguments(options) | given(options, "region")
    try:
        kind, regions, faults = read_any(source, **reading)
    except ec.EpiconvexError as error:
        # A hub's own file holds several targets, among which `--target` then chooses.
        if not options["target"] or "differ in 'target'" not in str(error):
            raise
        reading["where"] = reading.get("where", {}) | {"target": options["target"]}
        kind, regions, faults = read_any(source, **reading)
    if kind == "level":
        raise ec.EpiconvexError("These are levels, and no counts. Use the command streams.")
    if kind == "history":
        regions = {name: known_on(history, options["as_of"]) for name, history in regions.items()}
    elif options["as_of"]:
        raise ec.EpiconvexError("--as-of needs the date of each report. For counts, use --until.")
    return {name: cut(cases, options) for name, cases in regions.items()}, faults


def _fit_as_of(options: Options) -> ec.Fit:
    regions, faults = _read_regions(options)
    if len(regions) != 1 or faults or options["imported"]:
        raise ec.EpiconvexError("With --as-of, give --region or --all-regions, and no --imported.")
    (cases,) = regions.values()
    return ec.fit(cases, chosen_model(options), **fit_arguments(options))


def _scenario(text: str | None) -> float | pd.Series | None:
    """`--R` is a number, or else a file of R by date."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return ec.read_incidence(text, cumulative=False)
