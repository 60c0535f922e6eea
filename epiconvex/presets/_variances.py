"""The noise of `adaptive`, in reporting and in transmission, and how it is learnt.

Each rule climbs the marginal likelihood: it scales a variance until the squared residuals add up
to the degrees of freedom that the rest of the model leaves them (MacKay's update). The constants
were chosen on benchmarks/scenarios.py and benchmarks/outbreaks.py.
"""

from typing import Any

import numpy as np
from scipy import special

from epiconvex import Posterior, Values
from epiconvex._types import Array

_FIRST_NOISE = np.array([1.0, 0.02])
_LEAST_NOISE = np.array([0.3, 1e-6])
# Where another data term takes all the noise, incidence keeps this close to the renewal equation.
_LEAST_CHANCE = np.array([0.01, 1e-6])
_OUTLIER, _IMPORT = 2.0, 3.0  # standard deviations, beyond which an error counts linearly (Huber)
_FIRST_DRIFT = 0.03

# The log odds of the share: its usual value without a weekday effect and with a strong one.
_CLEAN_ODDS, _DISTORTED_ODDS, _ODDS_SD = 2.0, -2.5, 1.2
_SHARES, _FIRST_STEP = (0.01, 0.95), 0.8
_SCORES = special.ndtri((np.arange(8) + 0.5) / 8)  # eight equally likely values of a normal law
_JUMPING = np.array([0, 0, 1, 0, 0, 1, 1, 1])  # the draws that allow imports


def report_sd(v: Values) -> Array:
    if "report_sd" in v.learnt:
        return v.learnt["report_sd"]
    return np.sqrt(_report_moments(v, 0) @ _FIRST_NOISE)


def renewal_sd(v: Values) -> Array:
    """Loose at first, so that the first linearisation need not be good."""
    if "renewal_sd" in v.learnt:
        return v.learnt["renewal_sd"]
    return np.sqrt(_renewal_variance(v, np.array([1, 1e-3])))


def drift_sd(v: Values) -> Array:
    return v.learnt.get("drift_sd", np.full(v.q.size - 7, _FIRST_DRIFT))


def noise(v: Values, posterior: Posterior) -> dict[str, Any]:
    """c1 and c2 of the variance `c1 μ + c2 μ²`, and the share of it that goes on to infect."""
    errors = abs(v.reports @ (v.observed - v.expected_reports))
    c, share, step = _FIRST_NOISE, 0.5, 0.0
    if "noise" in v.learnt:
        c, share, step = _next_noise(v, posterior, errors)

    def sd(share: float) -> Array:
        return _robust(_report_moments(v, share) @ c, errors, _OUTLIER)

    learnt = {"noise": c, "share": share, "share_step": step, "report_sd": sd(share)}
    return learnt | {"report_sd_draws": lambda: [sd(each) for each in _shares(share)]}


def strays(v: Values, posterior: Posterior) -> dict[str, Any]:
    """Incidence strays from the renewal equation by chance, and jumps, as on an import.

    An import is hard to tell from a brief rise of R. The estimate leans to R, and half of the
    draws let each day stray as far as the other days suggest that it did.
    """
    (found, due), share = _incidence(v), v.learnt.get("share")
    errors = found - due

    def sd(share: float | None) -> Array:
        c = _LEAST_CHANCE if share is None else share * v.learnt["noise"]
        return _robust(_renewal_variance(v, c), abs(errors), _IMPORT)

    def draws() -> Array:
        freedom = np.maximum(1 - posterior.leverages("renewal"), 1e-4)
        # The variance that makes a day's left-out error most likely (Tipping and Faul).
        jumps = (errors / freedom) ** 2 - renewal_sd(v) ** 2 / freedom
        jumps = jumps.clip(0, _largest(v) ** 2)
        shares = [None] * _SCORES.size if share is None else _shares(share)
        return np.sqrt(np.array([sd(each) for each in shares]) ** 2 + np.outer(_JUMPING, jumps))

    return {"renewal_sd": sd(share), "renewal_sd_draws": draws}


