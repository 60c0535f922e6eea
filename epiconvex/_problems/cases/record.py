"""The data of a fit, which its summary, figures and file are made from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.clean.curve import Curve
from epiconvex._inference.result import Result
from epiconvex._model.delay import Delay
from epiconvex._model.model import Model
from epiconvex._model.serial_interval import SerialInterval
from epiconvex._problems.cases.task import Task
from epiconvex._types import WEEKDAYS, Array


@dataclass(eq=False, repr=False, kw_only=True)
class FitRecord(Result):
    """The fields of `Fit`, which documents them."""

    table: pd.DataFrame
    cases: pd.Series
    converged: bool
    stop_reason: str
    warnings: list[str]
    doubts: list[str]
    trace: pd.DataFrame
    violations: dict[str, float]
    interval: str
    draws: dict[str, Array]
    unknowns: dict[str, Array]
    signals: dict[str, Array]
    learnt: dict[str, Array]
    settings: dict[str, Any]
    _task: Task
    _indicators: dict[str, float | str | None] | None = None
    _freedom: float | None = None
    _is_joint: bool = False

    @property
    def model(self) -> Model:
        """The model. After `load` it can be printed, but not fitted: code is not stored."""
        return self._task.model

    @property
    def serial_interval(self) -> SerialInterval:
        """The serial interval."""
        return self._task.serial_interval

    @property
    def delay(self) -> Delay | None:
        """The delay from infection to report, if R is by date of infection."""
        return self._task.delay

    @property
    def energy(self) -> float:
        """The sum of the terms at the estimate."""
        return float(self.trace["energy"].iloc[-1])

    @property
    def weekday_factors(self) -> pd.Series:
        """The last week's `q`, from Monday to Sunday. Above 1 means too few are reported."""
        week = self.table["seasonality"].iloc[-7:]
        return pd.Series(week.to_numpy()[np.argsort(week.index.day_of_week)], list(WEEKDAYS))


def curve_of(fit: FitRecord) -> Curve:
    """The cleaned curve that was fitted."""
    return fit._task.curve


def task_of(fit: FitRecord) -> Task:
    return fit._task


def in_joint_fit(fit: FitRecord) -> bool:
    """Whether it is one region of `fit_jointly`, so that its estimate is that of the whole map."""
    return fit._is_joint
