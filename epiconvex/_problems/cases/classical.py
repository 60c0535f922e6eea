"""The classical estimators of R, as the R package EpiEstim defines them.

Cori, Ferguson, Fraser and Cauchemez (2013), "A new framework and software to estimate time-varying
reproduction numbers during epidemics", American Journal of Epidemiology, give the instantaneous R.
Wallinga and Teunis (2004), "Different epidemic curves for severe acute respiratory syndrome reveal
similar impacts of control measures", in the same journal, give the case R.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from epiconvex._data.clean.cleaning import clean
from epiconvex._data.read.dates import date_index
from epiconvex._data.read.series import Cases, as_series
from epiconvex._errors import EpiconvexError, check_number, check_whole
from epiconvex._model.serial_interval import (
    IntervalLike,
    SerialInterval,
    as_interval,
    daily_weights,
)
from epiconvex._problems.growth import to_case_R
from epiconvex._types import DAY, Array


def cori(
    cases: Cases,
    serial_interval: IntervalLike = "ma",
    *,
    window: int = 7,
    prior_mean: float = 5.0,
    prior_sd: float = 5.0,
) -> pd.DataFrame:
    """The gamma posterior of Cori et al. 2013, for the window that ends on each day.

    Lags up to 0 are dropped and the rest rescaled. As in EpiEstim, no cases precede the series,
    and the first windows are NaN.

    Returns:
        By date: `R` (the mean), `R_sd`, `R_median`, and the 90% and 95% limits.
    """
    window = check_whole("window", window, 1)
    mean = check_number("prior_mean", prior_mean, above=0)
    variance = check_number("prior_sd", prior_sd, above=0) ** 2
    series, interval = _daily(cases), as_interval(serial_interval)
    weights = _past_weights(series, interval)
    infectors = pd.Series(_infectors(series.to_numpy(), weights), series.index)
    shape = mean**2 / variance + series.rolling(window).sum()
    scale = 1 / (mean / variance + infectors.rolling(window).sum())
    table = pd.DataFrame({"R": shape * scale, "R_sd": np.sqrt(shape) * scale})
    levels = {"median": 0.5, "lower95": 0.025, "upper95": 0.975, "lower90": 0.05, "upper90": 0.95}
    for name, level in levels.items():
        table[f"R_{name}"] = special.gammaincinv(shape, level) * scale
    mean_lag = weights[0] @ np.arange(1, weights.shape[1] + 1)
    table.iloc[: max(window, int(mean_lag))] = np.nan
    table.attrs = series.attrs
    return table


def wallinga_teunis(cases: Cases, serial_interval: IntervalLike = "ma") -> pd.DataFrame:
    """The daily case reproduction number of Wallinga and Teunis 2004: paper 1's [E].

    Lags up to 0 are dropped. `R` is NaN on days without cases. It falls to 0 at the end of the
    series, whose secondary cases are not yet in.
    """
    series = _daily(cases)
    counts, weights = series.to_numpy(), _past_weights(series, as_interval(serial_interval))
    infectors = _infectors(counts, weights)
    ratio = np.divide(counts, infectors, out=np.zeros(counts.size), where=infectors > 0)
    R = np.zeros(counts.size)
    for lag in range(1, min(weights.shape[1] + 1, counts.size)):
        R[:-lag] += (weights[:, lag - 1] * ratio)[lag:]
    table = pd.DataFrame({"R": np.where(counts > 0, R, np.nan)}, series.index)
    table.attrs = series.attrs
    return table


def case_from_instantaneous(R: pd.Series, serial_interval: IntervalLike = "ma") -> pd.Series:
    """`Σ Φ_s R_{t+s}`, paper 1's [G], with R constant beyond both ends."""
    series, interval = as_series(R), as_interval(serial_interval)
    dates = series.index.to_numpy().astype("datetime64[D]")
    if (np.diff(dates) != DAY).any():
        raise EpiconvexError("R must have a value for each consecutive day. Interpolate it.")
    return pd.Series(to_case_R(interval, dates) @ series.to_numpy(), series.index, name="R")


def _daily(cases: Cases) -> pd.Series:
    """Complete daily counts pass unchanged. Others are cleaned as `fit` would, with notices."""
    series = as_series(cases)
    if (series.index[-1] - series.index[0]).days + 1 == len(series) and (series >= 0).all():
        return series
    cleaned = clean(series, period_label=series.attrs.get("period_label", "end"))
    daily = pd.Series(cleaned.curve.counts, date_index(cleaned.curve.dates))
    daily.attrs["notices"] = [*series.attrs.get("notices", []), *cleaned.warnings]
    return daily


def _past_weights(series: pd.Series, interval: SerialInterval) -> Array:
    """The positive lags, rescaled to sum to 1: `[t, s - 1]` weighs the cases of day `t - s`."""
    positive = interval.lags > 0
    weights = np.zeros((len(series), interval.lags[-1]))
    given = daily_weights(interval, series.index.to_numpy().astype("datetime64[D]"))
    weights[:, interval.lags[positive] - 1] = given[:, positive]
    return weights / (1 - given[:, ~positive].sum(axis=1, keepdims=True))


def _infectors(counts: Array, weights: Array) -> Array:
    """By day, the weighted sum of the earlier cases, which is what R multiplies."""
    padded = np.concatenate([np.zeros(weights.shape[1]), counts[:-1]])
    earlier = np.lib.stride_tricks.sliding_window_view(padded, weights.shape[1])
    return (earlier[:, ::-1] * weights).sum(axis=1)
