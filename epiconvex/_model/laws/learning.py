"""Learns a law's parameters from what each report would be without itself.

The residuals of a fit are too small and too close to normal, since the fit follows them.
Leave-one-out means follow from the leverages, and their own uncertainty is integrated out.

A `point` here holds the parameters as normal scores under their priors, with a row for each source.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from epiconvex._model.laws.likelihood import Density
from epiconvex._model.laws.non_normal import NonNormal
from epiconvex._model.observed import Reports
from epiconvex._types import Array

# These are equally likely values of a standard normal law, scaled to its exact variance.
_NODES = special.ndtri((np.arange(12) + 0.5) / 12)[:, None]
_NODES /= _NODES.std()
_MOST_LEVERAGE = 0.95  # At a leverage of 1, the leave-one-out variance would be infinite.
_FARTHEST = 6.0  # The search stays within this many standard deviations of each prior.
_DIFFERENCE = 1e-5  # This is the step of the finite differences in the parameters.
# The search ends after so many steps, or once a step promises less log density than this.
_SEARCH_STEPS, _SMALL_GAIN = 12, 1e-4


def left_out(reports: Reports, density: Density, variances: Array) -> Array:
    """Equally likely values of each report's mean, as the other reports have it; a row each.

    `variances` are the posterior's. One Newton step takes the report itself out of them.
    """
    slope, _, information = density.score()
    leverage = np.clip(variances * information, 0, _MOST_LEVERAGE)
    variances = leverage / (1 - leverage) / information
    return np.asarray(reports.means - variances * slope + np.sqrt(variances) * _NODES)


def first_parameters(law: NonNormal, reports: Reports) -> Array:
    """For each source, the best of 30 draws from the priors per parameter, to start a search."""
    size, sources = len(law.likelihood.priors), len(law.observed.sources)
    candidates = np.random.default_rng(0).standard_normal((30 * size, size))
    points = (np.tile(candidate, (sources, 1)) for candidate in candidates)
    totals = [_totals(law, z, _costs(law, z, reports, reports.means[None])) for z in points]
    return np.asarray(candidates[np.argmin(totals, axis=0)])


def best_parameters(
    law: NonNormal, reports: Reports, means: Array, start: Array
) -> tuple[Array, Array]:
    """The mode of the parameters' posterior, and its precision matrix, for each source.

    The curvature is the outer product of the reports' gradients, which is not slowed by the narrow
    valley between an exponent and a scale (Berndt, Hall, Hall and Hausman, "Estimation and
    inference in nonlinear structural models", Annals of Economic and Social Measurement, 1974).
    """
    point, identity = start.clip(-_FARTHEST, _FARTHEST), np.eye(start.shape[1])
    members = law.observed.source == np.arange(len(point))[:, None]
    costs = _costs(law, point, reports, means)
    for _ in range(_SEARCH_STEPS):
        moved = [_costs(law, point + shift, reports, means) for shift in _DIFFERENCE * identity]
        slopes = (np.array(moved) - costs) / _DIFFERENCE
        gradient = members @ slopes.T + point
        precision = np.array([slopes[:, rows] @ slopes[:, rows].T + identity for rows in members])
        step = -np.einsum("sij,sj->si", np.linalg.pinv(precision), gradient)
        searching = -(gradient * step).sum(axis=1) >= _SMALL_GAIN
        before = point
        for length in 0.5 ** np.arange(8):  # Each source halves its step until it gains.
            if not searching.any():
                break
            trial = (point + length * step * searching[:, None]).clip(-_FARTHEST, _FARTHEST)
            trial_costs = _costs(law, trial, reports, means)
            better = _totals(law, trial, trial_costs) < _totals(law, point, costs)
            point = np.where(better[:, None], trial, point)
            costs, searching = np.where(better @ members, trial_costs, costs), searching & ~better
        if np.array_equal(point, before):
            break
    return point, precision


def _totals(law: NonNormal, point: Array, costs: Array) -> Array:
    """The negative log posterior of each source's parameters."""
    return np.bincount(law.observed.source, costs, len(point)) + (point**2).sum(axis=1) / 2


def _costs(law: NonNormal, point: Array, reports: Reports, means: Array) -> Array:
    """The negative log density of each report, averaged over the rows of `means`."""
    priors = zip(law.likelihood.priors.items(), special.ndtr(point).T, strict=True)
    parameters = {name: prior.ppf(level) for (name, prior), level in priors}
    with np.errstate(all="ignore"):
        logs = law.density_at(reports, parameters).log(means)
        logs = special.logsumexp(logs, axis=0) - np.log(len(means))
    # The logarithm flattens the costs of absurd parameters, which would overflow the search.
    costs = -np.nan_to_num(logs, nan=-1e300, neginf=-1e300)
    return np.where(costs > 100, 100 + 100 * np.log(np.maximum(costs, 100) / 100), costs)
