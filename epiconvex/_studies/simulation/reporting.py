"""From true incidence to reported counts: weekday bias, festive days and noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from epiconvex._errors import EpiconvexError, check_choice, check_number
from epiconvex._types import Array

if TYPE_CHECKING:
    from epiconvex._model.laws.named import NoiseLaw
    from epiconvex._problems.cases.fit import Fit
    from epiconvex._studies.noise.model import NoiseModel

Weekly: TypeAlias = "str | Fit | ArrayLike | None"
Noise: TypeAlias = "str | NoiseLaw | NoiseModel"

# Correction factors from Monday to Sunday: table S2 of paper 1, case form.
PATTERNS = {
    "usa": (0.879, 1.033, 0.970, 1.048, 0.541, 1.981, 3.382),
    "france": (3.682, 0.844, 0.827, 0.942, 0.974, 0.893, 0.996),
    "japan": (1.618, 1.049, 0.851, 0.849, 0.968, 0.880, 1.124),
    "peru": (0.678, 0.803, 1.199, 1.346, 1.308, 1.248, 0.867),
    "south_africa": (1.539, 1.298, 0.864, 0.871, 0.853, 0.838, 1.118),
}
_FESTIVE_DELAYED = 0.6  # By our judgement, this share of a festive day's cases is reported late.


def weekly_factors(weekly: Weekly, dates: Array, incidence: Array) -> Array:
    """`q` by day, scaled so that the last 56 days keep their cases: paper 1's [O]."""
    if weekly is None:
        return np.ones(dates.size)
    if isinstance(weekly, str):
        check_choice("weekly", weekly.lower(), PATTERNS)
        weekly = PATTERNS[weekly.lower()]
    try:
        factors = np.array(getattr(weekly, "weekday_factors", weekly), dtype=float)
    except (TypeError, ValueError):
        factors = np.array([])
    if factors.shape != (7,) or not (np.isfinite(factors) & (factors > 0)).all():
        raise EpiconvexError(
            "weekly must be a name, a Fit, or seven positive factors from Monday to Sunday."
        )
    q = factors[(dates.astype(int) + 3) % 7]  # NumPy counts days from a Thursday.
    return q * (incidence / q)[-56:].sum() / incidence[-56:].sum()


def delay_festive(expected: Array, affected: Array) -> Array:
    """Most of a festive day's cases are reported over the `affected` days that follow."""
    expected = expected.copy()
    for day in np.flatnonzero(affected > 0):
        delayed = _FESTIVE_DELAYED * expected[day]
        expected[day] -= delayed
        expected[day + 1 : day + 1 + affected[day]] += delayed / affected[day]
    return expected


def add_noise(
    expected: Array,
    q: Array,
    noise: Noise | None,
    parameters: Mapping[str, float],
    correlation: float,
    rng: np.random.Generator,
) -> Array:
    if not abs(check_number("correlation", correlation)) < 1:
        raise EpiconvexError(f"correlation is {correlation:g}; it must lie between -1 and 1.")
    if noise is None or noise == "none":
        if parameters or correlation:
            raise EpiconvexError(
                "There is no noise to take parameters or a correlation. Name a law."
            )
        return expected
    # White noise of these kinds is drawn directly, which keeps the counts that a seed gives. It
    # also spares the import of the laws and of NoiseModel, which is slow.
    if not correlation:
        if noise == "negative_binomial" and parameters.keys() == {"dispersion"}:
            k = parameters["dispersion"]
            return rng.poisson(rng.gamma(k, expected / k)).astype(float)
        if noise == "poisson" and not parameters:
            return rng.poisson(expected).astype(float)
        if hasattr(noise, "sample") and not parameters:
            return np.maximum(np.round(noise.sample(expected * q, seed=rng) / q), 0)
    from epiconvex._model.laws.sampling import draw_counts

    return draw_counts(noise, parameters, expected, q, correlation, rng)
