"""Forecast, and Forecasts for several regions or streams."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import Day, as_day
from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_choice, check_whole
from epiconvex._inference.limits import limits
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.hubverse import hub_location, hub_table
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._studies.forecast.past import Outlook, Past, region_of, week_sums
from epiconvex._studies.forecast.sample import Sample, days_after
from epiconvex._studies.forecast.text import forecast_text, forecasts_text
from epiconvex._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = (50, 75, 90, 95)
_SATURDAY = 5  # The hubs' weeks end on it. pandas counts weekdays from Monday, which is 0.
_LARGEST_COUNT = 1e18  # It still fits into a 64-bit integer.


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What `forecast` returns for one series.

    Attributes:
        table: By date: `restored`, the reported `cases`, the limits of `cases` (`lower50` to
            `upper95`, at 50, 75, 90 and 95%) and those of `restored` (`restored_lower50`, ...).
            The model's forecast adds `R` and its limits.
        paths: Sample paths of the reported counts: a row per date, a column per path.
        method: The method used.
        fit: The fit that it continues.
        warnings: The doubts, and then every notice of the forecast and of the fit.
        doubts: The reasons not to rely on it, among them the fit's.
    """

    table: pd.DataFrame
    paths: pd.DataFrame
    method: str
    fit: Fit | StreamFit | None
    warnings: list[str]
    doubts: list[str]
    _past: Past

    def weekly(self) -> pd.DataFrame:
        """By whole week from 1: its last day `end`, the reported `cases`, and their limits.

        For a level, such as a concentration, these are the week's means.
        """
        divisor = 7 if self._past.is_level else 1
        totals = week_sums(self.table["cases"].to_numpy()) / divisor
        paths = week_sums(self.paths.to_numpy()).T / divisor
        columns = {"end": self.table.index[6::7], "cases": totals, **_limits(totals, paths)}
        return pd.DataFrame(columns, pd.RangeIndex(1, totals.size + 1, name="week"))

    def hubverse(
        self,
        *,
        location: str | None = None,
        target: str = "wk inc case",
        samples: int = 0,
        reference_date: Day | None = None,
    ) -> pd.DataFrame:
        """23 quantiles of each Sunday-to-Saturday total, in the hubverse format.

        The reference date is the first Saturday after the data, and ends the week of horizon 0.
        The days of that week that are already reported count as they were cleaned. Counts are
        whole numbers, and rates and proportions are not rounded.

        Args:
            location: By default the series' name. If that says what is counted, as "cases" does,
                and not where, the location is left empty, with an EpiconvexWarning.
            target: The hub's name for what is forecast. For those of the US hubs, such as
                `"wk inc flu hosp"`, a state's name becomes its code.
            samples: The number of sample paths to add.
            reference_date: A later Saturday, for a round whose data are late.
        """
        name = self.fit.cases.name if isinstance(self.fit, Fit) else self._past.name
        if location is None and not (location := region_of(name)):
            warnings.warn(
                f"The series {name!r} names no region, so the location is empty. "
                "Set location to the hub's code, as in hubverse(location='US').",
                EpiconvexWarning,
                stacklevel=2,
            )
        return self._hub_rows(self._reference(reference_date), location, target, samples)

    def plot(self, *, days: int = 56, levels: tuple[int, ...] = (50, 95)) -> Figure:
        """The last `days` days and the forecast, with the restored curve's intervals.

        Weekly data are shown by week, with the intervals of the reports.
        """
        from epiconvex._studies.forecast.plots import plot_forecast

        for level in levels:
            check_choice("A level", level, LEVELS)
        outlook = self._outlook(by_week=self._past.is_weekly and len(self.table) >= 7)
        return plot_forecast(outlook, check_whole("days", days, 1), levels)

    def __repr__(self) -> str:
        return forecast_text(self._outlook(by_week=len(self.table) >= 7), self.warnings)

    def _outlook(self, by_week: bool) -> Outlook:
        ahead = self.weekly().set_index("end") if by_week else self.table
        return Outlook(self._past, ahead, by_week, self.method, self.doubts)

    def _reference(self, given: Day | None) -> pd.Timestamp:
        first, last = self.table.index[[0, -1]]
        if given is None:
            return pd.offsets.Week(weekday=_SATURDAY).rollforward(first)
        day = pd.Timestamp(as_day(given, "reference_date"))
        if day.day_of_week != _SATURDAY or not first <= day <= last:
            raise EpiconvexError(
                f"The reference date {day:%Y-%m-%d} must be a Saturday among the days forecast, "
                f"{first:%Y-%m-%d} to {last:%Y-%m-%d}."
            )
        return day

    def _hub_rows(
        self, reference: pd.Timestamp, location: Hashable, target: str, samples: int
    ) -> pd.DataFrame:
        past, sunday = self._past, reference - pd.Timedelta(days=6)
        check_whole("samples", samples, 0, self.paths.shape[1])
        known_days = pd.date_range(sunday, self.table.index[0])[:-1]
        known = past.table["cleaned"].reindex(known_days).fillna(self.table["cases"].iloc[0])
        known_paths = np.tile(known.to_numpy()[:, None], self.paths.shape[1])
        totals = week_sums(np.vstack([known_paths, self.paths.loc[sunday:]]))
        is_share = "prop" in target.split()
        if is_share and round(past.table["cleaned"].max() * (7 if past.is_weekly else 1), 9) > 1:
            raise EpiconvexError(
                f"The target {target!r} is a proportion, and {past.name!r} has values above 1. "
                "Divide percentages by 100."
            )
        if past.is_level or (is_share and not past.is_weekly):
            totals /= 7
        ends, horizons = pd.date_range(reference, periods=len(totals), freq="7D"), len(totals)
        code, date = hub_location(location, target), f"{reference:%Y-%m-%d}"
        table = hub_table(date, ends, np.arange(horizons), totals, code, target, samples)
        values = table["value"].clip(upper=1 if is_share else _LARGEST_COUNT)
        is_whole = past.is_whole and not is_share
        return table.assign(value=values.round().astype("int64") if is_whole else values.round(12))


