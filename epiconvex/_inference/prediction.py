"""The noise of reports that have not been seen, under whatever law the model declares for them."""

from __future__ import annotations

import numpy as np

from epiconvex._engine.steps.run import Run
from epiconvex._inference.posterior import Gaussian
from epiconvex._model.laws.rows import Normal
from epiconvex._types import Array


def standard_errors(run: Run, source: int) -> Array:
    """Each report of a source less its mean, over the sd that `variance` gives it."""
    v = run.point.view()
    in_source = v.source == source
    return np.asarray(
        (v.observed - v.expected)[in_source] / np.sqrt(variance(run, source, v.expected[in_source]))
    )


def variance(run: Run, source: int, means: Array) -> Array:
    """That of reports with these means. For a level, both are of the logarithm.

    Where the data term has no law, the residuals of the source give the variance `μ + c μ²`.
    """
    v, learnt = run.point.view(), run.energy.learnt
    in_source = v.source == source
    is_level, counts = v.is_level[in_source].any(), np.maximum(means, 1e-9)
    law = next((term.law for term in run.energy.laws if term.name == "fidelity"), None)
    if "fidelity.c2" in learnt:
        c1, c2 = (learnt[f"fidelity.{name}"][source] for name in ("c1", "c2"))
        return np.full(means.shape, c2) if is_level else c1 * counts + c2 * counts**2
    if law and not isinstance(law, Normal) and in_source.any() and not is_level:
        place = list(law.observed.sources).index(v.source_names[source])
        return law.variance(learnt, place, counts)
    if not in_source.any():
        return counts
    # Residuals are smaller than the noise, by the variance of the fitted values.
    posterior = Gaussian.of(run)
    squares = (v.observed - v.expected) ** 2
    squares = (squares + posterior.temperature * posterior.covariances("expected"))[in_source]
    if is_level:
        return np.full(means.shape, max(squares.mean(), 1e-6))
    fitted = np.maximum(v.expected[in_source], 1e-9)
    return counts + max((squares - fitted).sum() / (fitted**2).sum(), 0) * counts**2


def noisy_counts(means: Array, variances: Array, rng: np.random.Generator) -> Array:
    """Negative binomial counts with these moments, or Poisson ones if those vary more."""
    excess = np.maximum(variances / np.maximum(means, 1e-300) - 1, 1e-9)
    return rng.poisson(np.minimum(rng.gamma(means / excess, excess), 1e15)).astype(float)
