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

LONGEST_STEP = 1.5
_NUDGE = 1e-4
_OF_PROCESSES = ("correlation", "reversion")
_FREE_SPREAD = 20.0  # This is the prior sd of the logarithm of a scale that has no usual value.
_WORST_SQUARE = 16.0  # Under Huber's law, no error counts as more than four standard deviations.
_CONTRADICTED = 3.0  # standard deviations


def parameters_of(law: Law, point: Point) -> dict[str, Parameter]:
    """By their keys in `learnt`."""
    own = dict(law.parameters(point))
    for name, each in law.process.parameters().items() if law.process else ():
        own.setdefault(name, each)
    return {f"{law.name}.{name}": each for name, each in own.items()}


class Scoring:
    """All parameters as one vector on their unbounded scales, at one point.

    Args:
        terms: Those with a law and with rows that some unknown moves.
        posterior: Gives the leverages. It may be that of the step before.
        point: Gives the errors.
        ceilings: By prior, the leverages of its rows under the priors alone.
        centres: For each parameter without a usual value, where it started.
    """

    def __init__(
        self,
        terms: list[LawPart],
        posterior: Gaussian,
        point: Point,
        ceilings: Mapping[str, Array],
        centres: Mapping[str, Any],
    ) -> None:
        self.posterior, self.point, self.learnt = posterior, point, point.graph.learnt
        self.parameters = {k: p for t in terms for k, p in parameters_of(t.law, point).items()}
        sizes = [int(np.prod(each.shape)) for each in self.parameters.values()]
        self.places = dict(
            zip(self.parameters, np.split(np.arange(sum(sizes)), np.cumsum(sizes)), strict=False)
        )
        self.values, self.centres, self._precisions = np.zeros((3, sum(sizes)))
        for key, each in self.parameters.items():
            places, free = self.places[key], each.usual is None
            self.values[places] = each.unbounded(self.learnt[key])
            centre = centres.get(key, self.learnt[key]) if free else each.usual
            self.centres[places] = each.unbounded(centre)
            self._precisions[places] = (_FREE_SPREAD if free else each.spread) ** -2
        # A circle of references would keep the factor of each step in memory long after its use.
        whole = weakref.proxy(self)
        self.terms = {t.name: _TermScores(whole, t, ceilings.get(t.name, 1.0)) for t in terms}

    def state(self) -> Array:
        """The parameters, and then each term's log factors on its rows' variances."""
        return np.concatenate([self.values, *(each.logs for each in self.terms.values())])

    def step(self, cautious: bool) -> tuple[Array, Array]:
        """Newton's step for `state`, and the precision of each entry.

        A `cautious` step takes an upper bound of the curvature, and so does not overshoot.
        """
        gradient, bound = self._system
        covariance = np.linalg.inv(bound) if cautious else self.covariance
        step = covariance @ gradient
        for key, each in self.parameters.items():
            if each.prior is None:
                step[self.places[key]] = step[self.places[key]].clip(-LONGEST_STEP, LONGEST_STEP)
        tails = [each.tails_step(step) for each in self.terms.values()]
        # The logarithm of a row's own factor is known to about 1.
        precision = np.ones(step.size + sum(each.size for each in tails))
        precision[: step.size] = 1 / np.diag(covariance)
        return np.concatenate([step, *tails]), precision

    def as_parts(self, state: Array) -> dict[str, Array]:
        """A vector like `state`, by the keys of `learnt`."""
        found, start = {key: state[places] for key, places in self.places.items()}, self.values.size
        for name, term in self.terms.items():
            if term.law.tails:
                found[f"{name}.tails"] = state[start : start + term.logs.size]
                start += term.logs.size
        return found

    def as_learnt(self, state: Array) -> dict[str, Any]:
        return {
            key: self.natural(key, state) if key in self.parameters else np.exp(part)
            for key, part in self.as_parts(state).items()
        }

    def natural(self, key: str, values: Array) -> Any:
        parameter = self.parameters[key]
        return parameter.natural(values[self.places[key]].reshape(parameter.shape))[()]

    def nudged(self, key: str) -> dict[str, Any]:
        return self.learnt | {key: self.natural(key, self.values + _NUDGE)}

    @cached_property
    def _system(self) -> tuple[Array, Array]:
        gradient = -self._precisions * (self.values - self.centres)
        curvature = np.diag(self._precisions)
        for term in self.terms.values():
            term.add_to(gradient, curvature)
        for key, each in self.parameters.items():
            if each.least > 0:  # Near its floor, most of the curvature is that of the logarithm.
                places = self.places[key]
                pull = self._precisions[places] * (self.values - self.centres)[places]
                near = each.least / np.ravel(self.learnt[key])
                curvature[places, places] += near * abs(gradient[places] + pull)
        return gradient, curvature

    @cached_property
    def covariance(self) -> Array:
        """That of the parameters, from the average information (Gilmour, Thompson and Cullis,
        Biometrics 51:1440, 1995): what the unknowns can absorb says nothing about them."""
        curvature, terms = self._system[1], [t for t in self.terms.values() if t.is_normal]
        if not terms or not curvature.size:
            return np.linalg.inv(curvature)
        errors = [t.effects * (t.z * (t.metric > 0))[:, None] - 2 * t.regressors for t in terms]
        pulls = np.sum([t.rows.matrix.T @ each for t, each in zip(terms, errors, strict=True)], 0)
        average = sum(each.T @ each for each in errors) - pulls.T @ self.posterior.factor.solve(
            pulls
        )
        bound = sum(t.effects.T @ (t.metric[:, None] * t.effects) for t in terms)
        bound += sum(t.regression for t in terms)
        # The shares of the steps' curvature that are real information, in each direction.
        values, vectors = np.linalg.eigh(bound)
        root = vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9])
        inverse = np.linalg.pinv(root)
        shares, axes = np.linalg.eigh(inverse @ average @ inverse.T / 2)
        lost = root @ axes * np.sqrt(1 - shares.clip(0.25, 1))
        local = sum(t.effects.T @ (t.metric[:, None] * (t.effects - t.net_effects)) for t in terms)
        without = curvature + local
        added = np.linalg.inv(without - lost @ lost.T) - np.linalg.inv(without)
        return np.asarray(np.linalg.inv(curvature) + added)

    def table(self) -> pd.DataFrame:
        """Each parameter's estimate, sd and limits, which are those of its unbounded scale."""
        sd, rows = np.sqrt(np.diag(self.covariance)), dict[str, Any]()
        for key, each in self.parameters.items():
            shifts = (0, _NUDGE, special.ndtri(0.025), special.ndtri(0.975))
            at, near, low, high = (
                np.ravel(self.natural(key, self.values + k * sd)) for k in shifts
            )
            names = [f"{key}[{label}]" for label in each.labels] if at.size > 1 else [key]
            rows |= dict(
                zip(names, zip(at, (near - at) / _NUDGE, low, high, strict=True), strict=True)
            )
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
    scoring: Scoring
    term: LawPart
    ceiling: Array | float

    def __post_init__(self) -> None:
        point, posterior, name = self.scoring.point, self.scoring.posterior, self.term.name
        self.law: Any = self.term.law
        self.is_normal, rows = isinstance(self.law, Normal), posterior.weighted_rows(name)
        assert rows is not None
        self.rows = rows
        self.errors, self.sd = self.law.standardised(point)
        self.whitening = self.law.whitening(point, self.scoring.learnt)
        self.z, self.leverages = times(self.whitening, self.errors), posterior.leverages(name)
        self.freedom = self.ceiling - self.leverages
        self.regressors = np.zeros((self.z.size, self.scoring.values.size))
        """The derivative of `z` in the correlation, at a fixed variance of the innovations."""
        self.previous, self.logs = self.law.previous(point), np.zeros(0)
        if self.law.tails:
            self.logs = np.log(self.law.by_row(point, self.scoring.learnt, "tails", 1.0))
        squares, freedom = self.z**2, np.maximum(self.freedom, 1e-9)
        if self.is_normal and np.isfinite(self.law.outlier):
            squares = np.minimum(squares * (self.sd / self._plain_sd) ** 2, _WORST_SQUARE * freedom)
        self.excess, self.metric = (squares - self.freedom) / 2, (squares + freedom) / 4
        if isinstance(self.law.process, Reverting):
            self.excess[0] = self.metric[0] = 0  # The first level is no innovation.
        self.is_local, self._matched = isinstance(self.law.tails, Local), self.logs
        self._heavy: Any = self.is_normal and bool(self.law.tails or np.isfinite(self.law.outlier))
        if isinstance(self.law.tails, Mixture):
            shape = point.graph.shape(self.term.signal)
            self._heavy = np.broadcast_to(self.law.tails.applies(point.view()), shape).ravel()
            matched, gradient = self.law.tails.matched(*self._left_out())
            self._matched = np.log(matched) * self._heavy
            self.excess = np.where(self._heavy, gradient + (1 - self.ceiling) / 2, self.excess)
        if self.is_local:
            later = np.bincount(self.previous + 1, minlength=self.z.size + 1)[1:] > 0
            for _ in range(self.law.tails.unsettled):
                self.excess, self.metric = self.excess * later, self.metric * later
                later = np.bincount(self.previous + 1, later, self.z.size + 1)[1:] > 0
        if self.is_normal and not self.law.is_quadratic:
            below = -self.errors.clip(-6, 30)
            pull, censored = -below * inverse_mills(below), self.law.observed.censored
            self.excess = np.where(censored, (self.leverages + pull) / 2, self.excess)
            self.metric = np.where(censored, (self.leverages + abs(pull)) / 4, self.metric)

    def _left_out(self) -> tuple[Array, Array]:
        """Each row's mean and variance under all the other rows, in units of its scale."""
        factors, leverages = np.exp(self.logs), self.leverages.clip(1e-9, 1 - 1e-9)
        return self.z * np.sqrt(factors) / (1 - leverages), factors * leverages / (1 - leverages)

    def log_integral(self) -> float:
        """The change in the log evidence once the factors on single rows are integrated out."""
        if isinstance(self.law.tails, Mixture):
            ratios = self.law.tails.log_ratios(*self._left_out(), np.exp(self.logs))
            return float(ratios @ self._heavy)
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
        keys = (
            [f"{self.law.name}.{n}" for n in self.law.process.parameters()]
            if self.law.process
            else []
        )
        return {
            key: self.law.whitening(self.scoring.point, self.scoring.nudged(key)) for key in keys
        }

    @cached_property
    def effects(self) -> Array:
        """The derivative of each row's log variance in each parameter."""
        scoring, law = self.scoring, self.law
        owner = (self.is_normal and law.formula(scoring.point).borrows) or law.name
        found, rows = np.zeros((self.z.size, scoring.values.size)), np.arange(self.z.size)
        for key, parameter in scoring.parameters.items():
            if key in self._processes:
                change = 2 * np.log(self.whitening.diagonal() / self._processes[key].diagonal())
            elif key.rpartition(".")[0] == owner and key.rpartition(".")[2] not in _OF_PROCESSES:
                change = 2 * np.log(law.sd(scoring.point, scoring.nudged(key)) / self._plain_sd)
            else:
                continue
            entries = 0 if parameter.groups is None else parameter.groups
            found[rows, scoring.places[key][entries]] = change / _NUDGE
        return found

    @cached_property
    def _local(self) -> tuple[Factor, Array]:
        """For the logarithms of a local scale: their curvature, and their step."""
        root = Rows(self.law.tails.root(self.previous))
        factor = Factor([root], self.metric)
        return factor, factor.solve(self.excess - root.pull(times(root.matrix, self.logs)))

    @cached_property
    def net_effects(self) -> Array:
        """`effects`, less what a local scale would take back."""
        if not self.is_local:
            return self.effects
        return self.effects - self._local[0].solve(self.metric[:, None] * self.effects)

    def tails_step(self, step: Array) -> Array:
        """That of the log factors on the rows' variances, beside this step of the parameters."""
        if not self.is_local:
            return np.asarray(self._matched - self.logs)
        return np.asarray(self._local[1] - (self.effects - self.net_effects) @ step)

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
        excess, scoring = self.excess, self.scoring
        if self.is_local:
            excess = excess - self.metric * self._local[1]
        gradient += excess @ self.effects
        curvature += self.effects.T @ (self.metric[:, None] * self.net_effects)
        key = f"{self.law.name}.scale"
        if key in scoring.parameters and scoring.parameters[key].usual is None:
            # A scale of 0 would give limits of no width. This keeps it from there, and vanishes
            # once the data leave its rows a few degrees of freedom.
            places = scoring.places[key]
            risen = np.maximum(scoring.values - scoring.centres, 0)[places]
            push = np.exp(-np.maximum(self.freedom @ (self.effects[:, places] > 0), 0) - risen)
            gradient[places] += push
            curvature[places, places] += push

    def _add_process(self, key: str, gradient: Array, curvature: Array) -> None:
        """What this parameter explains of each row. `effects` has its effect on their variance."""
        scoring, other = self.scoring, self._processes[key]
        ratios = self.whitening.diagonal() / other.diagonal()
        moved = compose(ratios, other)
        standard = compose(1 / self.sd, scoring.posterior.jacobian(self.law.name))
        now, then = self.leverages, scoring.posterior.variances(compose(moved, standard))
        if not self.is_normal:  # Its standard deviations have moved since the posterior was made.
            now = scoring.posterior.variances(compose(self.whitening, standard))
        slopes = (times(moved, self.errors) - self.z) / _NUDGE
        # A likelihood's scores need not have the variance 1, as under a Poisson law that misfits.
        size = 1.0 if self.is_normal else np.mean(self.z**2 + now)
        (place,) = scoring.places[key]
        self.regressors[:, place] = slopes / np.sqrt(size)
        gradient[place] -= (self.z @ slopes + (then - now).sum() / (2 * _NUDGE)) / size
        if not self.is_normal:
            shrinking = 2 * np.log(ratios) / _NUDGE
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
        for own, mode, precision in zip(places, best, precisions, strict=True):
            # These already hold the prior, which is standard normal.
            curvature[np.ix_(own, own)] = precision
            gradient[own] = precision @ (mode - scoring.values[own])

    def contradicted(self) -> tuple[Array, Array]:
        """Under heavy tails, the rows that the rest of the model contradicts; and for each, the
        error that it would have if it were left out of the fit."""
        freedom = np.maximum(1 - self.leverages, 1e-4)
        rows = np.flatnonzero((self.z**2 > _CONTRADICTED**2 * freedom) & self._heavy)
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
