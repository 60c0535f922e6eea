"""The scales of normal rows, and the factors on their variances that give them heavy tails."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from epiconvex._errors import EpiconvexError, check_number, check_whole
from epiconvex._model.context import Values
from epiconvex._model.laws.parameters import Parameter
from epiconvex._model.laws.processes import innovations
from epiconvex._types import Array

Learnt = Mapping[str, Any]
_LOG_FACTORS = np.arange(-8, 20, 0.5)  # These are the nodes over which a mixture is summed.


@dataclass(frozen=True)
class Formula:
    """A standard deviation for each row, from the estimate and from parameters that are learnt."""

    sd: Callable[[Values, Learnt], ArrayLike]
    parameters: Callable[[Values], Mapping[str, Parameter]] = lambda v: {}
    borrows: str | None = None
    """Another term, whose parameters `sd` reads in place of its own."""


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
        for name in ("spread", "variation", *["memory"] * (self.memory is not None)):
            check_number(name, getattr(self, name), above=0)
        if self.usual is not None and not callable(self.usual):
            check_number("usual", self.usual, above=self.least)

    def formula(self, shape: tuple[int, ...], groups: Array, labels: Sequence[Any]) -> Formula:
        """For rows of this shape. `groups` numbers the column of each."""

        def parameters(v: Values) -> dict[str, Parameter]:
            columns = groups if self.by_column else None
            usual = _given(self.usual, v)
            scale = Parameter(usual, self.spread, self.least, groups=columns, labels=labels)
            return {"scale": scale}

        def sd(v: Values, learnt: Learnt) -> Array:
            scale = learnt["scale"][groups].reshape(shape) if self.by_column else learnt["scale"]
            return np.asarray(scale * _given(self.times, v))

        return Formula(sd, parameters)


def known(scale: Any) -> Formula:
    """A scale that is not learnt: numbers, or a function of the estimate."""
    if not callable(scale):
        try:
            valid = bool(np.all((np.asarray(scale, dtype=float) > 0) & np.isfinite(scale)))
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise EpiconvexError(
                f"scale is {scale!r}. Give numbers above 0, or an ec.Scale, or leave it out to "
                "have it learnt."
            )
    return Formula(lambda v, learnt: _given(scale, v))


def _given(value: Any, v: Values) -> Any:
    return value(v) if callable(value) else value


class Mixture:
    """A normal law whose variance is multiplied by a random factor, independently for each row."""

    def applies(self, v: Values) -> ArrayLike:
        """Which rows have such a factor. The others are normal."""
        return True

    def log_density(self, logs: Array) -> Array:
        """That of the factor's logarithm, up to a constant."""
        raise NotImplementedError

    def log_ratios(self, means: Array, variances: Array, factors: Array) -> Array:
        """For rows with the moments of `matched`: the log of their marginal likelihood under this
        law, over that under normal laws with these factors."""

        def log_normal(totals: Array) -> Array:
            return -(means**2 / totals + np.log(totals)) / 2

        prior = special.log_softmax(self.log_density(_LOG_FACTORS))[:, None]
        mixed = prior + log_normal(variances + np.exp(_LOG_FACTORS)[:, None])
        return np.asarray(special.logsumexp(mixed, axis=0) - log_normal(variances + factors))

    def matched(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """One step of expectation propagation (Minka, 2001), for rows whose scale is 1.

        The arguments are each row's moments under all the other rows. It returns the factor of the
        normal law that gives each the right second moment, and the gradient of the marginal
        likelihood in the common log variance.
        """
        factors, squares = np.exp(_LOG_FACTORS)[:, None], means**2
        totals, prior = variances + factors, self.log_density(_LOG_FACTORS)
        logs = prior[:, None] - (squares / totals + np.log(totals)) / 2
        weights, shares = special.softmax(logs, axis=0), factors / totals
        moment = (weights * (shares**2 * squares + shares * variances)).sum(axis=0)
        share = 2 * moment / (variances + np.sqrt(variances**2 + 4 * squares * moment))
        gradient = (weights * shares * (squares / totals - 1)).sum(axis=0) / 2
        return variances * share / np.maximum(1 - share, 1e-12), gradient


@dataclass(frozen=True)
class Student(Mixture):
    """Student's law is a normal one whose variance has an inverse gamma law."""

    degrees: float = 4.0
    only: Callable[[Values], ArrayLike] | bool = True

    def applies(self, v: Values) -> ArrayLike:
        return np.asarray(_given(self.only, v))

    def log_density(self, logs: Array) -> Array:
        return -self.degrees * (logs + np.exp(-logs)) / 2


@dataclass(frozen=True)
class Laplace(Mixture):
    """Laplace's law is a normal one whose variance is exponential (Andrews and Mallows, 1974)."""

    def log_density(self, logs: Array) -> Array:
        return logs - np.exp(logs) / 2


@dataclass(frozen=True)
class Local:
    """The log variance is an AR(1) process along the rows, as in stochastic volatility."""

    memory: float
    sd: float
    unsettled: int

    def root(self, previous: Array) -> sparse.csr_array:
        """The matrix whose square is the precision of that process."""
        return innovations(previous, np.exp(-1 / self.memory), self.sd)


Tails = Mixture | Local


@dataclass(frozen=True)
class Huber:
    """An error counts linearly beyond so many standard deviations (Huber, 1964)."""

    limit: float
