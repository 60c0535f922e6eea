"""The distribution Φ of the delay between a case and the cases it causes."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from epiconvex._errors import EpiconvexError, check_number, check_whole
from epiconvex._model.diseases import LAWS, TITLES, Law
from epiconvex._types import Array

_LONGEST = 366  # A law that reaches beyond a year was probably not given in days.
_TAIL = 1e-4  # A law is cut off where this much of its probability is left.
_DU_PAIRS = (1, 2, 1, 1, 0, 2, 5, 8, 7, 7, 25, 48, 41, 50, 37, 50,
             30, 33, 23, 20, 16, 16, 14, 4, 6, 6, 7, 4, 3, 0, 0, 1)  # fmt: skip
NAMES = tuple(TITLES)
_CHOICES = (
    f"The names are {', '.join(map(repr, NAMES))}. For any other, give its mean and sd in days: "
    "gamma:MEAN,SD on the command line, or SerialInterval.gamma(mean, sd) in Python."
)


class SerialInterval:
    """Probabilities of consecutive daily lags.

    Args:
        probabilities: One weight per lag. They are scaled to sum to 1, so counts will do.
        first_lag: The lag of the first weight, in days. It may be negative.
    """

    def __init__(self, probabilities: ArrayLike, first_lag: int = 0) -> None:
        try:
            weights = np.array(probabilities, dtype=float)
        except (TypeError, ValueError):
            raise EpiconvexError("A serial interval must be a list of numbers.") from None
        self._first_lag = check_whole("first_lag", first_lag, -_LONGEST, _LONGEST)
        if weights.ndim != 1 or not 0 < weights.size <= 2 * _LONGEST:
            raise EpiconvexError(
                f"A serial interval needs one probability per lag, for 1 to {2 * _LONGEST} lags."
            )
        for bad, what in ((~np.isfinite(weights), "no finite"), (weights < 0, "a negative")):
            if bad.any():
                raise EpiconvexError(
                    f"The serial interval has {what} probability at lag "
                    f"{self._first_lag + bad.argmax()}. Each must be a number of 0 or more."
                )
        if weights.sum() == 0:
            raise EpiconvexError("The serial interval sums to 0. Give some lag a positive mass.")
        if not weights[self._first_lag + np.arange(weights.size) > 0].any():
            raise EpiconvexError(
                "The serial interval has no mass at a positive lag. Check its first_lag."
            )
        self._rows = (weights / weights.sum())[None]
        self._dates = np.array([], dtype="datetime64[D]")

    @classmethod
    def lognormal(cls, mean: float, sd: float, shift: float = 0) -> SerialInterval:
        """A log-normal law of this mean and sd, then moved by `shift` days."""
        return cls._binned(_lognormal_cdf(mean, sd), check_number("shift", shift))

    @classmethod
    def gamma(cls, mean: float, sd: float) -> SerialInterval:
        """A gamma law of this mean and sd. Day `s` gets the mass of `[s - 0.5, s + 0.5]`."""
        return cls._binned(_gamma_cdf(mean, sd), 0)

    @classmethod
    def named(cls, name: str) -> SerialInterval:
        """A published interval, by its name in any letter case.

        Early COVID-19 has `"ma"`, `"nishiura"` and `"du"`, and its variants have `"delta"` and
        `"omicron"`. The other diseases are `"influenza"`, `"measles"`, `"ebola"`, `"sars"`,
        `"mers"`, `"mpox"` and `"smallpox"`. docs/method.md gives each law and its study.
        """
        if not isinstance(name, str) or name.lower() not in NAMES:
            raise EpiconvexError(f"No serial interval is named {name!r}. {_CHOICES}")
        name = name.lower()
        if name in LAWS:
            return cls._of_law(LAWS[name])
        if name == "du":
            return cls(_DU_PAIRS, -11)
        if name == "nishiura":
            return cls.lognormal(4.7, 2.9)
        mass = np.diff(_lognormal_cdf(12.267893, 5.667547)(np.arange(0.5, 60)))
        return cls(mass, -4)

    @classmethod
    def read(cls, source: Any, first_lag: int | None = None) -> SerialInterval:
        """From a file, as `Delay.read`. A column without lags starts at `first_lag`."""
        from epiconvex._data.read.lags import read_lags

        return cls(*read_lags(source, first_lag))

    @classmethod
    def varying(cls, by_date: Mapping[Any, SerialInterval | str]) -> SerialInterval:
        """A forward interval that depends on the infector's date: paper 1's equation [6].

        It is interpolated linearly between the dates given, and constant beyond them.
        """
        from epiconvex._data.read.dates import as_day

        knots = {as_day(day, "serial interval"): as_interval(si) for day, si in by_date.items()}
        if not knots or any(si._dates.size for si in knots.values()):
            raise EpiconvexError("A varying serial interval needs fixed intervals, by date.")
        first = min(si.lags[0] for si in knots.values())
        rows = np.zeros((len(knots), max(si.lags[-1] for si in knots.values()) - first + 1))
        for row, day in zip(rows, sorted(knots), strict=True):
            row[knots[day].lags - first] = knots[day].probabilities
        return from_knots(rows, first, np.array(sorted(knots), dtype="datetime64[D]"))

    @property
    def probabilities(self) -> Array:
        """The probability of each of `lags`; for a varying interval, the latest ones."""
        return self._rows[-1].copy()

    @property
    def first_lag(self) -> int:
        """The smallest lag."""
        return self._first_lag

    @property
    def lags(self) -> Array:
        """The lags, in days."""
        return self._first_lag + np.arange(self._rows.shape[1])

    @property
    def mean(self) -> float:
        """The mean lag."""
        return float(self.lags @ self.probabilities)

    @property
    def sd(self) -> float:
        """The standard deviation of the lag."""
        return float(np.sqrt((self.lags - self.mean) ** 2 @ self.probabilities))

    def reproduction_number(self, growth_rate: float) -> float:
        """The R of a curve that grows as `exp(growth_rate * t)`: paper 1's [L], Euler-Lotka."""
        return float(1 / (np.exp(-growth_rate * self.lags) @ self.probabilities))

    def __repr__(self) -> str:
        varying = f", varying over {self._dates.size} dates" if self._dates.size else ""
        return (
            f"SerialInterval(mean {self.mean:.2f}, sd {self.sd:.2f}, "
            f"lags {self.lags[0]} to {self.lags[-1]}{varying})"
        )

    @classmethod
    def _of_law(cls, law: Law) -> SerialInterval:
        if law.family == "gamma":
            return cls._binned(_gamma_cdf(law.mean - law.shift, law.sd), law.shift)
        # A normal law has no first day, so it is cut below lag 1, where next to nothing is left.
        return cls._binned(lambda s: special.ndtr((s + 0.5 - law.mean) / law.sd), 0.5)

    @classmethod
    def _binned(cls, cdf: Callable[[Array], Array], shift: float) -> SerialInterval:
        first = int(np.floor(shift + 0.5))
        edges = cdf(np.maximum(first - 0.5 - shift + np.arange(_LONGEST), 1e-300))
        if edges[-1] < 0.99:
            raise EpiconvexError(
                f"The serial interval reaches beyond {_LONGEST} days. Give its mean and sd in days."
            )
        return cls(np.diff(edges[: np.searchsorted(edges, 1 - _TAIL) + 1]), first)


