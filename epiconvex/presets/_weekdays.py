"""The prior of `x.weekdays`: log weekday factors, with a row per day and a column per source."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex import Model, Posterior
from epiconvex._types import Array
from epiconvex.presets._observations import standardised

_USUAL_WEEKDAY_DRIFT = 0.01


def with_weekdays(model: Model) -> Model:
    return (
        model.with_signal("weekday_factors", lambda x: cp.exp(x.weekdays))
        .with_term("smooth_weekday", smooth_weekday, learn=_weekday_drift)
        .with_term("whole_weeks", whole_weeks)
    )


def smooth_weekday(x: Any) -> Any:
    """Σ (log weekday_t - log weekday_{t-7})² / w²"""
    return standardised(x, x.weekdays[7:] - x.weekdays[:-7], _weekday_sd)


def whole_weeks(x: Any) -> Any:
    """the weekday factors average 1 in each week, and start near 1"""
    weeks, spare = divmod(len(x.dates), 7)
    means = sparse.kron(sparse.eye_array(weeks), np.full((1, 7), 1 / 7), format="csr")
    excess = means @ x.weekday_factors[spare:] - 1
    return cp.sum_squares(excess / 0.003) + cp.sum_squares(x.weekdays[:7] / 0.5)


def _weekday_sd(v: Any) -> Array:
    sd = v.learnt.get("weekday_drift", _USUAL_WEEKDAY_DRIFT)
    return np.broadcast_to(sd, v.weekdays[7:].shape)


def _weekday_drift(v: Any, posterior: Posterior) -> dict[str, Any]:
    """MacKay's update. `whole_weeks` takes one degree of freedom in seven."""
    now, shape = _weekday_sd(v)[0], v.weekdays[7:].shape
    squares = (posterior.residuals("smooth_weekday").reshape(shape) ** 2).sum(axis=0)
    freedom = (1 - posterior.leverages("smooth_weekday")).reshape(shape).sum(axis=0) - shape[0] / 7
    found = now * np.sqrt((squares + 1) / (np.maximum(freedom, 0) + 1))
    return {"weekday_drift": found.clip(0.003, 0.2)}
