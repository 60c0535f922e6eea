"""What every method of forecasting is asked, and what it gives back."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from epiconvex._studies.forecast.library import Library
from epiconvex._types import Array

Method = Literal["ensemble", "pooled", "model", "mean", "median", "growth", "renewal", "flat"]
Scenario: TypeAlias = float | pd.Series | pd.DataFrame | Mapping[Hashable, float]
"""A future R: one number, or numbers by date."""


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `forecast`, which documents them."""

    days: int = 28
    R: Scenario | None = None
    covariates: pd.Series | pd.DataFrame | None = None
    method: Method = "ensemble"
    library: Library | None = None
    lean: float = 0.0
    paths: int = 2000
    seed: int | None = 0

    @property
    def quantile(self) -> float:
        """The quantile to which `lean` moves the forecast: from 10% at -1 to 90% at 1."""
        return 0.5 + 0.4 * self.lean


@dataclass(frozen=True)
class Sample:
    """A forecast by day ahead, in the units of the data. Paths have a row each."""

    method: str
    restored: Array
    cases: Array
    restored_paths: Array
    case_paths: Array
    R_paths: Array | None = None
    notices: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def times(self, factors: Array | float, days: int | None = None) -> Sample:
        """Its counts times these factors, and with `days`, only so many of the first."""
        return replace(
            self,
            restored=factors * self.restored[:days],
            cases=factors * self.cases[:days],
            restored_paths=factors * self.restored_paths[:, :days],
            case_paths=factors * self.case_paths[:, :days],
        )

    def noting(self, *notices: str) -> Sample:
        return replace(self, notices=[*self.notices, *notices])

    def leaning(self, quantile: float) -> Sample:
        """The same with its median moved to this quantile of the restored curve."""
        if quantile == 0.5:
            return self
        median, moved = np.quantile(self.restored_paths, [0.5, quantile], axis=0)
        return self.times(np.divide(moved, median, out=np.ones(median.size), where=median > 0))


def days_after(last: pd.Timestamp, days: int) -> pd.DatetimeIndex:
    return pd.date_range(last, periods=days + 1, name="date", unit=last.unit)[1:]


def student_paths(normals: Array, degrees: float, paths: int, rng: np.random.Generator) -> Array:
    """Student-t paths from half as many normal ones, whose last axes are path, time and series.

    A path has one random scale throughout, and is followed by its mirror image, so that the median
    of the paths is exactly 0.
    """
    half, _, series = normals.shape[-3:]
    errors = normals / np.sqrt(rng.chisquare(degrees, (half, 1, series)) / degrees)
    return np.concatenate([errors, -errors], axis=-3)[..., :paths, :, :]
