"""What the report says of one region, whatever kind of fit it comes from."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiconvex._data.clean.completed import weighted
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import curve_of, in_joint_fit
from epiconvex._problems.cases.summary import direction_at
from epiconvex._problems.nowcast.nowcast import Nowcast
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._report.doubts import FORECAST, Doubt, R
from epiconvex._studies.forecast.result import Forecast

_R_COLUMNS = ["R", "R_lower95", "R_upper95", "prob_R_above_1", "growth_rate", "doubling_time"]


@dataclass
class Value:
    """A figure with its 95% limits. NaN stands for one that is not known."""

    estimate: float = np.nan
    lower95: float = np.nan
    upper95: float = np.nan


@dataclass(eq=False)
class Region:
    """One row of the table, and the curves behind it.

    Attributes:
        last_week: The cases of the last seven days, as cleaned; or a level on the last day.
        reported: What the file itself holds for those days.
        R: By day, `R` with its limits and what follows from it.
        days: By day, the `value` that was fitted and the `smooth` curve. For counts also `pending`,
            the part of the value that has not been reported.
        days_ahead: By day, the forecast `value`, and its limits.
        weeks_ahead: The same for the counts of each week, by its last day.
        days_left_out: Those after `last_date` that looked incomplete.
        daily: Whether most days have a count of their own.
        stale: Whether its reports end so early that it says nothing of the present.
    """

    name: str
    full_name: str = ""
    population: float = np.nan
    last_date: pd.Timestamp = pd.NaT
    last_week: Value = field(default_factory=Value)
    reported: float = np.nan
    week_before: float = np.nan
    next_week: Value = field(default_factory=Value)
    R: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_R_COLUMNS, dtype=float))
    days: pd.DataFrame = field(default_factory=pd.DataFrame)
    days_ahead: pd.DataFrame = field(default_factory=pd.DataFrame)
    weeks_ahead: pd.DataFrame = field(default_factory=pd.DataFrame)
    doubts: list[Doubt] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    days_left_out: int = 0
    daily: bool = False
    pooled: bool = False
    stale: bool = False

    @property
    def label(self) -> str:
        """Its name for a sentence, in which a bare code would read as a number of regions."""
        return self.full_name or (f"Region {self.name}" if self.name.isdecimal() else self.name)

    @property
    def latest(self) -> pd.Series:
        """The last row of `R`, named by its day."""
        return self.R.iloc[-1] if len(self.R) else pd.Series(np.nan, _R_COLUMNS, name=pd.NaT)

    @property
    def next_date(self) -> pd.Timestamp:
        """The day that ends the forecast's first week."""
        return self.days_ahead.index[6] if len(self.days_ahead) else pd.NaT

    @property
    def direction(self) -> str:
        return "unknown" if self.stale else direction_at(self.latest["prob_R_above_1"])

    @property
    def verdict(self) -> str:
        """The direction, or why there is none."""
        if self.direction != "unknown":
            return self.direction
        if self.stale:
            return "no recent report"
        return "no recent cases" if self.last_week.estimate == 0 else "no estimate"

    @property
    def adjusted(self) -> bool:
        """Whether last week's figure differs from the file's."""
        return not np.isnan(self.reported) and not np.isclose(
            self.reported, self.last_week.estimate
        )

    @property
    def change(self) -> float:
        """From the week before to the last, in percent."""
        return percent_change(self.week_before, self.last_week.estimate)

    @property
    def rate(self) -> float:
        """Last week's cases per 100,000 people."""
        return 1e5 * self.last_week.estimate / self.population

    def doubts_on(self, figure: str) -> list[str]:
        return [doubt.finding for doubt in self.doubts if figure in doubt.affects]

    def row(self) -> dict[str, object]:
        latest = self.latest
        return {
            "region": self.name,
            "name": self.full_name,
            "last_date": self.last_date,
            "last_week": self.last_week.estimate,
            "last_week_lower95": self.last_week.lower95,
            "last_week_upper95": self.last_week.upper95,
            "last_week_reported": self.reported,
            "week_before": self.week_before,
            "change_percent": self.change,
            "population": self.population,
            "rate_per_100000": self.rate,
            "R_date": latest.name,
            **latest[_R_COLUMNS[:4]],
            "direction": self.direction,
            **latest[_R_COLUMNS[4:]],
            "next_week_end": self.next_date,
            "next_week": self.next_week.estimate,
            "next_week_lower95": self.next_week.lower95,
            "next_week_upper95": self.next_week.upper95,
            "pooled": self.pooled,
            "doubts": " ".join(doubt.text for doubt in self.doubts),
        }


def percent_change(before: float, now: float) -> float:
    return 100 * (now / before - 1) if before > 0 else np.nan


