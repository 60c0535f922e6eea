"""A program's terms and constraints, lowered and sorted by how a step can treat them."""

from __future__ import annotations

import numbers

import cvxpy as cp
import numpy as np

from epiconvex._engine import atoms
from epiconvex._engine.algebra.matrices import Linear, as_matrix, by_rows, times, transposed_times
from epiconvex._engine.expressions.affine import Affine, Key, Node
from epiconvex._engine.expressions.declared import Declared
from epiconvex._engine.expressions.graph import Graph, Point
from epiconvex._engine.expressions.squares import as_squares
from epiconvex._engine.expressions.stand_ins import at_point
from epiconvex._engine.program import Item, Quadratic, rows_of
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array


class TermPart(Declared):
    """Its value is `Σ ‖square‖² + linear + Σ weights @ node`, over `squares` and `nonquadratic`."""

    kind = "term"
    squares: list[Affine]
    linear: Affine
    nonquadratic: list[tuple[Node, Array]]
    """The atoms that are no sums of squares, each with its weights."""

    def __init__(self, name: str, graph: Graph) -> None:
        term = graph.program.terms[name]
        self.weight = term.weight
        self._known: dict[Node, tuple[Array, list[Affine] | None]] = {}
        """The weights of each atom, and its squares. New frozen values often leave them alone."""
        super().__init__(name, term.function, graph)

    def value(self, point: Point) -> float:
        residuals = [square.at(point) for square in self.squares]
        with np.errstate(all="ignore"):
            squares = sum(residual @ residual for residual in residuals)
            rest = sum(weights @ point[node] for node, weights in self.nonquadratic)
            return float(squares + self.linear.at(point)[0] + rest)

    def _checked(self, result: object) -> list[Item]:
        if isinstance(result, numbers.Real):
            result = cp.Constant(result)
        if not isinstance(result, cp.Expression) or result.size != 1 or result.is_complex():
            raise EpiconvexError(
                f"The term {self.name!r} must return one scalar CVXPY expression, and a real one. "
                "Reduce a vector with cp.sum or cp.sum_squares; add a comparison with "
                "with_constraint."
            )
        return [result]

    def _lower(self) -> None:
        whole = self._lowering.affine(self.items[0]).then(np.array([self.weight]))
        self.squares, self.nonquadratic, linear = [], [], {}
        known, self._known = self._known, {}
        for key, part in whole.maps.items():
            if isinstance(key, str) or key.is_bilinear:
                linear[key] = part
                continue
            weights = part if part.ndim == 1 else transposed_times(part, np.ones(1))
            same = key in known and np.array_equal(known[key][0], weights)
            self._known[key] = known[key] if same else (weights, as_squares(key, weights))
            if (squares := self._known[key][1]) is not None:
                self.squares += squares
            elif weights.any():
                self.nonquadratic.append((key, weights))
        self.linear = Affine(linear, whole.offset)
        inner = [argument for node, _ in self.nonquadratic for argument in node.moving.values()]
        is_finite = all(np.isfinite(affine.offset).all() for affine in (whole, *self.squares))
        # An infinite argument may be meant, as in cp.minimum(x.R, np.inf).
        if not is_finite or any(np.isnan(affine.offset).any() for affine in inner):
            raise EpiconvexError(
                f"The term {self.name!r} has an infinite factor. Guard its divisions against 0."
            )


class LawPart(TermPart):
    """A term with a law. It is a quadratic in one signal, so CVXPY need not lower it again."""

    def __init__(self, name: str, graph: Graph, point: Point, expected: bool = False) -> None:
        term = graph.program.terms[name]
        self.name, self.label, self._advice = name, f"the term {name!r}", graph.frame.advice()
        self.law, self.weight, self.signal = term.law, term.weight, rows_of(name)
        self.uses, self.frozen, self.nonquadratic = frozenset([self.signal]), [], []
        self._shape, self._expected = graph.shape(self.signal), expected
        self._made: tuple[Quadratic, float] | None = None
        self.follow(point)

    def follow(self, point: Point) -> None:
        """Ask the law for its quadratic here. A law that has not changed gives the same one."""
        with self.blamed():
            quadratic = self.law.quadratic(point, self._expected)
        if self._made and self._made[0] is quadratic and self._made[1] == self.weight:
            return
        self._made, weights = (quadratic, self.weight), quadratic.weights
        rows = Affine({self.signal: weights}, -times(weights, quadratic.target))
        self.squares = [rows.then(np.full(rows.offset.size, np.sqrt(self.weight)))]
        tilt: dict[Key, Linear] = {}
        if quadratic.tilt is not None:
            tilt[self.signal] = by_rows(quadratic.tilt[None])
        self.linear = Affine(tilt, np.array([quadratic.constant])).then(np.array([self.weight]))

    @property
    def items(self) -> list[Item]:  # type: ignore[override]
        """The term in CVXPY, for those who look inside."""
        assert self._made
        quadratic, rows = self._made[0], cp.Variable(self._shape, name=self.signal)
        if not rows.size:
            return [cp.Constant(0)]
        flat = cp.vec(rows, order="C")
        squares = cp.sum_squares(as_matrix(quadratic.weights) @ (flat - quadratic.target))
        tilt = 0 if quadratic.tilt is None else quadratic.tilt @ flat
        return [squares + quadratic.constant + tilt]


class ConstraintPart(Declared):
    kind = "constraint"
    rows: dict[int, tuple[Affine, bool]]
    """For each item that is a comparison, its rows, and whether they equal 0 or are at most 0."""
    linear: dict[int, tuple[Affine, bool]]
    """Those of them that need no cone."""

    def __init__(self, name: str, graph: Graph) -> None:
        super().__init__(name, graph.program.constraints[name].function, graph)

    @property
    def is_sign(self) -> bool:
        """Whether it says no more than that a signal is not negative."""
        return len(self.linear) == len(self.items) and all(
            not equal and not rows.offset.any() and [m.ndim for m in rows.maps.values()] == [1]
            for rows, equal in self.linear.values()
        )

    def violations(self, point: Point, index: int) -> Array:
        """The violation of each row of one item, relative to the size of its two sides or to 1."""
        if index in self.rows:
            rows, equal = self.rows[index]
            with np.errstate(all="ignore"):
                excess = abs(rows.at(point)) if equal else np.maximum(rows.at(point), 0)
                if not np.count_nonzero(excess):
                    return excess
                return np.where(excess > 0, excess / np.maximum(rows.size_at(point), 1), excess)
        item = at_point(self.items[index], point)
        with np.errstate(all="ignore"):
            return np.ravel(item.violation()) / max(1, *(abs(a.value).max() for a in item.args))

    def violation(self, point: Point) -> float:
        excesses = [self.violations(point, index) for index in range(len(self.items))]
        return float(np.concatenate([[0], *excesses]).max())

    def _checked(self, result: object) -> list[Item]:
        self.is_list = isinstance(result, list | tuple)
        items = list(result) if isinstance(result, list | tuple) else [result]
        if not all(isinstance(item, cp.Constraint) for item in items):
            raise EpiconvexError(
                f"The constraint {self.name!r} must return a CVXPY comparison, such as "
                "a <= b, or a list of them."
            )
        return items

    def _lower(self) -> None:
        self.rows = {
            index: (self._lowering.affine(item.expr), isinstance(item, atoms.Equality))
            for index, item in enumerate(self.items)
            if isinstance(item, atoms.Equality | atoms.Inequality)
        }
        self.linear = {
            index: (rows, is_equality)
            for index, (rows, is_equality) in self.rows.items()
            if rows.is_linearised and not rows.is_complex
        }
