"""The renewal sum on a window of days, with the curve continued past both ends."""

import numpy as np

from epiconvex._declare.serial_interval import SerialInterval
from epiconvex._types import Array

_TREND_DAYS = 7
_FEW_CASES = 50
_GROWTH_RANGE = (-0.2, 0.7)


class Renewal:
    """Arrays here run over *source days*: the window, and the days around it that reach into it."""

    def __init__(self, serial_interval: SerialInterval, dates: Array, first_guess: Array) -> None:
        lags = serial_interval.lags
        days = len(dates)
        self.before, self.after = max(int(lags[-1]), 0), max(-int(lags[0]), 0)
        self.weights = np.zeros((days, self.before + self.after + 1))
        """`[t, k]` weighs source day `t + k`."""
        self.weights[:, self.before - lags] = serial_interval._weights(dates)
        self.source_day = np.arange(-self.before, days + self.after)
        self._past = _past(first_guess, self.before)
        centred = np.arange(_TREND_DAYS) - _TREND_DAYS // 2
        ahead = centred[-1] + 1 + np.arange(self.after)
        self._trend = 1 / _TREND_DAYS + np.outer(ahead, centred) / (centred @ centred)

    def incidence(self, inside: Array) -> Array:
        """Continued by the early growth before, and by the last week's regression line after."""
        future = np.maximum(self._trend @ inside[-_TREND_DAYS:], 0)
        return np.concatenate([self._past, inside, future])

    def constant(self, inside: Array) -> Array:
        """Continued by its first and last values."""
        return inside.take(self.source_day, mode="clip")

    def spread(self, source: Array) -> Array:
        """`[t, k]`: what source day `t + k` adds to day `t`."""
        return self.weights * self.by_day(source)

    def total(self, source: Array) -> Array:
        return np.einsum("tk,tk->t", self.weights, self.by_day(source))

    def by_day(self, source: Array) -> Array:
        """A view whose `[t, k]` is `source[t + k]`."""
        return np.ndarray(self.weights.shape, source.dtype, source, strides=source.strides * 2)


def _past(counts: Array, days: int) -> Array:
    """The exponential through the first two weekly totals, which carry no weekday bias."""
    first, second = counts[:7].sum(), counts[7:14].sum() * 7 / len(counts[7:14])
    growth = np.clip(np.log(second / first) / 7, *_GROWTH_RANGE) if first and second else 0.0
    if first + second < _FEW_CASES:
        growth = max(growth, 0.0)  # a chance decline would put an epidemic before the window
    return first / np.exp(growth * np.arange(7)).sum() * np.exp(growth * np.arange(-days, 0))
