"""A model's incidence, moved to the date of infection.

Its unknown `restored` becomes `infections`, and `restored` is then their convolution with the
delay. The signal and the term named `renewal` are applied to the infections. Every other part
keeps its meaning, since `x.restored` and `x.renewal` stay on the dates of the reports.
"""

from __future__ import annotations

from dataclasses import replace

import cvxpy as cp
import numpy as np

from epiconvex._data.clean.curve import Curve
from epiconvex._engine.program import Constraint, Function, Program, Term, Variable
from epiconvex._errors import EpiconvexError
from epiconvex._model.context import Context, relabelled
from epiconvex._model.declaration import Declaration
from epiconvex._model.delay import Delay, lag_reaching
from epiconvex._model.renewal import Operand, early_trend
from epiconvex._types import Array

_NAMES = ("infections", "earlier_infections", "renewed_infections", "delay_probabilities")
_RELABELLED = {"restored": "infections", "renewal": "renewed_infections"}
_EARLY_GROWTH_SD = 0.005  # Before the first day, the growth rate changes by about this much a day.


def check_takes_delay(model: Declaration) -> None:
    if "restored" not in model.unknowns or "renewal" not in model.terms:
        raise EpiconvexError(
            f"The model {model.name!r} cannot take a delay, since it has no unknown incidence. "
            "Use the preset 'adaptive' (--model adaptive), or a model built on it."
        )
    for name in {*_NAMES} & {*model.unknowns, *model.signals}:
        raise EpiconvexError(f"A delay needs the name {name!r}. Rename that part of the model.")


def by_infection(curve: Curve, delay: Delay) -> Curve:
    """The curve moved back by the mean delay, as a first guess of the infections."""

    def moved(values: Array) -> Array:
        """The last days, whose reports are not in, get the mean of the last week."""
        known = values[round(delay.mean) : -1]
        return np.append(known, np.full(values.size - known.size, values[-7:].mean()))

    return replace(curve, counts=moved(curve.counts), imported=moved(curve.imported))


def extrapolated_days(delay: Delay, days: int) -> Array:
    """The last days, whose infections have mostly not been reported yet."""
    return np.arange(days)[::-1] < lag_reaching(delay, 0.5)


def delayed(program: Program, curve: Curve, delay: Delay) -> Program:
    mean, moved = round(delay.mean), by_infection(curve, delay)
    # The infections of this many days before the first are unknowns too, as their reports are seen.
    lead = max(lag_reaching(delay, 0.99), mean, 1)
    reporting = delay.matrix(lead + len(curve))[lead:]

    def guess(days: Array) -> Array:
        return early_trend(curve.counts + curve.imported, days + mean, curve.one_case[0])

    def history(x: Context, days: int, past: Operand) -> cp.Expression:
        before = past * guess(np.arange(-lead - days, -lead))
        return cp.hstack([before, x.earlier_infections])[lead:]

    def on_infections(function: Function) -> Function:
        return lambda x: function(relabelled(x, _RELABELLED, moved, history))

    def reported(name: str) -> Function:
        return lambda x: reporting @ cp.hstack([x.earlier_infections, getattr(x, name)])

    trend = guess(np.arange(-lead, 2)) + 0.5 * curve.one_case[0]
    # This is the Poisson variance of a second difference (1 + 4 + 1), as the delay smooths it.
    poisson_variance = (delay.probabilities**2).sum() * 6 * curve.one_case[0] / trend[1:-1]

    def smooth_start(x: Context) -> cp.Expression:
        relative = cp.hstack([x.earlier_infections, x.infections[:2]]) / trend
        changes = cp.diff(relative, 2) / np.sqrt(_EARLY_GROWTH_SD**2 + poisson_variance)
        return cp.sum_squares(changes) + cp.sum_squares(relative[:1] - 1)

    def nonnegative(x: Context) -> list[cp.Constraint]:
        return [x.infections >= 0, x.earlier_infections >= 0]

    variables = dict(program.variables)
    start = np.convolve(np.pad(moved.counts, 3, mode="reflect"), np.full(7, 1 / 7), mode="valid")
    restored = variables.pop("restored")
    infections = {
        "infections": replace(restored, start=start, unit=moved.scale),
        "earlier_infections": Variable(
            restored.block, (lead,), np.arange(-lead, 0), trend[:lead], trend[:lead]
        ),
    }
    renewal = program.terms["renewal"]
    return replace(
        program,
        variables=infections | variables,
        signals={
            **program.signals,
            "renewed_infections": on_infections(program.signals["renewal"]),
            "restored": reported("infections"),
            "renewal": reported("renewed_infections"),
            "delay_probabilities": lambda x: delay.probabilities,
        },
        terms={
            **program.terms,
            "renewal": replace(renewal, function=on_infections(renewal.function)),
            "smooth_start": Term(smooth_start, 1.0, "steady growth before the first day", None),
        },
        constraints={
            **program.constraints,
            "nonnegative_restored": Constraint(nonnegative, None, "infections ≥ 0", False),
        },
    )
