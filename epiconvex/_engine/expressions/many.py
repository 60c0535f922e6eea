"""The values of signals at many points at once, as for the draws of a posterior."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from epiconvex._engine import atoms
from epiconvex._engine.expressions.affine import Affine, Key, Node
from epiconvex._engine.expressions.graph import Graph, State
from epiconvex._engine.program import Lagged
from epiconvex._types import Array


class Points:
    """As a `Point`, but each value has a row per entry and a column per point."""

    def __init__(self, graph: Graph, state: State) -> None:
        self._graph, self._count = graph, next(iter(state.values())).shape[1]
        self._values: dict[Key, Array] = dict(state.items())

    def __getitem__(self, key: Key) -> Array:
        if key not in self._values:
            with np.errstate(all="ignore"):
                if isinstance(key, str):
                    self._values[key] = self._affine(self._graph.signal(key).lowered)
                else:
                    self._values[key] = self._atom(key)
        return self._values[key]

    def _affine(self, affine: Affine) -> Array:
        total = np.broadcast_to(affine.offset[:, None], (affine.offset.size, self._count))
        for key, part in affine.maps.items():
            total = total + (part[:, None] * self[key] if part.ndim == 1 else part @ self[key])
        return total

    def _atom(self, node: Node) -> Array:
        """NumPy broadcasts an atom that acts entry by entry. Any other is evaluated in a loop."""
        atom, moving = node.atom, {}
        for index, affine in node.moving.items():
            moving[index] = self._affine(affine).T.reshape(-1, *atom.args[index].shape)
        by_entry = isinstance(atom, atoms.Elementwise | cp.multiply | atoms.Quotient | Lagged)
        if by_entry and all(atom.args[index].shape == atom.shape for index in moving):
            values = node.numeric([moving.get(k, constant) for k, constant in enumerate(node.args)])
            return values.reshape(self._count, -1).T
        arguments = (
            [moving[k][point] if k in moving else constant for k, constant in enumerate(node.args)]
            for point in range(self._count)
        )
        return np.column_stack([node.numeric(at_one_point) for at_one_point in arguments])
