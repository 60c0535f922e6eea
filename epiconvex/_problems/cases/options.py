"""The keyword arguments of `fit`, as one record that other functions pass on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike

from epiconvex._types import Form


@dataclass(frozen=True, eq=False, kw_only=True)
class FitOptions:
    """`fit` documents each field. A test keeps the names, types and defaults equal to its own."""

    form: Form | None = None
    serial_interval: Any = "ma"
    delay: Any = None
    holidays: str | None = None
    festive_days: Any = ()
    last_days: int | None = None
    last_date: Any = None
    gaps: Literal["auto", "accumulated", "missing", "zero"] = "auto"
    negatives: Literal["redistribute", "clip"] = "redistribute"
    spikes: Literal["auto", "keep"] = "auto"
    period_label: Literal["end", "start"] | None = None
    imported: Any = None
    completeness: ArrayLike | None = None
    interval: Literal["auto", "revision", "posterior", "none"] = "auto"
    draws: int | None = None
    serial_interval_draws: Sequence[Any] = ()
    delay_draws: Sequence[Any] = ()
    seed: int | None = 0
    method: Literal["auto", "alternate", "joint"] = "auto"
    solver: str | None = None
    tolerance: float = 1e-5
    max_sweeps: int = 100
