"""The reports of a date and a delay: the date's size, times a delay law that changes."""

import cvxpy as cp
import numpy as np
from scipy import special

from epiconvex import Context, Model, Scale, Values
from epiconvex._model.laws.scales import Student
from epiconvex._model.model import as_preset
from epiconvex._types import Array
from epiconvex.presets._noise import BY_SOURCE
from epiconvex.presets._regions import innovations

# The constants were chosen on the simulations of benchmarks/nowcast.py, and those of the drift on
# German admissions up to 2021-11-21 too.
_GROWTH_CORRELATION = 0.9  # This is the autocorrelation of the trend's growth over a week.
_DRIFT_CORRELATION = 0.7  # This is that of the drift from one knot to the next.
_USUAL_TURNING = 0.05  # This is the prior median of the scale of `smooth_trend`.
_FADING = 1.9  # A rise fades at up to this multiple of that scale per week.


def nowcast() -> Model:
    """The model of `nowcast`. The logarithm of a cell's mean is a sum of these unknowns.

    | unknown | by |
    | --- | --- |
    | `log_size` | reference date; it strays from `trend` and `size_weekday` |
    | `log_law` | delay |
    | `reference_weekday`, `report_weekday` | weekday, and knots of the delay |
    | `drift` | knots of the report date, and of the delay |
    | `pace` | knots of the report date; what it brings forward is missing at later delays |
    | `shock` | report date |

    Each has a normal or a Student prior, whose scale is learnt. `x.observed` and `x.expected` have
    an entry per cell, and `x.step` is the length of a period in days.
    """
    by_delay = Scale(0.1, by_column=True)
    model = (
        Model(name="nowcast")
        # No report is an outlier, since a batch counts in the eventual total too.
        .with_observation("fidelity", None, lambda x: x.expected, law="normal", scale=BY_SOURCE)
        .with_prior("stray_size", stray_size, law=Student(4), scale=Scale(0.05))
        # A short outbreak turns tens of times as sharply as a long wave, so this prior is wide.
        .with_prior("smooth_trend", smooth_trend, scale=Scale(_USUAL_TURNING, spread=1.5))
        .with_prior("smooth_law", smooth_law, law=Student(2), scale=Scale(0.3))
        .with_prior("reference_weekdays", reference_weekdays, scale=by_delay)
        .with_prior("report_weekdays", report_weekdays, scale=by_delay)
        .with_prior("steady_law", steady_law, scale=by_delay)
        .with_prior("steady_pace", steady_pace, scale=Scale(0.25, spread=1))
        .with_prior("shocks", shocks, scale=Scale(0.1, spread=1.2))
        .with_term("anchor", anchor)
    )
    return as_preset(model, fitted_by="nowcast")


def stray_size(x: Context) -> cp.Expression:
    """log size - trend - its weekday's factor"""
    return x.log_size - x.trend - x.size_weekday[x.weekday]


def smooth_trend(x: Context) -> cp.Expression:
    """the weekly change in the trend's growth, which fades sooner in a sharp outbreak"""
    growth, weeks = x.trend[1:] - x.trend[:-1], x.step / 7

    def correlation(v: Values) -> Array:
        turning = v.learnt.get("smooth_trend.scale", _USUAL_TURNING)
        # A steep rise must end soon, but a decline may last until no case is left.
        rising = special.expit(np.diff(v.trend) / weeks)
        return np.exp(-weeks * np.hypot(np.log(_GROWTH_CORRELATION), _FADING * turning * rising))

    # The first growth has the variance of any other, or a steep line would cost nothing.
    first = x.frozen(lambda v: np.sqrt(1 - correlation(v)[0] ** 2)) * growth[:1]
    later = growth[1:] - cp.multiply(x.frozen(lambda v: correlation(v)[:-1]), growth[:-1])
    return cp.hstack([first, later]) / weeks**1.5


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
    return innovations(x.drift.shape[0], _DRIFT_CORRELATION) @ x.drift


def steady_pace(x: Context) -> cp.Expression:
    """the change in the log hazard of being reported, which lasts"""
    return x.pace - np.eye(x.pace.size, k=-1) @ x.pace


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
