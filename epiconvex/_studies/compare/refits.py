"""Held-out scores by refitting, for a model that computes its curve from the reports themselves."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epiconvex._engine.algebra.matrices import compose
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._errors import EpiconvexError
from epiconvex._inference.held_out import score_table
from epiconvex._inference.observations import declared_observations
from epiconvex._problems.cases.task import Solution, solve
from epiconvex._types import Array

_FOLDS = 5  # It is coprime with 7, so each fold holds every weekday.
_TOLERANCE = 1e-2  # Predictions are needed to fewer digits than the estimate.


def refits(
    whole: Solution, tolerance: float, relearn: bool = False
) -> Iterator[tuple[Array, Solution]]:
    """For each fold: a flag for the reports that it hides, and the fit of the others.

    The first week and the last day stay in, since the curve is continued from them.
    """
    task, curve = whole.task.loosened(tolerance), whole.task.curve
    reports = curve.reports
    last_day = reports.indices[reports.indptr[1:] - 1]
    eligible = (reports @ curve.free == 0) & (last_day >= 7) & (last_day < len(curve) - 1)
    if eligible.sum() < _FOLDS:
        raise EpiconvexError(f"Only {eligible.sum()} reports can be held out. Use a longer series.")
    for fold in range(_FOLDS):
        hidden = eligible & (np.arange(eligible.size) % _FOLDS == fold)
        without = task.on(curve.hiding(reports.T @ hidden > 0))
        yield hidden, solve(without) if relearn else solve(without, whole.values, whole.learnt)


def held_out_by_refits(whole: Solution) -> tuple[pd.DataFrame, bool]:
    """The table of `held_out` for the reports, and whether every refit converged."""
    observation = declared_observations(whole.run).get("fidelity")
    if observation is None:
        raise EpiconvexError("Refits score the term 'fidelity'. Give the reports that name.")
    # A law's few parameters hardly depend on the hidden days. What is learnt day by day does.
    relearn = any(np.ndim(value) for key, value in whole.learnt.items() if key != "fidelity.sd")
    precision = (observation.whitening.T @ observation.whitening).tocsr()
    sd = observation.term.law.standardised(whole.run.point)[1]
    # Each row takes a report's own error, less what a correlation lets its neighbours foretell.
    surprise = compose(sd / precision.diagonal(), compose(precision, 1 / sd))
    values, sums = observation.observed.values, whole.task.curve.reports
    (means, variances), scored, converged = np.zeros((2, sd.size)), np.zeros(sd.size, bool), True
    for hidden, refit in refits(whole, _TOLERANCE, relearn):
        point, block = refit.run.point, refit.run.energy.whole(refit.run.method)
        means[hidden] = (values - surprise @ (values - sums @ point["expected_reports"]))[hidden]
        with one_thread():
            jacobian = surprise[hidden] @ sums @ block.jacobian("expected_reports", point)
            variances[hidden] = refit.posterior().variances(jacobian)
        scored, converged = scored | hidden, converged and refit.converged
    means = np.where(scored, means, values)
    predictions = {"fidelity": (means, variances, precision.diagonal() ** -0.5)}
    table = score_table({"fidelity": observation}, predictions, 0)
    # Each row points to the one before it, and the rows that were never hidden are now dropped.
    places = np.append(np.where(scored, np.cumsum(scored) - 1, -1), -1)
    table = table.assign(previous=places[table["previous"]])
    return table[scored].reset_index(drop=True), converged
