"""The variances of the presets' counts. A count of mean μ has the variance `c1 μ + c2 μ²`.

The priors here are judgements, which were checked on the simulations in benchmarks/.
"""

import numpy as np
from scipy import special

from epiconvex import Values
from epiconvex._model.laws.parameters import Parameter
from epiconvex._model.laws.scales import Formula, Learnt
from epiconvex._types import Array

_ADDED_CASES = 0.3  # These are added to a mean, so that a mean of 0 has a finite weight.
# Where another law takes all the noise, the incidence keeps this close to the renewal equation.
_LEAST_CHANCE = {"share": 1.0, "c1": 0.01, "c2": 1e-6}
_FIRST_C2 = 0.02  # The learning starts from a relative noise of 14%.
# The usual log odds of the share, without a weekday effect and with a strong one.
_CLEAN_ODDS, _DISTORTED_ODDS = 2.0, -2.5
_STRONG_WEEKDAYS = (
    0.3  # A weekday effect is half way to strong at this share of the noise's variance.
)
_LARGE_NOISE = 0.15  # At this squared relative noise, the correlation's prior is half as wide.


def _curve_parameters(v: Values) -> dict[str, Parameter]:
    """The `share` of the variance goes on to infect, and the rest is in the reporting.

    A short series says little about it, so its prior counts: reports that the weekday distorts by
    more than their noise are taken to be noisy themselves, and so are those that a delay scatters.

    Noise that lasted for long could not be told from a change in transmission, so the `correlation`
    has a ceiling. Where the noise is nearly as large as the curve, a run of high days is more
    likely an outbreak, so there its prior holds it near 0.
    """
    learnt, typical_count = v.learnt, max(np.median(v.expected_reports), 0) / v.one_case + 1
    noise = learnt.get("fidelity.c1", 1) / typical_count + learnt.get("fidelity.c2", _FIRST_C2)
    weekday_variance = np.log(np.maximum(v.q, 0.01)).var()
    undistorted = _STRONG_WEEKDAYS * noise / (weekday_variance + _STRONG_WEEKDAYS * noise)
    unscattered = (
        _delay(v) ** 2
    ).sum()  # Two infections of one day are reported together so often.
    odds = _DISTORTED_ODDS + (_CLEAN_ODDS - _DISTORTED_ODDS) * undistorted * unscattered
    correlation_spread = 1.4 / (1 + float(noise / _LARGE_NOISE) ** 2)
    return {
        "c1": Parameter(1.0, spread=2, least=0.3),
        "c2": Parameter(0.003, spread=4, least=1e-6, start=_FIRST_C2),
        "share": Parameter(special.expit(odds), spread=1.3, least=0.01, most=0.95, start=0.5),
        "correlation": Parameter(0.0, spread=correlation_spread, least=-0.7, most=0.7),
    }


def _reporting_sd(v: Values, learnt: Learnt) -> Array:
    """That of each report around the incidence. An incomplete day is noisier, once scaled up."""
    c1, c2, share, one_case = learnt["c1"], learnt["c2"], learnt["share"], v.one_case
    # μ is taken before the day's own chance. Otherwise high days would weigh less, and bias R.
    mean = v.expected_reports + (v.renewal - v.restored) / v.q
    mean = np.maximum(mean, 0) + _ADDED_CASES * one_case
    by_day = c1 * mean * one_case * (1 / v.completeness - share) + (1 - share) * c2 * mean**2
    return np.sqrt(v.reports @ by_day)


def _new_report_variance(v: Values, learnt: Learnt, source: int, means: Array) -> Array:
    return (1 - learnt["share"]) * (learnt["c1"] * means + learnt["c2"] * means**2)


def _transmission_sd(v: Values, learnt: Learnt) -> Array:
    """That of the incidence around the renewal equation.

    It is that of chance, and that of the cases whose infectors precede the series and are guessed.
    """
    parameters = learnt if "share" in learnt else _LEAST_CHANCE
    c1, c2, share = parameters["c1"], parameters["c2"], parameters["share"]
    delay, one_case = _delay(v), v.one_case
    due = v.renewed_infections if "renewed_infections" in v else v.renewal
    level = np.maximum(due, 0) + _ADDED_CASES * one_case
    chance = share * (c1 * level * one_case + c2 * level**2)
    # The infections of a day show in the reports of a later one, by the mean delay.
    report_days = np.arange(due.size) + round(float(np.arange(delay.size) @ delay))
    report_days = np.minimum(report_days, due.size - 1)
    largest = np.maximum(v.observed[report_days], due) + one_case
    return np.sqrt(chance + (v.unseen_infectors[report_days] * largest) ** 2)


def _delay(v: Values) -> Array:
    """The probability of each lag. In a fit without a delay, each infection is reported at once."""
    return v.delay_probabilities if "delay_probabilities" in v else np.ones(1)


REPORTING = Formula(_reporting_sd, _curve_parameters, new_variance=_new_report_variance)
TRANSMISSION = Formula(_transmission_sd, borrows="fidelity")


def _source_parameters(v: Values) -> dict[str, Parameter]:
    """Each stream or region has its own pair, and at least about Poisson's variance."""
    groups, labels = v.source, list(v.source_names)
    return {
        "c1": Parameter(1.0, spread=2, least=0.7, groups=groups, labels=labels),
        "c2": Parameter(0.01, spread=3, least=1e-4, start=0.03, groups=groups, labels=labels),
    }


def _source_sd(v: Values, learnt: Learnt) -> Array:
    means = np.maximum(v.expected, 0) + _ADDED_CASES / 3
    return np.sqrt(_variance(means, learnt["c1"][v.source], learnt["c2"][v.source], v.is_level))


def _new_source_variance(v: Values, learnt: Learnt, source: int, means: Array) -> Array:
    is_level = v.is_level[v.source == source].any()
    return _variance(means, learnt["c1"][source], learnt["c2"][source], is_level)


def _variance(means: Array, c1: Array, c2: Array, is_level: Array) -> Array:
    """A level is observed as its logarithm, whose variance is c2."""
    return np.where(is_level, c2, c1 * means + c2 * means**2)


BY_SOURCE = Formula(_source_sd, _source_parameters, new_variance=_new_source_variance)
