"""`estimate`: a model that brings all its own data."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import Day, as_day, days_of
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.program import Program
from epiconvex._engine.steps.run import Settings
from epiconvex._errors import EpiconvexError
from epiconvex._inference.estimate import Estimate
from epiconvex._inference.fitted import estimate_of, unconverged, warn
from epiconvex._inference.learning import solve
from epiconvex._inference.sampling import Sampling
from epiconvex._model.binding import bind, unknown
from epiconvex._model.context import Frame
from epiconvex._model.declaration import Declaration
from epiconvex._model.model import Model, declaration_of
from epiconvex._model.serial_interval import IntervalLike, as_interval
from epiconvex._types import DAY, Array

# The user reads these parameters to several digits, so both are ten times as strict as in `fit`.
_TOLERANCE, _SETTLED = 1e-6, 0.01


def estimate(
    model: Model,
    *,
    dates: Iterable[Day] | None = None,
    serial_interval: IntervalLike | None = None,
    draws: int = 1000,
    seed: int | None = 0,
    solver: str | None = None,
    max_sweeps: int = 100,
) -> Estimate:
    """Fit a model that starts from `ec.Model()` and declares its data with `with_observation`.

    Args:
        model: Its unknowns are its own, and a daily `R` if it uses `x.R`.
        dates: Those of `x.dates`, and of each unknown with a value per day. By default, every day
            from the first to the last of the dated observations.
        serial_interval: As in `fit`, for `x.renew` and `x.serial_interval`.
        draws: The number of posterior draws.
        seed: Their seed.
        solver: As in `fit`.
        max_sweeps: Give up after this many steps.
    """
    declared = declaration_of(model)
    interval = None if serial_interval is None else as_interval(serial_interval)
    frame = Frame(_days(dates, declared), interval)
    if not declared.unknowns and frame.days is None:
        raise EpiconvexError("The model has nothing to estimate. Declare it with with_unknown.")
    uses_R = frame.days is not None and _uses_R(declared, frame)
    build = partial(_program, declared, frame, uses_R)
    run = solve(build(), Settings(solver, _TOLERANCE, max_sweeps, "joint", _SETTLED))
    result = estimate_of(run, build, Sampling(draws, seed), ["R"] * uses_R)
    result.warnings[:0] = unconverged(result)
    warn(result, result.warnings)
    return result


def _program(model: Declaration, frame: Frame, with_R: bool) -> Program:
    days = np.arange(len(frame.dates) if with_R else 0)
    return bind(model, frame, {"R": unknown(np.ones(days.size), days)} if with_R else {}, {}, None)


def _uses_R(model: Declaration, frame: Frame) -> bool:
    energy = Energy(_program(model, frame, True), {})
    parts = [*energy.terms, *energy.constraints, *energy.graph.signals.values()]
    return "R" in model.signals or any("R" in part.uses for part in parts)


def _days(dates: Iterable[Day] | None, model: Declaration) -> Array | None:
    if dates is None:
        values = [term.law.values for term in model.terms.values() if term.law]
        indexes = [data.index for data in values if isinstance(data, pd.Series | pd.DataFrame)]
        dated = [days_of(index) for index in indexes if isinstance(index, pd.DatetimeIndex)]
        if not dated:
            return None
        return np.arange(np.concatenate(dated).min(), np.concatenate(dated).max() + DAY)
    listed = dates if np.asarray(dates).ndim == 1 else ()
    days = np.array([as_day(day, "dates") for day in listed], dtype="datetime64[D]")
    if not days.size or (np.diff(days) < DAY).any():
        raise EpiconvexError("dates must list distinct days in order, as pd.date_range does.")
    return days
