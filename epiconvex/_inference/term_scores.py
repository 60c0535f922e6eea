"""What the rows of one term say about the parameters of its law.

For a normal row with the standardised error z, the gradient of the log marginal likelihood in its
log variance is `(z² - f) / 2`. Its degree of freedom f is its leverage under the priors less that
under the posterior. Every scale, correlation and heavy tail follows from that by the chain rule.
The parameters of other likelihoods are searched for in `laws/learning.py`.

The gradient is that of MacKay, "Bayesian interpolation", Neural Computation 4:415 (1992). Its form
for priors that overlap is from Wood and Fasiolo, "A generalized Fellner-Schall method for smoothing
parameter optimization", Biometrics 73:1071 (2017).
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.algebra.matrices import Linear, compose, times
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.parts import LawPart
from epiconvex._inference.hyperparameters import DIFFERENCE, Hyperparameters
from epiconvex._inference.posterior import Gaussian
from epiconvex._model.laws.processes import Autoregression, Reverting
from epiconvex._model.laws.rows import Normal, inverse_mills
from epiconvex._model.laws.scales import Local, Mixture
from epiconvex._types import Array

_OF_PROCESSES = ("correlation", "reversion")
_WORST_SQUARE = 16.0  # Under Huber's law, no error counts as more than four standard deviations.
_CONTRADICTED = 3.0  # The other rows contradict one whose studentised residual is beyond this.
_TINY = 1e-9  # Leverages stay this far from 0 and 1, where rounding would be divided by.
_LARGEST_LOG_CHANGE = 6.0  # In a draw, a row's variance grows by a factor of 400 at most.


class TermScores:
    """The score and the information of each row in its log variance, and their sums by parameter.

    Args:
        term: One with a law, and with rows that some unknown moves.
        vector: The parameters of all the terms.
        posterior: Gives the leverages. It may be that of the step before.
        point: Gives the errors.
        prior_leverage: That of each row under the priors alone.
    """

    def __init__(
        self,
        term: LawPart,
        vector: Hyperparameters,
        posterior: Gaussian,
        point: Point,
        prior_leverage: Array | float,
    ) -> None:
        self._vector, self._posterior, self._point = vector, posterior, point
        self.law: Any = term.law
        law, rows = self.law, posterior.weighted_rows(term.name)
        assert rows is not None
        self.rows, self.is_normal = rows, isinstance(law, Normal)
        self._errors, self._sd = law.standardised(point)
        self._whitening = law.whitening(point, vector.learnt)
        self._z = times(self._whitening, self._errors)
        """The errors as independent standard normals."""
        self._leverages = posterior.leverages(term.name)
        self._freedom = prior_leverage - self._leverages
        self._regressors = np.zeros((self._z.size, vector.size))
        """The derivative of z in each correlation, at a fixed variance of the innovations."""
        self.log_factors = np.zeros(0)
        """Under heavy tails or a local scale, the log of the factor on each row's variance."""
        if law.tails:
            self.log_factors = np.log(law.by_row(point, vector.learnt, "tails", 1.0))
        self._next_log_factors = self.log_factors
        is_huber = self.is_normal and bool(np.isfinite(law.outlier))
        self._is_heavy: Array | bool = is_huber or (self.is_normal and bool(law.tails))
        self._is_local = isinstance(law.tails, Local)

        squares, freedom = self._z**2, np.maximum(self._freedom, _TINY)
        if is_huber:
            squares = np.minimum(
                squares * (self._sd / self._plain_sd) ** 2, _WORST_SQUARE * freedom
            )
        # The information is the mean of the observed and the expected one, which steps safely.
        self._score, self.information = (squares - self._freedom) / 2, (squares + freedom) / 4
        if isinstance(law.process, Reverting):
            self._score[0] = self.information[0] = 0  # The first level is no innovation.
        if isinstance(law.tails, Mixture):
            self._score_mixture(point.graph.shape(term.signal), prior_leverage)
        if self._is_local:
            self._ignore_last_rows()
        if self.is_normal and not law.is_quadratic:
            self._score_censored()

    def _score_mixture(self, shape: tuple[int, ...], prior_leverage: Array | float) -> None:
        """Under heavy tails, each row's own factor is integrated out."""
        tails = self.law.tails
        self._is_heavy = np.broadcast_to(tails.applies(self._point.view()), shape).ravel()
        factors, gradient = tails.matched(*self._left_out())
        self._next_log_factors = np.log(factors) * self._is_heavy
        self._score = np.where(self._is_heavy, gradient + (1 - prior_leverage) / 2, self._score)

    def _ignore_last_rows(self) -> None:
        """The `unsettled` last rows of each run teach a local scale nothing."""
        is_kept: Array = np.ones(self._z.size)
        for _ in range(self.law.tails.unsettled):
            # A row is kept as long as a kept row follows it.
            is_kept = np.bincount(self._previous + 1, is_kept, is_kept.size + 1)[1:] > 0
        self._score, self.information = self._score * is_kept, self.information * is_kept

    def _score_censored(self) -> None:
        """A value below a limit of detection is scored by the probability of being there."""
        below, is_censored = -self._errors.clip(-6, 30), self.law.observed.censored
        slope = -below * inverse_mills(below)
        self._score = np.where(is_censored, (self._leverages + slope) / 2, self._score)
        information = (self._leverages + abs(slope)) / 4
        self.information = np.where(is_censored, information, self.information)

    def _left_out(self) -> tuple[Array, Array]:
        """Each row's mean and variance under all the other rows, in units of its scale."""
        factors, leverages = np.exp(self.log_factors), self._leverages.clip(_TINY, 1 - _TINY)
        return self._z * np.sqrt(factors) / (1 - leverages), factors * leverages / (1 - leverages)

    @cached_property
    def _previous(self) -> Array:
        return self.law.previous(self._point)

    @cached_property
    def _plain_sd(self) -> Array:
        """Each row's standard deviation, without what an outlier gets in addition."""
        return np.asarray(self.law.sd(self._point, self._vector.learnt))

    @cached_property
    def _nudged_whitenings(self) -> dict[str, Linear]:
        """For each parameter of the rows' process, the whitening after a small change of it."""
        names = self.law.process.parameters() if self.law.process else ()
        keys = [f"{self.law.name}.{name}" for name in names]
        return {key: self.law.whitening(self._point, self._vector.nudged(key)) for key in keys}

    @cached_property
    def _innovation_ratios(self) -> dict[str, Array]:
        """For the same, the factor by which that change multiplies the sd of each innovation."""
        nudged = self._nudged_whitenings.items()
        return {key: self._whitening.diagonal() / matrix.diagonal() for key, matrix in nudged}

    @cached_property
    def effects(self) -> Array:
        """The derivative of each row's log variance in each parameter."""
        vector, law = self._vector, self.law
        owner = (self.is_normal and law.formula(self._point).borrows) or law.name
        effects, rows = np.zeros((self._z.size, vector.size)), np.arange(self._z.size)
        for key, parameter in vector.parameters.items():
            term, _, name = key.rpartition(".")
            if key in self._innovation_ratios:
                ratios = self._innovation_ratios[key]
            elif term == owner and name not in _OF_PROCESSES:
                ratios = law.sd(self._point, vector.nudged(key)) / self._plain_sd
            else:
                continue
            entries = 0 if parameter.groups is None else parameter.groups
            effects[rows, vector.places[key][entries]] = 2 * np.log(ratios) / DIFFERENCE
        return effects

    @cached_property
    def _local(self) -> tuple[Factor, Array]:
        """For the logarithms of a local scale: their curvature, and Newton's step in them."""
        root = Rows(self.law.tails.root(self._previous))
        factor = Factor([root], self.information)
        return factor, factor.solve(
            self._score - root.transposed_times(times(root.matrix, self.log_factors))
        )

    @cached_property
    def net_effects(self) -> Array:
        """`effects`, less what a local scale would take back."""
        if not self._is_local:
            return self.effects
        return self.effects - self._local[0].solve(self.information[:, None] * self.effects)

    def tails_step(self, step: Array) -> Array:
        """The step of `log_factors` that goes with this step of the parameters."""
        if not self._is_local:
            return self._next_log_factors - self.log_factors
        return self._local[1] - (self.effects - self.net_effects) @ step

    @property
    def working_variates(self) -> Array:
        """Those of the average information: -2 times the derivative of z in each parameter."""
        return self.effects * (self._z * (self.information > 0))[:, None] - 2 * self._regressors

    @property
    def regression(self) -> Array:
        """The curvature in the correlations, as in a regression of each row on the one before.

        A prior's rows are smoothed, and so show only about half of their sum of squares.
        """
        return self._regressors.T @ self._regressors * (1 if self.law.observed else 2)

    def add_to(self, gradient: Array, curvature: Array) -> None:
        """Add this term's share of the parameters' gradient and curvature."""
        for key in self._nudged_whitenings:
            self._add_process(key, gradient, curvature)
        curvature += self.regression
        if self.is_normal:
            self._add_variances(gradient, curvature)
        else:
            self._add_likelihood(gradient, curvature)

    def _add_variances(self, gradient: Array, curvature: Array) -> None:
        vector, scores = self._vector, self._score
        if self._is_local:
            scores = scores - self.information * self._local[1]
        gradient += scores @ self.effects
        curvature += self.effects.T @ (self.information[:, None] * self.net_effects)
        key = f"{self.law.name}.scale"
        if key in vector.parameters and vector.parameters[key].usual is None:
            # A scale of 0 would give limits of no width. This barrier keeps it from there, and
            # vanishes once the data leave its rows a few degrees of freedom.
            places = vector.places[key]
            risen = np.maximum(vector.values - vector.prior_means, 0)[places]
            freedom = np.maximum(self._freedom @ (self.effects[:, places] > 0), 0)
            barrier = np.exp(-freedom - risen)
            gradient[places] += barrier
            curvature[places, places] += barrier

    def _add_process(self, key: str, gradient: Array, curvature: Array) -> None:
        """What this parameter explains of each row. `effects` has its effect on their variance."""
        posterior, ratios = self._posterior, self._innovation_ratios[key]
        nudged = compose(ratios, self._nudged_whitenings[key])
        standardised = compose(1 / self._sd, posterior.jacobian(self.law.name))
        variances = self._leverages
        if not self.is_normal:  # Its standard deviations have moved since the posterior was made.
            variances = posterior.variances(compose(self._whitening, standardised))
        added_variance = (posterior.variances(compose(nudged, standardised)) - variances).sum()
        slopes = (times(nudged, self._errors) - self._z) / DIFFERENCE
        # A likelihood's scores need not have the variance 1, as under a Poisson law that misfits.
        size = 1.0 if self.is_normal else np.mean(self._z**2 + variances)
        (place,) = self._vector.places[key]
        self._regressors[:, place] = slopes / np.sqrt(size)
        gradient[place] -= (self._z @ slopes + added_variance / (2 * DIFFERENCE)) / size
        if not self.is_normal:
            effects = 2 * np.log(ratios) / DIFFERENCE
            gradient[place] += effects @ ((self._z**2 + variances) / size - 1) / 2
            curvature[place, place] += effects @ effects / 2

    def _add_likelihood(self, gradient: Array, curvature: Array) -> None:
        """The parabola through the mode of the leave-one-out likelihood."""
        from epiconvex._model.laws import learning

        vector, law, posterior = self._vector, self.law, self._posterior
        if not law.likelihood.priors:
            return
        keys = [f"{law.name}.{name}" for name in law.likelihood.priors]
        places = np.column_stack([vector.places[key] for key in keys])
        reports = law.reports(self._point)
        variances = posterior.variances(posterior.jacobian(law.name)) / law.observed.unit**2
        means = learning.left_out(reports, law.density(reports, vector.learnt), variances)
        modes, precisions = learning.best_parameters(law, reports, means, vector.values[places])
        for entries, mode, precision in zip(places, modes, precisions, strict=True):
            # These already hold the prior, which is standard normal.
            curvature[np.ix_(entries, entries)] = precision
            gradient[entries] = precision @ (mode - vector.values[entries])

    def log_integral(self) -> float:
        """The change in the log evidence once the factors on single rows are integrated out."""
        tails, logs = self.law.tails, self.log_factors
        if isinstance(tails, Mixture):
            return float(tails.log_ratios(*self._left_out(), np.exp(logs)) @ self._is_heavy)
        if not self._is_local:
            return 0.0
        root = tails.root(self._previous)
        log_prior = np.log(root.diagonal()).sum() - np.sum(times(root, logs) ** 2) / 2
        return float(log_prior - self._local[0].log_determinant() / 2)

    def contradicted(self) -> tuple[Array, Array]:
        """Under heavy tails, the rows that the rest of the model contradicts; and for each, the
        error that it would have if it were left out of the fit."""
        freedom = np.maximum(1 - self._leverages, 1e-4)
        rows = np.flatnonzero((self._z**2 > _CONTRADICTED**2 * freedom) & self._is_heavy)
        return rows, self._z[rows] / freedom[rows]

    def noise(self, errors: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Standard normal noise for the rows; and the same if the parameters were off by `errors`.

        The estimate's response to the second carries their uncertainty into the limits.
        """
        plain = rng.standard_normal((self._z.size, errors.shape[1]))
        logs = self.net_effects @ errors
        if self._is_local:
            logs += self._local[0].correlated(rng.standard_normal(plain.shape))
        # The other rows limit what a larger variance of this one can do. For a single row, these
        # are the exact changes of the posterior's variance and of its centre.
        change = np.expm1(logs.clip(max=_LARGEST_LOG_CHANGE))
        change /= 1 + (1 - self._leverages)[:, None] * np.maximum(change, 0)
        noise = plain * np.sqrt(1 + change)
        if isinstance(self.law.process, Autoregression):
            noise = self._with_drawn_correlation(noise, errors)
        return plain, noise + self._z[:, None] * np.minimum(change, abs(logs))

    def _with_drawn_correlation(self, innovations: Array, errors: Array) -> Array:
        """Runs the AR(1) under each draw's correlation, and whitens it under the learnt one."""
        vector, key, previous = self._vector, f"{self.law.name}.correlation", self._previous
        correlations = vector.drawn(key, errors)[:, 0]
        sd = np.where(previous >= 0, np.sqrt(1 - vector.learnt[key] ** 2), 1)
        if self.law.tails:
            sd = sd * np.exp(self.log_factors / 2)
        series = innovations * sd[:, None]
        for row in np.flatnonzero(previous >= 0):
            series[row] += correlations * series[previous[row]]
        return self._whitening @ series
