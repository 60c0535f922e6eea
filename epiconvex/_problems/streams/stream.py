"""One stream as the user gives it, and as observations that a model can be fitted to."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from epiconvex._data.clean.cleaning import clean
from epiconvex._data.clean.curve import Curve
from epiconvex._data.clean.samples import as_samples, one_level
from epiconvex._data.read.series import Cases, as_series
from epiconvex._errors import EpiconvexError, check_choice, check_number
from epiconvex._model.delay import Delay, DelayLike, as_delay
from epiconvex._problems.cases.notices import input_notices
from epiconvex._types import DAY, Array

# These are the standard deviations of Gaussian kernels, in days. Levels are sampled on fewer days.
_COUNT_SMOOTHING, _LEVEL_SMOOTHING = 2, 5
_LEAST_COUNT = 0.05  # This is added to a smoothed count, so that its logarithm is finite.


@dataclass(frozen=True, eq=False)
class Stream:
    """One view of an epidemic, such as cases, admissions, deaths or wastewater.

    Args:
        values: By date, on any days. Counts are cleaned as in `fit`, so weekly totals will do. A
            level may have several samples a day, and cells such as `<LOD`; see `read_levels`.
        delay: From infection to observation: whatever `fit` takes as `delay`.
        kind: `"count"` has weekday factors and the noise of counts. `"level"` is a concentration,
            with log-normal noise.
        ratio: Whether the stream's ratio to infections is `"constant"` or `"drifting"`.
        flow: For a level, the flow by date. The load, level times flow, is then what is fitted.
        limit: For a level, the limit of detection. A value at or below it says only that.
        gaps: For counts, as in `fit`.
        spikes: For counts, as in `fit`.
        holidays: For counts, as in `fit`.
    """

    values: pd.Series | pd.DataFrame
    delay: DelayLike
    _: KW_ONLY
    kind: Literal["count", "level"] = "count"
    ratio: Literal["constant", "drifting"] = "constant"
    flow: Cases | None = None
    limit: float | None = None
    gaps: Literal["auto", "accumulated", "missing", "zero"] = "auto"
    spikes: Literal["auto", "keep"] = "auto"
    holidays: str | None = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("count", "level"))
        check_choice("ratio", self.ratio, ("constant", "drifting"))
        if self.kind == "count" and (self.flow is not None or self.limit is not None):
            raise EpiconvexError("flow and limit are for a concentration. Set kind='level'.")
        if self.limit is not None:
            check_number("limit", self.limit, above=0)
        # A table from `read_levels` brings its flows with it.
        if self.flow is None and getattr(self.values, "attrs", {}).get("samples"):
            object.__setattr__(self, "flow", self.values.get("flow"))
        object.__setattr__(self, "delay", as_delay(self.delay))


@dataclass(frozen=True)
class Observations:
    """A stream after its cleaning."""

    name: Hashable
    stream: Stream
    dates: Array
    """Consecutive days, from the first observed to the last."""
    daily: Array
    """What plots and tables show: a total is spread, several samples are one geometric mean, and
    an unobserved day is NaN."""
    sums: sparse.csr_array
    """A row per observation, which sums its days."""
    values: Array
    """A count, or the logarithm of a level."""
    censored: Array
    notices: list[str]
    curve: Curve | None = None
    """None for a level."""
    doubts: list[str] = field(default_factory=list)
    """Those that the values raise before any fit."""

    @property
    def delay(self) -> Delay:
        return as_delay(self.stream.delay)

    @property
    def unit(self) -> float:
        """What `daily` is for a count of 1."""
        return 1.0 if self.curve is None else float(self.curve.one_case[0])

    @property
    def has_weekdays(self) -> bool:
        return self.curve is not None and bool((~self.curve.pooled & ~self.curve.missing).any())

    def smoothed(self) -> Array:
        """The daily counts, free of weekdays and of most noise."""
        assert self.curve is not None
        weeks = np.convolve(self.curve.counts / self.unit, np.full(7, 1 / 7), mode="valid")
        return ndimage.gaussian_filter1d(np.pad(weeks, 3, "edge"), _COUNT_SMOOTHING, mode="nearest")

    def log_trend(self) -> Array:
        """By day, a smooth first guess."""
        if self.curve is not None:
            return np.log(self.smoothed() + _LEAST_COUNT)
        sampled = np.flatnonzero(~np.isnan(self.daily))
        logs = np.interp(np.arange(self.dates.size), sampled, np.log(self.daily[sampled]))
        return ndimage.gaussian_filter1d(logs, _LEVEL_SMOOTHING, mode="nearest")

    def daily_on(self, calendar: Array) -> Array:
        return pd.Series(self.daily, self.dates).reindex(calendar).to_numpy()


def observations(name: Hashable, stream: Stream) -> Observations:
    try:
        return _levels(name, stream) if stream.kind == "level" else _counts(name, stream)
    except EpiconvexError as error:
        raise EpiconvexError(f"The stream {name!r}: {error}") from None


def _counts(name: Hashable, stream: Stream) -> Observations:
    series = as_series(stream.values)
    label = series.attrs.get("period_label", "end")
    cleaned = clean(
        series, gaps=stream.gaps, spikes=stream.spikes, holidays=stream.holidays, period_label=label
    )
    curve, notices = cleaned.curve, input_notices(series) + cleaned.warnings
    if curve.one_case[0] < 1:
        notices.append("If they are concentrations, set kind='level'.")
    daily = np.where(curve.missing, np.nan, curve.counts)
    values = curve.reports @ curve.counts / curve.one_case[0]
    censored = np.zeros(values.size, dtype=bool)
    return Observations(
        name, stream, curve.dates, daily, curve.reports, values, censored, notices, curve
    )


def _levels(name: Hashable, stream: Stream) -> Observations:
    samples = one_level(as_samples(stream.values), stream.limit, stream.flow)
    dates = np.arange(samples.days[0], samples.days[-1] + DAY)
    places = (samples.days - dates[0]).astype(int)
    mean_logs = pd.Series(samples.logs).groupby(places).mean().reindex(range(dates.size))
    return Observations(
        name,
        stream,
        dates,
        daily=np.exp(mean_logs.to_numpy()),
        sums=sparse.eye_array(dates.size, format="csr")[places],
        values=samples.logs,
        censored=samples.censored,
        notices=samples.notices,
        doubts=samples.doubts,
    )