def drift(v: Values, posterior: Posterior) -> dict[str, Any]:
    """d: the relative change of a weekly factor from one week to the next."""
    size = v.learnt.get("drift", _FIRST_DRIFT)
    squares = posterior.residuals("smooth_q") ** 2
    if squares.size:
        # A constraint fixes each week's mean, which takes one degree of freedom a week.
        freedom = (1 - posterior.leverages("smooth_q")).sum() - (v.q.size // 7 - 1)
        size = np.clip(size * np.sqrt(squares.sum() / max(freedom, 1e-3)), 2e-3, 0.3)
    return {"drift": size, "drift_sd": size * np.sqrt(v.q[7:] * v.q[:-7])}


def _next_noise(v: Values, posterior: Posterior, errors: Array) -> tuple[Array, float, float]:
    """The reports' rows and the renewal equation's are stacked, and learnt from together."""
    c, share = v.learnt["noise"], v.learnt["share"]
    terms, moments, other = ["fidelity"], _report_moments(v, share), np.zeros(errors.size)
    if "renewal_sd" in v.learnt:  # A user may have replaced that term.
        terms.append("renewal")
        moments = np.vstack([moments, share * _renewal_moments(v)])
        other, errors = np.append(other, _seeds(v)), np.append(errors, np.subtract(*_incidence(v)))
    freedom = np.maximum(1 - np.concatenate([posterior.leverages(each) for each in terms]), 1e-3)
    squares = np.concatenate([posterior.residuals(each) for each in terms]) ** 2
    own = moments @ c / (moments @ c + other)
    excess = own * (squares * (own @ freedom) / max(own @ squares, 1e-9) - freedom) / 2
    share, step = _next_share(v, excess[v.reports.shape[0] :].sum()) if terms[1:] else (0.0, 0.0)
    for _ in range(10):
        variance = moments @ c + other
        found = moments.T @ (np.minimum(errors**2 / variance, 16 * freedom) / variance)
        c = np.maximum(c * found / (moments.T @ (freedom / variance)), _LEAST_NOISE)
    return c, share, step


def _next_share(v: Values, slope: float) -> tuple[float, float]:
    """A step up the `slope` in its log odds. The step halves when it turns back (Rprop).

    A short series says little, so the prior counts: reports that the weekday distorts by more than
    their noise are taken to be noisy themselves, and so are those that a delay scatters.
    """
    c, before, odds = v.learnt["noise"], v.learnt["share_step"], special.logit(v.learnt["share"])
    weekdays = np.log(np.maximum(v.q, 0.01)).var()
    relative = c[0] / (max(np.median(v.expected_reports), 0) / v.one_case + 1) + c[1]
    usual = _CLEAN_ODDS + (_DISTORTED_ODDS - _CLEAN_ODDS) * weekdays / (weekdays + 0.3 * relative)
    usual = _DISTORTED_ODDS + (usual - _DISTORTED_ODDS) * (_delay(v) ** 2).sum()
    slope -= (odds - usual) / _ODDS_SD**2
    step = np.sign(slope) * (abs(before) * (1.2 if slope * before > 0 else 0.5) or _FIRST_STEP)
    return float(np.clip(special.expit(odds + step), *_SHARES)), float(step)


def _shares(share: float) -> Array:
    """Values that the share may have."""
    return special.expit(special.logit(share) + _ODDS_SD * _SCORES)


def _report_moments(v: Values, share: float) -> Array:
    """μ is taken before the day's own chance. Else high days would weigh less, and R be too low."""
    mean = np.maximum(v.renewal / v.q, 0) + 0.3 * v.one_case
    counted = mean * v.one_case * (1 / v.completeness - share)
    return v.reports @ np.column_stack([counted, (1 - share) * mean**2])


def _renewal_moments(v: Values) -> Array:
    level = np.maximum(_incidence(v)[1], 0) + 0.3 * v.one_case
    return np.column_stack([level * v.one_case, level**2])


def _incidence(v: Values) -> tuple[Array, Array]:
    """The unknown incidence, and the renewal equation applied to it."""
    if "renewed_infections" in v:
        return v.infections, v.renewed_infections
    return v.restored, v.renewal


def _delay(v: Values) -> Array:
    return v.delay_probabilities if "delay_probabilities" in v else np.ones(1)


def _mean_delay(v: Values) -> int:
    return round(float(np.arange(_delay(v).size) @ _delay(v)))


def _largest(v: Values) -> Array:
    """Of each day's incidence as it was reported, and as the renewal equation has it."""
    reported = v.observed.take(np.arange(v.R.size) + _mean_delay(v), mode="clip")
    return np.maximum(reported, _incidence(v)[1])


def _seeds(v: Values) -> Array:
    """The variance of the cases whose infectors precede the series, and so are only guessed."""
    interval = v.serial_interval
    guessed = 1 - np.interp(
        np.arange(v.R.size) + _mean_delay(v), interval.lags, np.cumsum(interval.probabilities)
    )
    return (guessed * (_largest(v) + v.one_case)) ** 2


def _renewal_variance(v: Values, c: Array) -> Array:
    return _renewal_moments(v) @ c + _seeds(v)


def _robust(variance: Array, errors: Array, limit: float) -> Array:
    return np.sqrt(np.maximum(variance, np.sqrt(variance) * errors / limit))
