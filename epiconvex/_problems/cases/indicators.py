"""Paper 1's indicators of a fit, over its last 56 days."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError
from epiconvex._files import plain
from epiconvex._model.initial import initial_growth
from epiconvex._model.model import declaration_of, without_weekly
from epiconvex._problems.cases.classical import cori
from epiconvex._problems.cases.record import FitRecord
from epiconvex._problems.cases.task import solve
from epiconvex._types import Array

_DAYS = 56
_LONGEST_SHIFT = 12  # EpiEstim's lag is looked for up to this many days, and a delay's mean.
_HELPS_BELOW = 0.9  # A correction that leaves more of the scatter than this has fitted mere noise.
# Below these, Cori's prior of mean 5 and sd 5 moves the estimate by about a tenth or more.
_FEW_INFECTORS, _FEW_CASES = 2, 10
# A series starts with its epidemic if its first days have fewer cases than this and its second week
# more, and if two measures of its growth agree to within this share. Both are judgements.
_FIRST_CASES, _AGREEMENT = 50, 0.3


def indicators(fit: FitRecord) -> dict[str, float | str | None]:
    """None stands for an indicator that this curve does not define."""
    if fit._indicators is None:
        counts, corrected = fit._task.curve.counts, fit.table["bias_corrected"].to_numpy()
        epiestim = epiestim_R(fit).to_numpy()
        recent = np.where(np.arange(counts.size) >= counts.size - _DAYS, epiestim, np.nan)
        lag = fit.delay.mean if fit.delay else 0
        shift, distance = best_shift(fit.table["R"].to_numpy(), recent, 0, _LONGEST_SHIFT + lag)
        growth, efficiency = _starting_growth(fit), _efficiency(fit)
        advice = (
            "The reports show next to no weekday pattern. The preset with weekly=False "
            "(--no-weekly) is simpler, and on average no less accurate."
        )
        fit._indicators = plain(
            {
                "R_epiestim": epiestim[-1],
                "shift": shift,
                "shift_rmse": distance,
                "variability_observed": _variability(counts),
                "variability_corrected": _variability(corrected),
                "efficiency": efficiency,
                "advice": advice if efficiency > _HELPS_BELOW else None,
                "initial_growth": growth,
                "R0": fit.serial_interval.reproduction_number(growth),
            }
        )
    return dict(fit._indicators or {})


def epiestim_R(fit: FitRecord) -> pd.Series:
    """Cori's estimate on the cleaned counts, NaN where it says little about them.

    That is until the series spans most infectors, and wherever its prior outweighs the cases.
    """
    interval, curve = fit.serial_interval, fit._task.curve
    table = cori(pd.Series(curve.counts / curve.one_case, fit.table.index), interval)
    R = table["R"]
    # The gamma posterior's rate counts the window's infectors, and its shape the cases.
    infectors = R / table["R_sd"] ** 2
    informed = (infectors >= _FEW_INFECTORS) & (infectors * np.maximum(R, 1) >= _FEW_CASES)
    window_starts = np.arange(len(R)) - 6
    return R.where(informed & (window_starts >= interval.mean + 2 * interval.sd))


def _starting_growth(fit: FitRecord) -> float:
    """Paper 1's [J] where the series starts with its epidemic, and NaN where it does not.

    [J] is the growth of the running total, which is that of the epidemic only if next to no case
    came before. On any other curve it is an artefact, and the daily counts grow at another rate.
    """
    cases = fit._task.curve.counts / fit._task.curve.one_case
    cases = cases[np.argmax(cases > 0) :]
    growth, first, second = initial_growth(cases), cases[2:9].sum(), cases[9:16].sum()
    if cases.size < 16 or np.median(cases[:3]) > _FIRST_CASES or not first or second < _FIRST_CASES:
        return np.nan
    return growth if abs(np.log(second / first) / 7 - growth) <= _AGREEMENT * growth else np.nan


def best_shift(early: Array, late: Array, least: float, most: float) -> tuple[float, float]:
    """The delay of `late` behind `early` that gives the least RMSE, and that RMSE.

    This is paper 1's [14], on a grid of hundredths of a day.
    """
    days = np.flatnonzero(np.isfinite(late))
    shifts = np.arange(least, most + 0.005, 0.01)
    moved = np.interp(days - shifts[:, None], np.arange(early.size), early)
    squares = (moved - late[days])[:, np.isfinite(moved).all(axis=0)] ** 2
    if not squares.size:
        return np.nan, np.nan
    errors = np.sqrt(squares.mean(axis=1))
    best = np.argmin(errors + 1e-9 * abs(shifts))  # Of equal errors, the least shift wins.
    return round(float(shifts[best]), 2), float(errors[best])


def _variability(counts: Array) -> float:
    """Paper 1's [15]: the changes from day to day, as a share of the counts."""
    total = counts[-_DAYS:].sum()
    return float(abs(np.diff(counts[-_DAYS - 1 :])).sum() / total) if total else np.nan


def _efficiency(fit: FitRecord) -> float:
    """Paper 1's [13]: the residuals' size, over their size in a fit without weekly correction.

    It is undefined where the restored curve is an unknown of the model. Without the correction,
    that curve follows the weekday pattern itself, so the worse fit has the smaller residuals.
    """
    declared = declaration_of(fit.model)
    if declared.weekly == "none" or "restored" in declared.unknowns:
        return np.nan
    if fit._task.curve.pooled[-_DAYS:].all():
        return np.nan
    try:
        raw = solve(replace(fit._task, model=without_weekly(fit.model)).loosened(1e-3))
    except EpiconvexError:  # The model's constraints may need weekly factors.
        return np.nan
    before, after = (
        np.linalg.norm(np.asarray(curves["bias_corrected"] - curves["restored"])[-_DAYS:])
        for curves in (raw.values, fit.table)
    )
    # Without noise, the ratio would be one of rounding errors.
    return float(after / before) if before > 1e-6 * fit._task.curve.scale[-1] else np.nan
