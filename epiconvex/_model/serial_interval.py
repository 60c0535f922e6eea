"""The distribution Φ of the delay between a case and the cases it causes."""

from __future__ import annotations

import datetime
import os
from collections.abc import Callable, Mapping
from functools import cache
from typing import IO, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from epiconvex._errors import EpiconvexError, check_number
from epiconvex._model.lags import LONGEST, LagDistribution
from epiconvex._types import Array

Cdf: TypeAlias = Callable[[Array], Array]


class SerialInterval(LagDistribution):
    """Probabilities of consecutive daily lags.

    Args:
        probabilities: One weight per lag. They are scaled to sum to 1, so counts will do.
        first_lag: The lag of the first weight, in days. It may be negative.
    """

    _noun = "serial interval"

    def __init__(self, probabilities: ArrayLike, first_lag: int = 0) -> None:
        super().__init__(probabilities, first_lag)
        if not self._probabilities[self.lags > 0].any():
            raise EpiconvexError(
                "The serial interval has no mass at a positive lag. Check its first_lag."
            )
        self._rows, self._dates = self._probabilities[None], np.array([], dtype="datetime64[D]")

    @classmethod
    def lognormal(cls, mean: float, sd: float, shift: float = 0) -> SerialInterval:
        """A log-normal law of this mean and sd, then moved by `shift` days."""
        cls._check_moments(mean, sd)
        return _by_day(_lognormal_cdf(mean, sd), check_number("shift", shift))

    @classmethod
    def gamma(cls, mean: float, sd: float) -> SerialInterval:
        """A gamma law of this mean and sd. Day `s` gets the mass of `[s - 0.5, s + 0.5]`."""
        cls._check_moments(mean, sd)
        return _gamma(mean, sd)

    @classmethod
    def named(cls, name: str) -> SerialInterval:
        """A published interval, by its name in any letter case.

        Early COVID-19 has `"ma"`, `"nishiura"` and `"du"`, and its variants have `"delta"` and
        `"omicron"`. The other diseases are `"influenza"`, `"measles"`, `"ebola"`, `"sars"`,
        `"mers"`, `"mpox"` and `"smallpox"`. docs/method.md gives each law and its study.
        """
        if not isinstance(name, str) or name.lower() not in NAMES:
            raise EpiconvexError(f"No serial interval is named {name!r}. {_CHOICES}")
        return _published(name.lower())

    @classmethod
    def read(
        cls, source: str | os.PathLike[str] | IO[str] | IO[bytes], first_lag: int | None = None
    ) -> SerialInterval:
        """From a file, as `Delay.read`. A column without lags starts at `first_lag`."""
        from epiconvex._data.read.lags import read_lags

        return cls(*read_lags(source, first_lag))

    @classmethod
    def varying(cls, by_date: Mapping[str | datetime.date, IntervalLike]) -> SerialInterval:
        """A forward interval that depends on the infector's date: paper 1's equation [6].

        It is interpolated linearly between the dates given, and constant beyond them. Its
        `probabilities`, `mean` and `sd` are those of the latest date.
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
    def first_lag(self) -> int:
        """The smallest lag."""
        return self._first_lag

    def reproduction_number(self, growth_rate: float) -> float:
        """The R of a curve that grows as `exp(growth_rate * t)`: paper 1's [L], Euler-Lotka."""
        return float(1 / (np.exp(-growth_rate * self.lags) @ self.probabilities))

    def __repr__(self) -> str:
        fixed = super().__repr__()
        return (
            f"{fixed[:-1]}, varying over {self._dates.size} dates)" if self._dates.size else fixed
        )


IntervalLike: TypeAlias = SerialInterval | str | os.PathLike[str] | ArrayLike
"""What `serial_interval=` accepts: also a name, a file, or probabilities from lag 0."""


def as_interval(value: IntervalLike) -> SerialInterval:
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
    interval._probabilities, interval._rows, interval._dates = rows[-1], rows, dates
    return interval


