"""A law of the noise as the likelihood of reports: days, totals and festive spans alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special, stats

from epiconvex._errors import EpiconvexError, nearest
from epiconvex._model.laws.named import LAWS, NoiseLaw
from epiconvex._model.observed import Reports
from epiconvex._types import Array

Parameters = Mapping[str, Any]

_LEAST_MEAN = 1e-3  # At a mean of 0, a count's information would be infinite.
_LEAST_LEVEL = 0.3  # A width that followed the level down to 0 cases would pin the curve there.
# Derivatives are differences over this share of the spread, which rounds the cusp of Laplace's law.
_SMOOTHING = 0.25
_QUANTILES = (np.arange(200) + 0.5) / 200  # The expected information is a mean over these.


class Density(Protocol):
    """A law with its parameters set, for each report. `means` may have rows of candidates."""

    def log(self, means: Array) -> Array: ...

    def cdf(self, totals: Array, means: Array) -> Array: ...

    def quantile(self, ranks: Array, means: Array) -> Array: ...

    def score(self) -> tuple[Array, Array, Array]:
        """At the estimate: the slope of `log` in the mean, a curvature that bounds it, and
        the curvature that is expected."""


class Likelihood(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def priors(self) -> Mapping[str, Any]: ...

    def density(self, reports: Reports, parameters: Parameters) -> Density: ...

    def variance(self, means: Array, parameters: Parameters) -> Array: ...


@dataclass(frozen=True)
class Counts:
    """Poisson counts; with a `dispersion` k, negative binomial ones of variance `μ + μ² / k`."""

    name: str
    priors: Mapping[str, Any]

    def density(self, reports: Reports, parameters: Parameters) -> Density:
        squares = reports.days @ (reports.daily_means + _LEAST_MEAN) ** 2
        # A total of independent days is less dispersed than one day of that size.
        days = (reports.days @ (reports.daily_means + _LEAST_MEAN)) ** 2 / squares
        return _CountDensity(reports, parameters.get("dispersion", np.inf) * days)

    def variance(self, means: Array, parameters: Parameters) -> Array:
        return means + means**2 / parameters.get("dispersion", np.inf)


@dataclass(frozen=True)
class _CountDensity:
    reports: Reports
    k: Array

    def log(self, means: Array) -> Array:
        seen, mean, k = self.reports.totals * self.reports.shares, self._seen(means), self.k
        poisson = special.xlogy(seen, mean) - special.gammaln(seen + 1)
        if np.isinf(k).all():
            return np.asarray(poisson - mean)
        spread = special.gammaln(seen + k) - special.gammaln(k) - seen * np.log(k)
        return np.asarray(poisson + spread - (seen + k) * np.log1p(mean / k))

    def cdf(self, totals: Array, means: Array) -> Array:
        seen, mean = np.floor(totals * self.reports.shares), self._seen(means)
        if np.isinf(self.k).all():
            return np.asarray(stats.poisson.cdf(seen, mean))
        return np.asarray(stats.nbinom.cdf(seen, self.k, self.k / (self.k + mean)))

    def quantile(self, ranks: Array, means: Array) -> Array:
        mean, shares = self._seen(means), self.reports.shares
        if np.isinf(self.k).all():
            return np.asarray(stats.poisson.ppf(ranks, mean) / shares)
        return np.asarray(stats.nbinom.ppf(ranks, self.k, self.k / (self.k + mean)) / shares)

    def score(self) -> tuple[Array, Array, Array]:
        reports, mean = self.reports, np.maximum(self.reports.means, _LEAST_MEAN)
        information = 1 / (mean / reports.shares + mean**2 / self.k)
        return (reports.totals - reports.means) * information, information, information

    def _seen(self, means: Array) -> Array:
        return np.maximum(means, _LEAST_MEAN) * self.reports.shares


@dataclass(frozen=True)
class Binomial:
    """Successes among trials. With a `dispersion` k their probability is beta(k p, k (1 - p))."""

    name: str
    priors: Mapping[str, Any]

    def density(self, reports: Reports, parameters: Parameters) -> Density:
        assert reports.trials is not None
        return _BinomialDensity(reports, reports.trials, parameters.get("dispersion"))

    def variance(self, means: Array, parameters: Parameters) -> Array:
        """That of a single trial."""
        return means * (1 - means)


@dataclass(frozen=True)
class _BinomialDensity:
    reports: Reports
    trials: Array
    k: Array | None

    def log(self, means: Array) -> Array:
        p, yes, k = _probability(means), self.reports.totals, self.k
        no = self.trials - yes
        ways = -np.log1p(self.trials) - special.betaln(yes + 1, no + 1)
        if k is None:
            return np.asarray(ways + yes * np.log(p) + no * np.log1p(-p))
        after = special.betaln(k * p + yes, k * (1 - p) + no)
        return np.asarray(ways + after - special.betaln(k * p, k * (1 - p)))

    def cdf(self, totals: Array, means: Array) -> Array:
        p, trials = _probability(means), np.round(self.trials)
        if self.k is None:
            return np.asarray(stats.binom.cdf(totals, trials, p))
        return np.asarray(stats.betabinom.cdf(totals, trials, self.k * p, self.k * (1 - p)))

    def quantile(self, ranks: Array, means: Array) -> Array:
        """The beta-binomial's is slow to find. A binomial's rank is taken from the last digits."""
        p = _probability(means)
        if self.k is not None:
            p, ranks = stats.beta.ppf(ranks, self.k * p, self.k * (1 - p)), ranks * 1e6 % 1
        return np.asarray(stats.binom.ppf(ranks, np.round(self.trials), p).clip(0))

    def score(self) -> tuple[Array, Array, Array]:
        """For the beta-binomial law this is the quasi-likelihood's (Williams, 1982)."""
        p, trials = _probability(self.reports.means), np.maximum(self.trials, 1e-12)
        inflation = 1 if self.k is None else (self.k + trials) / (self.k + 1)
        information = trials / (p * (1 - p) * inflation)
        slope = (self.reports.totals / trials - self.reports.means) * information
        return slope, information, information


