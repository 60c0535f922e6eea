"""Between R and the growth rate, by the Euler-Lotka equation."""

import numpy as np

from epiconvex._model.serial_interval import SerialInterval, daily_weights
from epiconvex._types import Array

_RATES = np.linspace(-1, 1.5, 501)  # R is computed at these daily growth rates, and then inverted.
_ZERO_R = 1e-4  # An R this small is the bound of 0, but for the solver's rounding.


def growth_columns(R: Array, dates: Array, interval: SerialInterval) -> dict[str, Array]:
    """NaN where no steady growth has that R: at 0, or above the ceiling that negative lags set."""
    weights, which = daily_weights(interval, dates), np.zeros(R.size, dtype=int)
    if weights.strides[0]:  # The interval varies from day to day.
        weights, which = np.unique(weights, axis=0, return_inverse=True)
    rate = np.full(R.size, np.nan)
    for index in np.unique(which):
        rate[which == index] = _rates(R[which == index], weights[index], interval.lags)
    with np.errstate(divide="ignore"):
        doubling = np.where(abs(rate) > 1e-6, np.log(2) / rate, np.nan)
    return {"growth_rate": rate, "doubling_time": doubling}


def _rates(R: Array, weights: Array, lags: Array) -> Array:
    with np.errstate(all="ignore"):
        log_R = -np.log(np.exp(-np.outer(_RATES, lags)) @ weights)
        rising = slice(int(np.nanargmax(log_R)) + 1)
        return np.interp(
            np.log(np.where(R > _ZERO_R, R, 0)),
            log_R[rising],
            _RATES[rising],
            left=np.nan,
            right=np.nan,
        )
