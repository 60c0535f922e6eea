"""From the arguments of `fit` to a task for the solver."""

from __future__ import annotations

import inspect
import os
import runpy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import pandas as pd

from epiconvex import presets
from epiconvex._data.clean.cleaning import Cleaned, clean
from epiconvex._data.clean.completed import Completed, weighted
from epiconvex._data.clean.festive import festive_calendar
from epiconvex._data.read.series import Cases, as_series
from epiconvex._engine.steps.run import Settings
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._model.delay import as_delay
from epiconvex._model.model import Model, declaration_of
from epiconvex._model.serial_interval import as_interval
from epiconvex._problems.cases.delayed import check_takes_delay
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.task import Task
from epiconvex._types import Form

ModelLike: TypeAlias = Model | str | os.PathLike[str] | Callable[..., Model]


@dataclass(frozen=True)
class Request:
    """The counts as they were given and as they were cleaned, and the task of fitting them."""

    cases: pd.Series
    cleaned: Cleaned
    task: Task
    nowcast: Completed | None


def as_model(model: object, form: Form | None = None) -> Model:
    """A Model from itself, a preset's name or function, or a Python file that defines `model`."""
    if isinstance(model, str) and model in presets.__all__:
        model = getattr(presets, model)
    elif isinstance(model, str | os.PathLike):
        model = _model_file(os.fspath(model))
    if callable(model) and "form" in inspect.signature(model).parameters:
        model = model(form=form) if form else model()
    if not isinstance(model, Model):
        raise EpiconvexError(
            f"model is a {type(model).__name__}. Give a Model, such as ec.presets.epiinvert()."
        )
    if form not in (None, model.form):
        raise EpiconvexError(
            f"The model has the {model.form} form, not {form!r}. Set the form where it is built."
        )
    return model


def _model_file(path: str) -> object:
    if not os.path.isfile(path):
        raise EpiconvexError(
            f"The model {path!r} is neither a preset nor a Python file. "
            + nearest(path, presets.__all__)
        )
    try:
        names = runpy.run_path(path)
    except Exception as error:
        raise EpiconvexError(f"Running {path} failed: {type(error).__name__}: {error}") from error
    if "model" not in names:
        raise EpiconvexError(f"{path} defines no `model`. Add: model = ec.presets.epiinvert()...")
    return names["model"]


def prepare(cases: Cases | Completed, model: ModelLike, options: FitOptions) -> Request:
    nowcast = cases if isinstance(cases, Completed) else None
    if nowcast:
        if options.completeness is not None:
            raise EpiconvexError("A nowcast is already complete. Leave out completeness.")
        cases = counts = nowcast.cases
        # A nowcast has a value for every date, so its zeros are no gaps.
        is_daily = (counts.index[-1] - counts.index[0]).days < len(counts)
        if is_daily and options.gaps == "auto":
            options = replace(options, gaps="zero")
    series = as_series(cases, options.last_date)
    imported, label = options.imported, options.period_label
    if imported is not None:
        dated = isinstance(imported, pd.Series | pd.DataFrame | dict)
        imported = as_series(imported, None if dated else series.index[-1])
        if not dated and len(imported) == len(series):  # The rows of the cases may skip days.
            imported.index = series.index
    if label is not None and "notices" in series.attrs:
        # The reader's notice of the label that it assumed no longer holds.
        series.attrs["notices"] = [n for n in series.attrs["notices"] if "period_label=" not in n]
    cleaned = clean(
        series,
        imported=imported,
        period_label=series.attrs.get("period_label", "end") if label is None else label,
        gaps=options.gaps,
        negatives=options.negatives,
        spikes=options.spikes,
        holidays=options.holidays,
        festive_days=options.festive_days,
        completeness=options.completeness,
        last_days=options.last_days,
    )
    model, delay = as_model(model, options.form), None
    if options.delay is not None:
        check_takes_delay(declaration_of(model))
        delay = as_delay(options.delay)
        if delay.mean > len(cleaned.curve) - 7:
            raise EpiconvexError(
                f"The delay averages {delay.mean:.0f} days, and the series has only "
                f"{len(cleaned.curve)}, so it says nothing of R on them. Give a longer series."
            )
    festive = festive_calendar(cleaned.curve.dates, None, options.festive_days)
    last = cleaned.curve.dates[-1]
    task = Task(
        model,
        weighted(cleaned.curve, nowcast) if nowcast else cleaned.curve,
        as_interval(options.serial_interval),
        Settings(options.solver, options.tolerance, options.max_sweeps, options.method),
        delay,
        options.holidays,
        festive_ahead={str(day): affected for day, affected in festive.items() if day > last},
    )
    return Request(series, cleaned, task, nowcast)
