"""Forecasts of a daily curve from its shape: the ensemble, its members, and their errors.

The constants in learnt.json are written by `python -m benchmarks.learn_forecast`.
"""

from __future__ import annotations

import functools
import json
from importlib import resources
from typing import Any

import numpy as np
from scipy import special

from epiconvex._errors import EpiconvexError
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import curve_of
from epiconvex._studies.forecast.library import DAYS, CurveLibrary, as_library
from epiconvex._studies.forecast.members import AHEAD, DAMPED, Present, growth_signals, member
from epiconvex._studies.forecast.sample import Request, Sample
from epiconvex._types import Array

METHODS = ("ensemble", "mean", "median", "growth", "renewal", "flat")
_MEMBERS = ("median", "growth", "renewal", "flat")
_GROWTH_MEMORY = 0.9


@functools.cache
def learnt() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("learnt.json").read_text())


def from_shape(fit: Fit, request: Request) -> Sample:
    method, days, rng = request.method, slice(request.days), np.random.default_rng(request.seed)
    if request.days > DAYS:
        raise EpiconvexError(
            f"The method {method!r} covers {DAYS} days. For {request.days}, use method='model' "
            "or 'pooled'."
        )
    present, law = Present.of(fit), learnt()["errors"][method]
    scale = error_scale(law, present.roughness, present.growth(7), AHEAD)
    ratios = log_ratios(method, present, as_library(request.library))
    leaning = special.stdtrit(law["df"], request.quantile) * scale
    restored = present.restored[-1] * np.exp(ratios + leaning)
    curves = restored * np.exp(error_paths(law, scale, request.paths, rng))
    means = rng.gamma(1 / present.excess, present.excess * curves / present.q)
    counts = rng.poisson(np.minimum(means, 1e18)).astype(float)
    parts = restored, restored / present.q, curves, counts
    unit = curve_of(fit).one_case[0]
    return Sample(method, *(unit * each[..., days] for each in parts))


def regressors(present: Present, library: CurveLibrary) -> dict[str, Array]:
    """Four rows for each member, since its weight changes with the horizon and the noise."""
    late, rough = (AHEAD - 1) / (DAYS - 1), present.roughness / (present.roughness + 0.2)
    factors = np.array([1 - late, late, (1 - late) * rough, late * rough])
    members = {name: member(name, present, library) for name in _MEMBERS}
    members |= {name: rate * DAMPED for name, rate in growth_signals(present).items()}
    return {name: each * factors for name, each in members.items()}


def log_ratios(method: str, present: Present, library: CurveLibrary) -> Array:
    """The log of each forecast day over the last restored one."""
    if method != "ensemble":
        return member(method, present, library)
    weights = learnt()["weights"]
    terms = [weights[name] @ rows for name, rows in regressors(present, library).items()]
    return np.clip(np.sum(terms, axis=0), -6, 5)


def error_scale(law: dict[str, float], roughness: Any, growth: Any, ahead: Array) -> Array:
    """The scale of the log error: an error in today's level, and one in the trend."""
    level = law["level"] + law["level_per_roughness"] * roughness
    trend = law["trend"] * ahead ** law["power"] * (1 + law["per_growth"] * abs(growth))
    return np.hypot(level, trend)


def error_paths(law: dict[str, float], scale: Array, count: int, rng: np.random.Generator) -> Array:
    """Student-t paths, correlated from day to day as the sums of a wandering growth rate are."""
    steps = np.tril(_GROWTH_MEMORY ** (AHEAD[:, None] - AHEAD)).cumsum(axis=0)
    steps[:, 0] += 5  # the share of today's level
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    half = (count + 1) // 2
    normal = rng.standard_normal((half, DAYS)) @ steps.T
    paths = normal * scale / np.sqrt(rng.chisquare(law["df"], (half, 1)) / law["df"])
    return np.clip(np.concatenate([paths, -paths])[:count], -8, 8)
