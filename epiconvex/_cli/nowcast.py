"""The work of the command `nowcast`."""

from __future__ import annotations

from functools import partial

import pandas as pd

import epiconvex as ec
from epiconvex._cli.cases import fit_files, output_of_fit, output_of_fits, warn_without_draws
from epiconvex._cli.delivery import File, Output, check_out
from epiconvex._cli.inputs import (
    OF_NOWCAST,
    chosen_model,
    fit_arguments,
    given,
    imported_history,
    opened,
    reading_arguments,
)
from epiconvex._cli.many import each_region, regions_summary, regions_text
from epiconvex._cli.options import Options, warn_unused
from epiconvex._data.read.triangle import read_triangles
from epiconvex._problems.cases.request import as_model


def nowcast(options: Options) -> Output:
    if options["all_regions"]:
        names = ["nowcasts.json", "hubverse.csv"]
    else:
        names = ["nowcast.png", "nowcast.json"] + ["hubverse.csv"] * bool(options["location"])
    check_out(options, "nowcast.csv", *names, *(fit_files(options) if options["fit"] else []))
    if not options["out"]:
        warn_unused(options, "without --out", "location", "target")
    elif "hubverse.csv" not in names:
        warn_unused(options, "without --location", "target")
    model, model_of_R = _models(options)
    settings = given(options, "as_of", *OF_NOWCAST)
    reading = reading_arguments(options) | given(options, "report_column", "region")
    work = _of_all if options["all_regions"] else _of_one
    return work(options, reading, settings | {"model": model}, model_of_R)


def _models(options: Options) -> tuple[ec.Model | None, ec.Model | None]:
    """The user's model of the nowcast, if there is one; and with `--fit`, the model of R.

    `--model` may give either. A model of the nowcast is known by its terms for the delays.
    """
    is_preset = options["model"] in ec.presets.__all__
    model = as_model(options["model"]) if options["model"] and not is_preset else None
    if not options["fit"]:
        if is_preset:
            raise ec.EpiconvexError(f"The preset {options['model']!r} is for R. Add --fit.")
        return model, None
    nowcast_terms = ec.presets.nowcast().terms.keys() - ec.presets.adaptive().terms.keys()
    if model is not None and nowcast_terms.isdisjoint(model.terms):
        return None, chosen_model(options | {"model": model})
    preset, form = options["model"] if is_preset else "adaptive", options["form"] or "instantaneous"
    return model, chosen_model(options | {"model": preset, "form": form})


def _of_one(
    options: Options, reading: Options, settings: Options, model_of_R: ec.Model | None
) -> Output:
    source, periods = opened(options), options["periods"]
    triangle = ec.read_triangle(source, **reading)
    result = ec.nowcast(triangle, **settings)
    files: dict[str, File] = {"nowcast.csv": result.sums(periods), "nowcast.json": result.save}
    files["nowcast.png"] = partial(result.plot, triangle, periods=periods)
    if options["out"] and options["location"]:
        files["hubverse.csv"] = _hubverse({options["location"]: result}, options)
    output = Output(str(result), files, result.converged)
    if model_of_R is None:
        return output
    arguments = fit_arguments(options)
    arguments |= imported_history(source, reading, options["imported"], result.as_of)
    fit = ec.fit(result, model_of_R, **arguments)
    warn_without_draws(options, [fit], "draws")
    return output + output_of_fit(fit, save=options["save"])


def _of_all(
    options: Options, reading: Options, settings: Options, model_of_R: ec.Model | None
) -> Output:
    triangles, faults = read_triangles(opened(options), **reading)
    done = each_region(partial(ec.nowcast, **settings), triangles, faults, options)
    sums = {name: result.sums(options["periods"]) for name, result in done.results.items()}
    table = pd.concat(sums, names=["region"])
    latest = table.groupby("region").tail(1)
    shown = latest[["reported", "cases", "lower95", "upper95"]].rename(columns={"cases": "nowcast"})
    files = {"nowcast.csv": table, "nowcasts.json": regions_summary(done, latest)}
    if options["out"]:
        files["hubverse.csv"] = _hubverse(done.results, options)
    text = regions_text(done, "The last date of each, with its 95% limits:", shown)
    if model_of_R is None or done.unfinished:
        return Output(text, files, finished=not done.unfinished)
    parallel = {"jobs": options["jobs"], "client": options["scheduler"]}
    fits = ec.fit_many(done.results, model_of_R, **parallel, **fit_arguments(options))
    fits.failures.update(done.failures)
    warn_without_draws(options, fits.values(), "draws")
    if fits.unfinished and not fits:
        return Output(text, files, finished=False)
    return Output(text, files) + output_of_fits(fits)


def _hubverse(nowcasts: dict[str, ec.Nowcast], options: Options) -> pd.DataFrame:
    settings = given(options, "periods", "target")
    return pd.concat(result.hubverse(location, **settings) for location, result in nowcasts.items())
