"""Weekly totals of many regions, forecast together from their own history.

A region's log(1 + total) is a curve that all share, plus its own departure. Each of the two is
forecast by `trends`. The limits come from the errors that the same forecasts made in earlier weeks.

The constants here and in trends.py are round numbers, which were settled by judgement on the
development rounds that docs/benchmarks.md names.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epiconvex._studies.forecast.sample import student_paths
from epiconvex._studies.forecast.trends import TINY, YEAR, Prior, Trends, trends
from epiconvex._types import Array

_SHARED = Prior(
    damping=(0.5, 0.95),
    saturation=(0, 0.5),
    seasonal=(0, 1.25),
    slope_sd=(0.03, 0.15),
    level_sd=(0.01, 0.1),
    noise_sd=(0.01, 0.1),
    shortfall=(1, 0.03),
    evidence=0.3,
)
_DEPARTURE = Prior(
    damping=(0.3, 0.9),
    saturation=(0, 0),
    seasonal=(0, 0.5),
    slope_sd=(0.02, 0.15),
    level_sd=(0.03, 0.2),
    noise_sd=(0.03, 0.2),
    shortfall=(0.1, 0.5),
    evidence=0.1,
)
# Among one or two regions, the shared curve has their noise and their late reports.
_ALONE = replace(_SHARED, noise_sd=_DEPARTURE.noise_sd, shortfall=_DEPARTURE.shortfall)
_DEGREES = 5  # The errors follow Student's law with so many degrees of freedom.
_LARGE = 50  # Above this total, a region tells little more of the shared curve.
_LEAST_RESPONSE = 0.2  # A region without cases is still taken to follow this share of that curve.
_HUBER = 1.5  # Beyond so many standard errors, a region's change counts no further in that curve.
_FAST = 0.2  # At this weekly change in the logarithm, the shared curve's errors double in variance.
_PERSISTENCE = 0.7  # An error in the growth keeps this share from one week to the next.
_MEMORY = 26  # An error's weight falls by the factor e in so many weeks.
# Before any error is seen, the shared curve is taken to miss by 8% times a power of the weeks
# ahead, a region to depart by 10% a week, and a count to have 1.5 times Poisson's variance.
_MISS, _MISS_POWER, _DRIFT, _DISPERSION = 0.08, 0.8, 0.1, 1.5
_PRIOR_ERRORS = 6  # Those usual sizes count as this many errors that were seen.
_LARGEST_CHANGE, _LARGEST_LOG = 10, 35  # These bounds on logarithms keep heavy tails finite.


class Pooled(NamedTuple):
    """Totals by week ahead and region. Paths have a first axis more."""

    centre: Array
    expected: Array
    """Paths without the noise of counting."""
    reported: Array
    shortfall: Array
    """By region, the factor by which the newest week is expected to be revised."""


def pooled(
    totals: Array, horizon: int, paths: int, rng: np.random.Generator, shares: Array | float = 1.0
) -> Pooled:
    """`totals` are counted in cases, by week and region, with NaN where there is no report.

    A total that was scaled up from its `shares` of the reports is as noisy as those reports.
    """
    logs, regions, ahead = np.log1p(totals), totals.shape[1], np.arange(1, horizon + 1)[:, None]
    size = np.nan_to_num(np.expm1(pd.DataFrame(logs).ewm(alpha=0.5).mean().to_numpy()))
    # The shared curve is as the logarithm of 1 + the sum, and each region has its part of that 1.
    parts = (size + TINY) / (size + TINY).sum(axis=1, keepdims=True)
    # The logarithm of 1 + a small count follows only this share of a change in the shared curve.
    response = np.maximum((size + parts) / (size + 1), _LEAST_RESPONSE)
    # These are the variances that Poisson's law gives the logarithms, and what scaling up adds.
    counting = 1 / (size + 1)
    scaling = 1 / (size * shares + 1) - counting
    shared_counting = 1 / ((size * shares * np.isfinite(logs)).sum(axis=1, keepdims=True) + 1)

    # Across weeks in which nobody reports, the shared curve goes straight to the next report.
    is_blank = np.isnan(logs).all(axis=1, keepdims=True)
    bridged = np.where(is_blank, pd.DataFrame(logs).interpolate(limit_area="inside"), logs)
    growth = _shared_growth(np.diff(bridged, axis=0) / response[1:], response[1:], counting[1:])
    curve, followed = growth.cumsum(axis=0), (response * growth).cumsum(axis=0)
    prior = _SHARED if regions > 2 else _ALONE
    shared = trends(np.where(is_blank, np.nan, curve), shared_counting, horizon, prior)
    departures = trends(logs - followed, counting + scaling, horizon, _DEPARTURE)
    changes, levels = shared.forecasts - curve[:, None], departures.forecasts + followed[:, None]

    shared_variance = _shared_variance(shared, growth, shared_counting, regions)
    # An error has the counting noise of the last week seen and of the week that is forecast.
    mean_counting = (counting[:, None] + np.exp(-np.maximum(levels + changes, 0))) / 2
    drift, noise = _regional_variances(departures, mean_counting)
    silent_weeks = np.isfinite(logs)[::-1].argmax(axis=0)
    drift = drift * (1 + silent_weeks / ahead) + departures.shortfall_variance + scaling[-1]

    def grown(changes: Array) -> Array:
        """Each region's log(1 + total) after these changes of the shared curve."""
        factors = np.exp(changes.clip(max=_LARGEST_CHANGE))
        sizes = (np.expm1(levels[-1].clip(0)) + parts[-1]) * factors
        return np.asarray(np.log1p(np.maximum(sizes - parts[-1], 0)))

    shared_errors = np.sqrt(shared_variance) * _error_paths(paths, horizon, 1, rng)[0]
    wandering, independent = _error_paths(paths, horizon, regions, rng)
    expected = grown(changes[-1] + shared_errors) + np.sqrt(drift) * wandering
    forecasts = grown(changes[-1]), expected, expected + np.sqrt(noise) * independent
    centre, expected, reported = (np.expm1(part.clip(0, _LARGEST_LOG)) for part in forecasts)
    return Pooled(centre, expected, reported, np.exp(shared.shortfall + departures.shortfall))


