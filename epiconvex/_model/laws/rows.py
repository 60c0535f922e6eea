"""The law of a term's rows, as a quadratic that the engine can minimise.

Whatever is learnt for the term `name` is kept under keys such as `name.scale`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from epiconvex._engine.algebra.matrices import Linear, compose
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.program import Quadratic, rows_of
from epiconvex._errors import EpiconvexError
from epiconvex._model.laws.parameters import Parameter
from epiconvex._model.laws.processes import Process
from epiconvex._model.laws.scales import Formula, Learnt, Scale, Tails
from epiconvex._model.observed import Observed
from epiconvex._types import Array


@dataclass(eq=False, kw_only=True)
class Law:
    name: str
    observed: Observed | None
    """None for a prior, whose rows lie around 0."""
    process: Process | None = None
    tails: Tails | None = None

    @property
    def is_quadratic(self) -> bool:
        """Whether the steps and the posterior take the same curvature."""
        return True

    def quadratic(self, point: Point, expected: bool) -> Quadratic:
        raise NotImplementedError

    def parameters(self, point: Point) -> Mapping[str, Parameter]:
        """By their names within the term. It may set another prior for one of its process's."""
        raise NotImplementedError

    def sd(self, point: Point, learnt: Learnt) -> Array:
        """Each row's standard deviation under these parameters."""
        raise NotImplementedError

    def standardised(self, point: Point) -> tuple[Array, Array]:
        """Each row's error over the standard deviation that now weighs it, and that deviation."""
        raise NotImplementedError

    def robust_sd(self, point: Point, learnt: Learnt) -> Array:
        """The same, with whatever an outlier gets in addition."""
        return self.sd(point, learnt)

    def previous(self, point: Point) -> Array:
        """The row before each: that of the day before, or the one above it in a matrix."""
        if self.observed:
            return self.observed.previous
        shape = point.graph.shape(rows_of(self.name))
        return np.maximum(np.arange(np.prod(shape, dtype=int)) - int(np.prod(shape[1:])), -1)

    def whitening(self, point: Point, learnt: Learnt) -> Linear:
        """The map from standardised errors to independent standard normals."""
        factors = self.by_row(point, learnt, "tails", 1.0) ** -0.5
        if self.process is None:
            return factors
        usual = {name: parameter.usual for name, parameter in self.process.parameters().items()}
        return compose(factors, self.process.matrix(self.previous(point), usual | self.own(learnt)))

    def by_row(
        self, point: Point, learnt: Learnt, key: str, otherwise: float | Callable[[], Array]
    ) -> Array:
        """What was learnt for each row. It does not apply to a fit with other rows."""
        values, size = learnt.get(f"{self.name}.{key}"), point[rows_of(self.name)].size
        if values is None or values.size != size:
            values = np.broadcast_to(otherwise() if callable(otherwise) else otherwise, size)
        return values

    def own(self, learnt: Learnt, term: str | None = None) -> dict[str, Any]:
        """What was learnt for this term, or for another, by the names within that term."""
        prefix = f"{term or self.name}."
        return {k.removeprefix(prefix): v for k, v in learnt.items() if k.startswith(prefix)}


@dataclass(eq=False, kw_only=True)
class Normal(Law):
    """Normal rows. With `tails`, a scale mixture of them."""

    scale: Scale | Formula
    outlier: float = np.inf
    """Huber's limit."""
    _last: tuple[list[Any], Quadratic] | None = field(default=None, init=False)

    @property
    def is_quadratic(self) -> bool:
        return self.observed is None or not self.observed.censored.any()

    def formula(self, point: Point) -> Formula:
        if isinstance(self.scale, Scale):
            shape = point.graph.shape(rows_of(self.name))
            width = int(np.prod(shape[1:]))
            groups, labels = np.arange(np.prod(shape, dtype=int)) % width, range(width)
            if self.observed:
                groups, labels = self.observed.source, self.observed.sources  # type: ignore[assignment]
            self.scale = self.scale.formula(shape, groups, labels)
        return self.scale

    def parameters(self, point: Point) -> Mapping[str, Parameter]:
        return self.formula(point).parameters(point.view())

    def sd(self, point: Point, learnt: Learnt) -> Array:
        formula, shape = self.formula(point), point.graph.shape(rows_of(self.name))
        given = self.own(learnt, formula.borrows)
        if not given:
            for name, parameter in self.parameters(point).items():
                given[name] = np.full(
                    parameter.shape, 1.0 if parameter.usual is None else parameter.usual
                )
        sd = np.broadcast_to(formula.sd(point.view(), given), shape).astype(float).ravel()
        if not (np.isfinite(sd) & (sd > 0)).all():
            raise EpiconvexError(f"The scale of {self.name!r} must be finite and above 0.")
        return sd

    def errors(self, point: Point) -> Array:
        centre = point.graph.learnt.get(f"{self.name}.level", 0)
        return point[rows_of(self.name)] - (self.observed.values if self.observed else centre)

    def robust_sd(self, point: Point, learnt: Learnt) -> Array:
        """Huber's law by reweighted least squares: an outlier gets a larger variance."""
        sd, errors = self.sd(point, learnt), abs(self.errors(point))
        errors = np.where(self.observed.censored, 0, errors) if self.observed else errors
        return np.maximum(sd, np.sqrt(sd * errors / self.outlier))

    def standardised(self, point: Point) -> tuple[Array, Array]:
        learnt = point.graph.learnt
        sd = self.by_row(point, learnt, "sd", lambda: self.sd(point, learnt))
        return self.errors(point) / sd, sd

    def quadratic(self, point: Point, expected: bool) -> Quadratic:
        learnt = point.graph.learnt
        keys = [f"{self.name}.{key}" for key in ("sd", "tails", "jitter")]
        state = [point.graph, *map(learnt.get, [*keys, "temperature"])]
        # The last quadratic still holds if it was made from these very objects.
        if self.is_quadratic and self._last and all(map(operator.is_, state, self._last[0])):
            return self._last[1]
        errors, sd = self.standardised(point)
        target = point[rows_of(self.name)] - errors * sd + self.by_row(point, learnt, "jitter", 0.0)
        if self.observed and not self.is_quadratic:
            # Below a limit of detection, this is Newton's parabola for the log probability of that.
            z, censored = -errors.clip(-6, 30), self.observed.censored
            hazard = inverse_mills(z)
            target = np.where(censored, target + sd * (errors - 1 / (hazard + z)), target)
            sd = np.where(censored, sd / np.sqrt(hazard * (hazard + z)), sd)
        weights = np.sqrt(learnt.get("temperature", 1.0)) / sd
        self._last = state, Quadratic(compose(self.whitening(point, learnt), weights), target)
        return self._last[1]


def inverse_mills(z: Array) -> Array:
    """The normal density over its distribution function."""
    return np.asarray(np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi))
