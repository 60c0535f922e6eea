"""The reasons not to rely on what one stream says, each with its remedy."""

from __future__ import annotations

import numpy as np

from epiconvex._problems.last_days import OUTLYING, SD_PER_MAD, LastDays
from epiconvex._problems.streams.stream import Observations
from epiconvex._types import Array

_CORRELATED = 0.5  # At this autocorrelation, the variance of a mean is three times the assumed one.
_LEAST_VARIANCE = 0.25  # Standardised residuals smaller than this do no harm, whatever their runs.
_WINDOW = 4  # A sample of a level is compared with the median of this many before it.
_LEAST_NOISE = 0.1  # Without this floor on the sd of a log level, a smooth curve allows no change.


def stream_doubts(stream: Observations, residuals: Array) -> list[str]:
    """The `residuals` are standardised, with one for each observation."""
    doubts = _last_sample(stream) + _last_counts(stream)
    doubts += [f"In {stream.name!r}: {doubt}" for doubt in stream.doubts]
    residuals = residuals[~stream.censored].clip(-OUTLYING, OUTLYING)
    squares = max(residuals @ residuals, _LEAST_VARIANCE * residuals.size, 1)
    correlation = residuals[1:] @ residuals[:-1] / squares
    if correlation > max(_CORRELATED, OUTLYING / np.sqrt(max(residuals.size, 1))):
        doubts.append(
            f"The stream {stream.name!r} stays on one side of its fitted curve for long "
            f"(correlation {correlation:.2f}), so the limits are too narrow. Check its delay, or "
            "let its ratio drift."
        )
    return doubts


def _last_counts(stream: Observations) -> list[str]:
    if stream.curve is None:
        return []
    last, doubts = LastDays(stream.curve), []
    if days := last.short_days():
        doubts.append(
            f"The last {days} days of {stream.name!r} look incomplete, which reads as a fall. End "
            "that stream earlier, or complete it with a nowcast."
        )
    if (day := last.spike()) is not None:
        doubts.append(
            f"The report of {stream.dates[day]} in {stream.name!r} is a spike, which may be a "
            "backlog or the start of a rise. Wait for the next reports, or end that stream before "
            "it."
        )
    return doubts


def _last_sample(stream: Observations) -> list[str]:
    """The fit discounts any other outlier of a level, but can follow this one with a turn of R.

    Each sample is predicted by the median of those before it, with their trend and without.
    """
    days = np.flatnonzero(~np.isnan(stream.daily))
    if stream.curve is not None or days.size <= 2 * _WINDOW:
        return []
    logs = np.log(stream.daily[days])
    windows = np.lib.stride_tricks.sliding_window_view(np.array([logs, days]), _WINDOW, axis=1)
    medians, middle_days = np.median(windows[:, :-1], axis=2)
    errors = logs[_WINDOW:] - medians
    slope = (medians[-1] - medians[-_WINDOW]) / (middle_days[-1] - middle_days[-_WINDOW])
    trend = slope * (days[-1] - middle_days[-1])
    excess = errors[-1] - np.clip(errors[-1], min(trend, 0), max(trend, 0))
    # Successive errors share the trend and the median, so their differences hold just the noise.
    noise = SD_PER_MAD * np.median(abs(np.diff(errors[:-1]))) / np.sqrt(2)
    if abs(excess) <= OUTLYING * max(noise, _LEAST_NOISE):
        return []
    return [
        f"The last sample of {stream.name!r} is {np.exp(errors[-1]):.2g} times those before it. If "
        "it is an outlier, so is the last R: wait for the next sample, or compare with a fit "
        "without it."
    ]
