"""Weekly totals of many regions, forecast together from their own history.

A region's log(1 + total) is a curve that all share, plus its own departure. Each of the two is
forecast by `trends`. The limits come from the errors that the same forecasts made in earlier weeks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epiconvex._studies.forecast.trends import YEAR, Prior, Trends, trends
from epiconvex._types import Array

_SHARED = Prior(
    damping=(0.5, 0.95), saturation=(0, 0.5), seasonal=(0, 1.25), reversion=(0, 0.15),
    slope_sd=(0.03, 0.15), level_sd=(0.01, 0.1), noise_sd=(0.01, 0.1),
    shortfall=(1, 0.03), evidence=0.3,
)  # fmt: skip
_OWN = Prior(
    damping=(0.3, 0.9), saturation=(0, 0), seasonal=(0, 0.5), reversion=(0, 0.15),
    slope_sd=(0.02, 0.15), level_sd=(0.03, 0.2), noise_sd=(0.03, 0.2),
    shortfall=(0.1, 0.5), evidence=0.1,
)  # fmt: skip
# Among one or two regions, the shared curve has their noise and their late reports.
_ALONE = replace(_SHARED, noise_sd=_OWN.noise_sd, shortfall=_OWN.shortfall)
_DEGREES = 5  # of Student's law, which the errors follow
_LARGE = 50  # Above this total a region tells little more of the shared curve.
_FAST = 0.2  # At this weekly change in the logarithm, the shared curve's errors double in variance.
_DRIFT = 0.1  # Before any error is seen, a region is taken to depart by this much in a week.
_MEMORY = 26  # weeks, for which an error counts
_PRIOR_ERRORS = 6  # The usual size of the errors counts as this many that were seen.


@dataclass(frozen=True)
class Pooled:
    """Totals by week ahead and region. Paths have a first axis more."""

    centre: Array
    expected: Array
    """Paths without the chance of counting."""
    reported: Array
    shortfall: Array
    """By region, the factor by which the newest week is expected to be revised."""


def pooled(
    totals: Array, horizon: int, paths: int, rng: np.random.Generator, shares: Array | float = 1.0
) -> Pooled:
    """`totals` are counted in cases, by week and region, with NaN where there is no report.

    One that was scaled up from a share of its reports is as noisy as those reports.
    """
    logs, ahead = np.log1p(totals), np.arange(1, horizon + 1)[:, None]
    size = np.nan_to_num(np.expm1(pd.DataFrame(logs).ewm(alpha=0.5).mean().to_numpy()))
    # The shared curve is as the logarithm of 1 + the sum, and each region has its part of that 1.
    parts = (size + 1e-9) / (size + 1e-9).sum(axis=1, keepdims=True)
    # The logarithm of 1 + a small count follows only this share of a change in the shared curve.
    response, chance = np.maximum((size + parts) / (size + 1), 0.2), 1 / (size + 1)
    guessed = 1 / (size * shares + 1) - chance
    # Across weeks in which nobody reports, the shared curve goes straight to the next report.
    is_blank = np.isnan(logs).all(axis=1, keepdims=True)
    bridged = np.where(is_blank, pd.DataFrame(logs).interpolate(limit_area="inside"), logs)
    growth = _shared_growth(np.diff(bridged, axis=0) / response[1:], response[1:], chance[1:])
    curve = np.append(0, growth.cumsum())[:, None]
    followed = np.pad((response[1:] * growth[:, None]).cumsum(axis=0), ((1, 0), (0, 0)))
    shared_chance = 1 / ((size * shares * np.isfinite(logs)).sum(axis=1, keepdims=True) + 1)
    prior = _SHARED if (width := totals.shape[1]) > 2 else _ALONE
    shared = trends(np.where(is_blank, np.nan, curve), shared_chance, horizon, prior)
    own = trends(logs - followed, chance + guessed, horizon, _OWN)
    changes, levels = shared.forecasts - curve[:, None], own.forecasts + followed[:, None]

    # Before any error is seen, the shared curve is taken to miss by 8% after one week.
    usual = (0.08 * ahead**0.8) ** 2 + _DRIFT**2 * ahead / width + shared_chance[-1]
    squares = pd.Series(np.append(0, growth) ** 2 - 2 * shared_chance[:, 0]).ewm(alpha=0.4).mean()
    activity = 1 + squares.to_numpy().clip(0) / (_FAST**2 + 2 * shared_chance[:, 0])
    shared_variance = activity[-1] * _variance(shared.errors**2 / activity[:, None, None], usual)
    shared_variance += shared.shortfall_variance
    counting = (chance[:, None] + np.exp(-np.maximum(levels + changes, 0))) / 2
    drift, noise = _own_variances(own, counting)
    silent = np.isfinite(logs)[::-1].argmax(axis=0)  # weeks since each region's last report
    drift = drift * (1 + silent / ahead) + own.shortfall_variance + guessed[-1]

    def grown(changes: Array) -> Array:
        sizes = (np.expm1(levels[-1].clip(0)) + parts[-1]) * np.exp(changes.clip(max=10))
        return np.asarray(np.log1p(np.maximum(sizes - parts[-1], 0)))

    def as_totals(logs: Array) -> Array:
        return np.asarray(np.expm1(logs.clip(0, 35)))

    common = np.sqrt(shared_variance) * _student(paths, horizon, 1, rng)[0]
    wandering, independent = _student(paths, horizon, width, rng)
    expected = grown(changes[-1] + common) + np.sqrt(drift) * wandering
    return Pooled(
        as_totals(grown(changes[-1])),
        as_totals(expected),
        as_totals(expected + np.sqrt(noise) * independent),
        np.exp(shared.shortfall + own.shortfall),
    )


def _shared_growth(changes: Array, response: Array, chance: Array) -> Array:
    """By week, Huber's mean of the regions' changes, in which large regions weigh more."""
    precision = np.isfinite(changes) * response**2 / (chance + 1 / _LARGE)
    changes, weights = np.nan_to_num(changes), precision
    for _ in range(6):
        growth = (weights * changes).sum(axis=1) / (weights.sum(axis=1) + 1e-9)
        errors = abs(changes - growth[:, None]) * np.sqrt(precision)
        weights = precision / np.maximum(errors / 1.5, 1)
    return np.asarray(growth)


def _relevance(squares: Array) -> Array:
    """Recent errors count most, and then those of the same time in other years."""
    age = np.arange(len(squares))[::-1]
    off_season = (age + YEAR / 2) % YEAR - YEAR / 2
    weights = np.exp(-age / _MEMORY) + 0.5 * np.exp(-((off_season / 4) ** 2) / 2) * (age > YEAR / 2)
    return np.asarray(np.isfinite(squares) * weights[:, None, None])


def _capped(squares: Array, variance: Array) -> Array:
    """The squares whose mean is the next step of EM for the scale of Student's law."""
    return np.nan_to_num(squares * (_DEGREES + 1) / (_DEGREES + squares / variance))


