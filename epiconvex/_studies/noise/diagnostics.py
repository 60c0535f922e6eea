"""Tests of the noise model's assumptions."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from epiconvex._studies.noise.estimation import exponential_power
from epiconvex._studies.noise.record import NoiseRecord
from epiconvex._types import Array

_LEVEL = 0.05  # This is the significance level of each test.
_BOX_LAGS = 14  # The Ljung-Box test covers the lags of two weeks.


def autocorrelation(noise: NoiseRecord, lags: int) -> pd.DataFrame:
    """Days keep their places, so a left-out day or another region is never a neighbour."""
    positions, epsilon = noise._residuals["position"].to_numpy(), noise.epsilon.to_numpy()
    centred, used = np.zeros((2, positions[-1] + 1))
    centred[positions], used[positions] = epsilon - epsilon.mean(), 1
    steps = np.arange(1, min(lags, epsilon.size // 2) + 1)
    products, pairs = (np.array([v[k:] @ v[:-k] for k in steps]) for v in (centred, used))
    table = {"acf": products / (centred @ centred), "band": 1.96 / np.sqrt(epsilon.size)}
    return pd.DataFrame(table | {"pairs": pairs}, pd.Index(steps, name="lag"))


def diagnose(noise: NoiseRecord, bootstraps: int, seed: int | None) -> pd.DataFrame:
    rows = {
        "exponent": (noise.a_se, np.nan, _exponent(noise)),
        "poisson": _poisson(noise),
        "ljung_box": _whiteness(noise),
        "goodness_of_fit": _goodness(noise, bootstraps, np.random.default_rng(seed)),
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["statistic", "p_value", "verdict"])


def _exponent(noise: NoiseRecord) -> str:
    if not noise.identified:
        return noise.warnings[-1]
    return f"The noise grows as the level to the power {noise.a:.2f} ± {1.96 * noise.a_se:.2f}."


def _poisson(noise: NoiseRecord) -> tuple[float, float, str]:
    z = (noise.a - 0.5) / noise.a_se
    p = 2 * stats.norm.sf(abs(z))
    if not noise.identified:
        return z, p, "This curve cannot tell whether the noise is Poisson-like (a = 0.5)."
    if p >= _LEVEL:
        return z, p, "The exponent is compatible with Poisson's 0.5."
    return z, p, f"The noise grows {'faster' if z > 0 else 'slower'} than Poisson noise (a = 0.5)."


def _whiteness(noise: NoiseRecord) -> tuple[float, float, str]:
    table, days = autocorrelation(noise, _BOX_LAGS).query("pairs > 0"), len(noise.epsilon)
    statistic = days * (days + 2) * (table["acf"] ** 2 / table["pairs"]).sum()
    p = stats.chi2.sf(statistic, len(table))
    lead = "No autocorrelation shows" if p >= _LEVEL else "The noise is not white"
    lag = table["acf"].abs().idxmax()
    return (
        statistic,
        p,
        (
            f"{lead}: it is {table['acf'].get(1, np.nan):.2f} at lag 1, and largest at lag {lag} "
            f"({table['acf'][lag]:.2f}). In-sample residuals understate the noise."
        ),
    )


def _goodness(noise: NoiseRecord, count: int, rng: np.random.Generator) -> tuple[float, float, str]:
    """Kolmogorov-Smirnov, with the law fitted anew to each simulated sample."""

    def distance(sample: Array) -> float:
        location, scale, shape = exponential_power(sample, noise._min_shape)
        cdf = stats.gennorm.cdf(np.sort(sample), shape, location, scale)
        return float(abs(cdf - (np.arange(cdf.size) + 0.5) / cdf.size).max() + 0.5 / cdf.size)

    statistic, size = distance(noise.epsilon.to_numpy()), len(noise.epsilon)
    samples = (stats.gennorm.rvs(noise.shape, size=size, random_state=rng) for _ in range(count))
    p = (1 + sum(distance(sample) >= statistic for sample in samples)) / (count + 1)
    fits = "fits" if p > _LEVEL else "does not fit"
    return statistic, p, f"The exponential-power law of shape {noise.shape:.2f} {fits}."
