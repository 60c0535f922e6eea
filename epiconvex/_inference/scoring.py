"""The gradient and the curvature of the marginal likelihood in all that a model learns.

The unknowns are integrated out by Laplace's method. For a normal row with the standardised error z,
the gradient in its log variance is `(z² - f) / 2`, where its freedom f is its leverage under the
priors less that under the posterior (MacKay, Neural Computation 4:415, 1992; Wood and Fasiolo,
Biometrics 73:1071, 2017). Every scale, correlation and heavy tail follows from that by the chain
rule. The parameters of other likelihoods are in `laws/learning.py`.
"""

from __future__ import annotations

import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.algebra.matrices import compose, times
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.parts import LawPart
from epiconvex._inference.posterior import Gaussian
from epiconvex._model.laws.parameters import Parameter
from epiconvex._model.laws.processes import Autoregression, Reverting
from epiconvex._model.laws.rows import Law, Normal, inverse_mills
from epiconvex._model.laws.scales import Local, Mixture
from epiconvex._types import Array

LONGEST_STEP = 1.5  # Newton's steps are cut to this length, on a parameter's unbounded scale.
_DIFFERENCE = 1e-4  # This is the step of the finite differences in the parameters.
_OF_PROCESSES = ("correlation", "reversion")
_FREE_SPREAD = 20.0  # This is the prior sd of the logarithm of a scale that has no usual value.
_WORST_SQUARE = 16.0  # Under Huber's law, no error counts as more than four standard deviations.
_CONTRADICTED = 3.0  # The other rows contradict one whose studentised residual is beyond this.


def parameters_of(law: Law, point: Point) -> dict[str, Parameter]:
    """Those of a law and of its process, by their keys in `learnt`."""
    parameters = dict(law.parameters(point))
    for name, parameter in law.process.parameters().items() if law.process else ():
        parameters.setdefault(name, parameter)
    return {f"{law.name}.{name}": parameter for name, parameter in parameters.items()}


