"""Each region's R is a shared curve, times a departure that is mostly small."""

import cvxpy as cp
import numpy as np

from epiconvex import Context, Model, Posterior, Scale, Values
from epiconvex._model.laws.scales import Huber, Student
from epiconvex._model.model import as_preset
from epiconvex._types import Array, Form
from epiconvex.presets._adaptive import with_smooth_R
from epiconvex.presets._noise import BY_SOURCE
from epiconvex.presets._streams import with_weekdays

# The constants were chosen on the simulations of benchmarks/maps.py.
_ROOT = 0.6  # A departure is an AR(2) process from knot to knot, and this is its double root.
# Below its floor, the data could no longer show that a region flares.
_DEPARTURES = Scale(0.012, least=0.007, times=lambda v: v.spreads, memory=4, variation=1.2)
# The field is autoregressive in time and across borders, with these two coefficients.
_FIELD_IN_TIME, _FIELD_ACROSS = 0.7, 0.95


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
        Model(form, weekly="none", name="regions")
        .with_observation("fidelity", None, lambda x: x.expected, law=Huber(3), scale=BY_SOURCE)
        .with_prior("coupling", coupling, scale=_DEPARTURES)
        .with_prior("alike_across_borders", alike_across_borders, scale=Scale(0.02))
        .with_prior("shocks", shocks, law=Student(3), scale=Scale(0.02))
        .with_term("steady_ends", steady_ends)
        .with_term("own_weekdays", lambda x: 0, learn=own_weekdays, description="each region's own")
    )
    return as_preset(with_weekdays(with_smooth_R(model)), fitted_by="fit_jointly")


def coupling(x: Context) -> cp.Expression:
    """the surprise in departure - field, as an AR(2) process"""
    knots = x.departure.shape[0]
    step = np.eye(knots) - _ROOT * np.eye(knots, k=-1)
    whitening = step @ step
    # The first two knots have the variances that they would have after many others.
    variance = (1 + _ROOT**2) / (1 - _ROOT**2) ** 3
    correlation = 2 * _ROOT / (1 + _ROOT**2)
    covariance = variance * np.array([[1, correlation], [correlation, 1]])
    whitening[:2, :2] = np.linalg.inv(np.linalg.cholesky(covariance))
    return whitening @ (x.departure - x.field)


def alike_across_borders(x: Context) -> cp.Expression:
    """the surprise in a region's field, less the mean of its neighbours'"""
    if not x.borders.size:
        return np.zeros(0)
    touching = abs(x.borders).T @ abs(x.borders)
    degrees = np.diag(touching)
    mean_of_neighbours = (touching - np.diag(degrees)) / np.maximum(degrees, 1)
    across = np.eye(degrees.size) - _FIELD_ACROSS * mean_of_neighbours
    in_time = innovations(x.field_knots.shape[0], _FIELD_IN_TIME) @ x.field_knots
    return (in_time @ across[np.ix_(degrees > 0, degrees > 0)]).flatten(order="C")


def innovations(size: int, correlation: float) -> Array:
    """From a stationary AR(1) process to its innovations, the first scaled to match the others."""
    matrix = np.eye(size) - correlation * np.eye(size, k=-1)
    matrix[0, 0] = np.sqrt(1 - correlation**2)
    return matrix


def shocks(x: Context) -> cp.Expression:
    """a day on which all regions report more or less, as on a holiday"""
    return x.shock


def steady_ends(x: Context) -> cp.Expression:
    """growth is steady before the first day and after the last, and the shared size is fixed"""
    total = cp.square((x.log_shared[0] - x.first_size) / 0.1)
    for values, outside, sd in (
        (x.log_shared, x.outer_days, 0.005),
        (x.local, x.outer_knots, 0.03),
    ):
        total += cp.sum_squares(cp.diff(values, 2)[outside[2:] | outside[:-2]] / sd)
    return total


def own_weekdays(v: Values, posterior: Posterior) -> dict[str, Array]:
    """Each region's weekday factors depart from the shared ones as far as its counts show.

    They are normal random effects, found by Fisher scoring. As unknowns with a prior they would tie
    all days together, and the fit would take twice as long for the same R.
    """
    shape = 7, len(v.regions)
    current = v.learnt.get("own_weekdays", np.zeros(shape))
    daily = v.weekday >= 0  # A total over several days has no weekday.
    cells, mean = (v.weekday * shape[1] + v.source)[daily], v.expected[daily]
    precision = v.learnt["fidelity.sd"][daily] ** -2.0 if "fidelity.sd" in v.learnt else 0
    information, score = (
        np.bincount(cells, precision * mean * factor, current.size).reshape(shape)
        for factor in (mean, v.observed[daily] - mean)
    )
    score, variance = score + information * current, 0.01
    for _ in range(20):  # The effects and their variance are each found from the other.
        total = information + 1 / variance
        effects = score / total
        # Of a region's seven effects only six are free, since its factors average 1.
        freedom = 6 / 7 * (information / total).sum()
        variance = max((effects**2).sum() / max(freedom, 1), 1e-6)
    # A step is at most 1, and a weekday without any report stops at a factor of exp(-5).
    effects = effects.clip(np.maximum(current - 1, -5), current + 1)
    return {"own_weekdays": effects - np.log(np.exp(effects).mean(axis=0))}
