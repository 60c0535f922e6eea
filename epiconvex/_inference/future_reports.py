"""Reports that are still to come, around their means, under the law that a model has for them."""

from __future__ import annotations

import numpy as np
from scipy import special

from epiconvex._engine.steps.run import Run
from epiconvex._inference.posterior import Gaussian
from epiconvex._inference.prediction import variance
from epiconvex._model.laws.non_normal import NonNormal
from epiconvex._model.laws.rows import Law, Normal
from epiconvex._types import Array

LARGEST_MEAN = 1e15  # NumPy's Poisson law takes no mean far above this.
_LEAST_MEAN = 1e-9  # This keeps every variance above 0.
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
    frame, learnt, law = run.energy.program.frame, run.energy.learnt, reports_law(run)
    observed, means = frame.own_reports(), means.clip(_LEAST_MEAN, LARGEST_MEAN)
    in_source = observed.source == source
    # The source goes on reporting as often as it did in its last six reports.
    last_days = observed.days[in_source][-6:]
    period = np.median(np.diff(last_days, prepend=last_days[0] - 1))
    # The days' ranks follow an AR(1). A correlation between weekly reports is none between days.
    correlation = learnt.get("fidelity.correlation", 0.0) if period == 1 else 0.0
    normals = rng.standard_normal(means.shape)
    normals[:, 1:] *= np.sqrt(1 - correlation**2)
    for day in range(1, means.shape[1]):
        normals[:, day] += correlation * normals[:, day - 1]
    if frame.curve is None and frame.data["is_level"][in_source].any():
        return np.asarray(means * np.exp(normals * np.sqrt(variance(run, source, means))))
    if isinstance(law, NonNormal) and (period == 1 or frame.curve):
        factors = np.broadcast_to(q, means.shape).ravel()
        density = law.density_of_new(learnt, observed.sources[source], means.ravel(), factors)
        counts = density.quantile(special.ndtr(normals.ravel()), means.ravel())
        return np.asarray(counts.round().clip(0).reshape(means.shape))
    if frame.curve:
        return _counts(means, _curve_variance(run, law, means, period), normals, rng)
    # The days of a total share its variance.
    return _counts(means, variance(run, source, period * means) / period, normals, rng)


def _curve_variance(run: Run, law: Law | None, means: Array, period: float) -> Array:
    """The variance of a day's report in a fit of one curve."""
    curve, point = run.energy.program.frame.curve, run.point
    unit = curve.one_case[0]
    if isinstance(law, Normal):
        if (declared := law.new_variance(point, 0, means)) is not None:
            return declared
        # A scale that says nothing of new reports is continued as a power of the mean, by a
        # regression of logarithms. Means near 0 would rule it, and a flat curve has no slope.
        log_means = np.log(np.maximum(curve.reports @ point["expected_reports"] / unit, 0.1))
        log_sds = np.log(law.sd(point, run.energy.learnt) / unit)
        power = np.cov(log_means, log_sds)[0, 1] / (log_means.var(ddof=1) + 1e-9)
        sd = np.exp(log_sds.mean() + power * (np.log(period * means) - log_means.mean()))
        return np.asarray(sd**2 / period)
    expected = curve.reports @ (point["restored"] / curve.acting(point["q"])) / unit
    # A residual is smaller than the error of a new report, by the fit's leverage on it. The
    # correction is at most twofold, since it has no bound in a fit that follows every report.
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
    log_variance = np.log1p((variances - means * is_wide) / means**2)
    factors = np.exp(np.sqrt(log_variance) * normals - log_variance / 2)
    rates = np.minimum(means * factors, LARGEST_MEAN)
    return np.where(is_wide, rng.poisson(rates), np.floor(rates + rng.random(rates.shape)))
