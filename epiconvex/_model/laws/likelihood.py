"""A law of the noise as the likelihood of reports: days, totals and festive spans alike."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from epiconvex._errors import EpiconvexError, nearest
from epiconvex._model.laws.named import LAWS, NoiseLaw
from epiconvex._model.laws.parameters import SciPyLaw
from epiconvex._model.observed import Reports
from epiconvex._types import Array

Parameters = Mapping[str, Array | float]

_LEAST_MEAN = 1e-3  # At a mean of 0, a count's information would be infinite.
_LEAST_PROBABILITY = 1e-9  # So would that of a binomial count, at a probability of 0 or 1.
_LEAST_LEVEL = 0.3  # A width that followed the level down to 0 cases would pin the curve there.
# Derivatives are differences over this share of the spread, which rounds the cusp of Laplace's law.
_SMOOTHING = 0.25
_RANKS = (np.arange(200) + 0.5) / 200  # The expected information is a mean over these quantiles.


class Score(NamedTuple):
    """The derivatives of each report's log density in its mean, at the estimate."""

    slope: Array
    bound: Array
    """A curvature that is large enough for a step not to overshoot."""
    information: Array
    """The expected curvature."""


class Density:
    """A law with its parameters set, for each report. `means` may have rows of candidates."""

    def log(self, means: Array) -> Array:
        raise NotImplementedError

    def cdf(self, totals: Array, means: Array) -> Array:
        raise NotImplementedError

    def quantile(self, ranks: Array, means: Array) -> Array:
        raise NotImplementedError

    def score(self) -> Score:
        raise NotImplementedError

    def variance(self) -> Array:
        """That of a complete count at the estimate. A binomial law is never asked for it."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Likelihood:
    name: str
    priors: Mapping[str, SciPyLaw]
    """Those of the parameters that are learnt."""
    density: Callable[[Reports, Parameters], Density]
    range_of_mean: tuple[float, float] = (-np.inf, np.inf)


class _Counts(Density):
    """Poisson counts; with a `dispersion` k, negative binomial ones of variance `μ + μ² / k`.

    The law is that of the part of each report that was in, before it was scaled up.
    """

    def __init__(self, reports: Reports, parameters: Parameters) -> None:
        # A total of independent days is less dispersed than one day of that size.
        daily = reports.daily_means + _LEAST_MEAN
        effective_days = (reports.days @ daily) ** 2 / (reports.days @ daily**2)
        self._reports, self._k = reports, parameters.get("dispersion", np.inf) * effective_days
        self._is_poisson = "dispersion" not in parameters or np.isinf(self._k).all()

    def log(self, means: Array) -> Array:
        seen, mean, k = self._reports.totals * self._reports.shares, self._seen(means), self._k
        poisson = special.xlogy(seen, mean) - special.gammaln(seen + 1)
        if self._is_poisson:
            return np.asarray(poisson - mean)
        spread = special.gammaln(seen + k) - special.gammaln(k) - seen * np.log(k)
        return np.asarray(poisson + spread - (seen + k) * np.log1p(mean / k))

    def cdf(self, totals: Array, means: Array) -> Array:
        seen, mean = np.floor(totals * self._reports.shares), self._seen(means)
        if self._is_poisson:
            return np.asarray(stats.poisson.cdf(seen, mean))
        return np.asarray(stats.nbinom.cdf(seen, self._k, self._k / (self._k + mean)))

    def quantile(self, ranks: Array, means: Array) -> Array:
        mean, shares = self._seen(means), self._reports.shares
        if self._is_poisson:
            return np.asarray(stats.poisson.ppf(ranks, mean) / shares)
        return np.asarray(stats.nbinom.ppf(ranks, self._k, self._k / (self._k + mean)) / shares)

    def score(self) -> Score:
        reports, mean = self._reports, np.maximum(self._reports.means, _LEAST_MEAN)
        information = 1 / (mean / reports.shares + mean**2 / self._k)
        return Score((reports.totals - reports.means) * information, information, information)

    def variance(self) -> Array:
        return np.asarray(self._reports.means + self._reports.means**2 / self._k)

    def _seen(self, means: Array) -> Array:
        return np.maximum(means, _LEAST_MEAN) * self._reports.shares


class _Binomial(Density):
    """Successes among trials. With a `dispersion` k their probability is beta(k p, k (1 - p))."""

    def __init__(self, reports: Reports, parameters: Parameters) -> None:
        assert reports.trials is not None
        self._reports, self._trials, self._k = reports, reports.trials, parameters.get("dispersion")

    def log(self, means: Array) -> Array:
        p, successes, k = _probability(means), self._reports.totals, self._k
        failures = self._trials - successes
        log_ways = -np.log1p(self._trials) - special.betaln(successes + 1, failures + 1)
        if k is None:
            return np.asarray(log_ways + successes * np.log(p) + failures * np.log1p(-p))
        log_posterior_area = special.betaln(k * p + successes, k * (1 - p) + failures)
        return np.asarray(log_ways + log_posterior_area - special.betaln(k * p, k * (1 - p)))

    def cdf(self, totals: Array, means: Array) -> Array:
        p, trials, k = _probability(means), np.round(self._trials), self._k
        if k is None:
            return np.asarray(stats.binom.cdf(totals, trials, p))
        return np.asarray(stats.betabinom.cdf(totals, trials, k * p, k * (1 - p)))

    def quantile(self, ranks: Array, means: Array) -> Array:
        p, k = _probability(means), self._k
        if k is not None:
            # The beta-binomial's quantiles are slow to find. So the rank picks a probability, and
            # its digits from the seventh on, which are as good as independent, pick the count.
            p, ranks = stats.beta.ppf(ranks, k * p, k * (1 - p)), ranks * 1e6 % 1
        return np.asarray(stats.binom.ppf(ranks, np.round(self._trials), p).clip(0))

    def score(self) -> Score:
        """The beta-binomial law takes that of its quasi-likelihood.

        See Williams, "Extra-binomial variation in logistic linear models", JRSS C, 1982.
        """
        p, trials = _probability(self._reports.means), np.maximum(self._trials, 1e-12)
        inflation = 1 if self._k is None else (self._k + trials) / (self._k + 1)
        information = trials / (p * (1 - p) * inflation)
        slope = (self._reports.totals / trials - self._reports.means) * information
        return Score(slope, information, information)


def _probability(means: Array) -> Array:
    return np.clip(means, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)


class _Continuous(Density):
    """Paper 2's (4): a law of `î - restored`. A total has that law too, with the days' variance."""

    def __init__(self, law: NoiseLaw, reports: Reports, parameters: Parameters) -> None:
        shapes = dict(law.arguments(np.maximum(reports.restored, _LEAST_LEVEL), **parameters))
        location, scale = shapes.pop("loc", 0.0), shapes.pop("scale", 1.0)
        self._name, self._family, self._reports = law.name, law.family, reports
        self._offset = reports.days @ (location / reports.q)
        self._width = np.sqrt(reports.days @ ((scale / reports.q) ** 2 / reports.completeness))
        self._shapes = {
            name: reports.days @ value / reports.lengths if np.ndim(value) else value
            for name, value in shapes.items()
        }

    def log(self, means: Array) -> Array:
        errors = self._standardised(self._reports.totals, means)
        return np.asarray(self._family.logpdf(errors, **self._shapes) - np.log(self._width))

    def cdf(self, totals: Array, means: Array) -> Array:
        return np.asarray(self._family.cdf(self._standardised(totals, means), **self._shapes))

    def quantile(self, ranks: Array, means: Array) -> Array:
        errors = self._family.ppf(ranks, **self._shapes)
        return np.asarray(means + self._offset + self._width * errors)

    def score(self) -> Score:
        """The bound is the weight of reweighted least squares, or Newton's curvature if larger."""
        usual = self._usual_shapes()
        quantiles = self._family.ppf(_RANKS, **usual)
        # These two, at 16% and 84%, would lie two standard deviations apart in a normal law.
        step, centre = _SMOOTHING * (quantiles[168] - quantiles[31]) / 2, np.median(quantiles)

        def derivatives(z: Array, shapes: Parameters) -> tuple[Array, Array]:
            low, here, high = (-self._family.logpdf(z + k * step, **shapes) for k in (-1, 0, 1))
            return (high - low) / (2 * step), (high - 2 * here + low) / step**2

        errors = self._standardised(self._reports.totals, self._reports.means)
        with np.errstate(all="ignore"):
            slope, curvature = derivatives(errors, self._shapes)
            # This is the slope over the error, which is kept finite for an error of 0.
            secant = slope * (errors - centre) / ((errors - centre) ** 2 + (step / 10) ** 2)
            information = np.mean(derivatives(quantiles, usual)[0] ** 2)
        if not np.isfinite(slope.sum() + information):
            raise EpiconvexError(
                f"The noise law {self._name!r} gives some residual no density. Use a family "
                "that has no bounds."
            )
        bound = np.maximum(np.maximum(secant, curvature), 1e-9 * information)
        return Score(slope / self._width, bound / self._width**2, information / self._width**2)

    def variance(self) -> Array:
        """That of the normal law with the same 95% limits, since a heavy tail may have none."""
        lower, upper = self._family.ppf([0.025, 0.975], **self._usual_shapes())
        return np.asarray((self._width * (upper - lower) / (2 * special.ndtri(0.975))) ** 2)

    def _usual_shapes(self) -> Parameters:
        return {name: np.median(value) for name, value in self._shapes.items()}

    def _standardised(self, totals: Array, means: Array) -> Array:
        return np.asarray((totals - means - self._offset) / self._width)