def _probability(means: Array) -> Array:
    return np.clip(means, 1e-9, 1 - 1e-9)


@dataclass(frozen=True)
class Continuous:
    """Paper 2's (4): a law of `î - restored`. A total has that law too, with the days' variance."""

    law: NoiseLaw
    held: Parameters

    @property
    def name(self) -> str:
        return self.law.name

    @property
    def priors(self) -> Mapping[str, Any]:
        return {name: prior for name, prior in self.law.priors.items() if name not in self.held}

    def density(self, reports: Reports, parameters: Parameters) -> Density:
        level = np.maximum(reports.restored, _LEAST_LEVEL)
        given = dict(self.law.arguments(level, **self.held, **parameters))
        location, scale = given.pop("loc", 0.0), given.pop("scale", 1.0)
        variance = (scale / reports.q) ** 2 / reports.completeness
        shapes = {
            name: reports.days @ value / reports.lengths if np.ndim(value) else value
            for name, value in given.items()
        }
        offset, width = reports.days @ (location / reports.q), np.sqrt(reports.days @ variance)
        return _ContinuousDensity(reports, self.law, shapes, offset, width)

    def variance(self, means: Array, parameters: Parameters) -> Array:
        """That of the normal law with the same 95% limits, since a heavy tail may have none."""
        given = self.law.arguments(np.maximum(means, _LEAST_LEVEL), **self.held, **parameters)
        shapes = {
            name: np.median(value) for name, value in given.items() if name not in ("loc", "scale")
        }
        width = np.ptp(self.law.family.ppf([0.025, 0.975], **shapes)) / (2 * special.ndtri(0.975))
        return np.broadcast_to((width * given.get("scale", 1.0)) ** 2, means.shape)


@dataclass(frozen=True)
class _ContinuousDensity:
    reports: Reports
    law: NoiseLaw
    shapes: Parameters
    offset: Array
    width: Array

    def log(self, means: Array) -> Array:
        errors = self._standard(self.reports.totals, means)
        return np.asarray(self.law.family.logpdf(errors, **self.shapes) - np.log(self.width))

    def cdf(self, totals: Array, means: Array) -> Array:
        return np.asarray(self.law.family.cdf(self._standard(totals, means), **self.shapes))

    def quantile(self, ranks: Array, means: Array) -> Array:
        errors = self.law.family.ppf(ranks, **self.shapes)
        return np.asarray(means + self.offset + self.width * errors)

    def score(self) -> tuple[Array, Array, Array]:
        """The bound is that of iteratively reweighted least squares, or Newton's if larger."""
        usual = {name: np.median(value) for name, value in self.shapes.items()}
        grid = self.law.family.ppf(_QUANTILES, **usual)
        # The quantiles at 16% and 84% would lie two standard deviations apart in a normal law.
        step, centre = _SMOOTHING * (grid[168] - grid[31]) / 2, np.median(grid)

        def derivatives(z: Array, shapes: Parameters) -> tuple[Array, Array]:
            low, here, high = (-self.law.family.logpdf(z + k * step, **shapes) for k in (-1, 0, 1))
            return (high - low) / (2 * step), (high - 2 * here + low) / step**2

        errors = self._standard(self.reports.totals, self.reports.means)
        with np.errstate(all="ignore"):
            slope, curvature = derivatives(errors, self.shapes)
            secant = slope * (errors - centre) / ((errors - centre) ** 2 + (step / 10) ** 2)
            information = np.mean(derivatives(grid, usual)[0] ** 2)
        if not np.isfinite(slope.sum() + information):
            raise EpiconvexError(
                f"The noise law {self.law.name!r} gives some residual no density. Use a family "
                "that has no bounds."
            )
        bound = np.maximum(np.maximum(secant, curvature), 1e-9 * information)
        return slope / self.width, bound / self.width**2, information / self.width**2

    def _standard(self, totals: Array, means: Array) -> Array:
        return (totals - means - self.offset) / self.width


COUNT_LAWS = {
    "poisson": Counts("poisson", {}),
    "negative_binomial": Counts("negative_binomial", {"dispersion": stats.lognorm(2.5, scale=50)}),
}

BINOMIAL_LAWS = {
    "binomial": Binomial("binomial", {}),
    "beta_binomial": Binomial("beta_binomial", {"dispersion": stats.lognorm(3.5, scale=200)}),
}


def as_likelihood(law: Any) -> Likelihood:
    """From a name, a NoiseLaw, or a fitted NoiseModel, whose parameters are held."""
    if isinstance(law, NoiseLaw):
        return Continuous(law, {})
    if isinstance(law, str) and law in COUNT_LAWS:
        return COUNT_LAWS[law]
    if isinstance(law, str) and law in LAWS:
        # The law's location is left out, since it could not be told from the level of the curve.
        return Continuous(LAWS[law], {"offset": 0.0})
    if all(hasattr(law, name) for name in ("a", "scale", "shape", "location")):
        held = {"a": law.a, "scale": law.scale, "shape": law.shape}
        held["offset"] = law.location / law.scale
        return Continuous(LAWS["exponential_power"], held)
    raise EpiconvexError(
        f"The noise law is {law!r}. Give a name, a NoiseLaw, or what fit_noise returned. "
        + nearest(law, [*COUNT_LAWS, *LAWS])
    )
