"""The data term that `Model.with_noise` declares.

Any law's `-2 log likelihood` is replaced at each step by the parabola that touches it at the
estimate. The steps then stay sums of squares, and end where the likelihood's own slope is 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex._engine.program import Term
from epiconvex._model.context import Context, Values, pooled_days
from epiconvex._model.declaration import Declaration, Signal
from epiconvex._model.laws import learning
from epiconvex._model.laws.likelihood import COUNT_LAWS, Density, Likelihood, Reports
from epiconvex._types import Array

DAILY, MEANS = "daily_means", "report_means"
_FIRST_DISPERSION = 50.0


@dataclass(frozen=True, eq=False)
class DataTerm:
    likelihood: Likelihood
    correlated: bool
    latent: bool
    """Whether `restored` is an unknown. The other terms are then -2 log prior as they stand."""
    added: bool
    """Whether the user has replaced `î = q i_f`."""

    def daily(self, x: Context) -> cp.Expression:
        pooled = np.zeros(x.scale.size) if self.latent else pooled_days(x)
        q = cp.multiply(1 - pooled, x.q) + pooled
        if self.added:
            return x.festive_corrected - (x.bias_corrected - x.restored) / q
        return x.restored / q

    def step(self, x: Context) -> cp.Expression:
        frozen = x.frozen(self._touching)
        tilt = frozen[2] @ getattr(x, MEANS) if self.correlated else 0
        return self._whitened(x, frozen[0], frozen[1]) + tilt + frozen[3, 0]

    def curvature(self, x: Context) -> cp.Expression:
        frozen = x.frozen(self._expected)
        return self._whitened(x, frozen[0], frozen[1])

    def learn(self, v: Values, posterior: Any) -> dict[str, Any]:
        likelihood, reports = self.likelihood, self.reports(v)
        density, unit = self.density(v), self._temperature(v) / v.one_case**2
        variances = unit * posterior.covariances(MEANS)
        known = {name: v.learnt[name] for name in likelihood.priors if name in v.learnt}
        start = known or learning.first_parameters(likelihood, reports)
        means = learning.left_out(reports, density, variances)
        learnt = learning.best_parameters(likelihood, reports, means, start)
        if self.correlated:
            slope, _, information = density.score()
            roots = np.sqrt(information)
            shared = unit * posterior.covariances(MEANS, 1) * roots[1:] * roots[:-1]
            learnt["correlation"] = learning.next_correlation(
                v.learnt.get("correlation", 0.0), slope / roots, variances * information, shared,
                _steps(v),
            )  # fmt: skip
        if not self.latent:
            learnt["temperature"] = self._matched(
                v, likelihood.density(reports, _parameters(learnt, likelihood))
            )
        return learnt

    def leverages(self, v: Values, posterior: Any) -> Array:
        variances = self._temperature(v) / v.one_case**2 * posterior.covariances(MEANS)
        return np.asarray(variances * self.density(v).score()[2])

    def reports(self, v: Values) -> Reports:
        q = v.q if self.latent else np.where(pooled_days(v), 1, v.q)
        restored = q * getattr(v, DAILY)
        return Reports(v.reports, v.observed / v.one_case, restored / v.one_case, q, v.completeness)

    def density(self, v: Values) -> Density:
        """Before anything is learnt, that of a negative binomial law, which suits any size."""
        if not self.likelihood.priors.keys() <= v.learnt.keys():
            first = COUNT_LAWS["negative_binomial"]
            return first.density(self.reports(v), {"dispersion": _FIRST_DISPERSION})
        return self.likelihood.density(self.reports(v), _parameters(v.learnt, self.likelihood))

    def _temperature(self, v: Values) -> float:
        if self.latent:
            return 1.0
        return float(v.learnt.get("temperature") or self._matched(v, self.density(v)))

    def _matched(self, v: Values, density: Density) -> float:
        """The factor at which a typical day weighs as much as in the papers' `fidelity`."""
        scales = v.reports @ (v.scale / v.one_case / self.reports(v).q) ** 2
        return float(np.exp(-np.mean(np.log(density.score()[2] * scales))))

    def _touching(self, v: Values) -> Array:
        """The parabola's weights, lowest points and tilt, and the constant that makes it touch.

        With a correlation, the slope is that of generalised estimating equations: the scores are
        standardised, and decorrelated as a Gaussian AR(1) would be.
        """
        density, means, factor = self.density(v), self.reports(v).means, self._temperature(v)
        slope, bound, information = density.score()
        kept = _steps(v) * v.learnt.get("correlation", 0.0) * self.correlated
        scores, errors = slope / np.sqrt(information), slope / np.sqrt(bound)
        wanted, given = _decorrelated(scores, kept), _decorrelated(errors, kept)
        tilt = 2 * (np.sqrt(bound) * given - np.sqrt(information) * wanted)
        value = (
            -2 * density.log(means).sum() + scores @ (wanted - scores) + np.log1p(-(kept**2)).sum()
        )
        constant = factor * (value - errors @ given - tilt @ means)
        unit = v.one_case
        rows = np.sqrt(factor * bound) / unit, (means + slope / bound) * unit, factor * tilt / unit
        return np.array([*rows, np.full(means.size, constant)])

    def _expected(self, v: Values) -> Array:
        slope, _, information = self.density(v).score()
        weights = np.sqrt(self._temperature(v) * information) / v.one_case
        return np.array([weights, (self.reports(v).means + slope / information) * v.one_case])

    def _whitened(
        self, x: Context, weights: cp.Expression, targets: cp.Expression
    ) -> cp.Expression:
        errors = cp.multiply(weights, targets - getattr(x, MEANS))
        if not self.correlated:
            return cp.sum_squares(errors)
        kept = x.frozen(lambda v: _steps(v) * v.learnt.get("correlation", 0.0))
        sizes = x.frozen(lambda v: (1 - _steps(v) * v.learnt.get("correlation", 0.0) ** 2) ** -0.5)
        news = cp.multiply(sizes, errors[1:] - cp.multiply(kept, errors[:-1]))
        return cp.sum_squares(cp.hstack([errors[:1], news]))


