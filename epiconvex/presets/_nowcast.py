"""The reports of a date and a delay: the date's size, times a delay law that changes."""

import cvxpy as cp
import numpy as np

from epiconvex import Context, Model, Scale
from epiconvex._model.laws.scales import Student
from epiconvex.presets._noise import BY_SOURCE

# Chosen on simulations, and on German admissions up to 2021-11-21.
_KEPT_GROWTH, _KEPT_DRIFT = 0.9, 0.7


def nowcast() -> Model:
    """The model of `nowcast`. The logarithm of a cell's mean is a sum of these unknowns.

    | unknown | by |
    | --- | --- |
    | `log_size` | reference date; it strays from `trend` and `size_weekday` |
    | `log_law` | delay |
    | `reference_weekday`, `report_weekday` | weekday, and knots of the delay |
    | `drift` | knots of the report date, and of the delay |
    | `shock` | report date |

    Each has a normal or a Student prior, whose scale is learnt. `x.observed` and `x.expected` have
    an entry per cell, and `x.step` is the length of a period in days.
    """
    by_delay = Scale(0.1, by_column=True)
    return (
        Model(name="nowcast")
        # No report is an outlier, since a batch counts in the eventual total too.
        .with_observation("fidelity", None, lambda x: x.expected, law="normal", scale=BY_SOURCE)
        .with_prior("stray_size", stray_size, law=Student(4), scale=Scale(0.05))
        .with_prior("smooth_trend", smooth_trend, scale=Scale(0.03))
        .with_prior("smooth_law", smooth_law, law=Student(2), scale=Scale(0.3))
        .with_prior("reference_weekdays", reference_weekdays, scale=by_delay)
        .with_prior("report_weekdays", report_weekdays, scale=by_delay)
        .with_prior("steady_law", steady_law, scale=by_delay)
        .with_prior("shocks", shocks, scale=Scale(0.05))
        .with_term("anchor", anchor)
    )


def stray_size(x: Context) -> cp.Expression:
    """log size - trend - its weekday's factor"""
    return x.log_size - x.trend - x.size_weekday[x.weekday]


def smooth_trend(x: Context) -> cp.Expression:
    """the weekly change in the trend's growth, which fades"""
    growth, weeks = x.trend[1:] - x.trend[:-1], x.step / 7
    return (growth[1:] - _KEPT_GROWTH**weeks * growth[:-1]) / weeks**1.5


def smooth_law(x: Context) -> cp.Expression:
    """the change of the log law from one delay to the next, which is largest at first"""
    changes = x.log_law[1:] - x.log_law[:-1]
    return np.diag(np.sqrt(1 + np.arange(changes.size)) / 3) @ changes


def reference_weekdays(x: Context) -> cp.Expression:
    """the effect of the reference date's weekday, and its change with the delay"""
    return _along_delays(x.reference_weekday)


def report_weekdays(x: Context) -> cp.Expression:
    """the effect of the report date's weekday, and its change with the delay"""
    return _along_delays(x.report_weekday)


def steady_law(x: Context) -> cp.Expression:
    """the law's drift, less what is kept of it from the knot before"""
    kept = _KEPT_DRIFT * np.eye(x.drift.shape[0], k=-1)
    kept[0, 0] = 1 - np.sqrt(1 - _KEPT_DRIFT**2)  # the first knot has the variance of any other
    return x.drift - kept @ x.drift


def shocks(x: Context) -> cp.Expression:
    """a report date on which all is early or late"""
    return x.shock


def anchor(x: Context) -> cp.Expression:
    """settles which unknown carries a factor that several could"""
    levels = cp.sum_squares(x.size_weekday / 0.5)
    return levels + cp.sum_squares((x.trend[0] - x.first_size) / 0.1)


def _along_delays(effects: cp.Expression) -> cp.Expression:
    """The first column, and the change from each to the next."""
    knots = effects.shape[1]
    return effects @ (np.eye(knots) - np.eye(knots, k=1))
