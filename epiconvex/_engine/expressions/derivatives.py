"""The derivative of one atom in its arguments. `block.py` chains them.

CVXPY knows the derivative of most atoms. Those are written out on which it is slow (products, exp,
log and floors), which it lacks (quotients, a complex modulus) or which it refuses at 0 (powers).
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._engine import atoms
from epiconvex._engine.algebra.matrices import Linear, selection
from epiconvex._engine.expressions.affine import Node
from epiconvex._types import Array


class NoDerivative(Exception):
    """The atom has none at this point."""


def partials(node: Node, arguments: list[Any]) -> dict[int, Linear]:
    """By position, for each argument that is not constant."""
    atom = node.atom
    if isinstance(atom, cp.multiply):
        return {0: np.ravel(arguments[1]), 1: np.ravel(arguments[0])}
    with np.errstate(all="ignore"):
        if isinstance(atom, atoms.Quotient):
            above, below = map(np.ravel, arguments)
            return {0: 1 / below, 1: -above / below**2}
        if isinstance(atom, atoms.Power):
            exponent = float(atom.p.value)
            return {0: exponent * np.ravel(arguments[0]) ** (exponent - 1)}
        if type(atom) is atoms.Exp:
            return {0: np.exp(np.ravel(arguments[0]))}
        if type(atom) is atoms.Log and (arguments[0] > 0).all():
            return {0: 1 / np.ravel(arguments[0])}
        floor = type(atom) is atoms.Maximum and [np.shape(a) for a in arguments[1:]] == [()]
        if floor and list(node.moving) == [0]:
            return {0: np.ravel(arguments[0] >= arguments[1]).astype(float)}
        if type(atom) is atoms.Abs:
            return {0: np.sign(np.ravel(arguments[0])).conj()}
        if any(argument.is_complex for argument in node.moving.values()):
            raise NoDerivative(f"{type(atom).__name__} of a complex argument")
        return from_cvxpy(atom, arguments, node.moving)


def from_cvxpy(
    atom: cp.Expression, arguments: list[Any], moving: Collection[int]
) -> dict[int, sparse.csr_array]:
    """The Jacobians of the flattened atom, by the position of each moving argument."""
    if isinstance(atom, atoms.Elementwise):
        # CVXPY's gradients of these ignore broadcasting, so that is done here.
        shapes = [atom.shape] * len(arguments)
    else:
        shapes = [argument.shape for argument in atom.args]
    leaves = []
    for index, (value, shape) in enumerate(zip(arguments, shapes, strict=True)):
        value = value if np.shape(value) == shape else np.broadcast_to(value, shape)
        leaves.append(cp.Variable(shape) if index in moving else cp.Constant(value))
        if index in moving:
            leaves[index].save_value(value)
    try:
        gradients = atom.copy(leaves).grad
    except (NotImplementedError, IndexError, ValueError):
        raise NoDerivative(type(atom).__name__) from None
    jacobians = {}
    for index in moving:
        gradient, argument = gradients[leaves[index]], atom.args[index]
        if gradient is None:
            raise NoDerivative(type(atom).__name__)
        # CVXPY returns the transpose, and numbers the entries of a matrix by columns.
        matrix = sparse.csr_array(gradient.T if np.ndim(gradient) else [[float(gradient)]])
        jacobians[index] = matrix[_by_columns(atom.shape)][:, _by_columns(shapes[index])]
        if argument.shape != shapes[index]:
            entries = np.arange(argument.size).reshape(argument.shape)
            copies = selection(np.broadcast_to(entries, shapes[index]).ravel(), argument.size)
            jacobians[index] = jacobians[index] @ copies
    return jacobians


def _by_columns(shape: tuple[int, ...]) -> Array:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape, order="F").ravel()


def second_differences(
    node: Node, arguments: list[Any], index: int, steps: Array, lengths: Array | float
) -> Array:
    """Along `steps` of these lengths in one argument. At a kink they are near `1 / lengths`."""

    def moved(by: Array) -> Array:
        shifted = arguments[index] + by.reshape(np.shape(arguments[index]))
        return node.numeric([*arguments[:index], shifted, *arguments[index + 1 :]])

    with np.errstate(all="ignore"):
        return (moved(steps) - 2 * node.numeric(arguments) + moved(-steps)) / np.square(lengths)
