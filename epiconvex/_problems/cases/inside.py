"""A fit's energy, built again at its estimate, for looking inside."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.steps import problems
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._engine.steps.posterior import Gaussian
from epiconvex._errors import EpiconvexError
from epiconvex._inference import freedom
from epiconvex._model.model import declaration_of
from epiconvex._problems.cases.record import FitRecord
from epiconvex._types import Array

_FITTED = {"residual", "restored", "bias_corrected"}


def problem(fit: FitRecord, block: str) -> cp.Problem:
    energy = _energy(fit)
    return problems.block_problem(energy, energy.start, block, fit._task.settings.method)


def duals(fit: FitRecord) -> dict[str, Any]:
    if fit._duals is None:
        energy = _energy(fit)
        fit._duals = problems.duals(energy, energy.start, fit._task.settings.method)
    return dict(fit._duals)


def degrees_of_freedom(fit: FitRecord) -> float:
    if fit._freedom is None:
        energy = _energy(fit)
        data = [term.name for term in energy.terms if term.uses & _FITTED]
        data = ["fidelity"] if "fidelity" in energy.program.terms else data
        if not data:
            raise EpiconvexError(
                "No term is known to hold the data, so there are no degrees of freedom to count. "
                "Name that term 'fidelity'."
            )
        with one_thread():
            block = energy.whole(fit._task.settings.method)
            fit._freedom = freedom.degrees_of_freedom(
                energy, energy.start, block, data, lambda: duals(fit)
            )
    return fit._freedom


def leverages(fit: FitRecord) -> Array:
    """By day, how much of its own report the fit follows. Days in no report have 0."""
    from epiconvex._model.noise import data_term_of

    energy = _energy(fit)
    view = energy.start.view()
    with one_thread():
        posterior = Gaussian(energy, energy.start, energy.whole(fit._task.settings.method))
        if (data := data_term_of(declaration_of(fit.model))) is not None:
            found = data.leverages(view, posterior)
        else:
            found = (
                posterior.leverages("fidelity") if "fidelity" in posterior.terms else np.array([])
            )
    if found.size not in (len(fit.table), view.reports.shape[0]):
        raise EpiconvexError(
            "Held-out residuals need a term 'fidelity' with a square for each day or report. "
            "Declare the law with model.with_noise."
        )
    return found if found.size == len(fit.table) else view.reports.T @ found


def _energy(fit: FitRecord) -> Energy:
    if "shared_R" in fit.table:
        raise EpiconvexError(
            "A region of a joint fit has no energy of its own to look into. Fit it with ec.fit."
        )
    return Energy(fit._task.program(fit.signals), dict(fit.learnt))
