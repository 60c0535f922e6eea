"""A model that tunes itself: paper 2's observation model (4), with the true incidence unknown.

Every term is a sum of squared errors over their standard deviations, which are learnt.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex import Context, Model, Values
from epiconvex._types import Array, Form
from epiconvex.presets import _smoothness, _variances
from epiconvex.presets._observations import standardised
from epiconvex.presets._papers import bounded


def adaptive(form: Form = "case", *, weekly: bool = True) -> Model:
    """Learns the noise law and the smoothness of R and q, and gives posterior intervals.

    Args:
        form: The renewal equation.
        weekly: Whether to correct the weekly bias.
    """
    return bounded(
        Model(form, weekly="drifting" if weekly else "none", interval="posterior", name="adaptive")
        .with_unknown("restored", block="R", start=weekly_mean)
        .with_unknown("past_factor", 1, block="R", start=0.1)
        .with_signal("renewal", lambda x: x.renew(x.R, x.restored, past=x.past_factor[0]))
        .with_signal("stabilised_R", stabilised_R)
        .with_signal("expected_reports", lambda x: x.restored / x.q)
        .with_signal("inverse_q", lambda x: 1 / x.q)
        .with_term("fidelity", fidelity, learn=_variances.noise)
        .with_term("renewal", renewal, learn=_variances.strays)
        .with_term("smooth_R", smooth_R, learn=_smoothness.bends)
        .with_term("smooth_q", smooth_q, learn=_variances.drift)
        .with_term("guessed_past", guessed_past)
        .with_term("anchor", anchor)
        .with_term("festive_shape", festive_shape)
        .with_constraint("cases", cases, block="q")
        .with_constraint("nonnegative_restored", nonnegative_restored)
        .with_constraint("nonnegative_past", nonnegative_past)
    )


def weekly_mean(v: Values) -> Array:
    return np.convolve(np.pad(v.observed, 3, mode="reflect"), np.full(7, 1 / 7), mode="valid")


def stabilised_R(x: Context) -> Any:
    """L = 1.5 log((R + 0.5) / 1.5): as R - 1 near 1, and as log R far above"""
    return 1.5 * cp.log((x.R + 0.5) / 1.5)


def fidelity(x: Context) -> Any:
    """Σ (i0 - μ)² / ((1 - share) (c1 μ + c2 μ²)) over reports, μ = restored / q"""
    return standardised(x, x.reports @ (x.observed - x.expected_reports), _variances.report_sd)


def renewal(x: Context) -> Any:
    """Σ (restored - renewal)² / (share (c1 renewal + c2 renewal²))"""
    return standardised(x, x.restored - x.renewal, _variances.renewal_sd)


def smooth_R(x: Context) -> Any:
    """Σ (ΔL_{t+1} - ρ ΔL_t + ω (L_t - mean L))² / s_t²"""
    rho, omega, pull = (x.frozen(_smoothness.dynamics)[k] for k in range(3))
    slope = cp.diff(x.stabilised_R)
    surprise = slope[1:] - rho * slope[:-1] + omega * x.stabilised_R[1:-1] - pull
    first = cp.sqrt(1 - rho**2) * slope[:1]  # which gives it the variance of any other slope
    return standardised(x, cp.hstack([first, surprise]), _smoothness.bend_sd)


def smooth_q(x: Context) -> Any:
    """Σ (q_t - q_{t-7})² / (d q_t)²"""
    return standardised(x, x.q[7:] - x.q[:-7], _variances.drift_sd)


def guessed_past(x: Context) -> Any:
    """(past_factor - 1)², where 0 is the true start of an outbreak"""
    return cp.sum_squares(x.past_factor - 1)


def anchor(x: Context) -> Any:
    """a faint pull of R and q to 1, for days without cases"""
    return 0.01 * cp.sum_squares(x.stabilised_R) + cp.sum_squares(x.q - 1) / len(x.observed)


def festive_shape(x: Context) -> Any:
    """Σ ((i_f - its span's total, shared as μ is) / m)²"""
    return cp.sum_squares((x.festive_corrected - x.frozen(_shared_totals)) / x.scale)


def cases(x: Context) -> Any:
    """the mean of 1 / q is 1 in each week"""
    weeks, spare = divmod(len(x.observed), 7)
    means = sparse.kron(sparse.eye_array(weeks), np.full((1, 7), 1 / 7), format="csr")
    return means @ x.inverse_q[spare:] == 1


def nonnegative_restored(x: Context) -> Any:
    """restored ≥ 0"""
    return x.restored >= 0


def nonnegative_past(x: Context) -> Any:
    """past_factor ≥ 0"""
    return x.past_factor >= 0


def _shared_totals(v: Values) -> Array:
    mean = np.maximum(v.expected_reports, 1e-6 * v.one_case)
    ratio = (v.reports @ v.observed) / (v.reports @ mean)
    shared = mean * (1 + v.reports.T @ (ratio - 1))
    return np.where(v.free, shared, v.observed)
