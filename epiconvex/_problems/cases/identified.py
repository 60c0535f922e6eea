"""The days on which the data say something about R."""

import numpy as np

from epiconvex._model.renewal import Renewal
from epiconvex._problems.cases.delayed import by_infection
from epiconvex._problems.cases.task import Solution
from epiconvex._types import Array

_REACH = 7  # A day counts as near another within this many days.
_LEAST_PRESSURE = 0.05  # Infectors are present once their weighted sum reaches this many cases.


def identified_days(solution: Solution) -> Array:
    """R needs infectors, and reports nearby. Elsewhere only the penalties would set it."""
    task, curve = solution.task, solution.task.curve
    if task.delay is not None:
        curve = by_infection(curve, task.delay)
    infectors = curve.counts + curve.imported

    def near(days: Array) -> Array:
        return np.convolve(days, np.ones(2 * _REACH + 1))[_REACH:-_REACH] > 0

    pressure = Renewal(task.serial_interval, curve).earlier_infectors()
    present = pressure >= _LEAST_PRESSURE * curve.one_case
    if task.model.form == "case":
        present = near(infectors > 0) & near(present)
    return present & (np.cumsum(infectors) > 0) & near(~curve.missing)


def estimated_R(solution: Solution) -> Array:
    """R, without the solver's rounding below 0, and NaN where it is not identified."""
    R = solution.values["R"]
    return np.where(identified_days(solution), without_rounding(R), np.nan)


def without_rounding(values: Array) -> Array:
    return np.where((values < 0) & (values > -1e-6 * max(values.max(), 1)), 0, values)
