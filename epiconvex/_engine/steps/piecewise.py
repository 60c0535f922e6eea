"""Solves a subproblem of squares and absolute values by a primal-dual interior-point method.

The steps are the predictor and corrector of Mehrotra, "On the implementation of a primal-dual
interior point method", SIAM Journal on Optimization 2:575 (1992). Each factorises the same band as
a step without absolute values does, which a general conic solver cannot exploit.
`conic.py` takes whatever fails here, and finds out why.

Every row of a constraint or of an absolute value is written as `above - below`, with both parts
positive, and has one multiplier. That of an absolute value lies within plus and minus its weight.
An inequality has no part above, and its multiplier is positive. An equality has neither part.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.algebra.matrices import scale_rows, take_rows, times, unsigned
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.steps.conic import proximal_weights
from epiconvex._engine.steps.direct import stiffen
from epiconvex._engine.steps.subproblem import Subproblem
from epiconvex._types import Array

_MOST_STEPS = 50  # About 15 are usual, so more mean that there is no minimum.
_TOLERANCE = 1e-10  # This is relative to the energy, and to the size of each row.
_STIFFNESS = 1e9  # A row may outweigh the squares by this much before they are lost to rounding.
_TO_BOUNDARY = 0.995  # A step goes this share of the way to the nearest boundary.


@dataclass
class _State:
    """A point, or a direction from one. `parts` and `room` have a row for above and for below."""

    step: Array
    multipliers: Array
    parts: Array
    room: Array
    """The distance of each multiplier from its upper and from its lower limit."""

    def moved(self, direction: _State, length: float) -> _State:
        pairs = zip(vars(self).values(), vars(direction).values(), strict=True)
        return _State(*(value + length * change for value, change in pairs))

    def longest(self, direction: _State) -> float:
        """The length at which a part or a room reaches 0."""
        rates = min((direction.parts / self.parts).min(), (direction.room / self.room).min())
        return float(1 / max(-rates, 1e-12))


def piecewise_step(problem: Subproblem, scale: float, damping: Array | float) -> Array | None:
    """The step to the minimum, or None if it was not found."""
    try:
        with np.errstate(all="ignore"):
            return _InteriorPoint(problem, scale, damping).solve()
    except np.linalg.LinAlgError:
        return None


class _InteriorPoint:
    def __init__(self, problem: Subproblem, scale: float, damping: Array | float) -> None:
        self._problem, self._scale, unit = problem, scale, problem.block.unit
        self._ridge = damping + proximal_weights(problem) * scale / unit**2
        # Each group has a matrix, its levels, its weights, and the number of parts of its rows.
        groups = [(kink.rows.matrix, kink.level, kink.weights, 2) for kink in problem.kinks]
        for constraint in problem.linear:
            weights = np.zeros(constraint.level.size)
            groups.append(
                (constraint.rows.matrix, constraint.level, weights, 0 if constraint.equal else 1)
            )
        self._matrices, columns = [], []
        for matrix, level, weights, count in groups:
            size = times(unsigned(matrix), unit)
            kept = (size > 0) & (level > -np.inf) & ((weights > 0) | (count < 2))
            self._matrices.append(take_rows(matrix, kept))
            columns.append(np.stack([level, weights, size + abs(level), 0 * size + count])[:, kept])
        self._levels, self._weights, self._sizes, counts = np.hstack(columns)
        self._has_part = np.array([counts == 2, counts >= 1])
        self._matrix = sparse.vstack(self._matrices, format="csr")
        self._transposed = self._matrix.T
        curvature = sum((rows.diagonal for rows in problem.squares), start=self._ridge)
        self._softness = stiffen(self._matrix, curvature, unit, _STIFFNESS) ** -2.0

    def solve(self) -> Array | None:
        state, has_part = self._start(), self._has_part
        for _ in range(_MOST_STEPS):
            products = has_part * state.parts * state.room
            above, below = has_part * state.parts
            misfit = self._levels + self._matrix @ state.step + (below - above)
            factor, precisions = self._factorised(state)
            gradient = self._gradient(state)
            predictor = self._direction(state, factor, precisions, gradient, misfit, -products)
            is_feasible = (abs(misfit) <= _TOLERANCE * self._sizes).all()
            gain = products.sum() + abs(gradient @ predictor.step)
            if is_feasible and gain <= _TOLERANCE * self._scale:
                return state.step
            trial = state.moved(predictor, min(state.longest(predictor), 1))
            remaining = np.sum(has_part * trial.parts * trial.room) / max(products.sum(), 1e-300)
            target = remaining**3 * products.sum() / max(has_part.sum(), 1)
            wanted = has_part * (target - predictor.parts * predictor.room) - products
            corrector = self._direction(state, factor, precisions, gradient, misfit, wanted)
            state = state.moved(corrector, min(_TO_BOUNDARY * state.longest(corrector), 1))
            if not np.isfinite(state.step).all():
                break
        return None

    def _start(self) -> _State:
        """No step, with each part a little beyond its row's value."""
        parts = np.maximum([self._levels, -self._levels], 0) + 0.01 * self._sizes
        is_inequality = self._has_part[1] & ~self._has_part[0]
        usual = 0.1 * self._scale / np.sqrt(self._sizes.size)
        multipliers = np.where(is_inequality, usual / parts[1], 0)
        room = np.where(self._has_part, [self._weights, self._weights + multipliers], 1)
        return _State(np.zeros(self._problem.block.size), multipliers, parts, room)

    def _gradient(self, state: _State) -> Array:
        """The gradient of the Lagrangian in the step."""
        half = self._problem.gradient + self._ridge * state.step
        half += sum(rows.transposed_times(rows.times(state.step)) for rows in self._problem.squares)
        return np.asarray(2 * half + self._transposed @ state.multipliers)

    def _factorised(self, state: _State) -> tuple[Factor, Array]:
        """Half of Newton's matrix, and how fast each multiplier follows the value of its row."""
        precisions = 1 / (
            np.sum(self._has_part * state.parts / state.room, axis=0) + self._softness
        )
        ends = np.cumsum([matrix.shape[0] for matrix in self._matrices])[:-1]
        pairs = zip(self._matrices, np.split(np.sqrt(precisions / 2), ends), strict=True)
        rows = [Rows(scale_rows(*pair), self._problem.block.patterns) for pair in pairs]
        return Factor(self._problem.squares + rows, self._ridge), precisions

    def _direction(
        self,
        state: _State,
        factor: Factor,
        precisions: Array,
        gradient: Array,
        misfit: Array,
        wanted: Array,
    ) -> _State:
        """Newton's direction, in which each part times its room changes by `wanted`."""
        shift = misfit + np.diff(wanted / state.room, axis=0)[0]
        step = -factor.solve(gradient + self._transposed @ (precisions * shift)) / 2
        multipliers = precisions * (self._matrix @ step + shift)
        room = self._has_part * np.array([-multipliers, multipliers])
        return _State(step, multipliers, (wanted - state.parts * room) / state.room, room)
