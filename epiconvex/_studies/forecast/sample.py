"""What every method of forecasting is asked, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._types import Array


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `forecast`, which documents them."""

    days: int = 28
    R: Any = None
    covariates: Any = None
    method: str = "ensemble"
    library: Any = None
    lean: float = 0.0
    paths: int = 2000
    seed: int | None = 0

    @property
    def is_scenario(self) -> bool:
        return self.R is not None or self.covariates is not None

    @property
    def quantile(self) -> float:
        """That to which `lean` moves the forecast."""
        return 0.5 + 0.4 * self.lean


@dataclass(frozen=True)
class Sample:
    """By day ahead, in the units of the data. Paths have a row each."""

    method: str
    restored: Array
    cases: Array
    restored_paths: Array
    case_paths: Array
    R_paths: Array | None = None
    notices: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def times(self, factors: Array) -> Sample:
        return replace(
            self,
            restored=factors * self.restored,
            cases=factors * self.cases,
            restored_paths=factors * self.restored_paths,
            case_paths=factors * self.case_paths,
        )

    def leaning(self, quantile: float) -> Sample:
        """With its median moved to this quantile of the restored curve."""
        if quantile == 0.5:
            return self
        median, moved = np.quantile(self.restored_paths, [0.5, quantile], axis=0)
        return self.times(np.divide(moved, median, out=np.ones(median.size), where=median > 0))


def days_after(last: pd.Timestamp, days: int) -> pd.DatetimeIndex:
    return pd.date_range(last, periods=days + 1, name="date", unit=last.unit)[1:]
