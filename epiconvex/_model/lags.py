"""What a serial interval and a reporting delay have in common: a probability for each daily lag."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from epiconvex._errors import EpiconvexError, check_number, check_whole
from epiconvex._types import Array

LONGEST = 366  # A law that reaches beyond a year was probably not given in days.
_TAIL = 1e-4  # By our convention, a law is cut off where this much of its probability is left.


class LagDistribution:
    _noun: ClassVar[str]
    """What error messages call it."""

    def __init__(self, probabilities: ArrayLike, first_lag: int) -> None:
        self._first_lag = check_whole("first_lag", first_lag, -LONGEST, LONGEST)
        try:
            weights = np.array(probabilities, dtype=float)
        except (TypeError, ValueError):
            weights = np.array([])
        if weights.ndim != 1 or not 0 < weights.size <= 2 * LONGEST:
            raise EpiconvexError(
                f"A {self._noun} must be a list of numbers, with one probability for each of 1 to "
                f"{2 * LONGEST} lags: [0, 0, 1] is exactly two days. For a law, use "
                f"{type(self).__name__}.gamma(mean, sd)."
            )
        for is_bad, fault in ((~np.isfinite(weights), "no finite"), (weights < 0, "a negative")):
            if is_bad.any():
                raise EpiconvexError(
                    f"The {self._noun} has {fault} probability at lag "
                    f"{self._first_lag + is_bad.argmax()}. Each must be a number of 0 or more."
                )
        if weights.sum() == 0:
            raise EpiconvexError(f"The {self._noun} sums to 0. Give some lag a positive mass.")
        self._probabilities = weights / weights.sum()

    @property
    def probabilities(self) -> Array:
        """The probability of each of `lags`."""
        return self._probabilities.copy()

    @property
    def lags(self) -> Array:
        """The lags, in days."""
        return self._first_lag + np.arange(self._probabilities.size)

    @property
    def mean(self) -> float:
        """The mean lag."""
        return float(self.lags @ self._probabilities)

    @property
    def sd(self) -> float:
        """The standard deviation of the lag."""
        return float(np.sqrt((self.lags - self.mean) ** 2 @ self._probabilities))

    def __repr__(self) -> str:
        moments = f"mean {self.mean:.2f}, sd {self.sd:.2f}"
        return f"{type(self).__name__}({moments}, lags {self.lags[0]} to {self.lags[-1]})"

    @classmethod
    def _check_moments(cls, mean: float, sd: float) -> None:
        check_number(f"The {cls._noun}'s mean", mean, above=0)
        check_number(f"The {cls._noun}'s sd", sd, above=0)

    @classmethod
    def _without_tail(cls, cumulative: Array) -> Array:
        """Cut a year of a distribution function short. A law must all but end within that year."""
        if cumulative[-1] < 0.99:
            raise EpiconvexError(
                f"The {cls._noun} reaches beyond {LONGEST} days. Give its mean and sd in days."
            )
        return cumulative[: np.searchsorted(cumulative, 1 - _TAIL) + 1]
