"""Reads the sparse matrices out of a quadratic CVXPY expression.

The declaration stays the only copy of the energy: whatever is a weighted sum of squares of
affine expressions is recognised here, whoever wrote it. Anything else raises `NotQuadratic`
and is left to CVXPY.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from scipy import sparse

from epiconvex._solve.matrices import add, compose
from epiconvex._types import Array

_REARRANGEMENTS = {
    "index", "special_index", "Promote", "broadcast_to", "reshape", "transpose",
    "Hstack", "Vstack", "Concatenate",
}  # fmt: skip


class NotQuadratic(Exception):
    pass


def _selection(rows: Array, size: int) -> sparse.csr_array:
    entries = np.ones(rows.size), rows.astype(np.int32), np.arange(rows.size + 1, dtype=np.int32)
    return sparse.csr_array(entries, (rows.size, size))


@dataclass(frozen=True)
class Affine:
    """`offset + Σ maps[name] @ signal[name]`, flattened in C order."""

    maps: dict[Any, Any]
    offset: Array

    def at(self, values: Mapping[str, Array]) -> Array:
        total = self.offset
        for name, part in self.maps.items():
            total = total + (part * values[name] if part.ndim == 1 else part @ values[name])
        return total

    def size_at(self, values: Mapping[str, Array]) -> Array:
        """The size of what is summed, against which a violation is relative."""
        unsigned = Affine({name: abs(part) for name, part in self.maps.items()}, abs(self.offset))
        return unsigned.at({name: abs(values[name]) for name in self.maps})

    def then(self, linear: Any) -> Affine:
        maps = {name: compose(linear, part) for name, part in self.maps.items()}
        return Affine(maps, linear * self.offset if linear.ndim == 1 else linear @ self.offset)

    def __add__(self, other: Affine) -> Affine:
        maps = dict(self.maps)
        for name, part in other.maps.items():
            maps[name] = add(maps[name], part) if name in maps else part
        return Affine(maps, self.offset + other.offset)


@dataclass(frozen=True)
class Quadratic:
    """`Σ ‖square‖² + linear`."""

    squares: list[Affine]
    linear: Affine

    def at(self, values: Mapping[str, Array]) -> float:
        rows = [square.at(values) for square in self.squares]
        return float(sum(each @ each for each in rows) + self.linear.at(values)[0])


class Lowering:
    """Lowers expressions again whenever their frozen values change, reusing what has none."""

    def __init__(self, names: Mapping[int, str]) -> None:
        self._names = names
        self._fixed: dict[int, Affine] = {}
        self._squared: dict[Hashable, Affine] = {}
        self._fresh: dict[int, Affine] = {}

    def affine(self, expression: Any) -> Affine:
        self._fresh = {}
        result = self._lower(expression)
        if any(not isinstance(name, str) for name in result.maps):
            raise NotQuadratic
        return result

    def quadratic(self, expression: Any, weight: float) -> Quadratic:
        """Each square is lowered as a signal of its own; its coefficient is then its weight."""
        self._fresh = {}
        whole = self._lower(expression).then(np.array([weight]))
        squares, linear = [], {}
        for name, part in whole.maps.items():
            if isinstance(name, str):
                linear[name] = part
                continue
            weights = part if part.ndim == 1 else part.toarray()[0]
            if (weights < 0).any():
                raise NotQuadratic
            rows = self._squared[name]
            squares.append(rows.then(np.broadcast_to(np.sqrt(weights), rows.offset.shape)))
        return Quadratic(squares, Affine(linear, whole.offset))

    def _lower(self, node: Any) -> Affine:
        key = id(node)
        if key in self._fixed:
            return self._fixed[key]
        if key not in self._fresh:
            self._fresh[key] = self._build(node)
            if not node.parameters():
                self._fixed[key] = self._fresh[key]
        return self._fresh[key]

    def _build(self, node: Any) -> Affine:
        kind, args = type(node).__name__, node.args
        if isinstance(node, cp.Variable):
            return Affine({self._names[node.id]: np.ones(node.size)}, np.zeros(node.size))
        if not node.variables():
            return Affine({}, _dense(node).ravel())
        if isinstance(node, AddExpression):
            first, *others = (self._broadcast(each, node.shape) for each in args)
            return sum(others, start=first)
        if isinstance(node, NegExpression):
            return self._lower(args[0]).then(np.full(node.size, -1.0))
        if isinstance(node, DivExpression | MulExpression):
            return self._product(node)
        if kind in _REARRANGEMENTS:
            return self._rearranged(args, node.numeric)
        if isinstance(node, Sum) and node.size == 1:
            return self._lower(args[0]).then(sparse.csr_array(np.ones((1, args[0].size))))
        if kind == "quad_over_lin" and node.size == 1 and not args[1].variables():
            return self._square(node, args[0], 1 / _dense(args[1]).ravel())
        if kind.startswith("Power") and node.p.value == 2:
            inner = args[0]
            if type(inner).__name__.startswith("Pnorm") and inner.p == 2 and inner.size == 1:
                return self._square(node, inner.args[0], np.ones(1))
            return self._square(node, inner, np.ones(node.size))
        raise NotQuadratic

    def _square(self, node: Any, inner: Any, weights: Array) -> Affine:
        rows = self._lower(inner)
        if any(not isinstance(name, str) for name in rows.maps):
            raise NotQuadratic
        self._squared[id(node)] = rows
        return Affine({id(node): weights}, np.zeros(weights.size))

    def _product(self, node: Any) -> Affine:
        left, right = node.args
        divides = isinstance(node, DivExpression)
        if right.variables() and (divides or left.variables()):
            raise NotQuadratic
        moving, constant = (left, right) if left.variables() else (right, left)
        if divides or isinstance(node, cp.multiply):
            factors = np.broadcast_to(_dense(constant), node.shape).ravel()
            return self._broadcast(moving, node.shape).then(1 / factors if divides else factors)
        if moving.ndim != 1 or constant.ndim not in (1, 2):
            raise NotQuadratic
        matrix = constant.value if constant is left else constant.value.T
        return self._lower(moving).then(sparse.csr_array(matrix.reshape(node.size, moving.size)))

    def _broadcast(self, node: Any, shape: tuple[int, ...]) -> Affine:
        if node.shape == shape:
            return self._lower(node)
        return self._rearranged([node], lambda parts: np.broadcast_to(parts[0], shape))

    def _rearranged(self, args: list[Any], arrange: Callable[[list[Array]], Any]) -> Affine:
        """Apply an atom that only moves elements to their positions, to see where each goes."""
        starts = np.cumsum([0, *(each.size for each in args)])
        places = [
            np.arange(start, start + each.size).reshape(each.shape)
            for start, each in zip(starts, args, strict=False)
        ]
        chosen = _selection(np.ravel(arrange(places)).astype(int), starts[-1])
        if len(args) == 1:
            return self._lower(args[0]).then(chosen)
        first, *others = (
            self._lower(each).then(chosen[:, start : start + each.size])
            for start, each in zip(starts, args, strict=False)
        )
        return sum(others, start=first)


def _dense(constant: Any) -> Array:
    value = constant.value
    return np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=float)
