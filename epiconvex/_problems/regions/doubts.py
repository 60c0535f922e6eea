"""What is wrong with the last days of a whole map, though no small region shows it alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from epiconvex._data.clean.curve import MIN_DAYS, Curve, complete_curve
from epiconvex._problems.last_days import LastDays
from epiconvex._types import DAY

_COMPARED = 100 * DAY  # The regions are summed over so many last days.
_FELT = 14 * DAY  # A false turn of the shared R still shows this long before the map's end.


class MapDoubts:
    """Those of the sum of the regions, up to the last day that half of them reach."""

    def __init__(self, curves: list[Curve]) -> None:
        self._end = sorted(curve.dates[-1] for curve in curves)[len(curves) // 2]
        total = _summed([curve for curve in curves if curve.dates[-1] >= self._end], self._end)
        self.sentences = [] if total is None else _doubts(total)

    def of(self, curve: Curve) -> list[str]:
        return self.sentences if curve.dates[-1] > self._end - _FELT else []


def _summed(curves: list[Curve], end: np.datetime64) -> Curve | None:
    dates = np.arange(end - _COMPARED + DAY, end + DAY)
    counts, free = (
        np.array([pd.Series(part(curve), curve.dates).reindex(dates) for curve in curves], float)
        for part in (lambda curve: curve.counts / curve.one_case, lambda curve: curve.free)
    )
    known = np.isfinite(counts).all(axis=0)
    if len(curves) < 2 or known.sum() < MIN_DAYS:
        return None
    sizes = counts[:, known].sum(axis=1)
    # A day that is a holiday or missing for most of the map's cases says nothing.
    missing = sizes @ free[:, known] > sizes.sum() / 2
    return replace(complete_curve(dates[known], counts[:, known].sum(axis=0)), missing=missing)


def _doubts(total: Curve) -> list[str]:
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
