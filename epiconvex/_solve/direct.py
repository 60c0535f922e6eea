"""Solves a quadratic block through its banded KKT system, with an active set for bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from epiconvex._solve.block import Block
from epiconvex._solve.factor import Factor
from epiconvex._solve.linearise import Lineariser
from epiconvex._solve.matrices import row_lengths, scale_rows
from epiconvex._solve.normal import Rows
from epiconvex._solve.parts import ConstraintPart, TermPart
from epiconvex._solve.signals import State
from epiconvex._types import Array

_STIFFNESS = 1e6
_FEASIBLE = 1e-10
_MULTIPLIER_STEPS = 12
_FREE_EXCHANGES = 12
_EXCHANGES = 80


def ridge(diagonal: Array, unit: Array) -> Array:
    """Just enough curvature to leave in place whatever the energy does not determine."""
    return 1e-13 * diagonal + 1e-10 / unit**2


@dataclass
class Limit:
    """Constraint rows: `level + matrix @ step` equals 0, or is at most 0."""

    rows: Rows
    level: Array
    equal: bool
    active: Array


def stiffen(matrix: sparse.csr_array, curvature: Array) -> Array:
    """Row factors that make a constraint outweigh the energy along each of its rows."""
    compliance = np.concatenate([[0], matrix.data**2 / curvature[matrix.indices], [0]])
    total = np.add.reduceat(compliance, matrix.indptr[:-1] + 1)
    total[(row_lengths(matrix) == 0) | (total == 0)] = np.inf
    return np.sqrt(_STIFFNESS / total)


class DirectSolver:
    """Works on the step from the current estimate, so rounding fades as the sweeps converge."""

    def __init__(
        self, block: Block, terms: list[TermPart], constraints: list[ConstraintPart]
    ) -> None:
        self._block, self._terms, self._constraints = block, terms, constraints
        self._linear = Lineariser(block)
        self._active: list[Array] = []

    def step(self, values: State) -> Array | None:
        """The step to the block's minimum; None if it is not quadratic or was not found."""
        if any(part.lowered is None for part in (*self._terms, *self._constraints)):
            return None
        self._linear.move_to(values)
        squares, gradient = self._objective(values)
        limits = self._limits(values)
        diagonal = sum((rows.diagonal for rows in squares), start=np.zeros(self._block.size))
        damping = ridge(diagonal, self._block.unit)
        for exchange in range(_EXCHANGES):
            try:
                found = self._on_active(squares, gradient, damping, diagonal + damping, limits)
            except np.linalg.LinAlgError:
                break
            if found is None:
                break
            step, multipliers = found
            if not _exchange(limits, step, multipliers, exchange >= _FREE_EXCHANGES):
                self._active = [limit.active for limit in limits]
                unbounded = not (abs(step) < 1e8 * self._block.unit).all()
                return None if unbounded else step
        self._active = []
        return None

    def _objective(self, values: State) -> tuple[list[Rows], Array]:
        squares, gradient = [], np.zeros(self._block.size)
        for term in self._terms:
            assert term.lowered is not None
            for square in term.lowered.squares:
                if rows := self._linear.rows(square):
                    squares.append(rows)
                    gradient += rows.pull(square.at(values))
            if rows := self._linear.rows(term.lowered.linear):
                gradient += rows.pull(np.array([0.5]))
        return squares, gradient

    def _limits(self, values: State) -> list[Limit]:
        limits = []
        for constraint in self._constraints:
            for affine, equal in constraint.lowered or ():
                if rows := self._linear.rows(affine):
                    level = affine.at(values)
                    limits.append(Limit(rows, level, equal, np.full(level.size, equal)))
        for limit, active in zip(limits, self._active, strict=False):
            limit.active = active
        return limits

    def _on_active(
        self,
        squares: list[Rows],
        gradient: Array,
        damping: Array,
        curvature: Array,
        limits: list[Limit],
    ) -> tuple[Array, list[Array]] | None:
        """The method of multipliers: one factorisation, and redundant rows do no harm."""
        held, levels, weights = [], [], []
        for limit in limits:
            if limit.active.any():
                matrix = limit.rows.matrix
                matrix = matrix if limit.active.all() else matrix[limit.active]
                weights.append(stiffen(matrix, curvature))
                held.append(Rows(scale_rows(matrix, weights[-1]), self._linear.patterns))
                levels.append(limit.level[limit.active] * weights[-1])
        factor = Factor(squares + held, damping)
        multipliers = [np.zeros(level.size) for level in levels]
        for _ in range(_MULTIPLIER_STEPS):
            pull = gradient.copy()
            for rows, level, multiplier in zip(held, levels, multipliers, strict=True):
                pull += rows.pull(level + multiplier)
            step, met = -factor.solve(pull), True
            for rows, level, weight, multiplier in zip(
                held, levels, weights, multipliers, strict=True
            ):
                excess = level + rows.matrix @ step
                multiplier += excess
                met = met and bool((abs(excess) <= _FEASIBLE * (weight + abs(level))).all())
            if met:
                return step, multipliers
        return None


def _exchange(limits: list[Limit], step: Array, multipliers: list[Array], careful: bool) -> bool:
    """Hold the violated rows and release those that pull the wrong way. True if any changed.

    Releasing many at once is quick but can cycle; `careful` releases one, once none is violated.
    """
    remaining, changes = iter(multipliers), []
    for limit in limits:
        pull = np.zeros(limit.level.size)
        if limit.active.any():
            pull[limit.active] = next(remaining)
        if not limit.equal:
            excess = limit.level + limit.rows.matrix @ step
            violated = ~limit.active & (excess > _FEASIBLE * (1 + abs(limit.level)))
            changes.append((limit, violated, pull))
    any_violated = any(violated.any() for _, violated, _ in changes)
    worst = min((pull.min() for _, _, pull in changes), default=0.0)
    if not any_violated and worst > -1e-13:
        return False
    for limit, violated, pull in changes:
        released = (pull == worst) & (not any_violated) if careful else pull <= -1e-13
        limit.active = (limit.active & ~released) | violated
    return True
