"""The energy of the R package's EpiIndicators: a ratio and a shift between two smooth curves."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import cvxpy as cp
import numpy as np

from epiconvex._engine.steps.minimise import minimise
from epiconvex._engine.steps.run import Run, Settings
from epiconvex._model.binding import bind, unknown
from epiconvex._model.context import Context, Frame
from epiconvex._model.model import Model, declaration_of
from epiconvex._types import Array

_WIDTH = 0.7  # A Gaussian kernel of this sd in days interpolates daily values without a ripple.
_REACH = 4  # Beyond this many days, that kernel is below 1e-7 of its peak.
_MOST_STARTS = 36  # The R package's default range of shifts gets one for each day.
_FREE = -1e6  # This is the R package's value for an end that is not fixed.


def ratio_and_shift(f: Array, g: Array, settings: Mapping[str, float]) -> tuple[Run, Array, Array]:
    """The minimum of `Σ (r f - g(t + s))² + wr Σ (Δr)² + ws Σ (Δs)²`, its r, and `g(t + s)`.

    A value of 0 is missing. The energy is not convex in s, so the steps start from the best
    constant shift.
    """
    days, known = np.arange(f.size), f > 0
    unit_f, unit_g = np.median(f[known]), np.median(g[g > 0])
    least, most = settings["s_min"], settings["s_max"]
    lags = np.arange(np.floor(least) - _REACH, np.ceil(most) + _REACH + 1)

    def later(shift: Array | float) -> Array:
        return np.interp(np.add.outer(days, shift), days[g > 0], g[g > 0] / unit_g)

    def shifted(x: Context) -> cp.Expression:
        distances = (x.s[np.repeat(days, lags.size)] - np.tile(lags, days.size)) / _WIDTH
        kernel = cp.exp(-cp.square(distances) / 2).reshape((days.size, lags.size), order="C")
        height = 1 / _WIDTH / np.sqrt(2 * np.pi)
        return cp.multiply(later(lags), kernel) @ np.full(lags.size, height)

    def misfit(x: Context) -> cp.Expression:
        errors = cp.multiply(x.r, f / unit_f) - x.shifted
        return cp.sum_squares(cp.multiply(known.astype(float), errors))

    def ends(x: Context) -> list[cp.Constraint]:
        return [
            getattr(x, name)[day] == settings[f"{name}_{end}"] * scale
            for name, scale in (("r", unit_f / unit_g), ("s", 1))
            for end, day in (("init", 0), ("end", -1))
            if settings[f"{name}_{end}"] != _FREE
        ]

    def solve(
        model: Model, variables: dict[str, Array], signal: Callable[..., cp.Expression]
    ) -> Run:
        unknowns = {name: unknown(start, days) for name, start in variables.items()}
        program = bind(declaration_of(model), Frame(None), unknowns, {"shifted": signal}, "r")
        return minimise(program, Settings(None, 1e-4, 300, "joint"))

    ratio_only = (
        Model()
        .with_term("fidelity", misfit)
        .with_term("smooth_r", lambda x: cp.sum_squares(cp.diff(x.r)), weight=settings["wr"])
    )
    constant = {
        shift: solve(ratio_only, {"r": np.ones(f.size)}, lambda x, shift=shift: later(shift))
        for shift in np.linspace(least, most, min(int(most - least) + 1, _MOST_STARTS))
    }
    best = min(constant, key=lambda shift: constant[shift].trace[-1]["energy"])
    model = (
        ratio_only.with_term(
            "smooth_s", lambda x: cp.sum_squares(cp.diff(x.s)), weight=settings["ws"]
        )
        .with_constraint("range", lambda x: [x.s >= least, x.s <= most])
        .with_constraint("ends", ends)
    )
    solved = solve(model, {"r": constant[best].point["r"], "s": np.full(f.size, best)}, shifted)
    return solved, solved.point["r"] * unit_g / unit_f, solved.point["shifted"] * unit_g
