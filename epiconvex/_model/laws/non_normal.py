"""Observations under a likelihood that is not normal, as a quadratic for each step."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace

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


@dataclass(eq=False)
class NonNormal(Law):
    """Observations under any likelihood, fitted by Fisher scoring.

    At each step, -2 log likelihood is replaced by the parabola that touches it at the estimate. The
    steps then stay sums of squares, and end where the likelihood's own slope is 0.
    """

    observed: Observed
    _: KW_ONLY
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
        likelihood, parameters = self.likelihood, self.own(learnt)
        if likelihood.priors.keys() <= parameters.keys():
            return self.density_at(reports, {name: parameters[name] for name in likelihood.priors})
        # Nothing is learnt yet. For counts a negative binomial law stands in, which suits any size.
        likelihood = COUNT_LAWS["negative_binomial"] if reports.trials is None else likelihood
        return likelihood.density(
            reports, {k: law.median() for k, law in likelihood.priors.items()}
        )

    def density_at(self, reports: Reports, parameters: Learnt) -> Density:
        """Each parameter is one number, or has an entry for each source."""
        by_row = {
            name: value[self.observed.source] if np.size(value) > 1 else np.ravel(value)[0]
            for name, value in parameters.items()
        }
        return self.likelihood.density(reports, by_row)

    def density_of_new(
        self, learnt: Learnt, source: Hashable, means: Array, q: Array | float = 1.0
    ) -> Density:
        """The law of new daily reports from the source of this name, with these flat means."""
        place, learnt = list(self.observed.sources).index(source), self.own(learnt)
        parameters = {name: np.ravel(learnt[name])[place] for name in self.likelihood.priors}
        return self.likelihood.density(Reports.of_single_days(means, means, q), parameters)

    def sd(self, point: Point, learnt: Learnt) -> Array:
        score = self.density(self.reports(point), learnt).score()
        return self.observed.unit / np.sqrt(score.information)

    def information(self, point: Point, means: Array) -> Array:
        """The expected information that each value would have at these means."""
        reports = self.observed.reports(point.view(), means)
        return self.density(reports, point.graph.learnt).score().information

    def standardised(self, point: Point) -> tuple[Array, Array]:
        slope, _, information = self.density(self.reports(point), point.graph.learnt).score()
        return -slope / np.sqrt(information), self.observed.unit / np.sqrt(information)

    def temperature(self, point: Point) -> float | None:
        """The factor at which a typical report weighs as much as the model's weights assume."""
        if self.observed.assumed_variance is None:
            return None
        assumed = self.observed.assumed_variance(point.view())
        ratios = self.sd(point, point.graph.learnt) ** 2 / assumed
        return float(np.exp(np.mean(np.log(ratios))))

    def quadratic(self, point: Point, expected: bool) -> Quadratic:
        learnt, reports, unit = point.graph.learnt, self.reports(point), self.observed.unit
        density, means = self.density(reports, learnt), reports.means
        slope, bound, information = density.score()
        curvature = information if expected else bound
        temperature = learnt.get("temperature") or self.temperature(point) or 1.0
        whitening = self.whitening(point, learnt)
        target = (means + slope / curvature) * unit + self.by_row(point, learnt, "jitter", 0.0)
        parabola = Quadratic(compose(whitening, np.sqrt(temperature * curvature) / unit), target)
        # The constant makes the parabola equal the deviance at the estimate.
        scores = slope / np.sqrt(information)
        white_scores = times(whitening, scores)
        white_errors = times(whitening, slope / np.sqrt(curvature))
        deviance = white_scores @ white_scores - scores @ scores - 2 * density.log(means).sum()
        constant = deviance - white_errors @ white_errors
        if self.process is None:
            return replace(parabola, constant=temperature * constant)
        # With a correlation, the tilt gives the parabola the slope of generalised estimating
        # equations: the standardised scores are decorrelated as a normal AR(1) would be (Liang and
        # Zeger, "Longitudinal data analysis using generalized linear models", Biometrika, 1986).
        tilt = 2 * np.sqrt(curvature) * transposed_times(whitening, white_errors)
        tilt -= 2 * np.sqrt(information) * transposed_times(whitening, white_scores)
        constant -= 2 * np.log(whitening.diagonal()).sum() + tilt @ means
        return replace(parabola, tilt=temperature * tilt / unit, constant=temperature * constant)
