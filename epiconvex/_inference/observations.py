"""An observation beside the estimate: its density, and new values drawn from its law."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse.linalg import spsolve_triangular

from epiconvex._engine.algebra.matrices import as_matrix
from epiconvex._engine.expressions.parts import LawPart
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError
from epiconvex._inference.temperature import plain_data_terms
from epiconvex._model.laws.densities import NormalDensity
from epiconvex._model.laws.rows import Normal
from epiconvex._model.observed import Observed
from epiconvex._types import Array

if TYPE_CHECKING:
    from epiconvex._model.laws.likelihood import Density


@dataclass(frozen=True)
class Observation:
    """Means are in the units of the term's rows, and `totals` in those that the user gave."""

    term: LawPart
    run: Run

    @property
    def observed(self) -> Observed:
        return self.term.law.observed

    @cached_property
    def totals(self) -> Array:
        totals = self.observed.values / self.observed.unit
        return np.exp(totals, out=totals, where=self.observed.in_logs)

    @cached_property
    def are_counts(self) -> Array:
        """For each value, whether all of its source are whole numbers that are not negative."""
        is_count = (
            abs(self.totals - self.totals.round().clip(0)) <= 1e-6
        )  # Rates have been rounded.
        return np.isin(self.observed.source, self.observed.source[~is_count], invert=True)

    @property
    def index(self) -> pd.Index:
        return self.observed.index(self.run.energy.program.frame)

    @cached_property
    def whitening(self) -> sparse.csr_array:
        point = self.run.point
        return as_matrix(self.term.law.whitening(point, point.graph.learnt))

    def density(self, sd: Array | None = None) -> Density | NormalDensity:
        """The law at the learnt parameters. It takes means over `observed.unit`.

        Args:
            sd: For a normal law, another standard deviation than its own.
        """
        law, point = self.term.law, self.run.point
        if not isinstance(law, Normal):
            return law.density(law.reports(point), point.graph.learnt)
        if sd is None:
            factors = law.by_row(point, point.graph.learnt, "tails", 1.0)
            sd = law.sd(point, point.graph.learnt) * np.sqrt(factors)
        return NormalDensity(
            self.totals, sd / self.observed.unit, law.outlier, self.observed.in_logs
        )

    def log_likelihood(self, means: Array) -> Array:
        """The log-likelihood of each value on its own, for each row of means."""
        density, means = self.density(), means / self.observed.unit
        if not self.observed.censored.any():
            return np.asarray(density.log(means))
        below = np.log(np.maximum(density.cdf(self.totals, means), 1e-300))
        return np.where(self.observed.censored, below, density.log(means))

    def replicates(self, means: Array, rng: np.random.Generator) -> Array:
        """New values for each row of means. A correlation ties their ranks, as a normal copula."""
        law, normals = self.term.law, rng.standard_normal(means.shape)
        if law.process:
            learnt = law.own(self.run.point.graph.learnt)
            matrix = law.process.matrix(self.observed.previous, learnt)
            normals = spsolve_triangular(matrix, normals.T).T
        values = self.density().quantile(special.ndtr(normals), means / self.observed.unit)
        return np.where(self.are_counts, values.round().clip(0), values)


def needs_refits(run: Run) -> bool:
    """Whether the means are computed from the reports themselves, as in the papers' energies."""
    return any(term.law.observed and term.law.observed.feeds_means for term in run.energy.laws)


def declared_observations(run: Run) -> dict[str, Observation]:
    """All the data of a fit, provided that each has a law."""
    energy = run.energy
    run.point = energy.refresh(run.point)
    terms = [term for term in energy.laws if term.law.observed and term.law.observed.values.size]
    lawless = [
        term.name for term in plain_data_terms(energy) if term.name == energy.program.data_term
    ]
    if lawless or not terms:
        whose = f" of the term {lawless[0]!r}" if lawless else ""
        raise EpiconvexError(
            f"The data{whose} have no law, so the model cannot predict them. Declare one with "
            "with_observation or with_noise, or start from the preset 'adaptive'."
        )
    return {term.name: Observation(term, run) for term in sorted(terms, key=lambda t: t.name)}


def observations_of(run: Run) -> dict[str, Observation]:
    """All the data of a fit, provided that the model could generate them anew."""
    if needs_refits(run):
        raise EpiconvexError(
            "This model computes its curve from the reports themselves, so it cannot predict them "
            "without a refit. Start from the preset 'adaptive'."
        )
    return declared_observations(run)