def _shared_growth(changes: Array, response: Array, counting: Array) -> Array:
    """A column of Huber's means of the regions' changes, after a 0 for the first week."""
    precision = np.isfinite(changes) * response**2 / (counting + 1 / _LARGE)
    changes, weights = np.nan_to_num(changes), precision
    for _ in range(6):  # Reweighting settles within a few rounds.
        growth = (weights * changes).sum(axis=1) / (weights.sum(axis=1) + TINY)
        errors = abs(changes - growth[:, None]) * np.sqrt(precision)
        weights = precision / np.maximum(errors / _HUBER, 1)
    return np.append(0, growth)[:, None]


def _shared_variance(shared: Trends, growth: Array, counting: Array, regions: int) -> Array:
    """The squared scale of the shared curve's errors, which are larger while it moves fast."""
    ahead = np.arange(1, shared.errors.shape[1] + 1)[:, None]
    usual = (_MISS * ahead**_MISS_POWER) ** 2 + _DRIFT**2 * ahead / regions + counting[-1]
    # This is the squared growth of the last two or three weeks, less the noise of two counts.
    squares = pd.DataFrame(growth**2 - 2 * counting).ewm(alpha=0.4).mean().to_numpy()
    activity = 1 + squares.clip(0) / (_FAST**2 + 2 * counting)
    variance = activity[-1] * _variance(shared.errors**2 / activity[:, None], usual)
    return variance + shared.shortfall_variance


def _regional_variances(departures: Trends, counting: Array) -> tuple[Array, Array]:
    """The two parts of each region's squared scale: its drift, and the noise of small counts.

    All regions teach the two coefficients, and each region's own errors a factor on both.
    """
    squares, (_, horizon, regions) = departures.errors**2, departures.errors.shape
    weights, regressors = _relevance(squares), np.array([np.ones(counting.shape), counting])
    usual = np.array([_DRIFT**2 * np.arange(1, horizon + 1), np.full(horizon, _DISPERSION)])
    # The shared curve takes up one part in `regions` of a departure, but never quite all of it.
    coefficients = usual = usual[:, None, :, None] * (1.01 - 1 / regions)
    for _ in range(15):  # These are steps of EM, which is slower with two parts than with one.
        parts = coefficients * regressors
        variance = parts.sum(axis=0)
        shares = weights * parts / variance
        seen = (shares * _capped(squares, variance) / variance).sum(axis=(1, 3), keepdims=True)
        count = shares.sum(axis=(1, 3), keepdims=True)
        coefficients = (coefficients * seen + _PRIOR_ERRORS * usual) / (count + _PRIOR_ERRORS)
    drift, noise = coefficients * regressors
    factors = _variance(squares / (drift + noise), np.ones((horizon, regions))).mean(axis=0)
    return factors * drift[-1], factors * noise[-1]


def _variance(squares: Array, usual: Array) -> Array:
    """The squared scale of the errors in each column, by EM, shrunk toward the usual one."""
    weights, variance = _relevance(squares), usual
    for _ in range(8):
        total = (weights * _capped(squares, variance)).sum(axis=0) + _PRIOR_ERRORS * usual
        variance = total / (weights.sum(axis=0) + _PRIOR_ERRORS)
    return variance


def _relevance(squares: Array) -> Array:
    """Recent errors count most. Those within a month of this time in other years count half."""
    age = np.arange(len(squares))[::-1]
    off_season = (age + YEAR / 2) % YEAR - YEAR / 2
    weights = np.exp(-age / _MEMORY) + 0.5 * np.exp(-((off_season / 4) ** 2) / 2) * (age > YEAR / 2)
    return np.asarray(np.isfinite(squares) * weights[:, None, None])


def _capped(squares: Array, variance: Array) -> Array:
    """The squares whose mean is the next step of EM for the scale of Student's law."""
    return np.nan_to_num(squares * (_DEGREES + 1) / (_DEGREES + squares / variance))


def _error_paths(paths: int, horizon: int, regions: int, rng: np.random.Generator) -> Array:
    """Two sets of errors of scale 1: those that add up from week to week, and independent ones."""
    weeks = np.arange(horizon)
    loadings = np.tril(_PERSISTENCE ** abs(weeks[:, None] - weeks)).cumsum(axis=0)
    normals = rng.standard_normal((2, (paths + 1) // 2, horizon, regions))
    normals[0] = loadings / np.linalg.norm(loadings, axis=1, keepdims=True) @ normals[0]
    return student_paths(normals, _DEGREES, paths, rng)
