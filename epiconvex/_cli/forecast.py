"""What the command `forecast` prints and writes."""

from __future__ import annotations

import io
import warnings
from dataclasses import replace
from typing import Any

import click
import pandas as pd

import epiconvex as ec
from epiconvex._cli.delivery import NOT_CONVERGED, check_out, deliver, png
from epiconvex._cli.inputs import (
    chosen_model,
    cut,
    fit_arguments,
    fit_one,
    given,
    read_all,
    reading_arguments,
)
from epiconvex._cli.interrupts import INTERRUPTED
from epiconvex._data.read.anything import read_any
from epiconvex._data.read.dates import as_day
from epiconvex._data.read.source import read_bytes
from epiconvex._data.read.triangle import is_folder, known_on
from epiconvex._errors import check_whole
from epiconvex._files import csv_text
from epiconvex._model.model import declaration_of
from epiconvex._studies.forecast.forecast import checked, forecast_regions
from epiconvex._studies.forecast.past import past_of_weeks, region_of
from epiconvex._studies.forecast.result import Forecast, Forecasts
from epiconvex._studies.forecast.sample import Request

_FITTED_DAYS = 182  # Earlier days hardly move the last R, and a pooled forecast sees them anyway.
_FEW_DAYS = 20_000  # The papers' energies fit this many in less time than workers take to start.
_FOR_THE_HUB = ("target", "samples", "reference_date")


def forecast(options: dict[str, Any]) -> int:
    check_out(
        options | {"all_regions": False},
        "forecast.csv",
        "weekly.csv",
        "hubverse.csv",
        "forecast.png",
    )
    asked = given(options, ("days", "method", "library", "lean", "seed")) | _scenario(options["R"])
    request = checked(Request(**asked))
    check_whole("--samples", options["samples"] or 0, 0, request.paths)
    if options["out"] and request.days < 7:
        raise ec.EpiconvexError("--out writes whole weeks. Give --days 7 or more, or use --csv.")
    options = options | {"interval": "none"}
    return _of_all(options, request) if options["all_regions"] else _of_one(options, request)


def _of_one(options: dict[str, Any], request: Request) -> int:
    fit = fit_one(options) if options["as_of"] is None else _fit_of_vintage(options)
    result = ec.forecast(fit, **vars(_reaching(request, options, [fit])))

    def files() -> dict[str, Any]:
        location = options["location"]
        if location is None and not (location := region_of(fit.cases.name)):
            notice = "The data name no region, so the location in hubverse.csv is empty."
            click.echo(f"\n{notice} Set it with --location.", err=True)
        return _files(result, location=location, **given(options, _FOR_THE_HUB))

    deliver(options, str(result), "forecast.csv", result.table, files)
    return 0 if fit.converged else NOT_CONVERGED


def _of_all(options: dict[str, Any], request: Request) -> int:
    (regions, faults), arguments = _regions(options), fit_arguments(options)
    arguments.setdefault("last_days", _FITTED_DAYS)
    model = chosen_model(options)
    is_quick = (
        not declaration_of(model).learns and len(regions) * arguments["last_days"] < _FEW_DAYS
    )
    fits = ec.fit_many(
        regions, model, jobs=options["jobs"] or (1 if is_quick else None), **arguments
    )
    if fits.unfinished:
        return INTERRUPTED
    weeks = {n: past_of_weeks(regions[n], None, options["period_label"]) for n in fits.failures}
    fits.failures.update(faults)
    request = _reaching(request, options, list(fits.values()))
    result = forecast_regions(fits, request, {name: past for name, past in weeks.items() if past})
    hub = given(options, _FOR_THE_HUB)
    deliver(options, str(result), "forecast.csv", result.table, lambda: _files(result, **hub))
    return 0


def _reaching(request: Request, options: dict[str, Any], fits: list[ec.Fit]) -> Request:
    """Without --days, the forecast goes on to horizon 3 of a later reference date."""
    if options["days"] or not options["reference_date"] or not fits:
        return request
    reference = pd.Timestamp(as_day(options["reference_date"], "--reference-date"))
    days = (reference - max(fit.table.index[-1] for fit in fits)).days + 21
    return replace(request, days=max(days, request.days))


def _files(result: Forecast | Forecasts, **options: Any) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", ec.EpiconvexWarning)
        hub = result.hubverse(**options)
    for warning in raised:
        click.echo(f"\nIn hubverse.csv: {warning.message}", err=True)
    return {
        "weekly.csv": csv_text(result.weekly()),
        "hubverse.csv": csv_text(hub),
        "forecast.png": png(result.plot),
    }


def _regions(options: dict[str, Any]) -> tuple[dict[str, pd.Series], dict[str, str]]:
    """Each region's counts, as they were last published or on `--as-of`; and the faults."""
    kind, source = "counts", options["file"]
    if options["example"] or source is None:
        regions, faults = read_all(options | {"region": None})
    else:
        kind, regions, faults = _read(source, options)
    if kind == "level":
        raise ec.EpiconvexError("These are levels, and no counts. Use the command streams.")
    if kind == "history":
        regions = {name: known_on(history, options["as_of"]) for name, history in regions.items()}
    elif options["as_of"]:
        raise ec.EpiconvexError("--as-of needs the date of each report. For counts, use --until.")
    return {name: cut(cases, options) for name, cases in regions.items()}, faults


def _read(path: str, options: dict[str, Any]) -> tuple[str, dict[str, Any], dict[str, str]]:
    """A hub's own file holds several targets, among which `--target` chooses."""
    content, reading = None if is_folder(path) else read_bytes(path), reading_arguments(options)

    def read(**more: Any) -> tuple[str, dict[str, Any], dict[str, str]]:
        source = path if content is None else io.BytesIO(content)
        return read_any(source, region=options["region"], **reading | more)

    try:
        return read()
    except ec.EpiconvexError as error:
        if not options["target"] or "differ in 'target'" not in str(error):
            raise
        return read(where=reading.get("where", {}) | {"target": options["target"]})


def _fit_of_vintage(options: dict[str, Any]) -> ec.Fit:
    regions, faults = _regions(options)
    if len(regions) != 1 or faults or options["imported"]:
        raise ec.EpiconvexError("With --as-of, give --region or --all-regions, and no --imported.")
    return ec.fit(regions.popitem()[1], chosen_model(options), **fit_arguments(options))


def _scenario(text: str | None) -> dict[str, Any]:
    try:
        return {} if text is None else {"R": float(text)}
    except ValueError:
        return {"R": ec.read_incidence(text, cumulative=False)}
