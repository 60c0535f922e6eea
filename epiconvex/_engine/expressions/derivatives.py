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
from epiconvex._engine.algebra.matrices import Linear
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
    leaves = [
        cp.Variable(original.shape) if index in moving else cp.Constant(value)
        for index, (original, value) in enumerate(zip(atom.args, arguments, strict=True))
    ]
    for index in moving:
        leaves[index].save_value(arguments[index])
    try:
        gradients = atom.copy(leaves).grad
    except NotImplementedError:
        raise NoDerivative(type(atom).__name__) from None
    jacobians = {}
    for index in moving:
        gradient = gradients[leaves[index]]
        if gradient is None:
            raise NoDerivative(type(atom).__name__)
        # CVXPY returns the transpose, and numbers the entries of a matrix by columns.
        matrix = sparse.csr_array(gradient.T if np.ndim(gradient) else [[float(gradient)]])
        jacobians[index] = matrix[_by_columns(atom.shape)][:, _by_columns(leaves[index].shape)]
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
