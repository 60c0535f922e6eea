"""The prox-linear method: convex steps on linearised signals, kept if the true energy falls.

The method is that of Lewis and Wright, "A proximal method for composite minimization",
Mathematical Programming 158:501 (2016). The damping, the penalty on violated constraints and the
second-order correction follow Nocedal and Wright, Numerical Optimization, 2nd edition (2006),
chapters 10, 15 and 18. The factors by which the damping changes are judgements.
"""

from __future__ import annotations

from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from epiconvex._engine.algebra.matrices import row_sizes
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.steps.conic import Infeasible, Unsolved
from epiconvex._engine.steps.stepper import Step, Stepper
from epiconvex._engine.steps.subproblem import Subproblem
from epiconvex._types import Array

# Damping is the weight of the mean squared relative step, in units of the energy. It falls below
# the least only while it holds good steps back.
_LEAST_DAMPING, _FIRST_DAMPING, _FAIR_DAMPING = 1e-6, 1e-2, 10.0
# A step is kept if it gains the first of these shares of what it promised. Below the second the
# damping rises, and from the third on it falls.
_ENOUGH, _FAIR, _GOOD = 0.1, 0.25, 0.6
_SHORT = 30  # A correction is damped this many times more than the step that it corrects.
_FLAT = 1e-18  # Where the energy is flat, rounding in its gradient promises less than this.
_HALVINGS = 12  # A step that needs more of them is given up.
_NEGLIGIBLE, _ROUNDING = 1e-9, 1e-13  # Smaller relative changes of the energy count as none.


@dataclass(frozen=True)
class Progress:
    point: Point
    gain: float
    """A bound on what a fairly damped step from the old point promises, relative to the energy."""
    reach: float
    """The same for the largest relative change of an unknown."""
    is_held_back: bool = False
    """Whether the damping kept the step short, so that its length says nothing of the distance."""


class Descent:
    """Levenberg-Marquardt damping, on the energy plus an exact penalty of the constraints."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._block = stepper, stepper.block
        self._damping, self._penalty = _FIRST_DAMPING, 0.0
        self._last = np.zeros(self._block.size)

    def advance(self, point: Point, halves_swings: bool = True) -> Progress:
        scale = self._stepper.energy.scale(point)
        unit = np.maximum(self._block.unit, abs(self._block.pack(point.state)))
        metric = scale / unit.size / unit**2
        step = self._step(point, metric)
        violation = _Violation(step.problem)
        gain, broken = step.gain, violation(point)
        # The penalty must outweigh what it costs to meet the constraints.
        needed = -2 * gain / broken if broken > _NEGLIGIBLE else 0.0
        self._penalty = max(self._penalty / 2, needed, scale)
        promised = gain + self._penalty * broken

        def merit(trial: Point) -> float:
            energy = sum(term.value(trial) for term in self._stepper.terms)
            total = energy + self._penalty * violation(trial)
            return total if np.isfinite(total) and not trial.undefined() else np.inf

        # Under more damping a step is shorter and gains less, but at most in proportion.
        excess = max(self._damping / _FAIR_DAMPING, 1)
        reach = excess * float((abs(step.vector) / unit).max())
        # Along a nearly flat valley, the damping is most of the curvature that the step meets.
        is_damped = _FLAT * scale < gain < 4 * self._damping * metric @ step.vector**2
        least = min(self._damping, _LEAST_DAMPING)
        before = merit(point)
        if before == np.inf:
            return Progress(self._defined(point, step.vector), np.inf, np.inf)
        slack = _NEGLIGIBLE * scale + _ROUNDING * abs(before)

        def realised(trial: Point, share: float) -> float:
            """What this share of the step gains, over what it promised."""
            return (before - merit(trial) + slack) / (share * max(promised, 0) + slack)

        first = 0.5 if self._turns_back(step.vector / unit) and halves_swings else 1.0
        trial = self._block.stepped(point, first * step.vector)
        ratio = realised(trial, first)
        if ratio < _GOOD and (corrected := self._corrected(trial, metric)):
            candidates = [(trial, ratio), (corrected, realised(corrected, first))]
            trial, ratio = max(candidates, key=itemgetter(1))
        if ratio >= _GOOD:
            self._damping *= 0.1
        elif ratio >= _ENOUGH:
            self._damping *= 1 if ratio > _FAIR else 3
        else:
            for share in 0.5 ** np.arange(1, _HALVINGS + 1):
                trial = self._block.stepped(point, share * step.vector)
                if realised(trial, share) >= _ENOUGH:
                    break
            else:
                trial = point
            # The line search had to shorten the step. The damping is raised until a full step
            # would be that short.
            price = max(promised, 0) / max(metric @ step.vector**2, 1e-300)
            self._damping = max(3 * self._damping, price * min(0.25 / share, 10))
        if is_held_back := is_damped and ratio >= _GOOD:
            self._damping *= 0.1
        else:
            self._damping = max(self._damping, least)
        relative_gain = excess * (abs(gain) + self._penalty * broken) / scale
        return Progress(trial, relative_gain, reach, is_held_back)

    def _turns_back(self, step: Array) -> bool:
        """Frozen values can swing between two states, each step a gain under its own weights."""
        last, self._last = self._last, step
        return bool(step @ last < -0.5 * max(step @ step, last @ last))

    def _step(self, point: Point, metric: Array) -> Step:
        """More damping makes a subproblem better conditioned, so a solver gets two more tries."""
        for _ in range(2):
            try:
                return self._stepper.step(point, self._damping * metric)
            except Unsolved:
                self._damping = max(100 * self._damping, _FAIR_DAMPING)
        return self._stepper.step(point, self._damping * metric)

    def _corrected(self, trial: Point, metric: Array) -> Point | None:
        """A second-order correction: a short step back to the floor of a curved valley.

        Constraints, kinks and stiff terms make such valleys, and a straight step leaves them.
        """
        if trial.undefined():
            return None
        try:
            step = self._stepper.step(trial, _SHORT * max(self._damping, 1) * metric)
            return self._block.stepped(trial, step.vector)
        except (Infeasible, Unsolved):
            return None

    def _defined(self, point: Point, step: Array) -> Point:
        """Outside a term's domain there is nothing to compare, so any step will do."""
        trials = (self._block.stepped(point, step / 2**k) for k in range(_HALVINGS))
        return next((trial for trial in trials if not trial.undefined()), point)


class _Violation:
    """The sum of the relative violations that a subproblem can mend."""

    def __init__(self, problem: Subproblem) -> None:
        self._cones = problem.cones
        self._linear = [
            (*constraint.source, row_sizes(constraint.rows.matrix) > 0)
            for constraint in problem.linear
            if constraint.source
        ]

    def __call__(self, point: Point) -> float:
        linear = sum(part.violations(point, k)[moved].sum() for part, k, moved in self._linear)
        return float(linear + sum(part.violations(point, k).sum() for part, k in self._cones))
