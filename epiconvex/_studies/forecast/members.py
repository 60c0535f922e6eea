"""Simple forecasts, each as the log of the next 28 restored values over the last one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiconvex._errors import EpiconvexError
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import curve_of
from epiconvex._studies.forecast.library import DAYS, CurveLibrary
from epiconvex._types import Array

AHEAD = np.arange(1, DAYS + 1)
_FLOOR = 1e-3
_FASTEST = 0.2
_KEPT = 0.95  # of the growth, or of R - 1, from one day to the next
DAMPED = np.cumsum(_KEPT**AHEAD)


@dataclass(frozen=True)
class Present:
    """What a forecast knows of a fit. Rates are turned into cases."""

    restored: Array
    counts: Array
    q: Array
    """For the days ahead."""
    lag_weights: Array
    """From lag 1."""
    excess: float
    """`c` of the reported counts' variance, `μ + c μ²`."""
    roughness: float
    """The mean relative residual of the last four weeks."""

    @classmethod
    def of(cls, fit: Fit) -> Present:
        curve, interval = curve_of(fit), fit.serial_interval
        if len(curve) < DAYS:
            raise EpiconvexError(
                f"This method needs at least {DAYS} days; the fit has {len(curve)}. For a shorter "
                "series, use method='model'."
            )
        restored = np.maximum(fit.table["restored"].to_numpy() / curve.one_case, _FLOOR)
        counts = curve.counts / curve.one_case
        q, positive = fit.table["seasonality"].to_numpy(), interval.lags > 0
        weights = np.bincount(interval.lags[positive] - 1, interval.probabilities[positive])
        expected, used = (restored / q)[-DAYS:], ~curve.free[-DAYS:]
        errors = abs(counts[-DAYS:] - expected)[used] / (expected[used] + 1)
        roughness = float(np.minimum(errors, 1).mean()) if used.any() else 0.0
        excess = max(np.pi / 2 * roughness**2 - 1 / (expected.mean() + 1), 1e-6)
        ahead = np.tile(q[-7:], DAYS // 7)
        return cls(restored, counts, ahead, weights / weights.sum(), excess, roughness)

    def growth(self, days: int) -> float:
        """The daily growth of the restored curve over the last days."""
        return _tamed(np.log(self.restored[-1] / self.restored[-1 - days]) / days)


def _tamed(rate: float) -> float:
    return float(np.clip(rate, -_FASTEST, _FASTEST))


def member(name: str, present: Present, library: CurveLibrary) -> Array:
    recent = present.restored[-DAYS:]
    if name == "mean":
        return np.log(library._mean(recent))
    if name == "median":
        return np.log(library._median(recent))
    if name == "growth":
        return present.growth(7) * DAMPED
    if name == "renewal":
        return _renewal(present)
    level = max(present.counts[-7:].sum(), _FLOOR) / (1 / present.q[:7]).sum()
    return np.full(DAYS, np.log(level / recent[-1]))


def growth_signals(present: Present) -> dict[str, float]:
    """Daily rates that the ensemble weighs, each damped as the member `growth` is."""
    logs, restored = np.log(present.counts + 1), np.log(present.restored[-100:] + 1)
    earlier, earliest = present.counts[-14:-7].sum() + 1, present.counts[-21:-14].sum() + 1
    recent, speeding = present.growth(5), present.growth(3) - present.growth(14)
    return {
        "latest_growth": present.growth(3),
        "saturated_growth": 0.04 * np.tanh(recent / 0.04),
        "speeding_up": abs(recent) * np.tanh(speeding / 0.03),
        "latest_reports": _tamed(np.median(logs[-3:] - logs[-10:-7]) / 7),
        "earlier_reports": _tamed(np.log(earlier / earliest) / 7),
        "height": np.clip(restored[-1] - restored.mean(), -3, 3) / 50,
    }


def _renewal(present: Present) -> Array:
    """The last day's instantaneous R, easing to 1, run through the renewal equation."""
    weights = present.lag_weights[::-1]
    past = np.pad(present.restored, (weights.size, 0), mode="edge")[-weights.size - 1 :]
    R = min(past[-1] / (weights @ past[:-1]), 4)
    curve = np.concatenate([past[1:], np.zeros(DAYS)])
    for day in range(DAYS):
        rate = 1 + (R - 1) * _KEPT ** (day + 1)
        curve[weights.size + day] = rate * (weights @ curve[day : weights.size + day])
    return np.log(curve[-DAYS:] / past[-1])
