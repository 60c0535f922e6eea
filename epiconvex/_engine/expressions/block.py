"""A set of unknowns as one vector, and the sparse Jacobians of the signals in it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from epiconvex._engine import atoms
from epiconvex._engine.algebra.matrices import add, compose, row_lengths, selection, with_data
from epiconvex._engine.algebra.normal import Pattern, Rows
from epiconvex._engine.expressions.affine import Affine, Key, Node
from epiconvex._engine.expressions.derivatives import NoDerivative, partials
from epiconvex._engine.expressions.graph import Graph, Point, State
from epiconvex._engine.program import Lagged
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

JOINT = "joint"
_CURVED = 2  # This is the degree of whatever is not affine.


class Block:
    """Entries are ordered by position, which keeps the normal equations banded.

    Args:
        name: What messages call it.
        units: The typical size of each entry, for each of its unknowns.
        graph: The signals.
        lagging: Whether it holds `Lagged` values still, as the sweeps do.
    """

    def __init__(self, name: str, units: Mapping[str, Array], graph: Graph, lagging: bool) -> None:
        self.name, self.graph, self.lagging = name, graph, lagging
        positions = [graph.program.variables[unknown].position for unknown in units]
        order = np.argsort(np.concatenate(positions), kind="stable")
        self.size = order.size
        ends = np.cumsum([places.size for places in positions])[:-1]
        self.columns = dict(zip(units, np.split(np.argsort(order), ends), strict=True))
        self.unit = np.concatenate(list(units.values()))[order]
        self.moved = {
            name for name in (*units, *graph.signals) if graph.sources([name]) & units.keys()
        }
        """The unknowns and signals that change with it."""
        self._still = graph.signals.keys() - self.moved
        self._learns = graph.program.learns
        self.patterns: list[Pattern] = []
        self._linear: set[Key] = set(units)
        """The unknowns and signals whose Jacobian is the same at every point."""
        for name, signal in graph.signals.items():
            if not signal.frozen and self._is_fixed(signal.lowered):
                self._linear.add(name)
        self._fixed: WeakKeyDictionary[Affine, Rows | None] = WeakKeyDictionary()
        self._rows: WeakKeyDictionary[Affine, Rows | None] = WeakKeyDictionary()
        self._point: Point | None = None
        self._jacobians: dict[Key, sparse.csr_array | None] = {}

    def pack(self, state: State) -> Array:
        vector = np.empty(self.size)
        for name, columns in self.columns.items():
            vector[columns] = state[name]
        return vector

    def unpack(self, vector: Array) -> State:
        return {name: vector[columns] for name, columns in self.columns.items()}

    def stepped(self, point: Point, step: Array) -> Point:
        return point.moved(self.unpack(self.pack(point.state) + step), self._still)

    def rows(self, affine: Affine, point: Point) -> Rows | None:
        """The derivative of these rows; None if the block does not move them."""
        self._visit(point)
        for known in (self._fixed, self._rows):
            if affine in known:
                return known[affine]
        matrix = self._derivative(affine, point)
        rows = None if matrix is None else Rows(matrix, self.patterns)
        if self._is_fixed(affine):
            self._fixed[affine] = rows
        elif self._learns:
            # Only a model that learns asks twice at one point, for the step and for the posterior.
            self._rows[affine] = rows
        return rows

    def jacobian(self, key: Key, point: Point) -> sparse.csr_array | None:
        """Forward-mode differentiation. The results at the latest point are remembered."""
        self._visit(point)
        if key not in self._jacobians:
            self._jacobians[key] = self._differentiate(key, point)
        return self._jacobians[key]

    def forget(self) -> None:
        """Release the Jacobians, which are the bulk of a fit's memory."""
        self._point, self._jacobians = None, {}
        self.patterns.clear()
        self._rows.clear()

    def is_affine(self, keys: Iterable[Key]) -> bool:
        """Whether the linearisation of these signals is exact."""
        return self._degree(keys) < _CURVED

    def _visit(self, point: Point) -> None:
        if point is not self._point:
            self._point = point
            known = self._jacobians
            self._jacobians = {key: known[key] for key in self._linear if key in known}
            self._rows.clear()

    def _moves(self, key: Key) -> bool:
        return key in self.moved if isinstance(key, str) else not self.moved.isdisjoint(key.names)

    def _is_fixed(self, affine: Affine) -> bool:
        return all(key in self._linear or not self._moves(key) for key in affine.maps)

    def _derivative(self, affine: Affine, point: Point) -> sparse.csr_array | None:
        total = None
        for key, part in affine.maps.items():
            if (inner := self.jacobian(key, point)) is not None:
                summand = inner if key in affine.identities else compose(part, inner)
                total = summand if total is None else add(total, summand)
        return total

    def _differentiate(self, key: Key, point: Point) -> sparse.csr_array | None:
        if not self._moves(key):
            return None
        if isinstance(key, Node):
            return self._chained(key, point)
        if key in self.columns:
            return selection(self.columns[key], self.size)
        signal = self.graph.signals[key]
        try:
            matrix = self._derivative(signal.lowered, point)
            # Sums and products of finite values have finite slopes.
            if matrix is None or signal.lowered.is_linearised or np.isfinite(matrix.data.sum()):
                return matrix
            cause = "its slope is infinite"
        except NoDerivative as error:
            cause = f"{error} has no derivative"
        raise EpiconvexError(
            f"{signal.title} is not smooth at the current estimate: {cause} there. Keep its "
            "arguments away from that point with an offset or a start, or move the kink to a term."
        )

    def _chained(self, node: Node, point: Point) -> sparse.csr_array | None:
        """The chain rule at one atom."""
        if isinstance(atom := node.atom, Lagged):
            return self._lagged(atom, node.args[0], point)
        inner = {index: self.rows(argument, point) for index, argument in node.moving.items()}
        outer = partials(node, point.arguments(node))
        summands = [compose(outer[index], rows.matrix) for index, rows in inner.items() if rows]
        if not summands:
            return None
        total = reduce(add, summands)
        return total.real if total.dtype.kind == "c" else total

    def _lagged(self, atom: Lagged, argument: Affine, point: Point) -> sparse.csr_array | None:
        if self.lagging and atom.unknown is None:
            return None
        matrix = self._derivative(argument, point)
        if matrix is None or not self.lagging or atom.unknown not in self.columns:
            return matrix
        is_held_against = np.isin(matrix.indices, self.columns[atom.unknown])
        moving = np.repeat(np.asarray(atom.moving), row_lengths(matrix))
        return with_data(matrix, np.where(is_held_against, matrix.data * moving, matrix.data))

    def _degree(self, keys: Iterable[Key]) -> int:
        """As polynomials in the block: 0 if they are constant, 1 if affine, and else more."""
        return max(map(self._degree_of, filter(self._moves, keys)), default=0)

    def _degree_of(self, key: Key) -> int:
        if isinstance(key, str):
            return 1 if key in self._linear else self._degree(self.graph.signals[key].lowered.maps)
        degrees = {index: self._degree(argument.maps) for index, argument in key.moving.items()}
        if isinstance(key.atom, Lagged):
            return 0 if self.lagging and key.atom.unknown is None else degrees[0]
        divides = isinstance(key.atom, atoms.Quotient) and not degrees.get(1)
        if divides or isinstance(key.atom, atoms.Product):
            return sum(degrees.values())
        return _CURVED if any(degrees.values()) else 0
