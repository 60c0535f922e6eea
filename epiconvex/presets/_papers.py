"""Energies (5) and (7) of Alvarez, Morel and Morel, Biology 11(4):540, 2022."""

import cvxpy as cp
import numpy as np

from epiconvex import Context, Model
from epiconvex._model.model import as_preset
from epiconvex._types import Form

_LAST_DOUBLING = 20  # A weight λ of 2^20 is an equality in all but name.
_PERIOD_DAYS = 56  # The paper's energy (5) fits the weekly factors to so many last days.


def epiinvert(
    form: Form = "case", *, w_R: float = 5.0, w_q: float = 5.0, weekly: bool = True
) -> Model:
    """Energy (7) under the constraints (8): drifting weekly factors and free festive days.

    Args:
        form: The renewal equation.
        w_R: The weight of `smooth_R`.
        w_q: The weight of `smooth_q`.
        weekly: Whether to correct the weekly bias.
    """
    model = (
        Model(form, weekly="drifting" if weekly else "none", name="epiinvert")
        .with_term("fidelity", fidelity)
        .with_term("smooth_R", smooth_R, weight=w_R)
        .with_term("smooth_q", smooth_q, weight=w_q)
        .with_term("festive_totals", festive_totals)
        .with_constraint("cases", cases, block="q")
        .with_constraint("restored_cases", restored_cases, block="R", optional=True)
    )
    return as_preset(with_bounds(model), fitted_by="fit")


def periodic(form: Form = "case", *, w_R: float = 5.0, weekly: bool = True) -> Model:
    """Energy (5) under the constraint (6): seven weekly factors, from the last 56 days.

    Festive days, where given, are treated as in `epiinvert`.

    Args:
        form: The renewal equation.
        w_R: The weight of `smooth_R`.
        weekly: Whether to correct the weekly bias.
    """
    model = (
        Model(
            form, weekly="periodic" if weekly else "none", weekly_days=_PERIOD_DAYS, name="periodic"
        )
        .with_term("fidelity", fidelity)
        .with_term("smooth_R", smooth_R, weight=w_R)
        .with_term("festive_totals", festive_totals)
        .with_constraint("cases", recent_cases, block="q")
    )
    return as_preset(with_bounds(model), fitted_by="fit")


def with_bounds(model: Model) -> Model:
    """R and the counts cannot be negative, and q is kept away from 0 since it divides."""
    return (
        model.with_constraint("nonnegative_R", nonnegative_R)
        .with_constraint("positive_q", positive_q)
        .with_constraint("nonnegative_counts", nonnegative_counts)
    )


# The docstring of each function below is its formula, which `print(model)` shows. In them, i0 is
# `x.observed`, i_f is `x.festive_corrected`, î is `x.bias_corrected` and m is `x.scale`.


def nonnegative_R(x: Context) -> cp.Constraint:
    """R ≥ 0"""
    return x.R >= 0


def positive_q(x: Context) -> cp.Constraint:
    """q ≥ 0.01"""
    return x.q >= 0.01


def nonnegative_counts(x: Context) -> cp.Constraint:
    """i_f ≥ 0"""
    return x.festive_corrected >= 0


def fidelity(x: Context) -> cp.Expression:
    """Σ ((î - restored) / m)²"""
    return cp.sum_squares(x.residual)


def smooth_R(x: Context) -> cp.Expression:
    """Σ (R_t - R_{t-1})²"""
    return cp.sum_squares(cp.diff(x.R))


def smooth_q(x: Context) -> cp.Expression:
    """Σ (q_t - q_{t-7})²"""
    return cp.sum_squares(x.q[7:] - x.q[:-7])


def festive_totals(x: Context) -> cp.Expression | float:
    """Σ λ ((Σ i_f - Σ i0) / m)² over festive spans, λ = 2^(age - 2)"""
    if not x.festive_days.size:
        return 0
    # The longer ago a festive day was, the surer it is that its late reports are all in.
    age = len(x.observed) - 1 - x.festive_days
    strength = np.where(age > 0, 2.0 ** np.minimum(age - 2, _LAST_DOUBLING), 0)
    moved = x.festive_spans @ (x.festive_corrected - x.observed)
    return cp.sum_squares(cp.multiply(np.sqrt(strength) / x.scale[x.festive_days], moved))


def cases(x: Context) -> cp.Constraint:
    """Σ î = Σ i_f in each 14 days"""
    return x.windows(14) @ (x.bias_corrected - x.festive_corrected) == 0


def restored_cases(x: Context) -> cp.Constraint | list[cp.Constraint]:
    """Σ restored = Σ î in each 14 days"""
    windows = x.windows(14, steady=True)
    return windows @ (x.restored - x.bias_corrected) == 0 if windows.shape[0] else []


def recent_cases(x: Context) -> cp.Constraint:
    """Σ î = Σ i_f over the last 56 days"""
    return x.windows(_PERIOD_DAYS)[-1:] @ (x.bias_corrected - x.festive_corrected) == 0
