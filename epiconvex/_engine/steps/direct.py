"""Solves a piecewise quadratic subproblem through its banded KKT system, with an active set.

An inequality's row is active where it is held at its bound. An absolute value's row is active
where it is held at its kink, and is linear elsewhere. The active rows are imposed by the method of
multipliers (Nocedal and Wright, Numerical Optimization, 2nd edition, 2006, chapter 17).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.algebra.matrices import row_lengths, scale_rows, take_rows, times, unsigned
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.steps.subproblem import Kink, LinearConstraint, Subproblem
from epiconvex._types import Array

# Active kinks form long chains, along which the method of multipliers needs stiffer rows.
_STIFFNESS, _KINK_STIFFNESS = 1e4, 1e8
_FEASIBLE, _AT_KINK = 1e-10, 1e-7  # Both are distances relative to the size of a row.
_ROUNDING = 1e-13  # A multiplier or a relative curvature below this is rounding.
_UNBOUNDED = 1e8  # A step of so many units shows a subproblem without a minimum.
_MULTIPLIER_STEPS = 12  # Rows that are not met after so many are in conflict.
_FREE_EXCHANGES = 12  # After these, the active set may be cycling, and rows leave it one by one.
_EXCHANGES = 80  # After these, the subproblem goes to CVXPY.
_KINK_EXCHANGES = 4  # Beyond these, the interior-point method of piecewise.py is faster.


def ridge(diagonal: Array, unit: Array, floor: float = 1e-10) -> Array:
    """A Tikhonov term, so that an entry which the energy does not determine stays where it is.

    It is far below the energy's own curvature `diagonal`, however small the weights are.
    """
    largest = float((diagonal * unit**2).max())
    return _ROUNDING * diagonal + floor * min(largest or 1, 1) / unit**2


def stiffen(
    matrix: sparse.csr_array, curvature: Array, unit: Array, stiffness: float = _STIFFNESS
) -> Array:
    """Row factors that make a constraint outweigh the energy's curvature along each of its rows."""
    row = np.arange(matrix.shape[0]).repeat(row_lengths(matrix))
    squares = (matrix.data * unit[matrix.indices]) ** 2
    lengths = np.bincount(row, squares, matrix.shape[0])
    along = np.bincount(row, squares * (curvature * unit**2)[matrix.indices], matrix.shape[0])
    return np.sqrt(stiffness * along) / np.where(lengths > 0, lengths, np.inf)


@dataclass(frozen=True)
class _Trial:
    step: Array
    multipliers: list[Array]
    """For each constraint and then each kink, half the Lagrange multiplier of every row."""
    met: bool
    """Whether the active rows are all at their bounds and kinks."""


@dataclass
class _Held:
    """The active rows of one constraint or kink, made stiff."""

    rows: Rows
    level: Array
    factors: Array
    multipliers: Array


class DirectSolver:
    """Works on the step from the current estimate, so rounding fades as the steps converge."""

    def __init__(self) -> None:
        self._active: list[Array] = []

    def step(self, problem: Subproblem, damping: Array | float = 0.0) -> Array | None:
        """The step to the minimum; None if it was not found. It starts from the last active set."""
        linear, kinks, unit = problem.linear, problem.kinks, problem.block.unit
        active, self._active = self._active, []
        if [flags.size for flags in active] != [constraint.level.size for constraint in linear]:
            active = [np.full(constraint.level.size, constraint.equal) for constraint in linear]
        diagonal = sum([rows.diagonal for rows in problem.squares], start=np.zeros(unit.size))
        damping = damping + ridge(diagonal, unit)
        absolute = _Kinks(kinks, unit) if kinks else None
        for exchange in range(_KINK_EXCHANGES if kinks else _EXCHANGES):
            try:
                sides = absolute.sides if absolute else []
                trial = _on_active(problem, active, sides, damping, diagonal + damping)
            except np.linalg.LinAlgError:
                return None
            changed = absolute is not None and absolute.exchange(trial)
            if not trial.met and not changed:
                return None
            careful = exchange >= _FREE_EXCHANGES
            if not (trial.met and _exchange(linear, active, trial, careful)) and not changed:
                self._active = active
                return trial.step if (abs(trial.step) < _UNBOUNDED * unit).all() else None
        return None


