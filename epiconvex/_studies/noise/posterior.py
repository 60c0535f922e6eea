"""A noise law's posterior as ArviZ data, and the comparison of laws by leave-one-out density."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._inference.arviz_data import arviz_data, largest_rhat, pointwise_loo
from epiconvex._model.laws.named import NoiseLaw
from epiconvex._studies.noise.sampler import CHAINS, Target, sample
from epiconvex._types import Array

if TYPE_CHECKING:
    from arviz import InferenceData

_MOST_VALUES = 60_000_000  # A pointwise log-likelihood of this size takes about 0.5 GB.
_LARGEST_RHAT = 1.01  # This is the usual limit, and the one that ArviZ recommends.


def sample_posterior(
    residuals: pd.DataFrame, law: NoiseLaw, draws: int, seed: int | None, predict: bool = True
) -> tuple[InferenceData, float]:
    """The ArviZ data, and their largest R-hat."""
    days, shape = len(residuals), (CHAINS, draws, len(residuals))
    if CHAINS * draws * days > _MOST_VALUES:
        raise EpiconvexError(
            f"The log-likelihood of {days:,} days would be too large to hold. "
            f"Use draws={_MOST_VALUES // CHAINS // days} or fewer, or fewer regions."
        )
    rng = np.random.default_rng(seed)
    target = Target(residuals["restored"].to_numpy(), residuals["residual"].to_numpy(), law)
    values = sample(target, draws, rng)
    values |= {name: function(values) for name, function in law.derived.items()}
    groups: dict[str, dict[str, Array]] = {
        "posterior": {name: chains.reshape(CHAINS, draws) for name, chains in values.items()},
        "log_likelihood": {"residual": target.log_likelihood(values).reshape(shape)},
        "observed_data": {"residual": target.residual},
        "constant_data": {"restored": target.restored},
    }
    if predict:
        arguments, size = target.arguments(values), (CHAINS * draws, days)
        predicted = law.family.rvs(**arguments, size=size, random_state=rng)
        groups["posterior_predictive"] = {"residual": predicted.reshape(shape)}
    by_day = [pd.RangeIndex(days, name="day")]
    data = arviz_data(groups, {"residual": by_day, "restored": by_day})
    if (rhat := largest_rhat(data)) > _LARGEST_RHAT:
        warnings.warn(_doubt(law, groups["posterior"], rhat), EpiconvexWarning, stacklevel=3)
    return data, rhat


def compare_laws(
    residuals: pd.DataFrame, laws: Mapping[str, NoiseLaw], draws: int, seed: int | None
) -> pd.DataFrame:
    """The scores are ArviZ's PSIS-LOO: Vehtari, Gelman and Gabry (2017), "Practical Bayesian model
    evaluation using leave-one-out cross-validation and WAIC", Statistics and Computing 27:1413.
    """
    scores, checks = pd.DataFrame(), {}
    for name, law in laws.items():
        data, rhat = sample_posterior(residuals, law, draws, seed, predict=False)
        scores[name], pareto_k = pointwise_loo(data)
        checks[name] = {"pareto_k": pareto_k.max(), "r_hat": rhat}
    behind, root = scores.sub(scores[scores.sum().idxmax()], axis=0), np.sqrt(len(scores))
    columns = {"elpd": scores.sum(), "se": root * scores.std()}
    columns |= {"difference": behind.sum(), "difference_se": root * behind.std()}
    table = pd.DataFrame(columns).join(pd.DataFrame(checks).T).rename_axis("law")
    return table.sort_values("elpd", ascending=False)


def _doubt(law: NoiseLaw, posterior: Mapping[str, Array], rhat: float) -> str:
    """Why the chains disagree, and what to do about it."""
    opening = f"The sampler has not converged for {law.name}: R-hat {rhat:.3f}."
    for name in law.priors:
        chains = posterior[name]
        if chains.min(axis=1).max() > chains.max(axis=1).min():
            medians = np.median(chains, axis=1)
            return (
                f"{opening} Some chains never meet: one has {name} near {medians.min():.3g}, "
                f"another near {medians.max():.3g}. The posterior seems to have separate modes, "
                "which more draws will not join, and their shares of the draws are not their "
                f"probabilities. Give {name} a prior that allows only one mode, or rewrite the law."
            )
    return f"{opening} Raise draws."
