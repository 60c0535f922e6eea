"""The renewal sum on a window of days, with the curve continued past both ends."""

from __future__ import annotations

from functools import cached_property
from typing import TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._data.clean.curve import Curve
from epiconvex._engine.program import Lagged
from epiconvex._model.serial_interval import SerialInterval, daily_weights
from epiconvex._types import Array, Form

Operand: TypeAlias = cp.Expression | Array | float

_TREND_DAYS = 7  # Negative lags reach past the last day, where the last week's line stands in.
_FEW_CASES = 50  # With fewer in the first two weeks, a decline between them may be chance.
# The growth assumed before the first day lies between halving in 3.5 days and doubling every day.
_GROWTH_RANGE = (-0.2, 0.7)


class Renewal:
    """Arrays here run over *source days*: the window, and the days around it that reach into it."""

    def __init__(self, serial_interval: SerialInterval, curve: Curve) -> None:
        lags, self._curve = serial_interval.lags, curve
        self._before, self._after = max(int(lags[-1]), 0), max(-int(lags[0]), 0)
        self._weights = np.zeros((len(curve), self._before + self._after + 1))
        self._weights[:, self._before - lags] = daily_weights(serial_interval, curve.dates)
        earlier = np.arange(-self._before, 0)
        self.past = early_trend(curve.counts + curve.imported, earlier, curve.one_case[0])
        """A guess of the infectors before the first day."""

    def apply(
        self,
        form: Form,
        R: Operand,
        incidence: cp.Expression | Array,
        before: Operand,
        imported: Operand = 1,
        probabilities: cp.Expression | None = None,
    ) -> cp.Expression:
        """The cases that this incidence causes on each day.

        Args:
            form: The renewal equation.
            R: A value per day, or one for all.
            incidence: A value per day.
            before: The incidence on the days of `past`.
            imported: A factor on the imported cases.
            probabilities: Those of the lags from 0, in place of the interval's; or a row per day.
        """
        days, arrivals = len(self._curve), self._curve.imported
        arrivals = cp.multiply(imported, arrivals) if arrivals.any() else arrivals
        infectors = self._continued(incidence + arrivals, before)
        if form == "instantaneous" or not getattr(R, "shape", ()):
            return cp.multiply(R, self._summed(infectors, probabilities))
        # In the case form each infector has the R of its own day, which is constant past the ends.
        nearest_day = np.arange(-self._before, days + self._after).clip(0, days - 1)
        R_of_infectors = cp.Expression.cast_to_const(R)[nearest_day]
        return self._summed(cp.multiply(R_of_infectors, infectors), probabilities)

    def _summed(self, sources: cp.Expression, probabilities: cp.Expression | None) -> cp.Expression:
        if probabilities is None:
            return self._kernel @ sources
        days, lags = np.arange(len(self._curve)), np.arange(self._before + 1)
        earlier = sources[self._before + np.subtract.outer(days, lags)]
        if probabilities.ndim == 1:
            return earlier @ probabilities
        return cp.sum(cp.multiply(earlier, probabilities), axis=1)

    def earlier_infectors(self) -> Array:
        """`Σ Φ_s i0_{t-s}` over the positive lags."""
        sources = np.concatenate([self.past, self._curve.counts + self._curve.imported])
        earlier = np.lib.stride_tricks.sliding_window_view(sources[:-1], self._before)
        return np.einsum("tk,tk->t", self._weights[:, : self._before], earlier)

    def _continued(self, inside: cp.Expression, before: Operand) -> cp.Expression:
        """The incidence on all source days. After the last day it follows the last week's line."""
        if not self._after:
            return cp.hstack([before, inside])
        centred = np.arange(_TREND_DAYS) - _TREND_DAYS // 2
        ahead = centred[-1] + 1 + np.arange(self._after)
        line = 1 / _TREND_DAYS + np.outer(ahead, centred) / (centred @ centred)
        # The papers' sweeps take the future as given, which keeps each of them convex.
        future = Lagged(cp.maximum(line @ inside[-_TREND_DAYS:], 0))
        return cp.hstack([before, inside, future])

    @cached_property
    def _kernel(self) -> sparse.csr_array:
        """Row `t` weighs the source days from `t` on."""
        days, width = self._weights.shape
        columns = np.add.outer(np.arange(days, dtype=np.int32), np.arange(width, dtype=np.int32))
        pointers = np.arange(days + 1, dtype=np.int32) * width
        entries = self._weights.ravel(), columns.ravel(), pointers
        return sparse.csr_array(entries, (days, days + width - 1))


def early_trend(counts: Array, days: Array, one_case: float) -> Array:
    """On these days, the exponential through the first two weekly totals."""
    first, second = counts[:7].sum(), 7 * counts[7:14].mean()
    growth = np.clip(np.log(second / first) / 7, *_GROWTH_RANGE) if first and second else 0.0
    if first + second < _FEW_CASES * one_case:
        growth = max(growth, 0.0)  # A chance decline would put an epidemic before the window.
    return first / np.exp(growth * np.arange(7)).sum() * np.exp(growth * days)
