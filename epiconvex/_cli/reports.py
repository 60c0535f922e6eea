"""What each command prints and writes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import click
import pandas as pd

import epiconvex as ec
from epiconvex._cli.delivery import NOT_CONVERGED, check_out, deliver, png
from epiconvex._cli.inputs import (
    chosen_model,
    fit_all,
    fit_arguments,
    fit_one,
    given,
    read_all,
    read_one,
)
from epiconvex._cli.interrupts import INTERRUPTED
from epiconvex._cli.options import LAWS
from epiconvex._cli.region_list import region_summary, region_text
from epiconvex._files import csv_text, json_text
from epiconvex._inference.result import result_lines
from epiconvex._style.text import warning_lines


class Outputs(NamedTuple):
    text: str
    table: pd.DataFrame
    """That of estimates.csv."""
    files: Callable[[], dict[str, Any]]
    """The other files."""


def fit(options: dict[str, Any]) -> int:
    check_out(options, *fit_names(options))
    if not options["all_regions"]:
        result = fit_one(options)
        text, table, files = fit_outputs(result, options)
        deliver(options, text, "estimates.csv", table, files)
        return 0 if result.converged else NOT_CONVERGED
    fits = fit_all(options)
    if fits or not fits.unfinished:
        text, table, files = region_outputs(fits)
        deliver(options, text, "estimates.csv", table, files, finished=not fits.unfinished)
    return INTERRUPTED if fits.unfinished else 0


def fit_names(options: dict[str, Any]) -> list[str]:
    """The files that a fit writes."""
    names = [
        "estimates.csv",
        "summary.json",
        "overview.png" if options["all_regions"] else "fit.png",
    ]
    joint = ["shared.csv", "departures.png"] if options.get("jointly") else []
    return names + joint + (["fit.nc"] if options["save"] else [])


def fit_outputs(result: ec.Fit, options: dict[str, Any]) -> Outputs:
    summary = result.summary()

    def files() -> dict[str, Any]:
        stored = {"fit.nc": result.save} if options["save"] else {}
        return {"summary.json": json_text(summary), "fit.png": png(result.plot), **stored}

    return Outputs(str(summary), result.table.assign(interval=result.interval), files)


def region_outputs(fits: ec.Fits) -> Outputs:
    summary = region_summary(fits)
    joint = result_lines(fits) if fits.shared is not None else []
    text = "\n".join([region_text(summary), *joint, *warning_lines(fits.warnings)])
    if not fits:
        raise ec.EpiconvexError(text)

    def files() -> dict[str, Any]:
        found = {"summary.json": json_text(summary), "overview.png": png(fits.plot)}
        if fits.shared is None:
            return found
        return found | {
            "shared.csv": csv_text(fits.shared),
            "departures.png": png(fits.plot_departures),
        }

    table = fits.table
    table["interval"] = table["region"].map({name: fit.interval for name, fit in fits.items()})
    return Outputs(text, table, files)


def noise(options: dict[str, Any]) -> int:
    check_out(options, "epsilon.csv", "noise.json", "noise.png")
    options = options | {"interval": "none"}
    if options["all_regions"]:
        source: Any = fit_all(options)
        notes = [f"{name} was left out: {reason}" for name, reason in source.failures.items()]
        if source.unfinished:
            click.echo("Not every region was fitted. With --out, a rerun resumes.", err=True)
            return INTERRUPTED
    else:
        source = fit_one(options)
        notes = source.warnings
    model = ec.fit_noise(source, **given(options, ("method", "min_shape", "residuals")))
    seeded = given(options, ("seed",))
    diagnostics = model.diagnostics(**seeded)
    content = {**model.summary(), "left_out": model.left_out, "warnings": model.warnings + notes}
    content["diagnostics"] = diagnostics.to_dict("index")
    lines = [str(model), "", *diagnostics["verdict"]]
    if options["compare"]:
        ranking = model.compare(**seeded)
        content["comparison"] = ranking.to_dict("index")
        lines += ["", ranking.round(2).to_string()]

    def files() -> dict[str, Any]:
        return {"noise.json": json_text(content), "noise.png": png(model.plot)}

    deliver(
        options,
        "\n".join(lines + warning_lines(notes)),
        "epsilon.csv",
        model.epsilon.to_frame(),
        files,
    )
    return 0 if getattr(source, "converged", True) else NOT_CONVERGED


def compare_noise(options: dict[str, Any]) -> int:
    check_out(options, "laws.csv", "scores.csv", "laws.png")
    model, faults = chosen_model(options), dict[str, str]()
    if options["all_regions"]:
        (cases, faults), arguments = read_all(options), fit_arguments(options)
    else:
        cases, arguments = read_one(options)
    laws = list(options["law"]) or LAWS
    result = ec.compare_noise(cases, laws, model, jobs=options["jobs"], **arguments)
    notes = [f"{name} was left out: {reason}" for name, reason in faults.items()]

    def files() -> dict[str, Any]:
        return {"scores.csv": csv_text(result.pointwise), "laws.png": png(result.plot)}

    deliver(
        options, "\n".join([str(result), *warning_lines(notes)]), "laws.csv", result.table, files
    )
    return 0 if result.table["converged"].all() else NOT_CONVERGED


def simulate(options: dict[str, Any]) -> int:
    check_out(options, "simulation.csv", "simulation.png")
    names = (
        "R0",
        "Ri",
        "slope",
        "duration",
        "peak",
        "days",
        "start",
        "weekly",
        "noise",
        "dispersion",
        "correlation",
    )
    R = options["R"] and ec.read_incidence(options["R"], cumulative=False)
    result = ec.simulate(R, **given(options, names), **fit_arguments(options))
    text = f"Simulated {len(result.table)} days with {result.cases.sum():,.0f} cases."
    options = options | {"csv": options["csv"] or not options["out"]}
    deliver(
        options, text, "simulation.csv", result.table, lambda: {"simulation.png": png(result.plot)}
    )
    return 0
