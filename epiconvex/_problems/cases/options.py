"""The keyword arguments of `fit`, as one record that other functions pass on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from epiconvex._data.clean.festive import FestiveDays
from epiconvex._data.read.dates import Day
from epiconvex._data.read.series import Cases
from epiconvex._model.delay import DelayLike
from epiconvex._model.serial_interval import IntervalLike
from epiconvex._types import Form


@dataclass(frozen=True, eq=False, kw_only=True)
class FitOptions:
    """`fit` documents each field. A test keeps the names, types and defaults equal to its own."""

    form: Form | None = None
    serial_interval: IntervalLike = "ma"
    delay: DelayLike | None = None
    holidays: str | None = None
    festive_days: FestiveDays = ()
    last_days: int | None = None
    last_date: Day | None = None
    gaps: Literal["auto", "accumulated", "missing", "zero"] = "auto"
    negatives: Literal["redistribute", "clip"] = "redistribute"
    spikes: Literal["auto", "keep"] = "auto"
    period_label: Literal["end", "start"] | None = None
    imported: Cases | None = None
    completeness: ArrayLike | None = None
    interval: Literal["auto", "revision", "posterior", "none"] = "auto"
    draws: int | None = None
    serial_interval_draws: Sequence[IntervalLike] = ()
    delay_draws: Sequence[DelayLike] = ()
    seed: int | None = 0
    method: Literal["auto", "alternate", "joint"] = "auto"
    solver: str | None = None
    tolerance: float = 1e-5
    max_sweeps: int = 100