class Scoring:
    """All parameters as one vector on their unbounded scales, at one point.

    Args:
        terms: Those with a law and with rows that some unknown moves.
        posterior: Gives the leverages. It may be that of the step before.
        point: Gives the errors.
        prior_leverages: By prior, the leverages of its rows under the priors alone.
        centres: For each parameter without a usual value, where it started.
    """

    def __init__(
        self,
        terms: list[LawPart],
        posterior: Gaussian,
        point: Point,
        prior_leverages: Mapping[str, Array],
        centres: Mapping[str, Any],
    ) -> None:
        self.posterior, self.point, self.learnt = posterior, point, point.graph.learnt
        self.parameters = {k: p for t in terms for k, p in parameters_of(t.law, point).items()}
        sizes = [int(np.prod(parameter.shape)) for parameter in self.parameters.values()]
        entries = np.split(np.arange(sum(sizes)), np.cumsum(sizes))
        self.places = dict(zip(self.parameters, entries, strict=False))
        self.values, self.centres, self._precisions = np.zeros((3, sum(sizes)))
        for key, parameter in self.parameters.items():
            places, free = self.places[key], parameter.usual is None
            self.values[places] = parameter.unbounded(self.learnt[key])
            centre = centres.get(key, self.learnt[key]) if free else parameter.usual
            self.centres[places] = parameter.unbounded(centre)
            self._precisions[places] = (_FREE_SPREAD if free else parameter.spread) ** -2
        # A circle of references would keep the factor of each step in memory long after its use.
        proxy = weakref.proxy(self)
        self.terms = {
            t.name: _TermScores(proxy, t, prior_leverages.get(t.name, 1.0)) for t in terms
        }

    def state(self) -> Array:
        """The parameters, and then each term's log factors on its rows' variances."""
        return np.concatenate([self.values, *(term.logs for term in self.terms.values())])

    def step(self, cautious: bool) -> tuple[Array, Array]:
        """Newton's step for `state`, and the precision of each entry.

        A `cautious` step takes an upper bound of the curvature, and so does not overshoot.
        """
        gradient, bound = self._system
        covariance = np.linalg.inv(bound) if cautious else self.covariance
        step = covariance @ gradient
        for key, parameter in self.parameters.items():
            if parameter.prior is None:
                step[self.places[key]] = step[self.places[key]].clip(-LONGEST_STEP, LONGEST_STEP)
        tails = [term.tails_step(step) for term in self.terms.values()]
        # The logarithm of a row's own factor is known to about 1.
        precision = np.ones(step.size + sum(tail.size for tail in tails))
        precision[: step.size] = 1 / np.diag(covariance)
        return np.concatenate([step, *tails]), precision

    def as_parts(self, state: Array) -> dict[str, Array]:
        """A vector like `state`, by the keys of `learnt`."""
        parts, start = {key: state[places] for key, places in self.places.items()}, self.values.size
        for name, term in self.terms.items():
            if term.law.tails:
                parts[f"{name}.tails"] = state[start : start + term.logs.size]
                start += term.logs.size
        return parts

    def as_learnt(self, state: Array) -> dict[str, Any]:
        return {
            key: self.natural(key, state) if key in self.parameters else np.exp(part)
            for key, part in self.as_parts(state).items()
        }

    def natural(self, key: str, values: Array) -> Any:
        parameter = self.parameters[key]
        return parameter.natural(values[self.places[key]].reshape(parameter.shape))[()]

    def nudged(self, key: str) -> dict[str, Any]:
        return self.learnt | {key: self.natural(key, self.values + _DIFFERENCE)}

    @cached_property
    def _system(self) -> tuple[Array, Array]:
        gradient = -self._precisions * (self.values - self.centres)
        curvature = np.diag(self._precisions)
        for term in self.terms.values():
            term.add_to(gradient, curvature)
        for key, parameter in self.parameters.items():
            # Near its floor, most of the curvature is that of the logarithm.
            if parameter.least > 0:
                places = self.places[key]
                prior_slope = self._precisions[places] * (self.values - self.centres)[places]
                near = parameter.least / np.ravel(self.learnt[key])
                curvature[places, places] += near * abs(gradient[places] + prior_slope)
        return gradient, curvature

    @cached_property
    def covariance(self) -> Array:
        """That of the parameters, from the average information (Gilmour, Thompson and Cullis,
        Biometrics 51:1440, 1995): what the unknowns can absorb says nothing about them."""
        curvature, terms = self._system[1], [t for t in self.terms.values() if t.is_normal]
        if not terms or not curvature.size:
            return np.linalg.inv(curvature)
        variates = [term.working_variates for term in terms]
        projected = np.sum([t.rows.matrix.T @ v for t, v in zip(terms, variates, strict=True)], 0)
        absorbed = projected.T @ self.posterior.factor.solve(projected)
        average = sum(variate.T @ variate for variate in variates) - absorbed
        bound = sum(t.effects.T @ (t.information[:, None] * t.effects) for t in terms)
        bound += sum(t.regression for t in terms)
        # The shares of the steps' curvature that are real information, in each direction.
        values, vectors = np.linalg.eigh(bound)
        root = vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9])
        inverse = np.linalg.pinv(root)
        shares, axes = np.linalg.eigh(inverse @ average @ inverse.T / 2)
        lost = root @ axes * np.sqrt(1 - shares.clip(0.25, 1))
        local = sum(
            t.effects.T @ (t.information[:, None] * (t.effects - t.net_effects)) for t in terms
        )
        without = curvature + local
        added = np.linalg.inv(without - lost @ lost.T) - np.linalg.inv(without)
        return np.asarray(np.linalg.inv(curvature) + added)

    def table(self) -> pd.DataFrame:
        """Each parameter's estimate, sd and limits, which are those of its unbounded scale."""
        sd, rows = np.sqrt(np.diag(self.covariance)), dict[str, Any]()
        for key, parameter in self.parameters.items():
            shifts = (0, _DIFFERENCE, special.ndtri(0.025), special.ndtri(0.975))
            at, near, low, high = (
                np.ravel(self.natural(key, self.values + k * sd)) for k in shifts
            )
            names = [f"{key}[{label}]" for label in parameter.labels] if at.size > 1 else [key]
            natural_sd = (near - at) / _DIFFERENCE  # This is the delta method.
            rows |= dict(zip(names, zip(at, natural_sd, low, high, strict=True), strict=True))
        columns = ["estimate", "sd", "lower95", "upper95"]
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="parameter"), columns, float)

    def log_integral(self) -> float:
        """What the log evidence gains or loses once all that was learnt is integrated out.

        A scale without a usual value has no prior, and is held at its best value.
        """
        known = [self.places[key] for key, p in self.parameters.items() if p.usual is not None]
        places = np.concatenate([np.zeros(0, dtype=int), *known])
        precisions, errors = self._precisions[places], (self.values - self.centres)[places]
        curvature = np.linalg.inv(self.covariance)[np.ix_(places, places)]
        deviance = precisions @ errors**2 - np.log(precisions).sum()
        deviance += np.linalg.slogdet(curvature)[1]
        return float(sum(term.log_integral() for term in self.terms.values()) - deviance / 2)

    def is_sure_of(self, name: str | None) -> bool:
        """Whether the errors of the parameters hardly change the variances of this term's rows."""
        if (term := self.terms.get(name or "")) is None:
            return True
        variances = (term.effects @ self.covariance * term.effects).sum(axis=1)
        return not (term.law.tails or term.law.process) and bool(variances.mean() < 0.02)

    def drawn(self, key: str, errors: Array) -> Array:
        """A parameter's values under these `errors`, with a row for each draw."""
        unbounded = (self.values[:, None] + errors)[self.places[key]]
        return self.parameters[key].natural(unbounded.T)

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the parameters' errors on their unbounded scales, a column each."""
        normals = rng.standard_normal((self.values.size, count)).clip(-3, 3)
        return np.linalg.cholesky(self.covariance) @ normals if normals.size else normals


