"""What the last reports say on their own, without a model.

The thresholds are judgements. tests/result/test_doubts.py checks that they seldom flag a clean
series.
"""

from __future__ import annotations

import numpy as np

from epiconvex._data.clean.curve import Curve
from epiconvex._data.clean.dumps import LEAST_EXCESS

OUTLYING = 3.0  # A report is doubted only if it is this many standard deviations off.
SD_PER_MAD = 1.48  # For a normal law, the sd is this multiple of the median absolute deviation.
_SHORT = 0.7  # To look incomplete, it must also be below this share of the lowest prediction.
_HIGH = 2.0  # To be a spike, it must also be above this multiple of the highest prediction.
_HISTORY = 56  # The noise is measured over this many earlier days.
_LEAST_NOISE = 0.05  # Without this floor on the sd of a log ratio, a smooth curve allows no change.


class LastDays:
    """Each day is compared with the same weekday before it, which cancels the weekly bias."""

    def __init__(self, curve: Curve) -> None:
        self._curve, self._cases = curve, curve.counts / curve.one_case
        # A missing day holds a guess from its neighbours, which knows nothing of weekdays.
        for day in np.flatnonzero(curve.missing[7:] & ~curve.dump[7:]):
            self._cases[day + 7] = self._cases[day]

    def growth(self) -> tuple[float, float] | None:
        """The daily rate from the total of the week before to the last, and its Poisson error."""
        now, before = self._cases[-7:].sum(), self._cases[-14:-7].sum()
        if not now or not before:
            return None
        return np.log(now / before) / 7, np.sqrt(1 / now + 1 / before) / 7

    def short_days(self) -> int:
        """How many last days, up to seven, fall clearly short of the weeks before; 0 if none do."""
        report, longest, shorter = self._curve.report, 0, 0
        for days in range(1, 8):
            if report[-days - 1] == report[-days]:  # These days would split a total.
                continue
            # The first report must be short by itself, or one empty day would lengthen the run.
            share = max(self.share(days), self.share(days - shorter, shorter))
            if share < _SHORT and self._z_score(days, 0) < -OUTLYING:
                longest = days
            shorter = days
        return longest

    def share(self, days: int, age: int = 0) -> float:
        """The total of a run of days that ends `age` days ago, over its lowest prediction."""
        reported, predictions = self._compared(days, age)
        return reported / min(predictions)

    def spike(self) -> int | None:
        """The position of a report of the last week that is far above the weeks before."""
        size, report = self._cases.size, self._curve.report
        for age in range(7):
            day = size - 1 - age
            if self._curve.dump[day]:
                return day
            if age == 0 or report[day + 1] != report[day]:
                days = int((report == report[day]).sum())
                reported, predictions = self._compared(days, age)
                highest = max(predictions)
                is_high = reported > max(_HIGH * highest, highest + LEAST_EXCESS)
                if is_high and self._z_score(days, age) > OUTLYING:
                    return day
        return None

    def _compared(self, days: int, age: int) -> tuple[float, list[float]]:
        """The total of a run of days, and three predictions of it from the two weeks before.

        The last week predicts with its trend and without, as a trend may stop at any time. Days
        around a holiday are left out. Half a case is added to each total, so that none is 0.
        """
        stop = self._cases.size - age
        first, cases, free = stop - days, self._cases, self._curve.free
        if first < 14 or days > 7:
            return np.nan, [np.nan]
        used = ~(free[first:stop] | free[first - 7 : stop - 7])
        trend = (cases[first - 7 : first].sum() + 1) / (cases[first - 14 : first - 7].sum() + 1)
        now, last, before = (cases[first - k : stop - k][used].sum() + 0.5 for k in (0, 7, 14))
        return now, [last, last * trend, before * trend**2]

    def _z_score(self, days: int, age: int) -> float:
        """The log ratio to the nearest prediction, in standard deviations; 0 between them."""
        reported, predictions = self._compared(days, age)
        if np.isnan(reported):
            return 0.0
        nearest = float(np.clip(reported, min(predictions), max(predictions)))
        # The noise is that of the same comparison in the weeks before, and at least Poisson's.
        earlier = [self._compared(days, age + days + k) for k in range(0, _HISTORY, 2)]
        errors = [np.log(total / predicted[1]) for total, predicted in earlier if total > 0]
        usual_sd = SD_PER_MAD * np.median(np.abs(errors)) if errors else 0.0
        poisson_sd = np.sqrt(2 / max(reported, nearest))
        return float(np.log(reported / nearest) / max(usual_sd, poisson_sd, _LEAST_NOISE))
