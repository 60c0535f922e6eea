"""What `epiconvex streams` and `epiconvex ratio` read, print and write."""

from __future__ import annotations

from typing import Any

import pandas as pd

import epiconvex as ec
from epiconvex._cli.delivery import NOT_CONVERGED, check_out, deliver, png
from epiconvex._cli.inputs import (
    cut,
    given,
    numbers,
    own_model,
    reading_arguments,
    serial_interval,
    with_covariates,
)
from epiconvex._cli.interrupts import INTERRUPTED
from epiconvex._cli.many import Regions, each_region
from epiconvex._data.read.names import matching
from epiconvex._data.read.streams import StreamFiles
from epiconvex._files import csv_text, json_text


def streams(options: dict[str, Any]) -> int:
    own = (
        ("overview.png", "summary.json")
        if options["all_regions"]
        else ("streams.png", "streams.json")
    )
    check_out(options, "estimates.csv", "streams.csv", "forecast.csv", *own)
    delays, flows, limits = (_pairs(options, name) for name in ("stream", "flow", "limit"))
    levels = options["level"]
    for name in {*flows, *limits, *levels, *options["drifting"]} - delays.keys():
        raise ec.EpiconvexError(f"{name!r} is not a stream. Add --stream {name}=DELAY.")
    for name in {*flows, *limits} - {*levels}:
        raise ec.EpiconvexError(f"--flow and --limit are for a concentration. Add --level {name}.")

    def stream(name: str, values: Any) -> ec.Stream:
        return ec.Stream(
            cut(values, options),
            delays[name],
            kind="level" if name in levels else "count",
            ratio="drifting" if name in options["drifting"] else "constant",
            limit=numbers(limits[name], "--limit")[0] if name in limits else None,
            **given(options, ("gaps", "spikes", "holidays")),
        )

    files = StreamFiles(options["file"], reading_arguments(options))
    settings = given(options, ("horizon", "seed", "max_sweeps"))
    settings["serial_interval"] = serial_interval(options["serial_interval"] or "ma")
    settings["model"] = with_covariates(own_model(options) or ec.presets.streams(), options)
    if options["all_regions"]:
        read = {name: files.read_all(name, name in levels, flows.get(name)) for name in delays}
        data, faults = _by_region(read)
        data = {r: {n: stream(n, values) for n, values in own.items()} for r, own in data.items()}
        return _deliver_regions(
            options, each_region(ec.fit_streams, data, faults, options, **settings)
        )
    region = options["region"]
    found = {n: stream(n, files.read(n, region, n in levels, flows.get(n))) for n in delays}
    fit = ec.fit_streams(found, **settings)

    def outputs() -> dict[str, Any]:
        return {
            "streams.csv": csv_text(pd.concat(fit.streams, names=["stream"])),
            "forecast.csv": csv_text(pd.concat(fit.forecasts, names=["stream"])),
            "streams.png": png(fit.plot),
            "streams.json": fit.save,
        }

    deliver(options, str(fit), "estimates.csv", fit.table, outputs)
    return 0 if fit.converged else NOT_CONVERGED


def _by_region(
    read: dict[str, tuple[dict[str, Any], dict[str, str]]],
) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
    """Each region's streams, from each stream's regions. A region needs all of the streams."""
    regions: list[str] = []
    data: dict[str, dict[str, Any]] = {}
    faults: dict[str, str] = {}
    for name, (sound, unsound) in read.items():
        for spelt in (*sound, *unsound):
            # Files may spell a region differently, as 06 and 6.
            same = [k for k in matching(spelt, regions) if name not in data[regions[k]]]
            region = regions[same[0]] if same else spelt
            regions += [] if region in data else [region]
            data.setdefault(region, {})[name] = sound.get(spelt)
            if spelt in unsound:
                faults[region] = unsound[spelt]
    for region, own in data.items():
        for name in read.keys() - own.keys():
            faults.setdefault(region, f"It has no {name!r}. Fit it alone, with --region.")
    return {region: own for region, own in data.items() if region not in faults}, faults


def _deliver_regions(options: dict[str, Any], regions: Regions) -> int:
    fits = regions.results
    if not fits:
        return INTERRUPTED
    informed = {n: fit.table[~fit.table["extrapolated"]].tail(1) for n, fit in fits.items()}
    last = pd.concat(informed, names=["region"])[["R", "R_lower95", "R_upper95", "prob_R_above_1"]]
    interval = next(iter(fits.values())).about["serial_interval"]
    title = f"{interval}\nR by date of infection, on the last day that the streams inform:"

    def overview() -> Any:
        from epiconvex._problems.regions.plots import plot_regions

        order = last["R"].sort_values(ascending=False).index.get_level_values("region")
        return plot_regions({name: fits[name] for name in order}, None)

    def outputs() -> dict[str, Any]:
        names = ["region", "stream"]
        tables = {
            file: pd.concat(
                {(r, s): t for r, fit in fits.items() for s, t in getattr(fit, part).items()},
                names=names,
            )
            for file, part in (("streams.csv", "streams"), ("forecast.csv", "forecasts"))
        }
        about = {"summary.json": json_text(regions.summary(last)), "overview.png": png(overview)}
        return {file: csv_text(table) for file, table in tables.items()} | about

    table = pd.concat({name: fit.table for name, fit in fits.items()}, names=["region"])
    text = regions.text(title, last.round(2))
    deliver(options, text, "estimates.csv", table, outputs, finished=not regions.unfinished)
    return INTERRUPTED if regions.unfinished else 0


def ratio(options: dict[str, Any]) -> int:
    check_out(options, "ratio.csv", "ratio.png", "ratio.json")
    files = StreamFiles(options["file"], reading_arguments(options))
    names = options["first"], options["second"]
    fit = ec.fit_ratio(
        *(cut(files.read(name, options["region"], False), options).rename(name) for name in names),
        model=own_model(options),
        **given(options, ("max_delay", "seed", "max_sweeps")),
    )

    def outputs() -> dict[str, Any]:
        return {"ratio.png": png(fit.plot), "ratio.json": fit.save}

    deliver(options, str(fit), "ratio.csv", fit.table, outputs)
    return 0 if fit.converged else NOT_CONVERGED


def _pairs(options: dict[str, Any], name: str) -> dict[str, str]:
    pairs = [each.partition("=") for each in options[name]]
    found = {column: value for column, _, value in pairs if value}
    if len(found) < len(pairs):
        raise ec.EpiconvexError(f"Write --{name} COLUMN=VALUE, once for a column. See --help.")
    return found