def _by_day(cdf: Cdf, shift: float) -> SerialInterval:
    """A law on the positive numbers, moved by `shift` and rounded to the nearest day."""
    first = int(np.floor(shift + 0.5))
    edges = np.maximum(first - 0.5 - shift + np.arange(LONGEST), np.finfo(float).tiny)
    return SerialInterval(np.diff(SerialInterval._without_tail(cdf(edges))), first)


def _gamma(mean: float, sd: float, shift: float = 0) -> SerialInterval:
    """The mean includes the shift, as it does in EpiEstim."""
    rest = mean - shift
    return _by_day(lambda days: special.gammainc((rest / sd) ** 2, days * rest / sd**2), shift)


def _normal(mean: float, sd: float) -> SerialInterval:
    """A normal law has no first day, so it is cut below lag 1, where next to nothing is left."""
    return _by_day(lambda days: special.ndtr((days + 0.5 - mean) / sd), 0.5)


def _lognormal_cdf(mean: float, sd: float) -> Cdf:
    variance = np.log1p((sd / mean) ** 2)
    return lambda days: special.ndtr((np.log(days / mean) + variance / 2) / np.sqrt(variance))


def _ma() -> SerialInterval:
    """A log-normal law moved by -5 days, on the lags -4 to 54 as in the R package EpiInvert."""
    return SerialInterval(np.diff(_lognormal_cdf(12.267893, 5.667547)(np.arange(0.5, 60))), -4)


_DU_PAIRS = (1, 2, 1, 1, 0, 2, 5, 8, 7, 7, 25, 48, 41, 50, 37, 50,
             30, 33, 23, 20, 16, 16, 14, 4, 6, 6, 7, 4, 3, 0, 0, 1)  # fmt: skip
# The title and the law of each name. docs/method.md gives the source of every figure.
_PUBLISHED: dict[str, tuple[str, Callable[[], SerialInterval]]] = {
    "ma": ("early COVID-19, Ma et al. 2020", _ma),
    "nishiura": (
        "early COVID-19, Nishiura et al. 2020",
        lambda: SerialInterval.lognormal(4.7, 2.9),
    ),
    "du": ("early COVID-19, Du et al. 2020", lambda: SerialInterval(_DU_PAIRS, -11)),
    # These two keep a little mass at lag 0, because the study saw such pairs.
    "delta": ("COVID-19 Delta, Backer et al. 2022", lambda: _gamma(4.1, 2.8)),
    "omicron": ("COVID-19 Omicron, Backer et al. 2022", lambda: _gamma(3.5, 2.4)),
    "influenza": ("influenza, Ferguson et al. 2005", lambda: _gamma(2.6, 1.5, shift=1)),
    "measles": ("measles, Vink et al. 2014", lambda: _normal(11.9, 2.6)),
    "ebola": ("Ebola, WHO Ebola Response Team 2015", lambda: _gamma(14.2, 9.6)),
    "sars": ("SARS, Lipsitch et al. 2003", lambda: _gamma(8.4, 3.8, shift=1)),
    "mers": ("MERS, Cauchemez et al. 2016", lambda: _gamma(6.8, 4.1, shift=1)),
    "mpox": ("mpox, Madewell et al. 2023", lambda: _gamma(8.5, 5.0)),
    "smallpox": ("smallpox, Vink et al. 2014", lambda: _normal(17.3, 1.9)),
}
NAMES = tuple(_PUBLISHED)
_CHOICES = (
    f"The names are {', '.join(map(repr, NAMES))}. For any other, give its mean and sd in days: "
    "gamma:MEAN,SD on the command line, or SerialInterval.gamma(mean, sd) in Python."
)


@cache
def _published(name: str) -> SerialInterval:
    return _PUBLISHED[name][1]()


def title_of(name: str) -> str:
    """The disease and the study behind a name, short enough for a line of a summary."""
    return _PUBLISHED[name.lower()][0]


def name_of(interval: SerialInterval) -> str | None:
    """The name whose lags and probabilities this interval has, however it was made or loaded."""
    if interval._dates.size:
        return None
    for name in NAMES:
        named = _published(name)
        if np.array_equal(named.lags, interval.lags) and np.allclose(
            named.probabilities, interval.probabilities, rtol=0, atol=1e-9
        ):
            return name
    return None