def share_beyond(interval: SerialInterval, days: Array) -> Array:
    """The share of the interval whose lags are longer than each of these numbers of days."""
    return 1 - np.interp(days, interval.lags, np.cumsum(interval.probabilities))


def daily_weights(interval: SerialInterval, dates: Array) -> Array:
    """`[t, k]`: the probability of lag `k` for an infector of day `dates[t] - lags[k]`."""
    rows, days = knots_of(interval)
    if not days.size:
        return np.broadcast_to(rows[0], (len(dates), rows.shape[1]))
    columns = zip(interval.lags, rows.T, strict=True)
    return np.column_stack(
        [np.interp(dates.astype(int) - lag, days.astype(int), mass) for lag, mass in columns]
    )


def knots_of(interval: SerialInterval) -> tuple[Array, Array]:
    """A row of probabilities per date, and the dates. A fixed interval has one row and no date."""
    return interval._rows, interval._dates


def from_knots(rows: Array, first_lag: int, dates: Array) -> SerialInterval:
    interval = SerialInterval(rows[-1], first_lag)
    interval._rows, interval._dates = rows, dates
    return interval


def as_interval(value: Any) -> SerialInterval:
    """An interval from whatever `serial_interval=` accepts: itself, a name, a file, a vector."""
    if isinstance(value, SerialInterval):
        return value
    if not isinstance(value, str | os.PathLike):
        return SerialInterval(value)
    if str(value).lower() in NAMES:
        return SerialInterval.named(str(value))
    if not os.path.exists(value):
        raise EpiconvexError(
            f"The serial interval {str(value)!r} is neither a file nor a known name. {_CHOICES}"
        )
    return SerialInterval.read(value)


def name_of(interval: SerialInterval) -> str | None:
    """The name whose lags and probabilities this interval has, however it was made or loaded."""
    if interval._dates.size:
        return None
    for name, known in _named_intervals().items():
        if (
            known.first_lag == interval.first_lag
            and known._rows.shape == interval._rows.shape
            and np.allclose(known._rows, interval._rows, rtol=0, atol=1e-9)
        ):
            return name
    return None


def title_of(name: str) -> str:
    """The disease and the study behind a name, short enough for a line of a summary."""
    return TITLES[name.lower()]


@cache
def _named_intervals() -> dict[str, SerialInterval]:
    return {name: SerialInterval.named(name) for name in NAMES}


def _check_moments(mean: float, sd: float) -> None:
    check_number("The serial interval's mean", mean, above=0)
    check_number("The serial interval's sd", sd, above=0)


def _gamma_cdf(mean: float, sd: float) -> Callable[[Array], Array]:
    _check_moments(mean, sd)
    return lambda s: special.gammainc((mean / sd) ** 2, s * mean / sd**2)


def _lognormal_cdf(mean: float, sd: float) -> Callable[[Array], Array]:
    _check_moments(mean, sd)
    variance = np.log1p((sd / mean) ** 2)
    return lambda s: special.ndtr((np.log(s / mean) + variance / 2) / np.sqrt(variance))
