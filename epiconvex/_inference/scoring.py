"""The gradient and the curvature of the marginal likelihood in all that a model learns.

The unknowns are integrated out by Laplace's method, and `term_scores.py` gives each term's share.
The parameters' covariance is the inverse of the average information of Gilmour, Thompson and
Cullis, "Average information REML", Biometrics 51:1440 (1995).
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from epiconvex._engine.algebra.matrices import transposed_times
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.parts import LawPart
from epiconvex._inference.hyperparameters import DIFFERENCE, Hyperparameters
from epiconvex._inference.posterior import Gaussian
from epiconvex._inference.term_scores import TermScores
from epiconvex._model.laws.parameters import Parameter
from epiconvex._model.laws.rows import Law
from epiconvex._model.laws.scales import Learnt
from epiconvex._types import Array

LONGEST_STEP = 1.5  # Newton's steps are cut to this length, on a parameter's unbounded scale.
_NO_CURVATURE = 1e-9  # The rows say nothing about a direction with less curvature than this.
# The average information is noisy, so at least this share of its upper bound is taken as real.
_LEAST_SHARE = 0.25
_SURE = 0.02  # A log variance with less variance than this changes a row's sd by about 7%.
_FARTHEST = 3.0  # Parameters are drawn within this many sd. Their parabola holds no farther.


def parameters_of(law: Law, point: Point) -> dict[str, Parameter]:
    """Those of a law and of its process, by their keys in `learnt`."""
    parameters = dict(law.parameters(point))
    for name, parameter in law.process.parameters().items() if law.process else ():
        parameters.setdefault(name, parameter)
    return {f"{law.name}.{name}": parameter for name, parameter in parameters.items()}


class Scoring:
    """The marginal likelihood as a parabola in the parameters, at one point.

    Args:
        terms: Those with a law and with rows that some unknown moves.
        posterior: Gives the leverages. It may be that of the step before.
        point: Gives the errors.
        prior_leverages: By prior, the leverages of its rows under the priors alone.
        starts: For each parameter without a usual value, where it started.
    """

    def __init__(
        self,
        terms: list[LawPart],
        posterior: Gaussian,
        point: Point,
        prior_leverages: Mapping[str, Array],
        starts: Learnt,
    ) -> None:
        self._posterior = posterior
        self.parameters: dict[str, Parameter] = {}
        for term in terms:
            self.parameters |= parameters_of(term.law, point)
        self.vector = vector = Hyperparameters(self.parameters, point.graph.learnt, starts)
        self.terms = {
            term.name: TermScores(
                term, vector, posterior, point, prior_leverages.get(term.name, 1.0)
            )
            for term in terms
        }

    def state(self) -> Array:
        """The parameters, and then each term's log factors on its rows' variances."""
        log_factors = (term.log_factors for term in self.terms.values())
        return np.concatenate([self.vector.values, *log_factors])

    def step(self, cautious: bool) -> tuple[Array, Array]:
        """Newton's step for `state`, and the precision of each entry.

        A `cautious` step takes an upper bound of the curvature, and so does not overshoot.
        """
        gradient, bound = self._system
        covariance = np.linalg.inv(bound) if cautious else self.covariance
        step = covariance @ gradient
        for key, places in self.vector.places.items():
            if self.parameters[key].prior is None:
                step[places] = step[places].clip(-LONGEST_STEP, LONGEST_STEP)
        tails = [term.tails_step(step) for term in self.terms.values()]
        # The logarithm of a row's own factor is known to about 1.
        precision = np.ones(step.size + sum(tail.size for tail in tails))
        precision[: step.size] = 1 / np.diag(covariance)
        return np.concatenate([step, *tails]), precision

    def as_parts(self, state: Array) -> dict[str, Array]:
        """A vector like `state`, by the keys of `learnt`."""
        parts = {key: state[places] for key, places in self.vector.places.items()}
        start = self.vector.size
        for name, term in self.terms.items():
            if term.law.tails:
                parts[f"{name}.tails"] = state[start : start + term.log_factors.size]
                start += term.log_factors.size
        return parts

    def as_learnt(self, state: Array) -> dict[str, Array]:
        """The same on their own scales."""
        return {
            key: self.vector.natural(key, state) if key in self.parameters else np.exp(part)
            for key, part in self.as_parts(state).items()
        }

    @cached_property
    def _system(self) -> tuple[Array, Array]:
        """The gradient, and an upper bound of the curvature: that if the unknowns were known."""
        vector = self.vector
        gradient, curvature = vector.prior_gradient, np.diag(vector.prior_precisions)
        for term in self.terms.values():
            term.add_to(gradient, curvature)
        from_rows = abs(gradient - vector.prior_gradient)
        for key, places in vector.places.items():
            # Near its floor, most of a parameter's curvature is that of the logarithm.
            if (least := self.parameters[key].least) > 0:
                curvature[places, places] += (
                    least / np.ravel(vector.learnt[key]) * from_rows[places]
                )
        return gradient, curvature

    @cached_property
    def covariance(self) -> Array:
        """That of the parameters. What the unknowns can absorb says nothing about them, so the
        upper bound of the curvature is lowered by as much."""
        curvature, size = self._system[1], self.vector.size
        terms = [term for term in self.terms.values() if term.is_normal]
        if not terms or not size:
            return np.linalg.inv(curvature)
        squares, bound, local = np.zeros((3, size, size))
        projected = np.zeros((self._posterior.factor.size, size))
        for term in terms:
            variates = term.working_variates
            if variates.any():
                weighted = term.effects.T * term.information
                projected += transposed_times(term.rows.matrix, variates)
                squares += variates.T @ variates
                bound += weighted @ term.effects + term.regression
                local += weighted @ (term.effects - term.net_effects)
        average = (squares - projected.T @ self._posterior.factor.solve(projected)) / 2
        # In each direction, the average information is a share of the bound. The rest is lost.
        values, vectors = np.linalg.eigh(bound)
        vectors, roots = vectors[:, values > _NO_CURVATURE], np.sqrt(values[values > _NO_CURVATURE])
        shares, axes = np.linalg.eigh((vectors / roots).T @ average @ (vectors / roots))
        lost = vectors * roots @ axes * np.sqrt(1 - shares.clip(_LEAST_SHARE, 1))
        # That loss was found with the local scales held, so its effect is measured there too.
        held = curvature + local
        added = np.linalg.inv(held - lost @ lost.T) - np.linalg.inv(held)
        return np.linalg.inv(curvature) + added

    def table(self) -> pd.DataFrame:
        """Each parameter's estimate, sd and limits, which are those of its unbounded scale."""
        vector, sd = self.vector, np.sqrt(np.diag(self.covariance))
        rows: dict[str, tuple[float, ...]] = {}
        for key, parameter in self.parameters.items():
            estimate, nudged, lower, upper = (
                np.ravel(vector.natural(key, vector.values + shift * sd))
                for shift in (0, DIFFERENCE, special.ndtri(0.025), special.ndtri(0.975))
            )
            names = [key]
            if estimate.size > 1:
                names = [f"{key}[{label}]" for label in parameter.labels]
            natural_sd = (nudged - estimate) / DIFFERENCE  # This is the delta method.
            rows.update(
                zip(names, zip(estimate, natural_sd, lower, upper, strict=True), strict=True)
            )
        columns = ["estimate", "sd", "lower95", "upper95"]
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="parameter"), columns, float)

    def log_integral(self) -> float:
        """What the log evidence gains or loses once all that was learnt is integrated out.

        A scale without a usual value has no prior, and is held at its best value.
        """
        vector, has_prior = self.vector, np.zeros(self.vector.size, dtype=bool)
        for key, places in vector.places.items():
            has_prior[places] = self.parameters[key].usual is not None
        precisions = vector.prior_precisions[has_prior]
        errors = (vector.values - vector.prior_means)[has_prior]
        curvature = np.linalg.inv(self.covariance)[np.ix_(has_prior, has_prior)]
        deviance = precisions @ errors**2 - np.log(precisions).sum()
        deviance += np.linalg.slogdet(curvature)[1]
        return float(sum(term.log_integral() for term in self.terms.values()) - deviance / 2)

    def is_sure_of(self, name: str | None) -> bool:
        """Whether the errors of the parameters hardly change the variances of this term's rows."""
        if (term := self.terms.get(name or "")) is None:
            return True
        variances = (term.effects @ self.covariance * term.effects).sum(axis=1)
        return not (term.law.tails or term.law.process) and bool(variances.mean() < _SURE)

    def drawn(self, key: str, errors: Array) -> Array:
        """A parameter's values under these `errors`, with a row for each draw."""
        return self.vector.drawn(key, errors)

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the parameters' errors on their unbounded scales, a column each."""
        normals = rng.standard_normal((self.vector.size, count)).clip(-_FARTHEST, _FARTHEST)
        return np.linalg.cholesky(self.covariance) @ normals if normals.size else normals
