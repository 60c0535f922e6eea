"""Forecasts of a daily curve from its shape: the ensemble, or one member, with their errors.

The weights and the error laws in learnt.json are written by `python -m benchmarks.learn_forecast`.
They were fitted with the constants of this file and of members.py, so they must be learnt again if
one of those changes.
"""

from __future__ import annotations

import functools
import json
from importlib import resources
from typing import TypedDict

import numpy as np
from scipy import special

from epiconvex._errors import EpiconvexError
from epiconvex._inference.future_reports import LARGEST_MEAN
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import curve_of
from epiconvex._studies.forecast.library import DAYS, CurveLibrary, as_library
from epiconvex._studies.forecast.members import AHEAD, DAMPED, Present, growth_signals, member
from epiconvex._studies.forecast.sample import Request, Sample, student_paths
from epiconvex._types import Array

METHODS = ("ensemble", "mean", "median", "growth", "renewal", "flat")
_MEMBERS = ("median", "growth", "renewal", "flat")
_HALF_ROUGH = 0.2  # At this roughness, the weights are halfway from smooth curves' to rough ones'.
# These two are judgements on how a path's errors hang together. They move no single day's law.
_GROWTH_MEMORY = 0.9  # An error in the growth rate keeps this share from one day to the next.
_LEVEL_ERROR = 5  # The error of today's level is this many times one day's error in growth.
# These bounds on logarithms only keep a wild curve's forecast, and its heavy tails, finite.
_LOG_RATIOS, _LOG_ERRORS = (-6, 5), (-8, 8)


class _Learnt(TypedDict):
    weights: dict[str, list[float]]
    errors: dict[str, dict[str, float]]


@functools.cache
def learnt() -> _Learnt:
    return json.loads(resources.files(__package__).joinpath("learnt.json").read_text())


def from_shape(fit: Fit, request: Request) -> Sample:
    method, rng = request.method, np.random.default_rng(request.seed)
    if request.days > DAYS:
        raise EpiconvexError(
            f"The method {method!r} covers {DAYS} days. For {request.days}, use method='model' "
            "or 'pooled'."
        )
    present, law = Present.of(fit), learnt()["errors"][method]
    scale = error_scale(law, present.roughness, present.growth(7), AHEAD)
    log_ratios = _log_ratios(method, present, as_library(request.library))
    leaning = special.stdtrit(law["df"], request.quantile) * scale
    restored = present.restored[-1] * np.exp(log_ratios + leaning)
    errors = scale * _error_paths(law["df"], request.paths, rng)
    curves = restored * np.exp(errors.clip(*_LOG_ERRORS))
    # Poisson counts around gamma means are negative binomial.
    means = rng.gamma(1 / present.excess, present.excess * curves / present.q)
    counts = rng.poisson(np.minimum(means, LARGEST_MEAN)).astype(float)
    sample = Sample(method, restored, restored / present.q, curves, counts)
    return sample.times(curve_of(fit).one_case[0], request.days)


def regressors(present: Present, library: CurveLibrary) -> dict[str, Array]:
    """Four rows for each member, since its weight changes with the horizon and with the noise."""
    late, rough = (AHEAD - 1) / (DAYS - 1), present.roughness / (present.roughness + _HALF_ROUGH)
    factors = np.array([1 - late, late, (1 - late) * rough, late * rough])
    members = {name: member(name, present, library) for name in _MEMBERS}
    members |= {name: rate * DAMPED for name, rate in growth_signals(present).items()}
    return {name: log_ratios * factors for name, log_ratios in members.items()}


def error_scale(
    law: dict[str, float], roughness: Array | float, growth: Array | float, ahead: Array
) -> Array:
    """The scale of the log error, which joins an error in today's level and one in the trend."""
    level = law["level"] + law["level_per_roughness"] * roughness
    trend = law["trend"] * ahead ** law["power"] * (1 + law["per_growth"] * np.abs(growth))
    return np.hypot(level, trend)


def _log_ratios(method: str, present: Present, library: CurveLibrary) -> Array:
    """The log of each forecast day over the last restored one."""
    if method != "ensemble":
        return member(method, present, library)
    weights = learnt()["weights"]
    terms = [weights[name] @ rows for name, rows in regressors(present, library).items()]
    return np.sum(terms, axis=0).clip(*_LOG_RATIOS)


def _error_paths(degrees: float, paths: int, rng: np.random.Generator) -> Array:
    """Student-t paths of scale 1, correlated as the running sums of an AR(1) growth rate are."""
    loadings = np.tril(_GROWTH_MEMORY ** (AHEAD[:, None] - AHEAD)).cumsum(axis=0)
    loadings[:, 0] += _LEVEL_ERROR
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    normals = rng.standard_normal(((paths + 1) // 2, DAYS)) @ loadings.T
    return student_paths(normals[..., None], degrees, paths, rng)[..., 0]
