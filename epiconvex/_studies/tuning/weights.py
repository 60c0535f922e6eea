"""Chooses the weight of a term from the data."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd

from epiconvex._data.read.series import Cases
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_choice, check_number
from epiconvex._inference.evidence import restricted_deviance
from epiconvex._model.model import Model, declaration_of
from epiconvex._problems.cases.fitting import fit_options
from epiconvex._problems.cases.request import prepare
from epiconvex._problems.cases.task import Solution, solve
from epiconvex._studies.compare.refits import refits
from epiconvex._studies.unused import posterior_options, warn_unused

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Method = Literal["auto", "marginal_likelihood", "cross_validation"]
_FACTORS = np.logspace(-2, 2, 13)  # With three to a decade, neighbours differ about twofold.
_TOLERANCE = 1e-3  # Close weights differ little, so their fits need this many digits.


@dataclass(frozen=True, eq=False)
class WeightSelection:
    """What `select_weight` returns.

    Attributes:
        model: The model with the best weight.
        term: The term whose weight was chosen.
        weight: The best weight.
        method: `"marginal_likelihood"` or `"cross_validation"`.
        table: By weight: the `criterion`, where lower is better, and `converged`.
    """

    model: Model
    term: str
    weight: float
    method: str
    table: pd.DataFrame

    def plot(self) -> Figure:
        """The criterion against the weight."""
        from epiconvex._studies.tuning.plots import plot_criterion

        return plot_criterion(self.table, self.term, self.weight, self.method)


def select_weight(
    cases: Cases,
    model: Model | str = "epiinvert",
    term: str = "smooth_R",
    *,
    weights: Sequence[float] | None = None,
    method: Method = "auto",
    **options: object,
) -> WeightSelection:
    """Choose a term's weight.

    Args:
        cases: As in `fit`.
        model: As in `fit`.
        term: The name of the term.
        weights: Those to try; by default from 1/100 to 100 times the present one.
        method: `"auto"` takes the marginal likelihood if every term is a sum of squares and this
            one penalises R alone. Otherwise every fifth day is held out in turn and predicted.
        **options: Those of `fit`.
    """
    check_choice("method", method, get_args(Method))
    task = prepare(cases, model, fit_options(options)).task.loosened(_TOLERANCE)
    warn_unused("a weight is chosen without limits", posterior_options(options, "none"), **options)
    task.model.with_weight(term, 1)  # This refuses a name that is no term's.
    if weights is None:
        weights = list((declaration_of(task.model).terms[term].weight or 1) * _FACTORS)
    tried = sorted({check_number("A weight", value, above=0) for value in weights})
    base = solve(task)
    parts = {part.name: part for part in base.run.energy.terms}
    is_gaussian = not any(part.nonquadratic for part in parts.values())
    if method == "marginal_likelihood" and not is_gaussian:
        raise EpiconvexError(
            "The marginal likelihood needs terms that are sums of squares. "
            "Use method='cross_validation'."
        )
    if method == "auto":
        applies = is_gaussian and base.run.energy.uses(parts[term]) == {"R"}
        method = "marginal_likelihood" if applies else "cross_validation"
    rows = []
    for weight in tried:
        trial = replace(task, model=task.model.with_weight(term, weight))
        if method == "cross_validation":
            rows.append(_held_out_error(replace(base, task=trial)))
        else:
            solution = solve(trial, base.values, base.learnt)
            with one_thread():
                deviance = restricted_deviance(solution.run, term, weight)
            rows.append((deviance, solution.converged))
    table = pd.DataFrame(rows, pd.Index(tried, name="weight"), ["criterion", "converged"])
    if not table["converged"].any():
        raise EpiconvexError("No weight gave a converged fit. Try others, or raise max_sweeps.")
    best = float(table.loc[table["converged"], "criterion"].idxmin())
    if len(tried) > 2 and best in (tried[0], tried[-1]):
        message = f"The best weight of {term!r}, {best:g}, is at the edge. Try weights beyond it."
        warnings.warn(message, EpiconvexWarning, stacklevel=2)
    return WeightSelection(task.model.with_weight(term, best), term, best, method, table)


def _held_out_error(whole: Solution) -> tuple[float, bool]:
    """The mean absolute error of the predicted counts, relative to `m_t`. It needs no law."""
    curve, errors, converged = whole.task.curve, [], True
    for hidden, refit in refits(whole, _TOLERANCE):
        error = abs(refit.expected_counts() - curve.counts) / curve.scale
        errors.append(error[curve.reports.T @ hidden > 0])
        converged &= refit.converged
    return float(np.concatenate(errors).mean()), converged