@dataclass(eq=False)
class _TermScores:
    """One term's part in a `Scoring`. For each row, `score` and `information` are the gradient
    and the curvature of the marginal likelihood in the logarithm of that row's variance."""

    scoring: Scoring
    term: LawPart
    prior_leverage: Array | float

    def __post_init__(self) -> None:
        point, posterior, name = self.scoring.point, self.scoring.posterior, self.term.name
        self.law: Any = self.term.law
        self.is_normal, rows = isinstance(self.law, Normal), posterior.weighted_rows(name)
        assert rows is not None
        self.rows = rows
        self.errors, self.sd = self.law.standardised(point)
        self.whitening = self.law.whitening(point, self.scoring.learnt)
        self.z, self.leverages = times(self.whitening, self.errors), posterior.leverages(name)
        self.freedom = self.prior_leverage - self.leverages
        self.regressors = np.zeros((self.z.size, self.scoring.values.size))
        """The derivative of `z` in the correlation, at a fixed variance of the innovations."""
        self.previous, self.logs = self.law.previous(point), np.zeros(0)
        if self.law.tails:
            self.logs = np.log(self.law.by_row(point, self.scoring.learnt, "tails", 1.0))
        squares, freedom = self.z**2, np.maximum(self.freedom, 1e-9)
        if self.is_normal and np.isfinite(self.law.outlier):
            squares = np.minimum(squares * (self.sd / self._plain_sd) ** 2, _WORST_SQUARE * freedom)
        self.score, self.information = (squares - self.freedom) / 2, (squares + freedom) / 4
        if isinstance(self.law.process, Reverting):
            self.score[0] = self.information[0] = 0  # The first level is no innovation.
        self.is_local, self._matched = isinstance(self.law.tails, Local), self.logs
        has_tails = self.is_normal and bool(self.law.tails or np.isfinite(self.law.outlier))
        self._is_heavy: Array | bool = has_tails
        if isinstance(self.law.tails, Mixture):
            shape = point.graph.shape(self.term.signal)
            self._is_heavy = np.broadcast_to(self.law.tails.applies(point.view()), shape).ravel()
            matched, gradient = self.law.tails.matched(*self._left_out())
            self._matched = np.log(matched) * self._is_heavy
            heavy_score = gradient + (1 - self.prior_leverage) / 2
            self.score = np.where(self._is_heavy, heavy_score, self.score)
        if self.is_local:
            later = np.bincount(self.previous + 1, minlength=self.z.size + 1)[1:] > 0
            for _ in range(self.law.tails.unsettled):
                self.score, self.information = self.score * later, self.information * later
                later = np.bincount(self.previous + 1, later, self.z.size + 1)[1:] > 0
        if self.is_normal and not self.law.is_quadratic:
            below = -self.errors.clip(-6, 30)
            hazard_term, censored = -below * inverse_mills(below), self.law.observed.censored
            self.score = np.where(censored, (self.leverages + hazard_term) / 2, self.score)
            censored_information = (self.leverages + abs(hazard_term)) / 4
            self.information = np.where(censored, censored_information, self.information)

    def _left_out(self) -> tuple[Array, Array]:
        """Each row's mean and variance under all the other rows, in units of its scale."""
        factors, leverages = np.exp(self.logs), self.leverages.clip(1e-9, 1 - 1e-9)
        return self.z * np.sqrt(factors) / (1 - leverages), factors * leverages / (1 - leverages)

    def log_integral(self) -> float:
        """The change in the log evidence once the factors on single rows are integrated out."""
        if isinstance(self.law.tails, Mixture):
            ratios = self.law.tails.log_ratios(*self._left_out(), np.exp(self.logs))
            return float(ratios @ np.asarray(self._is_heavy))
        if not self.is_local:
            return 0.0
        root = self.law.tails.root(self.previous)
        prior = np.log(root.diagonal()).sum() - np.sum(times(root, self.logs) ** 2) / 2
        return float(prior - self._local[0].log_determinant() / 2)

    @cached_property
    def _plain_sd(self) -> Array:
        return np.asarray(self.law.sd(self.scoring.point, self.scoring.learnt))

    @cached_property
    def _processes(self) -> dict[str, Any]:
        """For each parameter of the rows' process, the whitening after a small change of it."""
        names = self.law.process.parameters() if self.law.process else ()
        keys = [f"{self.law.name}.{name}" for name in names]
        return {
            key: self.law.whitening(self.scoring.point, self.scoring.nudged(key)) for key in keys
        }

    @cached_property
    def effects(self) -> Array:
        """The derivative of each row's log variance in each parameter."""
        scoring, law = self.scoring, self.law
        owner = (self.is_normal and law.formula(scoring.point).borrows) or law.name
        derivatives, rows = np.zeros((self.z.size, scoring.values.size)), np.arange(self.z.size)
        for key, parameter in scoring.parameters.items():
            if key in self._processes:
                change = 2 * np.log(self.whitening.diagonal() / self._processes[key].diagonal())
            elif key.rpartition(".")[0] == owner and key.rpartition(".")[2] not in _OF_PROCESSES:
                change = 2 * np.log(law.sd(scoring.point, scoring.nudged(key)) / self._plain_sd)
            else:
                continue
            entries = 0 if parameter.groups is None else parameter.groups
            derivatives[rows, scoring.places[key][entries]] = change / _DIFFERENCE
        return derivatives

    @cached_property
    def _local(self) -> tuple[Factor, Array]:
        """For the logarithms of a local scale: their curvature, and their step."""
        root = Rows(self.law.tails.root(self.previous))
        factor = Factor([root], self.information)
        return factor, factor.solve(self.score - root.pull(times(root.matrix, self.logs)))

    @cached_property
    def net_effects(self) -> Array:
        """`effects`, less what a local scale would take back."""
        if not self.is_local:
            return self.effects
        return self.effects - self._local[0].solve(self.information[:, None] * self.effects)

    def tails_step(self, step: Array) -> Array:
        """That of the log factors on the rows' variances, beside this step of the parameters."""
        if not self.is_local:
            return np.asarray(self._matched - self.logs)
        return np.asarray(self._local[1] - (self.effects - self.net_effects) @ step)

    @property
    def working_variates(self) -> Array:
        """Those of the average information: -2 times the derivative of `z` in each parameter."""
        return self.effects * (self.z * (self.information > 0))[:, None] - 2 * self.regressors

    @property
    def regression(self) -> Array:
        """The curvature that `regressors` give. A prior's rows are smoothed, and show only half."""
        return np.asarray(self.regressors.T @ self.regressors * (1 if self.law.observed else 2))

    def add_to(self, gradient: Array, curvature: Array) -> None:
        """This term's share of the parameters' gradient and curvature."""
        for key in self._processes:
            self._add_process(key, gradient, curvature)
        curvature += self.regression
        if not self.is_normal:
            return self._add_likelihood(gradient, curvature)
        row_scores, scoring = self.score, self.scoring
        if self.is_local:
            row_scores = row_scores - self.information * self._local[1]
        gradient += row_scores @ self.effects
        curvature += self.effects.T @ (self.information[:, None] * self.net_effects)
        key = f"{self.law.name}.scale"
        if key in scoring.parameters and scoring.parameters[key].usual is None:
            # A scale of 0 would give limits of no width. This keeps it from there, and vanishes
            # once the data leave its rows a few degrees of freedom.
            places = scoring.places[key]
            risen = np.maximum(scoring.values - scoring.centres, 0)[places]
            barrier = np.exp(-np.maximum(self.freedom @ (self.effects[:, places] > 0), 0) - risen)
            gradient[places] += barrier
            curvature[places, places] += barrier

    def _add_process(self, key: str, gradient: Array, curvature: Array) -> None:
        """What this parameter explains of each row. `effects` has its effect on their variance."""
        scoring, other = self.scoring, self._processes[key]
        ratios = self.whitening.diagonal() / other.diagonal()
        moved = compose(ratios, other)
        standard = compose(1 / self.sd, scoring.posterior.jacobian(self.law.name))
        now, then = self.leverages, scoring.posterior.variances(compose(moved, standard))
        if not self.is_normal:  # Its standard deviations have moved since the posterior was made.
            now = scoring.posterior.variances(compose(self.whitening, standard))
        slopes = (times(moved, self.errors) - self.z) / _DIFFERENCE
        # A likelihood's scores need not have the variance 1, as under a Poisson law that misfits.
        size = 1.0 if self.is_normal else np.mean(self.z**2 + now)
        (place,) = scoring.places[key]
        self.regressors[:, place] = slopes / np.sqrt(size)
        gradient[place] -= (self.z @ slopes + (then - now).sum() / (2 * _DIFFERENCE)) / size
        if not self.is_normal:
            shrinking = 2 * np.log(ratios) / _DIFFERENCE
            gradient[place] += shrinking @ ((self.z**2 + now) / size - 1) / 2
            curvature[place, place] += shrinking @ shrinking / 2

    def _add_likelihood(self, gradient: Array, curvature: Array) -> None:
        from epiconvex._model.laws import learning

        scoring, law = self.scoring, self.law
        if not law.likelihood.priors:
            return
        places = np.column_stack([scoring.places[f"{law.name}.{k}"] for k in law.likelihood.priors])
        reports = law.reports(scoring.point)
        variances = scoring.posterior.variances(scoring.posterior.jacobian(law.name))
        means = learning.left_out(
            reports, law.density(reports, scoring.learnt), variances / law.observed.unit**2
        )
        best, precisions = learning.best_parameters(law, reports, means, scoring.values[places])
        for entries, mode, precision in zip(places, best, precisions, strict=True):
            # These already hold the prior, which is standard normal.
            curvature[np.ix_(entries, entries)] = precision
            gradient[entries] = precision @ (mode - scoring.values[entries])

    def contradicted(self) -> tuple[Array, Array]:
        """Under heavy tails, the rows that the rest of the model contradicts; and for each, the
        error that it would have if it were left out of the fit."""
        freedom = np.maximum(1 - self.leverages, 1e-4)
        rows = np.flatnonzero((self.z**2 > _CONTRADICTED**2 * freedom) & self._is_heavy)
        return rows, self.z[rows] / freedom[rows]

    def noise(self, errors: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Standard normal noise for the rows; and the same if the parameters were off by `errors`.

        The estimate's response to the second carries their uncertainty into the limits.
        """
        plain = rng.standard_normal((self.z.size, errors.shape[1]))
        logs = self.net_effects @ errors
        if self.is_local:
            logs += self._local[0].correlated(rng.standard_normal(plain.shape))
        # The other rows limit what a larger variance of this one can do. For a single row, these
        # are the exact changes of the posterior's variance and of its centre.
        change = np.expm1(logs.clip(max=6))
        change /= 1 + (1 - self.leverages)[:, None] * np.maximum(change, 0)
        noise = plain * np.sqrt(1 + change)
        if isinstance(self.law.process, Autoregression):
            key, scoring = f"{self.law.name}.correlation", self.scoring
            kept, factors = scoring.drawn(key, errors)[:, 0], np.exp(self.logs / 2)
            size = np.where(self.previous >= 0, np.sqrt(1 - scoring.learnt[key] ** 2), 1)
            noise *= (size * (factors if factors.size else 1))[:, None]
            for row in np.flatnonzero(self.previous >= 0):
                noise[row] += kept * noise[self.previous[row]]
            noise = self.whitening @ noise
        return plain, noise + self.z[:, None] * np.minimum(change, abs(logs))
