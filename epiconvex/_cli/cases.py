"""The work of the commands that fit, study or simulate case curves."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

import click

import epiconvex as ec
from epiconvex._cli.delivery import File, Output, check_out
from epiconvex._cli.inputs import (
    chosen_model,
    fit_all,
    fit_arguments,
    fit_one,
    given,
    opened,
    read_all,
    read_one,
    reading_arguments,
    source_of,
)
from epiconvex._cli.options import LAWS, Options, warn_unused
from epiconvex._cli.region_list import common_warnings, fits_summary, fits_text
from epiconvex._data.read.numbers import as_number
from epiconvex._problems.cases.fitting import fit_options
from epiconvex._problems.cases.notices import input_notices
from epiconvex._problems.cases.request import prepare
from epiconvex._report.report import PAGE, TABLE, report_as_typed
from epiconvex._style.text import WIDTH, one_line, warning_lines

# `report` and `simulate` hand all their other options on to the library by name.
_OF_THE_COMMAND = {"file", "example", "jobs", "out", "csv"}


def fit(options: Options) -> Output:
    check_out(options, *fit_files(options))
    if options["all_regions"]:
        fits = fit_all(options)
        warn_without_draws(options, fits.values(), "draws", "seed")
        return output_of_fits(fits)
    result = fit_one(options)
    warn_without_draws(options, [result], "draws", "seed")
    return output_of_fit(result, save=options["save"])


def warn_without_draws(options: Options, fits: Iterable[ec.Fit], *names: str) -> None:
    """A fit makes random draws only for posterior limits, and for the file of `--save`."""
    if not options["save"] and all(fit.interval != "posterior" for fit in fits):
        warn_unused(options, "without posterior limits", *names)


def fit_files(options: Options) -> list[str]:
    """The names of the files that a fit will write."""
    figure = "overview.png" if options["all_regions"] else "fit.png"
    joint = ["shared.csv", "departures.png"] if options.get("jointly") else []
    return ["estimates.csv", "summary.json", figure, *joint] + ["fit.nc"] * options["save"]


def output_of_fit(fit: ec.Fit, *, save: bool) -> Output:
    summary, table = fit.summary(), fit.table.assign(interval=fit.interval)
    files: dict[str, File] = {"estimates.csv": table, "summary.json": summary, "fit.png": fit.plot}
    if save:
        files["fit.nc"] = fit.save
    return Output(str(summary), files, fit.converged)


def output_of_fits(fits: ec.Fits) -> Output:
    """A region that did not converge is marked in the list, and does not fail the command."""
    if not fits:
        raise KeyboardInterrupt if fits.unfinished else ec.EpiconvexError(fits_text(fits))
    table = fits.table
    table["interval"] = table["region"].map({name: fit.interval for name, fit in fits.items()})
    files = {"estimates.csv": table, "summary.json": fits_summary(fits), "overview.png": fits.plot}
    if fits.shared is not None:
        files |= {"shared.csv": fits.shared, "departures.png": fits.plot_departures}
    return Output(fits_text(fits), files, finished=not fits.unfinished)


def report(options: Options) -> Output:
    source = source_of(options)
    check_out(options, TABLE, PAGE)
    arguments = given(options, *sorted(options.keys() - _OF_THE_COMMAND))
    arguments |= fit_arguments(options) | reading_arguments(options)
    if (population := as_number(options["population"])) is not None:
        arguments["population"] = population
    typed = given(options, "serial_interval", "festive_days", "population")
    typed["source"] = options["file"] or "--example"
    result = report_as_typed(source, arguments, options["jobs"], typed)
    paragraphs = [textwrap.fill(one_line(text), WIDTH) for text in str(result).split("\n\n")]
    if not options["out"] and not options["csv"]:
        paragraphs.append("Give --out a folder for the whole report.")
    converged = len(result.fits) > 1 or all(fit.converged for fit in result.fits.values())
    return Output("\n\n".join(paragraphs), {TABLE: result.table, PAGE: result.html}, converged)


def noise(options: Options) -> Output:
    check_out(options, "epsilon.csv", "noise.json", "noise.png")
    fitted = fit_all(options) if options["all_regions"] else fit_one(options)
    if isinstance(fitted, ec.Fit):
        notices, converged = fitted.warnings, fitted.converged
    elif fitted.unfinished:
        click.echo("Not every region was fitted. With --out, a rerun resumes.", err=True)
        raise KeyboardInterrupt
    else:
        notices, converged = _left_out(fitted.failures) + common_warnings(fitted.values()), True
    model = ec.fit_noise(fitted, **given(options, "method", "min_shape", "residuals"))
    diagnostics = model.diagnostics(**given(options, "seed"))
    summary = {**model.summary(), "left_out": model.left_out, "warnings": model.warnings + notices}
    summary["diagnostics"] = diagnostics.to_dict("index")
    lines = [str(model), "", *diagnostics["verdict"]]
    if options["compare"]:
        ranking = model.compare(**given(options, "seed"))
        summary["comparison"] = ranking.to_dict("index")
        lines += ["", ranking.round(2).to_string()]
    files = {
        "epsilon.csv": model.epsilon.to_frame(),
        "noise.json": summary,
        "noise.png": model.plot,
    }
    return Output("\n".join(lines + warning_lines(notices)), files, converged)


def compare_noise(options: Options) -> Output:
    check_out(options, "laws.csv", "scores.csv", "laws.png")
    model = chosen_model(options)
    if options["all_regions"]:
        (cases, faults), arguments = read_all(options), fit_arguments(options)
        notices = _left_out(faults) + cases.attrs["notices"]
    else:
        cases, arguments = read_one(opened(options), options)
        # A comparison keeps no fit, which would say how the counts were read and cleaned.
        request = prepare(cases, model, fit_options(arguments))
        notices = input_notices(request.cases) + request.cleaned.warnings
    laws = list(options["law"] or LAWS)
    result = ec.compare_noise(cases, laws, model, jobs=options["jobs"], **arguments)
    text = "\n".join([str(result), *warning_lines(notices)])
    files = {"laws.csv": result.table, "scores.csv": result.pointwise, "laws.png": result.plot}
    return Output(text, files, result.table["converged"].all())


def simulate(options: Options) -> Output:
    check_out(options, "simulation.csv", "simulation.png")
    if options["noise"] == "none":
        warn_unused(options, "without noise", "seed")
    R = options["R"] and ec.read_incidence(options["R"], cumulative=False)
    arguments = given(options, *options.keys() - _OF_THE_COMMAND) | fit_arguments(options)
    result = ec.simulate(**arguments | {"R": R})
    text = f"Simulated {len(result.table)} days with {result.cases.sum():,.0f} cases."
    return Output(text, {"simulation.csv": result.table, "simulation.png": result.plot})


def _left_out(failures: dict[str, str]) -> list[str]:
    return [f"{name} was left out: {reason}" for name, reason in failures.items()]
