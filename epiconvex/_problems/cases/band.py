"""The revision band: how far R may still move as days are added.

These are equations [11] and [12] of paper 1: Alvarez, Colom, Morel and Morel, "Computing the daily
reproduction number of COVID-19 by inverting the renewal equation using a variational technique",
PNAS 118:e2105112118 (2021).
"""

import numpy as np

from epiconvex._data.clean.curve import Curve
from epiconvex._errors import EpiconvexError
from epiconvex._model.model import Model, declaration_of
from epiconvex._problems.cases.task import Signals, Solution, Task, solve
from epiconvex._types import Array

REFITS = 3  # Paper 1's [11] compares with the fits without the last one, two and three days.
_SETTLED = 14  # After so many days, R is moved by the shifting windows and not by news.
_TOLERANCE = 5e-3  # This leaves an error of about 1e-3 in the refits' R.


def recent_variation(solution: Solution) -> tuple[Array, list[str]]:
    """σ of [11], from the fits without the last one, two and three days; and warnings."""
    task = solution.task.loosened(_TOLERANCE)
    days, notes = len(task.curve), []
    dropped = range(1, REFITS + 1)
    try:
        refits, converged = _refits(task, solution.values, [task.curve[:-k] for k in dropped])
    except EpiconvexError:
        # A term with an array as long as the series fails on a shorter one, so days are hidden.
        curves = [task.curve.hiding(np.arange(days) >= days - k) for k in dropped]
        refits, converged = _refits(task, solution.values, curves)
        notes.append(
            "The model does not run on a shorter series, so the revision band's refits treat "
            "the last days as missing instead."
        )
    if not converged:
        notes.append("A refit of the revision band did not converge, so the band is approximate.")
    return variation(solution.values["R"], refits), notes


def _refits(task: Task, start: Signals, curves: list[Curve]) -> tuple[list[Array], bool]:
    """R on each curve, each fit starting from the one before; and whether all converged."""
    estimates, converged = [], True
    for curve in curves:
        refit = solve(task.on(curve), start)
        start = refit.values
        estimates.append(start["R"])
        converged &= refit.converged
        del refit  # Its matrices would otherwise stay in memory beside those of the next.
    return estimates, converged


def variation(R: Array, earlier: list[Array]) -> Array:
    """The root mean square distance of R from earlier estimates.

    Those start on the same day, and are continued by a straight line.
    """
    squares = []
    for past in earlier:
        ahead = np.arange(1, R.size - past.size + 1)
        squares.append((R - np.append(past, past[-1] + ahead * (past[-1] - past[-2]))) ** 2)
    return np.sqrt(np.mean(squares, axis=0))


def band(model: Model, R: Array, sigma: Array, age: Array) -> dict[str, Array]:
    """The four limits of [12]. `age` counts the days back from the last.

    Older days count as settled. What moves them is not news, but the 14-day windows shifting.
    """
    limits, sigma = {}, np.where(age < _SETTLED, sigma, 0)
    for level in (95, 90):
        B, C = declaration_of(model).band[level]
        radius = sigma + np.maximum(B - C * age, 0)
        limits[f"R_lower{level}"], limits[f"R_upper{level}"] = np.maximum(R - radius, 0), R + radius
    return limits
