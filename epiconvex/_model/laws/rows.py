"""The law of a term's rows, as a quadratic that the engine can minimise.

The rows of an observation are the means of its values. Those of a prior are what it says lies
around 0. Whatever is learnt for the term `name` is kept under keys that start with it:

    name.scale, name.correlation, ...    its parameters
    name.sd                              each row's standard deviation, as the learning left it
    name.tails                           a factor on each row's variance, under heavy tails
    name.level                           the centre of a prior's rows, where that is not 0
    name.jitter                          in a refit, a random shift of each row's centre
"""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from scipy import special

from epiconvex._engine.algebra.matrices import Linear, compose
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.program import Quadratic, rows_of
from epiconvex._errors import EpiconvexError
from epiconvex._model.laws.parameters import Parameter
from epiconvex._model.laws.processes import Process
from epiconvex._model.laws.scales import Formula, Learnt, Scale, Tails, formula_of
from epiconvex._model.observed import Observed
from epiconvex._types import Array


@dataclass(eq=False)
class Law:
    name: str
    observed: Observed | None
    """None for a prior."""
    process: Process | None = None
    tails: Tails | None = None

    @property
    def is_quadratic(self) -> bool:
        """Whether the steps and the posterior take the same curvature."""
        raise NotImplementedError

    def quadratic(self, point: Point, expected: bool) -> Quadratic:
        """What stands for the rows' -2 log density near this point. See `Term.law`."""
        raise NotImplementedError

    def parameters(self, point: Point) -> Mapping[str, Parameter]:
        """By their names within the term. One may replace a parameter of the process."""
        raise NotImplementedError

    def sd(self, point: Point, learnt: Learnt) -> Array:
        """Each row's standard deviation under these parameters."""
        raise NotImplementedError

    def standardised(self, point: Point) -> tuple[Array, Array]:
        """Each row's error over the standard deviation that now weighs it, and that deviation."""
        raise NotImplementedError

    def robust_sd(self, point: Point, learnt: Learnt) -> Array:
        """The standard deviation that weighs each row. An outlier's may be above its `sd`."""
        return self.sd(point, learnt)

    def shape(self, point: Point) -> tuple[int, ...]:
        return point.graph.shape(rows_of(self.name))

    def previous(self, point: Point) -> Array:
        """The row before each: that of the day before, or the one above it in a matrix; or -1."""
        if self.observed:
            return self.observed.previous
        shape = self.shape(point)
        return np.maximum(np.arange(math.prod(shape)) - math.prod(shape[1:]), -1)

    def whitening(self, point: Point, learnt: Learnt) -> Linear:
        """The map from standardised errors to independent standard normals."""
        factors = self.by_row(point, learnt, "tails", 1.0) ** -0.5
        if self.process is None:
            return factors
        parameters = self._completed(self.own(learnt), self.process.parameters())
        return compose(factors, self.process.matrix(self.previous(point), parameters))

    def by_row(self, point: Point, learnt: Learnt, key: str, default: float) -> Array:
        """What was learnt for each row; or the default, if that is nothing or is for other rows."""
        values, size = learnt.get(f"{self.name}.{key}"), point[rows_of(self.name)].size
        return values if values is not None and values.size == size else np.full(size, default)

    def own(self, learnt: Learnt, term: str | None = None) -> dict[str, Array]:
        """What was learnt for this term, or for another, by the names within that term."""
        prefix = f"{term or self.name}."
        return {k.removeprefix(prefix): v for k, v in learnt.items() if k.startswith(prefix)}

    @staticmethod
    def _completed(learnt: Learnt, parameters: Mapping[str, Parameter]) -> dict[str, Array]:
        """Until a parameter is learnt it has its usual value, or else 1."""
        return {
            name: np.full(parameter.shape, 1.0 if parameter.usual is None else parameter.usual)
            for name, parameter in parameters.items()
            if name not in learnt
        } | dict(learnt)