def _parameters(learnt: Any, likelihood: Likelihood) -> dict[str, Any]:
    return {name: learnt[name] for name in likelihood.priors}


def _decorrelated(values: Array, kept: Array) -> Array:
    """The inverse of an AR(1)'s correlation matrix, times `values`."""
    news = np.concatenate([values[:1], (values[1:] - kept * values[:-1]) / (1 - kept**2)])
    return news - np.append(kept * news[1:], 0)


def _steps(v: Values) -> Array:
    """Whether each report and the next are single days in a row."""
    single = np.diff(v.reports.indptr) == 1
    days = v.reports.indices[v.reports.indptr[:-1]]
    return np.asarray(single[1:] & single[:-1] & (np.diff(days) == 1))


def shared_days(x: Context) -> cp.Expression:
    """Σ (residual - its mean in the report)², within totals, festive spans and gaps"""
    reports, lengths = x.reports, np.diff(x.reports.indptr)
    length = reports.T @ lengths
    days = np.flatnonzero((length != 1) & (x.free | ~pooled_days(x).astype(bool)))
    if not days.size:
        return 0
    means = reports.T[days] @ (reports / lengths[:, None]).tocsr()
    return cp.sum_squares(x.residual[days] - means @ x.residual)


def with_noise(model: Declaration, likelihood: Likelihood, correlated: bool) -> Declaration:
    latent = "restored" in model.unknowns
    data = DataTerm(likelihood, correlated, latent, "bias_corrected" in model.signals)
    text = f"-2 log likelihood of the reports: {likelihood.name}{', AR(1)' * correlated}"
    terms = {**model.terms, "fidelity": Term(data.step, 1.0, text, data.learn, data.curvature)}
    if not latent:
        terms["shared_days"] = Term(shared_days, 1.0, str(shared_days.__doc__), None)
    signals = {
        **model.signals,
        DAILY: Signal(data.daily, "the expected count of each day"),
        MEANS: Signal(lambda x: x.reports @ getattr(x, DAILY), "that of each report"),
    }
    return replace(model, terms=terms, signals=signals, interval="posterior")


def data_term_of(model: Declaration) -> DataTerm | None:
    """The one that `with_noise` put into this model, unless it has since been replaced."""
    owner = getattr(getattr(model.terms.get("fidelity"), "function", None), "__self__", None)
    return owner if isinstance(owner, DataTerm) else None
