"""One model on one curve, handed to the engine."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex._data.clean.curve import Curve, complete_curve
from epiconvex._engine.program import Program
from epiconvex._engine.steps.run import Run, Settings
from epiconvex._inference import learning
from epiconvex._inference.posterior import Gaussian
from epiconvex._model.context import Context
from epiconvex._model.declaration import Declaration
from epiconvex._model.delay import Delay
from epiconvex._model.model import Model, declaration_of
from epiconvex._model.serial_interval import SerialInterval
from epiconvex._problems.cases.binding import bind_curve
from epiconvex._types import Array

Signals = Mapping[str, Array]


@dataclass(frozen=True)
class Task:
    """Everything that one minimisation depends on."""

    model: Model
    curve: Curve
    serial_interval: SerialInterval
    settings: Settings = field(default_factory=Settings)
    delay: Delay | None = None
    holidays: str | None = None
    festive_ahead: Mapping[str, int] = field(default_factory=dict)
    """The festive days that were given after the last day. Only a forecast uses these two."""

    def on(self, curve: Curve) -> Task:
        return replace(self, curve=curve)

    def loosened(self, tolerance: float) -> Task:
        """For refits, whose results are needed to fewer digits."""
        tolerance = max(self.settings.tolerance, tolerance)
        return replace(self, settings=replace(self.settings, tolerance=tolerance))

    def program(
        self, start: Signals | None = None, ahead: int = 0, model: Declaration | None = None
    ) -> Program:
        """A forecast adds days `ahead` without reports, and a scenario brings another `model`."""
        curve, model = _longer(self.curve, ahead), model or declaration_of(self.model)
        program = bind_curve(model, curve, self.serial_interval, start, self.delay)
        if not ahead:
            return program
        terms = dict(program.terms)
        if "restored" not in model.unknowns and "fidelity" in terms and not terms["fidelity"].law:
            # Under any loss, a count that nobody has reported lies on the curve.
            terms["fidelity"] = replace(terms["fidelity"], function=_squared_residuals)
        return replace(program, terms=terms, holds_data=_reads_reports)


def _longer(curve: Curve, days: int) -> Curve:
    """The first guess for the days that are added is the last week again."""
    if not days:
        return curve
    steps = np.arange(1, days + 1)
    added = replace(
        complete_curve(curve.dates[-1] + steps, np.resize(curve.counts[-7:], days)),
        missing=np.ones(days, dtype=bool),
        report=curve.report[-1] + steps,
        pooled=np.full(days, curve.pooled[-1]),
        one_case=np.full(days, curve.one_case[0]),
    )
    return Curve(
        *(np.append(getattr(curve, f.name), getattr(added, f.name)) for f in fields(Curve))
    )


def _squared_residuals(x: Context) -> cp.Expression:
    return cp.sum_squares(x.residual)


def _reads_reports(uses: Collection[str]) -> bool:
    return not {"residual", "bias_corrected", "festive_corrected"}.isdisjoint(uses)


@dataclass(frozen=True)
class Solution:
    task: Task
    """As it was solved: without the constraints that were dropped, and with the method that ran."""
    run: Run
    values: dict[str, Array]

    @property
    def converged(self) -> bool:
        return self.run.converged

    @property
    def learnt(self) -> dict[str, Any]:
        return self.run.energy.learnt

    def posterior(self) -> Gaussian:
        return Gaussian.of(self.run)

    def expected_counts(self) -> Array:
        return expected_counts(self.values, self.task.curve)


def expected_counts(values: Signals, curve: Curve) -> Array:
    """The counts that would leave no residual, whether the bias is a factor or added."""
    excess = values["bias_corrected"] - values["restored"]
    return values["festive_corrected"] - excess / curve.acting(values["q"])


def solve(
    task: Task, start: Signals | None = None, learnt: dict[str, Any] | None = None
) -> Solution:
    """Minimise the energy.

    Args:
        task: What to minimise.
        start: The signals of a fit from the same first day, to start from.
        learnt: Constants already learnt on the same days, to use as they are.
    """
    run = learning.solve(task.program(start), task.settings, start is not None, learnt)
    dropped = task.model.constraints.keys() - run.energy.program.constraints.keys()
    solved = replace(
        task, model=task.model.without(*dropped), settings=replace(task.settings, method=run.method)
    )
    names = [name for name in run.energy.graph.names if not name.startswith("_")]
    return Solution(solved, run, {name: run.point.shaped(name) for name in names})
