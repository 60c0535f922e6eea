"""What each command prints and writes."""

from __future__ import annotations

from typing import Any

import click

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
from epiconvex._style.text import warning_lines


def fit(options: dict[str, Any]) -> int:
    if options["all_regions"]:
        return _fit_regions(options)
    saved = ["fit.nc"] if options["save"] else []
    check_out(options, "estimates.csv", "summary.json", "fit.png", *saved)
    result = fit_one(options)
    summary = result.summary()

    def files() -> dict[str, Any]:
        stored = dict.fromkeys(saved, result.save)
        return {"summary.json": json_text(summary), "fit.png": png(result.plot), **stored}

    table = result.table.assign(interval=result.interval)
    deliver(options, str(summary), "estimates.csv", table, files)
    return 0 if result.converged else NOT_CONVERGED


def _fit_regions(options: dict[str, Any]) -> int:
    joint = ["shared.csv", "departures.png"] if options["jointly"] else []
    check_out(options, "estimates.csv", "summary.json", "overview.png", *joint)
    fits = fit_all(options)
    summary = region_summary(fits)
    text = "\n".join([region_text(summary), *warning_lines(fits.warnings)])
    if not fits:
        if fits.unfinished:
            return INTERRUPTED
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
    table["interval"] = table["region"].map({name: each.interval for name, each in fits.items()})
    deliver(options, text, "estimates.csv", table, files, finished=not fits.unfinished)
    return INTERRUPTED if fits.unfinished else 0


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
