"""The scales of normal rows, and the factors on their variances that give them heavy tails."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from epiconvex._errors import EpiconvexError, check_number, check_whole
from epiconvex._model.context import Values
from epiconvex._model.laws.parameters import Parameter
from epiconvex._model.laws.processes import innovations
from epiconvex._types import Array

Given = TypeVar("Given")
Learnt: TypeAlias = Mapping[str, Array]
# A mixture is summed over these logarithms of its factor, which span sds from 0.02 to 17,000.
_LOG_FACTORS = np.arange(-8, 20, 0.5)


@dataclass(frozen=True)
class Formula:
    """A standard deviation for each row, from the estimate and from parameters that are learnt."""

    sd: Callable[[Values, Learnt], ArrayLike]
    parameters: Callable[[Values], Mapping[str, Parameter]] = lambda v: {}
    borrows: str | None = None
    """Another term, whose parameters `sd` reads in place of its own."""
    new_variance: Callable[[Values, Learnt, int, Array], Array] | None = None
    """For the fit's own reports: the variance of new ones, from their source and their means."""


@dataclass(frozen=True, eq=False)
class Scale:
    """How the scale of a prior or of an observation is learnt.

    Args:
        usual: The median of its prior, or a function of the `Values` that gives it. Without it,
            the data alone decide.
        spread: The standard deviation of its logarithm around the usual one's.
        least: A floor.
        by_column: Whether each column of a matrix of rows has a scale of its own.
        times: A known factor for each row, or a function of the `Values` that gives it.
        memory: With it, the scale varies from row to row, and forgets over about this many rows.
            A curve may then turn sharply in one place and stay stiff elsewhere.
        variation: With `memory`, the standard deviation of the logarithm of that local scale.
        unsettled: With `memory`, so many last rows teach it nothing. Use it where an outlier among
            the last observations cannot be told from the start of a jump.
    """

    usual: float | Callable[[Values], float] | None = None
    _: KW_ONLY
    spread: float = 0.75
    least: float = 0.0
    by_column: bool = False
    times: ArrayLike | Callable[[Values], ArrayLike] = 1.0
    memory: float | None = None
    variation: float = 1.1
    unsettled: int = 0

    def __post_init__(self) -> None:
        check_number("least", self.least, least=0)
        check_whole("unsettled", self.unsettled, 0)
        check_number("spread", self.spread, above=0)
        check_number("variation", self.variation, above=0)
        if self.memory is not None:
            check_number("memory", self.memory, above=0)
        if self.usual is not None and not callable(self.usual):
            check_number("usual", self.usual, above=self.least)


def formula_of(
    scale: Scale, shape: tuple[int, ...], columns: Array, labels: Sequence[Hashable]
) -> Formula:
    """For rows of this shape. `columns` numbers the column of each, and `labels` names those."""

    def parameters(v: Values) -> dict[str, Parameter]:
        usual, groups = _at(scale.usual, v), columns if scale.by_column else None
        return {"scale": Parameter(usual, scale.spread, scale.least, groups=groups, labels=labels)}

    def sd(v: Values, learnt: Learnt) -> Array:
        by_row = learnt["scale"][columns].reshape(shape) if scale.by_column else learnt["scale"]
        return by_row * np.asarray(_at(scale.times, v))

    return Formula(sd, parameters)


ScaleLike: TypeAlias = Scale | Formula | ArrayLike | Callable[[Values], ArrayLike]


def as_scale(scale: ScaleLike | None) -> Scale | Formula:
    """None is a scale to be learnt. Numbers, or a function of the estimate, are a known one."""
    if scale is None:
        return Scale()
    if isinstance(scale, Scale | Formula):
        return scale
    if callable(scale):
        return Formula(lambda v, learnt: scale(v))
    try:
        sd = np.array(scale, dtype=float)
    except (TypeError, ValueError):
        sd = np.array(np.nan)
    if not (np.isfinite(sd) & (sd > 0)).all():
        raise EpiconvexError(
            f"scale is {scale!r}. Give numbers above 0, or an ec.Scale, or leave it out to have it "
            "learnt."
        )
    return Formula(lambda v, learnt: sd)


