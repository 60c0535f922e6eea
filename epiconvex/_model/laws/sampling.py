"""Draws counts from any law, with or without a correlation between consecutive days.

The densities of `likelihood.py` keep each mean above 0, so that a fit can weigh every report. A
simulated epidemic that has died out must give no cases, so the quantiles are taken here directly.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import signal, special, stats

from epiconvex._errors import EpiconvexError, check_number, nearest
from epiconvex._model.laws.likelihood import COUNT_LAWS, as_likelihood, noise_law
from epiconvex._types import Array

_USUAL = {"a": 0.75, "scale": 0.4}  # This is a noise of about 8% at 1,000 cases, as in paper 2.


def draw_counts(
    law: object,
    given: Mapping[str, float],
    means: Array,
    q: Array,
    correlation: float,
    rng: np.random.Generator,
) -> Array:
    """Counts around these means. A parameter that is not `given` takes its usual value.

    The days are tied by a Gaussian copula: their ranks are an AR(1), and each day keeps its law.
    """
    likelihood = as_likelihood(law)
    for name in given.keys() - likelihood.priors.keys():
        listed = nearest(name, likelihood.priors) if likelihood.priors else "It takes none."
        raise EpiconvexError(f"The law {likelihood.name} has no parameter {name!r}. {listed}")
    usual = _USUAL if isinstance(law, str) and "a" in likelihood.priors else {}
    parameters = {name: prior.median() for name, prior in likelihood.priors.items()} | usual
    parameters |= {name: check_number(name, value) for name, value in given.items()}
    shocks = rng.standard_normal(means.size)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    ranks = special.ndtr(signal.lfilter([1], [1, -correlation], shocks))
    if likelihood not in COUNT_LAWS.values():  # Paper 2's (4) is a law of the corrected counts.
        noise = noise_law(law)
        arguments = noise.arguments(np.maximum(means * q, 1e-12), **parameters)
        counts = np.round(means + noise.family.ppf(ranks, **arguments) / q)
    elif dispersion := parameters.get("dispersion"):
        counts = stats.nbinom.ppf(ranks, dispersion, dispersion / (dispersion + means))
    else:
        counts = stats.poisson.ppf(ranks, means)
    if not np.isfinite(counts).all():
        raise EpiconvexError(f"The law {likelihood.name} is not defined at {parameters}.")
    return np.asarray(np.maximum(counts, 0))
