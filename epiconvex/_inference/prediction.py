"""The noise of reports that have not been seen, under whatever law the model declares for them."""

from __future__ import annotations

import numpy as np

from epiconvex._engine.steps.run import Run
from epiconvex._inference.posterior import Gaussian
from epiconvex._model.laws.rows import Normal
from epiconvex._types import Array

_LEAST_MEAN = 1e-9  # This keeps every variance above 0.
_LARGEST_RATE = 1e15  # NumPy's Poisson law takes no mean far above this.


def standard_errors(run: Run, source: int) -> Array:
    """Each report of a source less its mean, over the sd that `variance` gives it."""
    v = run.point.view()
    observed, expected = v.observed[v.source == source], v.expected[v.source == source]
    return np.asarray((observed - expected) / np.sqrt(variance(run, source, expected)))


def variance(run: Run, source: int, means: Array) -> Array:
    """That of new reports with these means, from the stream or the region at this place.

    For a level, the means and the variance are those of the logarithm.
    """
    v, counts = run.point.view(), np.maximum(means, _LEAST_MEAN)
    in_source = v.source == source
    law = next((term.law for term in run.energy.laws if term.name == "fidelity"), None)
    declared = law.new_variance(run.point, source, counts) if isinstance(law, Normal) else None
    if declared is not None:
        return declared
    if not in_source.any():
        return counts
    is_level = v.is_level[in_source].any()
    if law and not isinstance(law, Normal) and not is_level:
        density = law.density_of_new(run.energy.learnt, v.source_names[source], counts.ravel())
        return density.variance().reshape(counts.shape)
    # No law tells it, so the residuals give the c of a variance μ + c μ². They are smaller than the
    # noise, by the variance of the fitted values.
    posterior = Gaussian.of(run)
    squares = (v.observed - v.expected) ** 2
    squares = (squares + posterior.temperature * posterior.covariances("expected"))[in_source]
    if is_level:
        return np.full(
            means.shape, max(squares.mean(), 1e-6)
        )  # No level is better known than 0.1%.
    fitted = np.maximum(v.expected[in_source], _LEAST_MEAN)
    return counts + max((squares - fitted).sum() / (fitted**2).sum(), 0) * counts**2


def noisy_counts(means: Array, variances: Array, rng: np.random.Generator) -> Array:
    """Negative binomial counts with these moments, or Poisson ones if those vary more."""
    excess = np.maximum(variances / np.maximum(means, 1e-300) - 1, 1e-9)
    return rng.poisson(np.minimum(rng.gamma(means / excess, excess), _LARGEST_RATE)).astype(float)