@dataclass(eq=False)
class Normal(Law):
    """Normal rows. With `tails`, a scale mixture of them."""

    _: KW_ONLY
    scale: Scale | Formula
    outlier: float = np.inf
    """Huber's limit, in standard deviations."""
    _last: tuple[list[object], Quadratic] | None = field(default=None, init=False)
    """The last quadratic, after the objects that it was made from."""

    @property
    def is_quadratic(self) -> bool:
        return self.observed is None or not self.observed.censored.any()

    def formula(self, point: Point) -> Formula:
        """A `Scale` becomes a `Formula` once the shape of the rows is known."""
        if isinstance(self.scale, Scale):
            shape, observed = self.shape(point), self.observed
            width = math.prod(shape[1:])
            columns = observed.source if observed else np.arange(math.prod(shape)) % width
            labels = observed.sources if observed else range(width)
            self.scale = formula_of(self.scale, shape, columns, labels)
        return self.scale

    def parameters(self, point: Point) -> Mapping[str, Parameter]:
        return self.formula(point).parameters(point.view())

    def sd(self, point: Point, learnt: Learnt) -> Array:
        formula = self.formula(point)
        parameters = self.own(learnt, formula.borrows) or self._completed(
            {}, self.parameters(point)
        )
        sd = np.empty(self.shape(point))
        sd[...] = formula.sd(point.view(), parameters)
        if not ((sd > 0) & (sd < np.inf)).all():
            raise EpiconvexError(f"The scale of {self.name!r} must be finite and above 0.")
        return sd.ravel()

    def new_variance(self, point: Point, source: int, means: Array) -> Array | None:
        """That of new reports from the fit's source at this place, if the scale declares it."""
        variance, parameters = self.formula(point).new_variance, self.own(point.graph.learnt)
        return variance(point.view(), parameters, source, means) if variance else None

    def errors(self, point: Point) -> Array:
        if self.observed:
            return point[rows_of(self.name)] - self.observed.values
        return point[rows_of(self.name)] - point.graph.learnt.get(f"{self.name}.level", 0)

    def robust_sd(self, point: Point, learnt: Learnt) -> Array:
        """Huber's law by reweighted least squares: an outlier gets a larger variance."""
        sd = self.sd(point, learnt)
        if self.outlier == np.inf:
            return sd
        errors = abs(self.errors(point))
        errors = np.where(self.observed.censored, 0, errors) if self.observed else errors
        return np.maximum(sd, np.sqrt(sd * errors / self.outlier))

    def standardised(self, point: Point) -> tuple[Array, Array]:
        errors, sd = self.errors(point), point.graph.learnt.get(f"{self.name}.sd")
        if sd is None or sd.size != errors.size:
            sd = self.sd(point, point.graph.learnt)
        return errors / sd, sd

    def quadratic(self, point: Point, expected: bool) -> Quadratic:
        learnt = point.graph.learnt
        keys = [f"{self.name}.{key}" for key in ("sd", "tails", "jitter")]
        inputs = [point.graph, *map(learnt.get, [*keys, "temperature"])]
        if self.is_quadratic and self._last and all(map(operator.is_, inputs, self._last[0])):
            return self._last[1]
        errors, sd = self.standardised(point)
        target = point[rows_of(self.name)] - errors * sd + self.by_row(point, learnt, "jitter", 0.0)
        if self.observed and not self.is_quadratic:
            # A censored value has the likelihood Φ(z), and gets Newton's parabola for its
            # logarithm. Far beyond the bounds on z, that parabola would be lost to rounding.
            z, censored = -errors.clip(-6, 30), self.observed.censored
            hazard = inverse_mills(z)
            target = np.where(censored, target + sd * (errors - 1 / (hazard + z)), target)
            sd = np.where(censored, sd / np.sqrt(hazard * (hazard + z)), sd)
        weights = np.sqrt(learnt.get("temperature", 1.0)) / sd
        self._last = inputs, Quadratic(compose(self.whitening(point, learnt), weights), target)
        return self._last[1]


def inverse_mills(z: Array) -> Array:
    """The normal density over its distribution function."""
    return np.asarray(np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi))
