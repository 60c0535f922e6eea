"""The signals as CVXPY sees them in one block: affine in its variable, or parameters."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._solve.block import Block
from epiconvex._solve.parts import Part
from epiconvex._solve.signals import State
from epiconvex._types import Array

_TETHER = 1e-8


class StandIns:
    """Every product of two changing factors goes through a variable, which keeps it DPP.

    Variables are scaled to be near 1, whatever the size of the counts.
    """

    def __init__(self, block: Block, parts: list[Part], values: State) -> None:
        self._block, self._parts, self._values = block, parts, values
        self._variable = cp.Variable(block.size)
        self._anchor = cp.Parameter(block.size)
        self._signals: dict[str, Any] = {}
        self._held: dict[str, cp.Parameter] = {}
        self._factors: dict[tuple[str, str, str], cp.Parameter] = {}
        self._offsets: dict[str, cp.Parameter] = {}
        self.links: list[cp.Constraint] = []
        self.frozen = {part.name: [_like(each) for each in part.frozen_values] for part in parts}

    def signal(self, name: str) -> Any:
        if name not in self._signals:
            self._signals[name] = self._stand_in(name)
        return self._signals[name]

    def tether(self) -> Any:
        """A faint pull to the current estimate, for whatever the energy does not determine."""
        return _TETHER * cp.sum_squares(self._variable - self._anchor)

    def solution(self) -> Array:
        return np.asarray(self._variable.value * self._block.unit)

    def update(self, values: State, current: Array) -> bool:
        """Set the parameters. False if one lost the sign that convexity was proved with."""
        block, signals = self._block, self._block.signals
        pairs = [(parameter, values[name]) for name, parameter in self._held.items()]
        for part in self._parts:
            pairs += zip(self.frozen[part.name], part.frozen_values, strict=True)
        if any(parameter.is_nonneg() and not _nonneg(value) for parameter, value in pairs):
            return False
        for parameter, value in pairs:
            parameter.value = np.maximum(value, 0) if parameter.is_nonneg() else value
        for (name, unknown, side), parameter in self._factors.items():
            factor = getattr(signals.derivative(name, unknown, values), side)
            if side == "left":
                factor = factor * signals.curve.scale
            parameter.value = factor if side == "right" else factor / signals.unit(name)
        for name, parameter in self._offsets.items():
            offset = values[name] - block.jacobian(name, values) @ current
            parameter.value = offset / signals.unit(name)
        self._anchor.value = current / block.unit
        return True

    def _stand_in(self, name: str) -> Any:
        block, signals = self._block, self._block.signals
        if name not in block.moved:
            self._held[name] = _like(self._values[name])
            return self._held[name]
        unit = signals.unit(name)
        if name in signals.layouts:
            return self._daily(block.column_of(name))
        if name == "residual" and not signals.model._weekly_days:
            return (self.signal("bias_corrected") - self.signal("restored")) / signals.curve.scale
        self._offsets[name] = total = cp.Parameter(unit.size)
        for unknown in block.unknowns:
            if unknown in signals.sources[name]:
                total = total + self._partial(name, unknown)
        scaled = cp.Variable(unit.size)
        self.links.append(scaled == total)
        return cp.multiply(unit, scaled)

    def _partial(self, name: str, unknown: str) -> Any:
        signals, columns = self._block.signals, self._block.column_of(unknown)
        derivative, renewal = signals.derivative(name, unknown, self._values), signals.renewal

        def times(side: str, expression: Any) -> Any:
            self._factors[name, unknown, side] = cp.Parameter(expression.size)
            return cp.multiply(self._factors[name, unknown, side], expression)

        total = 0 if derivative.own is None else times("own", self._daily(columns))
        if derivative.left is None:
            return total
        days, width = renewal.weights.shape
        weights = renewal.weights / signals.curve.scale[:, None]
        kernel = sparse.diags_array(
            list(weights.T), offsets=range(width), shape=(days, days + width - 1)
        )
        summed = cp.Variable(days)
        sources = times("right", self._daily(renewal.constant(columns)))
        self.links.append(summed == kernel.tocsr() @ sources)
        return total + times("left", summed)

    def _daily(self, columns: Array) -> Any:
        rows = np.flatnonzero(columns >= 0)
        entries = (self._block.unit[columns[rows]], (rows, columns[rows]))
        return sparse.csr_array(entries, (columns.size, self._block.size)) @ self._variable


def _nonneg(value: Array) -> bool:
    return bool(np.min(value) >= -1e-7 * max(np.max(value), 1))


def _like(value: Array) -> cp.Parameter:
    return cp.Parameter(np.shape(value), nonneg=_nonneg(value))
