"""Reports that are still to come, around their means, under the law that a model has for them."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from epiconvex._engine.steps.run import Run
from epiconvex._inference.posterior import Gaussian
from epiconvex._inference.prediction import variance
from epiconvex._model.laws.rows import Law, Normal
from epiconvex._model.observed import Observed, Reports
from epiconvex._types import Array

_MOST = 1e15  # NumPy's Poisson law takes no mean far above this.
RECENT = 28  # Where the noise has no law, the residuals of so many last reports stand for it.


def reports_law(run: Run) -> Law | None:
    return next((term.law for term in run.energy.laws if term.name == "fidelity"), None)


def future_reports(
    run: Run, source: int, means: Array, rng: np.random.Generator, q: Array | float = 1.0
) -> Array:
    """A row of daily values for each row of `means`, which are counted in cases or are levels.

    Args:
        run: The fit.
        source: The place of the stream or the region.
        means: By draw and day.
        rng: The source of the noise.
        q: For one curve, the weekly factors, which some laws depend on.
    """
    frame, learnt = run.energy.program.frame, run.energy.learnt
    observed: Observed = frame.own_reports()
    own, means = observed.source == source, means.clip(1e-9, _MOST)
    is_level = frame.curve is None and frame.data["is_level"][own].any()
    law = reports_law(run)
    assert observed.days is not None
    period = np.median(np.diff(observed.days[own][-6:], prepend=observed.days[own][-6:][0] - 1))
    kept = learnt.get("fidelity.correlation", 0.0) if period == 1 else 0.0
    normals = rng.standard_normal(means.shape)
    for day in range(1, means.shape[1]):
        normals[:, day] = kept * normals[:, day - 1] + np.sqrt(1 - kept**2) * normals[:, day]
    if is_level:
        return np.asarray(means * np.exp(normals * np.sqrt(variance(run, source, means))))
    if law and not isinstance(law, Normal) and (period == 1 or frame.curve):
        return _from_likelihood(run, law, observed.sources[source], means, q, normals)
    if frame.curve:
        return _counts(means, _curve_variance(run, law, means, period), normals, rng)
    # The days of a total share its variance.
    return _counts(means, variance(run, source, period * means) / period, normals, rng)


def _from_likelihood(
    run: Run, law: Law, source: object, means: Array, q: Array | float, normals: Array
) -> Array:
    assert law.observed is not None
    likelihood, learnt = law.likelihood, law.own(run.energy.learnt)  # type: ignore[attr-defined]
    place, ones = list(law.observed.sources).index(source), np.ones(means.size)
    factors, each_day = np.ravel(q + 0 * means), sparse.eye_array(means.size, format="csr")
    reports = Reports(each_day, 0 * ones, factors * means.ravel(), factors, ones)
    density = likelihood.density(
        reports, {n: np.ravel(learnt[n])[place] for n in likelihood.priors}
    )
    counts = density.quantile(special.ndtr(normals.ravel()), means.ravel())
    return np.asarray(counts.round().clip(0).reshape(means.shape))


def _curve_variance(run: Run, law: Law | None, means: Array, period: float) -> Array:
    """That of a day's report in a fit of one curve."""
    curve, learnt, point = run.energy.program.frame.curve, run.energy.learnt, run.point
    unit = curve.one_case[0]
    if "fidelity.share" in learnt:
        c1, c2, share = (learnt[f"fidelity.{name}"] for name in ("c1", "c2", "share"))
        return np.asarray((1 - share) * (c1 * means + c2 * means**2))
    if law:
        # The scale that was declared is continued as a power of the mean.
        fitted = np.log(np.maximum(curve.reports @ point["expected_reports"] / unit, 0.1))
        logs = np.log(law.sd(point, learnt) / unit)
        power = np.cov(fitted, logs)[0, 1] / (fitted.var(ddof=1) + 1e-9)
        sd = np.exp(logs.mean() + power * (np.log(period * means) - fitted.mean()))
        return np.asarray(sd**2 / period)
    expected = curve.reports @ (point["restored"] / curve.acting(point["q"])) / unit
    # A residual is smaller than the error of a new report, by the fit's leverage on it.
    posterior = Gaussian(run.energy, point, run.energy.whole(run.method))
    leverage = posterior.leverages("fidelity").mean() if "fidelity" in posterior.terms else 0
    errors = (curve.reports @ curve.counts / unit - expected) / (1 - min(leverage, 0.5))
    counts, expected = (expected + errors)[-RECENT:], expected[-RECENT:].clip(0)
    return means + period * excess_of(roughness_of(counts, expected), expected) * means**2


def roughness_of(counts: Array, expected: Array) -> float:
    """The mean relative error of these counts. None counts for more than 1."""
    errors = np.minimum(abs(counts - expected) / (expected + 1), 1)
    return float(errors.mean()) if errors.size else 0.0


def excess_of(roughness: float, expected: Array) -> float:
    """`c` of the variance `μ + c μ²`. It stays above 0, so that a gamma law can have it.

    A normal variance is π / 2 times the squared mean absolute error. Poisson's part is taken off.
    """
    return float(max(np.pi / 2 * roughness**2 - 1 / (expected.mean() + 1), 1e-6))


def _counts(means: Array, variances: Array, normals: Array, rng: np.random.Generator) -> Array:
    """Whole numbers with these moments: Poisson's around a log-normal rate, or else rounded."""
    is_wide = variances > means
    logs = np.log1p((variances - means * is_wide) / means**2)
    rates = np.minimum(means * np.exp(np.sqrt(logs) * normals - logs / 2), _MOST)
    return np.where(is_wide, rng.poisson(rates), np.floor(rates + rng.random(rates.shape)))