# The priors of both dispersions are wide by judgement, and reach from much excess variance to none.
COUNT_LAWS = {
    "poisson": Likelihood("poisson", {}, _Counts, (0, np.inf)),
    "negative_binomial": Likelihood(
        "negative_binomial", {"dispersion": stats.lognorm(2.5, scale=50)}, _Counts, (0, np.inf)
    ),
}
BINOMIAL_LAWS = {
    "binomial": Likelihood("binomial", {}, _Binomial, (0, 1)),
    "beta_binomial": Likelihood(
        "beta_binomial", {"dispersion": stats.lognorm(3.5, scale=200)}, _Binomial, (0, 1)
    ),
}


def as_likelihood(law: object) -> Likelihood:
    """From a name, a NoiseLaw, or a fitted NoiseModel, whose parameters are held."""
    if isinstance(law, str) and law in COUNT_LAWS:
        return COUNT_LAWS[law]
    noise = noise_law(law)
    return Likelihood(noise.name, noise.priors, partial(_Continuous, noise))


def noise_law(law: object) -> NoiseLaw:
    """The continuous law that a fit uses for these arguments of `as_likelihood`."""
    if isinstance(law, NoiseLaw):
        return law
    if isinstance(law, str) and law in LAWS:
        # The law's location is left out, since it could not be told from the level of the curve.
        return _holding(LAWS[law], offset=0.0)
    try:
        a, scale, shape, location = attrgetter("a", "scale", "shape", "location")(law)
    except AttributeError:
        raise EpiconvexError(
            f"The noise law is {law!r}. Give a name, a NoiseLaw, or what fit_noise returned. "
            + nearest(law, [*COUNT_LAWS, *LAWS])
        ) from None
    fitted = LAWS["exponential_power"]
    return _holding(fitted, a=a, scale=scale, shape=shape, offset=location / scale)


def _holding(law: NoiseLaw, **held: float) -> NoiseLaw:
    priors = {name: prior for name, prior in law.priors.items() if name not in held}
    return NoiseLaw(law.name, law.family, partial(law.arguments, **held), priors)
