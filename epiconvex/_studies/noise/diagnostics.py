"""Tests of the noise model's assumptions."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from epiconvex._studies.noise.estimation import exponential_power
from epiconvex._studies.noise.record import NoiseRecord
from epiconvex._types import Array

_LEVEL, _Z95 = 0.05, 1.96  # These are the usual significance level, and its normal quantile.
_BOX_LAGS = 14  # The Ljung-Box test covers the lags of two weeks.


def autocorrelation(noise: NoiseRecord, lags: int) -> pd.DataFrame:
    """Days keep their places, so a left-out day or another region is never a neighbour."""
    positions, epsilon = noise._residuals["position"].to_numpy(), noise.epsilon.to_numpy()
    centred, used = np.zeros((2, positions[-1] + 1))
    centred[positions], used[positions] = epsilon - epsilon.mean(), 1
    index = pd.Index(np.arange(1, min(lags, epsilon.size // 2) + 1), name="lag")
    products, pairs = (np.array([x[k:] @ x[:-k] for k in index]) for x in (centred, used))
    acf, band = products / (centred @ centred), _Z95 / np.sqrt(epsilon.size)
    return pd.DataFrame({"acf": acf, "band": band, "pairs": pairs}, index)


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
    return f"The noise grows as the level to the power {noise.a:.2f} ± {_Z95 * noise.a_se:.2f}."


def _poisson(noise: NoiseRecord) -> tuple[float, float, str]:
    z = (noise.a - 0.5) / noise.a_se
    p = 2 * stats.norm.sf(abs(z))
    if not noise.identified:
        return z, p, "This curve cannot tell whether the noise is Poisson-like (a = 0.5)."
    if p >= _LEVEL:
        return z, p, "The exponent is compatible with Poisson's 0.5."
    return z, p, f"The noise grows {'faster' if z > 0 else 'slower'} than Poisson noise (a = 0.5)."


def _whiteness(noise: NoiseRecord) -> tuple[float, float, str]:
    """The test of Ljung and Box (1978), "On a measure of lack of fit in time series models",
    Biometrika 65:297. Days may be left out, so each lag is weighed by the pairs that it has.
    """
    table, days = autocorrelation(noise, _BOX_LAGS).query("pairs > 0"), len(noise.epsilon)
    statistic = days * (days + 2) * (table["acf"] ** 2 / table["pairs"]).sum()
    p = stats.chi2.sf(statistic, len(table))
    lead = "No autocorrelation shows" if p >= _LEVEL else "The noise is not white"
    lag = table["acf"].abs().idxmax()
    verdict = (
        f"{lead}: it is {table['acf'].get(1, np.nan):.2f} at lag 1, and largest at lag {lag} "
        f"({table['acf'][lag]:.2f}). In-sample residuals understate the noise."
    )
    return statistic, p, verdict


def _goodness(noise: NoiseRecord, count: int, rng: np.random.Generator) -> tuple[float, float, str]:
    """Kolmogorov-Smirnov by a parametric bootstrap, as the law was fitted to the same values."""

    def distance(sample: Array) -> float:
        location, scale, shape = exponential_power(sample, noise._min_shape)
        arguments = shape, location, scale
        return float(stats.ks_1samp(sample, stats.gennorm.cdf, arguments, method="asymp").statistic)

    statistic, size = distance(noise.epsilon.to_numpy()), len(noise.epsilon)
    samples = (stats.gennorm.rvs(noise.shape, size=size, random_state=rng) for _ in range(count))
    p = (1 + sum(distance(sample) >= statistic for sample in samples)) / (count + 1)
    fits = "fits" if p > _LEVEL else "does not fit"
    return statistic, p, f"The exponential-power law of shape {noise.shape:.2f} {fits}."
