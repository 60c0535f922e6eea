"""A declared expression again, with its signals replaced by what they are in one subproblem."""

from __future__ import annotations

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from epiconvex._engine import atoms
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.squares import Indefinite, square_root
from epiconvex._engine.program import Item

StandIn = Callable[[str], cp.Expression]


def at_point(item: Item, point: Point) -> Item:
    """An expression or a constraint with every signal a constant."""
    return substitute(item, lambda name: cp.Constant(point.shaped(name)), point)


def substitute(item: Item, stand_in: StandIn, point: Point, split: bool = False) -> Item:
    """Frozen values become constants, so CVXPY sees their signs and needs no DPP.

    Args:
        item: An expression or a constraint, as it was declared.
        stand_in: Gives the expression for a signal.
        point: The current estimate.
        split: Whether to linearise a product of two moving factors.
    """

    def rebuilt(node: Item) -> Item:
        if isinstance(node, cp.Variable):
            return stand_in(node.name())
        if isinstance(node, cp.Expression) and not node.variables():
            return cp.Constant(node.value) if node.parameters() else node
        args = [rebuilt(argument) for argument in node.args]
        moving = [bool(argument.variables()) for argument in args]
        if isinstance(node, atoms.QuadForm):
            if moving[0]:
                return _quadratic(*args)
            return cp.Constant(node.numeric([argument.value for argument in args]))
        if isinstance(node, atoms.Power) and moving[0]:
            return _scaled_power(node, args[0], point)
        if split and isinstance(node, atoms.Product) and all(moving):
            left, right = (cp.Constant(at_point(factor, point).value) for factor in node.args)
            return node.copy([left, args[1]]) + node.copy([args[0] - left, right])
        return node.copy(args)

    return rebuilt(item)


def _quadratic(vector: cp.Expression, matrix: cp.Expression) -> cp.Expression:
    """A quadratic form as a sum of squares, or as minus one if its matrix is negative."""
    try:
        root = square_root(matrix.value)
        return cp.sum_squares((root.toarray() if matrix.is_complex() else root) @ vector)
    except Indefinite:
        if np.real(matrix.value.diagonal()).max() > 0:
            raise
    return -cp.sum_squares(square_root(-matrix.value) @ vector)


def _scaled_power(node: cp.Expression, base: cp.Expression, point: Point) -> cp.Expression:
    """The cones of a power compare its base with 1, and lose their digits if that is far off."""
    size = float(np.mean(abs(at_point(node.args[0], point).value)))
    size = size if 1e-6 < size < np.inf else 1.0  # A base near 0 tells nothing of its usual size.
    return size ** float(node.p.value) * node.copy([base / size])
