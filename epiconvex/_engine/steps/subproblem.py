"""The convex problem of one step: the signals linearised in a block, the terms as they are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epiconvex._engine import atoms
from epiconvex._engine.algebra.matrices import scale_rows, with_data
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.expressions.affine import Affine, Node
from epiconvex._engine.expressions.block import JOINT, Block
from epiconvex._engine.expressions.convexity import stays_convex
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.parts import ConstraintPart, TermPart
from epiconvex._engine.expressions.smooth import away_from_zero, is_positive, is_smooth, newton
from epiconvex._types import Array

_KEPT = 0.2  # A step leaves at least this share of an argument that must not reach 0.


@dataclass
class Linearised:
    """Rows that are `level + rows.matrix @ step` after a step."""

    rows: Rows
    level: Array

    def after(self, step: Array) -> Array:
        return self.level + self.rows.times(step)


@dataclass
class LinearConstraint(Linearised):
    """Rows of a constraint, which must equal 0, or be at most 0."""

    equal: bool
    source: tuple[ConstraintPart, int] | None = None
    """The constraint and its item; None for a guard of the engine's own."""


@dataclass
class Kink(Linearised):
    """Rows whose absolute values are added to the energy, with these weights."""

    weights: Array


class Subproblem:
    """Minimise `2 gradient @ step + Σ ‖square @ step‖² + Σ nonquadratic` under constraints.

    Args:
        block: The unknowns that move.
        point: Where the signals are linearised.
        terms: The terms.
        constraints: The constraints.
        exact: Whether to do without Newton's model of smooth atoms, and without guards.
        owned: For a constraint that binds only some of the block's entries, a mask of those.
    """

    def __init__(
        self,
        block: Block,
        point: Point,
        terms: Sequence[TermPart],
        constraints: Sequence[ConstraintPart],
        exact: bool = True,
        owned: Mapping[str, Array] | None = None,
    ) -> None:
        self.block, self.point, self.owned = block, point, owned or {}
        self.squares: list[Rows] = []
        self.gradient = np.zeros(block.size)
        self.nonquadratic: list[tuple[TermPart, Node, Array]] = []
        """The atoms that are not quadratic and stay as they are, with their terms and weights."""
        self.kinks: list[Kink] = []
        """Those of `nonquadratic` that are sums of absolute values."""
        self.linear: list[LinearConstraint] = []
        """The linear items of constraints, and the engine's own guards."""
        self.cones: list[tuple[ConstraintPart, int]] = []
        """The items of constraints that are not linear."""
        self.modelled = False
        """Whether it has guards, or Newton's model in place of an atom."""
        for constraint in constraints:
            self._add_constraint(constraint)
        for term in terms:
            self._add_term(term, exact)
        if not exact:
            self._guard_signals()

    @property
    def is_piecewise_quadratic(self) -> bool:
        return len(self.nonquadratic) == len(self.kinks) and not self.cones

    def kink_gain(self, step: Array) -> float:
        gains = (kink.weights @ (abs(kink.level) - abs(kink.after(step))) for kink in self.kinks)
        return float(sum(gains))

    def quadratic_gain(self, step: Array) -> float:
        rises = sum(np.square(rows.times(step)).sum() for rows in self.squares)
        return float(-2 * self.gradient @ step - rises)

    def _add_term(self, term: TermPart, exact: bool) -> None:
        block, point = self.block, self.point
        for square in term.squares:
            if rows := block.rows(square, point):
                self.squares.append(rows)
                self.gradient += rows.transposed_times(square.at(point))
        if rows := block.rows(term.linear, point):
            self.gradient += rows.transposed_times(np.array([0.5]))
        for node, weights in term.nonquadratic:
            if block.moved.isdisjoint(node.names):
                continue
            if block.name == JOINT and not stays_convex(term, node, weights, block, point):
                slope = block.jacobian(node, point)
                self.gradient += 0 if slope is None else weights @ slope / 2
                continue
            model = newton(node, weights, block, point) if not exact and is_smooth(node) else None
            if model is None:
                self.nonquadratic.append((term, node, weights))
                self._add_kink(node, weights)
                continue
            self.modelled = True
            self.gradient += model.slope / 2
            self.squares.append(Rows(model.root, block.patterns))
            self._guard(away_from_zero(node, in_term=True))

    def _add_kink(self, node: Node, weights: Array) -> None:
        inner = node.args[0]
        if type(node.atom) not in (atoms.Abs, atoms.Norm1) or (weights < 0).any():
            return
        if not inner.is_linearised or inner.is_complex:
            return
        if weights.size in (1, inner.offset.size) and (rows := self.block.rows(inner, self.point)):
            level = inner.at(self.point)
            self.kinks.append(Kink(rows, level, np.broadcast_to(weights, level.shape)))

    def _guard_signals(self) -> None:
        graph = self.block.graph
        for signal in graph.signals.values():
            for node in signal.lowered.nodes():
                arguments = away_from_zero(node, in_term=False)
                self._guard(
                    [argument for argument in arguments if not is_positive(argument, graph)]
                )

    def _guard(self, arguments: list[Affine]) -> None:
        """The fraction-to-boundary rule. A linearisation fails as an argument nears 0."""
        for argument in arguments:
            if rows := self.block.rows(argument, self.point):
                level = argument.at(self.point)
                falls = Rows(scale_rows(rows.matrix, -np.sign(level)))
                self.linear.append(LinearConstraint(falls, (_KEPT - 1) * abs(level), equal=False))
                self.modelled = True

    def _add_constraint(self, constraint: ConstraintPart) -> None:
        for index in range(len(constraint.items)):
            if index not in constraint.linear:
                self.cones.append((constraint, index))
                continue
            affine, equal = constraint.linear[index]
            if rows := self.block.rows(affine, self.point):
                if (mask := self.owned.get(constraint.name)) is not None:
                    matrix = rows.matrix
                    rows = Rows(with_data(matrix, matrix.data * mask[matrix.indices]))
                self.linear.append(
                    LinearConstraint(rows, affine.at(self.point), equal, (constraint, index))
                )
