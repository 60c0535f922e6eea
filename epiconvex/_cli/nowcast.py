"""What `epiconvex nowcast` reads, prints and writes."""

from __future__ import annotations

from typing import Any

import pandas as pd

import epiconvex as ec
from epiconvex._cli.delivery import NOT_CONVERGED, check_out, deliver, png
from epiconvex._cli.inputs import chosen_model, fit_arguments, given, own_model, reading_arguments
from epiconvex._cli.interrupts import INTERRUPTED
from epiconvex._cli.many import Regions, each_region
from epiconvex._cli.reports import Outputs, fit_names, fit_outputs, region_outputs
from epiconvex._data.read.options import reading_options
from epiconvex._data.read.reader import open_table
from epiconvex._data.read.triangle import is_folder, known_on, read_triangles
from epiconvex._files import csv_text, json_text

_SETTINGS = ("as_of", "max_delay", "seed", "max_sweeps", "holidays", "solver")


def nowcast(options: dict[str, Any]) -> int:
    hub = ["hubverse.csv"] if options["location"] or options["all_regions"] else []
    own = ["nowcasts.json"] if options["all_regions"] else ["nowcast.png", "nowcast.json"]
    check_out(options, "nowcast.csv", *own, *hub, *(fit_names(options) if options["fit"] else []))
    model, fit_model = _models(options)
    settings: dict[str, Any] = given(options, _SETTINGS) | {"model": model}
    reading, source = reading_arguments(options), options["file"]
    if not is_folder(source):
        source = open_table(source, reading_options(reading))
    reading |= given(options, ("report_column", "region"))
    if options["all_regions"]:
        triangles, faults = read_triangles(source, **reading)
        nowcasts = each_region(ec.nowcast, triangles, faults, options, **settings)
        return _deliver_regions(options, nowcasts, fit_model)

    triangle = ec.read_triangle(source, **reading)
    result, periods = ec.nowcast(triangle, **settings), options["periods"]
    fitted, converged = Outputs("", pd.DataFrame(), dict), result.converged
    if fit_model is not None:
        arguments = fit_arguments(options)
        if column := options["imported"]:
            imported = ec.read_triangle(source, **reading | {"column": column, "line_list": None})
            arguments["imported"] = known_on(imported, result.as_of)
        fit = ec.fit(result, fit_model, **arguments)
        fitted, converged = fit_outputs(fit, options), converged and fit.converged

    def files() -> dict[str, Any]:
        found: dict[str, Any] = {"nowcast.json": result.save}
        found["nowcast.png"] = png(lambda: result.plot(triangle, periods=periods))
        if location := options["location"]:
            found["hubverse.csv"] = csv_text(_hubverse(result, location, options))
        return found | _fit_files(fitted)

    text = f"{result}\n\n{fitted.text}".rstrip()
    deliver(options, text, "nowcast.csv", result.sums(periods), files)
    return 0 if converged else NOT_CONVERGED


def _models(options: dict[str, Any]) -> tuple[ec.Model | None, ec.Model | None]:
    """That of the nowcast, if the user has one; and with `--fit`, that of R.

    `--model` may give either. Its terms tell which.
    """
    named = options["model"] in ec.presets.__all__
    own = None if named else own_model(options)
    if not options["fit"]:
        if named:
            raise ec.EpiconvexError(f"The preset {options['model']!r} is for R. Add --fit.")
        return own, None
    of_nowcast = ec.presets.nowcast().terms.keys() - ec.presets.adaptive().terms.keys()
    if own is not None and not of_nowcast & own.terms.keys():
        return None, chosen_model(options | {"model": own})
    preset = options["model"] if named else "adaptive"
    return own, chosen_model(
        options | {"model": preset, "form": options["form"] or "instantaneous"}
    )


def _deliver_regions(options: dict[str, Any], nowcasts: Regions, model: ec.Model | None) -> int:
    periods, fitted = options["periods"], Outputs("", pd.DataFrame(), dict)
    unfinished = bool(nowcasts.unfinished)
    tables = {name: result.sums(periods) for name, result in nowcasts.results.items()}
    if not tables:
        return INTERRUPTED
    if model is not None and not unfinished:
        parallel = {"jobs": options["jobs"], "client": options["scheduler"]}
        fits = ec.fit_many(nowcasts.results, model, **parallel, **fit_arguments(options))
        fits.failures.update(nowcasts.failures)
        unfinished = bool(fits.unfinished)
        fitted = region_outputs(fits) if fits or not unfinished else fitted
    last = pd.concat({name: table.tail(1) for name, table in tables.items()}, names=["region"])
    shown = last[["reported", "cases", "lower95", "upper95"]].rename(columns={"cases": "nowcast"})
    text = nowcasts.text("The last date of each, with its 95% limits:", shown)

    def files() -> dict[str, Any]:
        hub = pd.concat(_hubverse(now, name, options) for name, now in nowcasts.results.items())
        about = json_text(nowcasts.summary(last))
        return {"nowcasts.json": about, "hubverse.csv": csv_text(hub), **_fit_files(fitted)}

    table = pd.concat(tables, names=["region"])
    text = f"{text}\n\n{fitted.text}".rstrip()
    deliver(options, text, "nowcast.csv", table, files, finished=not unfinished)
    return INTERRUPTED if unfinished else 0


def _hubverse(result: ec.Nowcast, location: str, options: dict[str, Any]) -> pd.DataFrame:
    return result.hubverse(location, **given(options, ("periods", "target")))


def _fit_files(fitted: Outputs) -> dict[str, Any]:
    return {} if fitted.table.empty else {"estimates.csv": csv_text(fitted.table), **fitted.files()}