def _at(value: Given | Callable[[Values], Given], v: Values) -> Given:
    return value(v) if callable(value) else value


class Mixture:
    """A normal law whose variance is multiplied by a random factor, independently for each row."""

    def applies(self, v: Values) -> ArrayLike:
        """Which rows have such a factor. The others are normal."""
        return True

    def log_density(self, logs: Array) -> Array:
        """The log density of the factor's logarithm, up to a constant."""
        raise NotImplementedError

    def log_ratios(self, means: Array, variances: Array, factors: Array) -> Array:
        """Each row's log marginal likelihood, less that under a normal law with its factor.

        `means` and `variances` are as in `matched`.
        """

        def log_normal(totals: Array) -> Array:
            return -(means**2 / totals + np.log(totals)) / 2

        prior = special.log_softmax(self.log_density(_LOG_FACTORS))[:, None]
        mixed = prior + log_normal(variances + np.exp(_LOG_FACTORS)[:, None])
        return np.asarray(special.logsumexp(mixed, axis=0) - log_normal(variances + factors))

    def matched(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """One step of expectation propagation, for rows whose scale is 1.

        The arguments are each row's moments under all the other rows. It returns the factor of the
        normal law that gives each row the right second moment, and the gradient of the marginal
        likelihood in the common log variance. The method is that of Minka, "Expectation
        propagation for approximate Bayesian inference", UAI, 2001.
        """
        factors, squares = np.exp(_LOG_FACTORS)[:, None], means**2
        totals, prior = variances + factors, self.log_density(_LOG_FACTORS)[:, None]
        posterior = special.softmax(prior - (squares / totals + np.log(totals)) / 2, axis=0)
        # Given its factor, a row's mean and variance shrink to this share of what the others say.
        shrinkage = factors / totals
        moment = (posterior * (shrinkage**2 * squares + shrinkage * variances)).sum(axis=0)
        gradient = (posterior * shrinkage * (squares / totals - 1)).sum(axis=0) / 2
        # The one shrinkage that gives the same second moment is the root of a quadratic.
        matched = 2 * moment / (variances + np.sqrt(variances**2 + 4 * squares * moment))
        return variances * matched / np.maximum(1 - matched, 1e-12), gradient


@dataclass(frozen=True)
class Student(Mixture):
    """Student's law is a normal one whose variance has an inverse gamma law."""

    degrees: float = 4.0
    only: Callable[[Values], ArrayLike] | ArrayLike = True

    def applies(self, v: Values) -> ArrayLike:
        return np.asarray(_at(self.only, v))

    def log_density(self, logs: Array) -> Array:
        return -self.degrees * (logs + np.exp(-logs)) / 2


@dataclass(frozen=True)
class Laplace(Mixture):
    """Laplace's law is a normal one whose variance is exponential.

    See Andrews and Mallows, "Scale mixtures of normal distributions", JRSS B, 1974.
    """

    def log_density(self, logs: Array) -> Array:
        return logs - np.exp(logs) / 2


@dataclass(frozen=True)
class Local:
    """The log variance is an AR(1) process along the rows, as in stochastic volatility."""

    memory: float
    sd: float
    """That of the log variance, which is twice that of the log scale."""
    unsettled: int

    def root(self, previous: Array) -> sparse.csr_array:
        """The matrix whose square is the precision of that process."""
        return innovations(previous, np.exp(-1 / self.memory), self.sd)


Tails = Mixture | Local


@dataclass(frozen=True)
class Huber:
    """An error counts linearly beyond `limit` standard deviations.

    See Huber, "Robust estimation of a location parameter", Annals of Mathematical Statistics, 1964.
    """

    limit: float
