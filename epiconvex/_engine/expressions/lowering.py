"""Reads the sparse matrices out of a CVXPY expression.

The declaration stays the only copy of a model: affine atoms are multiplied out here, whoever
wrote them, and every other atom becomes a `Node` between two affine maps.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from itertools import accumulate
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._engine import atoms
from epiconvex._engine.algebra.matrices import by_rows, csr, selection
from epiconvex._engine.expressions.affine import Affine, Node
from epiconvex._engine.expressions.derivatives import from_cvxpy
from epiconvex._types import Array

Arrange = Callable[[list[Array]], Array]


class _Leaves(NamedTuple):
    """What kinds of leaves an expression has."""

    variables: bool
    parameters: bool


class Lowering:
    """Lowers expressions again whenever their frozen values change, reusing what has none."""

    def __init__(self, names: Mapping[int, str]) -> None:
        self._names = names
        # These are keyed by the id of a subexpression, which the declaration or `_expanded` keeps.
        self._fixed: dict[int, Affine] = {}
        self._fresh: dict[int, Affine] = {}
        self._expanded: dict[int, cp.Expression] = {}
        self._leaves: dict[int, _Leaves] = {}
        self._selections: dict[Hashable, list[sparse.csr_array]] = {}

    def affine(self, expression: cp.Expression) -> Affine:
        self._fresh = {}
        return self._lower(expression)

    def _lower(self, node: cp.Expression) -> Affine:
        key = id(node)
        if key in self._fixed:
            return self._fixed[key]
        if key not in self._fresh:
            self._fresh[key] = self._build(node)
            if not self._leaves_of(node).parameters:
                self._fixed[key] = self._fresh[key]
        return self._fresh[key]

    def _leaves_of(self, node: cp.Expression) -> _Leaves:
        """CVXPY's `variables` and `parameters` would search the whole tree at each of its nodes."""
        if id(node) not in self._leaves:
            if isinstance(node, atoms.Atom):
                # The exponent of a power is no argument, but may be a frozen value too.
                variables, parameters = False, isinstance(getattr(node, "p", None), cp.Parameter)
                for inner in map(self._leaves_of, node.args):
                    variables |= inner.variables
                    parameters |= inner.parameters
            else:
                variables, parameters = bool(node.variables()), bool(node.parameters())
            self._leaves[id(node)] = _Leaves(variables, parameters)
        return self._leaves[id(node)]

    def _build(self, node: cp.Expression) -> Affine:
        kind, args = type(node), node.args
        if isinstance(node, cp.Variable):
            return _identity(self._names[node.id], node.size)
        if not self._leaves_of(node).variables or not node.size:
            return Affine({}, _dense(node).ravel())
        if not isinstance(node, atoms.Atom):
            raise NotImplementedError(f"{kind.__name__} is no atom. Write it as a constraint.")
        moving = [k for k, argument in enumerate(args) if self._leaves_of(argument).variables]
        if isinstance(node, atoms.Add):
            first, *others = (self._broadcast(argument, node.shape) for argument in args)
            return sum(others, start=first)
        if isinstance(node, atoms.Negative):
            return self._lower(args[0]).then(np.full(node.size, -1.0))
        if kind in atoms.REARRANGEMENTS:
            return self._rearranged((id(node), None), args, node.numeric)
        is_linear = isinstance(node, atoms.AffAtom) and node.is_atom_affine()
        if is_linear and len(moving) == 1 and not isinstance(node, atoms.Wrap):
            return self._linear(node, moving[0])
        if node.is_complex():
            return self._lower(self._expanded.setdefault(id(node), _in_real_parts(node)))
        lowered = [self._lower(arg) if k in moving else arg.value for k, arg in enumerate(args)]
        return _identity(Node(node, tuple(lowered)), node.size)

    def _linear(self, node: cp.Expression, index: int) -> Affine:
        """An atom that is linear in its one argument that is not constant."""
        kind, inner = type(node), node.args[index]
        if isinstance(node, atoms.Quotient | cp.multiply):
            factors = np.broadcast_to(_dense(node.args[1 - index]), node.shape).ravel()
            with np.errstate(all="ignore"):
                factors = 1 / factors if isinstance(node, atoms.Quotient) else factors
                return self._broadcast(inner, node.shape).then(factors)
        rows = self._lower(inner)
        if kind in (atoms.Real, atoms.Imaginary):
            return rows.real_part(1 if kind is atoms.Real else -1j)
        if kind is atoms.Conjugate and not rows.is_complex:
            return rows
        if kind is atoms.Conjugate:
            return rows.real_part() + rows.real_part(-1j).then(np.full(node.size, -1j))
        if isinstance(node, atoms.Sum) and node.size == 1:
            columns, ends = np.arange(inner.size), np.array([0, inner.size])
            return rows.then(csr(np.ones(inner.size), columns, ends, (1, inner.size)))
        if isinstance(node, atoms.Product) and all(arg.ndim in (1, 2) for arg in node.args):
            return rows.then(_product_matrix(node, index))
        values = [np.zeros(a.shape) if a is inner else a.value for a in node.args]
        return rows.then(from_cvxpy(node, values, [index])[index])

    def _broadcast(self, node: cp.Expression, shape: tuple[int, ...]) -> Affine:
        if node.shape == shape:
            return self._lower(node)
        return self._rearranged(
            (id(node), shape), [node], lambda parts: np.broadcast_to(parts[0], shape)
        )

    def _rearranged(self, key: Hashable, args: list[cp.Expression], arrange: Arrange) -> Affine:
        if key not in self._selections:
            self._selections[key] = _selections(args, arrange)
        first, *others = (
            self._lower(argument).then(taken)
            for argument, taken in zip(args, self._selections[key], strict=True)
        )
        return sum(others, start=first)