def of_counts(name: str, fit: Fit, nowcast: Nowcast | None, forecast: Forecast | str) -> Region:
    """The figures of a fitted curve. In place of `forecast` may stand why there is none."""
    curve, table = curve_of(fit), fit.table
    counts = pd.Series(curve.counts, table.index)
    # Cleaning moves cases between days and fills gaps, which leaves fractions of a case.
    rounded = np.round if curve.one_case[0] == 1 else np.asarray
    days = {
        "value": counts,
        "pending": counts * np.where(curve.missing, 1, 1 - curve.completeness),
        "smooth": table["restored"],
    }
    region = Region(
        name,
        last_date=table.index[-1],
        last_week=Value(float(rounded(counts.iloc[-7:].sum()))),
        reported=table["observed"].iloc[-7:].sum(),
        week_before=float(rounded(counts.iloc[-14:-7].sum())),
        R=(table if fit.delay is None else _informed(table)).reindex(columns=_R_COLUMNS),
        days=pd.DataFrame(days),
        doubts=[Doubt.of_fit(text) for text in fit.doubts],
        notices=[text for text in fit.warnings if text not in fit.doubts],
        daily=bool(curve.alone.mean() > 0.5),
        pooled=in_joint_fit(fit),
    )
    if nowcast is not None:
        periods = 7 // nowcast.step
        weeks = nowcast.sums(periods)
        region.last_week = Value(*rounded(weeks[["cases", "lower95", "upper95"]].iloc[-1]))
        region.week_before = float(rounded(weeks["cases"].iloc[-1 - periods]))
        region.reported = weeks["reported"].iloc[-1]
        if region.pooled:  # Its fit saw only the completed counts.
            region.doubts += [Doubt(f"In the nowcast: {text}") for text in nowcast.doubts]
            region.days["pending"] = counts * (1 - weighted(curve, nowcast).completeness)
    if region.pooled:  # After two weeks without a case, its R would be that of the others.
        region.R.loc[counts.rolling(14).max().loc[region.R.index] == 0] = np.nan
    if any(doubt.voids_R for doubt in region.doubts):
        region.R.iloc[-1] = np.nan
    if np.isnan(region.latest["R"]):  # The forecast would carry on from it.
        return region
    if isinstance(forecast, str):
        region.doubts.append(Doubt(f"There is no forecast: {forecast}", (FORECAST,)))
        return region
    added = [text for text in forecast.warnings if text not in fit.warnings]
    region.doubts += [Doubt(text, (FORECAST,)) for text in added if text in forecast.doubts]
    region.notices += [text for text in added if text not in forecast.doubts]
    region.days_ahead = forecast.table.rename(columns={"cases": "value"})
    region.weeks_ahead = forecast.weekly().set_index("end").rename(columns={"cases": "value"})
    region.next_week = Value(*rounded(region.weeks_ahead[["value", "lower95", "upper95"]].iloc[0]))
    return region


def of_level(name: str, fit: StreamFit) -> Region:
    """The figures of a concentration. Levels do not add up, so one day stands for its week."""
    samples = fit.streams[fit.reference]
    ahead = fit.forecasts[fit.reference].iloc[:7].rename(columns={"median": "value"})
    return Region(
        name,
        last_date=samples.index[-1],
        last_week=Value(*samples[["fitted", "fitted_lower95", "fitted_upper95"]].iloc[-1]),
        week_before=samples["fitted"].iloc[-8] if len(samples) > 7 else np.nan,
        next_week=Value(*ahead[["value", "lower95", "upper95"]].iloc[6]),
        R=_informed(fit.table).reindex(columns=_R_COLUMNS),
        days=pd.DataFrame({"value": samples["observed"], "smooth": samples["fitted"]}),
        days_ahead=ahead,
        doubts=[Doubt(text) for text in fit.doubts],
        notices=[text for text in fit.warnings if text not in fit.doubts],
    )


def without_fit(name: str, reason: str, counts: pd.Series | None) -> Region:
    """A region that could not be fitted still shows its counts, if they could be read."""
    region = Region(name, doubts=[Doubt(f"No estimate: {reason}", (R, FORECAST))])
    if counts is not None and counts.notna().any():
        region.last_date = counts.last_valid_index()
        age = (region.last_date - counts.index).days
        region.reported = counts[(age >= 0) & (age < 7)].sum()
        region.last_week = Value(region.reported)
        region.week_before = counts[(age >= 7) & (age < 14)].sum(min_count=1)
    return region


def _informed(table: pd.DataFrame) -> pd.DataFrame:
    """With a delay, the last days' infections have hardly been reported yet, and are left out."""
    return table[~table["extrapolated"]]
