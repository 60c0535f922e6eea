"""The reasons not to rely on what one stream says, each with its remedy."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiconvex._data.clean.curve import Curve
from epiconvex._problems.last_days import LastDays
from epiconvex._problems.streams.stream import Observations
from epiconvex._types import Array

_CORRELATED = 0.5
_BEFORE, _SURE, _LEAST_NOISE = 4, 3.0, 0.1  # samples; standard deviations; the sd of a log level


def stream_doubts(name: Any, seen: Observations, errors: Array) -> list[str]:
    """`errors` are the stream's standardised residuals."""
    found = _last_sample(name, seen) if seen.curve is None else _last_counts(name, seen.curve)
    found += [f"In {name!r}: {doubt}" for doubt in seen.doubts]
    errors = errors[~seen.censored].clip(-3, 3)
    correlation = errors[1:] @ errors[:-1] / max(errors @ errors, 0.25 * errors.size, 1)
    if correlation > max(_CORRELATED, 3 / np.sqrt(max(errors.size, 1))):
        found.append(
            f"The stream {name!r} stays on one side of its fitted curve for long (correlation "
            f"{correlation:.2f}), so the limits are too narrow. Check its delay, or let its "
            "ratio drift."
        )
    return found


def _last_counts(name: Any, curve: Curve) -> list[str]:
    last, found = LastDays(curve), []
    if days := last.short_days():
        found.append(
            f"The last {days} days of {name!r} look incomplete, which reads as a fall. End that "
            "stream earlier, or complete it with a nowcast."
        )
    if (day := last.spike()) is not None:
        found.append(
            f"The report of {curve.dates[day]} in {name!r} is a spike, which may be a backlog or "
            "the start of a rise. Wait for the next reports, or end that stream before it."
        )
    return found


def _last_sample(name: Any, seen: Observations) -> list[str]:
    """The fit discounts any other outlier, but can follow this one with a sharp turn of R.

    Each sample is predicted by the median of those before it, with their trend and without.
    """
    days = np.flatnonzero(~np.isnan(seen.shown))
    levels = np.log(seen.shown[days])
    if levels.size <= 2 * _BEFORE:
        return []
    windows = np.lib.stride_tricks.sliding_window_view(np.array([levels, days]), _BEFORE, axis=1)
    medians, middles = np.median(windows[:, :-1], axis=2)
    misses = levels[_BEFORE:] - medians
    slope = (medians[-1] - medians[-_BEFORE]) / (middles[-1] - middles[-_BEFORE])
    trend = slope * (days[-1] - middles[-1])
    excess = misses[-1] - np.clip(misses[-1], min(trend, 0), max(trend, 0))
    # Successive misses share the trend and the median, so their differences hold just the noise.
    noise = 1.48 * np.median(abs(np.diff(misses[:-1]))) / np.sqrt(2)
    if abs(excess) <= _SURE * max(noise, _LEAST_NOISE):
        return []
    return [
        f"The last sample of {name!r} is {np.exp(misses[-1]):.2g} times those before it. If it is "
        "an outlier, so is the last R: wait for the next sample, or compare with a fit without it."
    ]
