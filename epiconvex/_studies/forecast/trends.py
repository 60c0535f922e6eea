"""Forecasts of weekly curves of logarithms, averaged over many damped-trend models.

Each candidate is a Kalman filter of a level and a damped slope, as in Gardner and McKenzie (1985),
"Forecasting trends in time series", Management Science 31:1237. Its forecast also follows part of
what other years did in the same weeks, and returns toward the usual level. The candidates fill wide
ranges of these parameters, and each is weighed by how well it would have forecast the curves that
it is given. With little history the weights stay even, so the ranges act as a prior.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage, special

from epiconvex._types import Array

YEAR = 365.25 / 7  # Time is counted in weeks.
TINY = 1e-9  # It is added where a sum of zeros would otherwise be divided by, or its log taken.
_CANDIDATES = 64  # The time grows with their number.
_OUTLIER = 2.0  # Beyond so many standard deviations, a surprise moves the filter no further.
_TREND_VARIANCE = 0.05  # This is about the squared error of a week's forecast at large counts.
_SURPRISE_DEGREES = 8  # The newest week's surprise follows Student's law, since real falls occur.

Range = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The ranges of the candidates. Rates are by week, and standard deviations are of logs."""

    damping: Range
    """The share of the slope that is kept."""
    saturation: Range
    """The share of a rising slope that is lost as well, at the highest level yet seen."""
    seasonal: Range
    """The share of other years' change that is followed."""
    reversion: Range = (0, 0.15)
    """The share of the distance to the usual level that is closed."""
    slope_sd: Range
    level_sd: Range
    noise_sd: Range
    dispersion: Range = (0.7, 3.0)
    """The variance of a count, over Poisson's."""
    shortfall: tuple[float, float]
    """The chance that the newest week is not all in, and the mean of what its logarithm lacks."""
    evidence: float
    """What one value is worth as an independent test, since neighbours share their errors."""


@dataclass(frozen=True)
class Trends:
    """Arrays by the last week seen, the weeks ahead, and the curve."""

    forecasts: Array
    errors: Array
    """NaN where the outcome is not known, or is the newest week and may still be revised."""
    shortfall: Array
    """By curve, what the newest week is thought to lack."""
    shortfall_variance: Array


def trends(logs: Array, counting: Array, horizon: int, prior: Prior) -> Trends:
    """Forecast `horizon` weeks after each week of `logs`, which are by week and curve.

    NaN is a week without a report. `counting` is the variance that Poisson's law gives each log.
    """
    filters, ahead = _Filters(logs, counting, horizon, prior), np.arange(1, horizon + 1)
    settled = np.pad(logs[:-1], ((0, horizon + 1), (0, 0)), constant_values=np.nan)
    outcomes = settled[np.add.outer(np.arange(len(logs)), ahead)]
    outcomes = np.where(np.isnan(logs)[:, None], np.nan, outcomes)
    # Errors grow with the horizon and with small counts, and those would otherwise decide alone.
    usual_errors = np.sqrt(ahead[:, None] * (_TREND_VARIANCE + counting[:, None]))
    losses = np.zeros(_CANDIDATES)
    for week, forecasts in enumerate(filters.run()):
        losses += np.nansum(abs(forecasts - outcomes[week]) / usual_errors[week], axis=(1, 2))
    # This is Laplace's likelihood with its scale profiled out, and tempered.
    tests = prior.evidence * np.isfinite(outcomes[:, 0]).sum()
    weights = special.softmax(-tests * np.log(losses + TINY))
    # The filters run a second time, since all their forecasts would take much memory to keep.
    averaged = np.array([np.tensordot(weights, forecasts, 1) for forecasts in filters.run()])
    return Trends(averaged, outcomes - averaged, *(weights @ part for part in filters.shortfall))


