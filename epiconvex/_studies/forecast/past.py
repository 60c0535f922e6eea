"""What a forecast keeps of the series that it continues."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epiconvex._data.read.names import words
from epiconvex._inference.estimate import values_of
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import curve_of, task_of
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._types import Array

# A series is named after its region, or else after its column of counts, which has such a word.
_COUNTED = re.compile(
    r"\b((new|daily|weekly|total|cum)?(cases?|counts?|deaths?)|cas|casos|casi|fa?ell\w*|falle?"
    r"|\w*(fallzahl|anzahl|infekt|infect|inciden|inzidenz|hospitali[sz]|admission|confirm)\w*"
    r"|\w*(positiv|reported|observ|notifi)\w*|positifs?|aantal|gevallen|przypadki|antal"
    r"|values?|numbers?|num|nb|hosp|ili(total)?|flu|influenza|covid\d*|rsv|tests?|patients?"
    r"|visits?|daily|weekly|cumulative|column|unnamed)\b"
    r"|^(n|i|x|y|new|total|sum|data|series|restored|none|)$"
)


@dataclass(frozen=True, eq=False)
class Past:
    name: Hashable
    table: pd.DataFrame
    """By day: what was `reported`, the same `cleaned`, the `expected` reports, `restored`, and the
    `completeness` that the cleaned counts were scaled up for."""
    is_weekly: bool
    is_whole: bool
    """Whether it counts people, and is no rate, proportion or level."""
    is_level: bool = False
    holidays: str | None = None
    festive_days: Mapping[str, int] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def last_day(self) -> pd.Timestamp:
        return self.table.index[-1]

    def shares(self, ends: pd.Index) -> Array:
        """For the weeks that end on these days, the share of their count that was in."""
        return np.asarray(self.table["completeness"].rolling(7, 1).mean().reindex(ends).fillna(1))

    def totals(self, last_day: pd.Timestamp) -> pd.Series:
        """The weekly totals, counted back from this day. A week that is not whole has NaN."""
        weeks = max((last_day - self.table.index[0]).days, 0) // 7 + 1
        days = pd.date_range(end=last_day, periods=7 * weeks)
        return pd.Series(week_sums(self.table["cleaned"].reindex(days).to_numpy()), days[6::7])


class Outlook(NamedTuple):
    """What the text and the figures show of a forecast."""

    past: Past
    ahead: pd.DataFrame
    """The forecast by week or by day, indexed by the last day of each."""
    by_week: bool
    method: str
    doubts: list[str]


def week_sums(days: Array) -> Array:
    """The sums of the whole weeks along the first axis. Rounding makes seven sevenths whole."""
    weeks = len(days) // 7
    return np.asarray(days[: 7 * weeks].reshape(weeks, 7, *days.shape[1:]).sum(axis=1).round(12))


def past_of_fit(fit: Fit) -> Past:
    task, curve, table = task_of(fit), curve_of(fit), fit.table
    columns = {
        "reported": table["observed"].mask(curve.pooled & ~curve.dump, curve.counts),
        "cleaned": curve.counts,
        "expected": table["restored"] / table["seasonality"],
        "restored": table["restored"],
        "completeness": curve.completeness,
    }
    festive = {
        str(curve.dates[day]): int(curve.affected[day]) for day in np.flatnonzero(table["festive"])
    }
    return Past(
        fit.cases.name,
        pd.DataFrame(columns),
        is_weekly=bool(curve.pooled[-21:].all()),  # It has reported only totals for three weeks.
        is_whole=_is_whole(fit.cases),
        holidays=task.holidays or fit.settings.get("holidays"),
        festive_days={**festive, **task.festive_ahead},
        doubts=fit.doubts,
        warnings=fit.warnings,
    )


def past_of_stream(fit: StreamFit, name: Hashable) -> Past:
    table, about = fit.streams[name], fit.about["streams"][name]
    table = table.loc[: table["observed"].last_valid_index()]
    weekdays = values_of(fit.estimate)["log_weekday"]
    # The fit's calendar goes on past its table, and the table past this stream's last report.
    stop = len(weekdays) - fit.about["horizon"] - (len(fit.table) - len(table))
    factors = np.exp(weekdays[stop - len(table) : stop, list(fit.streams).index(name)])
    columns = {
        "reported": table["observed"],
        "cleaned": table["observed"].fillna(table["fitted"] * factors),
        "expected": table["fitted"] * factors,
        "restored": table["fitted"],
        "completeness": 1.0,
    }
    is_level = about["kind"] == "level"
    return Past(
        name,
        pd.DataFrame(columns),
        is_weekly=False,
        is_whole=not is_level and about["one_case"] == 1,
        is_level=is_level,
        holidays=about["holidays"] if about["has_weekdays"] else None,
        doubts=fit.doubts,
        warnings=fit.warnings,
    )


def past_of_weeks(
    cases: pd.Series, fit: Fit | None, period_label: str | None = None
) -> Past | None:
    """All the weeks of a series with a value every seven days; None for any other series.

    Its zeros are kept, which a fit may have taken for gaps.
    """
    totals = cases.dropna()
    gaps = np.diff(totals.index).astype("timedelta64[D]").astype(int)
    if not gaps.size or (gaps % 7).any() or gaps.min() > 7:
        return None
    label = fit.settings.get("period_label") if fit is not None else period_label
    if (label or cases.attrs.get("period_label")) == "start":
        totals = totals.shift(6, "D")
    first, last = totals.index[0] - pd.Timedelta(days=6), totals.index[-1]
    days = pd.date_range(first, last, name="date", unit=totals.index.unit)
    daily = totals.where(totals >= 0).reindex(days, method="bfill", limit=6) / 7
    table = pd.DataFrame({"reported": daily, "cleaned": daily, "completeness": 1.0})
    table[["expected", "restored"]] = np.nan
    past = Past(cases.name, table, is_weekly=True, is_whole=_is_whole(cases))
    if fit is None:
        return past
    # The fit's counts are already scaled up, whether by a nowcast or by the shares that were given.
    fitted = past_of_fit(fit).table.reindex(days)
    shares = fitted["completeness"].groupby(np.arange(days.size) // 7).transform("min")
    cleaned = daily.mask(shares < 1, fitted["cleaned"])
    table = table.assign(cleaned=cleaned, restored=fitted["restored"], completeness=shares)
    return replace(past, table=table, doubts=fit.doubts, warnings=fit.warnings)


def region_of(name: Hashable) -> str:
    """The name, or "" if it names no place. pandas gives an unnamed column the name 0."""
    return "" if name == 0 or _COUNTED.search(words(name)) else str(name)


def _is_whole(cases: pd.Series) -> bool:
    """Whether most values are whole. Counts may have estimates among them, as a nowcast's have."""
    positive = cases[cases > 0]
    return bool(positive.empty or (positive == positive.round()).mean() > 0.5)
