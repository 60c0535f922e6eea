"""The variances of the presets' counts. A count of mean μ has the variance `c1 μ + c2 μ²`."""

from typing import Any

import numpy as np
from scipy import special

from epiconvex import Values
from epiconvex._model.laws.parameters import Parameter
from epiconvex._model.laws.scales import Formula, Learnt
from epiconvex._types import Array

_FEW = 0.3  # This many cases are added to a mean, so that a zero weighs finitely.
# Where another data term takes all the noise, incidence keeps this close to the renewal equation.
_LEAST_CHANCE = {"share": 1.0, "c1": 0.01, "c2": 1e-6}
# The usual log odds of the share, without a weekday effect and with a strong one.
_CLEAN_ODDS, _DISTORTED_ODDS = 2.0, -2.5


def _curve_parameters(v: Values) -> dict[str, Parameter]:
    """The `share` of the variance goes on to infect, and the rest is in the reporting.

    A short series says little about it, so its prior counts: reports that the weekday distorts by
    more than their noise are taken to be noisy themselves, and so are those that a delay scatters.

    Noise that lasted for long could not be told from a change in transmission, so the `correlation`
    has a ceiling. Where the noise is nearly as large as the curve, a run of high days is more
    likely an outbreak, so there its prior holds it near 0.
    """
    learnt, weekdays = v.learnt, np.log(np.maximum(v.q, 0.01)).var()
    level = max(np.median(v.expected_reports), 0) / v.one_case + 1
    relative = learnt.get("c1", 1) / level + learnt.get("c2", 0.02)
    clean = 0.3 * relative / (weekdays + 0.3 * relative) * (_delay(v) ** 2).sum()
    share = special.expit(_DISTORTED_ODDS + (_CLEAN_ODDS - _DISTORTED_ODDS) * clean)
    return {
        "c1": Parameter(1.0, 2, least=0.3),
        "c2": Parameter(0.003, 4, least=1e-6, start=0.02),
        "share": Parameter(share, 1.3, least=0.01, most=0.95, start=0.5),
        "correlation": Parameter(0.0, 1.4 / (1 + (relative / 0.15) ** 2), least=-0.7, most=0.7),
    }


def _reporting_sd(v: Values, p: Learnt) -> Array:
    """μ is taken before the day's own chance. Else high days would weigh less, and R be too low."""
    mean = np.maximum(v.expected_reports + (v.renewal - v.restored) / v.q, 0) + _FEW * v.one_case
    counted = p["c1"] * mean * v.one_case * (1 / v.completeness - p["share"])
    return np.sqrt(v.reports @ (counted + (1 - p["share"]) * p["c2"] * mean**2))


def _transmission_sd(v: Values, p: Learnt) -> Array:
    """That of chance, and that of the cases whose infectors precede the series and are guessed."""
    p = p if "share" in p else _LEAST_CHANCE
    due = v.renewed_infections if "renewed_infections" in v else v.renewal
    level = np.maximum(due, 0) + _FEW * v.one_case
    chance = p["share"] * (p["c1"] * level * v.one_case + p["c2"] * level**2)
    days = np.arange(due.size) + round(float(np.arange(_delay(v).size) @ _delay(v)))
    interval = v.serial_interval
    guessed = 1 - np.interp(days, interval.lags, np.cumsum(interval.probabilities))
    largest = np.maximum(v.observed.take(days, mode="clip"), due)
    return np.sqrt(chance + (guessed * (largest + v.one_case)) ** 2)


def _delay(v: Values) -> Array:
    return v.delay_probabilities if "delay_probabilities" in v else np.ones(1)


REPORTING = Formula(_reporting_sd, _curve_parameters)
TRANSMISSION = Formula(_transmission_sd, borrows="fidelity")


def _source_parameters(v: Values) -> dict[str, Parameter]:
    groups: dict[str, Any] = {"groups": v.source, "labels": v.source_names}
    return {
        "c1": Parameter(1.0, 2, least=0.7, **groups),
        "c2": Parameter(0.01, 3, least=1e-4, start=0.03, **groups),
    }


def _source_sd(v: Values, p: Learnt) -> Array:
    """Where `v.is_level`, the observations are logarithms, and their variance is c2."""
    mean = np.maximum(v.expected, 0) + _FEW / 3
    c1, c2 = p["c1"][v.source], p["c2"][v.source]
    return np.sqrt(np.where(v.is_level, c2, c1 * mean + c2 * mean**2))


BY_SOURCE = Formula(_source_sd, _source_parameters)
