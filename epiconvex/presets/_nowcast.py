"""The reports of a date and a delay: the date's size, times a delay law that changes."""

from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex import Model, Posterior
from epiconvex.presets._observations import fidelity, noise, with_learnt_sd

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

    Each has a Gaussian or a Student prior, whose sd is learnt. Half of the draws let the law drift
    1.6 times as fast as it did. `x.observed` and `x.expected` have
    an entry per cell, and `x.step` is the length of a period in days.
    """
    model = (
        Model(interval="posterior", name="nowcast")
        .with_term("fidelity", fidelity, learn=_noise)
        .with_term("anchor", anchor)
    )
    model = with_learnt_sd(model, "stray_size", stray_size, 0.05, degrees=4)
    model = with_learnt_sd(model, "smooth_trend", smooth_trend, 0.03)
    model = with_learnt_sd(model, "smooth_law", smooth_law, 0.3, degrees=2)
    model = with_learnt_sd(model, "reference_weekdays", reference_weekdays, 0.1)
    model = with_learnt_sd(model, "report_weekdays", report_weekdays, 0.1)
    model = with_learnt_sd(model, "steady_law", steady_law, 0.1, factors=(1, 1.6))
    return with_learnt_sd(model, "shocks", shocks, 0.05)


def stray_size(x: Any) -> Any:
    """log size - trend - its weekday's factor"""
    return x.log_size - x.trend - x.size_weekday[x.weekday]


def smooth_trend(x: Any) -> Any:
    """the weekly change in the trend's growth, which fades"""
    growth, weeks = x.trend[1:] - x.trend[:-1], x.step / 7
    return (growth[1:] - _KEPT_GROWTH**weeks * growth[:-1]) / weeks**1.5


def smooth_law(x: Any) -> Any:
    """the change of the log law from one delay to the next, which is largest at first"""
    changes = x.log_law[1:] - x.log_law[:-1]
    return np.diag(np.sqrt(1 + np.arange(changes.size)) / 3) @ changes


def reference_weekdays(x: Any) -> Any:
    """the effect of the reference date's weekday, and its change with the delay"""
    return _along_delays(x.reference_weekday)


def report_weekdays(x: Any) -> Any:
    """the effect of the report date's weekday, and its change with the delay"""
    return _along_delays(x.report_weekday)


def steady_law(x: Any) -> Any:
    """the law's drift, less what is kept of it from the knot before"""
    kept = _KEPT_DRIFT * np.eye(x.drift.shape[0], k=-1)
    kept[0, 0] = 1 - np.sqrt(1 - _KEPT_DRIFT**2)  # the first knot has the variance of any other
    return x.drift - kept @ x.drift


def shocks(x: Any) -> Any:
    """a report date on which all is early or late"""
    return x.shock


def anchor(x: Any) -> Any:
    """settles which unknown carries a factor that several could"""
    levels = cp.sum_squares(x.size_weekday / 0.5)
    return levels + cp.sum_squares((x.trend[0] - x.first_size) / 0.1)


def _noise(v: Any, posterior: Posterior) -> dict[str, Any]:
    """No report is an outlier, since a batch counts in the eventual total too."""
    return noise(v, posterior, outlier=np.inf)


def _along_delays(effects: Any) -> Any:
    """The first column, and the change from each to the next."""
    knots = effects.shape[1]
    return effects @ (np.eye(knots) - np.eye(knots, k=1))
