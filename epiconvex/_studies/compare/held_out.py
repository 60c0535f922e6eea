"""Scores one law on one series."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import date_index
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._errors import EpiconvexError
from epiconvex._model.laws.learning import around, predictive_log
from epiconvex._model.laws.likelihood import Density
from epiconvex._model.laws.likely import Likely
from epiconvex._model.model import Model
from epiconvex._problems.cases.identified import estimated_R
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.request import prepare
from epiconvex._problems.cases.task import Solution, solve
from epiconvex._types import Array

_FOLDS = 5  # coprime with 7, so each fold holds every weekday
_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Scored:
    days: pd.DataFrame
    """By the last day of each held-out report: its `log_score` and `rank`."""
    R: pd.Series
    parameters: dict[str, float]
    converged: bool


def score(cases: Any, model: Model, options: FitOptions) -> Scored:
    """Every fifth report is hidden in turn, and predicted from a fit of the rest."""
    whole = solve(prepare(cases, model, options).task)
    task, curve = whole.task.loosened(_TOLERANCE), whole.task.curve
    law, reports = _law(whole), curve.reports
    # A law's few parameters hardly depend on the hidden days. What is learnt day by day does.
    relearn = any(np.ndim(each) for key, each in whole.learnt.items() if key != "fidelity.sd")
    last_day = reports.indices[reports.indptr[1:] - 1]
    eligible = (reports @ curve.free == 0) & (last_day >= 7) & (last_day < len(curve) - 1)
    if eligible.sum() < 4 * _FOLDS:
        raise EpiconvexError(f"Only {eligible.sum()} reports can be held out. Use a longer series.")
    parts, converged = [], whole.converged
    for fold in range(_FOLDS):
        hidden = eligible & (np.arange(eligible.size) % _FOLDS == fold)
        without = task.on(curve.hiding(reports.T @ hidden > 0))
        found = solve(without) if relearn else solve(without, whole.values, whole.learnt)
        converged &= found.converged
        scores = pd.DataFrame(_predicted(whole, found), date_index(curve.dates[last_day]))
        parts.append(scores[hidden])
    names = [*law.likelihood.priors, *["correlation"] * bool(law.process)]
    return Scored(
        pd.concat(parts).sort_index(),
        pd.Series(estimated_R(whole), date_index(curve.dates)),
        {name: float(whole.learnt[f"fidelity.{name}"]) for name in names},
        converged,
    )


def _law(solution: Solution) -> Likely:
    return solution.run.energy.program.terms["fidelity"].law


def _predicted(whole: Solution, found: Solution) -> dict[str, Array]:
    """For every report of the whole curve, from the estimate and the posterior of `found`."""
    law, point = _law(whole), found.run.point
    sums, daily = whole.task.curve.reports, "expected_reports"
    reports = law.observed.reports(point.view(), sums @ point[daily])
    density = law.density(reports, found.learnt)
    with one_thread():
        jacobian = found.run.energy.whole(found.run.method).jacobian(daily, point)
        variances = found.posterior().variances(sums @ jacobian) / law.observed.unit**2
    means = around(reports.means, variances)
    return _scores(density, reports.totals, means)


def _scores(density: Density, totals: Array, means: Array) -> dict[str, Array]:
    """The probability of the whole number reported, so that counts and densities compare."""
    upper = density.cdf(totals + 0.5, means).mean(axis=0)
    lower = np.where(totals > 0.5, density.cdf(totals - 0.5, means).mean(axis=0), 0)
    with np.errstate(divide="ignore"):
        # Far in a tail the difference has no digits left, and the density is as good.
        exact = upper - lower > 1e-10
        logs = np.where(exact, np.log(np.maximum(upper - lower, 0)), predictive_log(density, means))
    share = np.random.default_rng(0).random(totals.size)
    return {"log_score": logs, "rank": lower + share * (upper - lower)}
