"""Draws counts from any law, with or without a correlation between consecutive days."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import signal, special, stats

from epiconvex._errors import EpiconvexError, check_number, nearest
from epiconvex._model.laws.likelihood import Continuous, Parameters, as_likelihood
from epiconvex._types import Array

_USUAL = {"a": 0.75, "scale": 0.4}  # This is a noise of about 8% at 1,000 cases, as in paper 2.


def draw_counts(
    law: Any,
    given: Parameters,
    means: Array,
    q: Array,
    correlation: float,
    rng: np.random.Generator,
) -> Array:
    """A Gaussian copula: the days' ranks are an AR(1), and each day keeps its law."""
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
    if isinstance(likelihood, Continuous):  # Paper 2's (4) is a law of the corrected counts.
        level = np.maximum(means * q, 1e-12)
        arguments = likelihood.law.arguments(level, **likelihood.held, **parameters)
        counts = np.round(means + likelihood.law.family.ppf(ranks, **arguments) / q)
    elif k := parameters.get("dispersion"):
        counts = stats.nbinom.ppf(ranks, k, k / (k + means))
    else:
        counts = stats.poisson.ppf(ranks, means)
    if not np.isfinite(counts).all():
        raise EpiconvexError(f"The law {likelihood.name} is not defined at {parameters}.")
    return np.asarray(np.maximum(counts, 0))
