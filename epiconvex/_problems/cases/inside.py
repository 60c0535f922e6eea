"""A fit's energy, built again at its estimate, for looking inside."""

from __future__ import annotations

import numpy as np

from epiconvex._engine.steps.minimise import one_thread
from epiconvex._errors import EpiconvexError
from epiconvex._inference import freedom
from epiconvex._inference.estimate import Estimate
from epiconvex._inference.fitted import run_behind
from epiconvex._inference.posterior import Gaussian
from epiconvex._problems.cases.record import FitRecord
from epiconvex._types import Array

# Where no term is named "fidelity", those that use any of these signals hold the data.
_FITTED = {"residual", "restored", "bias_corrected"}


def own_estimate(fit: FitRecord) -> Estimate:
    if fit._is_joint:
        raise EpiconvexError(
            "A region of a joint fit has no energy of its own to look into. That of the whole map "
            "is in the .estimate; or fit the region with ec.fit."
        )
    return fit.estimate


def degrees_of_freedom(fit: FitRecord) -> float:
    if fit._freedom is None:
        energy = run_behind(own_estimate(fit)).energy
        data = ["fidelity"]
        if "fidelity" not in energy.program.terms:
            data = [term.name for term in energy.terms if energy.uses(term) & _FITTED]
        if not data:
            raise EpiconvexError(
                "No term is known to hold the data, so there are no degrees of freedom to count. "
                "Name that term 'fidelity'."
            )
        with one_thread():
            block = energy.whole(fit._task.settings.method)
            fit._freedom = freedom.degrees_of_freedom(
                energy, energy.start, block, data, lambda: fit.duals
            )
    return fit._freedom


def leverages(fit: FitRecord) -> Array:
    """By day, how much of its own report the fit follows. Days in no report have 0."""
    run, reports = run_behind(own_estimate(fit)), fit._task.curve.reports
    with one_thread():
        posterior = Gaussian.of(run)
        by_row = posterior.leverages("fidelity") if "fidelity" in posterior.terms else np.array([])
    if by_row.size not in (len(fit.table), reports.shape[0]):
        raise EpiconvexError(
            "Held-out residuals need a term 'fidelity' with a square for each day or report. "
            "Declare the law with model.with_noise."
        )
    return by_row if by_row.size == len(fit.table) else reports.T @ by_row
