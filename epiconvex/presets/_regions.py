"""Each region's R is a shared curve, times a departure that is mostly small."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import ndimage

from epiconvex import Model, Posterior
from epiconvex._types import Array, Form
from epiconvex.presets import _smoothness
from epiconvex.presets._adaptive import smooth_R, stabilised_R
from epiconvex.presets._observations import (
    fidelity,
    next_sd,
    noise,
    standardised,
    with_learnt_sd,
)
from epiconvex.presets._weekdays import with_weekdays

# The constants were chosen on the simulations of benchmarks/maps.py.
_KEPT = 0.6  # both roots of the AR(2) process that a departure follows from knot to knot
_USUAL_DEPARTURE, _USUAL_FIELD = 0.01, 0.02
_LEAST_DEPARTURE = 0.007  # below it, the data could no longer show that a region flares
_TAIL_DEGREES, _TAIL_KNOTS = 1.5, 2.0
_SD_FACTORS = (0.7, 2.5, 1, 1.4, 0.8, 1.9, 1.2, 1.6)  # on the learnt sd, for the draws
_FIELD_KEPT, _FIELD_NEIGHBOURS = 0.7, 0.95


def regions(form: Form = "instantaneous") -> Model:
    """The model of `fit_jointly`. It learns how much to pool.

    | terms see | by |
    | --- | --- |
    | `R`, the shared curve | day of `x.dates` |
    | `regional_R`, `restored`, and the data `counts` and `infectors` | day, and `x.regions` |
    | `departure`: `log(regional_R / R)`; `field`: its part that neighbours share | 5 days, region |
    | `x.borders`, which takes the difference across each border | border, and region |

    On a large map, `x.regions` is one group of regions, and then the sum of all others.

    Args:
        form: The kind of R that is reported. The terms always see the instantaneous one.
    """
    model = (
        Model(form, weekly="none", interval="posterior", name="regions")
        .with_signal("stabilised_R", stabilised_R)
        .with_term("fidelity", fidelity, learn=_noise_and_weekdays)
        .with_term("smooth_R", smooth_R, learn=_smoothness.turns)
        .with_term("coupling", coupling, learn=_pooling)
        .with_term("steady_ends", steady_ends)
    )
    model = with_learnt_sd(model, "alike_across_borders", alike_across_borders, _USUAL_FIELD)
    return with_weekdays(with_learnt_sd(model, "shocks", shocks, 0.02, degrees=3))


def coupling(x: Any) -> Any:
    """Σ (the surprise in departure - field)² / s², with heavy tails"""
    knots = x.departure.shape[0]
    step = np.eye(knots) - _KEPT * np.eye(knots, k=-1)
    surprises = step @ step
    # The first two knots have the variances that they would have after many others.
    variance = (1 + _KEPT**2) / (1 - _KEPT**2) ** 3
    near = 2 * _KEPT / (1 + _KEPT**2)
    surprises[:2, :2] = np.linalg.inv(
        np.linalg.cholesky(variance * np.array([[1, near], [near, 1]]))
    )
    return standardised(x, surprises @ (x.departure - x.field), _departure_sd)


def alike_across_borders(x: Any) -> Any:
    """the surprise in a region's field, less the mean of its neighbours'"""
    if not x.borders.size:
        return np.zeros(0)
    knots, ties = x.field_knots.shape[0], abs(x.borders).T @ abs(x.borders)
    degrees = np.diag(ties)
    neighbours = (ties - np.diag(degrees)) / np.maximum(degrees, 1)
    step = np.eye(knots) - _FIELD_KEPT * np.eye(knots, k=-1)
    step[0, 0] = np.sqrt(1 - _FIELD_KEPT**2)
    across = np.eye(degrees.size) - _FIELD_NEIGHBOURS * neighbours
    return (step @ x.field_knots @ across[np.ix_(degrees > 0, degrees > 0)]).flatten(order="C")


def shocks(x: Any) -> Any:
    """a day on which all regions report more or less, as on a holiday"""
    return x.shock


def steady_ends(x: Any) -> Any:
    """growth is steady before the first day and after the last, and the shared size is fixed"""
    total = cp.square((x.log_shared[0] - x.first_size) / 0.1)
    for values, outside, sd in (
        (x.log_shared, x.outer_days, 0.005),
        (x.local, x.outer_knots, 0.03),
    ):
        total += cp.sum_squares(cp.diff(values, 2)[outside[2:] | outside[:-2]] / sd)
    return total


def _departure_sd(v: Any) -> Array:
    tails = v.learnt.get("departure_tails", np.ones(v.departure.shape))
    return v.learnt.get("departure_sd", _USUAL_DEPARTURE) * np.sqrt(tails) * v.spreads


def _pooling(v: Any, posterior: Posterior) -> dict[str, Any]:
    """One sd for all, and a factor on its variance for each region, which follows a few knots."""
    shape = v.departure.shape
    now = np.atleast_1d(v.learnt.get("departure_sd", _USUAL_DEPARTURE))
    tails = v.learnt.get("departure_tails", np.ones(shape))
    squares, freedom = (
        ndimage.gaussian_filter1d(each.reshape(shape), _TAIL_KNOTS, axis=0, mode="constant")
        * (np.sqrt(2 * np.pi) * _TAIL_KNOTS)
        for each in (
            posterior.residuals("coupling") ** 2 * tails.ravel(),
            1 - posterior.leverages("coupling"),
        )
    )
    sd = next_sd(posterior, "coupling", np.zeros(tails.size, int), now, _USUAL_DEPARTURE)[0]
    sd = max(sd, _LEAST_DEPARTURE)
    return {
        "departure_sd": sd,
        "departure_sd_draws": sd * np.array(_SD_FACTORS),
        "departure_tails": (_TAIL_DEGREES + squares) / (_TAIL_DEGREES + freedom),
    }


def _noise_and_weekdays(v: Any, posterior: Posterior) -> dict[str, Any]:
    """Each region's weekday factors depart from the shared ones as far as its counts show."""
    learnt, shape = noise(v, posterior), (7, len(v.regions))
    single, now = v.weekday >= 0, v.learnt.get("own_weekdays", np.zeros(shape))
    cells = (v.weekday * shape[1] + v.source)[single]
    mean, precision = v.expected[single], learnt["observation_sd"][single] ** -2.0
    weight, pull = (
        np.bincount(cells, precision * mean * each, now.size).reshape(shape)
        for each in (mean, v.observed[single] - mean)
    )
    pull, variance = pull + weight * now, 0.01
    for _ in range(20):
        found, freedom = pull / (weight + 1 / variance), weight / (weight + 1 / variance)
        variance = max((found**2).sum() / max(6 / 7 * freedom.sum(), 1), 1e-6)
    found = found.clip(np.maximum(now - 1, -5), now + 1)
    return learnt | {"own_weekdays": found - np.log(np.exp(found).mean(axis=0))}
