"""What `epiconvex streams` and `epiconvex ratio` read, print and write."""

from __future__ import annotations

import io
from typing import Any

import pandas as pd

import epiconvex as ec
from epiconvex._cli.delivery import NOT_CONVERGED, check_out, deliver, png
from epiconvex._cli.inputs import cut, given, numbers, own_model, reading_arguments, serial_interval
from epiconvex._data.read.source import read_bytes
from epiconvex._files import csv_text


def streams(options: dict[str, Any]) -> int:
    check_out(
        options, "estimates.csv", "streams.csv", "forecast.csv", "streams.png", "streams.json"
    )
    delays, flows, limits = (_pairs(options, name) for name in ("stream", "flow", "limit"))
    for name in {*flows, *limits, *options["level"], *options["drifting"]} - delays.keys():
        raise ec.EpiconvexError(f"{name!r} is not a stream. Add --stream {name}=DELAY.")
    data = read_bytes(options["file"])
    found = {
        name: ec.Stream(
            _column(data, name, options, name in options["level"]),
            delay,
            kind="level" if name in options["level"] else "count",
            ratio="drifting" if name in options["drifting"] else "constant",
            flow=_column(data, flows[name], options, True) if name in flows else None,
            limit=numbers(limits[name], "--limit")[0] if name in limits else None,
            **given(options, ("gaps", "spikes", "holidays")),
        )
        for name, delay in delays.items()
    }
    fit = ec.fit_streams(
        found,
        serial_interval=serial_interval(options["serial_interval"] or "ma"),
        model=own_model(options),
        **given(options, ("horizon", "seed", "max_sweeps")),
    )

    def files() -> dict[str, Any]:
        return {
            "streams.csv": csv_text(pd.concat(fit.streams, names=["stream"])),
            "forecast.csv": csv_text(pd.concat(fit.forecasts, names=["stream"])),
            "streams.png": png(fit.plot),
            "streams.json": fit.save,
        }

    deliver(options, str(fit), "estimates.csv", fit.table, files)
    return 0 if fit.converged else NOT_CONVERGED


def ratio(options: dict[str, Any]) -> int:
    check_out(options, "ratio.csv", "ratio.png", "ratio.json")
    data = read_bytes(options["file"])
    names = options["first"], options["second"]
    fit = ec.fit_ratio(
        *(_column(data, name, options, False).rename(name) for name in names),
        model=own_model(options),
        **given(options, ("max_delay", "seed", "max_sweeps")),
    )

    def files() -> dict[str, Any]:
        return {"ratio.png": png(fit.plot), "ratio.json": fit.save}

    deliver(options, str(fit), "ratio.csv", fit.table, files)
    return 0 if fit.converged else NOT_CONVERGED


def _column(data: bytes, name: str, options: dict[str, Any], level: bool) -> Any:
    reading = (
        reading_arguments(options) | {"column": name} | ({"cumulative": False} if level else {})
    )
    return cut(ec.read_incidence(io.BytesIO(data), region=options["region"], **reading), options)


def _pairs(options: dict[str, Any], name: str) -> dict[str, str]:
    pairs = [each.partition("=") for each in options[name]]
    found = {column: value for column, _, value in pairs if value}
    if len(found) < len(pairs):
        raise ec.EpiconvexError(f"Write --{name} COLUMN=VALUE, once for a column. See --help.")
    return found
