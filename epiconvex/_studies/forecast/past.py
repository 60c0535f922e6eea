"""What a forecast keeps of the series that it continues."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.clean.rates import size_of_one_case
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
    name: Any
    table: pd.DataFrame
    """By day: what was `reported`, the same `cleaned`, the `expected` reports, `restored`,
    and perhaps the `completeness` that the cleaned counts were scaled up for."""
    is_weekly: bool
    is_whole: bool
    """Whether it counts people, and is no rate, proportion or level."""
    is_level: bool = False
    holidays: str | None = None
    festive_days: Mapping[Any, int] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def last_day(self) -> pd.Timestamp:
        return self.table.index[-1]

    def shares(self, ends: pd.Index) -> Array:
        """For the weeks that end on these days, the share of their count that was in."""
        shares = self.table.get("completeness", pd.Series(1.0, self.table.index))
        return np.asarray(shares.rolling(7, 1).mean().reindex(ends).fillna(1))

    def totals(self, last_day: pd.Timestamp) -> pd.Series:
        """Those of the weeks counted back from this day. A week that is not whole has none."""
        weeks = max((last_day - self.table.index[0]).days, 0) // 7 + 1
        days = pd.date_range(end=last_day, periods=7 * weeks)
        sums = self.table["cleaned"].reindex(days).to_numpy().reshape(weeks, 7).sum(axis=1)
        return pd.Series(sums.round(12), days[6::7])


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
        is_weekly=bool(curve.pooled[-21:].all()),
        is_whole=_is_whole(fit.cases),
        holidays=task.holidays or fit.settings.get("holidays"),
        festive_days={**festive, **task.festive_ahead},
        doubts=fit.doubts,
        warnings=fit.warnings,
    )


def past_of_stream(fit: StreamFit, name: Any) -> Past:
    table, about = fit.streams[name], fit.about["streams"][name]
    table = table.loc[: table["observed"].last_valid_index()]
    weekdays = values_of(fit.estimate)["log_weekday"]
    stop = len(weekdays) - fit.about["horizon"] - (len(fit.table) - len(table))
    factors = np.exp(weekdays[stop - len(table) : stop, list(fit.streams).index(name)])
    columns = {
        "reported": table["observed"],
        "cleaned": table["observed"].fillna(table["fitted"] * factors),
        "expected": table["fitted"] * factors,
        "restored": table["fitted"],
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
    days = pd.date_range(
        totals.index[0] - pd.Timedelta(days=6),
        totals.index[-1],
        name="date",
        unit=totals.index.unit,
    )
    daily = totals.where(totals >= 0).reindex(days, method="bfill", limit=6) / 7
    table = pd.DataFrame(
        {"reported": daily, "cleaned": daily, "expected": np.nan, "restored": np.nan}
    )
    past = Past(cases.name, table, is_weekly=True, is_whole=_is_whole(cases))
    if fit is None:
        return past
    # The fit's counts are already scaled up, whether by a nowcast or by the shares that were given.
    fitted = past_of_fit(fit).table.reindex(days)
    shares = fitted["completeness"].groupby(np.arange(days.size) // 7).transform("min")
    table = table.assign(
        cleaned=daily.mask(shares < 1, fitted["cleaned"]),
        restored=fitted["restored"],
        completeness=shares,
    )
    return replace(past, table=table, doubts=fit.doubts, warnings=fit.warnings)


def one_case_of(pasts: list[Past], totals: pd.DataFrame) -> pd.Series:
    """By region, 1 for counts. Rates share one unit, since a short series cannot show its own."""
    is_whole = np.array([past.is_whole for past in pasts])
    rates = totals.loc[:, ~is_whole].to_numpy().ravel()
    unit = size_of_one_case(rates) if (rates > 0).any() else 1.0
    # A rate that has always been 0 looks like a count.
    return pd.Series(np.where(is_whole & (totals > 0).any(), 1.0, unit), totals.columns)


def region_of(name: Any) -> str:
    """The name, or "" if that is no place. pandas numbers unnamed columns from 0."""
    return "" if name == 0 or _COUNTED.search(words(name)) else str(name)


def _is_whole(cases: pd.Series) -> bool:
    """Counts may have a few estimates among them, as a nowcast's are."""
    positive = cases[cases > 0]
    return bool(positive.empty or (positive == positive.round()).mean() > 0.5)
