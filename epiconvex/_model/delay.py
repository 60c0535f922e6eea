"""The distribution of the days from an infection to its report."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import IO, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from epiconvex._errors import EpiconvexError
from epiconvex._model.lags import LONGEST, LagDistribution
from epiconvex._types import Array


class Delay(LagDistribution):
    """Probabilities of the lags 0, 1, 2, ... in days. `a + b` is one delay after the other.

    Args:
        probabilities: One weight per lag from 0. They are scaled to sum to 1.
    """

    _noun = "delay"

    def __init__(self, probabilities: ArrayLike) -> None:
        super().__init__(probabilities, first_lag=0)
        self._probabilities = np.trim_zeros(self._probabilities, "b")

    @classmethod
    def gamma(cls, mean: float, sd: float) -> Delay:
        """A gamma law of this mean and sd in days, as a difference between two dates."""
        cls._check_moments(mean, sd)
        shape, rate = (mean / sd) ** 2, mean / sd**2

        def cdf_integral(days: Array) -> Array:
            z = rate * days
            return days * special.gammainc(shape, z) - mean * special.gammainc(shape + 1, z)

        return cls._between_dates(cdf_integral)

    @classmethod
    def lognormal(cls, mean: float, sd: float) -> Delay:
        """A log-normal law of this mean and sd in days, as a difference between two dates."""
        cls._check_moments(mean, sd)
        sigma = np.sqrt(np.log1p((sd / mean) ** 2))

        def cdf_integral(days: Array) -> Array:
            z = np.log(days / mean) / sigma + sigma / 2
            return days * special.ndtr(z) - mean * special.ndtr(z - sigma)

        return cls._between_dates(cdf_integral)

    @classmethod
    def read(cls, source: str | os.PathLike[str] | IO[str] | IO[bytes]) -> Delay:
        """From a file of lags and their probabilities, counts or cumulative distribution.

        One column will do: of those from lag 0, or of observed delays under a header like `days`.
        """
        from epiconvex._data.read.lags import read_lags

        weights, first = read_lags(source, None, "delay")
        if first < 0:
            raise EpiconvexError(f"The delay has the lag {first}. A report follows its infection.")
        return cls(np.pad(weights, (first, 0)))

    def matrix(self, days: int) -> sparse.csr_array:
        """The map from daily events to their reports: `delay.matrix(len(x.dates)) @ x.restored`.

        Events before the first day are taken to equal the first day's.
        """
        lags = np.flatnonzero(self._probabilities)
        rows = np.repeat(np.arange(days), lags.size)
        columns = np.maximum(rows - np.tile(lags, days), 0)
        entries = np.tile(self._probabilities[lags], days)
        return sparse.csr_array((entries, (rows, columns)), (days, days))

    def __add__(self, other: Delay) -> Delay:
        if not isinstance(other, Delay):
            return NotImplemented
        return Delay(np.convolve(self._probabilities, other._probabilities))

    @classmethod
    def _between_dates(cls, cdf_integral: Callable[[Array], Array]) -> Delay:
        """Make a continuous law daily, if the first event falls at any time of its day.

        This is double interval censoring. A lag's probability is then the second difference of
        the integral of the distribution function, and the law keeps its mean.
        """
        cumulative = np.diff(cdf_integral(np.arange(1.0, LONGEST)), prepend=0)
        return cls(np.maximum(np.diff(cls._without_tail(cumulative), prepend=0), 0))


DelayLike: TypeAlias = Delay | str | os.PathLike[str] | ArrayLike
"""What `delay=` accepts: also text such as `gamma:5,2`, a file, or probabilities from lag 0."""


def as_delay(value: DelayLike) -> Delay:
    if isinstance(value, Delay):
        return value
    if not isinstance(value, str | os.PathLike):
        return Delay(value)
    return Delay.read(value) if os.path.exists(value) else delay_from_laws(str(value))


def delay_from_laws(text: str) -> Delay:
    total = Delay([1])
    for law in text.replace(" ", "").split("+"):
        match = re.fullmatch(r"(gamma|lognormal):(\d*\.?\d+),(\d*\.?\d+)", law)
        if not match:
            raise EpiconvexError(
                f"The delay {text!r} is neither a law nor a file. Write gamma:MEAN,SD or "
                "lognormal:MEAN,SD in days, with + between delays that add up."
            )
        family, mean, sd = match.groups()
        total += getattr(Delay, family)(float(mean), float(sd))
    return total


def lag_reaching(delay: Delay, share: float) -> int:
    """The first lag by which this share of the reports is in, up to rounding."""
    return int(np.searchsorted(np.cumsum(delay.probabilities), share - 1e-9))
