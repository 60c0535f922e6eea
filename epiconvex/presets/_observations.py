"""The data term of the models for streams, triangles and maps, and how variances are learnt.

`x.observed` and `x.expected` have an entry per observation, and `x.source` numbers their sources.
A count has the variance `c1 μ + c2 μ²`. Where `x.is_level`, both hold logarithms, of variance c2.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import special

from epiconvex import Model, Posterior
from epiconvex._types import Array

_FIRST_NOISE, _LEAST_NOISE = np.array([1.0, 0.03]), np.array([0.7, 1e-4])
_OUTLIER = 3.0  # standard deviations, beyond which an error counts linearly (Huber)
_FEW = 0.1  # added to a mean, so that a zero weighs finitely


def fidelity(x: Any) -> Any:
    """Σ (observed - expected)² / variance, the variance being learnt for each source"""
    frozen = x.frozen(_parabolas)
    return cp.sum_squares(cp.multiply(frozen[0], frozen[1] - x.expected))


def standardised(x: Any, errors: Any, sd: Any) -> Any:
    """The sum of the squares of `errors / sd(v)`."""
    return cp.sum_squares(cp.multiply(x.frozen(lambda v: 1 / sd(v)), errors))


def noise(v: Any, posterior: Posterior, outlier: float = _OUTLIER) -> dict[str, Any]:
    """c1 and c2 of each source: the squared errors must add up to their degrees of freedom."""
    c, moments = _constants(v).copy(), _moments(v)
    weights, targets = _parabolas(v)
    freedom = np.maximum(1 - posterior.leverages("fidelity"), 1e-3)
    squares = (targets - v.expected) ** 2
    # A censored value's parabola is flatter than a measured one's, and says so much less.
    squares *= np.where(v.is_censored, weights**2 * c[v.source, 1], 1)
    for _ in range(8):
        variance = (moments * c[v.source]).sum(axis=1)
        found = np.minimum(squares / variance, (outlier + 1) ** 2 * freedom)
        for k in (0, 1):
            share = moments[:, k] * c[v.source, k] / variance
            # One imagined observation at the present value steadies a source with few.
            sums = [np.bincount(v.source, share * each, len(c)) + 0.1 for each in (found, freedom)]
            c[:, k] = np.maximum(c[:, k] * sums[0] / sums[1], _LEAST_NOISE[k])
    sd = np.sqrt((moments * c[v.source]).sum(axis=1))
    errors = np.where(v.is_censored, 0, abs(v.observed - v.expected))
    return {"noise": c, "observation_sd": np.maximum(sd, np.sqrt(sd * errors / outlier))}


def with_learnt_sd(
    model: Model,
    name: str,
    errors: Any,
    usual: float,
    degrees: float | None = None,
    factors: tuple[float, ...] = (),
) -> Model:
    """Add the term `Σ errors(x)² / sd²`, and learn that sd: one for each column of a matrix.

    With `degrees`, the law is Student's. The draws are shared among these `factors` on the sd.
    """

    def term(x: Any) -> Any:
        rows = errors(x)

        def sd(v: Any) -> Array:
            tails = v.learnt.get(f"{name}_tails", np.ones(rows.shape))
            return v.learnt.get(f"{name}_sd", usual) * np.sqrt(tails)

        return standardised(x, rows, sd) if rows.size else 0

    def learn(v: Any, posterior: Posterior) -> dict[str, Any]:
        shape = errors(v).shape
        now = np.broadcast_to(v.learnt.get(f"{name}_sd", usual), shape[1:] or 1)
        columns = np.arange(np.prod(shape, dtype=int)) % now.size
        learnt = {f"{name}_sd": next_sd(posterior, name, columns, now, usual)}
        if factors:
            learnt[f"{name}_sd_draws"] = np.outer(factors, learnt[f"{name}_sd"])
        if degrees:
            tails = v.learnt.get(f"{name}_tails", np.ones(shape))
            learnt[f"{name}_tails"] = next_tails(posterior, name, tails, degrees)
        return learnt

    law = "Student" if degrees else "Gaussian"
    return model.with_term(name, term, learn=learn, description=f"{law}: {errors.__doc__}")


def next_sd(
    posterior: Posterior, term: str, groups: Array, sd: Array, usual: float | Array
) -> Array:
    """The sd of each group of a term's rows, by MacKay's update of the marginal likelihood.

    Two imagined rows of the `usual` size keep it from 0 where the data say little.
    """
    squares = np.bincount(groups, posterior.residuals(term) ** 2, sd.size)
    freedom = np.bincount(groups, 1 - posterior.leverages(term), sd.size)
    return np.sqrt((squares * sd**2 + 2 * usual * sd) / (freedom + 2))


def next_tails(posterior: Posterior, term: str, tails: Array, degrees: float) -> Array:
    """A factor on each row's variance that gives the rows Student's law, by one EM step."""
    squares = (posterior.residuals(term) ** 2 + posterior.leverages(term)) * tails.ravel()
    return ((degrees + squares) / (degrees + 1)).reshape(tails.shape)


def _constants(v: Any) -> Array:
    return v.learnt.get("noise", np.tile(_FIRST_NOISE, (v.source.max() + 1, 1)))


def _moments(v: Any) -> Array:
    mean = np.maximum(v.expected, 0) + _FEW
    return np.where(v.is_level[:, None], [0, 1], np.column_stack([mean, mean**2]))


def _parabolas(v: Any) -> Array:
    """Each observation's weight and lowest point. Below a limit, Newton's for `log P(below)`."""
    sd = v.learnt.get("observation_sd")
    if sd is None:
        # At first the counts help to set the variance, as the mean may be far off.
        mean = np.maximum(v.expected, abs(v.observed)) + 1
        sd = np.sqrt(np.where(v.is_level, 0.1, _FIRST_NOISE @ [mean, mean**2]))
    if not v.is_censored.any():
        return np.array([1 / sd, v.observed])
    z = np.clip((v.observed - v.expected) / sd, -30, 6)
    hazard = np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
    below = np.sqrt(hazard * (hazard + z)) / sd, v.expected - sd / (hazard + z)
    return np.where(v.is_censored, below, [1 / sd, v.observed])
