"""Learns a law's parameters from what each report would be without itself.

The residuals of a fit are too small and too round, since the fit follows them. Leave-one-out
means follow from the leverages, and their own uncertainty is integrated out.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from epiconvex._model.laws.likelihood import Density, Likelihood, Parameters, Reports
from epiconvex._types import Array

_NODES = special.ndtri((np.arange(12) + 0.5) / 12)[:, None]
_NODES /= _NODES.std()
_MOST_LEVERAGE = 0.95
_FARTHEST = 6.0  # standard deviations of a prior
_SEARCH_STEPS, _NUDGE, _SMALL_GAIN = 12, 1e-5, 1e-3


def around(means: Array, variances: Array) -> Array:
    """Equally likely values of normal means, a row each."""
    return means + np.sqrt(variances) * _NODES


def predictive_log(density: Density, means: Array) -> Array:
    """Each report's log density, averaged over the rows of `means`."""
    return np.asarray(special.logsumexp(density.log(means), axis=0) - np.log(len(means)))


def left_out(reports: Reports, density: Density, variances: Array) -> Array:
    """Each report's mean as the other reports have it, by one Newton step. See `around`."""
    slope, _, information = density.score()
    leverage = np.clip(variances * information, 0, _MOST_LEVERAGE)
    without = leverage / (1 - leverage) / information
    return around(reports.means - without * slope, without)


def first_parameters(likelihood: Likelihood, reports: Reports) -> dict[str, float]:
    """The best of some draws from the priors, for the search to start from."""
    size = len(likelihood.priors)
    points = np.random.default_rng(0).standard_normal((30 * size, size))
    costs = [_costs(z, likelihood, reports, reports.means[None]).sum() + z @ z / 2 for z in points]
    return _at(points[np.argmin(costs)], likelihood) if costs else {}


def best_parameters(
    likelihood: Likelihood, reports: Reports, means: Array, start: Parameters
) -> dict[str, float]:
    """The mode of their posterior, in coordinates in which each prior is a standard normal.

    The steps are those of Berndt, Hall, Hall and Hausman, which are not slowed by the narrow
    valley between an exponent and a scale.
    """
    priors = likelihood.priors.items()
    point = np.array([special.ndtri(prior.cdf(start[name])) for name, prior in priors])
    point, unit = point.clip(-_FARTHEST, _FARTHEST), np.eye(len(priors))
    costs = _costs(point, likelihood, reports, means)
    for _ in range(_SEARCH_STEPS if priors else 0):
        moved = [_costs(point + _NUDGE * each, likelihood, reports, means) for each in unit]
        slopes = (np.array(moved) - costs) / _NUDGE
        gradient = slopes.sum(axis=1) + point
        step = np.linalg.lstsq(slopes @ slopes.T + unit, -gradient)[0]
        if -gradient @ step < _SMALL_GAIN:
            break
        for share in 0.5 ** np.arange(8):
            trial = (point + share * step).clip(-_FARTHEST, _FARTHEST)
            found = _costs(trial, likelihood, reports, means)
            if found.sum() + trial @ trial / 2 < costs.sum() + point @ point / 2:
                point, costs = trial, found
                break
        else:
            break
    return _at(point, likelihood)


def _at(point: Array, likelihood: Likelihood) -> dict[str, float]:
    priors = zip(likelihood.priors.items(), special.ndtr(point), strict=True)
    return {name: float(prior.ppf(level)) for (name, prior), level in priors}


def _costs(point: Array, likelihood: Likelihood, reports: Reports, means: Array) -> Array:
    with np.errstate(all="ignore"):
        logs = predictive_log(likelihood.density(reports, _at(point, likelihood)), means)
    # The logarithm flattens the costs of absurd parameters, which would overflow the search.
    costs = -np.nan_to_num(logs, nan=-1e300, neginf=-1e300)
    return np.where(costs > 100, 100 + 100 * np.log(np.maximum(costs, 100) / 100), costs)


def next_correlation(
    now: float, scores: Array, leverages: Array, shared: Array, steps: Array
) -> float:
    """The correlation at which neighbours' residuals go together as much as the fit leaves them.

    Args:
        now: The present one.
        scores: The standardised residuals.
        leverages: The posterior variance of each.
        shared: The posterior covariance of each with the next.
        steps: Whether each report and the next are single days in a row.
    """
    if steps.sum() < 10:
        return 0.0
    products = (scores[1:] * scores[:-1] + shared)[steps].mean()
    found = products / (scores**2 + leverages).mean()
    # That is a step of EM, which is slow by the share of the answer that the fit itself supplies.
    return float(np.clip(now + 2 * (found - now), -0.8, 0.9))
