"""How freely the R of `adaptive` may turn, learnt day by day as `_variances` learns the noise."""

from typing import Any

import numpy as np
from scipy.linalg import solveh_banded

from epiconvex import Posterior, Values
from epiconvex._types import Array

# log s_t² is a Gaussian process: a common level, plus a part that forgets over some days.
_USUAL_BEND, _LEVEL_SD, _LOCAL_SD, _LOCAL_DAYS = 0.011, 2.0, 2.2, 7
_USUAL_INTERVAL = 6  # days; with shorter generations R turns faster
# A floor for the mean of log (s_t / usual)². Where a user ties R to a basis, the rule would take
# the smoothness that results for evidence, and stiffen R until it is flat.
_STIFFEST = -3.5
_DRAWS, _UNSETTLED_DAYS = 8, 3

# ρ and ω: the share of its slope that R keeps for a day, and its pull back to its mean.
_USUAL_DYNAMICS, _DYNAMICS_SD = np.array([0.85, 0.003]), np.array([0.12, 0.005])


def bend_sd(v: Values) -> Array:
    return v.learnt.get("bend_sd", np.full(v.R.size - 1, _usual_bend(v)))


def dynamics(v: Values) -> Array:
    """ρ, ω, and ω times the mean level."""
    return v.learnt.get("dynamics", np.array([_USUAL_DYNAMICS[0], 0, 0]))


def bends(v: Values, posterior: Posterior) -> dict[str, Any]:
    """`turns`, where a quarter of the draws allow a step as large as the last days' surprise."""
    learnt = turns(v, posterior)

    def draws() -> Array:
        found = learnt["bend_sd_draws"]()
        found[::4, -_UNSETTLED_DAYS:] += 2 * _surprises(v)[-_UNSETTLED_DAYS:]
        return found

    return learnt | {"bend_sd_draws": draws}


def turns(v: Values, posterior: Posterior) -> dict[str, Any]:
    """s_t: one Newton step on log s_t², so that R may turn sharply here and be stiff there."""
    squares = posterior.residuals("smooth_R") ** 2
    freedom = 1 - posterior.leverages("smooth_R")
    # An outlier on the last days cannot be told from the start of a step, so they teach nothing.
    squares[-_UNSETTLED_DAYS:] = freedom[-_UNSETTLED_DAYS:] = 0
    now = 2 * np.log(bend_sd(v) / _usual_bend(v))
    weight = (squares + freedom) / 4
    new = _smoothed(weight, weight * now + (squares - freedom) / 2)
    if freedom.mean() > 0.5:  # Something other than this term holds most bends of R.
        new += max(_STIFFEST - new.mean(), 0)
    sd = _usual_bend(v) * np.exp(np.clip(new, now - 2, now + 2) / 2)
    return {
        "bend_sd": sd,
        "bend_sd_draws": lambda: sd * np.exp(_errors(weight) / 2),
        "dynamics": _dynamics(v, posterior),
    }


def _usual_bend(v: Values) -> float:
    return _USUAL_BEND * float(np.sqrt(_USUAL_INTERVAL / max(v.serial_interval.mean, 2)))


def _surprises(v: Values) -> Array:
    """How much farther than is usual the last four weeks' counts lie from the renewal equation."""
    found, due = (np.maximum(each, 0) + 2 * v.one_case for each in (v.bias_corrected, v.renewal))
    distances = abs(np.log(found / due))[-28:]
    return np.maximum(distances - 4 * np.median(distances), 0)


def _dynamics(v: Values, posterior: Posterior) -> Array:
    """One EM step: the expected regression of each slope on the slope and the level before."""
    level = v.stabilised_R
    days, weights, centred = level.size - 2, bend_sd(v)[1:] ** -2.0, level - level.mean()
    moments = np.zeros((3, 3))  # of three consecutive levels
    for lag in range(3):
        products = centred[lag:] * centred[: level.size - lag]
        products += posterior.covariances("stabilised_R", lag)
        for first in range(3 - lag):
            total = weights @ products[first : first + days]
            moments[first, first + lag] = moments[first + lag, first] = total
    roles = np.array([[0, -1, 1], [-1, 1, 0], [0, -1, 0]])
    gram, prior = roles @ moments @ roles.T, _DYNAMICS_SD**-2
    found = np.linalg.solve(gram[1:, 1:] + np.diag(prior), gram[1:, 0] + prior * _USUAL_DYNAMICS)
    rho, omega = np.clip(found, [0.5, 0], [0.98, 0.05])
    return np.array([rho, omega, omega * level.mean()])


def _errors(weight: Array) -> Array:
    """Draws of the error of `_smoothed`, in opposite pairs: a prior draw minus its own estimate."""
    rng, kept = np.random.default_rng(0), np.exp(-1 / _LOCAL_DAYS)
    paths = rng.standard_normal((weight.size, _DRAWS // 2))
    for day in range(1, weight.size):
        paths[day] = kept * paths[day - 1] + np.sqrt(1 - kept**2) * paths[day]
    errors = []
    for path in (_LOCAL_SD * paths + _LEVEL_SD * rng.standard_normal(_DRAWS // 2)).T:
        pull = weight * path + np.sqrt(weight) * rng.standard_normal(weight.size)
        errors.append(path - _smoothed(weight, pull))
    return np.vstack([errors, np.negative(errors)])


def _smoothed(weight: Array, pull: Array) -> Array:
    """The mean of the Gaussian process, given observations `pull / weight` of that precision."""
    kept = np.exp(-1 / _LOCAL_DAYS)
    precision = np.array([np.full(weight.size, 1 + kept**2), np.full(weight.size, -kept)])
    precision[0, [0, -1]] = 1
    precision /= _LOCAL_SD**2 * (1 - kept**2)
    precision[0] += weight
    local, response = solveh_banded(precision, np.column_stack([pull, weight]), lower=True).T
    level = (pull.sum() - weight @ local) / (weight @ (1 - response) + _LEVEL_SD**-2)
    return level + local - level * response
