"""Other measures of the same growth: the daily rate, and the case reproduction number.

The rate r solves the Euler-Lotka equation `1 / R = Σ Φ_s exp(-r s)`: Wallinga and Lipsitch (2007),
"How generation intervals shape the relationship between growth rates and reproductive numbers",
Proceedings of the Royal Society B.
"""

import numpy as np
from scipy import sparse

from epiconvex._model.serial_interval import SerialInterval, daily_weights
from epiconvex._types import Array

# R is computed at these daily rates and then inverted. At either end, cases double or halve in
# under a day.
_RATES = np.linspace(-1, 1.5, 501)
_ZERO_R = 1e-4  # An R this small is the bound of 0, but for the solver's rounding.
_ZERO_RATE = 1e-6  # A smaller rate is rounding too, and gets no time to double.


def growth_columns(R: Array, dates: Array, interval: SerialInterval) -> dict[str, Array]:
    """NaN where no steady growth has that R: at 0, or above the ceiling that negative lags set."""
    weights = daily_weights(interval, dates)
    if (weights == weights[0]).all():
        rate = _rates(R, weights[0], interval.lags)
    else:
        rate = np.array([_rates(*day, interval.lags) for day in zip(R, weights, strict=True)])
    doubling = np.log(2) / np.where(abs(rate) > _ZERO_RATE, rate, np.nan)
    return {"growth_rate": rate, "doubling_time": doubling}


def _rates(R: Array, weights: Array, lags: Array) -> Array:
    with np.errstate(all="ignore"):
        log_R = -np.log(np.exp(-np.outer(_RATES, lags)) @ weights)
    rising = slice(int(np.nanargmax(log_R)) + 1)
    wanted = np.log(np.where(R > _ZERO_R, R, np.nan))
    return np.interp(wanted, log_R[rising], _RATES[rising], left=np.nan, right=np.nan)


def to_case_R(interval: SerialInterval, dates: Array) -> sparse.csr_array:
    """The matrix that averages the instantaneous R over the days on which a case infects.

    This is paper 1's [G], with R held constant beyond both ends.
    """
    days, lags = np.arange(dates.size), interval.lags
    weights = [daily_weights(interval, dates + lag)[:, k] for k, lag in enumerate(lags)]
    later = (days + lags[:, None]).clip(0, days[-1])
    places = np.tile(days, lags.size), later.ravel()
    matrix = sparse.csr_array((np.ravel(weights), places), (days.size, days.size))
    matrix.eliminate_zeros()  # A lag of probability 0 must not spread a NaN.
    return matrix
