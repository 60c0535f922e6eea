"""A set of unknowns as one vector, and the sparse Jacobians of the signals in it."""

import numpy as np
from scipy import sparse

from epiconvex._solve.matrices import with_data
from epiconvex._solve.signals import Signals, State
from epiconvex._types import Array


class Block:
    """Entries are ordered by day, which keeps the normal equations banded."""

    def __init__(self, name: str, unknowns: list[str], signals: Signals) -> None:
        self.name, self.unknowns, self.signals = name, unknowns, signals
        layouts = [signals.layouts[each] for each in unknowns]
        order = np.argsort(np.concatenate([each.day for each in layouts]), kind="stable")
        self.size = order.size
        ends = np.cumsum([each.day.size for each in layouts])[:-1]
        self.columns = dict(zip(unknowns, np.split(np.argsort(order), ends), strict=True))
        self.unit = np.concatenate([each.unit for each in layouts])[order]
        self.moved = {signal for signal, found in signals.sources.items() if found & {*unknowns}}
        self._patterns: dict[tuple[str, bool], tuple[Array | None, sparse.csr_array]] = {}
        self._fixed: dict[str, sparse.csr_array] = {}

    def pack(self, state: State) -> Array:
        vector = np.empty(self.size)
        for name, columns in self.columns.items():
            vector[columns] = state[name]
        return vector

    def unpack(self, vector: Array) -> State:
        return {name: vector[columns] for name, columns in self.columns.items()}

    def column_of(self, unknown: str) -> Array:
        """For each element of the unknown's signal, its column here, or -1."""
        entry = self.signals.layouts[unknown].entry
        return np.where(entry >= 0, self.columns[unknown][entry], -1)

    def is_fixed(self, signal: str) -> bool:
        """Whether the signal's Jacobian is the same at every estimate."""
        return signal == "festive_corrected" or signal in self.signals.layouts

    def jacobian(self, signal: str, values: State) -> sparse.csr_array:
        if signal in self._fixed:
            return self._fixed[signal]
        moving = [each for each in self.unknowns if each in self.signals.sources[signal]]
        first, *others = (self._partial(signal, unknown, values) for unknown in moving)
        matrix = sum(others, start=first)
        if self.is_fixed(signal):
            self._fixed[signal] = matrix
        return matrix

    def _partial(self, signal: str, unknown: str, values: State) -> sparse.csr_array:
        renewal = self.signals.renewal
        derivative = self.signals.derivative(signal, unknown, values)
        if derivative.left is None or derivative.right is None:
            assert derivative.own is not None
            data = derivative.own[:, None]
        else:
            data = renewal.spread(derivative.right)
            data *= derivative.left[:, None]
            if derivative.own is not None:
                data[:, renewal.before] += derivative.own
        kept, pattern = self._pattern(unknown, derivative.left is not None)
        return with_data(pattern, data.ravel() if kept is None else data.take(kept))

    def _pattern(self, unknown: str, banded: bool) -> tuple[Array | None, sparse.csr_array]:
        """Which entries of the band fall on the unknown, and where they go."""
        if (unknown, banded) not in self._patterns:
            renewal, columns = self.signals.renewal, self.column_of(unknown).astype(np.int32)
            grid = renewal.by_day(renewal.constant(columns)) if banded else columns[:, None]
            used = grid >= 0
            pointers = np.concatenate([[0], np.cumsum(used.sum(axis=1))]).astype(np.int32)
            entries = (np.ones(pointers[-1]), grid[used], pointers)
            kept = None if used.all() else np.flatnonzero(used)
            self._patterns[unknown, banded] = (
                kept,
                sparse.csr_array(entries, (len(grid), self.size)),
            )
        return self._patterns[unknown, banded]