def _variance(squares: Array, usual: Array) -> Array:
    """The squared scale of the errors in each column, which is shrunk toward the usual one."""
    weights, variance = _relevance(squares), usual
    for _ in range(8):
        total = (weights * _capped(squares, variance)).sum(axis=0) + _PRIOR_ERRORS * usual
        variance = total / (weights.sum(axis=0) + _PRIOR_ERRORS)
    return variance


def _own_variances(own: Trends, counting: Array) -> tuple[Array, Array]:
    """The parts of each region's squared scale: one for any size, and one for small counts.

    All regions teach their two coefficients, and each region's own errors a factor on both.
    """
    squares, (_, horizon, width) = own.errors**2, own.errors.shape
    weights = _relevance(squares)
    # Before any error is seen, a count has 1.5 times Poisson's variance.
    usual = np.array([_DRIFT**2 * np.arange(1, horizon + 1), np.full(horizon, 1.5)])[
        :, None, :, None
    ]
    usual *= 1.01 - 1 / width  # The rest is in the shared curve.
    coefficients, regressors = usual, np.array([np.ones(counting.shape), counting])
    for _ in range(15):
        parts = coefficients * regressors
        variance = parts.sum(axis=0)
        shares = weights * parts / variance
        seen = (shares * _capped(squares, variance) / variance).sum(axis=(1, 3), keepdims=True)
        count = shares.sum(axis=(1, 3), keepdims=True)
        coefficients = (coefficients * seen + _PRIOR_ERRORS * usual) / (count + _PRIOR_ERRORS)
    parts = coefficients * regressors
    factors = _variance(squares / parts.sum(axis=0), np.ones((horizon, width))).mean(axis=0)
    return factors * parts[0, -1], factors * parts[1, -1]


def _student(paths: int, horizon: int, width: int, rng: np.random.Generator) -> Array:
    """Errors of scale 1: some that add up from week to week, and some that are independent."""
    half, weeks = (paths + 1) // 2, np.arange(horizon)
    steps = np.tril(0.7 ** abs(weeks[:, None] - weeks)).cumsum(axis=0)
    normals = rng.standard_normal((2, half, horizon, width))
    normals[0] = steps / np.linalg.norm(steps, axis=1, keepdims=True) @ normals[0]
    errors = normals / np.sqrt(rng.chisquare(_DEGREES, (half, 1, width)) / _DEGREES)
    return np.concatenate([errors, -errors], axis=1)[:, :paths]
