"""The R that tells the growth of the curve, where a model has its own renewal equation."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from epiconvex._model.declaration import is_ours
from epiconvex._model.model import declaration_of
from epiconvex._model.renewal import Renewal
from epiconvex._problems.cases.delayed import by_infection
from epiconvex._problems.cases.task import Solution
from epiconvex._types import Array

_APART = 0.05  # A smaller difference from R changes no reading of it.


def effective_R(solution: Solution, R: Array) -> Array:
    """The R that would renew the curve as the model does, under the fit's own serial interval.

    It differs from `R` where the model adds a factor, such as the susceptible share, or has an
    interval of its own.
    """
    task, values = solution.task, solution.values
    model = declaration_of(task.model)
    declared = [model.signals[name] for name in model.signals.keys() & {"renewal", "restored"}]
    if all(is_ours(signal.function) for signal in declared):
        return R
    curve, incidence, renewed = task.curve, values["bias_corrected"], values["restored"]
    if task.delay is not None:
        curve = by_infection(curve, task.delay)
        incidence, renewed = values["infections"], values["renewed_infections"]
    elif "restored" in model.unknowns:
        incidence, renewed = values["restored"], values["renewal"]
    renewal = Renewal(task.serial_interval, curve)
    before = renewal.past * values.get("past_factor", np.ones(1))[0]
    usual = renewal.apply(model.form, values["R"], cp.Constant(incidence), before).value
    return np.asarray(R * np.divide(renewed, usual, out=np.ones(R.size), where=usual > 0))


def direction_doubts(R: Array, effective: Array) -> list[str]:
    if not ((R[-1] - 1) * (effective[-1] - 1) < 0 and abs(R[-1] - effective[-1]) > _APART):
        return []
    return [
        f"The model's R is {R[-1]:.2f}, but its curve moves as with an R of {effective[-1]:.2f}. "
        "The growth rate follows the curve, and the direction does not. Declare the effective R as "
        "the signal 'R', as models/depletion.py does."
    ]