class _Filters:
    """All candidates at once. Their states are arrays by candidate and curve."""

    shortfall: tuple[Array, Array]
    """After a run, the mean and the variance of what the newest week lacks."""

    def __init__(self, logs: Array, counting: Array, horizon: int, prior: Prior) -> None:
        self._logs, self._counting, self._prior = logs, counting, prior
        self._ahead = np.arange(1, horizon + 1)[:, None, None]
        self._season = _other_years(logs, horizon)
        # Multiples of the roots of primes spread evenly over the unit cube: Richtmyer's sequence.
        roots = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])
        places = iter(np.outer(roots, np.arange(1, _CANDIDATES + 1))[..., None] % 1)
        self._damping, self._saturation, self._seasonal, self._reversion = (
            low + (high - low) * next(places)
            for low, high in (prior.damping, prior.saturation, prior.seasonal, prior.reversion)
        )
        self._slope_sd, self._level_sd, self._noise_sd, self._dispersion = (
            low * (high / low) ** next(places)
            for low, high in (prior.slope_sd, prior.level_sd, prior.noise_sd, prior.dispersion)
        )

    def run(self) -> Iterator[Array]:
        """After each week, the forecasts by candidate, week ahead and curve."""
        logs, damping, season = self._logs, self._damping, self._season
        usual = _running_mean(logs)
        usual_season = _running_mean(np.where(np.isnan(logs), np.nan, season[: len(logs)]))
        highest = np.nan_to_num(np.fmax.accumulate(logs))
        closed = 1 - (1 - self._reversion) ** self._ahead
        # The level starts vaguely at the first report, and the slope in its stationary law.
        slope = covariance = np.zeros((_CANDIDATES, logs.shape[1]))
        level, level_variance = np.nan_to_num(pd.DataFrame(logs).bfill().to_numpy()[0]), 1 + slope
        slope_variance = self._slope_sd**2 / (1 - damping**2)
        for week, values in enumerate(logs):
            # Update the state with this week's report.
            is_reported = np.isfinite(values)
            surprise = np.where(is_reported, values - level, 0)
            variance = level_variance + self._noise_sd**2 + self._dispersion * self._counting[week]
            if week == len(logs) - 1:
                self.shortfall = _shortfall(surprise, variance, *self._prior.shortfall)
                surprise = surprise + self.shortfall[0]
            robust_variance = np.maximum(variance, abs(surprise) * np.sqrt(variance) / _OUTLIER)
            precision = is_reported / robust_variance
            level = level + level_variance * precision * surprise
            slope = slope + covariance * precision * surprise
            slope_variance = slope_variance - covariance**2 * precision
            kept = 1 - level_variance * precision
            level_variance, covariance = level_variance * kept, covariance * kept

            # Forecast from the damped slope, the season, and the return to the usual level.
            height = np.exp(np.minimum(level - highest[week], 0)) * (slope > 0)
            lasting = damping * (1 - self._saturation * height)
            anomaly = level - usual[week] - self._seasonal * (season[week] - usual_season[week])
            seasonal = (season[week + self._ahead.ravel()] - season[week])[:, None]
            forecasts = level + slope * np.cumsum(lasting**self._ahead, axis=0)
            forecasts += self._seasonal * seasonal - closed * np.nan_to_num(anomaly)
            yield forecasts.swapaxes(0, 1)

            # Predict the next week's state.
            level, slope = forecasts[0], damping * slope
            slope_variance = damping**2 * slope_variance + self._slope_sd**2
            level_variance += 2 * damping * covariance + slope_variance + self._level_sd**2
            covariance = damping * covariance + slope_variance


def _running_mean(values: Array) -> Array:
    """The mean of the weeks up to each, which forgets over about two years."""
    return np.asarray(pd.DataFrame(values).ewm(span=4 * YEAR).mean())


def _other_years(logs: Array, horizon: int) -> Array:
    """A curve that changes in each week as the other years did on average, to the horizon.

    Leaving a week's own year out keeps its errors honest. Half a year without change is counted in,
    so that one season alone is trusted less than several.
    """
    weeks = len(logs)
    filled = pd.DataFrame(logs).interpolate(limit_area="inside").to_numpy()
    changes = np.diff(filled, axis=0, prepend=np.nan)
    known = np.isfinite(changes)
    # Seasons do not keep their dates, so the known changes are smoothed over a week either way.
    sums, shares = ndimage.gaussian_filter1d(
        [np.nan_to_num(changes), 1.0 * known], 1, axis=1, mode="constant"
    )
    smooth = np.divide(sums, shares, out=np.zeros(sums.shape), where=known)
    total, count = np.zeros((2, weeks + horizon, logs.shape[1]))
    for years in range(1, int((weeks + horizon) / YEAR) + 1):
        for shift in (-round(years * YEAR), round(years * YEAR)):
            same_week = np.arange(weeks + horizon) + shift
            inside = (same_week >= 0) & (same_week < weeks)
            total[inside] += smooth[same_week[inside]]
            count[inside] += known[same_week[inside]]
    return np.cumsum(total / (count + 0.5), axis=0)


def _shortfall(surprise: Array, variance: Array, chance: float, mean: float) -> tuple[Array, Array]:
    """The posterior mean and variance of what late reports will add. A sudden fall raises it.

    Its prior is 0, or with this `chance` exponential. The grid spans 99.75% of that exponential.
    """
    sizes = np.linspace(0, 6 * mean, 31)[:, None, None]
    prior = chance * special.softmax(-sizes / mean) + (1 - chance) * (sizes == 0)
    squares = (surprise + sizes) ** 2 / variance
    weights = prior * (1 + squares / _SURPRISE_DEGREES) ** (-(_SURPRISE_DEGREES + 1) / 2)
    weights /= weights.sum(axis=0)
    expected = (weights * sizes).sum(axis=0)
    return expected, (weights * (sizes - expected) ** 2).sum(axis=0)
