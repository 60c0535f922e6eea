"""What a stored Fit keeps of its model and its inputs; and the reader of format 1."""

from __future__ import annotations

import dataclasses
import json
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from epiconvex._data.clean.curve import Curve
from epiconvex._data.read.dates import date_index
from epiconvex._engine.program import Constraint, Term
from epiconvex._errors import EpiconvexError
from epiconvex._inference.estimate import Estimate
from epiconvex._model.declaration import Declaration, Signal, Unknown
from epiconvex._model.delay import Delay
from epiconvex._model.model import Model, declaration_of, model_from
from epiconvex._model.serial_interval import from_knots, knots_of
from epiconvex._problems.cases.task import Task
from epiconvex._problems.growth import growth_columns
from epiconvex._types import Array

if TYPE_CHECKING:
    from xarray import Dataset

_CURVE_FIELDS = [field.name for field in dataclasses.fields(Curve)]
_PLAIN_FIELDS = ("converged", "stop_reason", "warnings", "violations", "interval", "settings")


def task_record(task: Task) -> dict[str, object]:
    probabilities, dates = knots_of(task.serial_interval)
    return {
        "model": _model_record(task.model),
        "curve": {name: getattr(task.curve, name) for name in _CURVE_FIELDS},
        "serial_interval": [probabilities, task.serial_interval.first_lag, dates],
        "delay": task.delay and task.delay.probabilities,
        "festive": {"holidays": task.holidays, "festive_ahead": dict(task.festive_ahead)},
    }


def task_from(record: dict[str, Any]) -> Task:
    delay = None if record["delay"] is None else Delay(record["delay"])
    interval = from_knots(*record["serial_interval"])
    model, curve = _model(record["model"]), Curve(**record["curve"])
    return Task(model, curve, interval, delay=delay, **record.get("festive", {}))


def format_1_fields(data: Dataset) -> dict[str, Any]:
    """The fields of a Fit, from a NetCDF data set."""
    about = json.loads(data.attrs["about"])
    dates, given = (data[name].values.astype("datetime64[D]") for name in ("date", "input_date"))
    region = tuple(about["name"]) if isinstance(about["name"], list) else about["name"]
    cases = pd.Series(data["input_cases"].values, date_index(given), name=region)
    cases.attrs = about["input_notes"]
    curve = {"dates": dates, "dump": np.zeros(dates.size, bool), "one_case": np.ones(dates.size)}
    curve |= {n: data[f"cleaned_{n}"].values for n in _CURVE_FIELDS if f"cleaned_{n}" in data}
    knots = np.array(about["interval_dates"], dtype="datetime64[D]")
    interval = data["serial_interval"].values, int(data["lag"][0]), knots
    task = {"model": about["model"], "curve": curve, "delay": about.get("delay")}

    def arrays(group: str) -> dict[str, Array]:
        names = about.get(group, [])
        return {name: data[f"{group}_{k}"].values[()] for k, name in enumerate(names)}

    # A file without signals has most of the built-in ones in its table.
    kept = ("R", "festive_corrected", "bias_corrected", "restored")
    tabled = {"q": data["seasonality"].values, **{name: data[name].values for name in kept}}
    sweeps = pd.RangeIndex(1, data.sizes["sweep"] + 1, name="sweep")
    columns = {name: data[name].values for name in about["columns"]}
    for name, column in growth_columns(columns["R"], dates, from_knots(*interval)).items():
        columns.setdefault(name, column)  # The earliest files lack these.
    fields = {
        "table": pd.DataFrame(columns, date_index(dates)),
        "cases": cases,
        "doubts": about.get("doubts", [] if about["converged"] else about["warnings"][:1]),
        "trace": pd.DataFrame(data["trace"].values, sweeps, about["trace_columns"]),
        "draws": {name: data[f"draws_{name}"].values for name in about["draws"]},
        "unknowns": arrays("unknown"),
        "signals": arrays("signal") or tabled | arrays("unknown"),
        "learnt": arrays("learnt"),
        "_task": task | {"serial_interval": interval},
        "_indicators": about["indicators"],
        "_freedom": about.get("degrees_of_freedom"),
        **{name: about[name] for name in _PLAIN_FIELDS},
    }
    estimate = Estimate(
        **{name: fields[name] for name in ("converged", "stop_reason", "trace")},
        warnings=[],
        _values=fields["signals"],
        _labels=[date_index(dates)],
        _draws=fields["draws"],
        _kept=about["draws"],
        _duals=_nested_duals(arrays("dual"), about["model"]["constraints"]),
    )
    return fields | {"_estimate": estimate}


def _nested_duals(flat: dict[str, Array], constraints: list[str]) -> dict[str, Any] | None:
    """A key is `/name` for a single array, and `0/name`, `1/name` and so on for a list of them."""
    duals: dict[str, Any] = {name: [] for name in constraints}
    for key, value in flat.items():
        index, _, name = key.partition("/")
        duals[name] = [*duals[name], np.asarray(value)] if index else np.asarray(value)
    return duals if flat or not constraints else None


def _model_record(model: Model) -> dict[str, object]:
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
        "signals": {name: signal.description for name, signal in parts.signals.items()},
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


def _not_stored(*_: object) -> NoReturn:
    raise EpiconvexError(
        "A loaded model holds the names and descriptions of its terms, not their code. "
        "Build the model again to fit it."
    )
