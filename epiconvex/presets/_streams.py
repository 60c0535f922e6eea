"""One epidemic behind several streams, and one stream behind another."""

from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex import Model, Posterior
from epiconvex._types import Array, Form
from epiconvex.presets import _smoothness
from epiconvex.presets._adaptive import smooth_R, stabilised_R
from epiconvex.presets._observations import fidelity, next_sd, next_tails, noise, standardised
from epiconvex.presets._papers import nonnegative_R
from epiconvex.presets._weekdays import with_weekdays

_RIGID = 1e-4  # the sd of a change that must not happen
_USUAL_DRIFT = 0.03  # of a logarithm, in a week
_LEAST_CHANCE, _GUESSED_PAST = 0.01, 0.2  # sd of log infections


def streams(form: Form = "instantaneous") -> Model:
    """The model of `fit_streams`. It learns each stream's noise and drift, and R's smoothness.

    By day of `x.dates`, terms see `R`, `infections`, `log_infections` and `log_renewal`; by day
    and stream, in the order of `x.streams`, `log_ratio`, `log_fitted` and `log_weekday`; by week
    and stream, `ratio_knots`; and by observation, `expected` beside the data `observed` and
    `source`. The days start before the first observation, and end with the forecast.

    Args:
        form: The renewal equation.
    """
    return _reported(
        Model(form, interval="posterior", name="streams")
        .with_signal("stabilised_R", stabilised_R)
        .with_term("renewal", renewal, learn=_chance)
        .with_term("smooth_R", smooth_R, learn=_smoothness.turns)
        .with_term("anchor", anchor)
        .with_constraint("nonnegative_R", nonnegative_R)
    )


def ratio() -> Model:
    """The model of `fit_ratio`: the second stream is the first, scaled and then delayed.

    Terms see `log_ratio`, `log_fitted`, `log_weekday`, `ratio_knots` and `expected`, as in
    `streams`; `mean_delay` by day; and `delay_knots`, which holds the logarithms of a gamma law's
    mean and shape for every fourth week.
    """
    return _reported(Model(interval="posterior", name="ratio").with_term("delay", steady_delay))


def _reported(model: Model) -> Model:
    model = model.with_term("fidelity", fidelity, learn=noise)
    return with_weekdays(model.with_term("smooth_ratio", smooth_ratio, learn=_drift))


def renewal(x: Any) -> Any:
    """Σ (log infections - log renewal)² / (the variance of chance)"""
    return standardised(x, x.log_infections - x.log_renewal, _renewal_sd)


def anchor(x: Any) -> Any:
    """the ratio of the reference stream is 1, and R is faintly pulled to 1"""
    pinned = x.ratio_knots[0, x.reference] / _RIGID
    return cp.square(pinned) + 0.01 * cp.sum_squares(x.stabilised_R)


def smooth_ratio(x: Any) -> Any:
    """Σ (the weekly change of log ratio)² / d², with heavy tails; none for a constant ratio"""
    return standardised(x, x.ratio_knots[1:] - x.ratio_knots[:-1], _ratio_sd)


def steady_delay(x: Any) -> Any:
    """the delay does not change, and its sd is near half of its mean"""
    changes, first = x.delay_knots[1:] - x.delay_knots[:-1], x.delay_knots[0]
    return cp.sum_squares(changes / _RIGID) + cp.sum_squares((first - np.log([10, 4])) / [2, 0.5])


def _renewal_sd(v: Any) -> Array:
    return v.learnt.get("renewal_sd", _chance(v, None)["renewal_sd"])


def _chance(v: Any, posterior: Posterior | None) -> dict[str, Any]:
    """There are at least as many infections as any stream counts, which bounds their chance."""
    variance = _LEAST_CHANCE**2 + (_GUESSED_PAST * v.guessed_infectors) ** 2
    if v.counts_people.any():
        counted = v.log_renewal + v.log_ratio[:, v.counts_people].max(axis=1)
        variance = variance + 0.3 / (np.exp(counted) + 0.05)
    return {"renewal_sd": np.sqrt(variance)}


def _ratio_sd(v: Any) -> Array:
    shape = (len(v.ratio_knots) - 1, v.drifts.size)
    sd = v.learnt.get("drift", _USUAL_DRIFT) * np.sqrt(v.learnt.get("drift_tails", np.ones(shape)))
    return np.where(v.drifts, sd, _RIGID)


def _drift(v: Any, posterior: Posterior) -> dict[str, Any]:
    """Heavy tails let testing change within weeks, and hold still for months."""
    streams, steps = v.drifts.size, len(v.ratio_knots) - 1
    now = v.learnt.get("drift", np.full(streams, _USUAL_DRIFT))
    tails = v.learnt.get("drift_tails", np.ones((steps, streams)))
    groups = np.tile(np.arange(streams), steps)
    return {
        "drift": next_sd(posterior, "smooth_ratio", groups, now, _USUAL_DRIFT),
        "drift_tails": next_tails(posterior, "smooth_ratio", tails, 2),
    }
