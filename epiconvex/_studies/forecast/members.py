"""Simple forecasts, each as the log of the next 28 restored values over the last one.

The round numbers here are judgements. The ensemble learns what each forecast is worth with them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiconvex._errors import EpiconvexError
from epiconvex._inference.future_reports import excess_of, roughness_of
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import curve_of
from epiconvex._studies.forecast.library import DAYS, CurveLibrary
from epiconvex._types import Array

AHEAD = np.arange(1, DAYS + 1)
_FLOOR = 1e-3  # A curve is held above this many cases, so that it has a logarithm.
_FASTEST = 0.2  # A daily growth beyond this, which doubles in 3.5 days, is taken for noise.
_LARGEST_R = 4  # So is an R beyond this.
_DAMPING = 0.95  # This share of the growth, or of R - 1, is kept from one day to the next.
DAMPED = np.cumsum(_DAMPING**AHEAD)
"""What a daily growth of 1 adds up to by each day ahead."""


@dataclass(frozen=True)
class Present:
    """What a forecast knows of a fit. Rates are turned into cases."""

    restored: Array
    counts: Array
    q: Array
    """The weekly factors of the days ahead."""
    lag_weights: Array
    """The serial interval from lag 1 on."""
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
        counts, q = curve.counts / curve.one_case, fit.table["seasonality"].to_numpy()
        positive = interval.lags > 0
        weights = np.bincount(interval.lags[positive] - 1, interval.probabilities[positive])
        expected, reported = (restored / q)[-DAYS:], ~curve.free[-DAYS:]
        roughness = roughness_of(counts[-DAYS:][reported], expected[reported])
        excess, q_ahead = excess_of(roughness, expected), np.tile(q[-7:], DAYS // 7)
        return cls(restored, counts, q_ahead, weights / weights.sum(), excess, roughness)

    def growth(self, days: int) -> float:
        """The daily growth of the restored curve over the last days."""
        return _bounded(np.log(self.restored[-1] / self.restored[-1 - days]) / days)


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
    """Further regressors of the ensemble: daily rates, each damped as the member `growth` is.

    They let it weigh slow growth more than fast, growth that is speeding up, reports that the fit
    has not followed yet, and a level that is high among the last 100 days.
    """
    log_counts, log_restored = np.log(present.counts + 1), np.log(present.restored[-100:] + 1)
    earlier, earliest = present.counts[-14:-7].sum() + 1, present.counts[-21:-14].sum() + 1
    recent, acceleration = present.growth(5), present.growth(3) - present.growth(14)
    return {
        "latest_growth": present.growth(3),
        "saturated_growth": 0.04 * np.tanh(recent / 0.04),
        "speeding_up": abs(recent) * np.tanh(acceleration / 0.03),
        "latest_reports": _bounded(np.median(log_counts[-3:] - log_counts[-10:-7]) / 7),
        "earlier_reports": _bounded(np.log(earlier / earliest) / 7),
        "height": np.clip(log_restored[-1] - log_restored.mean(), -3, 3) / 50,
    }


def _bounded(rate: float) -> float:
    return float(np.clip(rate, -_FASTEST, _FASTEST))


def _renewal(present: Present) -> Array:
    """The last day's instantaneous R, easing to 1, run through the renewal equation."""
    weights = present.lag_weights[::-1]
    past = np.pad(present.restored, (weights.size, 0), mode="edge")[-weights.size - 1 :]
    R = min(past[-1] / (weights @ past[:-1]), _LARGEST_R)
    curve = np.concatenate([past[1:], np.zeros(DAYS)])
    for day, eased_R in enumerate(1 + (R - 1) * _DAMPING**AHEAD):
        curve[weights.size + day] = eased_R * (weights @ curve[day : weights.size + day])
    return np.log(curve[-DAYS:] / past[-1])
