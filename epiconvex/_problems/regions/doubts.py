"""What is wrong with the last days of a whole map, though no small region shows it alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from epiconvex._data.clean.curve import MIN_DAYS, Curve, complete_curve
from epiconvex._problems.last_days import LastDays
from epiconvex._types import DAY

_COMPARED = 100 * DAY  # This many last days hold all the history that `LastDays` looks at.
REACH = 14 * DAY  # A false turn of the shared R still shows this long before the map's end.


def map_end(curves: list[Curve]) -> np.datetime64:
    """The last day that half of the regions reach."""
    return sorted(curve.dates[-1] for curve in curves)[len(curves) // 2]


def map_doubts(curves: list[Curve], end: np.datetime64) -> list[str]:
    """Those of the sum of the regions that reach the day `end`."""
    total = _summed([curve for curve in curves if curve.dates[-1] >= end], end)
    if total is None:
        return []
    last, doubts = LastDays(total), []
    if days := last.short_days():
        doubts.append(
            f"The sum of all regions looks incomplete: from {total.dates[-days]} on, it is at "
            f"{last.share(days):.0%} of what the weeks before suggest, which reads as a fall in "
            "the shared R. Give completeness, or end the series earlier with --until."
        )
    if (day := last.spike()) is not None:
        doubts.append(
            f"The sum of all regions has a spike: if {total.dates[day]} is a backlog, the shared R "
            "is too high. Wait for the next reports, or end the series before it with --until."
        )
    return doubts


def _summed(curves: list[Curve], end: np.datetime64) -> Curve | None:
    dates = np.arange(end - _COMPARED + DAY, end + DAY)
    counts = np.array([pd.Series(c.counts / c.one_case, c.dates).reindex(dates) for c in curves])
    known = np.isfinite(counts).all(axis=0)
    if len(curves) < 2 or known.sum() < MIN_DAYS:
        return None
    dates, counts = dates[known], counts[:, known]
    free = np.array([np.isin(dates, curve.dates[curve.free]) for curve in curves])
    # A day that is a holiday or missing for most of the map's cases says nothing.
    missing = counts.sum(axis=1) @ free > counts.sum() / 2
    return replace(complete_curve(dates, counts.sum(axis=0)), missing=missing)
