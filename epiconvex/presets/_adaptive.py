"""A model that tunes itself: paper 2's observation model (4), with the true incidence unknown.

The constants were chosen on benchmarks/scenarios.py and benchmarks/outbreaks.py.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex import Context, Model, Scale, Values
from epiconvex._model.laws.processes import Reverting
from epiconvex._model.laws.scales import Huber
from epiconvex._model.model import as_preset, with_scale_of_R
from epiconvex._types import Array, Form
from epiconvex.presets._noise import REPORTING, TRANSMISSION
from epiconvex.presets._papers import with_bounds


def adaptive(form: Form = "case", *, weekly: bool = True) -> Model:
    """Learns the noise law and the smoothness of R and q, and gives posterior intervals.

    Args:
        form: The renewal equation.
        weekly: Whether to correct the weekly bias.
    """
    # The factor makes this the scale of a relative change in q from one week to the next.
    drift = Scale(0.03, spread=1.5, least=0.002, times=lambda v: (v.q[7:] * v.q[:-7]) ** -0.5)
    model = (
        Model(form, weekly="drifting" if weekly else "none", name="adaptive")
        .with_unknown("restored", block="R", start=moving_average)
        .with_unknown("past_factor", 1, block="R", start=0.1)
        .with_signal("renewal", lambda x: x.renew(x.R, x.restored, past=x.past_factor[0]))
        .with_signal("inverse_q", lambda x: 1 / x.q)
        .with_observation("fidelity", None, reports, law=Huber(2), scale=REPORTING, correlated=True)
        .with_prior("renewal", lambda x: x.restored - x.renewal, law=Huber(3), scale=TRANSMISSION)
        .with_prior("smooth_q", lambda x: x.inverse_q[7:] - x.inverse_q[:-7], scale=drift)
        .with_prior("guessed_past", lambda x: x.past_factor - 1, scale=1)
        .with_term("anchor", anchor)
        .with_term("festive_shape", festive_shape)
        .with_constraint("cases", cases, block="q")
        .with_constraint("nonnegative_restored", lambda x: x.restored >= 0)
        .with_constraint("nonnegative_past", lambda x: x.past_factor >= 0)
    )
    return as_preset(with_bounds(with_smooth_R(model)), fitted_by="fit")


def with_smooth_R(model: Model) -> Model:
    """The slope of R persists, and turns back toward the mean of R. Its scale varies by day."""
    return with_scale_of_R(model, "stabilised_R", stabilised_R).with_prior(
        "smooth_R",
        lambda x: x.stabilised_R,
        scale=Scale(usual_slope, spread=1, least=0.002, memory=7, unsettled=3),
        correlated=Reverting(),
    )


def usual_slope(v: Values) -> float:
    """It is 0.021 a day for a serial interval of 6 days. With shorter ones R turns faster."""
    return 0.021 * float(np.sqrt(6 / max(v.serial_interval.mean, 2)))


def stabilised_R(x: Context) -> cp.Expression:
    """1.5 log((R + 0.5) / 1.5): as R - 1 near 1, and as log R far above"""
    return 1.5 * cp.log((x.R + 0.5) / 1.5)


def moving_average(v: Values) -> Array:
    """The counts' mean over the week around each day."""
    return np.convolve(np.pad(v.observed, 3, mode="reflect"), np.full(7, 1 / 7), mode="valid")


def reports(x: Context) -> cp.Expression:
    """the sum of restored / q over each report"""
    return x.reports @ x.expected_reports


def anchor(x: Context) -> cp.Expression:
    """a faint pull of R and q to 1, for days without cases"""
    return 0.01 * cp.sum_squares(x.stabilised_R) + cp.sum_squares(x.q - 1) / len(x.observed)


def festive_shape(x: Context) -> cp.Expression:
    """Σ ((i_f - its span's total, shared as the expected reports are) / m)²"""
    return cp.sum_squares((x.festive_corrected - x.frozen(_shared_totals)) / x.scale)


def cases(x: Context) -> cp.Constraint:
    """the mean of 1 / q is 1 in each week"""
    return weekly_means(len(x.dates)) @ x.inverse_q == 1


def weekly_means(days: int) -> sparse.csr_array:
    """A row for each whole week, counted back from the last day."""
    weeks, spare = divmod(days, 7)
    entries = np.full(7 * weeks, 1 / 7), np.arange(spare, days), 7 * np.arange(weeks + 1)
    return sparse.csr_array(entries, (weeks, days))


def _shared_totals(v: Values) -> Array:
    """The counts, with each festive span's total shared among its days as their means are."""
    if not v.free.any():
        return v.observed
    means = np.maximum(v.expected_reports, 1e-6 * v.one_case)
    ratios = (v.reports @ v.observed) / (v.reports @ means)
    # A day that is in no report keeps its mean.
    return np.where(v.free, means * (1 + v.reports.T @ (ratios - 1)), v.observed)
