"""From draws to the columns of a table."""

from __future__ import annotations

import numpy as np
from scipy import special

from epiconvex._errors import check_whole
from epiconvex._types import Array

_ENOUGH_FOR_QUANTILES = 400  # With this many draws, ten lie beyond each 95% limit.


def limits(
    draws: Array, levels: tuple[int, ...], prefix: str = "", estimate: Array | None = None
) -> dict[str, Array]:
    """The columns `lower95`, `upper95` and their like, as quantiles along the first axis.

    They are widened to hold the `estimate`. With it, few draws give the limits of a normal law.
    """
    names = [f"{prefix}{side}{level}" for level in levels for side in ("lower", "upper")]
    shares = np.array([0.5 + sign * level / 200 for level in levels for sign in (-1, 1)])
    if estimate is None or len(draws) >= _ENOUGH_FOR_QUANTILES:
        quantiles = np.quantile(draws, shares, axis=0)
    else:
        quantiles = estimate + np.multiply.outer(special.ndtri(shares), _sd_around(estimate, draws))
    if estimate is not None:
        quantiles[::2] = np.minimum(quantiles[::2], estimate)
        quantiles[1::2] = np.maximum(quantiles[1::2], estimate)
    return dict(zip(names, quantiles, strict=True))


def R_columns(R: Array, draws: Array) -> dict[str, Array]:
    """The four limits of R, and the probability that it is above 1. Few draws give normal ones."""
    columns = {name: limit.clip(0) for name, limit in limits(draws, (95, 90), "R_", R).items()}
    above = special.ndtr((R - 1) / _sd_around(R, draws))
    if len(draws) >= _ENOUGH_FOR_QUANTILES:
        above = np.where(np.isnan(above), np.nan, (draws > 1).mean(axis=0))
    return columns | {"prob_R_above_1": above}


def _sd_around(estimate: Array, draws: Array) -> Array:
    """The root mean square distance from the estimate. It is never 0, so that it can divide."""
    return np.sqrt(np.mean((draws - estimate) ** 2, axis=0)) + 1e-12


def generator(seed: int | None) -> np.random.Generator:
    """For the noise of a prediction. It is independent of the posterior's draws under that seed."""
    # The two added words set this stream apart from those of a plain seed and of a map's groups.
    return np.random.default_rng(seed if seed is None else [check_whole("seed", seed, 0), 1, 1])
