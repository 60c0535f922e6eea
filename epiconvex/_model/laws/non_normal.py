"""Observations under a likelihood that is not normal, as a quadratic for each step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epiconvex._engine.algebra.matrices import compose, times, transposed_times
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.program import Quadratic, rows_of
from epiconvex._model.laws.likelihood import COUNT_LAWS, Density, Likelihood
from epiconvex._model.laws.parameters import Parameter
from epiconvex._model.laws.rows import Law
from epiconvex._model.laws.scales import Learnt
from epiconvex._model.observed import Observed, Reports
from epiconvex._types import Array

_FIRST_DISPERSION = 50.0  # This is the median of the negative binomial law's prior.


@dataclass(eq=False, kw_only=True)
class NonNormal(Law):
    """Fisher scoring. The `-2 log likelihood` is replaced at each step by the parabola that touches
    it at the estimate. The steps then stay sums of squares, and end where its own slope is 0."""

    observed: Observed
    likelihood: Likelihood

    @property
    def is_quadratic(self) -> bool:
        return False

    def parameters(self, point: Point) -> Mapping[str, Parameter]:
        sources = self.observed.sources
        groups = self.observed.source if len(sources) > 1 else None
        return {
            name: Parameter(prior.median(), prior=prior, groups=groups, labels=sources)
            for name, prior in self.likelihood.priors.items()
        }

    def reports(self, point: Point) -> Reports:
        return self.observed.reports(point.view(), point[rows_of(self.name)])

    def density(self, reports: Reports, learnt: Learnt) -> Density:
        """Before anything is learnt, that of a negative binomial law, which suits any size."""
        given, likelihood = self.own(learnt), self.likelihood
        if not likelihood.priors.keys() <= given.keys():
            if reports.trials is None:
                first = COUNT_LAWS["negative_binomial"]
                return first.density(reports, {"dispersion": _FIRST_DISPERSION})
            given = {name: prior.median() for name, prior in likelihood.priors.items()}
        return self.density_at(reports, {name: given[name] for name in likelihood.priors})

    def density_at(self, reports: Reports, parameters: Learnt) -> Density:
        source = self.observed.source
        by_row = {k: v[source] if np.size(v) > 1 else np.ravel(v)[0] for k, v in parameters.items()}
        return self.likelihood.density(reports, by_row)

    def sd(self, point: Point, learnt: Learnt) -> Array:
        return self.observed.unit / np.sqrt(self.density(self.reports(point), learnt).score()[2])

    def standardised(self, point: Point) -> tuple[Array, Array]:
        slope, _, information = self.density(self.reports(point), point.graph.learnt).score()
        return -slope / np.sqrt(information), self.observed.unit / np.sqrt(information)

    def variance(self, learnt: Learnt, source: int, means: Array) -> Array:
        """That of a single day's count with each of these means."""
        given = {name: np.ravel(self.own(learnt)[name])[source] for name in self.likelihood.priors}
        return self.likelihood.variance(means, given)

    def temperature(self, point: Point) -> float | None:
        """The factor at which a typical report weighs as much as the model's weights assume."""
        if self.observed.assumed_variance is None:
            return None
        assumed = self.observed.assumed_variance(point.view())
        ratios = self.sd(point, point.graph.learnt) ** 2 / assumed
        return float(np.exp(np.mean(np.log(ratios))))

    def quadratic(self, point: Point, expected: bool) -> Quadratic:
        """With a correlation, the slope is that of generalised estimating equations (Liang and
        Zeger, 1986): the scores are standardised, and decorrelated as a normal AR(1) would be."""
        learnt, reports, unit = point.graph.learnt, self.reports(point), self.observed.unit
        density, means = self.density(reports, learnt), reports.means
        slope, bound, information = density.score()
        bound = information if expected else bound
        factor = learnt.get("temperature") or self.temperature(point) or 1.0
        whitening = self.whitening(point, learnt)
        target = (means + slope / bound) * unit + self.by_row(point, learnt, "jitter", 0.0)
        parabola = Quadratic(compose(whitening, np.sqrt(factor * bound) / unit), target)
        scores, errors = slope / np.sqrt(information), slope / np.sqrt(bound)
        wanted, given = times(whitening, scores), times(whitening, errors)
        value = wanted @ wanted - scores @ scores - 2 * density.log(means).sum()
        if self.process is None:
            return replace(parabola, constant=factor * (value - given @ given))
        tilt = 2 * np.sqrt(bound) * transposed_times(whitening, given)
        tilt -= 2 * np.sqrt(information) * transposed_times(whitening, wanted)
        value -= 2 * np.log(whitening.diagonal()).sum() + given @ given + tilt @ means
        return replace(parabola, tilt=factor * tilt / unit, constant=factor * value)
