"""A Fit as a NetCDF file. docs/architecture.md describes the format."""

from __future__ import annotations

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiconvex import __version__
from epiconvex._data.clean.curve import Curve
from epiconvex._data.read.dates import date_index
from epiconvex._engine.program import Constraint, Term
from epiconvex._errors import EpiconvexError
from epiconvex._files import plain, write_files
from epiconvex._model.declaration import Declaration, Signal, Unknown
from epiconvex._model.delay import Delay
from epiconvex._model.model import Model, declaration_of, model_from
from epiconvex._model.serial_interval import from_knots, knots_of
from epiconvex._problems.cases.record import FitRecord
from epiconvex._problems.cases.task import Task
from epiconvex._types import Array

FORMAT_VERSION = 1
_CURVE_FIELDS = [field.name for field in dataclasses.fields(Curve) if field.name != "dates"]
_PLAIN_FIELDS = ("converged", "stop_reason", "warnings", "violations", "interval", "settings")


def write_fit(fit: FitRecord, path: str | os.PathLike[str]) -> None:
    import xarray as xr

    curve, interval = fit._task.curve, fit.serial_interval
    (probabilities, knots), duals = knots_of(interval), _flat_duals(fit._duals)
    groups = {"unknown": fit.unknowns, "learnt": fit.learnt, "signal": fit.signals, "dual": duals}
    variables: dict[str, Any] = {
        **{name: ("date", fit.table[name].to_numpy()) for name in fit.table},
        **{f"cleaned_{name}": ("date", getattr(curve, name)) for name in _CURVE_FIELDS},
        **{f"draws_{name}": (("draw", "date"), each) for name, each in fit.draws.items()},
        "input_cases": ("input_date", fit.cases.to_numpy()),
        "trace": (("sweep", "trace_column"), fit.trace.to_numpy()),
        "serial_interval": (("interval_date", "lag"), probabilities),
    }
    for group, arrays in groups.items():
        for index, value in enumerate(arrays.values()):
            axes = [f"{group}_{index}_axis{axis}" for axis in range(np.ndim(value))]
            variables[f"{group}_{index}"] = (axes, np.asarray(value))
    about = {
        **{name: getattr(fit, name) for name in _PLAIN_FIELDS},
        "doubts": fit.doubts,
        "name": fit.cases.name,
        "input_notes": fit.cases.attrs,
        "columns": list(fit.table),
        "trace_columns": list(fit.trace),
        "draws": list(fit.draws),
        **{group: list(arrays) for group, arrays in groups.items()},
        "degrees_of_freedom": fit._freedom,
        "interval_dates": [str(day) for day in knots],
        "delay": fit.delay and fit.delay.probabilities,
        "model": _model_record(fit.model),
        "indicators": fit._indicators,
    }
    dataset = xr.Dataset(
        variables,
        {
            "date": fit.table.index.values,
            "input_date": fit.cases.index.values,
            "lag": interval.lags,
        },
        {
            "format": "epiconvex fit",
            "format_version": FORMAT_VERSION,
            "epiconvex_version": __version__,
            "about": json.dumps(plain(about)),
        },
    )
    write_files({Path(path): lambda draft: dataset.to_netcdf(draft, engine="h5netcdf")})


def read_fit(path: str | os.PathLike[str]) -> FitRecord:
    import xarray as xr

    if not os.path.isfile(path):
        raise EpiconvexError(f"There is no file {os.fspath(path)!r}. Check the path.")
    try:
        coder = xr.coders.CFDatetimeCoder(time_unit="us")
        data = xr.load_dataset(path, engine="h5netcdf", decode_times=coder)
        version = int(data.attrs["format_version"])
        if version <= FORMAT_VERSION:
            return _fit(data, json.loads(data.attrs["about"]))
    except Exception as error:
        raise EpiconvexError(
            f"{os.fspath(path)} is damaged, or was not written by Fit.save ({error!r})."
        ) from error
    raise EpiconvexError(
        f"{os.fspath(path)} has format version {version}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade epiconvex."
    )


