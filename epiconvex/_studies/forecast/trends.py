"""Forecasts of weekly curves of logarithms, averaged over many damped-trend models.

Each candidate is a Kalman filter of a level and a damped slope (Gardner and McKenzie, Management
Science 31:1237, 1985). Its forecast also follows part of what other years did in the same weeks,
and returns toward the usual level. The candidates fill wide ranges of these parameters, and each is
weighed by how well it would have forecast the curves that it is given. With little history the
weights stay even, so the ranges act as a prior.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage, special

from epiconvex._types import Array

YEAR = 365.25 / 7  # weeks
_CANDIDATES = 64
_DISPERSION = (0.7, 3.0)  # The variance of a count is this many times Poisson's.
_OUTLIER = 2.0  # Beyond so many standard deviations, a surprise moves the filter no further.
_SURPRISE_DEGREES = 8

Range = tuple[float, float]


@dataclass(frozen=True)
class Prior:
    """The ranges of the candidates. Rates are by week, and standard deviations are of logs."""

    damping: Range
    """The share of the slope that is kept."""
    saturation: Range
    """The share of a rising slope that is lost as well, at the highest level yet seen."""
    seasonal: Range
    """The share of other years' change that is followed."""
    reversion: Range
    """The share of the distance to the usual level that is closed."""
    slope_sd: Range
    level_sd: Range
    noise_sd: Range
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


def trends(logs: Array, chance: Array, horizon: int, prior: Prior) -> Trends:
    """Args:
    logs: By week and curve, with NaN where nothing was reported.
    chance: The variance that Poisson's law would give each.
    horizon: The weeks to forecast.
    prior: The candidates.
    """
    filters, ahead = _Filters(logs, chance, horizon, prior), np.arange(1, horizon + 1)
    settled = np.pad(logs[:-1], ((0, horizon + 1), (0, 0)), constant_values=np.nan)
    outcomes = settled[np.add.outer(np.arange(len(logs)), ahead)]
    outcomes = np.where(np.isnan(logs)[:, None], np.nan, outcomes)
    # Errors grow with the horizon and with small counts, and would else decide alone.
    importance = np.isfinite(outcomes) / np.sqrt(ahead[:, None] * (0.05 + chance[:, None]))
    losses = sum(
        (weight * abs(forecasts - outcome)).sum(axis=(1, 2))
        for forecasts, outcome, weight in zip(
            filters.run(), np.nan_to_num(outcomes), importance, strict=True
        )
    )
    # This is Laplace's likelihood with its scale profiled out, and tempered.
    tests = prior.evidence * np.isfinite(outcomes[:, 0]).sum()
    weights = special.softmax(-tests * np.log(losses + 1e-9))
    averaged = np.array([np.tensordot(weights, forecasts, 1) for forecasts in filters.run()])
    return Trends(averaged, outcomes - averaged, *(weights @ each for each in filters.shortfall))


class _Filters:
    """All candidates at once. Their states are arrays by candidate and curve."""

    def __init__(self, logs: Array, chance: Array, horizon: int, prior: Prior) -> None:
        self._logs, self._chance, self._prior = logs, chance, prior
        self._ahead = np.arange(1, horizon + 1)[:, None, None]
        places = iter(_evenly_spread(_CANDIDATES, 8)[..., None])
        self._damping, self._saturation, self._seasonal, self._reversion = (
            low + (high - low) * next(places)
            for low, high in (prior.damping, prior.saturation, prior.seasonal, prior.reversion)
        )
        self._slope_sd, self._level_sd, self._noise_sd, self._dispersion = (
            low * (high / low) ** next(places)
            for low, high in (prior.slope_sd, prior.level_sd, prior.noise_sd, _DISPERSION)
        )
        self._season = _other_years(logs, horizon)
        self.shortfall: tuple[Array, Array]
        """Its mean and its variance, after a run."""

    def run(self) -> Iterator[Array]:
        """After each week, the forecasts by candidate, week ahead and curve."""
        logs, damping, season = self._logs, self._damping, self._season
        usual = _running_mean(logs)
        usual_season = _running_mean(np.where(np.isnan(logs), np.nan, season[: len(logs)]))
        highest = np.nan_to_num(np.fmax.accumulate(logs))
        level = np.nan_to_num(pd.DataFrame(logs).bfill().to_numpy()[0]) + 0 * damping
        slope, covariance, level_variance = 0 * level, 0 * level, np.ones(level.shape)
        slope_variance = self._slope_sd**2 / (1 - damping**2) + 0 * level
        closed = 1 - (1 - self._reversion) ** self._ahead
        for week, values in enumerate(logs):
            seen = np.isfinite(values)
            surprise = np.where(seen, values - level, 0)
            variance = level_variance + self._noise_sd**2 + self._dispersion * self._chance[week]
            if week == len(logs) - 1:
                self.shortfall = _shortfall(surprise, variance, *self._prior.shortfall)
                surprise += self.shortfall[0]
            precision = seen / np.maximum(variance, abs(surprise) * np.sqrt(variance) / _OUTLIER)
            level = level + level_variance * precision * surprise
            slope = slope + covariance * precision * surprise
            slope_variance = slope_variance - covariance**2 * precision
            kept = 1 - level_variance * precision
            level_variance, covariance = level_variance * kept, covariance * kept

            height = np.exp(np.minimum(level - highest[week], 0)) * (slope > 0)
            lasting = damping * (1 - self._saturation * height)
            anomaly = level - usual[week] - self._seasonal * (season[week] - usual_season[week])
            seasonal = (season[week + self._ahead.ravel()] - season[week])[:, None]
            forecasts = level + slope * np.cumsum(lasting**self._ahead, axis=0)
            forecasts += self._seasonal * seasonal - closed * np.nan_to_num(anomaly)
            yield forecasts.swapaxes(0, 1)

            level, slope = forecasts[0], damping * slope
            slope_variance = damping**2 * slope_variance + self._slope_sd**2
            level_variance += 2 * damping * covariance + slope_variance + self._level_sd**2
            covariance = damping * covariance + slope_variance


def _evenly_spread(count: int, dimensions: int) -> Array:
    """Points of the unit cube, a row per dimension, from multiples of the roots of primes."""
    roots = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][:dimensions])
    return np.asarray(np.outer(roots, np.arange(1, count + 1)) % 1)


def _running_mean(values: Array) -> Array:
    """That of the weeks up to each, which forgets over about two years."""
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
    """The posterior moments of what late reports will add. A sudden fall makes it larger."""
    sizes = np.linspace(0, 6 * mean, 31)[:, None, None]
    prior = chance * special.softmax(-sizes / mean) + (1 - chance) * (sizes == 0)
    squares = (surprise + sizes) ** 2 / variance
    weights = prior * (1 + squares / _SURPRISE_DEGREES) ** (-(_SURPRISE_DEGREES + 1) / 2)
    weights /= weights.sum(axis=0)
    expected = (weights * sizes).sum(axis=0)
    return expected, (weights * (sizes - expected) ** 2).sum(axis=0)
