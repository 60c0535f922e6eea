"""What the last reports say on their own, without a model."""

from __future__ import annotations

import numpy as np

from epiconvex._data.clean.curve import Curve
from epiconvex._data.clean.dumps import LEAST_EXCESS

_SURE = 3.0  # A report is doubted only if it is this many standard deviations off.
_SHORT = 0.7  # It must also be below this share of the lowest prediction, to look incomplete.
_HIGH = 2.0  # A spike must be above this multiple of the highest prediction.
_HISTORY = 56  # The noise is measured over this many earlier days.
_LEAST_NOISE = 0.05  # This is a floor on the standard deviation of the log ratio.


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
        """How many last days fall clearly short of the weeks before; 0 if none do."""
        lengths = self._lengths()
        short = [
            days
            for days, later in zip(lengths, [0, *lengths], strict=False)
            if max(self.share(days), self.share(days - later, later)) < _SHORT
            and self._z_score(days, 0) < -_SURE
        ]
        return max(short, default=0)

    def share(self, days: int, age: int = 0) -> float:
        """Of what the weeks before predict, for a run of days that ends `age` days ago."""
        reported, expected = self._compared(days, age)
        return reported / min(expected)

    def spike(self) -> int | None:
        """The position of a report of the last week that is far above the weeks before."""
        size, report = self._cases.size, self._curve.report
        for day in range(size - 1, size - 8, -1):
            if self._curve.dump[day]:
                return day
            if day == size - 1 or report[day + 1] != report[day]:
                days, age = int((report == report[day]).sum()), size - 1 - day
                reported, expected = self._compared(days, age)
                high = reported > max(_HIGH * max(expected), max(expected) + LEAST_EXCESS)
                if high and self._z_score(days, age) > _SURE:
                    return day
        return None

    def _lengths(self) -> list[int]:
        """Those runs of up to seven last days that split no total."""
        report = self._curve.report
        return [days for days in range(1, 8) if report[-days - 1] != report[-days]]

    def _compared(self, days: int, age: int) -> tuple[float, list[float]]:
        """The total of a run of days, and what the two weeks before predict for it.

        The last week predicts with its trend and without, as a trend may stop at any time. Days
        around a holiday are left out.
        """
        stop = self._cases.size - age
        first, cases, free = stop - days, self._cases, self._curve.free
        if first < 14 or days > 7:
            return np.nan, [np.nan]
        used = ~(free[first:stop] | free[first - 7 : stop - 7])
        trend = (cases[first - 7 : first].sum() + 1) / (cases[first - 14 : first - 7].sum() + 1)
        last, before = (cases[first - k : stop - k][used].sum() + 0.5 for k in (7, 14))
        return cases[first:stop][used].sum() + 0.5, [last, last * trend, before * trend**2]

    def _z_score(self, days: int, age: int) -> float:
        """In standard deviations, from the nearest prediction; 0 between them."""
        reported, expected = self._compared(days, age)
        nearest = float(np.clip(reported, min(expected), max(expected)))
        if np.isnan(reported):
            return 0.0
        # The noise is that of the same comparison in the eight weeks before.
        pairs = [self._compared(days, age + days + k) for k in range(0, _HISTORY, 2)]
        misses = [abs(np.log(total / guesses[1])) for total, guesses in pairs if total == total]
        # For a normal law, the sd is 1.48 times the median absolute error.
        spread = 1.48 * np.median(misses) if misses else 0.0
        chance = np.sqrt(2 / max(reported, nearest))
        return float(np.log(reported / nearest) / max(spread, chance, _LEAST_NOISE))
