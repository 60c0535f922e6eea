"""Newton's model of the smooth atoms, such as the logarithms of a likelihood.

Their exponential cones cancel numbers of the size of the counts, and lose the digits that a
minimum needs. A quadratic model does not, and goes to the direct solver.
"""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._engine import atoms
from epiconvex._engine.algebra.matrices import compose, scale_rows
from epiconvex._engine.expressions.affine import Affine, Key, Node
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.derivatives import partials, second_differences
from epiconvex._engine.expressions.graph import Graph, Point
from epiconvex._types import Array

_ZERO = 1e-100  # This stands for 0 where a logarithm must stay finite.
_DIFFERENCE = 1e-3  # Second differences reach over this share of an argument's size.


@dataclass(frozen=True)
class Newton:
    slope: Array
    root: sparse.csr_array
    """The term rises by `slope @ step + ‖root @ step‖²`."""


def is_smooth(node: Node) -> bool:
    """Whether it acts entry by entry, and has a finite second derivative inside its domain."""
    atom = node.atom
    known = type(atom) in atoms.SMOOTH_EVERYWHERE + atoms.SMOOTH_ABOVE_ZERO
    if isinstance(atom, atoms.Power):
        known = not 1 <= atom.p.value < 2
    return known and all(
        argument.is_linearised and argument.offset.size == atom.size
        for argument in node.moving.values()
    )


def away_from_zero(node: Node, in_term: bool) -> list[Affine]:
    """The arguments whose domain ends at 0: those of logarithms and roots, and denominators."""
    atom = node.atom
    if isinstance(atom, atoms.Quotient):
        return [node.moving[1]]
    if isinstance(atom, atoms.Power):
        # In a term, CVXPY also defines odd powers only from 0 on.
        exponent = atom.p.value
        return [node.moving[0]] if exponent < 0 or exponent % (2 if in_term else 1) else []
    return list(node.moving.values()) if type(atom) in atoms.SMOOTH_ABOVE_ZERO else []


def is_positive(affine: Affine, graph: Graph) -> bool:
    """Whether it is built of exponentials, so that no step can take it to 0."""

    def positive(key: Key) -> bool:
        if isinstance(key, str):
            return key in graph.signals and is_positive(graph.signals[key].lowered, graph)
        if isinstance(key.atom, atoms.Quotient | cp.multiply) and len(key.moving) == 2:
            return all(is_positive(argument, graph) for argument in key.moving.values())
        return type(key.atom) is atoms.Exp

    parts = (affine.offset, *(m if m.ndim == 1 else m.data for m in affine.maps.values()))
    return (
        all(map(positive, affine.maps))
        and not affine.is_complex
        and all(values.min(initial=0) >= 0 for values in parts)
    )


def newton(node: Node, weights: Array, block: Block, point: Point) -> Newton | None:
    """The parabola that matches `weights @ node` at this point.

    It is None where an argument that can move lies on the edge of the atom's domain, or beyond.
    """
    atom, arguments = node.atom, point.arguments(node)
    bounded = bool(away_from_zero(node, in_term=True))
    derivatives = {index: block.rows(argument, point) for index, argument in node.moving.items()}
    matrices = {index: rows.matrix for index, rows in derivatives.items() if rows}
    if not matrices or not np.isfinite(point[node]).all():
        return None
    if bounded:
        for index, matrix in matrices.items():
            if ((np.ravel(arguments[index]) <= 0) & (abs(matrix).sum(axis=1) > 0)).any():
                return None
        # These atoms have no derivative at 0. An argument there is fixed, so its limit will do.
        arguments = [np.maximum(argument, _ZERO) for argument in arguments]
    slopes, slope, roots = partials(node, arguments), np.zeros(block.size), []
    for index, matrix in matrices.items():
        slope += weights @ compose(slopes[index], matrix)
        size = abs(np.ravel(arguments[index]))
        if not bounded:
            # A power curves on the scale of its arguments, and an exponential on the scale of 1.
            is_power = isinstance(atom, atoms.Power)
            size = size + size.mean() + 1e-6 if is_power else np.ones(size.size)
        reach = _DIFFERENCE * size
        curvatures = weights * second_differences(node, arguments, index, reach, reach)
        curvatures = np.where(size > _ZERO, np.maximum(curvatures, 0), 0)
        # The atoms of two arguments are homogeneous, so their Hessians have rank one.
        roots.append(scale_rows(matrix, (-1) ** index * np.sqrt(curvatures / 2)))
    return Newton(slope, sum(roots[1:], start=roots[0]))
