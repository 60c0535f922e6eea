"""How consecutive rows depend on each other: the map from rows to independent innovations.

`previous` gives the row before each, or -1 where a run of rows starts.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.matrices import csr
from epiconvex._model.laws.parameters import Parameter
from epiconvex._types import Array

_FAINT = 1e-3  # This is the weight of the first level of a curve, which the process leaves free.


@dataclass(frozen=True)
class Autoregression:
    """An AR(1) whose marginal variance is 1. The bounds of its correlation keep it stationary."""

    def parameters(self) -> dict[str, Parameter]:
        return {"correlation": Parameter(0.0, least=-0.99, most=0.99)}

    def matrix(self, previous: Array, values: Mapping[str, Any]) -> sparse.csr_array:
        return innovations(previous, values["correlation"])


@dataclass(frozen=True)
class Reverting:
    """A curve whose slope is such an AR(1), and is also pulled toward its own mean level:

    `slope[t + 1] = correlation slope[t] - reversion (level[t] - mean) + innovation`

    The correlation has a ceiling. Near 1, the curve would be an oscillation that never fades.
    The mean is the curve's own, which flatters a strong reversion, so that has a low prior.
    """

    def parameters(self) -> dict[str, Parameter]:
        return {
            "correlation": Parameter(0.87, 1.0, most=0.96),
            "reversion": Parameter(0.0003, 1.5, most=0.03),
        }

    def matrix(self, previous: Array, values: Mapping[str, Any]) -> sparse.csr_array:
        correlation, size = values["correlation"], previous.size
        weights = np.array([correlation, values["reversion"] - 1 - correlation, 1])
        weights = weights / np.sqrt(1 - correlation**2)
        entries = np.concatenate([[_FAINT, -1, 1], np.tile(weights, size - 2)])
        columns = np.concatenate([[0, 0, 1], np.add.outer(np.arange(size - 2), range(3)).ravel()])
        return csr(entries, columns, np.append([0, 1], 3 * np.arange(1, size)), (size, size))


Process = Autoregression | Reverting


def innovations(previous: Array, correlation: float, sd: float = 1.0) -> sparse.csr_array:
    """The matrix that turns an AR(1) of this sd into independent standard normals."""
    follows, rows = previous >= 0, np.arange(previous.size)
    size = np.where(follows, 1 / np.sqrt(1 - correlation**2), 1) / sd
    kept = np.column_stack([follows, np.ones(rows.size, dtype=bool)])
    entries = np.column_stack([-correlation * size, size])[kept]
    columns = np.column_stack([previous, rows])[kept]
    pointers = np.append(0, (1 + follows).cumsum())
    return csr(entries, columns, pointers, (rows.size, rows.size))
