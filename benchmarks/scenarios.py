"""Seeded epidemics of many shapes, sizes and noises, on which the presets are developed."""

import itertools

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import epiconvex as ec

SHAPES = ("lockdown", "waves", "ramps", "drift", "steps")
LEVELS = (30, 500, 20000)
NOISES = ("poisson", "negbin", "laplace")
PATTERNS = ("usa", "france", "japan", "peru", "south_africa")


def r_curve(shape, rng, days=150):
    t = np.arange(days)
    if shape == "lockdown":
        scenario = ec.simulate(
            R0=rng.uniform(1.3, 1.9), Ri=rng.uniform(0.55, 0.85), days=days + 10,
            slope=np.exp(rng.uniform(np.log(0.05), 0)), duration=rng.integers(25, 60),
        )  # fmt: skip
        return scenario.table.true_R.to_numpy().take(t - rng.integers(-5, 15), mode="clip")
    if shape == "waves":
        phase = 2 * np.pi * (t / rng.uniform(40, 110) + rng.random())
        return 1.03 + rng.uniform(0.15, 0.4) * np.sin(phase)
    if shape == "drift":
        noise = gaussian_filter1d(rng.standard_normal(days + 100), rng.uniform(3, 12))[50:-50]
        return np.exp(rng.uniform(0.1, 0.25) * (noise - noise.mean()) / noise.std())
    knots = np.cumsum(rng.uniform(15, 45, 12)) - 20
    values = 1 + rng.uniform(0.05, 0.4, 12) * (-1) ** (np.arange(12) + rng.integers(2))
    if shape == "ramps":
        return np.interp(t, knots, values)
    return gaussian_filter1d(values[np.searchsorted(knots, t)], 1.5)


def report(expected, noise, rng):
    """Half of the series get a weekday pattern that drifts, as real ones do."""
    day = np.arange(expected.size)
    walk = rng.normal(0, rng.integers(2) * rng.uniform(0.005, 0.05), (day.size // 7 + 1, 7))
    factors = np.exp(walk.cumsum(axis=0))
    mean = expected * (factors / factors.mean(axis=1, keepdims=True)).ravel()[day]
    if noise == "laplace":  # in proportion to a power of the level, as paper 2 finds
        errors = mean**0.75 * rng.laplace(0, rng.uniform(0.25, 0.6), day.size)
        return np.maximum(np.round(mean + errors), 0)
    dispersion = rng.uniform(20, 150)
    return rng.poisson(rng.gamma(dispersion, mean / dispersion) if noise == "negbin" else mean)


def scenarios(form, seed):
    """45 simulations, named FORM-SHAPE-LEVEL-NOISE. The level is the median incidence."""
    rng = np.random.default_rng([seed, form == "case"])
    found = {}
    for shape, level, noise in itertools.product(SHAPES, LEVELS, NOISES):
        R = r_curve(shape, rng)
        mean = rng.uniform(4, 7.5)
        interval = ec.SerialInterval(ec.SerialInterval.gamma(mean, 0.6 * mean).probabilities[1:], 1)
        common = {"form": form, "serial_interval": interval}
        true = ec.simulate(R, peak=1, noise="none", **common).table.true_incidence
        days = pd.to_datetime(rng.choice(true.index[5:], 4 * rng.integers(2), replace=False))
        simulation = ec.simulate(
            R, peak=level / true.median(), weekly=str(rng.choice(PATTERNS)), festive_days=days,
            noise="none", **common,
        )  # fmt: skip
        simulation.table["cases"] = report(simulation.cases.to_numpy(), noise, rng)
        found[f"{form}-{shape}-{level}-{noise}"] = simulation
    return found
