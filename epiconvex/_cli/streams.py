"""The work of the commands `streams` and `ratio`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

import epiconvex as ec
from epiconvex._cli.delivery import Output, check_out
from epiconvex._cli.inputs import cut, given, reading_arguments, serial_interval, with_covariates
from epiconvex._cli.many import each_region, regions_summary, regions_text
from epiconvex._cli.options import Options
from epiconvex._data.read.names import matching
from epiconvex._data.read.streams import StreamFiles
from epiconvex._errors import parse_number
from epiconvex._parallel import Outcomes
from epiconvex._problems.cases.request import as_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Values: TypeAlias = pd.Series | pd.DataFrame
"""The counts of a stream, or its samples."""


def streams(options: Options) -> Output:
    if options["all_regions"]:
        names = "overview.png", "summary.json"
    else:
        names = "streams.png", "streams.json"
    check_out(options, "estimates.csv", "streams.csv", "forecast.csv", *names)
    delays, flows, limits = (_by_stream(options, name) for name in ("stream", "flow", "limit"))
    levels = options["level"]
    for name in {*flows, *limits, *levels, *options["drifting"]} - delays.keys():
        raise ec.EpiconvexError(f"{name!r} is not a stream. Add --stream {name}=DELAY.")
    for name in {*flows, *limits} - {*levels}:
        raise ec.EpiconvexError(f"--flow and --limit are for a concentration. Add --level {name}.")

    def stream(name: str, values: Values) -> ec.Stream:
        return ec.Stream(
            cut(values, options),
            delays[name],
            kind="level" if name in levels else "count",
            ratio="drifting" if name in options["drifting"] else "constant",
            limit=parse_number("--limit", limits[name]) if name in limits else None,
            **given(options, "gaps", "spikes", "holidays"),
        )

    files = StreamFiles(options["file"], reading_arguments(options))
    settings = given(options, "horizon", "seed", "max_sweeps")
    settings["serial_interval"] = serial_interval(options["serial_interval"] or "ma")
    settings["model"] = with_covariates(as_model(options["model"] or ec.presets.streams()), options)
    if options["all_regions"]:
        read = {name: files.read_all(name, name in levels, flows.get(name)) for name in delays}
        complete, faults = _by_region(read)
        regions = {
            region: {name: stream(name, values) for name, values in data.items()}
            for region, data in complete.items()
        }
        done = each_region(partial(ec.fit_streams, **settings), regions, faults, options)
        return _output_of_regions(done)
    data = {
        name: files.read(name, options["region"], name in levels, flows.get(name))
        for name in delays
    }
    fit = ec.fit_streams({name: stream(name, values) for name, values in data.items()}, **settings)
    stored = {"streams.png": fit.plot, "streams.json": fit.save}
    return Output(str(fit), _tables(fit) | stored, fit.converged)


def _by_region(
    streams: Mapping[str, tuple[Mapping[str, Values], Mapping[str, str]]],
) -> tuple[dict[str, dict[str, Values]], dict[str, str]]:
    """Turn each stream's regions and faults into each region's streams, or else its fault."""
    regions: dict[str, dict[str, Values]] = {}
    faults: dict[str, str] = {}
    for name, (readable, unreadable) in streams.items():
        for spelling in (*readable, *unreadable):
            # Files may spell a region differently, as 06 and 6.
            waiting = [region for region, data in regions.items() if name not in data]
            region = next((waiting[k] for k in matching(spelling, waiting)), spelling)
            regions.setdefault(region, {})[name] = readable.get(spelling)
            if spelling in unreadable:
                faults[region] = unreadable[spelling]
    for region, data in regions.items():
        for name in streams.keys() - data.keys():
            faults.setdefault(region, f"It has no {name!r}. Fit it alone, with --region.")
    return {region: data for region, data in regions.items() if region not in faults}, faults


def _tables(fit: ec.StreamFit) -> dict[str, pd.DataFrame]:
    return {
        "estimates.csv": fit.table,
        "streams.csv": pd.concat(fit.streams, names=["stream"]),
        "forecast.csv": pd.concat(fit.forecasts, names=["stream"]),
    }


def _output_of_regions(done: Outcomes) -> Output:
    fits = done.results
    tables = {region: _tables(fit) for region, fit in fits.items()}
    files = {
        name: pd.concat({region: tables[region][name] for region in fits}, names=["region"])
        for name in ("estimates.csv", "streams.csv", "forecast.csv")
    }
    informed = files["estimates.csv"].query("not extrapolated")
    latest = informed.groupby("region").tail(1)[["R", "R_lower95", "R_upper95", "prob_R_above_1"]]

    def overview() -> Figure:
        from epiconvex._problems.regions.plots import plot_regions

        order = latest["R"].sort_values(ascending=False).index.get_level_values("region")
        return plot_regions({region: fits[region] for region in order}, None)

    files |= {"summary.json": regions_summary(done, latest), "overview.png": overview}
    interval = next(iter(fits.values())).about["serial_interval"]
    title = f"{interval}\nR by date of infection, on the last day that the streams inform:"
    return Output(regions_text(done, title, latest.round(2)), files, finished=not done.unfinished)


def ratio(options: Options) -> Output:
    check_out(options, "ratio.csv", "ratio.png", "ratio.json")
    files = StreamFiles(options["file"], reading_arguments(options))
    first, second = (
        cut(files.read(name, options["region"], False), options).rename(name)
        for name in (options["first"], options["second"])
    )
    model = as_model(options["model"]) if options["model"] else None
    fit = ec.fit_ratio(
        first, second, model=model, **given(options, "max_delay", "seed", "max_sweeps")
    )
    stored = {"ratio.csv": fit.table, "ratio.png": fit.plot, "ratio.json": fit.save}
    return Output(str(fit), stored, fit.converged)


def _by_stream(options: Options, name: str) -> dict[str, str]:
    """The values of an option that is written COLUMN=VALUE."""
    entries = [entry.partition("=") for entry in options[name]]
    values = {column: value for column, _, value in entries if value}
    if len(values) < len(entries):
        raise ec.EpiconvexError(f"Write --{name} COLUMN=VALUE, once for a column. See --help.")
    return values
