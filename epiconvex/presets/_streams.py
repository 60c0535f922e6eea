"""One epidemic behind several streams, and one stream behind another."""

import cvxpy as cp
import numpy as np

from epiconvex import Context, Model, Scale, Values
from epiconvex._model.laws.scales import Huber, Student
from epiconvex._model.model import as_preset
from epiconvex._types import Array, Form
from epiconvex.presets._adaptive import weekly_means, with_smooth_R
from epiconvex.presets._noise import BY_SOURCE
from epiconvex.presets._papers import nonnegative_R

# All of these are standard deviations of logarithms, and all are judgements.
_RIGID = 1e-4  # This is for a change that must not happen.
_USUAL_DRIFT = 0.03  # A ratio usually changes by this much in a week.
_LEAST_CHANCE = 0.01  # Even very many infections stray this far from the renewal equation.
_GUESSED_PAST = 0.2  # The infections before the first day are a guess, and this uncertain.
_WEEK_MEAN, _FIRST_WEEK = 0.003, 0.5  # A week's mean factor is nearly fixed, and each day's is not.


def streams(form: Form = "instantaneous") -> Model:
    """The model of `fit_streams`. It learns each stream's noise and drift, and R's smoothness.

    By day of `x.dates`, terms see `R`, `infections`, `log_infections` and `log_renewal`; by day
    and stream, in the order of `x.streams`, `log_ratio`, `log_fitted` and `log_weekday`; by week
    and stream, `ratio_knots`; and by observation, `expected` beside the data `observed` and
    `source`. The days start before the first observation, and end with the forecast.

    Args:
        form: The renewal equation.
    """
    model = (
        Model(form, name="streams")
        .with_prior("renewal", lambda x: x.log_infections - x.log_renewal, scale=renewal_sd)
        .with_term("anchor", anchor)
        .with_constraint("nonnegative_R", nonnegative_R)
    )
    return as_preset(_reported(with_smooth_R(model)), fitted_by="fit_streams")


def ratio() -> Model:
    """The model of `fit_ratio`: the second stream is the first, scaled and then delayed.

    Terms see `log_ratio`, `log_fitted`, `log_weekday`, `ratio_knots` and `expected`, as in
    `streams`; `mean_delay` by day; and `delay_knots`, which holds the logarithms of a gamma law's
    mean and shape for every fourth week.
    """
    model = Model(name="ratio").with_term("delay", steady_delay)
    return as_preset(_reported(model), fitted_by="fit_ratio")


def _reported(model: Model) -> Model:
    """Add the streams' noise and drift. Heavy tails let a ratio jump, and then hold for months."""
    drift = Scale(
        _USUAL_DRIFT, by_column=True, times=lambda v: np.where(v.drifts, 1, _RIGID / _USUAL_DRIFT)
    )
    return with_weekdays(
        model.with_observation(
            "fidelity", None, lambda x: x.expected, law=Huber(3), scale=BY_SOURCE
        ).with_prior(
            "smooth_ratio",
            lambda x: x.ratio_knots[1:] - x.ratio_knots[:-1],
            law=Student(2, only=lambda v: v.drifts),
            scale=drift,
        )
    )


def with_weekdays(model: Model) -> Model:
    """The priors of `x.weekdays`, which holds log weekday factors by day and by source."""
    drift = Scale(0.01, spread=1.5, least=0.003, by_column=True)
    return (
        model.with_signal("weekday_factors", lambda x: cp.exp(x.weekdays))
        .with_prior("smooth_weekday", lambda x: x.weekdays[7:] - x.weekdays[:-7], scale=drift)
        .with_prior("whole_weeks", whole_weeks, scale=1)
    )


def whole_weeks(x: Context) -> cp.Expression:
    """the weekday factors average 1 in each week, and start near 1"""
    excess = weekly_means(len(x.dates)) @ x.weekday_factors - 1
    return cp.vstack([excess / _WEEK_MEAN, x.weekdays[:7] / _FIRST_WEEK])


def renewal_sd(v: Values) -> Array:
    """The sd of log infections around the renewal equation, which is larger when they are few.

    Their number is unknown, but is at least what any stream counts. So the Poisson variance of that
    count is an upper bound, and 0.3 of it is taken.
    """
    variance = _LEAST_CHANCE**2 + (_GUESSED_PAST * v.unseen_infectors) ** 2
    if v.counts_people.any():
        counted = v.log_renewal + v.log_ratio[:, v.counts_people].max(axis=1)
        variance = variance + 0.3 / (np.exp(counted) + 0.05)
    return np.sqrt(variance)


def anchor(x: Context) -> cp.Expression:
    """the ratio of the reference stream is 1, and R is faintly pulled to 1"""
    pinned = x.ratio_knots[0, x.reference] / _RIGID
    return cp.square(pinned) + 0.01 * cp.sum_squares(x.stabilised_R)


def steady_delay(x: Context) -> cp.Expression:
    """the delay does not change, and its sd is near half of its mean"""
    changes, first = x.delay_knots[1:] - x.delay_knots[:-1], x.delay_knots[0]
    # The prior of the mean is around 10 days and very wide. That of the shape is around 4.
    return cp.sum_squares(changes / _RIGID) + cp.sum_squares((first - np.log([10, 4])) / [2, 0.5])