def _fit(data: Any, about: dict[str, Any]) -> FitRecord:
    dates, given = (data[name].values.astype("datetime64[D]") for name in ("date", "input_date"))
    region = tuple(about["name"]) if isinstance(about["name"], list) else about["name"]
    cases = pd.Series(data["input_cases"].values, date_index(given), name=region)
    cases.attrs = about["input_notes"]
    interval = from_knots(
        data["serial_interval"].values,
        int(data["lag"][0]),
        np.array(about["interval_dates"], dtype="datetime64[D]"),
    )
    optional = {"dump": np.zeros(dates.size, dtype=bool), "one_case": np.ones(dates.size)}
    stored = {n: data[f"cleaned_{n}"].values for n in _CURVE_FIELDS if f"cleaned_{n}" in data}
    curve = Curve(dates, **optional | stored)
    delay = Delay(about["delay"]) if about.get("delay") else None
    sweeps = pd.RangeIndex(1, data.sizes["sweep"] + 1, name="sweep")

    def arrays(group: str) -> dict[str, Any]:
        names = about.get(group, [])
        return {name: data[f"{group}_{k}"].values[()] for k, name in enumerate(names)}

    # A file without signals has most of the built-in ones in its table.
    kept = ("R", "festive_corrected", "bias_corrected", "restored")
    tabled = {"q": data["seasonality"].values, **{name: data[name].values for name in kept}}

    return FitRecord(
        table=pd.DataFrame(
            {name: data[name].values for name in about["columns"]}, date_index(dates)
        ),
        cases=cases,
        doubts=about.get("doubts", [] if about["converged"] else about["warnings"][:1]),
        trace=pd.DataFrame(data["trace"].values, sweeps, about["trace_columns"]),
        draws={name: data[f"draws_{name}"].values for name in about["draws"]},
        unknowns=arrays("unknown"),
        signals=arrays("signal") or tabled | arrays("unknown"),
        learnt=arrays("learnt"),
        _task=Task(_model(about["model"]), curve, interval, delay=delay),
        _indicators=about["indicators"],
        _duals=_nested_duals(arrays("dual"), about["model"]["constraints"]),
        _freedom=about.get("degrees_of_freedom"),
        **{name: about[name] for name in _PLAIN_FIELDS},
    )


def _flat_duals(duals: dict[str, Any] | None) -> dict[str, Array]:
    """By `/name`, or `index/name` in a list. Complex ones, and those of cones, are not stored."""
    flat: dict[str, Array] = {}
    for name, value in (duals or {}).items():
        listed = isinstance(value, list)
        flat |= {f"{k}/{name}": v for k, v in enumerate(value)} if listed else {f"/{name}": value}
    plain_arrays = all(isinstance(v, np.ndarray) and np.isrealobj(v) for v in flat.values())
    return flat if plain_arrays else {}


def _nested_duals(flat: dict[str, Array], constraints: list[str]) -> dict[str, Any] | None:
    duals: dict[str, Any] = {name: [] for name in constraints}
    for key, value in flat.items():
        index, _, name = key.partition("/")
        duals[name] = [*duals[name], np.asarray(value)] if index else np.asarray(value)
    return duals if flat or not constraints else None


def _model_record(model: Model) -> dict[str, Any]:
    parts = declaration_of(model)
    options = ("form", "weekly", "weekly_days", "interval", "name")
    return {
        "options": {name: getattr(parts, name) for name in options},
        "terms": {
            name: [t.weight, t.description, bool(t.learn)] for name, t in parts.terms.items()
        },
        "constraints": {
            n: [c.block, c.description, c.optional] for n, c in parts.constraints.items()
        },
        "unknowns": {name: [u.size, u.block, u.unit] for name, u in parts.unknowns.items()},
        "signals": {name: each.description for name, each in parts.signals.items()},
        "band": parts.band,
    }


def _model(record: dict[str, Any]) -> Model:
    declaration = Declaration(
        **record["options"],
        band={int(level): tuple(pair) for level, pair in record["band"].items()},
        terms={
            name: Term(_not_stored, weight, description, _not_stored if learns else None)
            for name, (weight, description, learns) in record["terms"].items()
        },
        constraints={n: Constraint(_not_stored, *c) for n, c in record["constraints"].items()},
        unknowns={
            name: Unknown(tuple(size) if isinstance(size, list) else size, block, 0.0, unit)
            for name, (size, block, unit) in record["unknowns"].items()
        },
        signals={n: Signal(_not_stored, text) for n, text in record.get("signals", {}).items()},
    )
    return model_from(declaration)


def _not_stored(*_: Any) -> Any:
    raise EpiconvexError(
        "A loaded model holds the names and descriptions of its terms, not their code. "
        "Build the model again to fit it."
    )
