"""How consecutive rows depend on each other: the map from rows to independent innovations.

`previous` gives the row before each, or -1 where a run of rows starts.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.matrices import csr
from epiconvex._model.laws.parameters import Parameter
from epiconvex._types import Array

# The process leaves a curve's first level free. This faint weight keeps its matrix invertible.
_FAINT = 1e-3


@dataclass(frozen=True)
class Autoregression:
    """An AR(1) whose marginal variance is 1. The bounds of its correlation keep it stationary."""

    def parameters(self) -> dict[str, Parameter]:
        return {"correlation": Parameter(0.0, least=-0.99, most=0.99)}

    def matrix(self, previous: Array, values: Mapping[str, Array]) -> sparse.csr_array:
        return innovations(previous, values["correlation"])


@dataclass(frozen=True)
class Reverting:
    """A curve whose slope is such an AR(1), and which also turns back toward its own mean level:

    `slope[t + 1] = correlation slope[t] - reversion (level[t] - mean) + innovation`

    The correlation has a ceiling. Near 1, the curve would be an oscillation that never fades.
    The mean is the curve's own, which flatters a strong reversion, so that has a low prior.
    The priors were chosen on benchmarks/scenarios.py and benchmarks/outbreaks.py.
    """

    def parameters(self) -> dict[str, Parameter]:
        return {
            "correlation": Parameter(0.87, spread=1.0, most=0.96),
            "reversion": Parameter(0.0003, spread=1.5, most=0.03),
        }

    def matrix(self, previous: Array, values: Mapping[str, Array]) -> sparse.csr_array:
        """Its rows are the first level, the first slope, and then the innovations."""
        correlation, size = values["correlation"], previous.size
        weights = np.array([correlation, values["reversion"] - 1 - correlation, 1])
        entries = np.empty((size - 1, 3))
        entries[0], entries[1:] = (_FAINT, -1, 1), weights / np.sqrt(1 - correlation**2)
        columns = np.arange(-1, size - 2)[:, None] + np.arange(3)
        columns[0] = 0, 0, 1
        pointers = np.concatenate([[0, 1], np.arange(3, 3 * size, 3)])
        return csr(entries.ravel(), columns.ravel(), pointers, (size, size))


Process = Autoregression | Reverting


def innovations(previous: Array, correlation: Array | float, sd: float = 1.0) -> sparse.csr_array:
    """The matrix that turns an AR(1) of this sd into independent standard normals."""
    follows, size = previous >= 0, previous.size
    diagonal = np.where(follows, 1 / np.sqrt(1 - correlation**2), 1) / sd
    # Each row has its own entry last. One that follows another has that row's entry before it.
    pointers = np.concatenate([[0], np.cumsum(1 + follows)])
    entries, columns = np.repeat(-correlation * diagonal, 1 + follows), previous.repeat(1 + follows)
    entries[pointers[1:] - 1], columns[pointers[1:] - 1] = diagonal, np.arange(size)
    return csr(entries, columns, pointers, (size, size))
