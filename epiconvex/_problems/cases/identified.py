"""The R that a fit reports: on which days the data identify it, and which R tells the growth."""

import cvxpy as cp
import numpy as np

from epiconvex._model.declaration import is_ours
from epiconvex._model.model import declaration_of
from epiconvex._model.renewal import Renewal
from epiconvex._problems.cases.delayed import by_infection
from epiconvex._problems.cases.task import Solution, Task
from epiconvex._types import Array

_REACH = 7  # Days this far apart count as near, so that weekly reports leave none without an R.
_LEAST_INFECTORS = (
    0.05  # Below this weighted sum of earlier cases, only the interval's tail is left.
)
_ROUNDING = 1e-6  # The solvers meet a bound up to this share of the largest value.


def estimated_R(solution: Solution) -> Array:
    """R, without the solver's rounding below 0, and NaN where it is not identified."""
    return np.where(_identified_days(solution.task), without_rounding(solution.values["R"]), np.nan)


def without_rounding(values: Array) -> Array:
    return np.where((values < 0) & (values > -_ROUNDING * max(values.max(), 1)), 0, values)


def _identified_days(task: Task) -> Array:
    """R needs infectors, and reports nearby. Elsewhere only the penalties would set it."""
    curve = by_infection(task.curve, task.delay) if task.delay else task.curve
    has_cases = curve.counts + curve.imported > 0

    def near(days: Array) -> Array:
        return np.convolve(days, np.ones(2 * _REACH + 1))[_REACH:-_REACH] > 0

    infectors = Renewal(task.serial_interval, curve).earlier_infectors()
    has_infectors = infectors >= _LEAST_INFECTORS * curve.one_case
    if task.model.form == "case":  # The case R belongs to the day of the infectors themselves.
        has_infectors = near(has_cases) & near(has_infectors)
    return has_infectors & (np.cumsum(has_cases) > 0) & near(~curve.missing)


def effective_R(solution: Solution, R: Array) -> Array:
    """The R that would renew the curve as the model does, under the fit's own serial interval.

    It differs from `R` where the model adds a factor, such as the susceptible share, or has an
    interval of its own.
    """
    task, values, model = solution.task, solution.values, declaration_of(solution.task.model)
    declared = [model.signals[name] for name in model.signals.keys() & {"renewal", "restored"}]
    if all(is_ours(signal.function) for signal in declared):
        return R
    curve, incidence, renewed = task.curve, values["bias_corrected"], values["restored"]
    if task.delay:
        curve = by_infection(curve, task.delay)
        incidence, renewed = values["infections"], values["renewed_infections"]
    elif "restored" in model.unknowns:
        incidence, renewed = values["restored"], values["renewal"]
    renewal = Renewal(task.serial_interval, curve)
    before = renewal.past * values.get("past_factor", np.ones(1))[0]
    usual = renewal.apply(model.form, values["R"], cp.Constant(incidence), before).value
    return R * np.divide(renewed, usual, out=np.ones(R.size), where=usual > 0)