class Forecasts(Mapping[Any, Forecast]):
    """The forecasts by region, or by stream.

    Attributes:
        failures: Why each other one has no forecast.
    """

    def __init__(
        self, forecasts: dict[Hashable, Forecast], failures: dict[Any, str], key: str
    ) -> None:
        self._forecasts, self.failures, self._key = forecasts, failures, key

    @property
    def table(self) -> pd.DataFrame:
        """A row per region or stream, and date: the columns of `Forecast.table`."""
        return self._stacked([forecast.table for forecast in self.values()])

    def weekly(self) -> pd.DataFrame:
        """A row per region or stream, and week: those of `Forecast.weekly`, and the `doubts`."""
        return self._stacked([f.weekly().assign(doubts=" ".join(f.doubts)) for f in self.values()])

    def hubverse(
        self, *, target: str = "wk inc case", samples: int = 0, reference_date: Day | None = None
    ) -> pd.DataFrame:
        """One table for all regions, with one reference date. See `Forecast.hubverse`."""
        if self._key != "region":
            raise EpiconvexError("Each stream is another target. Use forecasts[name].hubverse().")
        latest = max(self.values(), key=lambda forecast: forecast.table.index[0], default=None)
        reference = latest and latest._reference(reference_date)
        tables = {name: self[name]._hub_rows(reference, name, target, samples) for name in self}
        longest = max(map(len, tables.values()), default=0)
        if short := [str(name) for name, table in tables.items() if len(table) < longest]:
            warnings.warn(
                f"These regions end early, and lack the last horizons: {', '.join(short)}. To "
                "forecast all regions from one day, use method='pooled'.",
                EpiconvexWarning,
                stacklevel=2,
            )
        # The first two columns are the region, which is also the location, and a row number.
        return self._stacked(list(tables.values())).iloc[:, 2:]

    def plot(self, *, days: int = 182) -> Figure:
        """A small panel for each, of the weekly totals in the last `days` days and ahead."""
        from epiconvex._studies.forecast.plots import plot_panels

        outlooks = [forecast._outlook(by_week=True) for forecast in self.values()]
        return plot_panels(outlooks, check_whole("days", days, 7))

    def __getitem__(self, name: Hashable) -> Forecast:
        return self._forecasts[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._forecasts)

    def __len__(self) -> int:
        return len(self._forecasts)

    def __repr__(self) -> str:
        outlooks = {name: forecast._outlook(by_week=True) for name, forecast in self.items()}
        notices = [
            notice
            for forecast in self.values()
            for notice in forecast.warnings
            if notice not in forecast._past.warnings + forecast.doubts
        ]
        return forecasts_text(self._key, outlooks, list(dict.fromkeys(notices)), self.failures)

    def _stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        if not tables:
            reason = next(iter(self.failures.values()), "")
            raise EpiconvexError(f"No {self._key} has a forecast. {reason}")
        return pd.concat(tables, keys=list(self), names=[self._key]).reset_index()


def forecast_from(
    sample: Sample, past: Past, fit: Fit | StreamFit | None, last_day: pd.Timestamp | None = None
) -> Forecast:
    """The sample's days follow `last_day`, which by default is the last of the past."""
    paths = sample.case_paths
    if past.is_whole and not past.is_weekly:
        # Rounding the running total keeps every sum of days within 1 of what it was.
        paths = np.diff(paths.cumsum(axis=1).round(), prepend=0)
    columns = {
        "restored": sample.restored,
        "cases": sample.cases,
        **_limits(sample.cases, paths),
        **_limits(sample.restored, sample.restored_paths, "restored_"),
    }
    if sample.R_paths is not None:
        R = np.median(sample.R_paths, axis=0)
        columns |= {"R": R, **_limits(R, sample.R_paths, "R_", (95,))}
    index = days_after(last_day or past.last_day, sample.cases.size)
    table, paths_by_date = pd.DataFrame(columns, index), pd.DataFrame(paths.T, index)
    doubts = past.doubts + sample.doubts
    notices = list(dict.fromkeys([*doubts, *sample.notices, *past.warnings]))
    return Forecast(table, paths_by_date, sample.method, fit, notices, doubts, past)


def _limits(
    centre: Array, paths: Array, prefix: str = "", levels: tuple[int, ...] = LEVELS
) -> dict[str, Array]:
    """At low counts a mean can lie outside whole-number quantiles. The limits then reach it."""
    return {
        name: np.minimum(limit, centre) if "lower" in name else np.maximum(limit, centre)
        for name, limit in limits(paths, levels, prefix).items()
    }