def _selections(args: list[cp.Expression], arrange: Arrange) -> list[sparse.csr_array]:
    """Apply an atom that only moves elements to their positions, to see where each goes."""
    starts = list(accumulate([argument.size for argument in args], initial=0))
    places = [
        np.arange(start, start + argument.size).reshape(argument.shape)
        for start, argument in zip(starts, args, strict=False)
    ]
    chosen = np.ravel(arrange(places)).astype(np.int32)
    if len(args) == 1:
        return [selection(chosen, starts[-1])]
    matrices = []
    for start, argument in zip(starts, args, strict=False):
        is_taken = (chosen >= start) & (chosen < start + argument.size)
        columns, pointers = chosen[is_taken] - start, np.append(0, is_taken.cumsum())
        matrices.append(csr(np.ones(columns.size), columns, pointers, (chosen.size, argument.size)))
    return matrices


def _in_real_parts(node: cp.Expression) -> cp.Expression:
    """A complex product or quotient, multiplied out. The value of every `Node` must be real."""
    if isinstance(node, atoms.Quotient):
        above, below = node.args
        return cp.multiply(cp.multiply(above, cp.conj(below)), cp.abs(below) ** -2)
    (a, b), (c, d) = ((cp.real(factor), cp.imag(factor)) for factor in node.args)
    return node.copy([a, c]) - node.copy([b, d]) + 1j * (node.copy([a, d]) + node.copy([b, c]))


def _identity(key: str | Node, size: int) -> Affine:
    return Affine({key: np.ones(size)}, np.zeros(size))


def _product_matrix(node: cp.Expression, index: int) -> sparse.csr_array:
    """The matrix of `A @ X` or of `X @ A` in the flattened `X`, which is argument `index`."""
    constant, inner = node.args[1 - index].value, node.args[index]
    constant = constant if index else constant.T
    matrix = constant if constant.ndim == 2 else constant.reshape(1, -1)
    matrix = by_rows(matrix)
    if inner.ndim == 1:
        return matrix
    copies = sparse.eye_array(inner.shape[index])
    return sparse.kron(*((matrix, copies) if index else (copies, matrix)), format="csr")


def _dense(constant: cp.Expression) -> Array:
    if not constant.size:
        return np.zeros(constant.shape)
    value = constant.value
    value = np.asarray(value.toarray() if sparse.issparse(value) else value)
    return value if value.dtype.kind == "c" else value.astype(float)
