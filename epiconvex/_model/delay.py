"""The distribution of the days from an infection to its report."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from epiconvex._errors import EpiconvexError, check_number
from epiconvex._types import Array

_LONGEST = 366  # A law that reaches beyond a year was probably not given in days.
_TAIL = 1e-4  # A law is cut off where this much of its probability is left.
_FORMS = "Write gamma:MEAN,SD or lognormal:MEAN,SD in days, with + between delays that add up."


class Delay:
    """Probabilities of the lags 0, 1, 2, ... in days. `a + b` is one delay after the other.

    Args:
        probabilities: One weight per lag from 0. They are scaled to sum to 1.
    """

    def __init__(self, probabilities: ArrayLike) -> None:
        try:
            weights = np.array(probabilities, dtype=float)
        except (TypeError, ValueError):
            weights = np.array(np.nan)
        if weights.ndim != 1 or not 0 < weights.size <= 2 * _LONGEST:
            raise EpiconvexError(
                f"A delay needs one probability for each lag from 0, for up to {2 * _LONGEST} "
                "lags. For a law, use Delay.gamma(mean, sd); for exactly two days, [0, 0, 1]."
            )
        if not np.isfinite(weights).all() or (weights < 0).any() or not weights.any():
            raise EpiconvexError(
                "A delay's probabilities must be numbers of 0 or more, and not all 0."
            )
        self._weights = np.trim_zeros(weights, "b") / weights.sum()

    @classmethod
    def gamma(cls, mean: float, sd: float) -> Delay:
        """A gamma law of this mean and sd in days, as a difference between two dates."""
        _check_moments(mean, sd)
        shape, rate = (mean / sd) ** 2, mean / sd**2
        return cls._between_dates(
            lambda x: (
                x * special.gammainc(shape, rate * x) - mean * special.gammainc(shape + 1, rate * x)
            )
        )

    @classmethod
    def lognormal(cls, mean: float, sd: float) -> Delay:
        """A log-normal law of this mean and sd in days, as a difference between two dates."""
        _check_moments(mean, sd)
        sigma = np.sqrt(np.log1p((sd / mean) ** 2))

        def integral(x: Array) -> Array:
            z = np.log(x / mean) / sigma + sigma / 2
            return x * special.ndtr(z) - mean * special.ndtr(z - sigma)

        return cls._between_dates(integral)

    @classmethod
    def read(cls, source: Any) -> Delay:
        """From a file of lags and their probabilities, counts or cumulative distribution.

        One column will do: of those from lag 0, or of observed delays under a header like `days`.
        """
        from epiconvex._data.read.lags import read_lags

        weights, first = read_lags(source, None, "delay")
        if first < 0:
            raise EpiconvexError(f"The delay has the lag {first}. A report follows its infection.")
        return cls(np.pad(weights, (first, 0)))

    @property
    def probabilities(self) -> Array:
        """The probability of each of `lags`."""
        return self._weights.copy()

    @property
    def lags(self) -> Array:
        """The lags, in days."""
        return np.arange(self._weights.size)

    @property
    def mean(self) -> float:
        """The mean lag."""
        return float(self.lags @ self._weights)

    @property
    def sd(self) -> float:
        """The standard deviation of the lag."""
        return float(np.sqrt((self.lags - self.mean) ** 2 @ self._weights))

    def matrix(self, days: int) -> sparse.csr_array:
        """The map from daily events to their reports: `delay.matrix(len(x.dates)) @ x.restored`.

        Events before the first day are taken to equal the first day's.
        """
        lags = np.flatnonzero(self._weights)
        rows = np.repeat(np.arange(days), lags.size)
        columns = np.maximum(rows - np.tile(lags, days), 0)
        return sparse.csr_array((np.tile(self._weights[lags], days), (rows, columns)), (days, days))

    def __add__(self, other: Delay) -> Delay:
        if not isinstance(other, Delay):
            return NotImplemented
        return Delay(np.convolve(self._weights, other._weights))

    def __repr__(self) -> str:
        return f"Delay(mean {self.mean:.2f}, sd {self.sd:.2f}, lags 0 to {self.lags[-1]})"

    @classmethod
    def _between_dates(cls, integral: Callable[[Array], Array]) -> Delay:
        """The first event falls at any time of its day (double interval censoring).

        A lag's probability is then the second difference of the `integral` of the distribution
        function, and the law keeps its mean.
        """
        reached = np.diff(integral(np.arange(1.0, _LONGEST)), prepend=0)
        if reached[-1] < 0.99:
            raise EpiconvexError(
                f"The delay reaches beyond {_LONGEST} days. Give its mean and sd in days."
            )
        kept = reached[: np.searchsorted(reached, 1 - _TAIL) + 1]
        return cls(np.maximum(np.diff(kept, prepend=0), 0))


def as_delay(value: Any) -> Delay:
    """From whatever `delay=` accepts: itself, a vector, a file, or text such as `gamma:5,2`."""
    if isinstance(value, Delay):
        return value
    if not isinstance(value, str | os.PathLike):
        return Delay(value)
    return Delay.read(value) if os.path.exists(value) else delay_from_laws(str(value))


def delay_from_laws(text: str) -> Delay:
    total = Delay([1])
    for part in text.split("+"):
        match = re.fullmatch(r"(gamma|lognormal):(\d*\.?\d+),(\d*\.?\d+)", part.replace(" ", ""))
        if not match:
            raise EpiconvexError(f"The delay {text!r} is neither a law nor a file. {_FORMS}")
        total += getattr(Delay, match[1])(float(match[2]), float(match[3]))
    return total


def lag_reaching(delay: Delay, share: float) -> int:
    """The first lag by which this share of the reports is in."""
    return int(np.searchsorted(np.cumsum(delay.probabilities), share - 1e-9))


def _check_moments(mean: float, sd: float) -> None:
    check_number("The delay's mean", mean, above=0)
    check_number("The delay's sd", sd, above=0)
