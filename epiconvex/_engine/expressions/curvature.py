"""The atoms of a term as parabolas, from second differences over a given reach."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from epiconvex._engine import atoms
from epiconvex._engine.algebra.matrices import as_matrix, scale_rows
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.expressions.affine import Affine, Node
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.derivatives import partials, second_differences
from epiconvex._engine.expressions.graph import Point
from epiconvex._types import Array

Reach = Callable[[Rows], Array]
"""From the rows of an atom's argument to how far each is moved."""


def roots_inside(
    affine: Affine, weights: Array, block: Block, point: Point, reach: Reach
) -> Iterator[sparse.csr_array]:
    """The curvature of the atoms in `weights @ affine`."""
    for key, part in affine.maps.items():
        if isinstance(key, Node) and not key.is_bilinear:
            yield from roots(key, np.real(weights @ as_matrix(part)), block, point, reach)


def roots(
    node: Node, weights: Array, block: Block, point: Point, reach: Reach
) -> Iterator[sparse.csr_array]:
    """Rows whose squares are the curvature of `weights @ node`, and of the atoms inside it."""
    arguments = point.arguments(node)
    is_complex = any(argument.is_complex for argument in node.moving.values())
    for direction in (1, 1j) if is_complex else (1,):
        parts = []
        for index, affine in node.moving.items():
            if rows := block.rows(affine.real_part(np.conj(direction)), point):
                steps = reach(rows) * direction
                diagonal = _hessian_diagonal(node, weights, arguments, index, steps)
                factors = np.sqrt(np.nan_to_num(diagonal, posinf=0).clip(0) / 2)
                parts.append(scale_rows(rows.matrix, (-1) ** index * factors))
        # Elementwise atoms of several arguments curve along the difference of those.
        shapes = {part.shape for part in parts}
        joined = isinstance(node.atom, atoms.Elementwise) and len(shapes) == 1
        yield from [sum(parts[1:], start=parts[0])] if joined else parts
    for index, affine in node.moving.items():
        if not affine.is_linearised:
            slopes = weights @ as_matrix(partials(node, arguments)[index])
            yield from roots_inside(affine, slopes, block, point, reach)


def _hessian_diagonal(
    node: Node, weights: Array, arguments: list[Array], index: int, steps: Array
) -> Array:
    """The diagonal of the Hessian of `weights @ node` in one argument."""
    if isinstance(node.atom, atoms.Elementwise) and steps.size == weights.size:
        return weights * second_differences(node, arguments, index, steps, abs(steps))
    if type(node.atom) is atoms.Norm1 and weights.size == 1:
        near = np.maximum(abs(steps) - abs(np.ravel(arguments[0])), 0)
        return weights * 2 * near / np.maximum(abs(steps), 1e-150) ** 2
    diagonal = np.zeros(steps.size)
    for entry in np.flatnonzero(steps):
        alone = np.where(np.arange(steps.size) == entry, steps, 0)
        differences = second_differences(node, arguments, index, alone, abs(steps[entry]))
        diagonal[entry] = weights @ differences
    return diagonal