def _on_active(
    problem: Subproblem, active: list[Array], sides: list[Array], damping: Array, curvature: Array
) -> _Trial:
    """The method of multipliers: one factorisation, and redundant rows do no harm."""
    parts: list[LinearConstraint | Kink] = [*problem.linear, *problem.kinks]
    active, gradient = [*active, *(side == 0 for side in sides)], problem.gradient
    for kink, side in zip(problem.kinks, sides, strict=True):
        gradient = gradient + kink.rows.transposed_times(side * kink.weights / 2)
    held: dict[int, _Held] = {}
    for index, (part, chosen) in enumerate(zip(parts, active, strict=True)):
        if count := np.count_nonzero(chosen):
            matrix = (
                part.rows.matrix if count == chosen.size else take_rows(part.rows.matrix, chosen)
            )
            stiffness = _KINK_STIFFNESS if isinstance(part, Kink) else _STIFFNESS
            factors = stiffen(matrix, curvature, problem.block.unit, stiffness)
            rows = Rows(scale_rows(matrix, factors), problem.block.patterns)
            held[index] = _Held(rows, part.level[chosen] * factors, factors, np.zeros(count))
    factor = Factor(problem.squares + [stiff.rows for stiff in held.values()], damping)
    for _ in range(_MULTIPLIER_STEPS):
        forces = (
            stiff.rows.transposed_times(stiff.level + stiff.multipliers) for stiff in held.values()
        )
        step, met = -factor.solve(sum(forces, start=gradient)), True
        for stiff in held.values():
            excess = stiff.level + stiff.rows.times(step)
            stiff.multipliers += excess
            met = met and (abs(excess) <= _FEASIBLE * (stiff.factors + abs(stiff.level))).all()
        if met:
            break
    multipliers = [np.zeros(chosen.size) for chosen in active]
    for index, stiff in held.items():
        # Those of a kink are compared with its weights. Of a constraint's, only the signs matter.
        units = stiff.factors if isinstance(parts[index], Kink) else 1
        multipliers[index][active[index]] = stiff.multipliers * units
    return _Trial(step, multipliers, met)


def _exchange(
    linear: list[LinearConstraint], active: list[Array], trial: _Trial, careful: bool
) -> bool:
    """Hold the violated rows, release those with negative multipliers, and say if any changed.

    Releasing many at once is quick but can cycle. So `careful` releases only one, and only once
    no row is violated.
    """
    changes = []
    for index, constraint in enumerate(linear):
        if not constraint.equal:
            violated = ~active[index] & (
                constraint.after(trial.step) > _FEASIBLE * (1 + abs(constraint.level))
            )
            changes.append((index, violated, trial.multipliers[index]))
    any_violated = any(np.count_nonzero(violated) for _, violated, _ in changes)
    worst = min((multiplier.min(initial=0) for _, _, multiplier in changes), default=0.0)
    if not any_violated and worst > -_ROUNDING:
        return False
    for index, violated, multiplier in changes:
        released = multiplier <= -_ROUNDING
        if careful:
            released = (multiplier == worst) & (not any_violated)
        active[index] = (active[index] & ~released) | violated
    return True


class _Kinks:
    """The side of each absolute value's row: its sign, or 0 while it is held at its kink.

    Where most rows are held, as under total variation, changing many at once cycles. So one
    changes at a time, as in the simplex method.
    """

    def __init__(self, kinks: list[Kink], unit: Array) -> None:
        self._kinks, self._ends = kinks, np.cumsum([kink.level.size for kink in kinks])[:-1]
        self._values = np.concatenate([kink.level for kink in kinks])
        self._weights = np.concatenate([kink.weights for kink in kinks])
        sizes = np.concatenate([times(unsigned(kink.rows.matrix), unit) for kink in kinks])
        near = (abs(self._values) < _AT_KINK * sizes) & (self._weights > 0)
        self._sides = np.where(near, 0, np.where(self._values < 0, -1.0, 1.0))

    @property
    def sides(self) -> list[Array]:
        return np.split(self._sides, self._ends)

    def exchange(self, trial: _Trial) -> bool:
        """Hold the row that reaches its kink first, or else release the one whose multiplier is
        farthest beyond its weight. Returns whether a row changed.

        Rows in conflict have growing multipliers, so one of them is released.
        """
        if trial.met:
            ahead = np.concatenate([kink.after(trial.step) for kink in self._kinks])
            crossing = np.flatnonzero(self._sides * ahead * self._weights < 0)
            shares = self._values[crossing] / (self._values - ahead)[crossing]
            self._values += shares.min(initial=1) * (ahead - self._values)
            if crossing.size:
                self._sides[crossing[shares.argmin()]] = 0
                return True
        multipliers = np.concatenate(trial.multipliers[-len(self._kinks) :])
        excess = np.where(
            self._sides == 0, 2 * abs(multipliers) - (1 + _AT_KINK) * self._weights, 0
        )
        row = excess.argmax()
        if excess[row] > 0:
            self._sides[row], self._values[row] = np.sign(multipliers[row]), 0
        return bool(excess[row] > 0)
