"""Every kind of fit on a small simulated epidemic, as a function of the model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import epiconvex as ec
from benchmarks.nowcast import simulated

DELAY = ec.Delay.gamma(4, 2)
_RNG = np.random.default_rng(0)
_CURVE = ec.simulate(
    1 + 0.3 * np.sin(np.arange(63) / 7), peak=800, noise="none", start="2021-01-04"
).cases
CASES = pd.Series(_RNG.poisson(_RNG.gamma(60, _CURVE / 60)), _CURVE.index, name="cases")
LATER = pd.Series(_RNG.poisson(0.3 * _CURVE.shift(4).bfill()), _CURVE.index, name="later")
TRIANGLE = simulated(_RNG, _CURVE, law=[4, 3, 2, 1])


class Kind(NamedTuple):
    preset: Callable
    fit: Callable
    signal: str
    """One with a value per day."""


def _cases(model, **options):
    return ec.fit(CASES, model, **{"interval": "posterior"} | options)


def _streams(model, **options):
    return ec.fit_streams({"a": ec.Stream(CASES, DELAY)}, model=model, **options)


def _ratio(model, **options):
    return ec.fit_ratio(CASES, LATER, max_delay=14, model=model, **options)


def _nowcast(model, **options):
    return ec.nowcast(TRIANGLE, as_of=CASES.index[-1], model=model, **options)


def _regions(model, **options):
    regions = {"b": CASES, "a": LATER}
    return ec.fit_jointly(regions, neighbours=[("a", "b")], model=model, **options)


KINDS = {
    "epiinvert": Kind(ec.presets.epiinvert, _cases, "R"),
    "adaptive": Kind(ec.presets.adaptive, _cases, "R"),
    "streams": Kind(ec.presets.streams, _streams, "R"),
    "ratio": Kind(ec.presets.ratio, _ratio, "mean_delay"),
    "nowcast": Kind(ec.presets.nowcast, _nowcast, "trend"),
    "regions": Kind(ec.presets.regions, _regions, "R"),
}
